//! Queued commands that a node had to give up.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use serde::de::DeserializeOwned;

use super::key::Key;
use crate::machine::{self, unapplied};
use crate::storage::{Dir, RealFileSystem, StorageError};

/// A command that a node had [queued](crate::Node::queue), and will never send.
///
/// That happens when the node is removed or reset, when another directory takes its seat, or when
/// its own is found to be damaged or rolled back. The node then lists such commands in the file
/// `unapplied.txt` in its directory, and warns of them at every start until that file is deleted.
///
#[doc = doctest_with_node!()]
/// # let directory = data.path().join("carol");
/// for left in synod::Unapplied::<u64>::read(&directory)? {
///     match left.key {
///         Some(key) => drop(node.submit_keyed(&left.command, key)?),
///         None if !left.in_doubt => drop(node.submit(&left.command)?),
///         None => println!("{} may have been applied", left.command),
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unapplied<C> {
    /// The command as it was submitted.
    pub command: C,
    /// The key that it was submitted under.
    pub key: Option<Key>,
    /// The [deadline](crate::Node::submit_before) that it was submitted with.
    pub deadline: Option<SystemTime>,
    /// It may have been applied without the node hearing of it. If this is false, it was not.
    pub in_doubt: bool,
}

impl<C: DeserializeOwned> Unapplied<C> {
    /// The commands that the data directory `directory` lists, oldest first. Its node may be
    /// running or stopped.
    ///
    /// # Errors
    ///
    /// If the list cannot be read, or holds a command that does not decode as `C`.
    pub fn read(directory: impl AsRef<Path>) -> Result<Vec<Unapplied<C>>, StorageError> {
        let dir = Dir::new(Arc::new(RealFileSystem), directory.as_ref());
        let decode = |unapplied::Listed { command, key, deadline, in_doubt }| {
            let what = format!("a command that {} lists as unapplied", dir.path().display());
            let command = machine::decode(&command)
                .map_err(|reason| StorageError::Version { what, reason })?;
            Ok(Unapplied {
                command,
                key: key.map(Key::hashed),
                deadline: deadline.map(Into::into),
                in_doubt,
            })
        };
        unapplied::read(&dir)?.into_iter().map(decode).collect()
    }
}
