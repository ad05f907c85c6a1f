//! Hands each input to the role or the duty that it is for, and chosen slots to all who follow them.

use super::*;
use crate::paxos::acceptor::MAX_PAGES;

/// With this many replies waiting for the disk, further questions count as lost.
const HELD_REPLIES: usize = 4096;

/// How much of the log a proposer is sent unasked when it proposes in a chosen slot.
const UNASKED_PAGES: u32 = 8;

impl Replica {
    pub fn step(&mut self, now: Time, input: Input) {
        let Replica { io, log, upload, writer, .. } = self;
        io.now = now;
        let upload = upload.as_mut().ok_or("the outgoing file outlives the work on it");
        match input {
            Input::Message(envelope, message) => self.receive(envelope, message),
            Input::Synced => {
                writer.on_synced(&mut log.journal, io);
                self.upgrade.note_synced();
            }
            Input::Applied(mut progress) => {
                progress.answered.into_iter().for_each(|id| self.outbox.answer(id));
                self.digests.note(&mut progress);
                log.applied = progress;
                let lagging = self.peers.reachable(now).map(|peer| peer.chosen);
                checkpoints::trim(lagging.chain(upload.map(|upload| upload.snapshot.end)), log);
            }
            Input::Checkpointed { bytes } => {
                self.checkpoints.on_checkpointed(bytes, writer.log_bytes, log, io);
            }
            Input::CheckpointFailed { reason, bytes } => {
                self.checkpoints.on_failed(bytes);
                io.warn(format!("no checkpoint is written, and the log grows, because {reason}"));
            }
            Input::Loaded { bytes, wants_values } => {
                self.checkpoints.note_size(bytes);
                log.hands_values = wants_values;
            }
            Input::Exported { bytes } => {
                let asked_by = upload.unwrap().on_exported(bytes);
                self.on_fetch(asked_by, None, &[]);
            }
            Input::ExportFailed(reason) => upload.unwrap().on_export_failed(&reason, io),
            Input::Damaged(failed, reason) => self.on_damaged(failed, reason),
            Input::StateLost(reason) => self.lose_state(reason),
            Input::FailedOn(suspects) => self.repair.failed_on = Some(suspects),
            Input::Warning(text) => io.tell(Event::Warning(text)),
            Input::Read { request, bytes } => upload.unwrap().on_read(request, &bytes, io),
            Input::Appended { bytes } => self.downloader.appending_bytes -= bytes,
            Input::Installed(agreed) => {
                self.downloader.finish(agreed.is_some(), io);
                let Some(agreed) = agreed else { return };
                self.checkpoints.note_installed(agreed.end(), writer.log_bytes);
                log.install(*agreed);
                self.repair.failed_on = None;
                self.after_advance();
            }
        }
    }

    fn receive(&mut self, envelope: Envelope, message: Message) {
        if !self.seating.is_meant_for(self.peers.own.node, &envelope, &mut self.io) {
            return;
        }
        if let Message::Heartbeat(heartbeat) = message {
            return self.on_heartbeat(envelope, &heartbeat);
        }
        let welcome = self.state.is_running() && envelope.cluster == self.seating.identity.cluster;
        let welcome = welcome && !self.twins.shuts_out(envelope.from);
        // Without a state it may not know the voters, and an older one may have the only snapshot.
        let repairs = !self.log.has_state() && matches!(message, Message::Piece(_));
        let admitted = |peer: &&mut Peer| {
            repairs
                || self.upgrade.admits(
                    peer,
                    envelope.member,
                    self.seating.identity.version,
                    &self.log,
                )
        };
        if let Some(peer) = self.peers.get_mut(envelope.from).filter(|_| welcome).filter(admitted) {
            peer.heard_at = Some(self.io.now);
            self.dispatch(Sender { node: envelope.from, member: envelope.member }, message);
            self.advance();
        }
    }

    /// Hands over what a duty has sent to this node's own acceptor.
    pub(super) fn loop_back(&mut self) {
        if let Some(message) = self.io.loopback.take() {
            self.dispatch(self.peers.own, message);
        }
    }

    /// Sends the acceptor's replies that no longer wait for the disk.
    pub(super) fn release_replies(&mut self) {
        for (to, message) in self.log.journal.released() {
            if let Message::Accepted { ballot, first, end, synced } = message {
                self.deliver(to, message);
                for origin in self.origins.on_synced(first..end) {
                    self.deliver(origin, Message::Voted { ballot, first, end, synced });
                }
            } else {
                self.deliver(to, message);
            }
        }
    }

    /// Sends `message`, or takes it in at once if it is for this node.
    fn deliver(&mut self, to: NodeId, message: Message) {
        if to == self.peers.own.node {
            self.dispatch(self.peers.own, message);
            self.io.wake_at(self.io.now);
        } else {
            self.io.send(to, message, false);
        }
    }

