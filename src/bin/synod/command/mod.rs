//! The language of the prompt: a line goes in, and a [`Command`] or a reason comes out.
//!
//! Parsing needs no node and reads no clock, so the prompt, piped input and the one-shot
//! subcommands all share it, and a fuzzer can drive it. It checks form only: whether a user exists
//! or an hour is free is decided by the log. [`COMMANDS`] describes the language for help and
//! completion.

mod amendment;
mod calendar;
mod context;
mod faults;
mod feed;
mod people;
mod table;
#[cfg(test)]
mod tests;
mod when;
mod words;

pub use amendment::Amendment;
pub use context::{Context, MYSELF};
pub use table::{COMMANDS, Scope, Spec};

use crate::app::{MAX_LIMIT, MemberRole, Request, Rsvp, Seat, Write};
use crate::hosts::parse_role;
use amendment::Action;
use context::Parsed;
use words::Words;

/// What a line asks for.
#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    /// Something that the node carries out.
    Request(Request),
    /// A change to an appointment that has to be looked up first.
    Amend(Box<Amendment>),
    /// The import of a file, whose times are in `zone` unless they name one.
    Import {
        path: String,
        zone: Option<String>,
    },
    /// The newest events of the log.
    LogTail(Option<usize>),
    /// The page after the last one shown.
    More,
    Trace(bool),
    /// The overview, or the page of one command.
    Help(Option<&'static Spec>),
    Commands,
    Reset {
        force: bool,
    },
    Exit,
    As(String),
    Crash(String),
    Start(String),
}

