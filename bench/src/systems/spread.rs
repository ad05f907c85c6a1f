//! What the library, etcd and NATS have in common once their nodes are at distant sites.

use anyhow::Result;

use crate::load::Span;
use crate::network::Host;
use crate::results::Sample;
use crate::setting::Setting;

/// A cluster with a node on each host.
pub trait Spread: Sized {
    /// Returns once the first host leads.
    fn start(setting: &Setting, hosts: &[Host]) -> Result<Self>;

    /// Keeps so many writes in flight at each of the first sites, and gives a sample for each.
    fn load(&mut self, span: Span, in_flight: &[usize]) -> Result<Vec<Sample>>;

    /// Waits until every site has applied all that was acknowledged, and tells how much that is.
    fn settle(&mut self) -> Result<u64>;

    /// Fails unless every site holds exactly that.
    fn check(&mut self) -> Result<()>;
}

#[cfg(feature = "peers")]
pub use rival::{Remote, Rival};

#[cfg(feature = "peers")]
mod rival {
    use anyhow::ensure;
    use futures_util::future::try_join_all;
    use tokio::runtime::Runtime;

    use super::*;
    use crate::load::{closed_loop, runtime};
    use crate::process::eventually;
    use crate::systems::service::{Ledger, Service};

    /// A service that runs on any hosts.
    pub trait Rival: Service {
        async fn start_on(setting: &Setting, hosts: &[Host]) -> Result<Self>;

        /// Asks for the lead to pass to the first node, and fails until it has.
        async fn lead_at_first(&self) -> Result<()>;

        /// How many writes a node has applied. Unlike a digest, that takes it no time to tell.
        async fn count(&self, node: usize) -> Result<u64>;
    }

    /// A rival, and the clients that load it.
    pub struct Remote<R> {
        rival: R,
        sites: Vec<usize>,
        ledger: Ledger,
        runtime: Runtime,
    }

    impl<R: Rival> Spread for Remote<R> {
        fn start(setting: &Setting, hosts: &[Host]) -> Result<Self> {
            let runtime = runtime()?;
            let rival = runtime.block_on(R::start_on(setting, hosts))?;
            runtime.block_on(eventually(&mut [], async || rival.lead_at_first().await))?;
            let sites = (0..hosts.len()).collect();
            Ok(Remote { rival, sites, ledger: Ledger::default(), runtime })
        }

        fn load(&mut self, span: Span, in_flight: &[usize]) -> Result<Vec<Sample>> {
            let loads = in_flight.iter().enumerate().map(async |(site, &count)| {
                let mut clients = self.rival.clients(site, count).await?;
                if site > 0 {
                    // A distant site may take seconds to hear who leads.
                    let client = &mut clients[0];
                    eventually(&mut [], async || self.ledger.write::<R>(client).await).await?;
                }
                closed_loop(span, clients, async |it| self.ledger.persist::<R>(it).await).await
            });
            self.runtime.block_on(try_join_all(loads))
        }

        fn settle(&mut self) -> Result<u64> {
            let acknowledged = self.ledger.acknowledged();
            self.runtime.block_on(eventually(&mut [], async || {
                for &site in &self.sites {
                    let count = self.rival.count(site).await?;
                    ensure!(count >= acknowledged, "site {site} has {count} of {acknowledged}");
                }
                Ok(acknowledged)
            }))
        }

        fn check(&mut self) -> Result<()> {
            self.runtime.block_on(self.ledger.check(&mut self.rival, &self.sites))
        }
    }
}
