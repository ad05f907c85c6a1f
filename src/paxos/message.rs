//! What nodes say to each other.
//!
//! These types are the wire format: MessagePack encodes a struct as an array and a variant by its
//! tag, so neither the order of fields nor a tag may change within a format version.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::heartbeat::Heartbeat;
use super::types::{Ballot, Bytes, ClusterId, MemberId, NodeId, Role, Slot, Value, Vote};

/// How long a Commit waits for an Accept to ride on.
pub(super) const COMMIT_DELAY: Duration = Duration::from_millis(2);

/// Who sent a message, and to whom. It travels sealed with the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Envelope {
    /// `None` from a node that has yet to found or find a cluster.
    pub cluster: Option<ClusterId>,
    pub from: NodeId,
    pub member: MemberId,
    pub to: NodeId,
    /// The agreed engine version at the sender. A program that is older cannot read the message.
    pub engine: u8,
}

/// One datagram's worth of protocol.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Message {
    /// Asks for a promise, and for the votes in every slot from `first` onward.
    #[serde(rename = "p")]
    Prepare { ballot: Ballot, first: Slot },
    #[serde(rename = "P")]
    Promise(Promise),
    #[serde(rename = "a")]
    Accept(Accept),
    /// The votes from `first` up to `end` are on disk. `synced` counts all the sender's writes
    /// of promises and votes, so that its peers can tell if it ever loses some.
    #[serde(rename = "A")]
    Accepted { ballot: Ballot, first: Slot, end: Slot, synced: u64 },
    /// The acceptor has promised a higher ballot.
    #[serde(rename = "r")]
    Reject { promised: Ballot },
    /// Whatever was proposed under `ballot` below `chosen` is chosen.
    #[serde(rename = "c")]
    Commit { ballot: Ballot, chosen: Slot },
    #[serde(rename = "f")]
    Forward(Forward),
    #[serde(rename = "q")]
    Probe(Probe),
    #[serde(rename = "Q")]
    Report(Report),
    /// Asks for runs of pieces, as (first, count), of `snapshot`. With `None` it asks for the
    /// first piece of any snapshot, and with no runs it says that this one is damaged.
    #[serde(rename = "s")]
    Fetch { snapshot: Option<SnapshotId>, pieces: Vec<(u64, u32)> },
    #[serde(rename = "S")]
    Piece(Piece),
    #[serde(rename = "h")]
    Heartbeat(Box<Heartbeat>),
    /// Bully: does any node of higher rank live?
    #[serde(rename = "e")]
    Election,
    /// Bully: one does, and takes the election over.
    #[serde(rename = "o")]
    Ok,
    /// Bully: the sender has won.
    #[serde(rename = "C")]
    Coordinator,
    /// What an Accepted says, for the learner of a node that waits for those slots. From engine
    /// version 2.
    #[serde(rename = "v")]
    Voted { ballot: Ballot, first: Slot, end: Slot, synced: u64 },
}

/// One page of a promise: all of the sender's votes from `first` up to `next`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Promise {
    pub ballot: Ballot,
    /// Slots below this are chosen, and their votes go unreported.
    pub chosen: Slot,
    pub first: Slot,
    /// Where the next page starts; `None` on the last.
    pub next: Option<Slot>,
    pub votes: Vec<Vote>,
    /// As in [`Message::Accepted`].
    pub synced: u64,
}

/// Proposes values for consecutive slots, and carries the latest Commit along.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Accept {
    pub ballot: Ballot,
    pub first: Slot,
    pub values: Vec<Value>,
    pub chosen: Slot,
}

/// Hands entries to a node that may be able to propose them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Forward {
    /// Whole entries, back to back.
    pub entries: Bytes,
    /// The sender waits for the slots below this to be settled.
    pub settle: Slot,
    /// It has been passed on once, and goes no further.
    pub relayed: bool,
}

/// A question under ballot (0,0), which changes nothing at the acceptor.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Probe {
    pub nonce: u64,
    /// The slots asked about, as (first, count). A read asks about none.
    pub ranges: Vec<(Slot, u32)>,
    /// The most pages to answer with.
    pub pages: u32,
}

/// One page of the answer to a probe.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Report {
    pub nonce: u64,
    /// The sender has dropped the values below this.
    pub compacted: Slot,
    pub chosen: Slot,
    /// The sender has neither voted in nor learned any slot from here on.
    pub end: Slot,
    /// The slot of the first of `values`.
    pub first: Slot,
    /// Chosen values of consecutive slots.
    pub values: Vec<Value>,
    /// Votes that the sender does not know to be chosen.
    pub votes: Vec<Vote>,
    pub last: bool,
}

impl Report {
    /// A page with neither values nor votes.
    pub(super) fn blank(nonce: u64, compacted: Slot, chosen: Slot, end: Slot) -> Report {
        let (values, votes) = (Vec::new(), Vec::new());
        Report { nonce, compacted, chosen, end, first: Slot(0), values, votes, last: false }
    }

