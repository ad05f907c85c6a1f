//! Two protocol cores with no network or disk: three replicas on one thread, handing each other
//! their messages. A batch counts once all three have decided it.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};
use omnipaxos::messages::Message;
use omnipaxos::storage::{Entry, NoSnapshot};
use omnipaxos::{ClusterConfig, OmniPaxos, ServerConfig};
use omnipaxos_storage::memory_storage::MemoryStorage;

use crate::load::{COMMAND_BYTES, Meter, Span};
use crate::results::Sample;

const BATCH: usize = 256;

/// OmniPaxos's log is trimmed after this many entries, which keeps it in the processor's cache.
const TRIM_ENTRIES: usize = 16 * BATCH;

fn measure(span: Span, mut commit: impl FnMut() -> Result<usize>) -> Result<Sample> {
    let mut meter = Meter::start(span);
    while meter.running() {
        let sent = Instant::now();
        let decided = commit()?;
        ensure!(decided == BATCH, "{decided} of {BATCH} commands were decided everywhere");
        meter.record(sent, Instant::now(), BATCH as u64);
    }
    meter.finish()
}

pub fn synod(span: Span) -> Result<Sample> {
    let mut cluster = synod::bench::Cluster::new(3);
    let batch = [[b'x'; COMMAND_BYTES].as_slice(); BATCH];
    measure(span, || Ok(cluster.commit(&batch)))
}

/// OmniPaxos leaves the form of an entry to its user, and clones it for each replica.
#[derive(Clone, Debug)]
struct Command<B>(B);

impl<B: Clone + Debug> Entry for Command<B> {
    type Snapshot = NoSnapshot;
}

struct Cluster<B: Clone + Debug> {
    replicas: Vec<OmniPaxos<Command<B>, MemoryStorage<Command<B>>>>,
    messages: Vec<Message<Command<B>>>,
}

impl<B: Clone + Debug> Cluster<B> {
    /// Delivers messages until there are none.
    fn settle(&mut self) {
        loop {
            for replica in &mut self.replicas {
                replica.take_outgoing_messages(&mut self.messages);
            }
            if self.messages.is_empty() {
                return;
            }
            for message in self.messages.drain(..) {
                self.replicas[message.get_receiver() as usize - 1].handle_incoming(message);
            }
        }
    }

    fn decided(&self) -> usize {
        self.replicas.iter().map(OmniPaxos::get_decided_idx).min().unwrap_or(0)
    }
}

/// OmniPaxos with each command in a `Vec<u8>`: bytes of any length, as synod's are.
pub fn omnipaxos_with_vectors(span: Span) -> Result<Sample> {
    omnipaxos(span, <[u8]>::to_vec)
}

/// OmniPaxos with each command in an `Arc<[u8]>`, so that the replicas share one copy.
pub fn omnipaxos_with_shared_bytes(span: Span) -> Result<Sample> {
    omnipaxos(span, |bytes| Arc::<[u8]>::from(bytes))
}

fn omnipaxos<B: Clone + Debug>(span: Span, own: impl Fn(&[u8]) -> B) -> Result<Sample> {
    let nodes = ClusterConfig { configuration_id: 1, nodes: vec![1, 2, 3], flexible_quorum: None };
    let replicas = nodes.nodes.iter().map(|&pid| {
        let server = ServerConfig { pid, batch_size: BATCH, ..ServerConfig::default() };
        nodes.clone().build_for_server(server, MemoryStorage::default())
    });
    let mut cluster = Cluster { replicas: replicas.collect::<Result<_, _>>()?, messages: vec![] };
    cluster.replicas[0].try_become_leader();
    cluster.settle();
    measure(span, || {
        let before = cluster.decided();
        for _ in 0..BATCH {
            let command = Command(own(&[b'x'; COMMAND_BYTES]));
            cluster.replicas[0].append(command).map_err(|error| anyhow!("{error:?}"))?;
        }
        cluster.settle();
        if cluster.decided() % TRIM_ENTRIES == 0 {
            cluster.replicas[0].trim(None).context("OmniPaxos cannot trim")?;
        }
        Ok(cluster.decided() - before)
    })
}
