//! The jobs of a node's workers, which here take simulated time instead of threads.
//!
//! A worker does its jobs in order. A job runs the production code all at once when its time is
//! up, so a crash before that loses it whole; a disk fault cuts it anywhere.

use std::fmt;
use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use super::check::{Call, Checked, Violation, require};
use super::coverage::Path;
use super::random::RngExt;
use super::subject::{Numbered, Plain, Subject, TIMER};
use super::workers::{Job, Worker};
use super::world::{SimEvent, Topic, World};
use super::{HOSTS, TWIN};
use crate::driver::{ArchiveWork, Halt};
use crate::machine::{self, Encoding, Outcome, Report, Verdict};
use crate::paxos::{Input, Record, Time, Write};

/// How long the state machine takes over a batch.
const APPLY_TIME: Duration = Duration::from_micros(20);

/// Far more jobs than a replica has reason to leave with one worker.
const JOBS_LIMIT: usize = 1024;

impl<M: Plain> World<M> {
    pub fn assign(&mut self, host: usize, worker: Worker, job: Job) -> Checked {
        let queue = &mut self.running(host).workers.queues[worker as usize];
        queue.push_back(job);
        let limit = match worker {
            Worker::Journal | Worker::Checkpointer => 1,
            Worker::Applier | Worker::Archive => JOBS_LIMIT,
        };
        require!(
            queue.len() <= limit,
            "bounded queues",
            "{} jobs wait for {worker:?}",
            queue.len()
        );
        if queue.len() == 1 {
            self.begin_job(host, worker, self.now);
        }
        Ok(())
    }

    fn begin_job(&mut self, host: usize, worker: Worker, at: Time) {
        let least = if worker == Worker::Applier { APPLY_TIME } else { self.hosts[host].disk_time };
        let at = at + least + self.random.up_to(self.plan.lateness);
        self.schedule(at, host, SimEvent::Done(self.hosts[host].boots, worker));
    }

    pub fn finish_job(&mut self, host: usize, boot: u64, worker: Worker) -> Checked {
        let machine = &mut self.hosts[host];
        let Some(process) = machine.process.as_mut().filter(|_| machine.boots == boot) else {
            return Ok(());
        };
        let held_until = machine.paused_until.max(match worker {
            Worker::Applier => machine.machine_stalled_until,
            _ => machine.disk_stalled_until,
        });
        if self.now < held_until {
            // Look again soon, since the stall may be lifted early.
            self.begin_job(host, worker, held_until.min(self.now + Duration::from_millis(50)));
            return Ok(());
        }
        let (member, queue) = (process.member, &mut process.workers.queues[worker as usize]);
        let (job, has_more) = (queue.pop_front().expect("a job was begun"), !queue.is_empty());
        let write = if let Job::Write(write) = &job { Some(write.clone()) } else { None };
        let report = match process.workers.perform(job) {
            Ok(report) => report,
            Err(error) => {
                process.driver.halt(Halt::from(error));
                return self.follow_halt(host);
            }
        };
        // The twin's records repeat old ones of the original's, under the same member id.
        if let Some(Write { identity, records, compact }) = write.filter(|_| host != TWIN) {
            if let Some(identity) = identity {
                machine.knows_cluster |= identity.cluster.is_some();
                self.agreement.marked(member, identity.version);
            }
            self.coverage.add(Path::Compaction, compact.is_some().into());
            self.note(Topic::Detail, format_args!("{} synced{}", HOSTS[host], Brief(&records)));
            let version = self.agreement.version();
            let was_formed = self.is_formed();
            self.agreement.synced(member, &records)?;
            self.coverage
                .add(Path::Raised, (was_formed && version != self.agreement.version()).into());
        }
        if has_more {
            self.begin_job(host, worker, self.now);
        }
        self.deliver(host, report)
    }

    fn deliver(&mut self, host: usize, report: Report<(usize, M::Output)>) -> Checked {
        let Report { inputs, outcomes, runs, checkpoint, export, .. } = report;
        for (index, bytes) in runs.iter().flat_map(|run| run.iter()) {
            let command: Numbered<M::Command> = machine::decode(bytes).expect("it was applied");
            self.history.applied(index, command.serial)?;
            self.coverage.add(Path::TimerFired, (command.serial == TIMER).into());
        }
        for input in &inputs {
            self.check_input(host, input)?;
        }
        for outcome in outcomes {
            self.answer(host, outcome)?;
        }
        if let Some(job) = checkpoint {
            self.assign(host, Worker::Checkpointer, Job::Checkpoint(job))?;
        }
        if let Some(job) = export {
            self.assign(host, Worker::Archive, Job::Archive(ArchiveWork::Export(job)))?;
        }
        self.running(host).inputs.extend(inputs);
        self.wake(host, self.now);
        Ok(())
    }

