//! A node's place in its cluster: whom it talks to, being admitted, and being removed.

use super::*;
use crate::paxos::membership::Part;

/// A node without a seat is answered until it has been silent for this long.
const GUEST_SILENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub struct Seating {
    pub identity: Identity,
    /// The identity has changed since it was written.
    pub changed: bool,
    /// The lines of the hosts file.
    pub hosts: Vec<Member>,
    /// Those of them that are observers'.
    pub observers: Vec<Member>,
}

/// Why a node that holds no seat stops.
pub enum Departure {
    /// It has been removed, and the voters can do without it.
    Released,
    /// Its seat has gone to another data directory.
    Replaced,
}

impl Seating {
    pub fn join(&mut self, cluster: ClusterId) {
        (self.identity.cluster, self.changed) = (Some(cluster), true);
    }

    /// Makes older programs refuse the directory, from the next write on. Returns whether that is
    /// news.
    pub fn mark(&mut self, version: Version) -> bool {
        let is_news = !self.identity.version.covers(version);
        self.identity.version = self.identity.version.joined(version);
        self.changed |= is_news;
        is_news
    }

    /// Whether a cluster is heard, and has never had a seat for this node. Until it makes one, the
    /// node leaves its log alone.
    pub fn is_uninvited(&self, log: &Log, peers: &Peers, now: Time) -> bool {
        let says = |seated| {
            let has_log = |said: &Heartbeat| said.position.chosen > Slot(0);
            peers
                .all
                .iter()
                .any(|peer| peer.says(now, |it| has_log(it) && it.seats.seated == seated))
        };
        log.chosen() == Slot(0) && self.identity.members.is_empty() && says(false) && !says(true)
    }

    /// Refuses and reports a datagram for another node or from another cluster.
    pub fn is_meant_for(&self, own: NodeId, envelope: &Envelope, io: &mut Io) -> bool {
        let problem = match envelope.cluster.zip(self.identity.cluster) {
            Some((theirs, ours)) if theirs != ours => {
                format!("another cluster ({theirs}) sends to this node's ports")
            }
            _ if envelope.to != own => {
                "a peer sends another node's datagrams to this node's ports".into()
            }
            _ if envelope.from == own => "another process runs under this node's name".into(),
            _ => return true,
        };
        io.counters.foreign += 1;
        io.warn(format!("{problem}, and is refused; check the hosts files"));
        false
    }

    /// Brings the identity and the table of peers into line with the membership.
    pub fn reseat(&mut self, place: Place, log: &Log, peers: &mut Peers, io: &mut Io) {
        let (addresses, own) = (self.addresses(place, log), peers.own.node);
        for peer in &mut peers.all {
            peer.guest = !addresses.iter().any(|address| address.node() == peer.node);
        }
        for address in addresses.into_iter().filter(|address| address.node() != own) {
            let seat = log.agreed.membership().seat(address.node());
            match peers.get_mut(address.node()) {
                // Where a member has moved from, it is reached until that no longer works.
                Some(peer) if seat.is_some_and(|seat| seat.has_left(&peer.address)) => {}
                Some(peer) => peer.address = address,
                None => peers.all.push(Peer::new(address, false)),
            }
        }
        for peer in &mut peers.all {
            peer.observer = self.observes(peer.node, place, log);
        }
        let seats = log.agreed.membership().seats.iter();
        let members: Vec<_> = seats.map(|seat| seat.address.clone()).collect();
        if place == Place::Seated && members != self.identity.members {
            (self.identity.members, self.changed) = (members, true);
        }
        self.mark(log.agreed.version());
        peers.announce();
        peers.publish(io);
    }

    /// Whether `node` is an observer with no vote left, by the log or else by the hosts file.
    pub fn observes(&self, node: NodeId, place: Place, log: &Log) -> bool {
        if !place.knows_seats() {
            return self.observers.iter().any(|line| line.node() == node);
        }
        let votes = |holder| log.electorate().includes(holder);
        let seat = log.agreed.membership().seat(node);
        seat.is_some_and(|seat| seat.is_observer() && !seat.holder.is_some_and(votes))
    }

