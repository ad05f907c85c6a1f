//! The loop's thread: it waits on the sockets and the timers, and sees the node through its end.

use std::cell::Cell;
use std::io;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Waker;
use std::thread;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};
use parking_lot::Mutex;
use ring::rand::SystemRandom;

use super::desk::Desk;
use super::engine::{Engine, Halt};
use super::error::{Error, StartError, Stop};
use super::history::History;
use super::shared::{Ending, Shared, guard, panicked};
use super::transport::Transport;
use super::workers::Queues;
use crate::machine::{self, Applier, Keeper, Started, StateMachine};
use crate::paxos::{Role, Settings, Time};
use crate::storage::{Archive, Directory, Journal};

/// The sockets have the tokens below this one.
const BELL: Token = Token(Role::ALL.len());
/// How many batches one socket may deliver before the others and the timers get their turn.
const BATCHES_PER_TURN: usize = 4;
/// A disk that keeps losing data would otherwise be filled with directories that were set aside.
const MAX_FRESH_STARTS: usize = 3;

thread_local!(static OWN_THREAD: Cell<bool> = const { Cell::new(false) });

pub fn mark_own_thread() {
    OWN_THREAD.set(true);
}

/// Whether this is one of a node's own threads, which cannot wait for the node to end.
pub fn is_own_thread() -> bool {
    OWN_THREAD.get()
}

/// Bytes from the operating system's generator.
pub fn entropy() -> io::Result<[u8; 32]> {
    let random = ring::rand::generate(&SystemRandom::new());
    Ok(random.map_err(|_| io::Error::other("it has no random bytes to give"))?.expose())
}

pub fn seed() -> io::Result<u64> {
    Ok(u64::from_le_bytes(*entropy()?.first_chunk().expect("32 bytes hold 8")))
}

type Workers<M> = (Journal, Applier<M>, Archive);

/// What only the loop's thread touches.
pub struct Runner<M: StateMachine> {
    pub poll: Poll,
    pub directory: Directory,
    pub keeper: Keeper<M>,
    pub settings: Settings,
}

impl<M: StateMachine> Runner<M> {
    /// Recovers the directory on the caller's thread, and starts the loop's.
    pub fn launch(
        mut self,
        mut transport: Transport,
        history_bytes: usize,
    ) -> Result<Arc<Shared<M>>, StartError> {
        let Started { replica, journal, archive, applier, notes } =
            machine::start(&self.directory, &mut self.keeper, &self.settings, Time::ZERO, seed()?)?;
        notes.iter().for_each(|note| transport.warnings.log(Time::ZERO, note));
        let desk = Arc::new(Desk::new(self.settings.limits.clone()));
        // One that does not decode stops the node when it is applied, with a better message.
        let inherited = (replica.inherited().into_iter())
            .filter_map(|(id, bytes)| Some((machine::decode(&bytes).ok()?, desk.inherit(id))))
            .collect();
        let reader = self.keeper.reader();
        let applied = reader.read(|_, index| index).unwrap_or(0);
        let shared = Arc::new(Shared {
            name: self.settings.own.name.clone(),
            began: Instant::now(),
            engine: Mutex::new(Engine::new(replica, transport)),
            mail: Mutex::default(),
            desk,
            queues: Queues::new(),
            history: Arc::new(Mutex::new(History::new(applied, history_bytes))),
            reader,
            read_floor: AtomicU64::new(0),
            inherited: Mutex::new(inherited),
            ending: Mutex::new(Ending::Awaited(Vec::new())),
            bell: mio::Waker::new(self.poll.registry(), BELL)?,
        });
        shared.queues.set_open(true);
        let node = shared.clone();
        thread::Builder::new().name("synod-loop".into()).spawn(move || {
            mark_own_thread();
            let run = AssertUnwindSafe(|| self.run(&node, (journal, applier, archive)));
            let stop = catch_unwind(run).unwrap_or_else(|panic| panicked(&*panic));
            node.end(stop);
        })?;
        Ok(shared)
    }

    /// Returns why the node stopped, once its workers have ended and its directory is unlocked.
    fn run(mut self, shared: &Shared<M>, mut workers: Workers<M>) -> Stop {
        let mut fresh_starts = 0;
        loop {
            let reason = match self.live(shared, workers) {
                Halt::Stop(stop) => return stop,
                Halt::Reset { force } => {
                    return self.reset(force).map_or_else(storage_failure, |()| Stop::Reset);
                }
                Halt::Amnesia(reason) if fresh_starts < MAX_FRESH_STARTS => reason,
                Halt::Amnesia(reason) => {
                    return Stop::Storage(format!("it keeps losing data, last of all: {reason}"));
                }
            };
            fresh_starts += 1;
            workers = match self.start_afresh(shared, &reason) {
                Ok(workers) => workers,
                Err(error) => return storage_failure(error),
            };
        }
    }

