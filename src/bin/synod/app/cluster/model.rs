//! Members, counters and injected faults, as they stand in JSON.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The longest delay that can be injected.
pub const MAX_DELAY_MS: f64 = 60_000.0;

/// The highest rate of a limit, in bits a second.
pub const MAX_RATE: u64 = 1_000_000_000_000;

/// A member's name, address and role, with the same fields as in `hosts.toml`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Seat {
    pub name: String,
    pub host: String,
    #[schema(minimum = 1, maximum = 65535)]
    pub proposer: u16,
    #[schema(minimum = 1, maximum = 65535)]
    pub acceptor: u16,
    #[schema(minimum = 1, maximum = 65535)]
    pub learner: u16,
    #[serde(default)]
    pub role: MemberRole,
}

/// An observer holds the log, reads and writes, and counts towards no majority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MemberRole {
    #[default]
    Voter,
    Observer,
}

impl MemberRole {
    pub fn of(observer: bool) -> MemberRole {
        if observer { MemberRole::Observer } else { MemberRole::Voter }
    }
}

/// What this node has promised and voted for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Acceptor {
    /// The highest ballot that it has promised, in every slot: the textbooks' maxPrepare.
    pub promised: Option<Ballot>,
    /// Its vote in each open slot, and its last 16 in slots that it has seen chosen since it
    /// started.
    pub votes: Vec<Vote>,
    /// The node knows every slot below this to be chosen.
    pub chosen: u64,
}

/// An acceptor's latest vote in one slot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Vote {
    pub slot: u64,
    /// The textbooks' accNum.
    pub ballot: Ballot,
    /// The textbooks' accVal, in a few words, such as `tweet "hello"`.
    pub value: String,
}

/// One proposer's attempt to lead.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Ballot {
    pub round: u64,
    /// The node that runs it, or the first digits of its member id if that has been replaced.
    pub node: String,
}

/// The cluster as this node sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Servers {
    /// This node, and its user.
    pub name: String,
    pub leader: Option<String>,
    /// The index of the last event applied here.
    pub applied: u64,
    /// A digest of the events up to `applied`, in hexadecimal. For a person it is empty.
    pub digest: String,
    pub nodes: Vec<Server>,
    /// The cluster's id in hexadecimal, once it has formed.
    pub cluster: Option<String>,
    /// The version that the cluster has agreed on. A node of version 1 does not say.
    pub version: Option<Version>,
    /// `last-committer`, `bully` or `none`.
    pub policy: String,
    /// `forming`, `joining`, `voter`, `observer` or `removed`.
    pub standing: String,
    /// Whether a write could commit now.
    pub writable: bool,
    /// What this node waits for, as a sentence.
    pub waiting_for: Option<String>,
    /// The kind of that wait: `no_majority`, `forming`, `not_admitted`, `catching_up`, `disk`,
    /// `queue_full`, `network`, `outdated` or `stopped`. More may be added.
    pub cause: Option<String>,
    pub warnings: Vec<String>,
    /// How many slots are known to be chosen.
    pub chosen: u64,
    /// How many commands were applied again from the log at start.
    pub replayed: u64,
    /// How many of this node's writes have no outcome yet.
    pub pending: usize,
    /// How many of those are safe on its disk.
    pub queued: usize,
    pub download: Option<Download>,
    /// The smallest buffer that the kernel has granted its UDP sockets. Version 1 does not say.
    pub socket_buffer_bytes: Option<usize>,
}

/// One member.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Server {
    #[serde(flatten)]
    pub seat: Seat,
    pub reachable: bool,
    /// Whether it votes now. One whose role is `voter` does once it has caught up.
    pub voter: bool,
    /// The highest version that its program has, once it has been heard.
    pub version: Option<Version>,
    pub round_trip_ms: Option<f64>,
    /// The most that the path to it has lately delivered, which is its capacity only under load.
    pub bits_per_second: Option<u64>,
    /// The share of datagrams that the path lost in the last few seconds.
    pub loss_percent: Option<f64>,
    pub last_heard_ms: Option<f64>,
    /// How many slots it trails the furthest node by.
    pub lag: u64,
    /// Whether its digest has differed from this node's at the same position.
    pub diverged: bool,
    /// Where clients reach its API and its page, if this node knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
}

/// The version of synod's engine, and that of the feed and the calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Version {
    pub engine: u32,
    pub application: u32,
}

/// The snapshot that this node is fetching.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Download {
    pub from: String,
    pub received_bytes: u64,
    pub total_bytes: u64,
}

/// This node's traffic since it started, or since the last reset.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Stats {
    pub datagrams_sent: u64,
    pub bytes_sent: u64,
    /// Messages sent, by type.
    pub sent: BTreeMap<String, u64>,
    /// Messages received.
    pub received: u64,
    pub received_by_type: BTreeMap<String, u64>,
    /// Messages discarded by `drop` rules.
    pub dropped: u64,
    pub dropped_by_type: BTreeMap<String, u64>,
    /// Everything else that is counted, such as `retries`, `syncs` and `holes_filled`.
    pub counters: BTreeMap<String, u64>,
}

/// A fault to inject into the messages that reach this node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Fault {
    /// Discards the next `count` messages, or each with a chance of `percent`. 0 cancels.
    Drop {
        #[serde(default)]
        role: FaultRole,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        count: Option<u64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 0, maximum = 100)]
        percent: Option<f64>,
        /// The one peer whose messages it applies to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        from: Option<String>,
    },
    /// Holds each message back. 0 cancels.
    Delay {
        #[schema(minimum = 0, maximum = 60_000)]
        delay_ms: f64,
        #[serde(default)]
        #[schema(minimum = 0, maximum = 60_000)]
        jitter_ms: f64,
        /// The one peer whose messages it applies to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        from: Option<String>,
    },
    /// Passes messages through a link of this rate, whose queue holds 100 ms. 0 cancels.
    Limit {
        #[schema(maximum = 1_000_000_000_000_u64)]
        bits_per_second: u64,
        /// The one peer whose messages it applies to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        from: Option<String>,
    },
}

/// The kinds of fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FaultKind {
    Drop,
    Delay,
    Limit,
}

/// The sockets that a drop rule applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FaultRole {
    #[default]
    All,
    Proposer,
    Acceptor,
    Learner,
}

/// The faults in force at this node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Faults {
    pub rules: Vec<FaultRule>,
}

/// A fault in force. A drop's `count` is what is left of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FaultRule {
    #[serde(flatten)]
    pub fault: Fault,
    /// How many messages it has discarded.
    pub discarded: u64,
}
