//! Where clients reach a node's HTTP API.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::fields::{parse_host, parse_port};
use super::model::Host;

/// The first segments of a node's own paths. A node takes its prefix off a path that has it, so a
/// prefix like these would be taken off twice behind a proxy that has done so already.
const OWN_SEGMENTS: [&str; 6] = ["v1", "web", "dav", "healthz", "metrics", ".well-known"];

/// An `http` or `https` URL with no query. It is shown with a slash at its end.
///
/// Every character of it is safe in a header, in XML and in a content security policy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub is_secure: bool,
    /// An IPv6 address has no brackets here.
    host: String,
    /// `None` is the scheme's own.
    port: Option<u16>,
    /// Empty, or a path such as `/synod`.
    pub prefix: String,
}

impl Url {
    pub fn new(is_secure: bool, host: impl ToString, port: u16) -> Url {
        let port = (port != if is_secure { 443 } else { 80 }).then_some(port);
        Url { is_secure, host: host.to_string(), port, prefix: String::new() }
    }

    pub fn plain(address: SocketAddr) -> Url {
        Url::new(false, address.ip(), address.port())
    }

    pub fn parse(text: &str) -> Result<Url, String> {
        let (is_secure, rest) = match text.trim().split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => (true, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (false, rest),
            _ => return Err(format!("{text:?} does not begin with https:// or http://")),
        };
        if rest.contains(['?', '#', '@']) {
            return Err("a node's URL has no user, query or fragment".into());
        }
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !authority.ends_with(']') => (host, parse_port(port)?),
            _ => (authority, if is_secure { 443 } else { 80 }),
        };
        if host.contains(':') && !host.starts_with('[') {
            return Err("an IPv6 address in a URL goes in [brackets]".into());
        }
        Ok(Url { prefix: parse_prefix(path)?, ..Url::new(is_secure, parse_host(host)?, port) })
    }

    /// The scheme, host and port, as a browser writes them in its `Origin` header.
    pub fn origin(&self) -> String {
        let scheme = if self.is_secure { "https" } else { "http" };
        let host =
            if self.host.contains(':') { format!("[{}]", self.host) } else { self.host.clone() };
        let port = self.port.map_or(String::new(), |port| format!(":{port}"));
        format!("{scheme}://{host}{port}")
    }

    /// Whether only clients on the node's own machine can use it.
    pub fn is_local(&self) -> bool {
        is_local(&self.host)
    }

    /// Whether it has the scheme, host and port of `other`, where `localhost` is any loopback.
    pub fn has_origin_of(&self, other: &Url) -> bool {
        (self.is_secure, self.port) == (other.is_secure, other.port)
            && (self.host == other.host || self.is_local() && other.is_local())
    }
}

impl fmt::Display for Url {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}{}/", self.origin(), self.prefix)
    }
}

/// Reads a path such as `/synod/`, and gives it without the slash at its end.
pub fn parse_prefix(path: &str) -> Result<String, String> {
    let is_plain = |segment: &str| {
        !segment.bytes().all(|byte| byte == b'.')
            && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    let segments: Vec<&str> = path.split('/').filter(|segment| !segment.is_empty()).collect();
    if !segments.iter().all(|segment| is_plain(segment)) {
        return Err(format!("the path {path:?} may hold only letters, digits and - . _ ~ /"));
    }
    if let Some(first) = segments.first().filter(|first| OWN_SEGMENTS.contains(first)) {
        return Err(format!("the path cannot begin with /{first}, as the node's own routes do"));
    }
    Ok(segments.iter().flat_map(|segment| ["/", segment]).collect())
}

pub fn is_local(host: &str) -> bool {
    host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

impl Host {
    /// Where it serves HTTP. With no `http` it is any free port, so that commands still reach it.
    pub fn http_address(&self) -> SocketAddr {
        SocketAddr::new(
            self.http_bind.unwrap_or(Ipv4Addr::LOCALHOST.into()),
            self.http.unwrap_or(0),
        )
    }

    /// Its `url`, or else the one that follows from its listening at `address`.
    pub fn url_at(&self, address: SocketAddr) -> Url {
        let (host, ip, is_secure) = (&self.member.host, address.ip(), self.tls.is_some());
        // A certificate is made out to a name rather than to an address.
        let is_named = is_secure && host.parse::<IpAddr>().is_err();
        let derived = if ip.is_unspecified() || is_named && is_local(host) == ip.is_loopback() {
            Url::new(is_secure, host, address.port())
        } else {
            Url::new(is_secure, ip, address.port())
        };
        self.url.clone().unwrap_or(derived)
    }

    /// Where the clients of other nodes can reach it, if its table tells.
    pub fn public_url(&self) -> Option<Url> {
        let url = self.url_at(self.http_address());
        let is_reachable = self.http.is_some() && url.is_local() == is_local(&self.member.host);
        (self.url.is_some() || is_reachable).then_some(url)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_read_in_any_spelling_and_written_as_a_browser_would() {
        for (text, expected) in [
            ("HTTPS://Example.org:443", "https://example.org/"),
            ("http://example.org:443//a/b/", "http://example.org:443/a/b/"),
            ("http://[2001:DB8::1]:7180/synod", "http://[2001:db8::1]:7180/synod/"),
            ("https://[::1]", "https://[::1]/"),
        ] {
            assert_eq!(Url::parse(text).unwrap().to_string(), expected);
        }
        for (text, cause) in [
            ("example.org:7180", "https://"),
            ("https://a@example.org", "no user"),
            ("https://::1", "brackets"),
            ("https://example.org:0", "port"),
            ("https://example.org; script-src *", "DNS name"),
            ("https://example.org/a;b", "only letters"),
            ("https://example.org/../a", "only letters"),
            ("https://example.org/v1", "own routes"),
        ] {
            assert!(Url::parse(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_node_without_a_url_gets_one_only_if_others_could_use_it() {
        let tls = "tls_cert = 'c'\ntls_key = 'k'\nhttp = 7180\n";
        for (host, rest, expected) in [
            ("192.0.2.1", "http = 7180", None),
            ("192.0.2.1", "http_bind = '::'", None),
            ("192.0.2.1", "url = 'https://a.example/s'", Some("https://a.example/s/")),
            ("127.0.0.1", "http = 7180", Some("http://127.0.0.1:7180/")),
            ("a.example", "http = 80\nhttp_bind = '0.0.0.0'", Some("http://a.example/")),
            ("a.example", tls, None),
            (
                "a.example",
                &format!("{tls}http_bind = '192.0.2.1'"),
                Some("https://a.example:7180/"),
            ),
            ("localhost", tls, Some("https://localhost:7180/")),
        ] {
            let ports = "proposer = 1\nacceptor = 2\nlearner = 3";
            let text = format!("[[node]]\nname = 'a'\nhost = '{host}'\n{ports}\n{rest}");
            let url = super::super::parse(text.as_bytes()).unwrap().nodes[0].public_url();
            assert_eq!(url.map(|url| url.to_string()).as_deref(), expected, "{text}");
        }
    }
}
