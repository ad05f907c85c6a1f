//! Every event, in order, and the timeline that is read from them.
//!
//! Events are packed into chunks of about two pages, so that ten million tweets are some 160,000
//! rows. For each author, an index lists the chunks that hold their tweets. A page of the timeline
//! follows the visible authors' lists, and so never reads past tweets that are hidden.
//!
//! ```text
//! chunk  = record*
//! record = length:u32 author:u32 is_tweet:u8 body        (the body in MessagePack)
//! ```

use std::io;

use serde::{Deserialize, Serialize};
use synod::Context;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::keys::{self, UserId};
use super::{State, decode};
use crate::app::store::{Order, View, damaged};
use crate::app::time::Timestamp;
use crate::app::{Appointment, Effect, Event, LiveEvent, Log, Timeline, Tweet};

/// With its key and redb's framing, a chunk of this size fills 8 KiB.
const CHUNK_BYTES: usize = 8150;
/// A page ends early at this size, since 10,000 of the longest tweets would be 400 MB.
const PAGE_BYTES: usize = 16 << 20;
const HEADER_BYTES: usize = 9;

#[derive(Serialize, Deserialize)]
struct Body {
    slot: u64,
    time: Timestamp,
    proposer: UserId,
    #[serde(with = "CompactEffect")]
    effect: Effect,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Effect")]
enum CompactEffect {
    #[serde(rename = "t")]
    Tweet { text: String },
    #[serde(rename = "b")]
    Block { user: String },
    #[serde(rename = "B")]
    Unblock { user: String },
    #[serde(rename = "m")]
    Mute { user: String },
    #[serde(rename = "M")]
    Unmute { user: String },
    #[serde(rename = "s")]
    Schedule(Appointment),
    #[serde(rename = "c")]
    Cancel(Appointment),
}

struct Record<'a> {
    index: u64,
    author: UserId,
    is_tweet: bool,
    body: &'a [u8],
}

/// The records of the chunk whose first event is `first`.
fn records(first: u64, mut chunk: &[u8]) -> impl Iterator<Item = Record<'_>> {
    (first..).map_while(move |index| {
        let (&[a, b, c, d, e, f, g, h, is_tweet], rest) = chunk.split_first_chunk()?;
        let (body, rest) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
        chunk = rest;
        let author = u32::from_le_bytes([e, f, g, h]);
        Some(Record { index, author, is_tweet: is_tweet != 0, body })
    })
}

impl State {
    /// Adds an event to the history, and gives its index.
    pub(super) fn record(
        &mut self,
        context: &Context,
        time: Timestamp,
        effect: Effect,
    ) -> io::Result<u64> {
        let author = self.summary.enrol(context.author);
        let proposer = self.summary.enrol(context.proposer);
        let is_tweet = matches!(effect, Effect::Tweet { .. });

        let record = &mut self.scratch;
        record.clear();
        record.extend([0; 4].into_iter().chain(author.to_le_bytes()).chain([is_tweet.into()]));
        let body = Body { slot: context.slot, time, proposer, effect };
        rmp_serde::encode::write(record, &body).expect("plain data encodes");
        let length = (record.len() - HEADER_BYTES) as u32;
        record[..4].copy_from_slice(&length.to_le_bytes());

        let summary = &mut self.summary;
        summary.applied += 1;
        summary.digest = xxh3_64_with_seed(record, summary.digest);
        if summary.chunk == 0 || summary.chunk_bytes + record.len() > CHUNK_BYTES {
            (summary.chunk, summary.chunk_bytes) = (summary.applied, 0);
            self.store.put(keys::chunk(summary.chunk).into(), Vec::with_capacity(CHUNK_BYTES));
        }
        summary.chunk_bytes += record.len();
        self.store.append(&keys::chunk(summary.chunk), record)?;
        let last_chunk = &mut summary.users[author as usize].last_chunk;
        if is_tweet && *last_chunk != summary.chunk {
            *last_chunk = summary.chunk;
            self.store.put(keys::tweets(author, summary.chunk), Vec::new());
        }
        Ok(summary.applied)
    }

