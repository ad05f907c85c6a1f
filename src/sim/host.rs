//! One machine, and what outlives its process.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::HOSTS;
use super::network::Hosts;
use super::plan::Plan;
use super::process::Process;
use super::subject::{Plain, Recipe, Subject};
use crate::machine::Loader;
use crate::paxos::{Member, MemberId, NodeId, Time, Version};
use crate::storage::simulated::{Disk, Image};

/// A monotonic clock with its own start and its own idea of a second.
#[derive(Clone, Copy)]
pub struct Clock {
    pub start: Time,
    pub percent: u32,
}

impl Clock {
    pub fn read(self, now: Time) -> Time {
        self.start + Time::from_nanos(now.as_nanos() as u64 * u64::from(self.percent) / 100)
    }

    /// The true time at which it first shows `reading`.
    pub fn when(self, reading: Time) -> Time {
        let nanos = reading.saturating_sub(self.start).as_nanos().min(1 << 56) as u64;
        Time::from_nanos((nanos * 100).div_ceil(self.percent.into()))
    }
}

/// A copy of a data directory.
pub struct Backup {
    pub image: Image,
    pub member: MemberId,
    pub writes: u64,
}

pub struct Host<M: Plain> {
    pub name: &'static str,
    pub node: NodeId,
    /// The address that it gives as its own.
    pub own: Member,
    pub disk: Disk,
    pub clock: Clock,
    /// How far its wall clock is ahead.
    pub clock_error_millis: i64,
    pub loader: Loader<Subject<M>>,
    /// The seats that its hosts file names.
    pub hosts_file: Hosts,
    /// Those that it names as observers.
    pub listed_observers: Hosts,
    /// That of its program.
    pub version: Version,
    /// Its hosts file has the address of the twin, in place of the original's.
    pub names_twin: bool,
    /// A copy of its directory has been put on the twin's machine.
    pub cloned: bool,
    pub process: Option<Box<Process<M>>>,
    pub boots: u64,
    /// The member id that it last started with.
    pub member: Option<MemberId>,
    /// Its directory names a cluster, so it will not found another.
    pub knows_cluster: bool,
    /// Its directory has been harmed, so `member` may never vote again.
    pub harmed: bool,
    /// Its state has been harmed, and may need a peer's to replace it.
    pub rotten: bool,
    /// The index of the command at which its machine calls its files damaged, or zero.
    pub fails_at: Arc<AtomicU64>,
    /// The member id that it has noticed to have lost writes.
    pub amnesic: Option<MemberId>,
    /// It has stopped because it was removed.
    pub removed: bool,
    /// The least that its disk takes over one job.
    pub disk_time: Time,
    pub paused_until: Time,
    pub disk_stalled_until: Time,
    pub machine_stalled_until: Time,
    /// Whether a crash that has been prepared for it will take the power too.
    pub crash_cuts_power: bool,
    pub backup: Option<Backup>,
}

/// Where the host with this number listens.
pub fn address(host: usize) -> Member {
    Member::new(HOSTS[host], HOSTS[host], [1, 2, 3])
}

impl<M: Plain> Host<M> {
    pub fn new(number: usize, plan: &Plan, recipe: &Recipe<M>, seed: u64) -> Host<M> {
        let disk = Disk::new(seed, plan.geometry.sector_bytes);
        let fails_at = Arc::<AtomicU64>::default();
        let mut loader = recipe(plan, &disk, fails_at.clone());
        if plan.streams {
            loader.buffer_bytes = 0;
        }
        loader.retention = plan.short_memory.unwrap_or_default();
        Host {
            name: HOSTS[number],
            node: NodeId::of(HOSTS[number]),
            loader,
            fails_at,
            rotten: false,
            disk,
            clock: Clock { start: Time::ZERO, percent: 100 },
            clock_error_millis: 0,
            hosts_file: (0..plan.seats()).collect(),
            listed_observers: (plan.nodes..plan.seats()).collect(),
            version: plan.version,
            own: address(number),
            names_twin: false,
            cloned: false,
            process: None,
            boots: 0,
            member: None,
            knows_cluster: false,
            harmed: false,
            amnesic: None,
            removed: false,
            disk_time: plan.disk_time,
            paused_until: Time::ZERO,
            disk_stalled_until: Time::ZERO,
            machine_stalled_until: Time::ZERO,
            crash_cuts_power: false,
            backup: None,
        }
    }

    /// The index of the last command that its machine has applied, while it runs.
    pub fn applied(&self) -> Option<u64> {
        self.loader.reader().read(|_, index| index)
    }

    pub fn describe(&self, now: Time) -> String {
        let Host { name, member, own, .. } = self;
        let name =
            if own.host == *name { own.host.clone() } else { format!("{name} at {}", own.host) };
        let member = member.unwrap_or_default();
        let Some(process) = &self.process else {
            return format!("{name} ({member}): {}", if self.removed { "removed" } else { "down" });
        };
        let status = process.driver.replica.status(self.clock.read(now));
        let reachable = status.members.iter().filter(|peer| peer.reachable);
        let reachable: Vec<&str> = reachable.map(|peer| &*peer.member.name).collect();
        let remarks = status.waiting_for.iter().chain(&status.warnings);
        format!(
            "{name} ({member}): {:?} leader={} chosen={} applied={} pending={} reaches={}{}",
            status.standing,
            status.leader.as_deref().unwrap_or("none"),
            status.chosen,
            status.applied,
            status.pending,
            reachable.join(","),
            remarks.map(|remark| format!("; {remark}")).collect::<String>(),
        )
    }
}
