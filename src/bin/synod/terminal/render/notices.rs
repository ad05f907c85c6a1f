//! What a session shows without being asked.

use std::time::Duration;

use super::phrases::{moment, success, waiting_for, warning};
use super::{calendar, feed, replies};
use crate::app::{Effect, Error, LiveEvent, Notice, Rsvp, Servers, Write};
use crate::terminal::text::{BAD, DIM, Line, PLAIN, WARNING, dim, signed, user};

/// How much of a queued tweet is quoted to tell which one is meant.
const QUOTED_CHARACTERS: usize = 40;

/// How much of a tweet may interrupt the reader. `view` shows all of it.
const LIVE_CHARACTERS: usize = 280;

/// Another user's event, if it concerns `reader`.
pub fn live_event(live: &LiveEvent, reader: &str) -> Option<Line> {
    let is_reader = |name: &String| name.to_lowercase() == reader.to_lowercase();
    let event = &live.event;
    if live.hidden || is_reader(&event.author) {
        return None;
    }
    let start = dim(format!("#{}  {}  ", event.index, moment(event.time)));
    let start = start.then(user(&event.author)).and(PLAIN, "  ").hang();
    let (verb, appointment) = match &event.effect {
        Effect::Tweet { text, reply_to, .. } => {
            let start = start.then(feed::answering(*reply_to));
            return Some(start.and(PLAIN, shortened(text, LIVE_CHARACTERS)));
        }
        Effect::Schedule(appointment) => ("scheduled ", appointment),
        Effect::Cancel(appointment) => ("cancelled ", appointment),
        Effect::Edit(appointment) => ("changed ", appointment),
        Effect::Rsvp(appointment) if is_reader(&appointment.organizer) => {
            let reply = appointment.extras.replies.get(&event.author);
            (if reply == Some(&Rsvp::Declined) { "declined " } else { "accepted " }, appointment)
        }
        _ => return None,
    };
    let takes_part = appointment.participants.iter().any(is_reader);
    takes_part.then(|| start.and(DIM, verb).then(calendar::summary(appointment)))
}

/// A notice, which names its `node` if the session has several.
pub fn notice(notice: &Notice, node: Option<&str>) -> Vec<Line> {
    let whose = node.map_or("your".to_owned(), |node| format!("{node}'s"));
    match notice {
        Notice::Committed { write, index, slot, appointment } => {
            let what = match (write, appointment) {
                (Some(Write::Cancel { .. }), Some(it)) => {
                    format!("cancellation of {}", calendar::named(it))
                }
                (Some(Write::Edit { .. }), Some(it)) => {
                    format!("change to {}", calendar::named(it))
                }
                (Some(Write::Rsvp { .. }), Some(it)) => format!("reply to {}", calendar::named(it)),
                (_, Some(it)) => format!("booking of {}", calendar::named(it)),
                (_, None) => mention(write.as_ref()),
            };
            let text = format!("{whose} queued {what} has committed");
            vec![success(&text).and(DIM, format!(" · #{index} · slot {slot}"))]
        }
        Notice::Refused { write, error } => {
            let message =
                format!("{whose} queued {} was refused: {error}", mention(write.as_ref()));
            replies::error(&Error { message, ..error.clone() })
        }
        Notice::Warning { message, .. } => {
            let text = node.map_or(message.clone(), |node| format!("{node}: {message}"));
            let mut lines = text.lines();
            let first = warning(lines.next().unwrap_or_default());
            [first].into_iter().chain(lines.map(|line| dim("  ").hang().and(PLAIN, line))).collect()
        }
    }
}

/// A write, as a noun.
pub fn mention(write: Option<&Write>) -> String {
    match write {
        Some(Write::Tweet { text, .. }) => {
            format!("tweet \"{}\"", shortened(text, QUOTED_CHARACTERS))
        }
        Some(Write::Delete { tweet }) => format!("deletion of #{tweet}"),
        Some(Write::Read { .. }) => "mark of what is read".to_owned(),
        Some(Write::AddPerson { name, .. }) => format!("addition of {name}"),
        Some(Write::RemovePerson { name }) => format!("removal of {name}"),
        Some(Write::AddToken { name, .. }) => format!("token for {name}"),
        Some(Write::RevokeToken { name, id }) => format!("revocation of token {id} of {name}"),
        Some(Write::Block { user }) => format!("block of {user}"),
        Some(Write::Unblock { user }) => format!("unblock of {user}"),
        Some(Write::Mute { user }) => format!("mute of {user}"),
        Some(Write::Unmute { user }) => format!("unmute of {user}"),
        Some(Write::Schedule(booking)) => format!("booking of {}", booking.name),
        Some(Write::Cancel { id, .. }) => format!("cancellation of {id}"),
        Some(Write::Uncancel { id }) => format!("return of {id}"),
        Some(Write::Edit { id, .. }) => format!("change to {id}"),
        Some(Write::Rsvp { id, .. }) => format!("reply to {id}"),
        Some(Write::Sync { name }) => format!("change to {name}"),
        None => "write".to_owned(),
    }
}

fn shortened(text: &str, characters: usize) -> String {
    text.char_indices()
        .nth(characters)
        .map_or(text.to_owned(), |(cut, _)| format!("{}…", &text[..cut]))
}

/// One line of a trace, in which losses and retries stand out and arrivals recede.
pub fn trace(line: &str) -> Line {
    let style = match line {
        _ if line.ends_with("(dropped)") => BAD,
        _ if line.ends_with("(retry)") => WARNING,
        _ if line.split(": ").next().is_some_and(|route| route.contains(" <- ")) => DIM,
        _ => PLAIN,
    };
    let (time, message) = line.split_once(' ').unwrap_or(("", line));
    dim(time).and(PLAIN, ' ').hang().and(style, message)
}

/// The spinner of a command that has run for `elapsed`.
pub fn waiting(reason: Option<&str>, elapsed: Duration) -> Line {
    const FRAMES: [char; 10] = ['⠋', '⠙', '⠹', '⠸', '⠼', '⠴', '⠦', '⠧', '⠇', '⠏'];
    let frame = FRAMES[(elapsed.as_millis() / 100) as usize % FRAMES.len()];
    let reason = reason.unwrap_or("a majority to answer");
    signed(WARNING, frame)
        .and(DIM, format!("{:.1} s · waiting for {reason}", elapsed.as_secs_f64()))
}

/// Whether a node can do its work.
#[derive(Clone, Debug)]
pub enum Condition {
    Working,
    Waiting(String),
    Unreachable(String),
}

impl Condition {
    pub fn of(status: &Result<Servers, Error>) -> Condition {
        match status {
            Ok(Servers { waiting_for: Some(reason), .. }) => Condition::Waiting(reason.clone()),
            Ok(Servers { writable: false, .. }) => Condition::Waiting("a majority".into()),
            Ok(_) => Condition::Working,
            Err(error) => Condition::Unreachable(error.message.clone()),
        }
    }

    /// Whether the two differ at most in a figure, such as how far a node has caught up.
    pub fn is_like(&self, other: &Condition) -> bool {
        let words = |reason: &str| reason.replace(|c: char| !c.is_alphabetic(), "");
        match (self, other) {
            (Condition::Waiting(a), Condition::Waiting(b)) => words(a) == words(b),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    pub fn announcement(&self) -> Line {
        match self {
            Condition::Working => success("in touch with a majority"),
            Condition::Waiting(reason) => waiting_for(reason),
            Condition::Unreachable(reason) => warning(reason),
        }
    }
}
