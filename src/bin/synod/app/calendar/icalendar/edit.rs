//! Booking, changing and cancelling, as changes to an appointment's text.

use super::clock::midnight;
use super::component::{Component, Property};
use super::notes::Notes;
use super::recur::Recur;
use super::series::{Instance, Series};
use super::shift::{Change, retime, split};
use super::timing::{Reading, Timing};
use super::zones::{Zone, Zones};
use super::{Fault, attendees, export};
use crate::app::calendar::meeting::Meeting;
use crate::app::calendar::prepared::{Basis, Draft, Prepared};
use crate::app::calendar::times::{DAY, Occurrence, from_seconds, seconds};
use crate::app::time::Timestamp;
use crate::app::{Booking, Code, Details, Edit, Error, Portion, Reach, Span};

/// The text and the plan of a booking by `organizer`.
pub fn book(booking: &Booking, organizer: &str) -> Result<Draft, Error> {
    let Booking { name, start, end, participants, details } = booking.clone();
    let (name, participants) = (Some(name), Some(participants));
    let edit =
        Edit { name, start: Some(start), end: Some(end), participants, details, ..Edit::default() };
    let blank = Timing::once(Zone::utc(), false, Span { start, end });
    let Change { zone, all_day, span, rule } =
        change(&edit, &blank, blank.span()).map_err(Error::invalid)?;
    let mut timing = Timing::once(zone, all_day, span);
    timing.rules.extend(rule.flatten());
    if !timing.rules.is_empty() && timing.starts().map_err(Error::invalid)?.is_none() {
        return Err(Error::invalid("the rule gives no occurrence from the start on"));
    }
    let mut instance = Instance { event: Component::new("VEVENT", []), timing, original: None };
    describe(&mut instance.event, &edit, organizer, &|_| false);
    instance.write_timing();
    draft(Component::calendar(Vec::new()), &Series(vec![instance]), organizer, &|_| false)
}

/// A stored appointment, opened to be changed.
pub struct Editor<'a> {
    meeting: &'a Meeting,
    /// The VCALENDAR without its events.
    shell: Component,
    series: Series,
}

/// The occurrence that a change begins at, and the place of the instance that gives it.
type Anchor = (usize, Occurrence);

