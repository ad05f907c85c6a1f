//! The reply that has a status for each of several paths.

use axum::http::StatusCode;
use axum::response::IntoResponse;

use super::failure::Failure;
use super::xml::{self, tag};
use super::{Answer, Dav};
use crate::app::{Code, Error};
use crate::http::render;

const MAX_BYTES: usize = 100 << 20;

pub(super) struct Multistatus(String);

impl Multistatus {
    /// Lets `fill` write the reply, on another thread than the one that serves connections.
    pub async fn build(
        dav: Dav,
        fill: impl FnOnce(&Dav, &mut Multistatus) -> Result<(), Failure> + Send + 'static,
    ) -> Answer {
        let building = tokio::task::spawn_blocking(move || {
            let mut reply = Multistatus(xml::opening("D:multistatus"));
            fill(&dav, &mut reply)?;
            let body = dav.call.api.responses.charge(reply.0 + "\n</D:multistatus>\n")?;
            Ok((StatusCode::MULTI_STATUS, render::content(xml::CONTENT_TYPE, body)).into_response())
        });
        building.await.map_err(|error| Error::new(Code::Internal, error.to_string()))?
    }

    /// Adds the properties of `href`, in a group for each status. Empty groups are left out.
    pub fn properties(&mut self, href: &str, groups: &[(StatusCode, &str)]) -> Result<(), Failure> {
        let group = |&(code, properties): &(StatusCode, &str)| {
            tag("D:propstat", &(tag("D:prop", properties) + &status(code)))
        };
        let mut content: String = groups.iter().filter(|it| !it.1.is_empty()).map(group).collect();
        if content.is_empty() {
            content = group(&(StatusCode::OK, ""));
        }
        self.response(href, &content)
    }

    pub fn missing(&mut self, href: &str) -> Result<(), Failure> {
        self.response(href, &status(StatusCode::NOT_FOUND))
    }

    /// Says that the collection at `href` has more to tell than the app wanted at once.
    pub fn cut_short(&mut self, href: &str) -> Result<(), Failure> {
        let error = tag("D:error", &tag("D:number-of-matches-within-limits", ""));
        self.response(href, &(status(StatusCode::INSUFFICIENT_STORAGE) + &error))
    }

    pub fn sync_token(&mut self, token: &str) {
        self.0 += &tag("D:sync-token", token);
    }

    fn response(&mut self, href: &str, content: &str) -> Result<(), Failure> {
        if self.0.len() + content.len() > MAX_BYTES {
            let message = format!("a reply is at most {} MiB; ask for less", MAX_BYTES >> 20);
            return Err(Failure::too_many(message));
        }
        self.0.extend(["\n<D:response>", &xml::href(href), content, "</D:response>"]);
        Ok(())
    }
}

fn status(code: StatusCode) -> String {
    tag("D:status", &format!("HTTP/1.1 {code}"))
}
