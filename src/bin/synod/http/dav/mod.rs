//! CalDAV (RFC 4791), with discovery (RFC 6764) and incremental sync (RFC 6578).
//!
//! A calendar app sees each user's appointments as a directory of iCalendar files, one for each
//! appointment or series. It finds that directory by asking for properties (`propfind`), learns what
//! has changed from reports (`report`), and reads and writes single files (`object`). `target` has
//! the tree of paths, and `versions` the ETags and sync tokens.
//!
//! These files only parse and render. What may be stored, and whether `If-Match` holds, is decided
//! when the write is applied.

mod failure;
mod filter;
mod multistatus;
mod object;
mod principals;
mod properties;
mod propfind;
mod report;
mod target;
mod versions;
mod xml;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{ALLOW, LOCATION};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Extension, Router};

use super::api::{Api, offload};
use super::extract::{Call, read_text};
use super::public::Public;
use super::render;
use crate::app::{Code, Error, Pick, Resources, Service};
use failure::Failure;
use target::Target;
use versions::Versions;
use xml::Element;

const CAPABILITIES: &str = "1, 3, calendar-access";
const METHODS: &str = "OPTIONS, GET, HEAD, PUT, DELETE, PROPFIND, PROPPATCH, REPORT";

type Answer = Result<Response, Failure>;

pub(super) fn router() -> Router<Arc<Api>> {
    Router::new()
        .route("/.well-known/caldav", any(point_to_root))
        .route("/dav", any(serve))
        .route("/dav/", any(serve))
        .route("/dav/{*path}", any(serve))
}

/// Sends an app that knows only the node's address to `/dav/`. Unlike 301, the status 307 has it
/// send the same method and body again.
pub(super) async fn point_to_root(Extension(public): Extension<Public>) -> Response {
    let root = Target::Root.href(&public.prefix);
    (StatusCode::TEMPORARY_REDIRECT, [(LOCATION, root)]).into_response()
}

async fn serve(call: Call, Extension(public): Extension<Public>, request: Request) -> Response {
    let user = call.api.service.user(&call.options).to_owned();
    let dav = Dav { call, user, prefix: public.prefix };
    let mut response = dav.answer(request).await.into_response();
    response.headers_mut().insert("dav", HeaderValue::from_static(CAPABILITIES));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(METHODS));
    response
}

/// One request's view of the tree.
struct Dav {
    call: Call,
    /// Whose token was sent. The user name that came with it is not looked at.
    user: String,
    /// What goes before each path in a reply.
    prefix: String,
}

impl Dav {
    async fn answer(self, request: Request) -> Answer {
        let (head, body) = request.into_parts();
        if head.method == "OPTIONS" {
            return Ok(StatusCode::OK.into_response());
        }
        if matches!(head.method.as_str(), "MKCALENDAR" | "MKCOL") {
            return Err(Failure::forbidden("each user has one calendar, and cannot make another"));
        }
        let target = self.find(head.uri.path()).await?;
        match (head.method.as_str(), target) {
            ("PROPFIND", target) => {
                propfind::find(self, target, &head.headers, read_xml(body).await?).await
            }
            ("PROPPATCH", target) => propfind::patch(self, target, read_xml(body).await?).await,
            ("REPORT", target) => report::report(self, target, read_xml(body).await?).await,
            ("GET" | "HEAD", Target::Object { owner, name }) => {
                object::get(&self, &owner, name, &head.headers).await
            }
            ("GET" | "HEAD", _) => {
                let advice = "This is a CalDAV address. Give it to a calendar app.\n";
                Ok(render::content("text/plain; charset=utf-8", advice))
            }
            ("PUT" | "DELETE", Target::Object { owner, .. }) if owner != self.user => {
                Err(Failure::read_only(&owner))
            }
            ("PUT", Target::Object { name, .. }) => {
                object::put(&self, &name, &head.headers, body).await
            }
            ("DELETE", Target::Object { name, .. }) => {
                object::delete(&self, &name, &head.headers).await
            }
            ("PUT" | "DELETE", _) => {
                Err(Failure::forbidden("only single appointments can be written or deleted"))
            }
            (method, _) => {
                let message = format!("CalDAV here does not take {method}; see the Allow header");
                Err(Error::new(Code::MethodNotAllowed, message).into())
            }
        }
    }

    fn service(&self) -> &Service {
        &self.call.api.service
    }

    /// What `path` names, with its user spelt as the cluster spells them. This asks a majority, so
    /// a node that is cut off answers 503 here and queues nothing: the app keeps its change, and tries
    /// again by itself.
    async fn find(&self, path: &str) -> Result<Target, Error> {
        let missing = || Error::new(Code::NotFound, format!("there is nothing at {path}"));
        let (mut target, mut me) = (Target::parse(path).ok_or_else(missing)?, self.user.clone());
        let owner = target.owner_mut().unwrap_or(&mut me);
        *owner =
            self.service().calendar_owner(owner, &self.call.options).await?.ok_or_else(missing)?;
        Ok(target)
    }

    async fn resources(&self, owner: &str, pick: Pick, text: bool) -> Result<Resources, Error> {
        let mut found = self.service().resources(owner, pick, text, &self.call.options).await?;
        if owner != self.user {
            for text in found.resources.iter_mut().filter_map(|it| it.text.as_mut()) {
                *text = without_alarms(text);
            }
        }
        Ok(found)
    }

    fn versions(&self) -> Versions {
        Versions::of_cluster(self.service().node().status().cluster.unwrap_or_default())
    }
}

/// The body's root element, if there is a body.
async fn read_xml(body: Body) -> Result<Option<Element>, Error> {
    let text = read_text(body, xml::MAX_BYTES).await?;
    if text.trim().is_empty() {
        return Ok(None);
    }
    offload(move || xml::parse(&text).map(Some).map_err(Error::invalid)).await
}

/// A phone that shows somebody else's calendar must not ring for their appointments.
fn without_alarms(calendar: &str) -> String {
    let mut is_in_alarm = false;
    let is_kept = |line: &&str| {
        is_in_alarm |= line.trim_end().eq_ignore_ascii_case("BEGIN:VALARM");
        let is_kept = !is_in_alarm;
        is_in_alarm &= !line.trim_end().eq_ignore_ascii_case("END:VALARM");
        is_kept
    };
    calendar.split_inclusive('\n').filter(is_kept).collect()
}
