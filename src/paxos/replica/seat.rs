//! A node's place in a cluster: founding one, finding one, being admitted, and being removed.

use std::time::Duration;

use super::Replica;
use crate::paxos::electorate::{Electorate, Voters};
use crate::paxos::entry::{Control, split_entries};
use crate::paxos::io::Event;
use crate::paxos::membership::Founding;
use crate::paxos::message::{Envelope, Heartbeat};
use crate::paxos::peers::{HEARTBEAT_INTERVAL, Peer};
use crate::paxos::settings::{MAX_MEMBERS, Member};
use crate::paxos::types::{Bytes, ClusterId, MemberId, NodeId, Slot, Time, Value};

/// How long a majority of blank nodes wait for the rest, or for word of a formed cluster.
const FOUNDING_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Seating {
    /// Stands for the names in the hosts file. Only nodes that agree on it found a cluster.
    pub hosts_hash: u64,
    /// Since when a majority of the seats have been blank, and since when they could found.
    majority_since: Option<Time>,
    ready_since: Option<Time>,
    /// When this blank node last heard from a cluster that has no seat for it.
    pub turned_away_at: Option<Time>,
}

impl Seating {
    pub fn new(hosts: &[Member]) -> Seating {
        let mut nodes: Vec<_> = hosts.iter().map(|host| host.node().0.to_le_bytes()).collect();
        nodes.sort_unstable();
        let hosts_hash = crc32fast::hash(nodes.as_flattened()).into();
        Seating { hosts_hash, majority_since: None, ready_since: None, turned_away_at: None }
    }
}

impl Replica {
    pub(super) fn poll_seat(&mut self) {
        match self.identity.cluster {
            None => self.maybe_found(),
            Some(cluster) if self.learner.chosen() == Slot(0) => self.recognize_founding(cluster),
            Some(_) if self.holds_seat() => {}
            Some(_) => self.maybe_leave(),
        }
    }

    /// Whether this data directory holds this node's seat, and so may write.
    pub(super) fn holds_seat(&self) -> bool {
        self.agreed.membership().held_by(self.member()).is_some()
    }

    /// Whether the log so far names this cluster's seats, and not none or those of the cluster
    /// that this one was restored from.
    pub(super) fn knows_seats(&self) -> bool {
        self.identity.cluster.is_some() && self.agreed.cluster() == self.identity.cluster
    }

    /// Whether `node` has a seat, as far as this node knows.
    pub(super) fn is_seated(&self, node: NodeId) -> bool {
        match self.knows_seats() {
            true => self.agreed.membership().seat(node).is_some(),
            false => self.peers.get(node).is_some_and(|peer| !peer.guest),
        }
    }

    /// Whether `test` holds for enough peers to make a majority of the voters with this node.
    pub(super) fn majority_of_peers(&self, test: impl Fn(&Peer) -> bool) -> bool {
        let agrees = |voter| voter == self.member() || self.peers.running(voter).is_some_and(&test);
        self.agreed.electorate().current().majority(agrees)
    }

    /// Whether to remove `node` would leave no running majority.
    pub(super) fn is_needed(&self, node: NodeId) -> bool {
        let membership = self.agreed.membership();
        let Some(holder) = membership.seat(node).and_then(|seat| seat.holder) else { return false };
        let mut rest = membership.electorate.latest().clone();
        rest.0.retain(|&voter| voter != holder);
        let runs =
            |voter| self.peers.running(voter).is_some_and(|peer| peer.is_reachable(self.clock.now));
        !rest.majority(|voter| voter == self.member() || runs(voter))
    }

    /// Whether the others would lack a running majority if this node lost its directory. Its id
    /// would still count towards the size of that majority, as do those of others that are lost.
    pub fn is_indispensable(&self, now: Time) -> bool {
        let electorate = self.agreed.electorate();
        let runs = |voter| self.peers.running(voter).is_some_and(|peer| peer.is_reachable(now));
        self.knows_seats()
            && electorate.includes(self.member())
            && !(electorate.current().majority(runs) && electorate.latest().majority(runs))
    }

    /// The entry that asks for this node's seat, once it has caught up and while it lacks it.
    pub(super) fn admission(&self) -> Option<Bytes> {
        let (node, member, membership) = (self.node, self.member(), self.agreed.membership());
        let since = membership.seat(node).filter(|seat| seat.holder != Some(member))?.since;
        let ready = self.knows_seats()
            && membership.electorate.switch().is_none()
            && !membership.is_retired(member)
            && self.is_caught_up();
        ready.then(|| Control::Admit { node, member, since }.to_entry())
    }

