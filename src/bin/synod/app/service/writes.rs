//! Writes: checked, proposed, and either seen through or queued.

use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use synod::{Key, Receipt, Ticket};
use tokio::time::{Instant, timeout, timeout_at};
use xxhash_rust::xxh3::xxh3_128;

use super::Service;
use super::batching::{Proposed, propose_all};
use crate::app::command::Command;
use crate::app::history::tables::event;
use crate::app::people::requests::issue;
use crate::app::people::secret::Secret;
use crate::app::refusal::Verdict;
use crate::app::state::State;
use crate::app::time::Timestamp;
use crate::app::{
    Actor, Appointment, Code, Committed, Error, Options, Queued, Write, WriteReply, calendar, feed,
    people, users,
};

/// How long this node's own disk gets to take a write that is to be queued.
const SYNC_TIMEOUT: Duration = Duration::from_secs(5);
/// How many writes one person may have in a node's queue, which everybody shares.
const MAX_QUEUED_BY_PERSON: usize = 100;

/// How often a change is worked out anew, if others change the appointment first.
const MAX_REWORKS: u32 = 5;

type Answer = Result<WriteReply, Error>;
type Fingerprint = [u8; 16];

/// A write on its way, or its answer.
enum Progress {
    Waiting { command: Command, ticket: Ticket<Verdict>, keyed: bool },
    Answered(Answer),
}

impl Progress {
    fn new((command, ticket): Proposed, keyed: bool) -> Progress {
        match ticket {
            Ok(ticket) => Progress::Waiting { command, ticket, keyed },
            Err(refusal) => Progress::Answered(Err(refusal.into())),
        }
    }
}

impl Service {
    pub(in crate::app) async fn write(&self, mut write: Write, options: &Options) -> Answer {
        let secret = self.admit(&mut write, &options.actor)?;
        let deadline = Instant::now() + self.timeout(options);
        let is_of_calendar = write.is_of_calendar();
        let mut attempt = 0;
        let answer = loop {
            let again = (write.builds_on_state() && attempt < MAX_REWORKS).then(|| write.clone());
            match (self.attempt(write, attempt, deadline, options).await, again) {
                (Err(error), Some(same)) if error.code == Code::Changed => write = same,
                (answer, _) => break answer,
            }
            attempt += 1;
        };
        let mut answer = self.with_token(answer, secret);
        if is_of_calendar {
            self.name_appointments([&mut answer]).await;
        }
        answer
    }

    /// Each attempt after the first has a key of its own, so that a retry of the whole request is led
    /// through the same answers.
    async fn attempt(
        &self,
        write: Write,
        number: u32,
        deadline: Instant,
        options: &Options,
    ) -> Answer {
        let command = self.command(Timestamp::now(), write, options).await?;
        let mut progress = [match &options.key {
            None => Progress::new(self.0.batcher.propose(self.node(), command).await, false),
            Some(key) => {
                let key = if number == 0 { key } else { &format!("{key}\nagain {number}") };
                let key = own_key(&options.actor, key).for_request(fingerprint(&command.write));
                self.propose_keyed(command, key)
            }
        }];
        wait(&mut progress, deadline).await;
        let answer = self.conclude(progress, options.key.as_deref()).await.next();
        answer.expect("one write has one answer")
    }

    async fn command(
        &self,
        time: Timestamp,
        write: Write,
        options: &Options,
    ) -> Result<Command, Error> {
        let prepared = match write.is_of_calendar() {
            true => Box::pin(self.prepare(&write, options)).await?,
            false => None,
        };
        Ok(Command::new(time, write, &options.actor).with(prepared))
    }

