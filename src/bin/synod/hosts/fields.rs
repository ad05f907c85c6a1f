//! What a name, an address and a port may be, and which of them may not be repeated.

use std::net::IpAddr;

use super::model::{Error, Host, MAX_NODES, MAX_OBSERVERS};

const MAX_NAME_BYTES: usize = 64;

/// Whether two names differ in letter case at most.
pub fn same_name(a: &str, b: &str) -> bool {
    a == b || a.to_lowercase() == b.to_lowercase()
}

/// Checks a node's name, which must also serve as a word of a command and as a directory's name.
pub fn parse_name(text: &str) -> Result<String, String> {
    let name = text.trim();
    refuse_undecoded(name)?;
    let allowed = |character: char| {
        character.is_alphanumeric() || "-_.".contains(character) || is_mark(character)
    };
    if !name.starts_with(char::is_alphanumeric) || !name.chars().all(allowed) {
        Err(format!("{name:?} is no name; begin with a letter or digit, then use those or - _ ."))
    } else if name.len() > MAX_NAME_BYTES {
        Err(format!("the name {name:?} is longer than {MAX_NAME_BYTES} bytes"))
    } else if same_name(name, "all") {
        Err(format!("{name:?} cannot be a name, because in commands it means everybody"))
    } else {
        Ok(name.to_owned())
    }
}

/// Whether `character` combines with a letter, as the virama of प्रिया and the tones of Thai do.
/// Those that show as nothing are left out, since two names could then look the same.
fn is_mark(character: char) -> bool {
    let is_invisible = matches!(character, '\u{34f}' | '\u{17b4}'..='\u{17b5}' | '\u{180b}'..='\u{180f}' | '\u{200c}'..='\u{200d}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..);
    unicode_ident::is_xid_continue(character) && !is_invisible
}

/// Checks an IP address or a DNS name, and gives it in its usual spelling.
pub fn parse_host(text: &str) -> Result<String, String> {
    let host = text.trim();
    if let Ok(address) = parse_ip(host) {
        if address.is_unspecified() || address.is_multicast() {
            return Err(format!(
                "peers cannot reach a node at {address}; give its own address as `host`, and \
                 where it listens as `bind`"
            ));
        }
        return Ok(address.to_string());
    }
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && !label.starts_with('-')
            && !label.ends_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let labels = || host.strip_suffix('.').unwrap_or(host).rsplit('.');
    // No top-level domain is a number, so `10.0.0.256` is a mistyped address and not a name.
    let numeric = labels().next().is_some_and(|last| last.bytes().all(|b| b.is_ascii_digit()));
    if host.len() <= 253 && labels().all(is_label) && !numeric {
        return Ok(host.to_ascii_lowercase());
    }
    let has_port = host.rsplit_once(':').is_some_and(|(_, port)| parse_port(port).is_ok());
    let hint = if has_port { "; the ports are given apart from it" } else { "" };
    Err(format!("{host:?} is not an IPv4 address, an IPv6 address or a DNS name{hint}"))
}

/// Reads an IP address, which may stand in brackets.
pub fn parse_ip(text: &str) -> Result<IpAddr, String> {
    let text = text.trim();
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    bare.parse().map_err(|_| format!("{text:?} is not an IP address, such as 0.0.0.0 or ::"))
}

pub fn parse_port(text: &str) -> Result<u16, String> {
    let port = text.trim().parse().ok().filter(|&port| port != 0);
    port.ok_or_else(|| format!("{text:?} is not a port from 1 to 65535"))
}

/// Refuses text in which decoding had to replace something.
pub fn refuse_undecoded(text: &str) -> Result<(), String> {
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err(format!("{text:?} is in an unknown encoding; save the file as UTF-8"));
    }
    Ok(())
}

/// Whether a node's role is that of an observer.
pub fn parse_role(text: &str) -> Result<bool, String> {
    match text.to_lowercase().as_str() {
        "voter" => Ok(false),
        "observer" => Ok(true),
        _ => Err(format!("{text:?} is no role; use \"voter\" or \"observer\"")),
    }
}

/// The nodes read so far, with the lines on which their names and ports were given.
#[derive(Default)]
pub struct Roster {
    pub nodes: Vec<Host>,
    name_lines: Vec<usize>,
    port_lines: Vec<((String, u16), usize)>,
}

impl Roster {
    /// Adds a node. `port_lines` has a line for each of its UDP ports and for its HTTP port.
    pub fn add(&mut self, host: Host, line: usize, port_lines: [usize; 4]) -> Result<(), Error> {
        let name = &host.member.name;
        if let Some(other) = self.nodes.iter().position(|n| same_name(&n.member.name, name)) {
            let first = self.name_lines[other];
            return Err(Error::new(line, format!("the name {name} is repeated from line {first}")));
        }
        let (most, kind) = if host.observer {
            (MAX_OBSERVERS, "observers")
        } else {
            (MAX_NODES, "nodes that vote")
        };
        if self.nodes.iter().filter(|node| node.observer == host.observer).count() == most {
            return Err(Error::new(line, format!("a cluster has at most {most} {kind}")));
        }
        let machine = if host.member.host == "localhost" { "127.0.0.1" } else { &host.member.host };
        for (port, line) in host.member.ports.into_iter().chain(host.http).zip(port_lines) {
            let address = (machine.to_owned(), port);
            if let Some((_, first)) = self.port_lines.iter().find(|(taken, _)| *taken == address) {
                let message = format!("port {port} of {machine} is repeated from line {first}");
                return Err(Error::new(line, message));
            }
            self.port_lines.push((address, line));
        }
        self.name_lines.push(line);
        self.nodes.push(host);
        Ok(())
    }
}
