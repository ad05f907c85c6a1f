//! Wall-clock time, as the log and the heartbeats carry it.

use std::ops::Add;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// Milliseconds since 1970. Unlike a [`Time`](super::Time), it means the same at every node.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Stamp(pub u64);

impl Stamp {
    /// The latest stamp that is not after `time`: what a clock that shows `time` has reached.
    pub fn reached_at(time: SystemTime) -> Stamp {
        Stamp::default() + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    /// The first stamp that is not before `time`: when a timer or a deadline of `time` is due.
    pub fn due_at(time: SystemTime) -> Stamp {
        let stamp = Stamp::reached_at(time);
        if SystemTime::from(stamp) < time { stamp + Duration::from_millis(1) } else { stamp }
    }

    /// How long after `earlier` this is; zero if `earlier` is not earlier.
    pub fn since(self, earlier: Stamp) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    pub fn is_zero(&self) -> bool {
        self.0 == 0
    }
}

impl Add<Duration> for Stamp {
    type Output = Stamp;

    fn add(self, span: Duration) -> Stamp {
        Stamp(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }
}

impl From<Stamp> for SystemTime {
    fn from(stamp: Stamp) -> SystemTime {
        UNIX_EPOCH + Duration::from_millis(stamp.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_is_rounded_down_and_a_deadline_up() {
        let both = |time| (Stamp::reached_at(time).0, Stamp::due_at(time).0);
        assert_eq!(both(UNIX_EPOCH + Duration::from_micros(2000)), (2, 2));
        assert_eq!(both(UNIX_EPOCH + Duration::from_micros(2001)), (2, 3));
        assert_eq!(both(UNIX_EPOCH - Duration::from_secs(1)), (0, 0));
        assert_eq!(both(UNIX_EPOCH + Duration::from_secs(1 << 62)), (u64::MAX, u64::MAX));
    }
}
