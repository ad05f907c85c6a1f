//! The library, tested through its public API on real sockets and files.
//!
//! Everything is in one test binary, so that it links once.

mod cluster;
mod machines;

mod checkpoints;
mod committing;
mod comparing;
mod examples;
mod membership;
mod network;
mod observers;
mod observing;
mod poison;
mod promises;
mod recovery;
mod sealing;
mod skipping;
mod starting;
mod time;
mod types;
mod versions;
mod waiting;
mod watching;
mod writing;
