//! The two safeguards of `reset`: a check of the cluster, and a question.

use std::io::{self, IsTerminal};

use super::output::write_aside;
use super::{TICK, tty};
use crate::app::{Code, Error, Servers};

/// Refuses unless a majority of the voters would be running without this node.
pub fn check_reset(servers: &Servers) -> Result<(), Error> {
    let name = &servers.name;
    let voters = || servers.nodes.iter().filter(|node| node.voter);
    let is_own = |other: &str| other.to_lowercase() == name.to_lowercase();
    let others = voters().filter(|node| node.reachable && !is_own(&node.seat.name)).count();
    let majority = voters().count() / 2 + 1;
    if others >= majority || !voters().any(|node| is_own(&node.seat.name)) {
        return Ok(());
    }
    let message = format!(
        "the others could not carry on without {name}: a majority is {majority}, and {others} of \
         them can be reached; `reset --force` clears the log anyway, which may lose events for good"
    );
    Err(Error::new(Code::Refused, message))
}

/// Whether the user really wants the node's log cleared. Piped input is taken at its word.
pub fn confirm_reset(name: &str) -> bool {
    ask(name, || false)
}

/// As [`confirm_reset`], but the answer is no as soon as `give_up` says so.
pub fn ask(name: &str, give_up: impl Fn() -> bool) -> bool {
    if !io::stdin().is_terminal() {
        return true;
    }
    write_aside(&format!("Stop {name} and clear its log, queued writes included? [y/N] "));
    let mut answer = String::new();
    while !give_up() {
        if tty::wait_for_input(TICK) {
            let _ = io::stdin().read_line(&mut answer);
            break;
        }
    }
    if !answer.ends_with('\n') {
        write_aside("\n");
    }
    matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")
}
