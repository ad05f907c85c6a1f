//! `hosts.txt`: one `IP NAME PROPOSER ACCEPTOR LEARNER` to a line, and then perhaps a role.

use synod::Member;

use super::fields::{Roster, parse_host, parse_name, parse_port, parse_role};
use super::model::{Error, Host, Hosts};
use super::text::without_comment;

const COLUMNS: &str = "IP NAME PROPOSER ACCEPTOR LEARNER";

pub fn parse(text: &str) -> Result<Hosts, Error> {
    let mut roster = Roster::default();
    for (line, content) in (1..).zip(text.lines()) {
        // A spreadsheet separates the columns with commas or semicolons, and may quote them.
        let mut columns: Vec<&str> = without_comment(content)
            .split([' ', ',', ';'])
            .map(|column| column.trim_matches('"'))
            .filter(|column| !column.is_empty())
            .collect();
        if columns.is_empty() || columns.join(" ").eq_ignore_ascii_case(COLUMNS) {
            continue;
        }
        let role = columns.get(5).and_then(|role| parse_role(role).ok());
        if role.is_some() {
            columns.remove(5);
        }
        let member = member(&columns).map_err(|message| Error::new(line, message))?;
        roster.add(Host { observer: role.unwrap_or(false), ..member.into() }, line, [line; 4])?;
    }
    Ok(Hosts { nodes: roster.nodes, ..Hosts::default() })
}

fn member(columns: &[&str]) -> Result<Member, String> {
    let [host, name, proposer, acceptor, learner] = columns else {
        return Err(format!("expected the 5 columns {COLUMNS}, but found {}", columns.len()));
    };
    if parse_host(name).is_ok_and(|name| name.parse::<std::net::IpAddr>().is_ok()) {
        return Err(format!("{name} stands where the name belongs; the order is {COLUMNS}"));
    }
    let ports = [parse_port(proposer)?, parse_port(acceptor)?, parse_port(learner)?];
    Ok(Member::new(parse_name(name)?, parse_host(host)?, ports))
}
