//! What the name of a zone stands for.
//!
//! A name of the IANA database or of Windows is looked up in this node's database, which knows more
//! years than a file's VTIMEZONE does. Any other name means what the file says of it.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::tz::{Offset, TimeZone};

use super::clock::{self, Form};
use super::component::{Component, Property, unescape};
use super::notes::{Notes, quoted};
use super::{Fault, vtimezone};
use crate::app::calendar::times::{DAY, LAST_SECOND, Offsets, from_seconds, seconds};
use crate::app::time::Timestamp;

#[derive(Clone, Debug)]
pub struct Zone {
    /// Its TZID.
    pub id: String,
    clocks: Clocks,
}

#[derive(Clone, Debug)]
enum Clocks {
    Known(TimeZone),
    Described(Arc<Offsets>),
}

impl Zone {
    pub fn utc() -> Zone {
        Zone::fixed("UTC", 0)
    }

    pub fn fixed(id: &str, offset: i32) -> Zone {
        Zone { id: id.into(), clocks: Clocks::Described(Offsets::new(offset, []).into()) }
    }

    /// The zone that a request names.
    pub fn named(name: &str) -> Result<Zone, Fault> {
        let unknown =
            || format!("{} is not a time zone; try a name such as Europe/Berlin", quoted(name));
        let zone = known(name).or_else(|| guessed(name)).ok_or_else(unknown)?;
        let id = zone.iana_name().unwrap_or(name).to_owned();
        Ok(Zone { id, clocks: Clocks::Known(zone) })
    }

    pub fn is_utc(&self) -> bool {
        self.id == "UTC"
    }

    /// Its name in the IANA database, or else its TZID.
    pub fn name(&self) -> &str {
        match &self.clocks {
            Clocks::Known(zone) => zone.iana_name().unwrap_or(&self.id),
            Clocks::Described(_) => &self.id,
        }
    }

    /// What its clocks show at `time`.
    pub fn local(&self, time: Timestamp) -> i64 {
        let offset = match &self.clocks {
            Clocks::Known(zone) => zone.to_offset(jiff_instant(seconds(time))).seconds(),
            Clocks::Described(offsets) => offsets.at(seconds(time)),
        };
        seconds(time) + i64::from(offset)
    }

    /// When its clocks show `local`.
    pub fn instant(&self, local: i64) -> Timestamp {
        from_seconds(self.offsets(local, local).instant(local))
    }

    /// Its offsets between two local times.
    pub fn offsets(&self, first: i64, last: i64) -> Offsets {
        let (first, last) = (first - 2 * DAY, last + 2 * DAY);
        match &self.clocks {
            Clocks::Described(offsets) => offsets.between(first, last),
            Clocks::Known(zone) => {
                let changes = zone.following(jiff_instant(first));
                let changes = changes.map(|it| (it.timestamp().as_second(), it.offset().seconds()));
                let last = last.min(first.max(LAST_SECOND) + 400 * DAY);
                let offset = zone.to_offset(jiff_instant(first)).seconds();
                Offsets::new(offset, changes.take_while(|&(at, _)| at <= last))
            }
        }
    }

    /// The property `name`, with the time `local` in this zone.
    pub fn property(&self, name: &str, local: i64) -> Property {
        match self.is_utc() {
            true => Property::new(name, clock::format(local, Form::Utc)),
            false => Property::new(name, clock::format(local, Form::Local)).with("TZID", &self.id),
        }
    }
}

pub fn jiff_instant(second: i64) -> jiff::Timestamp {
    let nearest = if second < 0 { jiff::Timestamp::MIN } else { jiff::Timestamp::MAX };
    jiff::Timestamp::from_second(second).unwrap_or(nearest)
}

/// The zone, if `id` is a name of the IANA database or of Windows.
pub fn known(id: &str) -> Option<TimeZone> {
    let iana = TimeZone::get(id.trim_start_matches('/')).ok().filter(|zone| !zone.is_unknown());
    iana.or_else(|| {
        by_other_name(id).filter(|_| id.ends_with(" Standard Time") && !id.starts_with('('))
    })
}

