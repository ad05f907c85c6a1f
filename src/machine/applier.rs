//! The applier: the worker that runs the state machine.
//!
//! A task takes the machine's lock once, however many commands it holds, and a command costs no
//! allocation beyond what its own type needs.

use std::io;
use std::path::PathBuf;

use super::guard::guard;
use super::ledger::{self, FirstUse, Ledger, Retention, Ruling};
use super::loader::{Kind, Loader};
use super::reader::{Loaded, Reader};
use super::report::{Job, Outcome, Report, Run, Verdict};
use super::snapshot::{self, Engine, Snapshot};
use super::timers::{self, Due};
use super::traits::{Context, Export, StateMachine};
use super::{Encoding, decode};
use crate::paxos::entry::{Commands, Terms};
use crate::paxos::{
    Agreed, BackgroundTask, ChangeError, CommandId, Digest, Input, MILESTONE, Origin, Progress,
    Route, Slot, Source, Stamp, Step, Suspects, Task, Version,
};
use crate::storage::{CHECKPOINT, DataDir, Doing, INCOMING, OUTGOING, Result, STATE, StorageError};

/// Performs [`Task`]s. After an error it must be dropped. Dropping it drops the machine.
pub struct Applier<M: StateMachine> {
    reader: Reader<M>,
    kind: Kind<M>,
    data_dir: DataDir,
    /// Where to say that a persistent machine failed.
    state: PathBuf,
    name: String,
    retention: Retention,
    ledger: Ledger,
    progress: Progress,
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
            ledger: Ledger::default(),
            progress: Progress::default(),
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
        let (machine, engine) = self.kind.load(self.data_dir.root())?;
        let (agreed, ledger) = engine.map(|engine| (engine.agreed, engine.ledger)).unzip();
        (self.ledger, self.damage) = (ledger.unwrap_or_default(), None);
        self.progress.timer = guard(|| Ok(timers::next(&machine)))?;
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

    /// Captures the state as it stands. `agreed` must match the tasks performed so far.
    pub fn snapshot(&self, agreed: &Agreed) -> Result<Snapshot> {
        let export = |machine: &M, _| {
            (self.kind.export)(machine, Encoding::at(agreed.version())).doing("export", &self.state)
        };
        let write = guard(|| self.reader.read(export).unwrap_or_else(|| Err(failed())))?;
        // The machine's own errors must not be blamed on the file that it is writing to.
        let state = self.state.clone();
        let machine: Export =
            Box::new(move |to| write(to).doing("export", &state).map_err(io::Error::other));
        Ok(Snapshot { engine: Engine::encode(agreed, &self.ledger), machine })
    }

    /// How far the machine has come, with the milestones passed since the last call.
    pub(super) fn progress(&mut self) -> Progress {
        let milestones = std::mem::take(&mut self.progress.milestones);
        Progress { digest: self.ledger.digest, milestones, ..self.progress }
    }

