//! Running a ballot: one Prepare, then Accepts for as long as nobody takes over.

use std::collections::VecDeque;
use std::time::Duration;

use super::Replica;
use super::receive::Sender;
use crate::paxos::entry::{Kind, split_entries};
use crate::paxos::intake::Intake;
use crate::paxos::io::{Event, Route};
use crate::paxos::message::{Accept, Forward, Message, Page, Promise};
use crate::paxos::proposer::{Proposer, Vacancy};
use crate::paxos::settings::Policy;
use crate::paxos::timing::Retry;
use crate::paxos::types::{Ballot, Bytes, Slot, Time, Value};

/// How long a Commit waits for an Accept to ride on.
pub const COMMIT_DELAY: Duration = Duration::from_millis(2);

/// The most slots that one retry sends to one peer.
const RETRY_SLOTS: usize = 64;

/// A proposer, with its queue and its timers.
pub struct Term {
    pub proposer: Proposer,
    pub intake: Intake,
    /// Somebody waits for the slots below this, so they are filled even with nothing to write.
    pub settle: Slot,
    pub won: bool,
    started_at: Time,
    /// When the term last moved on, or had nothing to do.
    progress_at: Time,
    /// A slot has been chosen under this ballot.
    fruitful: bool,
    /// It has been given a whole command, which under `Policy::None` is all it gets.
    served: bool,
    /// When the proposals below each bound were first sent.
    sent: VecDeque<(Slot, Time)>,
    /// Slots below this may have been sent twice, so their replies time nothing.
    resent: Slot,
    commit_at: Option<Time>,
}

impl Term {
    fn sent_at(&self, slot: Slot) -> Option<Time> {
        let batch = self.sent.partition_point(|&(end, _)| end <= slot);
        self.sent.get(batch).map(|&(_, at)| at)
    }

    fn is_idle(&self) -> bool {
        let next = self.proposer.next();
        self.won && self.proposer.chosen() == next && self.intake.is_empty() && self.settle <= next
    }
}

impl Replica {
    /// Starts a ballot above every one that this node has seen.
    pub(super) fn start_term(&mut self) {
        let (now, first) = (self.clock.now, self.learner.chosen());
        let highest = self.routing.highest.max(self.acceptor.promised());
        let proposer = Proposer::new(self.member(), highest, first);
        let prepare = Message::Prepare { ballot: proposer.ballot(), first };
        self.counters.ballots_started += 1;
        self.outbox.rewind();
        self.term = Some(Term {
            proposer,
            intake: Intake::default(),
            settle: Slot(0),
            won: false,
            started_at: now,
            progress_at: now,
            fruitful: false,
            served: false,
            sent: VecDeque::new(),
            resent: Slot(0),
            commit_at: None,
        });
        for peer in &mut self.peers.0 {
            peer.retry = Retry::new(now);
        }
        self.broadcast(std::slice::from_ref(&prepare));
        self.hand_over(prepare);
    }

    /// Gives up the ballot, if there is one, after announcing all that it got chosen.
    pub(super) fn resign(&mut self) {
        self.announce_commit();
        let Some(term) = self.term.take() else { return };
        let failed = !term.fruitful && !term.is_idle();
        self.note_resigned(failed.then(|| self.clock.since(term.started_at)));
        self.outbox.rewind();
    }

    pub(super) fn poll_term(&mut self) {
        let wanted = self.wanted();
        let Some(term) = &mut self.term else { return };
        term.settle = term.settle.max(wanted);
        let prepared = term.proposer.is_prepared(self.agreed.electorate());
        if prepared || term.won {
            let route = if term.won { Route::Direct } else { Route::Prepared };
            self.counters.ballots_won += u64::from(!term.won);
            term.won = true;
            self.take_own_entries(route);
            self.propose();
        }
        self.retry_prepare();
        self.retry_accepts();
        self.poll_commit();
        self.review_term();
    }

    pub(super) fn on_promise(&mut self, from: Sender, promise: Promise) {
        self.gossip.note_synced(from.member, promise.synced);
        self.note_chosen(from.node, promise.chosen);
        let further_page = promise.next.is_some();
        if let Some(term) = &mut self.term
            && term.proposer.promised(from.member, promise)
        {
            self.counters.promise_pages += u64::from(further_page);
            term.progress_at = self.clock.now;
            if let Some(peer) = self.peers.get_mut(from.node) {
                peer.retry = Retry::new(self.clock.now);
            }
        }
    }

