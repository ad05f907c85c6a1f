//! The replica, its sockets, and the callers who wait for something from it other than a command.

use std::collections::VecDeque;
use std::mem;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;

use super::admission::{Admission, Verdict};
use super::encoder::Encoder;
use super::error::Error;
use super::pending::Reply;
use super::stats::Stats;
use super::submissions::{Batch, Submissions};
use super::transport::Transport;
use super::watch::Watchers;
use crate::driver::{Driver, Halt, Stop};
use crate::paxos::{Cause, CommandId, Event, Input, Replica, Ruling, Slot, Status, Time};

/// How many callers may wait for one kind of thing.
pub const MAX_WAITERS: usize = 65_536;

pub type Done = Reply<Result<(), Error>>;

/// Callers who wait for a numbered event, in the order of the numbers, each until a deadline.
#[derive(Default)]
pub struct Waiters {
    waiting: VecDeque<(u64, Time, Done)>,
    /// No deadline is earlier than this.
    earliest: Option<Time>,
}

impl Waiters {
    pub fn push(&mut self, number: u64, deadline: Time, reply: Done, wakers: &mut Vec<Waker>) {
        if self.waiting.len() >= MAX_WAITERS {
            return wakers.extend(reply.leave(Err(Error::Busy)));
        }
        self.earliest = Some(self.earliest.map_or(deadline, |earliest| earliest.min(deadline)));
        self.waiting.push_back((number, deadline, reply));
    }

    fn answer(&mut self, through: u64, answer: &Result<(), Error>, wakers: &mut Vec<Waker>) {
        while let Some((.., reply)) = self.waiting.pop_front_if(|(number, ..)| *number <= through) {
            wakers.extend(reply.leave(answer.clone()));
        }
    }

    /// Fails those whose time is up, and tells when to look again.
    fn expire(&mut self, now: Time, wakers: &mut Vec<Waker>) -> Option<Time> {
        if self.earliest.take_if(|earliest| *earliest <= now).is_some() {
            for (number, deadline, reply) in mem::take(&mut self.waiting) {
                if deadline <= now {
                    wakers.extend(reply.leave(Err(Error::NoMajority)));
                } else {
                    self.push(number, deadline, reply, wakers);
                }
            }
        }
        self.earliest
    }
}

/// What other threads have left for the next turn.
#[derive(Default)]
pub struct Mail {
    pub inputs: Vec<Input>,
    /// Linearizable reads, each with its timeout.
    pub reads: Vec<(Duration, Done)>,
    /// How long the latest write to the log took.
    pub sync_time: Option<Duration>,
    /// Why no more reads are taken.
    pub closed: Option<Stop>,
}

impl Mail {
    pub fn close(&mut self, stop: &Stop, wakers: &mut Vec<Waker>) {
        self.closed = Some(stop.clone());
        for (_, reply) in self.reads.drain(..) {
            wakers.extend(reply.leave(Err(Error::Stopped(stop.clone()))));
        }
    }
}

pub struct Engine {
    pub driver: Driver,
    pub transport: Transport,
    /// When the next turn is needed at the latest.
    pub due: Time,
    /// When the loop wakes by itself, or zero while it is awake.
    pub wakes_at: Time,
    /// Those to wake once the engine is unlocked.
    pub wakers: Vec<Waker>,
    pub queueing: Waiters,
    pub leading: Waiters,
    pub watchers: Watchers,
    reading: Waiters,
    replaying: Waiters,
    /// Where the log ended at the start, until the state machine is there.
    replay_end: Option<Slot>,
    /// Commands are refused while the node is not writable.
    fail_fast: bool,
    /// For each batch in flight: its last command, when it came in, and how many it holds.
    timed: VecDeque<(CommandId, Time, u32)>,
    /// Where [`Node::reset_stats`](crate::Node::reset_stats) last drew the line.
    pub baseline: Stats,
    /// The callers whose operations await a ruling, in order.
    pub operating: VecDeque<Done>,
    /// The commands that change the members, each with its caller.
    pub changing: VecDeque<(CommandId, Done)>,
    mail: Mail,
    batch: Batch,
    verdicts: Vec<Result<CommandId, Error>>,
}

