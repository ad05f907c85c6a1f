//! The state machine, and everything that keeps it in step with the log.
//!
//! A user implements [`StateMachine`]. The [`Applier`] feeds it the commands that the replica has
//! put in order, and beside it keeps the `ledger`: the replicated state that is neither the
//! protocol's nor the user's, which is a digest, the idempotency keys, and the results that their
//! origins have yet to hear.
//!
//! The protocol's state, the ledger and the machine are always saved together, so after a crash
//! they match. A [`Loader`] knows how: a machine that is plain data goes into a [`Snapshot`] file
//! with the other two, and a [`Persistent`] one stores them among its own files. Snapshots for
//! peers and backups are that same file for both kinds. A persistent machine may also commit every
//! batch, together with a `position`.
//!
//! [`start`] brings a data directory to life, and is the only way in for a node and for the
//! simulator. Nothing here has a thread: slow work is handed back as a [`Job`].

mod applier;
mod codec;
mod executor;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod guard;
mod ledger;
mod loader;
mod offline;
mod plain;
mod position;
mod reader;
mod report;
mod retired;
mod ring;
mod saving;
mod snapshot;
mod start;
#[cfg(test)]
mod tests;
mod timers;
mod traits;
mod trial;
pub mod unapplied;

pub use applier::Applier;
pub use codec::{Encoding, decode, decode_state, encode_state, is_alike};
pub use executor::Skip;
pub use ledger::Retention;
pub use loader::Loader;
pub use offline::{Inspection, check, restore};
pub use reader::Reader;
pub use report::{Job, Outcome, Outputs, Report, Run, Verdict};
pub use snapshot::Snapshot;
pub use start::{Started, start};
pub use traits::{Context, Deferred, Export, Persistent, StateMachine};

/// Names an encoded command in the machine's own words.
pub fn describe<M: StateMachine>(command: &[u8]) -> Option<String> {
    codec::check_depth(command).ok()?;
    M::describe(&decode(command).ok()?)
}
