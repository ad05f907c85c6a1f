//! Whose calendars a user's calendar app is offered.

use crate::app::service::Service;
use crate::app::state::State;
use crate::app::users::spelling;
use crate::app::{Error, Options};

/// An app downloads every calendar that it finds, so a larger cluster lists only the user's own.
const MAX_LISTED_USERS: usize = 25;

impl Service {
    /// The user whom `name` names, unless there is none or they have blocked whoever asks.
    pub async fn calendar_owner(
        &self,
        name: &str,
        options: &Options,
    ) -> Result<Option<String>, Error> {
        self.catch_up(options).await?;
        let owner = spelling(&self.names(), self.roster(), name);
        let reader = self.user(options).to_owned();
        if owner.as_ref() == Some(&reader) {
            return Ok(owner);
        }
        self.read_store(move |state| Ok(owner.filter(|it| !has_blocked(state, it, &reader)))).await
    }

    /// Whoever asks, and then the others who have not blocked them.
    pub async fn calendar_owners(&self, options: &Options) -> Result<Vec<String>, Error> {
        self.catch_up(options).await?;
        let (reader, mut others) = (self.user(options).to_owned(), self.names());
        if others.len() + self.roster().count() > MAX_LISTED_USERS {
            return Ok(vec![reader]);
        }
        others.extend(self.roster().list(|account| account.name.clone()));
        others.sort_by_cached_key(|name| name.to_lowercase());
        self.read_store(move |state| {
            others.retain(|other| *other != reader && !has_blocked(state, other, &reader));
            Ok([vec![reader], others].concat())
        })
        .await
    }
}

fn has_blocked(state: &State, owner: &str, reader: &str) -> bool {
    let ids = state.users.find(owner).zip(state.users.find(reader));
    ids.is_some_and(|(owner, reader)| state.feed.filters.blocks(owner, reader))
}
