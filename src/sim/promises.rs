//! Follows queued commands until each is applied, or is listed by the node that gave it up.

use super::callers::CLASH;
use super::check::{Checked, Violation};
use super::coverage::Path;
use super::host::Host;
use super::network::Hosts;
use super::subject::{Numbered, Plain};
use super::world::World;
use crate::machine::{self, unapplied};
use crate::storage::StorageError;

impl<M: Plain> World<M> {
    /// Has a halted node list what it gives up, as a real one does.
    pub fn list_unapplied(&mut self, host: usize) -> Result<(), StorageError> {
        let Host { process, loader, .. } = &self.hosts[host];
        let process = process.as_ref().expect("the host is running");
        let (dir, commands) = (process.data_dir.root(), process.driver.replica.unapplied());
        unapplied::list(dir, loader, &commands)?;
        if let Some(reminder) = unapplied::reminder(dir) {
            self.report(host, format_args!("warns: {reminder}"));
        }
        Ok(())
    }

    /// Reads a host's list as its operator would. Returns the serial numbers in it, each with
    /// whether the command is in doubt.
    pub fn read_unapplied(&mut self, host: usize) -> Result<Vec<(usize, bool)>, StorageError> {
        let mut found = Vec::new();
        for listed in unapplied::read(&self.dir(host))? {
            let Numbered::<M::Command> { serial, .. } =
                machine::decode(&listed.command).expect("it was encoded here");
            if serial != CLASH {
                self.history.listed(serial, !listed.in_doubt && listed.key.is_none());
                self.coverage.hit(if listed.in_doubt { Path::InDoubt } else { Path::NotApplied });
                found.push((serial, listed.in_doubt));
            }
        }
        Ok(found)
    }

    /// Notes that the host's log is about to be destroyed, in part or with all its files. What it
    /// has queued so far is then beyond any promise.
    pub fn excuse(&mut self, host: usize) {
        // If the list cannot be read, its commands count as lost in the end.
        let _ = self.read_unapplied(host);
        let Host { member, process, .. } = &self.hosts[host];
        let session = process.as_ref().map(|process| &process.session);
        member.iter().for_each(|&member| self.history.excuse(member, session));
    }

    /// Checks a cluster whose seats have all just committed a command. Only a node that has yet
    /// to hear of its removal may still be holding what it queued.
    pub fn check_promises(&mut self) -> Checked {
        for host in Hosts::ALL.iter() {
            let unreadable = |error: StorageError| Violation {
                check: "queued is applied or reported",
                detail: error.to_string(),
            };
            self.read_unapplied(host).map_err(unreadable)?;
        }
        let unaware = self.those(|host| !host.removed).without(self.seated());
        let may_wait = |member| unaware.iter().any(|host| self.hosts[host].member == Some(member));
        self.history.promises_kept(self.agreement.time(), may_wait)
    }
}
