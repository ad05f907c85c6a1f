//! The web page's files, compiled into the program.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::api::Api;
use super::render;

/// The page may load its own files, and talk to the nodes that are put after this. Nothing inline
/// runs, and the browser refuses every call that would turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    manifest-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types worker; connect-src 'self'";

/// The paths of all the files, for the service worker to copy.
const LIST: &str = "/web/files.json";

macro_rules! files {
    ($($name:literal),+ $(,)?) => {
        &[
            ("/", include_bytes!("../web/index.html")),
            // A service worker looks after the paths below its own.
            ("/worker.js", include_bytes!("../web/worker.js")),
            $((concat!("/web/", $name), include_bytes!(concat!("../web/", $name)))),+
        ]
    };
}

/// Each file's path and content.
const FILES: &[(&str, &[u8])] = files![
    "api.js",
    "base.css",
    "calendar/agenda.js",
    "calendar/availability.js",
    "calendar/bars.js",
    "calendar/changes.js",
    "calendar/connecting.js",
    "calendar/days.js",
    "calendar/details.js",
    "calendar/dialogs.css",
    "calendar/entries.js",
    "calendar/fates.js",
    "calendar/form.js",
    "calendar/importing.js",
    "calendar/invitees.js",
    "calendar/lanes.js",
    "calendar/month.js",
    "calendar/mover.js",
    "calendar/period.js",
    "calendar/picker.js",
    "calendar/place.js",
    "calendar/problems.js",
    "calendar/repeat.js",
    "calendar/rules.js",
    "calendar/view.js",
    "calendar/views.css",
    "calendar/week.js",
    "cluster.css",
    "cluster.js",
    "dom.js",
    "drafts.js",
    "faults.js",
    "feed/compose.js",
    "feed/fates.js",
    "feed/feed.css",
    "feed/inbox.js",
    "feed/listing.js",
    "feed/marks.js",
    "feed/notifications.js",
    "feed/text.js",
    "feed/threads.js",
    "feed/tweet.js",
    "feed/view.js",
    "icon.png",
    "icon.svg",
    "install.js",
    "main.js",
    "manifest.json",
    "nodes.js",
    "outbox.js",
    "parts.js",
    "people/devices.js",
    "people/link.js",
    "people/people.css",
    "people/view.js",
    "session.js",
    "storage.js",
    "time.js",
];

/// Whether `path` is one of the page's files.
pub(super) fn has(path: &str) -> bool {
    path == LIST || FILES.iter().any(|&(known, _)| known == path)
}

pub(super) fn router() -> Router<Arc<Api>> {
    let paths: Vec<String> = FILES.iter().map(|(path, _)| format!(".{path}")).collect();
    let list = Router::new().route(LIST, get(async move || render::json(StatusCode::OK, &paths)));
    FILES.iter().fold(list, |router, &(path, content)| {
        router.route(path, get(async move |State(api): State<Arc<Api>>| file(&api, path, content)))
    })
}

fn file(api: &Api, path: &str, content: &'static [u8]) -> Response {
    let content_type = match path.rsplit_once('.') {
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        Some((_, "png")) => "image/png",
        Some((_, "json")) => "application/manifest+json",
        _ => "text/html; charset=utf-8",
    };
    // A policy has no way to name an IPv6 address.
    let origins: Vec<String> = api.service.urls().all().map(|url| url.origin()).collect();
    let origins = origins.iter().map(String::as_str).filter(|origin| !origin.contains('['));
    let policy = Vec::from_iter([POLICY].into_iter().chain(origins)).join(" ");
    let headers = [
        ("content-security-policy", policy.as_str()),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "no-referrer"),
        // An upgraded node must not be met by the old page.
        ("cache-control", "no-cache"),
    ];
    (headers, render::content(content_type, content)).into_response()
}
