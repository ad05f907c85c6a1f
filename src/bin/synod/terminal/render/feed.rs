//! The timeline, the blocks and the log.

use std::collections::HashMap;

use super::calendar;
use super::phrases::{count, moment};
use crate::app::{Blocks, Effect, Log, Only, Relation, Request, Timeline, Tweet};
use crate::terminal::table::table;
use crate::terminal::text::{DIM, Line, PLAIN, WARNING, dim, plain, styled, user};

/// Replies that are nested deeper than this are indented no further.
const MAX_DEPTH: usize = 6;

pub fn timeline(page: &Timeline, request: Option<&Request>) -> Vec<Line> {
    if page.tweets.is_empty() {
        return vec![dim("No tweets to show.")];
    }
    let row = |tweet: &Tweet, text: Line| {
        let index = marked(tweet.index, page.read.is_some_and(|read| tweet.index > read));
        [index, dim(moment(tweet.time)), user(&tweet.author), text.and(PLAIN, &tweet.text)]
    };
    let rows: Vec<_> = match request {
        Some(Request::Timeline { only: Some(Only::Thread(_)), .. }) => {
            let indented = |(depth, tweet): (usize, &Tweet)| match depth {
                0 => row(tweet, answering(tweet.reply_to)),
                _ => row(tweet, dim(format!("{}↳ ", "  ".repeat(depth.min(MAX_DEPTH) - 1)))),
            };
            nested(&page.tweets).into_iter().map(indented).collect()
        }
        _ => page.tweets.iter().map(|tweet| row(tweet, answering(tweet.reply_to))).collect(),
    };
    table([">", ">", "", ""], rows)
}

/// Each tweet with its depth, oldest first and followed by its replies. `tweets` are newest first.
fn nested(tweets: &[Tweet]) -> Vec<(usize, &Tweet)> {
    let mut replies: HashMap<u64, Vec<&Tweet>> =
        tweets.iter().map(|it| (it.index, vec![])).collect();
    let (mut waiting, mut ordered) = (Vec::new(), Vec::new());
    for tweet in tweets {
        match tweet.reply_to.and_then(|parent| replies.get_mut(&parent)) {
            Some(siblings) => siblings.push(tweet),
            None => waiting.push((0, tweet)),
        }
    }
    while let Some((depth, tweet)) = waiting.pop() {
        ordered.push((depth, tweet));
        let children = replies.remove(&tweet.index).unwrap_or_default();
        waiting.extend(children.into_iter().map(|child| (depth + 1, child)));
    }
    ordered
}

/// An event's number, with a dot if it is unread.
pub fn marked(index: u64, is_unread: bool) -> Line {
    styled(WARNING, if is_unread { "• " } else { "" }).and(DIM, format!("#{index}"))
}

/// What stands before the text of a reply.
pub fn answering(reply_to: Option<u64>) -> Line {
    reply_to.map_or_else(Line::default, |parent| dim(format!("↳ #{parent} ")))
}

pub fn blocks(list: &Blocks) -> Vec<Line> {
    if list.blocks.is_empty() && list.mutes.is_empty() {
        return vec![dim("Nobody is blocked or muted.")];
    }
    let row = |by: &str, verb, other: &str, reader: &str, author: &str| {
        [
            user(by),
            plain(verb),
            user(other),
            dim(format!("{reader} does not see {author}'s tweets")),
        ]
    };
    let blocks = list.blocks.iter().map(|Relation { by, user }| row(by, "blocks", user, user, by));
    let mutes = list.mutes.iter().map(|Relation { by, user }| row(by, "mutes", user, by, user));
    table([""; 4], blocks.chain(mutes))
}

pub fn log(page: &Log) -> Vec<Line> {
    if page.events.is_empty() {
        return vec![dim(format!(
            "Nothing to show: the log holds {}.",
            count(page.applied, "event")
        ))];
    }
    let rows = page.events.iter().map(|event| {
        [
            dim(format!("#{}", event.index)),
            plain(event.slot),
            plain(&event.proposer),
            dim(moment(event.time)),
            user(&event.author),
            effect(&event.effect),
        ]
    });
    table([">index", ">slot", "proposer", "time", "author", "event"], rows)
}

pub fn effect(effect: &Effect) -> Line {
    let (verb, object) = match effect {
        Effect::Tweet { text, reply_to, .. } => ("tweet", answering(*reply_to).and(PLAIN, text)),
        Effect::Delete { tweet } => ("delete", plain(format!("#{tweet}"))),
        Effect::Deleted => ("tweet", dim("(deleted)")),
        Effect::AddPerson { user: name } => ("person add", user(name)),
        Effect::RemovePerson { user: name } => ("person remove", user(name)),
        Effect::AddToken { user: name, .. } => ("person link", user(name)),
        Effect::RevokeToken { user: name, id } => {
            ("person revoke", user(name).and(PLAIN, format!(" {id}")))
        }
        Effect::Block { user: name } => ("block", user(name)),
        Effect::Unblock { user: name } => ("unblock", user(name)),
        Effect::Mute { user: name } => ("mute", user(name)),
        Effect::Unmute { user: name } => ("unmute", user(name)),
        Effect::Schedule(appointment) => ("schedule", calendar::summary(appointment)),
        Effect::Cancel(appointment) => ("cancel", calendar::summary(appointment)),
        Effect::Edit(appointment) => ("edit", calendar::summary(appointment)),
        Effect::Rsvp(appointment) => ("rsvp", calendar::summary(appointment)),
    };
    dim(verb).and(DIM, ' ').then(object)
}
