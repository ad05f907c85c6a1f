//! How appointments are stored.
//!
//! | Key | Value |
//! |---|---|
//! | `A` id | a [`Meeting`] |
//! | `B` id | its iCalendar text, unless it is a plain booking |
//! | `O` user, class, start, id | the end and the [`Claim`] of one that takes place once |
//! | `S` id | nothing: it is any other kind, and so is kept in memory too |
//! | `n` user, hash of the name, id | nothing |
//! | `K` user, hash of the UID or the resource's name, id | nothing |
//! | `C` user, revision, id | nothing, or the resource's name if it left that user's calendar |
//! | `U` id | what it was before it was last [cancelled](Cancelled) |
//!
//! Appointments may overlap, so one that reaches into a span may have started long before it. `O`
//! therefore sorts them into classes by length. In each class, a search need only look back by the
//! longest length of that class.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::meeting::{Claim, Meeting};
use super::model::Span;
use super::times::Footprint;
use super::version_1;
use crate::app::store::{Order, Store, View, damaged, decode, encode, last_number};
use crate::app::time::Timestamp;
use crate::app::users::{UserId, Users};

/// The most appointments that a refusal lists.
pub const MAX_LISTED: usize = 20;
/// Stands for a user who has every appointment.
pub const EVERYONE: UserId = UserId::MAX;

const HOUR: i64 = 3_600_000;
/// The longest length in each class, in milliseconds.
pub const CLASSES: [i64; 7] =
    [HOUR / 128, HOUR / 8, 2 * HOUR, 32 * HOUR, 512 * HOUR, 8192 * HOUR, i64::MAX / 2];
/// How many of version 1's appointments each command moves, so that none takes long.
const MOVED_AT_ONCE: usize = 32;

/// The part of the calendar that is always in memory. It follows from the rows.
#[derive(Default)]
pub struct Calendar {
    series: BTreeMap<(UserId, u64), Series>,
    /// If version 1's rows may hold appointments: an id that none of them is below.
    pub first_old: Option<u64>,
}

/// A series in one user's calendar.
pub struct Series {
    pub meeting: Arc<Meeting>,
    /// What each part claims of that user.
    pub claims: Vec<Claim>,
    pub footprint: Footprint,
}

/// What undoes a cancellation.
#[derive(Serialize, Deserialize)]
pub struct Cancelled {
    pub meeting: Meeting,
    pub text: Option<String>,
    pub by: String,
    /// The index of the cancellation.
    pub index: u64,
}

impl Calendar {
    pub fn load(view: &View, users: &Users) -> io::Result<Calendar> {
        let first_old = version_1::page(view, 0, 1)?.first().map(|first| first.id);
        let mut calendar = Calendar { series: BTreeMap::new(), first_old };
        for row in view.scan(id_key(b'S', 0)..=id_key(b'S', u64::MAX), Order::Ascending)? {
            calendar.remember(require(view, last_number(&row?.0))?, users);
        }
        Ok(calendar)
    }

    pub fn series_of(&self, user: UserId) -> impl Iterator<Item = &Series> {
        self.series.range((user, 0)..=(user, u64::MAX)).map(|(_, series)| series)
    }

    fn remember(&mut self, meeting: Meeting, users: &Users) {
        let (meeting, id) = (Arc::new(meeting), |name| Some((users.find(name)?, Some(name))));
        let parts = &meeting.plan.parts;
        let footprint = Footprint::of(parts.iter().map(|part| &part.times));
        for (user, name) in meeting.circle().into_iter().filter_map(id).chain([(EVERYONE, None)]) {
            let claims = parts.iter().map(|part| name.map_or(Claim::Free, |it| part.claim(it)));
            let series = Series { meeting: meeting.clone(), claims: claims.collect(), footprint };
            self.series.insert((user, meeting.id), series);
        }
    }
}

/// The calendar, to be changed.
pub struct Tables<'a> {
    pub store: &'a mut Store,
    pub users: &'a mut Users,
    pub calendar: &'a mut Calendar,
}

