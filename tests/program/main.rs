//! The `synod` program, tested as its users run it: real processes, sockets and files.
//!
//! Everything is in one test binary, so that it links once. The tests that need root or version 1
//! are ignored by default: `cargo test --test program -- --ignored` runs them.

mod harness;

mod acceptor;
mod backups;
mod caldav;
mod calendar;
mod cli;
mod crashes;
mod damage;
mod data_directory;
mod deployment;
mod fixtures;
mod http;
mod lab;
mod lessons;
mod linearizability;
mod membership;
mod mistakes;
mod observers;
mod partitions;
mod people;
mod promises;
mod prompt;
mod readme;
mod recovery;
mod remote;
mod replication;
mod rotation;
mod runbook;
mod service;
mod twins;
mod upgrades;
