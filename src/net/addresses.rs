//! Where each peer is.
//!
//! An IP address is usable at once. A DNS name is looked up on a thread of its own, so that a slow
//! resolver holds up neither the loop nor the other names, and again for as long as the peer is
//! silent, so that a peer which moves is found. Until then, datagrams for it count as lost.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::paxos::{MAX_SEATS, Member, NodeId, Role, Time};

/// How long a peer may be silent before its name is looked up again, and the pause between tries.
const SILENCE: Duration = Duration::from_secs(2);

/// How long an address that is not in use is kept after the last datagram for it.
const SECOND_ADDRESS_KEPT: Duration = Duration::from_secs(10);

type Lookup = fn(&str) -> io::Result<Vec<SocketAddr>>;

/// The peers' addresses, as seen from sockets that are bound to one local address.
pub struct AddressBook {
    local: IpAddr,
    lookup: Lookup,
    peers: BTreeMap<NodeId, Peer>,
    /// Addresses that peers claim beside the one in use, and when each was last asked for.
    seconds: BTreeMap<Member, (Peer, Time)>,
}

struct Peer {
    member: Member,
    /// Its address with any port, and for a link-local one the scope.
    address: Option<SocketAddr>,
    /// Only its own heartbeat vouches for it, and the replica has not listed it.
    guest: bool,
    /// When to look its name up, if nothing is heard from it until then.
    due: Time,
    confirmed_at: Time,
    lookup: Option<JoinHandle<io::Result<Vec<SocketAddr>>>>,
    problem: Option<String>,
}

impl AddressBook {
    pub fn new(local: IpAddr) -> AddressBook {
        AddressBook { local, lookup, peers: BTreeMap::new(), seconds: BTreeMap::new() }
    }

    /// Makes `members` the peers, and keeps what is known about those that have not moved.
    pub fn replace(&mut self, members: Vec<Member>) {
        let mut old = std::mem::take(&mut self.peers);
        for member in members {
            let known = old.remove(&member.node()).filter(|peer| peer.member == member);
            let peer = known.unwrap_or_else(|| Peer::new(member, self.local));
            self.peers.insert(peer.member.node(), Peer { guest: false, ..peer });
        }
    }

    /// Notes where a stranger says it is, so that a challenge can reach it.
    pub fn introduce(&mut self, member: Member) {
        let known = self.peers.get(&member.node());
        if known.is_some_and(|peer| !peer.guest || peer.member == member) {
            return;
        }
        if self.peers.values().filter(|peer| peer.guest).count() >= MAX_SEATS {
            self.peers.retain(|_, peer| !peer.guest);
        }
        self.peers.insert(member.node(), Peer::new(member, self.local));
    }

    pub fn address(&self, node: NodeId, role: Role) -> Option<SocketAddr> {
        self.peers.get(&node)?.socket(role)
    }

    /// The learner socket at an address that a peer claims, unless that is the one in use.
    pub fn second_address(&mut self, now: Time, claimed: Member) -> Option<SocketAddr> {
        let in_use = self.peers.get(&claimed.node());
        let is_full = self.seconds.len() >= MAX_SEATS && !self.seconds.contains_key(&claimed);
        if is_full || in_use.is_some_and(|peer| peer.member == claimed) {
            return None;
        }
        let (second, asked_at) = (self.seconds.entry(claimed))
            .or_insert_with_key(|claimed| (Peer::new(claimed.clone(), self.local), now));
        *asked_at = now;
        let in_use = in_use.and_then(|peer| peer.socket(Role::Learner));
        second.socket(Role::Learner).filter(|&socket| Some(socket) != in_use)
    }

    pub fn name(&self, node: NodeId) -> Option<&str> {
        self.peers.get(&node).map(|peer| &*peer.member.name)
    }

    /// Notes that a peer hears this node at the address in use, which is therefore right.
    pub fn confirm(&mut self, now: Time, node: NodeId) {
        if let Some(peer) = self.peers.get_mut(&node).filter(|peer| peer.address.is_some()) {
            (peer.confirmed_at, peer.due) = (now, now + SILENCE);
            peer.problem = None;
        }
    }

    pub fn is_a_peer_silent(&self, now: Time) -> bool {
        self.peers.values().any(|peer| !peer.guest && now >= peer.confirmed_at + SILENCE)
    }

