//! Leading: one Prepare, then Accepts for as long as nobody takes over.

use std::collections::VecDeque;

use super::*;
use crate::paxos::{intake::Intake, learner::Learner};

/// The most slots that one retry sends to one peer.
const RETRY_SLOTS: usize = 64;

/// One ballot of this node's: a proposer, with its queue and its timers.
pub struct Term {
    proposer: Proposer,
    intake: Intake,
    /// Somebody waits for the slots below this, so they are filled even with nothing to write.
    settle: Slot,
    won: bool,
    /// It ends once it has `served` one whole command.
    one_shot: bool,
    served: bool,
    /// When it began, until a slot is chosen under it.
    in_vain_since: Option<Time>,
    /// When it last moved on, or had nothing to do.
    progress_at: Time,
    /// When the proposals below each bound were first sent.
    sent: VecDeque<(Slot, Time)>,
    /// Slots below this may have been sent twice, so their replies time nothing.
    resent: Slot,
    commit_at: Option<Time>,
    /// The last entry of no origin that this node has queued.
    offered: Option<Bytes>,
}

/// Why a term ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// A higher ballot has begun, or has taken one of its slots.
    Outbid,
    /// This node is no longer fit to lead, or gets nothing chosen.
    Abdicated,
    /// It has served its one command, the node closes, or a snapshot is about to replace the log.
    Finished,
    /// The node that began it is gone: it has joined a cluster, or lost its memory.
    Void,
}

impl Term {
    /// Starts a ballot above `highest` and above this node's promise.
    pub fn start(
        highest: Ballot,
        one_shot: bool,
        log: &Log,
        peers: &mut Peers,
        io: &mut Io,
    ) -> Term {
        let (highest, first) = (highest.max(log.acceptor.promised()), log.chosen());
        let proposer = Proposer::new(peers.own.member, highest, first);
        let prepare = Message::Prepare { ballot: proposer.ballot(), first };
        io.counters.ballots_started += 1;
        peers.all.iter_mut().for_each(|peer| peer.path.retry = Retry::new(io.now));
        broadcast(std::slice::from_ref(&prepare), peers, io);
        io.loopback = Some(prepare);
        Term {
            proposer,
            intake: Intake::default(),
            settle: Slot(0),
            won: false,
            one_shot,
            served: false,
            in_vain_since: Some(io.now),
            progress_at: io.now,
            sent: VecDeque::new(),
            resent: Slot(0),
            commit_at: None,
            offered: None,
        }
    }

    pub fn ballot(&self) -> Ballot {
        self.proposer.ballot()
    }

    pub fn is_won(&self) -> bool {
        self.won
    }

    /// Says what to stamp new values with.
    pub fn set_time(&mut self, time: Option<Stamp>) {
        self.intake.time = time;
    }

    /// Queues `entries`, and has the slots below `settle` filled.
    pub fn offer(&mut self, entries: &[u8], settle: Slot, log: &Log) {
        self.settle = self.settle.max(settle);
        for (range, _) in split_entries(entries) {
            self.intake.offer(entries[range].into(), &log.agreed, log.window());
        }
    }

    /// Queues `entry`, unless it has just done so.
    pub fn offer_once(&mut self, entry: Bytes, log: &Log) {
        if self.offered.replace(entry.clone()).is_none_or(|last| last != entry) {
            self.offer(&entry, Slot(0), log);
        }
    }

    /// Proposes what it can, and sends again what is overdue.
    pub fn poll(
        &mut self,
        own: Condition,
        outbox: &mut Outbox,
        log: &Log,
        peers: &mut Peers,
        io: &mut Io,
    ) {
        if self.won || self.proposer.is_prepared(log.electorate()) {
            let route = if self.won { Route::Direct } else { Route::Prepared };
            io.counters.ballots_won += u64::from(!self.won);
            self.won = true;
            if own.place == Place::Seated {
                outbox.seal_when_due(log.window(), own.writing_since, io);
                self.take_own_entries(route, outbox, log);
            }
            self.propose(log, peers, io);
        }
        self.retry_prepare(log.electorate(), peers, io);
        self.retry_accepts(log, peers, io);
        self.poll_commit(peers, io);
    }

    /// Says so if the term has done its work, or cannot do it.
    pub fn review(&mut self, own: Condition, has_work: bool, io: &mut Io) -> Option<Ending> {
        if self.is_idle() {
            self.progress_at = io.now;
        }
        if !own.fit || io.due(self.progress_at + own.long_patience()) {
            return Some(Ending::Abdicated);
        }
        (self.one_shot && self.is_idle() && (self.served || !has_work)).then_some(Ending::Finished)
    }

