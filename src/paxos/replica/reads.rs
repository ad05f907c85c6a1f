//! Linearizable reads, with no leader and no clock.
//!
//! A round asks acceptors, under a fresh nonce, where their votes end. Suppose that a majority of
//! the voters of slot `s` answer that they have no vote in `s` or beyond. Then `s` was not chosen
//! when the round began, so nothing at or past `s` had been acknowledged, and a state machine that
//! has applied every slot below `s` is current. The `s` tried is the learner's first open slot.

use std::collections::{BTreeMap, VecDeque};

use super::Replica;
use crate::paxos::electorate::Voters;
use crate::paxos::io::Event;
use crate::paxos::message::{Message, Probe, Report};
use crate::paxos::timing::Retry;
use crate::paxos::types::{MemberId, NodeId, Slot, Time};

/// With this many rounds waiting for the log, further reads wait to share the next.
const MAX_ROUNDS: usize = 16;

#[derive(Debug, Default)]
pub struct Reads {
    /// How many reads have been asked for, and how many of them belong to a round.
    asked: u64,
    assigned: u64,
    /// The latest deadline among those that belong to none.
    deadline: Time,
    rounds: VecDeque<Round>,
}

#[derive(Debug)]
struct Round {
    /// It serves the reads up to this number.
    last_read: u64,
    nonce: u64,
    deadline: Time,
    /// Where each member's votes end.
    ends: BTreeMap<MemberId, Slot>,
    /// The state machine is current once it has applied the slots below this.
    current_at: Option<Slot>,
    retry: Retry,
}

impl Round {
    /// The lowest slot in and past which a majority of `voters` have no vote.
    fn majority_end(&self, voters: &Voters) -> Option<Slot> {
        let clear_from = |&slot: &Slot| {
            voters.majority(|voter| self.ends.get(&voter).is_some_and(|&end| end <= slot))
        };
        self.ends.values().copied().filter(clear_from).min()
    }
}

impl Reads {
    pub fn note_report(&mut self, from: MemberId, report: &Report) {
        if let Some(round) = self.rounds.iter_mut().find(|round| round.nonce == report.nonce) {
            round.ends.entry(from).or_insert(report.end);
        }
    }

    /// The bound that the log must reach for the oldest waiting read.
    pub fn wanted(&self, voters: &Voters) -> Slot {
        let waiting = self.rounds.iter().find(|round| round.current_at.is_none());
        waiting.and_then(|round| round.majority_end(voters)).unwrap_or_default()
    }
}

impl Replica {
    /// Starts a linearizable read, which is pursued until `deadline`. See `Event::Readable`.
    pub fn read(&mut self, deadline: Time) -> u64 {
        self.reads.deadline = self.reads.deadline.max(deadline);
        self.reads.asked += 1;
        self.reads.asked
    }

    pub(super) fn poll_reads(&mut self) {
        if self.reads.rounds.is_empty() && self.reads.assigned == self.reads.asked {
            return;
        }
        let (now, chosen) = (self.clock.now, self.learner.chosen());
        self.reads.rounds.retain(|round| round.deadline > now);
        if !self.knows_seats() {
            return;
        }
        self.start_round();
        let voters = self.agreed.electorate().current();
        for round in self.reads.rounds.iter_mut().filter(|round| round.current_at.is_none()) {
            round.current_at =
                round.majority_end(voters).filter(|&end| end <= chosen).map(|_| chosen);
        }
        let applied = self.applied.end;
        let is_ready = |round: &Round| round.current_at.is_some_and(|slot| slot <= applied);
        // A round began after the reads of all rounds before it, so it serves those too.
        if let Some(ready) = self.reads.rounds.iter().rposition(is_ready) {
            self.output.events.push(Event::Readable(self.reads.rounds[ready].last_read));
            self.reads.rounds.drain(..=ready);
            if self.reads.assigned < self.reads.asked {
                self.clock.wake_at(now);
            }
        }
        self.retry_rounds();
    }

    /// Starts a round for the reads that have none, once the round before has its majority.
    fn start_round(&mut self) {
        let Reads { asked, assigned, deadline, ref rounds } = self.reads;
        let voters = self.agreed.electorate().current();
        let asking = rounds.back().is_some_and(|round| {
            round.current_at.is_none() && round.majority_end(voters).is_none()
        });
        if assigned == asked || asking || rounds.len() == MAX_ROUNDS {
            return;
        }
        let own = (self.member(), self.acceptor.end().max(self.learner.end()));
        let (now, nonce) = (self.clock.now, self.random.u64(1..));
        let round = Round {
            last_read: asked,
            nonce,
            deadline,
            ends: BTreeMap::from([own]),
            current_at: None,
            retry: Retry::new(now),
        };
        for node in self.unanswered(&round) {
            self.send(node, read_probe(nonce));
        }
        (self.reads.assigned, self.reads.deadline) = (asked, Time::ZERO);
        self.reads.rounds.push_back(round);
    }

    fn retry_rounds(&mut self) {
        let timeout = self.peers.timeout(self.clock.now);
        for place in 0..self.reads.rounds.len() {
            let round = &mut self.reads.rounds[place];
            if round.current_at.is_none()
                && round.retry.fire(timeout, &mut self.clock, &mut self.random)
            {
                let round = &self.reads.rounds[place];
                for node in self.unanswered(round) {
                    self.output.send(node, read_probe(round.nonce), true);
                }
            }
        }
    }

    /// The running voters that `round` has not heard from.
    fn unanswered(&self, round: &Round) -> Vec<NodeId> {
        let voters = self.agreed.electorate().current().0.iter();
        let silent = voters.filter(|&voter| !round.ends.contains_key(voter));
        let peers = silent.filter_map(|&voter| self.peers.running(voter));
        peers.filter(|peer| peer.is_heard(self.clock.now)).map(|peer| peer.node).collect()
    }
}

fn read_probe(nonce: u64) -> Message {
    Message::Probe(Probe { nonce, ranges: Vec::new(), pages: 1 })
}
