//! An axum service: three nodes that sell the seats of one hall, and never the same seat twice.
//!
//! ```sh
//! curl -X PUT -H 'Idempotency-Key: order-1' -d ann URL/seats/7
//! curl URL/seats
//! curl URL/health
//! ```

use std::collections::BTreeMap;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, put};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Error, Key, Node, Ports, StateMachine};
use tokio::net::TcpListener;

/// The buyer of each seat that is sold.
#[derive(Default, Serialize, Deserialize)]
struct Hall(BTreeMap<u16, String>);

#[derive(Serialize, Deserialize)]
struct Buy {
    seat: u16,
    buyer: String,
}

impl StateMachine for Hall {
    type Command = Buy;
    /// Whether the seat was free.
    type Output = bool;

    fn apply(&mut self, Buy { seat, buyer }: Buy, _: &Context) -> bool {
        let is_free = !self.0.contains_key(&seat);
        self.0.entry(seat).or_insert(buyer);
        is_free
    }
}

type Failure = (StatusCode, String);

async fn buy(
    State(node): State<Node<Hall>>,
    Path(seat): Path<u16>,
    headers: HeaderMap,
    buyer: String,
) -> Result<StatusCode, Failure> {
    let command = Buy { seat, buyer };
    // With a key, the client may send the request again to any node, and gets the first answer.
    let ticket = match headers.get("Idempotency-Key") {
        Some(key) => node.propose_keyed(&command, Key::new(key)),
        None => node.propose(&command),
    };
    let outcome = tokio::time::timeout(Duration::from_secs(5), ticket.map_err(failure)?).await;
    let receipt = outcome.unwrap_or(Err(Error::Timeout)).map_err(failure)?;
    Ok(if receipt.output { StatusCode::CREATED } else { StatusCode::CONFLICT })
}

async fn seats(State(node): State<Node<Hall>>) -> Result<Json<BTreeMap<u16, String>>, Failure> {
    node.read_async(|hall| Json(hall.0.clone())).await.map_err(failure)
}

async fn health(State(node): State<Node<Hall>>) -> StatusCode {
    if node.status().writable { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }
}

fn failure(error: Error) -> Failure {
    let status = match error {
        Error::KeyReused | Error::TooLarge { .. } => StatusCode::UNPROCESSABLE_ENTITY,
        // Nothing has happened, so another node may be tried.
        _ if error.is_refusal() => StatusCode::SERVICE_UNAVAILABLE,
        // The command may still be applied, so only a retry under the same key is safe.
        _ => StatusCode::GATEWAY_TIMEOUT,
    };
    (status, error.to_string())
}

/// Serves until the node stops.
async fn serve(node: Node<Hall>) -> std::io::Result<()> {
    let mut watch = node.watch();
    while !watch.next().await.map_err(std::io::Error::other)?.writable {}
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{} serves http://{}", node.name(), listener.local_addr()?);
    let stopped = node.stopped();
    let routes = Router::new()
        .route("/seats", get(seats))
        .route("/seats/{seat}", put(buy))
        .route("/health", get(health));
    axum::serve(listener, routes.with_state(node))
        .with_graceful_shutdown(async { drop(stopped.await) })
        .await
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Three nodes in one process. On real hosts, each process starts one of them.
    let data = tempfile::tempdir()?;
    let (a, b, c) = (Ports::loopback()?, Ports::loopback()?, Ports::loopback()?);
    let members = [a.member("alice"), b.member("bob"), c.member("carol")];
    let start = |name, ports| {
        let builder = Builder::new(name, data.path().join(name), Hall::default);
        builder.members(members.clone()).ports(ports).fail_fast(true).start()
    };
    // Starting and stopping a node block, so both happen outside the runtime.
    let (alice, bob, carol) = (start("alice", a)?, start("bob", b)?, start("carol", c)?);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    Ok(runtime.block_on(async {
        tokio::select! {
            ended = serve(alice.clone()) => ended,
            ended = serve(bob.clone()) => ended,
            ended = serve(carol.clone()) => ended,
            interrupted = tokio::signal::ctrl_c() => interrupted,
        }
    })?)
}

#[test]
fn the_hall_survives_the_simulator() -> Result<(), synod::sim::Failure> {
    let buy = |random: u64| Buy { seat: random as u16 % 50, buyer: format!("buyer {random}") };
    let simulation = synod::sim::Simulation::new(Hall::default, buy);
    (0..6).try_for_each(|seed| simulation.run(seed).map(drop))
}
