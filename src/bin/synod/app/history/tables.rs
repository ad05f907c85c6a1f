//! How events are stored.
//!
//! They are packed into chunks of about two pages, so that ten million tweets are some 160,000
//! rows. A chunk's key is `e` and the index of its first event.
//!
//! ```text
//! chunk  = record*
//! record = length:u32 author:u32 is_tweet:u8 body        (the body in MessagePack)
//! ```

use std::borrow::Cow;
use std::io;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::model::{Effect, Event, Head};
use crate::app::Appointment;
use crate::app::calendar::compact::CompactAppointment;
use crate::app::store::{Order, Store, View, damaged, decode, last_number};
use crate::app::time::Timestamp;
use crate::app::users::{UserId, Users};

/// With its key and redb's framing, a chunk of this size fills 8 KiB.
const CHUNK_BYTES: usize = 8150;
/// A page ends early at this size, since 10,000 of the longest tweets would be 400 MB.
pub const PAGE_BYTES: usize = 16 << 20;
const HEADER_BYTES: usize = 9;

/// Where the history ends.
#[derive(Default)]
pub struct History {
    pub head: Head,
    /// The first index of the last chunk.
    pub chunk: u64,
    pub chunk_bytes: usize,
    /// Where each record is encoded, to spare an allocation.
    scratch: Vec<u8>,
}

/// What is stored of an event, beside its author.
#[derive(Serialize, Deserialize)]
pub struct Body {
    pub slot: u64,
    pub time: Timestamp,
    pub proposer: UserId,
    #[serde(with = "CompactEffect")]
    pub effect: Effect,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Effect")]
enum CompactEffect {
    #[serde(rename = "t")]
    Tweet {
        text: String,
        // Both are there, or neither is.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        reply_to: Option<u64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        thread: Option<u64>,
    },
    #[serde(rename = "d")]
    Delete { tweet: u64 },
    #[serde(rename = "D")]
    Deleted,
    #[serde(rename = "p")]
    AddPerson { user: String },
    #[serde(rename = "P")]
    RemovePerson { user: String },
    #[serde(rename = "k")]
    AddToken { user: String, device: Option<String> },
    #[serde(rename = "K")]
    RevokeToken { user: String, id: u64 },
    #[serde(rename = "b")]
    Block { user: String },
    #[serde(rename = "B")]
    Unblock { user: String },
    #[serde(rename = "m")]
    Mute { user: String },
    #[serde(rename = "M")]
    Unmute { user: String },
    #[serde(rename = "s")]
    Schedule(#[serde(with = "CompactAppointment")] Appointment),
    #[serde(rename = "c")]
    Cancel(#[serde(with = "CompactAppointment")] Appointment),
    #[serde(rename = "e")]
    Edit(#[serde(with = "CompactAppointment")] Appointment),
    #[serde(rename = "a")]
    Rsvp(#[serde(with = "CompactAppointment")] Appointment),
}

impl History {
    pub fn new(head: Head, chunk: u64, chunk_bytes: usize) -> History {
        History { head, chunk, chunk_bytes, scratch: Vec::new() }
    }

    /// The index that the next event gets.
    pub fn next_index(&self) -> u64 {
        self.head.applied + 1
    }

    /// Adds an event, and gives its index.
    pub fn append(&mut self, store: &mut Store, author: UserId, body: &Body) -> io::Result<u64> {
        let (index, record) = (self.next_index(), &mut self.scratch);
        encode_record(record, author, body);

        self.head = Head { applied: index, digest: xxh3_64_with_seed(record, self.head.digest) };
        if self.chunk == 0 || self.chunk_bytes + record.len() > CHUNK_BYTES {
            (self.chunk, self.chunk_bytes) = (index, 0);
            store.put(chunk_key(index).into(), Vec::with_capacity(CHUNK_BYTES));
        }
        self.chunk_bytes += record.len();
        store.append(&chunk_key(self.chunk), record)?;
        Ok(index)
    }

    /// Decodes every event, and fails if one is missing.
    pub fn verify(&self, store: &Store, users: &Users) -> io::Result<()> {
        let decode = |record: &Record| record.event(users).map(|_| None::<()>);
        self.read(store, 1, usize::MAX, usize::MAX, decode).map(drop)
    }

    /// What `keep` makes of the events from the index `from` on, and the index at which it stopped.
    /// It stops once it has `limit` of them, or has read `max_bytes`.
    pub fn read<T>(
        &self,
        store: &Store,
        from: u64,
        limit: usize,
        max_bytes: usize,
        keep: impl Fn(&Record) -> io::Result<Option<T>>,
    ) -> io::Result<(Vec<T>, u64)> {
        let view = store.view()?;
        let (mut kept, mut next, mut bytes) = (Vec::new(), from.max(1), 0);
        while next <= self.head.applied && kept.len() < limit && bytes < max_bytes {
            let start = next;
            let (first, chunk) = chunk_at(&view, start)?.ok_or_else(|| missing(start))?;
            for record in records(first, &chunk).filter(|record| record.index >= start) {
                kept.extend(keep(&record)?);
                next = record.index + 1;
                if kept.len() == limit {
                    break;
                }
            }
            if next == start {
                return Err(missing(start));
            }
            bytes += chunk.len();
        }
        Ok((kept, next))
    }
}

/// Replaces what is in `record`.
fn encode_record(record: &mut Vec<u8>, author: UserId, body: &Body) {
    let is_tweet = matches!(body.effect, Effect::Tweet { .. });
    record.clear();
    record.extend([0; 4].into_iter().chain(author.to_le_bytes()).chain([is_tweet.into()]));
    rmp_serde::encode::write(record, body).expect("plain data encodes");
    let length = (record.len() - HEADER_BYTES) as u32;
    record[..4].copy_from_slice(&length.to_le_bytes());
}

/// Replaces the event `index` with [`Effect::Deleted`]. Chunks keep their bounds, and the digest
/// stays that of the history as it happened.
pub fn erase(store: &mut Store, index: u64) -> io::Result<()> {
    let view = store.view()?;
    let (first, chunk) = chunk_at(&view, index)?.ok_or_else(|| missing(index))?;
    let mut chunk = chunk.into_owned();
    drop(view);
    let size = |record: &Record| HEADER_BYTES + record.body.len();
    let start: usize =
        records(first, &chunk).take((index - first) as usize).map(|it| size(&it)).sum();
    let old = records(index, &chunk[start..]).next().ok_or_else(|| missing(index))?;
    let (mut new, end) = (Vec::new(), start + size(&old));
    encode_record(&mut new, old.author, &Body { effect: Effect::Deleted, ..decode(old.body)? });
    chunk.splice(start..end, new);
    store.put(chunk_key(first).into(), chunk);
    Ok(())
}

/// An event whose body has yet to be decoded.
pub struct Record<'a> {
    pub index: u64,
    pub author: UserId,
    pub is_tweet: bool,
    pub body: &'a [u8],
}

impl Record<'_> {
    pub fn event(&self, users: &Users) -> io::Result<Event> {
        let Body { slot, time, proposer, effect } = decode(self.body)?;
        let [author, proposer] = [self.author, proposer].map(|id| users.name(id).into());
        Ok(Event { index: self.index, slot, author, proposer, time, effect })
    }
}

/// The chunk whose first event is `first`.
pub fn chunk<'a>(view: &'a View, first: u64) -> io::Result<Cow<'a, [u8]>> {
    view.get(&chunk_key(first))?.ok_or_else(|| missing(first))
}

/// The last chunk that begins at or below `index`, with the index of its first event.
pub fn chunk_at<'a>(view: &'a View, index: u64) -> io::Result<Option<(u64, Cow<'a, [u8]>)>> {
    let keys = chunk_key(0).into()..=chunk_key(index).into();
    let row = view.scan(keys, Order::Descending)?.next().transpose()?;
    Ok(row.map(|(key, chunk)| (last_number(&key), chunk)))
}

