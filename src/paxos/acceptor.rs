//! The acceptor: the protocol's memory.
//!
//! It keeps one promise, which covers every slot, and its latest vote in each slot that is not
//! known to be chosen. It answers whoever asks, and need not know whether it has a vote: that is
//! for those who count its replies to decide.

use std::collections::BTreeMap;
use std::ops::Range;

use super::journal::Journal;
use super::learner::Learner;
use super::message::{Accept, Message, Page, Probe, Promise, Report};
use super::record::Record;
use super::slots::SlotMap;
use super::types::{Ballot, NodeId, Slot, Vote};

/// The most pages that one request is answered with. Whoever needs more asks again.
pub const MAX_PAGES: u32 = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Acceptor {
    promised: Ballot,
    /// The slots below this are chosen. Their votes are forgotten here, but stay on disk until a
    /// checkpoint covers them.
    chosen: Slot,
    votes: SlotMap<Vote>,
    /// The latest unbroken run of votes under `promised`. Each Accepted names all of it, and so
    /// makes up for any before it that were lost.
    run: Range<Slot>,
}

impl Acceptor {
    /// The acceptor that a disk describes.
    pub fn recovered(promised: Ballot, chosen: Slot, mut votes: BTreeMap<Slot, Vote>) -> Acceptor {
        let mut acceptor = Acceptor { promised, chosen, ..Acceptor::default() };
        for (slot, vote) in votes.split_off(&chosen) {
            acceptor.votes.insert(slot, vote);
        }
        acceptor
    }

    pub fn promised(&self) -> Ballot {
        self.promised
    }

    pub fn vote(&self, slot: Slot) -> Option<&Vote> {
        self.votes.get(slot)
    }

    /// There is neither a vote nor a slot known to be chosen from here on.
    pub fn end(&self) -> Slot {
        self.votes.end().max(self.chosen)
    }

    /// Phase 1: promises `ballot`, and reports the votes from `first` onward, in so many `pages`.
    pub fn prepare(
        &mut self,
        from: NodeId,
        ballot: Ballot,
        first: Slot,
        pages: u32,
        value_bytes: usize,
        journal: &mut Journal,
    ) {
        if !self.promise(from, ballot, journal) {
            return;
        }
        let mut votes = self.votes.onward(first).peekable();
        let mut next = Some(first);
        for _ in 0..pages {
            let Some(first) = next else { break };
            let mut page = Page::new(value_bytes);
            let listed = std::iter::from_fn(|| votes.next_if(|vote| page.take_vote(vote)));
            let listed = listed.cloned().collect();
            next = votes.peek().map(|vote| vote.slot);
            let chosen = self.chosen;
            let promise = Promise { ballot, chosen, first, next, votes: listed, synced: 0 };
            journal.reply(from, Message::Promise(promise));
        }
    }

    /// Phase 2: votes for the values, in those of their slots that are still open.
    pub fn accept(&mut self, from: NodeId, accept: Accept, journal: &mut Journal) {
        let Accept { ballot, first, values, .. } = accept;
        let end = first + values.len() as u64;
        if !self.promise(from, ballot, journal) || end <= self.chosen {
            return;
        }
        for (slot, value) in first.until(end).zip(values) {
            if slot >= self.chosen && self.vote(slot).is_none_or(|vote| vote.ballot != ballot) {
                let vote = Vote { slot, ballot, value };
                journal.bind();
                journal.append(Record::Voted(vote.clone()));
                self.votes.insert(slot, vote);
            }
        }
        let first = first.max(self.chosen);
        let joins = self.run.start <= first && first <= self.run.end;
        self.run = if joins { self.run.start..self.run.end.max(end) } else { first..end };
        let Range { start: first, end } = self.run;
        journal.reply(from, Message::Accepted { ballot, first, end, synced: 0 });
    }

    /// Answers a probe, and changes nothing.
    pub fn probe(
        &self,
        from: NodeId,
        probe: &Probe,
        learner: &Learner,
        value_bytes: usize,
        journal: &mut Journal,
    ) {
        let (compacted, end) = (learner.compacted(), self.end().max(learner.end()));
        let blank = Report::blank(probe.nonce, compacted, learner.chosen(), end);
        let (mut report, mut page) = (blank.clone(), Page::new(value_bytes));
        let mut pages_left = probe.pages.clamp(1, MAX_PAGES);
        let slots = probe.ranges.iter().flat_map(|&(first, count)| {
            // What follows a compacted slot is of no use to a learner that lacks that slot.
            first.until(if first < compacted { first } else { end.min(first + count.into()) })
        });
        for slot in slots {
            let add = |report: &mut Report, page: &mut Page| match learner.value(slot) {
                Some(value) => report.add_value(slot, value, page),
                None => self.vote(slot).is_none_or(|vote| report.add_vote(vote, page)),
            };
            if !add(&mut report, &mut page) {
                pages_left -= 1;
                if pages_left == 0 {
                    break;
                }
                journal.reply(from, Message::Report(std::mem::replace(&mut report, blank.clone())));
                page = Page::new(value_bytes);
                add(&mut report, &mut page);
            }
        }
        journal.reply(from, Message::Report(Report { last: true, ..report }));
    }

    /// Notes that the slots below `end` are chosen. The promise and all later votes stay.
    pub fn forget(&mut self, end: Slot) {
        self.chosen = self.chosen.max(end);
        self.votes.forget(end);
    }

    /// Raises the promise to `ballot`, or rejects `ballot` as too low.
    fn promise(&mut self, from: NodeId, ballot: Ballot, journal: &mut Journal) -> bool {
        if ballot < self.promised || ballot == Ballot::ZERO {
            journal.reply(from, Message::Reject { promised: self.promised });
            return false;
        }
        if ballot > self.promised {
            self.promised = ballot;
            self.run = Range::default();
            journal.bind();
        }
        true
    }
}
