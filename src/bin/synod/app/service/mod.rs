//! The node of this process, and the ways to write to it and read from it that all subjects share.
//!
//! Everything that waits is a future, so that one HTTP thread can hold thousands of requests. The
//! terminal gets the same code through [`Connection`](super::Connection), which blocks on them.

mod batching;
mod blocking;
mod builder;
mod mailbox;
mod notices;
mod readers;
mod reads;
mod syncs;
mod writes;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use synod::Node;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::history::model::Head;
use super::people::tables::Roster;
use super::state::{Published, State};
use super::users::{spelling, unknown};
use super::{Actor, Error, Notice, Options, PersonLimits, Urls};
use crate::hosts::Form;
use batching::Batcher;
pub use blocking::{block_on, offload};
pub use builder::ServiceBuilder;
use notices::Notifier;
pub use notices::Subscription;
use readers::Readers;
pub use reads::RECHECK_INTERVAL;

/// A cheap, cloneable handle to the node of this process. Its futures need tokio's timers.
#[derive(Clone)]
pub struct Service(Arc<Inner>);

struct Inner {
    node: Node<State>,
    published: Published,
    notifier: Notifier,
    batcher: Batcher,
    readers: Readers,
    /// A permit for the one search that may run.
    searches: Arc<Semaphore>,
    person_limits: PersonLimits,
    hosts_form: Form,
    urls: Mutex<Arc<Urls>>,
    timeout: Duration,
    started: Instant,
    /// Admits one backup at a time, since each holds a thread and an old version of the store.
    backing_up: Mutex<()>,
    directory: PathBuf,
}

impl Service {
    pub fn node(&self) -> &Node<State> {
        &self.0.node
    }

    /// The notices for `actor` that nobody has heard yet, then each new one.
    pub fn subscribe(&self, actor: &Actor) -> Subscription<Notice> {
        self.0.notifier.subscribe(actor)
    }

    /// A line for each message that the node sends, receives or drops. It begins with the time.
    pub fn subscribe_to_trace(&self) -> Subscription<String> {
        notices::trace(self.node())
    }

    /// Where clients reach this node and the others.
    pub fn urls(&self) -> Arc<Urls> {
        self.0.urls.lock().clone()
    }

    pub fn set_urls(&self, urls: Urls) {
        *self.0.urls.lock() = Arc::new(urls);
    }

    /// The index of the last event that this node has applied.
    pub fn applied(&self) -> u64 {
        self.0.published.head.borrow().applied
    }

    /// An index above which no event has changed who may see an older one.
    pub fn revised(&self) -> u64 {
        self.0.published.revised.load(Ordering::Acquire)
    }

    pub fn person_limits(&self) -> PersonLimits {
        self.0.person_limits
    }

    pub(super) fn roster(&self) -> &Roster {
        &self.0.published.roster
    }

    pub(super) async fn turn_to_search(&self) -> OwnedSemaphorePermit {
        self.0.searches.clone().acquire_owned().await.expect("it is never closed")
    }

    /// The end of the history, as it moves.
    pub(super) fn head(&self) -> watch::Receiver<Head> {
        self.0.published.head.subscribe()
    }

    pub(super) fn notifier(&self) -> &Notifier {
        &self.0.notifier
    }

    pub(super) fn backing_up(&self) -> &Mutex<()> {
        &self.0.backing_up
    }

    pub(super) fn hosts_form(&self) -> Form {
        self.0.hosts_form
    }

    pub(super) fn directory(&self) -> &Path {
        &self.0.directory
    }

    pub(super) fn timeout(&self, options: &Options) -> Duration {
        options.timeout.unwrap_or(self.0.timeout)
    }

    /// The member or the person that `user` names, as the cluster spells it.
    pub(super) fn member(&self, user: &str) -> Result<String, Error> {
        let members = self.names();
        spelling(&members, self.roster(), user)
            .ok_or_else(|| unknown(&members, self.roster(), user).into())
    }

    /// Adds what the node waits for to a want of a majority.
    pub(super) fn explain(&self, cause: synod::Error) -> Error {
        let mut error = Error::from(cause.clone());
        if cause == synod::Error::NoMajority
            && let Some(awaited) = self.node().status().waiting_for
        {
            error.message = format!("{}: {awaited}", error.message);
        }
        error
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.node().status().members.into_iter().map(|status| status.member.name).collect()
    }
}
