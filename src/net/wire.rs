//! The datagram format.
//!
//! ```text
//! plain    = magic:u8 version:u8 0:u8 envelope message padding crc32:u32
//! sealed   = magic:u8 version:u8 1:u8 stamp encrypted(envelope content padding) tag:16
//! envelope = cluster:u64 from:u32 member:u64 to:u32
//! ```
//!
//! Integers are little-endian, and the content is MessagePack: a message, or in the handshake
//! lane a [`Greeting`]. A heartbeat is followed by its [`Trailer`].
//! Padding is zeros, which make the datagrams of one send equally long.

use std::collections::VecDeque;
use std::io;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::claims::Claims;
use super::seal::{Greeting, KeyIndex, Lane, STAMP_BYTES, Sealer, Stamp, TAG_BYTES, Trust};
use crate::paxos::{
    ClusterId, ENVELOPE_BYTES, Envelope, Member, MemberId, Message, NodeId, Time, Trailer, Version,
};

const MAGIC: u8 = 0xd5;
/// The highest version that is read. Heartbeats and handshakes always go as version 1, so that any
/// two programs can find out about each other.
const VERSION: u8 = Version::CURRENT.engine as u8;
const PLAIN: u8 = 0;
const SEALED: u8 = 1;

const PREFIX_BYTES: usize = 3;
const ADDRESSING_BYTES: usize = 24;
const CHECKSUM_BYTES: usize = 4;
const PLAIN_BYTES: usize = PREFIX_BYTES + ADDRESSING_BYTES + CHECKSUM_BYTES;
const SEALED_BYTES: usize = PREFIX_BYTES + STAMP_BYTES + ADDRESSING_BYTES + TAG_BYTES;
const _: () = assert!(SEALED_BYTES <= ENVELOPE_BYTES);

/// No message nests half as deep, and skipping an unknown field recurses.
const MAX_DEPTH: usize = 16;

/// One node's end of all its links, for one boot.
pub struct Wire {
    own: NodeId,
    sealer: Option<Sealer>,
    handshakes: VecDeque<Handshake>,
    /// The cluster that this node last sent under. Only its members' claims are followed.
    cluster: Option<ClusterId>,
    claims: Claims,
}

/// A datagram that a [`Wire`] sends on its own account, from learner socket to learner socket.
#[derive(Debug)]
pub struct Handshake {
    pub to: NodeId,
    /// An address that `to` claims. The datagram is dropped if that is the one in use.
    pub at: Option<Member>,
    pub datagram: Vec<u8>,
}

/// What an authentic datagram held.
#[derive(Debug, PartialEq)]
pub enum Opened {
    /// A message for the replica.
    Message(Envelope, Message),
    /// A step of the handshake, which has been dealt with.
    Greeting,
    /// A message that may be a replay, since its sender has yet to answer a challenge. If it was
    /// a heartbeat, it said where that challenge will reach the sender.
    Unproven(Envelope, Option<Member>),
}

/// Why a datagram was discarded. It got no answer and changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("it is damaged, or not from synod")]
    Malformed,
    #[error("it has wire format version {0}, and this node reads version {VERSION}; upgrade")]
    Version(u8),
    #[error("it is sealed, and this node has no key; give every node the same key file")]
    Sealed,
    #[error("it is not sealed, and this node has a key; give every node the same key file")]
    Unsealed,
    #[error("it was altered or sealed with another key; check that the key files match")]
    Unauthentic,
    #[error("it has arrived before")]
    Replayed,
    #[error("it is for another node or another cluster; check the ports in the hosts files")]
    Misdirected,
}

impl Wire {
    /// With a `key`, `entropy` must never have been used before: all nonces derive from it.
    pub fn new(own: NodeId, key: Option<&[u8]>, entropy: [u8; 32]) -> Wire {
        let sealer = key.map(|key| Sealer::new(key, entropy));
        Wire { own, sealer, handshakes: VecDeque::new(), cluster: None, claims: Claims::default() }
    }

