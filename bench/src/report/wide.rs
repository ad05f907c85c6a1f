//! The tables of the wide-area suite.

use super::figures::spread;
use super::tables::{Columns, P50, RATE, of_cases, unless_empty};
use crate::plan::{REGIONS, Suite};
use crate::results::{Results, Rounds};

const SYSTEMS: [(&str, &str); 3] = [("synod", "synod"), ("etcd", "etcd"), ("nats", "NATS")];

const USEFUL: (&str, &str) = ("useful_percent", "Useful, %");
const OVERFLOW: (&str, &str) = ("overflow_percent", "Overflow, %");

const BULK: Columns = &[
    ("narrow", "20 Mbit/s, 60 ms, 2,048 in flight"),
    ("home", "5 Mbit/s, 20 ms, 2,048 in flight"),
    ("fat", "1 Gbit/s, 60 ms, 60,000 in flight"),
    ("lossy", "100 Mbit/s, 60 ms, 1% loss, 8,192 in flight"),
    ("regions bulk", "Five regions, 100 Mbit/s, 8,192 in flight"),
];

const BESIDE: Columns = &[("beside cubic", "Beside CUBIC"), ("beside bbr", "Beside BBR")];

const SITES: Columns = &[("three sites", "Three sites"), ("five sites", "Five sites")];

const HINDERED: Columns = &[
    ("even paths", "200 Mbit/s, 20 ms, 1,024 in flight"),
    ("slow path", "The same, with one path of 5 Mbit/s"),
    ("stock slow path", "The same, with that path and stock buffers"),
    ("stock fat", "1 Gbit/s, 60 ms, 60,000 in flight, stock buffers"),
    ("loopback", "Loopback, 4,096 in flight"),
    ("stock loopback", "The same, with stock buffers"),
];

pub fn tables(results: &Results) -> [(&'static str, Option<String>); 8] {
    let case = |system: &str, name: &str| results.case(Suite::Wide, &format!("{system} {name}"));
    // A row for each case, and a column for each figure of each system.
    let compared = |cases: Columns, columns: Columns| {
        let columns = || columns.iter().flat_map(|column| SYSTEMS.map(|system| (column, system)));
        let titles: Vec<_> = columns().map(|(it, by)| format!("{}: {}", it.1, by.1)).collect();
        let headings: Vec<_> = [""].into_iter().chain(titles.iter().map(String::as_str)).collect();
        let ran = |name| SYSTEMS.iter().any(|system| case(system.0, name).ran());
        let rows = cases.iter().filter(|row| ran(row.0)).map(|&(name, label)| {
            let cells = columns().map(|(it, by)| cell(&case(by.0, name).figure(it.0)));
            [label.to_owned()].into_iter().chain(cells).collect()
        });
        unless_empty(&headings, rows.collect())
    };
    let figures: Vec<_> = (0..REGIONS.len()).map(|site| format!("site_{site}_ms")).collect();
    let regions: Vec<_> = figures.iter().zip(REGIONS).map(|(it, at)| (&**it, at.0)).collect();
    let by_region = SYSTEMS.map(|(system, title)| (title.into(), case(system, "regions each")));
    let hindered = HINDERED.iter().map(|&(name, label)| (label.into(), case("synod", name)));
    let blank = [("A blank node".into(), case("synod", "blank"))];
    [
        ("wide-rate", compared(BULK, &[RATE])),
        ("wide-useful", compared(BULK, &[USEFUL])),
        ("wide-overflow", compared(BULK, &[OVERFLOW])),
        ("wide-beside", compared(BESIDE, &[USEFUL, ("tcp_percent", "TCP, %")])),
        ("wide-sites", compared(SITES, &[("round_trips", "Round trips")])),
        ("wide-regions", of_cases("p50, ms", by_region.into_iter(), &regions)),
        ("wide-hindered", of_cases("", hindered, &[RATE, P50])),
        ("wide-blank", of_cases("", blank.into_iter(), &[("seconds", "Seconds until it votes")])),
    ]
}

fn cell(rounds: &Rounds) -> String {
    if rounds.0.is_empty() { "-".into() } else { spread(rounds) }
}
