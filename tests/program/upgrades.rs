//! Today's program beside the real version 1: it opens what version 1 stored, and takes over a
//! running cluster one node at a time.
//!
//! These tests build version 1 from git, unless `SYNOD_VERSION_1` names a ready program:
//!
//! ```text
//! cargo test --test program -- --ignored upgrades::
//! ```

use serde_json::{Value, json};

use crate::calendar::{starts, weekly};
use crate::damage::replace_a_disk_beside_rot;
use crate::fixtures::{assert_backup_restores, assert_directories_run, write_fixture};
use crate::harness::Release::{Current, Version1};
use crate::harness::files::assert_untouched;
use crate::harness::*;

#[test]
#[ignore = "builds version 1 from git"]
fn the_directories_and_the_backup_that_version_1_writes_open_whole() {
    let scratch = tempfile::tempdir().unwrap();
    let fixture = scratch.path().join("fixture");
    write_fixture(&fixture, Version1);
    assert_directories_run(&fixture);
    assert_backup_restores(&fixture);
}

/// The two releases have different versions of redb.
#[test]
#[ignore = "builds version 1 from git"]
fn a_store_that_was_made_today_passes_between_the_releases() {
    // Bob holds the agreed version back, so that alice is free to go to and fro.
    let cluster = Cluster::new(2);
    let [alice, bob] = cluster.first();
    bob.install(Version1);
    cluster.start_all();
    let ends: [fn(&Node); 2] = [Node::kill, |node| drop(node.stop())];
    for (end, next) in ends.into_iter().flat_map(|end| [(end, Version1), (end, Current)]) {
        alice.tweet_all(&numbered(&"x".repeat(500), 2000));
        wait_until("there is a checkpoint", || alice.count("/counters/checkpoints") > 0);
        let log = alice.log();
        end(alice);
        run(next.command().arg("check").arg(&alice.data), "").succeeded();
        alice.install(next);
        alice.start();
        assert!(alice.log() == log, "{next:?} has another log");
    }
}