    pub(super) fn on_accepted(&mut self, from: Sender, votes: (Ballot, Slot, Slot)) {
        let Some(term) = &mut self.term else { return };
        let electorate = self.agreed.electorate();
        let news = term.proposer.accepted(from.member, votes, electorate, &mut self.learner);
        if let (Some(slot), Some(peer)) = (news, self.peers.get_mut(from.node)) {
            peer.retry = Retry::new(self.clock.now);
            if let Some(sent_at) = term.sent_at(slot).filter(|_| slot >= term.resent) {
                peer.voting.record(self.clock.since(sent_at));
            }
        }
    }

    /// Keeps the proposer in step with the learner, which has just taken `slot`.
    pub(super) fn follow_learner(&mut self, slot: Slot, value: &Value) {
        let Some(term) = &mut self.term else { return };
        let own = slot < term.proposer.next();
        if !term.proposer.learned(slot, value) {
            return self.resign();
        }
        term.progress_at = self.clock.now;
        term.fruitful |= own;
        if own {
            term.commit_at.get_or_insert(self.clock.now + COMMIT_DELAY);
        }
        while term.sent.front().is_some_and(|&(end, _)| end <= slot + 1) {
            term.sent.pop_front();
        }
    }

    /// Queues what a peer has forwarded.
    pub(super) fn take_forward(&mut self, forward: &Forward) {
        let window = self.window();
        let Some(term) = &mut self.term else { return };
        term.settle = term.settle.max(forward.settle);
        for (range, _) in split_entries(&forward.entries) {
            term.intake.offer(Bytes::from(&forward.entries[range]), &self.agreed, window);
        }
    }

    fn take_own_entries(&mut self, route: Route) {
        if !self.holds_seat() {
            return;
        }
        self.seal_commands();
        let (window, single) = (self.window(), self.settings.policy == Policy::None);
        let Some(term) = &mut self.term else { return };
        while !(single && term.served)
            && let Some(pending) = self.outbox.dispatch(window, route)
        {
            let entry = pending.entry();
            term.served |= entry.kind != Kind::Piece && entry.sequence > 0;
            term.intake.offer(pending.bytes.clone(), &self.agreed, window);
        }
    }

    /// Fills every slot that the window, the promises and the queue allow.
    fn propose(&mut self) {
        let (value_bytes, end) = (self.value_bytes(), self.backlog_end());
        let number = self.agreed.membership().serving().find(|seat| seat.node == self.node);
        let number = number.map_or(0, |seat| seat.number);
        let (full, electorate) = (self.disk_is_full(), self.agreed.electorate());
        let Some(term) = self.term.as_mut().filter(|_| !full) else { return };
        let (first, mut values) = (term.proposer.next(), Vec::new());
        while term.proposer.next() < end {
            let slot = term.proposer.next();
            // The window of a change is crossed first, so the next change finds this one done.
            let crossing = electorate.switch().is_some_and(|switch| slot < switch);
            let value = match term.proposer.vacancy(electorate) {
                Vacancy::Closed => break,
                Vacancy::Reported(value) => {
                    self.counters.slots_recovered += 1;
                    value
                }
                Vacancy::Gap => Value::default(),
                Vacancy::Free if crossing => Value::default(),
                Vacancy::Free => match term.intake.take_value(number, value_bytes) {
                    Some(value) => value,
                    None if slot < term.settle => Value::default(),
                    None => break,
                },
            };
            self.counters.no_ops += u64::from(value.is_empty());
            term.proposer.propose(value.clone());
            values.push(value);
        }
        if values.is_empty() {
            return;
        }
        term.sent.push_back((term.proposer.next(), self.clock.now));
        let (ballot, chosen) = (term.proposer.ballot(), term.proposer.chosen());
        let slots = first.until(term.proposer.next());
        let accepts = accepts(&term.proposer, slots.zip(&values), value_bytes);
        self.broadcast(&accepts);
        self.note_announced();
        self.hand_over(Message::Accept(Accept { ballot, first, values, chosen }));
    }

    /// Sends `messages` to every seat that is running.
    fn broadcast(&mut self, messages: &[Message]) {
        let now = self.clock.now;
        for peer in self.peers.0.iter().filter(|peer| !peer.guest && peer.is_heard(now)) {
            for message in messages {
                self.output.send(peer.node, message.clone(), false);
            }
        }
    }

