//! `synod sim`: runs seeds of the deterministic simulator on every core.

use std::io::{self, Write};
use std::num::NonZero;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Instant;

use indicatif::ProgressBar;
use parking_lot::Mutex;
use synod::sim::{Failure, Summary};

/// The arguments of `synod sim`.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  synod sim --runs 10000
  synod sim --seed 42 --trace")]
pub struct Args {
    /// The first seed [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How many consecutive seeds to run [default: 1 with --seed or --trace, otherwise 1000]
    #[arg(long, value_name = "N")]
    runs: Option<NonZero<u64>>,
    /// Print every message, fault and answer, with its simulated time
    #[arg(long)]
    trace: bool,
}

/// Why `synod sim` failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}\n\nreplay it with: synod sim --seed {seed} --trace", seed = .0.seed)]
    Check(#[from] Failure),
    #[error("cannot print the results: {0}")]
    Output(#[from] io::Error),
}

/// Runs the seeds, and prints what they covered. Fails with the lowest seed that fails.
pub fn run(args: Args) -> Result<(), Error> {
    let usual_runs = if args.seed.is_some() || args.trace { 1 } else { 1000 };
    let (first, runs) = (args.seed.unwrap_or(0), args.runs.map_or(usual_runs, NonZero::get));
    let began = Instant::now();
    let printed = if args.trace { trace(first, runs) } else { Ok(sweep(first, runs)?) }
        .and_then(|summary| Ok(print(&summary, first, began)?));
    match printed {
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        printed => printed,
    }
}

fn trace(first: u64, runs: u64) -> Result<Summary, Error> {
    let (simulation, mut total) = (synod::sim::standard(), Summary::default());
    for seed in (0..runs).map(|offset| first.wrapping_add(offset)) {
        let mut written = Ok(());
        let result = simulation.trace(seed, |line| {
            if written.is_ok() {
                written = writeln!(io::stdout(), "{line}");
            }
        });
        total.merge(&result?);
        written?;
    }
    Ok(total)
}

fn sweep(first: u64, runs: u64) -> Result<Summary, Failure> {
    let (simulation, progress) = (synod::sim::standard(), ProgressBar::new(runs));
    let (next, total, failures) =
        (AtomicU64::new(0), Mutex::<Summary>::default(), Mutex::new(Vec::new()));
    let work = || {
        // A seed that has been begun is finished, so the lowest failing one is always found.
        while failures.lock().is_empty()
            && let offset = next.fetch_add(1, Ordering::Relaxed)
            && offset < runs
        {
            match simulation.run(first.wrapping_add(offset)) {
                Ok(summary) => total.lock().merge(&summary),
                Err(failure) => failures.lock().push(failure),
            }
            progress.inc(1);
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, NonZero::get) {
            scope.spawn(work);
        }
    });
    progress.finish_and_clear();
    let lowest = failures.into_inner().into_iter().min_by_key(|failure| failure.seed);
    lowest.map_or(Ok(total.into_inner()), Err)
}

fn print(summary: &Summary, first: u64, began: Instant) -> io::Result<()> {
    let mut out = io::stdout().lock();
    for (path, count) in summary.coverage() {
        writeln!(out, "{count:>12}  {path}")?;
    }
    let Summary { runs, simulated, commands, .. } = summary;
    let seeds = match runs {
        1 => format!("seed {first}"),
        _ => format!("{runs} seeds from {first}"),
    };
    writeln!(
        out,
        "\n{seeds} passed every check: {commands} commands in {:.1} s of simulated time, run in {:.1} s",
        simulated.as_secs_f64(),
        began.elapsed().as_secs_f64(),
    )
}
