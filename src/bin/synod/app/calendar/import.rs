//! Importing a file, a few hundred appointments at a time.
//!
//! Each appointment is a command of its own, so other writes go on meanwhile. An import that was cut
//! short is finished by running it again, since what is there already is passed over.

use std::io;

use super::icalendar::{File, Item, fingerprint_of};
use super::meeting::Meeting;
use super::model::{Import, Imported, MAX_EVENT_BYTES, MAX_IMPORT_BYTES};
use super::prepared::Prepared;
use super::search::Reader;
use super::tables::{self, Handle};
use crate::app::history::tables::event;
use crate::app::refusal::Refusal;
use crate::app::service::{Service, offload};
use crate::app::state::State;
use crate::app::{Code, Effect, Error, Options};

/// How many appointments are under way at once.
const AT_ONCE: usize = 250;

/// What the calendar has under an item's UID.
type Known = Option<(Meeting, Option<String>)>;

/// An import that is under way.
pub struct Importer {
    file: File,
    owner: String,
    counts: Imported,
}

/// An appointment that is ready to be proposed.
pub struct Ready {
    pub prepared: Prepared,
    name: String,
    line: usize,
}

impl Service {
    pub(in crate::app) async fn import(
        &self,
        Import { file, zone, progress }: Import,
        options: &Options,
    ) -> Result<Imported, Error> {
        let owner = self.user(options).to_owned();
        let (mut importer, items) =
            offload(move || Importer::open(&file, zone.as_deref(), owner)).await?;
        self.catch_up(&Options { stale: false, ..options.clone() }).await?;
        let (total, mut items) = (items.len(), items.into_iter());
        while items.len() > 0 {
            let done = total - items.len();
            progress.set(done as u64, total as u64);
            let next = items.by_ref().take(AT_ONCE).collect();
            importer = self.import_some(importer, next, options).await.map_err(|mut error| {
                if done > 0 || error.code == Code::Unavailable {
                    error.message += &format!(
                        "; the import stopped after {done} of {total}, so run it again for the rest"
                    );
                }
                error
            })?;
        }
        progress.set(total as u64, total as u64);
        Ok(importer.finish())
    }

    async fn import_some(
        &self,
        mut importer: Importer,
        items: Vec<Item>,
        options: &Options,
    ) -> Result<Importer, Error> {
        let (owner, is_user) = (importer.owner.clone(), self.is_user());
        let items = self.read_store(move |state| look_up(state, &owner, items)).await?;
        let (mut importer, ready) = offload(move || {
            let prepare = |(item, known)| importer.prepare(item, known, &is_user);
            let ready = Vec::from_iter(items.into_iter().filter_map(prepare));
            Ok((importer, ready))
        })
        .await?;
        let (writes, places): (Vec<_>, Vec<_>) = ready
            .into_iter()
            .map(|it| ((it.name.clone(), it.prepared), (it.line, it.name)))
            .unzip();
        let mut stored = Vec::new();
        for (verdict, (line, name)) in self.sync_all(writes, options).await?.into_iter().zip(places)
        {
            match verdict {
                Ok(index) => stored.push(index),
                Err(Refusal::Unchanged) => importer.counts.unchanged += 1,
                Err(Refusal::Revoked) => return Err(Refusal::Revoked.into()),
                Err(refusal) => importer.skip(line, &name, &Error::from(refusal).message),
            }
        }
        let count = move |state: &State| importer.count(state, &stored).map(|()| importer);
        self.read_store(count).await
    }
}

/// Each item, with what the calendar of `owner` has under its UID.
pub fn look_up(state: &State, owner: &str, items: Vec<Item>) -> io::Result<Vec<(Item, Known)>> {
    let reader = Reader::of(state)?;
    let with_text = |it: Meeting| tables::text(&reader.view, it.id).map(|text| (it, text));
    let look = |item: Item| {
        let known = reader.known_as(owner, Handle::Uid, &item.uid)?.map(with_text).transpose()?;
        Ok((item, known))
    };
    items.into_iter().map(look).collect()
}

impl Importer {
    pub fn open(
        bytes: &[u8],
        zone: Option<&str>,
        owner: String,
    ) -> Result<(Importer, Vec<Item>), Error> {
        if bytes.len() > MAX_IMPORT_BYTES {
            let message = format!("a file has at most {} MiB; split it", MAX_IMPORT_BYTES >> 20);
            return Err(Error::new(Code::TooLarge, message));
        }
        let mut file = File::read(bytes, zone)?;
        let items = std::mem::take(&mut file.items);
        let counts = Imported { skipped: file.skipped, ..Imported::default() };
        Ok((Importer { file, owner, counts }, items))
    }

    /// What is to be proposed for `item`, unless it is skipped.
    pub fn prepare(
        &mut self,
        item: Item,
        known: Known,
        is_user: &dyn Fn(&str) -> bool,
    ) -> Option<Ready> {
        let (line, name) = (item.line(), item.name());
        if let Some((other, _)) = known.as_ref().filter(|it| !it.0.is_organized_by(&self.owner)) {
            let reason = format!("your calendar has it as an invitation from {}", other.organizer);
            self.skip(line, &name, &reason);
            return None;
        }
        let is_known = |print| {
            known.as_ref().is_some_and(|(meeting, text)| {
                meeting.imported == Some(print)
                    || fingerprint_of(meeting, text.as_deref()) == Ok(print)
            })
        };
        let stored = known.as_ref().and_then(|(_, text)| text.as_deref());
        match self.file.import(item, stored, &is_known, &self.owner, is_user) {
            Ok(None) => self.counts.unchanged += 1,
            Ok(Some((draft, _))) if draft.text.len() > MAX_EVENT_BYTES => {
                let reason =
                    format!("it is over {MAX_EVENT_BYTES} bytes, perhaps for an attachment");
                self.skip(line, &name, &reason);
            }
            Ok(Some((draft, fingerprint))) => {
                return Some(Ready {
                    prepared: Prepared::Import { draft, fingerprint },
                    name,
                    line,
                });
            }
            Err(fault) => self.skip(line, &name, &fault),
        }
        None
    }

    fn skip(&mut self, line: usize, name: &str, reason: &str) {
        self.counts.skipped += 1;
        self.file.notes.add(line, format!("skipped {name}: {reason}"));
    }

    /// Counts what the events with these indexes did.
    pub fn count(&mut self, state: &State, indexes: &[u64]) -> io::Result<()> {
        let (view, counts) = (state.store.view()?, &mut self.counts);
        for &index in indexes {
            let (count, row) = match event(&view, &state.users, index)?.map(|it| it.effect) {
                Some(Effect::Schedule(row)) => (&mut counts.added, row),
                Some(Effect::Edit(row)) => (&mut counts.updated, row),
                _ => continue,
            };
            *count += 1;
            counts.clashes += u64::from(row.extras.clash);
        }
        Ok(())
    }

    pub fn finish(self) -> Imported {
        let skipped = self.counts.skipped + self.counts.unchanged;
        Imported { skipped, notes: self.file.notes.into_lines(), ..self.counts }
    }
}
