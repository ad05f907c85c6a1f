//! Choosing the address that a node listens on, and following its own name when that moves.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::error::StartError;
use super::ports::for_each_role;
use crate::net;
use crate::paxos::{Member, Time};

/// The pause between two lookups of a node's own name.
const LOOKUP_INTERVAL: Duration = Duration::from_secs(2);

/// Binds the ports of `own`, on `bind` or else on the first address of its host that works.
pub fn listen(
    own: &Member,
    bind: Option<IpAddr>,
    members: &[Member],
) -> Result<[UdpSocket; 3], StartError> {
    if let Some(ip) = bind {
        return bind_first(own, [SocketAddr::new(ip, 0)]);
    }
    let found = net::resolve(&own.host)
        .map_err(|source| StartError::Resolve { host: own.host.clone(), source })?;
    // Many systems map their own name to loopback, from where no other host can be reached. The
    // address that the others know the name by cannot be looked up here.
    let widen = |address: SocketAddr| {
        let mut others = members.iter().filter(|member| member.host != own.host);
        if !address.ip().is_loopback() || net::is_fixed(&own.host) || !others.any(may_be_remote) {
            return address;
        }
        match address {
            SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        }
    };
    bind_first(own, found.into_iter().map(widen))
}

fn may_be_remote(member: &Member) -> bool {
    !net::resolve(&member.host).is_ok_and(|found| found.iter().all(|it| it.ip().is_loopback()))
}

/// Binds the ports of `own` on the first of `addresses` that this machine has.
fn bind_first(
    own: &Member,
    addresses: impl IntoIterator<Item = SocketAddr>,
) -> Result<[UdpSocket; 3], StartError> {
    let source = io::ErrorKind::NotFound.into();
    let mut result = Err(StartError::Resolve { host: own.host.clone(), source });
    for mut address in addresses {
        result = for_each_role(|role| {
            address.set_port(own.port(role));
            net::bind(address).map_err(|source| StartError::Bind { role, address, source })
        });
        match &result {
            Err(StartError::Bind { source, .. })
                if source.kind() == io::ErrorKind::AddrNotAvailable => {}
            _ => break,
        }
    }
    result
}

/// A node's own DNS name, which may come to stand for another address while the node runs.
pub struct OwnName {
    own: Member,
    due: Time,
    lookup: Option<JoinHandle<io::Result<Vec<SocketAddr>>>>,
}

impl OwnName {
    /// `None` if the host of `own` always stands for the same address.
    pub fn of(own: &Member) -> Option<OwnName> {
        let name = || OwnName { own: own.clone(), due: LOOKUP_INTERVAL, lookup: None };
        (!net::is_fixed(&own.host)).then(name)
    }

    /// Looks the name up in the background while a peer is silent, since that may be the reason.
    /// Gives sockets on a new address, if the one `in_use` has left the name or this machine.
    pub fn poll(
        &mut self,
        now: Time,
        in_use: SocketAddr,
        is_a_peer_silent: impl FnOnce() -> bool,
    ) -> Option<Result<[UdpSocket; 3], StartError>> {
        let is_due = now >= self.due && self.lookup.is_none() && !in_use.ip().is_unspecified();
        if is_due && is_a_peer_silent() {
            let (host, resolver) = (self.own.host.clone(), thread::Builder::new());
            let resolver = resolver.name("synod-resolver".into());
            self.lookup = resolver.spawn(move || net::resolve(&host)).ok();
            self.due = now + LOOKUP_INTERVAL;
        }
        let mut found = self.lookup.take_if(|lookup| lookup.is_finished())?.join().ok()?.ok()?;
        let is_ours =
            |address: &SocketAddr| address.ip() == in_use.ip() && UdpSocket::bind(address).is_ok();
        found.retain(|address| in_use.ip().is_loopback() || !address.ip().is_loopback());
        (!found.is_empty() && !found.iter().any(is_ours)).then(|| bind_first(&self.own, found))
    }
}