/// The zone that `id` most likely means, where nothing describes it.
pub fn guessed(id: &str) -> Option<TimeZone> {
    let offset =
        ["UTC", "GMT"].into_iter().find_map(|it| clock::parse_offset(id.strip_prefix(it)?));
    // The way in which the variable TZ spells out a rule.
    let rule = || {
        TimeZone::posix(id)
            .ok()
            .filter(|_| id.contains([',', '<']) || id.ends_with(char::is_numeric))
    };
    match offset {
        Some(offset) => Offset::from_seconds(offset).ok().map(TimeZone::fixed),
        None => by_other_name(id).or_else(rule),
    }
}

fn by_other_name(id: &str) -> Option<TimeZone> {
    let name = id.parse::<calcard::common::timezone::Tz>().ok()?.name()?;
    // For an unknown place after `(UTC+05:30)`, the crate falls back on the whole hours of that offset.
    TimeZone::get(&name).ok().filter(|_| !(id.starts_with('(') && name.starts_with("Etc/GMT")))
}

/// The TZID that a property or a VTIMEZONE has.
pub fn id_of(property: &Property) -> Option<String> {
    let id = if property.name == "TZID" { &property.value } else { property.parameter("TZID")? };
    Some(unescape(id.trim().trim_matches('"'))).filter(|id| !id.is_empty())
}

/// The zones of one VCALENDAR.
#[derive(Default)]
pub struct Zones {
    described: HashMap<String, Component>,
    resolved: HashMap<String, Result<Zone, Fault>>,
    /// What the file says of those that were looked up in the database, to compare them.
    overruled: HashMap<String, Option<Offsets>>,
}

impl Zones {
    pub fn of(calendar: &Component) -> Zones {
        let zones = calendar.children.iter().filter(|child| child.name == "VTIMEZONE");
        let described = zones.filter_map(|it| Some((id_of(it.get("TZID")?)?, it.clone())));
        Zones { described: described.collect(), ..Zones::default() }
    }

    pub fn get(&mut self, id: &str, line: usize, notes: &mut Notes) -> Result<Zone, Fault> {
        if !self.resolved.contains_key(id) {
            let clocks = self.resolve(id, line, notes);
            self.resolved.insert(id.into(), clocks.map(|clocks| Zone { id: id.into(), clocks }));
        }
        self.resolved[id].clone()
    }

    fn resolve(&self, id: &str, line: usize, notes: &mut Notes) -> Result<Clocks, Fault> {
        let name = quoted(id);
        if let Some(zone) = known(id) {
            return Ok(Clocks::Known(zone));
        } else if let Some(described) = self.described.get(id) {
            let offsets =
                vtimezone::read(described).map_err(|fault| format!("in the zone {name}, {fault}"));
            return Ok(Clocks::Described(offsets?.into()));
        }
        let zone = guessed(id).ok_or_else(|| {
            format!("the zone {name} is unknown, and no VTIMEZONE describes it; write a name such as Europe/Berlin")
        })?;
        let meaning = zone.iana_name().unwrap_or("the offset in its name");
        notes.add(
            line,
            format!("no VTIMEZONE describes the zone {name}, so it was taken for {meaning}"),
        );
        Ok(Clocks::Known(zone))
    }

    /// The VTIMEZONE without which `id` cannot be understood, if there is one.
    pub fn needed(&self, id: &str) -> Option<&Component> {
        self.described.get(id).filter(|_| known(id).is_none())
    }

    /// Whether the file's own VTIMEZONE puts `local` at another instant than `zone` does.
    pub fn disagrees(&mut self, zone: &Zone, local: i64) -> bool {
        let (Clocks::Known(_), Some(described)) = (&zone.clocks, self.described.get(&zone.id))
        else {
            return false;
        };
        let own = self
            .overruled
            .entry(zone.id.clone())
            .or_insert_with(|| vtimezone::read(described).ok());
        own.as_ref().is_some_and(|own| own.instant(local) != seconds(zone.instant(local)))
    }
}