    /// Asks again for the promises that the next slot lacks, which a new configuration's may.
    fn retry_prepare(&mut self) {
        let Some(Term { proposer, .. }) = &self.term else { return };
        let electorate = self.agreed.electorate();
        let voters = electorate.voters(proposer.next());
        let Some(voters) = voters.filter(|_| !proposer.is_prepared(electorate)) else { return };
        let now = self.clock.now;
        for peer in self.peers.0.iter_mut().filter(|peer| peer.is_heard(now)) {
            let voter = peer.member.filter(|&member| voters.contains(member));
            if let Some(first) = voter.and_then(|member| proposer.awaited(member))
                && peer.retry.fire(peer.timeout(), &mut self.clock, &mut self.random)
            {
                let ballot = proposer.ballot();
                self.output.send(peer.node, Message::Prepare { ballot, first }, true);
            }
        }
    }

    /// Sends undecided slots again to the voters that have not answered. A voter that missed a
    /// slot which the others chose is left to fill the hole itself.
    fn retry_accepts(&mut self) {
        let (now, value_bytes) = (self.clock.now, self.value_bytes());
        let Some(term) = &mut self.term else { return };
        for peer in self.peers.0.iter_mut().filter(|peer| peer.is_heard(now)) {
            let Some(member) = peer.member else { continue };
            let mut unanswered =
                term.proposer.unanswered(member, self.agreed.electorate()).peekable();
            let Some(sent_at) = unanswered.peek().and_then(|&(slot, _)| term.sent_at(slot)) else {
                continue;
            };
            if peer.retry.since < sent_at {
                peer.retry = Retry::new(sent_at);
            }
            let timeout = peer.timeout();
            if peer.retry.fire(timeout, &mut self.clock, &mut self.random) {
                let overdue = |slot| term.sent_at(slot).is_some_and(|at| at + timeout <= now);
                let slots = unanswered.take(RETRY_SLOTS).take_while(|&(slot, _)| overdue(slot));
                for accept in accepts(&term.proposer, slots, value_bytes) {
                    self.output.send(peer.node, accept, true);
                }
                term.resent = term.proposer.next();
            }
        }
    }

    /// Tells those who wait what was chosen at once, and the rest when no Accept has done so.
    fn poll_commit(&mut self) {
        let Some(term) = &self.term else { return };
        let Some(commit_at) = term.commit_at else { return };
        if self.clock.due(commit_at) {
            return self.announce_commit();
        }
        let (ballot, chosen) = (term.proposer.ballot(), term.proposer.chosen());
        for peer in self.peers.0.iter_mut().filter(|peer| peer.wants_commit) {
            (peer.wants_commit, peer.told) = (false, chosen);
            self.output.send(peer.node, Message::Commit { ballot, chosen }, false);
        }
    }

    fn announce_commit(&mut self) {
        let Some(term) = self.term.as_ref().filter(|term| term.commit_at.is_some()) else { return };
        let (now, ballot, chosen) =
            (self.clock.now, term.proposer.ballot(), term.proposer.chosen());
        for peer in self.peers.0.iter().filter(|peer| peer.is_heard(now) && peer.told < chosen) {
            self.output.send(peer.node, Message::Commit { ballot, chosen }, false);
        }
        self.note_announced();
    }

    fn note_announced(&mut self) {
        if let Some(term) = &mut self.term {
            term.commit_at = None;
        }
        for peer in &mut self.peers.0 {
            peer.wants_commit = false;
        }
    }

    /// Ends a term that has done its work, or cannot do it.
    fn review_term(&mut self) {
        let (eligible, limit) = (self.is_eligible(), self.long_patience());
        let Some(term) = &mut self.term else { return };
        if term.won && self.routing.lead_until.take().is_some() {
            self.output.events.push(Event::Leading);
        }
        if term.is_idle() {
            term.progress_at = self.clock.now;
        }
        let done = term.is_idle() && (term.served || !self.outbox.has_work());
        if !eligible || self.clock.due(term.progress_at + limit) {
            self.counters.abdications += 1;
            self.resign();
            self.peers.announce();
            self.clock.wake_at(self.clock.now);
        } else if done && self.settings.policy == Policy::None {
            self.resign();
            self.clock.wake_at(self.clock.now);
        }
    }

    pub(super) fn is_leading(&self) -> bool {
        self.term.as_ref().is_some_and(|term| term.won)
    }
}

/// Packs proposals into as few Accepts as will hold them.
fn accepts<'a>(
    proposer: &Proposer,
    proposals: impl Iterator<Item = (Slot, &'a Value)>,
    value_bytes: usize,
) -> Vec<Message> {
    let (ballot, chosen) = (proposer.ballot(), proposer.chosen());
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
        accepts.push(Message::Accept(Accept {
            ballot,
            first: slot,
            values: vec![value.clone()],
            chosen,
        }));
    }
    accepts
}
