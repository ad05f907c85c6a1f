//! How people are stored: one row each, under `u` and the name in lower case.
//!
//! All of them are in memory too, where the HTTP thread can look a token up without waiting for
//! the store.

use std::collections::{BTreeMap, HashMap};
use std::io;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::model::{Person, TokenHash, TokenId};
use crate::app::store::{Order, Store, decode, encode};
use crate::app::time::Timestamp;

#[derive(Clone, Serialize, Deserialize)]
pub struct Account {
    pub name: String,
    pub user: u32,
    pub since: u64,
    pub added: Timestamp,
    pub tokens: Vec<StoredToken>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredToken {
    pub id: TokenId,
    pub hash: TokenHash,
    pub device: Option<String>,
    pub created: Timestamp,
}

/// The people as this node has applied them. The state changes it, and its clones only look.
/// Those who wait on it are woken when a token stops working.
#[derive(Clone, Default)]
pub struct Roster(watch::Sender<Accounts>);

#[derive(Default)]
struct Accounts {
    /// By the name in lower case.
    by_name: BTreeMap<String, Account>,
    holders: HashMap<TokenId, Person>,
    ids: HashMap<TokenHash, TokenId>,
}

impl Roster {
    /// Replaces everybody with those in `store`.
    pub fn load(&self, store: &Store) -> io::Result<()> {
        let (view, mut accounts) = (store.view()?, Accounts::default());
        for row in view.scan(vec![b'u']..=vec![b'u', 0xff], Order::Ascending)? {
            accounts.insert(decode(&row?.1)?);
        }
        self.0.send_replace(accounts);
        Ok(())
    }

    /// Adds an account, or replaces the one with its name.
    pub fn put(&self, store: &mut Store, account: Account) {
        store.put(key(&account.name), encode(&account));
        self.0.send_if_modified(|accounts| {
            let before = accounts.remove(&account.name).map_or(0, |old| old.tokens.len());
            let has_lost_a_token = account.tokens.len() < before;
            accounts.insert(account);
            has_lost_a_token
        });
    }

    pub fn remove(&self, store: &mut Store, name: &str) {
        store.remove(key(name));
        self.0.send_modify(|accounts| drop(accounts.remove(name)));
    }

    /// The account of `name`, in any letter case.
    pub fn account(&self, name: &str) -> Option<Account> {
        self.0.borrow().by_name.get(&name.to_lowercase()).cloned()
    }

    pub fn count(&self) -> usize {
        self.0.borrow().by_name.len()
    }

    /// What `describe` says of each person, in alphabetical order.
    pub fn list<T>(&self, describe: impl Fn(&Account) -> T) -> Vec<T> {
        self.0.borrow().by_name.values().map(describe).collect()
    }

    /// Whose token has this hash.
    pub fn holder(&self, hash: TokenHash) -> Option<Person> {
        let accounts = self.0.borrow();
        accounts.holders.get(accounts.ids.get(&hash)?).cloned()
    }

    /// Whether `token` works, and belongs to `name`.
    pub fn admits(&self, name: &str, token: TokenId) -> bool {
        self.0.borrow().holders.get(&token).is_some_and(|holder| &*holder.name == name)
    }

    /// Ends once `token` has stopped working.
    pub fn revocation(&self, token: TokenId) -> impl Future<Output = ()> + use<> {
        let mut accounts = self.0.subscribe();
        async move { drop(accounts.wait_for(|now| !now.holders.contains_key(&token)).await) }
    }
}

impl Accounts {
    fn insert(&mut self, account: Account) {
        let Account { user, since, .. } = account;
        for &StoredToken { id, hash, .. } in &account.tokens {
            let name = account.name.as_str().into();
            self.holders.insert(id, Person { name, user, since, token: id });
            self.ids.insert(hash, id);
        }
        self.by_name.insert(account.name.to_lowercase(), account);
    }

    fn remove(&mut self, name: &str) -> Option<Account> {
        let account = self.by_name.remove(&name.to_lowercase())?;
        for token in &account.tokens {
            self.holders.remove(&token.id);
            self.ids.remove(&token.hash);
        }
        Some(account)
    }
}

fn key(name: &str) -> Vec<u8> {
    [b"u", name.to_lowercase().as_bytes()].concat()
}
