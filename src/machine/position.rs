//! Positions: what lets a persistent machine commit every batch.
//!
//! The machine and the engine's state must match after a crash, but that state is too large to
//! store with each batch. So a batch is stored with what it takes to get there from the one before:
//! the values of its slots, and the outputs and timers that the machine gave. A start runs those
//! through the protocol and the ledger again, without the machine, and checkpoints the result.
//!
//! ```text
//! position = [first slot, values, outputs, timers, skipped commands, digest] checksum:u32
//! ```

use std::mem;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::applier::Applier;
use super::executor::{Executor, Skip};
use super::report::{Outputs, Report};
use super::snapshot::Engine;
use super::timers::Fired;
use super::traits::StateMachine;
use crate::paxos::{Agreed, Digest, Slot, Step, Value};
use crate::storage::{Result, StorageError, decode_stored};

#[derive(Serialize, Deserialize)]
struct Position<O> {
    first: Slot,
    values: Vec<Value>,
    outputs: O,
    fired: Vec<Fired>,
    skips: Vec<Skip>,
    /// The ledger's digest after the batch.
    digest: Digest,
}

impl<M: StateMachine> Applier<M> {
    /// The position after `steps`, which have just been applied, and which reach to `end`.
    pub(super) fn position(&self, steps: &[Step], end: Slot) -> Vec<u8> {
        let value = |step: &Step| if let Step::Chosen(it) = step { Some(it.clone()) } else { None };
        let (first, values) =
            (self.progress.end, steps.iter().filter_map(value).collect::<Vec<_>>());
        assert_eq!(first + values.len() as u64, end, "the applier is given every slot's value");
        let (outputs, skips, digest) = (&self.outputs, self.skips.clone(), self.ledger.digest);
        let position =
            Position { first, values, outputs, fired: self.fired.clone(), skips, digest };
        let mut bytes = rmp_serde::to_vec(&position).expect("plain data encodes");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Brings `agreed` and the ledger from the last checkpoint to where `machine` stands.
    pub(super) fn catch_up(
        &mut self,
        machine: &mut M,
        positions: &[Vec<u8>],
        agreed: &mut Option<Agreed>,
    ) -> Result<()> {
        let checkpointed = agreed.as_ref().map(Agreed::end);
        for bytes in positions {
            self.follow(decode(bytes, &self.state)?, agreed.get_or_insert_default())?;
        }
        // The log will be freed up to here, and the positions may not be durable.
        match agreed.as_ref().filter(|agreed| Some(agreed.end()) != checkpointed) {
            Some(agreed) => {
                let engine = Engine::encode(agreed, &self.ledger);
                self.kind.checkpoint_now(machine, engine, self.data_dir.root())
            }
            None => Ok(()),
        }
    }

    fn follow(&mut self, position: Position<Outputs>, agreed: &mut Agreed) -> Result<()> {
        let Position { first, values, outputs, fired, skips, digest } = position;
        if !follows(first, agreed.end(), &self.state)? {
            return Ok(());
        }
        let (mut executor, mut unheard) =
            (Executor::Recorded(outputs, fired.into()), Report::default());
        let (steps, own_skips) = (agreed.replay(&values), mem::replace(&mut self.skips, skips));
        let followed =
            steps.iter().try_for_each(|step| self.step(&mut executor, step, &mut unheard));
        self.skips = own_skips;
        followed?;
        if self.ledger.digest != digest {
            let reason =
                format!("its position at slot {first} does not follow from the one before");
            return Err(StorageError::damaged(&self.state, None, reason));
        }
        Ok(())
    }
}

/// Checks that `positions` are whole, and that they continue a checkpoint which reaches to `end`.
pub(super) fn verify(positions: &[Vec<u8>], mut end: Slot, path: &Path) -> Result<()> {
    for bytes in positions {
        let Position { first, values, .. } = decode(bytes, path)?;
        if follows(first, end, path)? {
            end = first + values.len() as u64;
        }
    }
    Ok(())
}

/// Whether the position that begins at `first` comes next after `end`, and not before it.
fn follows(first: Slot, end: Slot, path: &Path) -> Result<bool> {
    if first > end {
        let reason = format!("its positions lack slots {end} to {first}");
        return Err(StorageError::damaged(path, None, reason));
    }
    Ok(first == end)
}

fn decode(bytes: &[u8], path: &Path) -> Result<Position<Outputs>> {
    match bytes.split_last_chunk() {
        Some((mut body, sum)) if crc32fast::hash(body).to_le_bytes() == *sum => {
            decode_stored(&mut body, path)
        }
        _ => Err(StorageError::damaged(path, None, "a position fails its checksum")),
    }
}
