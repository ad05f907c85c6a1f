//! A node as its clients see it: perhaps behind a proxy, under a path, or from another node's page.

use std::sync::Arc;

use axum::http::header::{self, HeaderValue};
use axum::http::{Method, Request, StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use futures_util::future::{Either, ready};
use hyper::body::Incoming;

use super::auth::AuthenticatedRouter;
use super::connection::no_place;
use crate::app::{Service, Urls};
use crate::hosts::{Url, parse_prefix};

/// What the page of another node may send, for an hour before it asks again.
const PERMISSIONS: [(&str, &str); 3] = [
    ("access-control-allow-methods", "GET, POST, PUT, PATCH, DELETE"),
    ("access-control-allow-headers", "authorization, content-type, idempotency-key, last-event-id"),
    ("access-control-max-age", "3600"),
];

/// Where the client of a request reaches this node. Every request has one as an extension.
#[derive(Clone)]
pub(super) struct Public {
    /// What goes before each path that the client is given: nothing, or such as `/synod`.
    pub prefix: String,
}

/// The routes, as they are served at one port.
#[derive(Clone)]
pub(super) struct Site {
    pub router: AuthenticatedRouter,
    pub service: Service,
}

impl Site {
    /// Unless the node `has_place` for the request, only a health check is carried out.
    pub fn answer(
        &self,
        mut request: Request<Incoming>,
        has_place: bool,
    ) -> impl Future<Output = Response> + use<> {
        let urls: Arc<Urls> = self.service.urls();
        let origin = request.headers().get(header::ORIGIN).filter(|it| is_of_a_node(it, &urls));
        let origin = origin.cloned();
        let prefix = prefix(&request, &urls);
        let is_bare_prefix = !prefix.is_empty() && request.uri().path() == prefix;
        if let Some(uri) = without_prefix(request.uri(), &prefix) {
            *request.uri_mut() = uri;
        }
        let is_preflight = request.method() == Method::OPTIONS
            && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);

        let at_once = |response: Response| Either::Left(ready(response));
        let response = if !has_place && request.uri().path() != "/healthz" {
            at_once(no_place().into_response())
        } else if is_preflight && origin.is_some() {
            at_once((StatusCode::NO_CONTENT, PERMISSIONS).into_response())
        } else if is_bare_prefix {
            // The page's links are relative, so its own path must end in a slash.
            at_once(Redirect::temporary(&format!("{prefix}/")).into_response())
        } else {
            request.extensions_mut().insert(Public { prefix });
            Either::Right(self.router.answer(request))
        };
        async move {
            let mut response = response.await;
            if let Some(origin) = origin {
                // No credentials are allowed, so a page gets only what its own token opens.
                response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
                response.headers_mut().append(header::VARY, HeaderValue::from_static("origin"));
            }
            response
        }
    }
}

fn is_of_a_node(origin: &HeaderValue, urls: &Urls) -> bool {
    let origin = origin.to_str().ok().and_then(|origin| Url::parse(origin).ok());
    origin.is_some_and(|origin| urls.all().any(|url| url.has_origin_of(&origin)))
}

/// What a proxy says that it took off the path, or else the path of this node's `url`. A client that
/// forges the header changes only the links in its own reply.
fn prefix<B>(request: &Request<B>, urls: &Urls) -> String {
    let forwarded = request.headers().get("x-forwarded-prefix");
    let forwarded = forwarded.and_then(|path| parse_prefix(path.to_str().ok()?).ok());
    forwarded.or_else(|| Some(urls.own.as_ref()?.prefix.clone())).unwrap_or_default()
}

/// A proxy may pass the prefix on or take it off, and a client may come to the port itself.
fn without_prefix(uri: &Uri, prefix: &str) -> Option<Uri> {
    let rest = uri.path_and_query()?.as_str().strip_prefix(prefix)?;
    if prefix.is_empty() || !rest.starts_with('/') {
        return None;
    }
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = Some(rest.parse().ok()?);
    Uri::from_parts(parts).ok()
}
