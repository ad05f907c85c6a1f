//! A table for each suite.

use std::collections::BTreeMap;

use super::figures::{Case, size, spread};
use crate::plan::{IN_FLIGHT, NODES, SIZES, Suite, in_flight_of_size};
use crate::results::{Results, Rounds};
use crate::table::{figure, markdown};

/// The cases of the service suite, and what readers call them.
const SERVICE: [(&str, &str); 9] = [
    ("synod write 1", "synod `POST /v1/tweets`, 1 connection"),
    ("etcd write 1", "etcd put, 1 in flight"),
    ("nats write 1", "NATS publish, 1 in flight"),
    ("synod write 256", "synod `POST /v1/tweets`, 256 connections"),
    ("synod batch 256", "synod `POST /v1/batch`, 4 connections of 64"),
    ("etcd write 256", "etcd put, 256 in flight"),
    ("nats write 256", "NATS publish, 256 in flight"),
    ("synod read 256", "synod linearizable `view 1`, 256 connections"),
    ("etcd read 256", "etcd linearizable get, 256 in flight"),
];

const CORE: [(&str, &str); 3] = [
    ("synod", "synod"),
    ("omnipaxos vectors", "OmniPaxos, entries of `Vec<u8>`"),
    ("omnipaxos shared", "OmniPaxos, entries of `Arc<[u8]>`"),
];

const STATE: [(&str, &str); 2] =
    [("in place", "By default"), ("from a clone", "`checkpoint_from_clone`")];

const STATE_FIGURES: Columns = &[
    ("trickle_mb", "Written in the trickle, MB"),
    ("slowest_ms", "Slowest write, ms"),
    ("peak_mb", "Peak memory, MB"),
];

const RIVALS: [(&str, &str); 2] = [("synod", "synod"), ("etcd", "etcd")];

/// Columns, each as a figure and its heading.
pub type Columns<'a> = &'a [(&'a str, &'a str)];

pub const RATE: (&str, &str) = ("rate", "Commands/s");
pub const P50: (&str, &str) = ("p50_ms", "p50, ms");
const P99: (&str, &str) = ("p99_ms", "p99, ms");

const SEARCHES: Columns = &[
    ("common_ms", "The commonest word"),
    ("oldest_ms", "A word of the oldest 20 tweets alone"),
    ("absent_ms", "A word that no tweet has"),
    ("pair_ms", "Two words, each in one tweet of 150, that seldom meet"),
    ("worst_ms", "Two words, each in half the tweets, that never meet"),
    ("first_ms", "The first search after the load, which builds the index"),
];

const CROWDS: Columns = &[("nobody", "No people"), ("people", "10,000 people")];

const CROWD: Columns =
    &[("rate", "Tweets/s"), ("view_ms", "Newest page, ms"), ("resident_mb", "Memory, MB")];

const HISTORY: Columns = &[
    ("tweets", "Tweets"),
    ("rate", "Written a second, on the way there"),
    ("resident_mb", "Resident memory of the writer, MB"),
    ("peak_mb", "Peak of any node, catch-up included, MB"),
    ("stopped_s", "Restart after SIGTERM, s"),
    ("killed_s", "Restart after `kill -9`, s"),
    ("view_ms", "Newest page of `view`, ms"),
    ("hidden_ms", "The same with all but 20 tweets hidden, ms"),
    ("catch_up_s", "Catch-up from nothing, s"),
];

const PROTOCOLS: Columns = &[("http1", "HTTP/1.1"), ("http2 tls", "HTTP/2 over TLS")];

const STREAMS: Columns = &[
    P50,
    P99,
    ("max_ms", "Slowest, ms"),
    ("processor_percent", "The node, % of a core"),
    ("resident_mb", "Its peak memory, MB"),
];

