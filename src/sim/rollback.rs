//! Directories that are put back to an older copy.
//!
//! A rolled-back node gets no help: it hears whatever the network brings, in any order. Only the
//! stated limit is left out. If everybody in its hosts file has answered it, or its wait is over,
//! and none of them has seen it further on, no protocol could notice. It is then reset instead.

use std::time::Duration;

use super::check::Checked;
use super::coverage::Path;
use super::host::{Backup, Host};
use super::network::Hosts;
use super::subject::Plain;
use super::world::World;
use crate::paxos::{Heartbeat, Time};

/// How long the manual says that a starting node waits for its peers.
const WAIT: Duration = Duration::from_millis(750);

impl<M: Plain> World<M> {
    pub fn copy_directory(&mut self, host: usize) {
        let Host { disk, member, backup, .. } = &mut self.hosts[host];
        let writes = |member| self.agreement.writes(member);
        *backup =
            member.map(|member| Backup { image: disk.image(), member, writes: writes(member) });
    }

    /// Puts the copy back, provided that it lacks a promise or a vote.
    pub fn roll_back(&mut self, host: usize) -> bool {
        let Host { member, backup, .. } = &mut self.hosts[host];
        let is_older = |backup: &mut Backup| {
            Some(backup.member) == *member && self.agreement.writes(backup.member) > backup.writes
        };
        let Some(Backup { image, member, writes }) = backup.take_if(is_older) else {
            return false;
        };
        self.harm(host, Path::Rollback, "is rolled back to an older copy of its directory");
        self.excuse(host);
        self.hosts[host].disk.restore(&image);
        self.hosts[host].amnesic = None;
        self.update_hosts_file(host);
        self.agreement.rolled_back(member, writes);
        true
    }

    /// Notes what a heartbeat of `from` tells `host`, if that was rolled back.
    pub fn note_witness(&mut self, from: usize, host: usize, said: &Heartbeat) {
        let process = self.hosts[host].process.as_mut().expect("the host is running");
        let kept = self.agreement.writes(process.member);
        let tells = |(member, writes)| member == process.member && writes > kept;
        process.untold.take_if(|_| said.writes.seen.is_some_and(tells));
        let answers = said.timing.echo.is_some_and(|echo| echo.boot == process.session.origin);
        if let Some(untold) = process.untold.as_mut().filter(|_| answers) {
            untold.unanswered = untold.unanswered.without(Hosts::one(from));
        }
    }

    /// Resets a rolled-back host whose rollback is beyond noticing. Returns whether it did.
    pub fn reset_if_unnoticeable(&mut self, host: usize, reading: Time) -> Checked<bool> {
        let is_beyond = self.running(host).untold.as_ref().is_some_and(|untold| {
            untold.unanswered.count() == 0
                || untold.asking_since.is_some_and(|since| reading >= since + WAIT)
        });
        if is_beyond {
            self.coverage.hit(Path::Unnoticeable);
            self.reset(host, false)?;
        }
        Ok(is_beyond)
    }
}
