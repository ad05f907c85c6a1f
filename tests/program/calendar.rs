//! Series, changes and files, through real nodes.

use serde_json::{Value, json};

use crate::harness::*;

/// What `words` print at `node`, for somebody in Berlin.
#[track_caller]
fn typed(node: &Node, words: &str) -> String {
    let mut command = node.synod(&words.split(' ').collect::<Vec<_>>());
    let finished = run(command.args(["--node", node.name]).env("TZ", "Europe/Berlin"), "");
    (finished.stdout + &finished.stderr).split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn starts(node: &Node, query: &str) -> Vec<String> {
    let page = node.get(&format!("/v1/appointments?{query}")).done();
    items(&page["appointments"])
        .iter()
        .map(|it| it["start"].as_str().unwrap()[5..16].into())
        .collect()
}

pub fn weekly() -> Value {
    json!({"name": "retro", "start": "2037-03-20T14:00:00Z", "end": "2037-03-20T15:00:00Z",
        "participants": ["bob"], "rrule": "FREQ=WEEKLY;COUNT=3", "zone": "Europe/Berlin"})
}

#[test]
fn a_series_is_booked_moved_answered_and_cancelled_at_the_prompt() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    for (node, words, said) in [
        (
            alice,
            "schedule retro 20 Mar 2037 3-4pm every week until 17 Apr with bob place Room 4",
            "retro for Fri 20 Mar 2037 15:00–16:00 local time (1 h) with bob, every week until Fri 17 Apr 2037, place \"Room 4\"",
        ),
        (carol, "schedule talk 3 Apr 2037 15:30 1h bob", "bob is already booked on 2037-04-03"),
        (
            carol,
            "free bob 3 Apr 2037 2-6pm 90min",
            "suit bob, carol: Fri 3 Apr 2037 16:00–18:00 2 h",
        ),
        (
            bob,
            "decline retro on 3 Apr 2037",
            "declined retro (#1, Fri 3 Apr 2037 15:00–16:00), this once",
        ),
        (carol, "schedule talk 3 Apr 2037 15:30 1h bob", "✓ scheduled"),
        (bob, "accept retro", "already booked on 2037-04-03"),
        (alice, "move retro to 9am", "retro repeats; put `on DAY`"),
        (alice, "move retro on 28 Mar 2037 to 9am", "does not take place on Sat 28 Mar 2037"),
        (
            alice,
            "move retro from 27 Mar 2037 to 26 Mar 2037",
            "moved retro (#1, Thu 26 Mar 2037 15:00–16:00), this once",
        ),
        (
            alice,
            "move 1 from 10 Apr 2037 on to 9am",
            "moved retro (#5, Fri 10 Apr 2037 09:00–10:00), and those after it",
        ),
        (
            bob,
            "cancel retro on 17 Apr 2037",
            "cancelled retro (#5, Fri 17 Apr 2037 09:00–10:00), this once",
        ),
        (
            bob,
            "uncancel 5",
            "brought back retro (#5, Fri 10 Apr 2037 09:00–10:00, every week until",
        ),
        (alice, "edit #5 private name Secret plans", "changed Secret plans (#5"),
        (carol, "calendar alice 10 Apr 2037", "09:00–10:00 #5 Busy (alice)"),
        (
            carol,
            "schedule away 1 Jun 2037 to 5 Jun all day",
            "Mon 1 Jun 2037 all day, to Fri 5 Jun 2037",
        ),
        (carol, "move away to 8 Jun 2037", "Mon 8 Jun 2037 all day, to Fri 12 Jun 2037"),
    ] {
        let printed = typed(node, words);
        assert!(printed.contains(said), "{words}: {printed}");
    }
    let expected = ["03-20T14:00", "03-26T14:00", "04-03T13:30", "04-10T07:00", "04-17T07:00"];
    assert_eq!(starts(carol, "user=bob"), expected);
    assert_eq!(starts(carol, "user=bob&declined=true").len(), 6);
    // Their logs read differently, since one appointment is private.
    let digest = |node: &Node| {
        node.get("/v1/log").done()["applied"].to_string() + &node.servers()["digest"].to_string()
    };
    assert_eq!([digest(alice), digest(bob)], [(); 2].map(|()| digest(carol)));
}