    /// Announces all that it got chosen. Returns how long it ran, if that was in vain.
    pub fn end(mut self, peers: &mut Peers, io: &mut Io) -> Option<Duration> {
        self.announce_commit(peers, io);
        self.in_vain_since.filter(|_| !self.is_idle()).map(|since| io.since(since))
    }

    pub fn on_promise(&mut self, from: Sender, promise: Promise, peers: &mut Peers, io: &mut Io) {
        let further_page = promise.next.is_some();
        if self.proposer.promised(from.member, promise) {
            io.counters.promise_pages += u64::from(further_page);
            self.progress_at = io.now;
            peers.update(from.node, |peer| peer.path.retry = Retry::new(io.now));
        }
    }

    pub fn on_accepted(
        &mut self,
        from: Sender,
        votes: (Ballot, Slot, Slot),
        (electorate, learner): (&Electorate, &mut Learner),
        peers: &mut Peers,
        now: Time,
    ) {
        let news = self.proposer.accepted(from.member, votes, electorate, learner);
        if let (Some(slot), Some(peer)) = (news, peers.get_mut(from.node)) {
            peer.path.retry = Retry::new(now);
            if let Some(sent_at) = self.sent_at(slot).filter(|_| slot >= self.resent) {
                peer.path.voting.record(now.saturating_sub(sent_at));
            }
        }
    }

    /// Keeps in step with the learner, which has just taken `slot`. False if the term lost it.
    #[must_use]
    pub fn follow(&mut self, slot: Slot, value: &Value, now: Time) -> bool {
        let own = slot < self.proposer.next();
        if !self.proposer.learned(slot, value) {
            return false;
        }
        self.progress_at = now;
        if own {
            self.in_vain_since = None;
            self.commit_at.get_or_insert(now + COMMIT_DELAY);
        }
        while self.sent.pop_front_if(|&mut (end, _)| end <= slot + 1).is_some() {}
        true
    }

    fn sent_at(&self, slot: Slot) -> Option<Time> {
        let batch = self.sent.partition_point(|&(end, _)| end <= slot);
        self.sent.get(batch).map(|&(_, at)| at)
    }

    fn is_idle(&self) -> bool {
        let next = self.proposer.next();
        self.won && self.proposer.chosen() == next && self.intake.is_empty() && self.settle <= next
    }

    fn take_own_entries(&mut self, route: Route, outbox: &mut Outbox, log: &Log) {
        while !(self.one_shot && self.served)
            && let Some(pending) = outbox.dispatch(log.window(), route)
        {
            let entry = pending.entry();
            self.served |= entry.kind != Kind::Piece && entry.sequence > 0;
            self.intake.offer(pending.bytes.clone(), &log.agreed, log.window());
        }
    }

    /// Fills every slot that the window, the promises and the queue allow.
    fn propose(&mut self, log: &Log, peers: &mut Peers, io: &mut Io) {
        let (value_bytes, electorate) = (log.value_bytes(), log.electorate());
        let seat = log.agreed.membership().serving().find(|seat| seat.node == peers.own.node);
        let number = seat.map_or(0, |seat| seat.number);
        let (first, mut values) = (self.proposer.next(), Vec::new());
        while log.has_room(self.proposer.next() + 1) {
            let slot = self.proposer.next();
            // The window of a change is crossed first, so the next change finds this one done.
            let crossing = electorate.switch().is_some_and(|switch| slot < switch);
            let value = match self.proposer.vacancy(electorate) {
                Vacancy::Closed => break,
                Vacancy::Reported(value) => {
                    io.counters.slots_recovered += 1;
                    value
                }
                Vacancy::Gap => Value::default(),
                Vacancy::Free if crossing => Value::default(),
                Vacancy::Free => match self.intake.take_value(number, value_bytes) {
                    Some(value) => value,
                    None if slot < self.settle => Value::default(),
                    None => break,
                },
            };
            io.counters.no_ops += u64::from(value.is_empty());
            self.proposer.propose(value.clone());
            values.push(value);
        }
        if values.is_empty() {
            return;
        }
        self.sent.push_back((self.proposer.next(), io.now));
        let slots = first.until(self.proposer.next());
        broadcast(&self.accepts(slots.zip(&values), value_bytes), peers, io);
        self.note_announced(peers);
        let (ballot, chosen) = (self.ballot(), self.proposer.chosen());
        io.loopback = Some(Message::Accept(Accept { ballot, first, values, chosen }));
    }

