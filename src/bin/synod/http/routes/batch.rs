//! Many writes in one request.

use axum::body::{Body, HttpBody};
use serde::Serialize;
use serde::de::IgnoredAny;
use utoipa::ToSchema;

use crate::app::{Code, Error, ErrorReply, Write, WriteReply};
use crate::http::api::offload;
use crate::http::budget::SMALL_BYTES;
use crate::http::extract::{Call, read_text};
use crate::http::ignored::{WithIgnored, parse_object};
use crate::http::parameters::Writing;
use crate::http::render::{self, Answer, to_json};

const MAX_BYTES: usize = 8 << 20;
const MAX_WRITES: usize = 10_000;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum BatchLine {
    Taken(WriteReply),
    Refused(ErrorReply),
}

/// Submit many writes, in order.
///
/// The body is JSON Lines, one `Write` a line, or a JSON array of them. Each is answered on a line
/// of its own, as committed, queued or refused. A batch is not a transaction, but one with a write
/// that cannot be parsed is refused whole.
#[utoipa::path(post, path = "/v1/batch", params(Writing),
    request_body(content = Write, content_type = "application/x-ndjson"),
    responses((status = 200, description = "A line for each write.",
        content_type = "application/x-ndjson", body = BatchLine)))]
pub async fn batch(Call { api, options, quota, .. }: Call, body: Body) -> Answer {
    let size_bytes = body.size_hint().upper().unwrap_or(u64::MAX).min(MAX_BYTES as u64);
    let _room = api.batch_bytes.try_acquire_many(size_bytes as u32).map_err(|_| {
        Error::new(Code::Busy, "too many large batches are under way; try again shortly")
    })?;
    let text = read_text(body, MAX_BYTES).await?;
    let parsed =
        if text.len() > SMALL_BYTES { offload(move || parse(&text)).await } else { parse(&text) };
    let (writes, ignored): (Vec<_>, Vec<_>) = parsed?.into_iter().unzip();
    quota.map_or(Ok(()), |quota| quota.begin_batch(writes.len()))?;

    let mut lines = String::new();
    for (outcome, ignored) in api.service.batch(writes, options).await.into_iter().zip(&ignored) {
        let reply = &match outcome {
            Ok(reply) => BatchLine::Taken(reply),
            // The key belongs to the request as a whole.
            Err(error) if error.code == Code::KeyReused => return Err(error),
            Err(error) => BatchLine::Refused(ErrorReply { error }),
        };
        lines += &to_json(&WithIgnored { reply, ignored });
        lines.push('\n');
    }
    Ok(render::content("application/x-ndjson", lines))
}

/// Each write, with the keys in it that were ignored.
fn parse(text: &str) -> Result<Vec<(Write, Vec<String>)>, Error> {
    let refused = |cause: String| Error::invalid(format!("{cause}; nothing was submitted"));
    let (unit, items): (_, Box<dyn Iterator<Item = &str>>) = if text.trim_start().starts_with('[') {
        serde_json::from_str::<IgnoredAny>(text).map_err(|error| refused(error.to_string()))?;
        ("item", Box::new(items_of_array(text)))
    } else {
        ("line", Box::new(text.lines()))
    };
    let mut writes = Vec::new();
    for (item, number) in items.zip(1..).filter(|(item, _)| !item.trim().is_empty()) {
        if writes.len() == MAX_WRITES {
            let message = format!("a batch holds at most {MAX_WRITES} writes; split it");
            return Err(Error::new(Code::TooLarge, message));
        }
        writes.push(parse_object(item).map_err(|cause| {
            refused(format!(
                "{unit} {number}: {}",
                cause.replace(" at line 1 column ", " at column ")
            ))
        })?);
    }
    if writes.is_empty() {
        return Err(Error::invalid("the batch is empty; send one write a line"));
    }
    Ok(writes)
}

/// The text of each item of an array that is known to be well formed.
fn items_of_array(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let rest = text.trim_start().strip_prefix(['[', ','])?.trim_start();
        let mut values = serde_json::Deserializer::from_str(rest).into_iter::<IgnoredAny>();
        values.next()?.ok()?;
        let item;
        (item, text) = rest.split_at(values.byte_offset());
        Some(item)
    })
}
