//! People and their tokens, and what the feed does for them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Instant;

use serde_json::{Value, json};

use crate::harness::*;

mod feed;
mod limits;
mod routes;
mod tokens;

/// Somebody with a token.
struct Holder {
    authorization: String,
    token: String,
    id: u64,
}

impl Holder {
    /// Adds a person.
    #[track_caller]
    fn add(node: &Node, name: &str) -> Holder {
        Holder::of(&node.post("/v1/people?timeout=50", json!({ "name": name })).expect(201))
    }

    /// Whoever has the token in `reply`.
    fn of(reply: &Value) -> Holder {
        let token = reply["token"].as_str().expect("it has a token").to_owned();
        let id = reply["id"].as_u64().unwrap_or_default();
        Holder { authorization: format!("Bearer {token}"), token, id }
    }

    /// Sends a request such as `GET /v1/log`. A null body is none.
    #[track_caller]
    fn send(&self, node: &Node, line: &str, body: Value) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let body = if body.is_null() { String::new() } else { body.to_string() };
        node.request(method, path, &[("authorization", &self.authorization)], &body)
    }

    #[track_caller]
    fn get(&self, node: &Node, path: &str) -> Reply {
        self.send(node, &format!("GET {path}"), Value::Null)
    }

    /// Tweets, and gives the index.
    #[track_caller]
    fn tweet(&self, node: &Node, text: &str) -> u64 {
        let reply = self.send(node, "POST /v1/tweets?timeout=50", json!({ "text": text }));
        number(&reply.done()["index"])
    }

    fn open(&self, node: &Node, path: &str) -> Exchange {
        Exchange::begin(node, &format!("GET {path}"), &self.authorization, "")
    }
}

/// A response that is read only as far as it is wanted, since it may be a stream.
struct Exchange {
    socket: TcpStream,
    received: Vec<u8>,
}

impl Exchange {
    /// Sends a request, and waits for the head of its response.
    fn begin(node: &Node, line: &str, authorization: &str, body: &str) -> Exchange {
        let mut socket = TcpStream::connect(("127.0.0.1", node.http_port)).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        let head = format!("authorization: {authorization}\r\ncontent-length: {}", body.len());
        socket.write_all(format!("{line} HTTP/1.0\r\n{head}\r\n\r\n{body}").as_bytes()).unwrap();
        let mut exchange = Exchange { socket, received: Vec::new() };
        exchange.until("\r\n\r\n");
        exchange
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.received).into_owned()
    }

    fn status(&self) -> u16 {
        self.text()[9..12].parse().unwrap()
    }

    /// All that has come, once `words` have.
    #[track_caller]
    fn until(&mut self, words: &str) -> String {
        let started = Instant::now();
        while !self.text().contains(words) {
            let goes_on = self.read() && started.elapsed() < DEADLINE;
            assert!(goes_on, "no {words:?} in {}", self.text());
        }
        self.text()
    }

    /// All of the response, which must end.
    #[track_caller]
    fn all(mut self) -> String {
        let started = Instant::now();
        while self.read() {
            assert!(started.elapsed() < DEADLINE, "it does not end: {}", self.text());
        }
        self.text()
    }

    fn read(&mut self) -> bool {
        let mut buffer = [0; 1 << 16];
        let count = self.socket.read(&mut buffer).unwrap();
        self.received.extend(&buffer[..count]);
        count > 0
    }
}

/// A cluster in which every node knows that people can be added.
fn started(size: usize) -> Cluster {
    let cluster = Cluster::start(size);
    for node in &cluster.nodes {
        node.wait_for("version 2 is agreed", |it| it["version"]["application"] == 2);
    }
    cluster
}

/// Makes `node` hear nobody, and waits until it knows.
fn cut_off(node: &Node) {
    node.deafen(None);
    node.wait_for("it is cut off", |servers| servers["writable"] == false);
}
