//! The web page's files, compiled into the program.

use axum::Router;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::render;

/// The page may load its own files and talk to its own node. Nothing inline runs, and the browser
/// refuses every call that would turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal),+ $(,)?) => {
        &[
            ("/", include_str!("../web/index.html")),
            $((concat!("/web/", $name), include_str!(concat!("../web/", $name)))),+
        ]
    };
}

/// Each file's path and text.
const FILES: &[(&str, &str)] = files![
    "api.js",
    "base.css",
    "booking.js",
    "calendar.css",
    "calendar.js",
    "cluster.css",
    "cluster.js",
    "dom.js",
    "faults.js",
    "feed.css",
    "feed.js",
    "icon.svg",
    "main.js",
    "parts.js",
    "session.js",
    "time.js",
    "week.js",
];

/// Whether `path` is one of the page's files.
pub(super) fn has(path: &str) -> bool {
    FILES.iter().any(|&(known, _)| known == path)
}

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(path, text)| {
        router.route(path, get(move || async move { file(path, text) }))
    })
}

fn file(path: &str, text: &'static str) -> Response {
    let content_type = match path.rsplit_once('.') {
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    let headers = [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "no-referrer"),
        // An upgraded node must not be met by the old page.
        ("cache-control", "no-cache"),
    ];
    (headers, render::content(content_type, text)).into_response()
}
