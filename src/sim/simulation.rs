//! The simulator's public face.

use std::fmt;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use super::callers::Generator;
use super::check::Violation;
use super::coverage::Coverage;
use super::fingerprint::fingerprint;
use super::plan::Plan;
use super::run::Run;
use super::subject::{self, Recipe, Registers};
use super::world::{Contents, Invariant};
use crate::machine::{Encoding, Persistent, StateMachine};
use crate::paxos::Version;

/// A state machine and its workload, ready to be run under any number of seeds.
pub struct Simulation<M: StateMachine> {
    recipe: Recipe<M>,
    generator: Generator<M::Command>,
    contents: Contents<M>,
    invariant: Option<Invariant<M>>,
    nodes: Option<usize>,
    /// Fits a seed's plan to the machine.
    adjust: fn(&mut Plan),
}

/// The simulation that `synod sim` runs, whose machine is a few registers.
pub fn standard() -> Simulation<impl StateMachine + Serialize + DeserializeOwned> {
    Simulation { adjust: |_| {}, ..Simulation::new(Registers::default, |number| number) }
}

/// A user's types may need the names of their fields, which version 1 does not keep.
fn with_names(plan: &mut Plan) {
    (plan.version, plan.encoding) = (Version::CURRENT, Encoding::Named);
}

fn hash(value: &impl Serialize) -> Result<u64, String> {
    fingerprint(value).map_err(|why| format!("the state does not serialize: {why}"))
}

impl<M: StateMachine> Simulation<M> {
    /// `initial` makes the machine's state before its first command, and `command` turns a random
    /// number into a command. A seed replays exactly if both are deterministic.
    ///
    /// Replicas that have applied the same commands must serialize alike, but for the order of
    /// their sets and maps.
    pub fn new(
        initial: impl Fn() -> M + Send + Sync + 'static,
        command: impl Fn(u64) -> M::Command + Send + Sync + 'static,
    ) -> Simulation<M>
    where
        M: Serialize + DeserializeOwned,
    {
        Simulation {
            recipe: subject::plain(initial),
            generator: Arc::new(command),
            contents: Arc::new(|machine| hash(machine)),
            invariant: None,
            nodes: None,
            adjust: with_names,
        }
    }

    /// As [`new`](Self::new), for a machine that keeps its own files. `open` is given a real,
    /// temporary directory, as by [`Builder::persistent`](crate::Builder::persistent).
    ///
    /// After a crash it gets the files as they were at the last checkpoint, as a kill would leave
    /// them, or as dropping the machine did. A crash never falls within one of the machine's
    /// methods, so a missing sync goes unnoticed.
    ///
    /// Replicas that have applied the same commands must export the same bytes, unless
    /// [`compare_by`](Self::compare_by) says otherwise.
    pub fn persistent(
        open: impl Fn(&Path) -> io::Result<M> + Send + Sync + 'static,
        command: impl Fn(u64) -> M::Command + Send + Sync + 'static,
    ) -> Simulation<M>
    where
        M: Persistent,
    {
        let exported = |machine: &M| {
            let mut bytes = Vec::new();
            let written = machine.export().and_then(|export| export(&mut bytes));
            written.map(|()| xxh3_64(&bytes)).map_err(|why| format!("the export failed: {why}"))
        };
        Simulation {
            recipe: subject::persistent(open),
            generator: Arc::new(command),
            contents: Arc::new(exported),
            invariant: None,
            nodes: None,
            adjust: |plan| {
                with_names(plan);
                plan.persistent = true;
            },
        }
    }

    /// Compares replicas by what `view` returns, for a machine whose state or export has parts that
    /// may differ. The order of sets and maps does not count.
    #[must_use]
    pub fn compare_by<V: Serialize>(
        self,
        view: impl Fn(&M) -> V + Send + Sync + 'static,
    ) -> Simulation<M> {
        Simulation { contents: Arc::new(move |machine| hash(&view(machine))), ..self }
    }

    /// Checks every replica's machine with `holds`, whenever it has applied commands or has been
    /// loaded from a checkpoint or a snapshot. An error fails the run.
    #[must_use]
    pub fn invariant(
        self,
        holds: impl Fn(&M) -> Result<(), String> + Send + Sync + 'static,
    ) -> Simulation<M> {
        Simulation { invariant: Some(Arc::new(holds)), ..self }
    }

