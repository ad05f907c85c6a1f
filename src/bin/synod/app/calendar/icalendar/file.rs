//! The appointments in a file, or in what an app sends.

use std::collections::{BTreeSet, HashMap};

use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::Fault;
use super::attendees::IsUser;
use super::clock::{self, Form};
use super::component::{Component, Property};
use super::notes::{Notes, quoted};
use super::reader::{self, DATED};
use super::recur::Recur;
use super::series::Series;
use super::timing::{Reading, Timing};
use super::zones::{Zone, Zones, id_of};
use crate::app::calendar::prepared::Draft;
use crate::app::time::local_zone;
use crate::app::{Code, Error};

pub struct File {
    pub items: Vec<Item>,
    /// How many things in it are not events, or are cut off.
    pub skipped: u64,
    pub notes: Notes,
    calendars: Vec<Calendar>,
    /// The zone of floating times, unless their calendar has one.
    fallback: Zone,
}

/// The VEVENTs of one UID.
pub struct Item {
    pub uid: String,
    events: Vec<Component>,
    /// The place of its VCALENDAR in the file.
    calendar: usize,
}

struct Calendar {
    /// The VCALENDAR without its events.
    shell: Component,
    zones: Zones,
    /// From X-WR-TIMEZONE.
    home: Option<Zone>,
}

impl Item {
    pub fn line(&self) -> usize {
        self.events[0].line
    }

    pub fn name(&self) -> String {
        quoted(
            &self.events.iter().find_map(|event| event.text("SUMMARY")).unwrap_or(self.uid.clone()),
        )
    }
}

impl File {
    pub fn read(bytes: &[u8], zone: Option<&str>) -> Result<File, Error> {
        let fallback = match zone {
            Some(name) => Zone::named(name).map_err(Error::invalid)?,
            None => Zone::named(&local_zone()).unwrap_or_else(|_| Zone::utc()),
        };
        let mut notes = Notes::default();
        let (calendars, is_cut) = reader::read(bytes, &mut notes).map_err(Error::invalid)?;
        let mut file =
            File { items: vec![], skipped: is_cut.into(), notes, calendars: vec![], fallback };
        let mut places = HashMap::new();
        for calendar in calendars {
            file.add(calendar, &mut places)?;
        }
        Ok(file)
    }

    /// `places` has the place of each UID among the items.
    fn add(
        &mut self,
        mut shell: Component,
        places: &mut HashMap<String, usize>,
    ) -> Result<(), Error> {
        let answers = ["REPLY", "COUNTER", "DECLINECOUNTER", "REFRESH"];
        if let Some(method) = answers.iter().find(|method| shell.says("METHOD", method)) {
            let what = "it answers an invitation, and holds no appointment";
            return Err(Error::invalid(format!("this file has METHOD:{method}, so {what}")));
        }
        for mut event in shell.take("VEVENT") {
            if shell.says("METHOD", "CANCEL") {
                event.set(Property::new("STATUS", "CANCELLED"));
            }
            let uid = event.text("UID").unwrap_or_else(|| {
                self.notes
                    .add(event.line, "an event has no UID, so it got one from its name and time");
                let uid = made_up_uid(&event, |uid| places.contains_key(uid));
                event.set(Property::new("UID", &uid));
                uid
            });
            let place = *places.entry(uid.clone()).or_insert_with(|| {
                self.items.push(Item { uid, events: Vec::new(), calendar: self.calendars.len() });
                self.items.len() - 1
            });
            self.items[place].events.push(event);
        }
        for other in shell.children.iter().filter(|child| child.name != "VTIMEZONE") {
            self.skipped += 1;
            self.notes
                .add(other.line, format!("skipped a {}, since only events are kept", other.name));
        }
        let mut zones = Zones::of(&shell);
        let home = shell.get("X-WR-TIMEZONE").and_then(|it| {
            let zone = zones.get(it.text().trim(), it.line, &mut self.notes);
            zone.map_err(|fault| {
                self.notes.add(it.line, format!("left out X-WR-TIMEZONE: {fault}"))
            })
            .ok()
        });
        self.calendars.push(Calendar { shell, zones, home });
        Ok(())
    }

