//! `synod init`: a hosts file and a key for a new cluster.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use synod::Member;

use super::arguments::Init;
use super::files;
use crate::app::{Code, Error};
use crate::hosts::{Form, MAX_NODES, is_local, parse_host, parse_name, same_name};

const KEY_FILE: &str = "cluster.key";

pub fn run(arguments: &Init) -> Result<String, Error> {
    let members = members(&arguments.nodes).map_err(Error::invalid)?;
    let (hosts, key) = (&arguments.hosts, &arguments.hosts.with_file_name(KEY_FILE));
    if let Some(taken) = [hosts, key].into_iter().find(|path| path.symlink_metadata().is_ok()) {
        let advice = "move it away, or give --hosts a path in another directory";
        let message = format!("{} exists already; {advice}", taken.display());
        return Err(Error::new(Code::Refused, message));
    }
    let directory = files::parent(hosts);
    fs::create_dir_all(directory).map_err(Error::io("make", directory))?;
    files::write_secret(key).map_err(Error::io("write", key))?;
    let written = File::create_new(hosts).and_then(|mut file| {
        file.write_all(hosts_file(&members).as_bytes()).and_then(|()| file.sync_all())
    });
    // A key without its hosts file would only stand in the way of the next attempt.
    written.inspect_err(|_| drop(fs::remove_file(key))).map_err(Error::io("write", hosts))?;
    Ok(instructions(&members, hosts, key))
}

/// The first node on each machine gets the ports from 7101, the second from 7201, and so on.
fn members(pairs: &[String]) -> Result<Vec<Member>, String> {
    if pairs.len() > MAX_NODES {
        return Err(format!("a cluster has at most {MAX_NODES} nodes"));
    }
    let mut members: Vec<Member> = Vec::new();
    for pair in pairs {
        let malformed = || format!("{pair:?} is not NAME=HOST, as in alice=10.0.0.1");
        let (name, host) = pair.split_once('=').ok_or_else(malformed)?;
        let (name, host) = (parse_name(name)?, parse_host(host)?);
        if members.iter().any(|member| same_name(&member.name, &name)) {
            return Err(format!("the name {name} is repeated"));
        }
        let shares =
            |other: &&Member| other.host == host || is_local(&other.host) && is_local(&host);
        let base = 7100 + 100 * members.iter().filter(shares).count() as u16;
        members.push(Member::new(name, host, [base + 1, base + 2, base + 3]));
    }
    Ok(members)
}

fn hosts_file(members: &[Member]) -> String {
    let node = |member: &Member| {
        format!("\n{}\nhttp = {}\n", Form::Toml.entry(member, false), member.ports[0] - 1 + 80)
    };
    let nodes: String = members.iter().map(node).collect();
    format!(
        "# Every node needs this file and the key. Where `host` is not one of a machine's own\n\
         # addresses, as in most clouds, add `bind = \"0.0.0.0\"` to its node.\n\n\
         [cluster]\nfounding = \"all\"\nkey_file = \"{KEY_FILE}\"\n{nodes}"
    )
}

fn instructions(members: &[Member], hosts: &Path, key: &Path) -> String {
    let file = hosts.file_name().unwrap_or_default().display().to_string();
    let flag = if file == "hosts.toml" { String::new() } else { format!(" --hosts {file}") };
    let step = |Member { name, host, ports: [first, _, last], .. }: &Member| {
        format!("\n  on {host}, open UDP ports {first}-{last} and run: synod node {name}{flag}")
    };
    format!(
        "Wrote {} and {}. Whoever has the key can read and change the log.\n\
         Copy both into one directory on each host, over a private channel such as scp -p. Then:{}\n\
         The cluster forms once all of them are running.",
        hosts.display(),
        key.display(),
        members.iter().map(step).collect::<String>(),
    )
}
