//! The replicated state, which hands each command to the rules of its subject.
//!
//! Every rule that depends on state is decided as a command is applied, and from nothing but the
//! log. A command that is refused changes nothing that anybody can see, and takes no number.
//!
//! What grows with the history lives in the store. Each key begins with a letter that names its
//! table, and numbers in keys are big-endian, so that keys sort as they do.
//!
//! | Letters | Rows |
//! |---|---|
//! | `s` | the [`Summary`] of all that is kept in memory |
//! | `e` | `history::tables` |
//! | `t`, `r` | `feed::tables` |
//! | `i`, `m` | `inbox::tables` |
//! | `u` | `people::tables` |
//! | `A`, `B`, `C`, `K`, `O`, `S`, `U`, `n` | `calendar::tables` |
//! | `a`, `p` | `calendar::version_1` |
//!
//! Until the cluster has agreed on application version 2, a node may go back to version 1. So until
//! then the verdicts, the events and the rows are exactly those of version 1.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use synod::{Context, Deferred, Export, Persistent, StateMachine};
use tokio::sync::watch;

use super::calendar::rules::Rules;
use super::calendar::tables::{Calendar, Tables};
use super::command::{Command, Signer};
use super::feed::model::Filter;
use super::feed::rules::{add_filter, delete, remove_filter, thread_of};
use super::feed::tables::{Feed, Filters, index_reply};
use super::history::model::{Effect, Head};
use super::history::tables::{Body, History};
use super::inbox::rules::{deliver, mark_read};
use super::inbox::tables::Marks;
use super::people::rules::{add_person, add_token, authorize, remove_person, revoke_token};
use super::people::tables::{Roster, StoredToken};
use super::refusal::{ApplyError, Refusal, Verdict};
use super::request::Write;
use super::search::requests::SharedIndex;
use super::store::{Access, Store, decode, encode};
use super::time::Timestamp;
use super::users::{UserId, Users};

const SUMMARY_KEY: &[u8] = b"s";

pub struct State {
    pub(super) store: Store,
    pub(super) users: Users,
    pub(super) history: History,
    pub(super) feed: Feed,
    pub(super) calendar: Calendar,
    pub(super) search: SharedIndex,
    pub(super) directory: PathBuf,
    published: Published,
    /// What went wrong with the store in this batch.
    failure: Option<io::Error>,
}

/// What other threads can learn of the state without waiting for it. It outlives any one state,
/// since a node that finds its own damaged opens another.
#[derive(Clone, Default)]
pub struct Published {
    pub head: watch::Sender<Head>,
    /// No event above this index has changed who may see an older one.
    pub revised: Arc<AtomicU64>,
    pub roster: Roster,
}

/// The part of the state that is always in memory, as the one row that stores it.
#[derive(Default, Serialize, Deserialize)]
struct Summary {
    applied: u64,
    digest: u64,
    chunk: u64,
    chunk_bytes: usize,
    /// Each name, with the last chunk that holds a tweet of that user's.
    users: Vec<(String, u64)>,
    filters: BTreeSet<(Filter, UserId, UserId)>,
}

impl State {
    /// Opens the state in `directory`. `published` hears of it, and of each batch of events.
    pub fn open(directory: &Path, access: Access, published: Published) -> io::Result<State> {
        let (store, (users, history, feed, calendar)) =
            (Store::open(directory, access)?, Default::default());
        let (search, directory) = (SharedIndex::default(), directory.to_owned());
        let mut state = State {
            store,
            users,
            history,
            feed,
            calendar,
            search,
            directory,
            published,
            failure: None,
        };
        state.load_summary()?;
        Ok(state)
    }

    fn decide(
        &mut self,
        Command { time, write, by, prepared }: Command,
        context: &Context,
    ) -> Result<u64, ApplyError> {
        use Filter::{Block, Mute};
        let State { store, users, history, feed, calendar, .. } = self;
        if context.version.application >= 2 {
            Tables { store, users, calendar }.migrate()?;
        }
        let at = &signed(context, users, by.as_ref(), &write)?;
        let token =
            |hash, device| StoredToken { id: history.next_index(), hash, device, created: time };
        let effect = match write {
            Write::Tweet { text, reply_to } => {
                let thread = reply_to.map(|to| thread_of(store, feed, users, at.author, to));
                Effect::Tweet { text, reply_to, thread: thread.transpose()? }
            }
            Write::Delete { tweet } => {
                delete(store, feed, users, at.author, tweet)?;
                Effect::Delete { tweet }
            }
            Write::Read { timeline, inbox } => {
                mark_read(store, at.author, Marks { timeline, inbox }, history.head.applied)?;
                return Ok(history.head.applied);
            }
            Write::AddPerson { name, device, hash } => Effect::AddPerson {
                user: add_person(store, users, at, &name, token(hash, device))?,
            },
            Write::RemovePerson { name } => {
                Effect::RemovePerson { user: remove_person(store, &users.people, &name)? }
            }
            Write::AddToken { name, device, hash } => {
                let user = add_token(store, &users.people, &name, token(hash, device.clone()))?;
                Effect::AddToken { user, device }
            }
            Write::RevokeToken { name, id } => {
                Effect::RevokeToken { user: revoke_token(store, &users.people, &name, id)?, id }
            }
            Write::Block { user } => {
                Effect::Block { user: add_filter(feed, users, at, Block, &user)? }
            }
            Write::Unblock { user } => {
                Effect::Unblock { user: remove_filter(feed, users, at, Block, &user)? }
            }
            Write::Mute { user } => {
                Effect::Mute { user: add_filter(feed, users, at, Mute, &user)? }
            }
            Write::Unmute { user } => {
                Effect::Unmute { user: remove_filter(feed, users, at, Mute, &user)? }
            }
            Write::Schedule(_)
            | Write::Cancel { .. }
            | Write::Uncancel { .. }
            | Write::Edit { .. }
            | Write::Rsvp { .. }
            | Write::Sync { .. } => {
                let (tables, index) = (Tables { store, users, calendar }, history.next_index());
                Rules { tables, feed, context: at, index, time }.decide(write, prepared)?
            }
        };
        Ok(self.record(at, time, effect)?)
    }

