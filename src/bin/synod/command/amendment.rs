//! The arguments of the commands that change an appointment: `cancel`, `move`, `edit` and the replies.
//!
//! People name an occurrence by its day, and leave out of a move whatever stays. So these commands
//! become a write only once the appointment has been looked up.

use super::Command;
use super::calendar::{participants, texts};
use super::context::{Context, Parsed};
use super::when::{self, Repeat, Scanner, plain_text};
use super::words::Words;
use crate::app::time::{Timestamp, local_zone};
use crate::app::{Appointment, AppointmentRef, Edit, Portion, Reach, Request, Rsvp, Span, Write};

const ONWARDS: [&str; 6] = ["onwards", "onward", "and following", "and later", "and after", "on"];
/// The words with which the changes of an `edit` may begin.
const CHANGES: [&str; 12] = [
    "name", "place", "location", "notes", "with", "alone", "free", "busy", "private", "public",
    "once", "every",
];

#[derive(Clone, Debug, PartialEq)]
pub struct Amendment {
    /// All the words that say which appointment is meant. If one has this name, that one is.
    pub typed: String,
    /// A name, a number, or an id after a `#`.
    pub name: String,
    /// When the occurrence that is meant begins, at the earliest and at the latest.
    pub days: Option<(Timestamp, Option<Timestamp>)>,
    pub scope: Option<Reach>,
    /// Why what follows the name is no day, although it begins as one.
    pub fault: Option<String>,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Cancel,
    Answer(Rsvp),
    /// To the time that this text names.
    Move(String),
    Edit(Box<Edit>, Option<Repeat>),
}

/// `cancel` or a reply. One that needs no looking up is a request at once.
pub fn plain(action: Action, words: &mut Words, context: &Context) -> Parsed<Command> {
    let which = Vec::from_iter(words.by_ref());
    let amendment = Amendment::new(&which, action, words, context)?;
    let is_direct = amendment.name == amendment.typed && amendment.name.parse::<u64>().is_err();
    Ok(match amendment.write_for_all().filter(|_| is_direct) {
        Some(write) => Command::Request(Request::Write(write)),
        None => Command::Amend(amendment.into()),
    })
}

pub fn shift(words: &mut Words, context: &Context) -> Parsed<Command> {
    let all = Vec::from_iter(words.by_ref());
    let after = |at: usize| plain_text(&all[at + 1..].join(" "));
    let joints = Vec::from_iter((1..all.len()).filter(|&at| all[at].eq_ignore_ascii_case("to")));
    let timed = joints.iter().find(|&&at| when::starts_span(Scanner(&after(at)), context));
    let &at = timed.or(joints.last()).ok_or_else(|| words.misuse("`to` is missing".into()))?;
    Ok(Command::Amend(Amendment::new(&all[..at], Action::Move(after(at)), words, context)?.into()))
}

pub fn edit(words: &mut Words, context: &Context) -> Parsed<Command> {
    let all = Vec::from_iter(words.by_ref());
    let is_change = |word: &str| {
        CHANGES.iter().any(|it| it.eq_ignore_ascii_case(word)) || word.contains("FREQ=")
    };
    let at = (1..all.len()).find(|&at| is_change(all[at]));
    let at =
        at.ok_or_else(|| words.misuse(format!("say what to change: {}", CHANGES.join(", "))))?;
    let (rest, [name, location, notes]) = texts(&all[at..], true);
    let (repeat, rest) = when::extract(&rest, |it| when::repeat(it, context))?;
    let (mut edit, mut rest) = (Edit { name, ..Edit::default() }, Scanner(&rest));
    (edit.details.location, edit.details.notes) = (location, notes);
    while !rest.next_word().is_empty() {
        if rest.phrase("with") {
            edit.participants = Some(participants(rest, &mut edit.details, words)?);
            break;
        }
        match &*rest.run_word().to_lowercase() {
            word @ ("free" | "busy") => edit.details.free = Some(word == "free"),
            word @ ("private" | "public") => edit.details.private = Some(word == "private"),
            "once" => edit.details.rrule = Some(String::new()),
            "alone" => edit.participants = Some(Vec::new()),
            word => return Err(words.misuse(format!("did not expect {word:?}"))),
        }
    }
    let action = Action::Edit(edit.into(), repeat);
    Ok(Command::Amend(Amendment::new(&all[..at], action, words, context)?.into()))
}

