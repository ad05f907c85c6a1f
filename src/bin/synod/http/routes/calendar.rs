//! Appointments, as JSON and as a feed for calendar apps.

use std::collections::HashSet;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::app::time::Timestamp;
use crate::app::{
    Appointments, Booking, Committed, Error, Reply, Request, Secret, Write, icalendar,
};
use crate::http::api::offload;
use crate::http::auth::presented;
use crate::http::extract::{Call, Json, Query, Segment};
use crate::http::parameters::{Reading, Writing};
use crate::http::render::{self, Answer};

/// Book an appointment. The reply's `index` is its id.
#[utoipa::path(post, path = "/v1/appointments", params(Writing), request_body = Booking,
    responses((status = 201, description = "Applied.", body = Committed)))]
pub async fn schedule(call: Call, Json(booking): Json<Booking>) -> Answer {
    call.create(Request::Write(Write::Schedule(booking))).await
}

/// Cancel an appointment that this node's user takes part in.
#[utoipa::path(delete, path = "/v1/appointments/{id}",
    params(("id" = String, Path, description = "Its id, or its name."), Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn cancel(call: Call, Segment(id): Segment) -> Answer {
    call.run(Request::Write(Write::Cancel { id: id.as_str().into() })).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// Only those that this user takes part in.
    user: Option<String>,
    /// Only those that end after this.
    from: Option<Timestamp>,
    /// Only those that start before this.
    to: Option<Timestamp>,
}

impl Selection {
    fn request(&self) -> Request {
        Request::Appointments { user: self.user.clone(), from: self.from, to: self.to }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Match {
    /// In place of the other filters: those of this node's user that have this id or this name.
    matching: Option<String>,
}

/// List appointments, in the order of their starts.
#[utoipa::path(get, path = "/v1/appointments", params(Selection, Match, Reading),
    responses((status = 200, description = "One page.", body = Appointments)))]
pub async fn appointments(
    call: Call,
    Query(selection): Query<Selection>,
    Query(only): Query<Match>,
) -> Answer {
    call.run(only.matching.map_or_else(|| selection.request(), Request::Matching)).await
}

/// Read appointments as an iCalendar feed.
#[utoipa::path(get, path = "/v1/calendar.ics", params(Selection, Reading),
    security(("token" = []), ("calendar_token" = [])),
    responses((status = 200, description = "RFC 5545.", content_type = "text/calendar",
        body = String)))]
pub async fn calendar_feed(call: Call, Query(selection): Query<Selection>) -> Answer {
    let opening = Bytes::from(icalendar::opening(selection.user.as_deref()));
    let mut feed = Feed { call, selection, sent: HashSet::new(), finished: false };
    // The first page is read before the status is sent. A later failure cuts the response short.
    let first = feed.next_page().await?;
    let rest = stream::try_unfold(feed, async |mut feed| match feed.finished {
        true => Ok::<_, Error>(None),
        false => Ok(Some((feed.next_page().await?, feed))),
    });
    let body = Body::from_stream(stream::iter([Ok(opening), Ok(first)]).chain(rest));
    Ok(render::content("text/calendar; charset=utf-8", body))
}

/// A feed on its way out, a page at a time.
struct Feed {
    call: Call,
    selection: Selection,
    /// Pages overlap, since each begins with whatever is going on when the one before it ends.
    sent: HashSet<u64>,
    finished: bool,
}

impl Feed {
    async fn next_page(&mut self) -> Result<Bytes, Error> {
        let reply = self.call.execute(self.selection.request()).await?;
        let Reply::Appointments(page) = reply else { unreachable!("a request fixes its reply") };

        self.selection.from = page.appointments.last().map(|last| last.start);
        let mut unsent = page.appointments;
        unsent.retain(|next| self.sent.insert(next.id));
        self.finished = !page.more || unsent.is_empty();
        let closing = self.finished.then(|| icalendar::closing(self.sent.is_empty()));
        let api = self.call.api.clone();
        offload(move || {
            api.responses.charge(unsent.iter().map(icalendar::event).chain(closing).collect())
        })
        .await
    }
}

#[derive(Serialize, ToSchema)]
struct CalendarToken {
    /// Opens `/v1/calendar.ics?token=`, and nothing else.
    token: String,
}

/// Get the read-only token for the calendar feed.
#[utoipa::path(get, path = "/v1/calendar-token",
    responses((status = 200, description = "It lasts as long as the token that asked for it.",
        body = CalendarToken)))]
pub async fn calendar_token(call: Call, headers: HeaderMap) -> Response {
    let own = call.options.actor.person().and_then(|_| Secret::parse(&presented(&headers)?));
    let token = own.map_or_else(|| call.api.calendar_token.clone(), |secret| secret.feed_token());
    render::json(StatusCode::OK, &CalendarToken { token })
}
