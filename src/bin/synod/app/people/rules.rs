//! What a person may write, and how people and their tokens come and go.

use synod::Context;

use super::model::TokenId;
use super::tables::{Account, Roster, StoredToken};
use crate::app::limits::check_length;
use crate::app::refusal::Refusal;
use crate::app::store::Store;
use crate::app::users::Users;
use crate::app::{Error, Write};
use crate::hosts::{parse_name, same_name};

pub const MAX_TOKENS: usize = 50;
const MAX_DEVICE_CHARACTERS: usize = 64;

/// Refuses a name that a node could not have either.
pub fn check_new_name(name: &str) -> Result<(), Error> {
    match parse_name(name).map_err(Error::invalid)? {
        parsed if parsed == name => Ok(()),
        _ => Err(Error::invalid(format!("the name {name:?} has spaces around it"))),
    }
}

pub fn check_device(device: Option<&str>) -> Result<(), Error> {
    device.map_or(Ok(()), |device| check_length("a device's name", device, MAX_DEVICE_CHARACTERS))
}

/// Refuses a write that only a node may make, or that `person` makes about somebody else.
pub fn authorize(person: &str, write: &Write) -> Result<(), Refusal> {
    match write {
        Write::AddPerson { .. } => Err(Refusal::Forbidden),
        Write::RemovePerson { name }
        | Write::AddToken { name, .. }
        | Write::RevokeToken { name, .. }
            if !same_name(name, person) =>
        {
            Err(Refusal::Forbidden)
        }
        _ => Ok(()),
    }
}

/// Adds a person with their first token, and gives their name. The name of a former member or
/// person may be given out again, and its history then comes with it.
pub fn add_person(
    store: &mut Store,
    users: &mut Users,
    context: &Context,
    name: &str,
    token: StoredToken,
) -> Result<String, Refusal> {
    let is_member = context.members.iter().any(|member| same_name(member, name));
    if is_member || users.people.account(name).is_some() {
        return Err(Refusal::NameTaken(name.into()));
    }
    let user = users.register(name);
    let (name, since, added) = (users.name(user).to_owned(), token.id, token.created);
    let account = Account { name: name.clone(), user, since, added, tokens: vec![token] };
    users.people.put(store, account);
    Ok(name)
}

pub fn remove_person(store: &mut Store, people: &Roster, name: &str) -> Result<String, Refusal> {
    let Account { name, .. } = account(people, name)?;
    people.remove(store, &name);
    Ok(name)
}

pub fn add_token(
    store: &mut Store,
    people: &Roster,
    name: &str,
    token: StoredToken,
) -> Result<String, Refusal> {
    let mut account = account(people, name)?;
    let name = account.name.clone();
    if account.tokens.len() == MAX_TOKENS {
        return Err(Refusal::TooManyTokens(name));
    }
    account.tokens.push(token);
    people.put(store, account);
    Ok(name)
}

pub fn revoke_token(
    store: &mut Store,
    people: &Roster,
    name: &str,
    id: TokenId,
) -> Result<String, Refusal> {
    let mut account = account(people, name)?;
    let name = account.name.clone();
    let Some(place) = account.tokens.iter().position(|token| token.id == id) else {
        return Err(Refusal::NoToken(name, id));
    };
    account.tokens.remove(place);
    people.put(store, account);
    Ok(name)
}

pub fn account(people: &Roster, name: &str) -> Result<Account, Refusal> {
    people.account(name).ok_or_else(|| Refusal::NoPerson(name.into()))
}
