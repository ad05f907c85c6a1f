//! What a node has heard from the others. It steers routes and timeouts, and decides no value.

use std::time::Duration;

use super::context::Io;
use super::electorate::Voters;
use super::heartbeat::{Echo, Heartbeat, Timing, Trailer};
use super::io::Event;
use super::message::Envelope;
use super::path::{FIRST_TIMEOUT, Path};
use super::settings::Member;
use super::types::{MemberId, NodeId, Origin, Slot, Time};
use super::version::Version;

pub const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);

/// A peer that is silent for this long counts as gone: ten heartbeats, so that even a link that
/// loses every other one seldom looks dead.
pub const SILENCE: Duration = Duration::from_secs(1);

/// Who sends a message: the seat to answer, and the data directory to count.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sender {
    pub node: NodeId,
    pub member: MemberId,
}

#[derive(Debug)]
pub struct Peer {
    pub node: NodeId,
    /// The address in use for it.
    pub address: Member,
    /// Where its messages go instead, while `address` leads to a copy of it that may not vote.
    pub detour: Option<Member>,
    /// It has no seat that this node knows of, and is kept only while it is heard.
    pub guest: bool,
    /// Its seat has no vote, so no wait is measured by it.
    pub observer: bool,
    pub path: Path,
    /// The data directory that it last ran on.
    pub member: Option<MemberId>,
    /// It has yet to found or find a cluster.
    pub blank: bool,
    pub heard_at: Option<Time>,
    /// Its latest heartbeat, and when that arrived.
    pub heartbeat: Option<(Box<Heartbeat>, Time)>,
    /// When the latest heartbeat of this boot was sent that it has answered.
    pub echoed_micros: Option<u64>,
    /// A heartbeat goes to it at the next poll, and whether that asks for one back.
    pub heartbeat_due: Option<bool>,
    pub diverged: bool,
    pub chosen: Slot,
    pub compacted: Slot,
    pub probes_in_vain: u32,
    /// It waits for news that the next Commit brings.
    pub wants_commit: bool,
}

impl Peer {
    pub fn new(address: Member, guest: bool) -> Peer {
        Peer {
            node: address.node(),
            address,
            detour: None,
            guest,
            observer: false,
            path: Path::default(),
            member: None,
            blank: false,
            heard_at: None,
            heartbeat: None,
            echoed_micros: None,
            heartbeat_due: Some(true),
            diverged: false,
            chosen: Slot(0),
            compacted: Slot(0),
            probes_in_vain: 0,
            wants_commit: false,
        }
    }

    /// Takes its heartbeat, unless a later one has arrived. `boot` is this node's.
    pub fn hear(&mut self, envelope: &Envelope, said: &Heartbeat, boot: Origin, now: Time) -> bool {
        let (timing, mut missed) = (said.timing, 0);
        match self.heartbeat.as_ref().map(|(last, _)| last.timing) {
            Some(last) if last.boot != timing.boot => {
                let (detour, observer) = (self.detour.take(), self.observer);
                *self = Peer { detour, observer, ..Peer::new(self.address.clone(), self.guest) };
            }
            Some(last) if last.sent_micros > timing.sent_micros => return false,
            // Heartbeats leave at least once in an interval, unless their sender stands still.
            Some(last) if self.is_heard(now) => {
                let gap = Duration::from_micros(timing.sent_micros - last.sent_micros).min(SILENCE);
                missed = (gap.div_duration_f64(HEARTBEAT_INTERVAL) - 0.5) as usize;
            }
            _ => {}
        }
        let echo = timing.echo.filter(|echo| echo.boot == boot);
        if let Some(Echo { sent_micros, held_micros, .. }) = echo {
            let away = Duration::from_micros(sent_micros.saturating_add(held_micros));
            self.path.round_trip.record(now.saturating_sub(away));
            self.path.gauge.on_echo(sent_micros, now);
            self.echoed_micros = self.echoed_micros.max(Some(sent_micros));
        }
        if timing.ping || !self.is_heard(now) {
            self.heartbeat_due =
                Some(self.echoed_micros.is_none() || self.heartbeat_due == Some(true));
        }
        self.path.note_heartbeat(missed, Duration::from_micros(timing.sync_micros.min(10_000_000)));
        (self.member, self.blank) = (Some(envelope.member), envelope.cluster.is_none());
        // Were a bare heartbeat to count, its sender would take the address in use to be working.
        self.heard_at = if said.trailer.copies.bare { self.heard_at } else { Some(now) };
        self.chosen = said.position.chosen;
        // What it hears may be an earlier boot of this node, or a copy.
        let timing = Timing { listens: timing.listens && echo.is_some(), ..timing };
        self.heartbeat = Some((Box::new(Heartbeat { timing, ..said.clone() }), now));
        true
    }

    /// Where its messages go.
    pub fn destination(&self) -> &Member {
        self.detour.as_ref().unwrap_or(&self.address)
    }

