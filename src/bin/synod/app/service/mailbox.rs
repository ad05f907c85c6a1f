//! One user's notices at this node, and the fate of their queued writes. It is all in memory.

use std::collections::VecDeque;

use tokio::sync::mpsc::Sender;
use tokio::sync::mpsc::error::TrySendError;

use crate::app::{Fate, Notice, QueuedWrite};

/// How many items wait for one subscriber, or for the first.
pub const BACKLOG: usize = 1024;
/// How many of a user's queued writes are remembered.
const REMEMBERED_WRITES: usize = 100;

#[derive(Default)]
pub struct Mailbox {
    subscribers: Vec<Sender<Notice>>,
    undelivered: VecDeque<Notice>,
    /// Oldest first, each with its number.
    writes: VecDeque<(u64, QueuedWrite)>,
    expected: u64,
    settled: u64,
}

impl Mailbox {
    /// Adds a subscriber, who first gets what nobody has heard yet.
    pub fn add(&mut self, subscriber: Sender<Notice>) {
        self.subscribers.retain(|subscriber| !subscriber.is_closed());
        self.subscribers.push(subscriber);
        std::mem::take(&mut self.undelivered).into_iter().for_each(|notice| self.post(notice));
    }

    pub fn post(&mut self, notice: Notice) {
        let is_gone = |sent| matches!(sent, Err(TrySendError::Closed(_)));
        self.subscribers.retain(|subscriber| !is_gone(subscriber.try_send(notice.clone())));
        if self.subscribers.is_empty() {
            if self.undelivered.len() == BACKLOG {
                self.undelivered.pop_front();
            }
            self.undelivered.push_back(notice);
        }
    }

    /// Counts a write that has been queued, lists it if it is given, and gives the number to settle
    /// it by. A retry is not listed a second time.
    pub fn expect(&mut self, new: Option<QueuedWrite>) -> u64 {
        self.expected += 1;
        let is_retry = |new: &QueuedWrite| {
            let is_same =
                |(_, old): &(_, QueuedWrite)| old.key == new.key && old.write == new.write;
            new.key.is_some() && self.writes.iter().any(is_same)
        };
        if let Some(new) = new.filter(|new| !is_retry(new)) {
            if self.writes.len() == REMEMBERED_WRITES {
                self.writes.pop_front();
            }
            self.writes.push_back((self.expected, new));
        }
        self.expected
    }

    pub fn settle(&mut self, number: u64, fate: Option<Fate>) {
        self.settled += 1;
        let listed = self.writes.iter_mut().find(|(listed, _)| *listed == number);
        if let Some(((_, write), fate)) = listed.zip(fate) {
            write.fate = fate;
        }
    }

    pub fn pending(&self) -> usize {
        self.expected.saturating_sub(self.settled) as usize
    }

    /// Newest first.
    pub fn writes(&self) -> Vec<QueuedWrite> {
        self.writes.iter().rev().map(|(_, write)| write.clone()).collect()
    }
}
