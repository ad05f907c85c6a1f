//! The parts of a request, parsed. axum's own extractors refuse in plain text, so these wrap them.

use std::error::Error as _;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{self, FromRequest, FromRequestParts};
use axum::http::StatusCode;
use axum::http::request::Parts;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::api::{Api, offload};
use super::auth::Caller;
use super::budget::SMALL_BYTES;
use super::ignored::parse_object;
use super::quota::Quota;
use super::render::{self, Answer};
use crate::app::{Code, Error, MAX_TIMEOUT_SECONDS, Options, Reply, Request};

/// Room for the longest tweet, with every character escaped as a surrogate pair.
const MAX_JSON_BYTES: usize = 128 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// The least time that a majority within reach gets to answer. Proxies and monitors take a 503 for
/// a sick node, so a hasty client must not be able to draw one from a healthy node.
const MIN_TIMEOUT: Duration = Duration::from_secs(1);
pub(super) const MAX_KEY_BYTES: usize = 255;
pub(super) const IDEMPOTENCY_KEY: &str = "idempotency-key";

/// The service, with the options that any request may carry.
pub(super) struct Call {
    pub api: Arc<Api>,
    pub options: Options,
    /// The limits of the person who asks.
    pub quota: Option<Arc<Quota>>,
    ignored: IgnoredKeys,
}

/// Where [`Json`] leaves the keys that it ignored for [`Call`], so that no handler can forget them.
#[derive(Clone, Default)]
struct IgnoredKeys(Arc<OnceLock<Vec<String>>>);

impl Call {
    /// Carries out `request`, and answers 200.
    pub async fn run(self, request: Request) -> Answer {
        self.answer(StatusCode::OK, request).await
    }

    /// Carries out `request`, and answers 201.
    pub async fn create(self, request: Request) -> Answer {
        self.answer(StatusCode::CREATED, request).await
    }

    async fn answer(self, success: StatusCode, request: Request) -> Answer {
        let reply = self.execute(request).await?;
        if render::estimated_bytes(&reply) > SMALL_BYTES {
            let body =
                offload(move || self.api.responses.charge(render::to_json(&reply) + "\n")).await?;
            return Ok(render::content("application/json", body));
        }
        let ignored = self.ignored.0.get().map_or(&[][..], Vec::as_slice);
        Ok(render::reply(success, &reply, ignored))
    }

    pub async fn execute(&self, request: Request) -> Result<Reply, Error> {
        let is_urgent = fails_when_late(&request, &self.options);
        let options = if is_urgent { self.patient() } else { self.options.clone() };
        self.api.service.execute(request, options).await
    }

    /// The options for a request that fails if it runs out of time.
    pub fn patient(&self) -> Options {
        let mut options = self.options.clone();
        if options.timeout.is_some_and(|timeout| timeout < MIN_TIMEOUT)
            && self.api.service.servers().writable
        {
            options.timeout = Some(MIN_TIMEOUT);
        }
        options
    }
}

/// Whether running out of time makes `request` a 503, rather than queued or stale.
fn fails_when_late(request: &Request, options: &Options) -> bool {
    match request {
        Request::Timeline { .. }
        | Request::Inbox { .. }
        | Request::Me
        | Request::People
        | Request::Tokens(_)
        | Request::Blocks
        | Request::Matching(_)
        | Request::Log { .. }
        | Request::Free(_)
        | Request::Clashes { .. }
        | Request::Appointments(_) => !options.stale,
        Request::Lead | Request::Import(_) => true,
        _ => false,
    }
}

#[derive(Default, Deserialize)]
struct WaitQuery {
    timeout: Option<f64>,
    #[serde(default)]
    stale: bool,
}

