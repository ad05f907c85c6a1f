//! Finding appointments, by their time or by a name.

use std::cmp::Ordering;
use std::collections::{BTreeSet, BinaryHeap};
use std::io;

use super::compact::Compact;
use super::meeting::{Claim, Meeting, Part};
use super::model::{Appointment, AppointmentRef, Span};
use super::tables::{self, CLASSES, Calendar, EVERYONE, Handle, MAX_LISTED};
use super::times::{Occurrence, Times};
use super::version_1;
use crate::app::MAX_LIMIT;
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::state::State;
use crate::app::store::View;
use crate::app::time::Timestamp;
use crate::app::users::{UserId, Users};
use crate::hosts::same_name;

/// The calendar, to be read.
pub struct Reader<'a> {
    pub view: View<'a>,
    pub users: &'a Users,
    pub calendar: &'a Calendar,
}

/// An occurrence, before anything is read for it from the store.
#[derive(Clone, Copy)]
pub struct Found<'a> {
    pub id: u64,
    pub occurrence: Occurrence,
    /// What it belongs to, if that is in memory.
    pub owner: Option<(&'a Meeting, &'a Part)>,
}

/// One list of appointments that take place once, in the order of their starts.
#[derive(Clone, Copy)]
pub enum Shelf {
    Class(UserId, usize),
    Version1(UserId),
}

pub type Shelved<'a> = Box<dyn Iterator<Item = io::Result<(Span, u64, Claim)>> + 'a>;

impl<'a> Reader<'a> {
    pub fn of(state: &'a State) -> io::Result<Reader<'a>> {
        Ok(Reader { view: state.store.view()?, users: &state.users, calendar: &state.calendar })
    }

    /// Where the appointments of `user` are that take place once.
    pub fn shelves(&self, user: UserId) -> Vec<Shelf> {
        let mut shelves = Vec::from_iter((0..CLASSES.len()).map(|it| Shelf::Class(user, it)));
        match self.calendar.first_old {
            Some(_) if user == EVERYONE => shelves.extend(self.users.ids().map(Shelf::Version1)),
            Some(_) => shelves.push(Shelf::Version1(user)),
            None => {}
        }
        shelves
    }

    /// What is on `shelf` and ends after `from`, with perhaps a few that end earlier.
    pub fn shelved(&self, shelf: Shelf, from: Timestamp) -> io::Result<Shelved<'_>> {
        Ok(match shelf {
            Shelf::Class(user, class) => Box::new(tables::once(&self.view, user, class, from)?),
            Shelf::Version1(user) => {
                let rows = version_1::ending_after(&self.view, user, from)?;
                Box::new(rows.map(|row| row.map(|(span, id)| (span, id, Claim::Busy))))
            }
        })
    }

