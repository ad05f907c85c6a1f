//! Moves a cluster on tick by tick, and records what happens.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::time::Duration;

use fastrand::Rng;
use serde::{Deserialize, Serialize};

use super::MS;
use super::links::{Carried, Links};
use super::narrator::{Scene, title};
use super::recording::{Fate, Flight, NodeView, Presence, Recording, Setup, Step, Tick};
use crate::machine::{self, Context, StateMachine};
use crate::net::Legend;
use crate::paxos::{MemberId, Message, Time};
use crate::sim::HOSTS;
use crate::sim::check::{Checked, Violation};
use crate::sim::plan::Plan;
use crate::sim::simulation::guard;
use crate::sim::subject::{self, Numbered};
use crate::sim::world::{SimEvent, World};

const TICK: Duration = Duration::from_micros(100);

/// Small, so that the no-ops which follow an admission fit on a page.
const WINDOW: u64 = 4;

/// Long enough to found the cluster, measure its round trips, and let its founder become idle.
const FOUNDING: Tick = 1500 * MS;

/// No timer of the protocol is longer, so nodes that are quiet for this long stay quiet.
const QUIET: Tick = 1500 * MS;

/// How long a recording goes on after its last step: until the leader counts as idle.
const REST: Tick = 200 * MS;

/// How far a run goes on by itself, when its nodes never fall quiet.
const RUN_OUT_STEPS: usize = 300;

const MAX_TICKS: Tick = 120_000 * MS;
const MAX_STEPS: usize = 4000;

/// The machine that the nodes run. Its commands are tweets, and the log is all that matters.
#[derive(Default, Serialize, Deserialize)]
pub struct Tweets;

impl StateMachine for Tweets {
    type Command = String;
    type Output = ();

    fn apply(&mut self, _: String, _: &Context) {}
}

fn describe(command: &[u8]) -> Option<String> {
    machine::decode::<Numbered<String>>(command).ok().map(|tweet| format!("{:?}", tweet.command))
}

/// A run in progress.
pub struct Stage {
    pub(super) world: World<Tweets>,
    pub(super) links: Links,
    pub(super) nodes: Vec<NodeView>,
    pub(super) recording: Recording,
    pub(super) now: Tick,
    /// The world's time at tick 0.
    epoch: Time,
    /// The nodes as the steps so far describe them.
    recorded: Vec<NodeView>,
    /// The host of every data directory that there has been.
    members: BTreeMap<MemberId, usize>,
    commands: u64,
}

fn world(setup: Setup) -> World<Tweets> {
    let mut plan = Plan::calm(setup.nodes, setup.policy);
    // With an instant disk, a message and its answer are one step.
    (plan.limits.window, plan.disk_time) = (WINDOW, Duration::ZERO);
    let mut world = World::new(plan, &subject::plain(Tweets::default), Rng::with_seed(0));
    world.diverted = Some(Vec::new());
    world
}

/// Starts a host whose member id follows from `seed`, and returns that id.
fn start_with(world: &mut World<Tweets>, host: usize, seed: u64) -> Option<MemberId> {
    world.random = Rng::with_seed(seed);
    world.start(host).expect("a blank node starts");
    world.hosts[host].member
}

