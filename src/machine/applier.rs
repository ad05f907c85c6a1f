//! The applier: the worker that runs the state machine.
//!
//! A task takes the machine's lock once, however many commands it holds, and a command costs no
//! allocation beyond what its own type needs.

use std::mem;
use std::path::PathBuf;

use super::decode;
use super::executor::{Executor, Skip};
use super::guard::guard;
use super::ledger::{self, FirstUse, Ledger, Retention, Ruling};
use super::loader::{Kind, Loader};
use super::reader::{Loaded, Reader};
use super::report::{Outcome, Outputs, Report, Run, Verdict};
use super::snapshot;
use super::timers::{self, Due, Fired};
use super::traits::{Context, StateMachine};
use super::trial::Trial;
use crate::paxos::entry::{Commands, Terms};
use crate::paxos::{
    Agreed, BackgroundTask, ChangeError, CommandId, Digest, Input, MILESTONE, Origin, Progress,
    Route, Slot, Source, Stamp, Step, Suspects, Task, Version,
};
use crate::storage::{CHECKPOINT, DataDir, Doing, INCOMING, Result, STATE, StorageError};

/// How much of one batch's outputs is kept for subscribers.
const OUTPUT_BYTES: usize = 16 << 20;

/// Performs [`Task`]s. After an error it must be dropped. Dropping it drops the machine.
pub struct Applier<M: StateMachine> {
    pub(super) reader: Reader<M>,
    pub(super) kind: Kind<M>,
    pub(super) data_dir: DataDir,
    /// Where to say that a persistent machine failed.
    pub(super) state: PathBuf,
    name: String,
    retention: Retention,
    pub(super) buffer_bytes: usize,
    pub(super) skips: Vec<Skip>,
    pub(super) ledger: Ledger,
    pub(super) progress: Progress,
    /// The machine commits every batch, together with its position.
    keeps_positions: bool,
    pub(super) trial: Trial,
    /// The encoded outputs of the present batch.
    pub(super) outputs: Outputs,
    /// The timers that have fired in the present batch, if it needs a position.
    pub(super) fired: Vec<Fired>,
    /// The encoded output of the latest command.
    output: Vec<u8>,
    /// Why the machine was closed, until a snapshot replaces it.
    damage: Option<String>,
}

impl<M: StateMachine> Applier<M> {
    /// An applier that has yet to load its machine.
    pub(super) fn new(data_dir: &DataDir, loader: &mut Loader<M>, name: &str) -> Applier<M> {
        Applier {
            reader: loader.reader(),
            kind: loader.kind.clone(),
            data_dir: data_dir.clone(),
            state: data_dir.root().join(STATE),
            name: name.into(),
            retention: loader.retention,
            buffer_bytes: loader.buffer_bytes,
            skips: loader.skips.clone(),
            ledger: Ledger::default(),
            progress: Progress::default(),
            keeps_positions: false,
            trial: Trial::default(),
            outputs: Outputs::default(),
            fired: Vec::new(),
            output: Vec::new(),
            damage: None,
        }
    }

    /// Loads the last checkpoint, and returns the protocol's part of it.
    pub(super) fn load(&mut self) -> Result<Option<Agreed>> {
        let agreed = self.open()?;
        self.progress.end = agreed.as_ref().map(Agreed::end).unwrap_or_default();
        self.progress.answered = self.latest_own();
        Ok(agreed)
    }

    fn open(&mut self) -> Result<Option<Agreed>> {
        let (mut machine, engine) = self.kind.load(self.data_dir.root())?;
        let (mut agreed, ledger) = engine.map(|engine| (engine.agreed, engine.ledger)).unzip();
        self.ledger = ledger.unwrap_or_default();
        guard(|| {
            if let Some(own) = self.kind.persistent() {
                let positions = own(&mut machine).positions().doing("read", &self.state)?;
                self.keeps_positions = positions.is_some();
                match positions {
                    Some(positions) => self.catch_up(&mut machine, &positions, &mut agreed)?,
                    None if self.ledger.digest.index == 0 => self.trial = Trial::new(),
                    None => {}
                }
            }
            self.survey(&machine);
            Ok(())
        })?;
        self.damage = None;
        self.reader.replace(Some(Loaded { machine, index: self.ledger.digest.index }));
        Ok(agreed)
    }

