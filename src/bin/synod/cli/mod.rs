//! The command line: what each subcommand starts, connects to or writes.
//!
//! Every subcommand ends in an exit code, and a failure is one line on standard error, or one
//! line of JSON on standard output where a reply would have gone.

mod arguments;
mod client;
mod demo;
mod files;
mod init;
mod instance;
mod logging;
mod node;
mod output;
mod reach;
mod recovery;
mod reload;
mod setup;
mod signals;

use clap::FromArgMatches;

use crate::app::{Done, Error, Reply};
use crate::{lab, terminal};
use arguments::{Action, OneShot};
use output::{print, print_to_stderr};
use signals::Signals;

/// Does what the arguments ask, and gives the exit code.
pub fn run() -> u8 {
    let matches = arguments::grammar().get_matches();
    let (name, own) = matches.subcommand().expect("a subcommand is required");
    if !<Action as clap::Subcommand>::has_subcommand(name) {
        let arguments = OneShot::from_arg_matches(own).unwrap_or_else(|error| error.exit());
        return exit_code(client::one_shot(name, &arguments), arguments.common.json);
    }
    match Action::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()) {
        // A session's standard output holds the replies to its commands and nothing else.
        Action::Demo(arguments) => exit_code(demo::run(&arguments), false),
        Action::Node(arguments) => exit_code(node::run(&arguments), false),
        Action::Attach(arguments) => exit_code(client::attach(&arguments), false),
        Action::Init(arguments) => answer(init::run(&arguments), arguments.json),
        Action::Link(arguments) => answer(client::link(&arguments), arguments.common.json),
        Action::Backup(arguments) => exit_code(recovery::backup(&arguments), arguments.common.json),
        Action::Restore(arguments) => answer(recovery::restore(&arguments), arguments.common.json),
        Action::Reset(arguments) => answer(recovery::reset(&arguments), arguments.common.json),
        Action::Check(arguments) => exit_code(recovery::check(&arguments), arguments.common.json),
        Action::Lab(arguments) => exit_code(experiment(arguments), false),
        Action::Sim(arguments) => lab::sim::run(arguments).map_or_else(report_lab_failure, |()| 0),
        Action::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut arguments::grammar(), "synod", &mut script);
            exit_code(print(&String::from_utf8_lossy(&script)).map(|()| 0), false)
        }
    }
}

/// Signals are caught, so that an experiment that is cut short still deletes its files.
fn experiment(arguments: lab::Args) -> Result<u8, Error> {
    let interrupted = Signals::for_daemon()?.flag(std::future::pending::<()>());
    match lab::run_until(arguments, interrupted) {
        Err(lab::Error::Invalid(reason)) => Err(Error::invalid(reason)),
        outcome => Ok(outcome.map_or_else(report_lab_failure, |()| 0)),
    }
}

fn exit_code(outcome: Result<u8, Error>, json: bool) -> u8 {
    outcome.unwrap_or_else(|error| terminal::report(&Err(error), json))
}

/// Prints a message of any number of lines, or the failure.
fn answer(outcome: Result<String, Error>, json: bool) -> u8 {
    match outcome {
        Ok(message) if !json => exit_code(print(&message).map(|()| 0), false),
        outcome => terminal::report(&outcome.map(|message| Reply::Done(Done { message })), json),
    }
}

/// Reports a failure of the lab, which may take several lines.
fn report_lab_failure(error: impl ToString) -> u8 {
    print_to_stderr(&error.to_string());
    1
}