    /// Founds every cluster with this many nodes, where each seed would draw its own number.
    ///
    /// # Panics
    ///
    /// Unless `nodes` is from 1 to 7.
    #[must_use]
    pub fn nodes(self, nodes: usize) -> Simulation<M> {
        assert!((1..=7).contains(&nodes), "a simulated cluster has 1 to 7 nodes, not {nodes}");
        Simulation { nodes: Some(nodes), ..self }
    }

    /// Runs the cluster, faults and workload that `seed` draws.
    ///
    /// # Errors
    ///
    /// The first check or invariant that fails.
    pub fn run(&self, seed: u64) -> Result<Summary, Failure> {
        self.play(seed, None)
    }

    /// Like [`run`](Self::run), and shows `line` each message, fault and answer with its time.
    ///
    /// # Errors
    ///
    /// The first check or invariant that fails.
    pub fn trace(&self, seed: u64, mut line: impl FnMut(&str)) -> Result<Summary, Failure> {
        self.play(seed, Some(&mut line))
    }

    fn play(&self, seed: u64, tracer: Option<&mut dyn FnMut(&str)>) -> Result<Summary, Failure> {
        let adjust = |plan: &mut Plan| {
            plan.nodes = self.nodes.unwrap_or(plan.nodes);
            (self.adjust)(plan);
        };
        let mut run = Run::new(seed, adjust, &self.recipe, &self.generator, tracer);
        run.world.contents = Some(self.contents.clone());
        run.world.invariant = self.invariant.clone();
        let played = guard(|| run.play()).and_then(|checked| checked);
        run.flush();
        let world = &mut run.world;
        if let Err(Violation { check, detail }) = played {
            let mut state = vec![world.plan.to_string()];
            state.extend(guard(|| world.describe()).unwrap_or_default());
            return Err(Failure { seed, check, detail, at: world.now, state: state.join("\n") });
        }
        for host in 0..world.hosts.len() {
            world.stop(host);
        }
        let (commands, coverage) = (world.history.end(), world.coverage.clone());
        Ok(Summary { runs: 1, simulated: world.now, commands, coverage })
    }
}

/// Turns a panic, such as a failed assertion in the protocol, into a failed check.
pub(super) fn guard<T>(work: impl FnOnce() -> T) -> Result<T, Violation> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let detail = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message").into();
        Violation { check: "no panic", detail }
    })
}

/// What happened in runs that passed every check.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// How many runs it covers.
    pub runs: u64,
    /// How much time passed in them.
    pub simulated: Duration,
    /// How many commands they committed.
    pub commands: u64,
    coverage: Coverage,
}

impl Summary {
    /// Adds the runs of `other`.
    pub fn merge(&mut self, other: &Summary) {
        self.runs += other.runs;
        self.simulated += other.simulated;
        self.commands += other.commands;
        self.coverage.merge(&other.coverage);
    }

    /// Every fault and recovery path, described for people, and how often it was hit.
    pub fn coverage(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.coverage.iter()
    }
}

/// A run that failed a check. It prints with the run's settings and the state of each node.
#[derive(Clone, thiserror::Error)]
#[error("seed {seed} failed the check \"{check}\" after {at:?}: {detail}\n{state}")]
pub struct Failure {
    /// The seed that replays it, with the same release of this crate.
    pub seed: u64,
    /// The name of the check.
    pub check: &'static str,
    /// What the check found.
    pub detail: String,
    at: Duration,
    state: String,
}

/// The same as `Display`, since that is what `unwrap` and a failed test should print.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    /// A node fetches 385 slots, at most six in each round trip of 300 ms.
    #[test]
    fn a_slow_catch_up_counts_as_progress() {
        super::standard().run(8306).unwrap();
    }

    /// A blank node without a seat is in no newcomer's hosts file, so they cannot found a cluster.
    #[test]
    fn a_newcomer_starts_beside_a_blank_node_that_was_turned_away() {
        super::standard().run(74010).unwrap();
        super::standard().run(88256).unwrap();
    }

    #[test]
    #[ignore = "takes minutes unless optimized"]
    fn three_thousand_seeds_pass() {
        std::thread::scope(|scope| {
            for first in 0..4 {
                scope.spawn(move || {
                    let simulation = super::standard();
                    for seed in (first..3000).step_by(4) {
                        if let Err(failure) = simulation.run(seed) {
                            panic!("{failure}\n\nreplay it with: synod sim --seed {seed} --trace");
                        }
                    }
                });
            }
        });
    }
}
