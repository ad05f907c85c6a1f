//! The newest events, read and rendered once for all who follow the history.
//!
//! A follower holds one number, the last index that it sent. While it keeps up it takes its
//! messages from the tail, and when it has fallen behind that, it reads the store a small page at a
//! time. So a slow client costs one page and misses nothing.
//!
//! A write to a socket costs far more than an event does. The more followers there are, the longer
//! the tail therefore lets events gather, and each follower gets them in one write. They take turns
//! in cohorts, so that the last to be written to gets events as fresh as the first does.
//!
//! Most followers see most events alike. Each event is judged for each of them, and rendered again
//! only for one who sees it differently.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::render::to_json;
use crate::app::{Actor, Effect, Event, LiveEvent, Service, Sight, Sights, Unjudged, UserId};

const TAIL_BYTES: usize = 1 << 20;
/// A follower's write ends with the message that takes it past this.
const WRITE_BYTES: usize = 32 << 10;
/// How long events gather for each follower, and at most.
const PAUSE_PER_FOLLOWER: Duration = Duration::from_micros(20);
const MAX_PAUSE: Duration = Duration::from_millis(50);
const COHORTS: usize = 8;
/// A tail that nobody has asked for in this long starts again at the end of the history.
const ABANDONED: Duration = Duration::from_secs(1);

/// One follower's way to the tail. Each has a clone.
pub(super) struct Tail {
    recent: watch::Receiver<Recent>,
    shared: Arc<Shared>,
    /// Changes when its cohort is to look at `recent`.
    turn: watch::Receiver<()>,
}

struct Shared {
    service: Service,
    /// A follower waits for more than the tail has.
    wanted: Notify,
    /// Followers that are behind read one at a time, which leaves the store to other requests.
    catching_up: Semaphore,
    turns: [watch::Receiver<()>; COHORTS],
    clones: AtomicUsize,
}

impl Clone for Tail {
    fn clone(&self) -> Tail {
        let Shared { turns, clones, .. } = &*self.shared;
        let turn = turns[clones.fetch_add(1, Relaxed) % COHORTS].clone();
        Tail { recent: self.recent.clone(), shared: self.shared.clone(), turn }
    }
}

/// The messages of the events up to `last`, with no gap.
#[derive(Default)]
struct Recent {
    last: u64,
    messages: VecDeque<Message>,
    bytes: usize,
    sights: Sights,
}

struct Message {
    author: UserId,
    live: LiveEvent,
    /// As it is sent to whoever sees all of it.
    text: String,
}

impl Tail {
    /// Starts the task that fills the tail, which ends when the node stops.
    pub fn start(service: Service) -> Tail {
        let (sender, recent) = watch::channel(Recent::default());
        let cohorts = [(); COHORTS].map(watch::Sender::new);
        let shared = Arc::new(Shared {
            service,
            wanted: Notify::new(),
            catching_up: Semaphore::new(1),
            turns: cohorts.each_ref().map(watch::Sender::subscribe),
            clones: AtomicUsize::new(0),
        });
        tokio::spawn(fill(sender, cohorts, shared.clone()));
        Tail { recent, turn: shared.turns[0].clone(), shared }
    }

    /// Waits for events above the index `after`, and gives what `actor` sees of some of them with
    /// the last one's index. `None` means that the node has stopped.
    pub async fn next(&mut self, actor: &Actor, after: u64) -> Option<(String, u64)> {
        // A tail that has yet to hear of a block or a deletion would show what that hides.
        let needed = self.shared.service.revised().max(after.saturating_add(1));
        while self.recent.borrow().last < needed {
            self.shared.wanted.notify_one();
            self.turn.changed().await.ok()?;
        }
        if let Some(found) = self.recent.borrow().since(actor, after) {
            return Some(found);
        }
        let _turn = self.shared.catching_up.acquire().await.ok()?;
        let Unjudged { events, sights } = self.shared.service.events_after(after).await.ok()?;
        let messages: Vec<_> = events.into_iter().map(Message::new).collect();
        Some(write(&messages, sights.of(actor), after))
    }
}

