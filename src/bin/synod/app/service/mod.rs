//! Carries out requests against the node of this process.
//!
//! Everything that waits is a future, so that one HTTP thread can hold thousands of requests. The
//! terminal gets the same code through [`Connection`](super::Connection), which blocks on them.

mod blocking;
mod cluster;
mod faults;
mod news;
mod reads;
mod rounds;
mod writes;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use synod::{Builder, ChangeError, Node, StartError};
use tokio::sync::watch;

use super::state::{Head, State};
use super::store::Access;
use super::{Code, Done, Error, Options, Reply, Request};
pub use news::Listener;
use news::News;
use rounds::Rounds;

/// The store holds its changes in memory until a checkpoint, where they take several times the
/// space that they do in the log. So this bounds both memory and the replay at a restart.
const CHECKPOINT_BYTES: u64 = 4 << 20;
/// The library keeps many times this much log in memory for a peer that lags.
const RETAIN_BYTES: usize = 2 << 20;

/// A cheap, cloneable handle to the node of this process. Its futures need tokio's timers.
#[derive(Clone)]
pub struct Service(Arc<Inner>);

struct Inner {
    node: Node<State>,
    head: watch::Receiver<Head>,
    news: News,
    rounds: Rounds,
    timeout: Duration,
    started: Instant,
    /// Where a backup is written on its way out. The lock admits one at a time.
    spool: Mutex<PathBuf>,
}

/// A node of the feed and the calendar that has yet to start.
pub struct Blueprint {
    builder: Builder<State>,
    head: watch::Receiver<Head>,
    directory: PathBuf,
}

impl Blueprint {
    pub fn new(name: &str, directory: &Path) -> Blueprint {
        let (sender, head) = watch::channel(Head::default());
        let open = move |files: &Path| State::open(files, Access::Use, sender.clone());
        // Followers of the history read the store, so the library need keep none for them.
        let builder = Builder::persistent(name, directory, open).history_bytes(0);
        let builder = builder.checkpoint_bytes(CHECKPOINT_BYTES).retain_bytes(RETAIN_BYTES);
        Blueprint { builder, head, directory: directory.into() }
    }

    /// Changes the node's settings.
    pub fn with(self, change: impl FnOnce(Builder<State>) -> Builder<State>) -> Blueprint {
        Blueprint { builder: change(self.builder), ..self }
    }

    /// Fixes the chances of injected faults, if there is a `seed`.
    pub fn seeded(self, seed: Option<u64>) -> Blueprint {
        self.with(|builder| seed.into_iter().fold(builder, Builder::fault_seed))
    }

    /// For work on a directory that starts no node. A store that it opens is verified in full,
    /// and is not changed.
    pub fn offline(name: &str, directory: &Path) -> Builder<State> {
        let open = |files: &Path| State::open(files, Access::Verify, watch::Sender::default());
        Builder::persistent(name, directory, open)
    }

    /// Starts the node. Requests wait `timeout` for a majority unless they say otherwise.
    pub fn start(self, timeout: Duration) -> Result<Service, StartError> {
        let node = self.builder.start()?;
        let news = News::start(&node)?;
        let spool = self.directory.join("outgoing-backup");
        // Only a crash during a backup leaves one.
        let _ = fs::remove_file(&spool);
        let (head, started, spool) = (self.head, Instant::now(), spool.into());
        let rounds = Rounds::default();
        Ok(Service(Arc::new(Inner { node, head, news, rounds, timeout, started, spool })))
    }
}

impl Service {
    pub fn node(&self) -> &Node<State> {
        &self.0.node
    }

