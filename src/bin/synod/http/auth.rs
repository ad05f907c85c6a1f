//! Who is asking.
//!
//! The check stands before the router and lists what is open, so a new route is closed unless it is
//! named here or in `access`.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::HttpBody;
use axum::http::header::{AUTHORIZATION, HOST, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Method, Request, StatusCode, Version};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::body::Incoming;
use hyper::service::Service as _;
use hyper_util::service::TowerToHyperService;
use ring::hmac;
use subtle::ConstantTimeEq;

use super::access::{self, Check};
use super::page;
use super::quota::{Quota, Quotas};
use crate::app::{Actor, Code, Error, Secret, Service, TokenHash};

/// Calendar apps give up on a 429, so one that is over its rate is slowed down by this much first.
const CALDAV_PATIENCE: Duration = Duration::from_secs(2);

/// Whoever a request was admitted as. It is an extension of every request that needed a token.
#[derive(Clone, Default)]
pub(super) struct Caller {
    pub actor: Actor,
    /// A node's token has no limits.
    pub quota: Option<Arc<Quota>>,
}

impl Caller {
    pub fn of(parts: &Parts) -> Result<&Caller, Error> {
        let anonymous = || Error::new(Code::Unauthorized, "this request was made without a token");
        parts.extensions.get().ok_or_else(anonymous)
    }
}

/// A node's secrets. The read-only ones are derived from the first, so they need no file, last as
/// long, and tell nothing about it.
#[derive(Clone)]
pub(super) struct Tokens {
    /// Opens everything.
    full: String,
    /// Opens the calendar feed alone.
    pub calendar: String,
    /// Opens `/metrics` alone.
    pub metrics: String,
}

/// What a request shows.
#[derive(Debug, PartialEq)]
enum Credential {
    NoneNeeded,
    Node,
    /// A token that may be a person's.
    Person(TokenHash),
}

impl Tokens {
    pub fn new(full: &str) -> Tokens {
        let derived = |purpose: &str| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, full.as_bytes());
            let tag = hmac::sign(&key, purpose.as_bytes());
            tag.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
        };
        let (calendar, metrics) = (derived("calendar feed"), derived("metrics"));
        Tokens { full: full.to_owned(), calendar, metrics }
    }

    fn examine<B>(&self, request: &Request<B>) -> Result<Credential, Error> {
        let (path, token) = (request.uri().path(), presented(request.headers()));
        let token = token.as_deref();
        let reads = matches!(*request.method(), Method::GET | Method::HEAD);
        if is_same(token, &self.full) {
            return Ok(Credential::Node);
        } else if path == "/healthz" || path.starts_with("/.well-known/") || page::has(path) {
            return Ok(Credential::NoneNeeded);
        } else if let Some(secret) = token.and_then(Secret::parse) {
            return Ok(Credential::Person(secret.hash()));
        } else if is_same(token, &self.metrics) {
            let refusal = || Error::new(Code::Forbidden, "that token only reads /metrics");
            return (reads && path == "/metrics").then_some(Credential::Node).ok_or_else(refusal);
        }
        let message = if reads && path == "/v1/calendar.ics" {
            let mut pairs = request.uri().query().unwrap_or_default().split('&');
            let in_query = pairs.find_map(|pair| pair.strip_prefix("token="));
            if is_same(in_query, &self.calendar) {
                return Ok(Credential::Node);
            } else if let Some(hash) = in_query.and_then(Secret::hash_of_feed_token) {
                return Ok(Credential::Person(hash));
            }
            "the feed needs `?token=` with the read-only token from /v1/calendar-token"
        } else if token.is_some() {
            "that is neither a person's token nor this node's token, which is the file `token` in \
             its data directory"
        } else {
            "send `Authorization: Bearer TOKEN`, with a person's token or the file `token` in the \
             node's data directory"
        };
        Err(Error::new(Code::Unauthorized, message))
    }
}

/// The token of `Bearer`, or the password of `Basic`, whose user name counts for nothing.
pub(super) fn presented(headers: &HeaderMap) -> Option<String> {
    let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(value.trim_start().to_owned());
    }
    // A browser remembers a password, and would add it to a form that another site submits.
    let is_foreign =
        headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    if !scheme.eq_ignore_ascii_case("basic") || is_foreign {
        return None;
    }
    let pair = BASE64_STANDARD.decode(value.trim_start()).ok()?;
    Some(String::from_utf8_lossy(&pair).split_once(':')?.1.trim().to_owned())
}

/// RFC 9112 has a server refuse these, since a proxy and the server might read them differently.
fn check_host<B>(request: &Request<B>) -> Result<(), Error> {
    match request.headers().get_all(HOST).iter().count() {
        0 if request.version() != Version::HTTP_11 => Ok(()),
        1 => Ok(()),
        _ => Err(Error::invalid("an HTTP/1.1 request must have exactly one Host header")),
    }
}

/// Compares in a time that does not depend on how much of the guess is right.
fn is_same(guess: Option<&str>, secret: &str) -> bool {
    guess.is_some_and(|guess| !guess.is_empty() && guess.as_bytes().ct_eq(secret.as_bytes()).into())
}

