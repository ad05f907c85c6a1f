//! A node's view of itself and its cluster, for people and for metrics.

use std::time::{Duration, SystemTime};

use super::settings::{Member, Policy};
use super::version::Version;

/// What a node waits for while it refuses commands as busy.
pub const FULL_QUEUE: &str = "room in its queue of writes, which is full";

/// What a node knows about its cluster at one moment. Taking it needs no majority.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// This node's name.
    pub name: String,
    /// The cluster's id, once it has one.
    pub cluster: Option<u64>,
    /// This node's leader policy.
    pub policy: Policy,
    /// The version that the cluster has agreed on, as far as this node knows the log.
    pub version: Version,
    /// The [agreed time](crate::Context::time), as far as this node knows the log. It stands still
    /// while the cluster is idle.
    pub time: SystemTime,
    /// This node's place in the cluster.
    pub standing: Standing,
    /// The node that holds the highest ballot, if it is known to be running.
    pub leader: Option<String>,
    /// Whether a write submitted here would commit and be answered now. It would not without a
    /// majority, while this node or its state machine is behind, with a stalled disk or a full
    /// queue, or while earlier writes are getting nowhere. `waiting_for` then names the cause.
    pub writable: bool,
    /// What this node waits for, if anything, as a sentence for an operator.
    pub waiting_for: Option<String>,
    /// The kind of thing that `waiting_for` names, for a program to act on.
    pub cause: Option<Cause>,
    /// Standing problems, such as another cluster's traffic or a diverged replica.
    pub warnings: Vec<String>,
    /// How many slots are known to be chosen.
    pub chosen: u64,
    /// How many commands the state machine has applied.
    pub applied: u64,
    /// A digest of those commands and their outputs, equal on every replica.
    pub digest: u64,
    /// How many commands were applied again from the log at start.
    pub replayed_commands: u64,
    /// How many commands submitted here have no outcome yet.
    pub pending: usize,
    /// How many of those are safe on this node's disk.
    pub queued: usize,
    /// How much is waiting for the disk.
    pub unsynced_bytes: usize,
    /// How many chosen slots are waiting for the state machine.
    pub unapplied_slots: u64,
    /// The smallest buffer that the kernel has granted its sockets, of the 4 MiB that each asks
    /// for. It is 0 once they are closed.
    pub socket_buffer_bytes: usize,
    /// The snapshot that this node is fetching.
    pub download: Option<Download>,
    /// Every member, this node included, from the lowest Bully rank to the highest.
    pub members: Vec<MemberStatus>,
}

/// A node's place in its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// It is blank, and looks for others to found a cluster with.
    Forming,
    /// It has found a cluster, and learns the log without a vote until it is admitted.
    Joining,
    /// It votes.
    Voter,
    /// It has been removed, and stops as soon as the others can do without it.
    Removed,
    /// It holds the log, reads and writes, and has no vote.
    Observer,
}

/// Why a node waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// Too few voters answer.
    NoMajority,
    /// There is no cluster yet.
    Forming,
    /// It has no seat in the cluster, or no vote yet.
    NotAdmitted,
    /// Its log or its state machine is behind.
    CatchingUp,
    /// A write to its disk has stalled.
    Disk,
    /// Its queue of writes is full.
    QueueFull,
    /// A majority answers heartbeats, but commands do not get through.
    Network,
    /// The cluster has agreed on a version that this program lacks.
    Outdated,
    /// It has stopped, been removed, or stood aside for a copy of itself.
    Stopped,
}

impl Cause {
    /// The variant's name in snake case, such as `no_majority`.
    pub fn name(self) -> &'static str {
        match self {
            Cause::NoMajority => "no_majority",
            Cause::Forming => "forming",
            Cause::NotAdmitted => "not_admitted",
            Cause::CatchingUp => "catching_up",
            Cause::Disk => "disk",
            Cause::QueueFull => "queue_full",
            Cause::Network => "network",
            Cause::Outdated => "outdated",
            Cause::Stopped => "stopped",
        }
    }
}

/// The progress of a snapshot transfer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Download {
    /// The node that sends it.
    pub from: String,
    /// How much has arrived.
    pub received_bytes: u64,
    /// Its size.
    pub total_bytes: u64,
}

/// One member, as this node sees it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its name, and the address in use for it.
    pub member: Member,
    /// Whether the data directory that it last ran on has a vote.
    pub voter: bool,
    /// Whether it is an [observer](crate::Builder::observers). A member that is neither that nor a
    /// voter has yet to be admitted.
    pub observer: bool,
    /// The highest version that its program has, once it has been heard.
    pub version: Option<Version>,
    /// Whether it and this node hear each other.
    pub reachable: bool,
    /// The smoothed round trip to it.
    pub round_trip: Option<Duration>,
    /// The most that the path to it has lately delivered in either direction, in bytes a second.
    /// That is the path's capacity only if there was enough to send. `None` until commands or a
    /// snapshot have been sent to it or fetched from it.
    pub rate: Option<u64>,
    /// The share of datagrams, from 0 to 1, that the path lost in the last few seconds.
    pub loss: Option<f64>,
    /// How long ago it was last heard.
    pub last_heard: Option<Duration>,
    /// How many slots it trails the furthest node by.
    pub lag: u64,
    /// Whether its digest has differed from this node's at the same position.
    pub diverged: bool,
}

/// How often a replica took each of its paths since it started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub syncs: u64,
    pub ballots_started: u64,
    pub ballots_won: u64,
    /// Times that the highest ballot passed from one member to another.
    pub leader_changes: u64,
    /// Slots proposed again with a value that a promise reported.
    pub slots_recovered: u64,
    pub no_ops: u64,
    /// Slots learned from a probe's answer that marked them chosen.
    pub holes_filled: u64,
    /// Slots learned because a majority reported the same ballot.
    pub holes_inferred: u64,
    /// Slots that this node learned by counting the votes that it was told of.
    pub slots_counted: u64,
    pub promise_pages: u64,
    pub relays: u64,
    /// Entries in the log that were skipped as repeated or out of order.
    pub duplicates: u64,
    pub commands_joined: u64,
    pub checkpoints: u64,
    pub snapshots_installed: u64,
    pub voter_changes: u64,
    pub elections: u64,
    /// Ballots given up for a stalled disk or for want of progress.
    pub abdications: u64,
    /// Datagrams refused as meant for another cluster or node.
    pub foreign: u64,
}
