//! What can go wrong, and what each case means for the caller.

use std::io;
use std::net::SocketAddr;

use crate::driver::Stop;
use crate::net::MIN_KEY_BYTES;
use crate::paxos::{ChangeError, MAX_COMMAND_BYTES, Refusal, Role};
use crate::storage::StorageError;

/// Why a running node did not do what was asked.
///
/// There are two kinds, which [`Error::is_refusal`] tells apart. After a refusal nothing has
/// changed and nothing will. Otherwise the outcome is not known yet: the command may still be
/// applied, so it is safe to submit again only under the same [`Key`](crate::Key).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Refused: too much is waiting already.
    #[error("the node is busy; try again in a moment")]
    Busy,
    /// Refused: the command is larger than about 1 MiB once encoded.
    #[error("the command takes {bytes} bytes, and the limit is {MAX_COMMAND_BYTES}")]
    #[non_exhaustive]
    TooLarge {
        /// Its encoded size.
        bytes: usize,
    },
    /// Refused: the request makes no sense, for the given reason.
    #[error("{0}")]
    Invalid(String),
    /// Refused: the [`Key`](crate::Key) was first used for a different request.
    #[error("this idempotency key was used for a different request")]
    KeyReused,
    /// Refused: the command reached the log after its [deadline](crate::Node::submit_before).
    #[error("the command's deadline has passed, so it was not applied")]
    Expired,
    /// Refused: the change of membership or of leader breaks a rule.
    #[error(transparent)]
    Change(#[from] ChangeError),
    /// Refused: a read, or a bid to lead, found no majority in time.
    #[error("no majority of the cluster answered in time")]
    NoMajority,
    /// Refused: the node could not commit a command now, because it waits for the given thing. See
    /// [`Builder::fail_fast`](crate::Builder::fail_fast).
    #[error("the command was refused, because this node waits for {0}")]
    NotWritable(String),
    /// Refused: the command [needs](crate::StateMachine::version_needed) an application version
    /// that the cluster has not agreed on.
    #[error(
        "the command needs application version {version}, and {member} does not run it; \
         upgrade {member}, or start it if it is down"
    )]
    #[non_exhaustive]
    NeedsUpgrade {
        /// The version that it needs.
        version: u32,
        /// A member that runs an older one, or is down and so cannot agree.
        member: String,
    },
    /// Refused: the command was [left out](crate::Builder::skip_command).
    #[error("the command was skipped, because the state machine cannot apply it")]
    Skipped,
    /// Refused: a subscription asked for a command that is no longer in memory.
    #[error("the oldest command that a subscription can still reach is number {oldest}")]
    #[non_exhaustive]
    Lagged {
        /// The lowest index that can be had.
        oldest: u64,
    },
    /// Refused: the node has stopped.
    #[error("the node has stopped: {0}")]
    Stopped(Stop),
    /// Refused: the backup could not be written, for the given reason.
    #[error("{0}")]
    Backup(String),
    /// The command took effect once, but its output was too large for the cluster to keep until
    /// this node asked, or came from an older release of the machine and no longer decodes.
    #[error("the command was applied, but its output is no longer known")]
    Forgotten,
    /// Not known: the command's [`Key`](crate::Key) is too old for the cluster to tell what became
    /// of it. This attempt was not applied, but an earlier one may have been. Read the state before
    /// you submit it again, and then use a new key.
    #[error(
        "the outcome is not known: the idempotency key is too old to check, so this attempt was \
         not applied, but another may have been; look before you try again with a new key"
    )]
    KeyExpired,
    /// Not known yet: the command did not commit in time. It is on this node's disk, and will be
    /// applied once when a majority is back, after a restart too.
    #[error("the command has not committed yet; it is queued on disk, and will be applied once")]
    Queued,
    /// Not known yet: the command reached neither a majority nor this node's disk in time.
    #[error("the command has not committed yet, and may still")]
    Timeout,
    /// Not known yet: the node stopped, or lost its data, while the command was on its way.
    #[error("the outcome is not known, because the node stopped: {0}")]
    Interrupted(Stop),
}

impl Error {
    /// Whether it is certain that the request had no effect and will have none.
    ///
    /// ```
    /// assert!(synod::Error::Busy.is_refusal());
    /// assert!(!synod::Error::Queued.is_refusal());
    /// ```
    pub fn is_refusal(&self) -> bool {
        !matches!(
            self,
            Error::Forgotten
                | Error::KeyExpired
                | Error::Queued
                | Error::Timeout
                | Error::Interrupted(_)
        )
    }

    pub(super) fn refused(refusal: Refusal, bytes: usize) -> Error {
        match refusal {
            Refusal::Busy => Error::Busy,
            Refusal::TooLarge => Error::TooLarge { bytes },
            Refusal::Change(error) => Error::Change(error),
        }
    }
}

/// Why a node could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The settings are at odds with each other or with a limit, as described.
    #[error("{0}")]
    Invalid(String),
    /// The key is too short to be safe.
    #[error("the cluster key has {bytes} bytes, and needs {MIN_KEY_BYTES} or more")]
    #[non_exhaustive]
    ShortKey {
        /// Its size.
        bytes: usize,
    },
    /// An address is off loopback, and there is no key.
    #[error(
        "{host} is not a loopback address, so the cluster needs a key; \
         on a network that you trust, set `insecure` instead"
    )]
    #[non_exhaustive]
    KeyRequired {
        /// The first such address.
        host: String,
    },
    /// This node's own host name did not resolve.
    #[error("cannot resolve {host}: {source}; set `bind` to the address to listen on")]
    #[non_exhaustive]
    Resolve {
        /// The name.
        host: String,
        /// What the resolver said.
        source: io::Error,
    },
    /// A port could not be bound.
    #[error("cannot listen on {address} for the {role}: {}", explain(source))]
    #[non_exhaustive]
    Bind {
        /// Whose port it is.
        role: Role,
        /// The address that was tried.
        address: SocketAddr,
        /// What the operating system said.
        source: io::Error,
    },
    /// The data directory could not be used.
    #[error(transparent)]
    Storage(#[from] StorageError),
    /// The operating system refused a thread, an event loop or random bytes.
    #[error("the operating system refused: {0}")]
    System(#[from] io::Error),
}

fn explain(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::AddrInUse => "the port is in use; is this node running already?".into(),
        io::ErrorKind::AddrNotAvailable => {
            "no interface here has that address; behind NAT, set `bind` to a local one or 0.0.0.0"
                .into()
        }
        _ => error.to_string(),
    }
}