    /// Submits all `writes` in order, under one timeout. It waits for none before the last is
    /// submitted, unless a write builds on what those before it do.
    pub async fn batch(&self, mut writes: Vec<Write>, options: Options) -> Vec<Answer> {
        let deadline = Instant::now() + self.timeout(&options);
        let is_named = |it: &Write| it.is_of_calendar() && !matches!(it, Write::Schedule(_));
        let named: Vec<_> = writes.iter().map(is_named).collect();
        let (time, actor) = (Timestamp::now(), &options.actor);
        let mut faults: Vec<_> = writes.iter_mut().map(|write| self.admit(write, actor)).collect();
        let keyed = options.key.as_deref().map(|key| (key, fingerprint(&writes)));
        let (mut progress, mut commands, mut decided) = (Vec::new(), Vec::new(), 0);
        for (write, fault) in writes.into_iter().zip(&mut faults).filter(|(_, it)| it.is_ok()) {
            let mut hurried = None;
            if write.builds_on_state() {
                self.submit(&mut progress, take(&mut commands), keyed, actor, deadline).await;
                wait(&mut progress[decided..], deadline).await;
                decided = progress.len();
                let timeout = Some(deadline.saturating_duration_since(Instant::now()));
                hurried = Some(Options { timeout, ..options.clone() });
            }
            match self.command(time, write, hurried.as_ref().unwrap_or(&options)).await {
                Ok(command) => commands.push(command),
                Err(error) => *fault = Err(error),
            }
        }
        self.submit(&mut progress, commands, keyed, actor, deadline).await;
        wait(&mut progress, deadline).await;
        let mut answers = self.conclude(progress, None).await;
        let answer = |fault: Result<Option<Secret>, Error>| {
            let secret = fault?;
            self.with_token(answers.next().expect("each sound write has an answer"), secret)
        };
        let mut answers: Vec<_> = faults.into_iter().map(answer).collect();
        let wanted =
            answers.iter_mut().zip(named).filter_map(|(it, is_named)| is_named.then_some(it));
        self.name_appointments(Vec::from_iter(wanted)).await;
        answers
    }

    /// Refuses a write that need not reach the log, and makes the token of one that gives one out.
    fn admit(&self, write: &mut Write, actor: &Actor) -> Result<Option<Secret>, Error> {
        if let Some(person) = actor.person() {
            people::rules::authorize(&person.name, write)?;
            if self.0.notifier.pending_writes(actor) >= MAX_QUEUED_BY_PERSON {
                let message = "too many of your writes wait for a majority; try again later";
                return Err(Error::new(Code::Busy, message));
            }
        }
        check(write)?;
        issue(write)
    }

    fn with_token(&self, mut answer: Answer, secret: Option<Secret>) -> Answer {
        if let (Ok(WriteReply::Committed(committed)), Some(secret)) = (&mut answer, secret) {
            committed.grant = Some(self.grant(committed.index, secret).into());
        }
        answer
    }

    /// Adds to each answer what its write booked or cancelled.
    async fn name_appointments(&self, answers: impl IntoIterator<Item = &mut Answer>) {
        for answer in answers {
            if let Ok(WriteReply::Committed(Committed { index, appointment, .. })) = answer {
                let index = *index;
                // The write has committed, so a failure to read it back must not become its answer.
                let found = self.read_store(move |state| appointment_of(state, index)).await;
                *appointment = found.unwrap_or_default();
            }
        }
    }

    /// Makes the outcome of a queued write a notice, when it comes.
    pub(super) fn follow_write(
        &self,
        command: Command,
        key: Option<&str>,
        ticket: Ticket<Verdict>,
    ) {
        let is_of_calendar = command.write.is_of_calendar();
        // A write that waits must not keep its node alive.
        let inner = Arc::downgrade(&self.0);
        self.0.notifier.follow_write(command, key, ticket, move |index| {
            let service = Service(inner.upgrade().filter(|_| is_of_calendar)?);
            service.read_store_here(|state| appointment_of(state, index)).unwrap_or_default()
        });
    }

    /// Proposes the next `commands` of a batch. With a key, the batch's first command takes the key
    /// itself, and the others one derived from it. The first goes ahead alone, so that a key that was
    /// used for another request refuses them all.
    async fn submit(
        &self,
        progress: &mut Vec<Progress>,
        commands: Vec<Command>,
        keyed: Option<(&str, Fingerprint)>,
        actor: &Actor,
        deadline: Instant,
    ) {
        let Some((key, request)) = keyed else {
            return progress
                .extend(propose_all(self.node(), commands).map(|it| Progress::new(it, false)));
        };
        for (place, command) in (progress.len()..).zip(commands) {
            let key = if place == 0 { key } else { &format!("{key}\n{place}") };
            let key = own_key(actor, key);
            progress.push(match progress.first() {
                Some(Progress::Answered(Err(error))) if error.code == Code::KeyReused => {
                    Progress::Answered(Err(error.clone()))
                }
                _ => self.propose_keyed(command, key.for_request(request)),
            });
            if place == 0 {
                wait(progress, deadline).await;
            }
        }
    }

