//! The replicated state: the history, who hides whose tweets, and the calendar.
//!
//! Every rule that depends on state is decided here, as a command is applied, and from nothing
//! but the log. A command that is refused changes nothing that anybody can see, and takes no
//! number. What grows with the history lives in the store; the rest is the small [`Summary`].

mod calendar;
mod command;
mod feed;
mod history;
mod keys;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use synod::{Context, Deferred, Export, Persistent, StateMachine};
use tokio::sync::watch;

use super::store::{Access, Store, damaged};
use super::{Effect, Write};
use crate::hosts::same_name;
use command::Screen;
pub use command::{Command, Refusal, Verdict};
use keys::UserId;

pub struct State {
    store: Store,
    summary: Summary,
    head: watch::Sender<Head>,
    /// What went wrong with the store in this batch.
    failure: Option<io::Error>,
    /// Where each record is encoded, to spare an allocation.
    scratch: Vec<u8>,
}

/// The end of the history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// The index of the last event.
    pub applied: u64,
    /// A digest of all events.
    pub digest: u64,
}

/// The part of the state that is always in memory. It is stored as one row.
#[derive(Default, Serialize, Deserialize)]
struct Summary {
    applied: u64,
    digest: u64,
    /// The first index of the history's last chunk, and that chunk's size.
    chunk: u64,
    chunk_bytes: usize,
    /// Everybody who has appeared in an event, in order of appearance.
    users: Vec<User>,
    /// Each block and mute, with who made it and whom it is about.
    screens: BTreeSet<(Screen, UserId, UserId)>,
}

#[derive(Serialize, Deserialize)]
struct User {
    name: String,
    /// The last chunk that holds a tweet of theirs.
    last_chunk: u64,
}

/// Why a command did not become an event.
enum Undone {
    Refused(Refusal),
    Failed(io::Error),
}

impl From<Refusal> for Undone {
    fn from(refusal: Refusal) -> Undone {
        Undone::Refused(refusal)
    }
}

impl From<io::Error> for Undone {
    fn from(error: io::Error) -> Undone {
        Undone::Failed(error)
    }
}

impl State {
    /// Opens the state in `directory`. `head` hears of it, and of each batch of events.
    pub fn open(directory: &Path, access: Access, head: watch::Sender<Head>) -> io::Result<State> {
        let store = Store::open(directory, access)?;
        let summary = Summary::load(&store)?;
        let state = State { store, summary, head, failure: None, scratch: Vec::new() };
        state.announce();
        Ok(state)
    }

    /// Whether `user` appears in the history.
    pub fn knows(&self, user: &str) -> bool {
        self.summary.find(user).is_some()
    }

    fn announce(&self) {
        let head = Head { applied: self.summary.applied, digest: self.summary.digest };
        self.head.send_if_modified(|told| std::mem::replace(told, head) != head);
    }

    fn decide(&mut self, Command { time, write }: Command, at: &Context) -> Result<u64, Undone> {
        use Screen::{Block, Mute};
        let effect = match write {
            Write::Tweet { text } => Effect::Tweet { text },
            Write::Block { user } => Effect::Block { user: self.screen(at, Block, &user)? },
            Write::Unblock { user } => Effect::Unblock { user: self.unscreen(at, Block, &user)? },
            Write::Mute { user } => Effect::Mute { user: self.screen(at, Mute, &user)? },
            Write::Unmute { user } => Effect::Unmute { user: self.unscreen(at, Mute, &user)? },
            Write::Schedule(booking) => Effect::Schedule(self.schedule(at, time, booking)?),
            Write::Cancel { id } => Effect::Cancel(self.cancel(at, id)?),
        };
        Ok(self.record(at, time, effect)?)
    }
}

impl StateMachine for State {
    type Command = Command;
    type Output = Verdict;

    fn apply(&mut self, command: Command, context: &Context) -> Verdict {
        match self.decide(command, context) {
            Ok(index) => Ok(index),
            Err(Undone::Refused(refusal)) => Err(refusal),
            Err(Undone::Failed(error)) => {
                // `end` fails the batch, so nobody sees this output.
                self.failure.get_or_insert(error);
                Ok(0)
            }
        }
    }
}

impl Persistent for State {
    fn begin(&mut self) -> io::Result<()> {
        self.store.keep_pace()
    }

    fn end(&mut self) -> io::Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.announce();
        Ok(())
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        self.store.put(keys::SUMMARY.into(), encode(&self.summary));
        let save = self.store.checkpoint();
        Ok(Some(Box::new(move || save.finish(&engine))))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        self.store.mark()
    }

    fn export(&self) -> io::Result<Export> {
        let rows = self.store.freeze((keys::SUMMARY.into(), encode(&self.summary)))?;
        Ok(Box::new(move |output| rows.export(output)))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.store.import(snapshot)?;
        self.summary = Summary::load(&self.store)?;
        self.announce();
        Ok(())
    }
}

impl Summary {
    fn load(store: &Store) -> io::Result<Summary> {
        store.view()?.get(keys::SUMMARY)?.map_or_else(|| Ok(Summary::default()), |row| decode(&row))
    }

    fn find(&self, name: &str) -> Option<UserId> {
        // Nearly every name is spelt as it was before, which is much cheaper to test.
        let exact = self.users.iter().position(|user| user.name == name);
        let found = exact.or_else(|| self.users.iter().position(|u| same_name(&u.name, name)));
        found.map(|place| place as UserId)
    }

    /// The id of `name`, which is new if the name is.
    fn enrol(&mut self, name: &str) -> UserId {
        self.find(name).unwrap_or_else(|| {
            self.users.push(User { name: name.into(), last_chunk: 0 });
            self.users.len() as UserId - 1
        })
    }

    fn name(&self, id: UserId) -> &str {
        &self.users[id as usize].name
    }

    fn user_ids(&self) -> impl Iterator<Item = UserId> + use<> {
        0..self.users.len() as UserId
    }
}

/// The member that `user` names, as the cluster spells it.
fn member<'a>(context: &Context<'a>, user: &str) -> Result<&'a str, Refusal> {
    let found = context.members.iter().find(|member| same_name(member, user));
    let unknown = || Refusal::UnknownUser { user: user.into(), members: context.members.into() };
    found.map(String::as_str).ok_or_else(unknown)
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec(value).expect("plain data encodes")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| damaged(format!("a row is unreadable: {error}")))
}
