//! What a command costs in datagrams, bytes and syncs, beside what the protocol says it should.

use std::time::Duration;

use clap::{ValueEnum, value_parser};
use serde_json::{Value, json};
use synod::{Policy, Stats, Tally};

use super::Error;
use super::chart::{self, Chart, Style};
use super::cluster::{Cluster, IDLE, IN_FLIGHT, NAMES, Policies, Setting, at_once};
use super::report::{Findings, progress};

/// Longer than a Commit waits for an Accept to ride on.
const SPACING: Duration = Duration::from_millis(10);

/// How many commands of 100 bytes fit one datagram.
const PER_DATAGRAM: f64 = 9.0;

/// The kinds that have a column in the table. The rest are summed as `other`.
const MAIN_KINDS: [&str; 6] = ["prepare", "promise", "accept", "accepted", "commit", "forward"];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The sizes of cluster to try
    #[arg(long, value_delimiter = ',', default_value = "3,5,7,9", value_parser = value_parser!(u8).range(3..=9))]
    nodes: Vec<u8>,
    #[command(flatten)]
    policies: Policies,
    /// The ways of writing to try [default: all]
    #[arg(long, value_delimiter = ',')]
    workload: Vec<Workload>,
    /// How many commands to count over [default: from 10 to 10,000, by workload]
    #[arg(long, value_parser = value_parser!(u32).range(1..=1_000_000))]
    commands: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Workload {
    /// A lone writer that pauses after each command
    Spaced,
    /// A lone writer that sends each command as soon as the last is answered
    BackToBack,
    /// A lone writer with 256 commands in flight
    Batched,
    /// Every node writes in turn, after a pause
    Turns,
    /// Every node writes back to back, all at once
    Together,
    /// A node comes back and learns the commands that it missed
    CatchUp,
}

impl Workload {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    fn usual_commands(self, nodes: usize, policy: Policy) -> u64 {
        match self {
            Workload::Spaced => 20,
            Workload::Turns => 10u64.next_multiple_of(nodes as u64),
            Workload::BackToBack | Workload::Together => 300,
            Workload::Batched | Workload::CatchUp if policy == Policy::None => 1000,
            Workload::Batched | Workload::CatchUp => 10_000,
        }
    }

    /// The datagrams per command that the protocol calls for: in words, and for this many nodes.
    fn formula(self, nodes: usize, policy: Policy) -> (&'static str, f64) {
        let peers = nodes as f64 - 1.0;
        let forwards = peers / nodes as f64;
        match (self, policy) {
            (Workload::CatchUp, Policy::None) => ("1/8", 1.0 / 8.0),
            (Workload::CatchUp, _) => ("1/9", 1.0 / PER_DATAGRAM),
            (Workload::Together, Policy::None) => ("≥ 5(N-1)", 5.0 * peers),
            (_, Policy::None) | (Workload::Turns, Policy::LastCommitter) => ("5(N-1)", 5.0 * peers),
            (Workload::Spaced, _) => ("3(N-1)", 3.0 * peers),
            (Workload::BackToBack, _) => ("2(N-1)", 2.0 * peers),
            (Workload::Batched, _) => ("≤ 2(N-1)/9", 2.0 * peers / PER_DATAGRAM),
            (Workload::Turns, _) => ("(3+1/N)(N-1)", 3.0 * peers + forwards),
            (Workload::Together, _) => ("≤ (3+1/N)(N-1)", 3.0 * peers + forwards),
        }
    }

    /// What each node counted over `commands` commands.
    fn count(self, cluster: &mut Cluster, commands: u64) -> Result<Vec<Stats>, Error> {
        let nodes = cluster.size();
        // Bully elects the last node. As the lone writer it has nothing to forward.
        let lone = nodes - 1;
        cluster.write(lone)?;
        cluster.settle()?;
        if self == Workload::CatchUp {
            cluster.crash(0);
            cluster.pipeline(lone, IN_FLIGHT, |sent| sent < commands)?;
            cluster.settle()?;
        }
        let before = cluster.stats();
        match self {
            Workload::Spaced | Workload::Turns => {
                let spaced = self == Workload::Spaced;
                for turn in 0..commands as usize {
                    std::thread::sleep(if spaced { SPACING } else { IDLE });
                    cluster.write(if spaced { lone } else { turn % nodes })?;
                    cluster.settle()?;
                }
            }
            Workload::BackToBack => drop(cluster.pipeline(lone, 1, |sent| sent < commands)?),
            Workload::Batched => drop(cluster.pipeline(lone, IN_FLIGHT, |sent| sent < commands)?),
            Workload::Together => {
                let share = |node| (commands + node as u64) / nodes as u64;
                at_once(0..nodes, |node| cluster.pipeline(node, 1, |sent| sent < share(node)))?;
            }
            Workload::CatchUp => cluster.restart(0)?,
        }
        cluster.settle()?;
        // The last votes may still be on their way to a leader that had no need of them.
        std::thread::sleep(SPACING);
        Ok(cluster.stats_since(&before))
    }
}

