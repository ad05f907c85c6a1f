//! Clusters whose nodes run different versions, and an operator who installs them in any order.
//!
//! Version 1 is played by today's code under that number: it sends no trailer, reads no datagram
//! of a later version, and opens no marked directory. `tests/program` runs the real one.

use super::check::{Checked, require};
use super::coverage::Path;
use super::network::Hosts;
use super::random::RngExt;
use super::subject::Plain;
use super::world::World;
use crate::paxos::Version;

/// Each covers those before it.
pub const RELEASES: [Version; 3] =
    [Version::FIRST, Version::CURRENT, Version { application: 2, ..Version::CURRENT }];

impl<M: Plain> World<M> {
    /// Stops the host, and gives it another program.
    pub fn install(&mut self, host: usize, version: Version) {
        if self.hosts[host].version != version {
            self.crash(host, false);
            self.hosts[host].version = version;
            self.report(host, format_args!("gets version {version}"));
        }
    }

    /// Takes every host one release up, or one host up or down.
    pub fn change_release(&mut self, host: usize) {
        let place = RELEASES.iter().position(|&it| it == self.hosts[host].version).unwrap_or(0);
        let newer = RELEASES[(place + 1).min(RELEASES.len() - 1)];
        let older = RELEASES[place.saturating_sub(1)];
        let member = self.hosts[host].member;
        // A founder or a newcomer says which version it has before it marks its directory.
        let is_marked =
            member.is_some_and(|id| self.agreement.mark(id).covers(self.agreement.version()));
        if self.random.chance(0.3) {
            if is_marked && member.is_some_and(|member| self.agreement.votes(member)) {
                self.coverage.hit(Path::Downgrade);
                self.install(host, older);
            }
        } else if self.random.chance(0.5) {
            self.install(host, newer);
        } else {
            self.upgrade(Hosts::ALL, newer);
        }
    }

    /// Gives `hosts` at least `version`.
    pub fn upgrade(&mut self, hosts: Hosts, version: Version) {
        hosts.iter().for_each(|host| self.install(host, self.hosts[host].version.joined(version)));
    }

    pub fn check_versions(&self) -> Checked {
        let agreed = self.agreement.version();
        let holders = self.agreement.seats().filter_map(|(_, holder)| holder);
        for host in holders.filter(|&it| self.agreement.votes(it)).filter_map(|it| self.intact(it))
        {
            let host = &self.hosts[host];
            require!(
                host.process.is_none() || host.version.covers(agreed),
                "no older voter",
                "{} votes at version {}, in a cluster at {agreed}",
                host.name,
                host.version
            );
        }
        Ok(())
    }
}
