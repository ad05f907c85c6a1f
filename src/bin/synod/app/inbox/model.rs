//! What the inbox answers with.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::app::time::Timestamp;
use crate::app::{Error, Event, Write};

/// A page of the events that concern the reader, newest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Inbox {
    pub items: Vec<Concern>,
    /// Whether there are older ones: ask again with the last index as `before`.
    pub more: bool,
    /// The reader's latest writes that this node had to queue, newest first.
    pub writes: Vec<QueuedWrite>,
    pub stale: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Concern {
    pub reason: Reason,
    pub unread: bool,
    pub event: Event,
}

/// Why an event concerns somebody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Reason {
    Mention,
    Reply,
    Invitation,
    /// An appointment of theirs was changed or cancelled.
    Change,
}

/// A write that was answered with "queued", and what has become of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct QueuedWrite {
    /// When it was submitted.
    pub time: Timestamp,
    pub write: Write,
    /// Its idempotency key, unless the node has restarted since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    #[serde(flatten)]
    pub fate: Fate,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "state", rename_all = "lowercase")]
pub enum Fate {
    Pending,
    Committed {
        index: u64,
    },
    Refused {
        error: Error,
    },
    /// It waited so long that the cluster can no longer tell whether a retry was applied.
    Unknown,
}
