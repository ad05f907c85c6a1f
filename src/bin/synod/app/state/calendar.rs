//! Appointments, and the rule that nobody is in two at once.
//!
//! One person's appointments never overlap, so sorted by their ends they are sorted by their
//! starts too. Whatever overlaps a span is then one run of that person's index: from the first
//! appointment that ends after the span starts, for as long as they start before it ends.

use std::collections::BTreeSet;
use std::io;

use synod::Context;

use super::command::Refusal;
use super::keys::{self, UserId};
use super::{State, Undone, decode, encode, member};
use crate::app::store::{Order, View, damaged};
use crate::app::time::Timestamp;
use crate::app::{Appointment, AppointmentRef, Appointments, Booking, MAX_LIMIT};
use crate::hosts::same_name;

/// The most appointments that a refusal lists.
const MAX_LISTED: usize = 20;

/// An appointment's start and id, which is the order in which appointments are listed.
type Place = (Timestamp, u64);

impl State {
    pub(super) fn schedule(
        &mut self,
        context: &Context,
        created: Timestamp,
        booking: Booking,
    ) -> Result<Appointment, Undone> {
        let Booking { name, start, end, participants: invited } = booking;
        let mut participants = vec![context.author.to_owned()];
        for user in &invited {
            participants.push(member(context, user)?.to_owned());
        }
        participants.sort_by_cached_key(|name| name.to_lowercase());
        participants.dedup();
        self.check_free(&participants, start, end)?;

        let (id, organizer) = (self.summary.applied + 1, context.author.to_owned());
        let appointment = Appointment { id, name, start, end, participants, organizer, created };
        for name in &appointment.participants {
            let user = self.summary.enrol(name);
            self.store.put(keys::booked(user, end), encode(&(start, id)));
            self.store.put(keys::named(user, &appointment.name, id), Vec::new());
        }
        self.store.put(keys::appointment(id), encode(&appointment));
        Ok(appointment)
    }

    fn check_free(&self, users: &[String], start: Timestamp, end: Timestamp) -> Result<(), Undone> {
        let view = self.store.view()?;
        let (mut people, mut places) = (Vec::new(), BTreeSet::new());
        for name in users {
            let Some(user) = self.summary.find(name) else { continue };
            let in_the_way = overlapping(&view, user, start, end, MAX_LISTED)?;
            if !in_the_way.is_empty() {
                people.push(name.clone());
                places.extend(in_the_way);
            }
        }
        if people.is_empty() {
            return Ok(());
        }
        let appointments = load_all(&view, places.iter().map(|&(_, id)| id).take(MAX_LISTED))?;
        Err(Refusal::Conflict { appointments, people }.into())
    }

    pub(super) fn cancel(
        &mut self,
        context: &Context,
        which: AppointmentRef,
    ) -> Result<Appointment, Undone> {
        let appointment = self.resolve(context.author, which)?;
        for name in &appointment.participants {
            let user = self.summary.enrol(name);
            self.store.remove(keys::booked(user, appointment.end));
            self.store.remove(keys::named(user, &appointment.name, appointment.id));
        }
        self.store.remove(keys::appointment(appointment.id));
        Ok(appointment)
    }

    /// The one appointment of `author` that `which` stands for.
    fn resolve(&self, author: &str, which: AppointmentRef) -> Result<Appointment, Undone> {
        let view = self.store.view()?;
        let name = match &which {
            AppointmentRef::Id(id) => {
                let found = load(&view, *id)?.ok_or(Refusal::NoAppointment(which.clone()))?;
                let takes_part = found.participants.iter().any(|name| same_name(name, author));
                return if takes_part {
                    Ok(found)
                } else {
                    Err(Refusal::NotParticipant(*id).into())
                };
            }
            AppointmentRef::Name(name) => name,
        };
        let mut ids = Vec::new();
        if let Some(user) = self.summary.find(author) {
            let keys = keys::named(user, name, 0)..=keys::named(user, name, u64::MAX);
            for row in view.scan(keys, Order::Ascending)?.take(MAX_LISTED) {
                ids.push(keys::last_number(&row?.0));
            }
        }
        let mut fits = load_all(&view, ids)?;
        match fits.len() {
            0 => Err(Refusal::NoAppointment(which).into()),
            1 => Ok(fits.remove(0)),
            _ => Err(Refusal::Ambiguous(fits).into()),
        }
    }

    /// The appointments of `user`, or everyone's, that overlap `from..to`.
    pub fn appointments(
        &self,
        user: Option<&str>,
        from: Timestamp,
        to: Timestamp,
    ) -> io::Result<Appointments> {
        let view = self.store.view()?;
        let wanted = |&id: &UserId| user.is_none_or(|user| same_name(user, self.summary.name(id)));
        let mut places = BTreeSet::new();
        for user in self.summary.user_ids().filter(wanted) {
            places.extend(overlapping(&view, user, from, to, MAX_LIMIT + 1)?);
        }
        let appointments = load_all(&view, places.iter().map(|&(_, id)| id).take(MAX_LIMIT))?;
        Ok(Appointments { appointments, more: places.len() > MAX_LIMIT, stale: false })
    }
}

/// The first `limit` appointments of `user` that overlap `from..to`. Back to back is no overlap.
fn overlapping(
    view: &View,
    user: UserId,
    from: Timestamp,
    to: Timestamp,
    limit: usize,
) -> io::Result<Vec<Place>> {
    let mut places = Vec::new();
    if from >= to {
        return Ok(places);
    }
    let earliest_end = Timestamp::from_millis(from.millis() + 1);
    let keys = keys::booked(user, earliest_end)..=keys::booked(user, Timestamp::MAX);
    for row in view.scan(keys, Order::Ascending)?.take(limit) {
        let (start, id): Place = decode(&row?.1)?;
        if start >= to {
            break;
        }
        places.push((start, id));
    }
    Ok(places)
}

fn load(view: &View, id: u64) -> io::Result<Option<Appointment>> {
    view.get(&keys::appointment(id))?.map(|bytes| decode(&bytes)).transpose()
}

/// The appointments that an index names.
fn load_all(view: &View, ids: impl IntoIterator<Item = u64>) -> io::Result<Vec<Appointment>> {
    let missing = |id| damaged(format!("the store lacks appointment {id}"));
    ids.into_iter().map(|id| load(view, id)?.ok_or_else(|| missing(id))).collect()
}
