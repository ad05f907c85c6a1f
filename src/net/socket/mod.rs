//! UDP sockets that never block.
//!
//! On Linux one system call sends a run of equal datagrams (GSO) or receives many runs (GRO and
//! `recvmmsg`). Elsewhere, and wherever the kernel or the interface declines, each datagram takes
//! a call of its own. An error is never more than a lost datagram.

#[cfg_attr(all(target_os = "linux", not(synod_portable)), path = "linux.rs")]
#[cfg_attr(not(all(target_os = "linux", not(synod_portable))), path = "portable.rs")]
mod offload;

use std::io;
use std::net::{SocketAddr, UdpSocket};

use mio::{Interest, Registry, Token};
use socket2::{Domain, Protocol, Type};

/// Room for a full window of Accepts. The kernel may grant less without saying so.
const KERNEL_BUFFER_BYTES: usize = 4 << 20;
/// Holds any UDP payload, and so any run that the kernel has coalesced.
const RUN_BYTES: usize = 1 << 16;
/// How many runs one receive takes.
const RUNS: usize = 16;

/// How many datagrams of this size one [`Socket::send`] takes.
pub fn segments_per_send(segment_bytes: usize) -> usize {
    (65_000 / segment_bytes).clamp(1, 64)
}

/// Binds a socket. One that is bound to `::` serves IPv4 too.
pub fn bind(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket =
        socket2::Socket::new(Domain::for_address(address), Type::DGRAM, Some(Protocol::UDP))?;
    // Each option only helps, and systems differ in which they refuse.
    if address.is_ipv6() {
        let _ = socket.set_only_v6(false);
    }
    let _ = socket.set_recv_buffer_size(KERNEL_BUFFER_BYTES);
    let _ = socket.set_send_buffer_size(KERNEL_BUFFER_BYTES);
    socket.bind(&address.into())?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// Where a run of datagrams lies in its part of an [`Inbox`]: all but the last are equally long.
#[derive(Clone, Copy)]
struct Run {
    bytes: usize,
    segment_bytes: usize,
}

/// What the last [`Socket::receive`] brought.
pub struct Inbox {
    buffer: Vec<u8>,
    runs: Vec<Run>,
}

impl Inbox {
    pub fn new() -> Inbox {
        Inbox { buffer: vec![0; RUNS * RUN_BYTES], runs: Vec::with_capacity(RUNS) }
    }

    /// Calls `visit` with each datagram, empty ones too.
    pub fn for_each(&mut self, mut visit: impl FnMut(&mut [u8])) {
        for (part, run) in self.buffer.chunks_mut(RUN_BYTES).zip(&self.runs) {
            match run.bytes {
                0 => visit(&mut []),
                bytes => part[..bytes].chunks_mut(run.segment_bytes).for_each(&mut visit),
            }
        }
    }
}

/// One role's socket.
pub struct Socket {
    socket: mio::net::UdpSocket,
    receives_runs: bool,
    sends_runs: bool,
}

impl Socket {
    /// Takes over a socket from [`bind`], and has `registry` report when it is readable.
    pub fn new(
        socket: UdpSocket,
        offload: bool,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Socket> {
        let mut socket = mio::net::UdpSocket::from_std(socket);
        registry.register(&mut socket, token, Interest::READABLE)?;
        let offload = offload::configure(&socket, offload).is_ok() && offload;
        Ok(Socket { socket, receives_runs: offload, sends_runs: offload })
    }

    /// The smaller of the two buffers that the kernel has granted.
    pub fn buffer_bytes(&self) -> io::Result<usize> {
        let socket = socket2::SockRef::from(&self.socket);
        let reported = socket.recv_buffer_size()?.min(socket.send_buffer_size()?);
        // Linux doubles what it grants, to make room for its own records.
        Ok(if cfg!(target_os = "linux") { reported / 2 } else { reported })
    }

    /// Whether equal datagrams are cheaper to send together.
    pub fn sends_runs(&self) -> bool {
        self.sends_runs
    }

    /// Sends `run` as datagrams of `segment_bytes`, the last of which may be shorter.
    /// Returns the last error, if some were lost to one.
    pub fn send(&mut self, to: SocketAddr, run: &[u8], segment_bytes: usize) -> io::Result<()> {
        let together = self.sends_runs && run.len() > segment_bytes;
        if together {
            let send = || offload::send(&self.socket, to, run, segment_bytes);
            match uninterrupted(|| self.socket.try_io(send)) {
                Err(error) if error.kind() == io::ErrorKind::Unsupported => {}
                result => return result,
            }
        }
        let mut result = Ok(());
        for datagram in run.chunks(segment_bytes) {
            result = uninterrupted(|| self.socket.send_to(datagram, to)).and(result);
        }
        // What fails together and works singly is an interface or a path that cannot segment.
        self.sends_runs &= !together || result.is_err();
        result
    }

    /// Refills `inbox`, and tells whether more may be waiting. Readiness is edge-triggered, so
    /// the caller must come back unasked until the answer is no.
    pub fn receive(&self, inbox: &mut Inbox) -> bool {
        inbox.runs.clear();
        let result = uninterrupted(|| match self.receives_runs {
            true => self.socket.try_io(|| offload::receive(&self.socket, inbox)),
            false => self.receive_singly(inbox),
        });
        match result {
            Ok(()) => inbox.runs.len() == RUNS,
            // Any other error reports an earlier datagram's loss, and more may lie behind it.
            Err(error) => error.kind() != io::ErrorKind::WouldBlock,
        }
    }

    fn receive_singly(&self, inbox: &mut Inbox) -> io::Result<()> {
        for part in inbox.buffer.chunks_mut(RUN_BYTES).skip(inbox.runs.len()) {
            let (bytes, _) = self.socket.recv_from(part)?;
            inbox.runs.push(Run { bytes, segment_bytes: bytes });
        }
        Ok(())
    }
}

fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
