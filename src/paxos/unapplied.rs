//! What a data directory that is given up still owes its callers.
//!
//! Only the holder of a seat can have entries applied, so queued commands cannot be handed to
//! another node. They are reported instead. A command that cannot be shown to be applied is always
//! among them, so a report may hold too many but never too few.

use std::collections::BTreeMap;

use super::agreed::{Agreed, Effects};
use super::entry::Entry;
use super::io::{Change, Route};
use super::outbox::{Outbox, Pending, Stream};
use super::record::Record;
use super::recovery::Replay;
use super::stamp::Stamp;
use super::types::{CommandId, KeyHash, MemberId, Origin};

/// Something that was reported as queued, and is not known to be applied.
#[derive(Clone, Debug)]
pub struct QueuedCommand {
    pub id: CommandId,
    pub key: Option<KeyHash>,
    pub deadline: Option<Stamp>,
    pub request: Request,
    /// It may have been applied without this node hearing of it.
    pub in_doubt: bool,
}

#[derive(Clone, Debug)]
pub enum Request {
    Command(Vec<u8>),
    Change(Change),
}

/// What the log of `member` has queued and `checkpoint` does not show as applied. If the log
/// `is_whole`, the slots that it knows to be chosen count too. Otherwise any record may be missing,
/// so a vote is not trusted to be the one that was chosen.
pub fn salvage(
    member: MemberId,
    checkpoint: Option<Agreed>,
    records: Vec<Record>,
    is_whole: bool,
) -> Vec<QueuedCommand> {
    let mut outbox = Outbox::new(member, u64::MAX, Origin::NONE, streams(&records));
    let (mut agreed, mut effects) = (checkpoint.unwrap_or_default(), Effects::default());
    if is_whole && let Ok(replay) = Replay::of(records, agreed.end()) {
        replay.apply(&mut agreed, &mut effects);
    }
    if let Some(latest) = agreed.last_boot(member, &effects) {
        outbox.acknowledge(latest);
    }
    outbox.unapplied()
}

/// A stream for each unbroken run of queued entries. A write holds whole commands, so a run does.
fn streams(records: &[Record]) -> Vec<Stream> {
    let mut queued = BTreeMap::new();
    for record in records {
        if let &Record::Queued { boot, origin, commands, ref entry } = record
            && let Some(Entry { sequence, .. }) = Entry::decode(entry)
        {
            let pending = Pending { bytes: entry.clone(), commands, route: Route::Recovered };
            queued.insert((boot, origin, sequence), pending);
        }
    }
    let mut streams: Vec<Stream> = Vec::new();
    for ((boot, origin, first), pending) in queued {
        if streams.last().is_none_or(|last| (last.origin, last.stored) != (origin, first)) {
            streams.push(Stream { boot, origin, first, stored: first, ..Stream::default() });
        }
        let stream = streams.last_mut().expect("there is one by now");
        stream.entries.push_back(pending);
        stream.stored += 1;
    }
    streams
}
