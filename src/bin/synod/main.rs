//! The `synod` program: a shared feed and calendar on the library's replicated log.
//!
//! | Module | Job |
//! |---|---|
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
mod hosts;
mod http;
mod lab;
mod terminal;

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    share_one_heap();
    cli::run().into()
}

/// glibc gives each thread a heap of its own, which stays as large as it has ever been. A node's
/// threads take turns at its jobs, so in time every one of them would hold the peak of all.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn share_one_heap() {
    // SAFETY: `mallopt` takes no pointer, and no other thread is running yet.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
}