impl<'a> Editor<'a> {
    pub fn open(meeting: &'a Meeting, text: Option<&str>) -> Result<Editor<'a>, Error> {
        let mut shell = export::calendar(meeting, text)?;
        let (mut zones, events) = (Zones::of(&shell), shell.take("VEVENT"));
        let series =
            Series::read(events, &mut Reading { zones: &mut zones, notes: &mut Notes::default() });
        Ok(Editor { meeting, shell, series: series.map_err(Error::invalid)? })
    }

    pub fn edit(mut self, edit: &Edit) -> Result<Prepared, Error> {
        let (reach, anchor) = self.locate(edit.portion)?;
        let (meeting, mut rest) = (self.meeting, None);
        let is_user = |name: &str| meeting.involves(name);
        let shown = match (reach, anchor) {
            (Reach::One, Some(anchor)) => self.edit_one(edit, anchor).map(Some),
            (Reach::Following, Some((_, Occurrence { original, .. }))) => {
                let following = split(&mut self.series, original).map_err(Error::invalid)?;
                rest = Some(std::mem::replace(&mut self.series, following));
                self.series.0.iter_mut().for_each(|it| it.event.remove(&["UID"]));
                self.edit_all(edit, anchor.map(|it| it.1))
            }
            _ => self.edit_all(edit, anchor.map(|it| it.1)),
        };
        let basis = self.basis(shown.map_err(Error::invalid)?);
        if let Some(private) = edit.details.private {
            let class = Property::new("CLASS", if private { "PRIVATE" } else { "PUBLIC" });
            self.series.0.iter_mut().for_each(|it| it.event.set(class.clone()));
        }
        let finish = |series: Series| {
            draft(self.shell.clone(), &stamped(series), &meeting.organizer, &is_user)
        };
        let edited = finish(self.series)?;
        if edited.plan.first_in(Span::ALWAYS).is_none() {
            return Err(Error::invalid("that would leave no occurrence; cancel it instead"));
        }
        Ok(match rest {
            Some(rest) => Prepared::Edit { basis, draft: finish(rest)?, following: Some(edited) },
            None => Prepared::Edit { basis, draft: edited, following: None },
        })
    }

    /// Cancels one occurrence, or that and all after it.
    pub fn omit(mut self, portion: Portion) -> Result<Prepared, Error> {
        let (reach, Some((place, Occurrence { original, .. }))) = self.locate(portion)? else {
            return Ok(Prepared::Omit { basis: self.basis(None), draft: None });
        };
        let (meeting, basis) = (self.meeting, self.basis(Some(original)));
        match reach {
            Reach::Series => return Ok(Prepared::Omit { basis: self.basis(None), draft: None }),
            Reach::Following => drop(split(&mut self.series, original).map_err(Error::invalid)?),
            Reach::One => {
                if self.series.0[place].original == Some(original)
                    && !self.series.0[place].reaches_on()
                {
                    self.series.0.remove(place);
                }
                if let Some(main) = self.series.0.first_mut().filter(|it| it.original.is_none()) {
                    main.timing.excluded.push(original);
                    main.write_timing();
                }
            }
        }
        let is_user = |name: &str| meeting.involves(name);
        let rest = Some(stamped(self.series)).filter(|series| !series.0.is_empty());
        let rest =
            rest.map(|it| draft(self.shell, &it, &meeting.organizer, &is_user)).transpose()?;
        Ok(Prepared::Omit {
            basis,
            draft: rest.filter(|it| it.plan.first_in(Span::ALWAYS).is_some()),
        })
    }

    /// How far a change reaches. For the first occurrence, the following ones are the whole series.
    fn locate(&self, portion: Portion) -> Result<(Reach, Option<Anchor>), Error> {
        let Portion { occurrence: time, scope: reach } = portion;
        let Meeting { id, plan, .. } = self.meeting;
        let Some(time) = time else {
            return match reach {
                Some(Reach::One | Reach::Following) if plan.is_series => {
                    Err(Error::invalid("that `scope` needs an `occurrence`, as a listing gives it"))
                }
                _ => Ok((Reach::Series, None)),
            };
        };
        let missing =
            || Error::new(Code::NotFound, format!("appointment {id} has no occurrence at {time}"));
        let (part, occurrence) = plan.find(time).ok_or_else(missing)?;
        let place = self.series.0.iter().position(|it| it.original == plan.parts[part].exception);
        let firsts = plan.parts.iter().filter_map(|part| part.times.within(Span::ALWAYS).next());
        let is_first = firsts.map(|it| it.original).all(|first| first >= occurrence.original);
        let reach = match reach.unwrap_or(Reach::One) {
            Reach::Following if is_first => Reach::Series,
            reach if plan.is_series => reach,
            _ => Reach::Series,
        };
        Ok((reach, Some((place.ok_or_else(missing)?, occurrence))))
    }

    fn edit_one(
        &mut self,
        edit: &Edit,
        (mut place, occurrence): Anchor,
    ) -> Result<Timestamp, Fault> {
        let (source, series) = (&self.series.0[place], &self.series.0[0].timing);
        let asked = change(edit, &source.timing, occurrence.span)?;
        if asked.rule.as_ref().is_some_and(|rule| rule.as_ref() != series.rules.first()) {
            return Err(
                "one occurrence has no rule of its own; change the series or the following ones"
                    .into(),
            );
        } else if source.reaches_on() && source.original == Some(occurrence.original) {
            return Err(super::shift::TOO_INTRICATE.into());
        }
        if source.original != Some(occurrence.original) {
            let mut own = Instance { original: Some(occurrence.original), ..source.clone() };
            own.event.set(series.property("RECURRENCE-ID", occurrence.original));
            place = self.series.0.partition_point(|it| it.original < own.original);
            self.series.0.insert(place, own);
        }
        let own = &mut self.series.0[place];
        own.timing = Timing::once(asked.zone, asked.all_day, asked.span);
        own.write_timing();
        describe(&mut own.event, edit, &self.meeting.organizer, &|name| {
            self.meeting.involves(name)
        });
        Ok(occurrence.original)
    }

    /// Changes every occurrence, but not what an exception has of its own. Returns which to show.
    fn edit_all(
        &mut self,
        edit: &Edit,
        anchor: Option<Occurrence>,
    ) -> Result<Option<Timestamp>, Fault> {
        let Details { rrule, zone, all_day, .. } = &edit.details;
        let mut shown = anchor.map(|anchor| anchor.original);
        if edit.start.or(edit.end).is_some()
            || rrule.is_some()
            || zone.is_some()
            || all_day.is_some()
        {
            let first = &self.series.0[0];
            let own = Occurrence {
                span: first.timing.span(),
                original: first.original.unwrap_or(first.timing.span().start),
            };
            let anchor = anchor.unwrap_or(own);
            let asked = change(edit, &first.timing, anchor.span)?;
            let moved = retime(&mut self.series, anchor, asked)?;
            shown = shown.map(|_| moved);
        }
        let main = self.series.0[0].event.clone();
        for Instance { event, .. } in &mut self.series.0 {
            let mut edit = edit.clone();
            let is_own = |name| event.text(name) != main.text(name);
            edit.name.take_if(|_| is_own("SUMMARY"));
            edit.details.location.take_if(|_| is_own("LOCATION"));
            edit.details.notes.take_if(|_| is_own("DESCRIPTION"));
            describe(event, &edit, &self.meeting.organizer, &|name| self.meeting.involves(name));
        }
        Ok(shown)
    }

    fn basis(&self, shown: Option<Timestamp>) -> Basis {
        Basis { id: self.meeting.id, revision: self.meeting.revision, shown }
    }
}

/// What `edit` asks of the times of an occurrence that has `timing`, and lies at `old`.
fn change(edit: &Edit, timing: &Timing, old: Span) -> Result<Change, Fault> {
    let all_day = edit.details.all_day.unwrap_or(timing.all_day);
    let named =
        edit.details.zone.as_deref().filter(|name| !name.is_empty() && *name != timing.zone.name());
    let zone = named.map_or(Ok(timing.zone.clone()), Zone::named)?;
    let mut span = match (edit.start, edit.end) {
        (None, None) if all_day && !timing.all_day => {
            let first = midnight(timing.zone.local(old.start));
            let last = midnight(timing.zone.local(old.end) - 1).max(first);
            Span { start: from_seconds(first), end: from_seconds(last + DAY) }
        }
        (None, _) | (_, None) if all_day != timing.all_day => {
            return Err("give both `start` and `end` with that change of `all_day`".into());
        }
        (Some(start), None) => Span {
            start,
            end: from_seconds(seconds(start) + seconds(old.end) - seconds(old.start)),
        },
        (start, end) => Span { start: start.unwrap_or(old.start), end: end.unwrap_or(old.end) },
    };
    if span.is_empty() && edit.end.is_some() {
        return Err(format!("the end, {}, is not after the start, {}", span.end, span.start));
    }
    if all_day {
        let date = |time: Timestamp| {
            [seconds(time), zone.local(time)].into_iter().find(|it| it % DAY == 0)
        };
        let dates = date(span.start).zip(date(span.end)).filter(|(start, end)| start < end);
        let (start, end) = dates.ok_or(
            "an all-day appointment starts and ends at midnight, as in 2027-01-12T00:00:00Z",
        )?;
        span = Span { start: from_seconds(start), end: from_seconds(end) };
    }
    // The format has whole seconds.
    span = Span {
        start: from_seconds(seconds(span.start)),
        end: from_seconds((span.end.millis() + 999).div_euclid(1000)),
    };
    let zone = if all_day { Zone::utc() } else { zone };
    let rule = |text: &str| -> Result<Recur, Fault> {
        let property = Property::new("rrule", text);
        let mut rule = Recur::of(&property)?;
        if let Some(until) = rule.until(&zone).map_err(|fault| property.fault(fault))? {
            rule.set_until(until, &zone, all_day);
        }
        Ok(rule)
    };
    let rule = edit
        .details
        .rrule
        .as_deref()
        .map(|text| (!text.trim().is_empty()).then(|| rule(text)).transpose());
    Ok(Change { rule: rule.transpose()?, zone, all_day, span })
}

/// Writes into `event` all that `edit` says beside its times.
fn describe(event: &mut Component, edit: &Edit, organizer: &str, is_user: attendees::IsUser) {
    let Details { location, notes, free, private, .. } = &edit.details;
    // What other programs write beside a property would go on showing the old value.
    for (names, text) in [
        (&["SUMMARY"][..], &edit.name),
        (&["LOCATION", "X-APPLE-STRUCTURED-LOCATION", "GEO"], location),
        (&["DESCRIPTION", "X-ALT-DESC"], notes),
    ] {
        if let Some(text) =
            text.as_ref().filter(|&text| event.text(names[0]).as_ref() != Some(text))
        {
            event.remove(names);
            event
                .properties
                .extend((!text.is_empty()).then(|| Property::with_text(names[0], text)));
        }
    }
    if let Some(free) = *free {
        event.remove(&["X-MICROSOFT-CDO-BUSYSTATUS"]);
        event.set(Property::new("TRANSP", if free { "TRANSPARENT" } else { "OPAQUE" }));
    }
    if *private == Some(true) {
        event.set(Property::new("CLASS", "PRIVATE"));
    }
    if let Some(invited) = &edit.participants {
        attendees::invite(event, organizer, invited, is_user);
    }
}

/// `series` as its next revision, by which apps know that it has changed.
fn stamped(mut series: Series) -> Series {
    let sequence = series.events().map(Component::sequence).max().unwrap_or(0).saturating_add(1);
    for Instance { event, .. } in &mut series.0 {
        event.set(Property::new("SEQUENCE", sequence.to_string()));
        for name in ["DTSTAMP", "LAST-MODIFIED"] {
            event.set(Zone::utc().property(name, seconds(Timestamp::now())));
        }
    }
    series
}

/// The plan is made from the text that is stored, so that the two cannot differ.
fn draft(
    mut shell: Component,
    series: &Series,
    organizer: &str,
    is_user: attendees::IsUser,
) -> Result<Draft, Error> {
    let (mut zones, notes) = (Zones::of(&shell), &mut Notes::default());
    let written =
        Series::read(series.events().cloned().collect(), &mut Reading { zones: &mut zones, notes });
    let written = written.map_err(Error::invalid)?;
    let plan = written.plan(organizer, is_user, notes).map_err(Error::invalid)?;
    shell.children.extend(written.events().cloned());
    Ok(Draft { plan, text: shell.to_string() })
}
