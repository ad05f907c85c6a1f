//! The threads that do what is slow: writing the log, applying, checkpointing, moving snapshots.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Sender;
use std::task::Waker;
use std::thread::{self, Scope};
use std::time::Instant;

use super::desk::Receipt;
use super::engine::Halt;
use super::error::{Error, Stop};
use super::queue::Queue;
use super::run::mark_own_thread;
use super::shared::{Shared, panicked};
use crate::machine::{Applier, Job, Outcome, Report, Snapshot, StateMachine, Verdict};
use crate::paxos::{Agreed, Input, Output, Task, Transfer, Write};
use crate::storage::{Archive, Journal, StorageError};

/// The most steps that are joined into one batch of the state machine, which readers wait for.
const JOINED_STEPS: usize = 1024;

type Result<T = ()> = std::result::Result<T, StorageError>;

pub enum ApplierWork {
    Task(Task),
    Backup(Agreed, Sender<Result<Snapshot>>),
}

enum ArchiveWork {
    Transfer(Transfer),
    Export(Job),
}

/// What waits for each worker.
pub struct Queues {
    journal: Queue<Write>,
    pub applier: Queue<ApplierWork>,
    archive: Queue<ArchiveWork>,
    checkpointer: Queue<Job>,
}

impl Queues {
    pub fn new() -> Queues {
        Queues {
            journal: Queue::new(),
            applier: Queue::new(),
            archive: Queue::new(),
            checkpointer: Queue::new(),
        }
    }

    pub fn set_open(&self, open: bool) {
        self.journal.set_open(open);
        self.applier.set_open(open);
        self.archive.set_open(open);
        self.checkpointer.set_open(open);
    }

    /// Takes the workers' share of `output`. [`Queues::notify`] must follow.
    pub fn dispatch(&self, output: &mut Output) {
        self.journal.extend(output.write.take().into_iter());
        self.archive.extend(output.transfers.drain(..).map(ArchiveWork::Transfer));
        self.applier.extend(output.tasks.drain(..).map(ApplierWork::Task));
    }

    pub fn notify(&self) {
        self.journal.notify();
        self.applier.notify();
        self.archive.notify();
    }
}

impl<M: StateMachine> Shared<M> {
    /// Starts the workers. They end when their queues are closed, or at their first error.
    pub fn spawn_workers<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        (journal, applier, archive): (Journal, Applier<M>, Archive),
    ) -> io::Result<()> {
        let spawn = |name: &str, work: Box<dyn FnOnce() -> Result + Send + 'scope>| {
            thread::Builder::new().name(format!("synod-{name}")).spawn_scoped(scope, move || {
                mark_own_thread();
                match catch_unwind(AssertUnwindSafe(work)) {
                    Ok(Ok(())) => {}
                    Ok(Err(error)) => self.halt(halt_for(&error)),
                    Err(panic) => self.halt(Halt::Stop(panicked(&*panic))),
                }
            })
        };
        spawn("journal", Box::new(|| self.write_log(journal)))?;
        spawn("applier", Box::new(|| self.apply(applier)))?;
        spawn("archive", Box::new(|| self.move_snapshots(archive)))?;
        spawn("checkpoint", Box::new(|| self.finish_checkpoints()))?;
        Ok(())
    }

    fn write_log(&self, mut journal: Journal) -> Result {
        while let Some(write) = self.queues.journal.next() {
            let began = Instant::now();
            journal.write(&write)?;
            self.mail.lock().sync_time = Some(began.elapsed());
            self.post(Input::Synced);
        }
        Ok(())
    }

    fn move_snapshots(&self, mut archive: Archive) -> Result {
        while let Some(work) = self.queues.archive.next() {
            let answer = match work {
                ArchiveWork::Transfer(transfer) => archive.perform(transfer)?,
                ArchiveWork::Export(job) => Some(job.run()?),
            };
            answer.into_iter().for_each(|input| self.post(input));
        }
        Ok(())
    }

    fn finish_checkpoints(&self) -> Result {
        while let Some(job) = self.queues.checkpointer.next() {
            self.post(job.run()?);
        }
        Ok(())
    }

    fn apply(&self, mut applier: Applier<M>) -> Result {
        let (mut report, mut wakers) = (Report::default(), Vec::new());
        while let Some(work) = self.queues.applier.next() {
            match work {
                ApplierWork::Task(task) => {
                    applier.perform(self.join_applies(task), &mut report)?;
                    self.publish(&mut report, &mut wakers);
                }
                ApplierWork::Backup(agreed, caller) => drop(caller.send(applier.snapshot(&agreed))),
            }
        }
        Ok(())
    }

    /// A machine that has fallen behind catches up in larger batches, and so fewer transactions.
    fn join_applies(&self, mut task: Task) -> Task {
        let is_apply = |work: &ApplierWork| matches!(work, ApplierWork::Task(Task::Apply { .. }));
        while let Task::Apply { steps, end } = &mut task
            && steps.len() < JOINED_STEPS
            && let Some(ApplierWork::Task(Task::Apply { steps: more, end: further })) =
                self.queues.applier.next_if(is_apply)
        {
            steps.extend(more);
            *end = further;
        }
        task
    }

    /// Empties `report`. The callers are woken before the replica hears, since they are the ones
    /// who wait, and the next turn that one of them takes brings the replica up to date.
    fn publish(&self, report: &mut Report<M::Output>, wakers: &mut Vec<Waker>) {
        self.queues.checkpointer.extend(report.checkpoint.take().into_iter());
        self.queues.checkpointer.notify();
        self.queues.archive.extend(report.export.take().into_iter().map(ArchiveWork::Export));
        self.queues.archive.notify();

        let applied = report.inputs.iter().rev().find_map(|input| match input {
            Input::Applied(progress) => Some(progress.digest.index),
            _ => None,
        });
        self.history.lock().extend(report.runs.drain(..), applied.unwrap_or(0), wakers);
        self.mail.lock().inputs.append(&mut report.inputs);

        let mut changes = Vec::new();
        let outcomes =
            report.outcomes.drain(..).filter_map(|Outcome { id, slot, route, verdict }| {
                let outcome = match verdict {
                    Verdict::Applied { index, output, repeated } => {
                        Ok(Receipt { output, index, slot: slot.0, route, repeated })
                    }
                    Verdict::KeyConflict => Err(Error::KeyReused),
                    Verdict::Forgotten => Err(Error::Forgotten),
                    Verdict::Changed(result) => {
                        changes.push((id, result));
                        return None;
                    }
                };
                Some((id, outcome))
            });
        self.desk.answer(outcomes, wakers);
        for (id, result) in changes {
            let caller = self.engine.lock().changing.pop_front_if(|(next, _)| *next == id);
            wakers.extend(caller.and_then(|(_, reply)| reply.leave(result.map_err(Error::Change))));
        }
        wakers.drain(..).for_each(Waker::wake);
        if !self.mail.lock().inputs.is_empty() {
            self.drive();
        }
    }
}

fn halt_for(error: &StorageError) -> Halt {
    match error {
        StorageError::Machine(_) => Halt::Stop(Stop::Panicked(error.to_string())),
        _ if error.is_damage() => Halt::Amnesia(error.to_string()),
        _ => Halt::Stop(Stop::Storage(error.to_string())),
    }
}
