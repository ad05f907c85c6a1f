//! What the calendar is asked, and what it answers with.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Not;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::app::time::{Date, Timestamp};

/// The longest name of an appointment, in characters.
pub const MAX_TITLE_CHARACTERS: usize = 200;
pub const MAX_LOCATION_CHARACTERS: usize = 1000;
pub const MAX_NOTES_CHARACTERS: usize = 10_000;
pub const MAX_RULE_CHARACTERS: usize = 2000;
pub const MAX_PARTICIPANTS: usize = 100;
/// The most text of one appointment or series, with all its exceptions.
pub const MAX_EVENT_BYTES: usize = 500_000;
/// The largest file that can be imported.
pub const MAX_IMPORT_BYTES: usize = 20 << 20;

/// An appointment to be made.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Booking {
    #[schema(min_length = 1, max_length = 200)]
    pub name: String,
    pub start: Timestamp,
    pub end: Timestamp,
    /// Whoever schedules it takes part, listed or not.
    #[serde(default)]
    pub participants: Vec<String>,
    #[serde(flatten)]
    pub details: Details,
}

/// What a booking or an edit may say beside a name, a time and people.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Details {
    /// How it repeats, by RFC 5545, such as `FREQ=WEEKLY;BYDAY=TU;COUNT=10`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rrule: Option<String>,
    /// Whose clocks a series follows, such as `Europe/Berlin`. A new one follows UTC without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zone: Option<String>,
    /// It covers whole dates. `start` and `end` are then midnights in UTC.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub all_day: Option<bool>,
    /// It takes up nobody's time, and so never clashes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub free: Option<bool>,
    /// Those who are not invited see only that the time is taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notes: Option<String>,
}

/// A change to an appointment. What is left out stays, and an empty text clears its field.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Edit {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The new start of `occurrence`, or of the first one. Without `end`, the length stays.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub participants: Option<Vec<String>>,
    #[serde(flatten)]
    pub details: Details,
    #[serde(flatten)]
    pub portion: Portion,
}

/// Which occurrences of a series a write is for. By default, all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Portion {
    /// One occurrence of a series, as a listing names it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub occurrence: Option<Timestamp>,
    /// Without it, `one` if an occurrence is given, and otherwise `series`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<Reach>,
}

/// How much of a series a change reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    #[serde(alias = "this", alias = "occurrence")]
    One,
    /// The occurrence and all after it.
    Following,
    #[serde(alias = "all")]
    Series,
}

/// What somebody says to an invitation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Rsvp {
    #[serde(alias = "accept")]
    Accepted,
    Tentative,
    #[serde(alias = "decline")]
    Declined,
}

/// An appointment's id, or its name in any letter case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum AppointmentRef {
    Id(u64),
    Name(String),
}

impl From<&str> for AppointmentRef {
    /// Digits are an id, and anything else is a name.
    fn from(text: &str) -> AppointmentRef {
        match text.parse() {
            Ok(id) if !text.starts_with('+') => AppointmentRef::Id(id),
            _ => AppointmentRef::Name(text.to_owned()),
        }
    }
}

impl fmt::Display for AppointmentRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            AppointmentRef::Id(id) => id.fmt(f),
            AppointmentRef::Name(name) => name.fmt(f),
        }
    }
}

/// Which appointments are wanted.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// Only those that this user takes part in.
    pub user: Option<String>,
    /// Only those that end after this.
    pub from: Option<Timestamp>,
    /// Only those that start before this.
    pub to: Option<Timestamp>,
    /// Also those that `user` has declined.
    #[serde(default)]
    pub declined: bool,
}

/// Appointments in the order of their starts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Appointments {
    pub appointments: Vec<Appointment>,
    /// Whether the list was cut at 10,000: ask again from the last one's start.
    pub more: bool,
    /// If no `to` was given and a series has no end: at least how far such series are listed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    pub stale: bool,
}

