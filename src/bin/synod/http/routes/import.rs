//! Importing an iCalendar file.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use futures_util::stream;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;
use utoipa::IntoParams;

use crate::app::{Code, Error, ErrorReply, Import, Imported, MAX_IMPORT_BYTES, Progress, Request};
use crate::http::extract::{Call, Query, read_bytes};
use crate::http::parameters::Changing;
use crate::http::render::{self, Answer, to_json};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Manner {
    /// The zone of times that name none, unless the file has one. By default, the node's.
    zone: Option<String>,
    /// Answer with JSON Lines: `{"done","total"}` several times a second, then the result or an error.
    #[serde(default)]
    progress: bool,
}

/// One line of an answer that shows its progress.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum ImportLine {
    Progress { done: u64, total: u64 },
    Failed(ErrorReply),
    Finished(Imported),
}

/// Import an iCalendar file of up to 20 MiB.
///
/// Appointments are known by their UIDs, so a second import of a file changes nothing.
#[utoipa::path(post, path = "/v1/appointments/import", params(Manner, Changing),
    request_body(content = String, content_type = "text/calendar"),
    responses((status = 200, description = "What became of the file.", body = Imported)))]
pub async fn import(call: Call, Query(manner): Query<Manner>, body: Body) -> Answer {
    let size_bytes = body.size_hint().upper().unwrap_or(u64::MAX).min(MAX_IMPORT_BYTES as u64);
    let room = call.api.batch_bytes.clone().try_acquire_many_owned(size_bytes as u32);
    let room = room.map_err(|_| {
        Error::new(Code::Busy, "too many large imports are under way; try again shortly")
    })?;
    let (file, progress) = (read_bytes(body, MAX_IMPORT_BYTES).await?, Progress::default());
    call.quota.iter().for_each(|quota| quota.charge_reply(file.len()));
    let import = Import { file: file.into(), zone: manner.zone, progress: progress.clone() };
    let mut work = Box::pin(async move {
        let _room = room;
        call.execute(Request::Import(import)).await
    });
    if !manner.progress {
        return Ok(render::json(StatusCode::OK, &work.await?));
    } else if let Ok(outcome) = timeout(PROGRESS_INTERVAL, &mut work).await {
        return Ok(render::json(StatusCode::OK, &outcome?));
    }
    let lines = stream::unfold((Some(work), progress), async |(work, progress)| {
        let mut work = work?;
        let (line, rest) = match timeout(PROGRESS_INTERVAL, &mut work).await {
            Ok(Ok(reply)) => (to_json(&reply), None),
            Ok(Err(error)) => (to_json(&ImportLine::Failed(ErrorReply { error })), None),
            Err(_) => {
                let [done, total] = progress.get();
                (to_json(&ImportLine::Progress { done, total }), Some(work))
            }
        };
        Some((Ok::<_, Infallible>(line + "\n"), (rest, progress)))
    });
    Ok(render::content("application/x-ndjson", Body::from_stream(lines)))
}
