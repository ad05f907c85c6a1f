//! When to checkpoint, and what may then be thrown away.

use std::collections::VecDeque;

use super::*;

/// A node that has applied nothing for this long is quiet.
const QUIET: Duration = Duration::from_millis(200);

/// A node that is never quiet, yet writes little, checkpoints this often.
const TRICKLE: Duration = Duration::from_secs(5);

/// A checkpoint may take this much more than the log that it replaces. So a small state is saved
/// after a few commands, and a large one only once as much has been logged.
const FREE_BYTES: u64 = 1 << 20;

/// How many times the usual amount of log is kept for a peer that is heard to need it.
const LAGGING_SHARE: usize = 8;

/// The log is rewritten only once it has grown by this many times what the last rewrite took.
const REWRITE_SHARE: u64 = 4;

#[derive(Debug, Default)]
pub struct Checkpoints {
    /// The last checkpoint that was begun, when that was, and its size once it is durable.
    last: Mark,
    last_at: Time,
    last_bytes: Option<u64>,
    /// It was not written, so the log behind it is still needed.
    failed: bool,
    /// How many commands that checkpoint lacks, and when the last of them was chosen.
    commands: u64,
    command_at: Time,
    /// Durable checkpoints, spaced out, whose log is kept so that peers are served after a restart.
    marks: VecDeque<Mark>,
    /// How much log had been written at the last rewrite, and how much that added.
    rewritten_at: u64,
    rewritten_bytes: u64,
    /// The next write may free the log below this.
    pub compact: Option<Slot>,
}

/// A checkpoint's end, and how much log had been written when it began.
#[derive(Clone, Copy, Debug, Default)]
struct Mark {
    end: Slot,
    log_bytes: u64,
}

impl Checkpoints {
    pub fn new(end: Slot, now: Time) -> Checkpoints {
        let last = Mark { end, log_bytes: 0 };
        let (marks, last_bytes) = (VecDeque::from([last]), Some(0));
        Checkpoints { last, last_at: now, last_bytes, command_at: now, marks, ..Self::default() }
    }

    /// Where the last checkpoint ends, unless one is being written.
    pub fn durable_end(&self) -> Option<Slot> {
        self.last_bytes.map(|_| self.last.end)
    }

    pub fn note_commands(&mut self, commands: u64, now: Time) {
        if commands > 0 {
            (self.commands, self.command_at) = (self.commands + commands, now);
        }
    }

    /// Takes the size of the checkpoint that the state was loaded from.
    pub fn note_size(&mut self, bytes: u64) {
        self.last_bytes = self.last_bytes.map(|_| bytes);
    }

    /// An installed snapshot is a checkpoint, and nothing before it is of any use.
    pub fn note_installed(&mut self, end: Slot, log_bytes: u64) {
        (self.last, self.commands, self.compact) = (Mark { end, log_bytes }, 0, Some(end));
        self.marks.clear();
        self.failed = false;
    }

    /// Begins a checkpoint if one is due. The applier must have been handed all of `log`.
    pub fn poll(&mut self, closing: bool, log_bytes: u64, log: &Log, io: &mut Io) {
        let (end, limits) = (log.agreed.end(), &log.limits);
        let Some(last_bytes) = self.last_bytes.filter(|_| self.last.end != end) else { return };
        let logged = log_bytes - self.last.log_bytes;
        let is_worth_it = logged + FREE_BYTES >= last_bytes;
        let by_time = (self.command_at + QUIET).min(self.last_at + TRICKLE);
        if closing
            || logged >= limits.checkpoint_bytes.max(last_bytes)
            || (self.commands >= limits.checkpoint_every && is_worth_it && io.due(by_time))
        {
            (self.last, self.last_at) = (Mark { end, log_bytes }, io.now);
            (self.last_bytes, self.commands) = (None, 0);
            io.output.tasks.push(Task::Checkpoint(log.agreed.clone()));
        }
    }

    /// While nothing is chosen, ballot after ballot adds promises and votes that no checkpoint can
    /// free. Once they pile up, this adds all that still counts to the next write, and returns the
    /// bound that frees everything before it.
    pub fn rewrite(&mut self, log_bytes: u64, outbox: &Outbox, log: &mut Log) -> Option<Slot> {
        // Ordinary compaction leaves less than this, so a log that peers may need is kept.
        let usual = log.limits.retain_bytes as u64 + 2 * log.limits.checkpoint_bytes;
        let grown = log_bytes - self.last.log_bytes.max(self.rewritten_at);
        let is_due = grown >= usual.max(REWRITE_SHARE * (WRITE_BYTES + self.rewritten_bytes));
        let saved = self.durable_end().filter(|_| log.has_state() && !self.failed);
        let end = saved.filter(|&end| is_due && end == log.chosen())?;
        let before = log.journal.unsynced_bytes();
        restate(end, outbox, log);
        let votes = end.until(log.acceptor.end()).filter_map(|slot| log.acceptor.vote(slot));
        votes.for_each(|vote| log.journal.append(Record::Voted(vote.clone())));
        self.rewritten_at = log_bytes;
        self.rewritten_bytes = (log.journal.unsynced_bytes() - before) as u64;
        Some(Slot(u64::MAX))
    }

    /// The checkpoint in flight was given up after `bytes`, and frees no log.
    pub fn on_failed(&mut self, bytes: u64) {
        (self.last_bytes, self.failed) = (Some(bytes), true);
    }

    pub fn on_checkpointed(&mut self, bytes: u64, log_bytes: u64, log: &Log, io: &mut Io) {
        io.counters.checkpoints += 1;
        (self.last_bytes, self.failed) = (Some(bytes), false);
        let retain_bytes = log.limits.retain_bytes as u64;
        let spaced = |mark: &Mark| self.last.log_bytes - mark.log_bytes >= retain_bytes / 4;
        if self.marks.back().is_none_or(spaced) {
            self.marks.push_back(self.last);
        }
        while let Some(mark) =
            self.marks.pop_front_if(|old| log_bytes - old.log_bytes >= retain_bytes)
        {
            self.compact = Some(mark.end);
        }
    }
}

/// Drops applied values from memory, but for those from the slots that peers are `at`.
pub fn trim(at: impl Iterator<Item = Slot>, log: &mut Log) {
    let (applied, retain_bytes) = (log.applied.end, log.limits.retain_bytes);
    let needed = at.filter(|&slot| slot >= log.learner.compacted()).fold(applied, Slot::min);
    log.learner.compact(needed, retain_bytes);
    log.learner.compact(applied, retain_bytes * LAGGING_SHARE);
}

/// Writes again all that concerns no slot, since older records are about to be freed.
pub fn restate(compacted: Slot, outbox: &Outbox, log: &mut Log) {
    let (ballot, writes) = (log.acceptor.promised(), log.journal.writes());
    log.journal.append(Record::Boot { count: outbox.own().boot });
    log.journal.append(Record::Promised { ballot, writes });
    // This tells a start that finds an older checkpoint, or none, that votes are missing.
    log.journal.append(Record::Chosen { first: compacted, end: compacted });
    outbox.stored().for_each(|record| log.journal.append(record));
}
