//! Heartbeats: who is running, how far they are, and whether anybody's disk has gone back in time.
//!
//! A node that has just started does nothing but greet, until every peer has answered or a short
//! wait is over. A peer's answer says how many writes it has seen this member sync. If the disk
//! holds fewer, promises or votes have been lost, and this member id must never vote again.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::{Life, Replica};
use crate::paxos::io::Event;
use crate::paxos::message::{Digest, Echo, Envelope, Heartbeat, Message};
use crate::paxos::peers::{HEARTBEAT_INTERVAL, Peer};
use crate::paxos::settings::MAX_MEMBERS;
use crate::paxos::types::{MemberId, NodeId, Time};

/// How long a starting node waits for peers that do not answer, and how often it asks them.
const GREETING: Duration = Duration::from_millis(750);
const GREETING_INTERVAL: Duration = Duration::from_millis(25);

/// A node without a seat is answered until it has been silent for this long.
const GUEST_SILENCE: Duration = Duration::from_secs(10);

const MILESTONES_KEPT: usize = 256;
const SEEN_KEPT: usize = 4 * MAX_MEMBERS;

#[derive(Debug)]
pub struct Gossip {
    /// The greeting is over, and has shown no loss.
    pub greeted: bool,
    /// `seen` has changed since it was written.
    pub seen_changed: bool,
    /// How many writes each member is known to have synced.
    seen: BTreeMap<MemberId, u64>,
    /// When the first heartbeat went out, and when the next will.
    first_at: Option<Time>,
    next_at: Time,
    milestones: VecDeque<Digest>,
}

impl Gossip {
    pub fn new(now: Time, seen: BTreeMap<MemberId, u64>) -> Gossip {
        let milestones = VecDeque::new();
        Gossip {
            greeted: false,
            seen_changed: false,
            seen,
            first_at: None,
            next_at: now,
            milestones,
        }
    }

    pub fn note_synced(&mut self, member: MemberId, writes: u64) {
        if writes > self.seen.get(&member).copied().unwrap_or(0) {
            self.seen.insert(member, writes);
            self.seen_changed = true;
        }
    }

    pub fn seen(&self) -> Vec<(MemberId, u64)> {
        self.seen.iter().map(|(&member, &writes)| (member, writes)).collect()
    }

    pub fn note_milestones(&mut self, milestones: impl Iterator<Item = Digest>) {
        self.milestones.extend(milestones);
        self.milestones.drain(..self.milestones.len().saturating_sub(MILESTONES_KEPT));
    }
}

impl Replica {
    pub(super) fn poll_gossip(&mut self) {
        // Until a sync has succeeded, what was read back from the disk may not be on it.
        if !self.disk.booted {
            return;
        }
        let now = self.clock.now;
        if !self.gossip.greeted {
            let waited = self.clock.due(*self.gossip.first_at.get_or_insert(now) + GREETING);
            if waited || self.peers.0.iter().all(|peer| peer.greeted || peer.guest) {
                self.gossip.greeted = true;
                self.peers.announce();
                self.clock.wake_at(now);
            }
        }
        if self.clock.due(self.gossip.next_at) {
            let interval = if self.gossip.greeted { HEARTBEAT_INTERVAL } else { GREETING_INTERVAL };
            self.gossip.next_at = now + interval;
            self.clock.wake_at(self.gossip.next_at);
            self.forget_the_absent();
            for peer in &mut self.peers.0 {
                peer.heartbeat_due.get_or_insert(!peer.greeted);
            }
        }
        for place in 0..self.peers.0.len() {
            if let Some(ping) = self.peers.0[place].heartbeat_due.take() {
                let heartbeat = Box::new(self.heartbeat(&self.peers.0[place], ping));
                self.send(self.peers.0[place].node, Message::Heartbeat(heartbeat));
            }
        }
    }

    fn heartbeat(&self, to: &Peer, ping: bool) -> Heartbeat {
        let (now, micros) = (self.clock.now, |time: Duration| time.as_micros() as u64);
        let seen = to.member.and_then(|member| Some((member, *self.gossip.seen.get(&member)?)));
        Heartbeat {
            sender: self.settings.own.clone(),
            boot: self.origin(),
            sent_micros: micros(now),
            echo: to.heartbeat.as_ref().map(|(said, at)| Echo {
                boot: said.boot,
                sent_micros: said.sent_micros,
                held_micros: micros(self.clock.since(*at)),
            }),
            ping,
            listens: to.is_heard(now) && self.life == Life::Running,
            founding: self.seating.hosts_hash,
            seated: self.is_seated(to.node),
            ballot: self.routing.highest,
            leader: self.direct_leader(),
            eligible: self.is_eligible(),
            chosen: self.learner.chosen(),
            durable: self.disk.durable,
            sync_micros: micros(self.disk.sync_time(now)),
            synced: self.journal.writes(),
            seen,
            digests: [
                self.applied.digest,
                self.gossip.milestones.back().copied().unwrap_or_default(),
            ],
        }
    }

