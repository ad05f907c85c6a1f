//! The proposer: wins a ballot once, then proposes under it slot after slot.
//!
//! This file decides what *may* be proposed and what is chosen. When to try, and when to send a
//! message again, is decided by the duties, and cannot break anything here.

use std::collections::{BTreeMap, VecDeque};

use super::electorate::{Electorate, Tally};
use super::learner::Learner;
use super::message::Promise;
use super::types::{Ballot, MemberId, Slot, Value, Vote};

const ENDLESS: Slot = Slot(u64::MAX);

/// One ballot's proposer. It is dropped when the ballot is given up, and no ballot is used twice.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Proposer {
    ballot: Ballot,
    promises: BTreeMap<MemberId, Pages>,
    /// The highest vote that the promises report in each slot that is yet to be proposed in.
    reported: BTreeMap<Slot, Vote>,
    /// Whatever was proposed below this is chosen. It is the slot of the first of `proposals`.
    chosen: Slot,
    proposals: VecDeque<Proposal>,
}

/// What has arrived of one member's promise.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Pages {
    /// The first slot of each page, and the first slot past it.
    spans: BTreeMap<Slot, Slot>,
    /// The member knows the slots below this to be chosen, and does not report their votes.
    chosen: Slot,
}

impl Pages {
    /// The first slot from `first` onward that no page covers.
    fn covered(&self, first: Slot) -> Slot {
        let extend = |end: Slot, (&from, &to)| if from <= end { end.max(to) } else { end };
        self.spans.iter().fold(first, extend)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Proposal {
    value: Value,
    votes: Tally,
}

/// What the next slot may hold.
#[derive(Debug, PartialEq, Eq)]
pub enum Vacancy {
    /// Nothing yet: its voters are not known, or too few of them have promised.
    Closed,
    /// Only what a promise reported.
    Reported(Value),
    /// Anything, and a reported slot waits behind it.
    Gap,
    /// Anything.
    Free,
}

impl Proposer {
    /// Begins a ballot above `highest`, for the slots from `first` onward. `highest` must be no
    /// lower than the promise of `member`'s own acceptor.
    pub fn new(member: MemberId, highest: Ballot, first: Slot) -> Proposer {
        Proposer {
            ballot: Ballot { round: highest.round.saturating_add(1), member },
            promises: BTreeMap::new(),
            reported: BTreeMap::new(),
            chosen: first,
            proposals: VecDeque::new(),
        }
    }

    pub fn ballot(&self) -> Ballot {
        self.ballot
    }

    /// The bound that a Commit under this ballot may announce.
    pub fn chosen(&self) -> Slot {
        self.chosen
    }

    /// The slot of the next proposal.
    pub fn next(&self) -> Slot {
        self.chosen + self.proposals.len() as u64
    }

    /// Takes a page of the promise of `from`. Returns whether it is new.
    pub fn promised(&mut self, from: MemberId, promise: Promise) -> bool {
        if promise.ballot != self.ballot {
            return false;
        }
        let next = self.next();
        for vote in promise.votes.into_iter().filter(|vote| vote.slot >= next) {
            if self.reported.get(&vote.slot).is_none_or(|known| known.ballot < vote.ballot) {
                self.reported.insert(vote.slot, vote);
            }
        }
        let pages = self.promises.entry(from).or_default();
        pages.chosen = pages.chosen.max(promise.chosen);
        let (known, end) = (pages.spans.entry(promise.first).or_default(), promise.next);
        let before = std::mem::replace(known, end.unwrap_or(ENDLESS).max(*known));
        before < *known
    }

    /// The slot from which the promise of `member` has yet to arrive; `None` once it is whole.
    pub fn awaited(&self, member: MemberId) -> Option<Slot> {
        let first = self.next();
        let covered = self.promises.get(&member).map_or(first, |pages| pages.covered(first));
        (covered < ENDLESS).then_some(covered)
    }

    /// Whether the promises allow a proposal in the next slot.
    pub fn is_prepared(&self, electorate: &Electorate) -> bool {
        let slot = self.next();
        let whole = |member| self.awaited(member).is_none();
        let supports = |member| whole(member) && self.promises[&member].chosen <= slot;
        // The own promise is what keeps this ballot from being used again after a restart.
        whole(self.ballot.member)
            && electorate.voters(slot).is_some_and(|voters| voters.majority(supports))
    }

    pub fn vacancy(&self, electorate: &Electorate) -> Vacancy {
        match self.reported.first_key_value() {
            _ if !self.is_prepared(electorate) => Vacancy::Closed,
            Some((&slot, vote)) if slot == self.next() => Vacancy::Reported(vote.value.clone()),
            Some(_) => Vacancy::Gap,
            None => Vacancy::Free,
        }
    }

    /// Whether a value that a promise reported has yet to be proposed again.
    pub fn is_recovering(&self) -> bool {
        !self.reported.is_empty()
    }

    /// Fills the next slot, with a value that [`Proposer::vacancy`] has just allowed.
    pub fn propose(&mut self, value: Value) {
        let reported = self.reported.remove(&self.next());
        assert!(reported.is_none_or(|vote| vote.value == value), "a reported value is kept");
        self.proposals.push_back(Proposal { value, votes: Tally::default() });
    }

    /// Counts the votes of `from` in the slots from `first` up to `end`, and tells `learner` what
    /// they choose.
    pub fn accepted(
        &mut self,
        from: MemberId,
        (ballot, first, end): (Ballot, Slot, Slot),
        electorate: &Electorate,
        learner: &mut Learner,
    ) {
        if ballot != self.ballot {
            return;
        }
        for slot in first.max(self.chosen).until(end.min(self.next())) {
            let proposal = &mut self.proposals[slot.since(self.chosen) as usize];
            let Some(voters) = electorate.voters(slot) else { continue };
            if voters.count(&mut proposal.votes, from) && voters.carried(proposal.votes) {
                learner.learn(slot, proposal.value.clone());
            }
        }
    }

    /// What was proposed in `slot`, unless all slots up to that one are chosen.
    pub fn proposal(&self, slot: Slot) -> Option<&Value> {
        let place = usize::try_from(slot.0.checked_sub(self.chosen.0)?).ok()?;
        Some(&self.proposals.get(place)?.value)
    }

    /// Follows the learner by one slot. Returns false, and stays where it is for good, if the
    /// slot went to a value other than this ballot's: no Commit may then reach past it.
    #[must_use]
    pub fn learned(&mut self, slot: Slot, value: &Value) -> bool {
        let lost = self.proposals.front().is_some_and(|proposal| proposal.value != *value);
        if lost || slot != self.chosen {
            return false;
        }
        self.proposals.pop_front();
        self.reported.remove(&slot);
        self.chosen += 1;
        true
    }
}
