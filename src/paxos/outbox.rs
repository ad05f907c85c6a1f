//! This node's own commands, from their submission until they are seen in the log.
//!
//! Commands are packed into entries, and entries are numbered once and for all. They may then be
//! sent any number of times, by any route, because a replica applies only the next number.
//! Entries that earlier boots queued go first: this boot's first entry would close those boots.
//!
//! Here an entry is *applied* once the agreed state has taken it from a chosen slot. Its commands
//! are *answered* later, when the state machine has run them. They are *queued* if a caller has
//! had them put on this node's disk meanwhile.

use std::collections::VecDeque;
use std::time::Duration;

use super::agreed::Boot;
use super::context::Io;
use super::entry::{
    Commands, Control, Entry, HEADER_BYTES, Kind, STAMP_BYTES, Terms, command_size, push_command,
};
use super::io::Route;
use super::record::Record;
use super::types::{Bytes, CommandId, MemberId, Origin, Time};
use super::unapplied::{QueuedCommand, Request};

#[derive(Debug, Default)]
pub struct Outbox {
    member: MemberId,
    /// Oldest first. The last is this boot's, and only the first is being sent.
    streams: VecDeque<Stream>,
    /// Commands that have yet to be sealed into an entry.
    open: Vec<u8>,
    scratch: Vec<u8>,
    /// How many of this boot's commands were taken, sealed into entries, put on disk, and answered.
    taken: u64,
    sealed: u64,
    queued: u64,
    answered: u64,
    bytes: usize,
    /// The log has been followed to where this member lost its seat, so what is left here was
    /// never applied and never will be.
    is_final: bool,
}

/// The unapplied entries of one boot.
#[derive(Debug, Default)]
pub struct Stream {
    pub boot: u64,
    pub origin: Origin,
    /// The sequence number of the first of `entries`, which always begins a command.
    pub first: u64,
    pub entries: VecDeque<Pending>,
    /// The sequence numbers below these are applied, sent, and on disk.
    pub applied: u64,
    pub sent: u64,
    pub stored: u64,
}

#[derive(Debug)]
pub struct Pending {
    pub bytes: Bytes,
    /// How many commands the origin completed before it.
    pub commands: u64,
    pub route: Route,
}

impl Pending {
    pub fn entry(&self) -> Entry<'_> {
        Entry::decode(&self.bytes).expect("the outbox holds whole entries")
    }
}

impl Stream {
    pub fn end(&self) -> u64 {
        self.first + self.entries.len() as u64
    }

    /// The entry with this number, unless it is applied.
    pub fn unapplied(&self, sequence: u64) -> Option<&Bytes> {
        self.range(sequence.max(self.applied), sequence + 1).next().map(|pending| &pending.bytes)
    }

    fn range(&self, first: u64, end: u64) -> impl Iterator<Item = &Pending> {
        let place = |sequence: u64| (sequence.clamp(self.first, self.end()) - self.first) as usize;
        self.entries.range(place(first)..place(end.max(first)))
    }

    fn records(&self, first: u64, end: u64) -> impl Iterator<Item = Record> {
        self.range(first, end).map(|Pending { bytes, commands, .. }| Record::Queued {
            boot: self.boot,
            origin: self.origin,
            commands: *commands,
            entry: bytes.clone(),
        })
    }

    /// The whole commands and changes that are on disk.
    fn queued(&self, in_doubt: bool) -> Vec<QueuedCommand> {
        let (mut queued, mut body) = (Vec::new(), Vec::new());
        for pending in self.range(self.first, self.stored) {
            let (entry, mut number) = (pending.entry(), pending.commands);
            let mut add = |Terms { key, deadline }, request| {
                let key = key.map(|key| key.hash);
                let id = CommandId { origin: self.origin, number };
                queued.push(QueuedCommand { id, key, deadline, request, in_doubt });
                number += 1;
            };
            match entry.kind {
                Kind::Piece => body.extend(entry.body),
                Kind::Commands | Kind::LastPiece => {
                    body.extend(entry.body);
                    for (terms, command) in Commands::new(body[..].into(), 0..body.len()).iter() {
                        add(terms, Request::Command(command.to_vec()));
                    }
                    body.clear();
                }
                Kind::Control => {
                    if let Some(Control::Change(change) | Control::Checked { change, .. }) =
                        Control::decode(entry.body)
                    {
                        add(Terms::default(), Request::Change(change));
                    }
                }
            }
        }
        queued
    }
}