/// The router, behind the tokens.
#[derive(Clone)]
pub(super) struct AuthenticatedRouter(Arc<Gate>);

struct Gate {
    tokens: Tokens,
    service: Service,
    quotas: Quotas,
    router: TowerToHyperService<Router>,
}

impl AuthenticatedRouter {
    pub fn new(tokens: Tokens, service: Service, router: Router) -> AuthenticatedRouter {
        let (quotas, router) =
            (Quotas::new(service.person_limits()), TowerToHyperService::new(router));
        AuthenticatedRouter(Arc::new(Gate { tokens, service, quotas, router }))
    }

    pub fn answer(&self, request: Request<Incoming>) -> impl Future<Output = Response> + use<> {
        let gate = self.0.clone();
        async move {
            let is_caldav = access::is_caldav(request.uri().path());
            let mut response = gate.pass(request).await.into_response();
            // Anywhere else, this would make a browser ask for a password.
            if is_caldav && response.status() == StatusCode::UNAUTHORIZED {
                let challenge = HeaderValue::from_static("Basic realm=\"synod\"");
                response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
            }
            response
        }
    }
}

impl Gate {
    async fn pass(&self, mut request: Request<Incoming>) -> Result<Response, Error> {
        check_host(&request)?;
        match self.tokens.examine(&request)? {
            Credential::NoneNeeded => {}
            Credential::Node => drop(request.extensions_mut().insert(Caller::default())),
            Credential::Person(hash) => return Box::pin(self.pass_person(hash, request)).await,
        }
        Ok(self.router.call(request).await.into_response())
    }

    async fn pass_person(
        &self,
        hash: TokenHash,
        mut request: Request<Incoming>,
    ) -> Result<Response, Error> {
        let person = self.service.authenticate(hash).await?;
        let (quota, path) = (self.quotas.of(&person), request.uri().path());
        let patience = if access::is_caldav(path) { CALDAV_PATIENCE } else { Duration::ZERO };
        let _under_way = quota.begin_request(patience).await?;
        match access::for_person(request.method(), path) {
            Some(Check::InLog) => {}
            Some(Check::First) => self.service.confirm(&person).await?,
            None => {
                let message = format!("{path} is not open to people; it needs a node's token");
                return Err(Error::new(Code::Forbidden, message));
            }
        }
        let caller = Caller { actor: Actor::Person(person), quota: Some(quota.clone()) };
        request.extensions_mut().insert(caller);
        let response = self.router.call(request).await.into_response();
        quota.charge_reply(response.body().size_hint().lower() as usize);
        Ok(response)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admits(token: &str, method: &str, uri: &str, authorization: &str) -> bool {
        let request = Request::builder().method(method).uri(uri);
        let request = request.header(AUTHORIZATION, authorization).body(()).unwrap();
        Tokens::new(token).examine(&request) == Ok(Credential::Node)
    }

    #[test]
    fn only_the_whole_token_opens_a_route() {
        assert!(admits("secret", "GET", "/v1/log", "Bearer secret"));
        assert!(admits("secret", "GET", "/v1/log", "bearer  secret"));
        for wrong in ["", "secret", "Bearer ", "Bearer secre", "Bearer secrets", "Basic secret"] {
            assert!(!admits("secret", "GET", "/v1/log", wrong), "{wrong}");
        }
        assert!(!admits("", "GET", "/v1/log", "Bearer "));
    }

    #[test]
    fn a_token_serves_as_the_password_of_any_user_but_not_for_another_site() {
        let basic = |pair: &str| format!("Basic {}", BASE64_STANDARD.encode(pair));
        assert!(admits("se:cret", "GET", "/v1/log", &basic("anyone:se:cret")));
        assert!(!admits("secret", "GET", "/v1/log", &basic("secret:")));
        let request = Request::builder().header(AUTHORIZATION, basic(":secret"));
        let foreign = request.header("sec-fetch-site", "cross-site").body(()).unwrap();
        assert_eq!(presented(foreign.headers()), None);
    }

    #[test]
    fn the_calendar_token_only_reads_the_feed() {
        let token = Tokens::new("secret").calendar;
        let feed = format!("/v1/calendar.ics?user=bob&token={token}");
        assert!(admits("secret", "GET", &feed, ""));
        assert!(!admits("another", "GET", &feed, ""));
        assert!(!admits("secret", "POST", &feed, ""));
        assert!(!admits("secret", "GET", &format!("/v1/log?token={token}"), ""));
        assert!(!admits("secret", "GET", "/v1/log", &format!("Bearer {token}")));
        assert!(!admits("secret", "GET", "/v1/calendar.ics?token=secret", ""));
    }

    /// Subscriptions outlive upgrades, so the derivation can never change.
    #[test]
    fn the_calendar_token_is_a_fixed_function_of_the_token() {
        assert_eq!(Tokens::new("secret").calendar, "0fa601df7f3419037c8a7998a5556162");
    }
}
