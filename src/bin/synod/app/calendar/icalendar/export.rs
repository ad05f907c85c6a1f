//! Stored appointments as text again: for a calendar app, and for the feed.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Write as _;

use jiff::tz::TimeZone;
use xxhash_rust::xxh3::xxh3_128;

use super::component::{Component, Property};
use super::notes::Notes;
use super::series::Series;
use super::timing::{Reading, Timing};
use super::zones::{Zone, Zones, guessed, id_of, known};
use super::{attendees, clock, file, parse, vtimezone};
use crate::app::calendar::meeting::{BUSY, Meeting, Part};
use crate::app::calendar::times::{Occurrence, from_seconds, seconds};
use crate::app::time::Timestamp;
use crate::app::{Code, Error, MAX_LIMIT, Span};

/// All that others see of a private event.
const PUBLIC: [&str; 12] = [
    "DTSTAMP",
    "DTSTART",
    "DTEND",
    "DURATION",
    "RRULE",
    "EXRULE",
    "RDATE",
    "EXDATE",
    "RECURRENCE-ID",
    "SEQUENCE",
    "STATUS",
    "TRANSP",
];
/// From when the feed describes a zone.
const FIRST_YEAR: i16 = 1970;

/// The VCALENDAR of `meeting`, whose stored text is `text`, with every reply in it.
pub fn calendar(meeting: &Meeting, text: Option<&str>) -> Result<Component, Error> {
    let mut calendar = text.map_or_else(|| Ok(Component::calendar(vec![plain(meeting)])), parse)?;
    let stored = calendar.take("VEVENT");
    let complete = |event: &mut Component, part: &Part| {
        if event.get("UID").is_none() {
            event.properties.insert(0, Property::new("UID", meeting.uid()));
        }
        if event.get("DTSTAMP").is_none() {
            event.properties.insert(1, Zone::utc().property("DTSTAMP", seconds(meeting.created)));
        }
        attendees::write_replies(event, part);
    };
    for part in &meeting.plan.parts {
        let lacking =
            || Error::new(Code::Internal, format!("appointment {} lacks an event", meeting.id));
        let mut event = stored.get(part.source).ok_or_else(lacking)?.clone();
        if let Some(occurrence) = part.times.lone().filter(|_| part.is_detached) {
            single_out(&mut event, part.all_day, occurrence, true);
        }
        complete(&mut event, part);
        calendar.children.push(event);
    }
    Ok(calendar)
}

/// The VEVENT of a booking that has no text.
fn plain(meeting: &Meeting) -> Component {
    let row = meeting.row_at(None);
    // The format has whole seconds, and an event must end after it starts.
    let span =
        Span { start: row.start, end: from_seconds((row.end.millis() + 999).div_euclid(1000)) };
    let mut event = Component::new("VEVENT", []);
    Timing::once(Zone::utc(), false, span).write(&mut event);
    event.set(Property::with_text("SUMMARY", &row.name));
    let people = Vec::from_iter(meeting.plan.parts[0].people.iter().map(|(name, _)| name.clone()));
    attendees::invite(&mut event, &meeting.organizer, &people, &|_| false);
    event
}

/// Makes `event` into just that occurrence, in UTC.
fn single_out(event: &mut Component, all_day: bool, occurrence: Occurrence, is_series: bool) {
    let timing = Timing::once(Zone::utc(), all_day, occurrence.span);
    timing.write(event);
    if is_series {
        event.set(timing.property("RECURRENCE-ID", occurrence.original));
    }
}

/// The same as [`calendar`], as far as `reader` may see it.
fn seen_by(meeting: &Meeting, text: Option<&str>, reader: &str) -> Result<Component, Error> {
    let mut calendar = calendar(meeting, text)?;
    if !meeting.is_hidden_from(reader) {
        return Ok(calendar);
    }
    let mut children = calendar.take("VTIMEZONE");
    for event in calendar.take("VEVENT") {
        let about =
            [("UID", &*(meeting.tag() + "@synod")), ("SUMMARY", BUSY), ("CLASS", "PRIVATE")];
        let about = about.map(|(name, value)| Property::new(name, value));
        let public = event.properties.into_iter().filter(|it| PUBLIC.contains(&it.name.as_str()));
        children.push(Component::new("VEVENT", about.into_iter().chain(public)));
    }
    Ok(Component::calendar(children))
}

/// `meeting` as a CalDAV resource, with a VTIMEZONE for each zone in it.
pub fn resource(meeting: &Meeting, text: Option<&str>, reader: &str) -> Result<String, Error> {
    let mut calendar = seen_by(meeting, text, reader)?;
    for (id, year) in zones_in(&calendar) {
        let describes = |child: &Component| child.get("TZID").and_then(id_of).as_ref() == Some(&id);
        if !calendar.children.iter().any(describes) {
            let zone =
                known(&id).or_else(|| guessed(&id)).map(|it| vtimezone::write(&id, &it, year - 1));
            calendar.children.splice(..0, zone);
        }
    }
    // Back into the order in which they were sent.
    calendar.children.sort_by_key(|child| child.line);
    Ok(match text {
        Some(text) if parse(text)? == calendar => text.into(),
        _ => calendar.to_string(),
    })
}

/// Each TZID that the events of `calendar` use, with the first year in which they do.
fn zones_in(calendar: &Component) -> BTreeMap<String, i16> {
    let mut zones = BTreeMap::new();
    let events = calendar.children.iter().filter(|child| child.name == "VEVENT");
    for property in events.flat_map(|event| &event.properties).filter(|it| it.name != "TZID") {
        let Some(id) = id_of(property) else { continue };
        let year = clock::parse(&property.value)
            .map_or(FIRST_YEAR, |(local, _)| clock::civil(local).year());
        zones.entry(id).and_modify(|first: &mut i16| *first = year.min(*first)).or_insert(year);
    }
    zones
}