impl Outbox {
    pub fn new(member: MemberId, boot: u64, origin: Origin, inherited: Vec<Stream>) -> Outbox {
        let mut streams = VecDeque::from(inherited);
        let bytes = streams.iter().flat_map(|old| &old.entries).map(|old| old.bytes.len()).sum();
        streams.push_back(Stream { boot, origin, ..Stream::default() });
        Outbox { member, streams, bytes, ..Outbox::default() }
    }

    /// This boot's stream.
    pub fn own(&self) -> &Stream {
        self.streams.back().expect("this boot has a stream")
    }

    /// Takes a command, for entries that fit values of `value_bytes`.
    pub fn submit(&mut self, command: &[u8], terms: Terms, value_bytes: usize) -> CommandId {
        let (room, size) = (body_bytes(value_bytes), command_size(terms, command));
        if self.open.len() + size > room {
            self.seal();
        }
        push_command(&mut self.open, terms, command);
        if size > room {
            let whole = std::mem::take(&mut self.open);
            let last = (size - 1) / room;
            for (place, piece) in whole.chunks(room).enumerate() {
                self.push(if place == last { Kind::LastPiece } else { Kind::Piece }, piece);
            }
            self.sealed += 1;
        }
        self.take_id()
    }

    /// Takes a change of membership, if it fits a value of `value_bytes`.
    pub fn change(&mut self, change: &Control, value_bytes: usize) -> Option<CommandId> {
        let body = change.encode();
        (body.len() <= body_bytes(value_bytes)).then(|| {
            self.seal();
            self.push(Kind::Control, &body);
            self.sealed += 1;
            self.take_id()
        })
    }

    /// Closes the entry that commands are being packed into.
    pub fn seal(&mut self) {
        if !self.open.is_empty() {
            let mut body = std::mem::take(&mut self.open);
            self.push(Kind::Commands, &body);
            self.sealed = self.taken;
            body.clear();
            self.open = body;
        }
    }

    /// Seals, if `window` has room, unless more commands may yet fill the entry at no cost: earlier
    /// entries are out, and the disk has only just begun a write. If full entries are about to
    /// leave it goes with them, since on its own it would take another sync.
    pub fn seal_when_due(&mut self, window: u64, writing_since: Option<Time>, io: &mut Io) {
        let own = self.own();
        let filling = writing_since.filter(|_| self.is_waiting() && own.sent >= own.end());
        if !self.open.is_empty()
            && own.end() < own.applied + window
            && filling.is_none_or(|since| io.due(since + Duration::from_millis(1)))
        {
            self.seal();
        }
    }

    /// Whether anything is yet to be applied.
    pub fn has_work(&self) -> bool {
        !self.open.is_empty() || self.streams[0].applied < self.streams[0].end()
    }

    /// Whether an entry has been sent and is yet to be applied.
    pub fn is_waiting(&self) -> bool {
        self.streams[0].applied < self.streams[0].sent
    }

    /// The next sealed entry to send, while fewer than `window` are out.
    pub fn dispatch(&mut self, window: u64, route: Route) -> Option<&Pending> {
        let stream = &mut self.streams[0];
        if stream.sent >= stream.applied + window {
            return None;
        }
        let pending = stream.entries.get_mut((stream.sent - stream.first) as usize)?;
        stream.sent += 1;
        pending.route = route;
        Some(pending)
    }

    /// The stream that is being sent.
    pub fn current(&self) -> &Stream {
        &self.streams[0]
    }

    /// Starts sending again from the first entry that is yet to be applied.
    pub fn rewind(&mut self) {
        self.streams[0].sent = self.streams[0].applied;
    }

    /// How `entry` was last sent, if it is one of these.
    pub fn route(&self, entry: &Entry) -> Route {
        let stream = &self.streams[0];
        let pending = stream.range(entry.sequence, entry.sequence + 1).next();
        pending.filter(|_| stream.origin == entry.origin).map(|own| own.route).unwrap_or_default()
    }