impl Tables<'_> {
    /// Stores `meeting`, in place of `old` if it had that form before.
    pub fn save(&mut self, old: Option<&Meeting>, meeting: Meeting) {
        if let Some(old) = old {
            self.unlist(old, &meeting.circle(), meeting.revision);
        }
        for (key, value) in self.rows(&meeting) {
            self.store.put(key, value);
        }
        self.store.put(id_key(b'A', meeting.id), encode(&meeting));
        if meeting.lone().is_none() {
            self.calendar.remember(meeting, self.users);
        }
    }

    pub fn save_text(&mut self, id: u64, text: Option<String>) {
        match text {
            Some(text) => self.store.put(id_key(b'B', id), encode(&text)),
            None => self.store.remove(id_key(b'B', id)),
        }
    }

    /// Removes `meeting` with the event `index`.
    pub fn remove(&mut self, meeting: &Meeting, index: u64) {
        self.unlist(meeting, &[], index);
        self.store.remove(id_key(b'A', meeting.id));
        self.save_text(meeting.id, None);
    }

    pub fn save_cancelled(&mut self, id: u64, cancelled: Option<&Cancelled>) {
        match cancelled {
            Some(cancelled) => self.store.put(id_key(b'U', id), encode(cancelled)),
            None => self.store.remove(id_key(b'U', id)),
        }
    }

    /// Moves the next few of version 1's appointments into these rows. Nobody can tell.
    pub fn migrate(&mut self) -> io::Result<()> {
        let Some(first) = self.calendar.first_old else { return Ok(()) };
        let page = version_1::page(&self.store.view()?, first, MOVED_AT_ONCE + 1)?;
        self.calendar.first_old = page.get(MOVED_AT_ONCE).map(|next| next.id);
        for old in page.into_iter().take(MOVED_AT_ONCE).map(Meeting::from) {
            self.save(Some(&old), old.clone());
        }
        Ok(())
    }

    /// Takes `meeting` out of every index, and tells those who are not `staying` that it has left.
    fn unlist(&mut self, meeting: &Meeting, staying: &[&str], index: u64) {
        for (key, _) in self.rows(meeting) {
            self.store.remove(key);
        }
        self.calendar.series.remove(&(EVERYONE, meeting.id));
        for name in meeting.circle() {
            let user = self.users.register(name);
            self.calendar.series.remove(&(user, meeting.id));
            if let Some(only) = meeting.lone().filter(|_| meeting.is_old) {
                self.store.remove(version_1::booked_key(user, only.span.end));
            }
            if !staying.contains(&name) {
                let resource = meeting.resource_of(name);
                self.store.put(change_key(user, index, meeting.id), encode(&resource));
            }
        }
        if meeting.is_old {
            self.store.remove(version_1::appointment_key(meeting.id));
        }
    }

    /// The rows by which `meeting` is found.
    fn rows(&mut self, meeting: &Meeting) -> Vec<(Vec<u8>, Vec<u8>)> {
        let (id, first) = (meeting.id, &meeting.plan.parts[0]);
        let timed = |user, claim| {
            let span = meeting.lone()?.span;
            Some((once_key(user, class_of(span), span.start, id), encode(&(span.end, claim))))
        };
        let mut rows = vec![timed(EVERYONE, Claim::Free).unwrap_or((id_key(b'S', id), vec![]))];
        for name in meeting.circle() {
            let user = self.users.register(name);
            let resource = meeting.resource.as_ref().filter(|_| meeting.is_organized_by(name));
            let keys = [
                Some(named_key(user, &first.name, id)),
                Some(change_key(user, meeting.revision, id)),
                meeting.plan.uid.as_ref().map(|uid| known_key(user, Handle::Uid, uid, id)),
                resource.map(|resource| known_key(user, Handle::Resource, resource, id)),
            ];
            rows.extend(keys.into_iter().flatten().map(|key| (key, Vec::new())));
            rows.extend(timed(user, first.claim(name)));
        }
        rows
    }
}

pub fn load(view: &View, id: u64) -> io::Result<Option<Meeting>> {
    match view.get(&id_key(b'A', id))? {
        Some(bytes) => decode(&bytes).map(Some),
        None => Ok(version_1::load(view, id)?.map(Meeting::from)),
    }
}

/// The meeting that an index names.
pub fn require(view: &View, id: u64) -> io::Result<Meeting> {
    load(view, id)?.ok_or_else(|| damaged(format!("the store lacks appointment {id}")))
}

pub fn text(view: &View, id: u64) -> io::Result<Option<String>> {
    view.get(&id_key(b'B', id))?.map(|bytes| decode(&bytes)).transpose()
}

