//! A live view of a node's messages.

use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};

use crate::net::TraceEvent;
use crate::paxos::Message;

/// How many events may wait for one reader.
const BACKLOG: usize = 4096;

/// Those who read a node's trace, each with the number of events that it has just missed.
#[derive(Default)]
pub(super) struct Tracers(Vec<(SyncSender<TraceEvent>, u64)>);

impl Tracers {
    pub fn add(&mut self) -> Receiver<TraceEvent> {
        let (sender, receiver) = sync_channel(BACKLOG);
        self.0.push((sender, 0));
        receiver
    }

    pub fn want(&self, message: &Message) -> bool {
        !self.0.is_empty() && !matches!(message, Message::Heartbeat(_))
    }

    pub fn publish(&mut self, event: &TraceEvent) {
        self.0.retain_mut(|(reader, missed)| {
            match reader.try_send(TraceEvent { missed: *missed, ..event.clone() }) {
                Ok(()) => *missed = 0,
                Err(TrySendError::Full(_)) => *missed += 1,
                Err(TrySendError::Disconnected(_)) => return false,
            }
            true
        });
    }
}
