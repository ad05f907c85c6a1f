//! Time zones, and the instant that a reading of a clock names in one.

use jiff::tz::{AmbiguousOffset, TimeZone};

use super::scanner::{Scanner, need};
use crate::app::time::{Date, LocalTimeError, Timestamp, local_zone};
use crate::command::context::Parsed;

/// A region as mail names it, its zone, and its abbreviations: for the whole year, for standard
/// time and for daylight saving.
const REGIONS: [(&str, &str, [&str; 3]); 15] = [
    ("eastern european", "Europe/Athens", ["", "EET", "EEST"]),
    ("central european", "Europe/Berlin", ["", "CET", "CEST"]),
    ("western european", "Europe/Lisbon", ["", "WET", "WEST"]),
    ("british", "Europe/London", ["", "", "BST"]),
    ("uk", "Europe/London", ["", "", ""]),
    ("eastern", "America/New_York", ["ET", "EST", "EDT"]),
    ("central", "America/Chicago", ["CT", "", "CDT"]),
    ("mountain", "America/Denver", ["MT", "MST", "MDT"]),
    ("pacific", "America/Los_Angeles", ["PT", "PST", "PDT"]),
    ("hawaii", "Pacific/Honolulu", ["", "HST", ""]),
    ("australian eastern", "Australia/Sydney", ["AET", "AEST", "AEDT"]),
    ("new zealand", "Pacific/Auckland", ["NZT", "NZST", "NZDT"]),
    ("india", "Asia/Kolkata", ["", "", ""]),
    ("china", "Asia/Shanghai", ["", "", ""]),
    ("japan", "Asia/Tokyo", ["", "JST", ""]),
];

/// Abbreviations that several countries use, each for an offset of its own.
const SHARED: [(&str, &str); 3] = [
    ("CST", "CT, America/Chicago or Asia/Shanghai"),
    ("IST", "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem"),
    ("AST", "America/Halifax or Asia/Riyadh"),
];

/// Cities that mail programs name, and the zone database does not.
const CITIES: [(&[&str], &str); 7] = [
    (&["bern"], "Europe/Zurich"),
    (&["edinburgh"], "Europe/London"),
    (&["osaka", "sapporo"], "Asia/Tokyo"),
    (&["chennai", "mumbai", "new delhi", "delhi"], "Asia/Kolkata"),
    (&["beijing"], "Asia/Shanghai"),
    (&["wellington"], "Pacific/Auckland"),
    (&["san francisco", "seattle"], "America/Los_Angeles"),
];

/// Whose clock a time is read from.
#[derive(Clone)]
pub enum Zone {
    Local,
    /// So many seconds ahead of UTC.
    Offset(i32),
    Named(TimeZone),
    /// A zone's standard time or its daylight saving. People write `EST` in July too, and may mean
    /// either, so it counts only while it is in force.
    Season {
        zone: TimeZone,
        is_daylight: bool,
        typed: String,
    },
}

/// Reads a zone, if one comes next. With `minus`, `-05:00` is an offset, and not the end of a
/// range.
pub fn zone(text: &mut Scanner, minus: bool) -> Parsed<Option<Zone>> {
    if let Some(seconds) = text.attempt(|it| bare_offset(it, minus)) {
        return Ok(Some(Zone::Offset(seconds)));
    }
    let read = |text: &mut Scanner| {
        let is_bracketed = text.sign("(");
        let is_announced = text.phrase("in");
        let zone = match text.attempt(utc) {
            Some(offset) if is_bracketed && text.sign(")") => return Some(label(text, offset)),
            Some(offset) => Ok(Zone::Offset(offset)),
            None => named(text, is_bracketed || is_announced)?,
        };
        need(!is_bracketed || text.sign(")")).map(|()| zone)
    };
    text.attempt(read).transpose()
}

/// What follows `(UTC-05:00)` in Outlook. It writes the standard offset in summer too, so the name
/// that comes after it is what counts.
fn label(text: &mut Scanner, offset: i32) -> Parsed<Zone> {
    let start = *text;
    let is_capital = |text: &Scanner| text.next_word().starts_with(char::is_uppercase);
    let Some(zone) = text.attempt(|it| need(is_capital(it)).and(named(it, true))) else {
        return Ok(Zone::Offset(offset));
    };
    while text.0.starts_with(',') && text.attempt(|it| need(is_capital(it)).and(city(it))).is_some()
    {
    }
    let (Zone::Named(named) | Zone::Season { zone: named, .. }) = zone? else {
        return Ok(Zone::Offset(offset));
    };
    let year = Date::today().year();
    let offsets = [1, 7].map(|month| {
        let instant = jiff::Timestamp::from_millisecond(
            Timestamp::from_utc(Date::new(year, month, 1)?, 0).millis(),
        );
        Some(named.to_offset(instant.ok()?).seconds())
    });
    if !offsets.contains(&Some(offset)) {
        return Err(format!(
            "{} does not have the offset before it; give one of them",
            text.since(start)
        ));
    }
    Ok(Zone::Named(named))
}

