//! The Bully algorithm: the highest-ranked node that could lead, does.
//!
//! A node with no leader, or with one that it outranks, sends Election to every node above it.
//! One that could lead answers OK and holds an election of its own. A node that hears no OK sends
//! Coordinator to all, and prepares a ballot. Two nodes may both win when messages are lost; the
//! ballots keep that safe, and the higher node bullies its way back.

use super::Replica;
use crate::paxos::message::Message;
use crate::paxos::settings::Policy;
use crate::paxos::timing::Retry;
use crate::paxos::types::{NodeId, Time};

/// A leader that stays stuck for this many times a node's patience is taken over without an
/// election, since it may answer OK for ever and yet get nothing chosen.
const BYPASS: u32 = 12;

#[derive(Clone, Copy, Debug)]
pub enum Election {
    Idle,
    /// Election has been sent, and an OK may come until then.
    Calling {
        until: Time,
        retry: Retry,
    },
    /// A higher node has answered, and its Coordinator may come until then.
    Yielded {
        until: Time,
    },
}

impl Replica {
    /// Returns whether this node has won. `path` is as in [`Replica::path_to_leader`].
    pub(super) fn poll_election(&mut self, path: Option<(NodeId, NodeId)>) -> bool {
        if !self.is_eligible() {
            self.election = Election::Idle;
            return false;
        }
        let led = path
            .is_some_and(|(leader, _)| self.is_outranked_by(leader) || self.is_rebuilding(leader));
        let election = self.election;
        let won = match election {
            _ if self.is_leader_stuck(BYPASS) => true,
            Election::Calling { until, .. } if self.clock.due(until) => true,
            Election::Calling { until, mut retry } => {
                let timeout = self.peers.timeout(self.clock.now).max(self.patience() / 8);
                if retry.fire(timeout, &mut self.clock, &mut self.random) {
                    self.send_elections(true);
                }
                self.election = Election::Calling { until, retry };
                false
            }
            Election::Yielded { until } if !self.clock.due(until) => false,
            Election::Idle | Election::Yielded { .. } => {
                self.election = Election::Idle;
                if !led || self.is_leader_stuck(1) {
                    self.call_election();
                }
                false
            }
        };
        if won && self.may_prepare() {
            self.election = Election::Idle;
            for peer in self.peers.0.iter().filter(|peer| !peer.guest) {
                self.output.send(peer.node, Message::Coordinator, false);
            }
        }
        won
    }

    pub(super) fn on_election(&mut self, from: NodeId) {
        if self.settings.policy != Policy::Bully || !self.is_eligible() {
            return;
        }
        self.send(from, Message::Ok);
        if self.term.is_some() {
            self.send(from, Message::Coordinator);
        } else if matches!(self.election, Election::Idle) {
            self.call_election();
        }
    }

    pub(super) fn on_ok(&mut self) {
        if matches!(self.election, Election::Calling { .. }) {
            self.yield_election();
        }
    }

    pub(super) fn on_coordinator(&mut self, from: NodeId) {
        if self.term.is_none() && self.routing.claimant != Some(from) {
            self.routing.claim(Some(from), self.clock.now);
        }
        if self.is_outranked_by(from) && !matches!(self.election, Election::Idle) {
            self.yield_election();
        }
    }

    fn yield_election(&mut self) {
        self.election = Election::Yielded { until: self.clock.now + self.patience() * 3 };
    }

    fn call_election(&mut self) {
        self.counters.elections += 1;
        let now = self.clock.now;
        let until = if self.send_elections(false) { now + self.patience() } else { now };
        self.election = Election::Calling { until, retry: Retry::new(now) };
        self.clock.wake_at(now);
    }

    /// Returns whether there is a higher node at all.
    fn send_elections(&mut self, retry: bool) -> bool {
        let peers = self.peers.0.iter().map(|peer| peer.node);
        let higher: Vec<_> = peers.filter(|&node| self.is_outranked_by(node)).collect();
        for &node in &higher {
            self.output.send(node, Message::Election, retry);
        }
        !higher.is_empty()
    }

    /// Whether `leader` is deciding slots again that this node has compacted. It does so only for
    /// want of a snapshot, and a ballot from here would not reach back to them.
    fn is_rebuilding(&self, leader: NodeId) -> bool {
        self.peers.get(leader).is_some_and(|peer| peer.chosen < self.learner.compacted())
    }

    fn is_outranked_by(&self, node: NodeId) -> bool {
        let membership = self.agreed.membership();
        membership.rank(node) > membership.rank(self.node)
    }
}
