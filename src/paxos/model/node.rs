//! One node: the real roles, driven as `replica` drives them but with no timers.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::network::Network;
use super::{Bounds, Bug, value_of};
use crate::paxos::acceptor::Acceptor;
use crate::paxos::electorate::Electorate;
use crate::paxos::journal::Journal;
use crate::paxos::learner::Learner;
use crate::paxos::message::{Accept, Message, Probe, Promise};
use crate::paxos::proposer::{Proposer, Vacancy};
use crate::paxos::record::Record;
use crate::paxos::recovery::Replay;
use crate::paxos::types::{Ballot, MemberId, NodeId, Slot, Value, Vote};

/// Replies go to everybody, so the seat that they are addressed to does not matter.
const ANYBODY: NodeId = NodeId(0);

/// Leaves room for one vote in a page, so that promises come in several.
const PAGE_BYTES: usize = 0;

/// With this many replies waiting for a slow disk, further questions count as lost.
const HELD_REPLIES: usize = 2;

/// Something that a node does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// Gives up its ballot, if it has one, and starts one above this.
    Start(Ballot),
    Promise(Ballot, Slot),
    Propose(Value),
    Vote(Vote),
    Learn(Value),
    BeginWrite,
    EndWrite,
    /// Crashes, with or without the write that was in flight or waiting, and recovers.
    Restart {
        keeps_write: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub member: MemberId,
    /// How many ballots it has started.
    started: u8,
    pub acceptor: Acceptor,
    pub learner: Learner,
    /// It is never shown a promise or an Accepted. Copies of it are.
    pub proposer: Option<Proposer>,
    pub electorate: Electorate,
    journal: Journal,
    flight: Option<Vec<Record>>,
    disk: Vec<Record>,
}

impl Node {
    pub fn new(member: MemberId, bounds: &Bounds) -> Node {
        Node {
            member,
            started: 0,
            acceptor: Acceptor::default(),
            learner: Learner::default(),
            proposer: None,
            electorate: Electorate::new(bounds.first_voters(), Slot(0), Slot(bounds.window)),
            journal: Journal::default(),
            flight: None,
            disk: Vec::new(),
        }
    }

    fn is_among(&self, members: &[u64]) -> bool {
        members.contains(&self.member.0)
    }

    /// What it can do by itself, or on hearing a message.
    pub fn steps(&self, network: &Network, bounds: &Bounds) -> Vec<Step> {
        let mut steps: Vec<_> =
            self.proposals(network, bounds).into_iter().map(Step::Propose).collect();
        steps.extend(self.starts(network, bounds).into_iter().map(Step::Start));
        if self.journal.held_replies() < HELD_REPLIES {
            steps.extend(
                network.prepares.iter().map(|&(ballot, first)| Step::Promise(ballot, first)),
            );
            steps.extend(network.accepts.iter().cloned().map(Step::Vote));
        }
        if self.flight.is_some() {
            steps.push(Step::EndWrite);
        } else if self.is_among(bounds.slow_disks) && !self.journal.is_empty() {
            steps.push(Step::BeginWrite);
        }
        if self.is_among(bounds.restarts) {
            steps.push(Step::Restart { keeps_write: false });
            if self.flight.is_some() || !self.journal.is_empty() {
                steps.push(Step::Restart { keeps_write: true });
            }
        }
        steps
    }

    /// The ballots that it may start one above.
    fn starts(&self, network: &Network, bounds: &Bounds) -> Vec<Ballot> {
        let allowed = bounds.ballots[self.member.0 as usize - 1];
        // Only the order of ballots matters, so the first ones are in the order of the members.
        let below_first = Ballot { round: self.member.0 - 1, member: MemberId(u64::MAX) };
        match self.started {
            _ if self.started == allowed || self.learner.chosen().0 == bounds.slots => Vec::new(),
            0 => Vec::from_iter((self.acceptor.promised() <= below_first).then_some(below_first)),
            _ => network.prepares.iter().map(|&(heard, _)| heard).chain([Ballot::ZERO]).collect(),
        }
    }

