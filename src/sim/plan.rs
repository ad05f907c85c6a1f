//! What a seed decides before its run begins.
//!
//! Each seed draws its own cluster, limits and rates, and leaves many faults out altogether. A run
//! with every fault at once mostly stands still, while one with a few goes deep into their paths.

use std::fmt;
use std::time::Duration;

use fastrand::Rng;

use super::bottleneck::Capacity;
use super::network::LinkModel;
use super::random::RngExt;
use crate::machine::{Encoding, Retention};
use crate::paxos::{Founding, Limits, Policy, Version};
use crate::storage::Geometry;

/// The cluster and the machines that it runs on.
#[derive(Clone, Debug)]
pub struct Plan {
    /// How many voters the cluster is founded with.
    pub nodes: usize,
    /// How many of the hosts after them are observers from the start.
    pub observers: usize,
    pub policy: Policy,
    pub founding: Founding,
    /// What every host runs at first.
    pub version: Version,
    pub limits: Limits,
    /// What the ledger remembers, if that is so little that keys outlive it.
    pub short_memory: Option<Retention>,
    /// Whether every other host is set to a smaller window and smaller values, so that slot 0 has
    /// something to decide.
    pub mixed: bool,
    pub geometry: Geometry,
    pub sealed: bool,
    /// Whether the state machine keeps its own files.
    pub persistent: bool,
    /// Whether it then commits every batch, and keeps positions.
    pub commits: bool,
    /// Whether a plain state is encoded straight into its file, as a large one is.
    pub streams: bool,
    /// How callers encode their commands.
    pub encoding: Encoding,
    pub link: LinkModel,
    /// The link that all of a host's datagrams leave through, if it is narrow.
    pub uplink: Option<Capacity>,
    /// The least that a disk takes over one job.
    pub disk_time: Duration,
    /// The most that a worker, a turn of the loop or a timer is late by.
    pub lateness: Duration,
}

impl Plan {
    /// Default limits on a faultless network, where nothing is left to chance.
    pub fn calm(nodes: usize, policy: Policy) -> Plan {
        Plan {
            nodes,
            observers: 0,
            policy,
            founding: Founding::Majority,
            version: Version::CURRENT,
            limits: Limits::default(),
            short_memory: None,
            mixed: false,
            geometry: Geometry { sector_bytes: 64, segment_bytes: 4096, spare_segments: 2 },
            sealed: false,
            persistent: false,
            commits: false,
            streams: false,
            encoding: Encoding::Compact,
            link: LinkModel::calm(Duration::from_micros(100)),
            uplink: None,
            disk_time: Duration::from_micros(200),
            lateness: Duration::ZERO,
        }
    }

    /// How many hosts the first hosts file names.
    pub fn seats(&self) -> usize {
        (self.nodes + self.observers).min(super::TWIN)
    }

    pub fn draw(random: &mut Rng) -> Plan {
        let latency = Duration::from_micros(random.pick(&[50, 50, 300, 300, 2000, 10_000, 50_000]));
        let policies = [Policy::LastCommitter, Policy::LastCommitter, Policy::Bully, Policy::None];
        let version = random.pick(&[Version::FIRST, Version::CURRENT, Version::CURRENT]);
        Plan {
            observers: if version.is_first() { 0 } else { random.pick(&[0, 0, 0, 1, 1, 2]) },
            nodes: random.pick(&[1, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 5, 5, 5, 6, 7]),
            policy: random.pick(&policies),
            founding: random.pick(&[Founding::Majority, Founding::All]),
            version,
            limits: draw_limits(random),
            short_memory: random.chance(0.3).then(|| Retention {
                keys: random.pick(&[1, 2, 8]),
                retired_keys: random.pick(&[1, 1, 4]),
                ..Retention::default()
            }),
            mixed: random.chance(0.2),
            geometry: Geometry {
                sector_bytes: random.pick(&[64, 64, 256]),
                segment_bytes: random.pick(&[512, 2048, 8192]),
                spare_segments: random.u64(..3),
            },
            sealed: random.chance(0.2),
            persistent: random.chance(0.3),
            commits: random.get_seed() & 1 == 0,
            streams: random.get_seed() & 2 == 0,
            encoding: Encoding::Compact,
            link: LinkModel {
                latency,
                jitter: latency * random.pick(&[0, 1, 1, 4]),
                loss: random.pick(&[0.0, 0.0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5]),
                duplication: random.pick(&[0.0, 0.0, 0.02, 0.2]),
                long_delay: random.pick(&[0.0, 0.0, 0.01, 0.1]),
                garbling: random.pick(&[0.0, 0.0, 0.0, 0.01]),
                echo: random.pick(&[0.0, 0.0, 0.1, 0.6]),
            },
            uplink: random.chance(0.25).then(|| Capacity::draw(random)),
            disk_time: Duration::from_micros(random.pick(&[20, 200, 200, 1000, 5000])),
            lateness: Duration::from_micros(random.pick(&[0, 50, 300, 2000])),
        }
    }
}

fn draw_limits(random: &mut Rng) -> Limits {
    let usual = Limits::default();
    let window = random.pick(&[1, 2, 3, 4, 8, 8, 16, 64]);
    Limits {
        window,
        first_window: random.u64(1..=window),
        value_bytes: random.pick(&[160, 300, usual.value_bytes]),
        backlog_slots: window * random.pick(&[2, 4, 32]),
        unsynced_bytes: random.pick(&[2048, 16_384, usual.unsynced_bytes]),
        queue_commands: random.pick(&[4, 32, 256]),
        queue_bytes: random.pick(&[16_384, usual.queue_bytes]),
        retain_bytes: random.pick(&[0, 256, 2048, usual.retain_bytes]),
        checkpoint_every: random.pick(&[1, 5, 5, 50]),
        checkpoint_bytes: random.pick(&[512, 4096, usual.checkpoint_bytes]),
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Plan { nodes, policy, sealed, persistent, mixed, disk_time, lateness, .. } = self;
        writeln!(
            f,
            "nodes={nodes} policy={policy} sealed={sealed} persistent={persistent} mixed={mixed} \
             disk={disk_time:?} lateness={lateness:?}"
        )?;
        let Plan { founding, version, observers, .. } = self;
        writeln!(f, "founding={founding:?} version={version} observers={observers}")?;
        writeln!(f, "commits={} streams={}", self.commits, self.streams)?;
        self.short_memory.iter().try_for_each(|retention| writeln!(f, "{retention:?}"))?;
        self.uplink.iter().try_for_each(|uplink| writeln!(f, "uplinks: {uplink:?}"))?;
        write!(f, "{:?}\n{:?}", self.link, self.limits)
    }
}
