//! `hosts.toml`: an optional `[cluster]` table, and a `[[node]]` table for each node.
//!
//! The parsed document is walked by hand, because a derived reader could not take keys in any
//! letter case, suggest the key that was meant, or give the line of a repeated port.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use synod::{Founding, Member};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::fields::{
    Roster, parse_host, parse_ip, parse_name, parse_port, parse_role, refuse_undecoded,
};
use super::model::{Error, Host, Hosts, TlsFiles};
use super::url::Url;

const CLUSTER_KEYS: &[&str] = &[
    "leader",
    "founding",
    "key_file",
    "also_accept",
    "insecure",
    "checkpoint_every",
    "datagram_bytes",
    "http_bind",
    "tls_cert",
    "tls_key",
    "date_order",
];
const NODE_KEYS: &[&str] = &[
    "name",
    "host",
    "proposer",
    "acceptor",
    "learner",
    "role",
    "http",
    "bind",
    "http_bind",
    "tls_cert",
    "tls_key",
    "url",
    "date_order",
];

pub fn parse(text: &str) -> Result<Hosts, Error> {
    let document = DeTable::parse(text).map_err(|error| syntax_error(text, &error))?;
    let top = Table::new(text, 1, document.get_ref(), &["cluster", "node"])?;
    let cluster = match top.field("cluster") {
        Some(field) => top.child(field.value, CLUSTER_KEYS, "write this table as [cluster]")?,
        None => Table { text, line: 1, fields: Vec::new() },
    };
    let mut hosts = Hosts {
        policy: cluster.optional("leader", parse_policy)?.unwrap_or_default(),
        founding: cluster.optional("founding", parse_founding)?.unwrap_or_default(),
        key_file: cluster.optional("key_file", parse_path)?,
        also_accept: cluster.list("also_accept", parse_path)?,
        insecure: cluster.optional("insecure", parse_bool)?.unwrap_or(false),
        checkpoint_every: cluster.optional("checkpoint_every", number(1..=1_000_000))?,
        datagram_bytes: cluster.optional("datagram_bytes", number(768..=8952))?.map(|n| n as usize),
        nodes: Vec::new(),
    };
    let mut roster = Roster::default();
    if let Some(field) = top.field("node") {
        let advice = "begin each node with [[node]], in double brackets";
        let nodes = field.value.get_ref().as_array().ok_or(Error::new(field.line, advice))?;
        for node in nodes.iter() {
            let node = top.child(node, NODE_KEYS, advice)?;
            let port_lines = ["proposer", "acceptor", "learner", "http"].map(|key| node.line(key));
            roster.add(host(&node, &cluster)?, node.line("name"), port_lines)?;
        }
    }
    hosts.nodes = roster.nodes;
    Ok(hosts)
}

fn host(node: &Table, cluster: &Table) -> Result<Host, Error> {
    let name = node.required("name", parse_name)?;
    let host = node.required("host", parse_host)?;
    let port = |key| node.required(key, parse_port);
    Ok(Host {
        member: Member::new(name, host, [port("proposer")?, port("acceptor")?, port("learner")?]),
        observer: node.optional("role", parse_role)?.unwrap_or(false),
        bind: node.optional("bind", parse_ip)?,
        http: node.optional("http", parse_port)?,
        http_bind: node.inherited(cluster, "http_bind", parse_ip)?,
        tls: tls_files(node, cluster)?,
        url: node.optional("url", Url::parse)?,
        day_first: node.inherited(cluster, "date_order", parse_date_order)?,
    })
}

fn tls_files(node: &Table, cluster: &Table) -> Result<Option<TlsFiles>, Error> {
    let path = |key| node.inherited(cluster, key, parse_path);
    let lacking = match (path("tls_cert")?, path("tls_key")?) {
        (Some(cert), Some(key)) => return Ok(Some(TlsFiles { cert, key })),
        (None, None) => return Ok(None),
        (None, _) => "tls_cert",
        (_, None) => "tls_key",
    };
    let message = format!("HTTPS needs `tls_cert` and `tls_key`, and this node lacks `{lacking}`");
    Err(Error::new(node.line, message))
}

/// A table whose keys are all known, and each given once.
struct Table<'a> {
    text: &'a str,
    line: usize,
    fields: Vec<Field<'a>>,
}

struct Field<'a> {
    key: &'static str,
    line: usize,
    value: &'a Spanned<DeValue<'a>>,
}

impl Field<'_> {
    /// Reads a value from its text, so that `7101` and `"7101"` are the same.
    fn read<T>(&self, value: &DeValue, parse: impl Parse<T>) -> Result<T, Error> {
        let parsed = match value {
            DeValue::String(text) => parse(text.trim()),
            DeValue::Integer(integer) => parse(&integer.to_string()),
            DeValue::Boolean(flag) => parse(&flag.to_string()),
            other => Err(format!("this cannot be a TOML {}", other.type_str())),
        };
        parsed.map_err(|reason| Error::new(self.line, format!("{}: {reason}", self.key)))
    }
}

