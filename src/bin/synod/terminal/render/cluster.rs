//! The nodes, their counters and their faults.

use std::collections::{BTreeMap, BTreeSet};

use indicatif::HumanBytes;

use super::phrases::{bit_rate, count, milliseconds, number, pending, waiting_for, warning};
use crate::app::{
    Download, Fault, FaultRole, FaultRule, Faults, MemberRole, Seat, Server, Servers, Stats,
    Version,
};
use crate::terminal::table::table;
use crate::terminal::text::{BAD, BOLD, DIM, GOOD, Line, PLAIN, WARNING, dim, plain, styled, user};

/// The messages of a commit in the order in which they travel. Other types follow by name.
const PROTOCOL_ORDER: [&str; 5] = ["prepare", "promise", "accept", "accepted", "commit"];

const BAR_COLUMNS: u64 = 20;

pub fn servers(servers: &Servers) -> Vec<Line> {
    let rows = servers.nodes.iter().map(|node| server(node, servers));
    let mut lines = table(
        ["node", "role", "version", "address", ">round trip", ">rate", ">loss", ">lag", "state"],
        rows,
    );
    let leader = servers.leader.as_deref().unwrap_or("nobody");
    let agreed = servers.version.map(|agreed| format!(" · agreed version {}", version(agreed)));
    lines.push(dim(format!(
        "{leader} leads ({}) · {} applied · digest {}{}",
        servers.policy,
        count(servers.applied, "event"),
        servers.digest,
        agreed.unwrap_or_default(),
    )));
    if servers.pending > 0 {
        let writes = count(servers.pending as u64, "write");
        lines.push(pending(&format!("{writes} in the queue, {} safe on disk", servers.queued)));
    }
    lines.extend(servers.waiting_for.as_deref().map(waiting_for));
    lines.extend(servers.download.as_ref().map(download));
    lines.extend(servers.warnings.iter().map(|text| warning(text)));
    lines
}

fn version(Version { engine, application }: Version) -> String {
    format!("{engine}.{application}")
}

fn server(node: &Server, servers: &Servers) -> [Line; 9] {
    let Seat { name, host, proposer, acceptor, learner, role } = &node.seat;
    let is_own = name.to_lowercase() == servers.name.to_lowercase();
    let is_observer = *role == MemberRole::Observer;
    let role = match node.voter {
        _ if servers.leader.as_ref() == Some(name) => styled(BOLD, "leader"),
        true => plain("voter"),
        false if is_observer => plain("observer"),
        false => styled(WARNING, "no vote"),
    };
    // An observer that is away harms nobody.
    let away = styled(if is_observer { DIM } else { BAD }, "unreachable");
    let state = match node.last_heard_ms {
        _ if node.diverged => styled(BAD, "diverged"),
        _ if is_own => styled(GOOD, "this node"),
        _ if node.reachable => styled(GOOD, "reachable"),
        Some(ago_ms) => away.and(DIM, format!(" ({})", milliseconds(ago_ms))),
        None => away,
    };
    let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
    let of_path = |figure: Option<String>| {
        figure.filter(|_| node.reachable && !is_own).map_or_else(|| dim('-'), plain)
    };
    [
        user(name),
        role,
        node.version.map(version).map_or_else(|| dim('-'), plain),
        plain(host).and(DIM, format!(":{proposer},{acceptor},{learner}")),
        of_path(node.round_trip_ms.map(milliseconds)),
        of_path(node.bits_per_second.map(bit_rate)),
        of_path(node.loss_percent.map(|percent| format!("{percent}%"))),
        plain(number(node.lag)),
        state,
    ]
}

/// The progress bar of a snapshot transfer.
pub fn download(download: &Download) -> Line {
    let total = download.total_bytes.max(1);
    let share = |whole| download.received_bytes.min(total).saturating_mul(whole) / total;
    let filled = share(BAR_COLUMNS);
    pending(&format!("snapshot from {} ", download.from))
        .and(GOOD, "█".repeat(filled as usize))
        .and(DIM, "░".repeat((BAR_COLUMNS - filled) as usize))
        .and(PLAIN, format!(" {}% of {}", share(100), HumanBytes(download.total_bytes)))
}

pub fn stats(stats: &Stats) -> Vec<Line> {
    let columns = [&stats.sent, &stats.received_by_type, &stats.dropped_by_type];
    let seen = columns.iter().copied().flatten().filter(|(_, count)| **count > 0);
    let others: BTreeSet<&str> =
        seen.map(|(kind, _)| kind.as_str()).filter(|kind| !PROTOCOL_ORDER.contains(kind)).collect();
    let row = |label: Line, values: [u64; 3]| {
        let cell = |value| if value == 0 { dim(0) } else { plain(number(value)) };
        let [sent, received, dropped] = values.map(cell);
        [label, sent, received, dropped]
    };
    let rows = PROTOCOL_ORDER
        .into_iter()
        .chain(others)
        .map(|kind| row(plain(kind), columns.map(|column| column.get(kind).copied().unwrap_or(0))));
    let total =
        row(styled(BOLD, "total"), [stats.sent.values().sum(), stats.received, stats.dropped]);
    let mut lines = table(["message", ">sent", ">received", ">dropped"], rows.chain([total]));
    let (datagrams, bytes) =
        (count(stats.datagrams_sent, "datagram"), HumanBytes(stats.bytes_sent));
    lines.push(dim(format!("sent {bytes} in {datagrams}{}", counters(&stats.counters))));
    lines
}

fn counters(counters: &BTreeMap<String, u64>) -> String {
    let counted = counters.iter().filter(|(_, value)| **value > 0);
    counted
        .map(|(name, value)| format!(" · {} {}", name.replace('_', " "), number(*value)))
        .collect()
}

pub fn faults(faults: &Faults) -> Vec<Line> {
    if faults.rules.is_empty() {
        return vec![dim("No faults are in force.")];
    }
    table(["fault", "at", "from", "amount", ">discarded"], faults.rules.iter().map(rule))
}

fn rule(rule: &FaultRule) -> [Line; 5] {
    let (kind, role, from, amount, discarded) = match &rule.fault {
        Fault::Drop { role, count, percent, from } => {
            let amount = match percent {
                Some(percent) => format!("{}%", rounded(*percent)),
                None => format!("{} more", number(count.unwrap_or(0))),
            };
            ("drop", *role, from, amount, plain(number(rule.discarded)))
        }
        Fault::Delay { delay_ms, jitter_ms, from } => {
            let mut amount = format!("{} ms", rounded(*delay_ms));
            if *jitter_ms > 0.0 {
                amount += &format!(", jitter {} ms", rounded(*jitter_ms));
            }
            ("delay", FaultRole::All, from, amount, dim('-'))
        }
        Fault::Limit { bits_per_second, from } => (
            "limit",
            FaultRole::All,
            from,
            bit_rate(*bits_per_second),
            plain(number(rule.discarded)),
        ),
    };
    let role = plain(format!("{role:?}").to_lowercase());
    [
        styled(WARNING, kind),
        role,
        from.as_deref().map_or_else(|| plain("anyone"), user),
        plain(amount),
        discarded,
    ]
}

/// Rids a number that was typed in decimal of the noise that binary arithmetic added.
fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6
}