    /// Adds a chosen value, if it fits and follows those before it.
    pub(super) fn add_value(&mut self, slot: Slot, value: &Value, page: &mut Page) -> bool {
        if self.values.is_empty() {
            self.first = slot;
        }
        let added = slot == self.first + self.values.len() as u64 && page.take_value(value);
        self.values.extend(added.then(|| value.clone()));
        added
    }

    /// Adds a vote, if it fits.
    pub(super) fn add_vote(&mut self, vote: &Vote, page: &mut Page) -> bool {
        let added = page.take_vote(vote);
        self.votes.extend(added.then(|| vote.clone()));
        added
    }
}

/// The room in one message for values and votes. The first always fits.
pub(super) struct Page {
    room_bytes: usize,
    used_bytes: usize,
}

impl Page {
    /// The most that MessagePack adds to a value, and a vote to its value.
    const VALUE_BYTES: usize = 3;
    const VOTE_BYTES: usize = 32;

    pub fn new(value_bytes: usize) -> Page {
        Page { room_bytes: value_bytes + Page::VOTE_BYTES, used_bytes: 0 }
    }

    pub fn take_value(&mut self, value: &Value) -> bool {
        self.take(value.len() + Page::VALUE_BYTES)
    }

    pub fn take_vote(&mut self, vote: &Vote) -> bool {
        self.take(vote.value.len() + Page::VOTE_BYTES)
    }

    /// How many runs of slots or pieces a request may name.
    pub fn runs(value_bytes: usize) -> usize {
        value_bytes / 16
    }

    fn take(&mut self, bytes: usize) -> bool {
        let fits = self.used_bytes == 0 || self.used_bytes + bytes <= self.room_bytes;
        self.used_bytes += if fits { bytes } else { 0 };
        fits
    }
}

/// Names one snapshot file of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SnapshotId {
    /// It holds the effect of every slot below this.
    pub end: Slot,
    pub bytes: u64,
    /// Tells two files of equal end and size apart.
    pub nonce: u64,
    /// The size of every piece but the last.
    pub piece_bytes: u32,
}

impl SnapshotId {
    /// How many pieces it has.
    pub(super) fn pieces(self) -> u64 {
        self.bytes.div_ceil(self.piece_bytes.max(1).into())
    }
}

/// A part of a snapshot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Piece {
    pub snapshot: SnapshotId,
    pub number: u64,
    pub bytes: Bytes,
}

impl Message {
    /// Every value of [`Message::kind`].
    pub const KINDS: [&str; 16] = [
        "prepare",
        "promise",
        "accept",
        "accepted",
        "reject",
        "commit",
        "forward",
        "probe",
        "report",
        "fetch",
        "piece",
        "heartbeat",
        "election",
        "ok",
        "coordinator",
        "voted",
    ];

    /// This message's place in [`Message::KINDS`], the role that sends it, and the one it is for.
    fn class(&self) -> (usize, Role, Role) {
        use Role::{Acceptor, Learner, Proposer};
        match self {
            Message::Prepare { .. } => (0, Proposer, Acceptor),
            Message::Promise(_) => (1, Acceptor, Proposer),
            Message::Accept(_) => (2, Proposer, Acceptor),
            Message::Accepted { .. } => (3, Acceptor, Proposer),
            Message::Reject { .. } => (4, Acceptor, Proposer),
            Message::Commit { .. } => (5, Proposer, Learner),
            Message::Forward(_) => (6, Proposer, Proposer),
            Message::Probe(_) => (7, Learner, Acceptor),
            Message::Report(_) => (8, Acceptor, Learner),
            Message::Fetch { .. } => (9, Learner, Learner),
            Message::Piece(_) => (10, Learner, Learner),
            Message::Heartbeat(_) => (11, Learner, Learner),
            Message::Election => (12, Proposer, Proposer),
            Message::Ok => (13, Proposer, Proposer),
            Message::Coordinator => (14, Proposer, Proposer),
            Message::Voted { .. } => (15, Acceptor, Learner),
        }
    }

    /// The place of [`Message::kind`] in [`Message::KINDS`].
    pub fn kind_index(&self) -> usize {
        self.class().0
    }

    /// The name under which this message is counted.
    pub fn kind(&self) -> &'static str {
        Message::KINDS[self.kind_index()]
    }

    /// The size that its datagram must be padded to.
    pub fn padded_bytes(&self) -> usize {
        if let Message::Heartbeat(heartbeat) = self { heartbeat.timing.padded_bytes } else { 0 }
    }

    /// Whether both are Accepteds, and this one says all that `older` does.
    pub(super) fn extends(&self, older: &Message) -> bool {
        let span = |message: &Message| match *message {
            Message::Accepted { ballot, first, end, .. } => Some((ballot, first, end)),
            _ => None,
        };
        let both = span(self).zip(span(older));
        both.is_some_and(|(new, old)| new.0 == old.0 && new.1 <= old.1 && new.2 >= old.2)
    }

    /// The role from whose socket this message leaves.
    pub fn source(&self) -> Role {
        self.class().1
    }

    /// The role to whose socket this message goes.
    pub fn destination(&self) -> Role {
        self.class().2
    }
}