    /// At most `limit` events, from the index `from` on.
    pub fn log(&self, from: u64, limit: usize) -> io::Result<Log> {
        let mut log = Log { events: Vec::new(), applied: self.summary.applied, stale: false };
        let from = from.max(1);
        if from > log.applied {
            return Ok(log);
        }
        let view = self.store.view()?;
        let (mut next, mut bytes) = (from, 0);
        while next <= log.applied && log.events.len() < limit && bytes < PAGE_BYTES {
            let keys = keys::chunk(0).into()..=keys::chunk(next).into();
            let row = view.scan(keys, Order::Descending)?.next();
            let (key, chunk) = row.unwrap_or_else(|| Err(missing(next)))?;
            let wanted = records(keys::last_number(&key), &chunk).filter(|r| r.index >= next);
            for record in wanted.take(limit - log.events.len()) {
                log.events.push(self.event(&record)?);
            }
            let reached = from + log.events.len() as u64;
            if reached == next {
                return Err(missing(next));
            }
            (next, bytes) = (reached, bytes + chunk.len());
        }
        Ok(log)
    }

    /// The events above the index `after`, each marked if `reader` may not see it.
    pub fn live(&self, reader: &str, after: u64, limit: usize) -> io::Result<Vec<LiveEvent>> {
        let visible = self.visible_to(reader);
        let live = |event: Event| {
            let seen = self.summary.find(&event.author).is_some_and(|id| visible.contains(&id));
            LiveEvent { hidden: !seen && matches!(event.effect, Effect::Tweet { .. }), event }
        };
        Ok(self.log(after.saturating_add(1), limit)?.events.into_iter().map(live).collect())
    }

    /// The newest tweets below the index `before` that `reader` may see.
    pub fn timeline(&self, reader: &str, before: u64, limit: usize) -> io::Result<Timeline> {
        let view = self.store.view()?;
        let visible = self.visible_to(reader);
        let mut page = Timeline { tweets: Vec::new(), more: false, stale: false };
        let (mut bytes, mut bound) = (0, before);
        while let Some(first) = self.newest_chunk(&view, &visible, bound)? {
            bound = first - 1;
            let chunk = view.get(&keys::chunk(first))?.ok_or_else(|| missing(first))?;
            let shown = |r: &Record| r.is_tweet && r.index < before && visible.contains(&r.author);
            for record in records(first, &chunk).filter(shown).collect::<Vec<_>>().iter().rev() {
                if page.tweets.len() == limit || bytes > PAGE_BYTES {
                    page.more = true;
                    return Ok(page);
                }
                bytes += record.body.len();
                if let Event { index, author, time, effect: Effect::Tweet { text }, .. } =
                    self.event(record)?
                {
                    page.tweets.push(Tweet { index, author, text, time });
                }
            }
        }
        Ok(page)
    }

    /// The newest chunk that begins at or below `bound` and holds a tweet by one of `authors`.
    fn newest_chunk(&self, view: &View, authors: &[UserId], bound: u64) -> io::Result<Option<u64>> {
        let mut newest = 0;
        for &author in authors {
            let mut chunk = self.summary.users[author as usize].last_chunk;
            if chunk > bound {
                let keys = keys::tweets(author, 0)..=keys::tweets(author, bound);
                let row = view.scan(keys, Order::Descending)?.next().transpose()?;
                chunk = row.map_or(0, |(key, _)| keys::last_number(&key));
            }
            newest = newest.max(chunk);
        }
        Ok((newest > 0).then_some(newest))
    }

    fn event(&self, record: &Record) -> io::Result<Event> {
        let Body { slot, time, proposer, effect } = decode(record.body)?;
        let [author, proposer] = [record.author, proposer].map(|id| self.summary.name(id).into());
        Ok(Event { index: record.index, slot, author, proposer, time, effect })
    }
}

fn missing(index: u64) -> io::Error {
    damaged(format!("the store lacks event {index}"))
}
