//! Who is taken when an appointment would take place.
//!
//! Every occurrence is compared, except that two series without an end are compared for
//! [`HORIZON_SECONDS`]. A time that somebody had in the appointment already is never a clash, so an
//! appointment that overlaps another can still be renamed.

use std::cell::Cell;

use super::compact::Compact;
use super::meeting::{Claim, Meeting, Part};
use super::model::Span;
use super::search::{Found, Reader, Shelf};
use super::tables::MAX_LISTED;
use super::times::{DAY, Footprint, from_seconds, seconds};
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::time::Timestamp;
use crate::hosts::same_name;

/// Ten years, from the write or from when both series have begun, whichever is later.
pub const HORIZON_SECONDS: i64 = 3653 * DAY;
/// The most work for one write, which is about a second's. It is counted in occurrences, and not in
/// time, so that every node stops at the same point.
const MAX_STEPS: u64 = 20_000_000;
/// What a look into the store counts as.
const STEPS_OF_A_SEEK: u64 = 50;
/// How many dates a refusal names.
const MAX_DATES: usize = 5;

/// The check of one appointment against the calendar.
pub struct Check<'a> {
    reader: &'a Reader<'a>,
    meeting: &'a Meeting,
    /// The form that it has in the calendar, which it is to replace.
    before: Option<&'a Meeting>,
    /// What is left of `before`, if `meeting` is split off from it.
    rest: Option<&'a Meeting>,
    now: Timestamp,
    steps: Cell<u64>,
}

/// An occurrence that is in the way.
pub struct Clash<'a> {
    /// The date on which the two meet.
    date: Timestamp,
    other: Found<'a>,
}

/// Whose time is being compared, and what was found.
struct Comparison<'a, 'b> {
    user: &'b str,
    part: &'a Part,
    /// How many clashes are wanted from each list or series.
    limit: usize,
    clashes: Vec<Clash<'a>>,
}

impl<'a> Check<'a> {
    pub fn new(
        reader: &'a Reader<'a>,
        meeting: &'a Meeting,
        [before, rest]: [Option<&'a Meeting>; 2],
        now: Timestamp,
    ) -> Check<'a> {
        Check { reader, meeting, before, rest, now, steps: Cell::new(0) }
    }

    /// The refusal that `author` gets if any of `users` is taken.
    pub fn refusal(&self, users: &[&str], author: &str) -> Result<Option<Refusal>, ApplyError> {
        let (mut people, mut clashes) = (Vec::new(), Vec::new());
        for &user in users {
            let known = clashes.len();
            for part in &self.meeting.plan.parts {
                clashes.extend(self.clashes(user, part, MAX_LISTED)?);
            }
            people.extend((clashes.len() > known).then(|| user.to_owned()));
        }
        if people.is_empty() {
            return Ok(None);
        }
        let mut dates = Vec::from_iter(clashes.iter().map(|clash| clash.date));
        dates.sort();
        dates.dedup();
        let mut others = Vec::from_iter(clashes.iter().map(|clash| clash.other));
        others.sort();
        others.dedup();
        let has_dates = self.meeting.plan.is_series || others.iter().any(|it| it.owner.is_some());
        others.truncate(if has_dates { MAX_DATES } else { MAX_LISTED });
        let is_taken = |user: &str| people.iter().any(|it| same_name(it, user));
        let rows = others.iter().map(|other| self.reader.row(other, author, is_taken).map(Compact));
        let appointments = rows.collect::<Result<_, _>>()?;
        if !has_dates {
            return Ok(Some(Refusal::Conflict { appointments, people }));
        }
        let more = dates.len() > MAX_DATES;
        dates.truncate(MAX_DATES);
        Ok(Some(Refusal::ConflictOnDates { appointments, people, dates, more }))
    }

    pub fn is_taken(&self, user: &str, part: &'a Part) -> Result<bool, ApplyError> {
        Ok(!self.clashes(user, part, 1)?.is_empty())
    }

