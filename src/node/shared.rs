//! What a node's threads and handles share, and how any of them takes a turn.

use std::any::Any;
use std::convert::Infallible;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::mpsc::Sender;
use std::task::Waker;
use std::time::{Instant, SystemTime};
use std::vec::Drain;

use parking_lot::{Mutex, MutexGuard};

use super::encoder::Encoder;
use super::engine::{Engine, Mail};
use super::error::Error;
use super::history::History;
use super::pending::Reply;
use super::poller::Poller;
use super::queue::Queue;
use super::scheduler;
use super::submissions::{Submissions, Ticket};
use crate::driver::{self, ArchiveWork, Driver, Environment, Halt, Stop};
use crate::machine::{Applier, Job, Reader, Snapshot, StateMachine};
use crate::paxos::{
    Agreed, Cause, Event, FULL_QUEUE, Input, Outgoing, Stamp, Status, Task, Time, Transfer, Write,
};
use crate::storage::{Journal, StorageError};

pub type Scheduler<M> = scheduler::Scheduler<Poller, Box<Journal>, Box<Applier<M>>, ApplierWork>;

pub enum ApplierWork {
    Task(Task),
    Backup(Agreed, Sender<Result<Snapshot, StorageError>>),
}

pub type Inheritance<M> = Vec<(<M as StateMachine>::Command, Ticket<<M as StateMachine>::Output>)>;

/// Whether a node has ended: its threads gone, its ports and its directory free.
pub enum Ending {
    Awaited(Vec<Reply<Stop>>),
    Ended(Stop),
}

/// Locks are taken in this order: the engine first, and then at most one other.
pub struct Shared<M: StateMachine> {
    pub name: String,
    pub data_dir: PathBuf,
    /// Where the replica's clock reads zero.
    pub began: Instant,
    pub engine: Mutex<Engine>,
    pub mail: Mutex<Mail>,
    pub encoder: Encoder,
    pub submissions: Arc<Submissions<M::Output>>,
    pub scheduler: Scheduler<M>,
    pub archive: Queue<ArchiveWork>,
    pub checkpoints: Queue<Job>,
    pub history: Arc<Mutex<History>>,
    pub reader: Reader<M>,
    /// How far the machine had come when it last lost its state. No read may see less.
    pub read_floor: AtomicU64,
    pub inherited: Mutex<Inheritance<M>>,
    pub ending: Mutex<Ending>,
    pub waker: mio::Waker,
}

impl<M: StateMachine> Shared<M> {
    /// Has the loop take a turn.
    pub fn wake_loop(&self) {
        // It only fails if the descriptor is gone, and the loop's timers would cover for that.
        let _ = self.waker.wake();
    }

    /// Has a turn taken soon, on this thread if that needs no waiting.
    pub fn drive(&self) {
        self.take_turn();
        self.scheduler.notify();
    }

    /// As [`Shared::drive`] for a thread of the scheduler, which goes on to the jobs that come of
    /// it.
    pub fn take_turn(&self) {
        match self.engine.try_lock() {
            Some(mut engine) => {
                self.step(&mut engine);
                self.unlock(engine);
            }
            None => self.wake_loop(),
        }
    }

    /// Gives the replica a worker's answer.
    pub fn post(&self, input: Input) {
        self.mail.lock().inputs.push(input);
        self.drive();
    }

    /// Runs `act` on a replica that has taken in all that was submitted before, and takes a turn.
    pub fn ask<R>(&self, act: impl FnOnce(&mut Engine, Time) -> R) -> Result<R, Error> {
        self.look(|engine, now| {
            engine.obstacle().map_or(Ok(()), Err)?;
            let result = act(engine, now);
            self.step(engine);
            Ok(result)
        })
    }

    /// Runs `look` on an engine that has heard all that its workers have said, halted or not.
    pub fn look<R>(&self, look: impl FnOnce(&mut Engine, Time) -> R) -> R {
        let mut engine = self.engine.lock();
        self.step(&mut engine);
        let result = look(&mut engine, self.began.elapsed());
        self.unlock(engine);
        self.scheduler.notify();
        result
    }

