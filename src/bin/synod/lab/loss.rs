//! Latency and throughput as every node loses a growing share of all that reaches it.

use std::time::{Duration, Instant};

use clap::value_parser;
use serde_json::json;
use synod::{Fault, Policy};

use super::Error;
use super::chart::{self, Chart, Style};
use super::cluster::{Cluster, IN_FLIGHT, NAMES, Setting};
use super::report::{Findings, progress};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The shares of messages to lose, up to 70
    #[arg(long, value_name = "PERCENT", value_delimiter = ',', default_value = "0,5,10,20,30,40,50", value_parser = percent)]
    loss: Vec<f64>,
    /// The size of the cluster
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u8).range(2..=9))]
    nodes: u8,
    /// The leader policy: last-committer, bully or none
    #[arg(long, default_value_t)]
    policy: Policy,
    /// How many commands are written one at a time, for the latencies
    #[arg(long, default_value_t = 500, value_parser = value_parser!(u64).range(1..=1_000_000))]
    commands: u64,
    /// For how many milliseconds 256 commands are kept in flight, for the throughput
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = value_parser!(u64).range(1..=600_000))]
    batched_for: u64,
}

/// Reads a share of loss, with or without its sign. Past the limit, a run takes all but for ever.
pub fn percent(text: &str) -> Result<f64, String> {
    let number = text.trim().trim_end_matches('%').parse().ok();
    number.filter(|share| (0.0..=70.0).contains(share)).ok_or("expected 0 to 70 percent".into())
}

pub fn run(args: &Args, setting: &Setting) -> Result<Findings, Error> {
    let bar = progress(args.loss.len());
    let mut latency = Chart::new(Style::LogLines, "Latency of a lone writer, ms", "loss");
    let mut throughput = Chart::new(Style::LogLines, "Commands a second", "loss");
    let mut rows = Vec::new();
    for &loss in &args.loss {
        let label = format!("{loss}%");
        bar.set_message(format!("{label} loss"));
        let cluster = Cluster::start(setting, &NAMES[..args.nodes.into()], args.policy)?;
        let writer = cluster.size() - 1;
        cluster.write(writer)?;
        cluster.inject_everywhere(&Fault::drop_share(loss / 100.0))?;

        let before = cluster.stats();
        let lone = cluster.pipeline(writer, 1, |sent| sent < args.commands)?;
        let stats = cluster.stats_since(&before);
        let until = Instant::now() + Duration::from_millis(args.batched_for);
        let batched = cluster.pipeline(writer, IN_FLIGHT, |n| n == 0 || Instant::now() < until)?;
        cluster.verify()?;

        let retries: u64 = stats.iter().map(|node| node.retried.total().datagrams).sum();
        rows.push(json!({
            "loss": label,
            "loss_percent": loss,
            "commands": args.commands,
            "p50_ms": lone.milliseconds(0.5),
            "p90_ms": lone.milliseconds(0.9),
            "p99_ms": lone.milliseconds(0.99),
            "max_ms": lone.milliseconds(1.0),
            "dropped": stats.iter().map(|node| node.dropped.total().datagrams).sum::<u64>(),
            "retries": retries,
            "holes_filled": stats.iter().map(|node| node.holes_filled).sum::<u64>(),
            "lone_per_second": lone.per_second(),
            "batched_per_second": batched.per_second(),
        }));
        for (name, quantile) in [("p50", 0.5), ("p90", 0.9), ("p99", 0.99)] {
            latency.add(name, &label, lone.milliseconds(quantile));
        }
        throughput.add("1 in flight", &label, lone.per_second());
        throughput.add("256 in flight", &label, batched.per_second());
        bar.inc(1);
    }
    let shown = &[
        "loss",
        "p50_ms",
        "p90_ms",
        "p99_ms",
        "max_ms",
        "dropped",
        "retries",
        "holes_filled",
        "lone_per_second",
        "batched_per_second",
    ];
    let caption = format!(
        "{} nodes, {}. All but the last column are of {} commands written one at a time; \
         the last is with {IN_FLIGHT} in flight.",
        args.nodes, args.policy, args.commands
    );
    Ok(Findings { rows, shown, caption, svg: chart::svg(&[latency, throughput])? })
}
