//! What one reader may see of the history. Every list and stream of events asks here.

use std::borrow::Cow;

use super::model::{Effect, Event, LiveEvent};
use super::tables::PAGE_BYTES;
use crate::app::Actor;
use crate::app::feed::tables::Filters;
use crate::app::state::State;
use crate::app::users::UserId;
use crate::hosts::same_name;

/// A person's page ends at this size, so that no one request of theirs holds the store for long.
const PERSON_PAGE_BYTES: usize = 1 << 20;

/// A reader, with the blocks and mutes that are in force.
#[derive(Clone, Copy)]
pub struct Sight<'a> {
    pub name: &'a str,
    /// A node's user has no id until they appear in an event.
    pub reader: Option<UserId>,
    pub is_person: bool,
    pub filters: &'a Filters,
}

impl<'a> Sight<'a> {
    /// That of `actor`, at the node with this name and id.
    pub fn new(
        filters: &'a Filters,
        actor: &'a Actor,
        (node, id): (&'a str, Option<UserId>),
    ) -> Sight<'a> {
        match actor.person() {
            Some(it) => Sight { name: &it.name, reader: Some(it.user), is_person: true, filters },
            None => Sight { name: node, reader: id, is_person: false, filters },
        }
    }

    pub fn of(state: &'a State, actor: &'a Actor, node: &'a str) -> Sight<'a> {
        Sight::new(&state.feed.filters, actor, (node, state.users.find(node)))
    }

    /// Whether a block or a mute keeps the tweets of `author` out of the reader's timeline.
    pub fn hides(&self, author: UserId) -> bool {
        self.reader.is_some_and(|reader| self.filters.hides(author, reader))
    }

    /// Whether the tweets of `author` must not reach the reader by any route. A node holds the
    /// whole log on its disk, so nothing can be kept from its user.
    pub fn is_barred_from(&self, author: UserId) -> bool {
        self.is_person && self.reader.is_some_and(|reader| self.filters.blocks(author, reader))
    }

    /// The event as the reader gets it, if they get it at all.
    pub fn judge<'e>(&self, author: UserId, event: &'e Event) -> Option<Cow<'e, Event>> {
        let is_own = self.reader == Some(author);
        let is_shown = match &event.effect {
            Effect::Tweet { .. } | Effect::Delete { .. } | Effect::Deleted => {
                !self.is_barred_from(author)
            }
            Effect::Mute { .. } | Effect::Unmute { .. } => !self.is_person || is_own,
            Effect::Block { user }
            | Effect::Unblock { user }
            | Effect::AddToken { user, .. }
            | Effect::RevokeToken { user, .. } => {
                !self.is_person || is_own || same_name(user, self.name)
            }
            Effect::AddPerson { .. } | Effect::RemovePerson { .. } => true,
            Effect::Schedule(it) | Effect::Cancel(it) | Effect::Edit(it) | Effect::Rsvp(it) => {
                if it.is_hidden_from(self.name) {
                    return Some(Cow::Owned(masked(event.clone())));
                }
                true
            }
        };
        is_shown.then_some(Cow::Borrowed(event))
    }

    /// Whether a follower gets `event` marked as `hidden`.
    pub fn marks(&self, author: UserId, event: &Event) -> bool {
        matches!(event.effect, Effect::Tweet { .. }) && self.hides(author)
    }

    /// The event as a follower of the history gets it.
    pub fn live(&self, author: UserId, event: &Event) -> Option<LiveEvent> {
        let event = self.judge(author, event)?.into_owned();
        Some(LiveEvent { hidden: self.marks(author, &event), event })
    }

    /// The size past which a page ends early.
    pub fn page_bytes(&self) -> usize {
        if self.is_person { PERSON_PAGE_BYTES } else { PAGE_BYTES }
    }
}

/// An event about a private appointment, as those see it who are not invited.
fn masked(mut event: Event) -> Event {
    use Effect::{Cancel, Edit, Rsvp, Schedule};
    if let Schedule(it) | Cancel(it) | Edit(it) | Rsvp(it) = &mut event.effect {
        *it = it.clone().masked(|_| true);
    }
    event
}
