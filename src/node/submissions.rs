//! The submission queue: callers put commands in, and their tickets bring the outcomes back.
//!
//! A command is copied into one shared buffer, and its outcome goes to a reused cell, so neither
//! direction allocates. The loop takes the whole buffer at once, and the applier fills a whole
//! batch of cells at once, so each takes the lock and wakes a sleeper once for many commands.

use std::collections::VecDeque;
use std::fmt;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;

use super::error::Error;
use super::pending::{block_for, block_on};
use crate::driver::Stop;
use crate::paxos::{CommandId, KeyHash, Limits, MAX_COMMAND_BYTES, Route, Stamp, Version};

/// A buffer that a burst has grown past this is given back.
pub const KEPT_BUFFER_BYTES: usize = 2 << 20;

/// A command's outcome: a majority has it on disk, and this node has applied it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt<O> {
    /// What the state machine answered.
    pub output: O,
    /// The command's position among all applied commands, from 1, the same on every node.
    pub index: u64,
    /// The slot of the log that carried it.
    pub slot: u64,
    /// How it reached the log.
    pub route: Route,
    /// Its [`Key`](crate::Key) had been used before, and this is the first command's outcome.
    pub repeated: bool,
}

type Outcome<O> = Result<Receipt<O>, Error>;

/// The outcome of a command that is on its way. Await it on any runtime, or block with
/// [`Ticket::wait`]. It has no timeout, and dropping it does not withdraw the command.
#[must_use = "only the ticket tells whether the command was applied"]
pub struct Ticket<O> {
    submissions: Arc<Submissions<O>>,
    /// `None` once the outcome has been handed out.
    cell: Option<usize>,
}

impl<O> Ticket<O> {
    /// Blocks until the outcome is known or the node stops.
    ///
    /// # Errors
    ///
    /// A refusal, such as [`Error::NeedsUpgrade`], [`Error::NotWritable`], [`Error::KeyReused`],
    /// [`Error::Expired`], [`Error::Skipped`] or [`Error::Stopped`]. Otherwise
    /// [`Error::Interrupted`] or [`Error::KeyExpired`], which leave the outcome open, or
    /// [`Error::Forgotten`], after which the command was applied.
    pub fn wait(mut self) -> Result<Receipt<O>, Error> {
        block_on(&mut self)
    }

    /// Blocks for at most `timeout`. After `None` it can be waited for again.
    ///
    /// # Errors
    ///
    /// Those of [`Ticket::wait`].
    ///
    /// # Panics
    ///
    /// If the ticket has given its outcome already.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<Result<Receipt<O>, Error>> {
        block_for(self, timeout)
    }
}

impl<O> Future for Ticket<O> {
    type Output = Result<Receipt<O>, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let cell = self.cell.expect("a ticket gives its outcome once");
        let mut state = self.submissions.0.lock();
        let previous = mem::replace(&mut state.cells[cell], Cell::Vacant);
        if let Cell::Done(outcome) = previous {
            state.vacant.push(cell);
            drop(state);
            self.cell = None;
            return Poll::Ready(outcome);
        }
        state.cells[cell] = Cell::Waiting(Some(context.waker().clone()));
        // Dropping the previous waker may run any code, so the lock goes first.
        drop(state);
        Poll::Pending
    }
}

impl<O> Drop for Ticket<O> {
    fn drop(&mut self) {
        let Some(cell) = self.cell else { return };
        let mut state = self.submissions.0.lock();
        let previous = mem::replace(&mut state.cells[cell], Cell::Vacant);
        if let Cell::Done(_) = previous {
            state.vacant.push(cell);
        }
        drop(state);
    }
}

impl<O> fmt::Debug for Ticket<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket").finish_non_exhaustive()
    }
}

enum Cell<O> {
    /// No ticket refers to it. It is reused once its command has an outcome.
    Vacant,
    Waiting(Option<Waker>),
    Done(Outcome<O>),
}

/// Encoded commands, back to back.
#[derive(Default)]
pub struct Batch {
    pub bytes: Vec<u8>,
    pub commands: Vec<Header>,
}

/// What is known about a command beside its bytes.
#[derive(Clone, Copy)]
pub struct Header {
    pub bytes: usize,
    pub key: Option<KeyHash>,
    pub deadline: Option<Stamp>,
    /// The version that the cluster must have agreed on.
    pub needs: Version,
}

impl Batch {
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Header)> {
        let mut rest = &self.bytes[..];
        self.commands.iter().map(move |header| {
            (rest.split_off(..header.bytes).expect("the lengths add up"), header)
        })
    }

    pub fn clear(&mut self) {
        self.commands.clear();
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_BUFFER_BYTES);
    }
}

/// A command without an outcome: its cell, and its size.
#[derive(Clone, Copy)]
struct Claim {
    cell: usize,
    bytes: usize,
}

pub struct Submissions<O>(Mutex<State<O>>);

struct State<O> {
    intake: Batch,
    /// The commands that the replica has yet to take or refuse, oldest first.
    unnumbered: VecDeque<Claim>,
    /// Those that it took, in the order in which they are applied.
    numbered: VecDeque<(CommandId, Claim)>,
    cells: Vec<Cell<O>>,
    vacant: Vec<usize>,
    claimed_bytes: usize,
    limits: Limits,
    closed: Option<Stop>,
}

impl<O> Submissions<O> {
    pub fn new(limits: Limits) -> Submissions<O> {
        Submissions(Mutex::new(State {
            intake: Batch::default(),
            unnumbered: VecDeque::new(),
            numbered: VecDeque::new(),
            cells: Vec::new(),
            vacant: Vec::new(),
            claimed_bytes: 0,
            limits,
            closed: None,
        }))
    }

