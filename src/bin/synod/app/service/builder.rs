//! Starting the service.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use synod::{Builder, Inspection, StartError};
use tokio::sync::Semaphore;

use super::batching::Batcher;
use super::notices::Notifier;
use super::{Inner, Service};
use crate::app::command::{Command, VERSION};
use crate::app::state::{Published, State};
use crate::app::store::Access;
use crate::app::{Notice, PersonLimits};
use crate::hosts::Form;

/// The store holds its changes in memory until a checkpoint, where they take several times the
/// space that they do in the log. So this bounds both memory and the replay at a restart.
const CHECKPOINT_BYTES: u64 = 4 << 20;
/// The library keeps many times this much log in memory for a peer that lags.
const RETAIN_BYTES: usize = 2 << 20;

const REPAIRED: &str = "the store failed its integrity check, and was repaired; if that happens \
    again, suspect the disk";
const REPAIRABLE: &str = "the store fails its integrity check, but can be repaired; a node does \
    that as it starts if the file is at most 64 MiB, and `reset` replaces a larger one";

/// A node of the feed and the calendar that has yet to start.
pub struct ServiceBuilder {
    builder: Builder<State>,
    published: Published,
    person_limits: PersonLimits,
    repaired: Arc<AtomicBool>,
    hosts_form: Form,
    directory: PathBuf,
}

impl ServiceBuilder {
    pub fn new(name: &str, directory: &Path) -> ServiceBuilder {
        let published = Published::default();
        let repaired = Arc::default();
        let open = opener(Access::Use, published.clone(), Arc::clone(&repaired));
        // Followers of the history read the store, so the library need keep none for them.
        let builder = Builder::persistent(name, directory, open)
            .unapplied_line(Command::to_json)
            .version(VERSION)
            .compact_commands(true)
            .history_bytes(0);
        let builder = builder.checkpoint_bytes(CHECKPOINT_BYTES).retain_bytes(RETAIN_BYTES);
        ServiceBuilder {
            builder,
            published,
            person_limits: PersonLimits::default(),
            repaired,
            hosts_form: Form::Toml,
            directory: directory.into(),
        }
    }

    /// Changes the node's settings.
    pub fn with(self, change: impl FnOnce(Builder<State>) -> Builder<State>) -> ServiceBuilder {
        ServiceBuilder { builder: change(self.builder), ..self }
    }

    /// Names the form of the hosts file, in which advice about members is then written.
    pub fn hosts_form(self, hosts_form: Form) -> ServiceBuilder {
        ServiceBuilder { hosts_form, ..self }
    }

    pub fn person_limits(self, person_limits: PersonLimits) -> ServiceBuilder {
        ServiceBuilder { person_limits, ..self }
    }

    /// Fixes the chances of injected faults, if there is a `seed`.
    pub fn seeded(self, seed: Option<u64>) -> ServiceBuilder {
        self.with(|builder| seed.into_iter().fold(builder, Builder::fault_seed))
    }

    /// For work on a directory that starts no node. A store that it opens is verified in full,
    /// and is not changed.
    pub fn offline(name: &str, directory: &Path) -> Builder<State> {
        let open = opener(Access::Verify, Published::default(), Arc::default());
        Builder::persistent(name, directory, open).version(VERSION).unapplied_line(Command::to_json)
    }

    /// Verifies a stopped node's directory, or a backup, and changes nothing.
    pub fn check(path: &Path) -> Result<Inspection, StartError> {
        let needs_repair = Arc::default();
        let open = opener(Access::Verify, Published::default(), Arc::clone(&needs_repair));
        let mut inspection = Builder::persistent("", path, open).version(VERSION).check()?;
        inspection.notes.extend(needs_repair.load(Ordering::Relaxed).then(|| REPAIRABLE.into()));
        Ok(inspection)
    }

    /// Starts the node. Requests wait `timeout` for a majority unless they say otherwise.
    pub fn start(self, timeout: Duration) -> Result<Service, StartError> {
        let node = self.builder.start()?;
        let notifier = Notifier::start(&node)?;
        if self.repaired.load(Ordering::Relaxed) {
            tracing::warn!(node = node.name(), "{REPAIRED}");
            notifier.post(Notice::warning(REPAIRED));
        }
        // Version 1 passed a backup through this file, and a crash could leave it behind.
        let _ = fs::remove_file(self.directory.join("outgoing-backup"));
        let (published, directory, started) = (self.published, self.directory, Instant::now());
        let backing_up = ().into();
        let batcher = Batcher::default();
        let service = Service(Arc::new(Inner {
            readers: Default::default(),
            hosts_form: self.hosts_form,
            urls: Default::default(),
            searches: Arc::new(Semaphore::new(1)),
            person_limits: self.person_limits,
            node,
            published,
            notifier,
            batcher,
            timeout,
            started,
            backing_up,
            directory,
        }));
        for (command, ticket) in service.node().inherited() {
            service.follow_write(command, None, ticket);
        }
        let inner = Arc::downgrade(&service.0);
        let index = move || Service::keep_indexing(|| inner.upgrade().map(Service));
        std::thread::Builder::new().name("synod-search".into()).spawn(index)?;
        Ok(service)
    }
}

/// What opens the state for the library, and sets `needed_repair` if its store did.
fn opener(
    access: Access,
    published: Published,
    needed_repair: Arc<AtomicBool>,
) -> impl FnMut(&Path) -> io::Result<State> + Send + 'static {
    move |files| {
        let state = State::open(files, access, published.clone())?;
        needed_repair.fetch_or(state.store.needed_repair(), Ordering::Relaxed);
        Ok(state)
    }
}
