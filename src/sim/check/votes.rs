//! Every promise and vote that was ever synced, and what they have chosen.
//!
//! No node can know this much. It is what the proof of Paxos talks about, so the proof's own
//! invariants can be asked of it directly.

use std::collections::BTreeMap;

use super::{Checked, require};
use crate::paxos::entry::STAMP_BYTES;
use crate::paxos::{Agreed, Ballot, MemberId, Slot, Value, Version, Vote};

/// The members of which a quorum decides the slots from `first` onward.
#[derive(Clone, Debug)]
pub struct Configuration {
    pub first: Slot,
    pub voters: Vec<MemberId>,
    pub quorum: usize,
}

impl Configuration {
    pub fn majority(&self, agrees: impl Fn(MemberId) -> bool) -> bool {
        self.voters.iter().filter(|&&member| agrees(member)).count() >= self.quorum
    }
}

/// One ballot's value in one slot, and who has synced a vote for it.
pub struct Proposal {
    pub ballot: Ballot,
    pub value: Value,
    pub voters: Vec<MemberId>,
}

#[derive(Default)]
struct Contest {
    proposals: Vec<Proposal>,
    chosen: Option<Value>,
}

pub struct Votes {
    promises: BTreeMap<MemberId, Ballot>,
    /// The version that each directory is marked with.
    pub marks: BTreeMap<MemberId, Version>,
    slots: Vec<Contest>,
    /// Has applied every chosen slot up to the first that is not.
    pub agreed: Agreed,
    pub configurations: Vec<Configuration>,
    /// How many of those slots hold nothing but a stamp.
    pub ticks: u64,
    /// The first slot whose voters the chosen log does not settle yet.
    horizon: Slot,
}

impl Votes {
    /// Slot 0 belongs to a majority of the first `seats`, whichever directories they run on.
    pub fn new(seats: usize) -> Votes {
        let founders = Configuration { first: Slot(0), voters: Vec::new(), quorum: seats / 2 + 1 };
        Votes {
            promises: BTreeMap::new(),
            marks: BTreeMap::new(),
            slots: Vec::new(),
            agreed: Agreed::default(),
            configurations: vec![founders],
            ticks: 0,
            horizon: Slot(1),
        }
    }

    /// Even after slot 0 is chosen, a blank node that has not heard so may take part in it.
    pub fn introduce(&mut self, member: MemberId) {
        let founders = &mut self.configurations[0].voters;
        if !founders.contains(&member) {
            founders.push(member);
        }
    }

    pub fn promised(&self, member: MemberId) -> Ballot {
        self.promises.get(&member).copied().unwrap_or_default()
    }

    pub fn chosen(&self, slot: Slot) -> Option<&Value> {
        self.slots.get(slot.0 as usize)?.chosen.as_ref()
    }

    /// Who has synced a vote for the value that is chosen in `slot`.
    pub fn holders(&self, slot: Slot) -> impl Iterator<Item = MemberId> {
        let proposals = self.proposals(slot).iter();
        let winning = proposals.filter(move |proposal| Some(&proposal.value) == self.chosen(slot));
        winning.flat_map(|proposal| proposal.voters.iter().copied())
    }

    /// Nothing has been proposed from here on.
    pub fn end(&self) -> Slot {
        Slot(self.slots.len() as u64)
    }

    pub fn proposal(&self, slot: Slot, ballot: Ballot) -> Option<&Proposal> {
        self.proposals(slot).iter().find(|proposal| proposal.ballot == ballot)
    }

    /// The highest vote that `member` has synced in `slot` under a ballot below `limit`.
    pub fn latest_vote(&self, member: MemberId, slot: Slot, limit: Ballot) -> Option<&Proposal> {
        let cast = |vote: &&Proposal| vote.ballot < limit && vote.voters.contains(&member);
        self.proposals(slot).iter().filter(cast).max_by_key(|vote| vote.ballot)
    }

    pub fn promise(&mut self, member: MemberId, ballot: Ballot) {
        let promised = self.promises.entry(member).or_default();
        *promised = ballot.max(*promised);
    }

    /// Notes that `value` is proposed, and checks that it may be.
    pub fn propose(&mut self, slot: Slot, ballot: Ballot, value: &Value) -> Checked {
        if let Some(Proposal { value: first, .. }) = self.proposal(slot, ballot) {
            require!(
                first == value,
                "one value per ballot",
                "{ballot} proposed {first:?} and then {value:?} in slot {slot}"
            );
            return Ok(());
        }
        require!(
            slot < self.horizon,
            "known voters",
            "{ballot} proposed in slot {slot}, whose voters nobody can know yet"
        );
        require!(
            self.is_safe(slot, ballot, value),
            "safe proposal",
            "{ballot} proposed {value:?} in slot {slot}, which no majority's promises allow; {}",
            self.describe(slot)
        );
        self.slots.resize_with(self.slots.len().max(slot.0 as usize + 1), Contest::default);
        let proposal = Proposal { ballot, value: value.clone(), voters: Vec::new() };
        self.slots[slot.0 as usize].proposals.push(proposal);
        Ok(())
    }