    /// Every value that some combination of the pages in the network allows in the next slot.
    fn proposals(&self, network: &Network, bounds: &Bounds) -> BTreeSet<Value> {
        let proposer = self.proposer.as_ref().filter(|proposer| proposer.next().0 < bounds.slots);
        let Some(proposer) = proposer else { return BTreeSet::new() };
        let mut copies = vec![proposer.clone()];
        for (from, page) in
            network.promises.iter().filter(|(_, page)| page.ballot == proposer.ballot())
        {
            let first = if bounds.has(Bug::SkipPage) { Slot(0) } else { page.first };
            for place in 0..copies.len() {
                let mut copy = copies[place].clone();
                copy.promised(*from, Promise { first, ..page.clone() });
                if !copies.contains(&copy) {
                    copies.push(copy);
                }
            }
        }
        let own = value_of(self.member, self.started);
        let allowed = |copy: &Proposer| match copy.vacancy(&self.electorate) {
            Vacancy::Closed => None,
            Vacancy::Reported(value) if !bounds.has(Bug::IgnoreReported) => Some(value),
            Vacancy::Gap => Some(Value::default()),
            Vacancy::Reported(_) | Vacancy::Free => Some(own.clone()),
        };
        copies.iter().filter_map(allowed).collect()
    }

    pub fn take(&mut self, step: Step, network: &mut Arc<Network>, bounds: &Bounds) {
        match step {
            Step::Start(heard) => self.start(heard, network),
            Step::Promise(ballot, first) => self.promise(ballot, first),
            Step::Propose(value) => self.propose(value, network),
            Step::Vote(Vote { slot: first, ballot, value }) => {
                let accept = Accept { ballot, first, values: vec![value], chosen: Slot(0) };
                self.acceptor.accept(ANYBODY, accept, &mut self.journal);
            }
            Step::Learn(value) => self.learn(value, network, bounds),
            Step::BeginWrite => self.begin_write(bounds),
            Step::EndWrite => self.end_write(network, bounds),
            Step::Restart { keeps_write } => self.restart(keeps_write, network, bounds),
        }
        // What binds nobody waits for a write to ride on, and a restart may lose it.
        let is_due =
            self.journal.is_bound() || !(self.journal.is_empty() || self.is_among(bounds.restarts));
        if is_due && !self.is_among(bounds.slow_disks) {
            self.begin_write(bounds);
            self.end_write(network, bounds);
        }
        self.release(network);
    }

    /// Says all that it can say without changing.
    pub fn volunteer(&self, network: &mut Arc<Network>, bounds: &Bounds) {
        let mut copy = self.clone();
        let probe =
            Probe { nonce: 1, ranges: vec![(Slot(0), bounds.slots as u32)], pages: u32::MAX };
        copy.acceptor.probe(ANYBODY, &probe, &self.learner, PAGE_BYTES, &mut copy.journal);
        for &(ballot, first) in &network.prepares {
            if ballot == self.acceptor.promised() {
                copy.promise(ballot, first);
            }
        }
        copy.release(network);
        if let Some(proposer) = &self.proposer {
            self.commit(proposer.ballot(), proposer.chosen(), network);
        }
    }

    /// Whether it will never again propose under `ballot`, which is its own.
    pub fn is_done_with(&self, ballot: Ballot, bounds: &Bounds) -> bool {
        let running = self.proposer.as_ref().filter(|proposer| proposer.ballot() == ballot);
        // A ballot whose promise a restart loses may be started a second time.
        let is_durable = |record: &Record| matches!(record, Record::Promised { ballot: promised, .. } if *promised >= ballot);
        running.is_none_or(|proposer| proposer.next().0 >= bounds.slots)
            && self.disk.iter().any(is_durable)
            && !bounds.has(Bug::ForgetPromise)
    }

    fn start(&mut self, heard: Ballot, network: &mut Arc<Network>) {
        let first = self.learner.chosen();
        let proposer = Proposer::new(self.member, heard.max(self.acceptor.promised()), first);
        let ballot = proposer.ballot();
        (self.proposer, self.started) = (Some(proposer), self.started + 1);
        network.send(self.member, Message::Prepare { ballot, first });
        self.promise(ballot, first);
    }

    fn promise(&mut self, ballot: Ballot, first: Slot) {
        self.acceptor.prepare(ANYBODY, ballot, first, u32::MAX, PAGE_BYTES, &mut self.journal);
    }