    /// Runs `work` with nobody reading. If it fails, the machine is in no state to be read again.
    fn exclusively<T>(&mut self, work: impl FnOnce(&mut Self, &mut M) -> Result<T>) -> Result<T> {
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
        let has_commands = steps.iter().any(|step| timers::has_command(step, self.progress.timer));
        let persistent = self.kind.persistent.filter(|_| has_commands);
        let applied = self.exclusively(|applier, machine| {
            persistent.map_or(Ok(()), |own| own(machine).begin()).doing("write", &applier.state)?;
            steps.iter().try_for_each(|step| applier.step(machine, step, report))?;
            applier.progress.timer = timers::next(machine);
            persistent.map_or(Ok(()), |own| own(machine).end()).doing("write", &applier.state)
        });
        if let Err(error) = applied {
            report.outcomes.truncate(outcomes);
            report.runs.truncate(runs);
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
        report.inputs.push(Input::Applied(self.progress()));
        Ok(())
    }

    fn step(&mut self, machine: &mut M, step: &Step, report: &mut Report<M::Output>) -> Result<()> {
        match step {
            Step::Members(names) => {
                self.ledger.members = names.iter().map(|name| name.to_string()).collect();
                self.ledger.results.keep_only(&self.ledger.members);
            }
            Step::Time { slot, time, version } => {
                self.fire(machine, (*slot, *time, *version), report)?
            }
            Step::Commands(source, commands) => self.commands(machine, source, commands, report)?,
            Step::Changed(source, verdict) => self.changed(source, verdict, report),
        }
        Ok(())
    }

    /// Applies the commands of the timers that are due at the start of a slot.
    fn fire(
        &mut self,
        machine: &mut M,
        (slot, time, version): (Slot, Stamp, Version),
        report: &mut Report<M::Output>,
    ) -> Result<()> {
        let mut due = Due::at(time);
        while let Some(commands) = due.take(machine)? {
            let (author, proposer, answered, route) = Default::default();
            let first = CommandId { origin: Origin::NONE, number: 0 };
            let source = Source { slot, author, proposer, first, answered, route, version, time };
            let Ledger { digest, members, .. } = &mut self.ledger;
            let context = Context { index: digest.index + 1, ..context(&source, members) };
            let (_, command) = commands.iter().next().expect("a timer has one command");
            run(machine, command, &context, &mut self.output)?;
            advance(digest, command, &self.output, &mut self.progress.milestones);
            report.runs.push(Run::new(digest.index, &source, &commands, 0));
        }
        Ok(())
    }

    fn commands(
        &mut self,
        machine: &mut M,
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
                None => {
                    context.index = digest.index + 1;
                    let output = run(machine, command, &context, &mut self.output)?;
                    advance(digest, command, &self.output, &mut self.progress.milestones);
                    if let Some(key) = key {
                        let first =
                            FirstUse { key: key.hash, index: digest.index, slot: source.slot };
                        keys.insert(first, &self.output, retention, retires);
                    }
                    (source.slot, Ruling::Applied(digest.index), &self.output[..], Some(output))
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

    fn checkpoint(&mut self, agreed: &Agreed) -> Result<Job> {
        let data_dir = self.data_dir.clone();
        let Some(persistent) = self.kind.persistent else {
            let snapshot = self.snapshot(agreed)?;
            return Ok(Job::new(move || {
                match snapshot.write(data_dir.root(), CHECKPOINT) {
                    // It is the state that is at fault, and the log still holds all that made it.
                    Err(StorageError::Io { action: "export", source, .. }) => {
                        Ok(Input::CheckpointFailed(source.to_string()))
                    }
                    written => written.map(|bytes| Input::Checkpointed { bytes }),
                }
            }));
        };
        data_dir.root().expect_in_place()?;
        let engine = Engine::encode(agreed, &self.ledger);
        let bytes = engine.len() as u64;
        let deferred = self.exclusively(|applier, machine| {
            persistent(machine).checkpoint(engine).doing("checkpoint", &applier.state)
        })?;
        Ok(Job::new(move || {
            let finished = deferred.map_or(Ok(()), |finish| finish());
            finished.doing("checkpoint", &data_dir.root().join(STATE))?;
            data_dir.root().inherit_owner(STATE)?;
            Ok(Input::Checkpointed { bytes })
        }))
    }

    /// An export changes nothing here, so a full disk is no reason to stop.
    fn export(&self, agreed: &Agreed) -> Job {
        let (snapshot, data_dir) = (self.snapshot(agreed), self.data_dir.clone());
        Job::new(move || {
            match snapshot.and_then(|snapshot| snapshot.write(data_dir.root(), OUTGOING)) {
                Err(error @ StorageError::Io { .. }) => Ok(Input::ExportFailed(error.to_string())),
                written => written.map(|bytes| Input::Exported { bytes }),
            }
        })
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
                let engine = applier.kind.adopt(machine, &dir)?;
                applier.ledger = engine.ledger;
                applier.progress.timer = timers::next(machine);
                Ok(engine.agreed)
            })?,
        };
        self.report_missed(report);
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

/// Applies one command, and leaves its output encoded in `bytes`.
fn run<M: StateMachine>(
    machine: &mut M,
    command: &[u8],
    context: &Context,
    bytes: &mut Vec<u8>,
) -> Result<M::Output> {
    let Context { index, slot, author, .. } = context;
    let command = decode(command).map_err(|reason| StorageError::Version {
        what: format!("command {index}, from {author} in slot {slot},"),
        reason,
    })?;
    let output = machine.apply(command, context);
    bytes.clear();
    Encoding::at(context.version).encode(&output, bytes).map_err(|reason| {
        StorageError::Machine(format!(
            "gave command {index} an output that does not encode: {reason}"
        ))
    })?;
    Ok(output)
}

fn advance(digest: &mut Digest, command: &[u8], output: &[u8], milestones: &mut Vec<Digest>) {
    *digest = ledger::extend(*digest, command, output);
    if digest.index.is_multiple_of(MILESTONE) {
        milestones.push(*digest);
    }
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
    }
}

fn same_name(one: &str, other: &str) -> bool {
    let lower = |name| str::chars(name).flat_map(char::to_lowercase);
    one == other || lower(one).eq(lower(other))
}

fn failed() -> StorageError {
    StorageError::Machine("has failed before".into())
}
