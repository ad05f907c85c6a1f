//! Ports that no other test uses, in this run or in one beside it.
//!
//! Asking the kernel for a free port does not do, since a killed node must find its ports free
//! when it restarts. So tests take blocks of ports from below the ephemeral range, and a listener
//! on a block's first port is its lock, which the kernel frees however the test ends.

use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering};

const FIRST_PORT: u16 = 20_000;
const BLOCK_PORTS: u16 = 64;
const BLOCKS: u16 = 190;

/// A block of ports, free for TCP and UDP, and reserved until it is dropped.
pub struct Ports {
    _lock: TcpListener,
    next: AtomicU16,
}

impl Ports {
    pub fn reserve() -> Ports {
        // Going round keeps a block from being reused while its last datagrams are in flight.
        static TRIED: AtomicU32 = AtomicU32::new(0);
        (0..BLOCKS)
            .map(|_| std::process::id() + TRIED.fetch_add(1, Ordering::Relaxed))
            .map(|turn| (turn % u32::from(BLOCKS)) as u16)
            .find_map(|block| Ports::lock(FIRST_PORT + block * BLOCK_PORTS))
            .expect("every block of ports is taken")
    }

    fn lock(first: u16) -> Option<Ports> {
        let lock = TcpListener::bind((Ipv4Addr::LOCALHOST, first)).ok()?;
        let is_free = |port| {
            let address = (Ipv4Addr::LOCALHOST, port);
            TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()
        };
        (first + 1..first + BLOCK_PORTS)
            .all(is_free)
            .then(|| Ports { _lock: lock, next: AtomicU16::new(first + 1) })
    }

    /// Hands out `N` consecutive ports that it has not handed out before.
    pub fn take<const N: usize>(&self) -> [u16; N] {
        std::array::from_fn(|_| {
            let port = self.next.fetch_add(1, Ordering::Relaxed);
            assert!(!(port - FIRST_PORT).is_multiple_of(BLOCK_PORTS), "the block is used up");
            port
        })
    }
}