    /// Asks again for the promises that the next slot lacks, which a new configuration's may.
    fn retry_prepare(&self, electorate: &Electorate, peers: &mut Peers, io: &mut Io) {
        let voters = electorate.voters(self.proposer.next());
        let Some(voters) = voters.filter(|_| !self.proposer.is_prepared(electorate)) else {
            return;
        };
        for peer in peers.heard(io.now) {
            let voter = peer.member.filter(|&member| voters.contains(member));
            if let Some(first) = voter.and_then(|member| self.proposer.awaited(member))
                && peer.path.retry.fire(peer.path.timeout(), io)
            {
                io.send(peer.node, Message::Prepare { ballot: self.ballot(), first }, true);
            }
        }
    }

    /// Sends undecided slots again to the voters that have not answered. A voter that missed a
    /// slot which the others chose is left to fill the hole itself.
    fn retry_accepts(&mut self, log: &Log, peers: &mut Peers, io: &mut Io) {
        let now = io.now;
        for peer in peers.heard(now) {
            let (Some(member), path) = (peer.member, &mut peer.path) else { continue };
            let mut unanswered = self.proposer.unanswered(member, log.electorate()).peekable();
            let Some(sent_at) = unanswered.peek().and_then(|&(slot, _)| self.sent_at(slot)) else {
                continue;
            };
            if path.retry.since < sent_at {
                path.retry = Retry::new(sent_at);
            }
            let timeout = path.timeout();
            if path.retry.fire(timeout, io) {
                let overdue = |slot| self.sent_at(slot).is_some_and(|at| at + timeout <= now);
                let slots = unanswered.take(RETRY_SLOTS).take_while(|&(slot, _)| overdue(slot));
                for accept in self.accepts(slots, log.value_bytes()) {
                    io.send(peer.node, accept, true);
                }
                self.resent = self.proposer.next();
            }
        }
    }

    /// Tells those who wait what was chosen at once, and the rest when no Accept has done so.
    fn poll_commit(&mut self, peers: &mut Peers, io: &mut Io) {
        let Some(commit_at) = self.commit_at else { return };
        if io.due(commit_at) {
            return self.announce_commit(peers, io);
        }
        let (ballot, chosen) = (self.ballot(), self.proposer.chosen());
        for peer in peers.all.iter_mut().filter(|peer| peer.wants_commit) {
            (peer.wants_commit, peer.told) = (false, chosen);
            io.send(peer.node, Message::Commit { ballot, chosen }, false);
        }
    }

    fn announce_commit(&mut self, peers: &mut Peers, io: &mut Io) {
        if self.commit_at.is_some() {
            let (ballot, chosen) = (self.ballot(), self.proposer.chosen());
            for peer in peers.heard(io.now).filter(|peer| peer.told < chosen) {
                io.send(peer.node, Message::Commit { ballot, chosen }, false);
            }
            self.note_announced(peers);
        }
    }

    fn note_announced(&mut self, peers: &mut Peers) {
        self.commit_at = None;
        peers.all.iter_mut().for_each(|peer| peer.wants_commit = false);
    }

    /// Packs proposals into as few Accepts as will hold them.
    fn accepts<'a>(
        &self,
        proposals: impl Iterator<Item = (Slot, &'a Value)>,
        value_bytes: usize,
    ) -> Vec<Message> {
        let (ballot, chosen) = (self.ballot(), self.proposer.chosen());
        let (mut accepts, mut page) = (Vec::new(), Page::new(value_bytes));
        for (slot, value) in proposals {
            if let Some(Message::Accept(last)) = accepts.last_mut()
                && last.first + last.values.len() as u64 == slot
                && page.take_value(value)
            {
                last.values.push(value.clone());
                continue;
            }
            page = Page::new(value_bytes);
            page.take_value(value);
            let values = vec![value.clone()];
            accepts.push(Message::Accept(Accept { ballot, first: slot, values, chosen }));
        }
        accepts
    }
}

/// Sends `messages` to every seat that is running.
fn broadcast(messages: &[Message], peers: &mut Peers, io: &mut Io) {
    for peer in peers.heard(io.now).filter(|peer| !peer.guest) {
        messages.iter().for_each(|message| io.send(peer.node, message.clone(), false));
    }
}