    /// Notes that the sockets are now bound to `local`.
    pub fn move_to(&mut self, local: IpAddr) {
        if std::mem::replace(&mut self.local, local).is_ipv4() != local.is_ipv4() {
            self.seconds.clear();
            for peer in self.peers.values_mut() {
                *peer = Peer { guest: peer.guest, ..Peer::new(peer.member.clone(), local) };
            }
        }
    }

    /// Starts the lookups that are due, and collects those that have ended.
    pub fn refresh(&mut self, now: Time) {
        self.seconds.retain(|_, (_, asked_at)| now < *asked_at + SECOND_ADDRESS_KEPT);
        let seconds = self.seconds.values_mut().map(|(second, _)| second);
        for peer in self.peers.values_mut().chain(seconds) {
            if let Some(ended) = peer.lookup.take_if(|lookup| lookup.is_finished()) {
                let found = ended.join().unwrap_or_else(|_| Err(io::ErrorKind::Other.into()));
                peer.settle(found, self.local);
                peer.due = now + SILENCE;
            } else if peer.lookup.is_none()
                && now >= peer.due
                && literal(&peer.member.host).is_none()
            {
                let (host, lookup) = (peer.member.host.clone(), self.lookup);
                let resolver = thread::Builder::new().name("synod-resolver".into());
                peer.lookup = resolver.spawn(move || lookup(&host)).ok();
                peer.due = now + SILENCE;
            }
        }
    }

    /// A sentence for each peer whose address is of no use.
    pub fn problems(&self) -> impl Iterator<Item = &String> {
        self.peers.values().filter(|peer| !peer.guest).filter_map(|peer| peer.problem.as_ref())
    }
}

impl Peer {
    fn new(member: Member, local: IpAddr) -> Peer {
        let ip = literal(&member.host);
        let mut peer = Peer {
            member,
            address: None,
            guest: true,
            due: Time::ZERO,
            confirmed_at: Time::ZERO,
            lookup: None,
            problem: None,
        };
        if let Some(ip) = ip {
            peer.settle(Ok(vec![SocketAddr::new(ip, 0)]), local);
        }
        peer
    }

    fn socket(&self, role: Role) -> Option<SocketAddr> {
        let mut address = self.address?;
        address.set_port(self.member.port(role));
        Some(address)
    }

    /// Takes the result of a lookup. After a failure the last address stays in use.
    fn settle(&mut self, found: io::Result<Vec<SocketAddr>>, local: IpAddr) {
        let Member { name, host, .. } = &self.member;
        self.problem = match found.map(|found| reachable(found, local)) {
            Ok(found) if found.is_empty() => Some(format!(
                "{name} at {host} has no address in the IP version of {local}; bind to :: for both"
            )),
            Ok(found) => {
                // The peer is silent, so the address after the one in use gets a turn.
                let next = found.iter().position(|&address| Some(address) == self.address);
                self.address = Some(found[next.map_or(0, |next| (next + 1) % found.len())]);
                None
            }
            Err(error) => Some(format!("cannot resolve {host}, the host of {name}: {error}")),
        };
    }
}

/// Those of `found` that a socket bound to `local` can send to, in the form that it needs.
fn reachable(found: Vec<SocketAddr>, local: IpAddr) -> Vec<SocketAddr> {
    let convert = |address: SocketAddr| match address {
        SocketAddr::V4(address) if local == Ipv6Addr::UNSPECIFIED => {
            Some(SocketAddr::new(address.ip().to_ipv6_mapped().into(), 0))
        }
        _ => (address.is_ipv4() == local.is_ipv4()).then_some(address),
    };
    found.into_iter().filter_map(convert).collect()
}

fn literal(host: &str) -> Option<IpAddr> {
    host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host).parse().ok()
}

/// Sorted so that a node and its peers pick the same one of a name's addresses: those that other
/// networks can reach come first, and among them IPv4.
fn lookup(host: &str) -> io::Result<Vec<SocketAddr>> {
    let mut found: Vec<_> = (host, 0).to_socket_addrs()?.collect();
    found.sort_by_key(|&address| match address.ip() {
        IpAddr::V4(ip) => (ip.is_loopback() || ip.is_link_local(), address),
        IpAddr::V6(ip) => (ip.is_loopback() || ip.is_unicast_link_local(), address),
    });
    found.dedup();
    Ok(found)
}

