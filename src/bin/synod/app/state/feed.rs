//! Who sees whose tweets.

use synod::Context;

use super::command::{Refusal, Screen};
use super::keys::UserId;
use super::{State, member};
use crate::app::{Blocks, Relation};
use crate::hosts::same_name;

impl State {
    /// Blocks or mutes a member, and gives their name as the cluster spells it.
    pub(super) fn screen(
        &mut self,
        context: &Context,
        screen: Screen,
        user: &str,
    ) -> Result<String, Refusal> {
        let user = member(context, user)?;
        if screen == Screen::Block && same_name(user, context.author) {
            return Err(Refusal::SelfBlock);
        }
        let entry = (screen, self.summary.enrol(context.author), self.summary.enrol(user));
        if !self.summary.screens.insert(entry) {
            return Err(Refusal::AlreadyScreened(screen, user.into()));
        }
        Ok(user.into())
    }

    /// Undoes a block or a mute, also of somebody who is a member no longer.
    pub(super) fn unscreen(
        &mut self,
        context: &Context,
        screen: Screen,
        user: &str,
    ) -> Result<String, Refusal> {
        let summary = &mut self.summary;
        if let (Some(by), Some(user)) = (summary.find(context.author), summary.find(user))
            && summary.screens.remove(&(screen, by, user))
        {
            return Ok(summary.name(user).into());
        }
        Err(Refusal::NotScreened(screen, member(context, user)?.into()))
    }

    /// The users whose tweets `reader` sees.
    pub(super) fn visible_to(&self, reader: &str) -> Vec<UserId> {
        let (screens, reader) = (&self.summary.screens, self.summary.find(reader));
        let hidden = |author| {
            reader.is_some_and(|reader| {
                screens.contains(&(Screen::Block, author, reader))
                    || screens.contains(&(Screen::Mute, reader, author))
            })
        };
        self.summary.user_ids().filter(|&author| !hidden(author)).collect()
    }

    /// Everybody's blocks and mutes, in alphabetical order.
    pub fn blocks(&self) -> Blocks {
        let list = |wanted| {
            let screens = self.summary.screens.iter().filter(|(screen, ..)| *screen == wanted);
            let name = |id| self.summary.name(id).to_owned();
            let mut list: Vec<_> =
                screens.map(|&(_, by, user)| Relation { by: name(by), user: name(user) }).collect();
            list.sort_by_cached_key(|Relation { by, user }| {
                (by.to_lowercase(), user.to_lowercase())
            });
            list
        };
        Blocks { blocks: list(Screen::Block), mutes: list(Screen::Mute), stale: false }
    }
}
