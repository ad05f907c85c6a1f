//! What a node says unasked: the outcomes of queued writes, warnings, and the trace.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use synod::{Node, Pending, Receipt, Ticket, TraceEvent};
use tokio::sync::mpsc::{Receiver, channel};

use super::mailbox::{BACKLOG, Mailbox};
use crate::app::command::Command;
use crate::app::refusal::Verdict;
use crate::app::state::State;
use crate::app::time::Timestamp;
use crate::app::{Actor, Appointment, Error, Fate, Notice, QueuedWrite, Write};

/// How much of a write a warning quotes.
const QUOTED_CHARACTERS: usize = 120;
/// How soon the thread of a silent trace finds that its subscriber has gone.
const TRACE_CHECK: Duration = Duration::from_millis(500);

/// A bounded queue of notices or trace lines. One that is not read misses what comes while it is
/// full.
pub struct Subscription<T>(Receiver<T>);

impl<T> Subscription<T> {
    /// The next item, or `None` once the node has stopped. It is safe to cancel.
    pub async fn next(&mut self) -> Option<T> {
        self.0.recv().await
    }

    pub fn blocking(mut self) -> impl Iterator<Item = T> {
        std::iter::from_fn(move || self.0.blocking_recv())
    }
}

/// Something that was queued.
struct Awaited {
    /// Who is to hear of it.
    owner: Owner,
    /// Its number in that mailbox, if it is a write.
    number: Option<u64>,
    /// Blocks until it has its outcome. `None` means that there is nothing to tell.
    outcome: Box<dyn FnOnce() -> Option<Notice> + Send>,
}

/// The index of the event that added a person, which a later holder of their name does not share.
type Owner = u64;

/// Stands for the node's own user. No event has this index.
const NODE: Owner = 0;

pub struct Notifier {
    subscribers: Arc<Mutex<Subscribers>>,
    /// As long as the node's own queue at most, which is bounded.
    awaited: mpsc::Sender<Awaited>,
}

#[derive(Default)]
struct Subscribers {
    mailboxes: HashMap<Owner, Mailbox>,
    closed: bool,
}

impl Notifier {
    pub fn start(node: &Node<State>) -> io::Result<Notifier> {
        let (awaited, queue) = mpsc::channel::<Awaited>();
        let notifier = Notifier { subscribers: Arc::default(), awaited };

        // A node's commands are answered in order, so one thread can wait for them all.
        let (subscribers, name) = (notifier.subscribers.clone(), node.name().to_owned());
        thread::Builder::new().name("synod-queued".into()).spawn(move || {
            for Awaited { owner, number, outcome } in queue {
                let notice = outcome().inspect(|notice| log(&name, notice));
                let mut subscribers = subscribers.lock();
                let mailbox = subscribers.of(owner);
                number.inspect(|&number| mailbox.settle(number, notice.as_ref().map(fate)));
                notice.into_iter().for_each(|notice| mailbox.post(notice));
            }
        })?;
        let (subscribers, warnings) = (notifier.subscribers.clone(), node.warnings());
        thread::Builder::new().name("synod-warnings".into()).spawn(move || {
            warnings
                .into_iter()
                .for_each(|message| subscribers.lock().of(NODE).post(Notice::warning(message)));
            *subscribers.lock() = Subscribers { closed: true, ..Subscribers::default() };
        })?;

        Ok(notifier)
    }

    /// The notices for `actor` that nobody has heard yet, then each new one.
    pub fn subscribe(&self, actor: &Actor) -> Subscription<Notice> {
        let (sender, receiver) = channel(BACKLOG);
        let mut subscribers = self.subscribers.lock();
        if !subscribers.closed {
            subscribers.of(owner(actor)).add(sender);
        }
        Subscription(receiver)
    }

    pub fn post(&self, notice: Notice) {
        self.subscribers.lock().of(NODE).post(notice);
    }

    /// The latest writes of `actor` that were queued here, newest first.
    pub fn queued_writes(&self, actor: &Actor) -> Vec<QueuedWrite> {
        self.subscribers.lock().of(owner(actor)).writes()
    }

    /// How many queued writes of `actor` have no outcome yet.
    pub fn pending_writes(&self, actor: &Actor) -> usize {
        self.subscribers.lock().mailboxes.get(&owner(actor)).map_or(0, Mailbox::pending)
    }