    /// Does `task`, and adds what comes of it to `report`. Damage to the state is no error.
    pub fn perform(&mut self, task: Task, report: &mut Report<M::Output>) -> Result<()> {
        match (task, self.damage.clone()) {
            (Task::Install, _) => self.install(report)?,
            (Task::Apply { steps, end }, None) => self.apply(&steps, end, report)?,
            (Task::Checkpoint(agreed), None) => match self.checkpoint(&agreed) {
                Ok(job) => {
                    report.checkpoint = Some(job.reporting_damage(BackgroundTask::Checkpoint))
                }
                Err(error) if error.is_damage() => {
                    report.inputs.push(self.condemn(error.to_string()));
                    report
                        .inputs
                        .push(Input::Damaged(Some(BackgroundTask::Checkpoint), error.to_string()));
                }
                Err(error) => return Err(error),
            },
            (Task::Export(agreed), None) => {
                report.export = Some(self.export(&agreed).reporting_damage(BackgroundTask::Export));
            }
            (Task::Condemn(reason), None) => report.inputs.push(self.condemn(reason)),
            // These were given out before the replica heard of the damage.
            (Task::Apply { .. } | Task::Condemn(_), Some(_)) => {}
            (Task::Checkpoint(_), Some(damage)) => {
                report.inputs.push(Input::Damaged(Some(BackgroundTask::Checkpoint), damage));
            }
            (Task::Export(_), Some(damage)) => report.inputs.push(Input::ExportFailed(damage)),
        }
        Ok(())
    }

    /// Closes a damaged machine, and returns the news for the replica. Its files stay as they are
    /// until a snapshot replaces them: the next start may find that only the program was at fault.
    pub(super) fn condemn(&mut self, reason: String) -> Input {
        self.reader.replace(None);
        self.damage = Some(reason.clone());
        Input::StateLost(reason)
    }

    /// Tells the replica about the machine that has just been loaded.
    pub(super) fn loaded(&self) -> Input {
        let file = self.kind.plain().and_then(|_| self.data_dir.root().open(CHECKPOINT).ok());
        let bytes = file.and_then(|file| file.size().ok()).unwrap_or(0);
        Input::Loaded { bytes, wants_values: self.keeps_positions }
    }

    /// Asks a machine that has changed for its next timer and its digest.
    fn survey(&mut self, machine: &M) {
        self.progress.timer = timers::next(machine);
        note_state(machine, self.ledger.digest.index, &mut self.progress);
    }

    /// How far the machine has come, with the milestones passed since the last call.
    pub(super) fn progress(&mut self) -> Progress {
        let milestones = mem::take(&mut self.progress.milestones);
        Progress { digest: self.ledger.digest, milestones, ..self.progress }
    }

    /// Runs `work` with nobody reading. If it fails, the machine is in no state to be read again.
    pub(super) fn exclusively<T>(
        &mut self,
        work: impl FnOnce(&mut Self, &mut M) -> Result<T>,
    ) -> Result<T> {
        self.reader.clone().write(|held| {
            let loaded = held.as_mut().ok_or_else(failed)?;
            let result = guard(|| work(self, &mut loaded.machine));
            loaded.index = self.ledger.digest.index;
            if result.is_err() {
                *held = None;
            }
            result
        })
    }

    fn apply(&mut self, steps: &[Step], end: Slot, report: &mut Report<M::Output>) -> Result<()> {
        let (outcomes, runs) = (report.outcomes.len(), report.runs.len());
        let (first, answered) = (self.ledger.digest.index + 1, self.progress.answered);
        let max_bytes = if self.keeps_positions { usize::MAX } else { OUTPUT_BYTES };
        (self.outputs, self.fired) = (Outputs::new(first, max_bytes), Vec::new());
        let applied =
            self.exclusively(|applier, machine| applier.batch(machine, steps, end, report));
        if let Err(error) = applied {
            report.outcomes.truncate(outcomes);
            report.runs.truncate(runs);
            if let Some(engine) = self.trial.take_refused() {
                self.start_afresh(engine)?;
            }
            if !error.is_damage() {
                return Err(error);
            }
            // The snapshot that replaces the machine holds the outcomes that were just dropped.
            self.progress = Progress { answered, milestones: Vec::new(), ..self.progress };
            let last = self.ledger.digest.index.max(first);
            let reason = match last > first {
                true => format!("{error} (at one of commands {first} to {last})"),
                false => format!("{error} (at command {first})"),
            };
            report.inputs.extend([Input::FailedOn(Suspects(first, last)), self.condemn(reason)]);
            return Ok(());
        }
        self.progress.end = end;
        report.outputs.push(mem::take(&mut self.outputs));
        report.inputs.push(Input::Applied(self.progress()));
        Ok(())
    }

