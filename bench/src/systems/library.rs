//! The library at its defaults and with a cluster key, one node to a process.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use synod::Member;
use tempfile::TempDir;

use super::replica::{Order, Progress, Tally};
use super::spread::Spread;
use crate::load::{COMMAND_BYTES, Span};
use crate::network::Host;
use crate::process::{PATIENCE, Process, free_ports};
use crate::results::Sample;
use crate::setting::Setting;

/// A cluster, and the load on it.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    pub nodes: usize,
    /// How many nodes write. They share `in_flight` between them.
    pub writers: usize,
    /// How many nodes are killed before the load begins.
    pub dead: usize,
    pub in_flight: usize,
    pub bytes: usize,
    /// Whether the nodes run version 1 of the library, and not today's.
    pub version_1: bool,
    /// Whether their socket buffers are capped, as most kernels cap them.
    pub stock_buffers: bool,
}

impl Scenario {
    /// One writer among three healthy nodes.
    pub fn of(in_flight: usize) -> Scenario {
        Scenario {
            nodes: 3,
            writers: 1,
            dead: 0,
            in_flight,
            bytes: COMMAND_BYTES,
            version_1: false,
            stock_buffers: false,
        }
    }
}

struct Replica(Process);

impl Replica {
    fn order(&mut self, order: &Order) -> Result<()> {
        let input = self.0.child.stdin.as_mut().context("no pipe")?;
        writeln!(input, "{}", serde_json::to_string(order)?).with_context(|| self.0.last_words())
    }

    /// Only one answer is ever due, so a reader that is dropped has read nothing further.
    fn answer<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut line = String::new();
        BufReader::new(self.0.child.stdout.as_mut().context("no pipe")?).read_line(&mut line)?;
        serde_json::from_str(&line).with_context(|| self.0.last_words())
    }

    fn ask<T: DeserializeOwned>(&mut self, order: &Order) -> Result<T> {
        self.order(order)?;
        self.answer()
    }
}

pub struct Cluster {
    /// Those that run, by their place among the members.
    replicas: BTreeMap<usize, Replica>,
    program: PathBuf,
    flags: &'static [&'static str],
    hosts: Vec<Host>,
    members: Vec<Member>,
    /// All that the replicas must hold in the end.
    written: Tally,
    directory: TempDir,
}

impl Cluster {
    fn form(
        setting: &Setting,
        program: PathBuf,
        flags: &'static [&'static str],
        hosts: &[Host],
    ) -> Result<Cluster> {
        let member = |(node, host): (usize, &Host)| {
            Ok(Member::new(format!("node{node}"), host.peer.to_string(), free_ports()?))
        };
        let mut cluster = Cluster {
            replicas: BTreeMap::new(),
            program,
            flags,
            hosts: hosts.to_vec(),
            members: hosts.iter().enumerate().map(member).collect::<Result<_>>()?,
            written: Tally::default(),
            directory: setting.directory()?,
        };
        (0..hosts.len()).try_for_each(|node| cluster.start_blank(node))?;
        cluster.ask_all::<()>(&Order::Form)?;
        Ok(cluster)
    }

    /// A cluster whose state grows with every command.
    pub fn keeping_commands(setting: &Setting, hosts: &[Host]) -> Result<Cluster> {
        Cluster::form(setting, std::env::current_exe()?, &["--keep"], hosts)
    }

    /// Starts a node on an empty directory.
    pub fn start_blank(&mut self, node: usize) -> Result<()> {
        let name = &self.members[node].name;
        let data = TempDir::with_prefix_in(name, self.directory.path())?.keep();
        let mut command = self.hosts[node].command(&self.program);
        command.args(["replica", name]).arg(&data).arg(serde_json::to_string(&self.members)?);
        let process = Process::start(command.args(self.flags), &data.with_extension("log"))?;
        self.replicas.insert(node, Replica(process));
        Ok(())
    }

    pub fn kill(&mut self, node: usize) {
        self.replicas.remove(&node);
    }

    pub fn cap_socket_buffers(&self) -> Result<()> {
        self.replicas.values().try_for_each(|replica| replica.0.cap_socket_buffers())
    }

    /// Proposes at the first node, and does not wait.
    pub fn submit(&mut self, count: usize) -> Result<()> {
        let order = Order::Submit { count, first: self.written.commands };
        self.written = self.written + self.replica(0)?.ask(&order)?;
        Ok(())
    }

    /// Whether a node votes, and lacks at most so many of the commands that were written.
    pub fn votes_within(&mut self, node: usize, commands: u64) -> Result<bool> {
        let progress: Progress = self.replica(node)?.ask(&Order::Progress)?;
        Ok(progress.votes && progress.applied + commands >= self.written.commands)
    }

    fn replica(&mut self, node: usize) -> Result<&mut Replica> {
        self.replicas.get_mut(&node).with_context(|| format!("node {node} is not running"))
    }

    fn ask_all<T: DeserializeOwned>(&mut self, order: &Order) -> Result<Vec<T>> {
        self.replicas.values_mut().map(|replica| replica.ask(order)).collect()
    }

    fn ballots_started(&mut self) -> Result<u64> {
        Ok(self.ask_all::<Progress>(&Order::Progress)?.iter().map(|it| it.ballots_started).sum())
    }

    fn begin_load(&mut self, span: Span, in_flight: &[usize], bytes: usize) -> Result<()> {
        in_flight.iter().enumerate().try_for_each(|(writer, &in_flight)| {
            let first = (writer as u64) << 48;
            self.replica(writer)?.order(&Order::Load { span, in_flight, bytes, first })
        })
    }

    fn end_load(&mut self, writers: usize) -> Result<Vec<Sample>> {
        let samples = (0..writers).map(|writer| {
            let (sample, tally) = self.replica(writer)?.answer()?;
            self.written = self.written + tally;
            Ok(sample)
        });
        samples.collect()
    }

    /// Asks the nodes that do not write, ten times a second, and counts those that miss a peer.
    fn watch_suspicions(&mut self, span: Span, writers: usize) -> Result<u32> {
        let (end, mut suspicions) = (Instant::now() + span.warm_up + span.measured, 0);
        while Instant::now() < end {
            std::thread::sleep(Duration::from_millis(100));
            for replica in self.replicas.values_mut().skip(writers) {
                suspicions += u32::from(!replica.ask::<Progress>(&Order::Progress)?.reaches_all);
            }
        }
        Ok(suspicions)
    }

    /// The memory of the largest node at the end of each whole second of the load.
    fn watch_memory(&self, span: Span) -> Result<Vec<f64>> {
        let warm_at = Instant::now() + span.warm_up;
        let seconds = (1..=span.measured.as_secs()).map(|second| {
            let due = warm_at + Duration::from_secs(second);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            self.replicas.values().try_fold(0.0, |most, Replica(process)| {
                Ok(process.resident_megabytes().with_context(|| process.last_words())?.max(most))
            })
        });
        seconds.collect()
    }
}