pub fn run(args: &Args, setting: &Setting) -> Result<Findings, Error> {
    let all = Workload::value_variants();
    let workloads = if args.workload.is_empty() { all } else { &args.workload };
    let policies = &args.policies.policy;
    let bar = progress(policies.len() * args.nodes.len() * workloads.len());
    let mut rows = Vec::new();
    for &policy in policies {
        for nodes in args.nodes.iter().map(|&nodes| usize::from(nodes)) {
            let mut cluster = Cluster::start(setting, &NAMES[..nodes], policy)?;
            for &workload in workloads {
                bar.set_message(format!("{policy}, {nodes} nodes, {}", workload.name()));
                let usual = workload.usual_commands(nodes, policy);
                let commands = args.commands.map_or(usual, u64::from);
                let stats = workload.count(&mut cluster, commands)?;
                rows.push(row(policy, workload, commands, &stats));
                bar.inc(1);
            }
            cluster.verify()?;
        }
    }
    let shown = &[
        "policy",
        "nodes",
        "workload",
        "formula",
        "predicted",
        "datagrams",
        "prepare",
        "promise",
        "accept",
        "accepted",
        "commit",
        "forward",
        "other",
        "retries",
        "heartbeats",
        "bytes",
        "syncs",
    ];
    let caption = "Per command of 100 bytes, summed over all nodes. \
                   Datagrams and bytes leave out retries and heartbeats.";
    Ok(Findings { svg: plot(workloads, &rows)?, rows, shown, caption: caption.to_owned() })
}

fn row(policy: Policy, workload: Workload, commands: u64, stats: &[Stats]) -> Value {
    let each = |total: u64| total as f64 / commands as f64;
    let sum = |count: &dyn Fn(&Stats) -> u64| each(stats.iter().map(count).sum());
    let first_tries = |kind| {
        let tallies = stats.iter().map(|node| node.sent.get(kind) - node.retried.get(kind));
        (kind, tallies.fold(Tally::default(), |sum, tally| sum + tally))
    };
    let kinds = stats[0].sent.iter().map(|(kind, _)| kind).filter(|kind| *kind != "heartbeat");
    let kinds: Vec<(&str, Tally)> = kinds.map(first_tries).collect();
    let others = kinds.iter().filter(|(kind, _)| !MAIN_KINDS.contains(kind));
    let (formula, predicted) = workload.formula(stats.len(), policy);
    let mut row = json!({
        "policy": policy,
        "nodes": stats.len(),
        "workload": workload.name(),
        "commands": commands,
        "formula": formula,
        "predicted": predicted,
        "datagrams": each(kinds.iter().map(|kind| kind.1.datagrams).sum()),
        "bytes": each(kinds.iter().map(|kind| kind.1.bytes).sum()),
        "syncs": sum(&|node| node.syncs),
        "retries": sum(&|node| node.retried.total().datagrams),
        "heartbeats": each(first_tries("heartbeat").1.datagrams),
        "other": each(others.map(|kind| kind.1.datagrams).sum()),
    });
    for (kind, tally) in kinds {
        row[kind] = each(tally.datagrams).into();
        row[format!("{kind}_bytes")] = each(tally.bytes).into();
    }
    row
}

fn plot(workloads: &[Workload], rows: &[Value]) -> std::io::Result<String> {
    let panels = workloads.iter().map(|workload| {
        let title = format!("Datagrams per command: {}", workload.name());
        let mut chart = Chart::new(Style::Bars, &title, "nodes");
        for row in rows.iter().filter(|row| row["workload"] == workload.name()) {
            let policy = row["policy"].as_str().unwrap_or_default();
            chart.add(policy, &row["nodes"], row["datagrams"].as_f64().unwrap_or_default());
        }
        chart
    });
    chart::svg(&panels.collect::<Vec<_>>())
}
