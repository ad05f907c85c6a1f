//! Reading and writing the description of a zone.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::Fault;
use super::clock::{self, Form};
use super::component::{Component, Property};
use super::recur::{Recur, WEEKDAYS};
use super::zones::{Zone, jiff_instant};
use crate::app::calendar::times::{LAST_SECOND, LAST_YEAR, Offsets};

/// Several times as many as any zone has had.
const MAX_CHANGES: usize = 2000;
/// Outlook lets its rules begin in 1601, centuries before any zone did.
const FIRST_YEAR: i16 = 1900;

pub fn read(zone: &Component) -> Result<Offsets, Fault> {
    let mut changes = Vec::new();
    for observance in &zone.children {
        let get = |name| observance.get(name).ok_or(format!("{} has no {name}", observance.name));
        let offset = |it: &Property| {
            clock::parse_offset(&it.value).ok_or_else(|| it.fault("is not an offset"))
        };
        let (from, to) = (offset(get("TZOFFSETFROM")?)?, offset(get("TZOFFSETTO")?)?);
        let local = |it: &Property, value| match clock::parse(value) {
            Some((instant, Form::Utc)) => Ok(instant + i64::from(from)),
            other => other.map(|(local, _)| local).ok_or_else(|| it.fault("is not a time")),
        };
        let start = get("DTSTART").and_then(|it| local(it, &it.value))?;
        let mut locals = vec![start];
        for rule in observance.all("RRULE") {
            let late =
                clock::civil(start).with().year(FIRST_YEAR).build().map_or(start, clock::local);
            let starts = Recur::of(rule)?.starts(start.max(late), &Zone::fixed("", from));
            let starts = starts.map_err(|fault| rule.fault(fault))?;
            locals.extend(starts.iter().flat_map(|starts| starts.all()).take(MAX_CHANGES));
        }
        for dates in observance.all("RDATE") {
            for value in dates.value.split(',') {
                locals.push(local(dates, value)?);
            }
        }
        changes.extend(locals.into_iter().map(|local| (local - i64::from(from), to, from)));
        if changes.len() > MAX_CHANGES {
            return Err(format!("the clocks change more than {MAX_CHANGES} times"));
        }
    }
    changes.sort();
    changes.dedup_by_key(|&mut (at, ..)| at);
    let &(.., first) = changes.first().ok_or("there is neither STANDARD nor DAYLIGHT")?;
    Ok(Offsets::new(first, changes.into_iter().map(|(at, to, _)| (at, to))))
}

/// A change of the clocks that comes on the same weekday of a month, in one year after another.
struct Observance {
    kind: Kind,
    first: DateTime,
    last: DateTime,
    /// Which such weekday of the month it has always been, and whether it has always been the last.
    nth: Option<i8>,
    is_last: bool,
}

#[derive(PartialEq)]
struct Kind {
    from: i32,
    to: i32,
    is_daylight: bool,
    name: String,
}

/// Describes `zone` from the start of `year` on.
pub fn write(id: &str, zone: &TimeZone, year: i16) -> Component {
    let first = jiff::civil::date(year.clamp(1, LAST_YEAR), 1, 1).at(0, 0, 0, 0);
    let start = jiff_instant(clock::local(first));
    let info = zone.to_offset_info(start);
    let mut from = info.offset().seconds();
    let kind =
        Kind { from, to: from, is_daylight: info.dst().is_dst(), name: info.abbreviation().into() };
    let mut observances = vec![Observance::new(kind, first)];
    for change in zone.following(start).take_while(|it| it.timestamp().as_second() <= LAST_SECOND) {
        let (to, name) = (change.offset().seconds(), change.abbreviation().into());
        let kind = Kind { from, to, is_daylight: change.dst().is_dst(), name };
        let next =
            Observance::new(kind, clock::civil(change.timestamp().as_second() + i64::from(from)));
        if !observances.iter_mut().rev().take(4).any(|earlier| earlier.extend(&next)) {
            observances.push(next);
        }
        from = to;
    }
    let children = observances.iter().map(Observance::component).collect();
    Component { children, ..Component::new("VTIMEZONE", [Property::with_text("TZID", id)]) }
}

impl Observance {
    fn new(kind: Kind, at: DateTime) -> Observance {
        let (nth, is_last) = (Some((at.day() + 6) / 7), at.day() + 7 > at.days_in_month());
        Observance { kind, first: at, last: at, nth, is_last }
    }

    /// Takes in `next`, if that is this one year later.
    fn extend(&mut self, next: &Observance) -> bool {
        let mark = |at: DateTime| (at.month(), at.weekday(), at.time());
        let (nth, is_last) =
            (self.nth.filter(|_| self.nth == next.nth), self.is_last && next.is_last);
        let fits = self.kind == next.kind
            && self.last.year() + 1 == next.first.year()
            && mark(self.last) == mark(next.first)
            && (nth.is_some() || is_last);
        if fits {
            (self.last, self.nth, self.is_last) = (next.first, nth, is_last);
        }
        fits
    }

    fn component(&self) -> Component {
        let Observance { kind: Kind { from, to, is_daylight, name }, first, last, .. } = self;
        let nth = self.nth.filter(|_| !self.is_last).unwrap_or(-1);
        let weekday = WEEKDAYS[first.weekday().to_monday_zero_offset() as usize];
        let mut rule = format!("FREQ=YEARLY;BYMONTH={};BYDAY={nth}{weekday}", first.month());
        if last.year() < LAST_YEAR {
            // A day late, for readers that take it for a local time.
            let until = clock::local(*last) - i64::from(*from) + 86_400;
            rule += &format!(";UNTIL={}", clock::format(until, Form::Utc));
        }
        let properties = [
            Property::new("DTSTART", clock::format(clock::local(*first), Form::Local)),
            Property::new("TZOFFSETFROM", clock::format_offset(*from)),
            Property::new("TZOFFSETTO", clock::format_offset(*to)),
            Property::with_text("TZNAME", name),
        ];
        let rule = (first != last).then(|| Property::new("RRULE", rule));
        Component::new(
            if *is_daylight { "DAYLIGHT" } else { "STANDARD" },
            properties.into_iter().chain(rule),
        )
    }
}
