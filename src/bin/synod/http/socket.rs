//! A client's connection, with or without TLS, as something that can be lent to hyper.
//!
//! hyper turns away a slow or malformed request head in silence, or with an empty body. So it only
//! borrows the socket: when it gives up, the client is told why, in the form that every other error
//! has.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

use super::render;
use crate::app::Error;

/// How long a connection that is ending may take over its last words.
pub(super) const LINGER: Duration = Duration::from_secs(2);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Only one task uses it. The lock is what lets that task look ahead while hyper has the socket.
pub(super) struct Socket(Mutex<Inner>);

struct Inner {
    stream: Box<dyn Stream>,
    /// What has been looked at, and not yet read.
    ahead: Vec<u8>,
}

impl Inner {
    fn poll_read(&mut self, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_read(context, buffer) {
            // Many clients end TLS without a farewell, and HTTP notices a cut message by itself.
            Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Ok(()).into()
            }
            outcome => outcome,
        }
    }
}

impl Socket {
    pub fn new(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Socket {
        Socket(Mutex::new(Inner { stream: Box::new(stream), ahead: Vec::new() }))
    }

    /// Whether what the client sends next begins with `start`, or `None` if it has sent its last.
    pub async fn continues_with(&self, start: &[u8]) -> Option<bool> {
        poll_fn(|context| {
            let inner = &mut *self.0.lock();
            while inner.ahead.is_empty()
                || inner.ahead.len() < start.len() && start.starts_with(&inner.ahead)
            {
                let mut bytes = [0; 1024];
                let mut buffer = ReadBuf::new(&mut bytes);
                if ready!(inner.poll_read(context, &mut buffer)).is_err()
                    || buffer.filled().is_empty()
                {
                    return Poll::Ready(None);
                }
                inner.ahead.extend(buffer.filled());
            }
            Poll::Ready(Some(inner.ahead.starts_with(start)))
        })
        .await
    }

    pub fn has_unread_input(&self) -> bool {
        !self.0.lock().ahead.is_empty()
    }

    /// Ends the connection. Closing a socket with unread input resets it, and the reset can overtake
    /// the last response, so what the client is still sending is read and thrown away first.
    pub async fn close(self, refusal: Option<Error>) {
        let mut stream = self.0.into_inner().stream;
        let closing = async {
            if let Some(refusal) = refusal {
                stream.write_all(render::raw(refusal).as_bytes()).await?;
            }
            stream.shutdown().await?;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        // A client that has gone cannot be told anything.
        let _ = timeout(LINGER, closing).await;
    }
}

impl AsyncRead for &Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let inner = &mut *self.0.lock();
        if inner.ahead.is_empty() {
            return inner.poll_read(context, buffer);
        }
        let rest = inner.ahead.split_off(inner.ahead.len().min(buffer.remaining()));
        buffer.put_slice(&std::mem::replace(&mut inner.ahead, rest));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for &Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        match slices.first() {
            Some(bytes) if is_refusal_by_hyper(bytes) => Poll::Ready(Ok(bytes.len())),
            _ => Pin::new(&mut self.0.lock().stream).poll_write_vectored(context, slices),
        }
    }

    /// Otherwise hyper copies each body into a buffer of its own, out of sight of any budget.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.lock().stream).poll_flush(context)
    }

    /// Only flushes: [`Socket::close`] may have more to say.
    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}

/// hyper's own refusals are the only responses in the 400s with an empty body.
fn is_refusal_by_hyper(bytes: &[u8]) -> bool {
    (bytes.starts_with(b"HTTP/1.1 4") || bytes.starts_with(b"HTTP/1.0 4"))
        && str::from_utf8(bytes).is_ok_and(|head| head.contains("\r\ncontent-length: 0\r\n"))
}
