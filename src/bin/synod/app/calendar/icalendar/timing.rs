//! When one VEVENT takes place.

use std::collections::BTreeSet;

use super::Fault;
use super::clock::{self, Form, midnight};
use super::component::{Component, Property};
use super::notes::Notes;
use super::recur::{MAX_LISTED, Recur};
use super::zones::{Zone, Zones, id_of};
use crate::app::Span;
use crate::app::calendar::times::{DAY, Occurrence, Repeat, Starts, Times, from_seconds, seconds};
use crate::app::time::Timestamp;

/// The most rules of one event. RFC 5545 advises one.
const MAX_RULES: usize = 4;

#[derive(Clone, Debug)]
pub struct Timing {
    /// UTC, if it is all day.
    pub zone: Zone,
    pub all_day: bool,
    /// A local time.
    pub start: i64,
    /// The end of the occurrence at `start`.
    pub end: Timestamp,
    pub rules: Vec<Recur>,
    /// From EXRULE, which RFC 5545 has dropped.
    pub exclusion_rules: Vec<Recur>,
    /// The starts from RDATE, each with its end if it has one of its own.
    pub added: Vec<(Timestamp, Option<Timestamp>)>,
    /// The starts from EXDATE.
    pub excluded: Vec<Timestamp>,
}

/// One value of a property that holds times.
#[derive(Clone)]
pub struct Moment {
    local: i64,
    form: Form,
    /// Without one it floats, or is a date.
    zone: Option<Zone>,
}

/// What reading a time needs.
pub struct Reading<'a> {
    pub zones: &'a mut Zones,
    pub notes: &'a mut Notes,
}

impl Reading<'_> {
    pub fn moment(&mut self, property: &Property, value: &str) -> Result<Moment, Fault> {
        let (local, form) = clock::parse(value).ok_or_else(|| {
            property.fault("is not a date or a time, such as 20270112 or 20270112T090000")
        })?;
        let zone = match (form, id_of(property)) {
            (Form::Utc, _) => Some(Zone::utc()),
            (Form::Local, Some(id)) => Some(self.zones.get(&id, property.line, self.notes)?),
            _ => None,
        };
        Ok(Moment { local, form, zone })
    }
}

impl Timing {
    pub fn once(zone: Zone, all_day: bool, span: Span) -> Timing {
        let (rules, exclusion_rules, added, excluded) = Default::default();
        let start = zone.local(span.start);
        Timing { zone, all_day, start, end: span.end, rules, exclusion_rules, added, excluded }
    }

    pub fn read(event: &Component, reading: &mut Reading) -> Result<Timing, Fault> {
        let only = |name| match event
            .all(name)
            .find(|it| Some(&it.value) != event.get(name).map(|it| &it.value))
        {
            Some(other) => Err(other.fault(format!("contradicts the {name} before it"))),
            None => Ok(event.get(name).filter(|it| !it.value.trim().is_empty())),
        };
        let first = only("DTSTART")?.ok_or("it has no DTSTART")?;
        let Moment { local: start, form, zone } = reading.moment(first, &first.value)?;
        let (zone, all_day) = (zone.unwrap_or_else(Zone::utc), form == Form::Date);
        let begins = zone.instant(start);
        let mut timing =
            Timing { start, ..Timing::once(zone, all_day, Span { start: begins, end: begins }) };
        let ending = only("DTEND")?.or(only("DURATION")?);
        if let Some(ending) = ending {
            timing.end = timing.end_of(start, ending, &ending.value, reading)?;
        }
        if all_day {
            if ending.is_some() && timing.end == begins {
                reading.notes.add(
                    first.line,
                    "an all-day event ends on the date that it starts, and was given that day",
                );
            }
            timing.end = from_seconds(midnight(seconds(timing.end) + DAY - 1).max(start + DAY));
        }
        let rules = |name| event.all(name).filter(|it| !it.value.trim().is_empty()).map(Recur::of);
        timing.rules = rules("RRULE").collect::<Result<_, _>>()?;
        timing.rules.dedup();
        timing.exclusion_rules = rules("EXRULE").collect::<Result<_, _>>()?;
        for property in event.all("RDATE").chain(event.all("EXDATE")) {
            for value in property.value.split(',').filter(|it| !it.trim().is_empty()) {
                let (value, ending) =
                    value.split_once('/').map_or((value, None), |(a, b)| (a, Some(b)));
                let start = timing.original(&reading.moment(property, value)?);
                let end =
                    ending.map(|it| timing.end_of(timing.zone.local(start), property, it, reading));
                match &*property.name {
                    "RDATE" => timing.added.push((start, end.transpose()?)),
                    _ => timing.excluded.push(start),
                }
            }
        }
        Ok(timing)
    }

