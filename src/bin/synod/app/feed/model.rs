//! What the feed answers with.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::app::time::Timestamp;

/// The longest tweet, in characters.
pub const MAX_TWEET_CHARACTERS: usize = 10_000;

/// The two ways to hide tweets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Filter {
    /// Hides one's own tweets from a user.
    Block,
    /// Hides a user's tweets from oneself.
    Mute,
}

/// A page of the tweets that the reader may see, newest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Timeline {
    pub tweets: Vec<Tweet>,
    /// Whether there are older ones: ask again with the last index as `before`.
    pub more: bool,
    pub stale: bool,
    /// The index up to which the reader has read, if they have ever said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub read: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Tweet {
    pub index: u64,
    pub author: String,
    pub text: String,
    pub time: Timestamp,
    /// The tweet that this answers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reply_to: Option<u64>,
    /// The tweet that began the thread, if this is a reply.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub thread: Option<u64>,
}

/// Everybody's blocks and mutes. A person gets their own, and the blocks of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Blocks {
    pub blocks: Vec<Relation>,
    pub mutes: Vec<Relation>,
    pub stale: bool,
}

/// `by` has blocked or muted `user`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Relation {
    pub by: String,
    pub user: String,
}
