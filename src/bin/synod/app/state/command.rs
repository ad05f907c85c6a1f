//! What goes into the log, and what applying it gives back.
//!
//! These encodings are kept for good. The outcome is part of the replicas' digest, so it holds
//! facts and no prose: the wording of a refusal may then differ between versions.

use serde::{Deserialize, Serialize};

use crate::app::time::Timestamp;
use crate::app::{Appointment, AppointmentRef, Booking, Code, Error, Write};
use crate::hosts::did_you_mean;

/// A write, stamped by its author's clock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    pub time: Timestamp,
    #[serde(with = "CompactWrite")]
    pub write: Write,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Write")]
enum CompactWrite {
    #[serde(rename = "t")]
    Tweet { text: String },
    #[serde(rename = "b")]
    Block { user: String },
    #[serde(rename = "B")]
    Unblock { user: String },
    #[serde(rename = "m")]
    Mute { user: String },
    #[serde(rename = "M")]
    Unmute { user: String },
    #[serde(rename = "s")]
    Schedule(Booking),
    #[serde(rename = "c")]
    Cancel { id: AppointmentRef },
}

/// The index of the event that a command became, or the rule that refused it.
pub type Verdict = Result<u64, Refusal>;

/// The two ways to hide tweets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Screen {
    /// Hides one's own tweets from a user.
    Block,
    /// Hides a user's tweets from oneself.
    Mute,
}

/// Why the state refused a command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Refusal {
    UnknownUser { user: String, members: Vec<String> },
    SelfBlock,
    AlreadyScreened(Screen, String),
    NotScreened(Screen, String),
    Conflict { appointments: Vec<Appointment>, people: Vec<String> },
    NoAppointment(AppointmentRef),
    NotParticipant(u64),
    Ambiguous(Vec<Appointment>),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Error {
        let refused = |message| Error::new(Code::Refused, message);
        let done = |screen| if screen == Screen::Block { "blocked" } else { "muted" };
        match refusal {
            Refusal::UnknownUser { user, members } => {
                let advice = did_you_mean(&user, members.iter().map(String::as_str))
                    .unwrap_or_else(|| format!("the users are {}", members.join(", ")));
                let message = format!("unknown user {user:?}; {advice}");
                Error::new(Code::UnknownUser, message)
            }
            Refusal::SelfBlock => {
                refused("you cannot block yourself; you may mute yourself".into())
            }
            Refusal::AlreadyScreened(screen, user) => {
                refused(format!("{user} is already {}", done(screen)))
            }
            Refusal::NotScreened(screen, user) => {
                refused(format!("{user} is not {}", done(screen)))
            }
            Refusal::Conflict { appointments, people } => {
                let verb = if people.len() == 1 { "is" } else { "are" };
                let (who, what) = (people.join(", "), list(&appointments));
                let message = format!("{who} {verb} already booked: it overlaps {what}");
                Error { appointments, people, ..Error::new(Code::Conflict, message) }
            }
            Refusal::NoAppointment(AppointmentRef::Id(id)) => {
                Error::new(Code::NotFound, format!("there is no appointment {id}"))
            }
            Refusal::NoAppointment(AppointmentRef::Name(name)) => {
                Error::new(Code::NotFound, format!("you have no appointment named {name:?}"))
            }
            Refusal::NotParticipant(id) => {
                refused(format!("only a participant may cancel appointment {id}"))
            }
            Refusal::Ambiguous(appointments) => {
                let fits = list(&appointments);
                let message = format!("that name fits several appointments; cancel by id: {fits}");
                Error { appointments, ..Error::new(Code::Ambiguous, message) }
            }
        }
    }
}

fn list(appointments: &[Appointment]) -> String {
    let item = |Appointment { id, name, .. }: &Appointment| format!("{name:?} (id {id})");
    appointments.iter().map(item).collect::<Vec<_>>().join(", ")
}