/// `Z`, `+02:00` or ` -0500`.
fn bare_offset(text: &mut Scanner, minus: bool) -> Option<i32> {
    if text.take("Z") {
        return need(text.is_at_word_end()).map(|()| 0);
    }
    let is_apart = text.0.starts_with(char::is_whitespace);
    let typed = text.next_word();
    let is_compact = typed.len() == 5 && !typed.contains([':', '.']);
    // `3pm +1:30` may well be a length.
    let is_full = is_compact || typed.len() == 6;
    need(if typed.starts_with('-') {
        minus && !is_apart || is_apart && is_compact
    } else {
        !is_apart || is_full
    })?;
    offset(text.gap())
}

/// `UTC`, `GMT+2` or `UTC-04:00`.
fn utc(text: &mut Scanner) -> Option<i32> {
    need(text.any(&["utc", "gmt"]))?;
    let ahead = |it: &mut Scanner| need(it.next_word().starts_with('+')).and(offset(it.gap()));
    Some(text.attempt(offset).or_else(|| text.attempt(ahead)).unwrap_or(0))
}

fn offset(text: &mut Scanner) -> Option<i32> {
    let sign = if text.take("+") { 1 } else { need(text.take("-")).map(|()| -1)? };
    let (hours, minutes) = match text.number(4..=4) {
        Some(both) => (both / 100, both % 100),
        None => {
            let hours = text.number(1..=2)?;
            (hours, if text.take(":") || text.take(".") { text.number(2..=2)? } else { 0 })
        }
    };
    // In `2pm UTC-3pm` and `2pm UTC-3 pm` it is the end of a range.
    need(text.is_at_word_end() && !{ *text }.any(&["am", "pm", "h", "min"]))?;
    need(minutes < 60 && hours * 60 + minutes <= 14 * 60)?;
    Some(sign * (hours * 3600 + minutes * 60) as i32)
}

/// A zone by its name. A city alone could be a user, unless it `is_announced` as a place.
fn named(text: &mut Scanner, is_announced: bool) -> Option<Parsed<Zone>> {
    if let Some(zone) = text.attempt(by_identifier).or_else(|| text.attempt(by_abbreviation)) {
        return Some(zone);
    }
    if let Some(zone) = text.attempt(by_region) {
        // "Eastern Time - New York", and "Pacific Time (US & Canada)".
        let place = text.attempt(|it| need(it.sign("-")).and(city(it)));
        let _ = text.sign("(US & Canada)") || text.sign("(US and Canada)");
        return Some(Ok(place.map_or(zone, Zone::Named)));
    }
    text.attempt(|it| {
        let zone = city(it)?;
        need(it.phrase("time") || is_announced).map(|()| Ok(Zone::Named(zone)))
    })
}

/// `Europe/Berlin`.
fn by_identifier(text: &mut Scanner) -> Option<Parsed<Zone>> {
    let typed = text.gap().0;
    need(!text.run(|it| it.is_ascii_alphabetic()).is_empty() && text.take("/"))?;
    text.run(|it| it.is_ascii_alphanumeric() || "/_+-".contains(it));
    let whole = text.since(Scanner(typed));
    // A hyphen may belong to the name, or begin the end of a range.
    let mut names = [whole].into_iter().chain(whole.rsplit_once('-').map(|(name, _)| name));
    Some(match names.find_map(|name| Some((name, TimeZone::get(name).ok()?))) {
        Some((name, zone)) => {
            *text = Scanner(&typed[name.len()..]);
            Ok(Zone::Named(zone))
        }
        None => Err(format!("{whole:?} is not a time zone; try a name such as Europe/Berlin")),
    })
}

/// `CET`. One that could be somebody's initials or a word counts only in capitals.
fn by_abbreviation(text: &mut Scanner) -> Option<Parsed<Zone>> {
    let word = text.gap().run(char::is_alphanumeric);
    let typed = word.to_uppercase();
    need(typed == word && !word.is_empty() || word.len() > 2 && !typed.starts_with("WE"))?;
    if let Some((_, instead)) = SHARED.iter().find(|(shared, _)| *shared == typed) {
        return Some(Err(format!("{typed} stands for several zones; type {instead}")));
    }
    REGIONS.iter().find_map(|(_, name, abbreviations)| {
        let place = abbreviations.iter().position(|known| *known == typed)?;
        let zone = TimeZone::get(name).ok()?;
        Some(Ok(match place {
            0 => Zone::Named(zone),
            _ => Zone::Season { zone, is_daylight: place == 2, typed: typed.clone() },
        }))
    })
}

/// `Eastern`, `Pacific Time` or `Central European Summer Time`.
fn by_region(text: &mut Scanner) -> Option<Zone> {
    let start = *text;
    let (region, name, _) = REGIONS.iter().find(|(region, ..)| text.phrase(region))?;
    let zone = TimeZone::get(name).ok()?;
    let is_daylight = text.any(&["daylight time", "summer time"]);
    if is_daylight || text.phrase("standard time") {
        return Some(Zone::Season { zone, is_daylight, typed: text.since(start).into() });
    }
    let stands_alone = ["eastern", "central", "mountain", "pacific"].contains(region);
    need(text.phrase("time") || stands_alone).map(|()| Zone::Named(zone))
}

