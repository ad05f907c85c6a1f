//! One HTTP request, on a connection of its own.

use serde_json::Value;
use ureq::Agent;
use ureq::http::{HeaderMap, Request};

use super::DEADLINE;

/// An HTTP response, whatever its status.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        let kind = self.headers.get("content-type").map(|kind| kind.as_bytes());
        assert!(kind.is_some_and(|kind| kind.starts_with(b"application/json")), "{self:?}");
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    /// Whether the status is 200 or 201. A 202 is only a promise.
    pub fn is_done(&self) -> bool {
        matches!(self.status, 200 | 201)
    }

    /// Asserts that the status is 200 or 201, and returns the body.
    #[track_caller]
    pub fn done(&self) -> Value {
        assert!(self.is_done(), "{} {}", self.status, self.text);
        self.json()
    }

    /// Asserts the status, and returns the body.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.json()
    }
}

pub fn send(request: Request<&str>) -> Result<Reply, ureq::Error> {
    let config = Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .allow_non_standard_methods(true)
        .max_redirects(0)
        .timeout_recv_response(Some(DEADLINE))
        .timeout_recv_body(Some(DEADLINE));
    let agent = Agent::from(config.build());
    let response = match request.body().is_empty() {
        true => agent.run(request.map(|_| ())),
        false => agent.run(request),
    };
    let (head, mut body) = response?.into_parts();
    let text = body.with_config().limit(1 << 30).read_to_string()?;
    Ok(Reply { status: head.status.as_u16(), headers: head.headers, text })
}