    /// Counts a vote that is on disk.
    pub fn count(&mut self, member: MemberId, vote: &Vote) -> Checked {
        let &Vote { slot, ballot, ref value } = vote;
        self.propose(slot, ballot, value)?;
        self.promise(member, ballot);
        let Contest { proposals, chosen } = &mut self.slots[slot.0 as usize];
        let proposal = proposals.iter_mut().find(|proposal| proposal.ballot == ballot);
        let voters = &mut proposal.expect("it was just proposed").voters;
        if !voters.contains(&member) {
            voters.push(member);
        }
        if governing(&self.configurations, slot).majority(|member| voters.contains(&member)) {
            let first = chosen.get_or_insert_with(|| value.clone());
            require!(
                first == value,
                "one value per slot",
                "slot {slot} chose {first:?} and {value:?}"
            );
            self.advance()?;
        }
        Ok(())
    }

    /// The voters, promises and votes of `slot`, for a failure's report.
    pub fn describe(&self, slot: Slot) -> String {
        let describe = |&member: &MemberId| {
            let cast = self.proposals(slot).iter().filter(|vote| vote.voters.contains(&member));
            let cast: Vec<_> =
                cast.map(|vote| format!("{} {:?}", vote.ballot, vote.value)).collect();
            format!("{member} promised {} and voted [{}]", self.promised(member), cast.join(", "))
        };
        let voters = &governing(&self.configurations, slot).voters;
        voters.iter().map(describe).collect::<Vec<_>>().join("; ")
    }

    /// Lamport's condition: a majority has promised `ballot`, and either none of it has voted in
    /// `slot` before, or the highest of its votes is for `value`.
    fn is_safe(&self, slot: Slot, ballot: Ballot, value: &Value) -> bool {
        let same = self.proposals(slot).iter().filter(|p| p.ballot < ballot && p.value == *value);
        let highest = same.map(|proposal| proposal.ballot).max();
        governing(&self.configurations, slot).majority(|member| {
            self.promised(member) >= ballot
                && self.latest_vote(member, slot, ballot).map(|vote| vote.ballot) <= highest
        })
    }

    fn proposals(&self, slot: Slot) -> &[Proposal] {
        self.slots.get(slot.0 as usize).map_or(&[], |contest| &contest.proposals)
    }

    fn advance(&mut self) -> Checked {
        while let Some(value) = self.chosen(self.agreed.end()).cloned() {
            let (slot, before) = (self.agreed.end(), self.agreed.version());
            let voters = self.agreed.voters(slot).unwrap_or_default().to_vec();
            let time = self.agreed.time();
            self.agreed.follow(&value);
            require!(
                self.agreed.time() >= time,
                "time never runs backwards",
                "it does in slot {slot}"
            );
            self.ticks += u64::from(value.len() == 1 + STAMP_BYTES);
            let version = self.agreed.version();
            for voter in voters.iter().filter(|_| version != before) {
                require!(
                    self.marks.get(voter).is_some_and(|mark| mark.covers(version)),
                    "marked before raised",
                    "slot {slot} raises the version to {version}, and {voter} has no such mark"
                );
            }
            while let Some(voters) = self.agreed.voters(self.horizon) {
                let latest = self.configurations.last().expect("slot 0 has a configuration");
                if latest.voters != voters || latest.first == Slot(0) {
                    let (first, quorum) = (self.horizon, voters.len() / 2 + 1);
                    self.configurations.push(Configuration {
                        first,
                        voters: voters.into(),
                        quorum,
                    });
                }
                self.horizon += 1;
            }
            let latest = &self.configurations.last().expect("slot 0 has a configuration").voters;
            for (_, holder) in self.agreed.seats().filter(|seat| self.agreed.is_observer(seat.0)) {
                require!(
                    holder.is_none_or(|holder| !latest.contains(&holder)),
                    "an observer has no vote",
                    "one is among the voters after slot {slot}"
                );
            }
        }
        Ok(())
    }
}

fn governing(configurations: &[Configuration], slot: Slot) -> &Configuration {
    let begun = |configuration: &&Configuration| configuration.first <= slot;
    configurations.iter().rfind(begun).expect("slot 0 has a configuration")
}
