//! A cluster in one process, and waiting for it.

use std::net::UdpSocket;
use std::ops::Index;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use synod::{Builder, Fault, Member, Node, Pending, Ports, Receipt, Role, Ticket};
use tempfile::TempDir;

use crate::machines::{List, Machine, push};

/// How long anything that must happen may take, on a loaded machine too.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// How long to wait for something that must not happen.
pub const MOMENT: Duration = Duration::from_millis(150);
pub const KEY: [u8; 32] = [7; 32];
pub const NAMES: [&str; 9] =
    ["alice", "bob", "carol", "dave", "erin", "frank", "grace", "heidi", "ivan"];

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(3));
    }
}

#[track_caller]
pub fn answer<T>(mut pending: Pending<T>) -> T {
    pending.wait_timeout(PATIENCE).expect("an answer in time")
}

#[track_caller]
pub fn receipt(mut ticket: Ticket<usize>) -> Receipt<usize> {
    ticket.wait_timeout(PATIENCE).expect("an outcome in time").unwrap()
}

pub fn warns_of<M: Machine>(node: &Node<M>, words: &str) -> bool {
    node.status().warnings.iter().any(|warning| warning.contains(words))
}

/// Sends raw bytes to one of a member's sockets.
pub fn send_raw(to: &Member, role: Role, datagram: &[u8]) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.send_to(datagram, (&*to.host, to.port(role))).unwrap();
}

type Configure<M> = Box<dyn Fn(Builder<M>) -> Builder<M> + Sync>;

/// Nodes by their place in [`NAMES`].
pub struct Cluster<M: Machine = List> {
    nodes: Vec<Option<Node<M>>>,
    pub members: Vec<Member>,
    pub ports: Vec<Ports>,
    configure: Configure<M>,
    pub data: TempDir,
}

impl Cluster {
    /// A sealed cluster in which every node votes.
    pub fn running(size: usize) -> Cluster {
        Cluster::planned(size, |builder| builder.cluster_key(KEY)).started()
    }
}

impl<M: Machine> Cluster<M> {
    /// A cluster whose nodes have ports and have yet to start.
    pub fn planned(
        size: usize,
        configure: impl Fn(Builder<M>) -> Builder<M> + Sync + 'static,
    ) -> Cluster<M> {
        let (nodes, members, ports) = Default::default();
        let (configure, data) = (Box::new(configure), tempfile::tempdir().unwrap());
        let mut cluster = Cluster { nodes, members, ports, configure, data };
        (0..size).for_each(|_| drop(cluster.plan(Ports::loopback().unwrap())));
        cluster
    }

    /// Gives the next name a place on `ports`.
    pub fn plan(&mut self, ports: Ports) -> Member {
        let member = ports.member(NAMES[self.nodes.len()]);
        self.members.push(member.clone());
        self.ports.push(ports);
        self.nodes.push(None);
        member
    }

    pub fn started(mut self) -> Cluster<M> {
        (0..self.nodes.len()).for_each(|place| self.start(place));
        self.await_voters(self.nodes.len());
        self
    }

    pub fn directory(&self, place: usize) -> PathBuf {
        self.data.path().join(NAMES[place])
    }

    pub fn builder(&self, place: usize) -> Builder<M> {
        let builder = M::builder(NAMES[place], &self.directory(place)).timeout(PATIENCE);
        (self.configure)(builder.members(self.members.clone()).ports(self.ports[place].clone()))
    }

    pub fn start(&mut self, place: usize) {
        self.start_with(place, |builder| builder);
    }

    pub fn start_with(&mut self, place: usize, adjust: impl FnOnce(Builder<M>) -> Builder<M>) {
        self.nodes[place] = Some(adjust(self.builder(place)).start().unwrap());
    }

    /// Takes a node out, for the caller to stop or to see stopped.
    pub fn take(&mut self, place: usize) -> Node<M> {
        self.nodes[place].take().expect("the node runs")
    }

    pub fn crash(&mut self, place: usize) {
        self.take(place).abort();
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node<M>> {
        self.nodes.iter().flatten()
    }

    /// Waits until every running node reaches exactly `count` voters, itself included.
    #[track_caller]
    pub fn await_voters(&self, count: usize) {
        eventually("the voters see each other", || {
            self.nodes().map(Node::status).all(|status| {
                let voters = status.members.iter().filter(|it| it.voter && it.reachable);
                status.writable && voters.count() == count
            })
        });
    }

    /// Cuts one node off, both ways.
    pub fn isolate(&self, place: usize) {
        self[place].inject(Fault::drop_share(1.0)).unwrap();
        self.nodes()
            .for_each(|node| node.inject(Fault::drop_share(1.0).sent_by(NAMES[place])).unwrap());
    }

    pub fn heal(&self) {
        self.nodes().for_each(Node::clear_drops);
    }

    /// Pushes the numbers in `range` at one node, and returns them as the list holds them.
    #[track_caller]
    pub fn write(&self, place: usize, range: std::ops::Range<usize>) -> Vec<String> {
        for ticket in self[place].propose_all(range.clone().map(push)).unwrap() {
            receipt(ticket);
        }
        range.map(|number| number.to_string()).collect()
    }

    /// The list, after checking that every running node holds the same one and the same digest.
    #[track_caller]
    pub fn agreed_items(&self) -> Vec<String> {
        let mut views = self.nodes().map(|node| {
            let mut items = Err(synod::Error::Busy);
            eventually("the node has a state", || {
                items = node.read(M::items);
                items != Err(synod::Error::Busy)
            });
            (items.unwrap(), node.status().digest)
        });
        let first = views.next().expect("a node runs");
        assert!(views.all(|view| view == first), "the replicas differ");
        first.0
    }
}

impl<M: Machine> Index<usize> for Cluster<M> {
    type Output = Node<M>;

    fn index(&self, place: usize) -> &Node<M> {
        self.nodes[place].as_ref().expect("the node runs")
    }
}