pub fn cancelled(view: &View, id: u64) -> io::Result<Option<Cancelled>> {
    view.get(&id_key(b'U', id))?.map(|bytes| decode(&bytes)).transpose()
}

/// The ids of the first `limit` appointments of `user` that are called `name`, in any letter case.
pub fn named(view: &View, user: UserId, name: &str, limit: usize) -> io::Result<Vec<u64>> {
    let keys = named_key(user, name, 0)..=named_key(user, name, u64::MAX);
    view.scan(keys, Order::Ascending)?.take(limit).map(|row| Ok(last_number(&row?.0))).collect()
}

/// A name that other programs have for an appointment.
#[derive(Clone, Copy)]
pub enum Handle {
    Uid = 0,
    Resource = 1,
}

/// The ids of the appointments of `user` that were given `text` as this kind of name.
pub fn known_as(view: &View, user: UserId, handle: Handle, text: &str) -> io::Result<Vec<u64>> {
    let keys = known_key(user, handle, text, 0)..=known_key(user, handle, text, u64::MAX);
    view.scan(keys, Order::Ascending)?.map(|row| Ok(last_number(&row?.0))).collect()
}

/// The last change to an appointment, as one user's calendar saw it.
pub struct Change {
    pub revision: u64,
    pub id: u64,
    /// The resource's name, if it left the calendar.
    pub removed: Option<String>,
}

/// The changes to the calendar of `user` from the index `first` on.
pub fn changes<'a>(
    view: &'a View,
    user: UserId,
    first: u64,
    order: Order,
) -> io::Result<impl Iterator<Item = io::Result<Change>> + use<'a>> {
    let keys = change_key(user, first, 0)..=change_key(user, u64::MAX, u64::MAX);
    Ok(view.scan(keys, order)?.map(|row| {
        let (key, value) = row?;
        let removed = (!value.is_empty()).then(|| decode(&value)).transpose()?;
        Ok(Change { revision: number_before_last(&key), id: last_number(&key), removed })
    }))
}

/// The appointments of `user` in one class that take place once and may end after `from`, by start.
pub fn once<'a>(
    view: &'a View,
    user: UserId,
    class: usize,
    from: Timestamp,
) -> io::Result<impl Iterator<Item = io::Result<(Span, u64, Claim)>> + use<'a>> {
    let earliest = Timestamp::from_millis(from.millis() - CLASSES[class]);
    let keys = once_key(user, class, earliest, 0)..=once_key(user, class, Timestamp::MAX, u64::MAX);
    Ok(view.scan(keys, Order::Ascending)?.map(|row| {
        let (key, value) = row?;
        let start = Timestamp::MIN.millis() + number_before_last(&key) as i64;
        let (end, claim) = decode(&value)?;
        Ok((Span { start: Timestamp::from_millis(start), end }, last_number(&key), claim))
    }))
}

fn class_of(span: Span) -> usize {
    CLASSES.partition_point(|&longest| longest < span.end.millis() - span.start.millis())
}

fn number_before_last(key: &[u8]) -> u64 {
    last_number(&key[..key.len() - 8])
}

pub fn sortable(time: Timestamp) -> [u8; 8] {
    time.millis().abs_diff(Timestamp::MIN.millis()).to_be_bytes()
}

fn id_key(table: u8, id: u64) -> Vec<u8> {
    [&[table][..], &id.to_be_bytes()].concat()
}

fn once_key(user: UserId, class: usize, start: Timestamp, id: u64) -> Vec<u8> {
    [&b"O"[..], &user.to_be_bytes(), &[class as u8], &sortable(start), &id.to_be_bytes()].concat()
}

pub fn named_key(user: UserId, name: &str, id: u64) -> Vec<u8> {
    let name = xxh3_128(name.to_lowercase().as_bytes());
    [&b"n"[..], &user.to_be_bytes(), &name.to_be_bytes(), &id.to_be_bytes()].concat()
}

fn known_key(user: UserId, handle: Handle, text: &str, id: u64) -> Vec<u8> {
    let hash = xxh3_128(text.as_bytes()).to_be_bytes();
    [&b"K"[..], &user.to_be_bytes(), &[handle as u8], &hash, &id.to_be_bytes()].concat()
}

fn change_key(user: UserId, revision: u64, id: u64) -> Vec<u8> {
    [&b"C"[..], &user.to_be_bytes(), &revision.to_be_bytes(), &id.to_be_bytes()].concat()
}
