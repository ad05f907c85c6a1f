//! The tables of the wide-area suite.

use super::tables::{Columns, P50, RATE, of_cases};
use crate::plan::{REGIONS, Suite};
use crate::results::Results;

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

pub fn tables(results: &Results) -> [(&'static str, Option<String>); 6] {
    let case = |system: &str, name: &str| results.case(Suite::Wide, &format!("{system} {name}"));
    let compared = |cases: Columns, columns: Columns| {
        let rows = cases.iter().flat_map(|&(name, label)| {
            SYSTEMS.map(|(system, title)| (format!("{label}: {title}"), case(system, name)))
        });
        of_cases("", rows, columns)
    };
    let figures: Vec<_> = (0..REGIONS.len()).map(|site| format!("site_{site}_ms")).collect();
    let regions: Vec<_> = figures.iter().zip(REGIONS).map(|(it, at)| (&**it, at.0)).collect();
    let by_region = SYSTEMS.map(|(system, title)| (title.into(), case(system, "regions each")));
    let hindered = HINDERED.iter().map(|&(name, label)| (label.into(), case("synod", name)));
    let blank = [("A blank node".into(), case("synod", "blank"))];
    let round_trips =
        [("site_0_ms", "The leader's p50, ms"), ("round_trips", "Others, round trips")];
    [
        ("wide-bulk", compared(BULK, &[RATE, USEFUL, OVERFLOW])),
        ("wide-beside", compared(BESIDE, &[USEFUL, ("tcp_percent", "TCP, %"), OVERFLOW])),
        ("wide-sites", compared(SITES, &round_trips)),
        ("wide-regions", of_cases("p50, ms", by_region.into_iter(), &regions)),
        ("wide-hindered", of_cases("", hindered, &[RATE, P50])),
        ("wide-blank", of_cases("", blank.into_iter(), &[("seconds", "Seconds until it votes")])),
    ]
}