impl FromRequestParts<Arc<Api>> for Call {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Call, Error> {
        let wait = match parts.uri.query() {
            Some(_) => Query::from_request_parts(parts, api).await?.0,
            None => WaitQuery::default(),
        };
        if wait.timeout.is_some_and(|seconds| !(0.0..=MAX_TIMEOUT_SECONDS).contains(&seconds)) {
            let message = format!("`timeout` must be from 0 to {MAX_TIMEOUT_SECONDS} seconds");
            return Err(Error::invalid(message));
        }
        let Caller { actor, quota } = Caller::of(parts)?.clone();
        let options = Options {
            actor,
            timeout: wait.timeout.map(Duration::from_secs_f64),
            key: parts
                .headers
                .get(IDEMPOTENCY_KEY)
                .map(|key| parse_key(key.as_bytes()))
                .transpose()?,
            stale: wait.stale,
        };
        let ignored = IgnoredKeys::default();
        parts.extensions.insert(ignored.clone());
        Ok(Call { api: api.clone(), options, quota, ignored })
    }
}

fn parse_key(bytes: &[u8]) -> Result<String, Error> {
    match str::from_utf8(bytes) {
        Ok(key) if (1..=MAX_KEY_BYTES).contains(&key.len()) => Ok(key.to_owned()),
        _ => Err(Error::invalid(format!(
            "an Idempotency-Key is 1 to {MAX_KEY_BYTES} bytes of UTF-8"
        ))),
    }
}

/// The query string.
pub(super) struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Error> {
        // No parameter holds a space, while times hold a `+` that people seldom think to escape.
        let literal = (parts.uri.query().filter(|query| query.contains('+')))
            .and_then(|query| format!("/?{}", query.replace('+', "%2B")).parse().ok());
        match extract::Query::try_from_uri(literal.as_ref().unwrap_or(&parts.uri)) {
            Ok(query) => Ok(Query(query.0)),
            Err(rejection) => {
                let cause = rejection.source().unwrap_or(&rejection);
                Err(Error::invalid(format!("bad query parameter: {cause}")))
            }
        }
    }
}

/// The one variable segment of the path.
pub(super) struct Segment(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Segment {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Segment, Error> {
        match extract::Path::from_request_parts(parts, state).await {
            Ok(path) => Ok(Segment(path.0)),
            Err(_) => Err(Error::invalid("the path is not UTF-8")),
        }
    }
}

/// A JSON body, whatever its `Content-Type` says: `curl -d` says something else.
pub(super) struct Json<T>(pub T);

impl<T: Serialize + DeserializeOwned, S: Sync> FromRequest<S> for Json<T> {
    type Rejection = Error;

    async fn from_request(request: extract::Request, _: &S) -> Result<Self, Error> {
        let slot = request.extensions().get::<IgnoredKeys>().cloned().unwrap_or_default();
        let text = read_text(request.into_body(), MAX_JSON_BYTES).await?;
        // Where every field is optional, so is the body.
        let empty = text.is_empty().then(|| parse_object("{}").ok()).flatten();
        let (value, ignored) = empty
            .map_or_else(|| parse_object(&text), Ok)
            .map_err(|cause| Error::invalid(format!("bad JSON body: {cause}")))?;
        slot.0.get_or_init(|| ignored);
        Ok(Json(value))
    }
}

/// Reads a whole body.
pub(super) async fn read_bytes(body: Body, limit_bytes: usize) -> Result<Vec<u8>, Error> {
    let too_large =
        || Error::new(Code::TooLarge, format!("this route takes at most {limit_bytes} bytes"));
    if body.size_hint().lower() > limit_bytes as u64 {
        return Err(too_large());
    }
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    let reading = async {
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|error| Error::invalid(format!("broken body: {error}")))?;
            if bytes.len() + chunk.len() > limit_bytes {
                return Err(too_large());
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(())
    };
    timeout(BODY_TIMEOUT, reading).await.map_err(|_| render::too_slow("body", BODY_TIMEOUT))??;
    Ok(bytes)
}

/// Reads a whole body of UTF-8, without its byte-order mark.
pub(super) async fn read_text(body: Body, limit_bytes: usize) -> Result<String, Error> {
    let mut text = String::from_utf8(read_bytes(body, limit_bytes).await?)
        .map_err(|error| Error::invalid(format!("the body is not UTF-8: {error}")))?;
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    Ok(text)
}