impl Stage {
    /// A cluster that is formed and at rest.
    pub fn new(setup: Setup) -> Result<Stage, String> {
        if !(2..=7).contains(&setup.nodes) {
            return Err(format!("the playground has 2 to 7 nodes, not {}", setup.nodes));
        }
        // Member ids break ties between ballots. In the order of the names, a reader can too.
        let mut seeds: Vec<u64> = (0..setup.nodes as u64).collect();
        seeds.sort_by_cached_key(|&seed| start_with(&mut world(setup), 0, seed));
        let mut stage = Stage {
            world: world(setup),
            links: Links::new(0),
            nodes: vec![NodeView::default(); setup.nodes],
            recording: Recording::default(),
            now: 0,
            epoch: Time::ZERO,
            recorded: vec![NodeView::default(); setup.nodes],
            members: BTreeMap::new(),
            commands: 0,
        };
        for (host, seed) in seeds.into_iter().enumerate() {
            start_with(&mut stage.world, host, seed);
        }
        stage.wait(FOUNDING);
        if let Some(reason) = stage.recording.halted {
            return Err(reason);
        }
        (stage.now, stage.epoch, stage.links) = (0, stage.world.now, Links::new(setup.seed));
        let names = HOSTS[..setup.nodes].to_vec();
        stage.recording = Recording { setup, names, ..Recording::default() };
        stage.recorded.fill(NodeView::default());
        let (all, majority) = (setup.nodes, setup.nodes / 2 + 1);
        stage.record(
            format!("{all} nodes are at rest, and any {majority} are a majority. The promise that they hold is from founding the cluster."),
            None,
            None,
        );
        Ok(stage)
    }

    pub fn now(&self) -> Tick {
        self.now
    }

    pub fn nodes(&self) -> &[NodeView] {
        &self.nodes
    }

    pub fn flights(&self) -> &[Flight] {
        &self.links.flights
    }

    pub fn is_halted(&self) -> bool {
        self.recording.halted.is_some()
    }

    /// Lets time pass.
    pub fn wait(&mut self, ticks: Tick) {
        for _ in 0..ticks {
            if self.is_halted() {
                return;
            }
            self.checked(Stage::tick);
        }
    }

    /// Lets time pass until nothing more happens, or until plenty has.
    pub fn run_out(&mut self) {
        let most = self.recording.steps.len() + RUN_OUT_STEPS;
        let latest = |stage: &Stage| stage.recording.steps.last().map_or(0, |step| step.at);
        let mut busy_at = self.now;
        while !self.is_halted() && self.now < latest(self).max(busy_at) + QUIET {
            if self.recording.steps.len() >= most {
                (self.recording.unfinished, self.recording.end) = (true, self.now);
                return;
            }
            if self.links.is_busy() {
                busy_at = self.now;
            }
            self.wait(1);
        }
        self.recording.end = self.now.min(latest(self).max(busy_at) + REST);
    }

    /// Adds a lesson's words to the latest step that says anything.
    pub fn note(&mut self, note: impl Into<String>) {
        let steps = &mut self.recording.steps;
        let spoken = steps.iter().rposition(|step| !step.text.is_empty()).unwrap_or_default();
        match &mut steps[spoken].note {
            Some(earlier) => *earlier = format!("{earlier} {}", note.into()),
            none => *none = Some(note.into()),
        }
    }

    /// The recording, up to where [`Stage::run_out`] ended it, or else up to now.
    pub fn finish(self) -> Recording {
        let end = if self.recording.end == 0 { self.now } else { self.recording.end };
        let mut flights = self.links.into_flights();
        flights.truncate(flights.partition_point(|flight| flight.path[0].0 <= end));
        Recording { flights, end, ..self.recording }
    }

    /// Does `work`, and ends the run if that fails a check of the simulator.
    pub(super) fn checked(&mut self, work: impl FnOnce(&mut Stage) -> Checked) {
        let reason = match guard(|| work(self)).flatten() {
            Err(Violation { check, detail }) => {
                format!(
                    "The simulator's check \"{check}\" has failed, which ends the run: {detail}."
                )
            }
            Ok(()) if self.now >= MAX_TICKS || self.recording.steps.len() >= MAX_STEPS => {
                "This run is as long as the playground allows. Go back, or start again.".into()
            }
            Ok(()) => return,
        };
        self.record(reason.clone(), None, None);
        self.recording.halted = Some(reason);
    }

