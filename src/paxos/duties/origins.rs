//! Telling the origin of a forwarded entry about this node's votes, so that it need not wait for
//! the leader to count them and send a Commit.
//!
//! An Accept shows whose entries it carries, and so who waits for it. A leader's own entries keep
//! nobody else waiting, and cost nothing here. A Voted is never sent again: if it is lost, the
//! Commit still comes.

use std::collections::BTreeMap;
use std::ops::Range;

use super::*;

/// Within this round trip, the datagrams would cost more than the time that they save.
const NEAR: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
pub struct Origins {
    /// The slots in which each node has entries, and has yet to hear of this node's vote.
    waiting: BTreeMap<NodeId, Range<Slot>>,
}

impl Origins {
    /// Notes who waits for the votes that `accept` asks for.
    pub fn on_accept(&mut self, leader: Sender, accept: &Accept, log: &Log, peers: &Peers) {
        if log.agreed.version().engine < 2 || !peers.all.iter().any(is_far) {
            return;
        }
        for (slot, value) in (accept.first.0..).map(Slot).zip(&accept.values) {
            let entries = split_entries(value.get(1..).unwrap_or_default());
            // An origin's entries come in runs, and one of each run is enough.
            let mut last = None;
            let origins = entries.map(|(_, entry)| entry.origin);
            let origins = origins.filter(|&origin| last.replace(origin) != Some(origin));
            let authors = origins.filter_map(|origin| log.agreed.author(origin));
            for node in authors.filter_map(|author| listener(author, leader, log, peers)) {
                let slots = self.waiting.entry(node).or_insert(slot..slot + 1);
                *slots = slots.start.min(slot)..slots.end.max(slot + 1);
            }
        }
    }

    /// The nodes to tell that the `votes` are on disk. This node may be one of them.
    pub fn on_synced(&mut self, votes: Range<Slot>) -> Vec<NodeId> {
        let mut told = Vec::new();
        self.waiting.retain(|&node, slots| {
            if slots.start < votes.end && votes.start < slots.end {
                told.push(node);
            }
            slots.start = slots.start.max(votes.end);
            !slots.is_empty()
        });
        told
    }
}

/// The node that runs `author`, if this node's vote would make it learn sooner.
fn listener(author: MemberId, leader: Sender, log: &Log, peers: &Peers) -> Option<NodeId> {
    if author == leader.member {
        return None;
    } else if author == peers.own.member {
        return Some(peers.own.node);
    }
    let first_two = |voter| voter == leader.member || voter == author;
    let is_needed =
        leader.node == peers.own.node || !log.electorate().current().majority(first_two);
    let peer = peers.running(author).filter(|peer| is_needed && peer.version().engine >= 2)?;
    // A neighbour gains too, if both are far from the leader.
    (is_far(peer) || peers.get(leader.node).is_some_and(is_far)).then_some(peer.node)
}

fn is_far(peer: &Peer) -> bool {
    peer.path.round_trip.typical() > NEAR
}
