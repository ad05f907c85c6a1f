//! The cluster: its state, its members, and the faults injected into it.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::app::{
    Acceptor, Code, Done, Error, Fault, FaultKind, Faults, MemberRole, Request, Seat, Server,
    Servers, Stats,
};
use crate::http::api::{Api, offload};
use crate::http::extract::{Call, Json, Query, Segment};
use crate::http::parameters::{Changing, MemberName};
use crate::http::render::{self, Answer};

/// Describe the cluster as this node sees it.
#[utoipa::path(get, path = "/v1/servers",
    responses((status = 200, description = "It needs no majority.", body = Servers)))]
pub async fn servers(call: Call) -> Answer {
    call.run(Request::Servers).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct WhichSlot {
    /// Only the vote in this slot.
    slot: Option<u64>,
}

/// Show what this node has promised and voted for.
#[utoipa::path(get, path = "/v1/acceptor", params(WhichSlot),
    responses((status = 200, description = "It needs no majority.", body = Acceptor)))]
pub async fn acceptor(call: Call, Query(which): Query<WhichSlot>) -> Answer {
    call.run(Request::Acceptor { slot: which.slot }).await
}

/// Count this node's messages.
#[utoipa::path(get, path = "/v1/stats",
    responses((status = 200, description = "Since the start or the last reset.", body = Stats)))]
pub async fn stats(call: Call) -> Answer {
    call.run(Request::Stats).await
}

/// Count from zero again.
#[utoipa::path(delete, path = "/v1/stats",
    responses((status = 200, description = "The counts after the reset.", body = Stats)))]
pub async fn reset_stats(call: Call) -> Answer {
    call.run(Request::ResetStats).await
}

/// List the faults injected at this node.
#[utoipa::path(get, path = "/v1/faults",
    responses((status = 200, description = "The rules in force.", body = Faults)))]
pub async fn faults(call: Call) -> Answer {
    call.run(Request::Faults).await
}

/// Drop, delay or limit messages that reach this node.
#[utoipa::path(post, path = "/v1/faults", request_body = Fault,
    responses((status = 200, description = "The rules now in force.", body = Faults)))]
pub async fn inject(call: Call, Json(fault): Json<Fault>) -> Answer {
    call.run(Request::SetFault(fault)).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct WhichFaults {
    /// Only the rules of this kind.
    #[param(inline)]
    kind: Option<FaultKind>,
}

/// Remove injected faults.
#[utoipa::path(delete, path = "/v1/faults", params(WhichFaults),
    responses((status = 200, description = "The rules still in force.", body = Faults)))]
pub async fn heal(call: Call, Query(which): Query<WhichFaults>) -> Answer {
    call.run(Request::ClearFaults(which.kind)).await
}

#[derive(Serialize, ToSchema)]
struct Members {
    members: Vec<Server>,
}

/// List the members that this node knows of.
#[utoipa::path(get, path = "/v1/members",
    responses((status = 200, description = "It needs no majority.", body = Members)))]
pub async fn members(State(api): State<Arc<Api>>) -> Response {
    render::json(StatusCode::OK, &Members { members: api.service.servers().nodes })
}

/// Add a member. Unless it is an observer, it votes once it has started and caught up.
#[utoipa::path(post, path = "/v1/members", params(Changing), request_body = Seat,
    responses((status = 201, description = "Agreed.", body = Done)))]
pub async fn add_member(call: Call, Json(seat): Json<Seat>) -> Answer {
    call.create(Request::AddMember(seat)).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Address {
    host: String,
    #[schema(minimum = 1, maximum = 65535)]
    proposer: u16,
    #[schema(minimum = 1, maximum = 65535)]
    acceptor: u16,
    #[schema(minimum = 1, maximum = 65535)]
    learner: u16,
}

/// Give a member a new address.
#[utoipa::path(put, path = "/v1/members/{name}", params(MemberName, Changing),
    request_body = Address, responses((status = 200, description = "Agreed.", body = Done)))]
pub async fn move_member(call: Call, Segment(name): Segment, Json(to): Json<Address>) -> Answer {
    let Address { host, proposer, acceptor, learner } = to;
    let role = MemberRole::default();
    call.run(Request::MoveMember(Seat { name, host, proposer, acceptor, learner, role })).await
}

/// Remove a member.
#[utoipa::path(delete, path = "/v1/members/{name}", params(MemberName, Changing),
    responses((status = 200, description = "Agreed.", body = Done)))]
pub async fn remove_member(call: Call, Segment(name): Segment) -> Answer {
    call.run(Request::RemoveMember(name)).await
}

/// Make an observer a voter. It votes once it is running and has caught up.
#[utoipa::path(post, path = "/v1/members/{name}/promote", params(MemberName, Changing),
    responses((status = 200, description = "Agreed.", body = Done)))]
pub async fn promote_member(call: Call, Segment(name): Segment) -> Answer {
    call.run(Request::SetRole(name, MemberRole::Voter)).await
}

/// Make a voter an observer.
#[utoipa::path(post, path = "/v1/members/{name}/demote", params(MemberName, Changing),
    responses((status = 200, description = "Agreed.", body = Done)))]
pub async fn demote_member(call: Call, Segment(name): Segment) -> Answer {
    call.run(Request::SetRole(name, MemberRole::Observer)).await
}

/// Make this node the leader.
#[utoipa::path(post, path = "/v1/lead", params(Changing),
    responses((status = 200, description = "It leads.", body = Done)))]
pub async fn lead(call: Call) -> Answer {
    call.run(Request::Lead).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ResetQuery {
    /// This node's name, so that a request to the wrong port destroys nothing.
    confirm: String,
    /// Go ahead even if the others cannot carry on without this node.
    #[serde(default)]
    force: bool,
}

/// Stop this node, and clear its log.
#[utoipa::path(post, path = "/v1/reset", params(ResetQuery),
    responses((status = 200, description = "It has stopped.", body = Done)))]
pub async fn reset(State(api): State<Arc<Api>>, Query(query): Query<ResetQuery>) -> Answer {
    let name = api.service.node().name();
    if query.confirm.to_lowercase() != name.to_lowercase() {
        let message = format!("this node is {name}, and `confirm` must say so; nothing was reset");
        return Err(Error::new(Code::Refused, message));
    }
    let done = offload(move || api.service.reset(query.force)).await?;
    Ok(render::json(StatusCode::OK, &done))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HealthQuery {
    /// Answer 503 unless a write could commit now.
    #[serde(default)]
    writable: bool,
}

/// It is open to anybody, so it names nobody.
#[derive(Serialize, ToSchema)]
struct Health {
    /// Always true.
    alive: bool,
    /// Whether a write could commit now.
    writable: bool,
}

/// Tell whether this node is alive, and whether it can commit.
#[utoipa::path(get, path = "/healthz", params(HealthQuery), security(()),
    responses((status = 200, description = "It is alive.", body = Health)))]
pub async fn health(State(api): State<Arc<Api>>, Query(query): Query<HealthQuery>) -> Answer {
    let writable = api.service.servers().writable;
    if query.writable && !writable {
        return Err(Error::new(Code::NoMajority, "this node is alive, but cannot commit now"));
    }
    Ok(render::json(StatusCode::OK, &Health { alive: true, writable }))
}
