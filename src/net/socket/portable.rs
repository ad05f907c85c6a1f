//! The offloads of a system that has none.

use std::io::{self, ErrorKind::Unsupported};
use std::net::SocketAddr;

use mio::net::UdpSocket;

use super::Inbox;

pub fn configure(_: &UdpSocket, _: bool) -> io::Result<()> {
    Err(Unsupported.into())
}

pub fn send(_: &UdpSocket, _: SocketAddr, _: &[u8], _: usize) -> io::Result<()> {
    Err(Unsupported.into())
}

pub fn receive(_: &UdpSocket, _: &mut Inbox) -> io::Result<()> {
    Err(Unsupported.into())
}
