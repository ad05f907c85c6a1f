//! The library, etcd and NATS at distant sites, through the same emulated links.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::cases::Cases;
use crate::load::{COMMAND_BYTES, Span};
use crate::network::{Links, Network};
use crate::plan::REGIONS;
use crate::results::Sample;
use crate::setting::Setting;
use crate::systems::library::{Cluster, Scenario};
use crate::systems::spread::Spread;
#[cfg(feature = "peers")]
use crate::systems::{etcd::Etcd, nats::Nats, spread::Remote};

const SECONDS: f64 = 7.0;
const IN_FLIGHT: usize = 2048;

/// What is done to a cluster, and measured.
#[derive(Clone, Copy)]
enum Trial {
    /// The first site keeps so many writes in flight.
    Bulk(usize),
    /// It does so while a TCP flow with this congestion control shares its uplink.
    Beside(&'static str),
    /// It does so while its path to the second site has this rate.
    SlowPath(f64),
    /// Every site writes, one command at a time.
    EverySite,
}

pub fn all(cases: &mut Cases, setting: &Setting) {
    let narrow = Links::even(3, 20.0, 60);
    add_for_all(cases, "narrow", &narrow, Trial::Bulk(IN_FLIGHT));
    if setting.quick {
        // Starting a cluster over a long path takes seconds, however briefly it is measured.
        return;
    }
    let (fat, ample) = (Links::even(3, 1000.0, 60), Links::even(3, 200.0, 20));
    let lossy = Links { loss: 0.01, ..Links::even(3, 100.0, 60) };
    let regions = Links::of(&REGIONS.map(|region| region.1), 100.0);
    add_for_all(cases, "home", &Links::even(3, 5.0, 20), Trial::Bulk(IN_FLIGHT));
    add_for_all(cases, "fat", &fat, Trial::Bulk(60_000));
    add_for_all(cases, "lossy", &lossy, Trial::Bulk(8192));
    add_for_all(cases, "regions bulk", &regions, Trial::Bulk(8192));
    add_for_all(cases, "beside cubic", &narrow, Trial::Beside("cubic"));
    add_for_all(cases, "beside bbr", &narrow, Trial::Beside("bbr"));
    add_for_all(cases, "three sites", &Links::even(3, 100.0, 80), Trial::EverySite);
    add_for_all(cases, "five sites", &Links::even(5, 100.0, 80), Trial::EverySite);
    add_for_all(cases, "regions each", &regions, Trial::EverySite);

    add::<Cluster>(cases, "synod even paths", &ample, Trial::Bulk(1024));
    add::<Cluster>(cases, "synod slow path", &ample, Trial::SlowPath(5e6));
    add::<Stock>(cases, "synod stock slow path", &ample, Trial::SlowPath(5e6));
    add::<Stock>(cases, "synod stock fat", &fat, Trial::Bulk(60_000));
    cases.add_library("synod loopback".into(), 3.0, Scenario::of(4096));
    let stock = Scenario { stock_buffers: true, ..Scenario::of(4096) };
    cases.add_library("synod stock loopback".into(), 3.0, stock);
    cases.add("synod blank", blank_node);
}

fn add_for_all(cases: &mut Cases, name: &str, links: &Links, trial: Trial) {
    add::<Cluster>(cases, &format!("synod {name}"), links, trial);
    #[cfg(feature = "peers")]
    add::<Remote<Etcd>>(cases, &format!("etcd {name}"), links, trial);
    #[cfg(feature = "peers")]
    add::<Remote<Nats>>(cases, &format!("nats {name}"), links, trial);
}

fn add<S: Spread>(cases: &mut Cases, name: &str, links: &Links, trial: Trial) {
    let links = links.clone();
    cases.add(name, move |setting| {
        let usual = setting.span(SECONDS);
        let span = Span { warm_up: usual.warm_up * 3, ..usual };
        Network::with(&links, |network| {
            let mut system = S::start(setting, &network.hosts())?;
            let sample = match trial {
                Trial::Bulk(in_flight) => bulk(&mut system, network, &links, span, in_flight)?,
                Trial::Beside(control) => beside(&mut system, network, &links, span, control)?,
                Trial::SlowPath(rate) => {
                    network.with_slow_path([0, 1], rate, || system.load(span, &[1024]))?.remove(0)
                }
                Trial::EverySite => every_site(&mut system, &links, span)?,
            };
            system.check().map(|()| sample)
        })
    });
}

/// What is useful is the commands' own bytes to all peers, as a share of what the first site's
/// uplink could have carried from the first write until every site had the last.
fn bulk(
    system: &mut impl Spread,
    network: &Network,
    links: &Links,
    span: Span,
    in_flight: usize,
) -> Result<Sample> {
    let (before, began) = (network.uplink(0)?, Instant::now());
    let sample = system.load(span, &[in_flight])?.remove(0);
    let bytes = system.settle()? * (COMMAND_BYTES * (links.sites() - 1)) as u64;
    Ok(sample
        .with("useful_percent", percent_of_uplink(bytes, began, links))
        .with("overflow_percent", network.uplink(0)?.overflow_percent_since(before)))
}

fn beside(
    system: &mut impl Spread,
    network: &Network,
    links: &Links,
    span: Span,
    control: &str,
) -> Result<Sample> {
    let flow = network.flow([0, 1], control)?;
    sleep(span.warm_up);
    let (before, began) = (flow.received_bytes(), Instant::now());
    // Two flows take longer to find their shares than one takes to fill a link.
    let span = Span { measured: span.measured * 2, ..span };
    let sample = bulk(system, network, links, span, IN_FLIGHT)?;
    Ok(sample.with("tcp_percent", percent_of_uplink(flow.received_bytes() - before, began, links)))
}

fn percent_of_uplink(bytes: u64, since: Instant, links: &Links) -> f64 {
    100.0 * bytes as f64 * 8.0 / (links.uplink * since.elapsed().as_secs_f64())
}

/// The round trips are those of the site whose median write is slowest, counted in its own round
/// trips to the first site.
fn every_site(system: &mut impl Spread, links: &Links, span: Span) -> Result<Sample> {
    let (mut sample, mut worst) = (Sample::default(), 0.0);
    for (site, own) in system.load(span, &vec![1; links.sites()])?.iter().enumerate() {
        let median = own.figures["p50_ms"];
        sample = sample.with(&format!("site_{site}_ms"), median);
        if site > 0 {
            worst = f64::max(worst, median / 1e3 / links.round_trips[site][0].as_secs_f64());
        }
    }
    Ok(sample.with("round_trips", worst))
}

/// The last site loses its disk, and fetches 12 MB through a downlink of which writes take 40%.
fn blank_node(setting: &Setting) -> Result<Sample> {
    const STATE_BYTES: usize = 12_000_000;
    const DOWNLINK: f64 = 16e6;
    /// With their headers, 64 commands every 10 ms are 40% of the downlink.
    const WRITES: (usize, Duration) = (64, Duration::from_millis(10));
    let needed = Duration::from_secs_f64(STATE_BYTES as f64 * 8.0 / (0.6 * DOWNLINK));
    let links = Links { last_downlink: Some(DOWNLINK), ..Links::even(3, 1000.0, 20) };
    Network::with(&links, |network| {
        let mut cluster = Cluster::keeping_commands(setting, &network.hosts())?;
        cluster.kill(2);
        for _ in 0..STATE_BYTES / COMMAND_BYTES / 4000 {
            cluster.submit(4000)?;
            cluster.settle()?;
        }
        // A quiet node takes a checkpoint, and frees the log that a snapshot then stands in for.
        sleep(Duration::from_secs(1));
        cluster.start_blank(2)?;
        let (began, mut due) = (Instant::now(), Instant::now());
        // If it cannot catch up beside the writes, they end, and the time shows that.
        while !cluster.votes_within(2, 20 * WRITES.0 as u64)? && began.elapsed() < 4 * needed {
            cluster.submit(WRITES.0)?;
            due += WRITES.1;
            sleep(due.saturating_duration_since(Instant::now()));
        }
        cluster.settle()?;
        let took = began.elapsed();
        cluster.check()?;
        let sample = Sample::default().with("seconds", took.as_secs_f64());
        Ok(sample.with("of_needed", took.div_duration_f64(needed)))
    })
}

/// The library on hosts whose kernels cap socket buffers, as most do.
struct Stock(Cluster);

impl Spread for Stock {
    fn start(setting: &Setting, hosts: &[crate::network::Host]) -> Result<Stock> {
        let cluster = Cluster::start(setting, hosts)?;
        cluster.cap_socket_buffers().map(|()| Stock(cluster))
    }

    fn load(&mut self, span: Span, in_flight: &[usize]) -> Result<Vec<Sample>> {
        self.0.load(span, in_flight)
    }

    fn settle(&mut self) -> Result<u64> {
        self.0.settle()
    }

    fn check(&mut self) -> Result<()> {
        self.0.check()
    }
}
