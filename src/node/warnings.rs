//! Warnings that a flood cannot turn into a flood of log lines.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::time::Duration;

use crate::paxos::Time;

/// How often one warning is logged at most.
const INTERVAL: Duration = Duration::from_secs(30);
/// How many different warnings are logged in that time.
const MAX_WARNINGS: usize = 32;

struct Warning {
    text: String,
    logged: Time,
    /// When it was last raised, if it belongs in the status.
    standing: Option<Time>,
    repeats: u64,
}

/// One node's recent warnings.
pub struct Warnings {
    node: String,
    recent: VecDeque<Warning>,
    readers: Vec<SyncSender<String>>,
}

impl Warnings {
    pub fn new(node: &str) -> Warnings {
        Warnings { node: node.to_owned(), recent: VecDeque::new(), readers: Vec::new() }
    }

    /// A channel of the recent warnings, and then of each new one.
    pub fn listen(&mut self) -> Receiver<String> {
        let (reader, receiver) = sync_channel(2 * MAX_WARNINGS);
        for warning in &self.recent {
            reader.send(warning.text.clone()).expect("the channel is open and has room");
        }
        self.readers.push(reader);
        receiver
    }

    pub fn close(&mut self) {
        self.readers.clear();
    }

    /// Logs `text`, unless it was logged lately.
    pub fn log(&mut self, now: Time, text: &str) {
        self.note(now, text, None);
    }

    /// As [`Warnings::log`], and shows it in the status for as long as it keeps coming.
    pub fn raise(&mut self, now: Time, text: &str) {
        self.note(now, text, Some(now));
    }

    pub fn standing(&self, now: Time) -> impl Iterator<Item = &String> {
        let fresh = move |raised| now < raised + INTERVAL;
        self.recent.iter().filter(move |it| it.standing.is_some_and(fresh)).map(|it| &it.text)
    }

    fn note(&mut self, now: Time, text: &str, standing: Option<Time>) {
        if let Some(known) = self.recent.iter_mut().find(|known| known.text == text) {
            known.standing = standing;
            known.repeats += 1;
            if now >= known.logged + INTERVAL {
                tracing::warn!(node = %self.node, repeats = known.repeats, "{text}");
                (known.logged, known.repeats) = (now, 0);
            }
            return;
        }
        self.recent.retain(|old| now < old.standing.unwrap_or(old.logged) + INTERVAL);
        if self.recent.len() < MAX_WARNINGS {
            tracing::warn!(node = %self.node, "{text}");
            self.readers.retain(|reader| {
                !matches!(reader.try_send(text.into()), Err(TrySendError::Disconnected(_)))
            });
            self.recent.push_back(Warning { text: text.into(), logged: now, standing, repeats: 0 });
        }
    }
}
