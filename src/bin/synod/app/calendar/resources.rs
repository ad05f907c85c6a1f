//! Appointments as iCalendar files: one each for a calendar app, or all in one for the feed.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::icalendar::{Feed, File, resource};
use super::meeting::{Claim, Meeting};
use super::model::{MAX_EVENT_BYTES, Selection, Span};
use super::prepared::{Precondition, Prepared};
use super::search::{Reader, Shelf};
use super::tables::{self, Handle};
use crate::app::limits::check_length;
use crate::app::service::{Service, offload};
use crate::app::state::State;
use crate::app::store::{Order, View};
use crate::app::time::Timestamp;
use crate::app::users::UserId;
use crate::app::{Code, Error, Options};

const MAX_NAME_CHARACTERS: usize = 1000;
/// How many appointments, and how much text, are read at a time. Commands wait meanwhile.
const READ_AT_ONCE: usize = 500;
const READ_BYTES: usize = 1 << 20;
/// The most text that one request for resources gets.
const MAX_TEXT_BYTES: usize = 100 << 20;

/// Which resources of a calendar are wanted.
#[derive(Clone, Debug)]
pub enum Pick {
    Nothing,
    All,
    Named(Vec<String>),
    /// Those with an occurrence in this time.
    Between(Timestamp, Timestamp),
    /// Those that changed or left after this index.
    ChangedSince(u64),
}

#[derive(Debug, Default)]
pub struct Resources {
    pub resources: Vec<Resource>,
    /// With [`Pick::ChangedSince`], the names that have left, each with the index at which it did.
    pub removed: Vec<(String, u64)>,
    /// The index of the calendar's last change, or 0.
    pub token: u64,
}

/// An appointment or a series, as a file in one user's calendar.
#[derive(Debug)]
pub struct Resource {
    pub name: String,
    /// The index of its last change.
    pub revision: u64,
    pub text: Option<String>,
}

/// What became of a resource that an app sent.
#[derive(Debug)]
pub struct Stored {
    pub created: bool,
    pub revision: u64,
    /// Whether reading it gives exactly what was sent.
    pub verbatim: bool,
}

/// The feed on its way out.
pub struct Export {
    service: Service,
    reader: String,
    /// Those that are still to be written, the next one last.
    ids: Vec<u64>,
    opening: String,
    /// Until the last piece has been given.
    feed: Option<Feed>,
}

type Loaded = (Meeting, Option<String>);

impl Service {
    /// Some resources of `owner`, from the local copy. The caller has caught up.
    pub async fn resources(
        &self,
        owner: &str,
        pick: Pick,
        with_text: bool,
        options: &Options,
    ) -> Result<Resources, Error> {
        let name = owner.to_owned();
        let (mut ids, mut found) = self.read_store(move |state| select(state, &name, pick)).await?;
        let mut bytes = 0;
        while !ids.is_empty() {
            let loaded = self.load_next(&mut ids, with_text).await?;
            let [owner, reader] = [owner, self.user(options)].map(str::to_owned);
            let write = move || {
                let present = loaded.iter().filter(|(it, _)| it.claim(&owner) > Claim::None);
                let file = |(it, text): &Loaded| {
                    let text = with_text.then(|| resource(it, text.as_deref(), &reader));
                    let (name, revision) = (it.resource_of(&owner), it.revision);
                    Ok(Resource { name, revision, text: text.transpose()? })
                };
                present.map(file).collect::<Result<Vec<_>, Error>>()
            };
            let more = offload(write).await?;
            bytes += more.iter().flat_map(|it| &it.text).map(String::len).sum::<usize>();
            if bytes > MAX_TEXT_BYTES {
                return Err(Error::new(Code::TooLarge, "that is too much at once; ask for fewer"));
            }
            found.resources.extend(more);
        }
        Ok(found)
    }

    /// Stores what the user's app sends under `name`.
    pub async fn put_resource(
        &self,
        name: &str,
        body: Vec<u8>,
        precondition: Precondition,
        options: &Options,
    ) -> Result<Stored, Error> {
        check_length("a resource's name", name, MAX_NAME_CHARACTERS)?;
        let (owner, is_user) = (self.user(options).to_owned(), self.is_user());
        let (draft, body, owner) = offload(move || {
            let draft = File::read(&body, None)?.into_resource(&body, &owner, &is_user)?;
            Ok((draft, body, owner))
        })
        .await?;
        if draft.text.len() > MAX_EVENT_BYTES {
            return Err(Error::new(
                Code::TooLarge,
                format!("that is over {MAX_EVENT_BYTES} bytes"),
            ));
        }
        let (title, name) = (draft.plan.parts[0].name.clone(), name.to_owned());
        let put = Prepared::Put { name: name.clone(), precondition, draft };
        let revision = self.sync(title, put, options).await?;
        let read = move |state: &State| {
            let reader = Reader::of(state)?;
            let found = reader.known_as(&owner, Handle::Resource, &name)?;
            let Some(meeting) = found else { return Ok((false, false)) };
            let text = tables::text(&reader.view, meeting.id)?;
            let is_as_sent = |text: String| meeting.revision == revision && text.as_bytes() == body;
            let text = resource(&meeting, text.as_deref(), &owner);
            Ok((meeting.id == revision, text.is_ok_and(is_as_sent)))
        };
        let (created, verbatim) = self.read_store(read).await?;
        Ok(Stored { created, revision, verbatim })
    }

