//! A client of several nodes, which carries on at another when one fails.
//!
//! A write that got no answer may have been applied, and one that is only queued would be lost with
//! its node's disk. Either is sent to the next node under the same idempotency key, so it is applied
//! once, whichever copy arrives first.

use std::sync::OnceLock;
use std::time::Duration;

use parking_lot::Mutex;
use ring::rand::SystemRandom;

use super::Client;
use crate::app::{
    Code, Connection, Error, LiveEvent, Notice, Options, Reply, Request, Servers, Stream,
    WriteReply,
};

/// How long a request waits for a majority at each node, unless it says otherwise.
const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Failover {
    nodes: Vec<Client>,
    /// The position of the node in use.
    current: Mutex<usize>,
    /// Whom the token stands for. A node at which it stands for another user is never used.
    user: OnceLock<String>,
    /// Keys hold within one cluster, so a write does not follow a URL into another.
    cluster: Mutex<Option<String>>,
}

impl Failover {
    /// Finds the first of `nodes` that can commit, or else the first that takes the token.
    pub fn connect(mut nodes: Vec<Client>) -> Result<Failover, Error> {
        if nodes.len() > 1 {
            nodes = nodes.into_iter().map(Client::impatient).collect();
        }
        let (current, user, cluster) = Default::default();
        let failover = Failover { nodes, current, user, cluster };
        let (mut chosen, mut failures) = (None, Vec::new());
        for (position, node) in failover.nodes.iter().enumerate() {
            match failover.vet(node) {
                Ok(Servers { writable: true, .. }) => {
                    chosen = Some(position);
                    break;
                }
                Ok(_) => chosen = chosen.or(Some(position)),
                Err(error) => failures.push(error),
            }
        }
        *failover.current.lock() = chosen.ok_or_else(|| together(failures))?;
        Ok(failover)
    }

    pub fn current(&self) -> &Client {
        &self.nodes[*self.current.lock()]
    }

    /// The status of `node`, if it serves the same user in the same cluster as the others have.
    fn vet(&self, node: &Client) -> Result<Servers, Error> {
        let (servers, url) = (node.servers()?, node.url());
        let user = node.user()?.unwrap_or_else(|| servers.name.clone());
        let (known, mut cluster) = (self.user.get_or_init(|| user.clone()), self.cluster.lock());
        let other = if *known != user {
            format!("at {url} the token is that of {user}, not of {known}")
        } else if servers.cluster.as_ref().zip(cluster.as_ref()).is_some_and(|(a, b)| a != b) {
            format!("{url} belongs to another cluster")
        } else {
            *cluster = cluster.take().or(servers.cluster.clone());
            return Ok(servers);
        };
        Err(Error::new(Code::Unavailable, other))
    }

    fn turn_to(&self, position: usize) {
        let left = std::mem::replace(&mut *self.current.lock(), position);
        if left != position {
            self.nodes[left].end_streams();
        }
    }
}

impl Connection for Failover {
    fn name(&self) -> &str {
        self.user.get().expect("a node was vetted when this was made")
    }

    fn call(&self, request: Request, mut options: Options) -> Result<Reply, Error> {
        if let [only] = &self.nodes[..] {
            return only.call(request, options);
        }
        options.key.get_or_insert_with(new_key);
        // The status needs no majority, and so shows soonest that a node has gone.
        options.timeout.get_or_insert(TIMEOUT);
        if request == Request::Servers {
            options.timeout = Some(Duration::ZERO);
        }
        let (first, mut makeshift, mut failures) = (*self.current.lock(), None, Vec::new());
        for position in (first..self.nodes.len()).chain(0..first) {
            let node = &self.nodes[position];
            if position != first {
                match self.vet(node) {
                    Ok(servers) if makeshift.is_some() && !servers.writable => continue,
                    Ok(_) => {}
                    Err(error) => {
                        failures.push(error);
                        continue;
                    }
                }
            }
            match node.call(request.clone(), options.clone()) {
                Ok(reply) if lacked_majority(&reply) => makeshift = Some((position, reply)),
                Err(error) if is_of_the_node(&error) => failures.push(error),
                // That it is turned away here says nothing of what an earlier node did with it.
                Err(error) if position != first && is_turned_away(&error) => failures.push(error),
                outcome => {
                    self.turn_to(position);
                    return outcome;
                }
            }
        }
        let (position, reply) = makeshift.ok_or_else(|| together(failures))?;
        self.turn_to(position);
        Ok(reply)
    }

    fn events(&self, after: u64) -> Result<Stream<LiveEvent>, Error> {
        self.current().events(after)
    }

    fn notices(&self) -> Result<Stream<Notice>, Error> {
        self.current().notices()
    }

    fn trace(&self) -> Result<Stream<String>, Error> {
        self.current().trace()
    }
}

fn new_key() -> String {
    let random = ring::rand::generate(&SystemRandom::new()).expect("the system has random bytes");
    format!("{:032x}", u128::from_le_bytes(random.expose()))
}

/// Whether `reply` is a write that was only queued, or a read that may be stale.
fn lacked_majority(reply: &Reply) -> bool {
    matches!(reply, Reply::Write(WriteReply::Queued(_)))
        || serde_json::to_value(reply).is_ok_and(|reply| reply["stale"] == true)
}

/// Whether another node might do better. A write whose key has been forgotten must not be sent
/// again, since nothing would then keep it from being applied twice.
fn is_of_the_node(error: &Error) -> bool {
    let is_forgotten = [synod::Error::KeyExpired, synod::Error::Forgotten]
        .iter()
        .any(|forgotten| error.message == forgotten.to_string());
    matches!(error.code, Code::Unavailable | Code::NoMajority | Code::Internal) && !is_forgotten
}

/// Whether the request was refused before it reached the log.
fn is_turned_away(error: &Error) -> bool {
    matches!(error.code, Code::Unauthorized | Code::Busy)
}

/// One error for what each node said. If any left the outcome unknown, so does this.
fn together(failures: Vec<Error>) -> Error {
    let is_unknown = failures.iter().any(|error| error.code == Code::Unavailable);
    let code = if is_unknown { Code::Unavailable } else { failures[0].code };
    let mut messages: Vec<String> = failures.into_iter().map(|error| error.message).collect();
    messages.dedup();
    Error::new(code, messages.join(" · "))
}
