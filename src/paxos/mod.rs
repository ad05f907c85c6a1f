//! The protocol: Multi-Paxos as a pure state machine.
//!
//! Nothing here touches a socket, a file, a clock or a thread. A [`Replica`] is given the time and
//! an [`Input`], and leaves messages, writes and work for the state machine in its [`Output`]. So
//! the simulator runs the very code that a node does, and a seed replays a run exactly.
//!
//! # The log
//!
//! The log is a row of *slots*. Each is decided by Paxos, and holds a batch of *entries*, which
//! carry callers' *commands*. Three roles do the deciding:
//!
//! - The [`proposer`] picks a ballot and sends Prepare for all slots from some first one onward.
//!   With promises from a majority it proposes again what they report, and from then on sends only
//!   Accept, slot after slot, until a higher ballot takes over.
//! - The [`acceptor`] promises and votes. Its replies wait in the [`journal`] until they are true
//!   on disk.
//! - The [`learner`] finds out what was chosen: from a Commit, which names a ballot and no value,
//!   or by probing acceptors under the ballot (0,0), which changes nothing.
//!
//! Chosen values pass through [`agreed`], which drops repeated entries, joins the pieces of large
//! commands, and keeps the [`membership`] that says whose votes count in later slots. A node's own
//! commands wait in its [`outbox`] until they have come back that way.
//!
//! Safety rests on those files and on [`electorate`] and [`recovery`]. The [`duties`] and
//! [`leadership`] decide when to act, and [`replica`] wires them to the roles.
//!
//! # What it leaves out
//!
//! Members may crash, but do not lie. There are no leases, so no clock is trusted. The state
//! machine, its results and its idempotency keys belong to `machine`, the bytes on disk to
//! `storage`, and sealing to `net`.

mod acceptor;
mod agreed;
mod context;
mod duties;
mod electorate;
pub mod entry;
#[cfg(test)]
mod fixture;
mod flight;
mod gauge;
mod heartbeat;
mod intake;
mod io;
mod journal;
mod leadership;
mod learner;
mod log;
mod membership;
mod message;
#[cfg(test)]
mod model;
mod outbox;
mod pace;
mod path;
mod peers;
mod proposer;
mod record;
mod recovery;
mod replica;
mod roll_call;
mod settings;
mod slots;
mod stamp;
mod state;
mod status;
#[cfg(test)]
mod tests;
mod types;
mod unapplied;
mod version;

pub use agreed::Agreed;
pub use heartbeat::*;
pub use io::*;
pub use message::*;
pub use record::*;
pub use recovery::refound;
pub use replica::Replica;
pub use settings::*;
pub use stamp::Stamp;
pub use status::*;
pub use types::*;
pub use unapplied::{QueuedCommand, Request, salvage};
pub use version::Version;