    /// Runs one replica with its workers, until it halts and they have ended.
    fn live(&mut self, shared: &Shared<M>, workers: Workers<M>) -> Halt {
        let halt = thread::scope(|scope| {
            let serve = || shared.spawn_workers(scope, workers).and_then(|()| self.serve(shared));
            let halt = match catch_unwind(AssertUnwindSafe(serve)) {
                Ok(Ok(halt)) => halt,
                Ok(Err(error)) => Halt::Stop(Stop::System(error.to_string())),
                Err(panic) => Halt::Stop(panicked(&*panic)),
            };
            shared.halt(halt.clone());
            shared.read_floor.store(shared.history.lock().applied(), Ordering::Release);
            shared.queues.set_open(false);
            // Callers hear at once, even if a worker is stuck.
            shared.abandon(&halt);
            halt
        });
        shared.mail.lock().inputs.clear();
        halt
    }

    fn serve(&mut self, shared: &Shared<M>) -> io::Result<Halt> {
        let mut events = Events::with_capacity(8);
        // Readiness is edge-triggered, so a socket stays ready until a receive finds it empty.
        let mut ready = [true; 3];
        loop {
            let mut engine = shared.engine.lock();
            guard(&mut engine, |Engine { transport, replica, .. }| {
                let now = shared.began.elapsed();
                for (role, ready) in Role::ALL.into_iter().zip(&mut ready) {
                    *ready = *ready
                        && (0..BATCHES_PER_TURN).all(|_| transport.receive(now, role, replica));
                }
                transport.addresses.refresh(now);
            });
            shared.step(&mut engine);
            engine.alarm = engine.due;
            let (alarm, halt) = (engine.alarm, engine.halt.clone());
            shared.unlock(engine);
            if let Some(halt) = halt {
                return Ok(halt);
            }

            let sleep = alarm.saturating_sub(shared.began.elapsed());
            let timeout = if ready.contains(&true) { Duration::ZERO } else { sleep };
            match self.poll.poll(&mut events, Some(timeout)) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            for event in events.iter().filter(|event| event.token() != BELL) {
                ready[event.token().0] = true;
            }
        }
    }

    fn reset(&self, force: bool) -> Result<(), StartError> {
        Ok(self.directory.reset(force, seed()?)?)
    }

    fn start_afresh(&mut self, shared: &Shared<M>, reason: &str) -> Result<Workers<M>, StartError> {
        let note = self.directory.set_aside(reason, &self.settings.hosts, seed()?)?;
        let now = shared.began.elapsed();
        let Started { replica, journal, archive, applier, notes } =
            machine::start(&self.directory, &mut self.keeper, &self.settings, now, seed()?)?;
        shared.queues.set_open(true);
        let mut engine = shared.engine.lock();
        [note].iter().chain(&notes).for_each(|note| engine.transport.warnings.raise(now, note));
        engine.restart(replica);
        Ok((journal, applier, archive))
    }
}

fn storage_failure(error: StartError) -> Stop {
    Stop::Storage(error.to_string())
}

impl<M: StateMachine> Shared<M> {
    /// Fails whoever waits on the halted replica. After a stop, it refuses newcomers too.
    fn abandon(&self, halt: &Halt) {
        let (stop, lasting) = match halt {
            Halt::Stop(stop) => (stop.clone(), true),
            Halt::Reset { .. } => (Stop::Reset, true),
            Halt::Amnesia(reason) => (Stop::Storage(reason.clone()), false),
        };
        let mut engine = self.engine.lock();
        if lasting {
            self.desk.close(&stop);
            self.history.lock().close(&stop, &mut engine.wakers);
            let mut mail = self.mail.lock();
            mail.closed = Some(stop.clone());
            for (_, reply) in mem::take(&mut mail.reads) {
                engine.wakers.extend(reply.leave(Err(Error::Stopped(stop.clone()))));
            }
            engine.transport.close();
        }
        self.desk.abandon(&stop, &mut engine.wakers);
        engine.abandon(&stop);
        self.unlock(engine);
    }

    fn end(&self, stop: Stop) {
        self.engine.lock().halt = Some(Halt::Stop(stop.clone()));
        self.abandon(&Halt::Stop(stop.clone()));
        match stop {
            Stop::Shutdown | Stop::Aborted | Stop::Reset | Stop::Removed => {
                tracing::info!(node = %self.name, "stopped: {stop}");
            }
            _ => tracing::error!(node = %self.name, "stopped: {stop}"),
        }
        let ending = mem::replace(&mut *self.ending.lock(), Ending::Ended(stop.clone()));
        if let Ending::Awaited(waiters) = ending {
            waiters.into_iter().filter_map(|reply| reply.leave(stop.clone())).for_each(Waker::wake);
        }
    }
}