    /// Takes all of `batch` or none, and passes `issue` a ticket for each command, which it must
    /// not drop. Returns whether the loop has to be told, because nothing was waiting before.
    pub fn enqueue(
        self: &Arc<Self>,
        batch: &Batch,
        mut issue: impl FnMut(Ticket<O>),
    ) -> Result<bool, Error> {
        if let Some(&Header { bytes, .. }) =
            batch.commands.iter().find(|it| it.bytes > MAX_COMMAND_BYTES)
        {
            return Err(Error::TooLarge { bytes });
        }
        let mut state = self.0.lock();
        if let Some(stop) = &state.closed {
            return Err(Error::Stopped(stop.clone()));
        }
        let commands = state.unnumbered.len() + state.numbered.len() + batch.commands.len();
        if commands > state.limits.queue_commands
            || state.claimed_bytes + batch.bytes.len() > state.limits.queue_bytes
        {
            return Err(Error::Busy);
        }
        let first = state.intake.commands.is_empty();
        state.intake.bytes.extend_from_slice(&batch.bytes);
        state.intake.commands.extend_from_slice(&batch.commands);
        for &Header { bytes, .. } in &batch.commands {
            let claim = state.claim(bytes);
            state.unnumbered.push_back(claim);
            issue(Ticket { submissions: self.clone(), cell: Some(claim.cell) });
        }
        Ok(first)
    }

    /// A ticket for a command of an earlier boot.
    pub fn inherit(self: &Arc<Self>, id: CommandId, bytes: usize) -> Ticket<O> {
        let mut state = self.0.lock();
        let claim = state.claim(bytes);
        state.numbered.push_back((id, claim));
        Ticket { submissions: self.clone(), cell: Some(claim.cell) }
    }

    /// Swaps the waiting commands for an empty batch, unless they `must_wait`.
    /// [`Submissions::number`] must follow.
    pub fn take_unless(&self, empty: &mut Batch, must_wait: impl FnOnce(&Batch) -> bool) {
        let intake = &mut self.0.lock().intake;
        if !must_wait(intake) {
            mem::swap(intake, empty);
        }
    }

    /// Records what the replica said to each command that was taken.
    pub fn number(
        &self,
        verdicts: impl Iterator<Item = Result<CommandId, Error>>,
        wakers: &mut Vec<Waker>,
    ) {
        let mut state = self.0.lock();
        for verdict in verdicts {
            let claim = state.unnumbered.pop_front().expect("one verdict for each command");
            match verdict {
                Ok(id) => state.numbered.push_back((id, claim)),
                Err(error) => state.settle(claim, Err(error), wakers),
            }
        }
    }

    /// Hands out outcomes, which come in the order of their commands, possibly with repeats.
    pub fn answer(
        &self,
        outcomes: impl Iterator<Item = (CommandId, Outcome<O>)>,
        wakers: &mut Vec<Waker>,
    ) {
        let mut state = self.0.lock();
        let latest = state.numbered.back().map(|(id, _)| id.origin);
        for (id, outcome) in outcomes {
            // A snapshot may have lost the outcomes of older commands, which must not block these.
            while Some(id.origin) == latest
                && let Some((_, claim)) = (state.numbered)
                    .pop_front_if(|(next, _)| next.origin != id.origin || next.number < id.number)
            {
                state.settle(claim, Err(Error::Forgotten), wakers);
            }
            if let Some((_, claim)) = state.numbered.pop_front_if(|(next, _)| *next == id) {
                state.settle(claim, outcome, wakers);
            }
        }
    }

    /// Refuses every later command.
    pub fn close(&self, stop: &Stop) {
        self.0.lock().closed.get_or_insert_with(|| stop.clone());
    }

    /// Whether a command of the largest size would be refused as busy.
    pub fn is_full(&self) -> bool {
        let state = self.0.lock();
        state.unnumbered.len() + state.numbered.len() >= state.limits.queue_commands
            || state.claimed_bytes + MAX_COMMAND_BYTES > state.limits.queue_bytes
    }

    pub fn is_closed(&self) -> bool {
        self.0.lock().closed.is_some()
    }

    /// Gives up on the commands that the replica took. Once closed, it refuses the others too.
    pub fn abandon(&self, stop: &Stop, wakers: &mut Vec<Waker>) {
        let mut state = self.0.lock();
        while let Some((_, claim)) = state.numbered.pop_front() {
            state.settle(claim, Err(Error::Interrupted(stop.clone())), wakers);
        }
        if state.closed.is_some() {
            state.intake = Batch::default();
            while let Some(claim) = state.unnumbered.pop_front() {
                state.settle(claim, Err(Error::Stopped(stop.clone())), wakers);
            }
        }
    }
}

impl<O> State<O> {
    fn claim(&mut self, bytes: usize) -> Claim {
        let cell = self.vacant.pop().unwrap_or_else(|| {
            self.cells.push(Cell::Vacant);
            self.cells.len() - 1
        });
        self.cells[cell] = Cell::Waiting(None);
        self.claimed_bytes += bytes;
        Claim { cell, bytes }
    }

    fn settle(&mut self, claim: Claim, outcome: Outcome<O>, wakers: &mut Vec<Waker>) {
        self.claimed_bytes -= claim.bytes;
        match &mut self.cells[claim.cell] {
            Cell::Waiting(waker) => {
                wakers.extend(waker.take());
                self.cells[claim.cell] = Cell::Done(outcome);
            }
            _ => self.vacant.push(claim.cell),
        }
    }
}
