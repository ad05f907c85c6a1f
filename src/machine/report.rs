//! What the applier hands back to its driver.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::paxos::entry::Commands;
use crate::paxos::{BackgroundTask, ChangeError, CommandId, Input, Route, Slot, Source};
use crate::storage::Result;

/// The results of one or more tasks. The driver empties it.
pub struct Report<O> {
    /// For the replica, in order.
    pub inputs: Vec<Input>,
    /// What became of the commands submitted under this node's name, in order. After a restart or
    /// a snapshot some are of earlier boots, and nobody may be waiting for them.
    pub outcomes: Vec<Outcome<O>>,
    /// Every command that was applied, in order. An installed snapshot leaves a gap.
    pub runs: Vec<Run>,
    /// Their outputs, batch by batch.
    pub outputs: Vec<Outputs>,
    /// What an operator can do about the error that the applier has returned.
    pub advice: Option<String>,
    /// The rest of a `Task::Checkpoint`.
    pub checkpoint: Option<Job>,
    /// The rest of a `Task::Export`. It must queue behind the transfers that the archive was
    /// given before, or a late `Transfer::Discard` would delete the new file.
    pub export: Option<Job>,
}

impl<O> Default for Report<O> {
    fn default() -> Report<O> {
        let (inputs, outcomes, runs, outputs) = Default::default();
        Report { inputs, outcomes, runs, outputs, advice: None, checkpoint: None, export: None }
    }
}

/// What became of one command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome<O> {
    pub id: CommandId,
    /// Its slot, or for a repeated key the slot of the first command.
    pub slot: Slot,
    pub route: Route,
    pub verdict: Verdict<O>,
}

/// What a command came to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict<O> {
    /// The machine applied it, or with `repeated` an earlier command with the same key.
    Applied { index: u64, output: O, repeated: bool },
    /// It was not applied: its key was first used for another request.
    KeyConflict,
    /// It was not applied, because an earlier command with its key may have been.
    KeyExpired,
    /// It was not applied, because its deadline had passed.
    Expired,
    /// It was not applied, because an operator has had it left out.
    Skipped,
    /// It was a change of membership.
    Changed(Result<(), ChangeError>),
    /// It took effect once, but its output was too large to keep until this node asked.
    Forgotten,
}

/// Commands with consecutive indexes, still in the value that carried them.
#[derive(Clone, Debug)]
pub struct Run {
    pub first_index: u64,
    pub count: usize,
    pub slot: Slot,
    pub author: Arc<str>,
    commands: Commands,
    /// How many of `commands` come before the run.
    skipped: usize,
}

impl Run {
    #[inline]
    pub(super) fn new(index: u64, source: &Source, commands: &Commands, skipped: usize) -> Run {
        let (slot, author, commands) = (source.slot, source.author.clone(), commands.clone());
        Run { first_index: index, count: 1, slot, author, commands, skipped }
    }

    /// The size of the entry that it keeps in memory.
    pub fn size_bytes(&self) -> usize {
        self.commands.size_bytes()
    }

    /// Each command's index, and its bytes for [`decode`](super::decode).
    pub fn iter(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let commands = self.commands.iter().skip(self.skipped).take(self.count);
        (self.first_index..).zip(commands.map(|(_, command)| command))
    }
}

/// The encoded outputs of commands with consecutive indexes.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Outputs {
    pub first_index: u64,
    ends: Vec<usize>,
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    /// Once it is this large, it takes no more.
    #[serde(skip)]
    max_bytes: usize,
}

impl Outputs {
    pub(super) fn new(first_index: u64, max_bytes: usize) -> Outputs {
        Outputs { first_index, max_bytes, ..Outputs::default() }
    }

    #[inline]
    pub(super) fn push(&mut self, output: &[u8]) {
        if self.size_bytes() < self.max_bytes {
            self.bytes.extend_from_slice(output);
            self.ends.push(self.bytes.len());
        }
    }

    /// The index after the last.
    pub fn end_index(&self) -> u64 {
        self.first_index + self.ends.len() as u64
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.ends[..])
    }

    pub fn get(&self, index: u64) -> Option<&[u8]> {
        let place = usize::try_from(index.checked_sub(self.first_index)?).ok()?;
        let end = *self.ends.get(place)?;
        self.bytes.get(place.checked_sub(1).map_or(0, |before| self.ends[before])..end)
    }
}

/// Slow work that the applier need not wait for.
pub struct Job(Box<dyn FnOnce() -> Result<Input> + Send>);

impl Job {
    pub(super) fn new(work: impl FnOnce() -> Result<Input> + Send + 'static) -> Job {
        Job(Box::new(work))
    }

    /// Makes damage to the state an answer, where it would be an error.
    pub(super) fn reporting_damage(self, task: BackgroundTask) -> Job {
        Job::new(move || match self.0() {
            Err(error) if error.is_damage() => Ok(Input::Damaged(Some(task), error.to_string())),
            done => done,
        })
    }

    /// Does the work, and returns the answer for the replica.
    pub fn run(self) -> Result<Input> {
        super::guard::guard(self.0)
    }
}
