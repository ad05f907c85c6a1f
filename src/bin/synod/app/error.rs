//! The one form in which a request fails.

use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};
use synod::{ChangeError, StartError};
use utoipa::ToSchema;

use super::calendar::model::Appointment;

/// Why a request failed. A write that fails was not applied, unless the code is `unavailable`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: Code,
    pub message: String,
    /// With `conflict`, the appointments in the way; with `ambiguous`, those that the name fits.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub appointments: Vec<Appointment>,
    /// With `conflict`, the participants who are booked already.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub people: Vec<String>,
}

impl Error {
    pub fn new(code: Code, message: impl Into<String>) -> Error {
        Error { code, message: message.into(), appointments: Vec::new(), people: Vec::new() }
    }

    /// The request makes no sense in any state.
    pub fn invalid(message: impl Into<String>) -> Error {
        Error::new(Code::Invalid, message)
    }

    /// Turns the system's reason into "cannot `action` `path`: reason".
    pub fn io(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Error {
        move |cause| {
            Error::new(Code::Failed, format!("cannot {action} {}: {cause}", path.display()))
        }
    }
}

/// An error as it stands in JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ErrorReply {
    pub error: Error,
}

/// The kinds of failure, for programs to tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    /// The request is malformed.
    Invalid,
    /// The token is missing or wrong.
    Unauthorized,
    /// The token is right, but does not allow this.
    Forbidden,
    /// There is no such route, tweet, appointment, person or member.
    NotFound,
    /// No member or person has the name that was given for a user.
    UnknownUser,
    /// The route does not take this method.
    MethodNotAllowed,
    /// The request did not arrive in time.
    RequestTimeout,
    /// A rule of the feed, the calendar or the membership refused it.
    Refused,
    /// A participant has another appointment at that time.
    Conflict,
    /// The name fits several appointments.
    Ambiguous,
    /// Somebody else changed the appointment at the same moment.
    Changed,
    /// A calendar app's `If-Match` or `If-None-Match` does not hold.
    PreconditionFailed,
    /// A calendar app sent something other than an event.
    Unsupported,
    /// The idempotency key was first used for another request.
    KeyReused,
    /// The request is larger than the limit.
    TooLarge,
    /// A queue is full, or a person is over a limit. Try again later.
    Busy,
    /// No majority answered in time.
    NoMajority,
    /// The node has stopped or cannot be reached, so a write's outcome is not known.
    Unavailable,
    /// The node could not read its own store.
    Internal,
    /// A file, a port or a data directory could not be used.
    Failed,
}

impl Code {
    /// The HTTP status that goes with this.
    pub fn status(self) -> u16 {
        match self {
            Code::Invalid => 400,
            Code::Unauthorized => 401,
            Code::Forbidden => 403,
            Code::NotFound => 404,
            Code::MethodNotAllowed => 405,
            Code::RequestTimeout => 408,
            Code::Refused
            | Code::UnknownUser
            | Code::Conflict
            | Code::Ambiguous
            | Code::Changed
            | Code::KeyReused => 409,
            Code::PreconditionFailed => 412,
            Code::Unsupported => 415,
            Code::TooLarge => 413,
            Code::Busy => 429,
            Code::Internal | Code::Failed => 500,
            Code::NoMajority | Code::Unavailable => 503,
        }
    }

    /// The exit code of a command that fails with this.
    pub fn exit_code(self) -> u8 {
        match self {
            Code::Invalid | Code::TooLarge => 2,
            Code::Busy | Code::NoMajority => 3,
            Code::Unauthorized | Code::Unavailable => 4,
            _ => 1,
        }
    }
}

impl From<synod::Error> for Error {
    fn from(error: synod::Error) -> Error {
        let code = match &error {
            synod::Error::Busy
            | synod::Error::Change(
                ChangeError::InProgress | ChangeError::VotersUnknown | ChangeError::NoState,
            ) => Code::Busy,
            synod::Error::TooLarge { .. } => Code::TooLarge,
            synod::Error::Invalid(_) => Code::Invalid,
            synod::Error::KeyReused => Code::KeyReused,
            synod::Error::Change(ChangeError::Unknown(_)) => Code::NotFound,
            synod::Error::Change(_) | synod::Error::NeedsUpgrade { .. } => Code::Refused,
            synod::Error::NoMajority | synod::Error::NotWritable(_) => Code::NoMajority,
            synod::Error::Backup(_) => Code::Failed,
            _ => Code::Unavailable,
        };
        Error::new(code, error.to_string())
    }
}

impl From<StartError> for Error {
    fn from(error: StartError) -> Error {
        match error {
            StartError::KeyRequired { host, .. } => Error::invalid(format!(
                "{host} is not a loopback address, so the cluster needs a key: set `key_file` in \
                 the hosts file (`synod init` makes both) or pass --key-file; on a network that \
                 you trust, set `insecure = true` or pass --insecure"
            )),
            StartError::Invalid(_) | StartError::ShortKey { .. } => {
                Error::invalid(error.to_string())
            }
            _ => Error::new(Code::Failed, error.to_string()),
        }
    }
}
