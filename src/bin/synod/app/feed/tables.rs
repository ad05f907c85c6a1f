//! What the feed stores, beside the tweets themselves, which are events of the history.
//!
//! For each author, an index lists the chunks of the history that hold their tweets. Its keys are
//! `t`, the author and the chunk, and it has no values. A page of the timeline follows the visible
//! authors' lists to skip a long run of tweets that are hidden.
//!
//! Another index lists the replies in each thread. Its keys are `r`, the thread's first tweet and
//! the reply.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use super::model::Filter;
use crate::app::store::{Order, Store, View, last_number};
use crate::app::users::UserId;

/// The part of the feed that is always in memory.
#[derive(Default)]
pub struct Feed {
    /// Shared with the streams, and copied if it changes while they hold it.
    pub filters: Arc<Filters>,
    /// For each author, the last chunk that holds a tweet of theirs.
    pub last_chunks: BTreeMap<UserId, u64>,
}

/// Each block and mute, with who made it and whom it is about.
#[derive(Clone, Default)]
pub struct Filters(pub BTreeSet<(Filter, UserId, UserId)>);

impl Filters {
    pub fn blocks(&self, by: UserId, user: UserId) -> bool {
        self.0.contains(&(Filter::Block, by, user))
    }

    /// Whether the tweets of `author` are kept out of the timeline of `reader`.
    pub fn hides(&self, author: UserId, reader: UserId) -> bool {
        self.blocks(author, reader) || self.0.contains(&(Filter::Mute, reader, author))
    }
}

impl Feed {
    /// Notes that `chunk` holds a tweet by `author`.
    pub fn index_tweet(&mut self, store: &mut Store, author: UserId, chunk: u64) {
        if self.last_chunks.insert(author, chunk) != Some(chunk) {
            store.put(tweets_key(author, chunk), Vec::new());
        }
    }

    /// The last chunk that holds a tweet by `author`, or 0.
    pub fn last_chunk(&self, author: UserId) -> u64 {
        self.last_chunks.get(&author).copied().unwrap_or(0)
    }

    /// The newest chunk that begins at or below `bound` and holds a tweet by a `wanted` author.
    pub fn newest_chunk(
        &self,
        view: &View,
        wanted: impl Fn(UserId) -> bool,
        bound: u64,
    ) -> io::Result<Option<u64>> {
        let mut newest = 0;
        for (&author, &last) in self.last_chunks.iter().filter(|&(&author, _)| wanted(author)) {
            let mut chunk = last;
            if chunk > bound {
                let keys = tweets_key(author, 0)..=tweets_key(author, bound);
                let row = view.scan(keys, Order::Descending)?.next().transpose()?;
                chunk = row.map_or(0, |(key, _)| last_number(&key));
            }
            newest = newest.max(chunk);
        }
        Ok((newest > 0).then_some(newest))
    }
}

pub fn index_reply(store: &mut Store, thread: u64, reply: u64) {
    store.put(reply_key(thread, reply), Vec::new());
}

/// The replies in `thread` up to the index `last`, newest first.
pub fn replies<'a>(
    view: &'a View,
    thread: u64,
    last: u64,
) -> io::Result<impl Iterator<Item = io::Result<u64>> + use<'a>> {
    let rows = view.scan(reply_key(thread, 0)..=reply_key(thread, last), Order::Descending)?;
    Ok(rows.map(|row| Ok(last_number(&row?.0))))
}

fn reply_key(thread: u64, reply: u64) -> Vec<u8> {
    [&b"r"[..], &thread.to_be_bytes(), &reply.to_be_bytes()].concat()
}

fn tweets_key(author: UserId, chunk: u64) -> Vec<u8> {
    [&b"t"[..], &author.to_be_bytes(), &chunk.to_be_bytes()].concat()
}
