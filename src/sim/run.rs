//! One seed's run, in three phases.
//!
//! In the *fault phase*, callers and faults act at random, and some runs end it with a long
//! `standstill`. Then only a *majority* is healed, and each of its members must commit a command
//! and serve a read, whatever the others do. Last, everything is healed, and every seat must come
//! to hold the whole history. Some runs then go on with no callers, to see timers fire, and
//! some `flood` a narrow link.

use std::time::Duration;

use fastrand::Rng;

use super::callers::{Generator, Workload};
use super::check::{Checked, require};
use super::coverage::Path;
use super::nemesis::Nemesis;
use super::network::{Class, Cut, Hosts};
use super::plan::Plan;
use super::random::RngExt;
use super::subject::{Plain, Recipe};
use super::watchdog::{PATIENCE, Watchdog};
use super::workers::Worker;
use super::world::{Topic, World};
use crate::paxos::{Founding, Slot, Time, Version};

/// How long a standstill lasts, in the runs that have one.
const STANDSTILL: Duration = Duration::from_secs(20);

/// How often nodes are restarted, bounds checked, and progress looked for.
const TICK: Duration = Duration::from_millis(40);

pub struct Run<'a, M: Plain> {
    pub world: World<M>,
    workload: Workload<M::Command>,
    nemesis: Nemesis,
    fault_phase: Duration,
    /// Takes each line of the trace.
    tracer: Option<&'a mut dyn FnMut(&str)>,
}

