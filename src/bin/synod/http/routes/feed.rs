//! Tweets, blocks, mutes, the inbox and the history.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::app::{Blocks, Committed, Error, Inbox, Log, Only, Request, Timeline, Write};
use crate::http::extract::{Call, Json, Query, Segment};
use crate::http::parameters::{Reading, User, Writing};
use crate::http::render::Answer;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct NewTweet {
    #[schema(min_length = 1, max_length = 10_000)]
    text: String,
    /// The index of the tweet that this answers.
    reply_to: Option<u64>,
}

/// Post a tweet.
#[utoipa::path(post, path = "/v1/tweets", params(Writing), request_body = NewTweet,
    responses((status = 201, description = "Applied.", body = Committed)))]
pub async fn tweet(call: Call, Json(NewTweet { text, reply_to }): Json<NewTweet>) -> Answer {
    call.create(Request::Write(Write::Tweet { text, reply_to })).await
}

/// Delete one of your own tweets.
#[utoipa::path(delete, path = "/v1/tweets/{index}",
    params(("index" = u64, Path, description = "The tweet's index."), Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn delete(call: Call, Segment(index): Segment) -> Answer {
    let tweet = index.parse().map_err(|_| Error::invalid("a tweet's index is a number"))?;
    call.run(Request::Write(Write::Delete { tweet })).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct TimelinePage {
    /// The most to return.
    #[param(minimum = 1, maximum = 10_000, default = 100)]
    limit: Option<usize>,
    /// Only those with a lower index.
    before: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Part {
    /// Only the tweets that have all of these words.
    q: Option<String>,
    /// Only the thread that the tweet with this index begins or belongs to.
    thread: Option<u64>,
}

/// Read the tweets that you may see, newest first.
#[utoipa::path(get, path = "/v1/timeline", params(TimelinePage, Part, Reading),
    responses((status = 200, description = "One page.", body = Timeline)))]
pub async fn timeline(
    call: Call,
    Query(page): Query<TimelinePage>,
    Query(part): Query<Part>,
) -> Answer {
    let only = match (part.q.filter(|words| !words.is_empty()), part.thread) {
        (Some(_), Some(_)) => return Err(Error::invalid("give `q` or `thread`, but not both")),
        (words, thread) => words.map(Only::Matching).or(thread.map(Only::Thread)),
    };
    let quota = call.quota.clone().filter(|_| only.is_some());
    let _turn = match &quota {
        Some(quota) => Some(quota.searching.lock().await),
        None => None,
    };
    call.run(Request::Timeline { limit: page.limit, before: page.before, only }).await
}

/// Read the mentions, replies and invitations that concern you, and the fate of your queued writes.
#[utoipa::path(get, path = "/v1/inbox", params(TimelinePage, Reading),
    responses((status = 200, description = "One page, of at most 100.", body = Inbox)))]
pub async fn inbox(call: Call, Query(page): Query<TimelinePage>) -> Answer {
    call.run(Request::Inbox { limit: page.limit, before: page.before }).await
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ReadUpTo {
    /// The index up to which you have read the timeline.
    timeline: Option<u64>,
    /// The same for the inbox.
    inbox: Option<u64>,
}

/// Note how far you have read. It becomes no event, so the reply's `index` is that of the last one.
#[utoipa::path(put, path = "/v1/read", params(Writing), request_body = ReadUpTo,
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn mark_read(call: Call, Json(ReadUpTo { timeline, inbox }): Json<ReadUpTo>) -> Answer {
    if timeline.or(inbox).is_none() {
        return Err(Error::invalid("give the index that you have read as `timeline` or `inbox`"));
    }
    call.run(Request::Write(Write::Read { timeline, inbox })).await
}

/// List everybody's blocks and mutes. A person gets their own, and the blocks of them.
#[utoipa::path(get, path = "/v1/blocks", params(Reading),
    responses((status = 200, description = "All that are in force.", body = Blocks)))]
pub async fn blocks(call: Call) -> Answer {
    call.run(Request::Blocks).await
}

/// Hide your tweets from a user.
#[utoipa::path(put, path = "/v1/blocks/{user}", params(User, Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn block(call: Call, Segment(user): Segment) -> Answer {
    call.run(Request::Write(Write::Block { user })).await
}

/// Undo a block.
#[utoipa::path(delete, path = "/v1/blocks/{user}", params(User, Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn unblock(call: Call, Segment(user): Segment) -> Answer {
    call.run(Request::Write(Write::Unblock { user })).await
}

/// Hide a user's tweets from your timeline.
#[utoipa::path(put, path = "/v1/mutes/{user}", params(User, Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn mute(call: Call, Segment(user): Segment) -> Answer {
    call.run(Request::Write(Write::Mute { user })).await
}

/// Undo a mute.
#[utoipa::path(delete, path = "/v1/mutes/{user}", params(User, Writing),
    responses((status = 200, description = "Applied.", body = Committed)))]
pub async fn unmute(call: Call, Segment(user): Segment) -> Answer {
    call.run(Request::Write(Write::Unmute { user })).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct LogPage {
    /// The index of the first event to return.
    #[param(default = 1)]
    from: Option<u64>,
    /// The most events to return.
    #[param(minimum = 1, maximum = 10_000, default = 100)]
    limit: Option<usize>,
}

/// Read the history, oldest first.
#[utoipa::path(get, path = "/v1/log", params(LogPage, Reading),
    responses((status = 200, description = "One page.", body = Log)))]
pub async fn log(call: Call, Query(page): Query<LogPage>) -> Answer {
    call.run(Request::Log { from: page.from, limit: page.limit }).await
}
