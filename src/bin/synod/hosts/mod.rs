//! The hosts file, in its two forms: `hosts.toml`, and the classic `hosts.txt`.
//!
//! Bytes become text in one place, whatever editor saved them. The form is told from the content,
//! and both forms go through the same checks of names, addresses and ports. Every error gives its
//! line. Nothing here touches the disk or resolves a name.

mod classic;
mod fields;
mod model;
mod spelling;
mod tables;
#[cfg(test)]
mod tests;
mod text;
mod url;

pub use fields::{parse_host, parse_name, parse_role, same_name};
pub use model::{Error, Form, Host, Hosts, MAX_NODES, TlsFiles};
pub use spelling::did_you_mean;
pub use tables::parse_date_order;
pub use url::{Url, is_local, parse_prefix};

/// Reads a hosts file of either form.
pub fn parse(bytes: &[u8]) -> Result<Hosts, Error> {
    let text = text::decode(bytes);
    let hosts = match form(bytes) {
        Form::Toml => tables::parse(&text)?,
        Form::Classic => classic::parse(&text)?,
    };
    if hosts.nodes.is_empty() {
        return Err(Error::new(1, "no node is named; `synod init NAME=HOST...` writes a file"));
    }
    Ok(hosts)
}

/// Which form a hosts file has.
pub fn form(bytes: &[u8]) -> Form {
    let is_toml = |line: &str| line.contains('=') || (line.starts_with('[') && line.ends_with(']'));
    match text::decode(bytes).lines().map(text::without_comment).any(is_toml) {
        true => Form::Toml,
        false => Form::Classic,
    }
}

impl Hosts {
    /// The node with this name, in any letter case.
    pub fn find(&self, name: &str) -> Option<&Host> {
        self.nodes.iter().find(|host| same_name(&host.member.name, name))
    }
}
