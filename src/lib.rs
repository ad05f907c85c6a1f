//! A replicated log, agreed by Paxos over UDP.
//!
//! Implement [`StateMachine`], and start a [`Node`] on each machine with a [`Builder`]. Every node
//! then applies the same commands in the same order, each exactly once, for as long as a majority
//! of them run. The network, the disk, retries, encryption, checkpoints and catching up are all
//! included, and no async runtime is needed.
//!
//! ```
#![doc = include_str!("../examples/counter.rs")]
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Write | [`Node::submit`], or [`Node::propose`] to pipeline or await |
//! | Retry safely, at any node | [`Key`], and [`Error::is_refusal`] |
//! | Use time | [`Context::time`], [`StateMachine::next_timer`], [`Node::submit_before`] |
//! | Read | [`Node::read`], [`Node::read_local`], [`Node::subscribe`], [`Node::subscribe_with_outputs`] |
//! | Keep a large state | [`Builder::checkpoint_from_clone`], or your own database with [`Persistent`] |
//! | Run on real hosts | [`Builder::cluster_key`], [`Builder::bind`] |
//! | Change the cluster | [`Node::add_member`], [`Node::add_observer`], [`Node::remove_member`], [`Node::lead`] |
//! | Ship a new release | [`Builder::version`], [`StateMachine::version_needed`] |
//! | Survive a disaster | [`Node::backup`], [`Builder::restore`], [`Builder::check`] |
//! | Watch | [`Node::status`], [`Node::watch`], [`Node::stats`], [`Node::trace`], [`Node::acceptor`] |
//! | Test | [`Ports`], [`Fault`], [`Node::abort`], and the simulator in [`sim`] |
//!
//! The default feature `cli` builds the `synod` program. Turn it off to get the library alone.

#![warn(clippy::missing_errors_doc)]

// Everything else is for Unix alone, so that this is the only error.
#[cfg(not(unix))]
compile_error!("synod runs only on Unix systems, such as Linux");

#[doc(hidden)]
#[cfg(unix)]
pub mod bench;
#[cfg(unix)]
mod driver;
#[cfg(unix)]
mod machine;
#[cfg(unix)]
mod net;
#[cfg(unix)]
mod node;
#[cfg(unix)]
mod paxos;
#[cfg(unix)]
pub mod sim;
#[cfg(unix)]
mod storage;

#[cfg(unix)]
pub use driver::Stop;
#[cfg(unix)]
pub use machine::{Context, Deferred, Export, Inspection, Persistent, StateMachine};
#[cfg(unix)]
pub use net::{Effect, Fault, NamedBallot, TraceAction, TraceEvent};
#[cfg(unix)]
pub use node::{
    AcceptorState, AcceptorVote, Applied, Builder, DiskUsage, Error, Histogram, Key, Node, Pending,
    Ports, Receipt, StartError, Stats, StatusWatch, Subscription, Tally, Ticket, Traffic,
    Unapplied,
};
#[cfg(unix)]
pub use paxos::{
    Cause, ChangeError, Download, Founding, Member, MemberStatus, ParsePolicyError, Policy, Role,
    Route, Standing, Status, Version,
};
#[cfg(unix)]
pub use storage::StorageError;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Guide;

/// The parsers of untrusted bytes, for `cargo fuzz`.
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::machine::fuzz::checkpoint;
    pub use crate::net::fuzz::datagram;
    pub use crate::storage::fuzz::log;
}
