//! Three nodes in one process, each with a large plain state that it has to checkpoint.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use synod::{Builder, Context, Node, Ports, StateMachine};

use super::replica::KEY;
use crate::load::COMMAND_BYTES;
use crate::process::{PATIENCE, kernel_says, output};
use crate::results::Sample;
use crate::setting::Setting;

const ROW_BYTES: usize = 1000;
const SHARD_BYTES: usize = 100 * ROW_BYTES;
const NAMES: [&str; 3] = ["alice", "bob", "carol"];

#[derive(Debug, clap::Args)]
pub struct Args {
    directory: PathBuf,
    megabytes: usize,
    /// Checkpoint from a clone.
    #[arg(long)]
    clones: bool,
    /// How many writes make the trickle.
    #[arg(long)]
    trickle: u32,
}

/// Shards of rows. A clone shares them all, and a write copies the one that it changes.
#[derive(Clone, Serialize, Deserialize)]
struct Table {
    shards: Vec<Arc<Vec<ByteBuf>>>,
    writes: u64,
}

impl StateMachine for Table {
    /// Overwrites the first rows of a shard.
    type Command = (usize, ByteBuf);
    type Output = ();

    fn apply(&mut self, (shard, bytes): Self::Command, _: &Context) {
        let rows = Arc::make_mut(&mut self.shards[shard]);
        for (row, new) in rows.iter_mut().zip(bytes.chunks(ROW_BYTES)) {
            row[..new.len()].copy_from_slice(new);
        }
        self.writes += 1;
    }
}

pub fn measure(setting: &Setting, clones: bool) -> Result<Sample> {
    let directory = setting.directory()?;
    let (megabytes, trickle) = if setting.quick { ("20", "2") } else { ("500", "20") };
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("large-state").arg(directory.path()).args([megabytes, "--trickle", trickle]);
    Ok(serde_json::from_str(&output(command.args(clones.then_some("--clones")))?)?)
}

/// Runs the case, and prints its sample.
pub fn serve(args: Args) -> Result<()> {
    let shards = args.megabytes * 1_000_000 / SHARD_BYTES;
    let mut writer = Writer { nodes: start(&args, shards)?, writes: 0, slowest: Duration::ZERO };
    (0..5).try_for_each(|_| writer.write(0, COMMAND_BYTES))?;
    writer.until_checkpoint(1, |_| {
        std::thread::sleep(Duration::from_millis(10));
        Ok(())
    })?;

    let before = kernel_megabytes("io", "wchar", 1e-6)?;
    for _ in 0..args.trickle {
        writer.write(0, COMMAND_BYTES)?;
        std::thread::sleep(Duration::from_millis(250));
    }
    let trickled = kernel_megabytes("io", "wchar", 1e-6)? - before;

    // The next checkpoint is due once the log is as large as the state. It replaces the first, and
    // frees that log.
    writer.slowest = Duration::ZERO;
    (0..shards).try_for_each(|shard| writer.write(shard, SHARD_BYTES))?;
    writer.until_checkpoint(2, |writer| writer.write(0, COMMAND_BYTES))?;
    (0..1000).try_for_each(|_| writer.write(0, COMMAND_BYTES))?;
    writer.check()?;

    let sample = Sample::default()
        .with("trickle_mb", trickled / NAMES.len() as f64)
        .with("slowest_ms", writer.slowest.as_secs_f64() * 1e3)
        .with("peak_mb", kernel_megabytes("status", "VmHWM", 1024e-6)? / NAMES.len() as f64);
    println!("{}", serde_json::to_string(&sample)?);
    writer.nodes.iter().for_each(Node::abort);
    Ok(())
}

fn start(args: &Args, shards: usize) -> Result<Vec<Node<Table>>> {
    let ports = [Ports::loopback()?, Ports::loopback()?, Ports::loopback()?];
    let members = [0, 1, 2].map(|at| ports[at].member(NAMES[at]));
    let full = move || {
        let shard = || vec![ByteBuf::from([b'x'; ROW_BYTES]); SHARD_BYTES / ROW_BYTES];
        Table { shards: (0..shards).map(|_| Arc::new(shard())).collect(), writes: 0 }
    };
    let start = |(name, ports)| {
        let builder = Builder::new(name, args.directory.join(name), full).cluster_key(KEY);
        let builder = builder.members(members.clone()).ports(ports).timeout(PATIENCE);
        Ok(if args.clones { builder.checkpoint_from_clone() } else { builder }.start()?)
    };
    NAMES.into_iter().zip(ports).map(start).collect()
}

/// Writes at the first node, one command at a time.
struct Writer {
    nodes: Vec<Node<Table>>,
    writes: u64,
    slowest: Duration,
}

impl Writer {
    fn write(&mut self, shard: usize, bytes: usize) -> Result<()> {
        let (command, began) = ((shard, vec![self.writes as u8; bytes].into()), Instant::now());
        self.nodes[0].submit(&command)?;
        (self.writes, self.slowest) = (self.writes + 1, self.slowest.max(began.elapsed()));
        Ok(())
    }

    /// Repeats `step` until every node has finished so many checkpoints.
    fn until_checkpoint(&mut self, count: u64, step: fn(&mut Writer) -> Result<()>) -> Result<()> {
        let began = Instant::now();
        while self.nodes.iter().any(|node| node.stats().checkpoints < count) {
            ensure!(began.elapsed() < 2 * PATIENCE, "checkpoint {count} was never written");
            step(self)?;
        }
        Ok(())
    }

    fn check(&self) -> Result<()> {
        let read = |node: &Node<Table>| Ok((node.read(|it| it.writes)?, node.status().digest));
        let states = self.nodes.iter().map(read).collect::<Result<Vec<_>>>()?;
        let expected = (self.writes, states[0].1);
        ensure!(states.iter().all(|it| *it == expected), "{states:?} are not all {expected:?}");
        Ok(())
    }
}

/// A counter of this process, whose unit is so many megabytes.
fn kernel_megabytes(file: &str, name: &str, unit: f64) -> Result<f64> {
    let text = kernel_says(&format!("/proc/self/{file}"), name)?;
    Ok(text.trim_end_matches(" kB").parse::<f64>()? * unit)
}
