//! People, their tokens, and the tokens that only read.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Response;
use qrcode::{Color, QrCode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::app::{Committed, Error, Me, People, Request, TokenHash, Tokens, Write, check_own};
use crate::http::api::{Api, offload};
use crate::http::auth::Caller;
use crate::http::extract::{Call, Json};
use crate::http::parameters::{PersonName, Reading, Writing};
use crate::http::render::{self, Answer};

/// Room for any link, in a code that a phone can still read.
const MAX_QR_BYTES: usize = 512;

/// The path of somebody's account. A person is refused any but their own, whatever else they send.
pub struct Account {
    name: String,
    token: Option<String>,
}

impl<S: Send + Sync> FromRequestParts<S> for Account {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Account, Error> {
        let path = Path::<HashMap<String, String>>::from_request_parts(parts, state).await;
        let Path(mut path) = path.map_err(|_| Error::invalid("the path is not UTF-8"))?;
        let name = path.remove("name").unwrap_or_default();
        check_own(&Caller::of(parts)?.actor, &name)?;
        Ok(Account { name, token: path.remove("id") })
    }
}

/// Tell whom the request's token stands for.
#[utoipa::path(get, path = "/v1/me", params(Reading),
    responses((status = 200, description = "A person, or this node's user.", body = Me)))]
pub async fn me(call: Call) -> Answer {
    call.run(Request::Me).await
}

/// List the people.
#[utoipa::path(get, path = "/v1/people", params(Reading),
    responses((status = 200, description = "All of them.", body = People)))]
pub async fn people(call: Call) -> Answer {
    call.run(Request::People).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct NewPerson {
    name: String,
    /// What their first token is for.
    device: Option<String>,
}

/// Add a person. The reply has their first `token`, and a sign-in `link`.
#[utoipa::path(post, path = "/v1/people", params(Writing), request_body = NewPerson,
    responses((status = 201, description = "Applied.", body = Committed)))]
pub async fn add_person(call: Call, Json(NewPerson { name, device }): Json<NewPerson>) -> Answer {
    call.create(Request::Write(Write::AddPerson { name, device, hash: TokenHash::default() })).await
}

/// Remove a person. Their tokens stop working, and their history stays.
#[utoipa::path(delete, path = "/v1/people/{name}", params(PersonName, Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn remove_person(Account { name, .. }: Account, call: Call) -> Answer {
    call.run(Request::Write(Write::RemovePerson { name })).await
}

/// List a person's tokens.
#[utoipa::path(get, path = "/v1/people/{name}/tokens", params(PersonName, Reading),
    responses((status = 200, description = "Those that still work.", body = Tokens)))]
pub async fn tokens(Account { name, .. }: Account, call: Call) -> Answer {
    call.run(Request::Tokens(name)).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct NewToken {
    /// What it is for, such as "phone".
    device: Option<String>,
}

/// Give a person a token for another device. The reply has its `id`, the `token` and a `link`.
#[utoipa::path(post, path = "/v1/people/{name}/tokens", params(PersonName, Writing),
    request_body = Option<NewToken>,
    responses((status = 201, description = "Applied.", body = Committed)))]
pub async fn add_token(account: Account, call: Call, Json(new): Json<NewToken>) -> Answer {
    let (name, device) = (account.name, new.device);
    call.create(Request::Write(Write::AddToken { name, device, hash: TokenHash::default() })).await
}

/// Revoke one of a person's tokens.
#[utoipa::path(delete, path = "/v1/people/{name}/tokens/{id}",
    params(PersonName, ("id" = u64, Path, description = "The token's id."), Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn revoke_token(Account { name, token }: Account, call: Call) -> Answer {
    let id = token.and_then(|id| id.parse().ok());
    let id = id.ok_or_else(|| Error::invalid("a token is revoked by its id, which is a number"))?;
    call.run(Request::Write(Write::RevokeToken { name, id })).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct QrText {
    #[schema(max_length = 512)]
    text: String,
}

#[derive(Serialize, ToSchema)]
struct QrRows {
    /// From the top, with `1` for a dark square and `0` for a light one. There is no margin.
    rows: Vec<String>,
}

/// Turn a sign-in link into a QR code. It is a POST so that the link is in nobody's access log.
#[utoipa::path(post, path = "/v1/qr-code", request_body = QrText,
    responses((status = 200, description = "It needs no majority.", body = QrRows)))]
pub async fn qr_code(Json(QrText { text }): Json<QrText>) -> Answer {
    if text.len() > MAX_QR_BYTES {
        return Err(Error::invalid(format!("a QR code holds at most {MAX_QR_BYTES} bytes here")));
    }
    let code = offload(|| QrCode::new(text).map_err(|it| Error::invalid(it.to_string()))).await?;
    let row = |row: &[Color]| row.iter().map(|square| square.select('1', '0')).collect();
    let rows = code.to_colors().chunks(code.width()).map(row).collect();
    Ok(render::json(StatusCode::OK, &QrRows { rows }))
}

#[derive(Serialize, ToSchema)]
struct MetricsToken {
    /// Opens this node's `/metrics`, and nothing else.
    token: String,
}

/// Get the read-only token for this node's metrics.
#[utoipa::path(get, path = "/v1/metrics-token",
    responses((status = 200, description = "It lasts as long as the node's token.",
        body = MetricsToken)))]
pub async fn metrics_token(State(api): State<Arc<Api>>) -> Response {
    render::json(StatusCode::OK, &MetricsToken { token: api.metrics_token.clone() })
}
