//! Getting a new state for a node whose own is damaged.
//!
//! The log is whole, so the node keeps its member id and goes on voting. The log only stands still:
//! nothing is learned, proposed or read until a snapshot has arrived that reaches its end. The node
//! therefore never applies a command again that its state machine has failed on.
//!
//! Its heartbeats say so, and its peers ask it for no snapshot. If all members say the same, or
//! the same command has failed again at another member and no running one has a state, the fault is
//! likelier the program's than the disks', and they stop.

use super::*;

/// How long a node goes on once it knows that no peer has a state, so that they all learn it too.
const FAREWELL: Duration = Duration::from_secs(2);

/// A disk that keeps damaging the state would otherwise be filled with those that were set aside.
const MAX_REPAIRS: u32 = 3;

#[derive(Debug, Default)]
pub struct Repair {
    losses: u32,
    hopeless_since: Option<Time>,
    /// The commands that cost the state, if any did. A new state clears it.
    pub failed_on: Option<Suspects>,
}

impl Repair {
    pub fn begin(&mut self, damage: &str, io: &mut Io) {
        (self.losses, self.hopeless_since) = (self.losses + 1, None);
        io.tell(Event::Warning(warning(damage)));
    }

    /// Returns why the node must stop, if it must.
    pub fn poll(&mut self, log: &Log, peers: &Peers, io: &mut Io) -> Option<String> {
        let damage = log.damage.as_ref()?;
        if self.losses > MAX_REPAIRS {
            return Some(format!(
                "{damage}; its state has been replaced {MAX_REPAIRS} times since it started, so \
                 nothing was deleted this time: check its disk, and start it again"
            ));
        }
        // A member that is silent may have a state. It is waited for, unless a command is to blame.
        let is_repeat = self.has_failed_again(peers);
        let has_none = |peer: &Peer| peer.lacks_state() || is_repeat && !peer.is_reachable(io.now);
        let is_hopeless = peers.all.iter().all(|peer| peer.guest || has_none(peer))
            && source(log, peers, io.now).is_none();
        self.hopeless_since = is_hopeless.then(|| self.hopeless_since.unwrap_or(io.now));
        let since = self.hopeless_since?;
        (peers.all.is_empty() || io.due(since + FAREWELL)).then(|| {
            let finding = match is_repeat {
                true => {
                    "the same command has failed again at a peer, and none that runs is past it"
                }
                false => "no peer has a state that is past this",
            };
            format!(
                "{damage}; {finding}, so nothing was deleted: if the state machine is at fault, \
                 mend it and start again, and otherwise restore a backup"
            )
        })
    }

    fn has_failed_again(&self, peers: &Peers) -> bool {
        let mut theirs = peers.all.iter().filter_map(|peer| peer.trailer().failed_on);
        self.failed_on.is_some_and(|ours| theirs.any(|theirs| ours.overlap(theirs)))
    }
}

/// The peer to ask for a snapshot. One that trails first fetches the rest of this node's log.
pub fn source(log: &Log, peers: &Peers, now: Time) -> Option<NodeId> {
    let is_able = |peer: &&Peer| !peer.lacks_state() && peer.chosen >= log.snapshot_floor();
    let cost = |peer: &&Peer| (peer.probes_in_vain, peer.path.round_trip.typical());
    peers.reachable(now).filter(is_able).min_by_key(cost).map(|peer| peer.node)
}

/// What a node without a state says of its log in a heartbeat.
///
/// A peer only sends a snapshot that goes beyond the asker's log, so the source is told of one slot
/// less. And no removed member may leave because of a log that this node cannot pass on.
pub fn position(is_source: bool, log: &Log) -> Position {
    Position { chosen: Slot(log.chosen().since(Slot(is_source.into()))), durable: Slot(0) }
}

pub fn warning(damage: &str) -> String {
    format!("{damage}; this node keeps its votes and its queue, and fetches the state from a peer")
}

/// What a node without a state waits for.
pub fn awaited(log: &Log, peers: &Peers, now: Time) -> String {
    let advice = match source(log, peers, now) {
        Some(_) => "",
        None => {
            "; no running peer has one that is recent enough, so start the other members, or if \
             none has one, found a new cluster on a backup with `synod restore`"
        }
    };
    format!("a snapshot, in place of its damaged state{advice}")
}
