//! What a node's threads do: the scheduler's three jobs, checkpoints, and snapshot files.

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Waker;
use std::thread::{self, Scope};
use std::time::Instant;

use super::engine::Engine;
use super::error::Error;
use super::poller::Poller;
use super::scheduler::{self, Worker};
use super::shared::{ApplierWork, Shared, guard, panicked};
use super::submissions::Receipt;
use crate::driver::{ArchiveWork, Halt, Stop};
use crate::machine::{Applier, Outcome, Report, StateMachine, Verdict};
use crate::paxos::{Input, Task, Time, Write};
use crate::storage::{Archive, Journal};

/// The most steps that are joined into one batch of the state machine, which readers wait for.
const JOINED_STEPS: usize = 1024;

type Result<T = ()> = std::result::Result<T, Halt>;

thread_local!(static OWN_THREAD: Cell<bool> = const { Cell::new(false) });

pub fn mark_own_thread() {
    OWN_THREAD.set(true);
}

/// Whether this is one of a node's own threads, which cannot wait for the node to end.
pub fn is_own_thread() -> bool {
    OWN_THREAD.get()
}

impl<M: StateMachine> Shared<M> {
    /// Starts every thread but the caller's, which is the scheduler's third. One runs `watch`.
    pub fn spawn_workers<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        archive: Archive,
        watch: impl FnOnce() -> Result + Send + 'scope,
    ) -> io::Result<()> {
        let spawn = |name: &str, work: Box<dyn FnOnce() + Send + 'scope>| {
            thread::Builder::new().name(format!("synod-{name}")).spawn_scoped(scope, move || {
                mark_own_thread();
                work();
            })
        };
        spawn("worker", Box::new(|| self.serve()))?;
        spawn("worker", Box::new(|| self.serve()))?;
        spawn("archive", Box::new(|| self.attempt(|| self.move_snapshots(archive))))?;
        spawn("checkpoint", Box::new(|| self.attempt(|| self.finish_checkpoints())))?;
        spawn("watch", Box::new(|| self.attempt(watch)))?;
        Ok(())
    }

    /// Does the scheduler's jobs until the engine halts. A worker whose job fails is dropped.
    pub fn serve(&self) {
        let (mut report, mut wakers) = (Report::default(), Vec::new());
        while let Some(job) = self.scheduler.next() {
            self.attempt(|| match job {
                scheduler::Job::Poll(poller) => self.poll(poller),
                scheduler::Job::Write(journal, write) => self.write(journal, write),
                scheduler::Job::Apply(applier, work) => {
                    self.apply(applier, work, &mut report, &mut wakers)
                }
            });
        }
    }

    fn attempt(&self, work: impl FnOnce() -> Result) {
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(())) => {}
            Ok(Err(halt)) => self.halt(halt),
            Err(panic) => self.halt(Halt::Stop(panicked(&*panic))),
        }
    }

    fn poll(&self, mut poller: Poller) -> Result {
        let polled = self.go_round(&mut poller);
        self.scheduler.release(Worker::Poller(poller));
        polled
    }

    /// Goes round the event loop once: waits, receives and takes a turn.
    fn go_round(&self, poller: &mut Poller) -> Result {
        let wakes_at = self.engine.lock().go_to_sleep();
        (poller.wait(wakes_at.saturating_sub(self.began.elapsed())))
            .map_err(|error| Halt::Stop(Stop::System(error.to_string())))?;

        let mut engine = self.engine.lock();
        engine.wakes_at = Time::ZERO;
        guard(&mut engine, |Engine { transport, driver, .. }| {
            let now = self.began.elapsed();
            poller.drain(|role| transport.receive(now, role, &mut driver.replica));
            transport.refresh_addresses(now, poller.registry());
        });
        self.step(&mut engine);
        let halt = engine.driver.halted().cloned();
        self.unlock(engine);
        halt.map_or(Ok(()), Err)
    }

    fn write(&self, mut journal: Box<Journal>, write: Write) -> Result {
        let began = Instant::now();
        journal.write(&write)?;
        let took = began.elapsed();
        self.scheduler.release(Worker::Journal(journal, took));
        let mut mail = self.mail.lock();
        mail.sync_time = Some(took);
        mail.inputs.push(Input::Synced);
        drop(mail);
        self.take_turn();
        Ok(())
    }

    fn apply(
        &self,
        mut applier: Box<Applier<M>>,
        work: ApplierWork,
        report: &mut Report<M::Output>,
        wakers: &mut Vec<Waker>,
    ) -> Result {
        let began = Instant::now();
        match work {
            ApplierWork::Task(task) => {
                let performed = applier.perform(self.join_applies(task), report);
                if let Some(advice) = report.advice.take() {
                    self.engine.lock().transport.warnings.raise(self.began.elapsed(), &advice);
                }
                performed?;
            }
            ApplierWork::Backup(agreed, caller) => drop(caller.send(applier.snapshot(&agreed))),
        }
        self.publish(report, wakers);
        self.scheduler.release(Worker::Applier(applier, began.elapsed()));
        // The callers wait, and the replica does not. If one of them comes straight back with a
        // command, its turn does for both.
        wakers.drain(..).for_each(Waker::wake);
        if !self.mail.lock().inputs.is_empty() {
            self.take_turn();
        }
        Ok(())
    }

    fn move_snapshots(&self, mut archive: Archive) -> Result {
        while let Some(work) = self.archive.next() {
            work.perform(&mut archive)?.into_iter().for_each(|input| self.post(input));
        }
        Ok(())
    }

    fn finish_checkpoints(&self) -> Result {
        while let Some(job) = self.checkpoints.next() {
            self.post(job.run()?);
        }
        Ok(())
    }

    /// A machine that has fallen behind catches up in larger batches, and so fewer transactions.
    fn join_applies(&self, mut task: Task) -> Task {
        let is_apply = |work: &ApplierWork| matches!(work, ApplierWork::Task(Task::Apply { .. }));
        while let Task::Apply { steps, end } = &mut task
            && steps.len() < JOINED_STEPS
            && let Some(ApplierWork::Task(Task::Apply { steps: more, end: further })) =
                self.scheduler.next_task_if(is_apply)
        {
            steps.extend(more);
            *end = further;
        }
        task
    }

    /// Empties `report`, and adds the callers whom it answers to `wakers`.
    fn publish(&self, report: &mut Report<M::Output>, wakers: &mut Vec<Waker>) {
        self.checkpoints.extend(report.checkpoint.take().into_iter());
        self.archive.extend(report.export.take().into_iter().map(ArchiveWork::Export));

        let applied = report.inputs.iter().rev().find_map(|input| match input {
            Input::Applied(progress) => Some(progress.digest.index),
            _ => None,
        });
        let (runs, outputs) = (report.runs.drain(..), report.outputs.drain(..));
        self.history.lock().extend(runs, outputs, applied.unwrap_or(0), wakers);
        self.mail.lock().inputs.append(&mut report.inputs);

        let (mut changes, mut has_expired) = (Vec::new(), false);
        let outcomes =
            report.outcomes.drain(..).filter_map(|Outcome { id, slot, route, verdict }| {
                let outcome = match verdict {
                    Verdict::Applied { index, output, repeated } => {
                        Ok(Receipt { output, index, slot: slot.0, route, repeated })
                    }
                    Verdict::KeyConflict => Err(Error::KeyReused),
                    Verdict::Expired => Err(Error::Expired),
                    Verdict::KeyExpired => {
                        has_expired = true;
                        Err(Error::KeyExpired)
                    }
                    Verdict::Skipped => Err(Error::Skipped),
                    Verdict::Forgotten => Err(Error::Forgotten),
                    Verdict::Changed(result) => {
                        changes.push((id, result));
                        return None;
                    }
                };
                Some((id, outcome))
            });
        self.submissions.answer(outcomes, wakers);
        if has_expired {
            // Its caller may have been told "queued" before a restart, and be long gone.
            let warning = "a write at this node was not applied, because its idempotency key is too old to check";
            self.engine.lock().transport.warnings.log(self.began.elapsed(), warning);
        }
        for (id, result) in changes {
            let caller = self.engine.lock().changing.pop_front_if(|(next, _)| *next == id);
            wakers.extend(caller.and_then(|(_, reply)| reply.leave(result.map_err(Error::Change))));
        }
    }
}