    /// The seats that would found a cluster with this node now.
    pub(super) fn blank_peers(&self) -> impl Iterator<Item = &Peer> {
        let agrees = |said: &Heartbeat| said.founding == self.seating.hosts_hash;
        self.peers
            .0
            .iter()
            .filter(move |peer| !peer.guest && peer.blank && peer.says(self.clock.now, agrees))
    }

    /// Proposes slot 0, whose voters are the seats of the hosts file.
    fn maybe_found(&mut self) {
        let (now, seats) = (self.clock.now, self.settings.hosts.len());
        let blank = 1 + self.blank_peers().count();
        let before_us = self.blank_peers().filter(|peer| peer.node < self.node).count() as u32;
        let turn = (self.patience() + HEARTBEAT_INTERVAL) * 2 * before_us;
        let seating = &mut self.seating;
        let alone = seating.turned_away_at.is_none_or(|at| now >= at + FOUNDING_WAIT);
        seating.majority_since =
            (alone && blank > seats / 2).then(|| seating.majority_since.unwrap_or(now));
        let ready = seating
            .majority_since
            .is_some_and(|since| blank == seats || self.clock.due(since + FOUNDING_WAIT));
        seating.ready_since = ready.then(|| seating.ready_since.unwrap_or(now));
        let Some(ready_since) = seating.ready_since.filter(|_| self.term.is_none()) else { return };
        if !self.clock.due(ready_since + turn) || self.direct_leader().is_some() {
            return;
        }

        let holder = |host: &Member| match host.node() == self.node {
            true => Some(self.member()),
            false => self.blank_peers().find(|peer| peer.node == host.node())?.member,
        };
        let seats: Vec<_> =
            self.settings.hosts.iter().map(|host| (host.clone(), holder(host))).collect();
        // An absent seat counts towards the size of this majority, under an id that nobody has.
        let voters =
            Voters(seats.iter().map(|(_, holder)| holder.unwrap_or(MemberId(0))).collect());
        self.agreed.convene(Electorate::new(voters, Slot(0), Slot(1)));
        if self.may_prepare() {
            let (cluster, window, value_bytes) =
                (ClusterId(self.random.u64(1..)), self.window(), self.value_bytes());
            let entry = Control::Found(Founding { cluster, window, value_bytes, seats }).to_entry();
            self.start_term();
            let term = self.term.as_mut().expect("it has just begun");
            term.intake.offer(entry, &self.agreed, window);
        }
    }

    /// A cluster's id is used only once the value that made it up is chosen. So a vote in slot 0
    /// for a value with that id is a vote for the chosen one.
    fn recognize_founding(&mut self, cluster: ClusterId) {
        let founds = |value: &&Value| {
            split_entries(value.get(1..).unwrap_or_default()).any(|(_, entry)| {
                matches!(Control::decode(entry.body), Some(Control::Found(found)) if found.cluster == cluster)
            })
        };
        if let Some(value) = self.acceptor.vote(Slot(0)).map(|vote| &vote.value).filter(founds) {
            self.learner.learn(Slot(0), value.clone());
            self.advance();
        }
    }

    fn join(&mut self, cluster: ClusterId) {
        self.identity.cluster = Some(cluster);
        self.disk.identity_changed = true;
        self.term = None;
        self.routing.forget_claim();
        if self.agreed.end() == Slot(0) {
            self.agreed.convene(Electorate::default());
        }
        self.peers.0.iter_mut().for_each(Peer::ping);
    }

    /// Stops a node that has lost its seat, once the voters can do without it.
    fn maybe_leave(&mut self) {
        let (now, membership) = (self.clock.now, self.agreed.membership());
        let electorate = &membership.electorate;
        if electorate.switch().is_some() || !self.knows_seats() {
            return;
        }
        if membership.was_removed(self.node) {
            let has_moved_on =
                |said: &Heartbeat| !said.seated && said.durable >= electorate.since();
            let released =
                |voter| self.peers.running(voter).is_some_and(|peer| peer.says(now, has_moved_on));
            let reseated = self.peers.0.iter().any(|peer| {
                !peer.blank && peer.says(now, |said| said.seated && said.chosen > self.agreed.end())
            });
            if electorate.current().majority(released) && !reseated {
                self.close();
                self.output.events.push(Event::Removed);
            }
        } else if membership.is_retired(self.member()) {
            self.give_up("this data directory has lost its seat, and can never vote again");
        }
    }

