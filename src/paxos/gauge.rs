//! Finds out whether a path carries datagrams of full size.
//!
//! A tunnel may silently drop large datagrams. Heartbeats are small, so the peer then looks well
//! while no Accept reaches it. So now and then one more heartbeat is sent, padded to full size, and
//! its echo proves the path.

use std::time::Duration;

use super::types::Time;

/// How long a proof stands, unless something goes unanswered.
const PROOF_STANDS: Duration = Duration::from_secs(30);

/// So many trials in a row do not fail by chance, even if half of all datagrams are lost.
const TRIALS: u32 = 20;

#[derive(Debug, Default)]
pub struct Gauge {
    /// The clock reading in the padded heartbeat that awaits its echo.
    trial_micros: Option<u64>,
    failures: u32,
    proven_until: Time,
}

impl Gauge {
    /// Whether small datagrams get through, and full ones do not.
    pub fn is_too_narrow(&self) -> bool {
        self.failures >= TRIALS
    }

    /// Begins a trial if one is due. Returns the clock reading for its heartbeat, which differs
    /// from that of a plain one sent `now`.
    pub fn begin_trial(&mut self, now: Time) -> Option<u64> {
        let is_due = self.trial_micros.is_none() && now >= self.proven_until;
        is_due.then(|| *self.trial_micros.insert(now.as_micros() as u64 + 1))
    }

    pub fn on_echo(&mut self, sent_micros: u64, now: Time) {
        match self.trial_micros.take_if(|trial| *trial <= sent_micros) {
            Some(trial) if trial == sent_micros => {
                (self.failures, self.proven_until) = (0, now + PROOF_STANDS);
            }
            Some(_) => self.failures = self.failures.saturating_add(1),
            None => {}
        }
    }

    /// Notes that something large went unanswered.
    pub fn doubt(&mut self) {
        self.proven_until = Time::ZERO;
    }
}