/// One appointment, or one occurrence of a series.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Appointment {
    /// The index of the event that scheduled it.
    pub id: u64,
    pub name: String,
    pub start: Timestamp,
    pub end: Timestamp,
    /// In alphabetical order, without those who declined.
    pub participants: Vec<String>,
    /// Who scheduled it.
    pub organizer: String,
    /// When it was scheduled.
    pub created: Timestamp,
    #[serde(flatten)]
    pub extras: Extras,
}

impl Appointment {
    /// The date on which it begins for this system's user.
    pub fn first_date(&self) -> Date {
        if self.extras.all_day { self.start.utc_date() } else { self.start.local_date() }
    }

    /// Roughly how long it is as JSON.
    pub fn estimated_bytes(&self) -> usize {
        let Extras { location, notes, guests, .. } = &self.extras;
        let texts = location.iter().chain(notes).chain(guests).chain(&self.participants);
        250 + self.name.len() + texts.map(String::len).sum::<usize>()
    }
}

/// What only some appointments have.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Extras {
    /// In a series: the start that this occurrence had before any move, which names it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub occurrence: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rrule: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zone: Option<String>,
    /// It is listed from midnight UTC of its first date to midnight UTC after its last.
    #[serde(skip_serializing_if = "Not::not")]
    pub all_day: bool,
    #[serde(skip_serializing_if = "Not::not")]
    pub free: bool,
    #[serde(skip_serializing_if = "Not::not")]
    pub private: bool,
    /// It is private and the reader is not shown it, so its name is "Busy".
    #[serde(skip_serializing_if = "Not::not")]
    pub masked: bool,
    /// It came from a file or an app, and overlaps another of its organizer's appointments.
    #[serde(skip_serializing_if = "Not::not")]
    pub clash: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notes: Option<String>,
    /// What each invitee has answered, if anything.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub replies: BTreeMap<String, Rsvp>,
    /// Attendees who are not users.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub guests: Vec<String>,
}

/// A stretch of time, which does not include its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
pub struct Span {
    pub start: Timestamp,
    pub end: Timestamp,
}

/// A search for a time that suits several people.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Search {
    pub users: Vec<String>,
    pub from: Timestamp,
    pub to: Timestamp,
    /// The least length, or half an hour.
    pub minutes: Option<u32>,
    /// An appointment that does not count, because it is the one to be moved.
    pub except: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FreeTimes {
    /// Each stretch in which all are free for at least the length that was asked for.
    pub free: Vec<Span>,
    /// When each user is taken.
    pub busy: BTreeMap<String, Vec<Span>>,
    pub stale: bool,
}

/// What a booking would clash with. Both lists are empty if nobody is taken.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Clashes {
    pub appointments: Vec<Appointment>,
    pub people: Vec<String>,
    pub stale: bool,
}

/// An iCalendar file to be imported.
#[derive(Clone, Debug, PartialEq)]
pub struct Import {
    pub file: Arc<[u8]>,
    /// The zone of times that name none, unless the file has one. Without it, the node's.
    pub zone: Option<String>,
    pub progress: Progress,
}

/// How many of a file's appointments have been dealt with, and how many it has. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<[AtomicU64; 2]>);

impl Progress {
    pub fn get(&self) -> [u64; 2] {
        self.0.each_ref().map(|count| count.load(Ordering::Relaxed))
    }

    pub fn set(&self, done: u64, total: u64) {
        self.0[1].store(total, Ordering::Relaxed);
        self.0[0].store(done, Ordering::Relaxed);
    }
}

impl PartialEq for Progress {
    fn eq(&self, other: &Progress) -> bool {
        self.get() == other.get()
    }
}

/// What became of a file. A series counts once, with all its exceptions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Imported {
    pub added: u64,
    pub updated: u64,
    /// Those that were `unchanged`, and those for which `notes` gives a reason.
    pub skipped: u64,
    /// Of those skipped, the ones that the calendar had already.
    pub unchanged: u64,
    /// Of those added or updated, the ones that overlap another appointment of the same user.
    pub clashes: u64,
    /// All that was left out or had to be assumed, each with its line in the file.
    pub notes: Vec<String>,
}