/// The zone that is named after a city, such as `New York`.
fn city(text: &mut Scanner) -> Option<TimeZone> {
    if let Some((_, name)) = CITIES.iter().find(|(cities, _)| text.any(cities)) {
        return TimeZone::get(name).ok();
    }
    text.attempt(|text| {
        need(text.next_word().starts_with(char::is_alphabetic))?;
        let longest = jiff::tz::db().available().filter_map(|name| {
            let (area, city) = name.as_str().rsplit_once('/')?;
            let mut after = *text;
            let is_city = !["Etc", "US", "Canada", "Brazil"].contains(&area);
            need(is_city && after.phrase(&city.replace('_', " ")))?;
            Some((after, TimeZone::get(name.as_str()).ok()?))
        });
        let (after, zone) = longest.min_by_key(|(after, _)| after.0.len())?;
        *text = after;
        Some(zone)
    })
}

impl Zone {
    /// The name by which a node knows it.
    pub fn name(&self) -> String {
        match self {
            Zone::Local => local_zone(),
            Zone::Offset(0) => "UTC".into(),
            Zone::Offset(offset) => spelled(*offset),
            Zone::Named(zone) | Zone::Season { zone, .. } => {
                zone.iana_name().unwrap_or("UTC").into()
            }
        }
    }

    /// The instant at which this zone's clocks show `seconds` past midnight on `date`.
    pub fn instant(&self, date: Date, seconds: u32) -> Parsed<Timestamp> {
        let day = date.format("%-d %B %Y");
        if Date::new(date.year(), 1, 1).is_none() {
            return Err(format!("{day} lies beyond the years 1 to 9999"));
        }
        let shown = Timestamp::from_utc(date, seconds).millis();
        let at = |offset: i32| Timestamp::from_millis(shown - i64::from(offset) * 1000);
        let clock = format!("{:02}:{:02}", seconds / 3600, seconds / 60 % 60);
        match self.offsets(date, seconds)?[..] {
            [only] => Ok(at(only)),
            [first, second] => Err(format!(
                "{clock} comes twice on {day}, as daylight saving repeats it; \
                 type {clock}{} for the first or {clock}{} for the second",
                spelled(first),
                spelled(second),
            )),
            _ => Err(format!("there is no {clock} on {day}: daylight saving skips it")),
        }
    }

    /// The offsets at which this zone's clocks show that time: none if they skip it, and two, the
    /// earlier first, if they repeat it.
    pub fn offsets(&self, date: Date, seconds: u32) -> Parsed<Vec<i32>> {
        let shown = Timestamp::from_utc(date, seconds).millis() / 1000;
        let convert = |second| {
            jiff::Timestamp::from_second(second)
                .map_err(|_| format!("{date} is too far away for a zone"))
        };
        let zone = match self {
            Zone::Offset(offset) => return Ok(vec![*offset]),
            Zone::Named(zone) | Zone::Season { zone, .. } => zone,
            Zone::Local => {
                let minute = shown - i64::from(seconds % 60);
                let offset = |instant: Timestamp| (minute - instant.millis() / 1000) as i32;
                return Ok(match Timestamp::from_local(date, seconds / 60) {
                    Ok(only) => vec![offset(only)],
                    Err(LocalTimeError::Repeated(first, second)) => {
                        [first, second].map(offset).into()
                    }
                    Err(LocalTimeError::Skipped) => Vec::new(),
                });
            }
        };
        let civil = TimeZone::UTC.to_datetime(convert(shown)?);
        let mut offsets = match zone.to_ambiguous_timestamp(civil).offset() {
            AmbiguousOffset::Unambiguous { offset } => vec![offset.seconds()],
            AmbiguousOffset::Fold { before, after } => vec![before.seconds(), after.seconds()],
            AmbiguousOffset::Gap { .. } => return Ok(Vec::new()),
        };
        if let Zone::Season { is_daylight, typed, .. } = self {
            offsets.retain(|&offset| {
                let instant = convert(shown - i64::from(offset));
                instant.is_ok_and(|it| zone.to_offset_info(it).dst().is_dst() == *is_daylight)
            });
            if offsets.is_empty() {
                let (day, name) = (date.format("%-d %B %Y"), zone.iana_name().unwrap_or_default());
                return Err(format!(
                    "{typed} is not in force on {day}; type {name} for what the clocks show there, \
                     or an offset such as UTC-05:00"
                ));
            }
        }
        Ok(offsets)
    }
}

/// `UTC-04:00`.
fn spelled(offset: i32) -> String {
    let (sign, minutes) = (if offset < 0 { '-' } else { '+' }, offset.abs() / 60);
    format!("UTC{sign}{:02}:{:02}", minutes / 60, minutes % 60)
}
