//! Entries: how commands are laid out in a slot's value.
//!
//! ```text
//! value    = proposer:u8 entry* [4:u8 stamp:u64]          (or no bytes at all: a no-op)
//! entry    = kind:u8 length:u16 origin:u64 sequence:u64 answered:u64 body
//! commands = ([0:u16 deadline:u64] [0x8000:u16 since:u64] header:u16 [key:u128 request:u64] command)*
//! ```
//!
//! Integers are little-endian. A command's header holds its length, and in its top bit whether a
//! key follows. From engine version 2 a value ends in a stamp, and a command may be preceded by its
//! deadline and its [`Keyed::since`], under headers that no command has, since none is empty. An
//! entry is encoded once, at its origin, and every later step only copies it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::io::Change;
use super::membership::Genesis;
use super::settings::Member;
use super::stamp::Stamp;
use super::types::{Bytes, KeyHash, MemberId, NodeId, Origin, Slot};
use super::version::Version;

/// The size of an entry without its body.
pub const HEADER_BYTES: usize = 27;

/// The size of a value's stamp, which begins with a byte that no entry does.
pub const STAMP_BYTES: usize = 9;
const STAMP: u8 = 4;

const KEYED: u16 = 0x8000;
/// The length of a command that takes all the bytes that are left, as a joined one does.
const REST: u16 = 0x7fff;

/// Announces a [`Keyed::since`].
const SINCE: u16 = KEYED;
/// Announces a [`Terms::deadline`].
const DEADLINE: u16 = 0;

/// What a command may carry that can keep it from being applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    pub key: Option<Keyed>,
    /// It is not applied once the agreed time has reached this.
    pub deadline: Option<Stamp>,
}

/// The idempotency key that a command carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keyed {
    pub hash: KeyHash,
    /// The slots below this were chosen before its node took the command. `None` if that node did
    /// not know the cluster to be at engine version 2.
    pub since: Option<Slot>,
}

/// What an entry's body is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One or more whole commands.
    Commands = 0,
    /// A piece of a large command.
    Piece = 1,
    /// The piece that completes a large command.
    LastPiece = 2,
    /// A [`Control`], in MessagePack.
    Control = 3,
}

/// An entry that is addressed to the protocol and not to the state machine.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Control {
    /// Sets the members outright: in slot 0, and where a restored cluster takes over.
    #[serde(rename = "f")]
    Found(Genesis),
    /// A boot's first entry, which closes the member's earlier boots.
    #[serde(rename = "o")]
    Open { member: MemberId, boot: u64 },
    /// Gives a seat to a data directory, unless the seat has changed hands after slot `since`,
    /// or its program is too old for the agreed version.
    #[serde(rename = "a")]
    Admit {
        node: NodeId,
        member: MemberId,
        since: Slot,
        #[serde(default, skip_serializing_if = "Version::is_first")]
        version: Version,
    },
    #[serde(rename = "c")]
    Change(Change),
    /// A change that a roll call of the voters of `epoch` has allowed, and that is refused if they
    /// are no longer the latest. From engine version 2.
    #[serde(rename = "C")]
    Checked { change: Change, epoch: Slot },
    /// Makes a seat for one of the observers that slot 0 announced. From engine version 2.
    #[serde(rename = "s")]
    FirstObserver(Member),
    /// Raises the agreed version from the next slot on, if the voters of `epoch` still govern.
    /// The window grows to `window` with it.
    #[serde(rename = "v")]
    Raise { version: Version, epoch: Slot, window: u64 },
    /// Asks the leader for a value that is stamped with this time at least. It is only ever
    /// forwarded, and takes no place in the log.
    #[serde(rename = "t")]
    Tick(Stamp),
}

impl Control {
    pub fn encode(&self) -> Vec<u8> {
        rmp_serde::to_vec(self).expect("plain data encodes")
    }

    pub fn decode(body: &[u8]) -> Option<Control> {
        rmp_serde::from_slice(body).ok()
    }

    /// This as an entry of no origin, which is safe to apply any number of times.
    pub fn to_entry(&self) -> Bytes {
        let body = &self.encode();
        Entry { kind: Kind::Control, origin: Origin::NONE, sequence: 0, answered: 0, body }.encode()
    }
}

/// The unit of exactly-once delivery: a replica applies only an origin's next sequence number.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    pub kind: Kind,
    pub origin: Origin,
    pub sequence: u64,
    /// The origin knows the outcomes of its commands below this number.
    pub answered: u64,
    pub body: &'a [u8],
}

impl<'a> Entry<'a> {
    pub fn encode(&self) -> Bytes {
        self.encode_in(&mut Vec::new())
    }

    /// Encodes this with `bytes` as scratch space, which saves an allocation if it is used again.
    pub fn encode_in(&self, bytes: &mut Vec<u8>) -> Bytes {
        let length = u16::try_from(self.body.len()).expect("an entry fits a datagram");
        bytes.clear();
        bytes.push(self.kind as u8);
        bytes.extend(length.to_le_bytes());
        for number in [self.origin.0, self.sequence, self.answered] {
            bytes.extend(number.to_le_bytes());
        }
        bytes.extend(self.body);
        Bytes::from(&bytes[..])
    }

