//! The calendar as version 1 kept it, which a cluster goes on using until all its nodes are upgraded.
//! Until then these verdicts and rows must stay the same, byte for byte.
//!
//! | Key | Value |
//! |---|---|
//! | `a` id | an appointment |
//! | `p` participant, end | the appointment's start and id |
//!
//! One person's appointments never overlap here, so sorted by their ends they are sorted by their
//! starts too. Whatever overlaps a span is then one run of that person's index: from the first
//! appointment that ends after the span starts, for as long as they start before it ends.
//!
//! After the upgrade nothing is added to these rows, and `tables` moves them into its own.

use std::collections::BTreeSet;
use std::io;

use synod::Context;

use super::compact::Compact;
use super::model::{Appointment, AppointmentRef, Booking, Extras, Span};
use super::tables::{MAX_LISTED, named, named_key, sortable};
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::store::{Order, Store, View, damaged, decode, encode, last_number};
use crate::app::time::Timestamp;
use crate::app::users::{UserId, Users};
use crate::hosts::same_name;

/// Books the appointment `id` for the author and those invited, if all of them are free.
pub fn schedule(
    store: &mut Store,
    users: &mut Users,
    context: &Context,
    id: u64,
    created: Timestamp,
    booking: Booking,
) -> Result<Appointment, ApplyError> {
    let Booking { name, start, end, participants: invited, .. } = booking;
    let mut participants = vec![context.author.to_owned()];
    for user in &invited {
        participants.push(users.known(context, user)?);
    }
    participants.sort_by_cached_key(|name| name.to_lowercase());
    participants.dedup();

    let (organizer, extras) = (context.author.to_owned(), Extras::default());
    let appointment =
        Appointment { id, name, start, end, participants, organizer, created, extras };
    check_free(&store.view()?, users, &appointment)?;
    for participant in &appointment.participants {
        let user = users.register(participant);
        store.put(booked_key(user, end), encode(&(start, id)));
        store.put(named_key(user, &appointment.name, id), Vec::new());
    }
    store.put(appointment_key(id), encode(&Compact(appointment.clone())));
    Ok(appointment)
}

fn check_free(view: &View, users: &Users, wanted: &Appointment) -> Result<(), ApplyError> {
    let (mut people, mut positions) = (Vec::new(), BTreeSet::new());
    for name in &wanted.participants {
        let Some(user) = users.find(name) else { continue };
        for row in ending_after(view, user, wanted.start)?.take(MAX_LISTED) {
            let (span, id) = row?;
            if span.start >= wanted.end {
                break;
            }
            positions.insert((span.start, id));
            people.push(name.clone());
        }
    }
    if people.is_empty() {
        return Ok(());
    }
    people.dedup();
    let appointments = load_all(view, positions.iter().map(|&(_, id)| id).take(MAX_LISTED))?;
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
    for participant in &appointment.participants {
        let user = users.register(participant);
        store.remove(booked_key(user, appointment.end));
        store.remove(named_key(user, &appointment.name, appointment.id));
    }
    store.remove(appointment_key(appointment.id));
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
        (AppointmentRef::Id(id), _) => load(view, *id)?.map(Compact).into_iter().collect(),
        (AppointmentRef::Name(name), Some(user)) => {
            load_all(view, named(view, user, name, MAX_LISTED)?)?
        }
        (AppointmentRef::Name(_), None) => Vec::new(),
    };
    match (&fits[..], which) {
        ([], which) => Err(Refusal::NoAppointment(which).into()),
        ([only], AppointmentRef::Id(id))
            if !only.0.participants.iter().any(|name| same_name(name, author)) =>
        {
            Err(Refusal::NotParticipant(id).into())
        }
        ([_], _) => Ok(fits.remove(0).0),
        _ => Err(Refusal::Ambiguous(fits).into()),
    }
}

/// The spans and ids of the appointments of `user` that end after `from`, in order.
pub fn ending_after<'a>(
    view: &'a View,
    user: UserId,
    from: Timestamp,
) -> io::Result<impl Iterator<Item = io::Result<(Span, u64)>> + use<'a>> {
    let earliest_end = from.next();
    let keys = booked_key(user, earliest_end)..=booked_key(user, Timestamp::MAX);
    Ok(view.scan(keys, Order::Ascending)?.map(|row| {
        let (key, value) = row?;
        let (start, id) = decode(&value)?;
        let end = Timestamp::from_millis(Timestamp::MIN.millis() + last_number(&key) as i64);
        Ok((Span { start, end }, id))
    }))
}

pub fn load(view: &View, id: u64) -> io::Result<Option<Appointment>> {
    view.get(&appointment_key(id))?.map(|bytes| Ok(decode::<Compact>(&bytes)?.0)).transpose()
}

/// The first `limit` appointments whose ids are `first` or above.
pub fn page(view: &View, first: u64, limit: usize) -> io::Result<Vec<Appointment>> {
    let rows = view.scan(appointment_key(first)..=appointment_key(u64::MAX), Order::Ascending)?;
    rows.take(limit).map(|row| Ok(decode::<Compact>(&row?.1)?.0)).collect()
}

/// The appointments that an index names.
fn load_all(view: &View, ids: impl IntoIterator<Item = u64>) -> io::Result<Vec<Compact>> {
    let missing = |id| damaged(format!("the store lacks appointment {id}"));
    ids.into_iter().map(|id| load(view, id)?.map(Compact).ok_or_else(|| missing(id))).collect()
}

pub fn appointment_key(id: u64) -> Vec<u8> {
    [&b"a"[..], &id.to_be_bytes()].concat()
}

pub fn booked_key(participant: UserId, end: Timestamp) -> Vec<u8> {
    [&b"p"[..], &participant.to_be_bytes(), &sortable(end)].concat()
}