    /// Whether `user` would attend at any time at which they did not before.
    pub fn asks_more_of(&self, user: &str) -> Result<bool, ApplyError> {
        for part in &self.meeting.plan.parts {
            let claim = part.claim(user);
            for wanted in part.times.within(Span::ALWAYS).take_while(|_| claim >= Claim::Free) {
                if !self.had(user, wanted.span, claim)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    fn clashes(
        &self,
        user: &str,
        part: &'a Part,
        limit: usize,
    ) -> Result<Vec<Clash<'a>>, ApplyError> {
        let is_busy = |part: &Part| part.claim(user) == Claim::Busy;
        let is_as_before = || self.old_parts().any(|old| old.times == part.times && is_busy(old));
        if !is_busy(part) || is_as_before() {
            return Ok(Vec::new());
        }
        let mut comparison = Comparison { user, part, limit, clashes: Vec::new() };
        if let Some(id) = self.reader.users.find(user) {
            for shelf in self.reader.shelves(id) {
                self.with_shelf(&mut comparison, shelf)?;
            }
            let footprint = Footprint::of([&part.times]);
            for series in self.reader.calendar.series_of(id) {
                self.spend(1)?;
                if !series.footprint.meets(&footprint) || self.is_replaced(series.meeting.id) {
                    continue;
                }
                let parts = series.meeting.plan.parts.iter().zip(&series.claims);
                for (other, _) in parts.filter(|&(_, &claim)| claim == Claim::Busy) {
                    self.with_series(&mut comparison, (&series.meeting, other), |_| true)?;
                }
            }
        }
        for own in [self.meeting].into_iter().chain(self.rest) {
            for other in &own.plan.parts {
                self.with_series(&mut comparison, (own, other), is_busy)?;
            }
        }
        Ok(comparison.clashes)
    }

    fn with_shelf(
        &self,
        comparison: &mut Comparison<'a, '_>,
        shelf: Shelf,
    ) -> Result<(), ApplyError> {
        let (times, enough) = (&comparison.part.times, comparison.clashes.len() + comparison.limit);
        // Nothing on the shelf lies between the last occurrence that was looked up and this.
        let mut clear_until = Timestamp::MIN;
        for wanted in times.within(Span::ALWAYS).map(|it| it.span) {
            self.spend(1)?;
            if wanted.end <= clear_until {
                continue;
            }
            self.spend(STEPS_OF_A_SEEK)?;
            clear_until = Timestamp::MAX;
            for row in self.reader.shelved(shelf, wanted.start)? {
                let (span, id, claim) = row?;
                self.spend(1)?;
                if span.end > wanted.start {
                    clear_until = clear_until.min(span.start);
                }
                if span.start >= wanted.end {
                    break;
                }
                if claim == Claim::Busy
                    && span.overlaps(wanted)
                    && !self.is_replaced(id)
                    && !self.had(comparison.user, wanted, Claim::Busy)?
                {
                    let date = times.date_of(wanted.start);
                    comparison.clashes.push(Clash { date, other: Found::once(id, span) });
                    if comparison.clashes.len() == enough {
                        return Ok(());
                    }
                }
            }
            if clear_until == Timestamp::MAX {
                break;
            }
        }
        Ok(())
    }

    /// `counts` is asked of the other part only if their times could meet, since it compares names.
    fn with_series(
        &self,
        comparison: &mut Comparison<'a, '_>,
        owner @ (meeting, other): (&'a Meeting, &'a Part),
        counts: impl Fn(&Part) -> bool,
    ) -> Result<(), ApplyError> {
        let (times, enough) = (&comparison.part.times, comparison.clashes.len() + comparison.limit);
        self.spend(1)?;
        let mut shared = times.bounds().within(other.times.bounds());
        if times.is_endless() && other.times.is_endless() {
            let horizon = seconds(shared.start.max(self.now)) + HORIZON_SECONDS;
            shared.end = shared.end.min(from_seconds(horizon));
        }
        if shared.is_empty() || !counts(other) {
            return Ok(());
        }
        let is_same_part = std::ptr::eq(comparison.part, other);
        let is_own = meeting.id == self.meeting.id || self.is_replaced(meeting.id);
        for wanted in times.within(shared) {
            self.spend(1)?;
            for occurrence in other.times.within(wanted.span) {
                self.spend(1)?;
                if !occurrence.span.overlaps(wanted.span) || is_same_part && occurrence == wanted {
                    continue;
                }
                // An occurrence that is moved onto another takes a time that was had, but only once.
                let is_doubled = is_own && self.old_count(wanted.span) < 2;
                if is_doubled || !self.had(comparison.user, wanted.span, Claim::Busy)? {
                    let zoned = if times.repeat.is_some() { times } else { &other.times };
                    let other = Found { id: meeting.id, occurrence, owner: Some(owner) };
                    comparison
                        .clashes
                        .push(Clash { date: zoned.date_of(wanted.span.start), other });
                    if comparison.clashes.len() == enough {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }

    /// Whether the appointment claimed `span` of `user` already, and at least this much.
    fn had(&self, user: &str, span: Span, claim: Claim) -> Result<bool, ApplyError> {
        for old in self.old_parts() {
            self.spend(1)?;
            let window = Span { end: span.start.next(), ..span };
            if old.times.within(window).any(|it| it.span == span) && old.claim(user) >= claim {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// How many occurrences the appointment had in `span`, counted up to two for each part.
    fn old_count(&self, span: Span) -> usize {
        self.old_parts().map(|old| old.times.within(span).take(2).count()).sum()
    }

    fn old_parts(&self) -> impl Iterator<Item = &'a Part> + use<'a> {
        self.before.into_iter().flat_map(|before| &before.plan.parts)
    }

    fn is_replaced(&self, id: u64) -> bool {
        self.before.is_some_and(|before| before.id == id)
    }

    fn spend(&self, steps: u64) -> Result<(), Refusal> {
        self.steps.set(self.steps.get() + steps);
        if self.steps.get() > MAX_STEPS { Err(Refusal::TooIntricate) } else { Ok(()) }
    }
}
