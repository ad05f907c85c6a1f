//! Random runs, and the public API that users put their own state machines under.

use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use synod::sim::{Failure, Simulation, Summary, standard};
use synod::{Context, StateMachine};

#[test]
fn the_first_seeds_pass_and_reach_every_fault_and_recovery_path() {
    let (simulation, mut total) = (standard(), Summary::default());
    let missed = |total: &Summary| total.coverage().filter(|path| path.1 == 0).collect::<Vec<_>>();
    // Any change to the protocol changes every run, so the rarest path may need a few more.
    while total.runs < 100 || (total.runs < 500 && !missed(&total).is_empty()) {
        total.merge(&simulation.run(total.runs).unwrap());
    }
    assert_eq!(missed(&total), []);
}

#[test]
fn a_seed_replays_exactly_and_tracing_changes_nothing() {
    let trace = |seed| {
        let mut lines = Vec::new();
        let summary = standard().trace(seed, |line| lines.push(line.to_owned())).unwrap();
        (lines, summary)
    };
    for seed in 0..4 {
        let (lines, summary) = trace(seed);
        assert!(trace(seed).0 == lines && trace(seed + 1).0 != lines, "seed {seed}");
        assert_eq!(standard().run(seed).unwrap(), summary);
    }
}

/// A counter with the flaw that its commands name.
#[derive(Default, Serialize, Deserialize)]
struct Flawed {
    total: u64,
    #[serde(skip)]
    unsaved: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Flaw {
    None,
    AmbientState,
    UnsavedField,
    Panic,
}

impl StateMachine for Flawed {
    type Command = Flaw;
    type Output = u64;

    fn apply(&mut self, flaw: Flaw, _: &Context) -> u64 {
        static AMBIENT: AtomicU64 = AtomicU64::new(0);
        (self.total, self.unsaved) = (self.total + 1, self.unsaved + 1);
        match flaw {
            Flaw::None => self.total,
            Flaw::AmbientState => AMBIENT.fetch_add(1, Ordering::Relaxed),
            Flaw::UnsavedField => self.unsaved,
            Flaw::Panic => panic!("out of cheese"),
        }
    }
}

fn with_flaw(flaw: Flaw) -> Simulation<Flawed> {
    Simulation::new(Flawed::default, move |_| flaw)
}

fn first_failure(simulation: &Simulation<Flawed>) -> Failure {
    (0..100).find_map(|seed| simulation.run(seed).err()).expect("some seed finds the flaw")
}

/// Safety rule 8.
#[test]
fn a_machine_that_is_not_deterministic_is_caught() {
    assert_eq!(first_failure(&with_flaw(Flaw::AmbientState)).check, "equal digests");
}

#[test]
fn a_field_that_checkpoints_leave_out_is_caught() {
    assert_eq!(first_failure(&with_flaw(Flaw::UnsavedField)).check, "equal digests");
}

#[test]
fn a_machine_that_panics_is_reported_with_its_message() {
    assert!(first_failure(&with_flaw(Flaw::Panic)).detail.contains("out of cheese"));
}

#[test]
fn a_broken_invariant_is_reported_with_a_seed_that_replays_it() {
    let below_ten = |counter: &Flawed| if counter.total < 10 { Ok(()) } else { Err("ten".into()) };
    let simulation = with_flaw(Flaw::None).invariant(below_ten);
    let failure = first_failure(&simulation);
    assert_eq!(failure.check, "invariant");
    assert_eq!(simulation.run(failure.seed).unwrap_err().to_string(), failure.to_string());
}
