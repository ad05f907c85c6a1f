//! What synod's program, etcd and NATS have in common, so that one case can load any of them.

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::process::Process;
use crate::setting::Setting;

/// Server processes that clients reach over TCP.
pub trait Service: Sized {
    type Client;

    /// Starts a fresh cluster of three on loopback, and returns once it takes writes.
    async fn start(setting: &Setting) -> Result<Self>;

    /// The node that writes are quickest at.
    fn leader(&self) -> usize;

    /// Clients of one node, each for one request at a time.
    async fn clients(&self, node: usize, count: usize) -> Result<Vec<Self::Client>>;

    /// Makes one durable write of 100 bytes.
    async fn write(client: &mut Self::Client, number: u64) -> Result<()>;

    /// Reads one write back, linearizably.
    async fn read(client: &mut Self::Client) -> Result<()>;

    /// How many writes a node has applied by its own account, and a digest of them.
    async fn applied(&self, node: usize) -> Result<(u64, String)>;

    fn processes(&mut self) -> &mut Vec<Process>;

    /// What nftables calls the packets between nodes.
    fn peer_packets(&self) -> Vec<String>;
}

/// Counts writes as they are sent and acknowledged.
#[derive(Debug, Default)]
pub struct Ledger {
    sent: Cell<u64>,
    acknowledged: Cell<u64>,
}

impl Ledger {
    pub async fn write<S: Service>(&self, client: &mut S::Client) -> Result<u64> {
        self.record(1, async |number| S::write(client, number).await).await
    }

    /// A write may time out, or meet an election. Its caller would try again.
    pub async fn persist<S: Service>(&self, client: &mut S::Client) -> Result<u64> {
        for _ in 0..20 {
            if self.write::<S>(client).await.is_ok() {
                return Ok(1);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        self.write::<S>(client).await
    }

    /// Accounts for `count` writes that `send` makes, given the number of the first.
    pub async fn record(
        &self,
        count: u64,
        send: impl AsyncFnOnce(u64) -> Result<()>,
    ) -> Result<u64> {
        send(self.sent.replace(self.sent.get() + count)).await?;
        self.acknowledged.set(self.acknowledged.get() + count);
        Ok(count)
    }

    pub fn sent(&self) -> u64 {
        self.sent.get()
    }

    #[cfg(feature = "peers")]
    pub fn acknowledged(&self) -> u64 {
        self.acknowledged.get()
    }

    /// Waits until `nodes` agree, and hold what was acknowledged. A write that was abandoned,
    /// as during a failover, may be there or not.
    pub async fn check(&self, service: &mut impl Service, nodes: &[usize]) -> Result<()> {
        let allowed = self.acknowledged.get()..=self.sent.get();
        let running = |(node, _): &(usize, _)| nodes.contains(node);
        let mut processes = service.processes().iter_mut().enumerate().filter(running);
        processes.try_for_each(|(_, process)| process.check_running())?;
        crate::process::eventually(&mut [], async || {
            let first = service.applied(nodes[0]).await?;
            ensure!(allowed.contains(&first.0), "{first:?} applied, of {allowed:?} written");
            for &node in &nodes[1..] {
                let other = service.applied(node).await?;
                ensure!(other == first, "replicas differ: {first:?} and {other:?}");
            }
            Ok(())
        })
        .await
    }
}

/// Both directions of the TCP connections to `ports`.
#[cfg(feature = "peers")]
pub fn connections_to(peers: &[std::net::SocketAddr]) -> Vec<String> {
    let ports = peers.iter().map(|peer| peer.port().to_string()).collect::<Vec<_>>().join(", ");
    vec![format!("tcp dport {{ {ports} }}"), format!("tcp sport {{ {ports} }}")]
}
