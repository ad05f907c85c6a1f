//! Reading the timeline, a thread, and the blocks and mutes.

use std::io;

use super::model::{Blocks, Filter, Relation, Timeline, Tweet};
use super::tables::replies;
use crate::app::history::sight::Sight;
use crate::app::history::tables::{Record, chunk, chunk_at, records, with_record};
use crate::app::inbox::tables::marks;
use crate::app::limits::page_size;
use crate::app::refusal::Refusal;
use crate::app::search::words::Query;
use crate::app::service::Service;
use crate::app::state::State;
use crate::app::store::View;
use crate::app::{Effect, Error, Event, Only, Options};

/// About how many authors can be looked up in the time that it takes to read one chunk.
const AUTHORS_PER_CHUNK: usize = 8;

impl Service {
    pub(in crate::app) async fn timeline(
        &self,
        limit: Option<usize>,
        before: Option<u64>,
        only: Option<Only>,
        options: &Options,
    ) -> Result<Timeline, Error> {
        let (limit, before) = (page_size(limit)?, before.unwrap_or(u64::MAX));
        let (stale, actor) = (self.catch_up(options).await?, &options.actor);
        let page = match only {
            None => {
                self.read_as(actor, move |it, sight| timeline(it, sight, before, limit)).await?
            }
            Some(Only::Matching(words)) => {
                self.search(actor.clone(), Query::parse(&words)?, before, limit).await?
            }
            Some(Only::Thread(index)) => {
                let read = move |it: &State, sight: Sight| thread(it, sight, index, before, limit);
                self.read_as(actor, read).await?.ok_or(Refusal::NoTweet(index))?
            }
        };
        Ok(Timeline { stale, ..page })
    }

    pub(in crate::app) async fn blocks(&self, options: &Options) -> Result<Blocks, Error> {
        let stale = self.catch_up(options).await?;
        let list = self.read_as(&options.actor, |state, sight| Ok(blocks(state, sight))).await?;
        Ok(Blocks { stale, ..list })
    }
}

/// A page of tweets that is being filled, from the newest to the oldest.
pub struct Page {
    pub timeline: Timeline,
    /// The highest index that has yet to be looked at.
    pub bound: u64,
    limit: usize,
    bytes: usize,
}

impl Page {
    pub fn new(state: &State, sight: Sight, before: u64, limit: usize) -> io::Result<Page> {
        let read = marks(&state.store.view()?, sight.name)?.timeline;
        let timeline = Timeline { tweets: Vec::new(), more: false, stale: false, read };
        let bound = before.saturating_sub(1).min(state.history.head.applied);
        Ok(Page { timeline, bound, limit, bytes: 0 })
    }

    pub fn is_complete(&self) -> bool {
        self.timeline.more || self.bound == 0
    }

    /// Takes the `wanted` tweets that the reader may see from the chunk that begins at `first`.
    pub fn take(
        &mut self,
        state: &State,
        sight: Sight,
        first: u64,
        chunk: &[u8],
        wanted: impl Fn(&Tweet) -> bool,
    ) -> io::Result<()> {
        let due: Vec<_> = records(first, chunk).take_while(|it| it.index <= self.bound).collect();
        for record in due.iter().rev() {
            if let Some(tweet) = visible(state, sight, record)?.filter(&wanted) {
                self.push(sight, tweet);
            }
            if self.timeline.more {
                break;
            }
        }
        self.bound = first - 1;
        Ok(())
    }

    fn push(&mut self, sight: Sight, tweet: Tweet) {
        if self.timeline.tweets.len() == self.limit || self.bytes > sight.page_bytes() {
            self.timeline.more = true;
        } else {
            self.bytes += tweet.text.len();
            self.timeline.tweets.push(tweet);
        }
    }
}

fn visible(state: &State, sight: Sight, record: &Record) -> io::Result<Option<Tweet>> {
    if !record.is_tweet || sight.hides(record.author) {
        return Ok(None);
    }
    let Event { index, author, time, effect, .. } = record.event(&state.users)?;
    let Effect::Tweet { text, reply_to, thread } = effect else { return Ok(None) };
    Ok(Some(Tweet { index, author, text, time, reply_to, thread }))
}

/// The newest tweets below the index `before` that the reader may see.
///
/// It reads chunk after chunk, which costs the same however many users there are. Once it has found
/// nothing for as long as it would take to look up every author, it does that, and skips ahead.
pub fn timeline(state: &State, sight: Sight, before: u64, limit: usize) -> io::Result<Timeline> {
    let (view, mut page) = (state.store.view()?, Page::new(state, sight, before, limit)?);
    let (patience, mut barren) = (state.feed.last_chunks.len() / AUTHORS_PER_CHUNK, 0);
    while !page.is_complete() {
        let next = if barren <= patience {
            chunk_at(&view, page.bound)?
        } else {
            barren = 0;
            let first = state.feed.newest_chunk(&view, |it| !sight.hides(it), page.bound)?;
            first.map(|first| chunk(&view, first).map(|chunk| (first, chunk))).transpose()?
        };
        let Some((first, chunk)) = next else { break };
        let found = page.timeline.tweets.len();
        page.take(state, sight, first, &chunk, |_| true)?;
        barren = if page.timeline.tweets.len() == found { barren + 1 } else { 0 };
    }
    Ok(page.timeline)
}

/// As [`timeline`], for the thread that the tweet `index` begins or belongs to. `None` means that
/// the reader may see nothing of it.
pub fn thread(
    state: &State,
    sight: Sight,
    index: u64,
    before: u64,
    limit: usize,
) -> io::Result<Option<Timeline>> {
    let (view, mut page) = (state.store.view()?, Page::new(state, sight, before, limit)?);
    let named = tweet(state, &view, sight, index)?;
    let root = named.as_ref().and_then(|tweet| tweet.thread).unwrap_or(index);
    let first = (root <= page.bound).then_some(Ok(root));
    for member in replies(&view, root, page.bound)?.chain(first) {
        if let Some(tweet) = tweet(state, &view, sight, member?)? {
            page.push(sight, tweet);
        }
        if page.timeline.more {
            break;
        }
    }
    Ok((named.is_some() || !page.timeline.tweets.is_empty()).then_some(page.timeline))
}

fn tweet(state: &State, view: &View, sight: Sight, index: u64) -> io::Result<Option<Tweet>> {
    Ok(with_record(view, index, |record| visible(state, sight, record))?.flatten())
}

/// Everybody's blocks and mutes, in alphabetical order. A person gets only their own, and the
/// blocks of them.
pub fn blocks(state: &State, sight: Sight) -> Blocks {
    let list = |wanted| {
        let is_listed = |&&(filter, by, user): &&(Filter, _, _)| {
            let is_of_reader = filter == Filter::Block && Some(user) == sight.reader;
            filter == wanted && (!sight.is_person || Some(by) == sight.reader || is_of_reader)
        };
        let name = |id| state.users.name(id).to_owned();
        let filters = state.feed.filters.0.iter().filter(is_listed);
        let mut list: Vec<_> =
            filters.map(|&(_, by, user)| Relation { by: name(by), user: name(user) }).collect();
        list.sort_by_cached_key(|Relation { by, user }| (by.to_lowercase(), user.to_lowercase()));
        list
    };
    Blocks { blocks: list(Filter::Block), mutes: list(Filter::Mute), stale: false }
}