const CALENDAR: Columns = &[
    ("appointments", "Appointments"),
    ("series", "Weekly series"),
    ("refusal_ms", "One refused booking, from request to answer, ms"),
    ("check_ms", "Each refused booking of a batch, ms"),
    ("week_ms", "One busy user's week, from request to answer, ms"),
    ("week_rows", "Occurrences in it"),
    ("whole_week_ms", "Everybody's week, ms"),
    ("whole_week_rows", "Occurrences in that"),
];

/// The tables of the suites that have results, each with the name of its place in the docs.
pub fn all(results: &Results) -> Vec<(&'static str, String)> {
    let by_case = |suite, cases: Columns, columns: Columns| {
        let rows = cases.iter().map(|&(case, label)| (label.into(), results.case(suite, case)));
        of_cases("", rows, columns)
    };
    let idle = [
        ("processor_percent", "% of a core"),
        ("resident_mb", "Resident, MB"),
        ("disk_bytes", "Disk reads and writes, bytes"),
    ];
    let tables = [
        ("setting", setting(results)),
        ("library", library(results)),
        ("core", by_case(Suite::Core, &CORE, &[RATE])),
        ("service", by_case(Suite::Service, &SERVICE, &[("rate", "Answers/s"), P50, P99])),
        ("loss", by_case(Suite::Loss, &RIVALS, &[("commands", "Writes a round"), P50, P99])),
        ("failover", by_case(Suite::Failover, &RIVALS, &[("ms", "Death to next write, ms")])),
        ("sustained", sustained(results.case(Suite::Sustained, "library"))),
        ("nodes", nodes(results)),
        ("sizes", sizes(results)),
        ("state", by_case(Suite::State, &STATE, STATE_FIGURES)),
        ("idle", by_case(Suite::Idle, &[("synod", "The costliest of three nodes")], &idle)),
        ("streams", by_case(Suite::Streams, PROTOCOLS, STREAMS)),
        ("calendar", of_stages(results.case(Suite::Calendar, "synod"), CALENDAR)),
        ("history", of_stages(results.case(Suite::History, "synod"), HISTORY)),
        ("search", searches(results.case(Suite::Feed, "search"))),
        ("crowd", by_case(Suite::Feed, CROWDS, CROWD)),
    ];
    let tables = tables.into_iter().chain(super::wide::tables(results));
    tables.filter_map(|(name, table)| Some((name, table?))).collect()
}

pub fn unless_empty(headings: &[&str], rows: Vec<Vec<String>>) -> Option<String> {
    (!rows.is_empty()).then(|| markdown(headings, &rows))
}

/// A row for each case that ran, and a column for each figure.
pub fn of_cases<'a>(
    heading: &str,
    cases: impl Iterator<Item = (String, Case<'a>)>,
    columns: Columns,
) -> Option<String> {
    let headings: Vec<&str> = [heading].into_iter().chain(columns.iter().map(|c| c.1)).collect();
    let rows = cases.filter(|(_, case)| case.ran()).map(|(label, case)| {
        let cells = columns.iter().map(|column| spread(&case.figure(column.0)));
        [label].into_iter().chain(cells).collect()
    });
    unless_empty(&headings, rows.collect())
}

fn searches(case: Case) -> Option<String> {
    let row = |&(figure, label): &(&str, &str)| vec![label.into(), spread(&case.figure(figure))];
    unless_empty(&["Search for", "ms"], SEARCHES.iter().filter(|_| case.ran()).map(row).collect())
}

/// A column for each stage of a case, and a row for each series. The first names the stages.
fn of_stages(case: Case, series: Columns) -> Option<String> {
    let stages = case.series(series[0].0).len();
    let mut rows = series.iter().filter(|_| case.ran()).map(|&(name, label)| {
        let cells = (0..stages).map(|stage| spread(&case.derived(name, |values| values[stage])));
        [label.to_owned()].into_iter().chain(cells).collect::<Vec<_>>()
    });
    let headings = rows.next()?;
    unless_empty(&headings.iter().map(String::as_str).collect::<Vec<_>>(), rows.collect())
}

