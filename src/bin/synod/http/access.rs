//! The routes that a person may use. All others are for a node's token alone, so a new route is
//! closed to people until it is listed here.

use axum::http::Method;

/// How a request learns that its token has been revoked, if this node has yet to hear of that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Check {
    /// It is a read or a write, which goes through the log anyway.
    InLog,
    /// The node must ask a majority first.
    First,
}

use Check::{First, InLog};

/// In a method, `*` is any. In a path, `*` is one segment, and `**` is whatever is left, if anything.
const OPEN_TO_PEOPLE: &[(&str, &str, Check)] = &[
    ("*", "/v1/tweets/**", InLog),
    ("*", "/v1/timeline", InLog),
    ("*", "/v1/blocks/**", InLog),
    ("*", "/v1/mutes/*", InLog),
    ("*", "/v1/log", InLog),
    ("*", "/v1/inbox", InLog),
    ("*", "/v1/read", InLog),
    ("*", "/v1/batch", InLog),
    ("*", "/v1/me", InLog),
    ("GET", "/v1/people", InLog),
    // Their handlers refuse the name of anybody else.
    ("*", "/v1/people/*/**", InLog),
    ("*", "/v1/appointments/**", InLog),
    ("*", "/v1/free", InLog),
    ("*", "/v1/calendar.ics", InLog),
    ("*", "/dav/**", InLog),
    ("*", "/v1/calendar-token", First),
    ("*", "/v1/events", First),
    ("*", "/v1/notices", First),
    ("*", "/v1/servers", First),
    ("*", "/v1/qr-code", First),
    ("*", "/openapi.json", First),
];

/// `None` if a person may not make this request.
pub(super) fn for_person(method: &Method, path: &str) -> Option<Check> {
    let method = if method == Method::HEAD { "GET" } else { method.as_str() };
    let is_meant = |&&(allowed, pattern, _): &&(&str, &str, Check)| {
        (allowed == "*" || allowed == method) && fits(pattern, path)
    };
    OPEN_TO_PEOPLE.iter().find(is_meant).map(|&(.., check)| check)
}

/// Whether calendar apps ask for `path`.
pub(super) fn is_caldav(path: &str) -> bool {
    fits("/dav/**", path)
}

fn fits(pattern: &str, path: &str) -> bool {
    let mut segments = path.split('/');
    for wanted in pattern.split('/') {
        match (wanted, segments.next()) {
            ("**", _) => return true,
            (_, Some(segment)) if wanted == "*" || wanted == segment => {}
            _ => return false,
        }
    }
    segments.next().is_none()
}
