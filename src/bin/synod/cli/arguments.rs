//! The subcommands and their flags. The doc comments are the text of `--help`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgAction, Args, Command, Subcommand};
use synod::Policy;

use crate::app::{Error, MAX_TIMEOUT_SECONDS, PersonLimits};
use crate::command::{COMMANDS, Scope, Spec};
use crate::hosts::parse_date_order;
use crate::lab;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

const EPILOGUE: &str = "\
Examples:
  synod demo                        three nodes and a prompt, in one process
  synod node alice                  one node of hosts.toml, with a prompt
  synod tweet hello --node alice    one command at a running node

Exit codes:
  0  done, or safely queued         3  no majority, or busy
  1  refused, or failed             4  the node cannot be reached
  2  bad arguments or hosts file";

/// The whole command line: the subcommands below, and each command of the prompt.
pub fn grammar() -> Command {
    let program = Action::augment_subcommands(Command::new("synod"))
        .about("A feed and a calendar shared by Paxos over UDP, with no central server")
        .version(env!("CARGO_PKG_VERSION"))
        .after_help(EPILOGUE)
        .subcommand_required(true)
        .arg_required_else_help(true);
    let is_offered =
        |spec: &&Spec| spec.scope == Scope::Everywhere && !Action::has_subcommand(spec.name);
    program.subcommands(COMMANDS.iter().filter(is_offered).map(one_shot))
}

fn one_shot(spec: &Spec) -> Command {
    let example = |line: &&str| format!("\n  synod {line} --node alice");
    let examples = if spec.examples.is_empty() { &[spec.name][..] } else { spec.examples };
    let examples: String = examples.iter().map(example).collect();
    OneShot::augment_args(Command::new(spec.name))
        .about(spec.summary)
        .override_usage(format!("synod {} <--node NAME|--url URL> [OPTIONS]", spec.usage()))
        .after_help(format!("{}\n\nExamples:{examples}", spec.details).trim_start().to_owned())
}

#[derive(Subcommand)]
pub enum Action {
    /// Run a whole cluster in this process, with one prompt
    #[command(after_help = "\
At its prompt, `as NAME` turns to another node, and `crash NAME` and `start NAME` stop and start one.

Examples:
  synod demo
  synod demo --nodes 5 --leader bully
  printf 'tweet hello\\nas bob\\nview\\n' | synod demo --json")]
    Demo(Demo),

    /// Run one node of a hosts file
    #[command(after_help = "\
Examples:
  synod node alice
  synod node bob --headless --hosts /etc/synod/hosts.toml --data /var/lib/synod/bob
  echo 'tweet hello' | synod node carol --json")]
    Node(Node),

    /// Write a hosts file and a cluster key
    #[command(after_help = "\
Examples:
  synod init alice=10.0.0.1 bob=10.0.0.2 carol=carol.example.org")]
    Init(Init),

    /// Open a prompt on a running node
    #[command(after_help = "\
Examples:
  synod attach alice
  synod attach bob --data /var/lib/synod/bob
  synod attach --url https://alice.example.org,https://bob.example.org --token-file my.token")]
    Attach(Attach),

    /// Print the link that signs in to a running node's web page
    #[command(after_help = "Examples:\n  synod link alice")]
    Link(Link),

    /// Copy a running node's state to a file
    #[command(after_help = "Examples:\n  synod backup monday.backup --node alice")]
    Backup(Backup),

    /// Found a new cluster from a backup or from a directory that survived
    #[command(after_help = "\
Restore one node only. The other nodes of the hosts file start on empty directories, and fetch
everything from it.

Examples:
  synod restore monday.backup --node alice
  synod restore synod-data/alice --node alice")]
    Restore(Restore),

    /// Verify a stopped node's directory, or a backup
    #[command(after_help = "\
Examples:
  synod check --node alice
  synod check monday.backup")]
    Check(Check),

    /// Stop a node and clear its log, so that it rejoins blank
    #[command(after_help = "Examples:\n  synod reset --node carol")]
    Reset(Reset),

    /// Measure the protocol on real sockets
    Lab(lab::Args),

