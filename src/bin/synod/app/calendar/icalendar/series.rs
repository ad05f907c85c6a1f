//! The VEVENTs that share a UID, and the plan that they come to.

use std::collections::BTreeMap;

use super::Fault;
use super::attendees::{self, IsUser};
use super::component::Component;
use super::notes::Notes;
use super::recur::MAX_LISTED;
use super::timing::{Reading, Timing};
use crate::app::calendar::meeting::{Part, Plan};
use crate::app::calendar::times::{Occurrence, Times};
use crate::app::time::Timestamp;
use crate::app::{
    MAX_LOCATION_CHARACTERS, MAX_NOTES_CHARACTERS, MAX_PARTICIPANTS, MAX_TITLE_CHARACTERS, Span,
};
use crate::hosts::same_name;

/// The name of an event that has no SUMMARY.
const UNTITLED: &str = "(no title)";

/// There is at least one instance. The series itself comes first, if it is there, and then its
/// exceptions in order.
#[derive(Clone)]
pub struct Series(pub Vec<Instance>);

/// One VEVENT.
#[derive(Clone)]
pub struct Instance {
    pub event: Component,
    pub timing: Timing,
    /// The occurrence that it replaces, if it is an exception.
    pub original: Option<Timestamp>,
}

impl Instance {
    /// Whether it changes all later occurrences too.
    pub fn reaches_on(&self) -> bool {
        self.event.get("RECURRENCE-ID").is_some_and(|it| it.parameter_is("RANGE", "THISANDFUTURE"))
    }

    /// Makes the event say what `timing` does.
    pub fn write_timing(&mut self) {
        self.timing.write(&mut self.event);
    }

    fn is_cancelled(&self) -> bool {
        self.event.says("STATUS", "CANCELLED")
    }
}

impl Series {
    /// Reads `events`, of which there is at least one. Of two that describe the same occurrences, the
    /// one with the higher SEQUENCE counts, or else the later one.
    pub fn read(mut events: Vec<Component>, reading: &mut Reading) -> Result<Series, Fault> {
        events.sort_by_key(|event| (event.get("RECURRENCE-ID").is_some(), event.sequence()));
        let mut instances = BTreeMap::<Option<Timestamp>, Instance>::new();
        for event in events {
            let timing = Timing::read(&event, reading)?;
            let series = instances.get(&None).map_or(&timing, |series| &series.timing);
            let moment =
                event.get("RECURRENCE-ID").map(|it| reading.moment(it, &it.value)).transpose()?;
            let original = moment.map(|moment| series.original(&moment));
            if let Some(older) = instances.insert(original, Instance { event, timing, original }) {
                let name = super::notes::quoted(&older.event.text("SUMMARY").unwrap_or_default());
                let note =
                    format!("left out {name}, because a newer event in the file has the same UID");
                reading.notes.add(older.event.line, note);
            }
        }
        Ok(Series(instances.into_values().collect()))
    }

    /// The series itself, unless there are only exceptions.
    pub fn main(&self) -> Option<&Instance> {
        self.0.first().filter(|first| first.original.is_none())
    }

    pub fn events(&self) -> impl Iterator<Item = &Component> {
        self.0.iter().map(|instance| &instance.event)
    }

    /// What it comes to in the calendar of `owner`.
    pub fn plan(&self, owner: &str, is_user: IsUser, notes: &mut Notes) -> Result<Plan, Fault> {
        let (first, mut parts) = (&self.0[0], Vec::<Part>::new());
        for (source, (instance, times)) in self.0.iter().zip(self.times()?).enumerate() {
            let mut part = part(instance, parts.first(), notes);
            seat(&mut part, &instance.event, owner, is_user, notes)?;
            parts.push(Part { source, times, ..part });
        }
        let is_series = first.timing.is_series() || self.0.iter().any(|it| it.original.is_some());
        let is_zoned = !first.timing.all_day && (is_series || !first.timing.zone.is_utc());
        Ok(Plan {
            uid: first.event.text("UID"),
            is_series,
            rrule: self.main().and_then(|main| main.timing.rules.first()).map(ToString::to_string),
            zone: is_zoned.then(|| first.timing.zone.name().into()),
            private: self
                .events()
                .any(|it| it.says("CLASS", "PRIVATE") || it.says("CLASS", "CONFIDENTIAL")),
            parts,
        })
    }

