//! Reading the history, and following it.

use std::borrow::Cow;
use std::io;
use std::sync::Arc;

use super::model::{Event, Log};
use super::sight::Sight;
use super::tables::Record;
use crate::app::feed::tables::Filters;
use crate::app::limits::page_size;
use crate::app::service::{RECHECK_INTERVAL, Service};
use crate::app::state::State;
use crate::app::users::UserId;
use crate::app::{Actor, Code, Error, Options};

/// How many events a follower of the history gets at a time, and from how much of the store.
/// Each follower that stops reading keeps one such page in memory.
const LIVE_PAGE: usize = 256;
const LIVE_PAGE_BYTES: usize = 16 << 10;

/// Events that were read once for any number of followers, each of whom sees them differently.
pub struct Unjudged {
    /// Each with its author.
    pub events: Vec<(UserId, Event)>,
    pub sights: Sights,
}

/// What it takes to make anybody's [`Sight`], as things stood at one moment.
#[derive(Default)]
pub struct Sights {
    filters: Arc<Filters>,
    node: String,
    node_id: Option<UserId>,
}

impl Sights {
    pub fn of<'a>(&'a self, actor: &'a Actor) -> Sight<'a> {
        Sight::new(&self.filters, actor, (&self.node, self.node_id))
    }
}

impl Service {
    pub(in crate::app) async fn log(
        &self,
        from: Option<u64>,
        limit: Option<usize>,
        options: &Options,
    ) -> Result<Log, Error> {
        let limit = page_size(limit)?;
        let stale = self.catch_up(options).await?;
        let read = move |state: &State, sight: Sight| log(state, sight, from.unwrap_or(1), limit);
        Ok(Log { stale, ..self.read_as(&options.actor, read).await? })
    }

    /// Why a follower that has seen the events up to `after`, in the cluster with the id `cluster`,
    /// cannot go on from there, if it cannot. A node that merely lags must not say so, so this
    /// waits for a majority, for however long, before it does.
    pub async fn why_not_resume(
        &self,
        after: u64,
        cluster: Option<&str>,
    ) -> Result<Option<String>, Error> {
        let obstacle = || {
            let applied = self.applied();
            if cluster.is_some_and(|id| self.servers().cluster.is_none_or(|own| own != id)) {
                Some("the cluster has another id".to_owned())
            } else {
                (after > applied).then(|| format!("the history ends at {applied}, before {after}"))
            }
        };
        // One that has seen nothing has nothing to discard, whichever cluster it names.
        while after > 0 && obstacle().is_some() {
            match self.catch_up(&Options::default()).await {
                Ok(_) => return Ok(obstacle()),
                Err(error) if error.code == Code::Unavailable => return Err(error),
                Err(_) => tokio::time::sleep(RECHECK_INTERVAL).await,
            }
        }
        Ok(None)
    }

    /// Waits until there are events above the index `after`, and returns the first few.
    /// It is safe to cancel, and fails once the node has stopped.
    pub async fn events_after(&self, after: u64) -> Result<Unjudged, Error> {
        let mut head = self.head();
        loop {
            let is_due = async { head.wait_for(|head| head.applied > after).await.is_ok() };
            tokio::select! {
                biased;
                true = is_due => {}
                stop = async { self.node().stopped().await } => Err(synod::Error::Stopped(stop))?,
            }
            let node = self.node().name().to_owned();
            match self.read_store(move |state| unjudged(state, node, after)).await {
                Ok(page) if !page.events.is_empty() => return Ok(page),
                Err(error) if error.code != Code::Busy => return Err(error),
                // The node has lost its data, and is fetching it again.
                _ => tokio::time::sleep(RECHECK_INTERVAL).await,
            }
        }
    }
}

/// At most `limit` of the events that the reader may see, from the index `from` on.
pub fn log(state: &State, sight: Sight, from: u64, limit: usize) -> io::Result<Log> {
    let keep = |record: &Record| {
        let event = record.event(&state.users)?;
        Ok(match sight.judge(record.author, &event) {
            Some(Cow::Borrowed(_)) => Some(event),
            other => other.map(Cow::into_owned),
        })
    };
    let (events, next) = state.history.read(&state.store, from, limit, sight.page_bytes(), keep)?;
    let after_last = events.last().map_or(from.max(1), |last| last.index + 1);
    let (applied, next) = (state.history.head.applied, (next != after_last).then_some(next));
    Ok(Log { events, applied, stale: false, next })
}

/// The first events above the index `after`, at the node named `node`.
pub fn unjudged(state: &State, node: String, after: u64) -> io::Result<Unjudged> {
    let keep = |record: &Record| Ok(Some((record.author, record.event(&state.users)?)));
    let from = after.saturating_add(1);
    let (events, _) = state.history.read(&state.store, from, LIVE_PAGE, LIVE_PAGE_BYTES, keep)?;
    let (filters, node_id) = (state.feed.filters.clone(), state.users.find(&node));
    Ok(Unjudged { events, sights: Sights { filters, node, node_id } })
}