async fn fill(
    recent: watch::Sender<Recent>,
    cohorts: [watch::Sender<()>; COHORTS],
    shared: Arc<Shared>,
) {
    let Shared { service, wanted, .. } = &*shared;
    let mut is_abandoned = true;
    loop {
        if timeout(ABANDONED, wanted.notified()).await.is_err() {
            // Nothing would tell these messages of a later deletion.
            recent
                .send_modify(|recent| *recent = Recent { last: recent.last, ..Recent::default() });
            is_abandoned = true;
            wanted.notified().await;
        }
        let (last, applied) = (recent.borrow().last, service.applied());
        if std::mem::take(&mut is_abandoned) && applied > last {
            recent.send_replace(Recent { last: applied, ..Recent::default() });
        } else {
            let Ok(events) = service.events_after(last).await else { return };
            recent.send_modify(|recent| recent.extend(events));
        }
        // Turns go on until every cohort has had one since the tail last grew.
        let (mut owed, mut due) = (COHORTS, Instant::now());
        for cohort in cohorts.iter().cycle() {
            cohort.send_replace(());
            let pause = (PAUSE_PER_FOLLOWER * recent.receiver_count() as u32).min(MAX_PAUSE);
            // The timer knows only whole milliseconds.
            if pause >= Duration::from_millis(1) {
                due = (due + pause / COHORTS as u32).max(Instant::now());
                sleep_until(due).await;
                let (applied, last) = (service.applied(), || recent.borrow().last);
                while last() < applied {
                    let Ok(events) = service.events_after(last()).await else { return };
                    recent.send_modify(|recent| recent.extend(events));
                    owed = COHORTS + 1;
                }
            }
            owed -= 1;
            if owed == 0 {
                break;
            }
        }
    }
}

impl Recent {
    fn extend(&mut self, Unjudged { events, sights }: Unjudged) {
        if events.iter().any(|(_, event)| matches!(event.effect, Effect::Delete { .. })) {
            *self = Recent::default();
        }
        self.sights = sights;
        for message in events.into_iter().map(Message::new) {
            (self.last, self.bytes) = (message.live.event.index, self.bytes + message.text.len());
            self.messages.push_back(message);
        }
        while self.bytes > TAIL_BYTES
            && let Some(oldest) = self.messages.pop_front()
        {
            self.bytes -= oldest.text.len();
        }
    }

    /// The first messages after the index `after`, unless the tail begins later.
    fn since(&self, actor: &Actor, after: u64) -> Option<(String, u64)> {
        let skipped = (self.messages.len() as u64).checked_sub(self.last - after)?;
        Some(write(self.messages.range(skipped as usize..), self.sights.of(actor), after))
    }
}

impl Message {
    fn new((author, event): (UserId, Event)) -> Message {
        let live = LiveEvent { event, hidden: false };
        Message { author, text: render(&live), live }
    }

    fn seen_by(&self, sight: Sight) -> Option<Cow<'_, str>> {
        let event = sight.judge(self.author, &self.live.event)?;
        Some(match (sight.marks(self.author, &event), event) {
            (false, Cow::Borrowed(_)) => self.text.as_str().into(),
            (hidden, event) => render(&LiveEvent { event: event.into_owned(), hidden }).into(),
        })
    }
}

/// One write of the `messages` that follow the index `after`, with the last index that it covers.
fn write<'a>(
    messages: impl IntoIterator<Item = &'a Message>,
    sight: Sight,
    after: u64,
) -> (String, u64) {
    let (mut text, mut last, mut last_shown) = (String::new(), after, after);
    for message in messages {
        last += 1;
        if let Some(seen) = message.seen_by(sight) {
            text += &seen;
            last_shown = last;
        }
        if text.len() >= WRITE_BYTES {
            break;
        }
    }
    if last_shown < last {
        // An id without data is no event, but a client that is cut off resumes from it.
        text += &format!("id: {last}\n\n");
    }
    (text, last)
}

fn render(live: &LiveEvent) -> String {
    format!("id: {}\ndata: {}\n\n", live.event.index, to_json(live))
}
