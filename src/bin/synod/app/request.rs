//! Everything that a front end can ask of a node.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::calendar::model::{
    AppointmentRef, Booking, Edit, Import, Portion, Rsvp, Search, Selection,
};
use super::cluster::model::{Fault, FaultKind, MemberRole, Seat};
use super::people::model::{Actor, TokenHash};
use super::time::Timestamp;

/// The most items on one page.
pub const MAX_LIMIT: usize = 10_000;
/// The items on a page of the timeline or the log, where no limit is given.
pub const DEFAULT_LIMIT: usize = 100;
/// The longest that a request may wait for a majority.
pub const MAX_TIMEOUT_SECONDS: f64 = 3600.0;

/// One command, however it was typed or sent. Each names the [`Reply`](super::Reply) it gets.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// `Reply::Write`.
    Write(Write),
    /// `Reply::Timeline`: the newest tweets below the index `before`.
    Timeline { limit: Option<usize>, before: Option<u64>, only: Option<Only> },
    /// `Reply::Inbox`: the newest events below the index `before` that concern the user.
    Inbox { limit: Option<usize>, before: Option<u64> },
    /// `Reply::Me`.
    Me,
    /// `Reply::People`.
    People,
    /// `Reply::Tokens`: those of the person with this name.
    Tokens(String),
    /// `Reply::Blocks`.
    Blocks,
    /// `Reply::Log`: the events from the index `from` on, or from the first.
    Log { from: Option<u64>, limit: Option<usize> },
    /// `Reply::Appointments`.
    Appointments(Selection),
    /// `Reply::Appointments`: those of the user that have this id or this name.
    Matching(String),
    /// `Reply::Free`.
    Free(Search),
    /// `Reply::Clashes`: what `booking` would overlap, leaving the appointment `except` aside.
    Clashes { booking: Booking, except: Option<u64> },
    /// `Reply::Imported`.
    Import(Import),
    /// `Reply::Servers`.
    Servers,
    /// `Reply::Acceptor`, with all its votes or that of one slot.
    Acceptor { slot: Option<u64> },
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
    /// Gives a member a new address, and leaves its role. `Reply::Done`, or a queued `Reply::Write`.
    MoveMember(Seat),
    /// `Reply::Done`, or a queued `Reply::Write`.
    RemoveMember(String),
    /// Promotes or demotes a member. `Reply::Done`, or a queued `Reply::Write`.
    SetRole(String, MemberRole),
    /// `Reply::Done`.
    Lead,
}

/// A part of the timeline.
#[derive(Clone, Debug, PartialEq)]
pub enum Only {
    /// The tweets that have all of these words.
    Matching(String),
    /// The thread that this tweet begins or belongs to.
    Thread(u64),
}

/// How a request is carried out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// Who asks.
    pub actor: Actor,
    /// How long to wait for a majority, if not the node's default.
    pub timeout: Option<Duration>,
    /// A write's idempotency key.
    pub key: Option<String>,
    /// Whether a read that finds no majority shows the local copy instead of failing.
    pub stale: bool,
}

/// A change to the feed or the calendar, made in the name of whoever sends it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Write {
    /// Posts 1 to 10,000 characters, perhaps in answer to another tweet.
    Tweet {
        text: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        reply_to: Option<u64>,
    },
    /// Deletes one of the author's tweets.
    Delete { tweet: u64 },
    /// Notes the indexes up to which the author has read. It becomes no event.
    Read { timeline: Option<u64>, inbox: Option<u64> },
    /// Adds a person, with a first token.
    #[serde(rename = "add_person")]
    AddPerson {
        name: String,
        device: Option<String>,
        /// The node that takes the write fills this in. It is no part of the request.
        #[serde(skip)]
        hash: TokenHash,
    },
    /// Revokes all of a person's tokens, and keeps their history.
    #[serde(rename = "remove_person")]
    RemovePerson { name: String },
    /// Gives a person another token.
    #[serde(rename = "add_token")]
    AddToken {
        name: String,
        device: Option<String>,
        #[serde(skip)]
        hash: TokenHash,
    },
    /// Makes one of a person's tokens stop working.
    #[serde(rename = "revoke_token")]
    RevokeToken { name: String, id: u64 },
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
    /// Cancels one of the author's appointments, or some of its occurrences.
    Cancel {
        id: AppointmentRef,
        #[serde(flatten)]
        portion: Portion,
    },
    /// Undoes the last cancellation of an appointment.
    Uncancel { id: u64 },
    /// Changes an appointment that the author organizes.
    Edit {
        id: AppointmentRef,
        #[serde(flatten)]
        edit: Box<Edit>,
    },
    /// Answers an invitation, or one of its occurrences.
    Rsvp {
        id: AppointmentRef,
        reply: Rsvp,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        occurrence: Option<Timestamp>,
    },
    /// Stands for what a file or a calendar app sent. A batch cannot hold it.
    Sync { name: String },
}

impl Write {
    pub fn is_of_calendar(&self) -> bool {
        use Write::*;
        matches!(
            self,
            Schedule(_) | Cancel { .. } | Uncancel { .. } | Edit { .. } | Rsvp { .. } | Sync { .. }
        )
    }

    /// Whether the node that takes it works it out from the appointment as that stands.
    pub fn builds_on_state(&self) -> bool {
        match self {
            Write::Cancel { portion, .. } => *portion != Portion::default(),
            other => matches!(other, Write::Edit { .. }),
        }
    }
}
