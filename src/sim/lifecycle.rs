//! The ways in which a host's process starts and ends, and in which its directory is harmed.

use std::path::Path as FilePath;
use std::sync::Arc;

use super::callers::CLASH;
use super::check::{Call, Checked, Violation, require};
use super::coverage::Path;
use super::host::{Host, address};
use super::network::Hosts;
use super::process::{Process, Untold};
use super::random::RngExt;
use super::subject::{Numbered, Plain, Subject};
use super::world::{Topic, World, blame};
use super::{HOSTS, TWIN};
use crate::driver::{Halt, Stop};
use crate::machine::{self, Started};
use crate::net::Wire;
use crate::paxos::{Identity, MIN_VALUE_BYTES, Settings, Slot, Time};
use crate::storage::simulated::DiskFault;
use crate::storage::{DataDir, Dir, StorageError};

const DATA: &str = "data";
const KEY: [u8; 32] = *b"the key of the simulated cluster";

impl<M: Plain> World<M> {
    /// Starts the host's node, unless it is running. A disk fault may stop it again.
    pub fn start(&mut self, host: usize) -> Checked {
        if self.process(host).is_some() {
            return Ok(());
        }
        self.report(host, "starts");
        let started = match self.recover(host) {
            Ok((data_dir, started)) => self.launch(host, data_dir, started),
            Err(error @ StorageError::Version { .. }) if self.is_outdated(host) => {
                self.coverage.hit(Path::MarkRefused);
                self.report(host, format_args!("stops: {error}"));
                Ok(())
            }
            Err(error) => self.storage_failed(host, &error),
        };
        started.map_err(|violation| blame(host, violation))
    }

    /// Ends the host's process at once. Unsynced writes survive unless the power goes too.
    pub fn crash(&mut self, host: usize, cuts_power: bool) {
        if self.stop(host) {
            self.coverage.hit(if cuts_power { Path::PowerFailure } else { Path::Kill });
            self.report(host, if cuts_power { "loses power" } else { "is killed" });
        }
        if cuts_power {
            self.hosts[host].disk.lose_power();
        }
    }

    /// Drops the host's process, and tells whether it had one.
    pub fn stop(&mut self, host: usize) -> bool {
        let host = &mut self.hosts[host];
        host.paused_until = Time::ZERO;
        let process = host.process.take();
        process.map(|process| self.coverage.include(process.driver.replica.counters())).is_some()
    }

    /// Ends the host's process, if its driver has halted, in the way that the driver asks for.
    pub fn follow_halt(&mut self, host: usize) -> Checked {
        if self.running(host).driver.halted().is_some_and(Halt::gives_up_queue)
            && let Err(error) = self.list_unapplied(host)
        {
            return self.storage_failed(host, &error);
        }
        match self.running(host).driver.halted().cloned() {
            None => return Ok(()),
            Some(Halt::Amnesia(reason)) => return self.start_over(host, &reason),
            Some(Halt::Reset { .. }) => return self.reset_on_request(host),
            Some(Halt::Stop(Stop::Removed)) => {
                self.coverage.hit(Path::Removed);
                self.report(host, "has been removed, and stops");
                self.hosts[host].removed = true;
            }
            Some(Halt::Stop(Stop::Shutdown)) => {
                self.coverage.hit(Path::CleanStop);
                self.report(host, "has stopped cleanly");
            }
            Some(Halt::Stop(Stop::Storage(why))) => {
                let has_no_peer = why.contains("nothing was deleted");
                return self.disk_failed(host, why, has_no_peer);
            }
            Some(Halt::Stop(stop)) => {
                return Err(Violation { check: "storage works", detail: stop.to_string() });
            }
        }
        self.stop(host);
        Ok(())
    }

    fn storage_failed(&mut self, host: usize, error: &StorageError) -> Checked {
        self.disk_failed(host, error.to_string(), matches!(error, StorageError::NoPeer(_)))
    }

