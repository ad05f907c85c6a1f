//! The suites, and the sizes that they are run at. Both the runs and the report follow this plan.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The commands in flight at which the library is compared with the floor and with version 1.
pub const IN_FLIGHT: [usize; 3] = [1, 256, 4096];
pub const NODES: [usize; 4] = [3, 5, 7, 9];
pub const SIZES: [usize; 6] = [16, 100, 1 << 10, 16 << 10, 128 << 10, 1 << 20];

/// Five places, and round trips in milliseconds that are plausible between them.
pub const REGIONS: [(&str, [u64; 5]); 5] = [
    ("Oregon", [0, 125, 95, 175, 165]),
    ("Ireland", [125, 0, 200, 180, 170]),
    ("Tokyo", [95, 200, 0, 260, 70]),
    ("São Paulo", [175, 180, 260, 0, 330]),
    ("Singapore", [165, 170, 70, 330, 0]),
];

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Suite {
    /// The library against the floor and version 1
    Library,
    /// The protocol core in memory against OmniPaxos
    Core,
    /// The HTTP API against etcd and NATS
    Service,
    /// From the leader's death to the next write, against etcd
    Failover,
    /// A minute of the library at full load
    Sustained,
    /// The library on 3 to 9 nodes
    Nodes,
    /// The library with commands of 16 bytes to 1 MiB
    Sizes,
    /// Checkpoints of a plain state of 500 MB
    State,
    /// What an idle node costs
    Idle,
    /// A booking's check and a week's listing among 100,000 appointments and 1,000 series
    Calendar,
    /// 2,000 people following one node, at 200 tweets a second
    Streams,
    /// Memory, restart, view and catch-up as the history grows
    History,
    /// Search among a million tweets, and tweeting beside 10,000 people
    Feed,
    /// 20% packet loss by nftables, against etcd; needs root
    Loss,
    /// Distant sites through emulated links, against etcd and NATS; needs root
    Wide,
}

impl Suite {
    pub fn usual_rounds(self) -> u16 {
        match self {
            Suite::Failover => 7,
            Suite::Feed => 3,
            Suite::State => 3,
            Suite::Library | Suite::Core => 5,
            Suite::Service | Suite::Loss | Suite::Wide | Suite::Nodes | Suite::Sizes => 3,
            Suite::Streams => 3,
            Suite::Sustained | Suite::Idle | Suite::Calendar | Suite::History => 1,
        }
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// As many commands as make 4 MiB, up to 4,096.
pub fn in_flight_of_size(bytes: usize) -> usize {
    ((4 << 20) / bytes).min(4096)
}
