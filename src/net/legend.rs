//! Puts names to the ids and bytes in a message: who runs a ballot, and what a value holds.

use std::fmt;

use crate::paxos::entry::{Commands, Control, Kind, split_entries};
use crate::paxos::{Ballot, MemberId, Message, Vote};

/// How many commands of a value, or slots of a message, are named.
const NAMED: usize = 3;

const TICK: &str = "[a tick of the clock]";

/// Names an encoded command.
pub type Describe = fn(&[u8]) -> Option<String>;

/// A ballot as people read it. It prints as `(2,alice)`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedBallot {
    /// A higher round outbids a lower one. The ids of the data directories break a tie.
    pub round: u64,
    /// The node that runs it, or the first digits of its directory's id if that has been replaced.
    pub node: String,
}

impl fmt::Display for NamedBallot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({},{})", self.round, self.node)
    }
}

#[derive(Clone, Copy)]
pub struct Legend<'a> {
    pub name_of: &'a dyn Fn(MemberId) -> Option<String>,
    pub describe: Describe,
}

impl Legend<'_> {
    pub fn ballot(&self, Ballot { round, member }: Ballot) -> NamedBallot {
        NamedBallot { round, node: self.member(member) }
    }

    /// What a slot's value holds.
    pub fn value(&self, value: &[u8]) -> String {
        match value.split_first() {
            None => "no-op".into(),
            Some((_proposer, entries)) if split_entries(entries).next().is_none() => TICK.into(),
            Some((_proposer, entries)) => self.entries(entries),
        }
    }

    /// What entries that stand back to back hold.
    pub fn entries(&self, bytes: &[u8]) -> String {
        let (mut named, mut count) = (Vec::new(), 0);
        let mut add = |name: &dyn Fn() -> String| {
            count += 1;
            named.extend((count <= NAMED).then(name));
        };
        for (_, entry) in split_entries(bytes) {
            match entry.kind {
                Kind::Commands => Commands::new(entry.body.into(), 0..entry.body.len())
                    .iter()
                    .for_each(|(_, command)| add(&|| self.command(command))),
                Kind::Piece | Kind::LastPiece => add(&|| "[a piece of a large command]".into()),
                Kind::Control => match Control::decode(entry.body) {
                    // It travels with a boot's first command, and would only hide that.
                    Some(Control::Open { .. }) => {}
                    Some(Control::Tick(_)) => add(&|| TICK.into()),
                    Some(Control::Found(_)) => add(&|| "[the first members]".into()),
                    Some(Control::FirstObserver(observer)) => {
                        add(&|| format!("[a seat for {}]", observer.name));
                    }
                    Some(Control::Admit { member, .. }) => {
                        add(&|| format!("[admit {}]", self.member(member)));
                    }
                    _ => add(&|| "[a change to the cluster]".into()),
                },
            }
        }
        if count == 0 { "[a node's start]".into() } else { list(named, count, " + ") }
    }

    /// The message's own summary, with its ballot named, and followed by the values that it holds.
    pub fn message(&self, message: &Message) -> String {
        let vote = |vote: &Vote| {
            let (ballot, value) = (self.ballot(vote.ballot), self.value(&vote.value));
            format!("voted {ballot} {value} in slot {}", vote.slot)
        };
        let (ballot, values, votes) = match message {
            Message::Prepare { ballot, .. }
            | Message::Accepted { ballot, .. }
            | Message::Voted { ballot, .. }
            | Message::Commit { ballot, .. }
            | Message::Reject { promised: ballot } => (Some(*ballot), &[][..], &[][..]),
            Message::Promise(promise) => (Some(promise.ballot), &[][..], &promise.votes[..]),
            Message::Accept(accept) => (Some(accept.ballot), &accept.values[..], &[][..]),
            Message::Report(report) => (None, &report.values[..], &report.votes[..]),
            Message::Forward(forward) if !forward.entries.is_empty() => {
                return format!("{message}: {}", self.entries(&forward.entries));
            }
            _ => (None, &[][..], &[][..]),
        };
        let mut text = message.to_string();
        if let Some(ballot) = ballot {
            text = text.replacen(&ballot.to_string(), &self.ballot(ballot).to_string(), 1);
        }
        if votes.is_empty() && values.iter().all(|value| value.is_empty()) {
            return text;
        }
        let named = values.iter().map(|value| self.value(value)).chain(votes.iter().map(vote));
        format!("{text}: {}", list(named.take(NAMED).collect(), values.len() + votes.len(), "; "))
    }

    fn member(&self, member: MemberId) -> String {
        (self.name_of)(member).unwrap_or_else(|| format!("{:x}", member.0 >> 48))
    }

    fn command(&self, command: &[u8]) -> String {
        (self.describe)(command).unwrap_or_else(|| format!("a command of {} bytes", command.len()))
    }
}

/// Lists `named`, which are the first of `count`.
fn list(named: Vec<String>, count: usize, separator: &str) -> String {
    match count - named.len() {
        0 => named.join(separator),
        more => format!("{} and {more} more", named.join(separator)),
    }
}