    /// The entries that seat the observers of the hosts file in a new cluster: as many as one
    /// Forward holds. Every member offers them, since the founder may not live to.
    pub fn first_observers(&self, log: &Log) -> Option<Bytes> {
        let mut entries = Vec::new();
        for line in self.observers.iter().filter(|line| log.agreed.membership().awaits(line)) {
            let entry = Control::FirstObserver(line.clone()).to_entry();
            if entries.len() + entry.len() < log.value_bytes() {
                entries.extend_from_slice(&entry);
            }
        }
        (!entries.is_empty()).then(|| entries[..].into())
    }

    /// The address of every seat. A node that holds none may be reading old history, so it also
    /// keeps in touch with the nodes that it was told of.
    fn addresses(&self, place: Place, log: &Log) -> Vec<Member> {
        let seats = log.agreed.membership().serving().filter(|_| place.knows_seats());
        let mut addresses: Vec<_> =
            seats.map(|seat| addresses::preferred(seat, &self.hosts)).collect();
        for told in self.hosts.iter().chain(&self.identity.members) {
            if place != Place::Seated && !addresses.iter().any(|known| known.node() == told.node())
            {
                addresses.push(told.clone());
            }
        }
        addresses
    }
}

/// Refuses and reports a blank node that has a seat here, but not on its ports.
pub fn is_misplaced(sender: &Member, log: &Log, peers: &Peers, io: &mut Io) -> bool {
    let in_use = peers.get(sender.node()).map(|peer| &peer.address);
    let misplaced = log.agreed.membership().seat(sender.node()).is_some_and(|seat| {
        [Some(&seat.address), in_use].iter().flatten().all(|known| known.ports != sender.ports)
    });
    if misplaced {
        io.counters.foreign += 1;
        io.warn(format!(
            "a blank node calls itself {} but listens on other ports, and is refused; check the \
             hosts files, or move the member",
            sender.name
        ));
    }
    misplaced
}

/// Makes a stranger a guest, so that it gets an answer.
pub fn welcome(sender: &Member, peers: &mut Peers, io: &mut Io) {
    let guests = peers.all.iter().filter(|peer| peer.guest).count();
    if peers.get(sender.node()).is_none() && guests < MAX_SEATS {
        peers.all.push(Peer::new(sender.clone(), true));
        peers.publish(io);
    }
}

pub fn forget_silent_guests(peers: &mut Peers, io: &mut Io) {
    let before = peers.all.len();
    peers.all.retain(|peer| !peer.guest || peer.heard_within(GUEST_SILENCE, io.now));
    if peers.all.len() < before {
        peers.publish(io);
    }
}

/// The entry that asks for the seat of a node that does not hold it, or for the vote of one that
/// has been promoted, if it may ask now. The slots below `durable` are known on disk.
pub fn admission(own: Version, durable: Slot, log: &Log, peers: &Peers) -> Option<Bytes> {
    let (node, member, membership) = (peers.own.node, peers.own.member, log.agreed.membership());
    let seat = membership.seat(node)?;
    let is_due = match seat.part {
        // If it forgot having asked, it could be reset as a mere observer.
        Part::Promoted { .. } => durable > seat.since,
        Part::Voter | Part::Observer { .. } => seat.holder != Some(member),
    };
    let since = seat.since;
    let ready =
        is_due && membership.electorate.switch().is_none() && !membership.is_retired(member);
    // Version 1 would skip an entry that names a version.
    let version = if log.agreed.version().is_first() { Version::FIRST } else { own };
    ready.then(|| Control::Admit { node, member, since, version }.to_entry())
}

/// Whether a node that holds no seat should stop.
pub fn departure(log: &Log, peers: &Peers, now: Time) -> Option<Departure> {
    let (membership, electorate) = (log.agreed.membership(), log.electorate());
    if electorate.switch().is_some() {
        return None;
    }
    if !membership.was_removed(peers.own.node) {
        return membership.is_retired(peers.own.member).then_some(Departure::Replaced);
    }
    let moved_on =
        |said: &Heartbeat| !said.seats.seated && said.position.durable >= electorate.since();
    let released = |voter| peers.running(voter).is_some_and(|peer| peer.says(now, moved_on));
    let added_again =
        |said: &Heartbeat| said.seats.seated && said.position.chosen > log.agreed.end();
    let reseated = peers.all.iter().any(|peer| !peer.blank && peer.says(now, added_again));
    (electorate.current().majority(released) && !reseated).then_some(Departure::Released)
}