    /// Sets aside the files of a machine that the trial has refused, since they hold commands that
    /// the next start applies again. `engine` is its checkpoint, which covers none of them.
    fn start_afresh(&self, engine: Option<Vec<u8>>) -> Result<()> {
        self.data_dir.set_state_aside()?;
        let (root, Some(engine)) = (self.data_dir.root(), engine) else { return Ok(()) };
        let (mut machine, _) = self.kind.load(root)?;
        guard(|| self.kind.checkpoint_now(&mut machine, engine, root))
    }

    /// Applies `steps`, as one transaction if the machine is persistent.
    fn batch(
        &mut self,
        machine: &mut M,
        steps: &[Step],
        end: Slot,
        report: &mut Report<M::Output>,
    ) -> Result<()> {
        let has_commands = || steps.iter().any(|it| timers::has_command(it, self.progress.timer));
        let persistent = self.kind.persistent().filter(|_| self.keeps_positions || has_commands());
        if let Some(own) = persistent {
            self.trial.before_batch(self.data_dir.root());
            own(machine).begin().doing("write", &self.state)?;
        }
        steps
            .iter()
            .try_for_each(|step| self.step(&mut Executor::Machine(machine), step, report))?;
        if let Some(own) = persistent {
            if self.keeps_positions {
                let position = self.position(steps, end);
                own(machine).keep_position(&position).doing("write", &self.state)?;
            }
            own(machine).end().doing("write", &self.state)?;
            self.trial.after_batch(&self.kind, machine, self.data_dir.root())?;
        }
        self.survey(machine);
        Ok(())
    }

    pub(super) fn step(
        &mut self,
        executor: &mut Executor<M>,
        step: &Step,
        report: &mut Report<M::Output>,
    ) -> Result<()> {
        match step {
            Step::Chosen(_) => {}
            Step::Members(names) => {
                self.ledger.members = names.iter().map(|name| name.to_string()).collect();
                self.ledger.results.keep_only(&self.ledger.members);
            }
            Step::Time { slot, time, version } => {
                self.fire(executor, (*slot, *time, *version), report)?
            }
            Step::Commands(source, commands) => {
                self.commands(executor, source, commands, report)?
            }
            Step::Changed(source, verdict) => self.changed(source, verdict, report),
        }
        Ok(())
    }

    /// Applies the commands of the timers that are due at the start of a slot.
    fn fire(
        &mut self,
        executor: &mut Executor<M>,
        (slot, time, version): (Slot, Stamp, Version),
        report: &mut Report<M::Output>,
    ) -> Result<()> {
        let mut due = Due::at(time);
        while let Some(command) = executor.due_timer(slot, &mut due)? {
            let (author, proposer, answered, route) = Default::default();
            let first = CommandId { origin: Origin::NONE, number: 0 };
            let source = Source { slot, author, proposer, first, answered, route, version, time };
            let Ledger { digest, members, .. } = &mut self.ledger;
            let context = Context { index: digest.index + 1, ..context(&source, members) };
            guard(|| executor.run(&command, &context, &mut self.output))
                .inspect_err(|_| report.advice = Some(timer_advice(&context)))?;
            advance(digest, &command, &self.output, executor, &mut self.progress);
            report.runs.push(Run::new(digest.index, &source, &timers::as_entry(&command), 0));
            self.outputs.push(&self.output);
            if self.keeps_positions {
                self.fired.push(Fired { slot, command });
            }
        }
        Ok(())
    }

