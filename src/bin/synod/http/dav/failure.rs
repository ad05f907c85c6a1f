//! Errors as WebDAV has them: a status, and an element that names the condition that failed.

use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{IntoResponse, Response};

use super::xml::{self, escape, tag};
use crate::app::Error;
use crate::http::render;

#[derive(Debug)]
pub(super) struct Failure {
    pub status: StatusCode,
    /// For the app.
    condition: Option<&'static str>,
    /// For whoever reads the app's log.
    message: String,
}

impl Failure {
    pub fn forbidden(message: impl Into<String>) -> Failure {
        Failure { status: StatusCode::FORBIDDEN, condition: None, message: message.into() }
    }

    /// The request breaks a `condition` that an RFC has a name for.
    pub fn breaks(condition: &'static str, message: impl Into<String>) -> Failure {
        Failure { condition: Some(condition), ..Failure::forbidden(message) }
    }

    pub fn read_only(owner: &str) -> Failure {
        Failure::breaks("D:need-privileges", format!("only {owner} can change this calendar"))
    }

    pub fn too_many(message: impl Into<String>) -> Failure {
        let failure = Failure::breaks("D:number-of-matches-within-limits", message);
        Failure { status: StatusCode::INSUFFICIENT_STORAGE, ..failure }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure { status: render::status(error.code), condition: None, message: error.message }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let advice = matches!(self.status.as_u16(), 429 | 503).then_some([(RETRY_AFTER, "1")]);
        let condition = self.condition.map(|name| tag(name, "")).unwrap_or_default();
        let message = tag("S:message", &escape(&self.message));
        let body = format!("{}{condition}{message}</D:error>\n", xml::opening("D:error"));
        (self.status, advice, render::content(xml::CONTENT_TYPE, body)).into_response()
    }
}
