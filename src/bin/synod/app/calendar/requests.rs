//! Listing appointments, and finding out who is free.

use std::collections::BTreeMap;
use std::io;

use super::clashes::Check;
use super::icalendar::book;
use super::meeting::{Claim, Meeting, Standing};
use super::model::*;
use super::search::Reader;
use super::tables::{self, EVERYONE};
use super::times::{DAY, Times, from_seconds, seconds};
use super::writes::{check_booking, check_users, settle};
use crate::app::history::tables::PAGE_BYTES;
use crate::app::refusal::ApplyError;
use crate::app::service::{Service, offload};
use crate::app::state::State;
use crate::app::time::Timestamp;
use crate::app::users::UserId;
use crate::app::{Code, Error, MAX_LIMIT, Options};
use crate::hosts::same_name;

/// How far a series without an end is listed, where the listing has none either.
const ENDLESS_SECONDS: i64 = 366 * DAY;
const DEFAULT_MINUTES: u32 = 30;
/// The most occurrences that one search for a free time looks at.
const MAX_SEARCHED: usize = 100_000;

impl Service {
    pub(in crate::app) async fn appointments(
        &self,
        selection: Selection,
        options: &Options,
    ) -> Result<Appointments, Error> {
        let (user, stale) = self.select(&selection, options).await?;
        let own = self.user(options).to_owned();
        let read = move |state: &State| appointments(state, user, &selection, &own);
        Ok(Appointments { stale, ..self.read_store(read).await? })
    }

    /// Checks `selection` and catches up. Gives its user, unless they have never appeared in an
    /// event, and whether the local copy may be stale.
    pub(super) async fn select(
        &self,
        selection: &Selection,
        options: &Options,
    ) -> Result<(Option<UserId>, bool), Error> {
        check_window(selection.window())?;
        let stale = self.catch_up(options).await?;
        let Some(name) = &selection.user else { return Ok((Some(EVERYONE), stale)) };
        let sought = name.clone();
        let user = self.read_store(move |state| Ok(state.users.find(&sought))).await?;
        if user.is_none() {
            self.member(name)?;
        }
        Ok((user, stale))
    }

    /// The appointments of the user that have `text` as their id or as their name. A series is shown
    /// by its next occurrence.
    pub(in crate::app) async fn matching(
        &self,
        text: String,
        options: &Options,
    ) -> Result<Appointments, Error> {
        let stale = self.catch_up(options).await?;
        let own = self.user(options).to_owned();
        let read = move |state: &State| {
            let reader = Reader::of(state)?;
            let mut found = reader.named(&own, &text)?;
            if let AppointmentRef::Id(id) = text.as_str().into()
                && found.iter().all(|other| other.id != id)
            {
                found.extend(tables::load(&reader.view, id)?.filter(|it| it.involves(&own)));
            }
            let mut rows = Vec::from_iter(found.iter().map(|it| it.row_from(Timestamp::now())));
            rows.sort_by_key(|row| (row.start, row.id));
            Ok(rows)
        };
        Ok(Appointments { appointments: self.read_store(read).await?, stale, ..Default::default() })
    }

    /// The times at which all of some users are free.
    pub async fn free(&self, mut search: Search, options: &Options) -> Result<FreeTimes, Error> {
        check_window(Span { start: search.from, end: search.to })
            .and(check_users(&search.users))?;
        if search.minutes == Some(0) {
            return Err(Error::invalid("`minutes` must be at least 1"));
        } else if search.users.is_empty() {
            search.users.push(self.user(options).into());
        }
        let stale = self.catch_up(options).await?;
        search.users = search.users.iter().map(|it| self.member(it)).collect::<Result<_, _>>()?;
        let times = self.read_store(move |state| free(state, &search)).await?.ok_or_else(|| {
            let message = format!("that time has over {MAX_SEARCHED} appointments; ask for less");
            Error::new(Code::TooLarge, message)
        })?;
        Ok(FreeTimes { stale, ..times })
    }

    /// What `booking` would clash with, if it took the place of the appointment `except`.
    pub(in crate::app) async fn clashes(
        &self,
        mut booking: Booking,
        except: Option<u64>,
        options: &Options,
    ) -> Result<Clashes, Error> {
        check_booking(&mut booking)?;
        let (stale, own) = (self.catch_up(options).await?, self.user(options).to_owned());
        let mut people = vec![(own.clone(), Standing::Organizer)];
        for name in &booking.participants {
            people.push((self.member(name)?, Standing::Invited));
        }
        let meeting = offload(move || {
            let mut plan = book(&booking, &own)?.plan;
            plan.parts[0].people = people;
            Ok(Meeting::new(0, &own, Timestamp::now(), plan))
        });
        let meeting = meeting.await?;
        let read = move |state: &State| settle(clashes(state, &meeting, except));
        Ok(Clashes { stale, ..self.read_store(read).await?? })
    }
}

