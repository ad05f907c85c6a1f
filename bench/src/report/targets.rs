//! What synod aims at, and how near it came.

use super::figures::{Case, spread};
use super::tables::{half_peak, unless_empty};
use crate::plan::Suite;
use crate::results::{Results, Rounds};
use Bound::{AtLeast, AtMost};

#[derive(Clone, Copy)]
enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

type Target = (&'static str, Bound, Rounds);

/// The targets that there are results for. One is met if its median round meets it.
pub fn table(results: &Results) -> Option<String> {
    let targets = [against_the_floor, against_version_1, against_peers, far_apart, over_time]
        .map(|targets| targets(results));
    let measured = targets.into_iter().flatten().filter(|target| target.2.median().is_finite());
    let rows = measured.map(|(what, bound, reached)| {
        let (aim, met) = match bound {
            AtLeast(least) => (format!("≥ {least}"), reached.median() >= least),
            AtMost(most) => (format!("≤ {most}"), reached.median() <= most),
        };
        vec![what.to_owned(), aim, spread(&reached), if met { "met" } else { "**missed**" }.into()]
    });
    unless_empty(&["", "Target", "Reached", ""], rows.collect())
}

fn ratio(results: &Results, suite: Suite, figure: &str, [ours, theirs]: [&str; 2]) -> Rounds {
    results.case(suite, ours).figure(figure).over(&results.case(suite, theirs).figure(figure))
}

#[rustfmt::skip]
fn against_the_floor(results: &Results) -> Vec<Target> {
    let rate = |cases| ratio(results, Suite::Library, "rate", cases);
    let p50 = |cases| ratio(results, Suite::Library, "p50_ms", cases);
    vec![
        ("Library, 1 in flight: p50 ÷ the floor's", AtMost(1.6), p50(["library 1", "floor 1"])),
        ("Library, 256 in flight: rate ÷ the floor's", AtLeast(0.4), rate(["library 256", "floor 256"])),
        ("Library, 4,096 in flight: rate ÷ the floor's", AtLeast(0.2), rate(["library 4096", "floor 4096"])),
        ("All three writing, 256 in flight: rate ÷ one writer's", AtLeast(0.6), rate(["all writing 256", "library 256"])),
        ("All three writing, 4,096 in flight: rate ÷ one writer's", AtLeast(0.6), rate(["all writing 4096", "library 4096"])),
        ("One follower dead, 256 in flight: rate ÷ healthy", AtLeast(0.9), rate(["follower dead 256", "library 256"])),
        ("One follower dead, 4,096 in flight: rate ÷ healthy", AtLeast(0.9), rate(["follower dead 4096", "library 4096"])),
    ]
}

/// Rounds differ by a tenth or more on a small machine, so less than that is not called a loss.
#[rustfmt::skip]
fn against_version_1(results: &Results) -> Vec<Target> {
    let rate = |cases| ratio(results, Suite::Library, "rate", cases);
    let p50 = |cases| ratio(results, Suite::Library, "p50_ms", cases);
    vec![
        ("Library, 1 in flight: p50 ÷ version 1's", AtMost(1.1), p50(["library 1", "version 1 at 1"])),
        ("Library, 1 in flight: rate ÷ version 1's", AtLeast(0.9), rate(["library 1", "version 1 at 1"])),
        ("Library, 256 in flight: rate ÷ version 1's", AtLeast(0.9), rate(["library 256", "version 1 at 256"])),
        ("Library, 4,096 in flight: rate ÷ version 1's", AtLeast(0.9), rate(["library 4096", "version 1 at 4096"])),
    ]
}

#[rustfmt::skip]
fn against_peers(results: &Results) -> Vec<Target> {
    let core = |peer| ratio(results, Suite::Core, "rate", ["synod", peer]);
    let service = |figure, cases| ratio(results, Suite::Service, figure, cases);
    let fault = |suite, figure| ratio(results, suite, figure, ["synod", "etcd"]);
    vec![
        ("Core in memory: rate ÷ OmniPaxos's with `Vec<u8>`", AtLeast(1.0), core("omnipaxos vectors")),
        ("Core in memory: rate ÷ OmniPaxos's with `Arc<[u8]>`", AtLeast(1.0), core("omnipaxos shared")),
        ("`POST /v1/tweets`, 1 connection: p50 ÷ etcd's", AtMost(0.6), service("p50_ms", ["synod write 1", "etcd write 1"])),
        ("`POST /v1/tweets`, 256 connections: rate ÷ etcd's", AtLeast(3.0), service("rate", ["synod write 256", "etcd write 256"])),
        ("`POST /v1/batch`, 4 connections of 64: rate ÷ NATS's", AtLeast(3.0), service("rate", ["synod batch 256", "nats write 256"])),
        ("Linearizable `view 1`, 256 connections: rate ÷ etcd's", AtLeast(2.0), service("rate", ["synod read 256", "etcd read 256"])),
        ("20% loss, 1 in flight: p99 ÷ etcd's", AtMost(0.02), fault(Suite::Loss, "p99_ms")),
        ("Failover: time ÷ etcd's", AtMost(0.1), fault(Suite::Failover, "ms")),
    ]
}

#[rustfmt::skip]
fn far_apart(results: &Results) -> Vec<Target> {
    let figure = |case: &str, name| results.case(Suite::Wide, &format!("synod {case}")).figure(name);
    let useful = |case| figure(case, "useful_percent");
    let over_etcd = |case| useful(case).over(&results.case(Suite::Wide, &format!("etcd {case}")).figure("useful_percent"));
    let kept = |case, usual| figure(case, "rate").over(&figure(usual, "rate"));
    vec![
        ("20 Mbit/s, 60 ms: useful, %", AtLeast(70.0), useful("narrow")),
        ("20 Mbit/s, 60 ms: overflow, %", AtMost(3.0), figure("narrow", "overflow_percent")),
        ("20 Mbit/s, 60 ms: useful ÷ etcd's", AtLeast(1.0), over_etcd("narrow")),
        ("5 Mbit/s, 20 ms: useful, %", AtLeast(70.0), useful("home")),
        ("5 Mbit/s, 20 ms: overflow, %", AtMost(3.0), figure("home", "overflow_percent")),
        ("5 Mbit/s, 20 ms: useful ÷ etcd's", AtLeast(1.0), over_etcd("home")),
        ("5 Mbit/s, 20 ms: ballots started", AtMost(0.0), figure("home", "ballots")),
        ("5 Mbit/s, 20 ms: peers taken for dead", AtMost(0.0), figure("home", "suspicions")),
        ("1 Gbit/s, 60 ms: commands/s", AtLeast(250_000.0), figure("fat", "rate")),
        ("100 Mbit/s, 60 ms, 1% loss: useful, %", AtLeast(60.0), useful("lossy")),
        ("Beside CUBIC: useful, %", AtLeast(25.0), useful("beside cubic")),
        ("Beside CUBIC: TCP's share, %", AtLeast(25.0), figure("beside cubic", "tcp_percent")),
        ("Beside BBR: useful, %", AtLeast(25.0), useful("beside bbr")),
        ("Beside BBR: TCP's share, %", AtLeast(25.0), figure("beside bbr", "tcp_percent")),
        ("Three sites all writing: round trips", AtMost(1.15), figure("three sites", "round_trips")),
        ("Five sites all writing: round trips", AtMost(1.65), figure("five sites", "round_trips")),
        ("One slow path: rate ÷ even paths'", AtLeast(0.9), kept("slow path", "even paths")),
        ("One slow path, stock buffers: rate ÷ even paths'", AtLeast(0.9), kept("stock slow path", "even paths")),
        ("Stock buffers, 1 Gbit/s: rate ÷ large buffers'", AtLeast(0.9), kept("stock fat", "fat")),
        ("Stock buffers, loopback: rate ÷ large buffers'", AtLeast(0.9), kept("stock loopback", "loopback")),
        ("Blank node: time ÷ what the spare bandwidth needs", AtMost(2.0), figure("blank", "of_needed")),
    ]
}

#[rustfmt::skip]
fn over_time(results: &Results) -> Vec<Target> {
    let minute = results.case(Suite::Sustained, "library");
    let [history, idle, calendar] = [Suite::History, Suite::Idle, Suite::Calendar].map(|suite| results.case(suite, "synod"));
    let worst = |case: Case, series| case.derived(series, |values| Rounds(values.to_vec()).highest());
    let growth = |series| history.derived(series, |values| values[values.len() - 1] / values[0]);
    let dip = minute.derived("rate", |rates| Rounds(rates.to_vec()).lowest() / Rounds(rates.to_vec()).median());
    vec![
        ("A minute at full load: slowest second ÷ median", AtLeast(0.5), dip),
        ("A minute at full load: memory, second half ÷ first", AtMost(1.25), half_peak(minute, 1).over(&half_peak(minute, 0))),
        ("Long history: peak memory, MB", AtMost(128.0), worst(history, "peak_mb")),
        ("Ten times the history: growth of memory", AtMost(1.25), growth("resident_mb")),
        ("Ten times the history: growth of catch-up time per tweet", AtMost(1.25), growth("catch_up_s").over(&growth("tweets"))),
        ("Long history: restart, s", AtMost(1.0), worst(history, "stopped_s")),
        ("Long history: restart after `kill -9`, s", AtMost(1.0), worst(history, "killed_s")),
        ("Long history: newest page, ms", AtMost(5.0), worst(history, "view_ms")),
        ("Long history: newest page with nearly all hidden, ms", AtMost(5.0), worst(history, "hidden_ms")),
        ("Full calendar: conflict check, ms", AtMost(1.0), worst(calendar, "check_ms")),
        ("2,000 streams, 200 tweets a second, HTTP/1.1: p99, ms", AtMost(100.0), results.case(Suite::Streams, "http1").figure("p99_ms")),
        ("2,000 streams, 200 tweets a second, HTTP/2 over TLS: p99, ms", AtMost(100.0), results.case(Suite::Streams, "http2 tls").figure("p99_ms")),
        ("Full calendar: one user's week, ms", AtMost(2.0), worst(calendar, "week_ms")),
        ("Idle node: % of a core", AtMost(1.0), idle.figure("processor_percent")),
        ("Idle node: memory, MB", AtMost(20.0), idle.figure("resident_mb")),
        ("Idle node: bytes to or from its disk", AtMost(0.0), idle.figure("disk_bytes")),
    ]
}
