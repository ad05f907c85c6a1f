//! NATS JetStream with a replica on each node that syncs before it answers, through its own client.
//! A write publishes to the stream and waits for the acknowledgement.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use async_nats::jetstream::{self, stream};
use tempfile::TempDir;

use super::service::Service;
use super::spread::Rival;
use crate::http::Connection;
use crate::load;
use crate::network::Host;
use crate::process::{Process, eventually, with_free_ports};
use crate::setting::Setting;

/// The name of the stream, and of its one subject.
const STREAM: &str = "log";

pub struct Nats {
    processes: Vec<Process>,
    clients: Vec<SocketAddr>,
    peers: Vec<SocketAddr>,
    monitors: Vec<SocketAddr>,
    leader: usize,
    _directory: TempDir,
}

/// The client's own limits on a slow link would be measured in place of the server's.
async fn connect(address: SocketAddr) -> Result<jetstream::Context> {
    let builder = jetstream::ContextBuilder::new().timeout(Duration::from_secs(60));
    Ok(builder.max_ack_inflight(1 << 16).build(async_nats::connect(address.to_string()).await?))
}

/// Makes the stream if need be, and returns the node that leads it.
async fn create_stream(clients: &[SocketAddr]) -> Result<usize> {
    let mut context = connect(clients[0]).await?;
    // A request that arrives before the servers have elected a leader is never answered.
    context.set_timeout(Duration::from_secs(1));
    let num_replicas = clients.len();
    let config = stream::Config { name: STREAM.into(), num_replicas, ..Default::default() };
    let stream = context.get_or_create_stream(config).await?;
    let cluster = stream.cached_info().cluster.clone();
    let leader = cluster.and_then(|cluster| cluster.leader).context("the stream has no leader")?;
    Ok(leader.trim_start_matches("node").parse()?)
}

impl Rival for Nats {
    async fn start_on(setting: &Setting, hosts: &[Host]) -> Result<Nats> {
        let directory = setting.directory()?;
        let clients = with_free_ports(hosts.iter().map(|host| host.client))?;
        let monitors = with_free_ports(hosts.iter().map(|host| host.client))?;
        let peers = with_free_ports(hosts.iter().map(|host| host.peer))?;
        let routes: Vec<_> = peers.iter().map(|peer| format!("nats-route://{peer}")).collect();
        let mut processes = Vec::new();
        for (node, host) in hosts.iter().enumerate() {
            let data = directory.path().join(node.to_string());
            let config = serde_json::json!({
                "server_name": format!("node{node}"),
                "listen": clients[node],
                "http": monitors[node],
                "jetstream": { "store_dir": data, "sync_interval": "always" },
                "cluster": { "name": "bench", "listen": peers[node], "routes": routes },
            });
            let file = data.with_extension("conf");
            std::fs::write(&file, format!("{config:#}"))?;
            let mut command = host.command(&setting.nats);
            command.arg("--config").arg(file);
            processes.push(Process::start(&mut command, &data.with_extension("log"))?);
        }
        let leader = eventually(&mut processes, async || create_stream(&clients).await).await?;
        Ok(Nats { processes, clients, peers, monitors, leader, _directory: directory })
    }

    async fn lead_at_first(&self) -> Result<()> {
        let leader @ 1.. = create_stream(&self.clients).await? else { return Ok(()) };
        let wish = serde_json::json!({ "placement": { "preferred": "node0" } });
        let mut context = connect(self.clients[leader]).await?;
        context.set_timeout(Duration::from_secs(2));
        let answer: serde_json::Value =
            context.request(format!("STREAM.LEADER.STEPDOWN.{STREAM}"), &wish).await?;
        bail!("node {leader} leads, and answers a request to step down with {answer}")
    }

    async fn count(&self, node: usize) -> Result<u64> {
        Ok(self.applied(node).await?.0)
    }
}

impl Service for Nats {
    type Client = jetstream::Context;

    async fn start(setting: &Setting) -> Result<Nats> {
        Nats::start_on(setting, &Host::loopback(3)).await
    }

    fn leader(&self) -> usize {
        self.leader
    }

    /// They share one connection, on which the client pipelines them.
    async fn clients(&self, node: usize, count: usize) -> Result<Vec<Self::Client>> {
        Ok(vec![connect(self.clients[node]).await?; count])
    }

    async fn write(client: &mut Self::Client, number: u64) -> Result<()> {
        client.publish(STREAM, load::text(number).into()).await?.await?;
        Ok(())
    }

    async fn read(_: &mut Self::Client) -> Result<()> {
        anyhow::bail!("JetStream has no linearizable read")
    }

    /// A server reports no digest, so the size of its copy of the stream stands in for one.
    async fn applied(&self, node: usize) -> Result<(u64, String)> {
        let report = Connection::open(self.monitors[node], "").await?.get("/jsz").await?;
        let messages = report["messages"].as_u64().context("NATS reported no count")?;
        Ok((messages, report["bytes"].to_string()))
    }

    fn processes(&mut self) -> &mut Vec<Process> {
        &mut self.processes
    }

    fn peer_packets(&self) -> Vec<String> {
        super::service::connections_to(&self.peers)
    }
}
