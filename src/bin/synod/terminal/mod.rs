//! What people see in a terminal: the prompt, piped sessions and one-shot commands.
//!
//! All three run a `Session`, which carries commands out over a [`Connection`] and prints what
//! `render` makes of the replies. They differ only in where lines come from: `prompt` has a line
//! editor, `script` reads a pipe, and a one-shot command has its arguments.
//!
//! Whatever arrives unasked is gathered by the threads of `watch` in an `Inbox`, which the session
//! empties when the screen is free, so a slow terminal never holds a node up. Everything printed
//! is a `Line`, which cannot hold a control character: users' text is harmless by construction.

mod amending;
mod completion;
mod editor;
mod inbox;
mod news;
mod options;
mod output;
mod paging;
mod prompt;
mod render;
mod reset;
mod script;
mod session;
mod table;
mod target;
mod text;
mod tty;
mod watch;

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::time::Duration;

pub use options::{Exit, Options};
pub use reset::confirm_reset;
pub use target::{Cluster, Target};

use crate::app::{Connection, Error, Reply};
use options::Mode;
use output::Output;
use session::Session;

/// Runs commands from standard input until it ends: at a prompt if it is a terminal.
pub fn session<'a>(target: Target<'a>, options: &'a Options) -> Exit {
    if io::stdin().is_terminal() {
        prompt::run(Session::new(target, options, Mode::Prompt))
    } else {
        script::run(Session::new(target, options, Mode::Script))
    }
}

/// Runs the command `name` with the arguments `words`, and returns the exit code.
pub fn one_shot(node: Arc<dyn Connection>, options: &Options, name: &str, words: &[String]) -> u8 {
    let mut session = Session::new(Target::Attached(node), options, Mode::OneShot);
    session.run_words(name, words);
    session.follow_trace();
    session.exit().code
}

/// Prints the outcome of a subcommand that needs no session, and returns the exit code.
pub fn report(outcome: &Result<Reply, Error>, json: bool) -> u8 {
    let mut output = Output::new(json, Mode::OneShot);
    match outcome {
        Ok(reply) => output.reply(reply, &render::reply(reply, None, Duration::ZERO)),
        Err(error) => output.error(error),
    }
    output.exit_code()
}
