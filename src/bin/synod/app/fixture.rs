//! What the tests of each subject run against.

use synod::{Context, Persistent, StateMachine};
use tempfile::TempDir;

use super::command::Command;
use super::feed::requests::timeline;
use super::history::model::Head;
use super::history::sight::Sight;
use super::state::{Published, State};
use super::store::{Access, decode, encode};
use super::time::Timestamp;
use super::{Actor, Booking, Error, Secret, TokenHash, Write};

/// A state by itself, in a cluster of alice, Bob and carol.
pub struct Fixture {
    pub state: State,
    pub members: Vec<String>,
    /// The application version that the cluster has agreed on.
    pub application: u32,
    published: Published,
    directory: TempDir,
}

impl Fixture {
    pub fn new() -> Fixture {
        Fixture::open(tempfile::tempdir().unwrap())
    }

    pub fn open(directory: TempDir) -> Fixture {
        let published = Published::default();
        let state = State::open(directory.path(), Access::Use, published.clone()).unwrap();
        Fixture {
            state,
            members: ["alice", "Bob", "carol"].map(String::from).into(),
            application: 2,
            published,
            directory,
        }
    }

    pub fn reopen(self) -> Fixture {
        drop(self.state);
        Fixture::open(self.directory)
    }

    pub fn write(&mut self, author: &str, write: Write) -> Result<u64, Error> {
        self.apply(author, &Actor::Node, write)
    }

    /// A write that `actor` makes at alice.
    pub fn write_as(&mut self, actor: &Actor, write: Write) -> Result<u64, Error> {
        self.apply("alice", actor, write)
    }

    /// Adds a person, and gives them as they come with their first token.
    pub fn person(&mut self, name: &str) -> Actor {
        let hash = Secret::generate().unwrap().hash();
        self.write("alice", Write::AddPerson { name: name.into(), device: None, hash }).unwrap();
        self.holder(hash).unwrap()
    }

    pub fn holder(&self, hash: TokenHash) -> Option<Actor> {
        self.published.roster.holder(hash).map(Actor::Person)
    }

    /// That of the node's user `reader`.
    pub fn sight<'a>(&'a self, reader: &'a str) -> Sight<'a> {
        Sight::of(&self.state, &Actor::Node, reader)
    }

    fn apply(&mut self, node: &str, actor: &Actor, write: Write) -> Result<u64, Error> {
        self.decide(node, Command::new(hour(0), write, actor))
    }

    /// Applies a command that `node` took.
    pub fn decide(&mut self, node: &str, command: Command) -> Result<u64, Error> {
        self.state.begin().unwrap();
        let mut context = Context::new(7, node, &self.members);
        context.version.application = self.application;
        let verdict = self.state.apply(decode(&encode(&command)).unwrap(), &context);
        self.state.end().unwrap();
        verdict.map_err(Error::from)
    }

    pub fn tweet(&mut self, author: &str, text: &str) -> u64 {
        self.write(author, tweet(text)).unwrap()
    }

    pub fn reply(&mut self, author: &str, to: u64, text: &str) -> Result<u64, Error> {
        self.write(author, Write::Tweet { text: text.into(), reply_to: Some(to) })
    }

    pub fn book(
        &mut self,
        by: &str,
        name: &str,
        hours: [i64; 2],
        with: &[&str],
    ) -> Result<u64, Error> {
        let ([start, end], participants) =
            (hours.map(hour), with.iter().map(|&n| n.into()).collect());
        let details = Default::default();
        self.write(
            by,
            Write::Schedule(Booking { name: name.into(), start, end, participants, details }),
        )
    }

    pub fn cancel(&mut self, author: &str, which: &str) -> Result<u64, Error> {
        self.write(author, Write::Cancel { id: which.into(), portion: Default::default() })
    }

    pub fn checkpoint(&mut self) {
        self.state.checkpoint(b"engine".into()).unwrap().unwrap()().unwrap();
    }

    pub fn view(&self, reader: &str) -> Vec<String> {
        let page = timeline(&self.state, self.sight(reader), u64::MAX, 100).unwrap();
        page.tweets.into_iter().map(|tweet| tweet.text).collect()
    }

    pub fn head(&self) -> Head {
        *self.published.head.borrow()
    }
}

pub fn tweet(text: &str) -> Write {
    Write::Tweet { text: text.into(), reply_to: None }
}

pub fn hour(hour: i64) -> Timestamp {
    Timestamp::from_millis(hour * 3_600_000)
}
