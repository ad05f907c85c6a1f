//! Fetching a snapshot, when the next slot is compacted at every peer that has it, or this
//! node's state is damaged.
//!
//! The receiver drives: it asks for numbered pieces as fast as the path delivers them, and again
//! for those that were lost. Pieces go to a file as soon as they follow on, so few are in memory.

use std::collections::BTreeMap;

use super::*;

/// How far past the first missing piece others are asked for and held.
const WINDOW_PIECES: u64 = 4 * MAX_PAGES as u64;

/// A source that sends nothing for this long is given up.
const SILENCE: Duration = Duration::from_secs(10);

/// A source that offers another snapshot is believed once the first has been silent for this long.
const SUPERSEDED: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Downloader {
    pub current: Option<Download>,
    /// How much waits for the file, from this download or from one that was given up.
    pub appending_bytes: usize,
}

#[derive(Debug, Default)]
pub struct Download {
    pub from: NodeId,
    /// `None` until the first piece says what is on offer.
    pub snapshot: Option<SnapshotId>,
    /// The applier is installing it, and the log stands still.
    installing: bool,
    /// The pieces below this have gone to the file.
    next: u64,
    early: BTreeMap<u64, Bytes>,
    piece_at: Time,
    flight: Flight,
}

/// How a download has ended.
pub enum Outcome {
    /// The file is whole.
    Whole,
    /// The source is running, and sends nothing.
    Withheld,
}

impl Downloader {
    pub fn is_installing(&self) -> bool {
        self.current.as_ref().is_some_and(|download| download.installing)
    }

    pub fn on_piece(&mut self, from: &mut Peer, piece: Piece, log: &Log, now: Time) {
        let Piece { snapshot, number, bytes } = piece;
        let download = self.current.as_mut().filter(|download| download.from == from.node);
        let useful = snapshot.end >= log.snapshot_floor();
        let Some(download) = download.filter(|download| useful && !download.installing) else {
            return;
        };
        if download.snapshot != Some(snapshot) {
            if download.snapshot.is_some() && now < download.piece_at + SUPERSEDED {
                return;
            }
            // The request for the first piece stands, unless it was for another snapshot's.
            if download.snapshot.is_some() {
                *download = Download::new(from.node, now);
            }
            download.snapshot = Some(snapshot);
        }
        let wanted = download.next..snapshot.pieces().min(download.next + WINDOW_PIECES);
        if !wanted.contains(&number) || download.early.insert(number, bytes).is_some() {
            return;
        }
        download.piece_at = now;
        download.flight.arrived(number..number + 1, &mut from.path.fetches, now);
    }

    /// `has_rival` says that some running peer is ahead, so that a lost source can be replaced.
    pub fn poll(
        &mut self,
        has_rival: bool,
        log: &Log,
        peers: &mut Peers,
        io: &mut Io,
    ) -> Option<Outcome> {
        let download = self.current.as_mut().filter(|download| !download.installing)?;
        let (offset, mut bytes) = (download.received_bytes(), Vec::new());
        while let Some(piece) = download.early.remove(&download.next) {
            bytes.extend_from_slice(&piece);
            download.next += 1;
        }
        if !bytes.is_empty() {
            self.appending_bytes += bytes.len();
            io.output.transfers.push(Transfer::Append { offset, bytes });
        }

        let source = peers.get(download.from);
        let needless = match download.snapshot {
            Some(snapshot) => snapshot.end < log.snapshot_floor(),
            None => source.is_none_or(|peer| log.has_state() && peer.compacted <= log.chosen()),
        };
        let whole = download.snapshot.is_some_and(|snapshot| download.next == snapshot.pieces());
        let gone = !source.is_some_and(|peer| peer.is_reachable(io.now) && !peer.lacks_state());
        let unstarted = download.snapshot.is_none();
        let silent = io.now >= download.piece_at + SILENCE || (gone && (has_rival || unstarted));
        if needless || (silent && !whole) {
            peers.update(download.from, |peer| peer.probes_in_vain += 1);
            self.current = None;
            io.wake_at(io.now);
            return (!needless && !gone).then_some(Outcome::Withheld);
        }
        let has_room = self.appending_bytes < log.limits.unsynced_bytes;
        if let Some(source) = peers.get_mut(download.from).filter(|_| !whole && has_room) {
            download.ask_for_pieces(&mut source.path, log.value_bytes(), io);
        }
        (whole && self.appending_bytes == 0).then_some(Outcome::Whole)
    }

    /// Has the applier install the whole file. It must have been handed all of the log.
    pub fn install(&mut self, io: &mut Io) {
        io.output.tasks.push(Task::Install);
        self.current.iter_mut().for_each(|download| download.installing = true);
    }

    /// Ends the download that was being installed, and tells its source if the file was bad.
    pub fn finish(&mut self, sound: bool, io: &mut Io) {
        let Download { from, snapshot, .. } = self.current.take().expect("it was installing");
        io.counters.snapshots_installed += u64::from(sound);
        if !sound {
            io.send(from, Message::Fetch { snapshot, pieces: Vec::new() }, false);
            io.warn("a snapshot failed its checksums, and is being fetched again".into());
        }
    }
}

impl Download {
    pub fn new(from: NodeId, now: Time) -> Download {
        Download { from, piece_at: now, ..Download::default() }
    }

    pub fn received_bytes(&self) -> u64 {
        self.snapshot.map_or(0, |id| id.bytes.min(self.next * u64::from(id.piece_bytes)))
    }

    fn ask_for_pieces(&mut self, path: &mut path::Path, value_bytes: usize, io: &mut Io) {
        let (timeout, pace) = (path.fetch_timeout(), &mut path.fetches);
        let wanted = |number| number >= self.next && !self.early.contains_key(&number);
        self.flight.find_losses(pace, io);
        let overdue = self.flight.time_out(timeout, wanted, pace, io).unwrap_or_default();
        let end = self.snapshot.map_or(1, SnapshotId::pieces).min(self.next + WINDOW_PIECES);
        let size = |number| wanted(number).then_some(cost(value_bytes));
        let taken = self.flight.take_batch(end, size, pace, io);
        let again = !overdue.is_empty() || taken.iter().any(|&(_, again)| again);
        let numbers: Vec<_> = overdue.into_iter().chain(taken.iter().map(|it| it.0)).collect();
        for numbers in numbers.chunks(MAX_PAGES as usize) {
            for pieces in runs(numbers.iter().copied(), usize::MAX).chunks(Page::runs(value_bytes))
            {
                let fetch = Message::Fetch { snapshot: self.snapshot, pieces: pieces.into() };
                io.send(self.from, fetch, again);
            }
            io.wake_at(io.now + timeout);
        }
    }
}
