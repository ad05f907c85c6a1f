//! Everything that a node answers. A subject's own replies are in its `model`.
//!
//! Each type serializes to the body of its HTTP route.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::calendar::model::{Appointment, Appointments, Clashes, FreeTimes, Imported};
use super::cluster::model::{Acceptor, Faults, Servers, Stats};
use super::error::Error;
use super::feed::model::{Blocks, Timeline};
use super::history::model::Log;
use super::inbox::model::Inbox;
use super::people::model::{Grant, Me, People, Tokens};
use super::request::Write;

/// The answer to a [`Request`](super::Request).
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Reply {
    Write(WriteReply),
    Timeline(Timeline),
    Inbox(Inbox),
    Me(Me),
    People(People),
    Tokens(Tokens),
    Blocks(Blocks),
    Log(Log),
    Appointments(Appointments),
    Free(FreeTimes),
    Clashes(Clashes),
    Imported(Imported),
    Servers(Box<Servers>),
    Acceptor(Acceptor),
    Stats(Stats),
    Faults(Faults),
    Done(Done),
}

/// What became of a write.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum WriteReply {
    Committed(Committed),
    Queued(Queued),
}

/// A majority has the write on disk, and this node has applied it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Committed {
    /// The event's number, which is also a new appointment's id.
    pub index: u64,
    pub slot: u64,
    /// `prepared`, `direct` (Prepare was skipped), `forwarded` or `recovered`. It is absent when
    /// the write had an idempotency key, so that a retry's answer is the same as the first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub route: Option<synod::Route>,
    /// What was booked, changed or cancelled. In a batch, a booking does not have it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub appointment: Option<Box<Appointment>>,
    /// The token that the write gave out.
    #[serde(flatten)]
    #[schema(value_type = Grant)]
    pub grant: Option<Box<Grant>>,
}

/// The write is on this node's disk, and will be applied once when a majority is back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Queued {
    /// Always true.
    pub queued: bool,
}

/// A command that is no event has succeeded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Done {
    /// What happened, and what is left for the operator to do.
    pub message: String,
}

/// A message from a node that answers no request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "notice", rename_all = "lowercase")]
pub enum Notice {
    /// A write that was queued, perhaps before a restart, has taken effect.
    Committed {
        write: Option<Write>,
        index: u64,
        slot: u64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        appointment: Option<Box<Appointment>>,
    },
    /// A write that was queued, perhaps before a restart, was refused by a rule.
    Refused { write: Option<Write>, error: Error },
    /// Something that an operator should hear about.
    Warning {
        message: String,
        /// Whether the node can commit, if the warning is that this has changed.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        writable: Option<bool>,
    },
}

impl Notice {
    pub fn warning(message: impl Into<String>) -> Notice {
        Notice::Warning { message: message.into(), writable: None }
    }
}