    fn dispatch(&mut self, from: Sender, message: Message) {
        match message {
            Message::Prepare { ballot, first } => {
                self.note_proposer(from.node, ballot);
                if self.can_answer(from) {
                    // A proposer asks its peers again for the rest, and its own acceptor only once.
                    let is_own = from.node == self.peers.own.node;
                    let pages = if is_own { u32::MAX } else { MAX_PAGES };
                    let (bytes, log) = (self.log.value_bytes(), &mut self.log);
                    log.acceptor.prepare(from.node, ballot, first, pages, bytes, &mut log.journal);
                }
            }
            Message::Promise(promise) => {
                self.rollback.note_synced(from.member, promise.synced);
                self.peers.note_chosen(from.node, promise.chosen);
                if let Some(term) = &mut self.term {
                    term.on_promise(from, promise, &mut self.peers, &mut self.io);
                }
            }
            Message::Accept(accept) => self.on_accept(from, accept),
            Message::Accepted { ballot, first, end, synced } => {
                self.rollback.note_synced(from.member, synced);
                if let Some(term) = &mut self.term {
                    let log = (self.log.agreed.electorate(), &mut self.log.learner);
                    term.on_accepted(from, (ballot, first, end), log, &mut self.peers, self.io.now);
                }
            }
            Message::Voted { ballot, first, end, synced } => {
                self.rollback.note_synced(from.member, synced);
                let electorate = self.log.agreed.electorate();
                self.log.learner.voted(from.member, ballot, first..end, electorate);
            }
            Message::Reject { promised } => {
                if self.note_ballot(promised) {
                    let claimant = self.peers.running(promised.member).map(|peer| peer.node);
                    self.leadership.claim(claimant, self.io.now);
                    // Its heartbeat will say whether it can reach that ballot's leader for us.
                    self.peers.update(from.node, Peer::ping);
                }
            }
            Message::Commit { ballot, chosen } => {
                self.peers.note_chosen(from.node, chosen);
                self.log.learner.commit(ballot, chosen);
                self.leadership.note_commit(ballot);
            }
            Message::Forward(forward) => self.on_forward(from.node, &forward),
            Message::Probe(probe) => self.on_probe(from, &probe),
            Message::Report(report) => self.on_report(from, report),
            Message::Fetch { snapshot, pieces } => self.on_fetch(from.node, snapshot, &pieces),
            Message::Piece(piece) => {
                let Replica { downloader, log, io, .. } = self;
                self.peers.update(from.node, |peer| downloader.on_piece(peer, piece, log, io.now));
            }
            Message::Election | Message::Ok | Message::Coordinator => {
                let view = self.leadership.view(self.condition(), &self.log, &self.peers);
                self.leadership.receive(from.node, &message, &view, &mut self.io);
            }
            Message::Heartbeat(_) => unreachable!("heartbeats are taken before dispatch"),
        }
    }

    fn on_accept(&mut self, from: Sender, accept: Accept) {
        self.note_proposer(from.node, accept.ballot);
        self.peers.note_chosen(from.node, accept.chosen);
        self.log.learner.commit(accept.ballot, accept.chosen);
        let (first, count) = (accept.first, accept.values.len());
        let has_room = self.log.has_room(first + count as u64) && self.can_answer(from);
        if has_room || from.node == self.peers.own.node {
            self.origins.on_accept(from, &accept, &self.log, &self.peers);
            self.log.acceptor.accept(from.node, accept, &mut self.log.journal);
        }
        // An older program must not find this vote, since it would have it chosen and then skip it.
        if let Some(genesis) = (first == Slot(0)).then(|| founding::voted(&self.log)).flatten() {
            self.seating.mark(genesis.version.common(self.upgrade.own));
        }
        if first < self.log.chosen() {
            // No vote is cast in a chosen slot, so the proposer has to hear what was chosen.
            let ranges = vec![(first, count as u32)];
            self.on_probe(from, &Probe { nonce: 0, ranges, pages: UNASKED_PAGES });
        }
    }

    fn on_probe(&mut self, from: Sender, probe: &Probe) {
        if probe.ranges.is_empty() {
            self.peers.update(from.node, |reader| reader.wants_commit = self.term.is_some());
        }
        if self.can_answer(from) {
            let (bytes, log) = (self.log.value_bytes(), &mut self.log);
            log.acceptor.probe(from.node, probe, &log.learner, bytes, &mut log.journal);
        }
    }