    /// Stops a node whose disk has failed it. Without a disk fault to blame, storage is at fault.
    fn disk_failed(&mut self, host: usize, error: String, has_no_peer: bool) -> Checked {
        let mended = self.process(host).and_then(|process| process.mended);
        let was_running = self.stop(host);
        let path = match self.hosts[host].disk.mend().or(mended) {
            Some(DiskFault::Crash) if was_running => Path::CrashInStorage,
            Some(DiskFault::Crash) => Path::CrashInRecovery,
            Some(DiskFault::Full) => Path::FullDisk,
            Some(DiskFault::FailedSync) => Path::FailedSync,
            None if self.hosts[host].rotten && has_no_peer => Path::NoState,
            None if self.hosts[host].harmed && has_no_peer => Path::Rot,
            None => return Err(Violation { check: "storage works", detail: error }),
        };
        self.coverage.hit(path);
        self.report(host, format_args!("stops: {error}"));
        self.crash(host, self.hosts[host].crash_cuts_power);
        Ok(())
    }

    /// Does what a node does when it finds that it has lost promises or votes. One whose workers
    /// are stalled is killed before it has got any further.
    fn start_over(&mut self, host: usize, reason: &str) -> Checked {
        let has_cause = self.hosts[host].harmed || host == TWIN;
        require!(has_cause, "no needless amnesia", "it gave up its vote: {reason}");
        self.coverage.hit(Path::Amnesia);
        let machine = &mut self.hosts[host];
        machine.amnesic = machine.member;
        if self.now < machine.disk_stalled_until.max(machine.machine_stalled_until) {
            self.report(host, "has noticed that it lost writes, and waits for its workers");
            self.crash(host, self.hosts[host].crash_cuts_power);
            return Ok(());
        }
        self.stop(host);
        self.start(host)
    }

    /// Stops the node and deletes its directory, the cluster's id included.
    pub fn wipe(&mut self, host: usize) {
        self.harm(host, Path::Wipe, "loses its disk");
        self.excuse(host);
        self.hosts[host].disk.wipe();
        self.hosts[host].knows_cluster = false;
        self.update_hosts_file(host);
    }

    /// Stops the node and clears its directory, as an operator's `reset` does.
    pub fn reset(&mut self, host: usize, force: bool) -> Checked {
        self.harm(host, Path::Reset, "is reset");
        let seed = self.random.u64(..);
        let done = self.open(host).and_then(|data_dir| {
            {
                machine::unapplied::salvage(&data_dir, &mut self.hosts[host].loader)?;
                data_dir.reset(force, seed)
            }
            .map(drop)
        });
        done.or_else(|error| self.storage_failed(host, &error))
    }

    /// Flips one bit in a file whose path contains `name`. All is flushed first, since rot in a
    /// write whose mark is not durable cannot be told from a tear.
    pub fn rot(&mut self, host: usize, name: &str, bit: Option<usize>) {
        let disk = self.hosts[host].disk.clone();
        let mut files = disk.files();
        files.retain(|(path, _)| path.to_string_lossy().contains(name));
        if files.is_empty() {
            return;
        }
        let (path, bytes) = &files[bit.map_or_else(|| self.random.usize(..files.len()), |_| 0)];
        let bit = bit.unwrap_or_else(|| self.random.usize(..bytes * 8));
        if !matches!(name, "data/checkpoint" | "data/state" | "snapshot.") {
            self.excuse(host);
        }
        disk.flush();
        disk.flip(path, bit).expect("the file was just listed");
        self.coverage.hit(Path::Rot);
        self.report(host, format_args!("has a bit flipped at offset {} of {path:?}", bit / 8));
        // A snapshot in transit is checked by whoever installs it, and costs no vote.
        let is_state = name.contains("checkpoint") || name.contains("state");
        self.hosts[host].harmed |= !is_state && !name.starts_with("snapshot");
        self.hosts[host].rotten |= is_state;
    }

    pub fn harm(&mut self, host: usize, path: Path, text: &str) {
        self.stop(host);
        // A copy may rightly be preferred to a directory that has lost writes.
        self.stop(TWIN);
        self.hosts[host].disk.mend();
        self.hosts[host].harmed = true;
        self.coverage.hit(path);
        self.report(host, text);
    }

    /// Whether the host's directory is marked for a newer program than it has.
    fn is_outdated(&self, host: usize) -> bool {
        let identity = self.open(host).and_then(|data_dir| data_dir.identity());
        identity.is_ok_and(|identity| !self.hosts[host].version.covers(identity.version))
    }