    /// What importing `item` stores, and its fingerprint, unless that `is_known`. `stored` is the
    /// text under its UID, if any.
    pub fn import(
        &mut self,
        item: Item,
        stored: Option<&str>,
        is_known: &dyn Fn(u64) -> bool,
        owner: &str,
        is_user: IsUser,
    ) -> Result<Option<(Draft, u64)>, Fault> {
        let place = item.calendar;
        let series = self.series(item)?;
        let print = fingerprint(series.events());
        if is_known(print) {
            return Ok(None);
        }
        let zones = &mut self.calendars[place].zones;
        for Timing { zone, start, .. } in series.0.iter().map(|instance| &instance.timing) {
            if zones.disagrees(zone, *start) {
                let note = format!(
                    "the zone database was followed for {}, where the file's VTIMEZONE differs",
                    zone.id
                );
                self.notes.add(series.0[0].event.line, note);
            }
        }
        let used = series.events().flat_map(|event| &event.properties).filter_map(id_of);
        let needed =
            BTreeSet::from_iter(used).into_iter().filter_map(|id| zones.needed(&id).cloned());
        let mut shell = Component::calendar(needed.collect());
        let series = match stored {
            Some(stored) => updated(stored, series, &mut shell)?,
            None => series,
        };
        let plan = series.plan(owner, is_user, &mut self.notes)?;
        if plan.first_in(crate::app::Span::ALWAYS).is_none() {
            self.notes.add(
                series.0[0].event.line,
                "an event is cancelled or has no dates, so it is kept but not listed",
            );
        }
        shell.children.extend(series.events().cloned());
        Ok(Some((Draft { plan, text: shell.to_string() }, print)))
    }

    /// The one appointment that an app has sent as `body`, which is kept as it is if nothing is amiss.
    pub fn into_resource(
        mut self,
        body: &[u8],
        owner: &str,
        is_user: IsUser,
    ) -> Result<Draft, Error> {
        let is_other =
            |it: &Component| ["VTODO", "VJOURNAL", "VFREEBUSY"].contains(&it.name.as_str());
        if self.calendars.iter().flat_map(|it| &it.shell.children).any(is_other) {
            return Err(Error::new(
                Code::Unsupported,
                "only events are kept, and no tasks or journals",
            ));
        }
        let (Some(item), [], [_]) = (self.items.pop(), &self.items[..], &self.calendars[..]) else {
            return Err(Error::invalid("a resource is one VCALENDAR, with the events of one UID"));
        };
        let sent = item.events.clone();
        let series = self.series(item).map_err(Error::invalid)?;
        let is_intact = self.notes.is_empty() && series.events().eq(&sent);
        let plan = series.plan(owner, is_user, &mut self.notes).map_err(Error::invalid)?;
        let mut shell = self.calendars.swap_remove(0).shell;
        let intact =
            str::from_utf8(body).ok().filter(|it| is_intact && it.starts_with("BEGIN:VCALENDAR"));
        shell.children.extend(series.events().cloned());
        Ok(Draft { plan, text: intact.map_or_else(|| shell.to_string(), Into::into) })
    }

    /// Reads `item`, and rewrites whatever another program might read differently.
    fn series(&mut self, Item { mut events, calendar, .. }: Item) -> Result<Series, Fault> {
        let (Calendar { zones, home, .. }, notes) =
            (&mut self.calendars[calendar], &mut self.notes);
        let main = events.iter().find(|event| event.get("RECURRENCE-ID").is_none());
        let series_zone = main.and_then(zone_of_start);
        for event in &mut events {
            pin(event, series_zone.as_deref(), &home.as_ref().unwrap_or(&self.fallback).id, notes);
        }
        let mut series = Series::read(events, &mut Reading { zones, notes })?;
        let main = &mut series.0[0];
        let (timing, line) = (&mut main.timing, main.event.line);
        let is_in_utc = timing.zone.is_utc() && !timing.all_day && !timing.rules.is_empty();
        let mut is_changed = false;
        if let Some(home) = home.as_ref().filter(|home| is_in_utc && !home.is_utc()) {
            notes.add(
                line,
                format!("a series in UTC follows the clocks of {}, the file's own zone", home.id),
            );
            (timing.start, timing.zone) = (home.local(timing.span().start), home.clone());
            is_changed = true;
        }
        for rule in timing.rules.iter_mut().filter(|rule| !timing.all_day && lacks_zone(rule)) {
            let until = rule.until(&timing.zone).map_err(|fault| format!("RRULE {fault}"))?;
            notes.add(line, "an UNTIL that is not in UTC was read in the event's zone, and includes its last day");
            until.into_iter().for_each(|until| rule.set_until(until, &timing.zone, false));
            is_changed = true;
        }
        if is_changed {
            timing.write(&mut main.event);
        }
        Ok(series)
    }
}

