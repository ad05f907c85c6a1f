//! Holds what each node writes, says and learns against the votes that are really on disk.

use std::collections::BTreeMap;

use super::votes::{Configuration, Votes};
use super::{Checked, require};
use crate::paxos::{
    Accept, Ballot, Heartbeat, MemberId, Message, NodeId, Promise, Record, Report, Slot, Stamp,
    Value, Version, Vote,
};

const NO_LIMIT: Ballot = Ballot { round: u64::MAX, member: MemberId(u64::MAX) };

/// What is known of one data directory, beyond its promises and votes.
#[derive(Clone, Copy, Default)]
struct DataDir {
    /// How many writes of promises and votes it has synced.
    writes: u64,
    /// How far it has said that it would know the log after a crash.
    durable: Slot,
    /// It was rolled back, and so must never vote again.
    forgetful: bool,
}

pub struct Agreement {
    votes: Votes,
    directories: BTreeMap<MemberId, DataDir>,
    /// How far each ballot's Commits have been checked.
    committed: BTreeMap<Ballot, Slot>,
}

impl Agreement {
    pub fn new(seats: usize) -> Agreement {
        let (directories, committed) = Default::default();
        Agreement { votes: Votes::new(seats), directories, committed }
    }

    /// The first slot that is not chosen.
    pub fn chosen(&self) -> Slot {
        self.votes.agreed.end()
    }

    /// How many entries of the latest boot of `member` are chosen, leaving repeats out.
    pub fn entries(&self, member: MemberId) -> u64 {
        self.votes.agreed.boot(member).map_or(0, |boot| boot.sequence)
    }

    /// Each seat and its holder, as of [`Agreement::chosen`].
    pub fn seats(&self) -> impl Iterator<Item = (NodeId, Option<MemberId>)> {
        self.votes.agreed.seats()
    }

    pub fn is_observer(&self, node: NodeId) -> bool {
        self.votes.agreed.is_observer(node)
    }

    /// Whether `member` is among the latest voters.
    pub fn votes(&self, member: MemberId) -> bool {
        self.configurations().last().is_some_and(|latest| latest.voters.contains(&member))
    }

    /// The configurations that progress may still depend on. One is needed until a majority of a
    /// later one has durably learned all its slots.
    pub fn needed(&self) -> &[Configuration] {
        let relieved = |next: &Configuration| {
            next.majority(|member| self.data_dir(member).durable >= next.first)
        };
        let all = &self.votes.configurations;
        &all[all.iter().rposition(relieved).unwrap_or(0)..]
    }

    pub fn writes(&self, member: MemberId) -> u64 {
        self.data_dir(member).writes
    }

    pub fn durable(&self, member: MemberId) -> Slot {
        self.data_dir(member).durable
    }

    pub fn version(&self) -> Version {
        self.votes.agreed.version()
    }

    pub fn time(&self) -> Stamp {
        self.votes.agreed.time()
    }

    pub fn ticks(&self) -> u64 {
        self.votes.ticks
    }

    /// Every configuration after that of slot 0.
    pub fn configurations(&self) -> &[Configuration] {
        &self.votes.configurations[1..]
    }

    /// The highest mark that `member` has put on disk.
    pub fn mark(&self, member: MemberId) -> Version {
        self.votes.marks.get(&member).copied().unwrap_or_default()
    }

    /// The lowest version that covers the agreed one and every mark.
    pub fn highest_mark(&self) -> Version {
        self.votes.marks.values().copied().fold(self.version(), Version::joined)
    }

    pub fn marked(&mut self, member: MemberId, version: Version) {
        self.votes.marks.insert(member, self.mark(member).joined(version));
    }

    /// Checks that every chosen value is on a disk that is `intact`, as a vote or as learned.
    pub fn check_survival(&self, intact: impl Fn(MemberId) -> bool) -> Checked {
        let kept = self.directories.iter().filter(|(member, _)| intact(**member));
        let learned = kept.map(|(_, data_dir)| data_dir.durable).max().unwrap_or_default();
        for slot in learned.max(Slot(1)).until(self.chosen()) {
            require!(
                self.votes.holders(slot).any(&intact),
                "an acknowledged write survives",
                "no disk holds slot {slot} any more, where {}",
                self.votes.describe(slot)
            );
        }
        Ok(())
    }

    pub fn is_forgetful(&self, member: MemberId) -> bool {
        self.data_dir(member).forgetful
    }

    /// Notes that the directory of `member` is back to where it had synced `writes` writes.
    pub fn rolled_back(&mut self, member: MemberId, writes: u64) {
        let data_dir = self.directories.entry(member).or_default();
        (data_dir.writes, data_dir.forgetful) = (writes, true);
    }

    /// Notes that `member` has started as no observer.
    pub fn may_found(&mut self, member: MemberId) {
        self.votes.introduce(member);
    }

    /// Checks the log that `member` starts from. It may hold a write that was never reported.
    pub fn recovered(&mut self, member: MemberId, records: &[Record]) -> Checked {
        if self.is_forgetful(member) {
            return Ok(());
        }
        self.synced(member, records)?;
        let promises = records.iter().filter_map(|record| match record {
            Record::Promised { ballot, .. } | Record::Voted(Vote { ballot, .. }) => Some(*ballot),
            _ => None,
        });
        let (kept, promised) = (promises.max().unwrap_or_default(), self.votes.promised(member));
        require!(kept == promised, "promises last", "it promised {promised}, and recovered {kept}");
        for slot in self.chosen().until(self.votes.end()) {
            let Some(vote) = self.votes.latest_vote(member, slot, NO_LIMIT) else { continue };
            let vote = Record::Voted(Vote { slot, ballot: vote.ballot, value: vote.value.clone() });
            require!(records.contains(&vote), "votes last", "its log has lost {vote:?}");
        }
        Ok(())
    }