    /// Refuses and reports a datagram for another node or from another cluster.
    pub(super) fn is_meant_for_us(&mut self, envelope: &Envelope) -> bool {
        let theirs = envelope
            .cluster
            .filter(|&theirs| self.identity.cluster.is_some_and(|ours| ours != theirs));
        let problem = match theirs {
            Some(theirs) => format!("another cluster ({theirs}) sends to this node's ports"),
            None if envelope.to != self.node => {
                "datagrams for another node arrive on this node's ports".into()
            }
            None if envelope.from == self.node => {
                "another process runs under this node's name".into()
            }
            None => return true,
        };
        self.counters.foreign += 1;
        self.warn(format!("{problem}, and is refused; check the hosts files"));
        false
    }

    /// Decides whether the sender of a heartbeat is a peer, and joins its cluster if that has a
    /// seat for this blank node.
    pub(super) fn welcome(&mut self, envelope: &Envelope, said: &Heartbeat) -> bool {
        let name = &said.sender.name;
        if said.sender.node() != envelope.from {
            return false;
        }
        match (self.identity.cluster, envelope.cluster) {
            (None, Some(cluster)) if said.seated => self.join(cluster),
            (None, Some(_)) => self.seating.turned_away_at = Some(self.clock.now),
            (None, None) if said.founding != self.seating.hosts_hash => {
                self.warn(format!("{name}'s hosts file names other nodes than this node's does"));
            }
            (Some(_), None) if self.is_misplaced(&said.sender) => {
                self.counters.foreign += 1;
                self.warn(format!(
                    "a blank node calls itself {name} but listens on other ports, and is refused; \
                     check the hosts files, or move the member"
                ));
                return false;
            }
            _ => {}
        }
        let guests = self.peers.0.iter().filter(|peer| peer.guest).count();
        if self.peers.get(envelope.from).is_none() && guests < MAX_MEMBERS {
            self.peers.0.push(Peer::new(said.sender.clone(), true));
            self.publish_addresses();
        }
        true
    }

    /// Whether `sender` has a seat here, but not on its ports.
    fn is_misplaced(&self, sender: &Member) -> bool {
        let in_use = self.peers.get(sender.node()).map(|peer| &peer.address);
        self.agreed.membership().seat(sender.node()).is_some_and(|seat| {
            [Some(&seat.address), in_use].iter().flatten().all(|known| known.ports != sender.ports)
        })
    }

    /// Brings the identity and the table of peers into line with the membership.
    pub(super) fn reseat(&mut self) {
        if let (None, Some(cluster)) = (self.identity.cluster, self.agreed.cluster()) {
            self.join(cluster);
        }
        let addresses = self.addresses();
        for peer in &mut self.peers.0 {
            peer.guest = !addresses.iter().any(|address| address.node() == peer.node);
        }
        for address in addresses.iter().filter(|address| address.node() != self.node) {
            match self.peers.get_mut(address.node()) {
                Some(peer) => peer.address = address.clone(),
                None => self.peers.0.push(Peer::new(address.clone(), false)),
            }
        }
        let seats = self.agreed.membership().seats.iter();
        let members: Vec<_> = seats.map(|seat| seat.address.clone()).collect();
        if self.holds_seat() && members != self.identity.members {
            (self.identity.members, self.disk.identity_changed) = (members, true);
        }
        self.peers.announce();
        self.publish_addresses();
    }

    /// The address of every seat. A node that holds none may be reading old history, so it also
    /// keeps in touch with the nodes that it was told of.
    fn addresses(&self) -> Vec<Member> {
        let hosts = &self.settings.hosts;
        let same =
            |one: &Member, other: &Member| one.host == other.host && one.ports == other.ports;
        let seats = self.agreed.membership().serving().filter(|_| self.knows_seats()).map(|seat| {
            let is_former = |host: &Member| seat.former.iter().any(|former| same(former, host));
            let overriding = hosts.iter().find(|host| host.node() == seat.node && !is_former(host));
            Member { name: seat.name.to_string(), ..overriding.unwrap_or(&seat.address).clone() }
        });
        let mut addresses: Vec<_> = seats.collect();
        for told in hosts.iter().chain(&self.identity.members).filter(|_| !self.holds_seat()) {
            if !addresses.iter().any(|address| address.node() == told.node()) {
                addresses.push(told.clone());
            }
        }
        addresses
    }

    pub(super) fn publish_addresses(&mut self) {
        let addresses = self.peers.0.iter().map(|peer| peer.address.clone());
        self.output.events.push(Event::Addresses(addresses.collect()));
    }
}