    /// The first `limit` occurrences in `window` that claim at least `least` of `user`, in order.
    pub fn occurrences(
        &self,
        user: UserId,
        window: Span,
        least: Claim,
        limit: usize,
    ) -> io::Result<Vec<Found<'a>>> {
        self.occurrences_with(user, window, least, limit, |_| window)
    }

    /// The same, where `narrowed` says how much of the window each part of a series is listed for.
    pub fn occurrences_with(
        &self,
        user: UserId,
        window: Span,
        least: Claim,
        limit: usize,
        narrowed: impl Fn(&Times) -> Span,
    ) -> io::Result<Vec<Found<'a>>> {
        let mut earliest = Earliest { kept: BinaryHeap::new(), limit };
        if window.is_empty() {
            return Ok(Vec::new());
        }
        // Version 1 lists an appointment once for each participant, and for nobody else.
        let mut old = BTreeSet::new();
        for shelf in self.shelves(user) {
            for row in self.shelved(shelf, window.start)? {
                let (span, id, claim) = row?;
                let is_wanted = claim >= least
                    && span.lies_in(window)
                    && (matches!(shelf, Shelf::Class(..)) || old.insert(id));
                if span.start >= window.end || is_wanted && !earliest.offer(Found::once(id, span)) {
                    break;
                }
            }
        }
        for series in self.calendar.series_of(user) {
            let meeting = &*series.meeting;
            let parts = meeting.plan.parts.iter().zip(&series.claims);
            for (part, _) in parts.filter(|&(_, &claim)| claim >= least) {
                let (id, owner) = (meeting.id, Some((meeting, part)));
                let mut occurrences = part.times.within(narrowed(&part.times));
                occurrences.all(|occurrence| earliest.offer(Found { id, occurrence, owner }));
            }
        }
        let mut found = earliest.kept.into_vec();
        found.sort_unstable();
        Ok(found)
    }

    /// The ids of the meetings that have such an occurrence, in the order of the first.
    pub fn meetings(&self, user: UserId, window: Span, least: Claim) -> io::Result<Vec<u64>> {
        let first_only = |times: &Times| match times.within(window).next() {
            Some(first) => Span {
                end: window.end.min(first.span.start.next()).max(window.start.next()),
                ..window
            },
            None => window,
        };
        let (found, mut seen) =
            (self.occurrences_with(user, window, least, usize::MAX, first_only)?, BTreeSet::new());
        Ok(found.iter().map(|it| it.id).filter(|&id| seen.insert(id)).collect())
    }

    /// Gives `show` the meeting and the part that `found` belongs to.
    pub fn open<T>(&self, found: &Found, show: impl FnOnce(&Meeting, &Part) -> T) -> io::Result<T> {
        Ok(match found.owner {
            Some((meeting, part)) => show(meeting, part),
            None => {
                let meeting = tables::require(&self.view, found.id)?;
                show(&meeting, &meeting.plan.parts[0])
            }
        })
    }

    /// The row of `found` for `reader`. If it is hidden from them, it names only those `asked` about.
    pub fn row(
        &self,
        found: &Found,
        reader: &str,
        asked: impl Fn(&str) -> bool,
    ) -> io::Result<Appointment> {
        self.open(found, |meeting, part| {
            let occurrence = meeting.lone().unwrap_or(found.occurrence);
            let mut row = meeting.row(part, occurrence);
            if meeting.may_clash && !part.free {
                row.extras.clash = self.is_double_booked(&meeting.organizer, occurrence.span)?;
            }
            Ok(if meeting.is_hidden_from(reader) { row.masked(asked) } else { row })
        })?
    }

    fn is_double_booked(&self, user: &str, span: Span) -> io::Result<bool> {
        let Some(user) = self.users.find(user) else { return Ok(false) };
        let there = self.occurrences(user, span, Claim::Busy, MAX_LISTED)?;
        Ok(there.iter().filter(|it| it.occurrence.span.overlaps(span)).count() > 1)
    }

    /// The meetings of `user` with this name, in any letter case.
    pub fn named(&self, user: &str, name: &str) -> io::Result<Vec<Meeting>> {
        let Some(user) = self.users.find(user) else { return Ok(Vec::new()) };
        let ids = tables::named(&self.view, user, name, MAX_LIMIT)?;
        ids.into_iter().map(|id| tables::require(&self.view, id)).collect()
    }

    /// The one meeting that `user` means by `which`. If a name fits several, those for which `fits`
    /// holds are meant.
    pub fn resolve(
        &self,
        user: &str,
        which: &AppointmentRef,
        fits: impl Fn(&Meeting) -> bool,
    ) -> Result<Meeting, ApplyError> {
        let mut found = match which {
            AppointmentRef::Id(id) => Vec::from_iter(tables::load(&self.view, *id)?),
            AppointmentRef::Name(name) => self.named(user, name)?,
        };
        if found.iter().any(&fits) {
            found.retain(fits);
        }
        if found.len() > 1 {
            let rows = found.iter().take(MAX_LISTED).map(|it| Compact(it.row_at(None)));
            return Err(Refusal::Ambiguous(rows.collect()).into());
        }
        found.pop().ok_or_else(|| Refusal::NoAppointment(which.clone()).into())
    }

    /// The meeting in the calendar of `user` that goes by `text`: their own before an invitation.
    pub fn known_as(&self, user: &str, handle: Handle, text: &str) -> io::Result<Option<Meeting>> {
        let Some(id) = self.users.find(user) else { return Ok(None) };
        let mut ids = tables::known_as(&self.view, id, handle, text)?;
        // A name that nobody chose begins with the id.
        ids.extend(text.split_once('-').and_then(|(id, _)| id.parse::<u64>().ok()));
        let mut found = Vec::new();
        for id in ids {
            found.extend(tables::load(&self.view, id)?.filter(|it| {
                let name = match handle {
                    Handle::Uid => it.uid(),
                    Handle::Resource => it.resource_of(user),
                };
                name == text && it.claim(user) > Claim::None
            }));
        }
        Ok(found.into_iter().min_by_key(|it| !same_name(&it.organizer, user)))
    }
}

impl Found<'_> {
    pub fn once(id: u64, span: Span) -> Found<'static> {
        Found { id, occurrence: Occurrence { span, original: span.start }, owner: None }
    }

    fn position(&self) -> (Timestamp, u64, Timestamp) {
        (self.occurrence.span.start, self.id, self.occurrence.original)
    }
}

impl Ord for Found<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.position().cmp(&other.position())
    }
}

impl PartialOrd for Found<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Found<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.position() == other.position()
    }
}

impl Eq for Found<'_> {}

/// Keeps the first `limit` of all that it is offered.
struct Earliest<'a> {
    kept: BinaryHeap<Found<'a>>,
    limit: usize,
}

impl<'a> Earliest<'a> {
    /// Returns false if `found` is too late, as anything after it then is.
    fn offer(&mut self, found: Found<'a>) -> bool {
        if self.kept.len() < self.limit {
            self.kept.push(found);
            return true;
        }
        let last = self.kept.peek_mut().filter(|last| found < **last);
        last.map(|mut last| *last = found).is_some()
    }
}
