//! The leader's first-in first-out queue of entries, its own and forwarded ones alike.
//!
//! Replicas would skip an entry that comes twice or too early, so proposing one only wastes a
//! slot. The intake drops the former and holds the latter until their turn.

use std::collections::{BTreeMap, VecDeque};

use super::agreed::Agreed;
use super::entry::Entry;
use super::settings::MAX_MEMBERS;
use super::types::{Bytes, Origin, Value};

#[derive(Debug, Default)]
pub struct Intake {
    ready: VecDeque<Bytes>,
    origins: BTreeMap<Origin, Order>,
    /// Where values are put together.
    scratch: Vec<u8>,
}

#[derive(Debug, Default)]
struct Order {
    /// The sequence number that joins the queue next.
    next: u64,
    early: BTreeMap<u64, Bytes>,
}

impl Intake {
    pub fn is_empty(&self) -> bool {
        self.ready.is_empty()
    }

    /// Takes an entry. An origin has at most `window` of them out, which bounds the queue.
    pub fn offer(&mut self, bytes: Bytes, agreed: &Agreed, window: u64) {
        let Some(Entry { origin, sequence, .. }) = Entry::decode(&bytes) else { return };
        if origin == Origin::NONE {
            if !self.ready.contains(&bytes) {
                self.ready.push_back(bytes);
            }
            return;
        }
        if self.origins.len() >= 2 * MAX_MEMBERS && !self.origins.contains_key(&origin) {
            // Closed boots have piled up. To forget an open one costs only a repeated entry.
            self.origins.retain(|&origin, _| agreed.sequence(origin) > 0);
        }
        let (order, applied) = (self.origins.entry(origin).or_default(), agreed.sequence(origin));
        if order.next < applied {
            order.next = applied;
            order.early = order.early.split_off(&applied);
        }
        if sequence == order.next {
            order.early.remove(&sequence);
            order.next += 1;
            self.ready.push_back(bytes);
        } else if sequence > order.next && sequence - order.next < window {
            order.early.insert(sequence, bytes);
        }
        while let Some(bytes) = order.early.remove(&order.next) {
            order.next += 1;
            self.ready.push_back(bytes);
        }
    }

    /// Takes as many entries as fit `value_bytes`, as a value of the seat numbered `proposer`.
    pub fn take_value(&mut self, proposer: u8, value_bytes: usize) -> Option<Value> {
        let first = self.ready.pop_front()?;
        let value = &mut self.scratch;
        value.clear();
        value.push(proposer);
        value.extend_from_slice(&first);
        while let Some(next) = self.ready.front()
            && value.len() + next.len() <= value_bytes
        {
            value.extend_from_slice(next);
            self.ready.pop_front();
        }
        Some(value[..].into())
    }
}
