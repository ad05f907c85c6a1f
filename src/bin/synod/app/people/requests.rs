//! Recognising people, handing tokens out, and listing both.

use std::time::Duration;

use super::model::{Actor, Grant, Me, People, Person, Profile, Token, TokenHash, Tokens};
use super::rules::account;
use super::secret::Secret;
use super::tables::StoredToken;
use crate::app::refusal::Refusal;
use crate::app::service::Service;
use crate::app::{Code, Error, Options, Write};
use crate::hosts::same_name;

/// How long [`Service::confirm`] waits for a majority that is thought to be there.
const CONFIRM_TIMEOUT: Duration = Duration::from_secs(2);

impl Service {
    /// The person whose token has this hash. The token may be so new that this node has yet to
    /// hear of it, so it is refused only on a majority's word.
    pub async fn authenticate(&self, hash: TokenHash) -> Result<Person, Error> {
        if let Some(person) = self.roster().holder(hash) {
            return Ok(person);
        }
        self.catch_up(&Options::default()).await.map_err(|error| {
            let message = format!("this node cannot tell whether that token works: {error}");
            Error { message, ..error }
        })?;
        self.roster().holder(hash).ok_or_else(|| {
            let message = "that token is unknown, or has been revoked; ask for a new sign-in link";
            Error::new(Code::Unauthorized, message)
        })
    }

    /// For a request that does not go through the log. If there is a majority, this node first
    /// learns of every revocation and block that has been acknowledged.
    pub async fn confirm(&self, person: &Person) -> Result<(), Error> {
        if !self.node().status().writable {
            // What its own disk knows must not be forgotten by a restart.
            self.node().replayed().await?;
            return self.check_token(Some(person));
        }
        let actor = Actor::Person(person.clone());
        let timeout = Some(CONFIRM_TIMEOUT);
        self.catch_up(&Options { actor, timeout, stale: true, ..Options::default() }).await?;
        Ok(())
    }

    /// Refuses a person whose token has been revoked, as far as this node has applied.
    pub(in crate::app) fn check_token(&self, person: Option<&Person>) -> Result<(), Error> {
        match person {
            Some(person) if !self.roster().admits(&person.name, person.token) => {
                Err(Refusal::Revoked.into())
            }
            _ => Ok(()),
        }
    }

    /// Ends once this node has applied the revocation of the token that `person` came with.
    pub fn revocation(&self, person: &Person) -> impl Future<Output = ()> + use<> {
        self.roster().revocation(person.token)
    }

    /// The name of the user who makes a request.
    pub fn user<'a>(&'a self, options: &'a Options) -> &'a str {
        options.actor.person().map_or(self.node().name(), |person| &person.name)
    }

    /// The answer to the write that became the event `index`, and had `secret` made for it.
    pub(in crate::app) fn grant(&self, index: u64, secret: Secret) -> Grant {
        // Of a repeated request only the first was applied, and that had another secret.
        let token = self.roster().holder(secret.hash()).map(|_| secret.reveal());
        let page = self.urls().own.clone();
        let link = token.as_ref().zip(page).map(|(token, page)| format!("{page}#token={token}"));
        Grant { id: index, token, link }
    }

    pub(in crate::app) async fn me(&self, options: &Options) -> Result<Me, Error> {
        let token = options.actor.person().map(|person| person.token);
        if token.is_some() {
            self.catch_up(options).await?;
        }
        Ok(Me { name: self.user(options).into(), person: token.is_some(), token })
    }

    pub(in crate::app) async fn people(&self, options: &Options) -> Result<People, Error> {
        let stale = self.catch_up(options).await?;
        let is_node = options.actor == Actor::Node;
        let people = self.read_store(move |state| {
            Ok(state.users.people.list(|account| Profile {
                name: account.name.clone(),
                added: account.added,
                tokens: is_node.then_some(account.tokens.len()),
            }))
        });
        Ok(People { people: people.await?, stale })
    }

    pub(in crate::app) async fn tokens(
        &self,
        name: &str,
        options: &Options,
    ) -> Result<Tokens, Error> {
        check_own(&options.actor, name)?;
        let stale = self.catch_up(options).await?;
        let token = |StoredToken { id, device, created, .. }| Token { id, device, created };
        let tokens = account(self.roster(), name)?.tokens.into_iter().map(token).collect();
        Ok(Tokens { tokens, stale })
    }
}

/// Refuses a person who asks about the account of somebody else.
pub fn check_own(actor: &Actor, name: &str) -> Result<(), Error> {
    match actor {
        Actor::Person(person) if !same_name(&person.name, name) => Err(Refusal::Forbidden.into()),
        _ => Ok(()),
    }
}

/// Makes a token if `write` gives one out, and puts its hash in the write.
pub fn issue(write: &mut Write) -> Result<Option<Secret>, Error> {
    let (Write::AddPerson { hash, .. } | Write::AddToken { hash, .. }) = write else {
        return Ok(None);
    };
    let secret = Secret::generate()?;
    *hash = secret.hash();
    Ok(Some(secret))
}
