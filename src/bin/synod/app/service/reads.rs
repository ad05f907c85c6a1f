//! Reads: linearizable, or marked as stale.

use std::io;
use std::pin::pin;
use std::time::Duration;

use super::Service;
use crate::app::state::State;
use crate::app::time::Timestamp;
use crate::app::{
    Appointments, Blocks, Code, DEFAULT_LIMIT, Error, LiveEvent, Log, MAX_LIMIT, Options, Timeline,
};

/// How often a read that may be stale asks itself whether a majority is worth waiting for.
const GLANCE: Duration = Duration::from_millis(250);
/// For this long after its start, a node that hears no majority may simply not have met it yet.
const SETTLING: Duration = Duration::from_secs(3);
/// How many events a follower of the history gets at a time.
const LIVE_PAGE: usize = 256;

impl Service {
    pub(super) async fn timeline(
        &self,
        limit: Option<usize>,
        before: Option<u64>,
        options: &Options,
    ) -> Result<Timeline, Error> {
        let (limit, before) = (page_size(limit)?, before.unwrap_or(u64::MAX));
        let stale = self.catch_up(options).await?;
        let page = self.look(|state| state.timeline(self.node().name(), before, limit))?;
        Ok(Timeline { stale, ..page })
    }

    pub(super) async fn blocks(&self, options: &Options) -> Result<Blocks, Error> {
        let stale = self.catch_up(options).await?;
        Ok(Blocks { stale, ..self.node().read_local(State::blocks)? })
    }

    pub(super) async fn log(
        &self,
        from: Option<u64>,
        limit: Option<usize>,
        options: &Options,
    ) -> Result<Log, Error> {
        let limit = page_size(limit)?;
        let stale = self.catch_up(options).await?;
        Ok(Log { stale, ..self.look(|state| state.log(from.unwrap_or(1), limit))? })
    }

    pub(super) async fn appointments(
        &self,
        user: Option<&str>,
        from: Option<Timestamp>,
        to: Option<Timestamp>,
        options: &Options,
    ) -> Result<Appointments, Error> {
        let (from, to) = (from.unwrap_or(Timestamp::MIN), to.unwrap_or(Timestamp::MAX));
        if to < from {
            return Err(Error::invalid(format!("`to`, {to}, is before `from`, {from}")));
        }
        let stale = self.catch_up(options).await?;
        if let Some(user) = user
            && !self.node().read_local(|state| state.knows(user))?
        {
            self.member(user)?;
        }
        Ok(Appointments { stale, ..self.look(|state| state.appointments(user, from, to))? })
    }

    /// Waits until there are events above the index `after`, and returns the first few hundred.
    /// It is safe to cancel, and fails once the node has stopped.
    pub async fn events_after(&self, after: u64) -> Result<Vec<LiveEvent>, Error> {
        let mut head = self.0.head.clone();
        loop {
            let is_due = async { head.wait_for(|head| head.applied > after).await.is_ok() };
            tokio::select! {
                biased;
                true = is_due => {}
                stop = async { self.node().stopped().await } => Err(synod::Error::Stopped(stop))?,
            }
            match self.look(|state| state.live(self.node().name(), after, LIVE_PAGE)) {
                Ok(events) if !events.is_empty() => return Ok(events),
                Err(error) if error.code != Code::Busy => return Err(error),
                // The node has lost its data, and is fetching it again.
                _ => tokio::time::sleep(GLANCE).await,
            }
        }
    }

    /// Waits until the local copy holds everything that was acknowledged anywhere before this
    /// call. Returns true if it gave up, which `options` must allow.
    pub(super) async fn catch_up(&self, options: &Options) -> Result<bool, Error> {
        let mut barrier = pin!(async {
            match options.timeout {
                // A round has one timeout, so reads that may end sooner or later stay out of it.
                None if !options.stale => self.0.rounds.barrier(self.node(), self.0.timeout).await,
                _ => self.node().barrier(self.timeout(options)).await,
            }
        });
        let outcome = loop {
            if !options.stale {
                break barrier.await;
            } else if let Ok(outcome) = tokio::time::timeout(GLANCE, &mut barrier).await {
                break outcome;
            } else if self.0.started.elapsed() > SETTLING && !self.node().status().writable {
                return Ok(true);
            }
        };
        match outcome {
            Err(synod::Error::NoMajority) if options.stale => Ok(true),
            outcome => outcome.map(|()| false).map_err(|error| self.explain(error)),
        }
    }

    fn look<T>(&self, look: impl FnOnce(&State) -> io::Result<T>) -> Result<T, Error> {
        self.node().read_local(look)?.map_err(|error| {
            tracing::error!(node = self.node().name(), "cannot read the store: {error}");
            Error::new(Code::Internal, format!("cannot read the store: {error}"))
        })
    }
}

fn page_size(limit: Option<usize>) -> Result<usize, Error> {
    match limit.unwrap_or(DEFAULT_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok(limit),
        limit => Err(Error::invalid(format!("the limit runs from 1 to {MAX_LIMIT}, not {limit}"))),
    }
}
