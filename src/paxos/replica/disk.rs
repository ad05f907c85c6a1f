//! When to write, when to checkpoint, and what may then be thrown away.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Life, Replica};
use crate::paxos::io::{Event, Task};
use crate::paxos::journal::WRITE_BYTES;
use crate::paxos::record::{Record, Write};
use crate::paxos::timing::Latency;
use crate::paxos::types::{Slot, Time};

/// What binds nobody, such as the news that a slot is chosen, waits this long for a write to
/// ride on, or until there is this much of it.
const LAZY: Duration = Duration::from_millis(100);
const LAZY_BYTES: usize = 256 << 10;

/// A write that has taken this long is stalled, not slow.
const STALLED: Duration = Duration::from_secs(3);

/// A node that has applied nothing for this long is quiet.
const QUIET: Duration = Duration::from_millis(200);

/// A node that is never quiet, yet writes little, checkpoints this often, and a second later for
/// every so many bytes that its checkpoints take.
const TRICKLE: Duration = Duration::from_secs(5);
const TRICKLE_BYTES: u64 = 4 << 20;

/// How many times the usual amount of log is kept for a peer that is heard to need it.
const LAGGING_SHARE: usize = 8;

#[derive(Debug)]
pub struct Disk {
    /// The identity has changed since it was written.
    pub identity_changed: bool,
    /// How much of an incoming snapshot waits for its file.
    pub appending_bytes: usize,
    /// How far the log would be known after a crash.
    pub durable: Slot,
    /// This boot's record is durable.
    pub booted: bool,
    flight: Option<Flight>,
    syncs: Latency,
    lazy_since: Option<Time>,
    /// How many times `queue` has been called, and how many of those calls were given a write.
    queue_calls: u64,
    queue_written: u64,

    /// How much log has been written since this boot.
    log_bytes: u64,
    /// The last checkpoint that was begun, and its size once it is durable.
    checkpoint: Mark,
    checkpoint_at: Time,
    checkpoint_bytes: Option<u64>,
    /// How many commands that checkpoint lacks, and when the last of them was chosen.
    commands: u64,
    command_at: Time,
    /// Durable checkpoints, spaced out, whose log is kept so that peers are served after a restart.
    marks: VecDeque<Mark>,
    compact: Option<Slot>,
}

#[derive(Debug)]
struct Flight {
    since: Time,
    chosen: Slot,
    queue_calls: Option<u64>,
}

/// A checkpoint's end, and how much log had been written when it began.
#[derive(Clone, Copy, Debug)]
struct Mark {
    end: Slot,
    log_bytes: u64,
}

impl Disk {
    pub fn new(now: Time, checkpointed: Slot, log_bytes: u64) -> Disk {
        let checkpoint = Mark { end: checkpointed, log_bytes: 0 };
        Disk {
            identity_changed: false,
            appending_bytes: 0,
            durable: checkpointed,
            booted: false,
            flight: None,
            syncs: Latency::default(),
            lazy_since: None,
            queue_calls: 0,
            queue_written: 0,
            log_bytes,
            checkpoint,
            checkpoint_at: now,
            checkpoint_bytes: Some(0),
            commands: 0,
            command_at: now,
            marks: VecDeque::from([checkpoint]),
            compact: None,
        }
    }

    pub fn note_commands(&mut self, commands: u64, now: Time) {
        if commands > 0 {
            self.commands += commands;
            self.command_at = now;
        }
    }

    /// An installed snapshot is a checkpoint, and nothing before it is of any use.
    pub fn note_installed(&mut self, end: Slot) {
        self.checkpoint = Mark { end, log_bytes: self.log_bytes };
        (self.commands, self.compact) = (0, Some(end));
        self.marks.clear();
    }

    pub fn writing_since(&self) -> Option<Time> {
        self.flight.as_ref().map(|flight| flight.since)
    }

    /// How long syncs take, or the one in flight has taken if that is longer.
    pub fn sync_time(&self, now: Time) -> Duration {
        self.syncs.typical().max(now.saturating_sub(self.writing_since().unwrap_or(now)))
    }

    pub fn is_stalled(&self, now: Time) -> bool {
        self.writing_since().is_some_and(|since| now >= since + STALLED)
    }

    pub fn is_checkpointing(&self) -> bool {
        self.checkpoint_bytes.is_none()
    }
}

impl Replica {
    /// Puts every command submitted so far on disk. See `Event::Queued`.
    pub fn queue(&mut self) -> u64 {
        for record in self.outbox.store() {
            self.journal.append(record);
        }
        self.disk.queue_calls += 1;
        self.disk.queue_calls
    }

    /// Whether a replica that was told to close has nothing left to write.
    pub fn is_closed(&self) -> bool {
        self.life == Life::Closing
            && self.disk.flight.is_none()
            && self.journal.is_empty()
            && !self.disk.is_checkpointing()
            && !self.is_installing()
            && self.disk.checkpoint.end == self.agreed.end()
    }

    pub(super) fn disk_is_full(&self) -> bool {
        self.journal.unsynced_bytes() >= self.settings.limits.unsynced_bytes
    }

