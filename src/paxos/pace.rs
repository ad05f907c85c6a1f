//! How fast one kind of bulk may travel over a path. None of it bears on safety.
//!
//! A [`Pace`] models the path by three figures: its least latency, the rate at which it delivers,
//! and the share that it loses when it is all but empty. From them it keeps a *window*, the bytes
//! that may be on their way, and spreads that window over one latency.
//!
//! Loss alone does not shrink the window, since a radio or a bad cable loses datagrams at any
//! rate. The path is crowded when it does worse than its model:
//!
//! | What the answers show | What the window does |
//! |---|---|
//! | No queue, and the usual loss | Grows by a step that is half as large again every round |
//! | A queue | Grows gently, as a TCP flow beside it does |
//! | A queue, and a loss | Shrinks by its share of that queue |
//! | Far more loss than usual, as behind a buffer too small to show as a queue | Shrinks |
//! | A queue longer than the path itself | Is held to what the rate needs |

use std::time::Duration;

use super::path::{Latency, Loss};
use super::settings::DATAGRAM_BYTES;
use super::types::Time;

const DATAGRAM: f64 = DATAGRAM_BYTES as f64;

/// So little on its way forms no queue, and therefore measures the path itself.
pub const LIGHT_LOAD: usize = 4 * DATAGRAM_BYTES;

const LEAST_WINDOW: f64 = 2.0 * DATAGRAM;
const MOST_WINDOW: f64 = (64 << 20) as f64;

/// The first window is TCP's, or within one building what a stock socket buffer holds.
const FIRST_WINDOW: f64 = 10.0 * DATAGRAM;
const FIRST_WINDOW_NEARBY: f64 = 128.0 * DATAGRAM;
const NEARBY: Duration = Duration::from_millis(2);

/// The most that the window shrinks at once.
const BACK_OFF: f64 = 0.7;

/// A share of losses is judged over about this many bytes.
const LOSS_MEMORY: f64 = 64.0 * DATAGRAM;
const MOST_USUAL_LOSS: f64 = 0.3;

/// What is due within this time leaves together, since timers are no finer.
const BURST: Duration = Duration::from_millis(2);

/// Delay that busy hosts cause, and that is not taken for a queue.
const NOISE: Duration = Duration::from_millis(2);

/// How long latencies must stay high before the path itself counts as longer.
const LATENCY_MEMORY: Duration = Duration::from_secs(2);

/// A queue may be this much longer than the path, so that a short path has room for batches.
const SPARE_QUEUE: Duration = Duration::from_millis(25);

#[derive(Debug)]
pub struct Pace {
    window: f64,
    /// What the window gains in a round that shows no queue.
    step: f64,
    /// The bytes that may leave at once, as of `credited_at`.
    credit: f64,
    credited_at: Time,
    /// When the sender last had more than it was allowed to send, and when the window last shrank.
    held_at: Option<Time>,
    eased_at: Time,
    round: Round,

    /// From sending to the answer.
    pub latency: Latency,
    least_latency: Duration,
    /// The least latency since `revised_at`, which takes over from `least_latency` in time.
    next_least_latency: Duration,
    revised_at: Time,
    /// The highest rates of the last rounds that tested the path, newest first, in bytes a second.
    rates: [f64; 8],
    /// Of all that was sent; of what was sent into an almost empty path; and of what was sent
    /// since the window last shrank.
    pub loss: Loss,
    usual_loss: Loss,
    recent_loss: Loss,
    /// How much the peer's disk may add to a latency.
    disk_time: Duration,
}

/// A round ends when something is answered that was sent after it began.
#[derive(Debug, Default)]
struct Round {
    began: Time,
    lossy: bool,
    loaded: bool,
}

/// Something that was sent, and whose fate is now known.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub at: Time,
    pub bytes: usize,
    /// More than a light load was on its way before it.
    pub loaded: bool,
}

impl Default for Pace {
    fn default() -> Pace {
        Pace {
            window: FIRST_WINDOW,
            step: MOST_WINDOW,
            credit: MOST_WINDOW,
            credited_at: Time::ZERO,
            held_at: None,
            eased_at: Time::ZERO,
            round: Round::default(),
            latency: Latency::default(),
            least_latency: Duration::ZERO,
            next_least_latency: Duration::MAX,
            revised_at: Time::ZERO,
            rates: Default::default(),
            loss: Loss::default(),
            usual_loss: Loss::default(),
            recent_loss: Loss::default(),
            disk_time: Duration::ZERO,
        }
    }
}

impl Pace {
    /// Takes what heartbeats say of the path, which stands in for what is yet to be measured.
    /// An answer may take so many round `trips`.
    pub fn note_heartbeat(&mut self, round_trip: Duration, trips: u32, sync_time: Duration) {
        // An answer waits for the sync in flight, and then for its own.
        self.disk_time = sync_time * 2;
        self.loss.fade();
        if self.held_at.is_none() && self.eased_at == Time::ZERO {
            self.window = if round_trip <= NEARBY { FIRST_WINDOW_NEARBY } else { FIRST_WINDOW };
        }
        if !self.latency.is_measured() {
            self.least_latency = round_trip * trips;
        }
    }

    pub fn window(&self) -> usize {
        self.window as usize
    }

    pub fn least_latency(&self) -> Duration {
        self.least_latency
    }

