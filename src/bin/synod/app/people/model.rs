//! Who is acting, and what is answered about people and their tokens.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::app::time::Timestamp;

/// The index of the event that made a token.
pub type TokenId = u64;

/// In whose name a request is made.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Actor {
    /// The node's own user, who may also operate the cluster.
    #[default]
    Node,
    Person(Person),
}

impl Actor {
    pub fn person(&self) -> Option<&Person> {
        match self {
            Actor::Node => None,
            Actor::Person(person) => Some(person),
        }
    }
}

/// A person, as known by one of their tokens.
#[derive(Clone, Debug, PartialEq)]
pub struct Person {
    pub name: Arc<str>,
    /// The number that stands for the name in the store.
    pub user: u32,
    /// The index of the event that added them. A name can be given out again, but this cannot.
    pub since: u64,
    pub token: TokenId,
}

/// All that the log and the store hold of a token. The token cannot be worked out from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TokenHash(pub u128);

/// How much one person may ask of one node.
#[derive(Clone, Copy, Debug)]
pub struct PersonLimits {
    pub requests_per_second: u32,
    pub streams: u32,
}

impl Default for PersonLimits {
    fn default() -> PersonLimits {
        PersonLimits { requests_per_second: 50, streams: 16 }
    }
}

/// Everybody who has been added and not removed, in alphabetical order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct People {
    pub people: Vec<Profile>,
    pub stale: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Profile {
    pub name: String,
    pub added: Timestamp,
    /// How many tokens they have. Only a node's token is told.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tokens: Option<usize>,
}

/// The tokens of one person that still work, oldest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Tokens {
    pub tokens: Vec<Token>,
    pub stale: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Token {
    pub id: u64,
    /// What it was made for, such as "phone".
    pub device: Option<String>,
    pub created: Timestamp,
}

/// A new token. It is shown this once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Grant {
    /// What the token is revoked by. Like the other two, it is absent if a write gave out no token.
    #[schema(required = false)]
    pub id: u64,
    /// Null if the request was a repeat, since no node has kept the first one's token.
    pub token: Option<String>,
    /// Opens the page, signed in with the token.
    pub link: Option<String>,
}

/// Whom a token stands for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Me {
    pub name: String,
    /// False for a node's user.
    pub person: bool,
    /// The id of a person's token.
    pub token: Option<u64>,
}
