//! The feed and the calendar, and the one way in to them.
//!
//! A front end parses what it is given into a [`Request`], hands it to the [`Service`], and
//! renders the [`Reply`] or the [`Error`]. The service checks what can be checked without state,
//! and submits writes to the log. Every rule that depends on state is decided when the write is
//! applied, so that every replica reaches the same verdict.
//!
//! The subjects are `feed`, `search`, `inbox`, `calendar`, `history`, `people`, `cluster` and
//! `users`. A subject's directory has those of these files that it needs, and each imports only
//! from those above it:
//!
//! | File | Holds |
//! |---|---|
//! | `model` | the types that its requests and replies are made of |
//! | `tables` | its rows in the store, and what it keeps in memory |
//! | `rules` | which writes are allowed, and what they change |
//! | `requests` | its reads, and whatever else the service does for it |
//!
//! A few files list all subjects, so that a new kind of request is a line or two in each of them.
//! `request`, `reply` and `dispatch` say what can be asked, and who answers. `command`, `refusal`
//! and `state` say what is in the log, and who applies it. `service` and `store` are the machinery
//! that every subject uses.

mod calendar;
mod cluster;
mod command;
mod connection;
mod dispatch;
mod error;
mod feed;
#[cfg(test)]
mod fixture;
mod history;
mod inbox;
mod limits;
mod people;
mod refusal;
mod reply;
mod request;
mod search;
mod service;
mod state;
mod store;
pub mod time;
mod users;

pub use calendar::icalendar;
pub use calendar::model::*;
pub use calendar::prepared::Precondition;
pub use calendar::resources::{Pick, Resource, Resources};
pub use cluster::model::*;
pub use cluster::recovery::check_reset;
pub use cluster::urls::Urls;
pub use connection::{Connection, Stream};
pub use error::{Code, Error, ErrorReply};
pub use feed::model::*;
pub use history::model::*;
pub use history::requests::{Sights, Unjudged};
pub use history::sight::Sight;
pub use inbox::model::*;
pub use people::model::*;
pub use people::requests::check_own;
pub use people::secret::Secret;
pub use reply::*;
pub use request::*;
pub use service::{Service, ServiceBuilder, Subscription, offload};
pub use users::UserId;
