//! The records that wait for the disk, and the replies that wait for those records.
//!
//! The acceptor has no other way to speak than [`Journal::reply`], and a reply comes out of
//! [`Journal::released`] only when every promise and vote made before it is durable. So a reply
//! that outruns its sync cannot be written.

use super::message::{Message, Promise};
use super::record::Record;
use super::types::{Ballot, NodeId};

/// Roughly what a record takes beyond its value.
pub const RECORD_BYTES: usize = 48;

/// The space that a write takes beyond its records, since no two share a sector.
pub const WRITE_BYTES: u64 = 4096;

/// A message from the acceptor, and the node that it is for.
pub type Reply = (NodeId, Message);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Journal {
    records: Vec<Record>,
    /// What goes with `records`.
    next: Batch,
    /// What goes with the write in flight.
    flight: Option<Batch>,
    released: Vec<Reply>,
    /// How many writes of promises and votes this member has ever synced.
    writes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Batch {
    /// It holds a promise or a vote.
    binding: bool,
    bytes: usize,
    replies: Vec<Reply>,
}

impl Journal {
    /// The journal of a member that has synced `writes` writes of promises and votes.
    pub fn new(writes: u64) -> Journal {
        Journal { writes, ..Journal::default() }
    }

    /// Notes that the acceptor has promised or voted. Replies wait from here on.
    pub fn bind(&mut self) {
        self.next.binding = true;
    }

    /// Adds a record to the next write.
    pub fn append(&mut self, record: Record) {
        if let (Some(Record::Chosen { end, .. }), Record::Chosen { first, end: further }) =
            (self.records.last_mut(), &record)
            && end == first
        {
            *end = *further;
            return;
        }
        self.next.bytes += RECORD_BYTES + record.payload_bytes();
        self.records.push(record);
    }

    /// Sends `message` once all that the acceptor has done so far is durable.
    pub fn reply(&mut self, to: NodeId, message: Message) {
        let replies = match &mut self.flight {
            _ if self.next.binding => &mut self.next.replies,
            Some(flight) if flight.binding => &mut flight.replies,
            _ => &mut self.released,
        };
        let mut recent = replies.iter_mut().rev().take(8);
        match recent.find(|(node, older)| *node == to && message.extends(older)) {
            Some((_, older)) => *older = message,
            None => replies.push((to, message)),
        }
    }

    /// Starts a write of all that waits. `promised` is the acceptor's promise.
    pub fn start_write(&mut self, promised: Ballot) -> Vec<Record> {
        assert!(self.flight.is_none(), "one write is in flight at a time");
        if self.next.binding {
            self.records.push(Record::Promised { ballot: promised, writes: self.writes + 1 });
        }
        self.flight = Some(std::mem::take(&mut self.next));
        let next = Vec::with_capacity(self.records.len());
        std::mem::replace(&mut self.records, next)
    }

    /// Notes that the write in flight is durable.
    pub fn synced(&mut self) {
        let flight = self.flight.take().expect("a write is in flight");
        self.writes += u64::from(flight.binding);
        self.released.extend(flight.replies);
    }

    /// Takes the replies that may go.
    pub fn released(&mut self) -> Vec<Reply> {
        for (_, message) in &mut self.released {
            if let Message::Promise(Promise { synced, .. }) | Message::Accepted { synced, .. } =
                message
            {
                *synced = self.writes;
            }
        }
        std::mem::take(&mut self.released)
    }

    /// How many writes of promises and votes are durable.
    pub fn writes(&self) -> u64 {
        self.writes
    }

    /// Whether a promise or a vote waits for a write to start.
    pub fn is_bound(&self) -> bool {
        self.next.binding
    }

    /// Whether nothing waits for a write to start.
    pub fn is_empty(&self) -> bool {
        !self.next.binding && self.records.is_empty()
    }

    /// How much is not yet durable.
    pub fn unsynced_bytes(&self) -> usize {
        self.next.bytes + self.flight.as_ref().map_or(0, |flight| flight.bytes)
    }

    /// How many replies wait for the disk.
    pub fn held_replies(&self) -> usize {
        self.next.replies.len() + self.flight.as_ref().map_or(0, |flight| flight.replies.len())
    }
}
