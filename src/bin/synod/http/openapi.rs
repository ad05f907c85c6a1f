//! `/openapi.json`, put together from the handlers' attributes and the types that they name.

use axum::http::StatusCode;
use axum::response::Response;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, ObjectBuilder, Ref, RefOr, Required, ResponseBuilder, Type};
use utoipa::{IntoParams, Modify, OpenApi};

use super::extract::MAX_KEY_BYTES;
use super::render;
use super::routes::{backup, batch, calendar, cluster, feed, metrics, streams};
use crate::app::MAX_TIMEOUT_SECONDS;
use crate::app::{ErrorReply, Queued};

#[derive(OpenApi)]
#[openapi(
    info(title = "synod", description = "One node of a shared feed and calendar, agreed by Paxos."),
    paths(
        feed::tweet, feed::timeline, feed::blocks, feed::block, feed::unblock, feed::mute,
        feed::unmute, feed::log, batch::batch,
        calendar::schedule, calendar::cancel, calendar::appointments, calendar::calendar_feed,
        calendar::calendar_token,
        streams::events, streams::notices, streams::trace,
        cluster::servers, cluster::stats, cluster::reset_stats, cluster::faults, cluster::inject,
        cluster::heal, cluster::members, cluster::add_member, cluster::move_member,
        cluster::remove_member, cluster::lead, cluster::reset, cluster::health,
        backup::backup, metrics::metrics,
    ),
    components(schemas(ErrorReply, Queued)),
    security(("token" = [])),
    modifiers(&Conventions),
)]
struct Document;

pub(super) async fn document() -> Response {
    render::json(StatusCode::OK, &Document::openapi())
}

/// Adds what all routes have in common.
struct Conventions;

impl Modify for Conventions {
    fn modify(&self, document: &mut openapi::OpenApi) {
        let components = document.components.get_or_insert_default();
        components
            .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
        let in_query = ApiKey::Query(ApiKeyValue::new("token"));
        components.add_security_scheme("calendar_token", SecurityScheme::ApiKey(in_query));

        let error = response("ErrorReply", "`error.code` says what kind of failure it is.");
        let queued =
            response("Queued", "On this node's disk, to be applied when a majority is back.");
        for (path, item) in &mut document.paths.paths {
            let changes = [&mut item.post, &mut item.put, &mut item.delete].map(|to| (to, true));
            for (operation, changes) in changes.into_iter().chain([(&mut item.get, false)]) {
                let Some(operation) = operation else { continue };
                let responses = &mut operation.responses.responses;
                responses.extend(["4XX", "5XX"].map(|range| (range.to_owned(), error.clone())));
                let never_queues =
                    ["/v1/batch", "/v1/faults", "/v1/lead", "/v1/reset", "/v1/stats"];
                if changes && !never_queues.contains(&path.as_str()) {
                    responses.insert("202".to_owned(), queued.clone());
                }
            }
        }
    }
}

fn response(schema: &str, description: &str) -> RefOr<openapi::Response> {
    let content = Content::new(Some(Ref::from_schema_name(schema)));
    ResponseBuilder::new().description(description).content("application/json", content).into()
}

/// Declares a set of parameters that several routes share, for their attributes to name.
macro_rules! parameters {
    ($name:ident: $($parameter:expr),+) => {
        pub(super) struct $name;

        impl IntoParams for $name {
            fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
                vec![$($parameter),+]
            }
        }
    };
}

parameters!(Reading: timeout(), stale());
parameters!(Writing: timeout(), idempotency_key());
parameters!(Changing: timeout());
parameters!(User: member("user"));
parameters!(MemberName: member("name"));

fn timeout() -> Parameter {
    let seconds = of(Type::Number).minimum(Some(0)).maximum(Some(MAX_TIMEOUT_SECONDS));
    parameter("timeout", ParameterIn::Query, seconds, "How many seconds to wait for a majority.")
}

fn stale() -> Parameter {
    let description = "With no majority, answer from the local copy rather than with 503.";
    parameter("stale", ParameterIn::Query, of(Type::Boolean), description)
}

fn idempotency_key() -> Parameter {
    let key = of(Type::String).min_length(Some(1)).max_length(Some(MAX_KEY_BYTES));
    let description = "A retry with the same key, at any node, gets the first answer.";
    parameter("Idempotency-Key", ParameterIn::Header, key, description)
}

fn member(name: &str) -> Parameter {
    parameter(name, ParameterIn::Path, of(Type::String), "A member's name, in any letter case.")
}

fn of(kind: Type) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(kind)
}

fn parameter(
    name: &str,
    place: ParameterIn,
    schema: ObjectBuilder,
    description: &str,
) -> Parameter {
    let required = if place == ParameterIn::Path { Required::True } else { Required::False };
    ParameterBuilder::new()
        .name(name)
        .parameter_in(place)
        .required(required)
        .schema(Some(schema))
        .description(Some(description))
        .build()
}