    /// Run clusters under faults in the deterministic simulator
    Sim(lab::sim::Args),

    /// Print a shell's completion script
    #[command(after_help = "Examples:\n  source <(synod completions bash)")]
    Completions { shell: clap_complete::Shell },
}

/// The flags of everything that concerns one node.
#[derive(Args)]
pub struct Common {
    /// The hosts file [default: hosts.toml, or else hosts.txt]
    #[arg(long, value_name = "FILE", env = "SYNOD_HOSTS")]
    pub hosts: Option<PathBuf>,
    /// The node's own directory [default: synod-data/NAME]
    #[arg(long, value_name = "DIR", env = "SYNOD_DATA")]
    pub data: Option<PathBuf>,
    /// Print each reply as one line of JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct NodeFlag {
    /// The node's name
    #[arg(long, value_name = "NAME", env = "SYNOD_NODE")]
    pub node: String,
}

/// The node, for a subcommand that can be given a URL instead.
#[derive(Args)]
pub struct LocalNode {
    /// The name of a node on this machine
    #[arg(long, value_name = "NAME", env = "SYNOD_NODE")]
    pub node: Option<String>,
}

/// How to reach nodes on other machines.
#[derive(Args)]
pub struct Reach {
    /// A node's URL or a sign-in link. Give several to fail over between them [env: SYNOD_URL]
    #[arg(long, value_name = "URL")]
    pub url: Vec<String>,
    /// The file that holds the token for --url, which may be a node's or a person's
    #[arg(long, value_name = "FILE", conflicts_with = "token")]
    pub token_file: Option<PathBuf>,
    /// The token itself, which other users of this machine can then see [env: SYNOD_TOKEN]
    #[arg(long, value_name = "TOKEN", allow_hyphen_values = true)]
    pub token: Option<String>,
    /// Trust the certificate authorities in this PEM file, in place of the public ones
    #[arg(long, value_name = "FILE", env = "SYNOD_CA")]
    pub ca: Option<PathBuf>,
}

#[derive(Args)]
pub struct Dates {
    /// How to read a date like 01/02/2027: dmy or mdy
    #[arg(long, value_name = "ORDER", value_parser = parse_date_order, action = ArgAction::Set)]
    pub date_order: Option<bool>,
}

/// The node, for a subcommand that has no other argument, so that the flag may be left out.
#[derive(Args)]
pub struct NodeName {
    /// The node's name [env: SYNOD_NODE]
    name: Option<String>,
    /// The same, as other subcommands take it
    #[arg(long, value_name = "NAME", conflicts_with = "name")]
    node: Option<String>,
}

impl NodeName {
    pub fn get(&self) -> Result<String, Error> {
        let given = self.name.clone().or(self.node.clone());
        let name = given.or_else(|| std::env::var("SYNOD_NODE").ok());
        name.ok_or_else(|| Error::invalid("name the node, as in `alice` or `--node alice`"))
    }
}

/// What `hosts.txt` has no place for.
#[derive(Args, Default)]
pub struct Security {
    /// The cluster key, in place of the hosts file's `key_file`
    #[arg(long, value_name = "FILE")]
    pub key_file: Option<PathBuf>,
    /// Run without a key although some address is not on loopback
    #[arg(long)]
    pub insecure: bool,
}

#[derive(Args)]
pub struct Timeout {
    /// How long a command waits for a majority before it is queued [default: 5]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
}

impl Timeout {
    pub fn or_default(&self) -> Duration {
        self.timeout.unwrap_or(DEFAULT_TIMEOUT)
    }
}

#[derive(Args)]
pub struct Demo {
    /// How many nodes [default: 3, or as many as --data holds]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=15))]
    pub nodes: Option<u8>,
    /// Keep the nodes' directories under this one
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// last-committer, bully or none
    #[arg(long, value_name = "POLICY", default_value_t)]
    pub leader: Policy,
    /// How to read a date like 01/02/2027: dmy or mdy
    #[arg(long, value_name = "ORDER", value_parser = parse_date_order, action = ArgAction::Set)]
    pub date_order: Option<bool>,
    /// Make the chances of `drop` and `delay` repeat from run to run
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Print each reply as one line of JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub waiting: Timeout,
}

