//! Writes: checked, proposed, and either seen through or queued.

use std::time::Duration;

use futures_util::FutureExt;
use synod::{Key, Receipt, Ticket};
use tokio::time::{Instant, timeout, timeout_at};
use xxhash_rust::xxh3::xxh3_128;

use super::Service;
use crate::app::state::{Command, Verdict};
use crate::app::time::Timestamp;
use crate::app::{
    AppointmentRef, Booking, Code, Committed, Error, MAX_TITLE_CHARACTERS, MAX_TWEET_CHARACTERS,
    Options, Queued, Write, WriteReply,
};

/// How long this node's own disk gets to take a write that is to be queued.
const SYNC_PATIENCE: Duration = Duration::from_secs(5);
/// Far more than a cluster has, since names may be repeated. It keeps junk out of the log.
const MAX_PARTICIPANTS: usize = 100;
const MAX_USER_CHARACTERS: usize = 64;

type Answer = Result<WriteReply, Error>;

/// A write on its way, or its answer.
enum Progress {
    Waiting { write: Write, ticket: Ticket<Verdict>, keyed: bool },
    Answered(Answer),
}

impl Service {
    pub(super) async fn write(&self, write: Write, options: &Options) -> Answer {
        let deadline = Instant::now() + self.timeout(options);
        let key = options.key.as_ref().map(|key| Key::new(key).for_request(fingerprint(&write)));
        let mut progress = [self.propose(write, Timestamp::now(), key)];
        wait(&mut progress, deadline).await;
        self.conclude(progress).await.next().expect("one write has one answer")
    }

    /// Submits all `writes` in order before it waits for any, under one timeout.
    ///
    /// With a key, the first write takes the key itself and the others a key derived from it. The
    /// first goes ahead alone, so that a key that was used for something else refuses them all.
    pub async fn batch(&self, writes: Vec<Write>, options: Options) -> Vec<Answer> {
        let (deadline, now) = (Instant::now() + self.timeout(&options), Timestamp::now());
        let keyed = options.key.map(|key| (key, fingerprint(&writes)));
        let (count, mut progress) = (writes.len(), Vec::with_capacity(writes.len()));
        for (place, write) in writes.into_iter().enumerate() {
            let key = keyed.as_ref().map(|(key, request)| match place {
                0 => Key::new(key).for_request(request),
                _ => Key::new(format!("{key}\n{place}")).for_request(request),
            });
            progress.push(self.propose(write, now, key));
            if place == 0 && keyed.is_some() {
                wait(&mut progress, deadline).await;
                if let Progress::Answered(Err(error)) = &progress[0]
                    && error.code == Code::KeyReused
                {
                    return vec![Err(error.clone()); count];
                }
            }
        }
        wait(&mut progress, deadline).await;
        self.conclude(progress).await.collect()
    }

    fn propose(&self, write: Write, time: Timestamp, key: Option<Key>) -> Progress {
        if let Err(error) = check(&write) {
            return Progress::Answered(Err(error));
        }
        let command = Command { time, write };
        let ticket = match key {
            Some(key) => self.node().propose_keyed(&command, key),
            None => self.node().propose(&command),
        };
        match ticket {
            Ok(ticket) => Progress::Waiting { write: command.write, ticket, keyed: key.is_some() },
            Err(refusal) => Progress::Answered(Err(refusal.into())),
        }
    }

    /// Queues the writes that still wait, and gives every write's answer.
    async fn conclude(
        &self,
        writes: impl AsRef<[Progress]> + IntoIterator<Item = Progress>,
    ) -> impl Iterator<Item = Answer> {
        let is_waiting = |write: &Progress| matches!(write, Progress::Waiting { .. });
        let must_queue = writes.as_ref().iter().any(is_waiting);
        let queued = if must_queue { self.queue().await } else { Ok(QUEUED) };
        writes.into_iter().map(move |progress| match progress {
            Progress::Answered(answer) => answer,
            Progress::Waiting { write, mut ticket, keyed } => match (&mut ticket).now_or_never() {
                Some(outcome) => answer(outcome, keyed),
                None => {
                    self.0.news.follow_write(write, ticket);
                    queued.clone()
                }
            },
        })
    }

    /// Puts everything that was proposed so far on this node's disk.
    pub(super) async fn queue(&self) -> Answer {
        timeout(SYNC_PATIENCE, self.node().queue()).await.map_err(|_| synod::Error::Timeout)??;
        Ok(QUEUED)
    }
}

const QUEUED: WriteReply = WriteReply::Queued(Queued { queued: true });

/// Waits until every write has its answer, or the deadline passes.
async fn wait(writes: &mut [Progress], deadline: Instant) {
    let all = async {
        for progress in writes {
            if let Progress::Waiting { ticket, keyed, .. } = progress {
                *progress = Progress::Answered(answer(ticket.await, *keyed));
            }
        }
    };
    // Running out of time is no error: what is left shows in `writes`.
    let _ = timeout_at(deadline, all).await;
}

fn answer(outcome: Result<Receipt<Verdict>, synod::Error>, keyed: bool) -> Answer {
    let Receipt { output, slot, route, .. } = outcome?;
    Ok(WriteReply::Committed(Committed { index: output?, slot, route: (!keyed).then_some(route) }))
}

/// What a retry must have in common with the first request. The time stamp is no part of it.
fn fingerprint(request: &impl serde::Serialize) -> [u8; 16] {
    xxh3_128(&serde_json::to_vec(request).expect("plain data encodes")).to_le_bytes()
}

/// Refuses what is wrong in any state, so that it never reaches the log.
fn check(write: &Write) -> Result<(), Error> {
    let check_user = |user: &String| check_length("a user's name", user, MAX_USER_CHARACTERS);
    let check_title = |name| check_length("an appointment's name", name, MAX_TITLE_CHARACTERS);
    match write {
        Write::Tweet { text } => check_length("a tweet", text, MAX_TWEET_CHARACTERS),
        Write::Block { user }
        | Write::Unblock { user }
        | Write::Mute { user }
        | Write::Unmute { user } => check_user(user),
        Write::Schedule(Booking { name, start, end, participants }) => {
            check_title(name)?;
            if name.trim().is_empty() {
                Err(Error::invalid("an appointment's name cannot be blank"))
            } else if end <= start {
                Err(Error::invalid(format!("the end, {end}, is not after the start, {start}")))
            } else if participants.len() > MAX_PARTICIPANTS {
                Err(Error::invalid(format!("name at most {MAX_PARTICIPANTS} participants")))
            } else {
                participants.iter().try_for_each(check_user)
            }
        }
        Write::Cancel { id: AppointmentRef::Name(name) } => check_title(name),
        Write::Cancel { id: AppointmentRef::Id(_) } => Ok(()),
    }
}

fn check_length(what: &str, text: &str, most: usize) -> Result<(), Error> {
    match text.chars().count() {
        0 => Err(Error::invalid(format!("{what} cannot be empty"))),
        count if count > most => {
            Err(Error::invalid(format!("{what} has at most {most} characters, not {count}")))
        }
        _ => Ok(()),
    }
}
