//! Distant sites on one machine. Each site is a network namespace.
//!
//! A packet waits in its site's uplink queue, may be lost at random, travels for half a round trip,
//! and waits in the downlink queue of the other site if that has one. A queue holds one round trip
//! of its rate and drops what does not fit. The kernel's netem does this where there is one, and
//! `line` does it elsewhere. Clients sit in one more namespace, the hub, which has a direct wire to
//! every site, so that their own packets cost nothing.

mod flow;
mod line;
mod namespace;
mod netem;

use std::ffi::OsStr;
use std::net::Ipv4Addr;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;

pub use flow::Flow;
pub use namespace::{Namespace, check};

/// The device through which a site reaches the other sites.
const DEVICE: &str = "wan";

/// What lies between the sites. Rates are in bits a second, and count IP headers.
#[derive(Clone, Debug)]
pub struct Links {
    pub round_trips: Vec<Vec<Duration>>,
    /// The rate of each site's uplink, which all its paths share.
    pub uplink: f64,
    /// The rate of the last site's downlink, if it has a limit.
    pub last_downlink: Option<f64>,
    /// The share of packets that is lost at random, in each direction.
    pub loss: f64,
}

impl Links {
    /// Sites that are all equally far apart.
    pub fn even(sites: usize, megabits: f64, round_trip_ms: u64) -> Links {
        Links::of(&vec![vec![round_trip_ms; sites]; sites], megabits)
    }

    pub fn of(round_trips_ms: &[impl AsRef<[u64]>], megabits: f64) -> Links {
        let row = |row: &[u64]| row.iter().copied().map(Duration::from_millis).collect();
        let round_trips = round_trips_ms.iter().map(|each| row(each.as_ref())).collect();
        Links { round_trips, uplink: megabits * 1e6, last_downlink: None, loss: 0.0 }
    }

    pub fn sites(&self) -> usize {
        self.round_trips.len()
    }

    /// How long a packet may wait in a queue: the longest round trip from its site.
    fn queue(&self, site: usize) -> Duration {
        self.round_trips[site].iter().copied().max().unwrap_or_default()
    }

    fn downlink(&self, site: usize) -> Option<f64> {
        self.last_downlink.filter(|_| site + 1 == self.sites())
    }
}

/// Where a node runs.
#[derive(Clone, Debug)]
pub struct Host {
    /// Its address for the other nodes.
    pub peer: Ipv4Addr,
    /// Its address for clients.
    #[cfg_attr(not(feature = "peers"), expect(dead_code))]
    pub client: Ipv4Addr,
    namespace: Option<Namespace>,
}

impl Host {
    pub fn loopback(count: usize) -> Vec<Host> {
        let (peer, client) = (Ipv4Addr::LOCALHOST, Ipv4Addr::LOCALHOST);
        vec![Host { peer, client, namespace: None }; count]
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        match &self.namespace {
            Some(namespace) => namespace.command(program),
            None => Command::new(program),
        }
    }
}

/// How many packets have reached an uplink, and how many of them found its queue full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub offered: u64,
    pub overflowed: u64,
}

impl Counts {
    pub fn overflow_percent_since(self, earlier: Counts) -> f64 {
        let offered = (self.offered - earlier.offered).max(1);
        100.0 * (self.overflowed - earlier.overflowed) as f64 / offered as f64
    }
}

trait Emulator: Sync {
    fn uplink(&self, site: usize) -> Result<Counts>;
}

/// What emulates the links on this machine.
pub fn emulator() -> Result<&'static str> {
    Ok(if netem::is_available()? { "netem" } else { "a delay line over TUN" })
}

pub struct Network {
    sites: Vec<Namespace>,
    emulator: Box<dyn Emulator>,
}

impl Network {
    /// Makes the sites, and runs `work` in the hub.
    pub fn with<T: Send>(
        links: &Links,
        work: impl FnOnce(&Network) -> Result<T> + Send,
    ) -> Result<T> {
        let hub = Namespace::new()?;
        let sites = (0..links.sites()).map(|_| Namespace::new()).collect::<Result<Vec<_>>>()?;
        for (number, site) in sites.iter().enumerate() {
            hub.wire(&format!("clients{number}"), site, "clients")?;
            hub.run(&format!("ip address add 10.78.{number}.1/24 dev clients{number}"))?;
            site.run(&format!("ip address add {}/24 dev clients", client_address(number)))?;
        }
        let emulator: Box<dyn Emulator> = match netem::is_available()? {
            true => Box::new(netem::Netem::new(links, &hub, &sites)?),
            false => Box::new(line::Line::new(links, &sites)?),
        };
        let network = Network { sites, emulator };
        hub.enter(|| work(&network))
    }

    pub fn hosts(&self) -> Vec<Host> {
        let host = |(site, namespace): (usize, &Namespace)| Host {
            peer: peer_address(site),
            client: client_address(site),
            namespace: Some(namespace.clone()),
        };
        self.sites.iter().enumerate().map(host).collect()
    }

    pub fn uplink(&self, site: usize) -> Result<Counts> {
        self.emulator.uplink(site)
    }

    /// Slows one path down during `work`. Its queue is on the sender's own device and is 1,000
    /// packets long, as a slow tunnel's would be, so what waits there fills the sender's sockets.
    pub fn with_slow_path<T>(
        &self,
        [from, to]: [usize; 2],
        rate: f64,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let tc = |verb, rest: &str| self.sites[from].run(&format!("tc {verb} dev {DEVICE} {rest}"));
        tc("qdisc add", "root handle 1: htb direct_qlen 100000")?;
        tc("class add", &format!("parent 1: classid 1:1 htb rate {rate}bit"))?;
        tc("qdisc add", "parent 1:1 bfifo limit 1500000")?;
        tc("filter add", &format!("protocol ip u32 match ip dst {} flowid 1:1", peer_address(to)))?;
        let outcome = work();
        tc("qdisc del", "root")?;
        outcome
    }

    /// Starts a TCP connection that sends all it can, under the congestion control of that name.
    pub fn flow(&self, [from, to]: [usize; 2], control: &str) -> Result<Flow> {
        Flow::start(&self.sites[from], &self.sites[to], peer_address(to), control)
    }
}

fn peer_address(site: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, site as u8, 2)
}

fn client_address(site: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 78, site as u8, 2)
}
