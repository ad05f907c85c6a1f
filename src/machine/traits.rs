//! What a user implements.

use std::io::{self, Read, Write};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::paxos::Version;

/// The state that a cluster replicates, and the commands that change it.
///
/// A machine that is also `Serialize` and `Deserialize` needs nothing more: the library
/// checkpoints it, and sends it to nodes that have fallen behind. One that keeps its own files
/// implements [`Persistent`] as well.
///
/// Whatever survives `serde_json` survives here, as state, command or output, with any of serde's
/// attributes. As in JSON, `Some(None)` and `Some(())` come back as `None`.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use synod::{Context, StateMachine};
///
/// #[derive(Default, Serialize, Deserialize)]
/// struct Counter(u64);
///
/// impl StateMachine for Counter {
///     type Command = u64;
///     type Output = u64;
///
///     fn apply(&mut self, step: u64, _: &Context) -> u64 {
///         self.0 = self.0.saturating_add(step);
///         self.0
///     }
/// }
///
/// let context = Context::new(1, "alice", &[]);
/// assert_eq!(Counter(40).apply(2, &context), 42);
/// ```
pub trait StateMachine: Send + Sync + 'static {
    /// What callers submit. It travels as MessagePack, with the names of its fields and variants. A
    /// `Vec<u8>` is many times faster under `#[serde(with = "serde_bytes")]`. A command that cannot
    /// be read back, or that nests more than 256 levels deep, is refused.
    type Command: Serialize + DeserializeOwned + Send + 'static;

    /// What the caller gets back. Replicas compare their outputs, so equal ones must serialize
    /// alike: use a `BTreeMap` and not a `HashMap`.
    type Output: Serialize + DeserializeOwned + Send + 'static;

    /// Applies one command. Every replica calls this with the same commands in the same order,
    /// and must come to the same result: use no randomness, no hash order, and no clock but
    /// [`Context::time`].
    ///
    /// To refuse a command, say so in the output. A panic stops the node, and would stop every
    /// other node at the same command: see [`Builder::skip_command`](crate::Builder::skip_command).
    fn apply(&mut self, command: Self::Command, context: &Context) -> Self::Output;

    /// The machine's earliest timer: a time, and the command to apply then. It is asked for again
    /// whenever the state has changed, so it must be quick, and must depend on the state alone.
    ///
    /// Once the [agreed time](Context::time) has reached it, every replica applies the command at
    /// the same point of the log, with an index of its own and an empty [`Context::author`].
    /// Applying it must clear or move that timer, or it fires again about every 10 ms. Timers fire
    /// while a majority runs, whether or not anybody writes or leads.
    ///
    /// ```
    /// # use std::time::{Duration, SystemTime};
    /// # use serde::{Deserialize, Serialize};
    /// # use synod::{Context, StateMachine};
    /// #[derive(Default, Serialize, Deserialize)]
    /// struct Lamp { off_at: Option<SystemTime> }
    ///
    /// #[derive(Serialize, Deserialize)]
    /// enum Switch { On, Off }
    ///
    /// impl StateMachine for Lamp {
    ///     type Command = Switch;
    ///     type Output = ();
    ///
    ///     fn apply(&mut self, switch: Switch, context: &Context) {
    ///         self.off_at = match switch {
    ///             Switch::On => Some(context.time + Duration::from_secs(60)),
    ///             Switch::Off => None,
    ///         };
    ///     }
    ///
    ///     fn next_timer(&self) -> Option<(SystemTime, Switch)> {
    ///         Some((self.off_at?, Switch::Off))
    ///     }
    /// }
    /// ```
    fn next_timer(&self) -> Option<(SystemTime, Self::Command)> {
        None
    }

    /// The lowest [application version](crate::Builder::version) that understands `command`. Until
    /// the cluster has agreed on that version, the command is refused with
    /// [`Error::NeedsUpgrade`](crate::Error::NeedsUpgrade), so that no older node meets it.
    fn version_needed(_command: &Self::Command) -> u32
    where
        Self: Sized,
    {
        1
    }

    /// A hash of the state, for running nodes to compare. Without it they compare only commands
    /// and outputs. A mismatch shows in [`Status::warnings`](crate::Status::warnings).
    ///
    /// It is asked for after every batch of commands, and now and then within one, so it must be
    /// quick. For a large state, keep a running sum of its entries' hashes. Equal states must give
    /// the same number on every host, so use no hasher that is seeded at random. Only nodes with
    /// the same [application version](crate::Builder::version) are compared.
    fn state_digest(&self) -> Option<u64> {
        None
    }

    /// Names a command in a few words on one line, for [`Node::trace`](crate::Node::trace) and
    /// [`Node::acceptor`](crate::Node::acceptor). Without it they give only a command's size.
    /// The node waits for it, so it must be quick, and must not panic.
    fn describe(_command: &Self::Command) -> Option<String>
    where
        Self: Sized,
    {
        None
    }
}