    /// Checks records as `member` hands them to its disk.
    pub fn writing(&mut self, member: MemberId, records: &[Record]) -> Checked {
        for record in records {
            match record {
                // A log that is rewritten repeats its votes, which may be below its promise by now.
                &Record::Voted(Vote { slot, ballot, ref value })
                    if self.is_synced(member, slot, ballot).is_ok() =>
                {
                    self.votes.propose(slot, ballot, value)?;
                }
                &Record::Voted(Vote { slot, ballot, ref value }) => {
                    self.may_vote(member)?;
                    let promised = self.votes.promised(member);
                    require!(
                        ballot >= promised,
                        "promises last",
                        "it promised {promised}, and voted for {ballot} in slot {slot}"
                    );
                    self.votes.propose(slot, ballot, value)?;
                }
                Record::Learned { slot, value } => self.learned(*slot, value)?,
                _ => {}
            }
        }
        Ok(())
    }

    pub fn synced(&mut self, member: MemberId, records: &[Record]) -> Checked {
        for record in records {
            match record {
                Record::Voted(vote) => self.votes.count(member, vote)?,
                &Record::Promised { ballot, writes } => {
                    self.votes.promise(member, ballot);
                    self.directories.entry(member).or_default().writes = writes;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Checks a value that a node takes to be chosen.
    pub fn learned(&self, slot: Slot, value: &Value) -> Checked {
        require!(
            self.votes.chosen(slot) == Some(value),
            "learned is chosen",
            "it learned {value:?} in slot {slot}, where {}",
            self.votes.describe(slot)
        );
        Ok(())
    }

    pub fn sent(&mut self, member: MemberId, message: &Message) -> Checked {
        match *message {
            Message::Prepare { ballot, .. } => {
                let mut all = self.votes.configurations.iter();
                let has_voted = all.any(|configuration| configuration.voters.contains(&member));
                require!(has_voted, "only voters lead", "it began {ballot}, and never had a vote");
                Ok(())
            }
            Message::Promise(ref promise) => self.promise(member, promise),
            Message::Accept(Accept { ballot, first, ref values, chosen }) => {
                let promised = self.votes.promised(member);
                require!(
                    ballot <= promised,
                    "own promise first",
                    "it proposed under {ballot} with only {promised} on disk, so a restart may \
                     use that ballot again"
                );
                for (offset, value) in (0..).zip(values) {
                    self.votes.propose(first + offset, ballot, value)?;
                }
                self.commit(ballot, chosen)
            }
            Message::Accepted { ballot, first, end, .. }
            | Message::Voted { ballot, first, end, .. } => {
                self.may_vote(member)?;
                first.until(end).try_for_each(|slot| self.is_synced(member, slot, ballot))
            }
            Message::Commit { ballot, chosen } => self.commit(ballot, chosen),
            Message::Report(Report { first, ref values, ref votes, .. }) => {
                (0..)
                    .zip(values)
                    .try_for_each(|(offset, value)| self.learned(first + offset, value))?;
                votes.iter().try_for_each(|vote| self.is_synced(member, vote.slot, vote.ballot))
            }
            Message::Heartbeat(ref heartbeat) => {
                self.heartbeat(member, heartbeat);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn promise(&self, member: MemberId, promise: &Promise) -> Checked {
        let &Promise { ballot, chosen, first, next, ref votes, .. } = promise;
        self.may_vote(member)?;
        let promised = self.votes.promised(member);
        require!(
            ballot <= promised,
            "synced before reported",
            "it reported a promise of {ballot} with only {promised} on disk"
        );
        votes.iter().try_for_each(|vote| self.is_synced(member, vote.slot, vote.ballot))?;
        for slot in first.max(chosen).until(next.unwrap_or(self.votes.end())) {
            let cast = self.votes.latest_vote(member, slot, ballot).map(|vote| vote.ballot);
            require!(
                cast <= votes.iter().find(|vote| vote.slot == slot).map(|vote| vote.ballot),
                "votes last",
                "its promise of {ballot} leaves out its vote in slot {slot}"
            );
        }
        Ok(())
    }

    fn commit(&mut self, ballot: Ballot, chosen: Slot) -> Checked {
        let checked = self.committed.entry(ballot).or_default();
        for slot in std::mem::replace(checked, chosen.max(*checked)).until(chosen) {
            let Some(proposal) = self.votes.proposal(slot, ballot) else { continue };
            require!(
                self.votes.chosen(slot) == Some(&proposal.value),
                "committed is chosen",
                "it announced slot {slot} under {ballot}, where {}",
                self.votes.describe(slot)
            );
        }
        Ok(())
    }

    fn heartbeat(&mut self, member: MemberId, heartbeat: &Heartbeat) {
        let own = self.directories.entry(member).or_default();
        own.durable = heartbeat.position.durable.max(own.durable);
    }

    fn is_synced(&self, member: MemberId, slot: Slot, ballot: Ballot) -> Checked {
        require!(
            self.votes.proposal(slot, ballot).is_some_and(|vote| vote.voters.contains(&member)),
            "synced before reported",
            "it reported a vote for {ballot} in slot {slot} that is not on disk"
        );
        Ok(())
    }

    fn may_vote(&self, member: MemberId) -> Checked {
        require!(
            !self.is_forgetful(member),
            "no vote after amnesia",
            "it acts as an acceptor though it has lost writes"
        );
        Ok(())
    }

    fn data_dir(&self, member: MemberId) -> DataDir {
        self.directories.get(&member).copied().unwrap_or_default()
    }
}
