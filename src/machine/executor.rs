//! What gives a command its output, and the commands that are given none.

use std::collections::VecDeque;
use std::fmt;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::report::Outputs;
use super::timers::{Due, Fired};
use super::traits::{Context, StateMachine};
use super::{Encoding, decode};
use crate::paxos::Slot;
use crate::storage::{Result, StorageError};

pub(super) enum Executor<'a, M> {
    Machine(&'a mut M),
    /// The machine applied these commands before a restart, and these are its answers and timers.
    Recorded(Outputs, VecDeque<Fired>),
}

impl<M: StateMachine> Executor<'_, M> {
    pub fn machine(&mut self) -> Option<&mut M> {
        if let Executor::Machine(machine) = self { Some(machine) } else { None }
    }

    /// The command of the next timer that fires at the start of `slot`.
    pub fn due_timer(&mut self, slot: Slot, due: &mut Due) -> Result<Option<Vec<u8>>> {
        match self {
            Executor::Machine(machine) => due.take(*machine),
            Executor::Recorded(_, fired) => {
                Ok(fired.pop_front_if(|timer| timer.slot == slot).map(|timer| timer.command))
            }
        }
    }

    /// Applies one command, and leaves its output encoded in `bytes`. A recorded one is only there.
    #[inline]
    pub fn run(
        &mut self,
        command: &[u8],
        context: &Context,
        bytes: &mut Vec<u8>,
    ) -> Result<Option<M::Output>> {
        let Context { index, slot, author, .. } = context;
        bytes.clear();
        let machine = match self {
            Executor::Machine(machine) => machine,
            Executor::Recorded(outputs, _) => {
                // If one is missing, the digest will show it.
                bytes.extend(outputs.get(*index).unwrap_or_default());
                return Ok(None);
            }
        };
        let command = decode(command).map_err(|reason| StorageError::Version {
            what: format!("command {index}, from {author} in slot {slot},"),
            reason,
        })?;
        let output = machine.apply(command, context);
        Encoding::at(context.version).encode(&output, bytes).map_err(|reason| {
            StorageError::Machine(format!(
                "gave command {index} an output that does not encode: {reason}"
            ))
        })?;
        Ok(Some(output))
    }
}

/// A command that an operator wants left out. It takes no index, so the next command takes this
/// one, and the checksum keeps that from being left out too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Skip {
    pub index: u64,
    pub checksum: u64,
}

impl Skip {
    pub(super) fn of(index: u64, command: &[u8]) -> Skip {
        Skip { index, checksum: xxh3_64(command) }
    }

    pub(super) fn covers(&self, index: u64, command: &[u8]) -> bool {
        self.index == index && *self == Skip::of(index, command)
    }
}

/// Shows the call that asks for it.
impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "skip_command({}, {:#018x})", self.index, self.checksum)
    }
}
