//! The hosts file, in its two forms: `hosts.toml`, and the classic `hosts.txt`.
//!
//! Bytes become text in one place, whatever editor saved them. The form is told from the content,
//! and both forms go through the same checks of names, addresses and ports. Every error gives its
//! line. Nothing here touches the disk or resolves a name.

mod classic;
mod fields;
mod spelling;
mod tables;
#[cfg(test)]
mod tests;
mod text;

use std::net::IpAddr;
use std::path::PathBuf;

use synod::{Member, Policy};

pub use fields::{parse_host, parse_name, same_name};
pub use spelling::did_you_mean;
pub use tables::parse_date_order;

/// The most nodes that a cluster can have.
pub const MAX_NODES: usize = 15;

/// What a hosts file says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hosts {
    pub policy: Policy,
    /// As written, which is relative to the hosts file.
    pub key_file: Option<PathBuf>,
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
    /// Where its UDP sockets listen, when that is not its `host`.
    pub bind: Option<IpAddr>,
    pub http: Option<u16>,
    pub http_bind: Option<IpAddr>,
    /// Whether its user means 1 February by `01/02/2027`, if `date_order` says.
    pub day_first: Option<bool>,
}

impl From<Member> for Host {
    fn from(member: Member) -> Host {
        Host { member, bind: None, http: None, http_bind: None, day_first: None }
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
    fn new(line: usize, message: impl Into<String>) -> Error {
        Error { line, message: message.into() }
    }
}

/// Reads a hosts file of either form.
pub fn parse(bytes: &[u8]) -> Result<Hosts, Error> {
    let text = text::decode(bytes);
    let is_toml = text
        .lines()
        .map(text::without_comment)
        .any(|line| line.contains('=') || (line.starts_with('[') && line.ends_with(']')));
    let hosts = if is_toml { tables::parse(&text)? } else { classic::parse(&text)? };
    if hosts.nodes.is_empty() {
        return Err(Error::new(1, "no node is named; `synod init NAME=HOST...` writes a file"));
    }
    Ok(hosts)
}

impl Hosts {
    /// The node with this name, in any letter case.
    pub fn find(&self, name: &str) -> Option<&Host> {
        self.nodes.iter().find(|host| same_name(&host.member.name, name))
    }
}
