//! A node's data directory: everything that must outlive a crash.
//!
//! ```text
//! lock           held by the one process that uses the directory
//! identity       its node, member id and cluster
//! log/           the write-ahead log: numbered segments, and the mark of what was synced
//! checkpoint     a state machine that lives in memory, as of some slot
//! state/         a state machine that keeps its own files
//! state.trial/   copies of a new machine's files, for a moment
//! snapshot.in    a snapshot on its way from a peer
//! snapshot.out   a snapshot on its way to one
//! amnesia-ID     this member id must never vote again
//! unapplied.txt  queued commands that were given up with an earlier member id
//! damaged-1/     what was set aside after damage
//! reset-1/       what a reset has set aside
//! ```
//!
//! There are two kinds of file. The log is written in place by the [`Journal`], one checksummed
//! frame per sync, and `recovery` tells a torn frame from a rotted one. Every other file is a
//! `document`: a checksummed stream, written under another name and renamed once it is durable.
//!
//! All of it runs on a [`FileSystem`], with no thread, clock or randomness, so the simulator runs
//! the same code. What a checkpoint holds is left to the `machine` module, and any file not named
//! above is the program's and is never touched.

pub mod amnesia;
mod appender;
mod archive;
mod data_dir;
mod dir;
pub mod document;
mod error;
mod file_system;
mod format;
mod frame;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod identity;
mod journal;
mod mark;
mod owner;
mod real;
mod recovery;
mod scratch;
pub mod simulated;
#[cfg(test)]
pub mod tests;
#[cfg(all(target_os = "linux", not(synod_portable)))]
mod uncached;

pub use appender::Geometry;
pub use archive::Archive;
pub use data_dir::{CHECKPOINT, DataDir, INCOMING, OUTGOING, STATE, TRIAL};
pub use dir::Dir;
pub use error::{Doing, Result, StorageError};
pub use file_system::FileSystem;
#[cfg(any(test, fuzzing))]
pub use format::VERSION;
pub use format::{decode_stored, expect_version};
pub use journal::Journal;
pub use real::RealFileSystem;
pub use scratch::{Contents, Scratch};
