//! What a node counts.

use std::ops::{Add, Sub};
use std::time::Duration;

use crate::paxos::{Counters, Message};

/// The place of the handshake among the kinds, after those of the messages.
pub(super) const HANDSHAKE: usize = Message::KINDS.len();

/// What a node has done over some span of time. See [`Node::stats`](crate::Node::stats).
///
/// A node's messages to its own roles are not datagrams, and appear nowhere.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The length of the span.
    pub elapsed: Duration,
    /// Every datagram that the kernel took, retries included.
    pub sent: Traffic,
    /// The part of `sent` that repeated an unanswered message.
    pub retried: Traffic,
    /// The datagrams that arrived and were acted on.
    pub received: Traffic,
    /// The datagrams that arrived and were discarded by a [`Fault`](crate::Fault).
    pub dropped: Traffic,
    /// Datagrams that could not be sent, for want of an address, a route or buffer space.
    pub unsent: u64,
    /// Datagrams refused as damaged, not from synod, or of a newer version.
    pub malformed: u64,
    /// Datagrams refused as altered, or sealed with another key or none.
    pub unauthentic: u64,
    /// Datagrams refused because they had arrived before.
    pub replayed: u64,
    /// Datagrams refused because their sender had yet to answer a challenge.
    pub unproven: u64,
    /// Datagrams refused as meant for another cluster or node.
    pub foreign: u64,
    /// For each command submitted here, how long it took to be applied. Its count is the commits.
    pub commit_latency: Histogram,
    /// How long each write to the log took, its sync included.
    pub sync_latency: Histogram,
    /// Synced writes to the log.
    pub syncs: u64,
    /// Ballots that this node opened with a Prepare.
    pub ballots_started: u64,
    /// Ballots that a majority promised to this node.
    pub ballots_won: u64,
    /// Times that the highest ballot passed from one member to another.
    pub leader_changes: u64,
    /// Bully elections that this node called.
    pub elections: u64,
    /// Slots that this node learned by probing.
    pub holes_filled: u64,
    /// Checkpoints written.
    pub checkpoints: u64,
    /// Snapshots fetched from a peer and installed.
    pub snapshots_installed: u64,
}

impl Stats {
    /// What happened between `earlier` and this reading of the same node.
    #[must_use]
    pub fn since(&self, earlier: &Stats) -> Stats {
        macro_rules! difference {
            ($($count:ident)*; $($table:ident)*) => {
                Stats {
                    $($count: self.$count.saturating_sub(earlier.$count),)*
                    $($table: self.$table.since(&earlier.$table),)*
                }
            };
        }
        difference!(
            elapsed unsent malformed unauthentic replayed unproven foreign syncs ballots_started
            ballots_won leader_changes elections holes_filled checkpoints snapshots_installed;
            sent retried received dropped commit_latency sync_latency
        )
    }

    pub(super) fn include(&mut self, counters: Counters) {
        self.foreign += counters.foreign;
        self.syncs += counters.syncs;
        self.ballots_started += counters.ballots_started;
        self.ballots_won += counters.ballots_won;
        self.leader_changes += counters.leader_changes;
        self.elections += counters.elections;
        self.holes_filled += counters.holes_filled + counters.holes_inferred;
        self.checkpoints += counters.checkpoints;
        self.snapshots_installed += counters.snapshots_installed;
    }
}

/// A number of datagrams, and their size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// How many there were.
    pub datagrams: u64,
    /// Their UDP payload, all together.
    pub bytes: u64,
}

impl Add for Tally {
    type Output = Tally;

    fn add(self, other: Tally) -> Tally {
        Tally { datagrams: self.datagrams + other.datagrams, bytes: self.bytes + other.bytes }
    }
}

/// Stops at zero.
impl Sub for Tally {
    type Output = Tally;

    fn sub(self, other: Tally) -> Tally {
        Tally {
            datagrams: self.datagrams.saturating_sub(other.datagrams),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }
}

/// Datagrams by kind: `prepare`, `promise`, `accept`, `accepted`, `reject`, `commit`, `forward`,
/// `probe`, `report`, `fetch`, `piece`, `heartbeat`, `election`, `ok`, `coordinator`, `handshake`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Traffic([Tally; HANDSHAKE + 1]);

impl Traffic {
    /// Every kind with its tally, always in the same order.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, Tally)> {
        Message::KINDS.into_iter().chain(["handshake"]).zip(self.0)
    }

    /// The tally of one kind, which is zero for a name that is no kind.
    pub fn get(&self, kind: &str) -> Tally {
        self.iter().find(|(name, _)| *name == kind).unwrap_or_default().1
    }

    /// All kinds together.
    pub fn total(&self) -> Tally {
        self.0.into_iter().fold(Tally::default(), Tally::add)
    }

    pub(super) fn count(&mut self, kind: usize, bytes: usize) {
        self.0[kind] = self.0[kind] + Tally { datagrams: 1, bytes: bytes as u64 };
    }

    fn since(&self, earlier: &Traffic) -> Traffic {
        Traffic(std::array::from_fn(|kind| self.0[kind] - earlier.0[kind]))
    }
}

/// Durations, in buckets that double from 16 µs to about a minute.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Histogram {
    /// The last bucket has no upper bound.
    counts: [u64; 24],
    sum: Duration,
}

impl Histogram {
    const FIRST_BOUND_NANOS: u64 = 16_000;

    /// How many durations it holds.
    pub fn count(&self) -> u64 {
        self.counts.iter().sum()
    }

    /// All of them added up.
    pub fn sum(&self) -> Duration {
        self.sum
    }

    /// Each bucket's inclusive upper bound, and how many durations fell in that bucket alone.
    /// The last bound is [`Duration::MAX`].
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> {
        let bounds = (0..self.counts.len() - 1)
            .map(|bucket| Duration::from_nanos(Histogram::FIRST_BOUND_NANOS << bucket));
        bounds.chain([Duration::MAX]).zip(self.counts)
    }

    pub(super) fn record(&mut self, duration: Duration, times: u32) {
        let bucket = self.buckets().take_while(|(bound, _)| *bound < duration).count();
        self.counts[bucket] += u64::from(times);
        self.sum = self.sum.saturating_add(duration.saturating_mul(times));
    }

    fn since(&self, earlier: &Histogram) -> Histogram {
        let counts = std::array::from_fn(|at| self.counts[at].saturating_sub(earlier.counts[at]));
        Histogram { counts, sum: self.sum.saturating_sub(earlier.sum) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_lands_in_the_first_bucket_that_holds_it() {
        let mut histogram = Histogram::default();
        histogram.record(Duration::from_micros(16), 1);
        histogram.record(Duration::from_micros(17), 2);
        histogram.record(Duration::from_secs(3600), 4);
        let filled: Vec<_> = histogram.buckets().filter(|(_, count)| *count > 0).collect();
        let micros = Duration::from_micros;
        assert_eq!(filled, [(micros(16), 1), (micros(32), 2), (Duration::MAX, 4)]);
        assert_eq!(histogram.sum(), Duration::from_secs(4 * 3600) + micros(50));
    }
}
