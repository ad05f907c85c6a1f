//! A process that embeds the library, as a user's would, and loads it from within.
//!
//! It takes one order a line on standard input, and answers each with a line, both as JSON.
//!
//! Version 1 is measured through its own build of this file. For that comparison to hold, the
//! arguments, the orders, the answers and the load that it knows must stay as they are there.

use std::collections::VecDeque;
use std::ops::Add;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use serde_json::json;
use synod::{Builder, Context, Member, Node, Standing, StateMachine};

use crate::load::{COMMAND_BYTES, Meter, Span};
use crate::process::PATIENCE;
use crate::results::Sample;

/// A key that is no secret costs as much to seal with as one that is.
pub const KEY: &[u8] = b"the benchmark's key, for loopback alone";

#[derive(Debug, clap::Args)]
pub struct Args {
    name: String,
    directory: PathBuf,
    /// The members, as JSON.
    members: String,
    /// Keep every command in the state, so that a snapshot is as large as the history.
    #[arg(long)]
    keep: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Order {
    /// Answers once every member votes.
    Form,
    /// Answers with a sample, and the tally of the commands that were acknowledged.
    Load { span: Span, in_flight: usize, bytes: usize, first: u64 },
    /// Answers with the tally of the commands applied, and the library's digest of them.
    Read,
    /// Answers once this node leads.
    Lead,
    /// Proposes `count` commands, and answers at once with their tally.
    Submit { count: usize, first: u64 },
    /// Answers at once with this node's `Progress`.
    Progress,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Progress {
    pub applied: u64,
    pub votes: bool,
    pub reaches_all: bool,
    pub ballots_started: u64,
}

/// A count of commands, and the sum of a hash of every byte of each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub commands: u64,
    checksum: u64,
}

impl Tally {
    fn of(command: &[u8]) -> Tally {
        Tally { commands: 1, checksum: xxhash_rust::xxh3::xxh3_64(command) }
    }
}

impl Add for Tally {
    type Output = Tally;

    fn add(self, other: Tally) -> Tally {
        let checksum = self.checksum.wrapping_add(other.checksum);
        Tally { commands: self.commands + other.commands, checksum }
    }
}

#[derive(Serialize, Deserialize)]
struct State {
    tally: Tally,
    kept: Option<ByteBuf>,
}

impl StateMachine for State {
    type Command = ByteBuf;
    type Output = ();

    fn apply(&mut self, command: ByteBuf, _: &Context) {
        self.tally = self.tally + Tally::of(&command);
        if let Some(kept) = &mut self.kept {
            kept.extend_from_slice(&command);
        }
    }
}

pub fn serve(args: Args) -> Result<()> {
    let members: Vec<Member> = serde_json::from_str(&args.members)?;
    let size = members.len();
    let empty = move || State { tally: Tally::default(), kept: args.keep.then(ByteBuf::new) };
    let builder = Builder::new(args.name, args.directory, empty);
    let node = builder.members(members).cluster_key(KEY).timeout(PATIENCE).start()?;
    for line in std::io::stdin().lines() {
        let answer = match serde_json::from_str(&line?)? {
            Order::Form => json!(form(&node, size)?),
            Order::Load { span, in_flight, bytes, first } => {
                json!(load(&node, span, vec![ByteBuf::from(vec![b'x'; bytes]); in_flight], first)?)
            }
            Order::Read => json!((node.read(|state| state.tally)?, node.status().digest)),
            Order::Lead => json!(node.lead(PATIENCE).wait()?),
            Order::Submit { count, first } => {
                let mut commands = vec![ByteBuf::from([b'x'; COMMAND_BYTES]); count];
                let tally = number(&mut commands, first);
                node.propose_all(&commands)?;
                json!(tally)
            }
            Order::Progress => json!(Progress {
                // A node that is installing a snapshot may have no state to read.
                applied: node.read_local(|state| state.tally.commands).unwrap_or(0),
                votes: node.status().standing == Standing::Voter,
                reaches_all: node.status().members.iter().all(|peer| peer.reachable),
                ballots_started: node.stats().ballots_started,
            }),
        };
        println!("{answer}");
    }
    Ok(())
}

fn form(node: &Node<State>, size: usize) -> Result<()> {
    let started = Instant::now();
    while node.status().members.iter().filter(|peer| peer.voter && peer.reachable).count() < size {
        ensure!(started.elapsed() < PATIENCE, "the cluster did not form: {:?}", node.status());
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(())
}

/// Makes each command begin with a number of its own.
fn number(commands: &mut [ByteBuf], first: u64) -> Tally {
    commands.iter_mut().zip(first..).fold(Tally::default(), |tally, (command, number)| {
        command[..8].copy_from_slice(&number.to_le_bytes());
        tally + Tally::of(command)
    })
}

/// Keeps as many commands in flight as there are `buffers`, numbering them from `first`.
fn load(
    node: &Node<State>,
    span: Span,
    mut buffers: Vec<ByteBuf>,
    first: u64,
) -> Result<(Sample, Tally)> {
    let mut meter = Meter::start(span);
    let mut proposed = Tally::default();
    let mut tickets = VecDeque::with_capacity(buffers.len());
    while meter.running() {
        let fresh = &mut buffers[tickets.len()..];
        proposed = proposed + number(fresh, first + proposed.commands);
        let sent = Instant::now();
        tickets.extend(node.propose_all(&*fresh)?.into_iter().map(|ticket| (sent, ticket)));

        // Wait for the oldest, take all that are answered, and time each proposal's share once.
        let (sent, mut oldest) = tickets.pop_front().context("nothing is in flight")?;
        oldest.wait_timeout(PATIENCE).context("a command was never answered")??;
        let mut answered = (sent, 1);
        while let Some((sent, ticket)) = tickets.front_mut()
            && let Some(outcome) = ticket.wait_timeout(Duration::ZERO)
        {
            outcome?;
            if *sent != answered.0 {
                meter.record(answered.0, Instant::now(), answered.1);
                answered = (*sent, 0);
            }
            answered.1 += 1;
            tickets.pop_front();
        }
        meter.record(answered.0, Instant::now(), answered.1);
    }
    for (_, mut ticket) in tickets {
        ticket.wait_timeout(PATIENCE).context("a command was never answered")??;
    }
    let stats = node.stats();
    let sample = meter
        .finish()?
        .with("checkpoints", stats.checkpoints as f64)
        .with("syncs", stats.syncs as f64)
        .with("retries", stats.retried.total().datagrams as f64);
    Ok((sample, proposed))
}
