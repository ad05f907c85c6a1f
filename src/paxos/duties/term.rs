//! Leading: one Prepare, then Accepts for as long as nobody takes over.

use super::followers::Followers;
use super::*;
use crate::paxos::{intake::Intake, learner::Learner};

/// One ballot of this node's: a proposer, with its queue and its timers.
pub struct Term {
    proposer: Proposer,
    intake: Intake,
    followers: Followers,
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
        for peer in peers.heard(io.now).filter(|peer| !peer.guest) {
            io.send(peer.node, prepare.clone(), false);
        }
        io.loopback = Some(prepare);
        Term {
            proposer,
            intake: Intake::default(),
            followers: Followers::default(),
            settle: Slot(0),
            won: false,
            one_shot,
            served: false,
            in_vain_since: Some(io.now),
            progress_at: io.now,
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
        self.followers.repair(&self.proposer, log, peers, io);
        if self.won || self.proposer.is_prepared(log.electorate()) {
            let route = if self.won { Route::Direct } else { Route::Prepared };
            io.counters.ballots_won += u64::from(!self.won);
            self.won = true;
            let origin = outbox.own().origin;
            let was_backed_up = self.intake.holds(origin);
            if own.place == Place::Seated {
                // While entries wait for the paths, the next one may as well fill up.
                if !was_backed_up {
                    outbox.seal_when_due(log.window(), own.writing_since, io);
                }
                self.take_own_entries(route, outbox, log);
            }
            self.propose(log, peers, io);
            if was_backed_up && !self.intake.holds(origin) {
                io.wake_at(io.now);
            }
        }
        self.retry_prepare(log.electorate(), peers, io);
        self.followers.commit(self.has_more(), &self.proposer, peers, io);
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
    pub fn end(self, io: &mut Io) -> Option<Duration> {
        let in_vain = self.in_vain_since.filter(|_| !self.is_idle()).map(|since| io.since(since));
        self.followers.dismiss(&self.proposer, io);
        in_vain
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
        self.proposer.accepted(from.member, votes, electorate, learner);
        let (ballot, first, end) = votes;
        if ballot == self.ballot() {
            self.followers.on_accepted(from, first..end, peers, now);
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
            self.followers.note_chosen(now);
        }
        true
    }

    fn is_idle(&self) -> bool {
        self.won && self.proposer.chosen() == self.proposer.next() && !self.has_more()
    }

    /// Whether anything waits for a slot.
    fn has_more(&self) -> bool {
        let next = self.proposer.next();
        !self.intake.is_empty() || self.settle > next || self.proposer.is_recovering()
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

    /// Fills every slot that the window, the promises, the queue and the paths allow.
    fn propose(&mut self, log: &Log, peers: &mut Peers, io: &mut Io) {
        let (value_bytes, electorate) = (log.value_bytes(), log.electorate());
        let seat = log.agreed.membership().serving().find(|seat| seat.node == peers.own.node);
        let number = seat.map_or(0, |seat| seat.number);
        let (first, mut values) = (self.proposer.next(), Vec::new());
        let mut room = self.followers.room(first, log, peers, io.now);
        while room > 0 && log.has_room(self.proposer.next() + 1) {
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
            room = room.saturating_sub(cost(value.len()));
            self.proposer.propose(value.clone());
            values.push(value);
        }
        self.followers.send(&self.proposer, log, peers, io);
        if room == 0 && self.has_more() {
            self.followers.hold(peers, io);
        }
        if values.is_empty() {
            return;
        }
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
}
