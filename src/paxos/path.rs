//! The path to one peer: how long its answers take, what it loses, and when to send again. None of
//! it bears on safety.

use std::time::Duration;

use super::context::Io;
use super::gauge::Gauge;
use super::pace::Pace;
use super::settings::DATAGRAM_BYTES;
use super::types::Time;

/// How long to wait for an answer over a path that has not been measured.
pub const FIRST_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub struct Path {
    pub round_trip: Latency,
    /// How long the peer says that its syncs take.
    pub sync_time: Duration,
    /// For the Prepare that the peer has not answered.
    pub retry: Retry,
    /// For the Accepts and the Forwards that are sent to it, and for the slots and the pieces of
    /// snapshots that are fetched from it. Each has its own kind of answer, and so its own latency.
    pub accepts: Pace,
    pub forwards: Pace,
    pub fetches: Pace,
    pub gauge: Gauge,
    heartbeat_loss: Loss,
}

impl Path {
    /// Takes a heartbeat, before which `missed` others did not arrive.
    pub fn note_heartbeat(&mut self, missed: usize, sync_time: Duration) {
        self.sync_time = sync_time;
        self.heartbeat_loss.fade();
        self.heartbeat_loss.count(missed * DATAGRAM_BYTES, true);
        self.heartbeat_loss.count(DATAGRAM_BYTES, false);
        if self.round_trip.is_measured() {
            let round_trip = self.round_trip.low();
            self.accepts.note_heartbeat(round_trip, 1, sync_time);
            self.forwards.note_heartbeat(round_trip, 2, sync_time);
            self.fetches.note_heartbeat(round_trip, 1, sync_time);
        }
    }

    /// The most that it has lately delivered in either direction, in bytes a second.
    pub fn rate(&self) -> Option<u64> {
        self.paces().map(|pace| pace.rate() as u64).max().filter(|&rate| rate > 0)
    }

    /// The share of datagrams that it has lost in the last few seconds.
    pub fn loss(&self) -> Option<f64> {
        self.paces().map(|pace| pace.loss).fold(self.heartbeat_loss, Loss::plus).share()
    }

    fn paces(&self) -> impl Iterator<Item = &Pace> {
        [&self.accepts, &self.forwards, &self.fetches].into_iter()
    }

    /// How long to wait for a reply from the peer's acceptor, which may have to sync first.
    pub fn timeout(&self) -> Duration {
        if !self.round_trip.is_measured() {
            return FIRST_TIMEOUT;
        }
        self.accepts.latency.timeout().max(self.round_trip.timeout() + self.sync_time * 2)
    }

    /// How long to wait for slots or pieces, which may queue behind each other.
    pub fn fetch_timeout(&self) -> Duration {
        self.timeout().max(self.fetches.latency.timeout())
    }
}

/// How long something takes, judged by quartiles of its latest samples. Unlike a moving average,
/// they shrug off the odd sample from a process that was paused.
#[derive(Clone, Debug, Default)]
pub struct Latency {
    samples: [Duration; Latency::SAMPLES],
    count: usize,
    low: Duration,
    typical: Duration,
    timeout: Duration,
}

impl Latency {
    const SAMPLES: usize = 12;
    /// Covers a timer's granularity and a thread's wake-up.
    const SLACK: Duration = Duration::from_millis(2);

    pub fn record(&mut self, sample: Duration) {
        self.samples[self.count % Latency::SAMPLES] = sample.min(Duration::from_secs(10));
        self.count += 1;
        let mut sorted = self.samples;
        let sorted = &mut sorted[..self.count.min(Latency::SAMPLES)];
        sorted.sort_unstable();
        let [low, median, high] = [1, 2, 3].map(|quarter| sorted[sorted.len() * quarter / 4]);
        (self.low, self.typical) = (low, median);
        self.timeout = high + high / 4 + (high - low) * 2;
    }

    pub fn is_measured(&self) -> bool {
        self.count > 0
    }

    /// The lower quartile; zero before the first sample.
    pub fn low(&self) -> Duration {
        self.low
    }

    /// The median; zero before the first sample.
    pub fn typical(&self) -> Duration {
        self.typical
    }

    /// How long to wait before taking silence for loss.
    pub fn timeout(&self) -> Duration {
        self.timeout + Latency::SLACK
    }
}

/// When to send something again. Waits grow by half each time, with jitter, up to a cap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Retry {
    /// When it was last sent, or last made progress.
    pub since: Time,
    pub attempts: u32,
    jitter: f32,
}

impl Retry {
    /// The most that backing off adds to a timeout.
    const CAP: Duration = Duration::from_millis(200);

    pub fn new(now: Time) -> Retry {
        Retry { since: now, ..Retry::default() }
    }

    fn deadline(&self, timeout: Duration) -> Time {
        if self.attempts == 0 {
            return self.since + timeout;
        }
        let grown = (0..self.attempts.min(16)).fold(timeout, |wait, _| wait + wait / 2);
        self.since + grown.min(timeout + Retry::CAP).mul_f32(1.0 - self.jitter / 4.0).max(timeout)
    }

    /// Whether it is time to send again, in which case the next wait begins.
    pub fn fire(&mut self, timeout: Duration, io: &mut Io) -> bool {
        if !io.due(self.deadline(timeout)) {
            return false;
        }
        let attempts = self.attempts.saturating_add(1);
        *self = Retry { since: io.now, attempts, jitter: io.random.f32() };
        io.wake_at(self.deadline(timeout));
        true
    }
}

/// How many bytes were lost, out of how many.
#[derive(Clone, Copy, Debug, Default)]
pub struct Loss {
    pub lost: f64,
    all: f64,
}

impl Loss {
    pub fn count(&mut self, bytes: usize, lost: bool) {
        self.all += bytes as f64;
        self.lost += if lost { bytes as f64 } else { 0.0 };
    }

    pub fn share(self) -> Option<f64> {
        (self.all > 0.0).then(|| self.lost / self.all)
    }

    /// Whether chance could hardly explain this much on a path that loses the share `usual`.
    pub fn is_far_above(self, usual: f64) -> bool {
        let [lost, all] = [self.lost, self.all].map(|bytes| bytes / DATAGRAM_BYTES as f64);
        let expected = all * usual;
        lost > expected + 3.0 * expected.sqrt() + all / 16.0 + 3.0
    }

    /// Lets what has been counted weigh as `bytes` at most.
    pub fn keep(&mut self, bytes: f64) {
        if self.all > bytes {
            *self = Loss { lost: self.lost * bytes / self.all, all: bytes };
        }
    }

    /// Called for each heartbeat, it forgets half in 3.5 seconds.
    pub fn fade(&mut self) {
        self.keep(self.all * 0.98);
    }

    fn plus(self, other: Loss) -> Loss {
        Loss { lost: self.lost + other.lost, all: self.all + other.all }
    }
}