    /// Drops what is applied, now that `latest` is this member's latest boot in the log. Returns
    /// whether there was any.
    pub fn acknowledge(&mut self, latest: &Boot) -> bool {
        let mut progressed = false;
        for stream in &mut self.streams {
            let applied = match stream.origin == latest.origin {
                true => latest.sequence.min(stream.end()),
                false if stream.boot <= latest.count => stream.end(),
                false => break,
            };
            progressed |= applied > stream.applied;
            stream.applied = applied.max(stream.applied);
            stream.sent = stream.sent.max(applied);
            // The pieces of a command stay until its last, so that it can be queued whole.
            let done = stream.entries.range(..applied.saturating_sub(stream.first) as usize);
            let whole = done.clone().rposition(|pending| pending.entry().kind != Kind::Piece);
            for pending in stream.entries.drain(..whole.map_or(0, |last| last + 1)) {
                self.bytes -= pending.bytes.len();
                stream.first += 1;
            }
        }
        while self.streams.len() > 1 && self.streams[0].entries.is_empty() {
            self.streams.pop_front();
        }
        progressed
    }

    /// Notes that the caller knows the outcomes up to that of `id`.
    pub fn answer(&mut self, id: CommandId) {
        if id.origin == self.own().origin {
            self.answered = self.answered.max(id.number + 1);
        }
    }

    /// The records that put every command taken so far on disk.
    pub fn store(&mut self) -> Vec<Record> {
        self.seal();
        self.queued = self.taken;
        let stream = self.streams.back_mut().expect("this boot has a stream");
        let first =
            std::mem::replace(&mut stream.stored, stream.first + stream.entries.len() as u64);
        stream.records(first, stream.stored).collect()
    }

    /// The records of all that is on disk and yet to be applied, for a log that is compacted.
    pub fn stored(&self) -> impl Iterator<Item = Record> {
        self.streams.iter().flat_map(|stream| stream.records(stream.first, stream.stored))
    }

    /// The commands of earlier boots.
    pub fn inherited(&self) -> Vec<(CommandId, Vec<u8>)> {
        let command = |queued: QueuedCommand| match queued.request {
            Request::Command(bytes) => Some((queued.id, bytes)),
            Request::Change(_) => None,
        };
        self.earlier().flat_map(|stream| stream.queued(true)).filter_map(command).collect()
    }

    /// Notes that a slot which this node has applied took its seat away. A snapshot that skips
    /// over that slot does not say which entries were applied before it.
    pub fn note_seat_lost(&mut self) {
        self.is_final = true;
    }

    /// All that is on disk and is not known to be applied.
    pub fn unapplied(&self) -> Vec<QueuedCommand> {
        self.streams.iter().flat_map(|stream| stream.queued(!self.is_final)).collect()
    }

    /// How many commands have no outcome yet.
    pub fn pending(&self) -> usize {
        (self.taken - self.answered) as usize + self.inherited_count()
    }

    /// How many of those have been given to the disk.
    pub fn queued(&self) -> usize {
        self.queued.saturating_sub(self.answered) as usize + self.inherited_count()
    }

    /// The size of all that is held.
    pub fn bytes(&self) -> usize {
        self.bytes + self.open.len()
    }

    fn earlier(&self) -> impl Iterator<Item = &Stream> {
        self.streams.range(..self.streams.len() - 1)
    }

    fn inherited_count(&self) -> usize {
        let count = |stream: &Stream| {
            let (first, last) = (stream.entries.front()?, stream.entries.back()?);
            Some((last.commands + last.entry().commands() - first.commands) as usize)
        };
        self.earlier().filter_map(count).sum()
    }

    fn take_id(&mut self) -> CommandId {
        self.taken += 1;
        CommandId { origin: self.own().origin, number: self.taken - 1 }
    }

    fn push(&mut self, kind: Kind, body: &[u8]) {
        if self.own().end() == 0 {
            let open = Control::Open { member: self.member, boot: self.own().boot };
            self.append(Kind::Control, &open.encode());
        }
        self.append(kind, body);
    }

    fn append(&mut self, kind: Kind, body: &[u8]) {
        let stream = self.streams.back_mut().expect("this boot has a stream");
        let (origin, sequence) = (stream.origin, stream.end());
        let entry = Entry { kind, origin, sequence, answered: self.answered, body };
        let bytes = entry.encode_in(&mut self.scratch);
        self.bytes += bytes.len();
        stream.entries.push_back(Pending { bytes, commands: self.sealed, route: Route::Recovered });
    }
}

/// The largest body of an entry that fits a value, between its proposer's number and its stamp.
fn body_bytes(value_bytes: usize) -> usize {
    value_bytes - 1 - HEADER_BYTES - STAMP_BYTES
}
