//! What the node that takes a write does before it proposes it.

use super::icalendar::{Editor, book};
use super::meeting::{Claim, Meeting};
use super::model::*;
use super::prepared::Prepared;
use super::search::Reader;
use super::tables;
use crate::app::limits::check_length;
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::service::{Service, offload};
use crate::app::state::State;
use crate::app::users::check_name;
use crate::app::{Code, Error, Options, Write};

impl Service {
    /// Works out the plain numbers that `apply` needs for `write`, if it needs any.
    pub(in crate::app) async fn prepare(
        &self,
        write: &Write,
        options: &Options,
    ) -> Result<Option<Prepared>, Error> {
        let author = self.user(options).to_owned();
        let id = match write {
            Write::Schedule(booking) if booking.details != Details::default() => {
                let booking = booking.clone();
                return offload(move || Ok(Some(Prepared::Book(book(&booking, &author)?)))).await;
            }
            Write::Edit { id, .. } | Write::Cancel { id, .. } if write.builds_on_state() => id,
            _ => return Ok(None),
        };
        // A node that is cut off works from its own copy, and `apply` sees whether that was current.
        self.catch_up(&Options { stale: true, ..options.clone() }).await?;
        let (id, write) = (id.clone(), write.clone());
        let read =
            move |state: &State| settle(open(state, &author, &id, &write).map(|it| (it, write)));
        let prepared = match self.read_store(read).await? {
            Ok(((meeting, text), write)) => {
                offload(move || amend(&meeting, text.as_deref(), &write)).await
            }
            Err(refusal) => Err(refusal),
        };
        match prepared {
            Err(error) if options.key.is_some() && error.code != Code::Internal => {
                Ok(Some(Prepared::Refuse(error)))
            }
            prepared => prepared.map(Some),
        }
    }
}

/// The meeting that `author` means to change by `write`, and its text.
pub fn open(
    state: &State,
    author: &str,
    which: &AppointmentRef,
    write: &Write,
) -> Result<(Meeting, Option<String>), ApplyError> {
    let is_edit = matches!(write, Write::Edit { .. });
    let may = |it: &Meeting| match is_edit {
        true => it.is_organized_by(author),
        false => it.claim(author) >= Claim::Free,
    };
    let reader = Reader::of(state)?;
    let meeting = reader.resolve(author, which, may)?;
    if !may(&meeting) {
        let refusal = if is_edit { Refusal::NotOrganizer } else { Refusal::NotParticipant };
        return Err(refusal(meeting.id).into());
    }
    let text = tables::text(&reader.view, meeting.id)?;
    Ok((meeting, text))
}

/// What an edit, or the cancellation of some occurrences, makes of `meeting`.
pub fn amend(meeting: &Meeting, text: Option<&str>, write: &Write) -> Result<Prepared, Error> {
    let editor = Editor::open(meeting, text)?;
    match write {
        Write::Edit { edit, .. } => editor.edit(edit),
        Write::Cancel { portion, .. } => editor.omit(*portion),
        _ => unreachable!("no other write builds on the state"),
    }
}

/// Parts a refusal from a failure of the store.
pub fn settle<T>(outcome: Result<T, ApplyError>) -> std::io::Result<Result<T, Error>> {
    match outcome {
        Ok(value) => Ok(Ok(value)),
        Err(ApplyError::Refused(refusal)) => Ok(Err(refusal.into())),
        Err(ApplyError::Failed(error)) => Err(error),
    }
}

/// Refuses a booking that is wrong in any state, and leaves out the details that say nothing, so
/// that a node of version 1 can still apply it.
pub fn check_booking(booking: &mut Booking) -> Result<(), Error> {
    let Booking { name, start, end, participants, details } = booking;
    let Details { rrule, zone, all_day, free, private, location, notes } = details;
    for text in [rrule, zone, location, notes] {
        text.take_if(|it| it.is_empty());
    }
    for flag in [all_day, free, private] {
        flag.take_if(|it| !*it);
    }
    check_new_title(name)?;
    if end <= start {
        return Err(Error::invalid(format!("the end, {end}, is not after the start, {start}")));
    }
    check_users(participants).and(check_details(details))
}

pub fn check_edit(edit: &Edit) -> Result<(), Error> {
    if *edit == (Edit { portion: edit.portion, ..Edit::default() }) {
        return Err(Error::invalid("that changes nothing; give a field such as `start` or `name`"));
    }
    edit.name.as_deref().map_or(Ok(()), check_new_title)?;
    check_users(edit.participants.as_deref().unwrap_or_default()).and(check_details(&edit.details))
}

/// Refuses a name that no appointment can have.
pub fn check_reference(which: &AppointmentRef) -> Result<(), Error> {
    match which {
        AppointmentRef::Name(name) => check_title(name),
        AppointmentRef::Id(_) => Ok(()),
    }
}

pub fn check_users(users: &[String]) -> Result<(), Error> {
    if users.len() > MAX_PARTICIPANTS {
        return Err(Error::invalid(format!("name at most {MAX_PARTICIPANTS} participants")));
    }
    users.iter().try_for_each(|user| check_name(user))
}

fn check_details(Details { rrule, zone, location, notes, .. }: &Details) -> Result<(), Error> {
    let texts = [
        ("a rule", rrule, MAX_RULE_CHARACTERS),
        ("a zone's name", zone, MAX_TITLE_CHARACTERS),
        ("a place", location, MAX_LOCATION_CHARACTERS),
        ("the text of the notes", notes, MAX_NOTES_CHARACTERS),
    ];
    texts.into_iter().try_for_each(|(what, text, most)| match text.as_deref() {
        None | Some("") => Ok(()),
        Some(text) => check_length(what, text, most),
    })
}

fn check_new_title(name: &str) -> Result<(), Error> {
    check_title(name)?;
    match name.trim() {
        "" => Err(Error::invalid("an appointment's name cannot be blank")),
        _ => Ok(()),
    }
}

fn check_title(name: &str) -> Result<(), Error> {
    check_length("an appointment's name", name, MAX_TITLE_CHARACTERS)
}
