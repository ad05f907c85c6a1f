//! Fetching a snapshot, when the next slot is compacted at every peer that has it.
//!
//! The receiver drives: it asks for a round of numbered pieces, and then for those that were lost
//! and some more. Pieces go to a file as soon as they follow on, so only a window is in memory.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Replica;
use crate::paxos::acceptor::MAX_PAGES;
use crate::paxos::agreed::Agreed;
use crate::paxos::io::{Task, Transfer};
use crate::paxos::message::{Message, Page, Piece, SnapshotId};
use crate::paxos::timing::{Pace, Retry, runs};
use crate::paxos::types::{Bytes, NodeId, Time};

/// How far past the first missing piece others are asked for and held.
const WINDOW_PIECES: u64 = 4 * MAX_PAGES as u64;

/// A source that sends nothing for this long is given up.
const SILENCE: Duration = Duration::from_secs(10);

/// A source that offers another snapshot is believed once the first has been silent for this long.
const SUPERSEDED: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Download {
    pub from: NodeId,
    /// `None` until the first piece says what is on offer.
    pub snapshot: Option<SnapshotId>,
    /// The pieces below this have gone to the file.
    next: u64,
    early: BTreeMap<u64, Bytes>,
    installing: bool,
    piece_at: Time,
    /// The last piece asked for in this round, and how many have arrived.
    round: Option<(u64, u32)>,
    pace: Pace,
    retry: Retry,
}

impl Download {
    fn new(from: NodeId, snapshot: Option<SnapshotId>, now: Time) -> Download {
        Download {
            from,
            snapshot,
            next: 0,
            early: BTreeMap::new(),
            installing: false,
            piece_at: now,
            round: None,
            pace: Pace::default(),
            retry: Retry::new(now),
        }
    }

    pub fn received_bytes(&self) -> u64 {
        self.snapshot.map_or(0, |id| id.bytes.min(self.next * u64::from(id.piece_bytes)))
    }
}

impl Replica {
    pub(super) fn start_download(&mut self, from: NodeId) {
        self.download = Some(Download::new(from, None, self.clock.now));
        self.poll_download();
    }

    /// While the applier installs a snapshot, the log stands still.
    pub(super) fn is_installing(&self) -> bool {
        self.download.as_ref().is_some_and(|download| download.installing)
    }

    pub(super) fn on_piece(&mut self, from: NodeId, Piece { snapshot, number, bytes }: Piece) {
        let (now, useful) = (self.clock.now, snapshot.end > self.learner.chosen());
        let download = self.download.as_mut().filter(|download| download.from == from);
        let Some(download) = download.filter(|download| useful && !download.installing) else {
            return;
        };
        if download.snapshot != Some(snapshot) {
            if download.snapshot.is_some() && now < download.piece_at + SUPERSEDED {
                return;
            }
            *download = Download::new(from, Some(snapshot), now);
        }
        let wanted = download.next..snapshot.pieces().min(download.next + WINDOW_PIECES);
        if !wanted.contains(&number) || download.early.insert(number, bytes).is_some() {
            return;
        }
        (download.piece_at, download.retry) = (now, Retry::new(now));
        if let Some((last, received)) = &mut download.round {
            *received += 1;
            if number == *last {
                download.pace.adapt(*received);
                download.round = None;
            }
        }
    }

    pub(super) fn on_appended(&mut self, bytes: usize) {
        self.disk.appending_bytes -= bytes;
    }

    pub(super) fn poll_download(&mut self) {
        let (now, chosen) = (self.clock.now, self.learner.chosen());
        let has_rival = self.furthest() > chosen;
        let Some(download) = self.download.as_mut().filter(|download| !download.installing) else {
            return;
        };
        let (offset, mut bytes) = (download.received_bytes(), Vec::new());
        while let Some(piece) = download.early.remove(&download.next) {
            bytes.extend_from_slice(&piece);
            download.next += 1;
        }
        if !bytes.is_empty() {
            self.disk.appending_bytes += bytes.len();
            self.output.transfers.push(Transfer::Append { offset, bytes });
        }

        let from = download.from;
        let needless = match download.snapshot {
            Some(snapshot) => snapshot.end <= chosen,
            None => self.peers.get(from).is_none_or(|peer| peer.compacted <= chosen),
        };
        let whole = download.snapshot.is_some_and(|snapshot| download.next == snapshot.pieces());
        let gone = !self.peers.get(from).is_some_and(|peer| peer.is_reachable(now));
        let unstarted = download.snapshot.is_none();
        let silent = now >= download.piece_at + SILENCE || (gone && (has_rival || unstarted));
        if needless || (silent && !whole) {
            self.peers.get_mut(from).into_iter().for_each(|peer| peer.probes_in_vain += 1);
            self.download = None;
            self.clock.wake_at(now);
            if !needless && !gone {
                self.do_without_snapshot();
            }
        } else if whole {
            self.maybe_install();
        } else if self.disk.appending_bytes < self.settings.limits.unsynced_bytes {
            self.ask_for_pieces();
        }
    }

    fn ask_for_pieces(&mut self) {
        let most_runs = Page::runs(self.value_bytes());
        let Some(download) = &mut self.download else { return };
        let Some(timeout) = self.peers.get(download.from).map(|peer| peer.timeout()) else {
            return;
        };
        if let Some((_, received)) = download.round {
            if !download.retry.fire(timeout, &mut self.clock, &mut self.random) {
                return;
            }
            download.pace.adapt(received);
        }
        let end =
            download.snapshot.map_or(1, SnapshotId::pieces).min(download.next + WINDOW_PIECES);
        let missing = (download.next..end).filter(|number| !download.early.contains_key(number));
        let pieces = runs(missing.take(download.pace.datagrams() as usize), most_runs);
        let last = pieces.last().map_or(0, |&(first, count)| first + u64::from(count) - 1);
        let retry = download.round.replace((last, 0)).is_some();
        let fetch = Message::Fetch { snapshot: download.snapshot, pieces };
        self.output.send(download.from, fetch, retry);
        self.clock.wake_at(self.clock.now + timeout);
    }

    fn maybe_install(&mut self) {
        if self.disk.appending_bytes > 0 || self.disk.is_checkpointing() {
            return;
        }
        self.resign();
        self.hand_to_applier();
        self.output.tasks.push(Task::Install);
        self.download.iter_mut().for_each(|download| download.installing = true);
    }

    /// The promise, the votes past the snapshot and the outbox are all untouched by this.
    pub(super) fn on_installed(&mut self, agreed: Option<Agreed>) {
        let Download { from, snapshot, .. } = self.download.take().expect("it was installing");
        let Some(agreed) = agreed else {
            self.send(from, Message::Fetch { snapshot, pieces: Vec::new() });
            return self.warn("a snapshot failed its checksums, and is being fetched again".into());
        };
        let end = agreed.end();
        self.counters.snapshots_installed += 1;
        self.resign();
        self.learner.skip_to(end);
        self.acceptor.forget(end);
        self.disk.note_installed(end);
        (self.agreed, self.handed) = (agreed, end);
        self.effects.membership_changed = true;
        self.after_advance();
    }
}
