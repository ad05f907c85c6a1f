//! Who should lead. A node with work either takes over or forwards it, as its [`LeaderPolicy`] decides
//! from a [`View`].
//!
//! Any answer is safe. The aim is that a lone writer leads, that simultaneous writers settle on
//! one leader, and that a leader is judged by what it gets chosen and not by its heartbeats.

mod bully;
mod last_committer;
mod no_leader;
#[cfg(test)]
mod tests;
mod view;

use std::time::Duration;

use view::{Backoff, History, Leader};
pub use view::{Condition, Demand, View};

use super::peers::{HEARTBEAT_INTERVAL, Peers};
use super::{Ballot, Claim, Message, NodeId, Policy, Slot, Time};
use super::{context::Io, log::Log, path::Retry, state::Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    /// Start a ballot.
    TakeOver,
    /// Send any work to the leader.
    Forward,
    /// Keep the work for a ballot of this node's own.
    Wait,
}

pub trait LeaderPolicy: Send {
    /// What a node that runs no ballot does now.
    fn decide(&mut self, demand: Demand, view: &View, io: &mut Io) -> Decision;

    /// Takes a message of an election.
    fn receive(&mut self, _from: NodeId, _message: &Message, _view: &View, _io: &mut Io) {}

    /// Whether there is a leader even while nobody writes.
    fn leads_when_idle(&self) -> bool {
        false
    }

    /// Whether a ballot serves one command, and then ends.
    fn is_one_shot(&self) -> bool {
        false
    }

    /// Whether a caller may choose the leader.
    fn takes_requests(&self) -> bool {
        false
    }
}

pub struct Leadership {
    pub policy: Box<dyn LeaderPolicy>,
    /// A caller wants this node to lead until then.
    pub requested_until: Option<Time>,
    highest: Ballot,
    /// The peer that runs the highest ballot, or has been elected to, as far as this node knows.
    claimant: Option<NodeId>,
    history: History,
    backoff: Backoff,
}

impl Leadership {
    pub fn new(policy: Policy, highest: Ballot) -> Leadership {
        let policy: Box<dyn LeaderPolicy> = match policy {
            Policy::LastCommitter => Box::new(last_committer::LastCommitter),
            Policy::Bully => Box::new(bully::Bully::Idle),
            Policy::None => Box::new(no_leader::NoLeader),
        };
        let (history, backoff) = Default::default();
        Leadership { policy, requested_until: None, highest, claimant: None, history, backoff }
    }

    /// The highest ballot seen.
    pub fn highest(&self) -> Ballot {
        self.highest
    }

    pub fn patience(&self, own: Condition) -> Duration {
        self.backoff.patience(own)
    }

    pub fn view<'a>(&self, own: Condition, log: &'a Log, peers: &'a Peers) -> View<'a> {
        let (now, node) = (own.now, peers.own.node);
        let reachable = |&node: &NodeId| peers.get(node).is_some_and(|peer| peer.is_reachable(now));
        let direct = own.has_term.then_some(node).or(self.claimant.filter(reachable));
        let hearsay = || {
            peers.reachable(now).find_map(|peer| {
                let claim = peer.heartbeat.as_ref()?.0.claim;
                let leader = claim.leader.filter(|_| claim.ballot >= self.highest)?;
                let through = Leader { node: leader, next_hop: peer.node };
                (leader != node && leader != peer.node).then_some(through)
            })
        };
        let leader = direct.map(|node| Leader { node, next_hop: node }).or_else(hearsay);
        View { own, leader, history: self.history, backoff: self.backoff, log, peers }
    }

    /// What a node that runs no ballot does next. `None` if there is no call for any.
    pub fn decide(
        &mut self,
        mut demand: Demand,
        own: Condition,
        log: &Log,
        peers: &Peers,
        io: &mut Io,
    ) -> Option<Decision> {
        self.requested_until.take_if(|deadline| *deadline <= own.now);
        let furthest = peers.all.iter().map(|peer| peer.chosen).fold(log.chosen(), Slot::max);
        if furthest > self.history.furthest.0.max(log.chosen()) {
            self.history.furthest = (furthest, own.now);
        }
        // A wait that this node sat out, cut off or behind, says nothing about the leader.
        let waits = demand.any && own.fit && own.now >= self.backoff.rest_until;
        self.history.waiting_since = waits.then(|| self.history.waiting_since.unwrap_or(own.now));
        demand.requested = self.requested_until.is_some();
        // Only a ballot that founds the cluster may run before there is one.
        let wanted = (demand.requested || self.policy.leads_when_idle()) && own.place.knows_seats();
        (!own.has_term && (demand.any || wanted)).then(|| {
            let view = self.view(own, log, peers);
            self.policy.decide(demand, &view, io)
        })
    }

    /// Takes a message of an election.
    pub fn receive(&mut self, from: NodeId, message: &Message, view: &View, io: &mut Io) {
        if *message == Message::Coordinator && !view.own.has_term && self.claimant != Some(from) {
            self.claim(Some(from), io.now);
        }
        self.policy.receive(from, message, view, io);
    }

    /// Notes a ballot that is higher than any before.
    pub fn note_ballot(&mut self, ballot: Ballot, io: &mut Io) {
        io.counters.leader_changes += u64::from(ballot.member != self.highest.member);
        (self.highest, self.claimant) = (ballot, None);
        self.backoff.note_rival(io);
    }

    /// Notes a Prepare or an Accept that `peer` sent under `ballot`.
    pub fn note_proposer(&mut self, peer: NodeId, ballot: Ballot, now: Time) {
        if ballot == self.highest && self.claimant.is_none() {
            self.claim(Some(peer), now);
        }
    }

    /// Notes what the heartbeat of `peer` says, at a node that runs no ballot.
    pub fn note_claim(&mut self, peer: NodeId, claim: Claim) {
        if claim.ballot >= self.highest && claim.leader == Some(peer) {
            self.claimant = Some(peer);
        } else if claim.ballot >= self.highest && self.claimant == Some(peer) {
            self.forget_claim();
        }
    }

    /// Where a ballot serves one command, its Commit is its last word.
    pub fn note_commit(&mut self, ballot: Ballot) {
        if self.policy.is_one_shot() && ballot == self.highest {
            self.forget_claim();
        }
    }

    /// Notes that `claimant` says it leads, or that somebody unknown does.
    pub fn claim(&mut self, claimant: Option<NodeId>, now: Time) {
        (self.claimant, self.history.claimed_at) = (claimant, Some(now));
    }

    pub fn forget_claim(&mut self) {
        (self.claimant, self.history.claimed_at) = (None, None);
    }

    pub fn note_progress(&mut self, others_wrote: bool, now: Time) {
        (self.history.grew_at, self.backoff.contention) = (now, 0);
        self.history.others_wrote_at = others_wrote.then_some(now).or(self.history.others_wrote_at);
    }

    pub fn note_own_progress(&mut self, now: Time) {
        self.history.own_wrote_at = now;
    }

    /// Notes the end of this node's ballot, and how long it ran if it got nothing chosen.
    pub fn note_term_ended(&mut self, in_vain: Option<Duration>, own: Condition, io: &mut Io) {
        self.history.tried_at = io.now;
        self.backoff.note_term_ended(in_vain, own, io);
    }
}
