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
use super::files;
use super::instance::Instance;
use super::output::{failed, print_to_stderr};
use super::setup::date_order;
use super::signals::Signals;
use crate::app::{Connection, Error, ServiceBuilder, Urls};
use crate::hosts::{MAX_NODES, Url};
use crate::terminal::{self, Cluster, Target};

const NAMES: [&str; MAX_NODES] = [
    "alice", "bob", "carol", "dave", "erin", "frank", "grace", "heidi", "ivan", "judy", "kim",
    "leo", "mia", "nick", "olivia",
];
const DEFAULT_NODES: usize = 3;
/// How long the first command is held back for the nodes to find each other.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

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
    cluster.wait_until_connected();

    let banner = cluster.banner();
    if !io::stdin().is_terminal() && !arguments.json {
        print_to_stderr(&banner.join("\n"));
    }
    let options = terminal::Options {
        json: arguments.json,
        date_order: arguments.date_order.map(date_order),
        timeout: arguments.waiting.timeout,
        history: arguments.data.as_ref().map(|root| root.join(files::HISTORY)),
        banner,
        stop: signals.flag(std::future::pending::<()>()),
        ..terminal::Options::default()
    };
    Ok(terminal::session(Target::Demo(&mut cluster), &options).code)
}

struct Nodes {
    nodes: Vec<DemoNode>,
    policy: Policy,
    seed: Option<u64>,
    timeout: Duration,
}

/// What a node keeps through a crash.
struct DemoNode {
    name: &'static str,
    directory: PathBuf,
    ports: Ports,
    /// Its port is 0 until the first start. Pages that are open expect it back on the same one.
    http: SocketAddr,
    instance: Option<Instance>,
}

impl DemoNode {
    /// Its node, unless that was crashed or has stopped by itself.
    fn running(&self) -> Option<&Instance> {
        self.instance
            .as_ref()
            .filter(|instance| instance.service.node().stopped().now_or_never().is_none())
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
        let node = |&name: &&'static str| {
            let http = (Ipv4Addr::LOCALHOST, 0).into();
            let ports = Ports::loopback().map_err(|cause| failed(format!("no ports: {cause}")))?;
            Ok(DemoNode { name, directory: root.join(name), ports, http, instance: None })
        };
        let nodes = NAMES[..count].iter().map(node).collect::<Result<_, Error>>()?;
        let timeout = arguments.waiting.or_default();
        Ok(Nodes { nodes, policy: arguments.leader, seed: arguments.seed, timeout })
    }

    fn node(&mut self, name: &str) -> &mut DemoNode {
        let node = self.nodes.iter_mut().find(|node| node.name == name);
        node.expect("the terminal uses the names that it was given")
    }

    /// Tells each node where the others serve HTTP, so that its page can turn to them.
    fn share_urls(&self) {
        for node in &self.nodes {
            let others = self.nodes.iter().filter(|it| it.name != node.name && it.http.port() != 0);
            let others = others.map(|other| (other.name.to_owned(), Url::plain(other.http)));
            if let Some(Instance { service, .. }) = node.running() {
                service
                    .set_urls(Urls { own: Some(Url::plain(node.http)), others: others.collect() });
            }
        }
    }

    fn wait_until_connected(&self) {
        let is_connected = |instance: &Instance| {
            let servers = instance.service.servers();
            servers.writable && servers.nodes.iter().all(|node| node.voter && node.reachable)
        };
        let deadline = Instant::now() + CONNECT_TIMEOUT;
        while !self.nodes.iter().filter_map(DemoNode::running).all(is_connected)
            && Instant::now() < deadline
        {
            thread::sleep(Duration::from_millis(5));
        }
    }

    fn banner(&self) -> Vec<String> {
        let link =
            |node: &DemoNode| Some(format!("  {:6} {}", node.name, node.running()?.sign_in_link()));
        let heading = "Each node is running in this process, and has a web page:".to_owned();
        [heading].into_iter().chain(self.nodes.iter().filter_map(link)).collect()
    }
}

impl Cluster for Nodes {
    fn names(&self) -> Vec<String> {
        self.nodes.iter().map(|node| node.name.to_owned()).collect()
    }

    fn connection(&self, name: &str) -> Option<Arc<dyn Connection>> {
        let instance = self.nodes.iter().find(|node| node.name == name)?.running()?;
        Some(Arc::new(instance.service.clone()))
    }

    fn crash(&mut self, name: &str) -> Result<(), Error> {
        if let Some(instance) = self.node(name).instance.take() {
            instance.service.node().abort();
            instance.stop();
        }
        Ok(())
    }

    fn start(&mut self, name: &str) -> Result<(), Error> {
        // A node that stopped by itself still has its server.
        self.crash(name)?;
        let members: Vec<Member> = self.nodes.iter().map(|it| it.ports.member(it.name)).collect();
        // Under one seed, all nodes would lose the same messages of a broadcast.
        let seed = self.seed.map(|seed| xxh3_64_with_seed(name.as_bytes(), seed));
        let (policy, timeout, node) = (self.policy, self.timeout, self.node(name));
        let service = ServiceBuilder::new(name, &node.directory)
            .with(|builder| builder.members(members).policy(policy).ports(node.ports.clone()))
            .seeded(seed)
            .start(timeout)?;
        let urls = |_| Urls::default();
        let serve = |http| Instance::serve(service.clone(), &node.directory, http, None, urls);
        let instance = serve(node.http).or_else(|_| serve((node.http.ip(), 0).into()))?;
        node.http = instance.server.address();
        node.instance = Some(instance);
        self.share_urls();
        Ok(())
    }

    fn reset(&mut self, name: &str, force: bool) -> Result<(), Error> {
        if let Some(instance) = self.node(name).running() {
            instance.service.reset(force)?;
        }
        self.crash(name)
    }
}

/// The nodes must have stopped before a temporary directory is removed from under them.
impl Drop for Nodes {
    fn drop(&mut self) {
        thread::scope(|scope| {
            for instance in self.nodes.iter_mut().filter_map(|node| node.instance.take()) {
                scope.spawn(|| instance.stop());
            }
        });
    }
}