/// Where a command stands in the log. It is the same on every replica.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Context<'a> {
    /// The command's number, from 1 with no gaps. One that the machine refuses has one too.
    pub index: u64,
    /// The slot that holds the command, perhaps among others.
    pub slot: u64,
    /// The name of the node at which it was submitted. It is empty for a
    /// [timer](StateMachine::next_timer), and so is `proposer`.
    pub author: &'a str,
    /// The name of the node that first proposed the slot's value.
    pub proposer: &'a str,
    /// The names of the members at this point of the log.
    pub members: &'a [String],
    /// The version that the cluster has agreed on at this point of the log. A change to what
    /// `apply` does must wait for it, so that it begins at the same command on every replica.
    pub version: Version,
    /// The agreed time, in whole milliseconds: a time that the wall clocks of a majority had reached
    /// when the command was proposed. It never runs backwards. While a member runs version 1 of
    /// synod, it is [`UNIX_EPOCH`].
    ///
    /// It is only as good as those clocks, so a lock that expires must also hand out `index` as a
    /// fencing token.
    pub time: SystemTime,
}

impl<'a> Context<'a> {
    /// A context for testing a machine by itself: the author proposed the command, in a slot of
    /// the same number as its index. Its time is [`UNIX_EPOCH`] until the test sets another.
    pub fn new(index: u64, author: &'a str, members: &'a [String]) -> Context<'a> {
        let (version, time) = (Version::CURRENT, UNIX_EPOCH);
        Context { index, slot: index, author, proposer: author, members, version, time }
    }
}