    pub(super) fn on_heartbeat(&mut self, envelope: Envelope, said: Box<Heartbeat>) {
        if !self.welcome(&envelope, &said) {
            return;
        }
        if let Some((_, writes)) = said.seen.filter(|&(member, _)| member == self.member())
            && writes > self.journal.writes()
        {
            let (name, own) = (&said.sender.name, self.journal.writes());
            return self.give_up(&format!(
                "{name} has seen this node sync {writes} writes, but its directory holds only {own}"
            ));
        }
        let (now, boot) = (self.clock.now, self.origin());
        let Some(peer) = self.peers.get_mut(envelope.from) else { return };
        match &peer.heartbeat {
            Some((last, _)) if last.boot != said.boot => {
                *peer = Peer::new(peer.address.clone(), peer.guest);
            }
            Some((last, _)) if last.sent_micros > said.sent_micros => return,
            _ => {}
        }
        let echo = said.echo.filter(|echo| echo.boot == boot);
        if let Some(Echo { sent_micros, held_micros, .. }) = echo {
            peer.round_trip.record(
                now.saturating_sub(Duration::from_micros(sent_micros.saturating_add(held_micros))),
            );
            peer.greeted = true;
        }
        if said.ping || !peer.is_heard(now) {
            peer.heartbeat_due = Some(!peer.greeted || peer.heartbeat_due == Some(true));
        }
        (peer.member, peer.blank) = (Some(envelope.member), envelope.cluster.is_none());
        (peer.heard_at, peer.listens, peer.chosen) = (Some(now), said.listens, said.chosen);
        if envelope.cluster == self.identity.cluster {
            self.gossip.note_synced(envelope.member, said.synced);
            self.note_claim(envelope.from, &said);
            self.compare_digests(envelope.from, &said);
        }
        self.peers.get_mut(envelope.from).expect("it was just found").heartbeat = Some((said, now));
    }

    fn note_claim(&mut self, from: NodeId, said: &Heartbeat) {
        self.note_ballot(said.ballot);
        if said.ballot < self.routing.highest || self.term.is_some() {
            return;
        }
        if said.leader == Some(from) {
            self.routing.claimant = Some(from);
        } else {
            self.routing.disclaim(from);
        }
    }

    fn compare_digests(&mut self, from: NodeId, said: &Heartbeat) {
        let mut own =
            std::iter::once(&self.applied.digest).chain(self.gossip.milestones.iter().rev());
        let pair = own.find_map(|own| {
            let theirs = said.digests.iter().find(|theirs| theirs.index == own.index)?;
            (own.index > 0).then_some((own.index, own.hash != theirs.hash))
        });
        let (Some((index, differs)), Some(peer)) = (pair, self.peers.get_mut(from)) else { return };
        if differs && !peer.diverged {
            peer.diverged = true;
            let name = &said.sender.name;
            self.output.events.push(Event::Warning(format!(
                "DIVERGED: after {index} commands, {name}'s digest differs from this node's; the \
                 state machine is not deterministic, or the two run different code"
            )));
        }
    }

    fn forget_the_absent(&mut self) {
        let (now, before) = (self.clock.now, self.peers.0.len());
        self.peers.0.retain(|peer| !peer.guest || peer.heard_within(GUEST_SILENCE, now));
        if self.peers.0.len() < before {
            self.publish_addresses();
        }
        if self.gossip.seen.len() > SEEN_KEPT {
            let electorate = self.agreed.electorate();
            let matters =
                |member| electorate.includes(member) || self.peers.running(member).is_some();
            self.gossip.seen.retain(|&member, _| matters(member));
        }
    }

    /// Stops for good, because the data directory lacks something that it once held.
    pub(super) fn give_up(&mut self, reason: &str) {
        self.term = None;
        if std::mem::replace(&mut self.life, Life::Lost) != Life::Lost {
            self.output.events.push(Event::Amnesia(reason.into()));
        }
    }
}
