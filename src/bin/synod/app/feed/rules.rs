//! Which tweets, blocks and mutes are allowed.

use std::sync::Arc;

use synod::Context;

use super::model::{Filter, MAX_TWEET_CHARACTERS};
use super::tables::Feed;
use crate::app::history::tables::{erase, with_record};
use crate::app::limits::check_length;
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::store::Store;
use crate::app::users::{UserId, Users};
use crate::app::{Effect, Error};
use crate::hosts::same_name;

/// Refuses a tweet that is wrong in any state.
pub fn check_tweet(text: &str) -> Result<(), Error> {
    check_length("a tweet", text, MAX_TWEET_CHARACTERS)
}

/// The thread that a reply to the tweet `parent` joins.
pub fn thread_of(
    store: &Store,
    feed: &Feed,
    users: &Users,
    author: &str,
    parent: u64,
) -> Result<u64, ApplyError> {
    Ok(find_tweet(store, feed, users, author, parent)?.1)
}

/// Erases a tweet of `author` from the store.
pub fn delete(
    store: &mut Store,
    feed: &Feed,
    users: &Users,
    author: &str,
    index: u64,
) -> Result<(), ApplyError> {
    let (owner, _) = find_tweet(store, feed, users, author, index)?;
    if users.find(author) != Some(owner) {
        return Err(Refusal::NotAuthor(index).into());
    }
    Ok(erase(store, index)?)
}

/// The author and the thread of the tweet `index`. To a `reader` whom its author has blocked, it is
/// as if there were none.
fn find_tweet(
    store: &Store,
    feed: &Feed,
    users: &Users,
    reader: &str,
    index: u64,
) -> Result<(UserId, u64), ApplyError> {
    let found = with_record(&store.view()?, index, |it| Ok((it.author, it.event(users)?.effect)))?;
    let is_blocked = |author| users.find(reader).is_some_and(|it| feed.filters.blocks(author, it));
    match found {
        Some((author, Effect::Tweet { thread, .. })) if !is_blocked(author) => {
            Ok((author, thread.unwrap_or(index)))
        }
        _ => Err(Refusal::NoTweet(index).into()),
    }
}

/// Blocks or mutes a user, and gives their name as the cluster spells it.
pub fn add_filter(
    feed: &mut Feed,
    users: &mut Users,
    context: &Context,
    filter: Filter,
    user: &str,
) -> Result<String, Refusal> {
    let user = users.known(context, user)?;
    if filter == Filter::Block && same_name(&user, context.author) {
        return Err(Refusal::SelfBlock);
    }
    let relation = (filter, users.register(context.author), users.register(&user));
    if !Arc::make_mut(&mut feed.filters).0.insert(relation) {
        return Err(Refusal::AlreadyFiltered(filter, user));
    }
    Ok(user)
}

/// Undoes a block or a mute, also of somebody who is a user no longer.
pub fn remove_filter(
    feed: &mut Feed,
    users: &Users,
    context: &Context,
    filter: Filter,
    user: &str,
) -> Result<String, Refusal> {
    if let (Some(by), Some(user)) = (users.find(context.author), users.find(user))
        && Arc::make_mut(&mut feed.filters).0.remove(&(filter, by, user))
    {
        return Ok(users.name(user).into());
    }
    Err(Refusal::NotFiltered(filter, users.known(context, user)?))
}
