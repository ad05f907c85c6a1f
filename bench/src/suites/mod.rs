//! Which cases are compared with each other, and the loop that runs them in turn.

mod history;
mod service;
mod upkeep;

use std::collections::BTreeMap;
use std::fmt;
use std::process::Command;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::Setting;
use crate::process::output;
use crate::report::table::figure;
use crate::results::{Run, Sample, machine};
use crate::systems::library::{self, Scenario};
use crate::systems::{floor, memory};

/// The commands in flight at which the library is compared with the floor.
pub const IN_FLIGHT: [usize; 3] = [1, 256, 4096];
pub const NODES: [usize; 4] = [3, 5, 7, 9];
pub const SIZES: [usize; 6] = [16, 100, 1 << 10, 16 << 10, 128 << 10, 1 << 20];

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Suite {
    /// The library against the floor
    Library,
    /// The protocol core in memory against OmniPaxos
    Core,
    /// The HTTP API against etcd and NATS
    Service,
    /// From the leader's death to the next write, against etcd
    Failover,
    /// A minute of the library at full load
    Sustained,
    /// The library on 3 to 9 nodes
    Nodes,
    /// The library with commands of 16 bytes to 1 MiB
    Sizes,
    /// What an idle node costs
    Idle,
    /// The conflict check among 100,000 appointments
    Calendar,
    /// Memory, restart, view and catch-up as the history grows
    History,
    /// 20% packet loss by nftables, against etcd; needs root
    Loss,
}

type Measure = Box<dyn Fn(&Setting) -> Result<Sample>>;

/// The cases of a suite, by name.
#[derive(Default)]
struct Cases(Vec<(String, Measure)>);

impl Cases {
    fn add(&mut self, name: impl Into<String>, run: impl Fn(&Setting) -> Result<Sample> + 'static) {
        self.0.push((name.into(), Box::new(run)));
    }

    fn add_library(&mut self, name: String, seconds: f64, scenario: Scenario) {
        self.add(name, move |setting| library::measure(setting, setting.span(seconds), scenario));
    }
}

impl Suite {
    fn usual_rounds(self) -> u16 {
        match self {
            Suite::Failover => 7,
            Suite::Library | Suite::Core => 5,
            Suite::Service | Suite::Loss | Suite::Nodes | Suite::Sizes => 3,
            Suite::Sustained | Suite::Idle | Suite::Calendar | Suite::History => 1,
        }
    }

    fn cases(self) -> Cases {
        let mut cases = Cases::default();
        match self {
            Suite::Library => against_the_floor(&mut cases),
            Suite::Core => {
                cases.add("synod", |setting| memory::synod(setting.span(0.5)));
                cases.add("omnipaxos vectors", |s| memory::omnipaxos_with_vectors(s.span(0.5)));
                cases.add("omnipaxos shared", |s| memory::omnipaxos_with_shared_bytes(s.span(0.5)));
            }
            Suite::Service => service::throughput(&mut cases),
            Suite::Failover => service::failovers(&mut cases),
            Suite::Loss => service::losses(&mut cases),
            Suite::Sustained => cases.add_library("library".into(), 60.0, Scenario::of(4096)),
            Suite::Nodes => {
                for (nodes, in_flight) in NODES.into_iter().flat_map(|n| [(n, 1), (n, 4096)]) {
                    let scenario = Scenario { nodes, ..Scenario::of(in_flight) };
                    cases.add_library(format!("{nodes} nodes {in_flight}"), 1.0, scenario);
                }
            }
            Suite::Sizes => {
                for bytes in SIZES {
                    let scenario = Scenario { bytes, ..Scenario::of(in_flight_of_size(bytes)) };
                    cases.add_library(format!("{bytes} bytes"), 1.0, scenario);
                }
            }
            Suite::Idle => cases.add("synod", upkeep::idle),
            Suite::Calendar => cases.add("synod", upkeep::calendar),
            Suite::History => cases.add("synod", history::measure),
        }
        cases
    }

    /// Runs the cases whose names contain one of `wanted`, or all. With none it gives `None`.
    pub fn run(
        self,
        setting: &Setting,
        rounds: Option<u16>,
        wanted: &[String],
    ) -> Result<Option<Run>> {
        let Cases(mut cases) = self.cases();
        cases.retain(|case| wanted.is_empty() || wanted.iter().any(|text| case.0.contains(text)));
        if cases.is_empty() {
            return Ok(None);
        }
        let rounds = rounds.unwrap_or(if setting.quick { 1 } else { self.usual_rounds() });
        let mut samples = vec![Vec::new(); cases.len()];
        for round in 1..=rounds {
            for ((name, measure), samples) in cases.iter().zip(&mut samples) {
                let sample = measure(setting).with_context(|| format!("{self}: {name} failed"))?;
                let figures = sample.figures.iter();
                let line: String = figures.map(|(k, v)| format!("  {k} {}", figure(*v))).collect();
                eprintln!("{self} {round}/{rounds}  {name:<28}{line}");
                samples.push(sample);
            }
        }
        let names: Vec<String> = cases.into_iter().map(|case| case.0).collect();
        let setting = describe(setting, &names)?;
        Ok(Some(Run { setting, cases: names.into_iter().zip(samples).collect() }))
    }
}

impl fmt::Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

fn against_the_floor(cases: &mut Cases) {
    const SECONDS: f64 = 4.0;
    for in_flight in IN_FLIGHT {
        cases.add(format!("floor {in_flight}"), move |setting| {
            floor::measure(setting, setting.span(SECONDS), in_flight)
        });
        let healthy = Scenario::of(in_flight);
        cases.add_library(format!("library {in_flight}"), SECONDS, healthy);
        if in_flight > 1 {
            let all_writing = Scenario { writers: 3, ..healthy };
            cases.add_library(format!("all writing {in_flight}"), SECONDS, all_writing);
            let follower_dead = Scenario { dead: 1, ..healthy };
            cases.add_library(format!("follower dead {in_flight}"), SECONDS, follower_dead);
        }
    }
}

/// As many commands as make 4 MiB, up to 4,096.
pub fn in_flight_of_size(bytes: usize) -> usize {
    ((4 << 20) / bytes).min(4096)
}

/// The machine, and the versions of the peers that the cases ran.
fn describe(setting: &Setting, cases: &[String]) -> Result<BTreeMap<String, String>> {
    let _directory = setting.directory()?;
    let mut facts = machine(&setting.data)?;
    let ran = |peer| cases.iter().any(|case| case.starts_with(peer));
    for (name, case, server) in [("etcd", "etcd", &setting.etcd), ("NATS", "nats", &setting.nats)] {
        if ran(case) {
            let line = output(Command::new(server).arg("--version"))?;
            let version = line.rsplit([' ', 'v']).next().unwrap_or(&line);
            facts.insert(name.to_owned(), version.to_owned());
        }
    }
    if ran("omnipaxos") {
        let mut locked = include_str!("../../Cargo.lock").split("name = \"omnipaxos\"").skip(1);
        let version = locked.next().and_then(|package| package.split('"').nth(1));
        facts.insert("OmniPaxos".to_owned(), version.context("OmniPaxos is not locked")?.into());
    }
    Ok(facts)
}
