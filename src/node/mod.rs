//! A running node: the pure replica, given sockets, threads and a clock.
//!
//! ```text
//! callers -> submissions -> engine -> journal       the log and its syncs
//!    ^                      ^  |  \-> archive       snapshot files
//!    |              poller -+--+   \> applier ----> checkpoints
//!    +------ submissions <---------------+
//! ```
//!
//! The `engine` holds the replica behind a lock, and gives the `driver` its sockets and workers.
//! A *turn* feeds the replica, sends what it says and queues the rest.
//! Nothing slow ever happens during a turn. One mio loop, the `poller`, waits on
//! the three sockets and the timers, and takes a turn whenever it wakes.
//!
//! Waking a thread costs a fair part of a commit, so whichever thread has news takes the turn
//! itself if the lock is free, and a blocking caller sends its own Accept. For the same reason the
//! loop, the journal and the applier are not threads but jobs, which the `scheduler` shares out.
//!
//! Nothing here decides anything about the log. All of that is in `paxos`, `storage`, `machine`
//! and `driver`, where the simulator runs it.

/// Opens a doctest in which `node` is a running cluster of one, whose machine is the counter.
macro_rules! doctest_with_node {
    () => {
        "```
# #[derive(Default, serde::Serialize, serde::Deserialize)]
# struct Counter(u64);
# impl synod::StateMachine for Counter {
#     type Command = u64;
#     type Output = u64;
#     fn apply(&mut self, step: u64, _: &synod::Context) -> u64 { self.0 += step; self.0 }
# }
# let (data, ports) = (tempfile::tempdir()?, synod::Ports::loopback()?);
# let alice = ports.member(\"alice\");
# let builder = synod::Builder::new(\"alice\", data.path().join(\"alice\"), Counter::default);
# let node = builder.members([alice.clone()]).ports(ports).start()?;"
    };
}

mod acceptor;
mod admission;
mod builder;
mod cluster_keys;
mod deadline;
mod encoder;
mod engine;
mod error;
mod handle;
mod history;
mod key;
mod listening;
mod operate;
mod pending;
mod poller;
mod ports;
mod queue;
mod run;
mod scheduler;
mod shared;
mod space;
mod stats;
mod submissions;
mod trace;
mod transport;
mod unapplied;
mod warnings;
mod watch;
mod workers;

pub use acceptor::{AcceptorState, AcceptorVote};
pub use builder::Builder;
pub use error::{Error, StartError};
pub use handle::Node;
pub use history::{Applied, Subscription};
pub use key::Key;
pub use pending::Pending;
pub use ports::Ports;
pub use space::DiskUsage;
pub use stats::{Histogram, Stats, Tally, Traffic};
pub use submissions::{Receipt, Ticket};
pub use unapplied::Unapplied;
pub use watch::StatusWatch;