    pub fn status(&self, engine: &Engine, now: Time) -> Status {
        let mut status = engine.status(now);
        if status.writable && self.submissions.is_full() {
            (status.writable, status.waiting_for) = (false, Some(FULL_QUEUE.into()));
            status.cause = Some(Cause::QueueFull);
        }
        status
    }

    /// Stops driving the replica, ends the threads, and fails whoever waits on it: at once,
    /// even if a thread is stuck. After a stop, newcomers are refused too.
    pub fn halt(&self, halt: Halt) {
        let mut engine = self.engine.lock();
        let halt = engine.driver.halt(halt).clone();
        self.scheduler.close();
        self.archive.set_open(false);
        self.checkpoints.set_open(false);
        let stop = halt.stop();
        if !matches!(halt, Halt::Amnesia(_)) {
            self.submissions.close(&stop);
            self.history.lock().close(&stop, &mut engine.wakers);
            self.mail.lock().close(&stop, &mut engine.wakers);
            let Engine { watchers, wakers, .. } = &mut *engine;
            watchers.close(&stop, wakers);
            engine.transport.close();
        }
        self.submissions.abandon(&stop, &mut engine.wakers);
        engine.abandon(&stop);
        self.unlock(engine);
    }

    /// Unlocks the engine, and only then wakes anybody, so that nobody wakes into the lock. The
    /// loop is among them if it would now sleep too long.
    pub fn unlock(&self, mut engine: MutexGuard<Engine>) {
        let oversleeps = engine.needed_at() < engine.wakes_at;
        let wakers = mem::take(&mut engine.wakers);
        if oversleeps {
            engine.wakes_at = Time::ZERO;
        }
        drop(engine);
        if oversleeps {
            self.wake_loop();
        }
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Feeds the replica what is waiting, polls it, and hands out what it asks for.
    pub fn step(&self, engine: &mut Engine) {
        guard(engine, |engine| {
            let now = self.began.elapsed();
            engine.take_mail(now, &self.mail);
            engine.take_commands(now, &self.submissions, &self.encoder, true);
            let delayed = engine.transport.release(now, &mut engine.driver.replica);
            let Ok(()) = driver::turn(&mut Turn { engine, shared: self }, now);
            engine.expire(now, delayed);
            self.tell_watchers(engine, now);
        });
    }
}

/// A real node's surroundings, for the length of one turn.
struct Turn<'a, M: StateMachine> {
    engine: &'a mut Engine,
    shared: &'a Shared<M>,
}

impl<M: StateMachine> Environment for Turn<'_, M> {
    type Error = Infallible;

    fn driver(&mut self) -> &mut Driver {
        &mut self.engine.driver
    }

    fn wall_clock(&mut self) -> Stamp {
        Stamp::reached_at(SystemTime::now())
    }

    fn set_timer(&mut self, due: Time) -> Result<(), Infallible> {
        self.engine.due = due;
        Ok(())
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<(), Infallible> {
        self.engine.notify(now, event);
        Ok(())
    }

    fn dispatch(
        &mut self,
        write: Option<Write>,
        tasks: Drain<Task>,
        transfers: Drain<Transfer>,
    ) -> Result<(), Infallible> {
        self.shared.archive.extend(transfers.map(ArchiveWork::Transfer));
        self.shared.scheduler.add(write, tasks.map(ApplierWork::Task));
        Ok(())
    }

    fn send(&mut self, now: Time, sends: &[Outgoing]) -> Result<(), Infallible> {
        self.engine.transport.send(now, sends, &self.engine.driver.replica);
        Ok(())
    }
}

/// Runs `work` unless the engine has halted. A broken invariant stops the node, on whichever
/// thread it shows.
pub fn guard(engine: &mut Engine, work: impl FnOnce(&mut Engine)) {
    if engine.driver.halted().is_none()
        && let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(engine)))
    {
        engine.driver.halt(Halt::Stop(panicked(&*panic)));
    }
}

pub fn panicked(panic: &(dyn Any + Send)) -> Stop {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    Stop::Panicked(format!("one of its threads panicked: {text}"))
}