    /// The answer to its latest heartbeat.
    pub fn echo(&self, now: Time) -> Option<Echo> {
        let (said, at) = self.heartbeat.as_ref()?;
        let held_micros = now.saturating_sub(*at).as_micros() as u64;
        Some(Echo { boot: said.timing.boot, sent_micros: said.timing.sent_micros, held_micros })
    }

    pub fn trailer(&self) -> Trailer {
        self.heartbeat.as_ref().map(|(said, _)| said.trailer).unwrap_or_default()
    }

    /// The highest version that its program has.
    pub fn version(&self) -> Version {
        self.trailer().version
    }

    pub fn heard_within(&self, span: Duration, now: Time) -> bool {
        self.heard_at.is_some_and(|heard_at| now < heard_at + span)
    }

    pub fn is_heard(&self, now: Time) -> bool {
        self.heard_within(SILENCE, now)
    }

    /// Whether it and this node hear each other.
    pub fn is_reachable(&self, now: Time) -> bool {
        self.says(now, |_| true)
    }

    /// Whether it is reachable, and its latest heartbeat satisfies `test`.
    pub fn says(&self, now: Time, test: impl FnOnce(&Heartbeat) -> bool) -> bool {
        let said = self.heartbeat.as_ref().filter(|_| self.is_heard(now));
        said.is_some_and(|(said, _)| said.timing.listens && test(said))
    }

    /// Whether it is reachable, and says that it could lead.
    pub fn is_eligible(&self, now: Time) -> bool {
        self.says(now, |said| said.claim.eligible)
    }

    /// Whether it had no state when it was last heard, however long ago.
    pub fn lacks_state(&self) -> bool {
        self.trailer().stateless
    }

    /// Asks it for a heartbeat.
    pub fn ping(&mut self) {
        self.heartbeat_due = Some(true);
    }
}

/// This node, and every other that messages may be sent to.
#[derive(Debug, Default)]
pub struct Peers {
    pub own: Sender,
    pub all: Vec<Peer>,
}

impl Peers {
    pub fn get(&self, node: NodeId) -> Option<&Peer> {
        self.all.iter().find(|peer| peer.node == node)
    }

    pub fn get_mut(&mut self, node: NodeId) -> Option<&mut Peer> {
        self.all.iter_mut().find(|peer| peer.node == node)
    }

    /// Changes what is known of `node`, if it is a peer.
    pub fn update(&mut self, node: NodeId, change: impl FnOnce(&mut Peer)) {
        self.get_mut(node).map(change);
    }

    /// Notes that `node` knows the slots below `chosen`.
    pub fn note_chosen(&mut self, node: NodeId, chosen: Slot) {
        self.update(node, |peer| peer.chosen = peer.chosen.max(chosen));
    }

    /// The peer that runs on the data directory `member`.
    pub fn running(&self, member: MemberId) -> Option<&Peer> {
        self.all.iter().find(|peer| peer.member == Some(member))
    }

    pub fn reachable(&self, now: Time) -> impl Iterator<Item = &Peer> + Clone {
        self.all.iter().filter(move |peer| peer.is_reachable(now))
    }

    /// The reachable, without the observers.
    pub fn deciding(&self, now: Time) -> impl Iterator<Item = &Peer> + Clone {
        self.reachable(now).filter(|peer| !peer.observer)
    }

    pub fn heard(&mut self, now: Time) -> impl Iterator<Item = &mut Peer> {
        self.all.iter_mut().filter(move |peer| peer.is_heard(now))
    }

    /// Whether `test` holds for enough peers to make a majority of `voters` with this node.
    pub fn majority(&self, voters: &Voters, test: impl Fn(&Peer) -> bool) -> bool {
        voters.majority(|voter| voter == self.own.member || self.running(voter).is_some_and(&test))
    }

    /// The longest [`Path::timeout`] among the [deciding](Peers::deciding).
    pub fn timeout(&self, now: Time) -> Duration {
        self.deciding(now).map(|peer| peer.path.timeout()).max().unwrap_or(FIRST_TIMEOUT)
    }

    /// How long one phase should take: the longest round trip, and the slowest working disk.
    pub fn round_time(&self, own_sync_time: Duration, now: Time) -> Duration {
        let trip = self.deciding(now).map(|peer| peer.path.round_trip.typical()).max();
        let working = self.all.iter().filter(|peer| peer.is_eligible(now));
        let sync = working.map(|peer| peer.path.sync_time).fold(own_sync_time, Duration::max);
        trip.unwrap_or_default() + sync
    }

    /// Tells the driver where every peer is.
    pub fn publish(&self, io: &mut Io) {
        io.tell(Event::Addresses(self.all.iter().map(|peer| peer.destination().clone()).collect()));
    }

    /// Sends everybody a heartbeat at the next poll.
    pub fn announce(&mut self) {
        for peer in &mut self.all {
            peer.heartbeat_due.get_or_insert(false);
        }
    }
}
