//! Locks that expire, fencing tokens, and leader election for an application.
//!
//! A worker leads while it holds the lease "leader". A worker that stalls may go on believing so
//! after its lease has run out, whatever the clocks say. So it shows its token to the store that it
//! writes to, and the store turns away any token that is older than one it has seen.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Error, Node, Ports, StateMachine};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Leases(pub BTreeMap<String, Lease>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lease {
    pub holder: String,
    /// The index of the command that granted it, so every later holder has a higher one.
    pub token: u64,
    pub expires: SystemTime,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    /// Takes a free lock, or renews the caller's own lease.
    Acquire {
        lock: String,
        holder: String,
        millis: u32,
    },
    Release {
        lock: String,
        token: u64,
    },
}

impl StateMachine for Leases {
    type Command = Command;
    /// The lock's lease after the command, whoever holds it.
    type Output = Option<Lease>;

    fn apply(&mut self, command: Command, context: &Context) -> Option<Lease> {
        match command {
            Command::Acquire { lock, holder, millis } => {
                let expires = context.time + Duration::from_millis(millis.into());
                let new = Lease { holder: holder.clone(), token: context.index, expires };
                let lease = self.0.entry(lock).or_insert(new);
                if lease.holder == holder {
                    lease.expires = expires;
                }
                Some(lease.clone())
            }
            Command::Release { lock, token } => {
                if self.0.get(&lock)?.token == token {
                    self.0.remove(&lock);
                }
                self.0.get(&lock).cloned()
            }
        }
    }

    // With many locks, keep them in order of expiry too.
    fn next_timer(&self) -> Option<(SystemTime, Command)> {
        let (lock, lease) = self.0.iter().min_by_key(|(_, lease)| lease.expires)?;
        Some((lease.expires, Command::Release { lock: lock.clone(), token: lease.token }))
    }
}

/// Blocks until this node's worker leads, and returns its token. Call it again to renew the lease.
fn campaign(node: &Node<Leases>) -> Result<u64, Error> {
    let (lock, holder) = ("leader".to_owned(), node.name().to_owned());
    let acquire = Command::Acquire { lock, holder, millis: 1000 };
    loop {
        // A bid that is held up must not win long after its worker has given up on it.
        let deadline = SystemTime::now() + Duration::from_secs(5);
        let receipt = node.submit_before(&acquire, deadline, None)?;
        if let Some(lease) = receipt.output.filter(|lease| lease.holder == node.name()) {
            return Ok(lease.token);
        }
        // The lease's expiry is a command too, so there is nothing to poll.
        let mut log = node.subscribe(receipt.index);
        while !matches!(log.wait()?.command, Command::Release { .. }) {}
    }
}

/// Stands for a database or a file server outside the cluster.
#[derive(Default)]
struct Store {
    highest_token: u64,
}

impl Store {
    fn write(&mut self, worker: &str, token: u64) {
        self.highest_token = self.highest_token.max(token);
        let verdict = if token == self.highest_token { "accepted" } else { "refused" };
        println!("{worker} writes with token {token}: {verdict}");
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (data, names) = (tempfile::tempdir()?, ["alice", "bob", "carol"]);
    let ports = [Ports::loopback()?, Ports::loopback()?, Ports::loopback()?];
    let members = [0, 1, 2].map(|at| ports[at].member(names[at]));
    let mut nodes = Vec::new();
    for (name, ports) in names.into_iter().zip(ports) {
        let builder = Builder::new(name, data.path().join(name), Leases::default);
        nodes.push(builder.members(members.clone()).ports(ports).start()?);
    }
    let mut store = Store::default();

    let alices = campaign(&nodes[0])?;
    store.write("alice", alices);

    println!("alice's worker stalls, and does not renew its lease");
    let bobs = campaign(&nodes[1])?;
    store.write("bob", bobs);

    println!("alice's worker wakes, and believes that it still leads");
    store.write("alice", alices);
    Ok(())
}
