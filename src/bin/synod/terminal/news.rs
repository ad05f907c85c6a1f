//! Telling news from the old events that a node applies as it catches up.
//!
//! An event's stamp says how old it is, but its author's clock may be wrong, and a queued tweet is
//! news however long it waited. So the stamp counts only while the node may be catching up: when the
//! session begins, and after the node was cut off or its host was asleep.

use crate::app::time::Timestamp;

/// For this long after a disturbance, the node may be catching up.
const RECOVERY_MS: i64 = 5000;
/// Meanwhile, an event that is older than this, or than the session, is no news.
const MAX_AGE_MS: i64 = 60_000;
/// Those events are summed up once none has come for this long.
const QUIET_MS: i64 = 500;

/// Times are milliseconds on the wall clock, which runs on while the host sleeps.
pub struct News {
    began: i64,
    disturbed: i64,
    last_status: i64,
    last_missed: i64,
    missed: u64,
}

impl Default for News {
    fn default() -> News {
        News::new(Timestamp::now())
    }
}

impl News {
    fn new(now: Timestamp) -> News {
        let now = now.millis();
        News { began: now, disturbed: now, last_status: now, last_missed: now, missed: 0 }
    }

    /// To be called several times a second.
    pub fn note_status(&mut self, is_writable: bool, now: Timestamp) {
        if !is_writable || self.has_slept(now.millis()) {
            self.disturbed = now.millis();
        }
        self.last_status = now.millis();
    }

    /// Whether an event with the stamp `time` is news. One that is not is counted.
    pub fn admits(&mut self, time: Timestamp, now: Timestamp) -> bool {
        let (time, now) = (time.millis(), now.millis());
        let may_be_catching_up = now - self.disturbed < RECOVERY_MS
            || self.has_slept(now)
            || now - self.last_missed < QUIET_MS;
        let is_old = may_be_catching_up && time < self.began.max(now - MAX_AGE_MS);
        if is_old {
            (self.missed, self.last_missed) = (self.missed + 1, now);
        }
        !is_old
    }

    /// How many events were no news, once they have stopped coming.
    pub fn take_missed(&mut self, now: Timestamp) -> Option<u64> {
        let is_due = self.missed > 0 && now.millis() - self.last_missed >= QUIET_MS;
        is_due.then(|| std::mem::take(&mut self.missed))
    }

    fn has_slept(&self, now: i64) -> bool {
        now - self.last_status > RECOVERY_MS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Timestamp {
        Timestamp::from_millis(seconds * 1000)
    }

    #[test]
    fn an_old_stamp_counts_only_while_the_node_may_be_catching_up() {
        let mut news = News::new(at(1000));
        assert!(!news.admits(at(999), at(1001)) && news.admits(at(1001), at(1001)));
        assert_eq!([1001, 1002, 1003].map(|it| news.take_missed(at(it))), [None, Some(1), None]);

        (1001..=1200).for_each(|second| news.note_status(true, at(second)));
        assert!(news.admits(at(900), at(1200)), "its author's clock is slow, or it was queued");
        news.note_status(false, at(1201));
        assert!(!news.admits(at(1100), at(1202)) && news.admits(at(1190), at(1202)));
        assert!(!news.admits(at(2000), at(9000)), "the host has just woken");
    }
}
