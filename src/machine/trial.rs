//! Catches a persistent machine that commits its batches and keeps no position.
//!
//! After a crash such a machine is ahead of its checkpoint, and its commands would be applied
//! twice. Nothing shows that at the time, so it is tried while the machine is new and small: if one
//! of its first batches writes to its files, a copy of them is opened, as a restart would. The copy
//! must be blank. A machine is refused only on proof, and an error in the trial proves nothing.

use std::io::{self, Write};

use super::Encoding;
use super::guard::guard;
use super::loader::Kind;
use super::traits::StateMachine;
use crate::storage::{Contents, Dir, Doing, Result, STATE, Scratch, StorageError, TRIAL};

/// How many batches are watched for one that changes the state.
const BATCHES: u32 = 8;

#[derive(Default)]
pub(super) struct Trial {
    batches_left: u32,
    /// That of the machine's files before the batch.
    stamp: Option<u64>,
    /// Once the machine is refused: its last checkpoint, if it has one.
    refused: Option<Option<Vec<u8>>>,
}

impl Trial {
    /// For a machine that has applied nothing yet, and keeps no positions.
    pub fn new() -> Trial {
        Trial { batches_left: BATCHES, ..Trial::default() }
    }

    pub fn end(&mut self) {
        self.batches_left = 0;
    }

    pub fn take_refused(&mut self) -> Option<Option<Vec<u8>>> {
        self.refused.take()
    }

    pub fn before_batch(&mut self, root: &Dir) {
        self.stamp = (self.batches_left > 0).then(|| stamp(root)).flatten();
        self.batches_left = self.batches_left.saturating_sub(1);
    }

    pub fn after_batch<M: StateMachine>(
        &mut self,
        kind: &Kind<M>,
        machine: &mut M,
        root: &Dir,
    ) -> Result<()> {
        if self.stamp.is_none() || self.stamp == stamp(root) {
            return Ok(());
        }
        match guard(|| keeps_batches(kind, machine, root)) {
            Ok(None) => {}
            Ok(Some(false)) | Err(_) => self.end(),
            Ok(Some(true)) => {
                let own = kind.persistent().expect("only such a machine is tried");
                self.refused = Some(own(machine).engine().doing("read", &root.join(STATE))?);
                let reason = "keeps commands that its checkpoint does not cover, so after a crash \
                    they would be applied twice; a state machine that commits every batch must \
                    implement `Persistent::keep_position` and `Persistent::positions`";
                return Err(StorageError::unsuitable(&root.join(STATE), reason));
            }
        }
        Ok(())
    }
}

fn stamp(root: &Dir) -> Option<u64> {
    root.files().stamp(&root.join(STATE))
}

/// Whether a restart would find what `machine` has applied. `None` if that has changed nothing yet.
fn keeps_batches<M: StateMachine>(kind: &Kind<M>, machine: &M, root: &Dir) -> Result<Option<bool>> {
    let tally = |machine: &M| {
        let mut tally = Tally([0; 256]);
        let state = kind.capture(machine, Encoding::Named, usize::MAX);
        let written = state.and_then(|state| state.map_or(Ok(()), |state| state.write(&mut tally)));
        written.doing("export", root.path()).map(|()| tally)
    };
    let reopened = |contents: Contents| {
        let scratch = Scratch::at(root.child(TRIAL))?;
        contents.write(scratch.dir())?;
        let copy = kind.open(scratch.dir())?;
        tally(&copy)
    };
    let (live, blank) = (tally(machine)?, reopened(Contents::default())?);
    if live == blank {
        return Ok(None);
    }
    let is_kept = live == reopened(Contents::read(&root.child(STATE))?)?;
    // If two blank machines differ, then so may this one, with no command in it.
    Ok(Some(is_kept && blank == reopened(Contents::default())?))
}

/// How often each byte occurs in an export, which may list its rows in any order.
#[derive(PartialEq)]
struct Tally([u64; 256]);

impl Write for Tally {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        bytes.iter().for_each(|&byte| self.0[usize::from(byte)] += 1);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
