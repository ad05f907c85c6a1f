//! The heartbeat: how its sender is doing, in one part for each duty that listens.

use std::fmt;

use serde::de::{Error, SeqAccess, Visitor};
use serde::ser::SerializeTuple;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::settings::Member;
use super::stamp::Stamp;
use super::types::{Ballot, MemberId, NodeId, Origin, Slot};
use super::version::Version;

/// It steers timing and routes, and never decides a value.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Heartbeat {
    pub sender: Member,
    pub timing: Timing,
    pub seats: Seats,
    pub claim: Claim,
    pub position: Position,
    pub writes: Writes,
    /// For finding divergence: the sender's latest digest, and the one at its latest milestone.
    pub digests: [Digest; 2],
    pub trailer: Trailer,
}

/// What version 1 does not send. It follows the heartbeat in its datagram, where version 1 takes it
/// for padding, and has named fields, so that a later version can add more.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(default)]
pub struct Trailer {
    /// For upgrades: the sender's highest version, the mark on its disk, and the agreed version.
    #[serde(rename = "v")]
    pub version: Version,
    #[serde(rename = "m")]
    pub marked: Version,
    #[serde(rename = "a")]
    pub agreed: Version,
    /// For roll calls: the first slot of the latest voters that the sender knows of.
    #[serde(rename = "e")]
    pub epoch: Slot,
    /// For roll calls: it has voted for a change of members that may have been chosen since.
    #[serde(rename = "u", skip_serializing_if = "std::ops::Not::not")]
    pub unsettled: bool,
    /// For roll calls: the node that the sender means to remove, move or reset.
    #[serde(rename = "i")]
    pub intent: Option<NodeId>,
    #[serde(rename = "c", skip_serializing_if = "Copies::is_empty")]
    pub copies: Copies,
    /// For finding divergence: as `digests`, but of the state, if the machine offers that.
    #[serde(rename = "h", skip_serializing_if = "Option::is_none")]
    pub states: Option<[Digest; 2]>,
    /// For repairs: the sender's state is damaged, so it has no snapshot to give.
    #[serde(rename = "d", skip_serializing_if = "std::ops::Not::not")]
    pub stateless: bool,
    /// For the agreed time: the sender's wall clock.
    #[serde(rename = "t", skip_serializing_if = "Option::is_none")]
    pub clock: Option<Stamp>,
    /// For repairs: the commands that the sender was applying when it lost its state.
    #[serde(rename = "f", skip_serializing_if = "Option::is_none")]
    pub failed_on: Option<Suspects>,
}

/// The indexes of the first and the last command of a batch that a state machine failed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Suspects(pub u64, pub u64);

impl Suspects {
    /// Whether one command can be to blame for both. Each node makes its own batches.
    pub fn overlap(self, other: Suspects) -> bool {
        self.0 <= other.1 && other.0 <= self.1
    }
}

/// For the table of peers: who is running, who hears whom, and the round trip.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timing {
    pub boot: Origin,
    pub sent_micros: u64,
    pub echo: Option<Echo>,
    /// Asks for a heartbeat back at once.
    pub ping: bool,
    /// The sender has heard the receiver lately.
    pub listens: bool,
    /// How long the sender's syncs take.
    pub sync_micros: u64,
    /// The size that its datagram is padded to, to test the path. It is not itself sent.
    pub padded_bytes: usize,
}

/// Returns a heartbeat's clock reading to its sender, who learns the round trip from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Echo {
    pub boot: Origin,
    pub sent_micros: u64,
    pub held_micros: u64,
}

/// For founding, joining and leaving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Seats {
    /// A hash of the sender's first seats. Only blank nodes that agree on it found a cluster.
    /// It is 0 from a node whose rule for founding is not met.
    pub founding: u64,
    /// The receiver has a seat in the sender's cluster.
    pub seated: bool,
}