impl<'a, M: Plain> Run<'a, M> {
    pub fn new(
        seed: u64,
        adjust: impl FnOnce(&mut Plan),
        recipe: &Recipe<M>,
        generator: &Generator<M::Command>,
        tracer: Option<&'a mut dyn FnMut(&str)>,
    ) -> Run<'a, M> {
        let mut random = Rng::with_seed(xxhash_rust::xxh3::xxh3_64(&seed.to_le_bytes()));
        let mut plan = Plan::draw(&mut random);
        adjust(&mut plan);
        let fault_phase = Duration::from_millis(random.pick(&[300, 1000, 3000, 5000]));
        let fault_phase = fault_phase + (plan.link.latency + plan.disk_time) * 60;
        let workload = Workload::draw(generator.clone(), fault_phase, &mut random);
        let nemesis = Nemesis::draw(fault_phase, &mut random);
        let mut world = World::new(plan, recipe, random);
        world.trace = tracer.is_some().then(Vec::new);
        world.traces_names = true;
        Run { world, workload, nemesis, fault_phase, tracer }
    }

    pub fn play(&mut self) -> Checked {
        self.world.note(Topic::News, self.world.plan.clone());
        self.inject_faults()?;
        if self.world.random.chance(0.1) {
            self.stand_still()?;
        }
        self.heal_majority()?;
        self.heal_all()?;
        if self.world.agreement.version().engine >= 2 && self.world.random.chance(0.25) {
            self.world.check_idle()?;
        }
        if self.world.random.chance(0.05) {
            self.world.flood(&mut self.workload)?;
        }
        Ok(())
    }

    /// Hands the trace so far to the tracer.
    pub fn flush(&mut self) {
        let (Some(lines), Some(tracer)) = (&mut self.world.trace, &mut self.tracer) else { return };
        for line in lines.drain(..) {
            tracer(&format!("{:>10.6} {}", line.at.as_secs_f64(), line.text));
        }
    }

    fn advance(&mut self, end: Time) -> Checked {
        self.flush();
        self.world.run_until(end)
    }

    fn inject_faults(&mut self) -> Checked {
        let world = &mut self.world;
        let (drifts, staggers) = (world.random.chance(0.3), world.random.chance(0.2));
        for host in world.hosts.iter_mut().filter(|_| drifts) {
            host.clock.percent = world.random.pick(&[50, 90, 99, 101, 110, 200]);
        }
        world.coverage.add(Path::Drift, drifts.into());
        if world.random.chance(0.3) {
            world.skew_clocks();
        }
        for host in 0..world.plan.seats() {
            if !staggers || world.random.bool() {
                world.start(host)?;
            }
        }
        let mut next_tick = TICK;
        while self.world.now < self.fault_phase {
            self.advance(next_tick.min(self.workload.next_call).min(self.nemesis.next_fault))?;
            if self.nemesis.next_fault <= self.world.now {
                self.nemesis.inject(&mut self.world)?;
                self.workload.call_on_leaver(&mut self.world);
            }
            if self.workload.next_call <= self.world.now {
                self.workload.call(&mut self.world);
            }
            if next_tick <= self.world.now {
                next_tick += TICK;
                self.world.check_bounds()?;
            }
            self.nemesis.revive(&mut self.world)?;
        }
        Ok(())
    }

    fn stand_still(&mut self) -> Checked {
        let world = &mut self.world;
        world.cut_kinds(STANDSTILL);
        for host in world.taking_calls().iter() {
            if world.random.bool() {
                self.workload.write(world, host);
            }
        }
        world.watch(STANDSTILL)
    }

    fn heal_majority(&mut self) -> Checked {
        self.world.note(Topic::News, "the faults end, and only a majority is healed");
        self.world.mend_machines();
        self.widen_majority()?;
        let world = &mut self.world;
        let others = Hosts::ALL.without(world.network.healed);
        world.coverage.add(
            Path::MajorityOnly,
            (world.seated().without(world.network.healed).count() > 0).into(),
        );
        for host in others.iter() {
            let (one, until, path) = (Hosts::one(host), Time::MAX, Path::OneWayPartition);
            let cut = |from, to| Cut { from, to, class: Class::ALL, until, path };
            match world.random.u8(..4) {
                0 => world.crash(host, true),
                1 => world.network.cuts.push(cut(one, Hosts::ALL)),
                2 => world.network.cuts.push(cut(Hosts::ALL, one)),
                _ => {}
            }
        }
        self.demand_progress("a majority makes progress", Run::widen_majority)
    }

    /// Heals hosts until they are a majority of every configuration that is needed. Changes that
    /// were under way may yet add configurations.
    fn widen_majority(&mut self) -> Checked {
        let world = &mut self.world;
        let mut healed = world.network.healed.without(world.those(|host| host.removed));
        if world.those(|host| host.rotten && !host.removed).count() > 0 {
            // Any of the others may be the one that has a state to give.
            let sound = world.those(|host| host.boots > 0 && !host.harmed && !host.removed);
            healed = sound.iter().fold(healed, Hosts::with);
        }
        for configuration in world.agreement.needed() {
            let voters = configuration.voters.iter().filter_map(|&member| world.intact(member));
            let founders = (0..world.plan.nodes).filter(|_| !world.is_formed());
            let voters: Hosts = voters.chain(founders).collect();
            let voters = voters.without(world.those(|host| host.removed));
            // Who founded the cluster is for the blank nodes to say, so slot 0 gets them all.
            let takes_all = world.is_formed() || world.plan.founding == Founding::All;
            let is_founding = configuration.first == Slot(0) && takes_all;
            let quorum = if is_founding { voters.count() } else { configuration.quorum };
            while voters.among(healed).count() < quorum
                && let Some(host) = voters.without(healed).pick(&mut world.random)
            {
                healed = healed.with(host);
            }
        }
        self.heal(healed)
    }

    fn heal_all(&mut self) -> Checked {
        self.world.note(Topic::News, "everything is healed");
        self.world.stop(super::TWIN);
        for host in self.world.those(|host| host.harmed).iter() {
            // Rot comes to light at a start.
            self.world.crash(host, false);
        }
        let newest =
            self.world.hosts.iter().map(|host| host.version).fold(Version::FIRST, Version::joined);
        self.world.upgrade(Hosts::ALL, newest);
        self.demand_progress("everybody recovers", |run| run.heal(Hosts::ALL))?;
        let deadline = self.world.now + PATIENCE;
        while self.world.agreement.version() != newest {
            require!(self.world.now < deadline, "the version is raised", "all have {newest}");
            self.heal(Hosts::ALL)?;
            self.advance(self.world.now + TICK)?;
        }
        self.world.check_observers()?;
        self.world.check_promises()
    }

    fn heal(&mut self, healed: Hosts) -> Checked {
        let world = &mut self.world;
        for number in healed.without(world.network.healed).iter() {
            let host = &mut world.hosts[number];
            (host.paused_until, host.disk_stalled_until, host.machine_stalled_until) =
                Default::default();
            let struck = host.disk.mend();
            if let Some(process) = &mut host.process {
                let checkpoints = &process.workers.queues[Worker::Checkpointer as usize];
                process.mended = struck.filter(|_| !checkpoints.is_empty());
                process.crash_on_send = None;
                world.report(number, "is healed");
                world.wake(number, world.now);
            }
        }
        world.network.healed = healed;
        world.upgrade(healed, world.agreement.highest_mark());
        let startable = self.nemesis.operator.startable(world);
        let mut down = startable.iter().filter(|&host| healed.has(host));
        down.try_for_each(|host| self.nemesis.operator.start(world, host))
    }

    /// Runs until every healed seat is held, votes unless it is an observer's, has committed a new command, and has served a read
    /// that began after that. `tend` keeps the right hosts healed.
    fn demand_progress(&mut self, check: &'static str, tend: fn(&mut Self) -> Checked) -> Checked {
        let mut watchdog = Watchdog::start(&self.world);
        let mut checks = [LivenessCheck::default(); super::HOSTS.len()];
        loop {
            tend(self)?;
            let due = self.world.seated().among(self.world.network.healed);
            let late: Hosts =
                due.iter().filter(|&host| !self.pursue(host, &mut checks[host])).collect();
            if late.count() == 0 {
                return Ok(());
            }
            require!(
                !watchdog.has_stalled(&self.world, due),
                check,
                "{} could not write and read within {PATIENCE:?}, with {} healed",
                late.names(),
                due.names()
            );
            self.advance(self.world.now + TICK)?;
            self.world.check_bounds()?;
        }
    }

    /// Takes the next step of a host's liveness check, and tells whether it is done.
    fn pursue(&mut self, host: usize, check: &mut LivenessCheck) -> bool {
        let boot = self.world.hosts[host].boots;
        if check.boot != boot {
            *check = LivenessCheck { boot, ..LivenessCheck::default() };
        }
        let Some(process) = self.world.process(host).filter(|process| !process.closing) else {
            return false;
        };
        let (member, is_idle) = (process.member, process.session.is_idle());
        let is_answered = process.session.waiting.is_empty();
        if !check.written {
            check.written = self.workload.write(&mut self.world, host);
        } else if is_answered && !check.read {
            self.world.read(host, PATIENCE * 100);
            check.read = true;
        } else if is_idle {
            let observes = self.world.observers().has(host);
            return self.world.agreement.seats().any(|(_, holder)| holder == Some(member))
                && (observes || self.world.agreement.votes(member));
        }
        false
    }
}

/// How far one boot of a healed host has come with its proof of progress.
#[derive(Clone, Copy, Default)]
struct LivenessCheck {
    boot: u64,
    written: bool,
    read: bool,
}