impl Engine {
    pub fn new(driver: Driver, transport: Transport, fail_fast: bool) -> Engine {
        let replica = &driver.replica;
        let is_behind =
            replica.status(Time::ZERO).unapplied_slots > 0 || replica.damage().is_some();
        let replay_end = is_behind.then(|| replica.first_open());
        Engine {
            driver,
            transport,
            due: Time::ZERO,
            wakes_at: Time::ZERO,
            wakers: Vec::new(),
            queueing: Waiters::default(),
            leading: Waiters::default(),
            watchers: Watchers::default(),
            reading: Waiters::default(),
            replaying: Waiters::default(),
            replay_end,
            fail_fast,
            timed: VecDeque::new(),
            baseline: Stats::default(),
            operating: VecDeque::new(),
            changing: VecDeque::new(),
            mail: Mail::default(),
            batch: Batch::default(),
            verdicts: Vec::new(),
        }
    }

    /// When the loop has to come round at the latest.
    pub fn needed_at(&self) -> Time {
        if self.driver.halted().is_some() { Time::ZERO } else { self.due }
    }

    /// Notes that the loop goes to sleep, and tells it until when.
    pub fn go_to_sleep(&mut self) -> Time {
        self.wakes_at = self.needed_at();
        self.wakes_at
    }

    /// Carries on with a blank replica, unless the node was stopped meanwhile.
    pub fn restart(&mut self, replica: Replica) {
        let old = self.driver.restart(replica);
        self.transport.stats.include(old.counters());
        self.due = Time::ZERO;
    }

    /// Why nothing can be asked of the replica, if that is so.
    pub fn obstacle(&self) -> Option<Error> {
        self.driver.halted().map(|halt| match halt {
            Halt::Amnesia(_) => Error::Busy,
            _ => Error::Stopped(halt.stop()),
        })
    }

    /// Fails everyone who waits on the replica.
    pub fn abandon(&mut self, stop: &Stop) {
        self.timed.clear();
        let (refused, unknown) = (Error::Stopped(stop.clone()), Error::Interrupted(stop.clone()));
        self.reading.answer(u64::MAX, &Err(refused.clone()), &mut self.wakers);
        self.replaying.answer(u64::MAX, &Err(refused.clone()), &mut self.wakers);
        self.leading.answer(u64::MAX, &Err(refused.clone()), &mut self.wakers);
        for reply in self.operating.drain(..) {
            self.wakers.extend(reply.leave(Err(refused.clone())));
        }
        self.queueing.answer(u64::MAX, &Err(unknown.clone()), &mut self.wakers);
        for (_, reply) in self.changing.drain(..) {
            self.wakers.extend(reply.leave(Err(unknown.clone())));
        }
    }

    pub fn await_replay(&mut self, reply: Done) {
        match self.replay_end {
            Some(_) => self.replaying.push(0, Time::MAX, reply, &mut self.wakers),
            None => reply.send(Ok(())),
        }
    }

    pub fn take_mail(&mut self, now: Time, mailbox: &Mutex<Mail>) {
        let mut mail = mem::replace(&mut *mailbox.lock(), mem::take(&mut self.mail));
        if let Some(sync_time) = mail.sync_time.take() {
            self.transport.stats.sync_latency.record(sync_time, 1);
        }
        for input in mail.inputs.drain(..) {
            if let Input::Applied(progress) = &input {
                if let Some(answered) = progress.answered {
                    self.time_commits(now, answered);
                }
                if self.replay_end.take_if(|end| *end <= progress.end).is_some() {
                    self.replaying.answer(u64::MAX, &Ok(()), &mut self.wakers);
                }
            }
            self.driver.replica.step(now, input);
        }
        for (timeout, reply) in mail.reads.drain(..) {
            let deadline = now.saturating_add(timeout);
            self.reading.push(
                self.driver.replica.read(deadline),
                deadline,
                reply,
                &mut self.wakers,
            );
        }
        self.mail = mail;
    }

