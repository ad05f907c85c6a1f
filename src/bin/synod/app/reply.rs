//! Everything that a node answers. Each type serializes to the body of its HTTP route.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::Error;
use super::request::{Fault, Seat, Write};
use super::time::Timestamp;

/// The answer to a [`Request`](super::Request).
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Reply {
    Write(WriteReply),
    Timeline(Timeline),
    Blocks(Blocks),
    Log(Log),
    Appointments(Appointments),
    Servers(Servers),
    Stats(Stats),
    Faults(Faults),
    Done(Done),
}

/// What became of a write.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum WriteReply {
    Committed(Committed),
    Queued(Queued),
}

/// A majority has the write on disk, and this node has applied it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Committed {
    /// The event's number, which is also a new appointment's id.
    pub index: u64,
    pub slot: u64,
    /// `prepared`, `direct` (Prepare was skipped), `forwarded` or `recovered`. It is absent when
    /// the write had an idempotency key, so that a retry's answer is the same as the first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub route: Option<synod::Route>,
}

/// The write is on this node's disk, and will be applied once when a majority is back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Queued {
    /// Always true.
    pub queued: bool,
}

/// A page of the tweets that this node's user may see, newest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Timeline {
    pub tweets: Vec<Tweet>,
    /// Whether there are older ones: ask again with the last index as `before`.
    pub more: bool,
    pub stale: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Tweet {
    pub index: u64,
    pub author: String,
    pub text: String,
    pub time: Timestamp,
}

/// Everybody's blocks and mutes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Blocks {
    pub blocks: Vec<Relation>,
    pub mutes: Vec<Relation>,
    pub stale: bool,
}

/// `by` has blocked or muted `user`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Relation {
    pub by: String,
    pub user: String,
}

/// A page of the history, oldest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Log {
    pub events: Vec<Event>,
    /// The index of the newest event of all.
    pub applied: u64,
    pub stale: bool,
}

/// A write that took effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Event {
    pub index: u64,
    pub slot: u64,
    pub author: String,
    /// The node that first proposed the slot's value.
    pub proposer: String,
    /// By the author's clock, when it was submitted.
    pub time: Timestamp,
    #[serde(flatten)]
    pub effect: Effect,
}

/// What an event did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Effect {
    Tweet { text: String },
    Block { user: String },
    Unblock { user: String },
    Mute { user: String },
    Unmute { user: String },
    Schedule(Appointment),
    Cancel(Appointment),
}

/// An event as it is delivered to whoever follows the history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LiveEvent {
    #[serde(flatten)]
    pub event: Event,
    /// It is a tweet that a block or a mute hides from this node's user.
    #[serde(default)]
    pub hidden: bool,
}

/// Appointments in the order of their starts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Appointments {
    pub appointments: Vec<Appointment>,
    /// Whether the list was cut at 10,000: ask again from the last one's start.
    pub more: bool,
    pub stale: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Appointment {
    /// The index of the event that scheduled it.
    pub id: u64,
    pub name: String,
    pub start: Timestamp,
    pub end: Timestamp,
    /// In alphabetical order.
    pub participants: Vec<String>,
    /// Who scheduled it.
    pub organizer: String,
    /// When it was scheduled.
    pub created: Timestamp,
}

/// The cluster as this node sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Servers {
    /// This node, and its user.
    pub name: String,
    pub leader: Option<String>,
    /// The index of the last event applied here.
    pub applied: u64,
    /// A digest of the events up to `applied`, in hexadecimal.
    pub digest: String,
    pub nodes: Vec<Server>,
    /// The cluster's id in hexadecimal, once it has formed.
    pub cluster: Option<String>,
    /// `last-committer`, `bully` or `none`.
    pub policy: String,
    /// `forming`, `joining`, `voter` or `removed`.
    pub standing: String,
    /// Whether a write could commit now.
    pub writable: bool,
    /// What this node waits for, as a sentence.
    pub waiting_for: Option<String>,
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
}

/// One member.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Server {
    #[serde(flatten)]
    pub seat: Seat,
    pub reachable: bool,
    pub voter: bool,
    pub round_trip_ms: Option<f64>,
    pub last_heard_ms: Option<f64>,
    /// How many slots it trails the furthest node by.
    pub lag: u64,
    /// Whether its digest has differed from this node's at the same position.
    pub diverged: bool,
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

/// A command that is no event has succeeded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Done {
    /// What happened, and what is left for the operator to do.
    pub message: String,
}

/// News from a node that answers no request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "notice", rename_all = "lowercase")]
pub enum Notice {
    /// A write that was queued, perhaps before a restart, has taken effect.
    Committed { write: Option<Write>, index: u64, slot: u64 },
    /// A write that was queued, perhaps before a restart, was refused by a rule.
    Refused { write: Option<Write>, error: Error },
    /// Something that an operator should hear about.
    Warning { message: String },
}
