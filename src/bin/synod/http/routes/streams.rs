//! Server-sent events.

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, HeaderName};
use axum::response::IntoResponse;
use futures_util::future::OptionFuture;
use futures_util::{FutureExt, Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;
use utoipa::IntoParams;

use crate::app::{Actor, Done, Error, LiveEvent, Subscription};
use crate::http::api::Api;
use crate::http::auth::Caller;
use crate::http::extract::Query;
use crate::http::render::{self, Answer, to_json};

/// The longest silence. A comment then shows proxies and clients that the stream is alive.
pub const KEEP_ALIVE: Duration = Duration::from_secs(10);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct EventsQuery {
    /// Begin after this index, rather than with the next event. `Last-Event-ID` overrides it.
    after: Option<u64>,
    /// The `Synod-Cluster` header of the stream that is resumed. If the id has changed since, the
    /// one message is a `reset`.
    cluster: Option<String>,
    /// Give ids of the form `INDEX@CLUSTER`, so that `Last-Event-ID` alone reveals any restore.
    #[serde(default)]
    scoped: bool,
    /// Also send what `/v1/notices` does, which saves a browser one of its few connections.
    #[serde(default)]
    notices: bool,
}

/// Follow the history. Each message has an event as its data, and that event's index as its id.
#[utoipa::path(get, path = "/v1/events",
    params(EventsQuery, ("Last-Event-ID" = Option<String>, Header, nullable = false,
        pattern = "^([0-9]+(@[0-9a-f]+)?)?$", description = "Resume after this id.")),
    responses((status = 200, description = "It does not end.", content_type = "text/event-stream",
        body = LiveEvent)))]
pub async fn events(
    State(api): State<Arc<Api>>,
    Extension(caller): Extension<Caller>,
    Query(query): Query<EventsQuery>,
    headers: HeaderMap,
) -> Answer {
    let (last_index, last_cluster) = last_event_id(&headers)?.unzip();
    let mut scope = Scope { api: query.scoped.then(|| api.clone()), cluster: None };
    let (after, greeting) = match last_index.or(query.after) {
        Some(after) => (after, String::new()),
        None => {
            // An id without data is no event, but a client that is cut off resumes from it.
            let applied = api.service.applied();
            (applied, scope.mark(format!("id: {applied}\n")))
        }
    };
    let cluster = last_cluster.flatten().or(query.cluster);
    let history = history(api.clone(), caller.actor.clone(), after, cluster);
    let history = history.map(move |messages| scope.mark(messages));
    let mut response = match query.notices {
        true => respond(&api, &caller, greeting, || merge(history, all_notices(&api, &caller)))?,
        false => respond(&api, &caller, greeting, || history)?,
    };
    let cluster = api.service.servers().cluster.and_then(|id| id.parse().ok());
    response.headers_mut().extend(cluster.map(|id| (HeaderName::from_static("synod-cluster"), id)));
    Ok(response)
}

/// The events above `after`, or the one message that says why the follower must start again.
fn history(
    api: Arc<Api>,
    actor: Actor,
    after: u64,
    cluster: Option<String>,
) -> impl Stream<Item = String> {
    let tail = api.tail.clone();
    let verdict = async move { api.service.why_not_resume(after, cluster.as_deref()).await };
    let events = move |verdict| match verdict {
        Ok(None) => stream::unfold((tail, actor, after), async |(mut tail, actor, after)| {
            let (text, last) = tail.next(&actor, after).await?;
            Some((text, (tail, actor, last)))
        })
        .left_stream(),
        Ok(Some(reason)) => stream::iter(Some(reset(reason))).right_stream(),
        Err(_) => stream::iter(None).right_stream(),
    };
    verdict.map(events).flatten_stream()
}

/// Its id makes a client that reconnects by itself begin with the first event.
fn reset(reason: String) -> String {
    let message = format!(
        "{reason}, as after a restore; discard the events that you have, and follow from 0 again"
    );
    format!("event: reset\nid: 0\ndata: {}\n\n", to_json(&Done { message }))
}

/// Adds the cluster's id to the ids in a stream, if its follower has asked for that.
///
/// A restore gives indexes out again, so an index alone cannot say which history it is of. It is
/// still the default id, because clients read it as a number.
struct Scope {
    api: Option<Arc<Api>>,
    /// A node that has yet to join a cluster learns this before its first event.
    cluster: Option<String>,
}