    fn propose(&mut self, value: Value, network: &mut Arc<Network>) {
        let proposer = self.proposer.as_mut().expect("only a proposer has this step");
        let (ballot, first, chosen) = (proposer.ballot(), proposer.next(), proposer.chosen());
        proposer.propose(value.clone());
        let accept = Accept { ballot, first, values: vec![value], chosen };
        network.send(self.member, Message::Accept(accept));
    }

    /// A ballot announces nothing until it has proposed.
    fn commit(&self, ballot: Ballot, chosen: Slot, network: &mut Arc<Network>) {
        if network.accepts.iter().any(|proposal| proposal.ballot == ballot) {
            network.send(self.member, Message::Commit { ballot, chosen });
        }
    }

    fn learn(&mut self, value: Value, network: &mut Arc<Network>, bounds: &Bounds) {
        self.learner.learn(self.learner.chosen(), value);
        let advanced = self.learner.advance(&mut self.acceptor, &mut self.journal);
        let (slot, value) = advanced.expect("the slot has just been learned");
        self.follow(slot, &value, bounds);
        let lost = self.proposer.take_if(|proposer| !proposer.learned(slot, &value));
        if let Some(lost) = lost {
            let chosen = if bounds.has(Bug::CommitLostSlot) { slot + 1 } else { lost.chosen() };
            self.commit(lost.ballot(), chosen, network);
        }
    }

    /// Does to the electorate what applying a slot does.
    fn follow(&mut self, slot: Slot, value: &Value, bounds: &Bounds) {
        if let Some(voters) =
            bounds.handover(slot, value).filter(|_| !bounds.has(Bug::KeepOldVoters))
        {
            self.electorate.schedule(voters);
        }
        self.electorate.advance(slot + 1, bounds.window);
    }

    fn begin_write(&mut self, bounds: &Bounds) {
        self.flight = Some(self.journal.start_write(self.acceptor.promised()));
        if bounds.has(Bug::ReplyBeforeSync) {
            self.journal.synced();
        }
    }

    fn end_write(&mut self, network: &mut Arc<Network>, bounds: &Bounds) {
        for record in self.flight.take().expect("a write is in flight") {
            if let Record::Voted(vote) = &record {
                network.note_cast(self.member, vote);
            }
            self.disk.push(record);
        }
        if !bounds.has(Bug::ReplyBeforeSync) {
            self.journal.synced();
        }
        // Logs that replay alike are made equal, whatever order they were written in.
        let Replay { promised, mut votes, log, .. } = self.replay();
        let open = votes.split_off(&Slot(log.len() as u64)).into_values().map(Record::Voted);
        let learned =
            (0..).zip(log).map(|(slot, value)| Record::Learned { slot: Slot(slot), value });
        self.disk = learned.chain(open).collect();
        self.disk.push(Record::Promised { ballot: promised, writes: 0 });
    }

    fn replay(&self) -> Replay {
        Replay::of(self.disk.clone(), Slot(0)).expect("nothing damages the log")
    }

    fn release(&mut self, network: &mut Arc<Network>) {
        for (_, reply) in self.journal.released() {
            network.send(self.member, reply);
        }
        // The count of writes shows up rolled-back disks, of which there are none here.
        if self.journal == Journal::new(self.journal.writes()) {
            self.journal = Journal::default();
        }
    }

    fn restart(&mut self, keeps_write: bool, network: &mut Arc<Network>, bounds: &Bounds) {
        if keeps_write {
            if self.flight.is_none() {
                self.begin_write(bounds);
            }
            self.end_write(network, bounds);
        }
        let Replay { promised, votes, first, log, .. } = self.replay();
        let promised = if bounds.has(Bug::ForgetPromise) { Ballot::ZERO } else { promised };
        let disk = std::mem::take(&mut self.disk);
        *self = Node { started: self.started, disk, ..Node::new(self.member, bounds) };
        (0..).zip(&log).for_each(|(slot, value)| self.follow(Slot(slot), value, bounds));
        self.learner = Learner::recovered(first, log);
        self.acceptor = Acceptor::recovered(promised, self.learner.chosen(), votes);
    }
}
