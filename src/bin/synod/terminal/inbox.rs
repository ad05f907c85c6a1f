//! What has arrived unasked, waiting for the screen to be free. It is bounded: what a person could
//! not read anyway is counted instead of kept.

use std::mem::take;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::news::News;
use super::render;
use super::text::{Line, dim};
use crate::app::Servers;
use crate::app::time::Timestamp;

const MAX_LINES: usize = 2000;

/// The most events that are shown in one [`BURST`].
const BURST_EVENTS: usize = 10;
const BURST: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Inbox(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    notifications: Vec<Line>,
    notifications_lost: u64,
    trace: Vec<String>,
    trace_lost: u64,
    burst_started: Option<Instant>,
    burst_events: usize,
    status: Option<Servers>,
    news: News,
}

impl Inbox {
    pub fn post(&self, lines: Vec<Line>) {
        let mut contents = self.0.lock();
        if contents.notifications.len() < MAX_LINES {
            contents.notifications.extend(lines);
        } else {
            contents.notifications_lost += 1;
        }
    }

    /// Posts somebody's event, which is stamped `time`, unless it is old or they come faster than
    /// anyone reads.
    pub fn post_event(&self, time: Timestamp, line: Line) {
        let mut contents = self.0.lock();
        if !contents.news.admits(time, Timestamp::now()) {
            return;
        }
        contents.burst_started.get_or_insert_with(Instant::now);
        contents.burst_events += 1;
        if contents.burst_events <= BURST_EVENTS {
            contents.notifications.push(line);
        }
    }

    pub fn post_trace(&self, line: String) {
        let mut contents = self.0.lock();
        if contents.trace.len() < MAX_LINES {
            contents.trace.push(line);
        } else {
            contents.trace_lost += 1;
        }
    }

    pub fn take_notifications(&self) -> Vec<Line> {
        let mut contents = self.0.lock();
        let mut notifications = take(&mut contents.notifications);
        notifications.extend(left_out(take(&mut contents.notifications_lost), "notice"));
        notifications.extend(contents.news.take_missed(Timestamp::now()).map(|missed| {
            let missed = render::count(missed, "earlier event");
            dim(format!("… caught up on {missed}; `view` has the newest"))
        }));
        if contents.burst_started.take_if(|started| started.elapsed() > BURST).is_some() {
            let unseen = take(&mut contents.burst_events).saturating_sub(BURST_EVENTS) as u64;
            let summary =
                || dim(format!("… and {} more; `view` has the newest", render::number(unseen)));
            notifications.extend((unseen > 0).then(summary));
        }
        notifications
    }

    pub fn take_trace(&self) -> Vec<Line> {
        let mut contents = self.0.lock();
        let (mut trace, lost) = (take(&mut contents.trace), take(&mut contents.trace_lost));
        drop(contents);
        // Each node's lines come by a thread of their own, and start with the time.
        trace.sort_by(|a, b| a.split_whitespace().next().cmp(&b.split_whitespace().next()));
        trace.iter().map(|line| render::trace(line)).chain(left_out(lost, "message")).collect()
    }

    /// How the prompt's node saw its cluster a moment ago.
    pub fn status(&self) -> Option<Servers> {
        self.0.lock().status.clone()
    }

    pub fn set_status(&self, status: Option<Servers>) {
        let mut contents = self.0.lock();
        contents.news.note_status(status.as_ref().is_some_and(|it| it.writable), Timestamp::now());
        contents.status = status;
    }
}

fn left_out(count: u64, noun: &str) -> Option<Line> {
    (count > 0).then(|| dim(format!("… {} left out", render::count(count, noun))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_events_is_counted_and_not_shown() {
        let inbox = Inbox::default();
        (0..5000).for_each(|number| inbox.post_event(Timestamp::now(), dim(number)));
        inbox.0.lock().burst_started = Some(Instant::now() - 2 * BURST);
        let notifications = inbox.take_notifications();
        assert_eq!(notifications[9..], [dim(9), dim("… and 4,990 more; `view` has the newest")]);
        inbox.post_event(Timestamp::now(), dim("calm again"));
        assert_eq!(inbox.take_notifications(), [dim("calm again")]);
    }

    #[test]
    fn an_unread_trace_is_bounded_and_says_so() {
        let inbox = Inbox::default();
        (0..MAX_LINES + 3).for_each(|_| inbox.post_trace("line".to_owned()));
        assert_eq!(inbox.take_trace()[MAX_LINES..], [dim("… 3 messages left out")]);
    }
}