/// The addresses of `host`, best first. It waits for the resolver.
pub fn resolve(host: &str) -> io::Result<Vec<SocketAddr>> {
    literal(host).map_or_else(|| lookup(host), |ip| Ok(vec![SocketAddr::new(ip, 0)]))
}

/// Whether `host` stands for the same address always and everywhere.
pub fn is_fixed(host: &str) -> bool {
    literal(host).is_some() || is_loopback(host)
}

/// Whether `host` is sure to stay on this machine. A DNS name might point anywhere tomorrow.
pub fn is_loopback(host: &str) -> bool {
    literal(host)
        .map_or(host.eq_ignore_ascii_case("localhost"), |ip| ip.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU8, Ordering};

    use super::*;

    fn bob(host: &str) -> Member {
        Member::new("bob", host, [1, 2, 3])
    }

    fn acceptor_of_bob(book: &AddressBook) -> Option<String> {
        book.address(NodeId::of("bob"), Role::Acceptor).map(|address| address.to_string())
    }

    fn refresh_fully(book: &mut AddressBook, now: Time) {
        book.refresh(now);
        while book.peers.values().any(|peer| peer.lookup.is_some()) {
            thread::yield_now();
            book.refresh(now);
        }
    }

    #[test]
    fn a_name_is_looked_up_until_it_resolves_and_again_when_the_peer_falls_silent() {
        static LAST_OCTET: AtomicU8 = AtomicU8::new(0);
        let mut book = AddressBook::new([127, 0, 0, 1].into());
        book.lookup = |_| match LAST_OCTET.load(Ordering::Relaxed) {
            0 => Err(io::Error::other("no such name")),
            octet => Ok(vec![([127, 0, 0, octet], 0).into()]),
        };
        book.replace(vec![bob("bob.example")]);
        refresh_fully(&mut book, Time::ZERO);
        assert_eq!(acceptor_of_bob(&book), None);
        assert!(book.problems().any(|problem| problem.contains("cannot resolve bob.example")));

        LAST_OCTET.store(2, Ordering::Relaxed);
        refresh_fully(&mut book, SILENCE);
        assert_eq!(acceptor_of_bob(&book).unwrap(), "127.0.0.2:2");
        assert_eq!(book.problems().count(), 0);

        LAST_OCTET.store(3, Ordering::Relaxed);
        book.confirm(SILENCE * 2, NodeId::of("bob"));
        refresh_fully(&mut book, SILENCE * 2);
        assert_eq!(acceptor_of_bob(&book).unwrap(), "127.0.0.2:2");
        refresh_fully(&mut book, SILENCE * 3);
        assert_eq!(acceptor_of_bob(&book).unwrap(), "127.0.0.3:2");
    }

    #[test]
    fn only_a_dual_stack_socket_reaches_the_other_ip_version() {
        for (local, expected) in [("::", Some("[::ffff:127.0.0.1]:2")), ("::1", None)] {
            let mut book = AddressBook::new(local.parse().unwrap());
            book.replace(vec![bob("127.0.0.1")]);
            assert_eq!(acceptor_of_bob(&book).as_deref(), expected);
            assert_eq!(book.problems().count(), usize::from(expected.is_none()));
        }
    }

    #[test]
    fn a_second_address_is_never_the_one_in_use_by_another_spelling() {
        let mut book = AddressBook::new("::".parse().unwrap());
        book.replace(vec![bob("::1")]);
        let mut second = |host| book.second_address(Time::ZERO, bob(host)).map(|it| it.to_string());
        assert_eq!([second("::1"), second("[::1]")], [None, None]);
        assert_eq!(second("127.0.0.2").unwrap(), "[::ffff:127.0.0.2]:3");
    }

    #[test]
    fn an_introduction_never_moves_a_listed_member() {
        let mut book = AddressBook::new([127, 0, 0, 1].into());
        book.introduce(bob("127.0.0.9"));
        assert_eq!(acceptor_of_bob(&book).unwrap(), "127.0.0.9:2");
        book.replace(vec![bob("127.0.0.2")]);
        book.introduce(bob("127.0.0.9"));
        assert_eq!(acceptor_of_bob(&book).unwrap(), "127.0.0.2:2");
    }
}