/// The machine and the versions. Where suites differ, each fact names the suites that it is of.
fn setting(results: &Results) -> Option<String> {
    let mut facts: BTreeMap<&str, BTreeMap<&str, Vec<String>>> = BTreeMap::new();
    for (suite, run) in &results.suites {
        for (name, fact) in &run.setting {
            facts.entry(name).or_default().entry(fact).or_default().push(suite.to_string());
        }
    }
    let rows = facts.into_iter().map(|(name, variants)| {
        let described = variants.iter().map(|(fact, suites)| match variants.len() {
            1 => fact.to_string(),
            _ => format!("{fact} ({})", suites.join(", ")),
        });
        vec![name.to_owned(), described.collect::<Vec<_>>().join("; ")]
    });
    unless_empty(&["", "Measured with"], rows.collect())
}

fn library(results: &Results) -> Option<String> {
    let kinds = [
        ("floor", "floor"),
        ("library", "library"),
        ("version 1 at", "library, version 1"),
        ("all writing", "library, all three writing"),
        ("follower dead", "library, one follower dead"),
    ];
    let cases = IN_FLIGHT.into_iter().flat_map(|in_flight| {
        kinds.map(|(kind, label)| {
            let case = results.case(Suite::Library, &format!("{kind} {in_flight}"));
            (format!("{in_flight}: {label}"), case)
        })
    });
    of_cases("In flight", cases, &[RATE, P50, P99])
}

fn sustained(case: Case) -> Option<String> {
    let of_seconds = |pick: fn(&Rounds) -> f64| case.derived("rate", |s| pick(&Rounds(s.to_vec())));
    let rows = [
        ("Commands in the median second", of_seconds(Rounds::median)),
        ("Commands in the slowest second", of_seconds(Rounds::lowest)),
        ("Checkpoints at the writer", case.figure("checkpoints")),
        ("Resident memory of the largest node, first half, MB", half_peak(case, 0)),
        ("Resident memory of the largest node, second half, MB", half_peak(case, 1)),
    ];
    let rows = rows.into_iter().filter(|row| !row.1.0.is_empty());
    unless_empty(&["", "Measured"], rows.map(|row| vec![row.0.into(), spread(&row.1)]).collect())
}

/// The most memory that any node had during one half of a case.
pub fn half_peak(case: Case, half: usize) -> Rounds {
    case.derived("resident_mb", |seconds| {
        let (first, second) = seconds.split_at(seconds.len() / 2);
        Rounds([first, second][half].to_vec()).highest()
    })
}

fn nodes(results: &Results) -> Option<String> {
    let rows = NODES.into_iter().filter(|_| results.suites.contains_key(&Suite::Nodes));
    let rows = rows.map(|nodes| {
        let case = |in_flight| results.case(Suite::Nodes, &format!("{nodes} nodes {in_flight}"));
        let figures = [case(1).figure("p50_ms"), case(4096).figure("rate")];
        [nodes.to_string()].into_iter().chain(figures.iter().map(spread)).collect()
    });
    unless_empty(&["Nodes", "1 in flight, p50, ms", "4,096 in flight, commands/s"], rows.collect())
}

fn sizes(results: &Results) -> Option<String> {
    let cases = SIZES.map(|bytes| (bytes, results.case(Suite::Sizes, &format!("{bytes} bytes"))));
    let rows = cases.into_iter().filter(|(_, case)| case.ran()).map(|(bytes, case)| {
        let (rate, in_flight) = (case.figure("rate"), in_flight_of_size(bytes));
        let megabytes = figure(rate.median() * bytes as f64 / 1e6);
        let median = figure(case.figure("p50_ms").median());
        vec![size(bytes), in_flight.to_string(), spread(&rate), megabytes, median]
    });
    unless_empty(&["Command", "In flight", RATE.1, "MB/s", P50.1], rows.collect())
}