    /// The entry at the start of `bytes`, if there is a whole one.
    pub fn decode(mut bytes: &'a [u8]) -> Option<Entry<'a>> {
        let kind = match take(&mut bytes)? {
            [0] => Kind::Commands,
            [1] => Kind::Piece,
            [2] => Kind::LastPiece,
            [3] => Kind::Control,
            _ => return None,
        };
        let length = u16::from_le_bytes(take(&mut bytes)?);
        let mut number = || take(&mut bytes).map(u64::from_le_bytes);
        let (origin, sequence, answered) = (Origin(number()?), number()?, number()?);
        Some(Entry { kind, origin, sequence, answered, body: bytes.get(..length.into())? })
    }

    /// The size of this entry once encoded.
    pub fn size(&self) -> usize {
        HEADER_BYTES + self.body.len()
    }

    /// How many of its origin's commands this entry completes.
    pub fn commands(&self) -> u64 {
        match self.kind {
            Kind::Commands => split_commands(self.body).count() as u64,
            Kind::Piece => 0,
            Kind::LastPiece => 1,
            // The only control that is not a command is the one that opens the boot.
            Kind::Control => (self.sequence > 0).into(),
        }
    }
}

/// The entries that stand back to back in `bytes`, each with the range that it occupies.
pub fn split_entries(bytes: &[u8]) -> impl Iterator<Item = (Range<usize>, Entry<'_>)> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let entry = Entry::decode(&bytes[offset..])?;
        let range = offset..offset + entry.size();
        offset = range.end;
        Some((range, entry))
    })
}

/// Ends a value with its stamp.
pub fn push_stamp(value: &mut Vec<u8>, stamp: Stamp) {
    value.push(STAMP);
    value.extend(stamp.0.to_le_bytes());
}

/// The stamp of `value`, if it has one.
pub fn stamp_of(value: &[u8]) -> Option<Stamp> {
    let entries = value.get(1..)?;
    let end = split_entries(entries).last().map_or(0, |(range, _)| range.end);
    let [STAMP, ref stamp @ ..] = entries[end..] else { return None };
    Some(Stamp(u64::from_le_bytes(stamp.try_into().ok()?)))
}

/// The size that [`push_command`] adds.
pub fn command_size(Terms { key, deadline }: Terms, command: &[u8]) -> usize {
    let key_bytes = key.map_or(0, |key| 24 + key.since.map_or(0, |_| 10));
    2 + deadline.map_or(0, |_| 10) + key_bytes + command.len()
}

/// Adds a command to an entry's body. One of 32,767 bytes or more must be the body's last.
pub fn push_command(body: &mut Vec<u8>, Terms { key, deadline }: Terms, command: &[u8]) {
    if let Some(deadline) = deadline {
        body.extend(DEADLINE.to_le_bytes());
        body.extend(deadline.0.to_le_bytes());
    }
    if let Some(since) = key.and_then(|key| key.since) {
        body.extend(SINCE.to_le_bytes());
        body.extend(since.0.to_le_bytes());
    }
    let length = command.len().min(REST.into()) as u16;
    body.extend((length | key.map_or(0, |_| KEYED)).to_le_bytes());
    if let Some(Keyed { hash: KeyHash { key, request }, .. }) = key {
        body.extend(key.to_le_bytes());
        body.extend(request.to_le_bytes());
    }
    body.extend_from_slice(command);
}

#[inline]
fn split_commands(mut body: &[u8]) -> impl Iterator<Item = (Terms, &[u8])> {
    std::iter::from_fn(move || {
        let mut header = u16::from_le_bytes(take(&mut body)?);
        let (mut key, mut since, mut deadline) = (None, None, None);
        if header == DEADLINE {
            deadline = Some(Stamp(u64::from_le_bytes(take(&mut body)?)));
            header = u16::from_le_bytes(take(&mut body)?);
        }
        if header == SINCE {
            since = Some(Slot(u64::from_le_bytes(take(&mut body)?)));
            header = u16::from_le_bytes(take(&mut body)?);
        }
        if header & KEYED != 0 {
            let hash = KeyHash {
                key: u128::from_le_bytes(take(&mut body)?),
                request: u64::from_le_bytes(take(&mut body)?),
            };
            key = Some(Keyed { hash, since });
        }
        let length = if header & REST == REST { body.len() } else { (header & REST).into() };
        Some((Terms { key, deadline }, body.split_off(..length)?))
    })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (head, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*head)
}

/// Consecutive commands of one origin, still in the value that carried them.
#[derive(Clone, Debug)]
pub struct Commands {
    bytes: Bytes,
    body: Range<usize>,
}

impl Commands {
    /// The commands that [`push_command`] wrote to the range `body` of `bytes`.
    pub fn new(bytes: Bytes, body: Range<usize>) -> Commands {
        Commands { bytes, body }
    }

    pub fn size_bytes(&self) -> usize {
        self.body.len()
    }

    /// Each command, with its idempotency key and its deadline.
    pub fn iter(&self) -> impl Iterator<Item = (Terms, &[u8])> {
        split_commands(&self.bytes[self.body.clone()])
    }
}
