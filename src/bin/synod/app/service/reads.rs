//! Reads: linearizable, or marked as stale.

use std::io;
use std::pin::pin;
use std::time::Duration;

use super::Service;
use crate::app::history::sight::Sight;
use crate::app::state::State;
use crate::app::{Actor, Code, Error, Options};

/// How often a read that may be stale asks itself whether a majority is worth waiting for.
pub const RECHECK_INTERVAL: Duration = Duration::from_millis(250);
/// For this long after its start, a node that hears no majority may simply not have met it yet.
const STARTUP_GRACE: Duration = Duration::from_secs(3);

impl Service {
    /// Waits until the local copy holds everything that was acknowledged anywhere before this
    /// call. Returns true if it gave up, which `options` must allow. It fails if the reader's token
    /// has been revoked by then.
    pub(in crate::app) async fn catch_up(&self, options: &Options) -> Result<bool, Error> {
        let stale = self.await_barrier(options).await?;
        if stale && options.actor != Actor::Node {
            // A restart must not bring back a token, or lift a block, that this disk knows of.
            self.node().replayed().await?;
        }
        self.check_token(options.actor.person())?;
        Ok(stale)
    }

    async fn await_barrier(&self, options: &Options) -> Result<bool, Error> {
        let mut barrier = pin!(async {
            match options.timeout {
                // A batch has one timeout, so reads that may end sooner or later stay out of it.
                None if !options.stale => self.0.batcher.barrier(self.node(), self.0.timeout).await,
                _ => self.node().barrier(self.timeout(options)).await,
            }
        });
        let outcome = loop {
            if !options.stale {
                break barrier.await;
            } else if let Ok(outcome) = tokio::time::timeout(RECHECK_INTERVAL, &mut barrier).await {
                break outcome;
            } else if self.0.started.elapsed() > STARTUP_GRACE && !self.node().status().writable {
                return Ok(true);
            }
        };
        match outcome {
            Err(synod::Error::NoMajority) if options.stale => Ok(true),
            outcome => outcome.map(|()| false).map_err(|error| self.explain(error)),
        }
    }

    /// Reads the local copy as it stands. That may wait for the disk or for the applier, so it is
    /// done on another thread than the caller's, which may have thousands of connections to serve.
    pub(in crate::app) async fn read_store<T: Send + 'static>(
        &self,
        read: impl FnOnce(&State) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let service = self.clone();
        self.0.readers.run(move || service.read_store_here(read)).await
    }

    /// As [`Service::read_store`], with what `actor` may see.
    pub(in crate::app) async fn read_as<T: Send + 'static>(
        &self,
        actor: &Actor,
        read: impl FnOnce(&State, Sight) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let (actor, node) = (actor.clone(), self.node().name().to_owned());
        self.read_store(move |state| read(state, Sight::of(state, &actor, &node))).await
    }

    /// As [`Service::read_store`], for a thread that may block.
    pub(in crate::app) fn read_store_here<T>(
        &self,
        read: impl FnOnce(&State) -> io::Result<T>,
    ) -> Result<T, Error> {
        self.node().read_local(read)?.map_err(|error| {
            tracing::error!(node = self.node().name(), "cannot read the store: {error}");
            if error.kind() == io::ErrorKind::InvalidData {
                self.node().report_damage(&format!("the store is damaged: {error}"));
            }
            Error::new(Code::Internal, format!("cannot read the store: {error}"))
        })
    }
}