    /// Carries out one request.
    pub async fn execute(&self, request: Request, options: Options) -> Result<Reply, Error> {
        let options = &options;
        Ok(match request {
            Request::Write(write) => Reply::Write(self.write(write, options).await?),
            Request::Timeline { limit, before } => {
                Reply::Timeline(self.timeline(limit, before, options).await?)
            }
            Request::Blocks => Reply::Blocks(self.blocks(options).await?),
            Request::Log { from, limit } => Reply::Log(self.log(from, limit, options).await?),
            Request::Appointments { user, from, to } => {
                Reply::Appointments(self.appointments(user.as_deref(), from, to, options).await?)
            }
            Request::Servers => Reply::Servers(self.servers()),
            Request::Stats => Reply::Stats(self.stats()),
            Request::ResetStats => {
                self.node().reset_stats();
                Reply::Stats(self.stats())
            }
            Request::Faults => Reply::Faults(self.faults()),
            Request::SetFault(fault) => Reply::Faults(self.set_fault(fault)?),
            Request::ClearFaults(kind) => Reply::Faults(self.clear_faults(kind)),
            Request::AddMember(seat) => self.add_member(seat, options).await?,
            Request::MoveMember(seat) => self.move_member(seat, options).await?,
            Request::RemoveMember(name) => self.remove_member(&name, options).await?,
            Request::Lead => self.lead(options).await?,
        })
    }

    /// Writes a backup, and blocks until it has. With no majority it is of the local copy, which
    /// is when a backup matters most.
    pub fn backup(&self, output: &mut dyn io::Write) -> Result<(), Error> {
        blocking::block_on(self.catch_up(&Options { stale: true, ..Options::default() }))?;
        let busy = || Error::new(Code::Busy, "another backup is under way");
        let path = self.0.spool.try_lock().ok_or_else(busy)?;
        self.node().backup(&*path)?;
        let mut file = File::open(&*path).map_err(Error::io("read", &path))?;
        fs::remove_file(&*path).map_err(Error::io("remove", &path))?;
        io::copy(&mut file, output).map(drop).map_err(Error::io("send", &path))
    }

    /// Stops the node and clears its log, and blocks until it has.
    pub fn reset(&self, force: bool) -> Result<Done, Error> {
        self.node().reset(force).map_err(|error| match error {
            synod::Error::Change(ChangeError::Needed(_)) => {
                let advice = "--force clears the log anyway, which may lose events for good";
                Error::new(Code::Refused, format!("{error}; {advice}"))
            }
            other => other.into(),
        })?;
        Ok(Done::reset(self.node().name()))
    }

    fn timeout(&self, options: &Options) -> Duration {
        options.timeout.unwrap_or(self.0.timeout)
    }
}

impl Done {
    /// What a reset of the node `name` answers.
    pub fn reset(name: &str) -> Done {
        Done { message: format!("{name} has stopped, and its log is cleared") }
    }
}

impl From<synod::Error> for Error {
    fn from(error: synod::Error) -> Error {
        let code = match &error {
            synod::Error::Busy | synod::Error::Change(ChangeError::InProgress) => Code::Busy,
            synod::Error::TooLarge { .. } => Code::TooLarge,
            synod::Error::Invalid(_) => Code::Invalid,
            synod::Error::KeyReused => Code::KeyReused,
            synod::Error::Change(ChangeError::Unknown(_)) => Code::NotFound,
            synod::Error::Change(_) => Code::Refused,
            synod::Error::NoMajority => Code::NoMajority,
            synod::Error::Backup(_) => Code::Failed,
            _ => Code::Unavailable,
        };
        Error::new(code, error.to_string())
    }
}

impl From<StartError> for Error {
    fn from(error: StartError) -> Error {
        match error {
            StartError::KeyRequired { host, .. } => Error::invalid(format!(
                "{host} is not a loopback address, so the cluster needs a key: set `key_file` in \
                 the hosts file (`synod init` makes both) or pass --key-file; on a network that \
                 you trust, set `insecure = true` or pass --insecure"
            )),
            StartError::Invalid(_) | StartError::ShortKey { .. } => {
                Error::invalid(error.to_string())
            }
            _ => Error::new(Code::Failed, error.to_string()),
        }
    }
}

/// A duration as JSON gives it: in milliseconds, to the microsecond.
fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}
