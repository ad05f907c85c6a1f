//! What applying a command gives back.
//!
//! The encoding is kept for good. A verdict is part of the replicas' digest, so it holds facts and
//! no prose: the wording of a refusal may then differ between versions.

use std::io;

use serde::{Deserialize, Serialize};

use super::calendar::compact::{Compact, as_json};
use super::calendar::refusal::{ambiguous, conflict};
use super::feed::model::Filter;
use super::people::rules::MAX_TOKENS;
use super::time::Timestamp;
use super::{AppointmentRef, Code, Error};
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
        appointments: Vec<Compact>,
        people: Vec<String>,
    },
    NoAppointment(AppointmentRef),
    NotParticipant(u64),
    Ambiguous(Vec<Compact>),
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
    /// As `Conflict`, where a series is involved. Each date is a midnight in UTC.
    ConflictOnDates {
        appointments: Vec<Compact>,
        people: Vec<String>,
        dates: Vec<Timestamp>,
        more: bool,
    },
    BlockedBy(String),
    NotOrganizer(u64),
    NotInvited(u64),
    OwnInvitation(u64),
    NoOccurrence(u64, Timestamp),
    NotCancelled(u64),
    ChangedSinceCancelled(u64),
    /// The appointment is no longer what the change was worked out from.
    Changed,
    /// The calendar has exactly what is being imported.
    Unchanged,
    PreconditionFailed,
    /// The resource with this name has the UID, or has another than was sent for it.
    UidConflict(String),
    TooIntricate,
    /// What the command itself says, so its wording too is the same on every node.
    Stated(#[serde(with = "as_json")] Box<Error>),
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
                conflict(appointments, people, &[], false)
            }
            Refusal::ConflictOnDates { appointments, people, dates, more } => {
                conflict(appointments, people, &dates, more)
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
            Refusal::Ambiguous(fits) => ambiguous(fits),
            Refusal::BlockedBy(user) => {
                refused(format!("{user} has blocked you, so you cannot book them"))
            }
            Refusal::NotOrganizer(id) => {
                refused(format!("only its organizer may change appointment {id}"))
            }
            Refusal::NotInvited(id) => refused(format!("you are not invited to appointment {id}")),
            Refusal::OwnInvitation(id) => {
                refused(format!("you organize appointment {id}, so cancel or move it instead"))
            }
            Refusal::NoOccurrence(id, time) => {
                Error::new(Code::NotFound, format!("appointment {id} has no occurrence at {time}"))
            }
            Refusal::NotCancelled(id) => {
                Error::new(Code::NotFound, format!("you have no cancelled appointment {id}"))
            }
            Refusal::ChangedSinceCancelled(id) => refused(format!(
                "appointment {id} has been changed or replaced since it was cancelled"
            )),
            Refusal::Changed => {
                let message = "the appointment changed in the meantime; look at it, and try again";
                Error::new(Code::Changed, message)
            }
            Refusal::Unchanged => refused("the calendar has that already".into()),
            Refusal::PreconditionFailed => Error::new(
                Code::PreconditionFailed,
                "the appointment is not as the request expects",
            ),
            Refusal::UidConflict(name) => {
                let message =
                    format!("a UID stays with one resource, and this conflicts with {name:?}");
                Error::new(Code::Conflict, message)
            }
            Refusal::TooIntricate => {
                let message = "that series has too many occurrences or exceptions; end it sooner";
                Error::new(Code::TooLarge, message)
            }
            Refusal::Stated(error) => *error,
        }
    }
}
