//! From the flags and the hosts file to everything that a node is started with.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use synod::{Builder, StateMachine};

use super::arguments::{Common, Security};
use super::files;
use crate::app::time::DateOrder;
use crate::app::{Error, ServiceBuilder, Urls};
use crate::hosts::{self, Form, Host, Hosts, did_you_mean};

/// One node's configuration.
pub struct Setup {
    pub hosts: Hosts,
    form: Form,
    pub own: Host,
    pub directory: PathBuf,
}

/// The cluster's keys, as their files hold them.
#[derive(Clone, PartialEq)]
pub struct Keys {
    pub own: Option<Vec<u8>>,
    pub also_accept: Vec<Vec<u8>>,
}

impl Common {
    pub fn directory(&self, name: &str) -> PathBuf {
        self.data.clone().unwrap_or_else(|| Path::new("synod-data").join(name.to_lowercase()))
    }

    pub fn hosts_file(&self) -> &Path {
        let usual = ["hosts.toml", "hosts.txt"].map(Path::new);
        let found = || usual.into_iter().find(|path| path.exists()).unwrap_or(usual[0]);
        self.hosts.as_deref().unwrap_or_else(found)
    }
}

pub fn date_order(day_first: bool) -> DateOrder {
    if day_first { DateOrder::DayFirst } else { DateOrder::MonthFirst }
}

impl Setup {
    pub fn load(name: &str, common: &Common) -> Result<Setup, Error> {
        let path = common.hosts_file();
        let file = path.display();
        let bytes = files::read(path).map_err(|cause| {
            let advice = "name one with --hosts, or write one with `synod init`";
            Error::invalid(format!("cannot read the hosts file {file}: {cause}; {advice}"))
        })?;
        let mut hosts =
            hosts::parse(&bytes).map_err(|error| Error::invalid(format!("{file}, {error}")))?;
        let tls = hosts.nodes.iter_mut().flat_map(|host| &mut host.tls);
        let tls = tls.flat_map(|tls| [&mut tls.cert, &mut tls.key]);
        for named in hosts.key_file.iter_mut().chain(&mut hosts.also_accept).chain(tls) {
            *named = files::parent(path).join(&named);
        }
        let own = hosts.find(name).cloned().ok_or_else(|| {
            let names = || hosts.nodes.iter().map(|host| host.member.name.as_str());
            let all = names().collect::<Vec<_>>().join(", ");
            let guess = did_you_mean(name, names()).map_or(String::new(), |it| format!("; {it}"));
            Error::invalid(format!("{file} has no node {name:?}, only {all}{guess}"))
        })?;
        Ok(Setup { hosts, form: hosts::form(&bytes), own, directory: common.directory(name) })
    }

    pub fn name(&self) -> &str {
        &self.own.member.name
    }

    pub fn date_order(&self) -> Option<DateOrder> {
        self.own.day_first.map(date_order)
    }

    /// Where clients reach the nodes, given the `address` at which this one serves HTTP.
    pub fn urls(&self, address: SocketAddr) -> Urls {
        let others = self.hosts.nodes.iter().filter(|host| **host != self.own);
        let named = |host: &Host| Some((host.member.name.clone(), host.public_url()?));
        Urls { own: Some(self.own.url_at(address)), others: others.filter_map(named).collect() }
    }

    pub fn keys(&self, security: &Security) -> Result<Keys, Error> {
        let read = |action, path: &PathBuf| files::read(path).map_err(Error::io(action, path));
        let further = self.hosts.also_accept.iter();
        let also_accept = further.map(|path| read("read the also_accept key", path));
        let also_accept = also_accept.collect::<Result<_, _>>()?;
        let own = security.key_file.as_ref().or(self.hosts.key_file.as_ref());
        Ok(Keys {
            own: own.map(|path| read("read the cluster key", path)).transpose()?,
            also_accept,
        })
    }

    /// Gives a node everything but its key, which is enough to work on its directory.
    fn configure<M: StateMachine>(&self, mut builder: Builder<M>) -> Builder<M> {
        if let Some(address) = self.own.bind {
            builder = builder.bind(address);
        }
        if let Some(commands) = self.hosts.checkpoint_every {
            builder = builder.checkpoint_every(commands);
        }
        if let Some(bytes) = self.hosts.datagram_bytes {
            builder = builder.datagram_bytes(bytes);
        }
        let members = |observer| {
            let hosts = self.hosts.nodes.iter().filter(move |host| host.observer == observer);
            hosts.map(|host| host.member.clone())
        };
        let builder = builder.members(members(false)).observers(members(true));
        builder.policy(self.hosts.policy).founding(self.hosts.founding)
    }

    /// For work on the node's directory that starts no node.
    pub fn offline(&self) -> Builder<impl StateMachine> {
        self.configure(ServiceBuilder::offline(self.name(), &self.directory))
    }

    /// The node, ready to start.
    pub fn service_builder(&self, security: &Security, keys: Keys) -> ServiceBuilder {
        let insecure = self.hosts.insecure || security.insecure;
        ServiceBuilder::new(self.name(), &self.directory)
            .hosts_form(self.form)
            .with(|builder| self.configure(builder).insecure(insecure))
            .with(|builder| keys.own.into_iter().fold(builder, Builder::cluster_key))
            .with(|builder| keys.also_accept.into_iter().fold(builder, Builder::also_accept))
    }
}
