//! Forwarding: how entries reach a leader that is another node.
//!
//! A Forward is never acknowledged. The sign that it arrived is its entries in the log, and until
//! then their origin sends them again.

use super::Replica;
use crate::paxos::entry::split_entries;
use crate::paxos::io::Route;
use crate::paxos::message::{Forward, Message};
use crate::paxos::timing::{Latency, Retry};
use crate::paxos::types::{Ballot, Bytes, NodeId, Origin, Time};

/// The most entries that one retry forwards again.
const RETRY_ENTRIES: usize = 64;

/// After this many retries, they go through each of the other nodes in turn.
const DIRECT_RETRIES: u32 = 4;

#[derive(Debug, Default)]
pub struct Forwarder {
    /// Where the entries that are out were sent, and under which highest ballot.
    target: Option<(NodeId, Ballot)>,
    retry: Retry,
    /// How long forwarded entries take to show up in the log.
    latency: Latency,
    /// Since when this node has been relaying others' work to no effect.
    relaying_since: Option<Time>,
}

impl Forwarder {
    pub fn note_progress(&mut self) {
        self.relaying_since = None;
    }

    pub fn note_own_progress(&mut self, now: Time) {
        if self.target.is_some() && self.retry.attempts == 0 {
            self.latency.record(now.saturating_sub(self.retry.since));
        }
        self.retry = Retry::new(now);
    }

    pub fn stop(&mut self) {
        self.target = None;
    }
}

impl Replica {
    /// Sends this node's work to `next`, which is the leader or reaches it. With no such node, one
    /// that cannot lead sends its work to one that can.
    pub(super) fn forward(&mut self, next: Option<NodeId>) {
        let now = self.clock.now;
        let able = || self.peers.0.iter().rfind(|peer| peer.says(now, |said| said.eligible));
        let stand_in = || able().filter(|_| !self.is_eligible()).map(|peer| peer.node);
        let Some(to) = next.or_else(stand_in) else { return self.routing.forwarder.stop() };

        let forwarder = &mut self.routing.forwarder;
        let target = Some((to, self.routing.highest));
        let redirected = std::mem::replace(&mut forwarder.target, target) != target;
        if redirected {
            forwarder.retry = Retry::new(now);
            self.outbox.rewind();
        }
        let mut entries = Vec::from_iter(self.admission().filter(|_| redirected));
        if self.holds_seat() {
            self.seal_commands();
            let window = self.window();
            while let Some(pending) = self.outbox.dispatch(window, Route::Forwarded) {
                entries.push(pending.bytes.clone());
            }
        }
        if redirected || !entries.is_empty() {
            self.send_forwards(to, &entries, false);
        }
        self.retry_forward(to);
    }

    fn retry_forward(&mut self, next: NodeId) {
        let expected = self.peers.timeout(self.clock.now) * 2;
        let Forwarder { retry, latency, .. } = &mut self.routing.forwarder;
        if !retry.fire(latency.timeout().max(expected), &mut self.clock, &mut self.random) {
            return;
        }
        let turn = retry.attempts.checked_sub(DIRECT_RETRIES);
        let others = self.peers.reachable(self.clock.now).map(|peer| peer.node);
        let to = turn.and_then(|turn| others.cycle().nth(turn as usize % 60)).unwrap_or(next);
        let mut entries = Vec::from_iter(self.admission());
        entries.extend(self.outbox.outstanding().take(RETRY_ENTRIES).cloned());
        self.send_forwards(to, &entries, true);
        // It may be the Commit that was lost, or the leader's disk that is slow.
        self.ask_for_news(to);
        self.peers.get_mut(to).into_iter().for_each(|peer| peer.ping());
    }

    fn send_forwards(&mut self, to: NodeId, entries: &[Bytes], retry: bool) {
        let (settle, value_bytes) = (self.holes.settle, self.value_bytes());
        let mut entries = entries.iter().peekable();
        let mut batch = Vec::with_capacity(value_bytes);
        loop {
            while let Some(entry) = entries
                .next_if(|entry| batch.is_empty() || batch.len() + entry.len() <= value_bytes)
            {
                batch.extend_from_slice(entry);
            }
            let forward = Forward { entries: batch[..].into(), settle, relayed: false };
            self.output.send(to, Message::Forward(forward), retry);
            batch.clear();
            if entries.peek().is_none() {
                return;
            }
        }
    }

    pub(super) fn on_forward(&mut self, from: NodeId, forward: Forward) {
        if self.term.is_some() {
            return self.take_forward(&forward);
        }
        if forward.relayed || !self.is_outstanding(&forward) {
            return;
        }
        let (path, leader) = (self.path_to_leader(), self.direct_leader());
        if leader == Some(from) {
            return;
        }
        let since = *self.routing.forwarder.relaying_since.get_or_insert(self.clock.now);
        let in_vain = self.clock.since(since) >= self.long_patience();
        if (in_vain || self.is_vacant(path)) && self.may_prepare() {
            self.routing.forwarder.relaying_since = None;
            self.start_term();
            self.take_forward(&forward);
        } else if let Some(leader) = leader {
            self.counters.relays += 1;
            self.send(leader, Message::Forward(Forward { relayed: true, ..forward }));
        }
    }

    /// Whether `forward` asks for anything that the log lacks.
    fn is_outstanding(&self, forward: &Forward) -> bool {
        forward.settle > self.learner.chosen()
            || split_entries(&forward.entries).any(|(_, entry)| {
                entry.origin == Origin::NONE || entry.sequence >= self.agreed.sequence(entry.origin)
            })
    }
}
