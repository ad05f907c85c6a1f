//! Founding a cluster: blank nodes decide slot 0, whose voters are those of their hosts file.
//!
//! A node that has heard of a cluster joins it, on disk, and so never founds another. The rest
//! found one when enough of them have answered a roll call as blank.

use super::*;
use crate::paxos::membership::Genesis;

/// How long a majority of blank nodes wait for the rest, or for word of a formed cluster.
const FOUNDING_WAIT: Duration = Duration::from_secs(2);

/// What a node that will found nothing just now says in place of its hash.
const UNWILLING: u64 = 0;

#[derive(Debug)]
pub struct Founder {
    pub rule: Founding,
    /// The voters in the hosts file, and how many observers it has.
    voters: Vec<Member>,
    observers: u8,
    /// Stands for the voters' names. Only nodes that agree on it found a cluster.
    hosts_hash: u64,
    /// Since when a majority of the seats have been blank, and since when they could found.
    majority_since: Option<Time>,
    ready_since: Option<Time>,
    call: Option<RollCall>,
}

impl Founder {
    pub fn new(settings: &Settings) -> Founder {
        let rule = if settings.is_observer() { Founding::Never } else { settings.founding };
        let (voters, observers) = (settings.voters(), settings.observers.len() as u8);
        let mut nodes: Vec<_> = voters.iter().map(|host| host.node().0.to_le_bytes()).collect();
        nodes.sort_unstable();
        let hosts_hash = crc32fast::hash(nodes.as_flattened()).into();
        let (majority_since, ready_since, call) = (None, None, None);
        Founder { rule, voters, observers, hosts_hash, majority_since, ready_since, call }
    }

    /// This duty's part of a heartbeat. Others count this node as a founder only while its own
    /// rule is met, whatever theirs is.
    pub fn offer(&self, peers: &Peers, now: Time) -> u64 {
        let is_blank =
            |peer: &Peer| peer.guest || peer.observer || (peer.blank && peer.is_heard(now));
        match self.rule {
            Founding::Majority => self.hosts_hash,
            Founding::All if peers.all.iter().all(is_blank) => self.hosts_hash,
            Founding::All | Founding::Never => UNWILLING,
        }
    }

    /// Takes a blank node's heartbeat at a blank node.
    pub fn hear(&self, said: &Heartbeat, io: &mut Io) {
        if ![self.hosts_hash, UNWILLING].contains(&said.seats.founding) {
            let name = &said.sender.name;
            io.warn(format!("{name}'s hosts file names other nodes than this node's does"));
        }
    }

    /// Calls the roll, once [`Founder::poll`] has begun to.
    pub fn ask(&mut self, peers: &mut Peers, io: &mut Io) {
        self.call.iter_mut().for_each(|call| call.ask(peers, io));
    }

    /// What to propose in slot 0, once it is this node's turn and the founders have answered. The
    /// cluster's id is left to draw. `version` is this node's.
    pub fn poll(&mut self, version: Version, view: &View, io: &mut Io) -> Option<Genesis> {
        let (now, own, hash, hosts) = (io.now, view.peers.own, self.hosts_hash, &self.voters);
        let agrees = |peer: &&Peer| peer.says(now, |said| said.seats.founding == hash);
        let voters = view.peers.all.iter().filter(|peer| !peer.guest && !peer.observer);
        let blank = voters.filter(|peer| peer.blank).filter(agrees);
        let count = 1 + blank.clone().count();
        let enough = match self.rule {
            Founding::All => count == hosts.len(),
            Founding::Majority => count > hosts.len() / 2,
            Founding::Never => false,
        };
        self.majority_since = enough.then(|| self.majority_since.unwrap_or(now));
        let all_or_waited = |since| count == hosts.len() || io.due(since + FOUNDING_WAIT);
        let ready = self.majority_since.is_some_and(all_or_waited);
        self.ready_since = ready.then(|| self.ready_since.unwrap_or(now));

        let call = self.call.take();
        let ready_since = self.ready_since.filter(|_| !view.own.has_term)?;
        let before_us = blank.clone().filter(|peer| peer.node < own.node).count() as u32;
        let turn = ready_since + (view.patience() + HEARTBEAT_INTERVAL) * 2 * before_us;
        if !io.due(turn) || view.direct_leader().is_some() {
            return None;
        }
        let call = call.unwrap_or(RollCall::new(now));
        if !blank.clone().all(|peer| call.answer(peer).is_some()) {
            self.call = Some(call);
            return None;
        }
        let holder = |host: &Member| match host.node() == own.node {
            true => Some(own.member),
            false => blank.clone().find(|peer| peer.node == host.node())?.member,
        };
        let seats = hosts.iter().map(|host| (host.clone(), holder(host))).collect();
        let version = blank.map(Peer::version).fold(version, Version::common);
        let (window, value_bytes) = (view.log.limits.window_at(version), view.log.value_bytes());
        let observers = if version.engine >= 2 { self.observers } else { 0 };
        Some(Genesis { cluster: ClusterId(0), window, value_bytes, seats, version, observers })
    }
}

/// The voters of slot 0. An absent seat counts towards the size of their majority, under an id
/// that nobody has.
pub fn founders(founding: &Genesis) -> Electorate {
    let holders = founding.seats.iter().map(|(_, holder)| holder.unwrap_or(MemberId(0)));
    Electorate::new(Voters(holders.collect()), Slot(0), Slot(1))
}

/// The value of slot 0, if this node has voted for it. A cluster's id is used only once the value
/// that made it up is chosen, so a vote for a value with that id is a vote for the chosen one.
pub fn recognize(cluster: ClusterId, log: &Log) -> Option<Value> {
    let value = &log.acceptor.vote(Slot(0))?.value;
    (voted(log)?.cluster == cluster).then(|| value.clone())
}

/// What this node has voted for in slot 0, while that is open.
pub fn voted(log: &Log) -> Option<Genesis> {
    let entries = log.acceptor.vote(Slot(0))?.value.get(1..)?;
    split_entries(entries).find_map(|(_, entry)| match Control::decode(entry.body)? {
        Control::Found(genesis) => Some(genesis),
        _ => None,
    })
}
