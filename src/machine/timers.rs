//! Firing the state machine's timers.
//!
//! A timer's command is in no slot. Every replica's machine names the same one when the agreed time
//! moves on, so it is applied as if it stood at the start of that slot.

use serde::{Deserialize, Serialize};

use super::codec::Encoding;
use super::traits::StateMachine;
use crate::paxos::entry::{Commands, Terms, push_command};
use crate::paxos::{Slot, Stamp, Step};
use crate::storage::{Result, StorageError};

/// The most timers that fire in one slot, so that a machine which never runs out cannot hang.
const MAX_FIRINGS: usize = 65_536;

/// When the next timer of `machine` is due.
pub fn next<M: StateMachine>(machine: &M) -> Option<Stamp> {
    machine.next_timer().map(|(time, _)| Stamp::due_at(time))
}

/// Whether `step` gives a command to a machine whose next timer is `timer`.
pub fn has_command(step: &Step, timer: Option<Stamp>) -> bool {
    match *step {
        Step::Commands(..) => true,
        Step::Time { time, .. } => timer.is_some_and(|timer| timer <= time),
        Step::Chosen(_) | Step::Members(_) | Step::Changed(..) => false,
    }
}

/// The timers that are due in one slot.
pub struct Due {
    time: Stamp,
    fired: usize,
    last: Option<(Stamp, Vec<u8>)>,
}

impl Due {
    pub fn at(time: Stamp) -> Due {
        Due { time, fired: 0, last: None }
    }

    /// The next command to apply. A timer that outlives its own firing waits for the next slot.
    pub fn take<M: StateMachine>(&mut self, machine: &M) -> Result<Option<Vec<u8>>> {
        let timer = machine.next_timer().map(|(time, command)| (Stamp::due_at(time), command));
        let Some((time, command)) = timer.filter(|(time, _)| *time <= self.time) else {
            return Ok(None);
        };
        let mut encoded = Vec::new();
        Encoding::Named.encode(&command, &mut encoded).map_err(|reason| {
            StorageError::Machine(format!("has a timer whose command does not encode: {reason}"))
        })?;
        let is_same = self.last.replace((time, encoded.clone())) == self.last;
        self.fired += 1;
        let goes_on = !is_same && self.fired <= MAX_FIRINGS;
        Ok(goes_on.then_some(encoded))
    }
}

/// A timer's command, as a position records it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Fired {
    pub slot: Slot,
    #[serde(with = "serde_bytes")]
    pub command: Vec<u8>,
}

/// A timer's command in the form that an entry would give it.
pub fn as_entry(command: &[u8]) -> Commands {
    let mut body = Vec::new();
    push_command(&mut body, Terms::default(), command);
    Commands::new(body[..].into(), 0..body.len())
}
