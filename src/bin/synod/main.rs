//! The `synod` program: a shared feed and calendar on the library's replicated log.
//!
//! | Module | Job |
//! |---|---|
//! | `heap` | tunes glibc's allocator |
//! | `hosts` | reads the hosts file |
//! | `app` | the requests, the rules and the store |
//! | `command` | turns a typed line into a request |
//! | `terminal` | the prompt, and the rendering of replies |
//! | `http` | the API, its client and the web page |
//! | `lab` | experiments and the simulator's command |
//! | `cli` | the arguments, and the wiring of all the above |
//!
//! Imports point up this table, and all of it stands on the library's public API.

mod app;
mod cli;
mod command;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod heap;
mod hosts;
mod http;
mod lab;
mod terminal;

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    heap::keep_small();
    cli::run().into()
}