    /// Makes `effect` an event, enters it in the indexes, and gives its index.
    fn record(&mut self, at: &Context, time: Timestamp, effect: Effect) -> io::Result<u64> {
        let State { store, users, history, feed, published, .. } = self;
        let (author, proposer) = (users.register(at.author), users.register(at.proposer));
        let body = Body { slot: at.slot, time, proposer, effect };
        let index = history.append(store, author, &body)?;
        match body.effect {
            Effect::Tweet { thread, .. } => {
                feed.index_tweet(store, author, history.chunk);
                thread.inspect(|&thread| index_reply(store, thread, index));
            }
            Effect::Delete { .. }
            | Effect::Block { .. }
            | Effect::Unblock { .. }
            | Effect::Mute { .. }
            | Effect::Unmute { .. } => published.revised.store(index, Ordering::Release),
            _ => {}
        }
        if at.version.application >= 2 {
            deliver(self, at, index, author, &body.effect)?;
        }
        Ok(index)
    }

    fn summary(&self) -> Vec<u8> {
        let History { head: Head { applied, digest }, chunk, chunk_bytes, .. } = self.history;
        let user = |id| (self.users.name(id).to_owned(), self.feed.last_chunk(id));
        let (users, filters) = (self.users.ids().map(user).collect(), self.feed.filters.0.clone());
        encode(&Summary { applied, digest, chunk, chunk_bytes, users, filters })
    }

    fn load_summary(&mut self) -> io::Result<()> {
        let stored = self.store.view()?.get(SUMMARY_KEY)?.map(|row| decode(&row)).transpose()?;
        let Summary { applied, digest, chunk, chunk_bytes, users, filters } =
            stored.unwrap_or_default();
        let last_chunks = (0..).zip(&users).map(|(id, &(_, chunk))| (id, chunk)).collect();
        self.history = History::new(Head { applied, digest }, chunk, chunk_bytes);
        self.feed = Feed { filters: Arc::new(Filters(filters)), last_chunks };
        let names = users.into_iter().map(|(name, _)| name);
        self.users = Users::new(names, self.published.roster.clone());
        self.users.people.load(&self.store)?;
        self.calendar = Calendar::load(&self.store.view()?, &self.users)?;
        self.published.revised.store(applied, Ordering::Release);
        self.announce();
        Ok(())
    }

    fn announce(&self) {
        let head = self.history.head;
        self.published.head.send_if_modified(|told| std::mem::replace(told, head) != head);
    }
}

/// `context` with the person who made `write` as its author, if their token still allows it.
fn signed<'a>(
    context: &Context<'a>,
    users: &Users,
    by: Option<&'a Signer>,
    write: &Write,
) -> Result<Context<'a>, Refusal> {
    let mut context = *context;
    if let Some(Signer { name, token, .. }) = by {
        if !users.people.admits(name, *token) {
            return Err(Refusal::Revoked);
        }
        authorize(name, write)?;
        context.author = name;
    }
    Ok(context)
}

impl StateMachine for State {
    type Command = Command;
    type Output = Verdict;

    fn apply(&mut self, command: Command, context: &Context) -> Verdict {
        match self.decide(command, context) {
            Ok(index) => Ok(index),
            Err(ApplyError::Refused(refusal)) => Err(refusal),
            Err(ApplyError::Failed(error)) => {
                // `end` fails the batch, so nobody sees this output.
                self.failure.get_or_insert(error);
                Ok(0)
            }
        }
    }

    fn version_needed(command: &Command) -> u32 {
        command.version()
    }

    fn describe(command: &Command) -> Option<String> {
        Some(command.describe())
    }
}

impl Persistent for State {
    fn begin(&mut self) -> io::Result<()> {
        self.store.throttle()
    }

    fn end(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.announce();
        Ok(())
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        self.store.put(SUMMARY_KEY.into(), self.summary());
        let save = self.store.checkpoint();
        Ok(Some(Box::new(move || save.finish(&engine))))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        self.store.mark()
    }

    fn export(&self) -> io::Result<Export> {
        let rows = self.store.freeze((SUMMARY_KEY.into(), self.summary()))?;
        Ok(Box::new(move |output| rows.export(output)))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.store.import(snapshot)?;
        self.load_summary()
    }

    fn verify(&self) -> io::Result<()> {
        self.history.verify(&self.store, &self.users)
    }
}
