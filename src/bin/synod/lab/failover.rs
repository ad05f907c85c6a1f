//! How long writing stops when the leader dies in the middle of its work.

use std::time::Instant;

use clap::value_parser;
use serde_json::json;

use super::Error;
use super::chart::{self, Chart, Style};
use super::cluster::{Cluster, NAMES, Policies, Setting, Timings, milliseconds};
use super::report::{Findings, progress};

/// How many commands the leader commits before it dies.
const COMMANDS_BEFORE: u64 = 50;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The size of the cluster
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u8).range(3..=9))]
    nodes: u8,
    #[command(flatten)]
    policies: Policies,
    /// How many leaders die under each policy
    #[arg(long, default_value_t = 11, value_parser = value_parser!(u16).range(1..))]
    rounds: u16,
}

pub fn run(args: &Args, setting: &Setting) -> Result<Findings, Error> {
    let bar = progress(args.policies.policy.len() * usize::from(args.rounds));
    let title = "From the leader's death to the next commit, ms";
    let mut chart = Chart::new(Style::Lines, title, "round");
    let mut rows = Vec::new();
    for &policy in &args.policies.policy {
        bar.set_message(policy.to_string());
        let mut gaps = Timings::default();
        for round in 1..=args.rounds {
            let mut cluster = Cluster::start(setting, &NAMES[..args.nodes.into()], policy)?;
            // The last node leads under any policy: by its rank, or by being the writer.
            let leader = cluster.size() - 1;
            cluster.pipeline(leader, 1, |sent| sent < COMMANDS_BEFORE)?;
            let died = Instant::now();
            cluster.crash(leader);
            cluster.write(0)?;
            let gap = died.elapsed();
            gaps.record(gap);
            chart.add(policy, round, milliseconds(gap));
            cluster.restart(leader)?;
            cluster.verify()?;
            bar.inc(1);
        }
        let mut row = json!({ "policy": policy, "rounds": args.rounds });
        for (name, quantile) in [("least", 0.0), ("median", 0.5), ("most", 1.0)] {
            row[format!("{name}_ms")] = gaps.milliseconds(quantile).into();
        }
        rows.push(row);
    }
    let caption = format!(
        "{} nodes. The leader dies without a word just after a commit, and another node writes \
         at once.",
        args.nodes
    );
    let shown = &["policy", "rounds", "least_ms", "median_ms", "most_ms"];
    Ok(Findings { rows, shown, caption, svg: chart::svg(&[chart])? })
}
