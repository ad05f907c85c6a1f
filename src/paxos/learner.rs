//! The learner: finds out what was chosen, and keeps the recent log for peers that lag.
//!
//! A vote is not a chosen value. The learner takes a value as chosen on four grounds only: its
//! own proposer counted a majority or a peer marked it chosen ([`Learner::learn`]); a Commit
//! vouches for the very ballot of the local vote ([`Learner::commit`]); a majority have said that
//! they voted under that very ballot ([`Learner::count`]); or a majority reported votes under one
//! ballot ([`Learner::report`]).

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::acceptor::Acceptor;
use super::electorate::{Electorate, Tally};
use super::journal::{Journal, RECORD_BYTES};
use super::record::Record;
use super::slots::SlotMap;
use super::types::{Ballot, MemberId, Slot, Value, Vote};

/// Commits of a few ballots are kept, since the last of one leader may trail the next one's first.
const COMMITS_KEPT: usize = 4;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Learner {
    /// The slot of the first value of `log`.
    compacted: Slot,
    /// Chosen values, without a hole.
    log: VecDeque<Value>,
    log_bytes: usize,
    /// Chosen values past the end of `log`.
    ahead: SlotMap<Value>,
    commits: BTreeMap<Ballot, Slot>,
    /// The latest unbroken run of votes that each voter has said to be on its disk.
    runs: BTreeMap<MemberId, (Ballot, Range<Slot>)>,
    /// The nonce of the probe whose answers `tallies` counts.
    survey: Option<u64>,
    tallies: BTreeMap<(Slot, Ballot), Tally>,
}

impl Learner {
    /// A learner that knows `log` to be chosen in the slots from `first` onward.
    pub fn recovered(first: Slot, log: VecDeque<Value>) -> Learner {
        let log_bytes = log.iter().map(cost_bytes).sum();
        Learner { compacted: first, log, log_bytes, ..Learner::default() }
    }

    /// The values below this are no longer kept.
    pub fn compacted(&self) -> Slot {
        self.compacted
    }

    /// The first slot that has not been handed out by [`Learner::advance`].
    pub fn chosen(&self) -> Slot {
        self.compacted + self.log.len() as u64
    }

    /// No slot from here on is known to be chosen.
    pub fn end(&self) -> Slot {
        self.ahead.end().max(self.chosen())
    }

    /// The chosen value of `slot`, if it is here.
    pub fn value(&self, slot: Slot) -> Option<&Value> {
        let place = usize::try_from(slot.0.checked_sub(self.compacted.0)?).ok()?;
        self.log.get(place).or_else(|| self.ahead.get(slot))
    }

    /// Whether `slot` would stop [`Learner::advance`].
    pub fn is_hole(&self, slot: Slot, acceptor: &Acceptor) -> bool {
        self.value(slot).is_none() && !acceptor.vote(slot).is_some_and(|vote| self.vouches(vote))
    }

    /// Takes `value` as chosen in `slot`. Returns whether that is news.
    pub fn learn(&mut self, slot: Slot, value: Value) -> bool {
        if let Some(known) = self.value(slot) {
            assert!(*known == value, "two values were chosen in slot {slot}");
            return false;
        }
        let news = slot >= self.compacted;
        if news {
            self.ahead.insert(slot, value);
        }
        news
    }

    /// Takes whatever was proposed under `ballot` below `chosen` as chosen.
    pub fn commit(&mut self, ballot: Ballot, chosen: Slot) {
        let known = self.commits.entry(ballot).or_default();
        *known = chosen.max(*known);
        if self.commits.len() > COMMITS_KEPT {
            self.commits.pop_first();
        }
    }

    /// Notes that `from` has synced votes under `ballot` in all of `slots`.
    pub fn voted(
        &mut self,
        from: MemberId,
        ballot: Ballot,
        slots: Range<Slot>,
        among: &Electorate,
    ) {
        let (latest, run) = self.runs.entry(from).or_default();
        if ballot == *latest && slots.start <= run.end && run.start <= slots.end {
            *run = run.start.min(slots.start)..run.end.max(slots.end);
        } else if (ballot, slots.end) > (*latest, run.end) {
            (*latest, *run) = (ballot, slots);
        }
        self.runs.retain(|&member, _| among.includes(member));
    }

    /// Learns the next slot, if a majority have [voted](Learner::voted) there under the ballot of
    /// the local vote, which supplies the value. Returns whether it did.
    pub fn count(&mut self, acceptor: &Acceptor, among: &Electorate) -> bool {
        let slot = self.chosen();
        self.runs.retain(|_, (_, run)| run.end > slot);
        let Some(vote) = acceptor.vote(slot).filter(|_| !self.runs.is_empty()) else {
            return false;
        };
        let is_same =
            |(ballot, run): &(Ballot, Range<Slot>)| *ballot == vote.ballot && run.contains(&slot);
        let agrees = |member| self.runs.get(&member).is_some_and(is_same);
        among.voters(slot).is_some_and(|voters| voters.majority(agrees))
            && self.learn(slot, vote.value.clone())
    }

    /// Starts counting the votes that are reported under `nonce`.
    pub fn survey(&mut self, nonce: u64) {
        self.survey = Some(nonce);
        self.tallies.clear();
    }

    /// Counts a vote that `from` reported. Returns whether that showed its value to be chosen.
    pub fn report(&mut self, from: MemberId, nonce: u64, vote: Vote, among: &Electorate) -> bool {
        let Some(voters) = among.voters(vote.slot).filter(|_| self.survey == Some(nonce)) else {
            return false;
        };
        let tally = self.tallies.entry((vote.slot, vote.ballot)).or_default();
        voters.count(tally, from) && voters.carried(*tally) && self.learn(vote.slot, vote.value)
    }

    /// Hands out the next slot, if its value is known, and notes it for the disk.
    pub fn advance(
        &mut self,
        acceptor: &mut Acceptor,
        journal: &mut Journal,
    ) -> Option<(Slot, Value)> {
        let slot = self.chosen();
        let vote = acceptor.vote(slot);
        let vouched = || vote.filter(|vote| self.vouches(vote)).map(|vote| vote.value.clone());
        let value = self.ahead.get(slot).cloned().or_else(vouched)?;
        self.ahead.forget(slot + 1);
        journal.append(match vote {
            Some(vote) if vote.value == value => Record::Chosen { first: slot, end: slot + 1 },
            _ => Record::Learned { slot, value: value.clone() },
        });
        acceptor.forget(slot + 1);
        self.log_bytes += cost_bytes(&value);
        self.log.push_back(value.clone());
        Some((slot, value))
    }

    /// Drops the oldest values, below `end` only, until no more than `keep_bytes` are left.
    pub fn compact(&mut self, end: Slot, keep_bytes: usize) {
        while self.compacted < end && self.log_bytes > keep_bytes {
            let Some(value) = self.log.pop_front() else { break };
            self.log_bytes -= cost_bytes(&value);
            self.compacted += 1;
        }
    }

    /// Jumps to `end`, which a snapshot has reached.
    pub fn skip_to(&mut self, end: Slot) {
        assert!(end >= self.chosen(), "a snapshot never takes the log back");
        self.ahead.forget(end);
        let Learner { ahead, commits, .. } = std::mem::take(self);
        *self = Learner { compacted: end, ahead, commits, ..Learner::default() };
    }

    fn vouches(&self, vote: &Vote) -> bool {
        self.commits.get(&vote.ballot).is_some_and(|&chosen| vote.slot < chosen)
    }
}

/// Roughly what keeping a value costs.
fn cost_bytes(value: &Value) -> usize {
    RECORD_BYTES + value.len()
}