    /// Also opens what is sealed with `key`. A wire without a key of its own opens nothing sealed.
    pub fn also_accept(&mut self, key: &[u8]) {
        self.sealer.iter_mut().for_each(|sealer| sealer.also_accept(key));
    }

    /// Forgets every key and session, as a restart would, and seals with `key` from now on. Returns
    /// false if the wire has no key, since sealing would change how much fits into a datagram.
    pub fn change_key(&mut self, key: &[u8], entropy: [u8; 32]) -> bool {
        self.handshakes.clear();
        self.sealer.as_mut().map(|sealer| *sealer = Sealer::new(key, entropy)).is_some()
    }

    /// The size of `message` as a datagram, with only the padding that it asks for itself.
    pub fn size(&self, message: &Message) -> usize {
        let mut counter = ByteCounter(0);
        serialize(&mut counter, message);
        let bytes = counter.0 + if self.sealer.is_some() { SEALED_BYTES } else { PLAIN_BYTES };
        bytes.max(message.padded_bytes())
    }

    /// Appends one datagram to `out`, padded to `min_bytes` if it would be shorter. Afterwards,
    /// send whatever [`Wire::poll_handshake`] returns.
    pub fn encode(
        &mut self,
        envelope: Envelope,
        message: &Message,
        min_bytes: usize,
        out: &mut Vec<u8>,
    ) {
        let stamp = self.write(envelope, message, min_bytes.max(message.padded_bytes()), out);
        let Message::Heartbeat(heartbeat) = message else { return };
        if let (Some(sealer), Some(stamp)) = (&mut self.sealer, stamp) {
            sealer.remember_heartbeat(stamp, envelope, message);
        }
        self.cluster = envelope.cluster;
        for address in self.claims.contested(envelope.to) {
            let (bare, mut datagram) = (Message::Heartbeat(Box::new(heartbeat.bare())), Vec::new());
            self.write(envelope, &bare, 0, &mut datagram);
            self.handshakes.push_back(Handshake { to: envelope.to, at: Some(address), datagram });
        }
    }