    fn settings(&self, host: usize) -> Settings {
        let mut limits = self.plan.limits.clone();
        if self.plan.mixed && host % 2 == 1 {
            (limits.window, limits.value_bytes) = (limits.window.div_ceil(2), MIN_VALUE_BYTES);
        }
        let (Host { own, hosts_file, listed_observers, names_twin, .. }, twin) =
            (&self.hosts[host], &self.hosts[TWIN]);
        let line = |seat: usize| match (*names_twin || host == TWIN) && HOSTS[seat] == twin.name {
            true => twin.own.clone(),
            false => address(seat),
        };
        Settings {
            own: own.clone(),
            hosts: hosts_file.iter().map(line).collect(),
            observers: listed_observers.among(*hosts_file).iter().map(line).collect(),
            policy: self.plan.policy,
            founding: self.plan.founding,
            version: self.hosts[host].version,
            limits,
        }
    }

    /// The host's data directory, without its lock.
    pub fn dir(&self, host: usize) -> Dir {
        Dir::new(Arc::new(self.hosts[host].disk.clone()), FilePath::new(DATA))
    }

    fn open(&self, host: usize) -> Result<DataDir, StorageError> {
        let disk = Arc::new(self.hosts[host].disk.clone());
        DataDir::open(disk, FilePath::new(DATA), self.hosts[host].name, self.plan.geometry)
    }

    fn recover(&mut self, host: usize) -> Result<(DataDir, Started<Subject<M>>), StorageError> {
        let (data_dir, settings, seed) =
            (self.open(host)?, self.settings(host), self.random.u64(..));
        let Host { loader, clock, .. } = &mut self.hosts[host];
        clock.start = self.random.up_to(Time::from_secs(100));
        let started = machine::start(&data_dir, loader, &settings, clock.read(self.now), seed)?;
        Ok((data_dir, started))
    }

    fn launch(&mut self, host: usize, data_dir: DataDir, started: Started<Subject<M>>) -> Checked {
        let read = data_dir.identity().and_then(|own| Ok((data_dir.read_log(&own)?, own)));
        let (log, Identity { member, cluster, version, .. }) =
            read.expect("recovery has just read both");
        for note in &started.notes {
            self.coverage.add(Path::Tear, note.contains("torn write").into());
            self.coverage.add(Path::SetAside, note.contains("set aside").into());
            self.report(host, format_args!("warns: {note}"));
        }
        self.note(Topic::Detail, format_args!("{} is member {member}", HOSTS[host]));
        match started.replica.damage() {
            Some(reason) => self.lost_state(host, reason)?,
            None => {
                self.hosts[host].rotten = false;
                self.check_machine(host)?;
            }
        }
        let forgetful = self.agreement.is_forgetful(member);
        let machine = &mut self.hosts[host];
        let is_known_lost = machine.amnesic == Some(member);
        require!(!is_known_lost, "no vote after amnesia", "it starts under the id that it gave up");
        let is_same = machine.member.replace(member).is_none_or(|former| former == member);
        require!(
            is_same || machine.harmed || host == TWIN,
            "no needless amnesia",
            "it has a new member id"
        );
        // Rot that recovery has passed over lies where nothing will ever read it.
        (machine.harmed, machine.knows_cluster) = (forgetful, cluster.is_some());
        machine.boots += 1;

        let entropy = std::array::from_fn(|_| self.random.u8(..));
        let wire = Wire::new(machine.node, self.plan.sealed.then_some(&KEY), entropy);
        let mut process = Process::new(started, data_dir, wire, member);
        process.addresses = machine.hosts_file;
        let unanswered = machine.hosts_file.without(Hosts::one(host));
        process.untold = forgetful.then_some(Untold { unanswered, asking_since: None });
        process.recovered = process.driver.replica.status(machine.clock.read(self.now)).chosen;
        process.learned = Slot(process.recovered);
        for (id, bytes) in process.driver.replica.inherited() {
            let command: Numbered<M::Command> =
                machine::decode(&bytes).expect("it was encoded here");
            let (serial, clashes) = (Some(command.serial), command.serial == CLASH);
            process.session.waiting.push_back(Call { id, serial, clashes });
            self.coverage.hit(Path::Inherited);
        }
        machine.process = Some(Box::new(process));
        if host != TWIN {
            if !machine.listed_observers.has(host) {
                self.agreement.may_found(member);
            }
            self.agreement.marked(member, version);
            self.agreement.recovered(member, &log.records)?;
        }
        self.wake(host, self.now);
        Ok(())
    }
}
