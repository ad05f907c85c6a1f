//! The leader's queue of entries, its own and forwarded ones alike. Their origins take turns, so a
//! command never waits behind another node's backlog.
//!
//! Replicas would skip an entry that comes twice or too early, so proposing one only wastes a
//! slot. The intake drops the former and holds the latter until their turn.

use std::collections::{BTreeMap, VecDeque};

use super::agreed::Agreed;
use super::entry::{Control, Entry, STAMP_BYTES, push_stamp};
use super::settings::MAX_SEATS;
use super::stamp::Stamp;
use super::types::{Bytes, Origin, Value};

/// Each origin that has entries ready, with those entries. The first has its turn.
type Turns = VecDeque<(Origin, VecDeque<Bytes>)>;

#[derive(Debug, Default)]
pub struct Intake {
    ready: Turns,
    origins: BTreeMap<Origin, Order>,
    /// What to stamp values with.
    pub time: Option<Stamp>,
    /// The latest time that a tick has been asked for, and the latest that a value was stamped with.
    tick: Stamp,
    stamped: Stamp,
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
        self.ready.is_empty() && self.tick <= self.stamped
    }

    /// Whether entries of `origin` wait for a slot.
    pub fn holds(&self, origin: Origin) -> bool {
        self.ready.iter().any(|(waiting, _)| *waiting == origin)
    }

    /// Takes an entry. An origin has at most `window` of them out, which bounds the queue.
    pub fn offer(&mut self, bytes: Bytes, agreed: &Agreed, window: u64) {
        let Some(Entry { origin, sequence, body, .. }) = Entry::decode(&bytes) else { return };
        if origin == Origin::NONE {
            match Control::decode(body) {
                Some(Control::Tick(at)) if at > agreed.time() => self.tick = self.tick.max(at),
                Some(Control::Tick(_)) => {}
                _ if self
                    .ready
                    .iter()
                    .any(|(of, queue)| *of == origin && queue.contains(&bytes)) => {}
                _ => queue_of(origin, &mut self.ready).push_back(bytes),
            }
            return;
        }
        if self.origins.len() >= 2 * MAX_SEATS && !self.origins.contains_key(&origin) {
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
            queue_of(origin, &mut self.ready).push_back(bytes);
        } else if sequence > order.next && sequence - order.next < window {
            order.early.insert(sequence, bytes);
        }
        while let Some(bytes) = order.early.remove(&order.next) {
            order.next += 1;
            queue_of(origin, &mut self.ready).push_back(bytes);
        }
    }

    /// Takes as many entries as fit `value_bytes`, as a value of the seat numbered `proposer`.
    pub fn take_value(&mut self, proposer: u8, value_bytes: usize) -> Option<Value> {
        if self.is_empty() {
            return None;
        }
        // Whoever asks for a tick has seen a majority's clocks reach it too.
        let stamp = self.time.max((self.tick > self.stamped).then_some(self.tick));
        let room = value_bytes - stamp.map_or(0, |_| STAMP_BYTES);
        let value = &mut self.scratch;
        value.clear();
        value.push(proposer);
        while let Some((_, queue)) = self.ready.front_mut()
            && let Some(next) =
                queue.pop_front_if(|next| value.len() == 1 || value.len() + next.len() <= room)
        {
            value.extend_from_slice(&next);
            if self.ready.pop_front_if(|(_, queue)| queue.is_empty()).is_none() {
                self.ready.rotate_left(1);
            }
        }
        // An entry that version 1 queued may have left no room.
        if let Some(stamp) = stamp.filter(|_| value.len() <= room) {
            push_stamp(value, stamp);
            self.stamped = self.stamped.max(stamp);
        }
        Some(value[..].into())
    }
}

fn queue_of(origin: Origin, ready: &mut Turns) -> &mut VecDeque<Bytes> {
    let place = ready.iter().position(|(waiting, _)| *waiting == origin).unwrap_or_else(|| {
        ready.push_back((origin, VecDeque::new()));
        ready.len() - 1
    });
    &mut ready[place].1
}
