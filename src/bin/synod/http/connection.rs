//! Accepting connections: how many there may be, and which protocol each speaks.

use std::io;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, SemaphorePermit, watch};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::public::Site;
use super::socket::Socket;
use super::{http1, http2, overflow, render};
use crate::app::{Code, Error};

/// How long a client may take over a request's head, or sit idle between two requests.
pub(super) const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
pub(super) const MAX_HEAD_BYTES: usize = 32 << 10;
pub(super) const MAX_HEADERS: usize = 100;
/// How much waits for a client that does not read, in hyper and again in the kernel.
pub(super) const BUFFER_BYTES: usize = 64 << 10;
/// How long a client may leave a response unread, or its host stay silent.
pub(super) const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_CONNECTIONS: usize = 4096;
/// File descriptors that clients never get, so that a crowd cannot keep a node from its own disk.
const RESERVED_FILES: usize = 256;
/// The first byte of a TLS handshake.
const TLS_HANDSHAKE: u8 = 22;

/// The right to have one request under way.
pub(super) type Place = Arc<SemaphorePermit<'static>>;

/// A place for each connection, and for each further request that one carries at the same time.
/// They belong to the process, as file descriptors do: the nodes of a demo share them.
static PLACES: LazyLock<Semaphore> = LazyLock::new(|| {
    let files = raise_file_limit(MAX_CONNECTIONS + RESERVED_FILES);
    Semaphore::new(files.saturating_sub(RESERVED_FILES).clamp(16, MAX_CONNECTIONS))
});

pub(super) fn take_place() -> Option<Place> {
    PLACES.try_acquire().ok().map(Arc::new)
}

/// What a request gets if there is no place for it, unless it is a health check.
pub(super) fn no_place() -> Error {
    Error::new(Code::Busy, "this node has too many open connections; close some, or try later")
}

pub(super) fn head_too_large() -> Error {
    let limits = format!("{MAX_HEAD_BYTES} bytes or {MAX_HEADERS} headers");
    Error::new(Code::TooLarge, format!("the request's head is over {limits}"))
}

/// What one connection is served with.
pub(super) struct Connection {
    pub site: Site,
    /// A connection without one gets a single answer.
    pub place: Option<Place>,
    /// The server waits a moment for all clones of this to be dropped.
    pub stopping: watch::Receiver<bool>,
}

/// Serves every client of `listener`.
pub(super) async fn accept(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    site: Site,
    stopping: watch::Receiver<bool>,
) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors or memory, most likely, which trying again at once cannot mend.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let connection =
            Connection { site: site.clone(), place: take_place(), stopping: stopping.clone() };
        if connection.place.is_some() {
            tokio::spawn(connection.serve(stream, tls.clone()));
        } else {
            overflow::admit(connection.serve(stream, tls.clone())).await;
        }
    }
}

impl Connection {
    async fn serve(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let deadline = Instant::now() + HEAD_TIMEOUT;
        let opening = async {
            let socket = timeout_at(deadline, open(stream, tls)).await.ok()??;
            // Both versions of HTTP are told apart by their first bytes, whatever TLS agreed on.
            let is_http2 = timeout_at(deadline, socket.continues_with(http2::PREFACE)).await;
            Some((socket, is_http2))
        };
        let opened = tokio::select! {
            biased;
            opened = Box::pin(opening) => opened,
            () = self.stopped() => None,
        };
        let Some((socket, is_http2)) = opened else { return };
        let refusal = match is_http2 {
            Ok(Some(true)) => {
                Box::pin(http2::serve(&socket, &self)).await;
                None
            }
            Ok(Some(false)) => http1::serve(&socket, &self).await,
            Ok(None) => None,
            Err(_) => socket.has_unread_input().then(|| render::too_slow("head", HEAD_TIMEOUT)),
        };
        socket.close(refusal).await;
    }

    /// Ends when the server is told to stop.
    pub async fn stopped(&self) {
        drop(self.stopping.clone().wait_for(|&stopping| stopping).await);
    }
}

/// Shakes hands, if the port speaks TLS.
async fn open(stream: TcpStream, tls: Option<TlsAcceptor>) -> Option<Socket> {
    tune(&stream).ok()?;
    let Some(tls) = tls else { return Some(Socket::new(stream)) };
    let mut first = [TLS_HANDSHAKE];
    stream.peek(&mut first).await.ok()?;
    if first != [TLS_HANDSHAKE] {
        let refusal = Error::invalid("this port speaks HTTPS; begin the URL with https://");
        Socket::new(stream).close(Some(refusal)).await;
        return None;
    }
    let shaken = tls.accept(stream).await;
    shaken
        .inspect_err(|error| tracing::debug!("a TLS handshake failed: {error}"))
        .ok()
        .map(Socket::new)
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    #[cfg(all(target_os = "linux", not(synod_portable)))]
    socket.set_tcp_user_timeout(Some(STALL_TIMEOUT))?;
    #[cfg(all(target_os = "linux", not(synod_portable)))]
    socket.set_tcp_notsent_lowat(BUFFER_BYTES as u32)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(STALL_TIMEOUT))
}

/// Raises the limit on open files to `wanted` if the system allows, and returns the limit.
fn raise_file_limit(wanted: usize) -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls are given a pointer to a live `rlimit`, and keep nothing.
    unsafe {
        libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit);
        let rlim_cur = limit.rlim_max.min(wanted as libc::rlim_t);
        let raised = libc::rlimit { rlim_cur, ..limit };
        if rlim_cur > limit.rlim_cur && libc::setrlimit(libc::RLIMIT_NOFILE, &raised) == 0 {
            limit = raised;
        }
    }
    usize::try_from(limit.rlim_cur).unwrap_or(usize::MAX)
}