#[test]
fn a_change_is_applied_once_under_a_key_and_in_order_in_a_batch() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    let mut booking = weekly();
    booking["kind"] = "schedule".into();
    let lines = [
        booking,
        json!({"kind": "edit", "id": "retro", "start": "2037-03-20T09:00:00Z"}),
        json!({"kind": "cancel", "id": 1, "occurrence": "2037-03-27T09:00:00Z"}),
    ];
    let send = |method, path, key, body: &str| {
        alice.request(method, path, &[("Idempotency-Key", key)], body)
    };
    let answers =
        [(); 2].map(|()| send("POST", "/v1/batch", "batch", &json!(lines).to_string()).text);
    assert!(answers[0] == answers[1] && !answers[0].contains("error"), "{answers:?}");
    assert_eq!(starts(bob, ""), ["03-20T09:00", "04-03T08:00"]);

    // The second time, the occurrence that it names is no longer there.
    let path = "/v1/appointments/1?occurrence=2037-04-03T08:00:00Z";
    assert_eq!(send("DELETE", path, "once", "").done(), send("DELETE", path, "once", "").done());
    send("DELETE", path, "twice", "").expect(404);
    let clashes = bob.post(
        "/v1/appointments/check",
        json!({"name": "?", "start": "2037-03-20T09:30:00Z", "end": "2037-03-21T00:00:00Z"}),
    );
    assert_eq!(clashes.done()["people"], json!(["bob"]));
    assert_eq!(cluster.agree().len(), 4);
}

#[test]
fn edits_at_the_same_moment_all_take_effect() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let booking =
        json!({"name": "import", "start": "2037-03-20T14:00:00Z", "end": "2037-03-20T15:00:00Z"});
    alice.post("/v1/appointments", booking).done();
    std::thread::scope(|scope| {
        for field in ["location", "notes", "zone"] {
            let body = json!({field: "Asia/Tokyo"}).to_string();
            scope.spawn(move || {
                alice
                    .request("PATCH", "/v1/appointments/1", &[("Idempotency-Key", field)], &body)
                    .done()
            });
        }
    });
    let row = &alice.request("DELETE", "/v1/appointments/import", &[], "").done()["appointment"];
    assert_eq!([&row["location"], &row["notes"], &row["zone"]], ["Asia/Tokyo"; 3]);
}

#[test]
fn an_import_reaches_a_node_that_was_down_and_is_not_done_twice() {
    let cluster = Cluster::start(3);
    let [alice, _, carol] = cluster.first();
    carol.kill();
    let event = |n| {
        format!(
            "BEGIN:VEVENT\nUID:{n}\nDTSTART:{}0701T090000\nDURATION:PT1H\nEND:VEVENT\n",
            2000 + n
        )
    };
    let (path, events) = (cluster.path("many.ics"), String::from_iter((0..600).map(event)));
    std::fs::write(&path, format!("BEGIN:VCALENDAR\n{events}END:VCALENDAR\n")).unwrap();
    let printed = typed(alice, &format!("import {}", path.display()));
    assert!(printed.contains("600 added, 0 updated, 0 unchanged, 0 skipped"), "{printed}");
    assert!(
        printed.contains(
            "line 4, and 599 more like it: a time with no zone was read in Europe/Berlin"
        )
    );
    let sample = include_str!("../fixtures/calendars/google.ics");
    assert_eq!(alice.request("POST", "/v1/appointments/import", &[], sample).done()["added"], 2);

    carol.start();
    let feed = carol.get("/v1/calendar.ics").text;
    assert_eq!(
        starts(carol, "from=2027-03-30T00:00:00Z&to=2027-07-02T00:00:00Z"),
        ["03-30T14:00", "07-01T07:00"]
    );
    let again = alice.request("POST", "/v1/appointments/import", &[], &feed).done();
    assert_eq!((number(&again["unchanged"]), cluster.agree().len()), (602, 602));
    assert!(typed(alice, "import /no/such.ics").contains("cannot read /no/such.ics"));
}
