//! The latest applied commands, for subscribers.
//!
//! They stay in the slots' own bytes, so keeping them copies nothing, and each subscriber decodes
//! them on its own thread. The applier never waits for a subscriber: a slow one falls off the end.

use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use super::engine::MAX_WAITERS;
use super::error::Error;
use super::pending::{Pending, Reply, block_for, block_on, pending};
use crate::driver::Stop;
use crate::machine::{self, Outputs, Run};

/// Roughly what a run costs beside its commands.
const RUN_BYTES: usize = 192;

pub struct History {
    /// Consecutive runs that end at `applied`, each with its size.
    runs: VecDeque<(Run, usize)>,
    bytes: usize,
    /// Their outputs, batch by batch, with a budget of their own.
    outputs: VecDeque<Arc<Outputs>>,
    output_bytes: usize,
    max_bytes: usize,
    applied: u64,
    watchers: Vec<(u64, Reply<Result<u64, Error>>)>,
    closed: Option<Stop>,
}

impl History {
    pub fn new(applied: u64, max_bytes: usize) -> History {
        let (runs, outputs, watchers) = Default::default();
        History {
            runs,
            bytes: 0,
            outputs,
            output_bytes: 0,
            max_bytes,
            applied,
            watchers,
            closed: None,
        }
    }

    pub fn applied(&self) -> u64 {
        self.applied
    }

    /// Adds what a task applied, and notes that the machine has now reached `applied`.
    pub fn extend(
        &mut self,
        runs: impl Iterator<Item = Run>,
        outputs: impl Iterator<Item = Outputs>,
        applied: u64,
        wakers: &mut Vec<Waker>,
    ) {
        outputs.for_each(|outputs| self.keep_outputs(outputs));
        // The latest batch always stays, so that a prompt subscriber survives a large one.
        while self.bytes > self.max_bytes
            && let Some((_, bytes)) = self.runs.pop_front()
        {
            self.bytes -= bytes;
        }
        for run in runs {
            let last = run.first_index + run.count as u64 - 1;
            // A node that has lost its state applies old commands again.
            if last > self.applied {
                self.skip_to(run.first_index - 1);
                let bytes = RUN_BYTES + run.size_bytes();
                self.runs.push_back((run, bytes));
                (self.bytes, self.applied) = (self.bytes + bytes, last);
            }
        }
        self.skip_to(applied);
        for (_, reply) in self.watchers.extract_if(.., |(after, _)| *after < self.applied) {
            wakers.extend(reply.leave(Ok(self.applied)));
        }
    }

    fn keep_outputs(&mut self, new: Outputs) {
        if new.end_index() <= self.applied + 1 {
            return;
        }
        let size = |outputs: &Outputs| RUN_BYTES + outputs.size_bytes();
        let oldest = self.oldest();
        while let Some(old) = (self.outputs)
            .pop_front_if(|old| self.output_bytes > self.max_bytes || old.end_index() <= oldest)
        {
            self.output_bytes -= size(&old);
        }
        self.output_bytes += size(&new);
        self.outputs.push_back(Arc::new(new));
    }

    pub fn watch(&mut self, after: u64) -> Pending<Result<u64, Error>> {
        let (reply, answer) = pending();
        if self.watchers.len() == self.watchers.capacity() {
            self.watchers.retain(|(_, reply)| reply.is_awaited());
        }
        match &self.closed {
            _ if self.applied > after => reply.send(Ok(self.applied)),
            Some(stop) => reply.send(Err(Error::Stopped(stop.clone()))),
            None if self.watchers.len() >= MAX_WAITERS => reply.send(Err(Error::Busy)),
            None => self.watchers.push((after, reply)),
        }
        answer
    }

    pub fn close(&mut self, stop: &Stop, wakers: &mut Vec<Waker>) {
        self.closed = Some(stop.clone());
        for (_, reply) in self.watchers.drain(..) {
            wakers.extend(reply.leave(Err(Error::Stopped(stop.clone()))));
        }
    }

    /// A snapshot has taken the place of the commands up to `index`.
    fn skip_to(&mut self, index: u64) {
        if index > self.applied {
            self.runs.clear();
            (self.bytes, self.applied) = (0, index);
        }
    }

