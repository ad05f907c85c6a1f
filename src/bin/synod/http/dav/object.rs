//! Reading, writing and deleting one appointment, or one series.

use axum::body::Body;
use axum::http::header::{CACHE_CONTROL, ETAG, IF_MATCH, IF_NONE_MATCH};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::IntoResponse;

use super::failure::Failure;
use super::{Answer, Dav};
use crate::app::{Code, Error, MAX_EVENT_BYTES, Pick, Precondition, Resource};
use crate::http::extract::read_bytes;
use crate::http::render;

pub(super) const CONTENT_TYPE: &str = "text/calendar; charset=utf-8";

pub(super) async fn read(
    dav: &Dav,
    owner: &str,
    name: String,
    with_text: bool,
) -> Result<Resource, Error> {
    let missing = Error::new(Code::NotFound, format!("{owner} has no appointment {name:?}"));
    dav.resources(owner, Pick::Named(vec![name]), with_text).await?.resources.pop().ok_or(missing)
}

pub(super) async fn get(dav: &Dav, owner: &str, name: String, headers: &HeaderMap) -> Answer {
    let Resource { revision, text, .. } = read(dav, owner, name, true).await?;
    let versions = dav.versions();
    let lists_it = |list: String| list == "*" || versions.read_etags(&list).contains(&revision);
    let head = [(ETAG, versions.etag(revision)), (CACHE_CONTROL, "private, no-cache".into())];
    if header(headers, IF_MATCH).is_some_and(|list| !lists_it(list)) {
        return Err(Error::new(Code::PreconditionFailed, "the appointment has changed").into());
    } else if header(headers, IF_NONE_MATCH).is_some_and(lists_it) {
        return Ok((StatusCode::NOT_MODIFIED, head).into_response());
    }
    let body = dav.call.api.responses.charge(text.unwrap_or_default())?;
    Ok((head, render::content(CONTENT_TYPE, body)).into_response())
}

pub(super) async fn put(dav: &Dav, name: &str, headers: &HeaderMap, body: Body) -> Answer {
    let body = read_bytes(body, MAX_EVENT_BYTES).await.map_err(refusal)?;
    let precondition = precondition(dav, headers)?;
    let storing = dav.service().put_resource(name, body, precondition, &dav.call.options);
    let stored = storing.await.map_err(refusal)?;
    let status = if stored.created { StatusCode::CREATED } else { StatusCode::NO_CONTENT };
    // An app that gets no ETag knows that something was changed, and fetches the result.
    let etag = stored.verbatim.then(|| [(ETAG, dav.versions().etag(stored.revision))]);
    Ok((status, etag, ()).into_response())
}

pub(super) async fn delete(dav: &Dav, name: &str, headers: &HeaderMap) -> Answer {
    dav.service().delete_resource(name, precondition(dav, headers)?, &dav.call.options).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

fn precondition(dav: &Dav, headers: &HeaderMap) -> Result<Precondition, Error> {
    match (header(headers, IF_MATCH).as_deref(), header(headers, IF_NONE_MATCH).as_deref()) {
        (None, None) => Ok(Precondition::None),
        (None, Some("*")) => Ok(Precondition::Absent),
        (Some("*"), None) => Ok(Precondition::Present),
        (Some(list), None) => Ok(Precondition::Revision(dav.versions().read_etags(list))),
        _ => Err(Error::invalid("a write takes either If-Match or `If-None-Match: *`")),
    }
}

/// All of a header's lines, as one list.
fn header(headers: &HeaderMap, name: HeaderName) -> Option<String> {
    let lines = headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    Some(lines.collect::<Vec<_>>().join(",")).filter(|list| !list.is_empty())
}

/// Why an appointment was not stored, in the words of RFC 4791.
fn refusal(error: Error) -> Failure {
    let condition = match error.code {
        Code::Invalid => "C:valid-calendar-data",
        Code::Unsupported => "C:supported-calendar-component",
        Code::TooLarge => "C:max-resource-size",
        Code::Conflict => {
            let mut failure = Failure::breaks("C:no-uid-conflict", error.message);
            failure.status = StatusCode::CONFLICT;
            return failure;
        }
        _ => return error.into(),
    };
    Failure::breaks(condition, error.message)
}
