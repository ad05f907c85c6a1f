//! Events, as they are read.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::app::calendar::model::Appointment;
use crate::app::time::Timestamp;

/// The end of the history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// The index of the last event.
    pub applied: u64,
    /// A digest of all events.
    pub digest: u64,
}

/// A page of the history, oldest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Log {
    pub events: Vec<Event>,
    /// The index of the newest event of all.
    pub applied: u64,
    pub stale: bool,
    /// Where to read on, if the page ends with events that are kept from the reader.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<u64>,
}

/// A write that took effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Event {
    pub index: u64,
    pub slot: u64,
    pub author: String,
    /// The node that first proposed the slot's value.
    pub proposer: String,
    /// By the author's clock, when it was submitted.
    pub time: Timestamp,
    #[serde(flatten)]
    pub effect: Effect,
}

/// What an event did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Effect {
    Tweet {
        text: String,
        /// The tweet that this answers.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        reply_to: Option<u64>,
        /// The tweet that began the thread, if this is a reply.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        thread: Option<u64>,
    },
    /// The author deleted the event `tweet`.
    Delete {
        tweet: u64,
    },
    /// What is left of a tweet that has been deleted.
    Deleted,
    #[serde(rename = "add_person")]
    AddPerson {
        user: String,
    },
    #[serde(rename = "remove_person")]
    RemovePerson {
        user: String,
    },
    /// The token's id is the event's index.
    #[serde(rename = "add_token")]
    AddToken {
        user: String,
        device: Option<String>,
    },
    #[serde(rename = "revoke_token")]
    RevokeToken {
        user: String,
        id: u64,
    },
    Block {
        user: String,
    },
    Unblock {
        user: String,
    },
    Mute {
        user: String,
    },
    Unmute {
        user: String,
    },
    Schedule(Appointment),
    /// With `occurrence`, only that one was cancelled, or that and the following.
    Cancel(Appointment),
    /// What the appointment has become.
    Edit(Appointment),
    /// The author answered an invitation.
    Rsvp(Appointment),
}

impl Effect {
    pub fn appointment(&self) -> Option<&Appointment> {
        use Effect::*;
        if let Schedule(it) | Cancel(it) | Edit(it) | Rsvp(it) = self { Some(it) } else { None }
    }
}

/// An event as it is delivered to whoever follows the history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LiveEvent {
    #[serde(flatten)]
    pub event: Event,
    /// It is a tweet that a block or a mute hides from the follower.
    #[serde(default)]
    pub hidden: bool,
}
