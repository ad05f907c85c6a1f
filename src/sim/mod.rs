//! A deterministic simulator: whole clusters on an imaginary network, disk and clock.
//!
//! The protocol, the wire format, sealing, the log, recovery, the applier and the turn of the event
//! loop are the production code. Only sockets, threads, files and time are replaced. A seed draws a
//! cluster, its limits, its faults and its callers, and replays exactly. Checks run throughout: on
//! every vote and message, on every answer to a caller, and on every replica's state.
//!
//! Your own state machine can run under it. That shows whether it is deterministic, whether it
//! survives its checkpoints, and whether its invariants hold in any order of commands. For one
//! that keeps its own files, see [`Simulation::persistent`].
//!
//! ```
//! use serde::{Deserialize, Serialize};
//! use synod::sim::Simulation;
//! use synod::{Context, StateMachine};
//!
//! #[derive(Default, Serialize, Deserialize)]
//! struct Account(i64);
//!
//! impl StateMachine for Account {
//!     type Command = i64;
//!     type Output = bool;
//!
//!     fn apply(&mut self, amount: i64, _: &Context) -> bool {
//!         let covered = self.0 + amount >= 0;
//!         self.0 += if covered { amount } else { 0 };
//!         covered
//!     }
//! }
//!
//! let simulation = Simulation::new(Account::default, |random| (random % 200) as i64 - 100)
//!     .invariant(|account| if account.0 >= 0 { Ok(()) } else { Err("overdrawn".into()) });
//! for seed in 0..5 {
//!     simulation.run(seed)?;
//! }
//! # Ok::<(), synod::sim::Failure>(())
//! ```
//!
//! Left out are threads and real sockets, name resolution, and backups.

// Reading order: `run` tells what a seed does. `world`, `host`, `process` and `workers` are the
// state, which `turn`, `jobs` and `lifecycle` move on, and `check` holds the invariants. `nemesis`,
// `operator` and `callers` supply the chance.

mod bottleneck;
mod callers;
mod check;
mod clocks;
mod coverage;
mod damage;
mod filed;
mod fingerprint;
mod flood;
mod host;
mod jobs;
mod lifecycle;
mod load;
mod mirror;
mod nemesis;
mod network;
mod operations;
mod operator;
mod plan;
#[doc(hidden)]
pub mod playground;
mod process;
mod promises;
mod random;
mod rollback;
mod run;
mod script;
mod simulation;
mod standstill;
mod subject;
mod turn;
mod twins;
mod upgrades;
mod watchdog;
mod workers;
mod world;

#[doc(hidden)]
pub use bottleneck::Traffic;
#[doc(hidden)]
pub use script::Script;
#[doc(hidden)]
pub use simulation::standard;
pub use simulation::{Failure, Simulation, Summary};

/// The machines of every simulated world. A cluster starts on the first few.
const HOSTS: [&str; 11] =
    ["alice", "bob", "carol", "dave", "erin", "frank", "grace", "heidi", "ivan", "judy", "twin"];

/// The last machine never gets a seat. It runs a copy of another's directory.
const TWIN: usize = HOSTS.len() - 1;
