//! Reserving a node's three ports.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;

use crate::net;
use crate::paxos::{Member, Role};

/// Three free UDP ports, held so that nobody else can take them: for demos and tests.
///
/// They stay reserved while any clone lives, so a node can stop and start on them again. Hand
/// them to [`Builder::ports`](crate::Builder::ports).
///
/// ```
/// let ports = synod::Ports::loopback()?;
/// let alice = ports.member("alice");
/// assert!(std::net::UdpSocket::bind((&*alice.host, alice.ports[0])).is_err());
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Ports {
    sockets: Arc<[UdpSocket; 3]>,
    ip: IpAddr,
    numbers: [u16; 3],
}

impl Ports {
    /// Reserves three ports on 127.0.0.1.
    ///
    /// # Errors
    ///
    /// What the operating system says, if it has no socket to give.
    pub fn loopback() -> io::Result<Ports> {
        Ports::on(Ipv4Addr::LOCALHOST.into())
    }

    /// Reserves three ports on one of this machine's addresses.
    ///
    /// # Errors
    ///
    /// What the operating system says, as when no interface has that address.
    pub fn on(ip: IpAddr) -> io::Result<Ports> {
        let sockets = for_each_role(|_| net::bind(SocketAddr::new(ip, 0)))?;
        let numbers = for_each_role(|role| sockets[role as usize].local_addr())?;
        Ok(Ports { sockets: Arc::new(sockets), ip, numbers: numbers.map(|at| at.port()) })
    }

    /// The member that listens on these ports under `name`.
    pub fn member(&self, name: impl Into<String>) -> Member {
        Member::new(name, self.ip.to_string(), self.numbers)
    }

    pub(super) fn ip(&self) -> IpAddr {
        self.ip
    }

    pub(super) fn sockets(&self) -> io::Result<[UdpSocket; 3]> {
        for_each_role(|role| self.sockets[role as usize].try_clone())
    }
}

pub(super) fn for_each_role<T, E>(mut make: impl FnMut(Role) -> Result<T, E>) -> Result<[T; 3], E> {
    Ok([make(Role::Proposer)?, make(Role::Acceptor)?, make(Role::Learner)?])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Builder, Context, StateMachine};

    #[derive(Default, serde::Serialize, serde::Deserialize)]
    struct Nothing;

    impl StateMachine for Nothing {
        type Command = ();
        type Output = ();

        fn apply(&mut self, (): (), _: &Context) {}
    }

    #[test]
    fn the_status_gives_the_smallest_buffer_that_the_kernel_granted() {
        let (ports, directory) = (Ports::loopback().unwrap(), tempfile::tempdir().unwrap());
        socket2::SockRef::from(&ports.sockets[1]).set_recv_buffer_size(100_000).unwrap();
        let builder = Builder::new("alice", directory.path(), Nothing::default);
        let node = builder.members([ports.member("alice")]).ports(ports).start().unwrap();
        assert_eq!(node.status().socket_buffer_bytes, 100_000);
    }
}
