//! Serving a snapshot. One file is exported on demand, and shared by all who ask.

use std::time::Duration;

use super::Replica;
use crate::paxos::acceptor::MAX_PAGES;
use crate::paxos::io::{PieceRequest, Task, Transfer};
use crate::paxos::message::{Message, Piece, SnapshotId};
use crate::paxos::types::{NodeId, Slot, Time};

/// The file is kept for this long after its last piece was asked for.
const KEPT: Duration = Duration::from_secs(10);

/// And for this long, while the node that asked is running and has yet to install it.
const KEPT_FOR_INSTALL: Duration = Duration::from_secs(600);

/// A file that is damaged, or that the log no longer continues, is replaced once it has been idle for this long.
const REPLACEABLE: Duration = Duration::from_secs(1);

/// With this many reads of the file waiting, further requests count as lost.
const MAX_READS: usize = 256;

#[derive(Debug)]
pub struct Upload {
    snapshot: SnapshotId,
    exported: bool,
    /// It could not be written, or a node that fetched it found that it fails its checksums.
    damaged: bool,
    reads: usize,
    /// Who last asked for it, and when.
    asked_by: NodeId,
    asked_at: Time,
}

impl Upload {
    /// The log from here on is needed by whoever installs the snapshot.
    pub fn end(&self) -> Slot {
        self.snapshot.end
    }

    fn is_busy(&self) -> bool {
        !self.exported || self.reads > 0
    }
}

impl Replica {
    pub(super) fn on_fetch(&mut self, from: NodeId, id: Option<SnapshotId>, runs: &[(u64, u32)]) {
        let now = self.clock.now;
        let asker_chosen = self.peers.get(from).map_or(Slot(0), |peer| peer.chosen);
        let Some(upload) = &mut self.upload else { return self.export(from) };
        let known = id == Some(upload.snapshot);
        upload.damaged |= known && runs.is_empty();
        let outdated = upload.end() < self.learner.compacted() || upload.end() <= asker_chosen;
        if upload.damaged || (outdated && !known) {
            if !upload.is_busy() && now >= upload.asked_at + REPLACEABLE {
                self.export(from);
            }
            return;
        }
        (upload.asked_by, upload.asked_at) = (from, now);
        if !upload.exported {
            return;
        }
        let (snapshot, mut budget) = (upload.snapshot, u64::from(MAX_PAGES));
        let piece_bytes = u64::from(snapshot.piece_bytes);
        for &(first, count) in if known { runs } else { &[(0, 1)] } {
            let count = u64::from(count).min(budget).min(snapshot.pieces().saturating_sub(first));
            if count == 0 || upload.reads == MAX_READS {
                return;
            }
            budget -= count;
            upload.reads += 1;
            let offset = first * piece_bytes;
            let bytes = (count * piece_bytes).min(snapshot.bytes - offset) as usize;
            let request = PieceRequest { to: from, snapshot, first };
            self.output.transfers.push(Transfer::Read { request, offset, bytes });
        }
    }

    fn export(&mut self, asked_by: NodeId) {
        if self.is_installing() || self.agreed.end() == Slot(0) {
            return;
        }
        self.hand_to_applier();
        self.output.tasks.push(Task::Export(self.agreed.clone()));
        let (end, nonce) = (self.agreed.end(), self.random.u64(..));
        let snapshot = SnapshotId { end, bytes: 0, nonce, piece_bytes: self.value_bytes() as u32 };
        let asked_at = self.clock.now;
        self.upload = Some(Upload {
            snapshot,
            exported: false,
            damaged: false,
            reads: 0,
            asked_by,
            asked_at,
        });
    }

    pub(super) fn on_exported(&mut self, bytes: u64) {
        let upload = self.upload.as_mut().expect("an export was in flight");
        (upload.snapshot.bytes, upload.exported) = (bytes, true);
        let asked_by = upload.asked_by;
        self.on_fetch(asked_by, None, &[]);
    }

    /// Whoever asked turns to another peer, and this node rests before it tries again.
    pub(super) fn on_export_failed(&mut self, reason: &str) {
        let upload = self.upload.as_mut().expect("an export was in flight");
        (upload.exported, upload.damaged, upload.asked_at) = (true, true, self.clock.now + KEPT);
        self.warn(format!("cannot write a snapshot for a peer that needs one: {reason}"));
    }

    pub(super) fn on_pieces_read(&mut self, request: PieceRequest, bytes: &[u8]) {
        let PieceRequest { to, snapshot, first } = request;
        self.upload.as_mut().expect("the file outlives its reads").reads -= 1;
        for (number, bytes) in (first..).zip(bytes.chunks(snapshot.piece_bytes as usize)) {
            self.send(to, Message::Piece(Piece { snapshot, number, bytes: bytes.into() }));
        }
    }

    pub(super) fn poll_upload(&mut self) {
        let Some(upload) = self.upload.as_ref().filter(|upload| !upload.is_busy()) else { return };
        let now = self.clock.now;
        let asker = self.peers.get(upload.asked_by).filter(|peer| peer.is_reachable(now));
        let installing = asker.is_some_and(|peer| peer.chosen < upload.end());
        if now >= upload.asked_at + if installing { KEPT_FOR_INSTALL } else { KEPT } {
            self.upload = None;
            self.output.transfers.push(Transfer::Discard);
        }
    }
}
