//! Who can be named in a write, and the numbers that stand for them in the store.
//!
//! A user is a member of the cluster or a person.

use std::collections::HashMap;

use synod::Context;

use super::Error;
use super::limits::check_length;
use super::people::tables::Roster;
use super::refusal::Refusal;
use crate::hosts::same_name;

const MAX_USER_CHARACTERS: usize = 64;
/// The most people that a refusal lists.
const MAX_LISTED: usize = 100;

/// A user's place among the [`Users`].
pub type UserId = u32;

/// Everybody who has appeared in an event, in order of appearance.
#[derive(Default)]
pub struct Users {
    names: Vec<String>,
    /// Each name as it is spelt, and in lower case.
    ids: HashMap<String, UserId>,
    /// Those who are people now.
    pub people: Roster,
}

impl Users {
    pub fn new(names: impl IntoIterator<Item = String>, people: Roster) -> Users {
        let mut users = Users { people, ..Users::default() };
        for name in names {
            users.push(name);
        }
        users
    }

    /// The id of `name`, in any letter case.
    pub fn find(&self, name: &str) -> Option<UserId> {
        // Nearly every name is spelt as it was before, which is cheaper to test.
        self.ids.get(name).or_else(|| self.ids.get(&name.to_lowercase())).copied()
    }

    /// The id of `name`, which is new if the name is.
    pub fn register(&mut self, name: &str) -> UserId {
        self.find(name).unwrap_or_else(|| self.push(name.into()))
    }

    fn push(&mut self, name: String) -> UserId {
        let id = self.names.len() as UserId;
        self.ids.extend([(name.to_lowercase(), id), (name.clone(), id)]);
        self.names.push(name);
        id
    }

    pub fn name(&self, id: UserId) -> &str {
        &self.names[id as usize]
    }

    pub fn ids(&self) -> impl Iterator<Item = UserId> + use<> {
        0..self.names.len() as UserId
    }

    /// The member or the person that `user` names, as the cluster spells it.
    pub fn known(&self, context: &Context, user: &str) -> Result<String, Refusal> {
        spelling(context.members, &self.people, user)
            .ok_or_else(|| unknown(context.members, &self.people, user))
    }
}

/// Refuses what could be nobody's name.
pub fn check_name(user: &str) -> Result<(), Error> {
    check_length("a user's name", user, MAX_USER_CHARACTERS)
}

/// The name of the member or the person that `user` names, if there is one.
pub fn spelling(members: &[String], people: &Roster, user: &str) -> Option<String> {
    let member = members.iter().find(|member| same_name(member, user)).cloned();
    member.or_else(|| Some(people.account(user)?.name))
}

/// The refusal of a name that is nobody's.
pub fn unknown(members: &[String], people: &Roster, user: &str) -> Refusal {
    if people.count() > MAX_LISTED {
        return Refusal::UnknownAmongMany(user.into());
    }
    let members = [members, &people.list(|account| account.name.clone())].concat();
    Refusal::UnknownUser { user: user.into(), members }
}
