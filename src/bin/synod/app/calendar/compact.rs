//! How the calendar's requests and replies are encoded in the log and the store. It is kept for good.
//!
//! Version 1 wrote the fields of a booking or an appointment as an array. Whatever has been added
//! since follows them as one text of JSON, and only if there is any, so that version 1's bytes stay.

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::model::{Appointment, Booking};
use crate::app::time::Timestamp;

/// An appointment in this encoding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Compact(#[serde(with = "CompactAppointment")] pub Appointment);

#[derive(Serialize, Deserialize)]
#[serde(remote = "Appointment")]
pub struct CompactAppointment {
    id: u64,
    name: String,
    start: Timestamp,
    end: Timestamp,
    participants: Vec<String>,
    organizer: String,
    created: Timestamp,
    #[serde(default, skip_serializing_if = "is_default", with = "as_json")]
    extras: super::model::Extras,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Booking")]
pub struct CompactBooking {
    name: String,
    start: Timestamp,
    end: Timestamp,
    participants: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default", with = "as_json")]
    details: super::model::Details,
}

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// For a value whose fields come and go, which an array cannot hold.
pub mod as_json {
    use super::*;

    pub fn serialize<S: Serializer>(value: &impl Serialize, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&serde_json::to_string(value).expect("plain data encodes"))
    }

    pub fn deserialize<'de, T: DeserializeOwned, D: Deserializer<'de>>(
        from: D,
    ) -> Result<T, D::Error> {
        serde_json::from_str(&String::deserialize(from)?).map_err(D::Error::custom)
    }
}
