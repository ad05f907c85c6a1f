//! Forwarding: how entries reach a leader that is another node.
//!
//! A Forward is never acknowledged. The sign that it arrived is its entries in the log, and until
//! then their origin sends them again.

use super::*;
use crate::paxos::outbox::Stream;

/// After this many retries, they go through each of the other nodes in turn.
const DIRECT_RETRIES: u32 = 4;

#[derive(Debug, Default)]
pub struct Forwarder {
    /// Where the entries that are out were sent, and under which highest ballot.
    target: Option<(NodeId, Ballot)>,
    /// The target has yet to hear what this node needs.
    redirected: bool,
    /// The entries of `origin`, which have arrived once they show up in the log.
    flight: Flight,
    origin: Origin,
    retry: Retry,
    /// For [`Needs::entry`], which the progress of this node's commands says nothing about.
    asking: Retry,
    /// Since when this node has been relaying others' work to no effect.
    relaying_since: Option<Time>,
}

/// What a node needs from the leader, apart from its commands.
pub struct Needs {
    /// An entry that belongs to no boot, such as the one that asks for its seat.
    pub entry: Option<Bytes>,
    /// The slots below this need a ballot.
    pub settle: Slot,
}

impl Forwarder {
    pub fn note_progress(&mut self) {
        self.relaying_since = None;
    }

    pub fn note_own_progress(&mut self, outbox: &Outbox, peers: &mut Peers, now: Time) {
        let stream = outbox.current();
        if let Some((next, _)) = self.target.filter(|_| stream.origin == self.origin) {
            let (flight, applied) = (&mut self.flight, 0..stream.applied);
            peers.update(next, |peer| flight.arrived(applied, &mut peer.path.forwards, now));
        }
        self.retry = Retry::new(now);
    }

    pub fn stop(&mut self) {
        self.target = None;
    }

    /// Turns towards the leader. With none, a node that cannot lead turns to one that can.
    pub fn aim(&mut self, highest: Ballot, outbox: &mut Outbox, view: &View) {
        let (now, peers) = (view.own.now, view.peers);
        let is_able = |peer: &&Peer| peer.is_eligible(now) && !view.is_eligible();
        // If it turned to another, the last would take over for what is still on its way to it.
        let last = self.target.and_then(|(last, _)| peers.get(last));
        let able = || last.filter(is_able).or_else(|| peers.all.iter().rfind(is_able));
        let next = view.leader.map(|leader| leader.next_hop).or_else(|| Some(able()?.node));
        let target = next.map(|next| (next, highest));
        self.redirected = std::mem::replace(&mut self.target, target) != target;
        if self.redirected && target.is_some() {
            self.retry = Retry::new(now);
            outbox.rewind();
        }
        let Stream { origin, sent, .. } = *outbox.current();
        if self.redirected || origin != self.origin {
            (self.flight, self.origin) = (self.flight.successor(), origin);
        }
        self.flight.next = sent;
    }

    /// Sends this node's work where it has aimed. Returns where it went, if it was sent again.
    pub fn poll(
        &mut self,
        needs: Needs,
        own: Condition,
        outbox: &mut Outbox,
        log: &Log,
        peers: &mut Peers,
        io: &mut Io,
    ) -> Option<NodeId> {
        let ((next, _), now, window) = (self.target?, io.now, log.window());
        let timeout = peers.get(next)?.path.forwards.latency.timeout().max(peers.timeout(now) * 2);
        let is_overdue = self.retry.fire(timeout, io);
        let turn = self.retry.attempts.checked_sub(DIRECT_RETRIES).filter(|_| is_overdue);
        let others = || peers.deciding(now).map(|peer| peer.node).cycle();
        let to = turn.and_then(|turn| others().nth(turn as usize % 60)).unwrap_or(next);
        let path = &mut peers.get_mut(next)?.path;
        if is_overdue && !self.flight.is_empty() {
            self.flight.start_over(&mut path.forwards, now);
            path.gauge.doubt();
        }

        let mut is_asking = self.redirected || is_overdue;
        if is_asking || needs.entry.is_none() {
            self.asking = Retry::new(now);
        } else {
            is_asking = self.asking.fire(timeout, io);
        }
        let mut entries = Vec::from_iter(needs.entry.filter(|_| is_asking));
        let mut again = is_overdue;
        if own.place == Place::Seated {
            // While entries wait for the path, the next one may as well fill up.
            let stream = outbox.current();
            let waiting = (stream.end() - stream.sent) as usize * log.value_bytes();
            if waiting < self.flight.room(&mut path.forwards, now) {
                outbox.seal_when_due(window, own.writing_since, io);
            } else {
                self.flight.hold(1, &mut path.forwards, io);
            }
            let stream = outbox.current();
            let end = stream.end().min(stream.applied + window);
            let size = |sequence| stream.unapplied(sequence).map(|entry| cost(entry.len()));
            for (sequence, is_repeat) in self.flight.take(end, size, &mut path.forwards, io) {
                entries.extend(outbox.current().unapplied(sequence).cloned());
                again |= is_repeat;
                if !is_repeat {
                    outbox.dispatch(window, Route::Forwarded);
                }
            }
        }
        if is_asking || !entries.is_empty() {
            pack(&entries, needs.settle, log, |forward| io.send(to, forward, again));
        }
        is_overdue.then_some(to)
    }

    /// Passes a peer's work on to the leader. Returns true if this node should take over instead.
    #[must_use]
    pub fn relay(&mut self, from: NodeId, forward: &Forward, view: &View, io: &mut Io) -> bool {
        let lacking = forward.settle > view.log.chosen()
            || split_entries(&forward.entries).any(|(_, entry)| {
                let applied = view.log.agreed.sequence(entry.origin);
                entry.origin == Origin::NONE || entry.sequence >= applied
            });
        if forward.relayed || !lacking || view.direct_leader() == Some(from) {
            return false;
        }
        let in_vain =
            io.since(*self.relaying_since.get_or_insert(io.now)) >= view.own.long_patience();
        if (in_vain || view.is_vacant(io)) && view.may_prepare(io) {
            self.relaying_since = None;
            return true;
        }
        if let Some(leader) = view.direct_leader() {
            io.counters.relays += 1;
            io.send(leader, Message::Forward(Forward { relayed: true, ..forward.clone() }), false);
        }
        false
    }
}

/// Packs `entries` into as few Forwards as will hold them, and into one at least.
fn pack(entries: &[Bytes], settle: Slot, log: &Log, mut send: impl FnMut(Message)) {
    let (mut entries, room) = (entries.iter().peekable(), log.value_bytes());
    let mut batch = Vec::with_capacity(room);
    loop {
        while let Some(entry) =
            entries.next_if(|next| batch.is_empty() || batch.len() + next.len() <= room)
        {
            batch.extend_from_slice(entry);
        }
        send(Message::Forward(Forward { entries: batch[..].into(), settle, relayed: false }));
        batch.clear();
        if entries.peek().is_none() {
            return;
        }
    }
}
