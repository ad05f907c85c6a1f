//! What a hosts file says, or what is wrong with it.

use std::net::IpAddr;
use std::path::PathBuf;

use synod::{Founding, Member, Policy};

use super::url::Url;

/// The most voters that a cluster can have, and the most observers beside them.
pub const MAX_NODES: usize = 15;
pub const MAX_OBSERVERS: usize = 32;

/// What a hosts file says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hosts {
    pub policy: Policy,
    pub founding: Founding,
    /// As written, which is relative to the hosts file.
    pub key_file: Option<PathBuf>,
    /// Further keys that are accepted, as written.
    pub also_accept: Vec<PathBuf>,
    /// Whether to run without a key although some address is not on loopback.
    pub insecure: bool,
    pub checkpoint_every: Option<u64>,
    pub datagram_bytes: Option<usize>,
    /// From the lowest Bully rank to the highest.
    pub nodes: Vec<Host>,
}

/// One node of a hosts file.
#[derive(Clone, Debug, PartialEq)]
pub struct Host {
    pub member: Member,
    pub observer: bool,
    /// Where its UDP sockets listen, when that is not its `host`.
    pub bind: Option<IpAddr>,
    pub http: Option<u16>,
    pub http_bind: Option<IpAddr>,
    /// With these, its `http` port speaks HTTPS.
    pub tls: Option<TlsFiles>,
    /// Where clients reach it, if the file says.
    pub url: Option<Url>,
    /// Whether its user means 1 February by `01/02/2027`, if `date_order` says.
    pub day_first: Option<bool>,
}

/// The paths of a certificate and its key. As written, they are relative to the hosts file.
#[derive(Clone, Debug, PartialEq)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
}

impl From<Member> for Host {
    fn from(member: Member) -> Host {
        Host {
            member,
            observer: false,
            bind: None,
            http: None,
            http_bind: None,
            tls: None,
            url: None,
            day_first: None,
        }
    }
}

/// What is wrong with a hosts file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct Error {
    /// Counted from 1.
    pub line: usize,
    pub message: String,
}

impl Error {
    pub(super) fn new(line: usize, message: impl Into<String>) -> Error {
        Error { line, message: message.into() }
    }
}

/// The two forms of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Toml,
    /// `hosts.txt`.
    Classic,
}

impl Form {
    /// The lines that describe `member` in a file of this form.
    pub fn entry(self, member: &Member, observer: bool) -> String {
        let Member { name, host, ports: [proposer, acceptor, learner], .. } = member;
        let role = match self {
            _ if !observer => "",
            Form::Toml => "\nrole = \"observer\"",
            Form::Classic => " observer",
        };
        match self {
            Form::Toml => format!(
                "[[node]]\nname = \"{name}\"\nhost = \"{host}\"\nproposer = {proposer}\n\
                 acceptor = {acceptor}\nlearner = {learner}{role}"
            ),
            Form::Classic => format!("{host} {name} {proposer} {acceptor} {learner}{role}"),
        }
    }
}
