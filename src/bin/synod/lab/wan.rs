//! Five sites around the world, and what a write costs at each under each policy.

use std::time::Duration;

use clap::{ValueEnum, value_parser};
use indicatif::ProgressBar;
use serde_json::{Value, json};
use synod::{Fault, Policy};

use super::Error;
use super::chart::{self, Chart, Style};
use super::cluster::{Cluster, IDLE, Policies, Setting, at_once, milliseconds};
use super::report::{Findings, progress};

/// The nodes' names, from the lowest Bully rank to the highest.
const NODES: [&str; 5] = ["oregon", "ireland", "tokyo", "sao-paulo", "singapore"];
const PLACES: [&str; 5] = ["Oregon", "Ireland", "Tokyo", "São Paulo", "Singapore"];

/// Round trips between the sites. They are assumed, as plausible for such places, not measured.
const ROUND_TRIPS_MS: [[u16; 5]; 5] = [
    [0, 125, 95, 175, 165],
    [125, 0, 200, 180, 170],
    [95, 200, 0, 260, 70],
    [175, 180, 260, 0, 330],
    [165, 170, 70, 330, 0],
];

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Site {
    Oregon,
    Ireland,
    Tokyo,
    #[value(alias = "são-paulo")]
    SaoPaulo,
    Singapore,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The sites that write, one after another [default: all]
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    site: Vec<Site>,
    #[command(flatten)]
    policies: Policies,
    /// How many commands a site writes after its first
    #[arg(long, default_value_t = 12, value_parser = value_parser!(u64).range(1..=10_000))]
    commands: u64,
    /// Shrink or stretch the world: every delay becomes this share of its own
    #[arg(long, value_name = "PERCENT", default_value_t = 100, value_parser = value_parser!(u16).range(10..=300))]
    scale: u16,
    /// The most by which a message is early or late
    #[arg(long, value_name = "MS", default_value_t = 0, value_parser = value_parser!(u64).range(0..=30))]
    jitter: u64,
}

impl Args {
    fn sites(&self) -> &[Site] {
        if self.site.is_empty() { Site::value_variants() } else { &self.site }
    }

    fn round_trip(&self, from: usize, to: usize) -> Duration {
        Duration::from_millis(ROUND_TRIPS_MS[from][to].into()) * self.scale.into() / 100
    }

    /// The round trip to the second nearest other site, which completes a majority of five.
    fn nearest_majority(&self, site: usize) -> Duration {
        let mut trips = [0, 1, 2, 3, 4].map(|other| self.round_trip(site, other));
        trips.sort();
        trips[NODES.len() / 2]
    }
}

pub fn run(args: &Args, setting: &Setting) -> Result<Findings, Error> {
    let policies = &args.policies.policy;
    let bar = progress(policies.len() * args.sites().len());
    // The clusters spend their time waiting, so they do not disturb each other.
    let rows = at_once(policies, |&policy| tour(args, setting, policy, &bar))?.concat();

    let mut chart = Chart::new(Style::Bars, "Median latency of a site that keeps writing, ms", "");
    let series = [(None, "p50_ms"), (Some("round trip to the nearest majority"), "majority_ms")];
    for (name, field) in series {
        for row in &rows {
            let [policy, site] =
                ["policy", "site"].map(|key| row[key].as_str().unwrap_or_default());
            chart.add(name.unwrap_or(policy), site, row[field].as_f64().unwrap_or_default());
        }
    }
    let shown =
        &["policy", "site", "majority_ms", "first_ms", "p50_ms", "max_ms", "retries_percent"];
    let caption = format!(
        "The delays are assumed. A site writes a first command, then {} more back to back. \
         Majority is the round trip to its nearest majority. Nothing is lost, so every retry \
         is needless.",
        args.commands
    );
    Ok(Findings { rows, shown, caption, svg: chart::svg(&[chart])? })
}

/// Has each site of one cluster write in turn.
fn tour(
    args: &Args,
    setting: &Setting,
    policy: Policy,
    bar: &ProgressBar,
) -> Result<Vec<Value>, Error> {
    let cluster = Cluster::start(setting, &NODES, policy)?;
    let jitter = Duration::from_millis(args.jitter);
    for to in 0..NODES.len() {
        for from in (0..NODES.len()).filter(|&from| from != to) {
            let delay = Fault::delay(args.round_trip(from, to) / 2, jitter);
            cluster.inject(to, delay.sent_by(NODES[from]))?;
        }
    }
    cluster.wait_for_round_trips(|from, to| args.round_trip(from, to))?;

    let mut rows = Vec::new();
    for site in args.sites().iter().map(|&site| site as usize) {
        bar.set_message(format!("{policy}, {}", PLACES[site]));
        let first = cluster.pipeline(site, 1, |sent| sent < 1)?;
        let before = cluster.stats();
        let steady = cluster.pipeline(site, 1, |sent| sent < args.commands)?;
        cluster.settle()?;
        let (mut sent, mut retries) = (0, 0);
        for node in cluster.stats_since(&before) {
            sent += (node.sent.total() - node.sent.get("heartbeat")).datagrams;
            retries += node.retried.total().datagrams;
        }
        rows.push(json!({
            "policy": policy,
            "site": PLACES[site],
            "majority_ms": milliseconds(args.nearest_majority(site)),
            "first_ms": first.milliseconds(1.0),
            "p50_ms": steady.milliseconds(0.5),
            "max_ms": steady.milliseconds(1.0),
            "datagrams": sent,
            "retries": retries,
            "retries_percent": 100.0 * retries as f64 / sent as f64,
        }));
        // Long enough for every other site to take this one for idle.
        std::thread::sleep(IDLE + 3 * args.round_trip(3, 4));
        bar.inc(1);
    }
    cluster.verify()?;
    Ok(rows)
}