/// For leadership.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Claim {
    /// The highest ballot that the sender has seen.
    pub ballot: Ballot,
    /// The leader, if it is the sender or the sender hears it say so.
    pub leader: Option<NodeId>,
    /// The sender could lead: it votes, is caught up, reaches a majority and has a working disk.
    pub eligible: bool,
}

/// For catching up, and for a removed node that waits until the others can do without it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub chosen: Slot,
    /// How far the sender would know the log after a crash.
    pub durable: Slot,
}

/// For noticing a rollback.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Writes {
    /// How many writes of promises and votes the sender has synced.
    pub synced: u64,
    /// The highest `synced` that the sender has seen from the receiver's member id.
    pub seen: Option<(MemberId, u64)>,
}

/// For noticing two copies of one member.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(default)]
pub struct Copies {
    /// The sender takes no part, because another copy of it does.
    #[serde(rename = "s")]
    pub stands_aside: bool,
    /// The sender hears two copies of the receiver, and the one with this boot must stand aside.
    #[serde(rename = "b")]
    pub barred: Option<Origin>,
    /// This heartbeat is [bare](Heartbeat::bare): nothing else from the sender comes this way.
    #[serde(rename = "x")]
    pub bare: bool,
}

impl Copies {
    fn is_empty(&self) -> bool {
        *self == Copies::default()
    }
}

/// The running digest after `index` commands.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Digest {
    pub index: u64,
    pub hash: u64,
}

impl Heartbeat {
    /// This heartbeat for an address that is not in use. Whoever runs there can echo it, but is not
    /// told that it is heard, nor how many writes have been seen under its member id.
    pub fn bare(&self) -> Heartbeat {
        let timing = Timing { echo: None, listens: false, padded_bytes: 0, ..self.timing };
        let trailer =
            Trailer { copies: Copies { bare: true, ..self.trailer.copies }, ..self.trailer };
        Heartbeat { timing, trailer, writes: Writes { seen: None, ..self.writes }, ..self.clone() }
    }

    /// One that says nothing but who sends it.
    pub fn of(sender: Member) -> Heartbeat {
        let (timing, seats, claim, position, writes, digests, trailer) = Default::default();
        Heartbeat { sender, timing, seats, claim, position, writes, digests, trailer }
    }
}

/// On the wire a heartbeat is one flat array: the sender, and then these fields.
macro_rules! wire_order {
    ($($($field:ident).+),*) => {
        const FIELDS: usize = 1 + [$(stringify!($($field)+)),*].len();

        impl Serialize for Heartbeat {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let mut array = serializer.serialize_tuple(FIELDS)?;
                array.serialize_element(&self.sender)?;
                $(array.serialize_element(&self.$($field).+)?;)*
                array.end()
            }
        }

        impl fmt::Debug for Heartbeat {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut shown = f.debug_struct("Heartbeat");
                shown.field("sender", &self.sender);
                $(shown.field([$(stringify!($field)),+].last().unwrap(), &self.$($field).+);)*
                shown.finish()
            }
        }

        impl<'de> Visitor<'de> for Fields {
            type Value = Heartbeat;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a heartbeat")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Heartbeat, A::Error> {
                let short = || A::Error::custom("too few fields");
                let mut heartbeat = Heartbeat::of(array.next_element()?.ok_or_else(short)?);
                $(heartbeat.$($field).+ = array.next_element()?.ok_or_else(short)?;)*
                Ok(heartbeat)
            }
        }
    };
}

wire_order! {
    timing.boot, timing.sent_micros, timing.echo, timing.ping, timing.listens, seats.founding,
    seats.seated, claim.ballot, claim.leader, claim.eligible, position.chosen, position.durable,
    timing.sync_micros, writes.synced, writes.seen, digests
}

struct Fields;

impl<'de> Deserialize<'de> for Heartbeat {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Heartbeat, D::Error> {
        deserializer.deserialize_tuple(FIELDS, Fields)
    }
}
