//! Reading a write-ahead log back, to restart a node or to found a new cluster on what it held.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

use super::agreed::{Agreed, Effects};
use super::entry::{Control, Entry};
use super::io::{Recovered, Route};
use super::journal::{RECORD_BYTES, WRITE_BYTES};
use super::membership::Genesis;
use super::outbox::{Pending, Stream};
use super::record::{Identity, Record};
use super::settings::Settings;
use super::types::{Ballot, Bytes, ClusterId, MemberId, Origin, Slot, Value, Vote};

/// All that a log says, given the checkpoint that it continues.
#[derive(Debug, Default)]
pub struct Replay {
    /// Roughly how large the log is.
    pub bytes: u64,
    pub boot: u64,
    pub promised: Ballot,
    pub writes: u64,
    pub votes: BTreeMap<Slot, Vote>,
    pub seen: BTreeMap<MemberId, u64>,
    /// Chosen values without a hole, from `first` up to the checkpoint's end at least.
    pub first: Slot,
    pub log: VecDeque<Value>,
    /// By boot, then by sequence number.
    queued: BTreeMap<(u64, Origin), BTreeMap<u64, Pending>>,
}

impl Replay {
    /// Reads a log that must continue `checkpoint`.
    pub fn of(records: Vec<Record>, checkpoint: Slot) -> Result<Replay, String> {
        let replay = Replay::after(records, checkpoint);
        replay.continues(checkpoint).map(|()| replay)
    }

    /// Reads a log, given that the slots below `checkpoint` are chosen.
    pub fn after(records: Vec<Record>, checkpoint: Slot) -> Replay {
        let mut replay = Replay::default();
        let mut chosen = BTreeMap::new();
        let mut end = checkpoint;
        for record in records {
            if let Record::Chosen { .. } | Record::Learned { .. } = record {
                end = end.max(record.end());
            }
            replay.bytes += (RECORD_BYTES + record.payload_bytes()) as u64;
            // Nearly every write holds one of these.
            if let Record::Promised { .. } | Record::Seen(_) | Record::Boot { .. } = record {
                replay.bytes += WRITE_BYTES;
            }
            replay.read(record, &mut chosen);
        }
        replay.first = end;
        while let Some(last) = chosen.last_entry().filter(|last| *last.key() + 1 == replay.first) {
            replay.first = *last.key();
            replay.log.push_front(last.remove());
        }
        replay
    }

    /// The slots below this are chosen. Every write that frees votes says how far it did so.
    pub fn end(&self) -> Slot {
        self.first + self.log.len() as u64
    }

    /// Fails if a chosen slot past `checkpoint` is missing.
    pub fn continues(&self, checkpoint: Slot) -> Result<(), String> {
        if self.first > checkpoint {
            return Err(format!(
                "the checkpoint covers {checkpoint} slots, but the log goes on only from slot {}",
                self.first
            ));
        }
        Ok(())
    }

    fn read(&mut self, record: Record, chosen: &mut BTreeMap<Slot, Value>) {
        match record {
            Record::Boot { count } => self.boot = self.boot.max(count),
            Record::Promised { ballot, writes } => {
                self.promised = self.promised.max(ballot);
                self.writes = self.writes.max(writes);
            }
            Record::Voted(vote) => {
                self.votes.insert(vote.slot, vote);
            }
            Record::Chosen { first, end } => {
                let votes = self.votes.range(first..end.max(first));
                chosen.extend(votes.map(|(&slot, vote)| (slot, vote.value.clone())));
            }
            Record::Learned { slot, value } => drop(chosen.insert(slot, value)),
            Record::Queued { boot, origin, commands, entry: bytes } => {
                if let Some(Entry { sequence, .. }) = Entry::decode(&bytes) {
                    let pending = Pending { bytes, commands, route: Route::Recovered };
                    self.queued.entry((boot, origin)).or_default().insert(sequence, pending);
                }
            }
            Record::Seen(seen) => self.seen.extend(seen),
        }
    }

    /// Applies the chosen values that `agreed` does not cover yet, and returns them.
    pub fn apply(&self, agreed: &mut Agreed, effects: &mut Effects) -> Vec<Value> {
        let values = self.log.range(agreed.end().since(self.first) as usize..);
        values
            .inspect(|value| agreed.apply(value, |_| Route::Recovered, effects))
            .cloned()
            .collect()
    }

    /// Takes the entries that earlier boots queued.
    pub fn take_queued(&mut self) -> Vec<Stream> {
        let stream = |((boot, origin), mut queued): (_, BTreeMap<u64, Pending>)| {
            // Each time, every unapplied entry was stored, so all before a gap is applied.
            let stored = queued.last_key_value()?.0 + 1;
            let (mut first, mut entries) = (stored, VecDeque::new());
            while let Some(pending) = first.checked_sub(1).and_then(|last| queued.remove(&last)) {
                entries.push_front(pending);
                first -= 1;
            }
            Some(Stream { boot, origin, first, entries, applied: first, sent: first, stored })
        };
        std::mem::take(&mut self.queued).into_iter().filter_map(stream).collect()
    }
}

/// Turns what survived into the start of a new cluster, whose only voter is the returned
/// identity and whose other seats are empty. Returns that identity and its whole log, which
/// continues `recovered.checkpoint`. For a backup, `recovered.records` is empty.
///
/// The directory's undecided votes and queued commands are kept too: a vote may be the last
/// trace of a command that was acknowledged elsewhere.
pub fn refound(
    settings: &Settings,
    recovered: Recovered,
    seed: u64,
) -> Result<(Identity, Vec<Record>), String> {
    settings.check()?;
    if settings.is_observer() {
        let name = &settings.own.name;
        return Err(format!("{name} is listed as an observer, and only a voter founds a cluster"));
    }
    let mut agreed = recovered.checkpoint.unwrap_or_default();
    let first = agreed.end();
    let mut replay = Replay::of(recovered.records, first)?;
    let mut values = replay.apply(&mut agreed, &mut Effects::default());
    let Some((window, value_bytes)) = agreed.shape() else {
        return Err("it holds no cluster's history".into());
    };
    values.extend(replay.votes.split_off(&agreed.end()).into_values().map(|vote| vote.value));
    let version = settings.version;
    if !version.covers(agreed.version().joined(recovered.identity.version)) {
        return Err(format!("it needs a newer program than this one, of version {version}"));
    }
    let own = agreed.membership().held_by(recovered.identity.member);
    let value_of = |entry: &Bytes| {
        Value::from(&[&[own.map_or(0, |seat| seat.number)], &entry[..]].concat()[..])
    };
    let queued = replay.take_queued().into_iter().flat_map(|stream| stream.entries);
    values.extend(queued.map(|pending| value_of(&pending.bytes)));

    let mut random = Rng::with_seed(seed);
    let (cluster, member) = (ClusterId(random.u64(1..)), MemberId(random.u64(1..)));
    let members = settings.hosts.clone();
    let holder = |node| (node == settings.own.node()).then_some(member);
    let seats = settings.voters().iter().map(|it| (it.clone(), holder(it.node()))).collect();
    let observers = settings.observers.len() as u8;
    let window = window.max(settings.limits.window_at(version));
    let genesis = Genesis { cluster, window, value_bytes, seats, version, observers };
    values.push(value_of(&Control::Found(genesis).to_entry()));

    let slots = first.until(first + values.len() as u64);
    let records = slots.zip(values).map(|(slot, value)| Record::Learned { slot, value }).collect();
    let name = settings.own.name.clone();
    Ok((Identity { name, member, cluster: Some(cluster), members, version }, records))
}
