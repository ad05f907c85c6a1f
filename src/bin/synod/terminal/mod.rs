//! What people see in a terminal: the prompt, piped sessions and one-shot commands.
//!
//! All three run a `Session`, which carries commands out over a [`Connection`] and prints what
//! `render` makes of the replies. They differ only in where lines come from: `prompt` has a line
//! editor, `script` reads a pipe, and a one-shot command has its arguments.
//!
//! Whatever arrives unasked is gathered by the threads of `watch` in an `Inbox`, which the session
//! empties when the screen is free, so a slow terminal never holds a node up. Everything printed
//! is a `Line`, which cannot hold a control character: users' text is harmless by construction.

mod completion;
mod demo;
mod editor;
mod inbox;
mod output;
mod paging;
mod prompt;
mod render;
mod reset;
mod script;
mod session;
mod table;
mod text;
mod tty;
mod watch;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

pub use reset::{check_reset, confirm_reset};

use crate::app::time::DateOrder;
use crate::app::{Connection, Error, Reply};
use output::Output;
use session::{Mode, Session};

/// How often a waiting session looks for news, and for a reason to stop.
const TICK: Duration = Duration::from_millis(50);

/// What a session's commands go to.
pub enum Target<'a> {
    /// The node of this process.
    Local(Arc<dyn Connection>),
    /// A node of another process.
    Attached(Arc<dyn Connection>),
    Demo(&'a mut dyn Cluster),
}

/// The nodes of `synod demo`.
pub trait Cluster {
    /// Every node, running or not. The session starts at the first.
    fn names(&self) -> Vec<String>;

    /// The named node, unless it is down.
    fn connection(&self, name: &str) -> Option<Arc<dyn Connection>>;

    fn crash(&mut self, name: &str) -> Result<(), Error>;

    fn start(&mut self, name: &str) -> Result<(), Error>;

    /// Stops a node and clears its log. It stays down.
    fn reset(&mut self, name: &str, force: bool) -> Result<(), Error>;
}

/// How a session behaves.
#[derive(Clone, Default)]
pub struct Options {
    pub json: bool,
    pub date_order: Option<DateOrder>,
    /// How long a command waits for a majority, if not the node's default.
    pub timeout: Option<Duration>,
    /// The idempotency key of a one-shot write.
    pub key: Option<String>,
    /// The file that keeps the prompt's history.
    pub history: Option<PathBuf>,
    /// The lines that greet the user at a prompt.
    pub banner: Vec<String>,
    /// Ends the session once it is set.
    pub stop: Arc<AtomicBool>,
}

/// How a session ended.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exit {
    pub code: u8,
    /// The user asked for the node to be reset, with or without `--force`. The caller does that.
    pub reset: Option<bool>,
}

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