    /// The run that holds `index`, which has been applied.
    fn find(&self, index: u64) -> Result<Run, Error> {
        match self.runs.partition_point(|(run, _)| run.first_index <= index) {
            0 => Err(Error::Lagged { oldest: self.oldest() }),
            after => Ok(self.runs[after - 1].0.clone()),
        }
    }

    /// The batch of outputs that holds `index`, which has been applied.
    fn find_outputs(&self, index: u64) -> Result<Arc<Outputs>, Error> {
        match self.outputs.get(self.outputs.partition_point(|it| it.end_index() <= index)) {
            Some(outputs) if outputs.first_index <= index => Ok(outputs.clone()),
            later => {
                Err(Error::Lagged { oldest: later.map_or(self.applied + 1, |it| it.first_index) })
            }
        }
    }

    fn oldest(&self) -> u64 {
        self.runs.front().map_or(self.applied + 1, |(run, _)| run.first_index)
    }
}

/// A command that has been applied.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Applied<C, O = ()> {
    /// Its position among all applied commands, from 1.
    pub index: u64,
    /// The slot that carried it.
    pub slot: u64,
    /// The name of the node at which it was submitted.
    pub author: Arc<str>,
    /// The command itself.
    pub command: C,
    /// What the state machine answered, if the subscription
    /// [asked for that](crate::Node::subscribe_with_outputs).
    pub output: O,
}

/// Every node's commands in the order of the log, with no gap and no repeat. See
/// [`Node::subscribe`](crate::Node::subscribe).
pub struct Subscription<C, O = ()> {
    history: Arc<Mutex<History>>,
    /// The index of the last command that was handed out.
    after: u64,
    run: Option<Run>,
    command: PhantomData<fn() -> C>,
    /// Gives the output of the command at an index.
    output: fn(&Mutex<History>, u64) -> Result<O, Error>,
}

impl<C> Subscription<C> {
    pub(super) fn new(history: Arc<Mutex<History>>, after: u64) -> Subscription<C> {
        Subscription { history, after, run: None, command: PhantomData, output: |_, _| Ok(()) }
    }

    pub(super) fn with_outputs<O: DeserializeOwned>(self) -> Subscription<C, O> {
        let output = |history: &Mutex<History>, index| {
            let outputs = history.lock().find_outputs(index)?;
            machine::decode(outputs.get(index).unwrap_or_default()).map_err(Error::Invalid)
        };
        let Subscription { history, after, run, command, .. } = self;
        Subscription { history, after, run, command, output }
    }
}

impl<C: DeserializeOwned, O> Subscription<C, O> {
    /// The next command, once this node has applied it. Cancelling the future loses nothing.
    ///
    /// # Errors
    ///
    /// [`Error::Lagged`] if that command or its output is no longer in memory, [`Error::Invalid`]
    /// if it does not decode, [`Error::Busy`] if too many callers wait, and [`Error::Stopped`] after
    /// the last command of a node that has stopped.
    pub async fn next(&mut self) -> Result<Applied<C, O>, Error> {
        loop {
            if let Some(run) = &self.run
                && let Some((index, bytes)) = run.iter().find(|(index, _)| *index > self.after)
            {
                let command = machine::decode(bytes).map_err(Error::Invalid)?;
                let output = (self.output)(&self.history, index)?;
                self.after = index;
                return Ok(Applied {
                    index,
                    slot: run.slot.0,
                    author: run.author.clone(),
                    command,
                    output,
                });
            }
            let applied = self.history.lock().watch(self.after);
            applied.await?;
            self.run = Some(self.history.lock().find(self.after + 1)?);
        }
    }

    /// Blocks for [`Subscription::next`].
    ///
    /// # Errors
    ///
    /// Those of [`Subscription::next`].
    pub fn wait(&mut self) -> Result<Applied<C, O>, Error> {
        block_on(&mut pin!(self.next()))
    }

    /// Blocks for [`Subscription::next`], for at most `timeout`.
    ///
    /// # Errors
    ///
    /// Those of [`Subscription::next`].
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<Result<Applied<C, O>, Error>> {
        block_for(&mut pin!(self.next()), timeout)
    }
}

impl<C, O> fmt::Debug for Subscription<C, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("after", &self.after).finish_non_exhaustive()
    }
}