impl Scope {
    fn mark(&mut self, messages: String) -> String {
        let Some(api) = &self.api else { return messages };
        self.cluster = self.cluster.take().or_else(|| api.service.servers().cluster);
        let Some(cluster) = &self.cluster else { return messages };
        let mut marked = String::with_capacity(messages.len());
        for line in messages.lines() {
            marked += line;
            if line.starts_with("id: ") {
                marked.extend(["@", cluster]);
            }
            marked.push('\n');
        }
        marked
    }
}

/// The index in the header, with the cluster's id if it has one.
fn last_event_id(headers: &HeaderMap) -> Result<Option<(u64, Option<String>)>, Error> {
    let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) else {
        return Ok(None);
    };
    let mut parts = id.to_str().unwrap_or_default().splitn(2, '@');
    let index = parts.next().and_then(|index| index.parse().ok());
    let index = index.ok_or_else(|| Error::invalid("Last-Event-ID must be an event's index"))?;
    Ok(Some((index, parts.next().map(str::to_owned))))
}

/// Follow the outcomes of your queued writes, and warnings, as messages of the type `notice`.
#[utoipa::path(get, path = "/v1/notices", responses((status = 200,
    description = "It does not end.", content_type = "text/event-stream", body = Object)))]
pub async fn notices(State(api): State<Arc<Api>>, Extension(caller): Extension<Caller>) -> Answer {
    respond(&api, &caller, String::new(), || all_notices(&api, &caller))
}

/// Follow this node's protocol messages, as messages of the type `trace`.
#[utoipa::path(get, path = "/v1/trace", responses((status = 200,
    description = "It does not end.", content_type = "text/event-stream", body = String)))]
pub async fn trace(State(api): State<Arc<Api>>, Extension(caller): Extension<Caller>) -> Answer {
    let lines = || items(api.service.subscribe_to_trace()).map(|line| message("trace", &line));
    respond(&api, &caller, String::new(), lines)
}

fn all_notices(api: &Api, caller: &Caller) -> impl Stream<Item = String> + use<> {
    merge(items(api.service.subscribe(&caller.actor)), api.writability.notices())
        .map(|it| message("notice", &it))
}

fn items<T>(subscription: Subscription<T>) -> impl Stream<Item = T> {
    stream::unfold(subscription, async |mut it| Some((it.next().await?, it)))
}

fn message(kind: &str, data: &impl Serialize) -> String {
    format!("event: {kind}\ndata: {}\n\n", to_json(data))
}

/// The items of both streams, until `main` ends.
fn merge<T>(main: impl Stream<Item = T>, other: impl Stream<Item = T>) -> impl Stream<Item = T> {
    let both = stream::select(main.map(Some).chain(stream::once(ready(None))), other.map(Some));
    both.take_while(|item| ready(item.is_some())).filter_map(ready)
}

/// If the caller may have another stream, sends the messages that `open` gives until they end, the
/// server stops or the caller's token is revoked.
fn respond<S: Stream<Item = String> + Send + 'static>(
    api: &Api,
    caller: &Caller,
    greeting: String,
    open: impl FnOnce() -> S,
) -> Answer {
    let permit = caller.quota.as_ref().map(|quota| quota.begin_stream()).transpose()?;
    let revoked = OptionFuture::from(caller.actor.person().map(|it| api.service.revocation(it)));
    let kept_alive = stream::unfold(Box::pin(open()), async |mut messages| {
        let next = timeout(KEEP_ALIVE, messages.next()).await;
        Some((next.unwrap_or_else(|_| Some(":\n\n".to_owned()))?, messages))
    });
    let mut stopping = api.stopping.clone();
    let texts = stream::iter([format!("retry: 1000\n{greeting}\n")]).chain(kept_alive).take_until(
        async move {
            let _permit = permit;
            tokio::select! {
                _ = stopping.wait_for(|&stopping| stopping) => {}
                Some(()) = revoked => {}
            }
        },
    );
    let body = Body::from_stream(texts.map(Ok::<_, Infallible>));
    // nginx holds a response back until its buffer is full, unless it is told not to.
    let headers = [("cache-control", "no-store"), ("x-accel-buffering", "no")];
    Ok((headers, render::content(render::EVENT_STREAM, body)).into_response())
}