impl<'a> Table<'a> {
    fn new(
        text: &'a str,
        line: usize,
        table: &'a DeTable<'a>,
        known: &[&'static str],
    ) -> Result<Table<'a>, Error> {
        let mut result = Table { text, line, fields: Vec::new() };
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        for (written, value) in entries {
            let line = line_at(text, written.span().start);
            let written = written.get_ref();
            let Some(key) = known.iter().find(|key| key.eq_ignore_ascii_case(written)) else {
                return Err(Error::new(line, unknown_key(written, known)));
            };
            if let Some(Field { line: first, .. }) = result.field(key) {
                let message = format!("`{written}` repeats line {first} in another letter case");
                return Err(Error::new(line, message));
            }
            result.fields.push(Field { key, line, value });
        }
        Ok(result)
    }

    fn child(
        &self,
        value: &'a Spanned<DeValue<'a>>,
        known: &[&'static str],
        advice: &str,
    ) -> Result<Table<'a>, Error> {
        let line = line_at(self.text, value.span().start);
        let table = value.get_ref().as_table().ok_or(Error::new(line, advice))?;
        Table::new(self.text, line, table, known)
    }

    fn field(&self, key: &str) -> Option<&Field<'a>> {
        self.fields.iter().find(|field| field.key == key)
    }

    fn line(&self, key: &str) -> usize {
        self.field(key).map_or(self.line, |field| field.line)
    }

    fn optional<T>(&self, key: &str, parse: impl Parse<T>) -> Result<Option<T>, Error> {
        self.field(key).map(|field| field.read(field.value.get_ref(), &parse)).transpose()
    }

    /// A single value counts as a list of one.
    fn list<T>(&self, key: &str, parse: impl Parse<T>) -> Result<Vec<T>, Error> {
        let Some(field) = self.field(key) else { return Ok(Vec::new()) };
        match field.value.get_ref() {
            DeValue::Array(items) => {
                items.iter().map(|it| field.read(it.get_ref(), &parse)).collect()
            }
            single => Ok(vec![field.read(single, &parse)?]),
        }
    }

    fn required<T>(&self, key: &str, parse: impl Parse<T>) -> Result<T, Error> {
        let missing = || Error::new(self.line, format!("this [[node]] lacks `{key}`"));
        self.optional(key, parse)?.ok_or_else(missing)
    }

    fn inherited<T>(
        &self,
        parent: &Table,
        key: &str,
        parse: impl Parse<T>,
    ) -> Result<Option<T>, Error> {
        Ok(self.optional(key, &parse)?.or(parent.optional(key, &parse)?))
    }
}

/// Reads a value, or says what is wrong with it.
trait Parse<T>: Fn(&str) -> Result<T, String> {}

impl<T, F: Fn(&str) -> Result<T, String>> Parse<T> for F {}

fn parse_path(text: &str) -> Result<PathBuf, String> {
    refuse_undecoded(text)?;
    if text.is_empty() { Err("the path is empty".into()) } else { Ok(text.into()) }
}

fn parse_bool(text: &str) -> Result<bool, String> {
    text.to_lowercase().parse().map_err(|_| format!("{text:?} is neither true nor false"))
}

/// Whether the day comes first.
pub fn parse_date_order(text: &str) -> Result<bool, String> {
    match text.to_lowercase().as_str() {
        "dmy" | "day-first" => Ok(true),
        "mdy" | "month-first" => Ok(false),
        _ => Err(format!("{text:?} is no order of dates; use \"dmy\" or \"mdy\"")),
    }
}

fn number(range: RangeInclusive<u64>) -> impl Parse<u64> {
    move |text: &str| {
        let number = text.parse().ok().filter(|number| range.contains(number));
        let (least, most) = (range.start(), range.end());
        number.ok_or_else(|| format!("{text:?} is not a whole number from {least} to {most}"))
    }
}

fn parse_policy(text: &str) -> Result<synod::Policy, String> {
    text.parse().map_err(|error: synod::ParsePolicyError| error.to_string())
}

fn parse_founding(text: &str) -> Result<Founding, String> {
    match text.to_lowercase().as_str() {
        "all" => Ok(Founding::All),
        "majority" => Ok(Founding::Majority),
        "never" => Ok(Founding::Never),
        _ => Err(format!("{text:?} is no founding rule; use \"all\", \"majority\" or \"never\"")),
    }
}

fn unknown_key(written: &str, known: &[&str]) -> String {
    let lowered = written.to_lowercase();
    let advice = match super::did_you_mean(written, known.iter().copied()) {
        Some(guess) => guess,
        None if NODE_KEYS.contains(&&*lowered) => "it belongs under [[node]]".into(),
        None if CLUSTER_KEYS.contains(&&*lowered) => "it belongs under [cluster]".into(),
        None => format!("the keys here are {}", known.join(", ")),
    };
    format!("unknown key `{}`; {advice}", written.escape_debug())
}

fn syntax_error(text: &str, error: &toml::de::Error) -> Error {
    let line = line_at(text, error.span().map_or(0, |span| span.start));
    let content = text.lines().nth(line - 1).unwrap_or_default();
    let value = content.split_once('=').map_or("", |(_, value)| value.trim());
    let advice = if content.contains(['“', '”', '‘', '’', '„']) {
        "; use straight quotes, not curly ones"
    } else if value.starts_with(char::is_alphanumeric) && !value.contains(['"', '\'']) {
        "; text and addresses go in \"quotes\""
    } else {
        ""
    };
    Error::new(line, format!("{}{advice}", error.message().replace('\n', ", ")))
}

fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}
