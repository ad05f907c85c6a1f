//! The applier's slow tasks: checkpoints, and snapshots for peers and backups.
//!
//! Commands wait while the state is captured, and a [`Job`] does the rest. What they wait for
//! depends on the machine:
//!
//! | Machine | Commands wait for | The job |
//! |---|---|---|
//! | Small and plain | encoding it into memory | writes it, reads it back, syncs |
//! | Large and plain | encoding it into the file | reads it back, syncs |
//! | Plain, and cheap to clone | a clone | encodes it into the file, reads it back, syncs |
//! | Persistent | its own `checkpoint` or `export` | runs what that returned |

use super::Encoding;
use super::applier::{Applier, failed};
use super::guard::guard;
use super::report::Job;
use super::snapshot::{Engine, Origin, Snapshot, Written};
use super::traits::StateMachine;
use crate::paxos::{Agreed, Input};
use crate::storage::{CHECKPOINT, Doing, OUTGOING, Result, STATE, StorageError};

type Unwritten = Box<dyn FnOnce() -> Result<Written> + Send>;

impl<M: StateMachine> Applier<M> {
    /// Captures the state as it stands. `agreed` must match the tasks performed so far.
    pub fn snapshot(&self, agreed: &Agreed) -> Result<Snapshot> {
        let (engine, origin) = (Engine::encode(agreed, &self.ledger), self.origin());
        let encoding = Encoding::at(agreed.version());
        let state = self.look(|machine| {
            self.kind.capture(machine, encoding, usize::MAX).doing("export", &self.state)
        })?;
        Ok(Snapshot { engine, state: state.expect("there was no limit"), origin })
    }

    pub(super) fn checkpoint(&mut self, agreed: &Agreed) -> Result<Job> {
        let Some(persistent) = self.kind.persistent() else {
            let begun = self.begin_snapshot(agreed, CHECKPOINT);
            return Ok(Job::new(move || {
                let written = begun.and_then(|write| write());
                let bytes = written.as_ref().map_or(0, Written::size);
                match written.and_then(Written::publish) {
                    // It is the state that is at fault, and the log still holds all that made it.
                    Err(StorageError::Io { action: "export", source, .. }) => {
                        Ok(Input::CheckpointFailed { reason: source.to_string(), bytes })
                    }
                    published => published.map(|bytes| Input::Checkpointed { bytes }),
                }
            }));
        };
        let data_dir = self.data_dir.clone();
        data_dir.root().expect_in_place()?;
        let engine = Engine::encode(agreed, &self.ledger);
        let bytes = engine.len() as u64;
        if self.ledger.digest.index > 0 {
            self.trial.end();
        }
        let deferred = self.exclusively(|applier, machine| {
            persistent(machine).checkpoint(engine).doing("checkpoint", &applier.state)
        })?;
        Ok(Job::new(move || {
            let finished = deferred.map_or(Ok(()), |finish| finish());
            finished.doing("checkpoint", &data_dir.root().join(STATE))?;
            data_dir.root().inherit_owner(STATE)?;
            Ok(Input::Checkpointed { bytes })
        }))
    }

    /// An export changes nothing here, so a full disk is no reason to stop.
    pub(super) fn export(&self, agreed: &Agreed) -> Job {
        let begun = self.begin_snapshot(agreed, OUTGOING);
        Job::new(move || match begun.and_then(|write| write()?.publish()) {
            Err(error @ StorageError::Io { .. }) => Ok(Input::ExportFailed(error.to_string())),
            written => written.map(|bytes| Input::Exported { bytes }),
        })
    }

    /// Does as much of writing the snapshot `name` as commands must wait for, and returns the rest.
    fn begin_snapshot(&self, agreed: &Agreed, name: &'static str) -> Result<Unwritten> {
        let (engine, origin) = (Engine::encode(agreed, &self.ledger), self.origin());
        let (dir, encoding) = (self.data_dir.root().clone(), Encoding::at(agreed.version()));
        self.look(|machine| {
            let captured = self.kind.capture(machine, encoding, self.buffer_bytes);
            if let Some(state) = captured.doing("export", &self.state)? {
                let snapshot = Snapshot { engine, state, origin };
                return Ok(Box::new(move || snapshot.draft(&dir, name)) as Unwritten);
            }
            let encode = self.kind.plain().expect("only plain data has a limit").encode;
            let written = origin.draft(&dir, name, &engine, |to| encode(machine, encoding, to))?;
            Ok(Box::new(move || Ok(written)))
        })
    }

    fn origin(&self) -> Origin {
        let read_back = self.kind.plain().map(|plain| plain.read_back);
        Origin { path: self.state.clone(), read_back }
    }

    /// Shows `look` the machine. Others may read it meanwhile.
    pub(super) fn look<T>(&self, look: impl FnOnce(&M) -> Result<T>) -> Result<T> {
        guard(|| self.reader.read(|machine, _| look(machine)).unwrap_or_else(|| Err(failed())))
    }
}
