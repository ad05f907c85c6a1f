//! Backing a node up, and resetting it.

use std::fs::{self, DirEntry};
use std::io;
use std::path::{self, Path, PathBuf};

use super::model::Servers;
use crate::app::service::Service;
use crate::app::{Code, Done, Error, Options};

impl Service {
    /// Brings the local copy up to date for a backup, and tells whether it may be stale still.
    /// That is no failure: with no majority a backup matters most.
    pub async fn prepare_backup(&self) -> Result<bool, Error> {
        self.catch_up(&Options { stale: true, ..Options::default() }).await
    }

    /// Streams a backup of the local copy, and blocks until `output` has taken all of it.
    pub fn backup(&self, output: &mut dyn io::Write) -> Result<(), Error> {
        let busy = || Error::new(Code::Busy, "another backup is under way");
        let _alone = self.backing_up().try_lock().ok_or_else(busy)?;
        Ok(self.node().backup_to(output).map(drop)?)
    }

    /// Stops the node and moves its log and state aside, and blocks until it has.
    pub fn reset(&self, force: bool) -> Result<Done, Error> {
        self.node().reset(force).map_err(|error| match error {
            synod::Error::Change(_) => {
                let advice = "--force clears the log anyway, which may lose events for good";
                Error::new(Code::Refused, format!("{error}; {advice}"))
            }
            other => other.into(),
        })?;
        Ok(Done::reset(self.node().name(), self.directory()))
    }
}

impl Done {
    /// What a reset of the node `name`, whose data directory is `directory`, answers.
    pub fn reset(name: &str, directory: &Path) -> Done {
        let aside = latest_reset(directory).map_or(String::new(), |aside| {
            format!("; its former files are in {}, for you to delete", aside.display())
        });
        let unapplied = unapplied(directory);
        Done { message: format!("{name} has stopped, and its log is cleared{aside}{unapplied}") }
    }

    /// What the node `name` says when it has been removed.
    pub fn removed(name: &str, directory: &Path) -> Done {
        let unapplied = unapplied(directory);
        let message =
            format!("{name} has stopped, because it was removed from the cluster{unapplied}");
        Done { message }
    }
}

/// A clause that points to the queued writes which a node has given up, if there are any.
fn unapplied(directory: &Path) -> String {
    let file = directory.join("unapplied.txt");
    match path::absolute(&file) {
        Ok(path) if file.exists() => format!(
            "; the queued writes that were not applied, or may not have been, are listed in {}",
            path.display()
        ),
        _ => String::new(),
    }
}

/// Where the latest reset has moved a node's files: the `reset-N` with the highest number.
fn latest_reset(directory: &Path) -> Option<PathBuf> {
    let number = |entry: DirEntry| entry.file_name().to_str()?.strip_prefix("reset-")?.parse().ok();
    let highest: u32 = fs::read_dir(directory).ok()?.flatten().filter_map(number).max()?;
    // The reader may be in another working directory than the node.
    path::absolute(directory.join(format!("reset-{highest}"))).ok()
}

/// Refuses a reset that is sure to be refused, so that nobody is asked to confirm it. Only the
/// node's roll call allows one.
pub fn check_reset(servers: &Servers) -> Result<(), Error> {
    let name = &servers.name;
    let voters = || servers.nodes.iter().filter(|node| node.voter);
    let is_own = |other: &str| other.to_lowercase() == name.to_lowercase();
    let others = voters().filter(|node| node.reachable && !is_own(&node.seat.name)).count();
    let majority = voters().count() / 2 + 1;
    if others >= majority || !voters().any(|node| is_own(&node.seat.name)) {
        return Ok(());
    }
    let message = format!(
        "the others could not carry on without {name}: a majority is {majority}, and {others} of \
         them can be reached; `reset --force` clears the log anyway, which may lose events for good"
    );
    Err(Error::new(Code::Refused, message))
}