    fn commands(
        &mut self,
        executor: &mut Executor<M>,
        source: &Source,
        commands: &Commands,
        report: &mut Report<M::Output>,
    ) -> Result<()> {
        let is_own = same_name(&source.author, &self.name);
        let Ledger { digest, members, keys, results } = &mut self.ledger;
        let (unheard, retention) = (results.open(source), &self.retention);
        let mut context = context(source, members);
        let capacity = retention.retired_keys * members.len().max(1);
        let retires = (source.version.engine >= 2).then_some(capacity);
        let mut in_run = false;
        for (position, (Terms { key, deadline }, command)) in commands.iter().enumerate() {
            let (slot, ruling, bytes, output) = match key.and_then(|key| keys.get(key.hash)) {
                Some((first, bytes)) if key.is_some_and(|key| key.hash == first.key) => {
                    (first.slot, Ruling::Repeated(first.index), bytes, None)
                }
                Some(_) => (source.slot, Ruling::KeyConflict, &[][..], None),
                None if key.is_some_and(|key| keys.retired.may_hold(key)) => {
                    // A retry would look new, and is in the same doubt.
                    key.into_iter()
                        .for_each(|key| keys.retired.add(key.hash, source.slot, capacity));
                    (source.slot, Ruling::KeyExpired, &[][..], None)
                }
                None if deadline.is_some_and(|deadline| deadline <= source.time) => {
                    (source.slot, Ruling::Expired, &[][..], None)
                }
                None if self.skips.iter().any(|skip| skip.covers(digest.index + 1, command)) => {
                    (source.slot, Ruling::Skipped, &[][..], None)
                }
                None => {
                    context.index = digest.index + 1;
                    let output = guard(|| executor.run(command, &context, &mut self.output))
                        .inspect_err(|_| report.advice = Some(advice(command, &context)))?;
                    advance(digest, command, &self.output, executor, &mut self.progress);
                    self.outputs.push(&self.output);
                    if let Some(key) = key {
                        let first =
                            FirstUse { key: key.hash, index: digest.index, slot: source.slot };
                        keys.insert(first, &self.output, retention, retires);
                    }
                    (source.slot, Ruling::Applied(digest.index), &self.output[..], output)
                }
            };
            match report.runs.last_mut() {
                _ if output.is_none() => {}
                Some(run) if in_run => run.count += 1,
                _ => report.runs.push(Run::new(digest.index, source, commands, position)),
            }
            in_run = output.is_some();
            if is_own {
                let id = CommandId { number: unheard.results.end(), ..source.first };
                let verdict = verdict(&ruling, bytes, output);
                report.outcomes.push(Outcome { id, slot, route: source.route, verdict });
                self.progress.answered = Some(id);
            }
            unheard.push(slot, ruling, bytes, retention);
        }
        Ok(())
    }

    fn changed(
        &mut self,
        source: &Source,
        result: &Result<(), ChangeError>,
        report: &mut Report<M::Output>,
    ) {
        let &Source { first: id, slot, route, .. } = source;
        let ruling = Ruling::Changed(Box::new(result.clone()));
        self.ledger.results.open(source).push(slot, ruling, &[], &self.retention);
        if same_name(&source.author, &self.name) {
            let verdict = Verdict::Changed(result.clone());
            report.outcomes.push(Outcome { id, slot, route, verdict });
            self.progress.answered = Some(id);
        }
    }

    fn install(&mut self, report: &mut Report<M::Output>) -> Result<()> {
        let dir = self.data_dir.root().clone();
        match snapshot::verify(&dir, INCOMING) {
            Err(error) if error.is_damage() => {
                report.inputs.push(Input::Installed(None));
                return Ok(());
            }
            verified => verified?,
        };
        // A state that this release cannot read must not replace one that it can.
        if let Some(plain) = self.kind.plain() {
            snapshot::read_back(&dir, INCOMING, plain.read_back)
                .map_err(|why| StorageError::version(&dir.join(INCOMING), why))?;
        }
        dir.edit(INCOMING)?.sync()?;
        let aside = self.damage.is_some().then(|| self.data_dir.set_state_aside()).transpose()?;
        // From the rename on, a restart finishes the install.
        dir.rename(INCOMING, CHECKPOINT)?;
        dir.sync()?;
        let agreed = match aside {
            Some(aside) => {
                let agreed = self.open()?.expect("the checkpoint is in place");
                report.inputs.push(Input::Warning(format!(
                    "a peer's state has replaced the damaged one, which is kept in {}",
                    aside.display()
                )));
                agreed
            }
            None => self.exclusively(|applier, machine| {
                if applier.kind.plain().is_some() {
                    // The old state goes first, so that the two are never in memory together.
                    *machine = applier.kind.open(&dir.child(STATE))?;
                }
                let engine = applier.kind.adopt(machine, &dir)?;
                applier.ledger = engine.ledger;
                applier.survey(machine);
                Ok(engine.agreed)
            })?,
        };
        self.trial.end();
        self.report_missed(report);
        report.inputs.push(self.loaded());
        self.progress.end = agreed.end();
        report
            .inputs
            .extend([Input::Installed(Some(agreed.into())), Input::Applied(self.progress())]);
        Ok(())
    }