    /// The end that `value`, a time or a length, gives to what begins at the local time `start`.
    fn end_of(
        &self,
        start: i64,
        property: &Property,
        value: &str,
        reading: &mut Reading,
    ) -> Result<Timestamp, Fault> {
        let (local, zone) = if property.name == "DURATION" || value.contains(['P', 'p']) {
            let length = clock::parse_length(value);
            (
                start + length.ok_or_else(|| property.fault("is not a length, such as PT1H30M"))?,
                None,
            )
        } else {
            let Moment { local, zone, .. } = reading.moment(property, value)?;
            (local, zone.filter(|zone| !self.all_day && zone.id != self.zone.id))
        };
        let (begins, ends) =
            (self.zone.instant(start), zone.as_ref().unwrap_or(&self.zone).instant(local));
        match zone {
            // A start that the clocks skip is put off, perhaps past the end.
            None if ends <= begins && local >= start => {
                Ok(from_seconds(seconds(begins) + local - start))
            }
            _ if ends < begins => Err(property.fault("ends it before it starts")),
            _ => Ok(ends),
        }
    }

    /// The start of the occurrence that `moment` names. Programs write a time where a date is due, and
    /// the other way round.
    pub fn original(&self, Moment { local, form, zone }: &Moment) -> Timestamp {
        match form {
            Form::Utc if self.all_day => from_seconds(midnight(local + DAY / 2)),
            _ if self.all_day => from_seconds(midnight(*local)),
            Form::Date => self.zone.instant(local + self.start.rem_euclid(DAY)),
            _ => zone.as_ref().unwrap_or(&self.zone).instant(*local),
        }
    }

    pub fn span(&self) -> Span {
        Span { start: self.zone.instant(self.start), end: self.end }
    }

    /// By the clock, unless the clocks change so that this would be nothing.
    pub fn length(&self) -> i64 {
        let passing = seconds(self.end) - seconds(self.span().start);
        let is_skipped = self.zone.local(self.span().start) != self.start;
        Some(self.zone.local(self.end) - self.start)
            .filter(|&it| it > 0 && !is_skipped)
            .unwrap_or(passing)
    }

    /// The span of an occurrence that starts at the local time `start`.
    pub fn span_at(&self, local: i64) -> Span {
        let [start, end] = [local, local + self.length()].map(|local| self.zone.instant(local));
        Span {
            start,
            end: if end > start { end } else { from_seconds(seconds(start) + self.length()) },
        }
    }

    pub fn is_series(&self) -> bool {
        !self.rules.is_empty() || !self.added.is_empty()
    }