    /// The occurrences of each instance.
    pub fn times(&self) -> Result<Vec<Times>, Fault> {
        let mut left = self.main().map(|main| main.timing.times()).transpose()?.unwrap_or_default();
        let excluded = left.skipped().to_vec();
        left.skip(self.0.iter().filter_map(|instance| instance.original));
        let mut all = Vec::new();
        for instance @ Instance { timing, original, .. } in self.0.iter().rev() {
            let mut times = match *original {
                None => std::mem::take(&mut left),
                Some(original) => {
                    let own = Occurrence { span: timing.span(), original };
                    let mut dates =
                        Vec::from_iter(excluded.binary_search(&original).is_err().then_some(own));
                    if instance.reaches_on() {
                        dates.extend(carried_along(&left.split_off(original), timing, original)?);
                    }
                    Times::new(None, dates)
                }
            };
            if instance.is_cancelled() || self.main().is_some_and(Instance::is_cancelled) {
                times = Times::default();
            }
            all.push(times);
        }
        all.reverse();
        Ok(all)
    }
}

/// The `later` occurrences, moved as the one at `original` was to `timing`.
fn carried_along(
    later: &[Occurrence],
    timing: &Timing,
    original: Timestamp,
) -> Result<Vec<Occurrence>, Fault> {
    if later.len() > MAX_LISTED {
        return Err(format!("RANGE=THISANDFUTURE moves more than {MAX_LISTED} occurrences"));
    }
    let shift = timing.start - timing.zone.local(original);
    let span = |original| -> Span { timing.span_at(timing.zone.local(original) + shift) };
    Ok(later.iter().map(|it| Occurrence { span: span(it.original), ..*it }).collect())
}

/// A part with all but its people and its times.
fn part(
    Instance { event, timing, original }: &Instance,
    main: Option<&Part>,
    notes: &mut Notes,
) -> Part {
    let mut text = |name, most| {
        let mut text = event.text(name)?;
        if let Some((cut, _)) = text.char_indices().nth(most) {
            text.truncate(cut);
            notes.add(
                event.line,
                format!("lists show {most} characters of a {name}; an export has all of it"),
            );
        }
        Some(text)
    };
    let name = text("SUMMARY", MAX_TITLE_CHARACTERS).map(|name| name.trim().to_owned());
    let name = name.or(main.map(|main| main.name.clone()));
    Part {
        exception: *original,
        name: name.unwrap_or(UNTITLED.into()),
        location: text("LOCATION", MAX_LOCATION_CHARACTERS),
        notes: text("DESCRIPTION", MAX_NOTES_CHARACTERS),
        all_day: timing.all_day,
        free: event.says("TRANSP", "TRANSPARENT")
            || event.get("TRANSP").is_none() && event.says("X-MICROSOFT-CDO-BUSYSTATUS", "FREE"),
        ..Part::default()
    }
}

/// Sorts the attendees of `event` into users and guests.
fn seat(
    part: &mut Part,
    event: &Component,
    owner: &str,
    is_user: IsUser,
    notes: &mut Notes,
) -> Result<(), Fault> {
    let other = attendees::other_organizer(event, owner, is_user);
    if let Some(other) = &other {
        notes.add(
            event.line,
            format!("{other} organizes this event, so it is your own copy and invites nobody"),
        );
    }
    for attendee in event.all("ATTENDEE") {
        match attendees::user(attendee, is_user)
            .filter(|it| other.is_none() || same_name(it, owner))
        {
            Some(user) => {
                if attendees::addressee(attendee).is_none() && !same_name(&user, owner) {
                    let guest = attendees::guest(attendee);
                    notes.add(
                        attendee.line,
                        format!("the attendee {guest} was taken for the user of that name"),
                    );
                }
                part.people.push((user, attendees::standing(attendee)));
            }
            None => part.guests.push(attendees::guest(attendee)),
        }
    }
    if part.people.len() > MAX_PARTICIPANTS + 1 {
        return Err(format!("it invites more than {MAX_PARTICIPANTS} users"));
    }
    Ok(())
}