fn lacks_zone(rule: &Recur) -> bool {
    rule.get("UNTIL").is_some_and(|until| !until.ends_with('Z'))
}

fn form_of(property: &Property) -> Option<Form> {
    Some(clock::parse(property.value.split([',', '/']).next()?)?.1)
}

fn zone_of_start(event: &Component) -> Option<String> {
    let start = event.get("DTSTART")?;
    if form_of(start) == Some(Form::Utc) { Some("UTC".into()) } else { id_of(start) }
}

/// Gives each floating time a zone, since a clash is between instants: the zone of the event's start,
/// or of its `series`, or else `home`.
fn pin(event: &mut Component, series: Option<&str>, home: &str, notes: &mut Notes) {
    let own = zone_of_start(event);
    for property in &mut event.properties {
        if !DATED.contains(&property.name.as_str())
            || id_of(property).is_some()
            || form_of(property) != Some(Form::Local)
        {
            continue;
        }
        let zone =
            own.as_deref().filter(|_| property.name != "RECURRENCE-ID").or(series).unwrap_or(home);
        if property.name == "DTSTART" || own.is_some() {
            notes.add(property.line, format!("a time with no zone was read in {zone}"));
        }
        if zone == "UTC" {
            let mark =
                |time: &str| time.trim().to_owned() + if time.contains('P') { "" } else { "Z" };
            let period = |it: &str| Vec::from_iter(it.split('/').map(mark)).join("/");
            property.value = Vec::from_iter(property.value.split(',').map(period)).join(",");
        } else {
            property.set_parameter("TZID", Some(zone));
        }
    }
}

/// The same for the same event in a later export, and another for each twin in this one.
fn made_up_uid(event: &Component, is_taken: impl Fn(&str) -> bool) -> String {
    let values = ["SUMMARY", "DTSTART", "DTEND", "DURATION", "RRULE"].map(|name| event.text(name));
    let hash = xxh3_128(values.map(Option::unwrap_or_default).join("\n").as_bytes());
    let plain = format!("{hash:032x}@import.synod");
    if is_taken(&plain) { format!("{hash:032x}.{}@import.synod", event.line) } else { plain }
}

/// What `series` makes of the `stored` one. A mail about single occurrences leaves the others alone.
fn updated(stored: &str, series: Series, shell: &mut Component) -> Result<Series, Fault> {
    let mut old = reader::parse(stored).map_err(|error| error.message)?;
    let mut events = old.take("VEVENT");
    if let Some(main) = series.main() {
        let is_older = events[0].get("RECURRENCE-ID").is_none()
            && main.event.sequence() < events[0].sequence();
        return if is_older {
            Err("the calendar has a later revision of it".into())
        } else {
            Ok(series)
        };
    }
    events.extend(series.events().cloned());
    let is_new =
        |zone: &Component| shell.children.iter().all(|it| it.text("TZID") != zone.text("TZID"));
    let more = Vec::from_iter(old.take("VTIMEZONE").into_iter().filter(is_new));
    shell.children.extend(more);
    Series::read(
        events,
        &mut Reading { zones: &mut Zones::of(shell), notes: &mut Notes::default() },
    )
}

/// Alike for two exports of the same events, which may differ in their stamps and their order.
pub fn fingerprint<'a>(events: impl Iterator<Item = &'a Component>) -> u64 {
    let of_event = |event: &Component| {
        let properties =
            event.properties.iter().filter(|it| it.name != "DTSTAMP").map(ToString::to_string);
        let mut hasher = Xxh3::new();
        for text in
            BTreeSet::from_iter(properties.chain(event.children.iter().map(ToString::to_string)))
        {
            hasher.update(text.as_bytes());
        }
        hasher.digest()
    };
    events.map(of_event).fold(0, u64::wrapping_add)
}
