//! A running node: the pure replica, given sockets, threads and a clock.
//!
//! ```text
//! callers --> desk --> engine --> journal        the log and its syncs
//!    ^                 ^  |  \--> archive        snapshot files
//!    |        sockets -+--+   \-> applier -----> checkpointer
//!    +------ desk <-----------------+
//! ```
//!
//! One mio loop (`run`) waits on the three sockets and the timers. The `engine`, which holds the
//! replica, sits behind a lock, and a *turn* feeds it and carries out what it asks for. Waking a
//! thread costs a large part of a commit, so whichever thread has news takes the turn itself if the
//! lock is free: a blocking caller sends its own Accept, and the journal its own Accepted. If the
//! lock is taken, the news is left for the loop. Nothing slow ever happens during a turn.
//!
//! Nothing here decides anything about the log. All of that is in `paxos`, `storage` and `machine`,
//! where the simulator runs it.

mod builder;
mod desk;
mod engine;
mod error;
mod handle;
mod history;
mod key;
mod operate;
mod pending;
mod ports;
mod queue;
mod run;
mod shared;
mod stats;
mod trace;
mod transport;
mod warnings;
mod workers;

pub use builder::Builder;
pub use desk::{Receipt, Ticket};
pub use error::{Error, StartError, Stop};
pub use handle::Node;
pub use history::{Applied, Subscription};
pub use key::Key;
pub use pending::Pending;
pub use ports::Ports;
pub use stats::{Histogram, Stats, Tally, Traffic};
pub use trace::{TraceAction, TraceEvent};
