//! Numbered things on their way over a path: slots, entries, or the pieces of a snapshot.
//!
//! A [`Flight`] says which numbers to send next, as fast as a [`Pace`] allows. It takes a number
//! for lost once something that was sent later has arrived, and keeps a timer only for the last
//! ones, which nothing follows. Where the receiver asks for things, asking counts as sending.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use super::context::Io;
use super::pace::{LIGHT_LOAD, Pace, Sent};
use super::path::Retry;
use super::types::Time;

/// About what a datagram takes on a link beyond the value that it carries.
const OVERHEAD_BYTES: usize = 128;

/// How many of the oldest numbers are repeated, at most, when nothing is answered.
const REPEATS: usize = 3;

/// What a value of this size takes on a link. Hundreds of no-ops share a datagram.
pub fn cost(bytes: usize) -> usize {
    if bytes == 0 { 3 } else { bytes + OVERHEAD_BYTES }
}

#[derive(Debug, Default)]
pub struct Flight {
    /// The first number that has not been sent.
    pub next: u64,
    /// What was sent for the first time, and what was sent again, each in the order of sending.
    fresh: VecDeque<Parcel>,
    resent: VecDeque<Parcel>,
    lost: BTreeSet<u64>,
    bytes: usize,
    parcels: u64,
    delivered: Delivered,
    /// The serial of the last-sent parcel that has arrived, and how long that one took.
    overtaker: (u64, Duration),
    retry: Retry,
    /// Nothing has arrived since the timer ran out, or since it took the place of another.
    silent: bool,
}

#[derive(Clone, Copy, Debug)]
struct Parcel {
    number: u64,
    /// Its place in the order of sending.
    serial: u64,
    sent: Sent,
    /// What had arrived when it was sent.
    delivered: Delivered,
    /// It was sent only once, so its answer can be timed.
    timed: bool,
}

/// How many bytes had arrived by some moment.
#[derive(Clone, Copy, Debug, Default)]
struct Delivered {
    bytes: u64,
    at: Time,
}

impl Flight {
    /// Whether nothing is on its way, and nothing waits to be sent again.
    pub fn is_empty(&self) -> bool {
        self.bytes == 0 && self.lost.is_empty()
    }

    /// A flight to replace this one. If that gives up anything unanswered, it begins lightly.
    pub fn successor(&self) -> Flight {
        Flight { silent: !self.is_empty(), ..Flight::default() }
    }

    /// How many bytes may be sent now. The last parcel may overshoot that.
    pub fn room(&self, pace: &mut Pace, now: Time) -> usize {
        self.window(pace).saturating_sub(self.bytes).min(pace.credit(now))
    }

    /// Notes that more waits to be sent, and asks for a poll when `bytes` of it may go.
    pub fn hold(&self, bytes: usize, pace: &mut Pace, io: &mut Io) {
        let credited_at = pace.hold(bytes, io.now);
        // Otherwise it takes an answer to make room.
        if self.bytes + bytes <= self.window(pace) {
            io.wake_at(credited_at);
        }
    }

    /// The numbers to send now: first lost ones, then new ones below `end`. Each comes with whether
    /// it is sent again. `size` tells the [`cost`] of a number, unless there is no need to send it.
    pub fn take(
        &mut self,
        end: u64,
        size: impl Fn(u64) -> Option<usize>,
        pace: &mut Pace,
        io: &mut Io,
    ) -> Vec<(u64, bool)> {
        let mut taken = Vec::new();
        if self.lost.is_empty() && self.next >= end {
            return taken;
        }
        let mut room = self.room(pace, io.now);
        while let Some(number) =
            self.lost.first().copied().or((self.next < end).then_some(self.next))
        {
            let bytes = size(number);
            if bytes.is_some() && room == 0 {
                self.hold(1, pace, io);
                break;
            }
            let again = self.lost.remove(&number);
            self.next += u64::from(!again);
            if let Some(bytes) = bytes {
                room = room.saturating_sub(bytes);
                pace.spend(bytes);
                self.send(number, bytes, again, io.now);
                taken.push((number, again));
            }
        }
        taken
    }

    /// Like [`Flight::take`], for numbers that are asked for. It waits until a request is worth
    /// its own datagram.
    pub fn take_batch(
        &mut self,
        end: u64,
        size: impl Fn(u64) -> Option<usize>,
        pace: &mut Pace,
        io: &mut Io,
    ) -> Vec<(u64, bool)> {
        let batch = pace.burst();
        if self.next < end && self.room(pace, io.now) < batch {
            self.hold(batch, pace, io);
            return Vec::new();
        }
        self.take(end, size, pace, io)
    }

