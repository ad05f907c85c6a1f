//! What the node that takes a write works out for `apply`. The encoding is kept for good.

use serde::{Deserialize, Serialize};

use super::compact::as_json;
use super::meeting::Plan;
use crate::app::Error;
use crate::app::time::Timestamp;

/// An appointment's iCalendar text, and what it comes to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Draft {
    pub plan: Plan,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Prepared {
    /// A new appointment, which is refused if anybody is taken.
    Book(Draft),
    /// An edit. With `following`, the series is split, and those occurrences get a new id.
    Edit {
        basis: Basis,
        draft: Draft,
        following: Option<Draft>,
    },
    /// Some occurrences are cancelled. Without a draft, none is left.
    Omit {
        basis: Basis,
        draft: Option<Draft>,
    },
    /// One appointment of a file.
    Import {
        draft: Draft,
        fingerprint: u64,
    },
    /// A calendar app stores a resource.
    Put {
        name: String,
        precondition: Precondition,
        draft: Draft,
    },
    Delete {
        name: String,
        precondition: Precondition,
    },
    /// The write could not be worked out. It has an idempotency key, so it goes into the log all the
    /// same: if it is the retry of one that took effect, it gets that one's answer.
    Refuse(#[serde(with = "as_json")] Error),
}

/// The appointment that a change was worked out from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    pub id: u64,
    pub revision: u64,
    /// The occurrence that the event and the reply show.
    pub shown: Option<Timestamp>,
}

/// What must hold of a resource for a calendar app's write to be taken.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Precondition {
    None,
    /// `If-None-Match: *`
    Absent,
    /// `If-Match: *`
    Present,
    /// `If-Match`, with the revisions that it lists.
    Revision(Vec<u64>),
}

impl Precondition {
    pub fn holds(&self, revision: Option<u64>) -> bool {
        match self {
            Precondition::None => true,
            Precondition::Absent => revision.is_none(),
            Precondition::Present => revision.is_some(),
            Precondition::Revision(allowed) => revision.is_some_and(|it| allowed.contains(&it)),
        }
    }
}