#[test]
#[ignore = "builds version 1 from git"]
fn the_calendar_is_that_of_version_1_until_all_are_upgraded_and_then_keeps_what_it_had() {
    let cluster = Cluster::new(2);
    let [alice, bob] = cluster.first();
    bob.install(Version1);
    cluster.start_all();
    let book = |node: &Node, day: u32| {
        let [start, end] = [14, 15].map(|hour| format!("2037-03-{day}T{hour}:00:00Z"));
        let participants = ["alice", "bob"];
        node.post("/v1/appointments", json!({"name": "old", "start": start, "end": end, "participants": participants, "free": false}))
    };
    for (node, other, day) in [(alice, bob, 26), (bob, alice, 27)] {
        book(node, day).expect(201);
        book(other, day).expect(409);
        book(node, day).expect(409);
    }
    alice.run("cancel old").failed_with(&["several"]);
    assert!(alice.post("/v1/appointments", weekly()).expect(409).to_string().contains("bob"));
    cluster.agree();
    assert_eq!(alice.get("/v1/appointments").done(), bob.get("/v1/appointments").done());

    bob.stop();
    bob.install(Current);
    bob.start();
    alice.wait_for("the version is raised", |servers| servers["version"]["application"] == 2);
    assert_eq!(
        alice.post("/v1/appointments", weekly()).expect(409)["error"]["appointments"][0]["id"],
        2
    );
    bob.request("PATCH", "/v1/appointments/2", &[], r#"{"start":"2037-03-28T14:00:00Z"}"#).done();
    alice.post("/v1/appointments", weekly()).expect(201);
    assert_eq!(
        starts(bob, "user=alice"),
        ["03-20T14:00", "03-26T14:00", "03-27T14:00", "03-28T14:00", "04-03T13:00"]
    );
    cluster.agree();
}

/// A clean stop leaves a fresh checkpoint for the other release to load.
#[test]
#[ignore = "builds version 1 from git"]
fn a_sealed_cluster_is_upgraded_under_load_by_stopping_one_node_at_a_time() {
    let mut cluster = Cluster::new(3);
    cluster.seal();
    upgrade_under_load(&cluster, |node| drop(node.stop()));
}

/// `kill -9` leaves a log for the other release to replay.
#[test]
#[ignore = "builds version 1 from git"]
fn a_plain_cluster_is_upgraded_under_load_by_killing_one_node_at_a_time() {
    upgrade_under_load(&Cluster::new(3), Node::kill);
}

#[test]
#[ignore = "builds version 1 from git"]
fn version_1_is_locked_out_once_the_version_is_raised() {
    let cluster = Cluster::new(3);
    let [alice, _, carol] = cluster.first();
    cluster.install(Version1);
    cluster.start_all();
    alice.tweet("from version 1");
    for node in &cluster.nodes {
        node.stop();
        node.install(Current);
        node.start();
    }
    carol.wait_for("the version is raised", |servers| servers["version"]["engine"] == 2);
    carol.stop();
    carol.install(Version1);
    assert_untouched(&carol.data.join("log"), || {
        run(&mut carol.command(&[]), "").failed_with(&["another version (format 2, not 1)"]);
    });

    carol.wipe();
    carol.start();
    alice.wait_for("it warns", |servers| servers["warnings"].to_string().contains("upgrade it"));
    alice.tweet("from version 2");
    assert_eq!(carol.servers()["chosen"], 0);
    carol.stop();
    carol.install(Current);
    carol.start();
    cluster.wait_until_formed();
    assert_eq!(texts(&cluster.agree()), ["from version 1", "from version 2"]);
}

/// A member that is dead holds the version back, so these must work before it is raised.
#[test]
#[ignore = "builds version 1 from git"]
fn peers_of_version_1_answer_the_roll_call() {
    let cluster = Cluster::new(3);
    let [alice, bob, carol] = cluster.first();
    [bob, carol].into_iter().for_each(|node| node.install(Version1));
    cluster.start_all();
    alice.tweet("mixed");
    assert_eq!(alice.servers()["version"]["engine"], 1);
    alice.run("reset").succeeded();
    alice.exited();
    alice.start();
    cluster.wait_until_formed();

    carol.kill();
    alice.run("reset").failed_with(&["without alice"]);
    alice.run("member remove bob").failed_with(&["without bob"]);
    alice.run("member remove carol").succeeded();
    bob.wait_for_voters(2);
    assert_eq!(texts(&agree(&[alice, bob])), ["mixed"]);
}

#[test]
#[ignore = "builds version 1 from git"]
fn a_damaged_state_is_replaced_by_that_of_version_1_which_then_opens_the_directory() {
    let cluster = replace_a_disk_beside_rot(Version1);
    let [alice] = cluster.first();
    alice.kill();
    alice.install(Version1);
    alice.start();
    alice.tweet("back at version 1");
    assert_eq!(cluster.agree().len(), 353);
    assert!(!alice.data.join("damaged-2").exists(), "alice was repaired, not read");
}

/// Takes the cluster from version 1 to today's program. Midway, alice goes back for a while.
fn upgrade_under_load(cluster: &Cluster, end: fn(&Node)) {
    let everybody @ [alice, bob, carol] = cluster.first();
    cluster.install(Version1);
    cluster.start_all();
    let steps =
        [(alice, Current), (bob, Current), (alice, Version1), (carol, Current), (alice, Current)];
    let mut promises = Promises::default();

    let load = Load::during(&everybody, |load| {
        load.advance(&everybody);
        for (step, (node, release)) in steps.into_iter().enumerate() {
            let others: Vec<&Node> =
                everybody.into_iter().filter(|other| other.name != node.name).collect();
            promises.commit_with_key(node, format!("keyed in step {step}"));

            // Nobody hears the node, so its disk alone carries the queued writes across.
            others.iter().for_each(|other| other.deafen(Some(node)));
            promises.queue(node, format!("queued in step {step}"));
            promises.queue_with_key(node, format!("queued and keyed in step {step}"));
            end(node);
            load.advance(&others);
            node.install(release);
            node.start();
            assert!(number(&node.servers()["queued"]) >= 2, "step {step} lost a queued write");
            others.iter().for_each(|other| other.heal());

            cluster.wait_until_formed();
            load.advance(&everybody);
            load.pause(|| promises.assert_kept_by(cluster));
            let agreed = if step + 1 < steps.len() { 1 } else { 2 };
            if step > 0 {
                bob.wait_for("the version is right", |it| it["version"]["engine"] == agreed);
            }
        }
    });

    // Once more from the disks alone, with no node of version 1 left to lean on.
    everybody.into_iter().for_each(end);
    cluster.start_all();
    promises.assert_kept_by(cluster);
    load.assert_kept_in(&cluster.agree());
    for node in everybody {
        assert!(!node.data.join("damaged-1").exists(), "{} was repaired, not read", node.name);
    }
}

/// The tweets that a cluster has promised to apply exactly once. A keyed tweet is its own key.
#[derive(Default)]
struct Promises<'a> {
    plain: Vec<String>,
    /// Each with the node that took it.
    keyed: Vec<(&'a Node, String)>,
}

impl<'a> Promises<'a> {
    fn commit_with_key(&mut self, node: &'a Node, text: String) {
        tweet_with_key(node, &text, &text, "50").done();
        self.keyed.push((node, text));
    }

    fn queue(&mut self, node: &Node, text: String) {
        node.queue(&text);
        self.plain.push(text);
    }

    fn queue_with_key(&mut self, node: &'a Node, text: String) {
        tweet_with_key(node, &text, &text, "0.1").expect(202);
        self.keyed.push((node, text));
    }

    /// Asserts that the nodes agree on a log that has each tweet once, and that every node knows
    /// every key: a retry gets the first answer, and another tweet under that key is refused.
    fn assert_kept_by(&self, cluster: &Cluster) {
        for node in &cluster.nodes {
            node.wait_for("nothing is queued", |servers| servers["queued"] == 0);
        }
        let log = cluster.agree();
        for text in &self.plain {
            only_event(&log, text);
        }
        for (author, text) in &self.keyed {
            let event = only_event(&log, text);
            assert_eq!(event["author"], author.name);
            for node in &cluster.nodes {
                let retried = tweet_with_key(node, text, text, "50").done();
                assert_eq!(retried["index"], event["index"], "{text:?} at {}", node.name);
                tweet_with_key(node, text, "another tweet", "50").expect(409);
            }
        }
    }
}

fn tweet_with_key(node: &Node, key: &str, text: &str, timeout_seconds: &str) -> Reply {
    let path = format!("/v1/tweets?timeout={timeout_seconds}");
    node.request("POST", &path, &[("Idempotency-Key", key)], &json!({ "text": text }).to_string())
}

#[track_caller]
fn only_event<'a>(log: &'a [Value], text: &str) -> &'a Value {
    let found: Vec<&Value> = log.iter().filter(|event| event["text"] == text).collect();
    assert_eq!(found.len(), 1, "{text:?} is not in the log once: {found:?}");
    found[0]
}