/// Parses one line, given without its line ending. Blank lines and `#` comments ask for nothing.
pub fn parse(line: &str, context: &Context) -> Parsed<Option<Command>> {
    let line = line.trim_start();
    if line.is_empty() || line.starts_with('#') {
        return Ok(None);
    }
    let (name, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    // Quotes and spaces mean nothing special in a tweet.
    let words = match Spec::find(name)?.name {
        "tweet" | "search" => vec![rest.to_owned()],
        "reply" => rest.trim_start().splitn(2, char::is_whitespace).map(str::to_owned).collect(),
        _ => words::split(rest)?,
    };
    parse_words(name, &words, context).map(Some)
}

/// Parses a command whose arguments a shell has split already.
pub fn parse_words(name: &str, words: &[String], context: &Context) -> Parsed<Command> {
    let spec = Spec::find(name)?;
    let mut words = Words::new(spec, words.iter().map(String::as_str));
    let command = match spec.name {
        "view" if words.accept("log") => log(&mut words)?,
        "log" => log(&mut words)?,
        "cancel" => amendment::plain(Action::Cancel, &mut words, context)?,
        "accept" => amendment::plain(Action::Answer(Rsvp::Accepted), &mut words, context)?,
        "decline" => amendment::plain(Action::Answer(Rsvp::Declined), &mut words, context)?,
        "move" => amendment::shift(&mut words, context)?,
        "edit" => amendment::edit(&mut words, context)?,
        "import" => calendar::import(&mut words)?,
        "more" => Command::More,
        "trace" => Command::Trace(words.is_empty() || words.choice(&["on", "off"])? == "on"),
        "help" => Command::Help(words.next().map(Spec::find).transpose()?),
        "commands" => Command::Commands,
        "reset" => Command::Reset { force: words.accept("--force") },
        "exit" => Command::Exit,
        "as" => Command::As(words.name("NAME")?),
        "crash" => Command::Crash(words.name("NAME")?),
        "start" => Command::Start(words.name("NAME")?),
        name => Command::Request(request(name, &mut words, context)?),
    };
    words.finish()?;
    Ok(command)
}

fn request(name: &str, words: &mut Words, context: &Context) -> Parsed<Request> {
    Ok(match name {
        "tweet" => Request::Write(Write::Tweet { text: words.rest("TEXT")?, reply_to: None }),
        "reply" => feed::reply(words)?,
        "delete" => Request::Write(Write::Delete { tweet: words.index("INDEX")? }),
        "thread" => feed::thread(words)?,
        "search" => feed::search(words)?,
        "inbox" => page(words).map(|(limit, before)| Request::Inbox { limit, before })?,
        "read" => Request::Write(Write::Read { timeline: Some(u64::MAX), inbox: Some(u64::MAX) }),
        "people" => Request::People,
        "person" => people::person(words)?,
        "whoami" => Request::Me,
        "view" => {
            page(words).map(|(limit, before)| Request::Timeline { limit, before, only: None })?
        }
        "block" => Request::Write(Write::Block { user: words.name("USER")? }),
        "unblock" => Request::Write(Write::Unblock { user: words.name("USER")? }),
        "mute" => Request::Write(Write::Mute { user: words.name("USER")? }),
        "unmute" => Request::Write(Write::Unmute { user: words.name("USER")? }),
        "blocklist" => Request::Blocks,
        "schedule" => Request::Write(Write::Schedule(calendar::booking(words, context)?)),
        "uncancel" => Request::Write(Write::Uncancel { id: words.index("ID")? }),
        "free" => Request::Free(calendar::search(words, context)?),
        "calendar" => calendar::listing(calendar::whose(words, context)?, words, context)?,
        "myview" => calendar::listing(Some(MYSELF.to_owned()), words, context)?,
        "servers" => Request::Servers,
        "acceptor" => acceptor(words)?,
        "stats" if words.is_empty() => Request::Stats,
        "stats" => words.choice(&["reset"]).map(|_| Request::ResetStats)?,
        "drop" => faults::drop(words)?,
        "delay" => faults::delay(words)?,
        "limit" => faults::limit(words)?,
        "member" => member(words)?,
        "lead" => Request::Lead,
        _ => unreachable!("{name} is in the table, but has no grammar"),
    })
}

fn acceptor(words: &mut Words) -> Parsed<Request> {
    let Some(word) = words.next() else { return Ok(Request::Acceptor { slot: None }) };
    let slot = word.parse().map_err(|_| words.misuse(format!("SLOT is a number, not {word:?}")))?;
    Ok(Request::Acceptor { slot: Some(slot) })
}

/// `[N] [before INDEX]`.
fn page(words: &mut Words) -> Parsed<(Option<usize>, Option<u64>)> {
    let limit = if words.comes_next("before") { None } else { page_size(words)? };
    let before = words.accept("before").then(|| words.index("INDEX")).transpose()?;
    Ok((limit, before))
}

fn log(words: &mut Words) -> Parsed<Command> {
    if words.accept("last") {
        return Ok(Command::LogTail(page_size(words)?));
    }
    let from = (!words.is_empty()).then(|| words.index("FROM")).transpose()?;
    Ok(Command::Request(Request::Log { from, limit: page_size(words)? }))
}

fn page_size(words: &mut Words) -> Parsed<Option<usize>> {
    let Some(word) = words.next() else { return Ok(None) };
    match word.parse() {
        Ok(size @ 1..=MAX_LIMIT) => Ok(Some(size)),
        _ => Err(words.misuse(format!("N is a number from 1 to {MAX_LIMIT}, not {word:?}"))),
    }
}

fn member(words: &mut Words) -> Parsed<Request> {
    Ok(match words.choice(&["add", "move", "remove", "promote", "demote"])? {
        "add" => {
            let is_observer = words.take_last(|word| parse_role(word).ok()).unwrap_or(false);
            Request::AddMember(Seat { role: MemberRole::of(is_observer), ..seat(words)? })
        }
        "move" => Request::MoveMember(seat(words)?),
        "promote" => Request::SetRole(words.name("NAME")?, MemberRole::Voter),
        "demote" => Request::SetRole(words.name("NAME")?, MemberRole::Observer),
        _ => Request::RemoveMember(words.name("NAME")?),
    })
}

fn seat(words: &mut Words) -> Parsed<Seat> {
    let name = words.name("NAME")?;
    let host = words.require("HOST")?.trim_matches(['[', ']']).to_owned();
    let typed = words.rest("PORTS")?;
    let Some([proposer, acceptor, learner]) = ports(&typed) else {
        return Err(format!(
            "{typed:?} is not three different ports from 1 to 65535; \
             give them as 7401,7402,7403, or only the first of three in a row"
        ));
    };
    Ok(Seat { name, host, proposer, acceptor, learner, role: MemberRole::default() })
}

fn ports(typed: &str) -> Option<[u16; 3]> {
    let numbers = typed.split([' ', ',', '/', '-']).filter(|number| !number.is_empty());
    let numbers: Vec<u16> = numbers.map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let run = |first: u16| first.checked_add(2).map(|last| [first, first + 1, last]);
    let ports = match numbers[..] {
        [first] => run(first),
        [first, last] if typed.contains('-') => run(first).filter(|run| run[2] == last),
        [a, b, c] if a != b && b != c && a != c => Some([a, b, c]),
        _ => None,
    };
    ports.filter(|ports| !ports.contains(&0))
}
