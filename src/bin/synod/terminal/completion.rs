//! Help while typing: Tab completes commands and names, and a faint hint shows the arguments.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustyline::Context;
use rustyline::completion::{Completer, Pair};
use rustyline::highlight::Highlighter;
use rustyline::hint::{Hint, Hinter};
use rustyline::validate::Validator;

use super::inbox::Inbox;
use super::text::dim;
use super::{render, tty};
use crate::command::Spec;

const DAYS: [&str; 9] = ["today", "tomorrow", "mon", "tue", "wed", "thu", "fri", "sat", "sun"];

pub struct Helper {
    /// The nodes of the session, which may be down or no members yet.
    pub nodes: Vec<String>,
    inbox: Arc<Inbox>,
    in_demo: bool,
    drawn: Arc<AtomicBool>,
    blank: Cell<bool>,
}

impl Helper {
    /// A helper that sets `drawn` whenever the editor draws the line.
    pub fn new(inbox: Arc<Inbox>, in_demo: bool, drawn: Arc<AtomicBool>) -> Helper {
        Helper { nodes: Vec::new(), inbox, in_demo, drawn, blank: Cell::new(true) }
    }

    /// Whether the line was empty when it was last drawn.
    pub fn is_blank(&self) -> bool {
        self.blank.get()
    }
}

/// Where the word at the end of `typed` starts, and what it could become.
fn complete(typed: &str, names: &[&str], in_demo: bool) -> (usize, Vec<String>) {
    let word = typed.rsplit([' ', ',', '@']).next().unwrap_or_default();
    let start = typed.len() - word.len();
    let before = typed[..start].to_lowercase();
    let earlier: Vec<&str> = before.trim_end_matches('@').split_whitespace().collect();
    let commands = || render::offered(in_demo).map(|spec| spec.name).collect();
    let is_time = |word: &&str| word.contains(':') || word.ends_with("am") || word.ends_with("pm");
    let has_times = earlier.iter().skip(2).any(is_time);
    let mut options: Vec<&str> = match earlier[..] {
        [] => [commands(), vec!["quit"]].concat(),
        ["help"] => commands(),
        _ if before.ends_with('@') => names.to_vec(),
        ["block" | "unblock" | "mute" | "unmute" | "as" | "crash" | "start"]
        | ["member", "remove" | "move" | "promote" | "demote"]
        | ["drop" | "delay" | "limit", .., "from"] => names.to_vec(),
        ["calendar" | "myview", .., "from" | "to"] => DAYS.to_vec(),
        ["calendar"] => [names, &["all"]].concat(),
        ["calendar", _] | ["myview"] => vec!["from", "to"],
        ["schedule", ..] if has_times => names.to_vec(),
        ["schedule", _, ..] => DAYS.to_vec(),
        ["free"] | ["edit", .., "with"] => names.to_vec(),
        ["free", _]
        | ["move" | "cancel" | "edit" | "accept" | "decline", .., "on" | "from" | "to"] => {
            DAYS.to_vec()
        }
        ["view"] => vec!["before", "log"],
        ["log"] => vec!["last"],
        ["stats"] => vec!["reset"],
        ["trace"] => vec!["on", "off"],
        ["reset"] => vec!["--force"],
        ["member"] => vec!["add", "demote", "move", "promote", "remove"],
        ["member", "add", _, _, _] => vec!["observer"],
        ["person"] => vec!["add", "link", "remove", "revoke", "tokens"],
        ["drop"] => vec!["acceptor", "all", "learner", "off", "proposer"],
        ["delay" | "limit"] => vec!["off"],
        ["drop", _, _] | ["delay" | "limit", _] | ["delay", _, _] => vec!["from"],
        _ => Vec::new(),
    };
    options.retain(|option| option.to_lowercase().starts_with(&word.to_lowercase()));
    options.sort_unstable();
    options.dedup();
    (start, options.into_iter().map(str::to_owned).collect())
}

impl Completer for Helper {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let members = self.inbox.status().map(|status| status.nodes).unwrap_or_default();
        let names = members.iter().map(|member| &member.seat.name).chain(&self.nodes);
        let names: Vec<&str> = names.map(String::as_str).collect();
        let (start, words) = complete(&line[..at], &names, self.in_demo);
        let pair = |word: String| Pair { replacement: format!("{word} "), display: word };
        Ok((start, words.into_iter().map(pair).collect()))
    }
}

/// A command's arguments. Unlike a plain string, the right arrow does not type it in.
pub struct Arguments(&'static str);

impl Hint for Arguments {
    fn display(&self) -> &str {
        self.0
    }

    fn completion(&self) -> Option<&str> {
        None
    }
}

impl Hinter for Helper {
    type Hint = Arguments;

    fn hint(&self, line: &str, at: usize, _: &Context) -> Option<Arguments> {
        tty::note_editing_modes();
        self.drawn.store(true, Ordering::SeqCst);
        self.blank.set(line.is_empty());
        // Without colour, a hint could not be told from what was typed.
        let name = line.strip_suffix(' ').filter(|_| at == line.len() && tty::wants_colour())?;
        let is_word = !name.contains(' ');
        is_word.then(|| Spec::find(name).ok())?.map(|spec| Arguments(spec.arguments))
    }
}

impl Highlighter for Helper {
    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        dim(hint).paint(true).into()
    }
}

impl Validator for Helper {}

impl rustyline::Helper for Helper {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_position_offers_what_fits_there() {
        for (typed, kept, offered) in [
            ("tw", "", "tweet"),
            ("  UN", "  ", "unblock uncancel unmute"),
            ("cr", "", ""),
            ("help sch", "help ", "schedule"),
            ("block ", "block ", "Bob alice carol"),
            ("mute b", "mute ", "Bob"),
            ("tweet hi c", "tweet hi ", ""),
            ("tweet 日本 @c", "tweet 日本 @", "carol"),
            ("drop a", "drop ", "acceptor all"),
            ("drop all 5% from c", "drop all 5% from ", "carol"),
            ("calendar a", "calendar ", "alice all"),
            ("schedule exam to", "schedule exam ", "today tomorrow"),
            ("schedule x fri 4pm 5pm bob,c", "schedule x fri 4pm 5pm bob,", "carol"),
            ("member remove a", "member remove ", "alice"),
        ] {
            let (start, words) = complete(typed, &["alice", "Bob", "carol", "alice"], false);
            assert_eq!((&typed[..start], words.join(" ").as_str()), (kept, offered), "{typed}");
        }
        assert_eq!(complete("cr", &[], true).1, ["crash"]);
    }
}
