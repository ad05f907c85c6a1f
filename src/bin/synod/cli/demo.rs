//! `synod demo`: a whole cluster in one process, on real sockets and files.

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use synod::{Member, Policy, Ports};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::arguments::Demo;
use super::setup::date_order;
use super::signals::Signals;
use super::site::Site;
use super::{failed, files, remark};
use crate::app::{Blueprint, Connection, Error};
use crate::hosts::MAX_NODES;
use crate::terminal::{self, Cluster, Target};

const NAMES: [&str; MAX_NODES] = [
    "alice", "bob", "carol", "dave", "erin", "frank", "grace", "heidi", "ivan", "judy", "kim",
    "leo", "mia", "nick", "olivia",
];
const DEFAULT_NODES: usize = 3;
/// How long the first command is held back for the nodes to find each other.
const MEETING: Duration = Duration::from_secs(3);

pub fn run(arguments: &Demo) -> Result<u8, Error> {
    let signals = Signals::for_session()?;
    let scratch;
    let root = match &arguments.data {
        Some(root) => root,
        None => {
            scratch = tempfile::Builder::new().prefix("synod-demo-").tempdir().map_err(failed)?;
            scratch.path()
        }
    };
    let mut cluster = Nodes::new(root, arguments)?;
    for name in cluster.names() {
        cluster.start(&name)?;
    }
    cluster.let_meet();

    let banner = cluster.banner();
    if !io::stdin().is_terminal() && !arguments.json {
        remark(&banner.join("\n"));
    }
    let options = terminal::Options {
        json: arguments.json,
        date_order: arguments.date_order.map(date_order),
        timeout: arguments.patience.timeout,
        history: arguments.data.as_ref().map(|root| root.join(files::HISTORY)),
        banner,
        stop: signals.flag(std::future::pending::<()>()),
        ..terminal::Options::default()
    };
    Ok(terminal::session(Target::Demo(&mut cluster), &options).code)
}

struct Nodes {
    seats: Vec<Seat>,
    policy: Policy,
    seed: Option<u64>,
    timeout: Duration,
}

/// What a node keeps through a crash.
struct Seat {
    name: &'static str,
    directory: PathBuf,
    ports: Ports,
    /// Its port is 0 until the first start. Pages that are open expect it back on the same one.
    http: SocketAddr,
    site: Option<Site>,
}

impl Seat {
    /// Its node, unless that was crashed or has stopped by itself.
    fn running(&self) -> Option<&Site> {
        self.site.as_ref().filter(|site| site.service.node().stopped().now_or_never().is_none())
    }
}

impl Nodes {
    fn new(root: &Path, arguments: &Demo) -> Result<Nodes, Error> {
        let kept = NAMES.iter().rposition(|name| root.join(name).exists()).map(|last| last + 1);
        let count = arguments.nodes.map(usize::from).or(kept).unwrap_or(DEFAULT_NODES);
        if let Some(kept) = kept.filter(|&kept| kept > count) {
            let root = root.display();
            let advice = "leave --nodes out, or use another --data";
            return Err(Error::invalid(format!("{root} holds a demo of {kept} nodes; {advice}")));
        }
        let seat = |&name: &&'static str| {
            let http = (Ipv4Addr::LOCALHOST, 0).into();
            let ports = Ports::loopback().map_err(|cause| failed(format!("no ports: {cause}")))?;
            Ok(Seat { name, directory: root.join(name), ports, http, site: None })
        };
        let seats = NAMES[..count].iter().map(seat).collect::<Result<_, Error>>()?;
        let timeout = arguments.patience.or_default();
        Ok(Nodes { seats, policy: arguments.leader, seed: arguments.seed, timeout })
    }

    fn seat(&mut self, name: &str) -> &mut Seat {
        let seat = self.seats.iter_mut().find(|seat| seat.name == name);
        seat.expect("the terminal uses the names that it was given")
    }

    fn let_meet(&self) {
        let has_met = |site: &Site| {
            let servers = site.service.servers();
            servers.writable && servers.nodes.iter().all(|node| node.voter && node.reachable)
        };
        let deadline = Instant::now() + MEETING;
        while !self.seats.iter().filter_map(Seat::running).all(has_met) && Instant::now() < deadline
        {
            thread::sleep(Duration::from_millis(5));
        }
    }

    fn banner(&self) -> Vec<String> {
        let link = |seat: &Seat| {
            Some(format!("  {:6} {}", seat.name, seat.running()?.server.sign_in_link()))
        };
        let heading = "Each node is running in this process, and has a web page:".to_owned();
        [heading].into_iter().chain(self.seats.iter().filter_map(link)).collect()
    }
}

impl Cluster for Nodes {
    fn names(&self) -> Vec<String> {
        self.seats.iter().map(|seat| seat.name.to_owned()).collect()
    }

    fn connection(&self, name: &str) -> Option<Arc<dyn Connection>> {
        let site = self.seats.iter().find(|seat| seat.name == name)?.running()?;
        Some(Arc::new(site.service.clone()))
    }

    fn crash(&mut self, name: &str) -> Result<(), Error> {
        if let Some(site) = self.seat(name).site.take() {
            site.service.node().abort();
            site.stop();
        }
        Ok(())
    }

    fn start(&mut self, name: &str) -> Result<(), Error> {
        // A node that stopped by itself still has its server.
        self.crash(name)?;
        let members: Vec<Member> = self.seats.iter().map(|it| it.ports.member(it.name)).collect();
        // Under one seed, all nodes would lose the same messages of a broadcast.
        let seed = self.seed.map(|seed| xxh3_64_with_seed(name.as_bytes(), seed));
        let (policy, timeout, seat) = (self.policy, self.timeout, self.seat(name));
        let service = Blueprint::new(name, &seat.directory)
            .with(|builder| builder.members(members).policy(policy).ports(seat.ports.clone()))
            .seeded(seed)
            .start(timeout)?;
        let site = Site::serve(service.clone(), &seat.directory, seat.http)
            .or_else(|_| Site::serve(service, &seat.directory, (seat.http.ip(), 0).into()))?;
        seat.http = site.server.address();
        seat.site = Some(site);
        Ok(())
    }

    fn reset(&mut self, name: &str, force: bool) -> Result<(), Error> {
        if let Some(site) = self.seat(name).running() {
            site.service.reset(force)?;
        }
        self.crash(name)
    }
}

/// The nodes must have stopped before a temporary directory is removed from under them.
impl Drop for Nodes {
    fn drop(&mut self) {
        thread::scope(|scope| {
            for site in self.seats.iter_mut().filter_map(|seat| seat.site.take()) {
                scope.spawn(|| site.stop());
            }
        });
    }
}
