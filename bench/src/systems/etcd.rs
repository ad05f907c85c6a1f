//! etcd at its defaults, through its gRPC client. A write puts a new key.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use etcd_client::{Client, ConnectOptions, KvClient, ResponseHeader};
use tempfile::TempDir;

use super::service::Service;
use super::spread::Rival;
use crate::load;
use crate::network::Host;
use crate::process::{Process, eventually, with_free_ports};
use crate::setting::Setting;

pub struct Etcd {
    processes: Vec<Process>,
    clients: Vec<SocketAddr>,
    peers: Vec<SocketAddr>,
    leader: usize,
    _directory: TempDir,
}

fn url(address: SocketAddr) -> String {
    format!("http://{address}")
}

/// A connection for asking questions, which may go unanswered while the cluster forms.
async fn inspect(address: SocketAddr) -> Result<Client> {
    let options = ConnectOptions::new().with_timeout(Duration::from_secs(10));
    Ok(Client::connect([url(address)], Some(options)).await?)
}

async fn find_leader(clients: &[SocketAddr]) -> Result<usize> {
    let mut leader = None;
    for (node, &address) in clients.iter().enumerate() {
        let status = inspect(address).await?.status().await?;
        if status.header().is_some_and(|header| header.member_id() == status.leader()) {
            leader = Some(node);
        }
    }
    leader.context("etcd has no leader")
}

/// An empty store is at revision 1, and each put adds one.
fn puts(header: Option<&ResponseHeader>) -> Result<u64> {
    Ok(header.context("etcd sent no header")?.revision() as u64 - 1)
}

impl Rival for Etcd {
    async fn start_on(setting: &Setting, hosts: &[Host]) -> Result<Etcd> {
        let directory = setting.directory()?;
        let clients = with_free_ports(hosts.iter().map(|host| host.client))?;
        let peers = with_free_ports(hosts.iter().map(|host| host.peer))?;
        let members = peers.iter().map(|&peer| format!("{}={}", peer.port(), url(peer)));
        let members = members.collect::<Vec<_>>().join(",");
        let mut processes = Vec::new();
        for ((host, &client), &peer) in hosts.iter().zip(&clients).zip(&peers) {
            let data = directory.path().join(peer.port().to_string());
            let mut command = host.command(&setting.etcd);
            command.arg("--data-dir").arg(&data).args([
                format!("--name={}", peer.port()),
                format!("--initial-cluster={members}"),
                format!("--listen-client-urls={}", url(client)),
                format!("--advertise-client-urls={}", url(client)),
                format!("--listen-peer-urls={}", url(peer)),
                format!("--initial-advertise-peer-urls={}", url(peer)),
                "--log-level=error".to_owned(),
            ]);
            processes.push(Process::start(&mut command, &data.with_extension("log"))?);
        }
        let leader = eventually(&mut processes, async || find_leader(&clients).await).await?;
        Ok(Etcd { processes, clients, peers, leader, _directory: directory })
    }

    async fn lead_at_first(&self) -> Result<()> {
        let leader @ 1.. = find_leader(&self.clients).await? else { return Ok(()) };
        let status = inspect(self.clients[0]).await?.status().await?;
        let first = status.header().context("etcd sent no header")?.member_id();
        inspect(self.clients[leader]).await?.move_leader(first).await?;
        bail!("node {leader} leads")
    }

    async fn count(&self, node: usize) -> Result<u64> {
        puts(inspect(self.clients[node]).await?.status().await?.header())
    }
}

impl Service for Etcd {
    type Client = KvClient;

    async fn start(setting: &Setting) -> Result<Etcd> {
        Etcd::start_on(setting, &Host::loopback(3)).await
    }

    fn leader(&self) -> usize {
        self.leader
    }

    /// They share one connection, as gRPC clients do.
    async fn clients(&self, node: usize, count: usize) -> Result<Vec<KvClient>> {
        let client = Client::connect([url(self.clients[node])], None).await?;
        Ok(vec![client.kv_client(); count])
    }

    async fn write(client: &mut KvClient, number: u64) -> Result<()> {
        client.put(number.to_be_bytes(), load::text(number), None).await?;
        Ok(())
    }

    async fn read(client: &mut KvClient) -> Result<()> {
        let found = client.get(0u64.to_be_bytes(), None).await?.count();
        ensure!(found == 1, "etcd did not find the first write");
        Ok(())
    }

    async fn applied(&self, node: usize) -> Result<(u64, String)> {
        let hash = inspect(self.clients[node]).await?.hash_kv(0).await?;
        Ok((puts(hash.header())?, hash.hash().to_string()))
    }

    fn processes(&mut self) -> &mut Vec<Process> {
        &mut self.processes
    }

    fn peer_packets(&self) -> Vec<String> {
        super::service::connections_to(&self.peers)
    }
}
