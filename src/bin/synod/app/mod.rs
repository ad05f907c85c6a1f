//! The feed and the calendar, and the one way in to them.
//!
//! A front end parses what it is given into a [`Request`], hands it to the [`Service`], and
//! renders the [`Reply`] or the [`Error`]. The service checks what can be checked without state,
//! and submits writes to the log. Every rule that depends on state is decided when the write is
//! applied, so that every replica reaches the same verdict.

mod connection;
mod error;
mod reply;
mod request;
mod service;
mod state;
mod store;
pub mod time;

pub use connection::{Connection, Stream};
pub use error::{Code, Error, ErrorReply};
pub use reply::*;
pub use request::*;
pub use service::{Blueprint, Listener, Service};