    pub(super) fn poll_disk(&mut self) {
        if self.is_checkpoint_due() {
            self.disk.checkpoint = Mark { end: self.agreed.end(), log_bytes: self.disk.log_bytes };
            (self.disk.checkpoint_at, self.disk.checkpoint_bytes) = (self.clock.now, None);
            self.disk.commands = 0;
            self.output.tasks.push(Task::Checkpoint(self.agreed.clone()));
        }
        if self.disk.flight.is_none() && self.is_write_due() {
            self.start_write();
        }
    }

    pub(super) fn on_synced(&mut self) {
        let flight = self.disk.flight.take().expect("a write is in flight");
        self.counters.syncs += 1;
        self.disk.syncs.record(self.clock.since(flight.since));
        self.disk.durable = self.disk.durable.max(flight.chosen);
        self.disk.booted = true;
        self.output.events.extend(flight.queue_calls.map(Event::Queued));
        self.journal.synced();
    }

    pub(super) fn on_checkpointed(&mut self, bytes: u64) {
        self.counters.checkpoints += 1;
        let (disk, retain_bytes) = (&mut self.disk, self.settings.limits.retain_bytes as u64);
        disk.checkpoint_bytes = Some(bytes);
        let spaced = |last: &Mark| disk.checkpoint.log_bytes - last.log_bytes >= retain_bytes / 4;
        if disk.marks.back().is_none_or(spaced) {
            disk.marks.push_back(disk.checkpoint);
        }
        while let Some(mark) = disk.marks.front()
            && disk.log_bytes - mark.log_bytes >= retain_bytes
        {
            disk.compact = Some(mark.end);
            disk.marks.pop_front();
        }
    }

    /// Drops applied values from memory, but for those that peers are likely to ask for.
    pub(super) fn trim_log(&mut self) {
        let (now, applied) = (self.clock.now, self.applied.end);
        let (compacted, retain_bytes) =
            (self.learner.compacted(), self.settings.limits.retain_bytes);
        let lagging = self.peers.reachable(now).map(|peer| peer.chosen);
        let needs = lagging.chain(self.upload.as_ref().map(|upload| upload.end()));
        let needed = needs.filter(|&slot| slot >= compacted).fold(applied, Slot::min);
        self.learner.compact(needed, retain_bytes);
        self.learner.compact(applied, retain_bytes * LAGGING_SHARE);
    }

    fn is_checkpoint_due(&mut self) -> bool {
        let (disk, limits) = (&self.disk, &self.settings.limits);
        let Some(last_bytes) = disk.checkpoint_bytes else { return false };
        if disk.checkpoint.end == self.agreed.end() || self.is_installing() {
            return false;
        }
        let trickle = TRICKLE + Duration::from_secs(last_bytes / TRICKLE_BYTES);
        let by_time = (disk.command_at + QUIET).min(disk.checkpoint_at + trickle);
        self.life == Life::Closing
            || disk.log_bytes - disk.checkpoint.log_bytes >= limits.checkpoint_bytes.max(last_bytes)
            || (disk.commands >= limits.checkpoint_every && self.clock.due(by_time))
    }

    fn is_write_due(&mut self) -> bool {
        let disk = &mut self.disk;
        let lazy = !self.journal.is_empty() || self.gossip.seen_changed || disk.compact.is_some();
        let limit_bytes = LAZY_BYTES.min(self.settings.limits.unsynced_bytes / 2);
        let urgent = self.journal.is_bound()
            || !disk.booted
            || disk.identity_changed
            || disk.queue_written < disk.queue_calls
            || self.journal.unsynced_bytes() > limit_bytes;
        urgent
            || (lazy && self.life == Life::Closing)
            || (lazy && self.clock.due(*disk.lazy_since.get_or_insert(self.clock.now) + LAZY))
    }

    fn start_write(&mut self) {
        let compact = self.disk.compact.take();
        if let Some(end) = compact {
            self.restate(end);
        }
        if std::mem::take(&mut self.gossip.seen_changed) || compact.is_some() {
            self.journal.append(Record::Seen(self.gossip.seen()));
        }
        let disk = &mut self.disk;
        let identity = std::mem::take(&mut disk.identity_changed).then(|| self.identity.clone());
        let queue_calls = (disk.queue_written < disk.queue_calls).then_some(disk.queue_calls);
        disk.flight =
            Some(Flight { since: self.clock.now, chosen: self.learner.chosen(), queue_calls });
        (disk.queue_written, disk.lazy_since) = (disk.queue_calls, None);
        disk.log_bytes += WRITE_BYTES + self.journal.unsynced_bytes() as u64;
        let records = self.journal.start_write(self.acceptor.promised());
        self.output.write = Some(Write { identity, records, compact });
    }

    /// Writes again all that concerns no slot, since older records are about to be freed.
    fn restate(&mut self, compacted: Slot) {
        let (ballot, writes) = (self.acceptor.promised(), self.journal.writes());
        self.journal.append(Record::Boot { count: self.outbox.own().boot });
        self.journal.append(Record::Promised { ballot, writes });
        // This tells a start that finds an older checkpoint, or none, that votes are missing.
        self.journal.append(Record::Chosen { first: compacted, end: compacted });
        for record in self.outbox.stored() {
            self.journal.append(record);
        }
    }
}
