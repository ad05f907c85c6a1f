//! The calendar's rules, driven as the service drives them. Days are those of January 2027, whose
//! 4th is a Monday, and times are in UTC.

mod booking;
mod changing;
mod files;
mod model;
mod upgrading;

use serde_json::{Value, json};

use super::icalendar::{Feed, File, book};
use super::import::{Importer, look_up};
use super::prepared::{Precondition, Prepared};
use super::requests;
use super::search::Reader;
use super::tables::{self, EVERYONE};
use super::writes::{amend, open, settle};
use crate::app::command::Command;
use crate::app::fixture::{Fixture, hour};
use crate::app::time::Timestamp;
use crate::app::{Actor, Appointment, Code, Details, Error, Imported, Selection, Span, Write};

/// `12 09:00`, or a whole time of RFC 3339.
fn at(time: &str) -> Timestamp {
    match time.split_once(' ') {
        Some((day, clock)) => format!("2027-01-{day:0>2}T{clock}Z").parse().unwrap(),
        None => time.parse().unwrap(),
    }
}

/// A file with a VEVENT for each of `events`, whose lines are parted by `|`.
fn file(events: &[&str]) -> String {
    let events: String = events.iter().map(|it| format!("BEGIN:VEVENT|{it}|END:VEVENT|")).collect();
    format!("BEGIN:VCALENDAR|VERSION:2.0|{events}END:VCALENDAR|").replace('|', "\r\n")
}

fn is_user(name: &str) -> bool {
    ["alice", "Bob", "carol"].contains(&name)
}

impl Fixture {
    /// The command for a write that is given as a line of a batch.
    fn command(&self, author: &str, write: Value) -> Result<Command, Error> {
        let write: Write = serde_json::from_value(write).unwrap();
        let prepared = match &write {
            Write::Schedule(it) if it.details != Details::default() => {
                Some(Prepared::Book(book(it, author)?))
            }
            Write::Edit { id, .. } | Write::Cancel { id, .. } if write.builds_on_state() => {
                let (meeting, text) = settle(open(&self.state, author, id, &write)).unwrap()?;
                Some(amend(&meeting, text.as_deref(), &write)?)
            }
            _ => None,
        };
        Ok(Command::new(at("1 00:00"), write, &Actor::Node).with(prepared))
    }

    fn act(&mut self, author: &str, write: Value) -> Result<u64, Error> {
        let command = self.command(author, write)?;
        self.decide(author, command)
    }

    /// Books an hour, with `more` fields.
    fn meet(&mut self, author: &str, start: &str, mut more: Value) -> Result<u64, Error> {
        let end = Timestamp::from_millis(at(start).millis() + 3_600_000);
        let mut write = json!({"kind": "schedule", "name": "x", "start": at(start), "end": end});
        write.as_object_mut().unwrap().append(more.as_object_mut().unwrap());
        self.act(author, write)
    }

    fn edit(&mut self, author: &str, id: u64, mut changes: Value) -> Result<u64, Error> {
        (changes["kind"], changes["id"]) = ("edit".into(), id.into());
        self.act(author, changes)
    }

    fn rsvp(
        &mut self,
        author: &str,
        id: u64,
        reply: &str,
        occurrence: Option<&str>,
    ) -> Result<u64, Error> {
        let occurrence = occurrence.map(at);
        self.act(
            author,
            json!({"kind": "rsvp", "id": id, "reply": reply, "occurrence": occurrence}),
        )
    }

    fn sync(&mut self, author: &str, prepared: Prepared) -> Result<u64, Error> {
        let command = Command::new(at("1 00:00"), Write::Sync { name: "x".into() }, &Actor::Node);
        self.decide(author, command.with(Some(prepared)))
    }

    fn put(
        &mut self,
        author: &str,
        name: &str,
        precondition: Precondition,
        text: &str,
    ) -> Result<u64, Error> {
        let draft =
            File::read(text.as_bytes(), None)?.into_resource(text.as_bytes(), author, &is_user)?;
        self.sync(author, Prepared::Put { name: name.into(), precondition, draft })
    }

    fn import(&mut self, author: &str, file: impl AsRef<[u8]>) -> Result<Imported, Error> {
        let (mut importer, items) =
            Importer::open(file.as_ref(), Some("Europe/Berlin"), author.into())?;
        for (item, known) in look_up(&self.state, author, items).unwrap() {
            if let Some(ready) = importer.prepare(item, known, &is_user) {
                let index = self.sync(author, ready.prepared)?;
                importer.count(&self.state, &[index]).unwrap();
            }
        }
        Ok(importer.finish())
    }

    /// Everybody's appointments, as `reader` gets them in the feed.
    fn export(&self, reader: &str) -> String {
        let (calendar, mut feed) = (Reader::of(&self.state).unwrap(), Feed::default());
        let mut text = Feed::opening(None);
        for id in calendar.meetings(EVERYONE, Span::ALWAYS, Selection::default().least()).unwrap() {
            let (meeting, stored) =
                (tables::require(&calendar.view, id), tables::text(&calendar.view, id));
            text += &feed.add(&meeting.unwrap(), stored.unwrap().as_deref(), reader).unwrap();
        }
        text + &feed.closing()
    }

    fn select(
        &self,
        reader: &str,
        user: Option<&str>,
        [from, to]: [Timestamp; 2],
    ) -> Vec<Appointment> {
        let id = user.map_or(Some(EVERYONE), |name| self.state.users.find(name));
        let selection = Selection {
            user: user.map(Into::into),
            from: Some(from),
            to: Some(to),
            declined: false,
        };
        requests::appointments(&self.state, id, &selection, reader).unwrap().appointments
    }

    /// The ids of what lies between two hours from the epoch.
    fn calendar(&self, user: Option<&str>, hours: [i64; 2]) -> Vec<u64> {
        self.select("alice", user, hours.map(hour)).iter().map(|it| it.id).collect()
    }

    /// What `user` has from 2027 to 2032.
    fn rows(&self, user: &str) -> Vec<Appointment> {
        self.select(user, Some(user), [at("1 00:00"), at("2033-01-01T00:00Z")])
    }

    /// The starts of those, as `01-12 09:00`, with commas between them.
    fn starts(&self, user: &str) -> String {
        Vec::from_iter(self.rows(user).iter().map(|it| it.start.format_utc("%m-%d %H:%M")))
            .join(", ")
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, Error>, code: Code, words: &str) {
    let error = outcome.unwrap_err();
    assert!(error.code == code && error.message.contains(words), "{error:?}");
}
