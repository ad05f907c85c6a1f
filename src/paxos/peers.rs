//! What a node has heard from the others. It steers routes and timeouts, and decides no value.

use std::time::Duration;

use super::message::Heartbeat;
use super::settings::Member;
use super::timing::{Latency, Retry};
use super::types::{MemberId, NodeId, Slot, Time};

pub const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);

/// A peer that is silent for this long counts as gone: ten heartbeats, so that even a link that
/// loses every other one seldom looks dead.
const SILENCE: Duration = Duration::from_secs(1);

/// After this many probes in vain, what a peer says it knows is no longer waited for.
const PROBES_IN_VAIN: u32 = 12;

#[derive(Debug)]
pub struct Peer {
    pub node: NodeId,
    /// The address in use for it.
    pub address: Member,
    /// It has no seat that this node knows of, and is kept only while it is heard.
    pub guest: bool,
    /// The data directory that it last ran on.
    pub member: Option<MemberId>,
    /// It has yet to found or find a cluster.
    pub blank: bool,
    pub heard_at: Option<Time>,
    /// Its latest heartbeat, and when that arrived.
    pub heartbeat: Option<(Box<Heartbeat>, Time)>,
    /// That heartbeat says that it hears this node.
    pub listens: bool,
    /// It has answered a heartbeat of this boot.
    pub greeted: bool,
    /// A heartbeat goes to it at the next poll, and whether that asks for one back.
    pub heartbeat_due: Option<bool>,
    pub diverged: bool,
    pub chosen: Slot,
    pub compacted: Slot,
    pub probes_in_vain: u32,
    pub round_trip: Latency,
    /// From an Accept to its Accepted, which takes in the peer's sync.
    pub voting: Latency,
    /// For the Prepare or the Accepts that it has not answered.
    pub retry: Retry,
    /// It waits for news that the next Commit brings.
    pub wants_commit: bool,
    /// The bound of the last Commit that it was sent ahead of the others.
    pub told: Slot,
}

impl Peer {
    pub fn new(address: Member, guest: bool) -> Peer {
        Peer {
            node: address.node(),
            address,
            guest,
            member: None,
            blank: false,
            heard_at: None,
            heartbeat: None,
            listens: false,
            greeted: false,
            heartbeat_due: Some(true),
            diverged: false,
            chosen: Slot(0),
            compacted: Slot(0),
            probes_in_vain: 0,
            round_trip: Latency::default(),
            voting: Latency::default(),
            retry: Retry::default(),
            wants_commit: false,
            told: Slot(0),
        }
    }

    pub fn heard_within(&self, span: Duration, now: Time) -> bool {
        self.heard_at.is_some_and(|heard_at| now < heard_at + span)
    }

    pub fn is_heard(&self, now: Time) -> bool {
        self.heard_within(SILENCE, now)
    }

    /// Whether it and this node hear each other.
    pub fn is_reachable(&self, now: Time) -> bool {
        self.listens && self.is_heard(now)
    }

    /// Whether it is reachable, and its latest heartbeat satisfies `test`.
    pub fn says(&self, now: Time, test: impl FnOnce(&Heartbeat) -> bool) -> bool {
        self.is_reachable(now) && self.heartbeat.as_ref().is_some_and(|(said, _)| test(said))
    }

    /// Whether the slot `chosen` can be had from it, in its log or in a snapshot.
    pub fn is_ahead_of(&self, chosen: Slot, now: Time) -> bool {
        self.chosen > chosen && self.probes_in_vain < PROBES_IN_VAIN && self.is_reachable(now)
    }

    /// Asks it for a heartbeat.
    pub fn ping(&mut self) {
        self.heartbeat_due = Some(true);
    }

    /// How long its syncs take.
    pub fn sync_time(&self) -> Duration {
        let micros = self.heartbeat.as_ref().map_or(0, |(said, _)| said.sync_micros);
        Duration::from_micros(micros.min(10_000_000))
    }

    /// How long to wait for a reply from its acceptor, which may have to sync first.
    pub fn timeout(&self) -> Duration {
        if !self.round_trip.is_measured() {
            return HEARTBEAT_INTERVAL;
        }
        self.voting.timeout().max(self.round_trip.timeout() + self.sync_time() * 2)
    }
}

/// Every other node that messages may be sent to.
#[derive(Debug, Default)]
pub struct Peers(pub Vec<Peer>);

impl Peers {
    pub fn get(&self, node: NodeId) -> Option<&Peer> {
        self.0.iter().find(|peer| peer.node == node)
    }

    pub fn get_mut(&mut self, node: NodeId) -> Option<&mut Peer> {
        self.0.iter_mut().find(|peer| peer.node == node)
    }

    /// The peer that runs on the data directory `member`.
    pub fn running(&self, member: MemberId) -> Option<&Peer> {
        self.0.iter().find(|peer| peer.member == Some(member))
    }

    pub fn reachable(&self, now: Time) -> impl Iterator<Item = &Peer> + Clone {
        self.0.iter().filter(move |peer| peer.is_reachable(now))
    }

    /// The longest [`Peer::timeout`] among the reachable.
    pub fn timeout(&self, now: Time) -> Duration {
        self.reachable(now).map(Peer::timeout).max().unwrap_or(HEARTBEAT_INTERVAL)
    }

    /// Sends everybody a heartbeat at the next poll.
    pub fn announce(&mut self) {
        for peer in &mut self.0 {
            peer.heartbeat_due.get_or_insert(false);
        }
    }
}
