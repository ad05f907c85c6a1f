//! Appointments, as JSON and as a feed for calendar apps.

use std::sync::Arc;

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::MethodRouter;
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::app::time::Timestamp;
use crate::app::{
    Appointments, Booking, Clashes, Committed, Edit, Error, FreeTimes, Portion, Reach, Request,
    Rsvp, Search, Secret, Selection, Write,
};
use crate::http::api::Api;
use crate::http::auth::presented;
use crate::http::extract::{Call, Json, Query, Segment};
use crate::http::parameters::{AppointmentId, Reading, Writing};
use crate::http::render::{self, Answer};

/// How far a search for a free time looks, unless it is told.
const WEEK_MILLIS: i64 = 7 * 86_400_000;

/// Book an appointment. The reply's `index` is its id.
#[utoipa::path(post, path = "/v1/appointments", params(Writing), request_body = Booking,
    responses((status = 201, description = "Applied.", body = Committed)))]
pub async fn schedule(call: Call, Json(booking): Json<Booking>) -> Answer {
    call.create(Request::Write(Write::Schedule(booking))).await
}

/// Cancel an appointment that the user takes part in, or some of its occurrences.
#[utoipa::path(delete, path = "/v1/appointments/{id}",
    params(AppointmentId, Writing,
        ("occurrence" = Option<Timestamp>, Query, description = "As a listing names it."),
        ("scope" = Option<Reach>, Query, description = "By default, only `occurrence`.")),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn cancel(call: Call, Segment(id): Segment, Query(portion): Query<Portion>) -> Answer {
    call.run(Request::Write(Write::Cancel { id: id.as_str().into(), portion })).await
}

/// Undo the last cancellation of an appointment, if everybody is still free.
#[utoipa::path(post, path = "/v1/appointments/{id}/restore",
    params(("id" = u64, Path, description = "Its id."), Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn uncancel(call: Call, Segment(id): Segment) -> Answer {
    let id =
        id.parse().map_err(|_| Error::invalid(format!("{id:?} is not an appointment's id")))?;
    call.run(Request::Write(Write::Uncancel { id })).await
}

/// Change or move an appointment that the user organizes.
#[utoipa::path(patch, path = "/v1/appointments/{id}", params(AppointmentId, Writing),
    request_body = Edit, responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn edit(
    call: Call,
    Segment(id): Segment,
    Query(portion): Query<Portion>,
    Json(mut edit): Json<Edit>,
) -> Answer {
    // To ignore these where `cancel` takes them would change the whole series.
    edit.portion.occurrence = edit.portion.occurrence.or(portion.occurrence);
    edit.portion.scope = edit.portion.scope.or(portion.scope);
    call.run(Request::Write(Write::Edit { id: id.as_str().into(), edit: edit.into() })).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct InvitationReply {
    reply: Rsvp,
    /// One occurrence, as a listing names it. Without it, the whole series.
    occurrence: Option<Timestamp>,
}

/// Accept or decline an invitation.
#[utoipa::path(put, path = "/v1/appointments/{id}/reply", params(AppointmentId, Writing),
    request_body = InvitationReply,
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn reply(
    call: Call,
    Segment(id): Segment,
    Query(portion): Query<Portion>,
    Json(body): Json<InvitationReply>,
) -> Answer {
    let (id, occurrence) = (id.as_str().into(), body.occurrence.or(portion.occurrence));
    call.run(Request::Write(Write::Rsvp { id, reply: body.reply, occurrence })).await
}

/// Adds to a route with a fixed last segment what an appointment of that `name` needs of it.
pub fn or_named(name: &'static str, route: MethodRouter<Arc<Api>>) -> MethodRouter<Arc<Api>> {
    let id = move || Segment(name.into());
    route
        .delete(move |call, portion| cancel(call, id(), portion))
        .patch(move |call, portion, body| edit(call, id(), portion, body))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Except {
    /// The id of an appointment that does not count, because it is the one to be moved.
    except: Option<u64>,
}

/// See what a booking would clash with, and book nothing.
#[utoipa::path(post, path = "/v1/appointments/check", params(Except, Reading),
    request_body = Booking,
    responses((status = 200, description = "Who is taken, and by what.", body = Clashes)))]
pub async fn check(
    call: Call,
    Query(Except { except }): Query<Except>,
    Json(booking): Json<Booking>,
) -> Answer {
    call.run(Request::Clashes { booking, except }).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wish {
    /// Names with commas between them. By default, whoever asks.
    users: Option<String>,
    /// By default, now.
    from: Option<Timestamp>,
    /// By default, a week after `from`.
    to: Option<Timestamp>,
    /// The least length. By default, 30.
    minutes: Option<u32>,
}

/// Find the times at which several users are all free.
#[utoipa::path(get, path = "/v1/free", params(Wish, Except, Reading),
    responses((status = 200, description = "Free and busy times.", body = FreeTimes)))]
pub async fn free(
    call: Call,
    Query(wish): Query<Wish>,
    Query(Except { except }): Query<Except>,
) -> Answer {
    let names = wish.users.iter().flat_map(|list| list.split(',')).map(str::trim);
    let users = names.filter(|name| !name.is_empty()).map(Into::into).collect();
    let from = wish.from.unwrap_or_else(Timestamp::now);
    let to = wish.to.unwrap_or(Timestamp::from_millis(from.millis() + WEEK_MILLIS));
    call.run(Request::Free(Search { users, from, to, minutes: wish.minutes, except })).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Match {
    /// In place of the other filters: those of this node's user that have this id or this name.
    matching: Option<String>,
}

/// List appointments in the order of their starts, with a row for each occurrence of a series.
#[utoipa::path(get, path = "/v1/appointments", params(Selection, Match, Reading),
    responses((status = 200, description = "One page.", body = Appointments)))]
pub async fn appointments(
    call: Call,
    Query(selection): Query<Selection>,
    Query(only): Query<Match>,
) -> Answer {
    call.run(only.matching.map_or(Request::Appointments(selection), Request::Matching)).await
}

/// Read appointments as an iCalendar feed.
#[utoipa::path(get, path = "/v1/calendar.ics", params(Selection, Reading),
    security(("token" = []), ("calendar_token" = [])),
    responses((status = 200, description = "RFC 5545.", content_type = "text/calendar",
        body = String)))]
pub async fn calendar_feed(call: Call, Query(selection): Query<Selection>) -> Answer {
    let mut export = call.api.service.export(selection, &call.patient()).await?;
    // The first piece is read before the status is sent. A later failure cuts the response short.
    let first = call.api.responses.charge(export.next().await?.unwrap_or_default())?;
    let rest = stream::try_unfold((export, call.api), async |(mut export, api)| {
        let piece = export.next().await?.map(|text| api.responses.charge(text)).transpose()?;
        Ok::<_, Error>(piece.map(|piece| (piece, (export, api))))
    });
    let body = Body::from_stream(stream::iter([Ok(first)]).chain(rest));
    Ok(render::content("text/calendar; charset=utf-8", body))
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
