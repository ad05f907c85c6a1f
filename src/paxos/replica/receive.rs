//! From the network to the roles, and from the learner to the state machine.

use super::{Life, Replica};
use crate::paxos::message::{Accept, Envelope, Message, Probe, Report};
use crate::paxos::types::{Ballot, MemberId, NodeId, Slot};

/// With this many replies waiting for the disk, further questions count as lost.
const HELD_REPLIES: usize = 4096;

/// How much of the log a proposer is sent unasked when it proposes in a chosen slot.
const UNASKED_PAGES: u32 = 8;

/// Who sent a message: the seat to answer, and the data directory to count.
#[derive(Clone, Copy)]
pub struct Sender {
    pub node: NodeId,
    pub member: MemberId,
}

impl Replica {
    pub(super) fn receive(&mut self, envelope: Envelope, message: Message) {
        if !self.is_meant_for_us(&envelope) {
            return;
        }
        if let Message::Heartbeat(heartbeat) = message {
            return self.on_heartbeat(envelope, heartbeat);
        }
        let welcome = self.takes_part() && envelope.cluster == self.identity.cluster;
        if let Some(peer) = self.peers.get_mut(envelope.from).filter(|_| welcome) {
            peer.heard_at = Some(self.clock.now);
            self.dispatch(Sender { node: envelope.from, member: envelope.member }, message);
            self.advance();
        }
    }

    /// Hands a message from one of this node's roles to another, in memory.
    pub(super) fn hand_over(&mut self, message: Message) {
        self.dispatch(Sender { node: self.node, member: self.member() }, message);
    }

    fn dispatch(&mut self, from: Sender, message: Message) {
        match message {
            Message::Prepare { ballot, first } => self.on_prepare(from, ballot, first),
            Message::Promise(promise) => self.on_promise(from, promise),
            Message::Accept(accept) => self.on_accept(from, accept),
            Message::Accepted { ballot, first, end, synced } => {
                self.gossip.note_synced(from.member, synced);
                self.on_accepted(from, (ballot, first, end));
            }
            Message::Reject { promised } => self.on_reject(from.node, promised),
            Message::Commit { ballot, chosen } => {
                self.on_commit(from.node, ballot, chosen);
                self.note_commit(ballot);
            }
            Message::Forward(forward) => self.on_forward(from.node, forward),
            Message::Probe(probe) => self.on_probe(from, &probe),
            Message::Report(report) => self.on_report(from, report),
            Message::Fetch { snapshot, pieces } => self.on_fetch(from.node, snapshot, &pieces),
            Message::Piece(piece) => self.on_piece(from.node, piece),
            Message::Election => self.on_election(from.node),
            Message::Ok => self.on_ok(),
            Message::Coordinator => self.on_coordinator(from.node),
            Message::Heartbeat(_) => unreachable!("heartbeats are taken before dispatch"),
        }
    }

    fn on_prepare(&mut self, from: Sender, ballot: Ballot, first: Slot) {
        self.note_proposer(from.node, ballot);
        if self.can_answer(from) {
            self.acceptor.prepare(from.node, ballot, first, self.value_bytes(), &mut self.journal);
        }
    }

    fn on_accept(&mut self, from: Sender, accept: Accept) {
        self.note_proposer(from.node, accept.ballot);
        self.on_commit(from.node, accept.ballot, accept.chosen);
        let (first, count) = (accept.first, accept.values.len());
        let has_room = first + count as u64 <= self.backlog_end() && !self.disk_is_full();
        if from.node == self.node || (has_room && self.can_answer(from)) {
            self.acceptor.accept(from.node, accept, &mut self.journal);
        }
        if first < self.learner.chosen() {
            // No vote is cast in a chosen slot, so the proposer has to hear what was chosen.
            let ranges = vec![(first, count as u32)];
            self.on_probe(from, &Probe { nonce: 0, ranges, pages: UNASKED_PAGES });
        }
    }

    fn on_commit(&mut self, from: NodeId, ballot: Ballot, chosen: Slot) {
        self.note_chosen(from, chosen);
        self.learner.commit(ballot, chosen);
    }

    fn on_probe(&mut self, from: Sender, probe: &Probe) {
        if let Some(reader) = self.peers.get_mut(from.node).filter(|_| probe.ranges.is_empty()) {
            reader.wants_commit = self.term.is_some();
        }
        if self.can_answer(from) {
            let value_bytes = self.value_bytes();
            self.acceptor.probe(from.node, probe, &self.learner, value_bytes, &mut self.journal);
        }
    }

    fn on_report(&mut self, from: Sender, report: Report) {
        self.note_chosen(from.node, report.chosen);
        self.reads.note_report(from.member, &report);
        self.note_report(from.node, &report);
        for (slot, value) in report.first.until(self.backlog_end()).zip(report.values) {
            self.counters.holes_filled += u64::from(self.learner.learn(slot, value));
        }
        for vote in report.votes {
            let electorate = self.agreed.electorate();
            let inferred = self.learner.report(from.member, report.nonce, vote, electorate);
            self.counters.holes_inferred += u64::from(inferred);
        }
    }

    /// Notes that `node` knows the slots below `chosen`.
    pub(super) fn note_chosen(&mut self, node: NodeId, chosen: Slot) {
        if let Some(peer) = self.peers.get_mut(node) {
            peer.chosen = peer.chosen.max(chosen);
        }
    }

    fn can_answer(&self, from: Sender) -> bool {
        from.node == self.node || self.journal.held_replies() < HELD_REPLIES
    }

    /// Sends the acceptor's replies that no longer wait for the disk.
    pub(super) fn release_replies(&mut self) {
        for (to, message) in self.journal.released() {
            if to == self.node {
                self.hand_over(message);
                self.clock.wake_at(self.clock.now);
            } else {
                self.send(to, message);
            }
        }
    }

    /// Whether there is room to take another chosen slot.
    pub(super) fn can_advance(&self) -> bool {
        self.learner.chosen() < self.backlog_end()
            && !self.disk_is_full()
            && !self.is_installing()
            && self.life == Life::Running
    }

    /// Takes in every slot that is known and follows on from the log.
    pub(super) fn advance(&mut self) {
        let before = self.agreed.end();
        let mut others_wrote = false;
        while self.can_advance()
            && let Some((slot, value)) = self.learner.advance(&mut self.acceptor, &mut self.journal)
        {
            self.agreed.apply(&value, |entry| self.outbox.route(entry), &mut self.effects);
            self.follow_learner(slot, &value);
        }
        if self.agreed.end() == before {
            return;
        }
        for author in self.effects.authors.drain(..).filter(|&author| author != self.node) {
            others_wrote = true;
            if let Some(peer) = self.peers.get_mut(author) {
                peer.wants_commit = self.term.is_some();
            }
        }
        self.routing.note_progress(others_wrote, self.clock.now);
        self.after_advance();
    }

    /// Brings everything that follows the agreed state up to date with it.
    pub(super) fn after_advance(&mut self) {
        self.holes.note_progress();
        self.acknowledge_own_entries();
        if std::mem::take(&mut self.effects.membership_changed) {
            self.reseat();
        }
    }

    pub(super) fn acknowledge_own_entries(&mut self) {
        let Some(latest) = self.agreed.boot(self.identity.member) else { return };
        if latest.count >= self.outbox.own().boot && latest.origin != self.origin() {
            return self.give_up("the log holds a later start of this data directory");
        }
        if self.outbox.acknowledge(latest) {
            self.routing.note_own_progress(self.clock.now);
        }
    }
}