    fn check_input(&mut self, host: usize, input: &Input) -> Checked {
        match input {
            Input::Applied(progress) => {
                self.skip_learned(host, progress.end);
                self.check_machine(host)?;
                self.history.digest(progress.digest)?;
            }
            Input::Checkpointed { .. } => {
                self.note(Topic::Detail, format_args!("{} checkpointed", HOSTS[host]));
            }
            Input::CheckpointFailed { reason, .. }
                if !self.hosts[host].rotten && !self.hosts[host].harmed =>
            {
                return Err(Violation { check: "checkpoints can be read", detail: reason.clone() });
            }
            Input::StateLost(reason) => self.lost_state(host, reason)?,
            Input::Installed(Some(agreed)) => {
                self.installed_state(host);
                self.report(host, format_args!("installs a snapshot of {} slots", agreed.end()));
            }
            Input::Installed(None) => {
                self.coverage.hit(Path::BadSnapshot);
                self.report(host, "refuses a damaged snapshot");
            }
            _ => {}
        }
        Ok(())
    }

    pub fn check_machine(&mut self, host: usize) -> Checked {
        let reader = self.hosts[host].loader.reader();
        let check = |subject: &Subject<M>, index| {
            subject.untimely.clone().map_or(Ok(()), Err)?;
            self.history.time(index, subject.marks.time)?;
            self.history.state(index, subject.marks.trail)?;
            let machine = subject.machine();
            let contents = self.contents.as_ref().map(|contents| contents(machine)).transpose();
            let contents =
                contents.map_err(|detail| Violation { check: "equal states", detail })?;
            self.history.contents(index, contents, machine.state_digest())?;
            let holds = self.invariant.as_ref().map_or(Ok(()), |holds| holds(machine));
            holds.map_err(|detail| Violation { check: "invariant", detail })
        };
        reader.read(check).expect("the host is running")
    }

    fn answer(&mut self, host: usize, outcome: Outcome<(usize, M::Output)>) -> Checked {
        let Outcome { id, slot, route, verdict } = outcome;
        let verdict = match verdict {
            Verdict::Applied { index, output: (serial, output), repeated } => {
                let mut bytes = Vec::new();
                Encoding::Named.encode(&output, &mut bytes).expect("the applier has encoded it");
                Verdict::Applied { index, output: (serial, xxh3_64(&bytes)), repeated }
            }
            Verdict::KeyConflict => Verdict::KeyConflict,
            Verdict::Changed(result) => Verdict::Changed(result),
            Verdict::Forgotten => Verdict::Forgotten,
            Verdict::Skipped => Verdict::Skipped,
            Verdict::KeyExpired => Verdict::KeyExpired,
            Verdict::Expired => Verdict::Expired,
        };
        let outcome = Outcome { id, slot, route, verdict };
        let is_seated = self.seated().has(host);
        let session = &mut self.hosts[host].process.as_mut().expect("the host is running").session;
        if !is_seated && let Some(place) = session.waiting.iter().position(|call| call.id == id) {
            // Snapshots keep no results for a node that has been removed.
            session.waiting.drain(..place);
        }
        let call =
            self.history.answered(session, &outcome, self.agreement.time(), &mut self.coverage)?;
        if let Some(call) = call.filter(|_| self.trace.is_some()) {
            self.report(host, describe(call, outcome));
        }
        Ok(())
    }
}

fn describe(call: Call, Outcome { slot, route, verdict, .. }: Outcome<(usize, u64)>) -> String {
    let route = format!("{route:?}").to_lowercase();
    match (verdict, call.serial) {
        (Verdict::Applied { index, repeated, .. }, Some(serial)) => {
            let how = if repeated { "the first answer to its key" } else { &route };
            format!("acknowledges #{serial}: index {index}, slot {slot}, {how}")
        }
        (Verdict::KeyExpired, Some(serial)) => format!("cannot tell what became of #{serial}"),
        (Verdict::Expired, Some(serial)) => format!("refuses #{serial}, which has expired"),
        (Verdict::Changed(Ok(())), _) => format!("acknowledges the change: slot {slot}"),
        (Verdict::Changed(Err(error)), _) => format!("refuses the change: {error}"),
        _ => "refuses a key that was first used for another request".into(),
    }
}

/// Shows records in a few words each.
struct Brief<'a>(&'a [Record]);

impl fmt::Display for Brief<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|record| match record {
            Record::Boot { count } => write!(f, " boot={count}"),
            Record::Promised { ballot, .. } => write!(f, " promise={ballot}"),
            Record::Voted(vote) => write!(f, " vote={}{}", vote.slot, vote.ballot),
            Record::Chosen { first, end } => write!(f, " chosen={first}..{end}"),
            Record::Learned { slot, .. } => write!(f, " learned={slot}"),
            Record::Queued { .. } => write!(f, " queued"),
            Record::Seen(_) => write!(f, " seen"),
        })
    }
}