fn check_window(Span { start, end }: Span) -> Result<(), Error> {
    match end < start {
        true => Err(Error::invalid(format!("`to`, {end}, is before `from`, {start}"))),
        false => Ok(()),
    }
}

impl Selection {
    pub(super) fn window(&self) -> Span {
        Span { start: self.from.unwrap_or(Timestamp::MIN), end: self.to.unwrap_or(Timestamp::MAX) }
    }

    /// How much an occurrence must claim of the user to be selected.
    pub(super) fn least(&self) -> Claim {
        if self.declined { Claim::Declined } else { Claim::Free }
    }
}

/// The occurrences of `user` that `selection` asks for, as `own` may see them.
pub fn appointments(
    state: &State,
    user: Option<UserId>,
    selection: &Selection,
    own: &str,
) -> io::Result<Appointments> {
    let (Some(user), mut page) = (user, Appointments::default()) else {
        return Ok(Appointments::default());
    };
    let (reader, window) = (Reader::of(state)?, selection.window());
    let year_after = |time| from_seconds(seconds(time) + ENDLESS_SECONDS);
    let (present, until) = (window.start.max(Timestamp::now()), std::cell::Cell::new(None));
    let narrowed = |times: &Times| match selection.to.is_none() && times.is_endless() {
        true => {
            until.set(Some(year_after(present)));
            Span { end: year_after(present.max(times.bounds().start)), ..window }
        }
        false => window,
    };
    let found =
        reader.occurrences_with(user, window, selection.least(), MAX_LIMIT + 1, narrowed)?;
    let is_asked = |name: &str| selection.user.as_ref().is_none_or(|user| same_name(user, name));
    let mut bytes = 0;
    for occurrence in found.iter().take(MAX_LIMIT) {
        let row = reader.row(occurrence, own, is_asked)?;
        bytes += row.estimated_bytes();
        page.appointments.push(row);
        if bytes > PAGE_BYTES {
            break;
        }
    }
    Ok(Appointments { more: found.len() > page.appointments.len(), until: until.get(), ..page })
}

/// `None` if there are too many appointments to look at.
pub fn free(state: &State, search: &Search) -> io::Result<Option<FreeTimes>> {
    let (reader, window) = (Reader::of(state)?, Span { start: search.from, end: search.to });
    let (mut busy, mut left) = (BTreeMap::new(), MAX_SEARCHED);
    for name in &search.users {
        let found = match state.users.find(name) {
            Some(user) => reader.occurrences(user, window, Claim::Busy, left + 1)?,
            None => Vec::new(),
        };
        let Some(rest) = left.checked_sub(found.len()) else { return Ok(None) };
        left = rest;
        let spans = found.iter().filter(|it| Some(it.id) != search.except);
        busy.insert(name.clone(), merged(spans.map(|it| it.occurrence.span.within(window))));
    }
    let taken = merged(busy.values().flatten().copied());
    let starts = [window.start].into_iter().chain(taken.iter().map(|span| span.end));
    let ends = taken.iter().map(|span| span.start).chain([window.end]);
    let least = i64::from(search.minutes.unwrap_or(DEFAULT_MINUTES)) * 60_000;
    let gaps = starts.zip(ends).filter(|(start, end)| end.millis() - start.millis() >= least);
    let free = gaps.map(|(start, end)| Span { start, end }).collect();
    Ok(Some(FreeTimes { free, busy, stale: false }))
}

/// The same time in as few spans as it takes, in order.
fn merged(spans: impl Iterator<Item = Span>) -> Vec<Span> {
    let mut spans = Vec::from_iter(spans.filter(|span| !span.is_empty()));
    spans.sort();
    spans.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        last.end = if touches { last.end.max(next.end) } else { last.end };
        touches
    });
    spans
}

fn clashes(state: &State, meeting: &Meeting, except: Option<u64>) -> Result<Clashes, ApplyError> {
    let reader = Reader::of(state)?;
    let before = except.map(|id| tables::load(&reader.view, id)).transpose()?.flatten();
    let check = Check::new(&reader, meeting, [before.as_ref(), None], meeting.created);
    let refusal = check.refusal(&meeting.circle(), &meeting.organizer)?.map(Error::from);
    let clashes =
        |Error { appointments, people, .. }| Clashes { appointments, people, stale: false };
    Ok(refusal.map(clashes).unwrap_or_default())
}