    fn propose_keyed(&self, command: Command, key: Key) -> Progress {
        let ticket = self.node().propose_keyed(&command, key);
        Progress::new((command, ticket), true)
    }

    /// Queues the writes that still wait, and gives every write's answer.
    async fn conclude(
        &self,
        writes: impl AsRef<[Progress]> + IntoIterator<Item = Progress>,
        key: Option<&str>,
    ) -> impl Iterator<Item = Answer> {
        let is_waiting = |write: &Progress| matches!(write, Progress::Waiting { .. });
        let must_queue = writes.as_ref().iter().any(is_waiting);
        let queued = if must_queue { self.queue().await } else { Ok(QUEUED) };
        writes.into_iter().map(move |progress| match progress {
            Progress::Answered(answer) => answer,
            Progress::Waiting { command, mut ticket, keyed } => {
                match (&mut ticket).now_or_never() {
                    Some(outcome) => answer(outcome, keyed),
                    None => {
                        self.follow_write(command, key, ticket);
                        queued.clone()
                    }
                }
            }
        })
    }

    /// Puts everything that was proposed so far on this node's disk.
    pub(in crate::app) async fn queue(&self) -> Answer {
        timeout(SYNC_TIMEOUT, self.node().queue()).await.map_err(|_| synod::Error::Timeout)??;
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
    Ok(WriteReply::Committed(Committed {
        index: output?,
        slot,
        route: (!keyed).then_some(route),
        appointment: None,
        grant: None,
    }))
}

/// What the event `index` booked or cancelled.
fn appointment_of(state: &State, index: u64) -> std::io::Result<Option<Box<Appointment>>> {
    let event = event(&state.store.view()?, &state.users, index)?;
    Ok(event.and_then(|event| Some(event.effect.appointment()?.clone().into())))
}

/// Each person has keys of their own. No node's key begins with 0xff, which is not UTF-8.
fn own_key(actor: &Actor, key: &str) -> Key {
    match actor.person() {
        None => Key::new(key),
        Some(person) => {
            Key::new([&[0xff], &person.since.to_be_bytes()[..], key.as_bytes()].concat())
        }
    }
}

/// What a retry must have in common with the first request. The time stamp is no part of it.
fn fingerprint(request: &impl serde::Serialize) -> Fingerprint {
    xxh3_128(&serde_json::to_vec(request).expect("plain data encodes")).to_le_bytes()
}

/// Refuses what is wrong in any state, so that it never reaches the log.
fn check(write: &mut Write) -> Result<(), Error> {
    match write {
        Write::Tweet { text, .. } => feed::rules::check_tweet(text),
        Write::Delete { .. } | Write::Read { .. } => Ok(()),
        Write::AddPerson { name, device, .. } => {
            people::rules::check_new_name(name).and(people::rules::check_device(device.as_deref()))
        }
        Write::AddToken { name, device, .. } => {
            users::check_name(name).and(people::rules::check_device(device.as_deref()))
        }
        Write::RemovePerson { name } | Write::RevokeToken { name, .. } => users::check_name(name),
        Write::Block { user }
        | Write::Unblock { user }
        | Write::Mute { user }
        | Write::Unmute { user } => users::check_name(user),
        Write::Schedule(booking) => calendar::writes::check_booking(booking),
        Write::Cancel { id, .. } | Write::Rsvp { id, .. } => calendar::writes::check_reference(id),
        Write::Edit { id, edit } => {
            calendar::writes::check_reference(id).and(calendar::writes::check_edit(edit))
        }
        Write::Uncancel { .. } => Ok(()),
        Write::Sync { .. } => {
            Err(Error::invalid("a `sync` comes only from a file or a calendar app"))
        }
    }
}
