//! Nodes that share a hosts file, in a directory that is deleted afterwards.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use super::{Authority, Node, Ports, Release, eventually};

const NAMES: [&str; 9] =
    ["alice", "bob", "carol", "dave", "erin", "frank", "grace", "heidi", "ivan"];

/// Up to nine nodes: alice, bob, carol and so on.
pub struct Cluster {
    // The nodes come first, so that they are killed before their ports and files go.
    pub nodes: Vec<Node>,
    /// The lines of the hosts file's `[cluster]` table.
    pub settings: String,
    pub ports: Ports,
    directory: TempDir,
}

impl Cluster {
    /// Writes a hosts file for `size` nodes on loopback, and starts nothing.
    pub fn new(size: usize) -> Cluster {
        let (directory, ports) = (TempDir::new().unwrap(), Ports::reserve());
        let node = |&name: &&'static str| Node {
            name,
            host: "127.0.0.1".to_owned(),
            ports: ports.take(),
            http_port: ports.take::<1>()[0],
            settings: String::new(),
            hosts_file: directory.path().join("hosts.toml"),
            data: directory.path().join(name),
            process: None.into(),
            release: Release::Current.into(),
            namespace: None,
        };
        let nodes = NAMES[..size].iter().map(node).collect();
        let cluster = Cluster { nodes, settings: String::new(), ports, directory };
        cluster.write_hosts();
        cluster
    }

    /// Starts `size` headless nodes, and waits until all of them vote.
    #[track_caller]
    pub fn start(size: usize) -> Cluster {
        let cluster = Cluster::new(size);
        cluster.start_all();
        cluster
    }

    /// [`Node::install`], for every node.
    #[track_caller]
    pub fn install(&self, release: Release) {
        for node in &self.nodes {
            node.install(release);
        }
    }

    /// Starts every node, and waits until all of them vote.
    #[track_caller]
    pub fn start_all(&self) {
        for node in &self.nodes {
            node.spawn(&mut node.command(&["--headless"]));
        }
        for node in &self.nodes {
            node.wait_until_up();
        }
        self.wait_until_formed();
    }

    /// Waits until every node sees every other as a reachable voter.
    #[track_caller]
    pub fn wait_until_formed(&self) {
        for node in &self.nodes {
            node.wait_for_voters(self.nodes.len());
        }
    }

    /// The first `N` nodes: `let [alice, bob] = cluster.first()`.
    pub fn first<const N: usize>(&self) -> [&Node; N] {
        std::array::from_fn(|index| &self.nodes[index])
    }

    /// A path in the cluster's directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Gives the cluster a key, and rewrites the hosts file.
    pub fn seal(&mut self) {
        fs::write(self.path("cluster.key"), "any thirty-two bytes or more make a key").unwrap();
        self.settings += "key_file = \"cluster.key\"\n";
        self.write_hosts();
    }

    /// Makes every node speak HTTPS, and rewrites the hosts file. The authority is in `ca.pem`.
    pub fn certify(&mut self) -> Authority {
        let authority = Authority::new(&self.path("ca.pem"));
        authority.issue(&self.path("node.pem"), &self.path("node.key"));
        for node in &mut self.nodes {
            node.settings += "tls_cert = \"node.pem\"\ntls_key = \"node.key\"\n";
        }
        self.write_hosts();
        authority
    }

    /// Writes the hosts file again, after a change to the nodes or the settings.
    pub fn write_hosts(&self) {
        fs::write(self.path("hosts.toml"), self.hosts_text(&self.nodes)).unwrap();
    }

    /// The text of a hosts file that has this cluster's settings, and lists `nodes`.
    pub fn hosts_text<'a>(&self, nodes: impl IntoIterator<Item = &'a Node>) -> String {
        let mut text = format!("[cluster]\n{}\n", self.settings);
        for Node { name, host, ports, http_port, settings, .. } in nodes {
            let [proposer, acceptor, learner] = ports;
            writeln!(
                text,
                "[[node]]\nname = \"{name}\"\nhost = \"{host}\"\nproposer = {proposer}\n\
                 acceptor = {acceptor}\nlearner = {learner}\nhttp = {http_port}\n{settings}"
            )
            .unwrap();
        }
        text
    }

    /// [`agree`], for every node.
    #[track_caller]
    pub fn agree(&self) -> Vec<Value> {
        agree(&self.nodes.iter().collect::<Vec<_>>())
    }
}

/// Waits until `nodes` have applied equally much, asserts that their digests and logs are the
/// same, and returns the log.
#[track_caller]
pub fn agree(nodes: &[&Node]) -> Vec<Value> {
    eventually("the nodes have applied equally much", || {
        let log = nodes[0].log();
        for node in nodes {
            let servers = node.servers();
            if servers["applied"] != log.len() {
                return Err(format!("{} events, but {servers}", log.len()));
            }
        }
        let digests: Vec<Value> =
            nodes.iter().map(|node| node.servers()["digest"].take()).collect();
        for (node, digest) in nodes.iter().zip(&digests).skip(1) {
            let other = node.log();
            for (ours, theirs) in log.iter().zip(&other) {
                assert_eq!(ours, theirs, "{} and {} disagree", nodes[0].name, node.name);
            }
            if other.len() != log.len() {
                return Err(format!("{} went on to {} events", node.name, other.len()));
            }
            assert!(!digest.is_null() && *digest == digests[0], "digests differ: {digests:?}");
        }
        Ok(log)
    })
}
