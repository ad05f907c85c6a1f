//! What keeps the roles going. Each duty is a type that owns its state, and knows no other duty.
//! Its signatures say what else it may read or change.

pub mod addresses;
pub mod catch_up;
pub mod checkpoints;
pub mod clocks;
pub mod divergence;
pub mod download;
mod followers;
pub mod forward;
pub mod founding;
pub mod health;
pub mod operations;
pub mod origins;
pub mod reads;
pub mod repair;
pub mod rollback;
pub mod seating;
pub mod term;
#[cfg(test)]
mod tests;
pub mod twins;
pub mod upgrade;
pub mod upload;
pub mod writer;

use std::ops::Range;
use std::time::Duration;

use super::acceptor::MAX_PAGES;
use super::electorate::{Electorate, Voters};
use super::entry::{Control, Kind, split_entries};
use super::flight::{Flight, cost};
use super::journal::{Journal, WRITE_BYTES};
use super::leadership::{Condition, View};
use super::path::{Latency, Retry};
use super::peers::{HEARTBEAT_INTERVAL, Peer, Peers, Sender};
use super::proposer::{Proposer, Vacancy};
use super::roll_call::RollCall;
use super::{context::Io, log::Log, outbox::Outbox, slots::runs, state::Place, *};
