//! Cases that run alike on synod's HTTP API, etcd and NATS.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures_util::future::select_ok;

use super::cases::Cases;
use crate::load::{block_on, closed_loop};
use crate::network::Namespace;
use crate::process::output;
use crate::results::Sample;
use crate::setting::Setting;
use crate::systems::program::{self, Program};
use crate::systems::service::{Ledger, Service};
#[cfg(feature = "peers")]
use crate::systems::{etcd::Etcd, nats::Nats};

const SECONDS: f64 = 3.0;
const LOSS_PERCENT: u32 = 20;
const ALL: &[usize] = &[0, 1, 2];

/// After a leader's death, a fresh write is tried this often. A server may sit on a write that it
/// passed to the dead leader for longer than the election takes.
const ATTEMPT_EVERY: Duration = Duration::from_millis(25);
const ATTEMPTS: u32 = 240;

pub fn throughput(cases: &mut Cases) {
    for clients in [1, 256] {
        cases.add(format!("synod write {clients}"), move |s| writes::<Program>(s, clients));
        #[cfg(feature = "peers")]
        cases.add(format!("etcd write {clients}"), move |s| writes::<Etcd>(s, clients));
        #[cfg(feature = "peers")]
        cases.add(format!("nats write {clients}"), move |s| writes::<Nats>(s, clients));
    }
    cases.add("synod batch 256", batches);
    cases.add("synod read 256", reads::<Program>);
    #[cfg(feature = "peers")]
    cases.add("etcd read 256", reads::<Etcd>);
}

pub fn failovers(cases: &mut Cases) {
    cases.add("synod", failover::<Program>);
    #[cfg(feature = "peers")]
    cases.add("etcd", failover::<Etcd>);
}

pub fn losses(cases: &mut Cases) {
    cases.add("synod", |setting| Namespace::new()?.enter(|| lossy::<Program>(setting, 3.0)));
    // etcd answers so few writes a second that it needs longer to have a 99th percentile.
    #[cfg(feature = "peers")]
    cases.add("etcd", |setting| Namespace::new()?.enter(|| lossy::<Etcd>(setting, 15.0)));
}

/// Starts a cluster, measures it, and checks that it holds what it acknowledged.
pub fn checked<S: Service>(
    setting: &Setting,
    measure: impl AsyncFnOnce(&mut S, &Ledger) -> Result<Sample>,
) -> Result<Sample> {
    block_on(async {
        let (mut service, ledger) = (S::start(setting).await?, Ledger::default());
        let sample = measure(&mut service, &ledger).await?;
        ledger.check(&mut service, ALL).await?;
        Ok(sample)
    })
}

fn writes<S: Service>(setting: &Setting, clients: usize) -> Result<Sample> {
    checked(setting, async |service: &mut S, ledger| {
        let clients = service.clients(service.leader(), clients).await?;
        closed_loop(setting.span(SECONDS), clients, async |c| ledger.write::<S>(c).await).await
    })
}

fn batches(setting: &Setting) -> Result<Sample> {
    checked(setting, async |program: &mut Program, ledger| {
        closed_loop(setting.span(SECONDS), program.clients(0, 4).await?, async |connection| {
            ledger.record(64, async |first| program::tweets(connection, first, 64).await).await
        })
        .await
    })
}

fn reads<S: Service>(setting: &Setting) -> Result<Sample> {
    checked(setting, async |service: &mut S, ledger| {
        let mut clients = service.clients(service.leader(), 256).await?;
        for client in &mut clients[..100] {
            ledger.write::<S>(client).await?;
        }
        closed_loop(setting.span(SECONDS), clients, async |c| S::read(c).await.map(|()| 1)).await
    })
}

/// Kills a leader that has just been writing, and times the first write at another node.
fn failover<S: Service>(setting: &Setting) -> Result<Sample> {
    block_on(async {
        let (mut service, ledger) = (S::start(setting).await?, Ledger::default());
        let leader = service.leader();
        let survivors = [(leader + 1) % 3, (leader + 2) % 3];
        let waiting = service.clients(survivors[0], ATTEMPTS as usize).await?;
        let writer = service.clients(leader, 1).await?;
        closed_loop(setting.span(0.3), writer, async |c| ledger.write::<S>(c).await).await?;

        let died = Instant::now();
        service.processes()[leader].kill();
        let attempts = (0..).zip(waiting).map(|(attempt, mut client)| {
            let ledger = &ledger;
            Box::pin(async move {
                tokio::time::sleep_until((died + attempt * ATTEMPT_EVERY).into()).await;
                ledger.write::<S>(&mut client).await
            })
        });
        select_ok(attempts).await.context("no write succeeded after the leader's death")?;
        let sample = Sample::default().with("ms", died.elapsed().as_secs_f64() * 1e3);
        ledger.check(&mut service, &survivors).await?;
        Ok(sample)
    })
}

/// Writes one at a time while the packets between nodes, and only those, are dropped at random.
fn lossy<S: Service>(setting: &Setting, seconds: f64) -> Result<Sample> {
    let nft = |rule: &str| output(Command::new("nft").arg(rule));
    checked(setting, async |service: &mut S, ledger| {
        let client = service.clients(service.leader(), 1).await?;
        nft("add table ip loss; add chain ip loss input { type filter hook input priority 0; }")?;
        for packets in service.peer_packets() {
            nft(&format!(
                "add rule ip loss input {packets} numgen random mod 100 < {LOSS_PERCENT} drop"
            ))?;
        }
        let persist = async |client: &mut S::Client| ledger.persist::<S>(client).await;
        let sample = closed_loop(setting.span(seconds), client, persist).await;
        nft("delete table ip loss")?;
        sample
    })
}