    fn on_report(&mut self, from: Sender, report: Report) {
        let Replica { log, io, .. } = self;
        self.peers.note_chosen(from.node, report.chosen);
        self.reads.on_report(from.member, &report);
        self.catch_up.on_report(from.node, &report, &mut self.peers, io.now);
        for (slot, value) in report.first.until(log.backlog_end()).zip(report.values) {
            io.counters.holes_filled += u64::from(log.learner.learn(slot, value));
        }
        for vote in report.votes {
            let inferred =
                log.learner.report(from.member, report.nonce, vote, log.agreed.electorate());
            io.counters.holes_inferred += u64::from(inferred);
        }
    }

    fn on_forward(&mut self, from: NodeId, forward: &Forward) {
        if self.term.is_none() {
            let view = self.leadership.view(self.condition(), &self.log, &self.peers);
            if self.forwarder.relay(from, forward, &view, &mut self.io) {
                self.start_term();
            }
        }
        if let Some(term) = &mut self.term {
            term.offer(&forward.entries, forward.settle, &self.log);
        }
    }

    fn on_fetch(&mut self, from: NodeId, id: Option<SnapshotId>, runs: &[(u64, u32)]) {
        let Replica { log, peers, io, upload, .. } = self;
        if !log.has_state() {
            return;
        }
        let needs_file =
            upload.as_mut().is_none_or(|old| old.on_fetch(from, (id, runs), log, peers, io));
        if needs_file && !self.downloader.is_installing() && log.agreed.end() > Slot(0) {
            self.checkpoints.note_commands(log.hand_to_applier(io), io.now);
            *upload = Some(Upload::export(from, log, io));
        }
    }

    fn can_answer(&self, from: Sender) -> bool {
        from.node == self.peers.own.node || self.log.journal.held_replies() < HELD_REPLIES
    }

    /// Notes that `ballot` exists. Returns whether it is the highest yet, and so ends any other.
    pub(super) fn note_ballot(&mut self, ballot: Ballot) -> bool {
        let highest = ballot > self.leadership.highest();
        if highest {
            if self.term.as_ref().is_some_and(|term| term.ballot() < ballot) {
                self.end_term(Ending::Outbid);
            }
            self.catch_up.note_ballot();
            self.leadership.note_ballot(ballot, &mut self.io);
        }
        highest
    }

    fn note_proposer(&mut self, node: NodeId, ballot: Ballot) {
        self.note_ballot(ballot);
        if node != self.peers.own.node {
            self.leadership.note_proposer(node, ballot, self.io.now);
        }
    }

    /// Whether there is room to take another chosen slot.
    pub(super) fn can_advance(&self) -> bool {
        let has_room = self.log.has_room(self.log.chosen() + 1);
        let understood = self.upgrade.own.covers(self.log.agreed.version());
        let stands_still = !self.log.has_state() || self.downloader.is_installing();
        has_room && understood && !stands_still && self.state.is_alive()
    }

    /// Takes in every slot that is known and follows on from the log.
    pub(super) fn advance(&mut self) {
        let (before, now) = (self.log.chosen(), self.io.now);
        while self.can_advance() {
            let Log { learner, acceptor, agreed, .. } = &mut self.log;
            self.io.counters.slots_counted +=
                u64::from(learner.count(acceptor, agreed.electorate()));
            let Some((slot, value)) = self.log.advance(&self.outbox) else { break };
            if self.term.as_mut().is_some_and(|term| !term.follow(slot, &value, now)) {
                self.end_term(Ending::Outbid);
            }
        }
        if self.log.chosen() == before {
            return;
        }
        let (own, mut others_wrote) = (self.peers.own.node, false);
        for author in self.log.effects.authors.drain(..).filter(|&author| author != own) {
            others_wrote = true;
            self.peers.update(author, |peer| peer.wants_commit = self.term.is_some());
        }
        self.leadership.note_progress(others_wrote, now);
        self.forwarder.note_progress();
        let was_seated = self.state.place() == Place::Seated;
        self.after_advance();
        if was_seated && self.state.place() != Place::Seated && self.state.is_alive() {
            self.outbox.note_seat_lost();
        }
    }

    /// Brings everything that follows the agreed state up to date with it.
    fn after_advance(&mut self) {
        self.catch_up.note_progress();
        self.acknowledge_own_entries();
        if std::mem::take(&mut self.log.effects.membership_changed) {
            self.reseat();
        }
    }

    pub(super) fn acknowledge_own_entries(&mut self) {
        let Log { agreed, effects, .. } = &self.log;
        let Some(latest) = agreed.last_boot(self.peers.own.member, effects) else { return };
        if latest.count >= self.outbox.own().boot && latest.origin != self.origin() {
            self.lose_memory("the log holds a later start of this data directory");
        } else if self.outbox.acknowledge(latest) {
            self.leadership.note_own_progress(self.io.now);
            self.forwarder.note_own_progress(&self.outbox, &mut self.peers, self.io.now);
            self.health.note_own_progress();
        }
    }
}