    /// Reports the outcomes of this node's commands that a snapshot has skipped over.
    fn report_missed(&mut self, report: &mut Report<M::Output>) {
        let boots = self.ledger.results.of(|author| same_name(author, &self.name));
        let heard = self.progress.answered;
        let current =
            boots.iter().position(|boot| heard.is_some_and(|id| id.origin == boot.origin));
        for boot in &boots[current.unwrap_or(0)..] {
            for (number, &(slot, ref ruling), bytes) in boot.results.iter() {
                let id = CommandId { origin: boot.origin, number };
                if heard.is_none_or(|heard| heard.origin != id.origin || heard.number < number) {
                    let verdict = verdict(ruling, bytes, None);
                    report.outcomes.push(Outcome { id, slot, route: Route::Recovered, verdict });
                }
            }
        }
        self.progress.answered = self.latest_own().or(heard);
    }

    fn latest_own(&self) -> Option<CommandId> {
        let boot = self.ledger.results.of(|author| same_name(author, &self.name)).last()?;
        Some(CommandId { origin: boot.origin, number: boot.results.end().checked_sub(1)? })
    }
}

impl<M: StateMachine> Drop for Applier<M> {
    fn drop(&mut self) {
        // The machine's files are closed before the directory is unlocked.
        self.reader.replace(None);
        // Closing may have made files. The next start by root would try again.
        let root = self.data_dir.root();
        let _ = root.expect_in_place().and_then(|()| root.inherit_owner(STATE));
    }
}

/// The context of the commands of `source`, but for their indexes.
fn context<'a>(source: &'a Source, members: &'a [String]) -> Context<'a> {
    let Source { slot, author, proposer, version, time, .. } = source;
    Context {
        index: 0,
        slot: slot.0,
        author,
        proposer,
        members,
        version: *version,
        time: (*time).into(),
    }
}

/// Takes an applied command into the digest.
fn advance<M: StateMachine>(
    digest: &mut Digest,
    command: &[u8],
    output: &[u8],
    executor: &mut Executor<M>,
    progress: &mut Progress,
) {
    *digest = ledger::extend(*digest, command, output);
    if digest.index.is_multiple_of(MILESTONE) {
        progress.milestones.push(*digest);
        executor.machine().into_iter().for_each(|it| note_state(it, digest.index, progress));
    }
}

/// Asks a machine that has applied `index` commands for its digest.
fn note_state<M: StateMachine>(machine: &M, index: u64, progress: &mut Progress) {
    let Some(hash) = machine.state_digest() else { return };
    let [latest, milestone] = progress.states.get_or_insert_default();
    *latest = Digest { index, hash };
    if index.is_multiple_of(MILESTONE) {
        *milestone = *latest;
    }
}

/// The ways past a command that has stopped the node.
fn advice(command: &[u8], Context { index, author, .. }: &Context) -> String {
    format!(
        "command {index}, from {author}, has stopped this node, and will again at every start; \
         start a release that can apply it, or, if no node has applied it, start every node with \
         `Builder::{}`",
        Skip::of(*index, command)
    )
}

/// A timer that was skipped would still be due.
fn timer_advice(Context { index, .. }: &Context) -> String {
    format!(
        "command {index}, a timer's, has stopped this node, and will again at every start; start a \
         release that can apply it"
    )
}

/// The verdict for a caller. `bytes` is decoded unless the `output` itself is at hand.
fn verdict<O>(ruling: &Ruling, bytes: &[u8], output: Option<O>) -> Verdict<O>
where
    O: serde::de::DeserializeOwned,
{
    match *ruling {
        Ruling::Applied(index) | Ruling::Repeated(index) => {
            let repeated = matches!(ruling, Ruling::Repeated(_));
            // An older release of the machine may have given an output that this one cannot read.
            let output = output.or_else(|| decode(bytes).ok());
            output.map_or(Verdict::Forgotten, |output| Verdict::Applied { index, output, repeated })
        }
        Ruling::KeyConflict => Verdict::KeyConflict,
        Ruling::Changed(ref result) => Verdict::Changed((**result).clone()),
        Ruling::Forgotten => Verdict::Forgotten,
        Ruling::KeyExpired => Verdict::KeyExpired,
        Ruling::Expired => Verdict::Expired,
        Ruling::Skipped => Verdict::Skipped,
    }
}

fn same_name(one: &str, other: &str) -> bool {
    let lower = |name| str::chars(name).flat_map(char::to_lowercase);
    match one.is_ascii() && other.is_ascii() {
        true => one.eq_ignore_ascii_case(other),
        false => lower(one).eq(lower(other)),
    }
}

pub(super) fn failed() -> StorageError {
    StorageError::Machine("has failed before".into())
}
