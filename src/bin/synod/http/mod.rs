//! A node's HTTP API, from both ends: the [`Server`], and a blocking [`Client`] for it.
//!
//! The server has one thread of its own, so no client can slow consensus down. Whatever takes
//! long, such as reading the store or rendering a large page, is done on others. A request passes
//! through five small steps:
//!
//! 1. `connection` bounds how many clients there are and shakes hands for TLS, and `http1` or
//!    `http2` bounds how long each may take;
//! 2. `public` takes a proxy's prefix off the path, and lets the other nodes' pages in;
//! 3. `auth` checks the token, and holds a person to the routes in `access` and to their `quota`;
//! 4. `router` picks a handler in `routes`, which parses the request, with the help of `extract`,
//!    into an [`app::Request`](crate::app::Request), and hands that to the service;
//! 5. `render` turns the reply or the error into a response.
//!
//! `dav` takes the place of the last two steps for calendar apps.
//!
//! No rule of the feed, the calendar or the cluster is decided here.

mod access;
mod api;
mod auth;
mod budget;
mod client;
mod connection;
mod dav;
mod extract;
mod failover;
mod http1;
mod http2;
mod ignored;
mod openapi;
mod overflow;
mod page;
mod parameters;
mod public;
mod quota;
mod render;
mod resources;
mod router;
mod routes;
mod server;
mod socket;
mod tail;
mod tls;
mod trust;
mod writability;

pub use client::{Client, unescape};
pub use failover::Failover;
pub use server::{Server, sign_in_link};
pub use tls::{Certificate, Pem, Tls};
pub use trust::Trust;
