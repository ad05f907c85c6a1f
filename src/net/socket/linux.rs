//! Linux's UDP offloads: `UDP_SEGMENT`, `UDP_GRO` and `recvmmsg`.

use std::io::{self, IoSlice};
use std::mem::{offset_of, zeroed};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::ptr;

use libc::{c_int, cmsghdr};
use mio::net::UdpSocket;
use socket2::{MsgHdr, SockAddr, SockRef};

use super::{Inbox, RUN_BYTES, RUNS, Run};

/// One control message, with room for the integer that either offload puts in it.
#[repr(C)]
struct Control {
    header: cmsghdr,
    data: [u8; size_of::<usize>()],
}

// SAFETY: `CMSG_LEN` only does arithmetic.
const _: () = assert!(offset_of!(Control, data) == unsafe { libc::CMSG_LEN(0) } as usize);

/// Turns coalescing on or off. It fails before Linux 5.0, and every later kernel segments too.
pub fn configure(socket: &UdpSocket, enabled: bool) -> io::Result<()> {
    let value = c_int::from(enabled);
    let (pointer, size) = (ptr::from_ref(&value).cast(), size_of_val(&value) as libc::socklen_t);
    // SAFETY: the pointer and the size describe `value`, which outlives the call.
    match unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_UDP, libc::UDP_GRO, pointer, size)
    } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

pub fn send(
    socket: &UdpSocket,
    to: SocketAddr,
    run: &[u8],
    segment_bytes: usize,
) -> io::Result<()> {
    // SAFETY: all zeros is a valid `Control`.
    let mut control: Control = unsafe { zeroed() };
    control.header.cmsg_len = (offset_of!(Control, data) + size_of::<u16>()) as _;
    control.header.cmsg_level = libc::SOL_UDP;
    control.header.cmsg_type = libc::UDP_SEGMENT;
    control.data[..2].copy_from_slice(&(segment_bytes as u16).to_ne_bytes());
    // SAFETY: `Control` has no padding, so all of its bytes are initialised.
    let control =
        unsafe { std::slice::from_raw_parts(ptr::from_ref(&control).cast(), size_of::<Control>()) };
    let (address, buffers) = (SockAddr::from(to), [IoSlice::new(run)]);
    let message = MsgHdr::new().with_addr(&address).with_buffers(&buffers).with_control(control);
    SockRef::from(socket).sendmsg(&message, 0).map(drop).map_err(|error| {
        match error.raw_os_error() {
            // The interface has no checksum offload, or a segment exceeds the path's MTU.
            Some(libc::EIO | libc::EINVAL | libc::EMSGSIZE) => io::ErrorKind::Unsupported.into(),
            _ => error,
        }
    })
}

/// Returns fewer than [`RUNS`] runs only if that emptied the socket: an unconnected socket
/// without `IP_RECVERR` has no errors that could cut the batch short. The kernel has then met
/// the `WouldBlock` that mio asks for, and one more call to see it would be wasted.
pub fn receive(socket: &UdpSocket, inbox: &mut Inbox) -> io::Result<()> {
    type Parts = ([libc::mmsghdr; RUNS], [libc::iovec; RUNS], [Control; RUNS]);
    // SAFETY: these are C structures of integers and pointers, for which all zeros is valid.
    let (mut headers, mut vectors, mut controls): Parts = unsafe { zeroed() };
    let buffers = inbox.buffer.chunks_exact_mut(RUN_BYTES).zip(&mut vectors).zip(&mut controls);
    for (header, ((part, vector), control)) in headers.iter_mut().zip(buffers) {
        *vector = libc::iovec { iov_base: part.as_mut_ptr().cast(), iov_len: part.len() };
        header.msg_hdr.msg_iov = vector;
        header.msg_hdr.msg_iovlen = 1;
        header.msg_hdr.msg_control = ptr::from_mut(control).cast();
        header.msg_hdr.msg_controllen = size_of::<Control>() as _;
    }
    // SAFETY: each header points to a buffer and a control of its own, of the stated sizes, and
    // all of them outlive the call.
    let count = unsafe {
        libc::recvmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), RUNS as _, 0, ptr::null_mut())
    };
    let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
    for (header, Control { header: control, data }) in headers.iter().zip(&controls).take(count) {
        let bytes = header.msg_len as usize;
        let coalesced = (control.cmsg_level, control.cmsg_type) == (libc::SOL_UDP, libc::UDP_GRO);
        let segment_bytes = match c_int::from_ne_bytes([data[0], data[1], data[2], data[3]]) {
            size @ 1.. if coalesced => size as usize,
            _ => bytes,
        };
        inbox.runs.push(Run { bytes, segment_bytes });
    }
    Ok(())
}