    pub fn starts(&self) -> Result<Option<Starts>, Fault> {
        let starts = |rule: &Recur| {
            let fault = |fault| Property::new("RRULE", rule.to_string()).fault(fault);
            rule.starts(self.start, &self.zone).map_err(fault)
        };
        match (&self.rules[..], &self.exclusion_rules[..]) {
            ([], _) => return Ok(None),
            ([only], []) => return starts(only),
            (rules, others) if rules.len() + others.len() > MAX_RULES => {
                return Err(format!("it has more than {MAX_RULES} rules"));
            }
            _ => {}
        }
        let (mut all, mut is_endless) = (BTreeSet::new(), false);
        for rule in &self.rules {
            let more = starts(rule)?;
            is_endless |= more.as_ref().is_some_and(|it| it.is_endless);
            all.extend(more.iter().flat_map(Starts::all));
        }
        for rule in &self.exclusion_rules {
            starts(rule)?.iter().flat_map(Starts::all).for_each(|start| _ = all.remove(&start));
        }
        if all.len() > MAX_LISTED {
            return Err(format!("its rules give more than {MAX_LISTED} occurrences"));
        }
        let starts = Starts {
            count: all.len() as i64,
            first: all.into_iter().collect(),
            period: 0,
            is_endless,
        };
        Ok(Some(starts).filter(|starts| starts.count > 0))
    }

    /// All its occurrences. The start is one of them, whether or not a rule gives it.
    pub fn times(&self) -> Result<Times, Fault> {
        let repeat = self.starts()?.map(|starts| {
            let (length, last) = (self.length(), starts.nth(starts.count - 1));
            Repeat { offsets: self.zone.offsets(starts.first[0], last + length), starts, length }
        });
        let is_over = |rule: &Recur| {
            rule.until(&self.zone).is_ok_and(|it| it.is_some_and(|it| it < self.start))
        };
        let has_start = self.rules.is_empty() || !self.rules.iter().all(is_over);
        let added = self.added.iter().map(|&(start, end)| match end {
            Some(end) => Span { start, end },
            None => Span { start, ..self.span_at(self.zone.local(start)) },
        });
        let mut spans = Vec::from_iter(added.chain(has_start.then(|| self.span())));
        spans.sort_by_key(|span| span.start);
        spans.dedup_by_key(|span| span.start);
        spans.retain(|span| repeat.as_ref().is_none_or(|it| it.number_of(span.start).is_none()));
        let dates = spans.into_iter().map(|span| Occurrence { span, original: span.start });
        let mut times = Times::new(repeat, dates.collect());
        times.skip(self.excluded.iter().copied());
        Ok(times)
    }

    /// The property `name` with `time`: as a date, or by the zone's clocks if they show it only once.
    pub fn property(&self, name: &str, time: Timestamp) -> Property {
        let local = self.zone.local(time);
        if self.all_day {
            Property::new(name, clock::format(local, Form::Date)).with("VALUE", "DATE")
        } else if self.zone.instant(local) == time {
            self.zone.property(name, local)
        } else {
            Zone::utc().property(name, seconds(time))
        }
    }

    /// Writes this into `event`, in place of all that it said of its times.
    pub fn write(&self, event: &mut Component) {
        event.remove(&[
            "DURATION",
            "RRULE",
            "EXRULE",
            "RDATE",
            "EXDATE",
            "X-MICROSOFT-CDO-ALLDAYEVENT",
        ]);
        event.set(match self.all_day {
            true => self.property("DTSTART", from_seconds(self.start)),
            false => self.zone.property("DTSTART", self.start),
        });
        event.set(self.property("DTEND", self.end));
        if self.span().is_empty() {
            event.remove(&["DTEND"]);
        }
        for (name, rules) in [("RRULE", &self.rules), ("EXRULE", &self.exclusion_rules)] {
            event.properties.extend(rules.iter().map(|rule| Property::new(name, rule.to_string())));
        }
        for &(start, end) in &self.added {
            event.properties.push(match end.filter(|_| !self.all_day) {
                None => self.property("RDATE", start),
                Some(end) => {
                    let period =
                        [start, end].map(|it| clock::format(seconds(it), Form::Utc)).join("/");
                    Property::new("RDATE", period).with("VALUE", "PERIOD")
                }
            });
        }
        event.properties.extend(self.excluded.iter().map(|&start| self.property("EXDATE", start)));
    }
}
