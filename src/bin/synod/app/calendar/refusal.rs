//! The wording of the calendar's refusals.

use super::compact::Compact;
use super::model::Appointment;
use crate::app::time::Timestamp;
use crate::app::{Code, Error};

/// `people` are taken by `others`. For a series, the first `dates` are named, and there may be `more`.
pub fn conflict(
    others: Vec<Compact>,
    people: Vec<String>,
    dates: &[Timestamp],
    more: bool,
) -> Error {
    let appointments = Vec::from_iter(others.into_iter().map(|it| it.0));
    let verb = if people.len() == 1 { "is" } else { "are" };
    let dates = Vec::from_iter(dates.iter().map(|date| date.format_utc("%Y-%m-%d")));
    let when = match &dates[..] {
        [] => String::new(),
        _ => format!(" on {}{}", dates.join(", "), if more { " and later dates" } else { "" }),
    };
    let (who, what) = (people.join(", "), list(&appointments));
    let message = format!("{who} {verb} already booked{when}: it overlaps {what}");
    Error { appointments, people, ..Error::new(Code::Conflict, message) }
}

pub fn ambiguous(fits: Vec<Compact>) -> Error {
    let appointments = Vec::from_iter(fits.into_iter().map(|it| it.0));
    let message =
        format!("that name fits several appointments; give the id: {}", list(&appointments));
    Error { appointments, ..Error::new(Code::Ambiguous, message) }
}

/// Names each appointment once, however many of its occurrences there are.
fn list(appointments: &[Appointment]) -> String {
    let mut items = Vec::new();
    for Appointment { id, name, .. } in appointments {
        let item = format!("{name:?} (id {id})");
        if !items.contains(&item) {
            items.push(item);
        }
    }
    items.join(", ")
}