    /// Gives the replica the commands that wait. If one needs a version that the cluster is not
    /// known to have, all of them `may_wait` until that is decided.
    pub fn take_commands<O>(
        &mut self,
        now: Time,
        submissions: &Submissions<O>,
        encoder: &Encoder,
        may_wait: bool,
    ) {
        let replica = &mut self.driver.replica;
        encoder.note_version(replica.version());
        let admission = Admission::new(now, replica.version(), self.fail_fast);
        submissions.take_unless(&mut self.batch, |waiting| {
            let mut verdicts = waiting.commands.iter().map(|it| admission.judge(it.needs, replica));
            may_wait && verdicts.any(|verdict| matches!(verdict, Verdict::Wait(_)))
        });
        if self.batch.commands.is_empty() {
            return;
        }
        self.verdicts.extend(self.batch.iter().map(|(command, header)| {
            match admission.judge(header.needs, replica) {
                Verdict::Take => replica
                    .submit(command, header.key, header.deadline)
                    .map_err(|why| Error::refused(why, command.len())),
                Verdict::Refuse(error) | Verdict::Wait(error) => Err(error),
            }
        }));
        self.batch.clear();
        let taken = self.verdicts.iter().flatten();
        if let Some(&last) = taken.clone().next_back() {
            self.timed.push_back((last, now, taken.count() as u32));
        }
        submissions.number(self.verdicts.drain(..), &mut self.wakers);
    }

    /// Fails the callers whose time is up, and brings the next turn forward to the next deadline,
    /// or to `delayed`, when a message that a fault holds back is due.
    pub fn expire(&mut self, now: Time, delayed: Option<Time>) {
        let expiries = [&mut self.reading, &mut self.leading]
            .map(|waiters| waiters.expire(now, &mut self.wakers));
        self.due = expiries.into_iter().chain([delayed]).flatten().fold(self.due, Time::min);
    }

    pub fn status(&self, now: Time) -> Status {
        let mut status = self.driver.replica.status(now);
        status.socket_buffer_bytes = self.transport.socket_buffer_bytes();
        status.warnings.extend(self.transport.addresses.problems().cloned());
        status.warnings.extend(self.transport.warnings.standing(now).cloned());
        if let Some(Error::Stopped(stop)) = self.obstacle() {
            status.writable = false;
            status.waiting_for = Some(format!("this node has stopped: {stop}"));
            status.cause = Some(Cause::Stopped);
        }
        status
    }

    pub fn stats(&self, now: Time) -> Stats {
        let mut stats = Stats { elapsed: now, ..self.transport.stats.clone() };
        stats.include(self.driver.replica.counters());
        stats
    }

    pub fn notify(&mut self, now: Time, event: Event) {
        match event {
            Event::Readable(number) => self.reading.answer(number, &Ok(()), &mut self.wakers),
            Event::Queued(number) => self.queueing.answer(number, &Ok(()), &mut self.wakers),
            Event::Leading => self.leading.answer(u64::MAX, &Ok(()), &mut self.wakers),
            Event::Ruled(ruling) => {
                let Some(reply) = self.operating.pop_front() else { return };
                let answer = match ruling {
                    Ruling::Proposed(id) => return self.changing.push_back((id, reply)),
                    Ruling::Reset => Ok(()),
                    Ruling::Refused(why) => Err(Error::refused(why, 0)),
                };
                self.wakers.extend(reply.leave(answer));
            }
            Event::Addresses(members) => self.transport.addresses.replace(members),
            Event::Warning(text) => self.transport.warnings.log(now, &text),
            Event::Removed | Event::Failed(_) => {}
        }
    }

    /// Commands are timed by the batch, since a clock reading costs as much as a submission.
    fn time_commits(&mut self, now: Time, answered: CommandId) {
        while let Some((last, began, count)) = self.timed.front_mut() {
            let left = last.number.saturating_sub(answered.number).min(u64::from(*count)) as u32;
            if last.origin != answered.origin || left == *count {
                break;
            }
            self.transport.stats.commit_latency.record(now.saturating_sub(*began), *count - left);
            *count = left;
            self.timed.pop_front_if(|_| left == 0);
        }
    }
}