impl Spread for Cluster {
    fn start(setting: &Setting, hosts: &[Host]) -> Result<Cluster> {
        let mut cluster = Cluster::form(setting, std::env::current_exe()?, &[], hosts)?;
        cluster.replica(0)?.ask::<()>(&Order::Lead)?;
        Ok(cluster)
    }

    /// The first sample also counts the ballots that any node started, and the times that one
    /// took a peer for dead. A full link should cause neither.
    fn load(&mut self, span: Span, in_flight: &[usize]) -> Result<Vec<Sample>> {
        let before = self.ballots_started()?;
        self.begin_load(span, in_flight, COMMAND_BYTES)?;
        let suspicions = self.watch_suspicions(span, in_flight.len())?;
        let mut samples = self.end_load(in_flight.len())?;
        samples[0].figures.insert("suspicions".into(), suspicions.into());
        samples[0].figures.insert("ballots".into(), (self.ballots_started()? - before) as f64);
        Ok(samples)
    }

    fn settle(&mut self) -> Result<u64> {
        let (began, written) = (Instant::now(), self.written.commands);
        loop {
            let all = self.ask_all::<Progress>(&Order::Progress)?;
            if all.iter().all(|progress| progress.applied >= written) {
                return Ok(written);
            }
            ensure!(began.elapsed() < PATIENCE, "of {written} commands, the nodes have {all:?}");
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    fn check(&mut self) -> Result<()> {
        let (states, written) = (self.ask_all::<(Tally, u64)>(&Order::Read)?, self.written);
        ensure!(
            states.iter().all(|state| *state == (written, states[0].1)),
            "{written:?} was written, but the replicas hold {states:?}"
        );
        Ok(())
    }
}

pub fn measure(setting: &Setting, span: Span, scenario: Scenario) -> Result<Sample> {
    let Scenario { nodes, writers, dead, in_flight, bytes, version_1, stock_buffers } = scenario;
    let program = match version_1 {
        true => setting.version_1.clone().context("--version-1 names no program")?,
        false => std::env::current_exe()?,
    };
    let mut cluster = Cluster::form(setting, program, &[], &Host::loopback(nodes))?;
    (nodes - dead..nodes).for_each(|node| cluster.kill(node));
    if stock_buffers {
        cluster.cap_socket_buffers()?;
    }

    let shares: Vec<usize> = (0..writers).map(|writer| (in_flight + writer) / writers).collect();
    cluster.begin_load(span, &shares, bytes)?;
    let memory = cluster.watch_memory(span)?;
    let samples = cluster.end_load(writers)?;
    cluster.check()?;

    let mut sample = samples.into_iter().reduce(combine).context("nobody wrote")?;
    if sample.series.contains_key("rate") {
        sample.series.insert("resident_mb".to_owned(), memory);
    }
    Ok(sample)
}

/// Two writers as one: their counts and rates add up, and the latencies are the slower one's.
fn combine(mut one: Sample, other: Sample) -> Sample {
    for ((name, value), more) in one.figures.iter_mut().zip(other.figures.into_values()) {
        *value = if name.ends_with("_ms") { value.max(more) } else { *value + more };
    }
    Sample { figures: one.figures, ..Sample::default() }
}
