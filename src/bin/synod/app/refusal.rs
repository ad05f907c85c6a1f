//! What applying a command gives back.
//!
//! The encoding is kept for good. A verdict is part of the replicas' digest, so it holds facts and
//! no prose: the wording of a refusal may then differ between versions.

use std::io;

use serde::{Deserialize, Serialize};

use super::feed::model::Filter;
use super::people::rules::MAX_TOKENS;
use super::{Appointment, AppointmentRef, Code, Error};
use crate::hosts::did_you_mean;

/// The index of the event that a command became, or the rule that refused it.
pub type Verdict = Result<u64, Refusal>;

/// Why the state refused a command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Refusal {
    UnknownUser {
        user: String,
        members: Vec<String>,
    },
    SelfBlock,
    #[serde(rename = "AlreadyScreened")]
    AlreadyFiltered(Filter, String),
    #[serde(rename = "NotScreened")]
    NotFiltered(Filter, String),
    Conflict {
        appointments: Vec<Appointment>,
        people: Vec<String>,
    },
    NoAppointment(AppointmentRef),
    NotParticipant(u64),
    Ambiguous(Vec<Appointment>),
    /// As `UnknownUser`, where there are too many to list.
    UnknownAmongMany(String),
    Revoked,
    Forbidden,
    NameTaken(String),
    NoPerson(String),
    NoToken(String, u64),
    TooManyTokens(String),
    NoTweet(u64),
    NotAuthor(u64),
}

/// Why a command did not become an event.
pub enum ApplyError {
    Refused(Refusal),
    Failed(io::Error),
}

impl From<Refusal> for ApplyError {
    fn from(refusal: Refusal) -> ApplyError {
        ApplyError::Refused(refusal)
    }
}

impl From<io::Error> for ApplyError {
    fn from(error: io::Error) -> ApplyError {
        ApplyError::Failed(error)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Error {
        let refused = |message| Error::new(Code::Refused, message);
        let done = |filter| if filter == Filter::Block { "blocked" } else { "muted" };
        match refusal {
            Refusal::UnknownUser { user, members } => {
                let advice = did_you_mean(&user, members.iter().map(String::as_str))
                    .unwrap_or_else(|| format!("the users are {}", members.join(", ")));
                let message = format!("unknown user {user:?}; {advice}");
                Error::new(Code::UnknownUser, message)
            }
            Refusal::UnknownAmongMany(user) => {
                Error::new(Code::UnknownUser, format!("unknown user {user:?}; `people` lists them"))
            }
            Refusal::Revoked => {
                let message = "that token has been revoked; ask for a new sign-in link";
                Error::new(Code::Unauthorized, message)
            }
            Refusal::Forbidden => {
                let message = "a person manages only their own account; this needs a node's token";
                Error::new(Code::Forbidden, message)
            }
            Refusal::NameTaken(name) => refused(format!("there is a user named {name} already")),
            Refusal::NoPerson(name) => {
                Error::new(Code::NotFound, format!("there is no person named {name:?}"))
            }
            Refusal::NoToken(name, id) => {
                Error::new(Code::NotFound, format!("{name} has no token with the id {id}"))
            }
            Refusal::TooManyTokens(name) => {
                refused(format!("{name} has {MAX_TOKENS} tokens already; revoke one first"))
            }
            Refusal::NoTweet(index) => {
                Error::new(Code::NotFound, format!("there is no tweet #{index} that you can see"))
            }
            Refusal::NotAuthor(index) => {
                refused(format!("tweet #{index} is not yours, so you cannot delete it"))
            }
            Refusal::SelfBlock => {
                refused("you cannot block yourself; you may mute yourself".into())
            }
            Refusal::AlreadyFiltered(filter, user) => {
                refused(format!("{user} is already {}", done(filter)))
            }
            Refusal::NotFiltered(filter, user) => {
                refused(format!("{user} is not {}", done(filter)))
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
