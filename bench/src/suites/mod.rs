//! Which cases are compared with each other, and the loop that runs them in turn.

mod calendar;
mod cases;
mod feed;
mod history;
mod service;
mod streams;
mod upkeep;
mod wide;

use std::collections::BTreeMap;
use std::process::Command;

use anyhow::{Context, Result};

use crate::plan::{IN_FLIGHT, NODES, SIZES, Suite, in_flight_of_size};
use crate::process::output;
use crate::results::{Run, machine};
use crate::setting::Setting;
use crate::systems::library::Scenario;
use crate::systems::{floor, large_state, memory};
use crate::table::figure;
use cases::Cases;
use streams::Protocol;

fn cases(suite: Suite, setting: &Setting) -> Cases {
    let mut cases = Cases::default();
    match suite {
        Suite::Library => library_and_peers(&mut cases, setting),
        Suite::Core => {
            cases.add("synod", |setting| memory::synod(setting.span(0.5)));
            cases.add("omnipaxos vectors", |s| memory::omnipaxos_with_vectors(s.span(0.5)));
            cases.add("omnipaxos shared", |s| memory::omnipaxos_with_shared_bytes(s.span(0.5)));
        }
        Suite::Service => service::throughput(&mut cases),
        Suite::Failover => service::failovers(&mut cases),
        Suite::Loss => service::losses(&mut cases),
        Suite::Wide => wide::all(&mut cases, setting),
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
        Suite::State => {
            cases.add("in place", |setting| large_state::measure(setting, false));
            cases.add("from a clone", |setting| large_state::measure(setting, true));
        }
        Suite::Idle => cases.add("synod", upkeep::idle),
        Suite::Calendar => cases.add("synod", calendar::calendar),
        Suite::Streams => {
            cases.add("http1", |setting| streams::measure(setting, Protocol::Http1));
            cases.add("http2 tls", |setting| streams::measure(setting, Protocol::Http2OverTls));
        }
        Suite::History => cases.add("synod", history::measure),
        Suite::Feed => {
            cases.add("search", feed::search);
            cases.add("nobody", |setting| feed::crowd(setting, 0));
            cases.add("people", |setting| feed::crowd(setting, 10_000));
        }
    }
    cases
}

/// Runs the cases whose names contain one of `wanted`, or all. With none it gives `None`.
pub fn run(
    suite: Suite,
    setting: &Setting,
    rounds: Option<u16>,
    wanted: &[String],
) -> Result<Option<Run>> {
    let Cases(mut cases) = cases(suite, setting);
    cases.retain(|case| wanted.is_empty() || wanted.iter().any(|text| case.0.contains(text)));
    if cases.is_empty() {
        return Ok(None);
    }
    let rounds = rounds.unwrap_or(if setting.quick { 1 } else { suite.usual_rounds() });
    let mut samples = vec![Vec::new(); cases.len()];
    for round in 1..=rounds {
        let mut turns: Vec<_> = cases.iter().zip(&mut samples).collect();
        // A case may pay for what the one before it left to the disk, so the order alternates.
        if round % 2 == 0 {
            turns.reverse();
        }
        for ((name, measure), samples) in turns {
            let sample = measure(setting).with_context(|| format!("{suite}: {name} failed"))?;
            let figures = sample.figures.iter();
            let line: String = figures.map(|(k, v)| format!("  {k} {}", figure(*v))).collect();
            eprintln!("{suite} {round}/{rounds}  {name:<28}{line}");
            samples.push(sample);
        }
    }
    let names: Vec<String> = cases.into_iter().map(|case| case.0).collect();
    let mut setting = describe(setting, &names)?;
    if suite == Suite::Wide {
        let control = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control")?;
        setting.insert("TCP".to_owned(), control.trim().to_owned());
        setting.insert("Links".to_owned(), crate::network::emulator()?.to_owned());
    }
    Ok(Some(Run { setting, cases: names.into_iter().zip(samples).collect() }))
}

fn library_and_peers(cases: &mut Cases, setting: &Setting) {
    const SECONDS: f64 = 4.0;
    for in_flight in IN_FLIGHT {
        cases.add(format!("floor {in_flight}"), move |setting| {
            floor::measure(setting, setting.span(SECONDS), in_flight)
        });
        let healthy = Scenario::of(in_flight);
        cases.add_library(format!("library {in_flight}"), SECONDS, healthy);
        if setting.version_1.is_some() {
            let version_1 = Scenario { version_1: true, ..healthy };
            cases.add_library(format!("version 1 at {in_flight}"), SECONDS, version_1);
        }
        if in_flight > 1 {
            let all_writing = Scenario { writers: 3, ..healthy };
            cases.add_library(format!("all writing {in_flight}"), SECONDS, all_writing);
            let follower_dead = Scenario { dead: 1, ..healthy };
            cases.add_library(format!("follower dead {in_flight}"), SECONDS, follower_dead);
        }
    }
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
