//! Replies and errors as HTTP responses.

use std::time::Duration;

use axum::body::Body;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::ignored::WithIgnored;
use crate::app::{Appointment, Code, Effect, Error, ErrorReply, Event, Reply, WriteReply};

pub(super) const EVENT_STREAM: &str = "text/event-stream";

/// What every handler returns.
pub(super) type Answer = Result<Response, Error>;

/// `value` as JSON, on one line.
pub(super) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("replies have only strings for keys")
}

pub(super) fn content(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// A JSON response. It ends with a newline, so that a shell's prompt does not follow on its line.
pub(super) fn json(status: StatusCode, value: &impl Serialize) -> Response {
    let mut response = content("application/json", to_json(value) + "\n");
    *response.status_mut() = status;
    response
}

/// `reply` with the status `success`, or with 202 if it is only queued.
pub(super) fn reply(success: StatusCode, reply: &Reply, ignored: &[String]) -> Response {
    let is_queued = matches!(reply, Reply::Write(WriteReply::Queued(_)));
    json(if is_queued { StatusCode::ACCEPTED } else { success }, &WithIgnored { reply, ignored })
}

/// Roughly how long a page is as JSON. Other replies are short, and count as nothing.
pub(super) fn estimated_bytes(reply: &Reply) -> usize {
    let of_event = |event: &Event| match &event.effect {
        Effect::Tweet { text, .. } => 130 + text.len(),
        other => 150 + other.appointment().map_or(0, Appointment::estimated_bytes),
    };
    match reply {
        Reply::Timeline(page) => page.tweets.iter().map(|tweet| 80 + tweet.text.len()).sum(),
        Reply::Log(page) => page.events.iter().map(of_event).sum(),
        Reply::Inbox(page) => page.items.iter().map(|item| of_event(&item.event)).sum(),
        Reply::People(list) => 70 * list.people.len(),
        Reply::Appointments(page) => {
            page.appointments.iter().map(Appointment::estimated_bytes).sum()
        }
        Reply::Free(times) => 60 * times.busy.values().flatten().chain(&times.free).count(),
        _ => 0,
    }
}

pub(super) fn status(code: Code) -> StatusCode {
    StatusCode::from_u16(code.status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let advice = match self.code {
            Code::Unauthorized => Some([(WWW_AUTHENTICATE, "Bearer")]),
            Code::Busy | Code::NoMajority => Some([(RETRY_AFTER, "1")]),
            _ => None,
        };
        (advice, json(status(self.code), &ErrorReply { error: self })).into_response()
    }
}

/// The whole text of a response, for a connection that hyper does not serve.
pub(super) fn raw(error: Error) -> String {
    let status = status(error.code);
    let body = to_json(&ErrorReply { error }) + "\n";
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\ncontent-length: {}\r\n\
         connection: close\r\n\r\n{body}",
        body.len()
    )
}

pub(super) fn too_slow(part: &str, limit: Duration) -> Error {
    let message = format!("the request's {part} did not arrive within {} s", limit.as_secs());
    Error::new(Code::RequestTimeout, message)
}