    /// The most that the path has lately delivered, in bytes a second.
    pub fn rate(&self) -> f64 {
        self.rates.into_iter().fold(0.0, f64::max)
    }

    /// How many bytes may leave now, if the window has room for them.
    pub fn credit(&mut self, now: Time) -> usize {
        let speed = self.speed();
        let earned = speed * now.saturating_sub(self.credited_at).as_secs_f64();
        let most = (speed * BURST.as_secs_f64()).max(self.burst() as f64);
        (self.credit, self.credited_at) = ((self.credit + earned).min(most), now);
        self.credit as usize
    }

    /// How many bytes may leave together, however slow the path. A short queue holds no more.
    pub fn burst(&self) -> usize {
        (self.window() / 4).min(LIGHT_LOAD)
    }

    pub fn spend(&mut self, bytes: usize) {
        self.credit -= bytes as f64;
    }

    /// Notes that the sender has more than it may send. Returns when it has credit for `bytes`.
    pub fn hold(&mut self, bytes: usize, now: Time) -> Time {
        self.held_at = Some(now);
        let wait = (bytes as f64 - self.credit).max(0.0) / self.speed();
        now + Duration::from_secs_f64(wait).max(BURST / 4)
    }

    /// Takes an answer. If it is certain which sending it answers, it tells the path's `rate`.
    pub fn on_delivered(&mut self, sent: Sent, rate: Option<f64>, now: Time) {
        if let Some(rate) = rate {
            let latency = now.saturating_sub(sent.at);
            self.latency.record(latency);
            self.least_latency = self.least_latency.min(latency);
            self.next_least_latency = self.next_least_latency.min(latency);
            self.rates[0] = self.rates[0].max(rate);
        }
        self.tally(sent, false);
        // A window that is not used up proves nothing.
        let was_held = self.held_at >= Some(sent.at);
        if was_held && sent.at >= self.eased_at {
            let step = if self.has_queue() { self.gentle_step() } else { self.step };
            let gain = sent.bytes as f64 * (step / self.window).min(1.0);
            self.window = (self.window + gain).min(MOST_WINDOW);
        }
        if sent.at >= self.round.began {
            self.end_round(was_held, now);
        }
    }

    pub fn on_lost(&mut self, sent: Sent, now: Time) {
        self.tally(sent, true);
        if sent.at >= self.eased_at {
            if self.has_queue() {
                self.ease(self.least_latency.div_duration_f64(self.latency.low()), now);
            } else if sent.loaded && self.recent_loss.is_far_above(self.usual_share()) {
                self.ease(BACK_OFF, now);
            }
        }
    }

    /// Bytes a second. It is a little more than a window in a latency, so that the window can fill.
    fn speed(&self) -> f64 {
        1.25 * self.window / self.least_latency.max(BURST / 16).as_secs_f64()
    }

    /// A node has a flow to each peer, and together they should press about as hard as one of TCP.
    /// The step grows more slowly than the window, so flows that share a link come to equal shares.
    /// A small window grows more slowly still, or it would overflow its queue every few rounds.
    fn gentle_step(&self) -> f64 {
        ((self.window * DATAGRAM).sqrt() / 10.0).min(self.window / 80.0)
    }

    fn has_queue(&self) -> bool {
        self.latency.low() > self.least_latency + self.least_latency / 8 + self.disk_time + NOISE
    }

    /// A few unlucky datagrams do not make loss usual, and neither does a link that others flood.
    fn usual_share(&self) -> f64 {
        (self.usual_loss.lost / LOSS_MEMORY).min(MOST_USUAL_LOSS)
    }

    fn tally(&mut self, sent: Sent, lost: bool) {
        self.loss.count(sent.bytes, lost);
        self.round.loaded |= sent.loaded;
        self.round.lossy |= lost;
        if sent.at >= self.eased_at {
            self.recent_loss.count(sent.bytes, lost);
            self.recent_loss.keep(self.window.max(LOSS_MEMORY));
        }
        if !sent.loaded && !self.has_queue() {
            self.usual_loss.count(sent.bytes, lost);
            self.usual_loss.keep(LOSS_MEMORY);
        }
    }

    fn ease(&mut self, factor: f64, now: Time) {
        self.window = (self.window * factor.max(BACK_OFF)).max(LEAST_WINDOW);
        (self.step, self.eased_at, self.recent_loss) = (self.gentle_step(), now, Loss::default());
    }

    fn end_round(&mut self, was_held: bool, now: Time) {
        let round = std::mem::replace(&mut self.round, Round { began: now, ..Round::default() });
        let is_due = self.revised_at == Time::ZERO || now >= self.revised_at + LATENCY_MEMORY;
        if is_due && !round.loaded && self.next_least_latency < Duration::MAX {
            // The path may have become longer, or others may keep a queue on it.
            self.least_latency = std::mem::replace(&mut self.next_least_latency, Duration::MAX);
            self.revised_at = now;
        }
        if !was_held {
            return;
        }
        let has_queue = self.has_queue();
        self.step = if has_queue { self.gentle_step() } else { (self.step * 1.5).min(MOST_WINDOW) };
        if has_queue || round.lossy {
            let longest = self.least_latency * 2 + self.disk_time + SPARE_QUEUE;
            let needed = self.rate() * longest.as_secs_f64();
            self.window = self.window.min(needed).max(LEAST_WINDOW);
        }
        self.rates.rotate_right(1);
        self.rates[0] = 0.0;
    }
}
