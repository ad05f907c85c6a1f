//! Replies and notifications as lines for people. Nothing here prints, or knows how wide the
//! screen is.
//!
//! The first character tells what a line is: ✓ done, ✗ refused, … not yet, ! beware.

mod acceptor;
mod calendar;
mod cluster;
mod feed;
mod help;
mod inbox;
mod notices;
mod people;
mod phrases;
mod replies;
mod rule;
#[cfg(test)]
mod tests;

pub use calendar::importing;
pub use cluster::download;
pub use help::{help, help_body, names, offered};
pub use notices::{Condition, live_event, notice, trace, waiting};
pub use phrases::{count, number};
pub use replies::{done, error, outcome, reply, understood};