/// What `look` makes of the event `index`, if there is one.
pub fn with_record<T>(
    view: &View,
    index: u64,
    look: impl FnOnce(&Record) -> io::Result<T>,
) -> io::Result<Option<T>> {
    let Some((first, chunk)) = chunk_at(view, index)? else { return Ok(None) };
    records(first, &chunk).find(|record| record.index == index).as_ref().map(look).transpose()
}

/// The event `index`, if there is one.
pub fn event(view: &View, users: &Users, index: u64) -> io::Result<Option<Event>> {
    with_record(view, index, |record| record.event(users))
}

/// The records of the chunk whose first event is `first`.
pub fn records(first: u64, mut chunk: &[u8]) -> impl Iterator<Item = Record<'_>> {
    (first..).map_while(move |index| {
        let (&[a, b, c, d, e, f, g, h, is_tweet], rest) = chunk.split_first_chunk()?;
        let (body, rest) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
        chunk = rest;
        let author = u32::from_le_bytes([e, f, g, h]);
        Some(Record { index, author, is_tweet: is_tweet != 0, body })
    })
}

fn chunk_key(first: u64) -> [u8; 9] {
    let mut key = [b'e'; 9];
    key[1..].copy_from_slice(&first.to_be_bytes());
    key
}

fn missing(index: u64) -> io::Error {
    damaged(format!("the store lacks event {index}"))
}
