//! When to write the journal to disk, and how the disk is doing.

use super::*;

/// What binds nobody, such as the news that a slot is chosen, waits this long for a write to
/// ride on, or until there is this much of it.
const LAZY: Duration = Duration::from_millis(100);
const LAZY_BYTES: usize = 256 << 10;

/// A write that has taken this long is stalled, not slow.
const STALLED: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub struct Writer {
    /// How far the log would be known after a crash.
    pub durable: Slot,
    /// This boot's record is durable.
    pub booted: bool,
    /// How much log has been written, with what this boot found.
    pub log_bytes: u64,
    flight: Option<Unsynced>,
    syncs: Latency,
    lazy_since: Option<Time>,
    /// How many times `queue` has been called, how many of those calls have their records in the
    /// journal, and how many were given a write.
    queue_asked: u64,
    queue_calls: u64,
    queue_written: u64,
}

#[derive(Debug)]
struct Unsynced {
    since: Time,
    chosen: Slot,
    queue_calls: Option<u64>,
}

impl Writer {
    pub fn new(durable: Slot, log_bytes: u64) -> Writer {
        Writer { durable, log_bytes, ..Writer::default() }
    }

    /// Asks for a write, and returns the number that `Event::Queued` will bear.
    pub fn queue(&mut self) -> u64 {
        self.queue_asked += 1;
        self.queue_asked
    }

    /// Puts the commands of `outbox` in the journal, if `queue` has been called.
    pub fn store(&mut self, outbox: &mut Outbox, journal: &mut Journal) {
        if std::mem::replace(&mut self.queue_calls, self.queue_asked) < self.queue_asked {
            outbox.store().into_iter().for_each(|record| journal.append(record));
        }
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

    /// Whether to start a write. Other duties may have something `urgent`, or something `lazy` may wait.
    pub fn is_due(&mut self, urgent: bool, lazy: bool, log: &Log, io: &mut Io) -> bool {
        let urgent = urgent
            || log.journal.is_bound()
            || !self.booted
            || self.queue_written < self.queue_calls
            || log.journal.unsynced_bytes() > LAZY_BYTES.min(log.limits.unsynced_bytes / 2);
        self.flight.is_none()
            && (urgent || (lazy && io.due(*self.lazy_since.get_or_insert(io.now) + LAZY)))
    }

    pub fn start(
        &mut self,
        identity: Option<Identity>,
        compact: Option<Slot>,
        log: &mut Log,
        io: &mut Io,
    ) {
        let queue_calls = (self.queue_written < self.queue_calls).then_some(self.queue_calls);
        self.flight = Some(Unsynced { since: io.now, chosen: log.chosen(), queue_calls });
        (self.queue_written, self.lazy_since) = (self.queue_calls, None);
        self.log_bytes += WRITE_BYTES + log.journal.unsynced_bytes() as u64;
        let records = log.journal.start_write(log.acceptor.promised());
        io.output.write = Some(Write { identity, records, compact });
    }

    pub fn on_synced(&mut self, journal: &mut Journal, io: &mut Io) {
        let flight = self.flight.take().expect("a write is in flight");
        io.counters.syncs += 1;
        self.syncs.record(io.since(flight.since));
        (self.durable, self.booted) = (self.durable.max(flight.chosen), true);
        io.output.events.extend(flight.queue_calls.map(Event::Queued));
        journal.synced();
    }
}
