//! Everything that a front end can ask of a node.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::time::Timestamp;

/// The longest tweet, in characters.
pub const MAX_TWEET_CHARACTERS: usize = 10_000;
/// The longest name of an appointment, in characters.
pub const MAX_TITLE_CHARACTERS: usize = 200;
/// The most items on one page.
pub const MAX_LIMIT: usize = 10_000;
/// The items on a page of the timeline or the log, where no limit is given.
pub const DEFAULT_LIMIT: usize = 100;
/// The longest that a request may wait for a majority.
pub const MAX_TIMEOUT_SECONDS: f64 = 3600.0;
/// The longest delay that can be injected.
pub const MAX_DELAY_MS: f64 = 60_000.0;

/// One command, however it was typed or sent. Each names the [`Reply`](super::Reply) it gets.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// `Reply::Write`.
    Write(Write),
    /// `Reply::Timeline`: the newest tweets below the index `before`.
    Timeline { limit: Option<usize>, before: Option<u64> },
    /// `Reply::Blocks`.
    Blocks,
    /// `Reply::Log`: the events from the index `from` on, or from the first.
    Log { from: Option<u64>, limit: Option<usize> },
    /// `Reply::Appointments`: those of `user`, or everyone's, that overlap `from..to`.
    Appointments { user: Option<String>, from: Option<Timestamp>, to: Option<Timestamp> },
    /// `Reply::Servers`.
    Servers,
    /// `Reply::Stats`.
    Stats,
    /// `Reply::Stats`, counted from now.
    ResetStats,
    /// `Reply::Faults`.
    Faults,
    /// `Reply::Faults`. The rule replaces one of its kind for the same role and peer.
    SetFault(Fault),
    /// `Reply::Faults`, without the rules of one kind, or without any.
    ClearFaults(Option<FaultKind>),
    /// `Reply::Done`, or a queued `Reply::Write`.
    AddMember(Seat),
    /// Gives a member a new address. `Reply::Done`, or a queued `Reply::Write`.
    MoveMember(Seat),
    /// `Reply::Done`, or a queued `Reply::Write`.
    RemoveMember(String),
    /// `Reply::Done`.
    Lead,
}

/// How a request is carried out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// How long to wait for a majority, if not the node's default.
    pub timeout: Option<Duration>,
    /// A write's idempotency key.
    pub key: Option<String>,
    /// Whether a read that finds no majority shows the local copy instead of failing.
    pub stale: bool,
}

/// A change to the feed or the calendar, made in the name of the node that receives it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Write {
    /// Posts 1 to 10,000 characters.
    Tweet { text: String },
    /// Hides the author's tweets from `user`.
    Block { user: String },
    /// Undoes a block.
    Unblock { user: String },
    /// Hides the tweets of `user` from the author.
    Mute { user: String },
    /// Undoes a mute.
    Unmute { user: String },
    /// Books an appointment.
    Schedule(Booking),
    /// Cancels one of the author's appointments.
    Cancel { id: AppointmentRef },
}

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

/// A member's name and address, with the same fields as in `hosts.toml`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Seat {
    pub name: String,
    pub host: String,
    #[schema(minimum = 1, maximum = 65535)]
    pub proposer: u16,
    #[schema(minimum = 1, maximum = 65535)]
    pub acceptor: u16,
    #[schema(minimum = 1, maximum = 65535)]
    pub learner: u16,
}

/// A fault to inject into the messages that reach this node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Fault {
    /// Discards the next `count` messages, or each with a chance of `percent`. 0 cancels.
    Drop {
        #[serde(default)]
        role: FaultRole,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        count: Option<u64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        #[schema(minimum = 0, maximum = 100)]
        percent: Option<f64>,
        /// The one peer whose messages it applies to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        from: Option<String>,
    },
    /// Holds each message back. 0 cancels.
    Delay {
        #[schema(minimum = 0, maximum = 60_000)]
        delay_ms: f64,
        #[serde(default)]
        #[schema(minimum = 0, maximum = 60_000)]
        jitter_ms: f64,
        /// The one peer whose messages it applies to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        from: Option<String>,
    },
}

/// The two kinds of fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FaultKind {
    Drop,
    Delay,
}

/// The sockets that a drop rule applies to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum FaultRole {
    #[default]
    All,
    Proposer,
    Acceptor,
    Learner,
}
