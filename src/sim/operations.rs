//! What an operator asks of a running node, and the checks on what the node then allows.

use super::check::{Call, Checked, require};
use super::coverage::Path;
use super::network::Hosts;
use super::subject::Plain;
use super::world::{Removal, Topic, World};
use crate::paxos::{Change, NodeId, Operation, Ruling};

impl<M: Plain> World<M> {
    pub fn operate(&mut self, host: usize, operation: Operation) {
        let name = self.hosts[host].name;
        self.note(Topic::Detail, format_args!("{name} is asked for {operation:?}"));
        if let Operation::Change(Change::Remove(name)) = &operation {
            self.leaving = self.host_of(NodeId::of(name));
            self.dismissed = self.leaving.into_iter().fold(self.dismissed, Hosts::with);
        }
        let process = self.running(host);
        match process.driver.replica.operate(operation.clone()) {
            Ok(()) => process.session.operations.push_back(operation),
            Err(refusal) => drop(self.refused(host, refusal)),
        }
        self.wake(host, self.now);
    }

    pub fn note_ruling(&mut self, host: usize, ruling: Ruling) {
        let session = &mut self.running(host).session;
        let operation = session.operations.pop_front().expect("a ruling was asked for");
        match ruling {
            Ruling::Proposed(id) => {
                session.waiting.push_back(Call { id, serial: None, clashes: false });
                let keeps_seat = matches!(operation, Operation::Change(Change::Demote(_)));
                if let Operation::Change(Change::Remove(name) | Change::Demote(name)) = operation {
                    let at = (host, self.hosts[host].boots);
                    let target = self.host_of(NodeId::of(&name));
                    self.removals.extend(target.map(|target| Removal { target, keeps_seat, at }));
                }
            }
            Ruling::Reset => self.coverage.hit(Path::ResetAllowed),
            Ruling::Refused(refusal) => {
                self.coverage.hit(Path::RollCallFailed);
                self.refused(host, refusal);
            }
        }
    }

    /// Resets a host whose node has agreed to it.
    pub fn reset_on_request(&mut self, host: usize) -> Checked {
        // The stated limits: a node that restarts forgets to announce the removal that it proposed,
        // and a founder that has heard nothing of its cluster cannot know that it is one.
        let is_forgotten = |removal: &Removal| {
            let (at, boot) = removal.at;
            let is_same = self.hosts[at].process.is_some() && self.hosts[at].boots == boot;
            self.is_pending(removal) && !is_same
        };
        let founded_unawares = !self.hosts[host].knows_cluster && self.seated().has(host);
        if self.removals.iter().any(is_forgotten) || founded_unawares {
            self.crash(host, false);
            return Ok(());
        }
        let could_go_on = self.has_majorities();
        self.reset(host, false)?;
        require!(
            self.has_majorities() || !could_go_on,
            "a reset leaves a majority",
            "it was reset, and too few voters are left to admit it again"
        );
        self.agreement.check_survival(|member| self.intact(member).is_some())
    }

    /// Checks that a healed cluster has seated the observers that it was founded with, and counts
    /// what has become of the roles.
    pub fn check_observers(&mut self) -> Checked {
        let first: Hosts = (self.plan.nodes..self.plan.seats()).collect();
        let unseated = first.without(self.seated()).without(self.dismissed);
        require!(
            unseated.count() == 0,
            "first observers are seated",
            "{} is not",
            unseated.names()
        );
        let founders: Hosts = (0..self.plan.nodes).collect();
        self.coverage.add(Path::Observer, self.observers().count() as u64);
        self.coverage.add(Path::Promoted, first.among(self.voter_seats()).count() as u64);
        self.coverage.add(Path::Demoted, founders.among(self.observers()).count() as u64);
        Ok(())
    }

    /// Whether every configuration that is still needed has a majority of intact directories.
    fn has_majorities(&self) -> bool {
        let mut needed = self.agreement.needed().iter();
        needed.all(|voters| voters.majority(|member| self.intact(member).is_some()))
    }
}
