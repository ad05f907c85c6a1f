//! The nodes that a session's commands can go to.

use std::sync::Arc;

use crate::app::{Code, Connection, Error, Options, Reply, Request, Servers};
use crate::hosts::did_you_mean;

/// What a session's commands go to.
pub enum Target<'a> {
    /// The node of this process.
    Local(Arc<dyn Connection>),
    /// A node of another process.
    Attached(Arc<dyn Connection>),
    Demo(&'a mut dyn Cluster),
}

/// The nodes of `synod demo`.
pub trait Cluster {
    /// Every node, running or not. The session starts at the first.
    fn names(&self) -> Vec<String>;

    /// The named node, unless it is down.
    fn connection(&self, name: &str) -> Option<Arc<dyn Connection>>;

    fn crash(&mut self, name: &str) -> Result<(), Error>;

    fn start(&mut self, name: &str) -> Result<(), Error>;

    /// Stops a node and clears its log. It stays down.
    fn reset(&mut self, name: &str, force: bool) -> Result<(), Error>;
}

impl Target<'_> {
    /// The nodes that commands can go to. There is at least one.
    pub(super) fn names(&self) -> Vec<String> {
        match self {
            Target::Local(node) | Target::Attached(node) => vec![node.name().to_owned()],
            Target::Demo(cluster) => cluster.names(),
        }
    }

    /// The node with one of those names, unless it is down.
    pub(super) fn connection(&self, name: &str) -> Result<Arc<dyn Connection>, Error> {
        match self {
            Target::Local(node) | Target::Attached(node) => Ok(node.clone()),
            Target::Demo(cluster) => cluster.connection(name).ok_or_else(|| {
                let advice =
                    format!("`start {name}` brings it back, and `as NAME` turns to another");
                Error::new(Code::Unavailable, format!("{name} is down; {advice}"))
            }),
        }
    }

    /// The demo's cluster, and the proper name of its node `typed`.
    pub(super) fn find(&mut self, typed: &str) -> Result<(&mut dyn Cluster, String), Error> {
        let Target::Demo(cluster) = self else {
            return Err(Error::invalid("only `synod demo` has `as`, `crash` and `start`"));
        };
        let names = cluster.names();
        match names.iter().find(|name| name.to_lowercase() == typed.to_lowercase()) {
            Some(name) => Ok((&mut **cluster, name.clone())),
            None => {
                let advice = did_you_mean(typed, names.iter().map(String::as_str))
                    .unwrap_or_else(|| format!("it has {}", names.join(", ")));
                Err(Error::new(Code::NotFound, format!("the demo has no node {typed:?}; {advice}")))
            }
        }
    }
}

/// How `node` sees its cluster, which it can always tell at once.
pub fn servers(node: &dyn Connection) -> Result<Servers, Error> {
    match node.call(Request::Servers, Options::default())? {
        Reply::Servers(servers) => Ok(*servers),
        other => unreachable!("a request for the servers was answered by {other:?}"),
    }
}
