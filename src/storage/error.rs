//! Why a data directory or its state machine cannot go on.

use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = StorageError> = std::result::Result<T, E>;

/// A failure of a node's data directory or state machine. The node stops rather than guess.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StorageError {
    /// The operating system refused, as when the disk is full.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was being done, as a verb.
        action: &'static str,
        /// The file or directory that it was done to.
        path: PathBuf,
        /// The operating system's or the state machine's error.
        source: io::Error,
    },
    /// Another node is running on this directory.
    #[error("{} is in use by a running node; stop it, or use another directory", .0.display())]
    Locked(PathBuf),
    /// The directory is another node's.
    #[error("{} belongs to {owner}, not to {name}; each node needs its own directory", path.display())]
    #[non_exhaustive]
    WrongNode {
        /// The directory.
        path: PathBuf,
        /// The node that made it.
        owner: String,
        /// The node that tried to open it.
        name: String,
    },
    /// Something that was once durable is missing, or fails its checksum.
    #[error("{} is damaged{}: {reason}", path.display(), at(*offset))]
    #[non_exhaustive]
    Damaged {
        /// The file or directory.
        path: PathBuf,
        /// Where in the file the damaged part begins, if that is known.
        offset: Option<u64>,
        /// What is wrong there.
        reason: String,
    },
    /// The directory is damaged as described, and the cluster has no other member.
    #[error(
        "{0}; there is no peer to repair it from, so nothing was deleted: \
         restore a backup into a new directory"
    )]
    NoPeer(String),
    /// A file or a command is intact, but this program does not understand it.
    #[error(
        "{what} is of another version ({reason}); run the release that wrote it, or a newer one"
    )]
    #[non_exhaustive]
    Version {
        /// The file or the command.
        what: String,
        /// What was not understood.
        reason: String,
    },
    /// The path is not fit for what was asked, such as a restore into a directory that is in use.
    #[error("{} {reason}", path.display())]
    #[non_exhaustive]
    Unsuitable {
        /// The file or directory.
        path: PathBuf,
        /// What is the matter with it, and what to do.
        reason: String,
    },
    /// The state machine panicked, or a value of its own did not serialize.
    #[error("the state machine {0}")]
    Machine(String),
}

fn at(offset: Option<u64>) -> String {
    offset.map(|offset| format!(" at offset {offset}")).unwrap_or_default()
}

impl StorageError {
    /// Whether data was lost, so that the directory must be repaired from a peer or a backup.
    pub fn is_damage(&self) -> bool {
        matches!(self, StorageError::Damaged { .. })
    }

    pub(crate) fn damaged(path: &Path, offset: Option<u64>, reason: impl ToString) -> Self {
        StorageError::Damaged { path: path.into(), offset, reason: reason.to_string() }
    }

    pub(crate) fn version(path: &Path, reason: impl ToString) -> Self {
        StorageError::Version { what: path.display().to_string(), reason: reason.to_string() }
    }

    pub(crate) fn unsuitable(path: &Path, reason: impl ToString) -> Self {
        StorageError::Unsuitable { path: path.into(), reason: reason.to_string() }
    }
}

/// Says what was being done when I/O failed.
pub trait Doing<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> Doing<T> for io::Result<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T> {
        // One of our own errors that has passed through `Read` or `Write` says it best.
        self.map_err(|error| match error.downcast::<StorageError>() {
            Ok(error) => error,
            Err(source) if source.kind() == io::ErrorKind::InvalidData => {
                StorageError::damaged(path, None, source)
            }
            Err(source) => StorageError::Io { action, path: path.into(), source },
        })
    }
}
