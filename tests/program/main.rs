//! The `synod` program, tested as its users run it: real processes, sockets and files.
//!
//! Everything is in one test binary, so that it links once. The tests that need root are ignored
//! by default: `cargo test --test program -- --ignored` runs them.

mod harness;

mod cli;
mod fixtures;
mod http;
mod lab;
mod prompt;
mod readme;