#[derive(Args)]
pub struct Node {
    /// The node's name in the hosts file, which is also its user's
    pub name: String,
    #[command(flatten)]
    pub common: Common,
    /// Run with no prompt, and log to standard error (as JSON with --json)
    #[arg(long)]
    pub headless: bool,
    #[command(flatten)]
    pub waiting: Timeout,
    /// last-committer, bully or none, in place of the hosts file's `leader`
    #[arg(long, value_name = "POLICY")]
    pub leader: Option<Policy>,
    /// Where to serve HTTP, in place of the hosts file's `http_bind` and `http`
    #[arg(long, value_name = "IP:PORT")]
    pub http: Option<SocketAddr>,
    /// Make the chances of `drop` and `delay` repeat from run to run
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    #[command(flatten)]
    pub security: Security,
    /// How many requests a second each person may make here, beyond a burst of ten seconds' worth
    #[arg(long, value_name = "N", default_value_t = PersonLimits::default().requests_per_second,
        value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub person_rate: u32,
    /// How many streams each person may have open here
    #[arg(long, value_name = "N", default_value_t = PersonLimits::default().streams,
        value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub person_streams: u32,
    /// What a headless node logs: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", env = "SYNOD_LOG", default_value = "info")]
    pub log_level: tracing::Level,
}

#[derive(Args)]
pub struct Init {
    /// Each node, with the address or DNS name at which the others reach it
    #[arg(value_name = "NAME=HOST", required = true)]
    pub nodes: Vec<String>,
    /// The file to write. The key goes beside it, as cluster.key
    #[arg(long, value_name = "FILE", default_value = "hosts.toml")]
    pub hosts: PathBuf,
    /// Print the reply as one line of JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Attach {
    #[command(flatten)]
    pub node: NodeName,
    #[command(flatten)]
    pub reach: Reach,
    #[command(flatten)]
    pub dates: Dates,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten)]
    pub waiting: Timeout,
}

#[derive(Args)]
pub struct OneShot {
    /// The command's arguments. Put -- before any that begins with a hyphen
    #[arg(allow_negative_numbers = true, value_name = "ARGUMENTS")]
    pub words: Vec<String>,
    #[command(flatten)]
    pub which: LocalNode,
    #[command(flatten)]
    pub reach: Reach,
    #[command(flatten)]
    pub dates: Dates,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten)]
    pub waiting: Timeout,
    /// An idempotency key, which makes it safe to run a write again
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pub key: Option<String>,
}

#[derive(Args)]
pub struct Link {
    #[command(flatten)]
    pub node: NodeName,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Backup {
    /// The file to write
    pub file: PathBuf,
    #[command(flatten)]
    pub which: LocalNode,
    #[command(flatten)]
    pub reach: Reach,
    #[command(flatten)]
    pub common: Common,
    /// Replace the file if it exists, once the new backup is complete
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct Restore {
    /// A backup, or a stopped node's directory, which may be this node's own
    pub source: PathBuf,
    #[command(flatten)]
    pub which: NodeFlag,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Check {
    /// A data directory or a backup, if not the directory that --data or --node gives
    pub path: Option<PathBuf>,
    /// The node's name
    #[arg(long, value_name = "NAME", env = "SYNOD_NODE")]
    pub node: Option<String>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Reset {
    #[command(flatten)]
    pub which: NodeFlag,
    #[command(flatten)]
    pub common: Common,
    /// Go ahead even if the others cannot carry on without it, and forget the cluster too
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub security: Security,
}

fn seconds(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds @ 0.0..=MAX_TIMEOUT_SECONDS) => Ok(Duration::from_secs_f64(f64::abs(seconds))),
        _ => Err(format!("give a number of seconds from 0 to {MAX_TIMEOUT_SECONDS}")),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_grammar_is_consistent() {
        super::grammar().debug_assert();
    }
}