    /// Adds a step, unless there is nothing to say and nothing has changed.
    pub(super) fn record(&mut self, text: String, node: Option<usize>, flight: Option<usize>) {
        let changed = (0..self.nodes.len()).filter(|&host| self.nodes[host] != self.recorded[host]);
        let nodes: BTreeMap<_, _> = changed.map(|host| (host, self.nodes[host].clone())).collect();
        if text.is_empty() && nodes.is_empty() {
            return;
        }
        self.recorded.clone_from(&self.nodes);
        let (at, commands, loss_percent) = (self.now, self.commands, self.links.loss_percent);
        let step = Step { at, text, note: None, node, flight, nodes, commands, loss_percent };
        self.recording.steps.push(step);
    }

    /// Reads a host's state afresh.
    pub(super) fn look(&mut self, host: usize) -> NodeView {
        let (machine, old) = (&self.world.hosts[host], &self.nodes[host]);
        let Some(process) = &machine.process else { return old.stopped() };
        let is_new = self.members.insert(process.member, host).is_none();
        self.commands = self.commands.max(machine.applied().unwrap_or_default());
        let name_of = &|member| self.members.get(&member).map(|&host| HOSTS[host].to_owned());
        let (replica, now) = (&process.driver.replica, machine.clock.read(self.world.now));
        let old = if is_new { &old.blank() } else { old };
        old.updated(replica, now, Legend { name_of, describe })
    }

    fn tick(&mut self) -> Checked {
        let begins = self.epoch + TICK * self.now as u32;
        self.now += 1;
        let (mut landed, mut sentences) = (self.links.land(self.now, &self.nodes), Vec::new());
        let mut flight = None;
        for carried in &landed {
            let Flight { from, to, kind, fate, .. } = self.links.flights[carried.flight];
            if fate == Fate::Delivered {
                self.world.schedule(begins, to, SimEvent::Arrival(carried.datagram.clone()));
            } else if fate == Fate::Lost && !is_heartbeat(&carried.message) {
                let (from, to, kind) = (HOSTS[from], HOSTS[to], title(kind));
                sentences.push(format!("The network loses {from}'s {kind} to {to}."));
            }
            let is_told = matches!(fate, Fate::Delivered | Fate::Lost);
            flight =
                flight.or((is_told && !is_heartbeat(&carried.message)).then_some(carried.flight));
        }
        landed.retain(|carried| self.links.flights[carried.flight].fate == Fate::Delivered);
        self.world.run_until(begins + TICK)?;

        let sent = self.world.diverted.as_mut().map(take).unwrap_or_default();
        let receivers = landed.iter().map(|carried| carried.datagram.to);
        let active: BTreeSet<_> = receivers.chain(sent.iter().map(|sent| sent.0.from)).collect();
        if active.is_empty() && sentences.is_empty() {
            return Ok(());
        }
        let views: Vec<_> = active.into_iter().map(|host| (host, self.look(host))).collect();
        let name_of = &|member| self.members.get(&member).map(|&host| HOSTS[host].to_owned());
        let (legend, mut actor) = (Legend { name_of, describe }, None);
        for &(host, ref after) in views.iter().filter(|(_, view)| view.presence != Presence::Down) {
            let is_heard = |it: &&Carried| it.datagram.to == host && !is_heartbeat(&it.message);
            let own = sent.iter().filter(|sent| sent.0.from == host && !is_heartbeat(&sent.1));
            let scene = Scene {
                legend,
                policy: self.world.plan.policy,
                host,
                heard: landed.iter().find(is_heard).map(|it| (it.datagram.from, &it.message)),
                sent: own
                    .map(|(datagram, message, retry)| (datagram.to, message, *retry))
                    .collect(),
                before: &self.nodes[host],
                after,
                everyone: &self.nodes,
            };
            let told = scene.tell();
            actor = actor.or((!told.is_empty()).then_some(host));
            sentences.extend(told);
        }
        for send in sent {
            self.links.send(self.now, send, legend, &self.nodes);
        }
        views.into_iter().for_each(|(host, view)| self.nodes[host] = view);
        self.record(sentences.join(" "), actor, flight);
        Ok(())
    }
}

fn is_heartbeat(message: &Message) -> bool {
    matches!(message, Message::Heartbeat(_))
}
