//! The file `unapplied.txt`, which lists the queued commands of a directory that was given up.
//!
//! ```text
//! line = fate TAB description TAB id TAB key [@ deadline] TAB command TAB checksum
//! ```
//!
//! The first two fields are for people. The others are hexadecimal, or `-` for none, and the
//! checksum covers the two fields before it. Lines are only ever added, and their reader may delete
//! those that are dealt with. The file is durable before anything of the directory is moved.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::guard::guard;
use super::loader::Loader;
use super::snapshot;
use super::traits::StateMachine;
use crate::paxos::{self, Agreed, Change, KeyHash, QueuedCommand, Record, Request, Stamp};
use crate::storage::{CHECKPOINT, DataDir, Dir, Result, STATE, StorageError};

const FILE: &str = "unapplied.txt";
const DRAFT: &str = "unapplied.txt.new";

const NOT_APPLIED: &str = "not applied";
const IN_DOUBT: &str = "unknown";

const PREAMBLE: &str = "\
# This node answered \"queued\" to the writes below, and then lost its place in the cluster.
# It will not send them. A line that begins with \"not applied\" has had no effect. One that begins
# with \"unknown\" may have been applied, so look before you submit it again.
# Delete this file once you have dealt with them.
";

/// A command that the file lists.
pub struct Listed {
    pub command: Vec<u8>,
    pub key: Option<KeyHash>,
    pub deadline: Option<Stamp>,
    pub in_doubt: bool,
}

/// Adds those of `commands` to the file that it does not list yet.
pub fn list<M: StateMachine>(
    dir: &Dir,
    loader: &Loader<M>,
    commands: &[QueuedCommand],
) -> Result<()> {
    if commands.is_empty() {
        return Ok(());
    }
    let old = text(dir)?.unwrap_or_else(|| PREAMBLE.into());
    let listed: BTreeSet<_> = old.lines().filter_map(|line| line.split('\t').nth(2)).collect();
    let mut new = old.trim_end().to_owned() + "\n";
    for QueuedCommand { id, key, deadline, request, in_doubt } in commands {
        let id = format!("{:016x}.{:x}", id.origin.0, id.number);
        if listed.contains(&*id) {
            continue;
        }
        let fate = if *in_doubt { IN_DOUBT } else { NOT_APPLIED };
        let key = key.map_or("-".into(), |key| format!("{:x}.{:x}", key.key, key.request));
        let key = key + &deadline.map_or(String::new(), |deadline| format!("@{:x}", deadline.0));
        let (description, command) = match request {
            Request::Command(bytes) => (describe(loader, bytes), hex(bytes)),
            Request::Change(change) => (describe_change(change), "-".into()),
        };
        let (description, checksum) = (printable(&description), checksum(&key, &command));
        new += &format!("{fate}\t{description}\t{id}\t{key}\t{command}\t{checksum}\n");
    }
    let mut draft = dir.create(DRAFT)?;
    draft.write_at(0, new.as_bytes())?;
    draft.sync()?;
    dir.rename(DRAFT, FILE)?;
    dir.sync()
}

/// Lists what is queued in a directory on which no replica runs, as far as it can be read. That it
/// cannot be read is no error, since that is often why it is given up.
pub fn salvage<M: StateMachine>(data_dir: &DataDir, loader: &mut Loader<M>) -> Result<()> {
    let Ok(identity) = data_dir.identity() else { return Ok(()) };
    let (records, is_whole) = match data_dir.read_log(&identity) {
        Ok(log) => (log.records, true),
        Err(_) => (data_dir.salvage_log(&identity).unwrap_or_default(), false),
    };
    if !records.iter().any(|record| matches!(record, Record::Queued { .. })) {
        return Ok(());
    }
    let checkpoint = checkpoint(data_dir.root(), loader).ok().flatten();
    list(data_dir.root(), loader, &paxos::salvage(identity.member, checkpoint, records, is_whole))
}

/// A sentence for the operator, for as long as the file lists anything.
pub fn reminder(dir: &Dir) -> Option<String> {
    let count = lines(&text(dir).ok()??).count();
    let path = dir.join(FILE);
    (count > 0).then(|| {
        format!(
            "{} lists queued writes that were not applied, or may not have been: {count} in all; \
             delete it once they are dealt with",
            path.display()
        )
    })
}

