//! Observers: nodes that read, write and queue, and count towards no majority.

use std::fs;

use serde_json::{Value, json};

use crate::harness::*;
use crate::membership::{member, seat};

const OBSERVER: &str = "role = \"observer\"\n";

/// The `role` and `voter` of the node at `place`.
fn role(servers: &Value, place: usize) -> Value {
    json!([servers["nodes"][place]["role"], servers["nodes"][place]["voter"]])
}

#[test]
fn a_laptop_in_the_hosts_file_sleeps_queues_and_is_needed_for_nothing() {
    let mut cluster = Cluster::new(4);
    cluster.settings += "founding = \"all\"\n";
    cluster.nodes[3].settings += OBSERVER;
    cluster.write_hosts();
    let [alice, bob, carol, dave] = cluster.first();
    [alice, bob, carol].into_iter().for_each(Node::start);
    alice.wait_for("dave has a seat", |servers| {
        servers["writable"] == true && role(servers, 3) == json!(["observer", false])
    });
    carol.kill();
    alice.tweet("two of three voters");
    dave.start();
    assert_eq!(dave.tweet("from the laptop")["route"], "forwarded");
    assert_eq!(dave.servers()["standing"], "observer");
    assert!(dave.run("lead").stdout.contains("an observer cannot lead"));

    bob.kill();
    dave.queue("one voter and an observer are no majority");
    assert_eq!(dave.get("/v1/timeline?timeout=0.3").status, 503);
    dave.kill();
    [dave, bob].into_iter().for_each(Node::start);
    dave.tweet("awake");
    assert_eq!(agree(&[alice, bob, dave]).len(), 4);
}

#[test]
fn an_observer_is_added_promoted_and_takes_over_from_a_demoted_founder_under_load() {
    let mut cluster = Cluster::new(2);
    cluster.nodes[1].settings += OBSERVER;
    let both @ [alice, bob] = cluster.first();
    fs::write(&alice.hosts_file, cluster.hosts_text([alice])).unwrap();
    alice.start();
    let added = alice.run(&format!("member add {} observer", seat(bob))).succeeded();
    assert!(added.stdout.contains("observer"), "{added:?}");
    cluster.write_hosts();
    bob.start();
    let load = Load::during(&both, |load| {
        load.advance(&both);
        assert_eq!(role(&alice.servers(), 1), json!(["observer", false]));
        bob.post("/v1/members/bob/promote", json!({})).expect(200);
        alice.wait_for_voters(2);
        load.advance(&both);
        member(alice, "demote alice");
        bob.wait_for("alice observes", |servers| role(servers, 0) == json!(["observer", false]));
        load.advance(&both);
    });
    alice.kill();
    bob.tweet("alone");
    load.assert_kept_in(&bob.log());
    bob.post("/v1/members/bob/demote", json!({})).expect(409);
    bob.post("/v1/members/zed/promote", json!({})).expect(404);
}