    /// Notes that `numbers` have arrived, some of them perhaps long ago.
    pub fn arrived(&mut self, numbers: Range<u64>, pace: &mut Pace, now: Time) {
        if numbers.is_empty() {
            return;
        }
        self.lost.extract_if(numbers.clone(), |_| true).for_each(drop);
        let (mut bytes, mut last) = (0, None::<Parcel>);
        let mut count = |parcel: Parcel| {
            bytes += parcel.sent.bytes;
            last = last.filter(|last| last.serial > parcel.serial).or(Some(parcel));
        };
        let place = |number| self.fresh.partition_point(|parcel| parcel.number < number);
        self.fresh.drain(place(numbers.start)..place(numbers.end)).for_each(&mut count);
        self.resent
            .retain(|parcel| numbers.contains(&parcel.number).then(|| count(*parcel)).is_none());
        let Some(Parcel { serial, sent, delivered, timed, .. }) = last else { return };

        self.bytes -= bytes;
        self.delivered = Delivered { bytes: self.delivered.bytes + bytes as u64, at: now };
        (self.retry, self.silent) = (Retry::new(now), false);
        let latency = now.saturating_sub(sent.at);
        // An answer that comes sooner than any can is to an earlier sending.
        if serial > self.overtaker.0 && (timed || latency >= pace.least_latency()) {
            self.overtaker = (serial, if timed { latency } else { pace.latency.typical() });
        }
        let span = now.saturating_sub(delivered.at).max(Duration::from_micros(1));
        let rate = (self.delivered.bytes - delivered.bytes) as f64 / span.as_secs_f64();
        pace.on_delivered(Sent { bytes, ..sent }, timed.then_some(rate), now);
    }

    /// Takes what has been overtaken for lost, once it has had a while to arrive out of order.
    pub fn find_losses(&mut self, pace: &mut Pace, io: &mut Io) {
        let (serial, latency) = self.overtaker;
        let patience = latency + pace.least_latency() / 4;
        for parcels in [&mut self.fresh, &mut self.resent] {
            while let Some(parcel) = parcels
                .pop_front_if(|parcel| parcel.serial < serial && io.due(parcel.sent.at + patience))
            {
                self.bytes -= parcel.sent.bytes;
                self.lost.insert(parcel.number);
                pace.on_lost(parcel.sent, io.now);
            }
        }
    }

    /// If nothing has arrived for `timeout`, returns a few numbers to repeat, among those that are
    /// still `wanted`. The newest is one of them, since its answer shows which others were lost.
    pub fn time_out(
        &mut self,
        timeout: Duration,
        wanted: impl Fn(u64) -> bool,
        pace: &mut Pace,
        io: &mut Io,
    ) -> Option<Vec<u64>> {
        if self.bytes == 0 || !self.retry.fire(timeout, io) {
            return None;
        }
        self.silent = true;
        for parcels in [&mut self.fresh, &mut self.resent] {
            parcels.retain(|parcel| {
                if !wanted(parcel.number) {
                    self.bytes -= parcel.sent.bytes;
                    pace.on_lost(parcel.sent, io.now);
                }
                wanted(parcel.number)
            });
        }
        let mut parcels: Vec<_> = self.fresh.iter_mut().chain(&mut self.resent).collect();
        parcels.sort_by_key(|parcel| parcel.serial);
        let mut bytes = 0;
        let fits = |parcel: &&&mut Parcel| {
            bytes += parcel.sent.bytes;
            bytes <= pace.burst()
        };
        let oldest = parcels.iter().take(REPEATS).take_while(fits).count().max(1);
        if parcels.len() > oldest {
            parcels.drain(oldest..parcels.len() - 1);
        }
        parcels.iter_mut().for_each(|parcel| parcel.timed = false);
        let mut numbers: Vec<_> = parcels.iter().map(|parcel| parcel.number).collect();
        numbers.sort_unstable();
        Some(numbers)
    }

    /// Takes all that is on its way for lost. This is for a receiver that tells only how far it
    /// has everything, so that only the first is known to be.
    pub fn start_over(&mut self, pace: &mut Pace, now: Time) {
        let parcels = self.fresh.drain(..).chain(self.resent.drain(..));
        let newest = parcels.inspect(|parcel| _ = self.lost.insert(parcel.number)).last();
        newest.into_iter().for_each(|parcel| pace.on_lost(parcel.sent, now));
        (self.bytes, self.silent) = (0, true);
    }

    fn window(&self, pace: &Pace) -> usize {
        if self.silent { pace.window().min(LIGHT_LOAD) } else { pace.window() }
    }

    fn send(&mut self, number: u64, bytes: usize, again: bool, now: Time) {
        if self.bytes == 0 {
            (self.delivered.at, self.retry) = (now, Retry::new(now));
        }
        let sent = Sent { at: now, bytes, loaded: self.bytes >= LIGHT_LOAD };
        (self.parcels, self.bytes) = (self.parcels + 1, self.bytes + bytes);
        let (serial, delivered) = (self.parcels, self.delivered);
        let parcels = if again { &mut self.resent } else { &mut self.fresh };
        parcels.push_back(Parcel { number, serial, sent, delivered, timed: !again });
    }
}