/// The commands that the file lists, oldest first. Changes of membership are left out.
pub fn read(dir: &Dir) -> Result<Vec<Listed>> {
    let (text, mut listed) = (text(dir)?.unwrap_or_default(), Vec::new());
    for (number, line) in lines(&text) {
        let damaged = || {
            let reason = format!("line {number} is not as it was written");
            StorageError::damaged(&dir.join(FILE), None, reason)
        };
        listed.extend(parse(line).ok_or_else(damaged)?);
    }
    Ok(listed)
}

/// `None` if the line is damaged, and `Some(None)` if it holds a change of membership.
fn parse(line: &str) -> Option<Option<Listed>> {
    let [fate, _, _, key, command, sum] = line.split('\t').collect::<Vec<_>>().try_into().ok()?;
    (checksum(key, command) == sum).then_some(())?;
    if command == "-" {
        return Some(None);
    }
    let (key, deadline) = match key.split_once('@') {
        Some((key, deadline)) => (key, Some(Stamp(u64::from_str_radix(deadline, 16).ok()?))),
        None => (key, None),
    };
    let key = match key.split_once('.') {
        Some((key, request)) => Some(KeyHash {
            key: u128::from_str_radix(key, 16).ok()?,
            request: u64::from_str_radix(request, 16).ok()?,
        }),
        None => None,
    };
    let byte = |at| u8::from_str_radix(command.get(at..at + 2)?, 16).ok();
    let command = (0..command.len()).step_by(2).map(byte).collect::<Option<_>>()?;
    Some(Some(Listed { command, key, deadline, in_doubt: fate != NOT_APPLIED }))
}

fn text(dir: &Dir) -> Result<Option<String>> {
    if !dir.holds(FILE)? {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    dir.open(FILE)?.read_all(&mut bytes)?;
    Ok(Some(String::from_utf8_lossy(&bytes).into_owned()))
}

/// The lines that list something, each with its number.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'))
}

fn checkpoint<M: StateMachine>(dir: &Dir, loader: &mut Loader<M>) -> Result<Option<Agreed>> {
    if dir.holds(CHECKPOINT)? {
        return Ok(Some(snapshot::open(dir, CHECKPOINT)?.0.agreed));
    }
    let engine = if dir.holds(STATE)? { loader.kind.load(dir)?.1 } else { None };
    Ok(engine.map(|engine| engine.agreed))
}

fn describe<M: StateMachine>(loader: &Loader<M>, command: &[u8]) -> String {
    let words = || Some(loader.describe?(&super::decode(command).ok()?));
    let words = guard(|| Ok(words())).ok().flatten();
    words.unwrap_or_else(|| format!("a command of {} bytes", command.len()))
}

fn describe_change(change: &Change) -> String {
    let (verb, member, role) = match change {
        Change::Remove(name) => return format!("member remove {name}"),
        Change::Promote(name) => return format!("member promote {name}"),
        Change::Demote(name) => return format!("member demote {name}"),
        Change::Add(member) => ("add", member, ""),
        Change::AddObserver(member) => ("add", member, " observer"),
        Change::Move(member) => ("move", member, ""),
    };
    let (name, host, [proposer, acceptor, learner]) = (&member.name, &member.host, member.ports);
    format!("member {verb} {name} {host} {proposer},{acceptor},{learner}{role}")
}

/// Escapes what would break a line or steer a terminal. It does so as JSON does, so a description
/// that is JSON stays valid.
fn printable(text: &str) -> String {
    let escape = |character: char| match character.is_control() {
        true => format!("\\u{:04x}", u32::from(character)),
        false => character.into(),
    };
    text.chars().map(escape).collect()
}

fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(2 * bytes.len());
    bytes.iter().for_each(|byte| write!(text, "{byte:02x}").expect("a string takes anything"));
    text
}

fn checksum(key: &str, command: &str) -> String {
    format!("{:08x}", crc32fast::hash([key, "\t", command].concat().as_bytes()))
}
