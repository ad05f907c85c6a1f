//! One connection in HTTP/2, held to the limits of HTTP/1.
//!
//! There a connection carries one request at a time, and the kernel notices a client that does not
//! read. Here a connection carries many, and a client can stall one of them while it reads the rest.
//! So each request is an [`Exchange`], which holds a place among the connections until the last byte
//! of its response has left, and knows when a part of that response last moved.

use std::convert::Infallible;
use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::Request;
use axum::response::{IntoResponse, Response};
use hyper::body::{Frame, Incoming, SizeHint};
use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, interval};

use super::connection::{
    Connection, HEAD_TIMEOUT, MAX_HEAD_BYTES, MAX_HEADERS, Place, STALL_TIMEOUT, head_too_large,
    take_place,
};
use super::socket::{LINGER, Socket};
use crate::app::{Code, Error};

/// What a client says first.
pub(super) const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n";

const MAX_STREAMS: u32 = 100;
/// How much of its requests' bodies a connection may send before they are read.
const WINDOW_BYTES: u32 = 256 << 10;
/// A response is handed over in parts of this size, and about two of them wait for the client.
const PART_BYTES: usize = 16 << 10;
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn serve(socket: &Socket, connection: &Connection) {
    let activity = Mutex::new(Activity { exchanges: Vec::new(), last_busy: Instant::now() });
    let is_spent = Notify::new();
    let service = service_fn(|request: Request<Incoming>| {
        let place = match &connection.place {
            Some(own) if Arc::strong_count(own) == 1 => Some(own.clone()),
            Some(_) => take_place(),
            None => {
                is_spent.notify_one();
                None
            }
        };
        let response = fits(&request).then(|| connection.site.answer(request, place.is_some()));
        let exchange = activity.lock().begin(place);
        // A task of its own sees a request through although its client resets the stream, as in
        // HTTP/1 when a client hangs up. Until then it keeps its place, so resets gain a client none.
        let answering = tokio::spawn(async move {
            let response = match response {
                Some(response) => response.await,
                None => head_too_large().into_response(),
            };
            response.map(|body| Body::new(InParts { body, rest: Bytes::new(), exchange }))
        });
        async {
            let failed = |error| Error::new(Code::Internal, format!("{error}")).into_response();
            Ok::<Response, Infallible>(answering.await.unwrap_or_else(failed))
        }
    });
    let mut serving = pin!(
        Builder::new(TokioExecutor::new())
            .max_concurrent_streams(MAX_STREAMS)
            .initial_connection_window_size(WINDOW_BYTES)
            .initial_stream_window_size(WINDOW_BYTES)
            .max_send_buf_size(PART_BYTES)
            // Past this hyper refuses a head by itself, without saying why.
            .max_header_list_size(2 * MAX_HEAD_BYTES as u32)
            .serve_connection(TokioIo::new(socket), service)
    );

    let mut must_end = pin!(async {
        tokio::select! {
            () = connection.stopped() => {}
            () = is_spent.notified() => {}
        }
    });
    let (mut checks, mut is_ending) = (interval(CHECK_INTERVAL), false);
    loop {
        tokio::select! {
            biased;
            _ = &mut serving => return,
            () = &mut must_end, if !is_ending => {}
            _ = checks.tick() => match activity.lock().judge(Instant::now()) {
                Verdict::Busy => continue,
                Verdict::Idle => {}
                Verdict::Stuck => return,
            },
        }
        // The client is told which of its requests were taken, so it can send a later one again.
        serving.as_mut().graceful_shutdown();
        is_ending = true;
    }
}

fn fits<B>(request: &Request<B>) -> bool {
    let headers = request.headers();
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let bytes: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    headers.len() <= MAX_HEADERS && target + bytes <= MAX_HEAD_BYTES
}

