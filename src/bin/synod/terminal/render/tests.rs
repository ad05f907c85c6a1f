//! Replies as people see them, built from the JSON that programs see.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::*;
use crate::app::time::{Date, Timestamp};
use crate::app::{Code, Download, LiveEvent, Reply, Request, Servers, Write, check_reset};
use crate::terminal::text::Line;

fn from<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

fn text(lines: &[Line]) -> Vec<String> {
    lines.iter().map(|line| line.paint(false)).collect()
}

/// A time in January 2020, on the local clock.
fn local(day: u32, hour: u32) -> Timestamp {
    Timestamp::from_local(Date::new(2020, 1, day).unwrap(), hour * 60).unwrap()
}

fn appointment(id: u64, start: Timestamp, end: Timestamp) -> Value {
    json!({ "id": id, "name": "demo", "start": start, "end": end, "participants": ["alice", "bob"],
            "organizer": "bob", "created": start })
}

/// Three voters as alice sees them.
fn cluster(carol_is_reachable: bool) -> Servers {
    let node = |name, host, reachable| {
        json!({ "name": name, "host": host, "proposer": 1, "acceptor": 2, "learner": 3,
                "reachable": reachable, "voter": true, "version": { "engine": 2, "application": 1 },
                "round_trip_ms": 0.25, "bits_per_second": 4_800_000, "loss_percent": 1.5,
                "last_heard_ms": 4200.0, "lag": if reachable { 0 } else { 1500 }, "diverged": false })
    };
    let nodes =
        [("alice", "10.0.0.1", true), ("bob", "::1", true), ("carol", "c", carol_is_reachable)];
    from(json!({ "name": "alice", "leader": "bob", "applied": 1, "digest": "00ff",
                 "nodes": nodes.map(|(name, host, reachable)| node(name, host, reachable)),
                 "policy": "bully", "standing": "voter", "writable": true, "warnings": ["beware"],
                 "version": { "engine": 1, "application": 1 },
                 "chosen": 9, "replayed": 0, "pending": 2, "queued": 1 }))
}

#[test]
fn a_write_says_where_it_landed_and_how() {
    let request = Request::Write(Write::Block { user: "bob".into() });
    for (route, how) in [
        ("prepared", "ran Prepare"),
        ("direct", "skipped Prepare"),
        ("forwarded", "forwarded to the leader"),
    ] {
        let answer = Reply::Write(from(json!({ "index": 3, "slot": 7, "route": route })));
        let lines = reply(&answer, Some(&request), Duration::from_micros(1240));
        assert_eq!(text(&lines), [format!("✓ blocked bob · #3 · slot 7 · 1.2 ms · {how}")]);
    }
}

#[test]
fn servers_shows_links_the_queue_and_warnings() {
    assert_eq!(
        text(&cluster::servers(&cluster(false))),
        [
            "node   role    version  address         round trip        rate  loss    lag  state",
            "alice  voter   2.1      10.0.0.1:1,2,3           -           -     -      0  this node",
            "bob    leader  2.1      [::1]:1,2,3        0.25 ms  4.8 Mbit/s  1.5%      0  reachable",
            "carol  voter   2.1      c:1,2,3                  -           -     -  1,500  unreachable (4.2 s)",
            "bob leads (bully) · 1 event applied · digest 00ff · agreed version 1.1",
            "… 2 writes in the queue, 1 safe on disk",
            "! beware",
        ]
    );
}

#[test]
fn reset_is_refused_when_the_others_are_no_majority() {
    assert_eq!(check_reset(&cluster(true)), Ok(()));
    assert_eq!(check_reset(&cluster(false)).unwrap_err().code, Code::Refused);
}

#[test]
fn an_agenda_names_each_day_once_and_marks_a_stale_copy() {
    let appointments = [
        appointment(9, local(6, 9), local(6, 10)),
        appointment(10, local(6, 23), local(7, 0)),
        appointment(11, local(10, 22), local(11, 2)),
    ];
    let page = from(json!({ "appointments": appointments, "more": false, "stale": true }));
    assert_eq!(
        text(&reply(&Reply::Appointments(page), None, Duration::ZERO)),
        [
            "Mon  6 Jan 2020  09:00–10:00          #9  demo (alice, bob)",
            "                 23:00–24:00         #10  demo (alice, bob)",
            "Fri 10 Jan 2020  22:00–11 Jan 02:00  #11  demo (alice, bob)",
            "! possibly stale: no majority answered, so this is the local copy",
        ]
    );
}

#[test]
fn a_late_refusal_names_the_write_and_what_was_in_the_way() {
    let refused = from(json!({
        "notice": "refused",
        "write": { "kind": "schedule", "name": "lunch", "start": local(6, 9), "end": local(6, 10) },
        "error": { "code": "conflict", "message": "bob is busy",
                   "appointments": [appointment(9, local(6, 9), local(6, 10))] },
    }));
    assert_eq!(
        text(&notice(&refused, Some("carol"))),
        [
            "✗ carol's queued booking of lunch was refused: bob is busy",
            "  #9  Mon 6 Jan 2020 09:00–10:00  demo (alice, bob)",
        ]
    );
}

#[test]
fn only_what_the_reader_may_see_arrives_live() {
    let tweet = |hidden| -> LiveEvent {
        from(
            json!({ "index": 4, "slot": 5, "author": "bob", "proposer": "bob", "time": local(6, 9),
                     "kind": "tweet", "text": "hi\x1b", "hidden": hidden }),
        )
    };
    let shown = live_event(&tweet(false), "alice").unwrap();
    assert_eq!(shown.paint(false), "#4  6 Jan 2020 09:00  bob  hi␛");
    assert_eq!(live_event(&tweet(true), "alice"), None);
    assert_eq!(live_event(&tweet(false), "Bob"), None);
}

#[test]
fn the_progress_bar_fills_and_survives_odd_sizes() {
    let bar = |received_bytes, total_bytes| {
        download(&Download { from: "bob".into(), received_bytes, total_bytes }).paint(false)
    };
    assert_eq!(bar(1 << 20, 4 << 20), "… snapshot from bob █████░░░░░░░░░░░░░░░ 25% of 4.00 MiB");
    assert!(bar(0, 0).contains(" 0%") && bar(9, 5).contains(" 100%"));
}

#[test]
fn the_overview_of_commands_fits_a_standard_terminal() {
    for line in help(None, true) {
        assert!(line.width() <= 80, "{}", line.paint(false));
    }
}