impl Amendment {
    /// `which` is a name or an id, and then perhaps `on DAY`, `from DAY on` or `all`.
    fn new(which: &[&str], action: Action, words: &Words, context: &Context) -> Parsed<Amendment> {
        let typed = which.join(" ");
        if typed.trim().is_empty() {
            return Err(words.misuse("NAME or ID is missing".into()));
        }
        let mut amendment =
            Amendment { name: typed.clone(), typed, days: None, scope: None, fault: None, action };
        for at in 1..which.len() {
            let rest = plain_text(&which[at..].join(" "));
            let mut text = Scanner(&rest);
            let is_announced = { text }.any(&["on", "from"]);
            (amendment.days, amendment.scope) = match when::period(&mut text, context) {
                Ok([None, None]) if text.any(&["all", "series"]) => (None, Some(Reach::Series)),
                Ok([Some(from), _]) if text.any(&ONWARDS) => {
                    (Some((from, None)), Some(Reach::Following))
                }
                // What is moved "from fri to sat" is Friday's alone.
                Ok([Some(from), None]) if matches!(amendment.action, Action::Move(_)) => (
                    Some((from, when::first_instant(from.local_date().plus_days(1)))),
                    Some(Reach::One),
                ),
                Ok([Some(from), None]) => (Some((from, None)), Some(Reach::Following)),
                Ok([Some(from), to]) => (Some((from, to)), Some(Reach::One)),
                Err(reason) if is_announced => {
                    let (name, fault) = (which[..at].join(" "), Some(reason));
                    return Ok(Amendment { name, fault, days: None, scope: None, ..amendment });
                }
                _ => continue,
            };
            if text.next_word().is_empty() {
                return Ok(Amendment { name: which[..at].join(" "), ..amendment });
            }
        }
        Ok(Amendment { days: None, scope: None, ..amendment })
    }

    /// The write for all of whatever was typed, if the action needs to know nothing of it.
    pub fn write_for_all(&self) -> Option<Write> {
        let id = match self.typed.strip_prefix('#').map(AppointmentRef::from) {
            Some(id @ AppointmentRef::Id(_)) => id,
            _ => self.typed.as_str().into(),
        };
        match self.action {
            Action::Cancel => Some(Write::Cancel { id, portion: Portion::default() }),
            Action::Answer(reply) => Some(Write::Rsvp { id, reply, occurrence: None }),
            _ => None,
        }
    }

    /// The write, given the occurrence that is meant, or else the next one of the appointment.
    pub fn write(self, found: &Appointment, context: &Context) -> Parsed<Write> {
        let (id, occurrence) = (AppointmentRef::Id(found.id), found.extras.occurrence);
        let whole = Portion::default();
        let anchored = occurrence.map_or(whole, |_| Portion { occurrence, scope: self.scope });
        let portion = if self.days.is_some() { anchored } else { whole };
        Ok(match self.action {
            Action::Cancel => Write::Cancel { id, portion },
            Action::Answer(_) if portion.scope == Some(Reach::Following) => {
                return Err(
                    "a reply is for one day, as in `on fri`, or for the whole series".into()
                );
            }
            Action::Answer(reply) => Write::Rsvp { id, reply, occurrence: portion.occurrence },
            Action::Move(_) if occurrence.is_some() && self.scope.is_none() => {
                let name = &found.name;
                return Err(format!(
                    "{name} repeats; put `on DAY`, `from DAY on` or `all` before `to`"
                ));
            }
            Action::Move(text) => {
                let old = Span { start: found.start, end: found.end };
                let (Span { start, end }, all_day) =
                    when::moved(&text, old, found.extras.all_day, context)?;
                let mut edit = Edit { start: Some(start), portion: anchored, ..Edit::default() };
                edit.end = (start < end).then_some(end);
                edit.details.all_day = (all_day != found.extras.all_day).then_some(all_day);
                if edit.details.all_day == Some(false) {
                    edit.details.zone = Some(local_zone());
                }
                Write::Edit { id, edit: edit.into() }
            }
            Action::Edit(mut edit, repeat) => {
                if let Some(repeat) = repeat {
                    edit.details.rrule = Some(repeat.rule(found.first_date())?);
                    edit.details.zone =
                        (found.extras.zone.is_none() && !found.extras.all_day).then(local_zone);
                }
                edit.portion = portion;
                Write::Edit { id, edit }
            }
        })
    }
}
