//! Measures synod beside etcd, NATS, OmniPaxos, its own version 1 and the bare disk and network.
//!
//! A *system* is something that can be started, loaded and checked. A *case* is one load on one
//! system, and gives a *sample* each time it runs. A *suite* is the cases that are compared with
//! each other: they take turns for several rounds, so that a slow minute on the machine falls on
//! all of them alike. Results are kept by suite, and the report is made from all that are kept.
//!
//! `bench/run` installs the peers, builds everything and starts this program.

mod http;
mod load;
mod network;
mod plan;
mod process;
mod report;
mod results;
mod setting;
mod suites;
mod systems;
#[path = "../../src/bin/synod/lab/table.rs"]
mod table;

use anyhow::Result;
use clap::Parser;

use plan::Suite;
use results::Results;
use setting::{Setting, package};

/// Measures synod, and writes the tables and plots of docs/performance.md.
#[derive(Debug, Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Args {
    /// The suites to run; the others keep their last results [default: all]
    suites: Vec<Suite>,
    /// Run only the cases whose name contains this; implies --print, unless --keep is given
    #[arg(long, value_name = "TEXT")]
    case: Vec<String>,
    /// Keep the results of those cases, in place of their last ones
    #[arg(long, requires = "case", conflicts_with_all = ["print", "quick"])]
    keep: bool,
    /// How many times each case runs [default: the suite's own]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,
    /// Print the results, and leave results.json and the docs alone
    #[arg(long)]
    print: bool,
    /// Run nothing, and write the docs again from results.json
    #[arg(long, conflicts_with_all = ["suites", "case", "print", "quick"])]
    report: bool,
    #[command(flatten)]
    setting: Setting,
    #[command(subcommand)]
    worker: Option<Worker>,
}

/// The roles in which this program starts itself as a node.
#[derive(Debug, clap::Subcommand)]
enum Worker {
    #[command(hide = true)]
    Floor(systems::floor::Follower),
    #[command(hide = true)]
    Replica(systems::replica::Args),
    #[command(hide = true)]
    LargeState(systems::large_state::Args),
}

fn main() -> Result<()> {
    let args = Args::parse();
    match args.worker {
        Some(Worker::Floor(follower)) => return follower.serve(),
        Some(Worker::Replica(replica)) => return systems::replica::serve(replica),
        Some(Worker::LargeState(case)) => return systems::large_state::serve(case),
        None => {}
    }
    let keep = args.keep || !(args.print || args.setting.quick) && args.case.is_empty();
    let (kept, docs) = (package().join("results.json"), package().join("../docs"));
    let mut results = if keep { Results::load(&kept)? } else { Results::default() };
    if !args.report {
        let all = <Suite as clap::ValueEnum>::value_variants();
        for &suite in if args.suites.is_empty() { all } else { &args.suites } {
            if let Some(run) = suites::run(suite, &args.setting, args.rounds, &args.case)? {
                match results.suites.get_mut(&suite).filter(|_| args.keep) {
                    Some(kept) => kept.update(run),
                    None => _ = results.suites.insert(suite, run),
                }
            }
            if keep {
                results.save(&kept)?;
            }
        }
    }
    anyhow::ensure!(!results.suites.is_empty(), "there are no results: no case was run");
    let report = report::Report::of(&results)?;
    print!("{report}");
    if keep { report.write(&docs) } else { Ok(()) }
}
