//! A second process on a copy of a node's directory, and a node that is carried to a new address.
//!
//! The two look alike to a peer, which hears one name from two addresses. It must report the first
//! and never the second. The copy runs on a machine of its own, [`TWIN`].

use super::check::{Checked, require};
use super::coverage::Path;
use super::host::Host;
use super::network::Hosts;
use super::subject::Plain;
use super::world::World;
use super::{HOSTS, TWIN};
use crate::paxos::{Member, Message, NodeId, Standing};

impl<M: Plain> World<M> {
    /// Puts a copy of the host's directory on the twin's machine, and does not start it.
    pub fn clone_host(&mut self, host: usize) {
        self.stop(TWIN);
        self.coverage.hit(Path::Cloned);
        self.report(host, "is copied to another machine");
        self.hosts[host].disk.flush();
        self.hosts[host].cloned = true;
        let Host { name, node, hosts_file, listed_observers, version, .. } = self.hosts[host];
        let (image, twin) = (self.hosts[host].disk.image(), &mut self.hosts[TWIN]);
        twin.disk.restore(&image);
        twin.own = Member { name: name.into(), host: HOSTS[TWIN].into(), ..twin.own.clone() };
        (twin.name, twin.node, twin.hosts_file, twin.version) = (name, node, hosts_file, version);
        (twin.member, twin.amnesic, twin.listed_observers) = (None, None, listed_observers);
    }

    /// Runs a copy of a running host, which no hosts file names. One that is a majority by itself
    /// needs no witness, and is left out.
    pub fn run_twin(&mut self, host: usize) -> Checked {
        if self.those(|host| host.harmed || host.rotten).count() > 0
            || !self.hosts[host].knows_cluster
        {
            return Ok(());
        }
        self.clone_host(host);
        self.start(TWIN)?;
        let now = self.hosts[TWIN].clock.read(self.now);
        let status = self.running(TWIN).driver.replica.status(now);
        let voters = status.members.iter().filter(|member| member.voter).count();
        if status.standing != Standing::Voter || voters < 2 {
            self.stop(TWIN);
        }
        Ok(())
    }

    /// The stated limit: once its member has no seat, and so no address in the log, peers may take a
    /// copy for the original. It is then cut off.
    pub fn is_twin_unchecked(&self) -> bool {
        self.agreement.seats().all(|(node, _)| node != self.hosts[TWIN].node)
    }

    /// Kills the host's process. The next one gives another address as its own.
    pub fn carry(&mut self, host: usize) {
        self.crash(host, false);
        self.coverage.hit(Path::Carried);
        self.report(host, "is carried to another address");
        self.hosts[host].own.host = format!("{}.{}", HOSTS[host], self.hosts[host].boots);
    }

    /// The machine that `address` leads to. Each answers to every host name that begins with its own.
    pub fn machine_at(&self, address: &Member) -> Option<usize> {
        let answers = |to: &usize| {
            self.hosts[*to].name == address.name && address.host.starts_with(HOSTS[*to])
        };
        Hosts::ALL.iter().find(answers)
    }

    /// The machine that the running host `from` sends to when it means `node`.
    pub fn route(&self, from: usize, node: NodeId) -> Option<usize> {
        let addresses = self.hosts[from].process.as_ref()?.addresses;
        addresses.iter().find(|&to| self.hosts[to].node == node)
    }

    /// Checks a warning: no node may report two copies of a member that was never copied.
    pub fn check_warning(&mut self, text: &str) -> Checked {
        let Some(rest) = text.strip_prefix("two copies of ") else { return Ok(()) };
        self.coverage.hit(Path::TwoCopies);
        let is_meant = |host: &Host<M>| rest.split(' ').next() == Some(host.name);
        let was_copied = self.hosts.iter().any(|host| host.cloned && is_meant(host));
        require!(was_copied, "no imagined copy", "it warns: {text}");
        Ok(())
    }
}

/// Checks a message of the twin's. Its ballots, votes and commands would pass for the original's.
pub fn check_silent(message: &Message) -> Checked {
    use Message::{Accept, Accepted, Forward, Prepare, Promise};
    let takes_part =
        matches!(message, Prepare { .. } | Promise(_) | Accept(_) | Accepted { .. } | Forward(_));
    require!(!takes_part, "a copy takes no part", "it sent {message}");
    Ok(())
}