    /// `appointment_of` tells what the event with some index booked or cancelled.
    pub fn follow_write(
        &self,
        Command { time, write, by, .. }: Command,
        key: Option<&str>,
        ticket: Ticket<Verdict>,
        appointment_of: impl FnOnce(u64) -> Option<Box<Appointment>> + Send + 'static,
    ) {
        let owner = by.map_or(NODE, |signer| signer.since);
        let key = key.map(str::to_owned);
        let queued = QueuedWrite { time, write: write.clone(), key, fate: Fate::Pending };
        // A mark of how far somebody has read takes room in the queue, but nobody waits to hear of it.
        let queued = Some(queued).filter(|_| !matches!(write, Write::Read { .. }));
        let is_told = queued.is_some();
        let number = Some(self.subscribers.lock().of(owner).expect(queued));
        self.follow(owner, number, move || {
            let write = Some(write);
            match ticket.wait() {
                _ if !is_told => None,
                Err(error @ (synod::Error::KeyExpired | synod::Error::Forgotten)) => {
                    let write = serde_json::to_string(&write).expect("plain data encodes");
                    let write: String = write.chars().take(QUOTED_CHARACTERS).collect();
                    Some(Notice::warning(format!("of the queued write {write}, {error}")))
                }
                Ok(Receipt { output: Ok(index), slot, .. }) => Some(Notice::Committed {
                    write,
                    index,
                    slot,
                    appointment: appointment_of(index),
                }),
                Ok(Receipt { output: Err(refusal), .. }) => {
                    Some(Notice::Refused { write, error: refusal.into() })
                }
                Err(error) => refusal(error).map(|error| Notice::Refused { write, error }),
            }
        });
    }

    pub fn follow_change(&self, message: String, change: Pending<Result<(), synod::Error>>) {
        self.follow(NODE, None, move || match change.wait() {
            Ok(()) => Some(Notice::warning(message)),
            Err(error) => refusal(error).map(|error| Notice::Refused { write: None, error }),
        });
    }

    fn follow(
        &self,
        owner: Owner,
        number: Option<u64>,
        wait: impl FnOnce() -> Option<Notice> + Send + 'static,
    ) {
        let awaited = Awaited { owner, number, outcome: Box::new(wait) };
        self.awaited.send(awaited).expect("its thread runs until this is dropped");
    }
}

impl Subscribers {
    fn of(&mut self, owner: Owner) -> &mut Mailbox {
        self.mailboxes.entry(owner).or_default()
    }
}

fn owner(actor: &Actor) -> Owner {
    actor.person().map_or(NODE, |person| person.since)
}

fn fate(outcome: &Notice) -> Fate {
    match outcome {
        &Notice::Committed { index, .. } => Fate::Committed { index },
        Notice::Refused { error, .. } => Fate::Refused { error: error.clone() },
        Notice::Warning { .. } => Fate::Unknown,
    }
}

/// A line for each message that the node sends, receives or drops. It begins with the time.
pub fn trace(node: &Node<State>) -> Subscription<String> {
    let (sender, receiver) = channel(BACKLOG);
    let events = node.trace();
    let relay = move || {
        while !sender.is_closed() {
            match events.recv_timeout(TRACE_CHECK) {
                Ok(event) => drop(sender.blocking_send(trace_line(&event))),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
    };
    // Without a thread the sender is dropped, and the subscriber finds the trace ended.
    let _ = thread::Builder::new().name("synod-trace".into()).spawn(relay);
    Subscription(receiver)
}

/// The error, unless it leaves the outcome open: a queued command outlives its node's stop.
fn refusal(error: synod::Error) -> Option<Error> {
    (error.is_refusal() && !matches!(error, synod::Error::Stopped(_))).then(|| error.into())
}

fn log(node: &str, notice: &Notice) {
    match notice {
        Notice::Committed { index, slot, .. } => {
            tracing::info!(node, index, slot, "a queued write has committed");
        }
        Notice::Refused { error, .. } => {
            tracing::info!(node, reason = error.message, "a queued write was refused");
        }
        Notice::Warning { message, .. } => tracing::info!(node, "{}", message.replace('\n', " ")),
    }
}

fn trace_line(event: &TraceEvent) -> String {
    let time = Timestamp::clock_at(event.at);
    match event.missed {
        0 => format!("{time} {event}"),
        missed => format!("{time} {event} (after {missed} that are not shown)"),
    }
}
