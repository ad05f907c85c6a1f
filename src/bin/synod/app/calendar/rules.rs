//! Who may book and cancel what.

use std::collections::BTreeSet;

use synod::Context;

use super::model::{Appointment, AppointmentRef, Booking, MAX_TITLE_CHARACTERS};
use super::tables;
use crate::app::limits::check_length;
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::store::{Store, View};
use crate::app::time::Timestamp;
use crate::app::users::{Users, check_name};
use crate::app::{Code, Error};
use crate::hosts::same_name;

/// The most appointments that a refusal lists.
const MAX_LISTED: usize = 20;
/// Far more than a cluster has, since names may be repeated. It keeps junk out of the log.
const MAX_PARTICIPANTS: usize = 100;

/// Refuses a booking that is wrong in any state.
pub fn check_booking(Booking { name, start, end, participants }: &Booking) -> Result<(), Error> {
    check_title(name)?;
    if name.trim().is_empty() {
        Err(Error::invalid("an appointment's name cannot be blank"))
    } else if end <= start {
        Err(Error::invalid(format!("the end, {end}, is not after the start, {start}")))
    } else if participants.len() > MAX_PARTICIPANTS {
        Err(Error::invalid(format!("name at most {MAX_PARTICIPANTS} participants")))
    } else {
        participants.iter().try_for_each(|user| check_name(user))
    }
}

/// Refuses a name that no appointment can have.
pub fn check_reference(which: &AppointmentRef) -> Result<(), Error> {
    match which {
        AppointmentRef::Name(name) => check_title(name),
        AppointmentRef::Id(_) => Ok(()),
    }
}

fn check_title(name: &str) -> Result<(), Error> {
    check_length("an appointment's name", name, MAX_TITLE_CHARACTERS)
}

/// Books the appointment `id` for the author and those invited, if all of them are free.
pub fn schedule(
    store: &mut Store,
    users: &mut Users,
    context: &Context,
    id: u64,
    created: Timestamp,
    booking: Booking,
) -> Result<Appointment, ApplyError> {
    let Booking { name, start, end, participants: invited } = booking;
    let mut participants = vec![context.author.to_owned()];
    for user in &invited {
        participants.push(users.known(context, user)?);
    }
    participants.sort_by_cached_key(|name| name.to_lowercase());
    participants.dedup();

    let organizer = context.author.to_owned();
    let appointment = Appointment { id, name, start, end, participants, organizer, created };
    check_free(&store.view()?, users, &appointment)?;
    tables::insert(store, users, &appointment);
    Ok(appointment)
}

fn check_free(view: &View, users: &Users, wanted: &Appointment) -> Result<(), ApplyError> {
    let (mut people, mut positions) = (Vec::new(), BTreeSet::new());
    for name in &wanted.participants {
        let Some(user) = users.find(name) else { continue };
        let in_the_way = tables::overlapping(view, user, wanted.start, wanted.end, MAX_LISTED)?;
        if !in_the_way.is_empty() {
            people.push(name.clone());
            positions.extend(in_the_way);
        }
    }
    if people.is_empty() {
        return Ok(());
    }
    let appointments =
        tables::load_all(view, positions.iter().map(|&(_, id)| id).take(MAX_LISTED))?;
    Err(Refusal::Conflict { appointments, people }.into())
}

/// Cancels an appointment that `author` takes part in, for everybody.
pub fn cancel(
    store: &mut Store,
    users: &mut Users,
    author: &str,
    which: AppointmentRef,
) -> Result<Appointment, ApplyError> {
    let appointment = resolve(&store.view()?, users, author, which)?;
    tables::remove(store, users, &appointment);
    Ok(appointment)
}

/// The one appointment of `author` that `which` stands for.
fn resolve(
    view: &View,
    users: &Users,
    author: &str,
    which: AppointmentRef,
) -> Result<Appointment, ApplyError> {
    let mut fits = match (&which, users.find(author)) {
        (AppointmentRef::Id(id), _) => tables::load(view, *id)?.into_iter().collect(),
        (AppointmentRef::Name(name), Some(user)) => {
            tables::load_all(view, tables::named(view, user, name, MAX_LISTED)?)?
        }
        (AppointmentRef::Name(_), None) => Vec::new(),
    };
    match (&fits[..], which) {
        ([], which) => Err(Refusal::NoAppointment(which).into()),
        ([only], AppointmentRef::Id(id))
            if !only.participants.iter().any(|name| same_name(name, author)) =>
        {
            Err(Refusal::NotParticipant(id).into())
        }
        ([_], _) => Ok(fits.remove(0)),
        _ => Err(Refusal::Ambiguous(fits).into()),
    }
}

/// The id that somebody means by typing `number`, given the appointments of theirs that match it.
pub fn meant_by_number(number: u64, mut matching: Vec<Appointment>) -> Result<u64, Error> {
    // A node of version 1 answers with every appointment.
    matching.retain(|it| it.id == number || it.name == number.to_string());
    match &matching[..] {
        [] => Ok(number),
        [only] => Ok(only.id),
        [first, ..] => {
            let message = format!(
                "{number} is the name or the id of several appointments; \
                 put # before the id that you mean, as in `cancel #{}`",
                first.id
            );
            Err(Error { appointments: matching, ..Error::new(Code::Ambiguous, message) })
        }
    }
}
