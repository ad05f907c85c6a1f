//! Searching, and keeping the index up to date.
//!
//! Commands wait while the store is read, so both take it for one chunk at a time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::index::Index;
use super::words::Query;
use crate::app::feed::requests::Page;
use crate::app::history::sight::Sight;
use crate::app::history::tables::{chunk, chunk_at};
use crate::app::service::Service;
use crate::app::state::State;
use crate::app::{Actor, Code, Error, Timeline};

/// How often a node looks for chunks to index.
const INTERVAL: Duration = Duration::from_millis(500);
/// A node that applies more events than this in an interval puts indexing off.
const BUSY_EVENTS: u64 = 2000;

/// The index of one store. It is opened when it is first needed.
pub type SharedIndex = Arc<Mutex<Option<Index>>>;

/// A way to look at the state for a moment.
pub trait Glance {
    fn glance<T>(&self, look: impl FnOnce(&State) -> io::Result<T>) -> Result<T, Error>;
}

impl Glance for Service {
    fn glance<T>(&self, look: impl FnOnce(&State) -> io::Result<T>) -> Result<T, Error> {
        self.read_store_here(look)
    }
}

impl Service {
    /// The newest tweets below the index `before` that have all the words of `query`.
    pub(in crate::app) async fn search(
        &self,
        actor: Actor,
        query: Query,
        before: u64,
        limit: usize,
    ) -> Result<Timeline, Error> {
        let (turn, service) = (self.turn_to_search().await, self.clone());
        let searching = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            search(&service, (&actor, service.node().name()), &query, before, limit)
        });
        searching.await.map_err(|error| Error::new(Code::Internal, error.to_string()))?
    }

    /// Indexes new chunks whenever the node is calm, for as long as `service` gives one.
    pub(in crate::app) fn keep_indexing(service: impl Fn() -> Option<Service>) {
        let mut seen = 0;
        loop {
            std::thread::sleep(INTERVAL);
            let Some(service) = service() else { return };
            let before = std::mem::replace(&mut seen, service.applied());
            // A store that cannot be read has been reported, and one that is away will be back.
            let _ = update(&service, || service.applied() <= before + BUSY_EVENTS);
        }
    }
}

/// Indexes the full chunks that have no entry yet, for as long as `may_go_on` says so.
pub fn update(store: &impl Glance, may_go_on: impl Fn() -> bool) -> Result<SharedIndex, Error> {
    let shared = store.glance(|state| Ok(state.search.clone()))?;
    while may_go_on() {
        let mut index = shared.lock();
        let unindexed = store.glance(|state| {
            // Opening it here makes sure that the directory still belongs to this state.
            if index.is_none() && state.history.chunk > 1 && Arc::ptr_eq(&shared, &state.search) {
                *index = Index::open(&state.directory).ok();
            }
            let first = index.as_ref().map(Index::next).filter(|&it| it < state.history.chunk);
            first.map(|first| Ok(chunk(&state.store.view()?, first)?.into_owned())).transpose()
        })?;
        // What cannot be indexed, as on a full disk, is searched the slow way.
        if unindexed.zip(index.as_mut()).is_none_or(|(chunk, index)| index.push(&chunk).is_err()) {
            break;
        }
    }
    Ok(shared)
}

/// What `actor` finds at the node named `node`.
pub fn search(
    store: &impl Glance,
    (actor, node): (&Actor, &str),
    query: &Query,
    before: u64,
    limit: usize,
) -> Result<Timeline, Error> {
    let shared = update(store, || true)?;
    let mut index = shared.lock();
    let mut candidates = index.as_mut().map(|index| index.candidates(query));
    let mut page = store.glance(|it| Page::new(it, Sight::of(it, actor, node), before, limit))?;
    while !page.is_complete() {
        if let Some(candidates) = &mut candidates {
            page.bound = candidates.at_or_below(page.bound);
        }
        store.glance(|state| {
            let (view, sight) = (state.store.view()?, Sight::of(state, actor, node));
            match chunk_at(&view, page.bound)? {
                Some((first, chunk)) => {
                    page.take(state, sight, first, &chunk, |tweet| query.matches(&tweet.text))?;
                }
                None => page.bound = 0,
            }
            Ok(())
        })?;
    }
    Ok(page.timeline)
}