    /// Cancels the user's appointment that goes by `name`, or declines it if it is an invitation.
    pub async fn delete_resource(
        &self,
        name: &str,
        precondition: Precondition,
        options: &Options,
    ) -> Result<(), Error> {
        check_length("a resource's name", name, MAX_NAME_CHARACTERS)?;
        let delete = Prepared::Delete { name: name.into(), precondition };
        self.sync(name.into(), delete, options).await.map(drop)
    }

    /// The feed of every appointment that has an occurrence in `selection`.
    pub async fn export(&self, selection: Selection, options: &Options) -> Result<Export, Error> {
        let (user, _) = self.select(&selection, options).await?;
        let (opening, reader) =
            (Feed::opening(selection.user.as_deref()), self.user(options).into());
        let read = move |state: &State| match user {
            Some(user) => Reader::of(state)?.meetings(user, selection.window(), selection.least()),
            None => Ok(Vec::new()),
        };
        let mut ids = self.read_store(read).await?;
        ids.reverse();
        Ok(Export { service: self.clone(), reader, ids, opening, feed: Some(Feed::default()) })
    }

    /// Tells whether a name is a user's.
    pub(super) fn is_user(&self) -> impl Fn(&str) -> bool + Send + use<> {
        let mut names = BTreeSet::from_iter(self.names());
        names.extend(self.roster().list(|account| account.name.clone()));
        move |name| names.contains(name)
    }

    /// Takes the last few of `ids`, and reads those that are still there.
    async fn load_next(&self, ids: &mut Vec<u64>, with_text: bool) -> Result<Vec<Loaded>, Error> {
        let next = ids.split_off(ids.len().saturating_sub(READ_AT_ONCE));
        let read = move |state: &State| load_last(&state.store.view()?, next, with_text);
        let (loaded, unread) = self.read_store(read).await?;
        ids.extend(unread);
        Ok(loaded)
    }
}

impl Export {
    /// The next piece of the text, until there is none.
    pub async fn next(&mut self) -> Result<Option<String>, Error> {
        let Some(mut feed) = self.feed.take() else { return Ok(None) };
        let loaded = self.service.load_next(&mut self.ids, true).await?;
        let (mut piece, reader) = (std::mem::take(&mut self.opening), self.reader.clone());
        let (piece, feed) = offload(move || {
            for (meeting, text) in loaded {
                piece += &feed.add(&meeting, text.as_deref(), &reader)?;
            }
            Ok((piece, feed))
        })
        .await?;
        if self.ids.is_empty() {
            return Ok(Some(piece + &feed.closing()));
        }
        self.feed = Some(feed);
        Ok(Some(piece))
    }
}

/// Reads from the end of `ids` until it has enough text, and gives back the rest.
fn load_last(
    view: &View,
    mut ids: Vec<u64>,
    with_text: bool,
) -> io::Result<(Vec<Loaded>, Vec<u64>)> {
    let (mut loaded, mut bytes) = (Vec::new(), 0);
    while bytes < READ_BYTES
        && let Some(id) = ids.pop()
    {
        let text = if with_text { tables::text(view, id)? } else { None };
        bytes += text.as_ref().map_or(0, String::len);
        loaded.extend(tables::load(view, id)?.map(|meeting| (meeting, text)));
    }
    Ok((loaded, ids))
}

/// The ids that `pick` stands for, and all of the answer but their resources.
pub fn select(state: &State, owner: &str, pick: Pick) -> io::Result<(Vec<u64>, Resources)> {
    let Some(user) = state.users.find(owner) else { return Ok(Default::default()) };
    let reader = Reader::of(state)?;
    let (old, mut ids, mut removed) = (unmoved(&reader, user)?, Vec::new(), BTreeMap::new());
    let since = match pick {
        Pick::Nothing => None,
        Pick::All => Some(0),
        Pick::ChangedSince(index) => Some(index),
        Pick::Named(ref names) => {
            for name in names {
                ids.extend(reader.known_as(owner, Handle::Resource, name)?.map(|it| it.id));
            }
            None
        }
        Pick::Between(start, end) => {
            ids = reader.meetings(user, Span { start, end }, Claim::Declined)?;
            None
        }
    };
    if let Some(since) = since {
        ids.extend(old.iter().filter(|&&id| id > since));
        for change in
            tables::changes(&reader.view, user, since.saturating_add(1), Order::Ascending)?
        {
            match change? {
                tables::Change { removed: None, id, .. } => ids.push(id),
                tables::Change { removed: Some(name), revision, .. } => {
                    if matches!(pick, Pick::ChangedSince(_))
                        && reader.known_as(owner, Handle::Resource, &name)?.is_none()
                    {
                        removed.insert(name, revision);
                    }
                }
            }
        }
    }
    ids.reverse();
    let last = tables::changes(&reader.view, user, 0, Order::Descending)?.next().transpose()?;
    let token = old.into_iter().chain(last.map(|change| change.revision)).max().unwrap_or(0);
    Ok((ids, Resources { resources: Vec::new(), removed: removed.into_iter().collect(), token }))
}

/// The appointments of `user` that are still in version 1's rows. The id of each is its revision.
fn unmoved(reader: &Reader, user: UserId) -> io::Result<Vec<u64>> {
    reader.shelved(Shelf::Version1(user), Timestamp::MIN)?.map(|row| Ok(row?.1)).collect()
}
