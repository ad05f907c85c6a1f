//! The table of routes.

use std::sync::Arc;

use axum::http::{Method, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use axum::{Extension, Router};

use super::api::Api;
use super::public::Public;
use super::routes::{backup, batch, calendar, cluster, feed, import, metrics, people, streams};
use super::{dav, openapi, page};
use crate::app::{Code, Error};

pub(super) fn router(api: Api) -> Router {
    Router::new()
        .route("/v1/tweets", post(feed::tweet))
        .route("/v1/tweets/{index}", delete(feed::delete))
        .route("/v1/timeline", get(feed::timeline))
        .route("/v1/inbox", get(feed::inbox))
        .route("/v1/read", put(feed::mark_read))
        .route("/v1/me", get(people::me))
        .route("/v1/people", get(people::people).post(people::add_person))
        .route("/v1/people/{name}", delete(people::remove_person))
        .route("/v1/people/{name}/tokens", get(people::tokens).post(people::add_token))
        .route("/v1/people/{name}/tokens/{id}", delete(people::revoke_token))
        .route("/v1/qr-code", post(people::qr_code))
        .route("/v1/metrics-token", get(people::metrics_token))
        .route("/v1/blocks", get(feed::blocks))
        .route("/v1/blocks/{user}", put(feed::block).delete(feed::unblock))
        .route("/v1/mutes/{user}", put(feed::mute).delete(feed::unmute))
        .route("/v1/log", get(feed::log))
        .route("/v1/batch", post(batch::batch))
        .route("/v1/appointments", get(calendar::appointments).post(calendar::schedule))
        .route("/v1/appointments/{id}", delete(calendar::cancel).patch(calendar::edit))
        .route("/v1/appointments/{id}/reply", put(calendar::reply))
        .route("/v1/appointments/{id}/restore", post(calendar::uncancel))
        .route("/v1/appointments/check", calendar::or_named("check", post(calendar::check)))
        .route("/v1/appointments/import", calendar::or_named("import", post(import::import)))
        .route("/v1/free", get(calendar::free))
        .route("/v1/calendar.ics", get(calendar::calendar_feed))
        .route("/v1/calendar-token", get(calendar::calendar_token))
        .route("/v1/events", get(streams::events))
        .route("/v1/notices", get(streams::notices))
        .route("/v1/trace", get(streams::trace))
        .route("/v1/servers", get(cluster::servers))
        .route("/v1/acceptor", get(cluster::acceptor))
        .route("/v1/stats", get(cluster::stats).delete(cluster::reset_stats))
        .route("/v1/faults", get(cluster::faults).post(cluster::inject).delete(cluster::heal))
        .route("/v1/members", get(cluster::members).post(cluster::add_member))
        .route("/v1/members/{name}", put(cluster::move_member).delete(cluster::remove_member))
        .route("/v1/members/{name}/promote", post(cluster::promote_member))
        .route("/v1/members/{name}/demote", post(cluster::demote_member))
        .route("/v1/lead", post(cluster::lead))
        .route("/v1/reset", post(cluster::reset))
        .route("/v1/backup", get(backup::backup))
        .route("/metrics", get(metrics::metrics))
        .route("/healthz", get(cluster::health))
        .route("/openapi.json", get(openapi::document))
        .merge(page::router())
        .merge(dav::router())
        .fallback(no_such_route)
        .method_not_allowed_fallback(no_such_method)
        .with_state(Arc::new(api))
}

async fn no_such_route(uri: Uri) -> Error {
    Error::new(Code::NotFound, format!("there is no route {}; see /openapi.json", uri.path()))
}

async fn no_such_method(method: Method, uri: Uri, public: Extension<Public>) -> Response {
    // A calendar app was given the page's address.
    if method == "PROPFIND" && uri.path() == "/" {
        return dav::point_to_root(public).await;
    }
    let message = format!("{} does not take {method}; see the Allow header", uri.path());
    Error::new(Code::MethodNotAllowed, message).into_response()
}
