//! The `synod` program at its defaults and with a cluster key, through its HTTP API.

use std::fmt::Write;
use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::service::Service;
use crate::http::Connection;
use crate::load;
use crate::process::{Process, eventually, free_ports};
use crate::setting::Setting;

pub const NAMES: [&str; 3] = ["alice", "bob", "carol"];

pub struct Program {
    pub processes: Vec<Process>,
    binary: PathBuf,
    http_ports: [u16; 3],
    directory: TempDir,
}

impl Program {
    pub fn data(&self, node: usize) -> PathBuf {
        self.directory.path().join(NAMES[node])
    }

    /// Starts a node's process, on whatever its directory holds.
    pub fn spawn(&self, node: usize) -> Result<Process> {
        let mut command = Command::new(&self.binary);
        command.args(["node", NAMES[node], "--headless", "--timeout", "60"]);
        command.arg("--hosts").arg(self.directory.path().join("hosts.toml"));
        command.arg("--data").arg(self.data(node));
        Process::start(&mut command, &self.data(node).with_extension("log"))
    }

    pub async fn connect(&self, node: usize) -> Result<Connection> {
        let token = fs::read_to_string(self.data(node).join("token"))?;
        Connection::open(("127.0.0.1", self.http_ports[node]), token.trim()).await
    }

    pub fn http_port(&self, node: usize) -> u16 {
        self.http_ports[node]
    }

    /// Restarts the last node with a certificate and its key, both in PEM. Its port then speaks
    /// HTTPS, and `connect` goes to the plain one that it keeps for its own machine.
    pub async fn serve_https_at_last(&mut self, certificate: &str, key: &str) -> Result<()> {
        let (last, path) = (NAMES.len() - 1, |name| self.directory.path().join(name));
        fs::write(path("node.pem"), certificate)?;
        fs::write(path("node.key"), key)?;
        let hosts = fs::read_to_string(path("hosts.toml"))?;
        fs::write(path("hosts.toml"), hosts + "tls_cert = \"node.pem\"\ntls_key = \"node.key\"\n")?;
        self.processes[last].stop()?;
        self.processes[last] = self.spawn(last)?;
        let note = self.data(last).join("http-address");
        let note = self.until(async |_| Ok(fs::read_to_string(&note)?)).await?;
        let address: SocketAddr = note.lines().next().unwrap_or_default().parse()?;
        self.http_ports[last] = address.port();
        self.wait_for_voters().await
    }

    /// Tries `attempt` until it succeeds, as long as every node is running.
    pub async fn until<T>(&mut self, attempt: impl AsyncFn(&Self) -> Result<T>) -> Result<T> {
        let mut processes = std::mem::take(&mut self.processes);
        let outcome = eventually(&mut processes, async || attempt(self).await).await;
        self.processes = processes;
        outcome
    }

    /// Waits until every node sees all three running and voting.
    pub async fn wait_for_voters(&mut self) -> Result<()> {
        self.until(async |program| {
            for node in 0..NAMES.len() {
                let servers = program.connect(node).await?.get("/v1/servers").await?;
                let nodes = servers["nodes"].as_array().into_iter().flatten();
                let ready = nodes.filter(|peer| peer["voter"] == true && peer["reachable"] == true);
                ensure!(ready.count() == NAMES.len(), "the cluster is not whole: {servers}");
            }
            Ok(())
        })
        .await
    }
}

/// Sends lines to `/v1/batch`, and fails unless each one's answer has the field `expected`.
pub async fn batch(
    connection: &mut Connection,
    lines: impl Iterator<Item = String>,
    expected: &str,
) -> Result<()> {
    let body: String = lines.map(|line| line + "\n").collect();
    let answer = connection.request("POST /v1/batch", &body).await?;
    let field = format!("{{\"{expected}\":");
    if let Some(odd) = answer.lines().find(|line| !line.starts_with(&field)) {
        anyhow::bail!("a line of a batch was answered {odd}");
    }
    ensure!(answer.lines().count() == body.lines().count(), "a batch was answered in part");
    Ok(())
}

/// Sends `count` tweets in one request.
pub async fn tweets(connection: &mut Connection, first: u64, count: u64) -> Result<()> {
    let line = |number| format!(r#"{{"kind":"tweet","text":"{}"}}"#, load::text(number));
    batch(connection, (first..first + count).map(line), "index").await
}

impl Service for Program {
    type Client = Connection;

    async fn start(setting: &Setting) -> Result<Program> {
        let directory = setting.directory()?;
        let http_ports = free_ports()?;
        let mut hosts = String::from("[cluster]\nkey_file = \"cluster.key\"\n");
        for (name, http) in NAMES.into_iter().zip(http_ports) {
            let [proposer, acceptor, learner] = free_ports()?;
            writeln!(hosts, "[[node]]\nname = \"{name}\"\nhost = \"127.0.0.1\"\nhttp = {http}")?;
            writeln!(hosts, "proposer = {proposer}\nacceptor = {acceptor}\nlearner = {learner}")?;
        }
        fs::write(directory.path().join("hosts.toml"), hosts)?;
        fs::write(directory.path().join("cluster.key"), super::replica::KEY)?;
        let binary = setting.synod.clone();
        let mut program = Program { processes: Vec::new(), binary, http_ports, directory };
        program.processes =
            (0..NAMES.len()).map(|node| program.spawn(node)).collect::<Result<_>>()?;
        program.wait_for_voters().await?;
        Ok(program)
    }

    /// Leadership follows the writer, so any node will do.
    fn leader(&self) -> usize {
        0
    }

    async fn clients(&self, node: usize, count: usize) -> Result<Vec<Connection>> {
        let mut clients = Vec::new();
        for _ in 0..count {
            clients.push(self.connect(node).await?);
        }
        Ok(clients)
    }

    async fn write(client: &mut Connection, number: u64) -> Result<()> {
        let body = format!(r#"{{"text":"{}"}}"#, load::text(number));
        client.request("POST /v1/tweets", &body).await.map(drop)
    }

    async fn read(client: &mut Connection) -> Result<()> {
        let answer = client.request("GET /v1/timeline?limit=1", "").await?;
        ensure!(answer.contains("\"author\""), "the timeline is empty: {answer}");
        Ok(())
    }

    async fn applied(&self, node: usize) -> Result<(u64, String)> {
        let servers = self.connect(node).await?.get("/v1/servers").await?;
        let applied = servers["applied"].as_u64().context("synod reported no count")?;
        Ok((applied, servers["digest"].to_string()))
    }

    fn processes(&mut self) -> &mut Vec<Process> {
        &mut self.processes
    }

    fn peer_packets(&self) -> Vec<String> {
        vec!["meta l4proto udp".to_owned()]
    }
}
