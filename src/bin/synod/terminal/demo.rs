//! Finding a session's nodes, and the commands that only the demo has: `as`, `crash` and `start`.

use std::sync::Arc;

use super::session::Session;
use super::{Cluster, Target};
use crate::app::{Code, Connection, Error};
use crate::hosts::did_you_mean;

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
    fn find(&mut self, typed: &str) -> Result<(&mut dyn Cluster, String), Error> {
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

impl Session<'_> {
    pub fn act_as(&mut self, typed: &str) -> Result<(), Error> {
        let (_, name) = self.target.find(typed)?;
        self.turn_to(&name);
        self.say(format!("you are {name}"));
        Ok(())
    }

    pub fn crash(&mut self, typed: &str) -> Result<(), Error> {
        let (cluster, name) = self.target.find(typed)?;
        if cluster.connection(&name).is_none() {
            return Err(Error::new(Code::Refused, format!("{name} is down already")));
        }
        self.watch.remove(&name);
        cluster.crash(&name)?;
        self.say(format!("{name} has crashed"));
        Ok(())
    }

    pub fn start(&mut self, typed: &str) -> Result<(), Error> {
        let (cluster, name) = self.target.find(typed)?;
        if cluster.connection(&name).is_some() {
            return Err(Error::new(Code::Refused, format!("{name} is running already")));
        }
        cluster.start(&name)?;
        self.watch_node(&name);
        self.say(format!("{name} has started"));
        Ok(())
    }
}