/// A state machine that keeps its own files, so that it may outgrow memory.
///
/// One rule makes it safe. **When it is opened, its state is exactly that of the last
/// [`checkpoint`](Self::checkpoint) or [position](Self::keep_position) that it returns**, whether it
/// crashed or was dropped; the library applies the later commands again. There are two ways to keep
/// the rule:
///
/// | Its files change | It also implements | Example |
/// |---|---|---|
/// | Only at checkpoints | Nothing | Below |
/// | With every batch, as a database's do | [`keep_position`](Self::keep_position) and [`positions`](Self::positions) | `examples/sqlite.rs` |
///
/// A new machine that is found to commit a batch without a position stops its node.
///
/// An error of kind [`io::ErrorKind::InvalidData`] says that the files are damaged. The machine is
/// then dropped, and the node goes on voting while it fetches a peer's state. The files are moved
/// aside once that has arrived, and a new machine imports it. If every member fails like this, as
/// they do when a command is to blame, they stop with their files untouched. Any other error stops
/// the node at once.
///
/// ```
/// use std::io::{self, Read, Write};
/// use std::{fs, path::Path, path::PathBuf};
/// use synod::{Builder, Context, Deferred, Export, Persistent, Ports, StateMachine};
///
/// /// Its file holds the total, and then the library's own state.
/// struct Counter { total: u64, engine: Option<Vec<u8>>, dir: PathBuf }
///
/// fn open(dir: &Path) -> io::Result<Counter> {
///     let mut counter = Counter { total: 0, engine: None, dir: dir.into() };
///     if dir.join("total").try_exists()? {
///         let mut file = fs::File::open(dir.join("total"))?;
///         counter.import(&mut file)?;
///         file.read_to_end(counter.engine.insert(Vec::new()))?;
///     }
///     Ok(counter)
/// }
///
/// impl StateMachine for Counter {
///     type Command = u64;
///     type Output = u64;
///
///     fn apply(&mut self, step: u64, _: &Context) -> u64 {
///         self.total = self.total.saturating_add(step);
///         self.total
///     }
/// }
///
/// impl Persistent for Counter {
///     fn begin(&mut self) -> io::Result<()> { Ok(()) }
///     fn end(&mut self) -> io::Result<()> { Ok(()) }
///     fn engine(&self) -> io::Result<Option<Vec<u8>>> { Ok(self.engine.clone()) }
///
///     fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
///         let (total, dir) = (self.total.to_le_bytes(), self.dir.clone());
///         Ok(Some(Box::new(move || {
///             let mut draft = fs::File::create(dir.join("draft"))?;
///             draft.write_all(&[&total[..], &engine].concat())?;
///             draft.sync_all()?;
///             fs::rename(dir.join("draft"), dir.join("total"))?;
///             fs::File::open(dir)?.sync_all()
///         })))
///     }
///
///     fn export(&self) -> io::Result<Export> {
///         let total = self.total.to_le_bytes();
///         Ok(Box::new(move |to| to.write_all(&total)))
///     }
///
///     fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
///         let mut total = [0; 8];
///         snapshot.read_exact(&mut total)?;
///         self.total = u64::from_le_bytes(total);
///         Ok(())
///     }
/// }
///
/// let (data, ports) = (tempfile::tempdir()?, Ports::loopback()?);
/// for total in [21, 42] {
///     let builder = Builder::persistent("alice", data.path(), open);
///     let node = builder.members([ports.member("alice")]).ports(ports.clone()).start()?;
///     assert_eq!(node.submit(&21)?.output, total);
///     node.shutdown()?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Persistent: StateMachine {
    /// Comes before a batch of commands: the place to begin a transaction. Nobody reads the
    /// machine until the batch has ended.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error stops the node.
    fn begin(&mut self) -> io::Result<()>;

    /// Ends the batch, which need not be durable. If `apply` met an I/O error, return it here:
    /// none of the batch's outputs is then shown to anybody.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error stops the node.
    fn end(&mut self) -> io::Result<()>;

    /// Stores `position` after those since the last checkpoint, in the batch's own transaction: a
    /// crash must keep both or neither. It comes just before [`end`](Self::end), and only if
    /// [`positions`](Self::positions) gave `Some`. A batch may then have no commands.
    ///
    /// A position is about as large as its batch's commands and outputs. The transaction need not
    /// be synced, provided that a power failure loses only the latest ones.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error stops the node.
    fn keep_position(&mut self, _position: &[u8]) -> io::Result<()> {
        Err(io::Error::other("the state machine implements `positions` but not `keep_position`"))
    }

    /// The positions that were kept since the last checkpoint, oldest first, as the machine is
    /// opened. `None` says that it keeps none, since its files change only at checkpoints.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error keeps the node from starting.
    fn positions(&self) -> io::Result<Option<Vec<Vec<u8>>>> {
        Ok(None)
    }

    /// Makes the state as it stands durable together with `engine`, the library's own state, so
    /// that a crash keeps both or neither. Commands wait for this call, but not for the work that
    /// it defers, which is done before the next checkpoint. `engine` takes the place of the
    /// positions so far, so delete them in the same transaction.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error stops the node.
    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>>;

    /// The `engine` of the checkpoint that the machine was opened at, or `None` if it is new.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error keeps the node from starting.
    fn engine(&self) -> io::Result<Option<Vec<u8>>>;

    /// Captures the state as it stands, for a peer or a backup. Commands wait for this call, and
    /// go on while the result writes what was captured: a read transaction is ideal.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any other error fails the backup or the transfer.
    fn export(&self) -> io::Result<Export>;

    /// Replaces the whole state by what an export wrote. A checkpoint follows at once, and after
    /// a crash before that, the import starts over in an empty directory.
    ///
    /// # Errors
    ///
    /// `InvalidData` says that this release cannot read the snapshot. Any error stops the node.
    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()>;

    /// Makes sure that all that it holds can be read, however long that takes. Only
    /// [`Builder::check`](crate::Builder::check) and [`Builder::restore`](crate::Builder::restore)
    /// call it.
    ///
    /// # Errors
    ///
    /// `InvalidData` reports damaged files. Any error fails the check or the restore.
    fn verify(&self) -> io::Result<()> {
        Ok(())
    }
}

/// The slow part of a [`Persistent::checkpoint`], which runs on another thread.
pub type Deferred = Box<dyn FnOnce() -> io::Result<()> + Send>;

/// The slow part of a [`Persistent::export`], which runs on another thread. Its writer is
/// buffered and checksummed.
pub type Export = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + Send>;
