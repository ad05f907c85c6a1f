//! Whom an event concerns.

use std::io;

use synod::Context;
use unicode_ident::is_xid_continue;

use super::model::Reason;
use super::tables::{self, Marks};
use crate::app::Effect;
use crate::app::feed::tables::Filters;
use crate::app::history::tables::event;
use crate::app::state::State;
use crate::app::store::Store;
use crate::app::users::{UserId, spelling};

/// How many of a tweet's mentions count, which bounds what one tweet adds to the store.
const MAX_MENTIONS: usize = 50;

/// Puts the event `index` in the inbox of everybody whom it concerns.
pub fn deliver(
    state: &mut State,
    context: &Context,
    index: u64,
    author: UserId,
    effect: &Effect,
) -> io::Result<()> {
    for (user, reason) in concerned(state, context, effect)? {
        let reader = state.users.find(&user);
        if reader != Some(author) && is_welcome(&state.feed.filters, author, reader, reason) {
            tables::insert(&mut state.store, &user, index, author, reason);
        }
    }
    Ok(())
}

/// Where a user is named twice, the later reason counts.
fn concerned(
    state: &State,
    context: &Context,
    effect: &Effect,
) -> io::Result<Vec<(String, Reason)>> {
    let all = |names: &[String], reason| names.iter().map(|name| (name.clone(), reason)).collect();
    Ok(match effect {
        Effect::Tweet { text, reply_to, .. } => {
            let user = |name: &str| spelling(context.members, &state.users.people, name);
            // A name may end in a full stop, but far more often the sentence does.
            let user = |name: &str| user(name).or_else(|| user(name.trim_end_matches(['.', '-'])));
            let mentioned = mentions(text).take(MAX_MENTIONS).filter_map(user);
            let mut users: Vec<_> = mentioned.map(|name| (name, Reason::Mention)).collect();
            if let &Some(parent) = reply_to {
                let parent = event(&state.store.view()?, &state.users, parent)?;
                users.extend(parent.map(|parent| (parent.author, Reason::Reply)));
            }
            users
        }
        Effect::Schedule(appointment) => all(&appointment.participants, Reason::Invitation),
        Effect::Cancel(it) | Effect::Edit(it) => all(&it.participants, Reason::Change),
        Effect::Rsvp(appointment) => vec![(appointment.organizer.clone(), Reason::Change)],
        _ => Vec::new(),
    })
}

/// Whether `reader` is to hear from `author`. Nobody can afford to miss news of their own calendar,
/// but a block or a mute between the two keeps tweets out.
pub fn is_welcome(
    filters: &Filters,
    author: UserId,
    reader: Option<UserId>,
    reason: Reason,
) -> bool {
    let is_filtered = |reader| filters.hides(author, reader) || filters.blocks(reader, author);
    !(matches!(reason, Reason::Mention | Reason::Reply) && reader.is_some_and(is_filtered))
}

/// What follows each `@`, unless that is part of a mail address or a link.
fn mentions(text: &str) -> impl Iterator<Item = &str> {
    text.match_indices('@').filter_map(|(at, _)| {
        let is_joined = text[..at].ends_with(|c: char| c.is_ascii_alphanumeric() || c == '/');
        let name = text[at + 1..].split(|c| !is_xid_continue(c) && c != '.' && c != '-').next()?;
        (!is_joined && !name.is_empty()).then_some(name)
    })
}

/// Moves the marks of `user` on, never back, and no further than the event `last`.
pub fn mark_read(store: &mut Store, user: &str, wanted: Marks, last: u64) -> io::Result<()> {
    let old = tables::marks(&store.view()?, user)?;
    let moved = |old: Option<u64>, new: Option<u64>| old.max(new.min(Some(last)));
    let (timeline, inbox) = (moved(old.timeline, wanted.timeline), moved(old.inbox, wanted.inbox));
    tables::set_marks(store, user, Marks { timeline, inbox });
    Ok(())
}