/// The requests that one connection has under way.
struct Activity {
    exchanges: Vec<Weak<Exchange>>,
    last_busy: Instant,
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Busy,
    /// It should be asked to close.
    Idle,
    /// It leaves a response unread, or was asked to close and has not.
    Stuck,
}

impl Activity {
    fn begin(&mut self, place: Option<Place>) -> Arc<Exchange> {
        let progress = Mutex::new(Progress { unsent_parts: 0, moved: Instant::now() });
        let exchange = Arc::new(Exchange { _place: place, progress });
        self.exchanges.retain(|earlier| earlier.strong_count() > 0);
        self.exchanges.push(Arc::downgrade(&exchange));
        exchange
    }

    fn judge(&mut self, now: Instant) -> Verdict {
        if !self.exchanges.is_empty() {
            self.last_busy = now;
        }
        self.exchanges.retain(|exchange| exchange.strong_count() > 0);
        let is_stalled = |exchange: Arc<Exchange>| {
            let Progress { unsent_parts, moved } = *exchange.progress.lock();
            unsent_parts > 0 && now >= moved + STALL_TIMEOUT
        };
        if self.exchanges.iter().filter_map(Weak::upgrade).any(is_stalled)
            || now >= self.last_busy + HEAD_TIMEOUT + LINGER
        {
            Verdict::Stuck
        } else if now >= self.last_busy + HEAD_TIMEOUT {
            Verdict::Idle
        } else {
            Verdict::Busy
        }
    }
}

/// One request, for as long as its response or any part of that is in memory.
struct Exchange {
    _place: Option<Place>,
    progress: Mutex<Progress>,
}

#[derive(Clone, Copy)]
struct Progress {
    unsent_parts: usize,
    /// When a part was last sent, or began to wait while no other did.
    moved: Instant,
}

impl Exchange {
    /// `bytes` as a part that tells when it has been sent, which is when it is dropped.
    fn part(self: &Arc<Exchange>, bytes: Bytes) -> Bytes {
        let mut progress = self.progress.lock();
        if progress.unsent_parts == 0 {
            progress.moved = Instant::now();
        }
        progress.unsent_parts += 1;
        Bytes::from_owner(Part { bytes, exchange: self.clone() })
    }
}

struct Part {
    bytes: Bytes,
    exchange: Arc<Exchange>,
}

impl AsRef<[u8]> for Part {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Part {
    fn drop(&mut self) {
        let mut progress = self.exchange.progress.lock();
        *progress = Progress { unsent_parts: progress.unsent_parts - 1, moved: Instant::now() };
    }
}

/// A response's body, cut into [`Part`]s.
struct InParts {
    body: Body,
    rest: Bytes,
    exchange: Arc<Exchange>,
}

impl HttpBody for InParts {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        while self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(context)) {
                Some(Ok(frame)) => self.rest = frame.into_data().unwrap_or_default(),
                end => return Poll::Ready(end),
            }
        }
        let length = self.rest.len().min(PART_BYTES);
        let bytes = self.rest.split_to(length);
        Poll::Ready(Some(Ok(Frame::data(self.exchange.part(bytes)))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact();
        exact.map(|bytes| SizeHint::with_exact(bytes + self.rest.len() as u64)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_is_closed_when_it_is_idle_or_leaves_a_part_unread() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut activity = Activity { exchanges: Vec::new(), last_busy: start };
        let exchange = activity.begin(None);
        assert_eq!(activity.judge(at(3600)), Verdict::Busy, "a request may wait for a majority");

        let unread = exchange.part("the end of a response".into());
        drop(exchange);
        assert_eq!(activity.judge(at(59)), Verdict::Busy);
        assert_eq!(activity.judge(at(3600)), Verdict::Stuck);

        drop(unread);
        let verdicts = [3600, 3609, 3610, 3612].map(|seconds| activity.judge(at(seconds)));
        assert_eq!(verdicts, [Verdict::Busy, Verdict::Busy, Verdict::Idle, Verdict::Stuck]);
    }
}
