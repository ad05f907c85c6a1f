//! Followers of the history that are many, slow, cut off or out of date.

use super::*;

pub(super) fn resident_mib(node: &Node) -> u64 {
    let metrics = node.get("/metrics").text;
    let bytes = metrics.lines().find_map(|line| line.strip_prefix("synod_resident_memory_bytes "));
    bytes.unwrap().parse::<u64>().unwrap() >> 20
}

#[test]
fn followers_that_stop_reading_take_little_memory_and_do_not_hold_up_a_stop() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    batch(alice, &[], tweets(400, 10_000));
    let before = resident_mib(alice);
    let mut stalled: Vec<_> =
        (0..100).map(|_| Events::open(alice, "/v1/events?after=0", "")).collect();
    stalled.iter_mut().for_each(|events| events.expect([1]));
    // They take turns with this one, so they have stalled long before it is through.
    Events::open(alice, "/v1/events?after=0", "").expect(1..=400);
    let grown = resident_mib(alice).saturating_sub(before);
    assert!(grown < 60, "100 followers took {grown} MiB");
    alice.tweet("still served");
    alice.stop();
}

#[test]
fn many_followers_each_get_every_event_once_however_they_come_by_it() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let follow =
        |after: u64| (after, Events::open(alice, &format!("/v1/events?after={after}"), ""));
    let mut followers: Vec<_> = (0..60).map(|_| follow(0)).collect();
    // More than the node keeps in memory for them.
    for round in 0..4 {
        batch(alice, &[], tweets(100, 4000));
        followers.extend([follow(round * 100 + 50), follow(round * 100 + 100)]);
    }
    alice.request("PUT", "/v1/mutes/alice?timeout=50", &[], "").done();
    followers.iter_mut().step_by(7).for_each(|(after, events)| events.expect(*after + 1..=401));
    assert_eq!(follow(399).1.data()["hidden"], true);
}

#[test]
fn a_follower_that_resumes_after_a_restore_is_told_to_start_again() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    alice.tweet("kept");
    let backup = cluster.path("backup");
    run(alice.synod(&["backup", "--node", "alice"]).arg(&backup), "").succeeded();
    batch(alice, &[], tweets(2, 1));
    let old = alice.servers()["cluster"].as_str().unwrap().to_owned();
    let scoped = "/v1/events?scoped=true";
    let old_id = Events::open(alice, &format!("{scoped}&after=2"), "").field("id");
    assert_eq!(Events::open(alice, scoped, "").field("id"), old_id, "the greeting has it too");
    alice.stop();
    alice.wipe();
    run(alice.synod(&["restore", "--node", "alice"]).arg(&backup), "").succeeded();
    alice.start();

    let assert_reset = |path: &str| {
        let mut events = Events::open(alice, path, "last-event-id: 3\r\n");
        assert_eq!([events.field("event"), events.field("id")], ["reset", "0"]);
        assert!(events.data()["message"].as_str().unwrap().contains("from 0"));
        events.0.read_to_string(&mut String::new()).expect("the stream ends");
    };
    assert_reset("/v1/events");
    // Once the new history is as long as the old, only the cluster's id tells them apart.
    batch(alice, &[], tweets(3, 1));
    assert_reset(&format!("/v1/events?cluster={old}"));
    let new = Events::open(alice, "/v1/events", "").field("synod-cluster");
    Events::open(alice, &format!("/v1/events?after=3&cluster={new}"), "").expect([4]);
    Events::open(alice, &format!("/v1/events?cluster={old}"), "last-event-id: 0\r\n").expect([1]);

    // A client that only sends back the last id is told once, and then follows the new history.
    let resume = |id: &str| Events::open(alice, scoped, &format!("last-event-id: {id}\r\n"));
    let mut told = resume(&old_id);
    assert_eq!(told.field("event"), "reset");
    let first = resume(&told.field("id")).field("id");
    assert_eq!(
        [&first, &resume(&first).field("id")],
        [1, 2].map(|it| format!("{it}@{new}")).each_ref()
    );
}

#[test]
fn a_follower_hears_that_its_node_is_cut_off_and_is_not_reset_because_it_lags() {
    let cluster = Cluster::start(3);
    let [alice, _, carol] = cluster.first();
    let hear = |events: &mut Events, writable: bool| {
        while events.data()["writable"] != writable {}
    };
    let mut early = Events::open(carol, "/v1/events?notices=true", "");
    carol.deafen(None);
    hear(&mut early, false);
    batch(alice, &[], tweets(3, 1));
    hear(&mut Events::open(carol, "/v1/notices", ""), false);
    let mut ahead = Events::open(carol, "/v1/events?after=2", "");
    carol.heal();
    hear(&mut early, true);
    ahead.expect([3]);
}
