//! `/openapi.json`, put together from the handlers' attributes and the types that they name.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::Response;
use utoipa::openapi::path::{Operation, Parameter};
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, RefOr, ResponseBuilder};
use utoipa::{Modify, OpenApi};

use super::public::Public;
use super::render;
use super::routes::{backup, batch, calendar, cluster, feed, import, metrics, people, streams};
use crate::app::{ErrorReply, Queued};

#[derive(OpenApi)]
#[openapi(
    info(title = "synod", description = "One node of a shared feed and calendar, agreed by Paxos."),
    paths(
        feed::tweet, feed::timeline, feed::blocks, feed::block, feed::unblock, feed::mute,
        feed::unmute, feed::log, batch::batch,
        feed::delete, feed::inbox, feed::mark_read,
        people::me, people::people, people::add_person, people::remove_person, people::tokens,
        people::add_token, people::revoke_token, people::qr_code, people::metrics_token,
        calendar::schedule, calendar::cancel, calendar::appointments, calendar::calendar_feed,
        calendar::calendar_token, calendar::edit, calendar::reply, calendar::uncancel,
        calendar::check, calendar::free, import::import,
        streams::events, streams::notices, streams::trace,
        cluster::acceptor,
        cluster::servers, cluster::stats, cluster::reset_stats, cluster::faults, cluster::inject,
        cluster::heal, cluster::members, cluster::add_member, cluster::move_member,
        cluster::remove_member, cluster::promote_member, cluster::demote_member,
        cluster::lead, cluster::reset, cluster::health,
        backup::backup, metrics::metrics,
    ),
    components(schemas(ErrorReply, Queued)),
    security(("token" = []), ("password" = [])),
    modifiers(&Conventions),
)]
struct Document;

pub(super) async fn document(Extension(Public { prefix }): Extension<Public>) -> Response {
    let mut document = Document::openapi();
    document.servers = (!prefix.is_empty()).then(|| vec![openapi::Server::new(prefix)]);
    render::json(StatusCode::OK, &document)
}

/// Adds what all routes have in common.
struct Conventions;

impl Modify for Conventions {
    fn modify(&self, document: &mut openapi::OpenApi) {
        let components = document.components.get_or_insert_default();
        components
            .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
        let basic = SecurityScheme::Http(Http::new(HttpAuthScheme::Basic));
        components.add_security_scheme("password", basic);
        let in_query = ApiKey::Query(ApiKeyValue::new("token"));
        components.add_security_scheme("calendar_token", SecurityScheme::ApiKey(in_query));

        let error = response("ErrorReply", "`error.code` says what kind of failure it is.");
        let queued =
            response("Queued", "On this node's disk, to be applied when a majority is back.");
        for (path, item) in &mut document.paths.paths {
            let changes = [&mut item.post, &mut item.put, &mut item.patch, &mut item.delete]
                .map(|to| (to, true));
            for (operation, changes) in changes.into_iter().chain([(&mut item.get, false)]) {
                let Some(operation) = operation else { continue };
                let responses = &mut operation.responses.responses;
                responses.extend(["4XX", "5XX"].map(|range| (range.to_owned(), error.clone())));
                let never_queues = [
                    "/v1/appointments/check",
                    "/v1/appointments/import",
                    "/v1/batch",
                    "/v1/faults",
                    "/v1/lead",
                    "/v1/qr-code",
                    "/v1/reset",
                    "/v1/stats",
                ];
                if changes && !never_queues.contains(&path.as_str()) {
                    responses.insert("202".to_owned(), queued.clone());
                }
            }
        }
        ["check", "import"].into_iter().for_each(|name| describe_named(document, name));
    }
}

/// Describes what [`calendar::or_named`] adds to the route that ends in `name`.
fn describe_named(document: &mut openapi::OpenApi, name: &str) {
    let paths = &mut document.paths.paths;
    let by_id = paths["/v1/appointments/{id}"].clone();
    let named = |mut operation: Operation| {
        operation.operation_id = operation.operation_id.map(|id| format!("{id}_named_{name}"));
        operation.description = Some(format!("For the appointment that is named \"{name}\"."));
        let is_id = |it: &RefOr<Parameter>| matches!(it, RefOr::T(it) if it.name == "id");
        operation.parameters.iter_mut().for_each(|all| all.retain(|it| !is_id(it)));
        operation
    };
    let item = paths.get_mut(&format!("/v1/appointments/{name}")).expect("it is listed above");
    (item.delete, item.patch) = (by_id.delete.map(named), by_id.patch.map(named));
}

fn response(schema: &str, description: &str) -> RefOr<openapi::Response> {
    let content = Content::new(Some(Ref::from_schema_name(schema)));
    ResponseBuilder::new().description(description).content("application/json", content).into()
}