/// The fingerprint that `meeting` has when the feed is imported again.
pub fn fingerprint_of(meeting: &Meeting, text: Option<&str>) -> Result<u64, Error> {
    Ok(file::fingerprint(in_feed(meeting, text, &meeting.organizer)?.take("VEVENT").iter()))
}

fn in_feed(meeting: &Meeting, text: Option<&str>, reader: &str) -> Result<Component, Error> {
    let mut calendar = seen_by(meeting, text, reader)?;
    if text.is_none() {
        // An app shows no attendees of a calendar that it only subscribes to.
        let (people, organizer) =
            (meeting.row_at(None).participants.join(", "), &meeting.organizer);
        let description = format!("With {people}. Booked by {organizer}.");
        calendar.children[0].set(Property::with_text("DESCRIPTION", &description));
    }
    Ok(calendar)
}

/// Many appointments as one VCALENDAR, written piece by piece.
#[derive(Default)]
pub struct Feed {
    /// For each TZID that has been written, the description that it came with, if it needs one.
    zones: HashMap<String, Option<String>>,
    uids: HashSet<u128>,
}

impl Feed {
    /// What comes before the events of `user`, or of everyone.
    pub fn opening(user: Option<&str>) -> String {
        let mut calendar = Component::calendar(Vec::new());
        calendar.set(Property::with_text(
            "X-WR-CALNAME",
            &format!("synod ({})", user.unwrap_or("everyone")),
        ));
        calendar.set(Property::new("REFRESH-INTERVAL", "PT15M").with("VALUE", "DURATION"));
        calendar.to_string().trim_end_matches("END:VCALENDAR\r\n").into()
    }

    /// The events of `meeting`, after those of its zones that have not been written yet.
    pub fn add(
        &mut self,
        meeting: &Meeting,
        text: Option<&str>,
        reader: &str,
    ) -> Result<String, Error> {
        let mut calendar = in_feed(meeting, text, reader)?;
        let (zones, used, mut written) = (Zones::of(&calendar), zones_in(&calendar), Vec::new());
        let mut events = calendar.take("VEVENT");
        for id in used.into_keys() {
            let name = self.introduce(&id, zones.needed(&id), &mut written);
            let properties = events.iter_mut().flat_map(|event| &mut event.properties);
            for property in properties.filter(|it| name != id && id_of(it).as_ref() == Some(&id)) {
                property.set_parameter("TZID", Some(&name));
            }
        }
        // Two users may each have imported the same invitation.
        if !self.uids.insert(xxh3_128(events[0].text("UID").unwrap_or_default().as_bytes())) {
            events.iter_mut().for_each(|it| it.set(Property::new("UID", meeting.tag() + "@synod")));
        }
        Ok(written.iter().chain(&events).fold(String::new(), |mut text, component| {
            write!(text, "{component}").expect("a string has room");
            text
        }))
    }

    /// The TZID of a zone in this feed. Outlook gives one name to every zone that a user has made.
    fn introduce(
        &mut self,
        id: &str,
        own: Option<&Component>,
        written: &mut Vec<Component>,
    ) -> String {
        let description = own.map(ToString::to_string);
        let mut names =
            (1..).map(|number| if number == 1 { id.into() } else { format!("{id} {number}") });
        let name = names.find(|name| self.zones.get(name).is_none_or(|it| *it == description));
        let name = name.expect("the numbers do not end");
        if self.zones.insert(name.clone(), description).is_none() {
            let from_database =
                || Some(vtimezone::write(id, &known(id).or_else(|| guessed(id))?, FIRST_YEAR));
            written.extend(own.cloned().or_else(from_database).map(|mut zone| {
                zone.set(Property::with_text("TZID", &name));
                zone
            }));
        }
        name
    }

    /// What comes after the events. A calendar must hold something, so an empty one describes UTC.
    pub fn closing(&self) -> String {
        let utc = self.uids.is_empty().then(|| vtimezone::write("UTC", &TimeZone::UTC, FIRST_YEAR));
        utc.map(|zone| zone.to_string()).unwrap_or_default() + "END:VCALENDAR\r\n"
    }
}

/// The resource `text` with one VEVENT for each occurrence in `from..to`, in UTC.
pub fn expand(text: &str, from: Timestamp, to: Timestamp) -> Result<String, Error> {
    let mut calendar = parse(text)?;
    let (mut zones, events) = (Zones::of(&calendar), calendar.take("VEVENT"));
    if events.is_empty() {
        return Err(Error::invalid("there is no event to expand"));
    }
    let mut reading = Reading { zones: &mut zones, notes: &mut Notes::default() };
    let series = Series::read(events, &mut reading).map_err(Error::invalid)?;
    let is_series = series.0.iter().any(|it| it.timing.is_series() || it.original.is_some());
    let mut found = Vec::new();
    for (instance, times) in series.0.iter().zip(series.times().map_err(Error::invalid)?) {
        let occurrences = times.within(Span { start: from, end: to }).take(MAX_LIMIT + 1);
        found.extend(occurrences.map(|occurrence| (occurrence, instance)));
    }
    if found.len() > MAX_LIMIT || found.len() * text.len() / series.0.len() > 64 << 20 {
        return Err(Error::new(
            Code::TooLarge,
            "there are too many occurrences to expand; ask for less time",
        ));
    }
    found.sort_by_key(|&(occurrence, _)| occurrence);
    calendar.children.clear();
    for (occurrence, instance) in found {
        let mut event = instance.event.clone();
        single_out(&mut event, instance.timing.all_day, occurrence, is_series);
        calendar.children.push(event);
    }
    Ok(calendar.to_string())
}
