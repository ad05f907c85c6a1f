//! One connection in HTTP/1.

use std::convert::Infallible;
use std::future::poll_fn;

use axum::http::Request;
use axum::http::header::CONTENT_TYPE;
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::sync::Notify;

use super::connection::{BUFFER_BYTES, Connection, HEAD_TIMEOUT, MAX_HEAD_BYTES, head_too_large};
use super::render;
use super::socket::Socket;
use crate::app::Error;

/// Answers requests until the connection ends, and returns the refusal that is still owed, if any.
pub(super) async fn serve(socket: &Socket, connection: &Connection) -> Option<Error> {
    let (has_place, streaming) = (connection.place.is_some(), &Notify::new());
    let service = service_fn(|request: Request<Incoming>| {
        let response = connection.site.answer(request, has_place);
        Box::pin(async move {
            let response = response.await;
            if response.headers().get(CONTENT_TYPE).is_some_and(|it| it == render::EVENT_STREAM) {
                streaming.notify_one();
            }
            Ok::<_, Infallible>(response)
        })
    });
    let mut serving = Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_header_size(MAX_HEAD_BYTES)
        .max_buf_size(BUFFER_BYTES)
        .keep_alive(has_place)
        // A client may close its sending half after a request, and still wants the answer.
        .half_close(true)
        .serve_connection(TokioIo::new(socket), service);

    // A stream has no end of its own, so there the close is taken to mean that the client has left.
    let abandoned = async {
        streaming.notified().await;
        if socket.continues_with(b"").await.is_some() {
            std::future::pending().await
        }
    };
    let outcome = tokio::select! {
        biased;
        outcome = poll_fn(|context| serving.poll_without_shutdown(context)) => outcome,
        () = abandoned => return None,
        () = connection.stopped() => {
            Pin::new(&mut serving).graceful_shutdown();
            poll_fn(|context| serving.poll_without_shutdown(context)).await
        }
    };

    let error = outcome.err()?;
    if error.is_parse_too_large() {
        Some(head_too_large())
    } else if error.is_parse() {
        Some(Error::invalid(format!("this is not an HTTP/1.1 request: {error}")))
    } else if error.is_timeout() && !serving.into_parts().read_buf.is_empty() {
        // An idle connection is closed without a word, which its client might take for the answer
        // to a request that it is just sending.
        Some(render::too_slow("head", HEAD_TIMEOUT))
    } else {
        None
    }
}
