//! Commands for a node that runs in another process.
//!
//! On its own machine, its data directory says where it serves and holds the token, so whoever can
//! read that directory may act as its user, and the hosts file is needed only for `date_order`.
//! From any other machine, it takes a URL and a token.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use super::arguments::{Attach, Common, Link, OneShot, Reach};
use super::output::print_to_stderr;
use super::setup::{Setup, date_order};
use super::signals::Signals;
use super::{files, instance};
use crate::app::time::DateOrder;
use crate::app::{Code, Connection, Error};
use crate::hosts::{Url, same_name};
use crate::http::{Client, Failover, Trust};
use crate::terminal::{self, Exit, Target};

/// A node that is running, as far as its directory shows.
pub struct Remote {
    name: String,
    address: SocketAddr,
    token: String,
    directory: PathBuf,
    date_order: Option<DateOrder>,
}

impl Remote {
    pub fn find(name: &str, common: &Common) -> Result<Remote, Error> {
        let directory = common.directory(name);
        let (noted, place) = (files::noted_address(&directory)?, directory.display());
        // A default hosts file may be another cluster's, so it counts only where it explains.
        let explains = noted.is_none() && common.data.is_none() && common.hosts_file().exists();
        let setup = match Setup::load(name, common) {
            Err(error) if common.hosts.is_some() || explains => return Err(error),
            setup => setup.ok(),
        };
        let Some((owner, address)) = noted else {
            let advice = format!("start it with `synod node {name}`, or point --data at it");
            let message = format!("{name} is not running in {place}; {advice}");
            return Err(Error::new(Code::Unavailable, message));
        };
        if !same_name(&owner, name) {
            return Err(Error::invalid(format!("{place} belongs to {owner}, not to {name}")));
        }
        let (token, date_order) = (files::token(&directory)?, setup.and_then(|it| it.date_order()));
        Ok(Remote { name: owner, address, token, directory, date_order })
    }

    pub fn client(&self) -> Client {
        Client::new(Some(&self.name), Url::plain(self.address), &self.token, &Trust::public())
    }

    /// A client, once the node has answered it.
    pub fn connect(&self) -> Result<Client, Error> {
        let client = self.client();
        client.servers()?;
        Ok(client)
    }
}

/// What the flags say that commands go to.
pub enum Destination {
    Here(Remote),
    Elsewhere(Arc<Failover>),
}

impl Destination {
    pub fn find(name: Option<&str>, reach: &Reach, common: &Common) -> Result<Destination, Error> {
        let Some(nodes) = reach.clients(name.is_some())? else {
            let advice = "name the node, as in `--node alice`, or give --url and a token";
            let name = name.ok_or(Error::invalid(advice))?;
            return Remote::find(name, common).map(Destination::Here);
        };
        let nodes = Failover::connect(nodes)?;
        if let Some(name) = name.filter(|name| !same_name(name, nodes.name())) {
            let (url, user) = (nodes.current().url(), nodes.name());
            let advice = "with --url, leave out --node and SYNOD_NODE";
            let message = format!("at {url} the token is that of {user}, not of {name}; {advice}");
            return Err(Error::invalid(message));
        }
        Ok(Destination::Elsewhere(Arc::new(nodes)))
    }

    /// A client of the one node that is in use.
    pub fn client(&self) -> Client {
        match self {
            Destination::Here(remote) => remote.client(),
            Destination::Elsewhere(nodes) => nodes.current().clone(),
        }
    }

    pub fn connection(&self) -> Arc<dyn Connection> {
        match self {
            Destination::Here(remote) => Arc::new(remote.client()),
            Destination::Elsewhere(nodes) => nodes.clone(),
        }
    }

    fn date_order(&self, given: Option<bool>) -> Option<DateOrder> {
        given.map(date_order).or(match self {
            Destination::Here(remote) => remote.date_order,
            Destination::Elsewhere(_) => None,
        })
    }
}

pub fn one_shot(command: &str, arguments: &OneShot) -> Result<u8, Error> {
    let OneShot { which, reach, common, .. } = arguments;
    let destination = Destination::find(which.node.as_deref(), reach, common)?;
    let options = terminal::Options {
        json: common.json,
        date_order: destination.date_order(arguments.dates.date_order),
        timeout: arguments.waiting.timeout,
        key: arguments.key.clone(),
        ..terminal::Options::default()
    };
    Ok(terminal::one_shot(destination.connection(), &options, command, &arguments.words))
}

pub fn attach(arguments: &Attach) -> Result<u8, Error> {
    let Attach { node, reach, common, .. } = arguments;
    let destination = Destination::find(node.get().ok().as_deref(), reach, common)?;
    let (client, connection) = (destination.client(), destination.connection());
    let name = client.servers()?.name;
    let (place, history) = match &destination {
        Destination::Here(remote) => {
            (remote.address.to_string(), Some(files::history(&remote.directory)))
        }
        Destination::Elsewhere(nodes) => (format!("{} as {}", client.url(), nodes.name()), None),
    };
    let options = terminal::Options {
        json: common.json,
        date_order: destination.date_order(arguments.dates.date_order),
        timeout: arguments.waiting.timeout,
        history,
        banner: vec![format!("attached to {name} at {place}; it keeps running when you leave")],
        stop: Signals::for_session()?.flag(std::future::pending::<()>()),
        ..terminal::Options::default()
    };
    let Exit { code, reset } = terminal::session(Target::Attached(connection), &options);
    if let Some(force) = reset {
        print_to_stderr(&client.reset(&name, force)?.message);
    }
    Ok(code)
}

pub fn link(arguments: &Link) -> Result<String, Error> {
    let remote = Remote::find(&arguments.node.get()?, &arguments.common)?;
    let nodes = remote.client().servers()?.nodes;
    let own = nodes.into_iter().find(|node| same_name(&node.seat.name, &remote.name));
    let url = own.and_then(|own| Url::parse(&own.url?).ok());
    Ok(instance::sign_in_link(url.as_ref(), remote.address, &remote.token))
}