    /// Returns the datagram's stamp, if it is sealed.
    fn write(
        &mut self,
        envelope: Envelope,
        message: &Message,
        min_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Option<Stamp> {
        let engine = if let Message::Heartbeat(_) = message { 1 } else { envelope.engine };
        let envelope = Envelope { engine, ..envelope };
        let Some(sealer) = &mut self.sealer else {
            let start = out.len();
            out.extend([MAGIC, engine, PLAIN]);
            write_body(out, envelope, message, (start + min_bytes).saturating_sub(CHECKSUM_BYTES));
            let checksum = crc32fast::hash(&out[start..]);
            out.extend(checksum.to_le_bytes());
            return None;
        };
        Some(seal(sealer, Lane::of(message.destination()), envelope, message, min_bytes, out))
    }

    /// Checks a datagram and reads it, decrypting in place. Afterwards, send whatever
    /// [`Wire::poll_handshake`] returns.
    pub fn decode(&mut self, now: Time, datagram: &mut [u8]) -> Result<Opened, Rejection> {
        let opened = self.read(now, datagram)?;
        if let Opened::Message(envelope, message) = &opened {
            self.note_claim(now, envelope, message);
        }
        Ok(opened)
    }

    fn note_claim(&mut self, now: Time, envelope: &Envelope, message: &Message) {
        if let Message::Heartbeat(heartbeat) = message
            && envelope.cluster.is_some_and(|cluster| Some(cluster) == self.cluster)
            && (envelope.from, envelope.to) == (heartbeat.sender.node(), self.own)
        {
            self.claims.note(now, envelope.from, &heartbeat.sender);
        }
    }

    fn read(&mut self, now: Time, datagram: &mut [u8]) -> Result<Opened, Rejection> {
        match (&*datagram, self.sealer.is_some()) {
            ([MAGIC, 1..=VERSION, PLAIN, ..], false) => decode_plain(datagram),
            ([MAGIC, 1..=VERSION, SEALED, ..], true) => self.decode_sealed(now, datagram),
            ([MAGIC, 1..=VERSION, PLAIN, ..], true) => Err(Rejection::Unsealed),
            ([MAGIC, 1..=VERSION, SEALED, ..], false) => Err(Rejection::Sealed),
            (&[MAGIC, version, ..], _) if version > VERSION => Err(Rejection::Version(version)),
            _ => Err(Rejection::Malformed),
        }
    }

    /// The next datagram that the handshake wants sent.
    pub fn poll_handshake(&mut self) -> Option<Handshake> {
        self.handshakes.pop_front()
    }

    fn decode_sealed(&mut self, now: Time, datagram: &mut [u8]) -> Result<Opened, Rejection> {
        let sealer = self.sealer.as_mut().ok_or(Rejection::Sealed)?;
        let (header, encrypted) = datagram
            .split_at_mut_checked(PREFIX_BYTES + STAMP_BYTES)
            .ok_or(Rejection::Malformed)?;
        let stamp = Stamp::read(&header[PREFIX_BYTES..]).ok_or(Rejection::Malformed)?;
        let (body, key) = sealer.open(stamp, header, encrypted).ok_or(Rejection::Unauthentic)?;
        let (envelope, content) = read_envelope(header[1], body).ok_or(Rejection::Malformed)?;
        if envelope.to != self.own {
            return Err(Rejection::Misdirected);
        }
        let trust = sealer.admit(envelope.from, stamp);
        if trust == Trust::Replayed {
            return Err(Rejection::Replayed);
        }
        if stamp.lane == Lane::HANDSHAKE {
            self.greeted(now, envelope.from, stamp, key, trust, deserialize(content)?)?;
            return Ok(Opened::Greeting);
        }
        let message = read_message(content)?;
        if trust == Trust::Fresh {
            return Ok(Opened::Message(envelope, message));
        }
        let challenge = sealer.challenge(now, envelope.from, stamp);
        self.note_claim(now, &envelope, &message);
        self.greet(envelope.from, challenge);
        Ok(match message {
            Message::Heartbeat(heartbeat) => Opened::Unproven(envelope, Some(heartbeat.sender)),
            _ => Opened::Unproven(envelope, None),
        })
    }

    fn greeted(
        &mut self,
        now: Time,
        peer: NodeId,
        stamp: Stamp,
        key: KeyIndex,
        trust: Trust,
        greeting: Greeting,
    ) -> Result<(), Rejection> {
        let sealer = self.sealer.as_mut().ok_or(Rejection::Sealed)?;
        match greeting {
            Greeting::Challenge { nonce, cause } => {
                let response = sealer.respond(peer, nonce, cause).ok_or(Rejection::Replayed)?;
                let heartbeat = sealer.take_heartbeat(peer, cause);
                let challenge = if trust == Trust::Unproven {
                    sealer.challenge(now, peer, stamp)
                } else {
                    None
                };
                self.greet(peer, Some(response));
                self.greet(peer, challenge);
                // The peer discarded it, and would otherwise wait a whole interval for the next.
                if let Some((envelope, message)) = heartbeat {
                    let mut datagram = Vec::new();
                    self.encode(envelope, &message, 0, &mut datagram);
                    self.handshakes.push_back(Handshake { to: peer, at: None, datagram });
                }
            }
            Greeting::Response { nonce, counters } => {
                if trust == Trust::Unproven && !sealer.prove(peer, stamp, key, nonce, counters) {
                    return Err(Rejection::Replayed);
                }
            }
        }
        Ok(())
    }

    fn greet(&mut self, to: NodeId, greeting: Option<Greeting>) {
        if let (Some(sealer), Some(greeting)) = (&mut self.sealer, greeting) {
            let envelope =
                Envelope { cluster: None, from: self.own, member: MemberId(0), to, engine: 1 };
            let mut datagram = Vec::new();
            seal(sealer, Lane::HANDSHAKE, envelope, &greeting, 0, &mut datagram);
            let places =
                std::iter::once(None).chain(self.claims.contested(to).into_iter().map(Some));
            self.handshakes.extend(places.map(|at| Handshake {
                to,
                at,
                datagram: datagram.clone(),
            }));
        }
    }
}

fn seal(
    sealer: &mut Sealer,
    lane: Lane,
    envelope: Envelope,
    content: &impl Content,
    min_bytes: usize,
    out: &mut Vec<u8>,
) -> Stamp {
    let start = out.len();
    let stream = sealer.stream(envelope.to, lane);
    let stamp = stream.stamp();
    out.extend([MAGIC, envelope.engine, SEALED]);
    stamp.write(out);
    write_body(out, envelope, content, (start + min_bytes).saturating_sub(TAG_BYTES));
    let (header, body) = out[start..].split_at_mut(PREFIX_BYTES + STAMP_BYTES);
    let tag = stream.seal(header, body);
    out.extend(tag.as_ref());
    stamp
}

fn decode_plain(datagram: &[u8]) -> Result<Opened, Rejection> {
    let (envelope, content) = datagram
        .split_last_chunk()
        .filter(|(covered, checksum)| crc32fast::hash(covered).to_le_bytes() == **checksum)
        .and_then(|(covered, _)| read_envelope(*covered.get(1)?, covered.get(PREFIX_BYTES..)?))
        .ok_or(Rejection::Malformed)?;
    Ok(Opened::Message(envelope, read_message(content)?))
}

/// Appends the envelope and the content, and pads `out` up to `end`.
fn write_body(out: &mut Vec<u8>, envelope: Envelope, content: &impl Content, end: usize) {
    out.extend(envelope.cluster.map_or(0, |cluster| cluster.0).to_le_bytes());
    out.extend(envelope.from.0.to_le_bytes());
    out.extend(envelope.member.0.to_le_bytes());
    out.extend(envelope.to.0.to_le_bytes());
    serialize(out, content);
    out.resize(end.max(out.len()), 0);
}

fn read_envelope(engine: u8, body: &[u8]) -> Option<(Envelope, &[u8])> {
    let (cluster, rest) = body.split_first_chunk()?;
    let (from, rest) = rest.split_first_chunk()?;
    let (member, rest) = rest.split_first_chunk()?;
    let (to, content) = rest.split_first_chunk()?;
    let cluster = u64::from_le_bytes(*cluster);
    let envelope = Envelope {
        cluster: (cluster != 0).then_some(ClusterId(cluster)),
        from: NodeId(u32::from_le_bytes(*from)),
        member: MemberId(u64::from_le_bytes(*member)),
        to: NodeId(u32::from_le_bytes(*to)),
        engine,
    };
    Some((envelope, content))
}

fn serialize(out: &mut impl io::Write, content: &impl Content) {
    rmp_serde::encode::write(out, content).expect("plain data encodes into memory");
    if let Some(trailer) = content.trailer().filter(|&&trailer| trailer != Trailer::default()) {
        rmp_serde::encode::write_named(out, trailer).expect("plain data encodes into memory");
    }
}

/// What a datagram carries.
trait Content: Serialize {
    fn trailer(&self) -> Option<&Trailer> {
        None
    }
}

impl Content for Greeting {}

impl Content for Message {
    fn trailer(&self) -> Option<&Trailer> {
        if let Message::Heartbeat(heartbeat) = self { Some(&heartbeat.trailer) } else { None }
    }
}

fn read_message(content: &[u8]) -> Result<Message, Rejection> {
    let mut message = deserialize(content)?;
    if let Message::Heartbeat(heartbeat) = &mut message {
        // Only a decoder that reads from a stream tells where a value ends.
        let mut rest = content;
        let _: IgnoredAny = rmp_serde::from_read(&mut rest).map_err(|_| Rejection::Malformed)?;
        if rest.first().is_some_and(|&byte| byte != 0) {
            heartbeat.trailer = deserialize(rest)?;
        }
    }
    Ok(message)
}

fn deserialize<'a, T: Deserialize<'a>>(content: &'a [u8]) -> Result<T, Rejection> {
    let mut deserializer = rmp_serde::Deserializer::from_read_ref(content);
    deserializer.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut deserializer).map_err(|_| Rejection::Malformed)
}

struct ByteCounter(usize);

impl io::Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
