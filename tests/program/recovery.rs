//! Data directories that are lost, damaged, rolled back or reset, and the way back from each.

use std::fs;

use crate::harness::*;

/// Shows that `node` votes, by committing with it while `other`, of three, is down.
#[track_caller]
fn assert_votes(cluster: &Cluster, node: &Node, other: &Node) {
    cluster.wait_until_formed();
    other.kill();
    node.tweet("voting again");
    other.start();
}

#[test]
fn a_wiped_node_rejoins_with_the_whole_history_and_votes_again() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    let load = Load::during(&[alice, bob, carol], |load| {
        load.advance(&[alice, bob, carol]);
        carol.kill();
        carol.wipe();
        load.advance(&[alice, bob]);
        carol.start();
        load.advance(&[carol]);
        assert_votes(&cluster, carol, alice);
    });
    load.assert_kept_in(&cluster.agree());
}

#[test]
fn a_node_behind_the_compaction_gets_a_snapshot_over_a_lossy_link() {
    let mut cluster = Cluster::new(3);
    cluster.seal();
    cluster.start_all();
    let [alice, bob, carol] = cluster.first();
    carol.tweet("the very first");
    carol.kill();
    for node in [alice, bob] {
        node.wait_for("carol is gone", |servers| servers["nodes"][2]["reachable"] == false);
    }
    // Ten megabytes, which is more log than a node keeps for a peer that it does not hear.
    for _ in 0..5 {
        alice.tweet_all(&vec!["🦀".repeat(10_000); 50]);
    }
    let load = Load::during(&[bob], |load| {
        alice.signal(libc::SIGSTOP);
        bob.signal(libc::SIGSTOP);
        carol.start();
        carol.run("drop all 5%").succeeded();
        alice.signal(libc::SIGCONT);
        bob.signal(libc::SIGCONT);
        carol.tweet("back again");
        load.advance(&[bob]);
    });
    assert!(carol.count("/counters/snapshots_installed") >= 1);

    carol.kill();
    carol.start();
    let log = cluster.agree();
    assert_eq!(log[0]["text"], "the very first");
    assert_eq!(texts(&log).iter().filter(|text| text.starts_with('🦀')).count(), 250);
    load.assert_acknowledged_in(&log);
}

#[test]
fn a_wiped_node_and_one_that_missed_a_commit_wait_for_the_one_that_has_it() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    carol.kill();
    alice.tweet("only alice and bob have this");
    alice.kill();
    bob.kill();
    bob.wipe();
    bob.start();
    carol.start();

    let waiting = bob.wait_for("he is joining", |servers| servers["standing"] == "joining");
    assert!(waiting["waiting_for"].is_string(), "{waiting}");
    carol.queue("from carol");
    // Longer than blank nodes wait before they found a cluster.
    carol.get("/v1/log?timeout=3").expect(503);
    for node in [bob, carol] {
        let servers = node.servers();
        assert!(servers["applied"] == 0 && servers["writable"] == false, "{servers}");
        assert!(servers["waiting_for"].to_string().contains("alice"), "{servers}");
    }

    alice.start();
    cluster.wait_until_formed();
    carol.wait_for("her queue is empty", |servers| servers["pending"] == 0);
    assert_eq!(texts(&cluster.agree()), ["only alice and bob have this", "from carol"]);
}

#[test]
fn a_directory_rolled_back_to_an_older_copy_is_noticed_and_replaced() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    let older = cluster.path("older");
    carol.kill();
    files::copy(&carol.data, &older);
    carol.start();
    // With bob down, every commit takes her vote.
    bob.kill();
    for text in numbered("forgotten", 20) {
        alice.tweet(&text);
    }
    carol.kill();
    carol.wipe();
    fs::rename(older, &carol.data).unwrap();

    carol.start();
    carol.wait_until_it_says("aside");
    carol.wait_for("she is joining", |servers| servers["standing"] == "joining");
    alice.queue("not with that vote");
    bob.start();
    assert_votes(&cluster, carol, bob);
    alice.wait_for("her queue is empty", |servers| servers["pending"] == 0);
    let log = cluster.agree();
    assert_eq!(texts(&log)[..20], numbered("forgotten", 20));
    assert_eq!(log.len(), 22);
}

/// Commits three tweets at `node`, kills it, flips a bit in the first, and names the file.
fn rot_a_synced_vote(node: &Node) -> String {
    for text in ["soon rotten", "second", "third"] {
        node.tweet(text);
    }
    files::wait_until_still(&node.data);
    node.kill();
    files::rot(&node.data, "soon rotten")
}

#[test]
fn a_rotted_log_is_named_set_aside_and_fetched_again() {
    let cluster = Cluster::start(3);
    let [alice, _, carol] = cluster.first();
    let file = rot_a_synced_vote(carol);
    run(synod().arg("check").arg(&carol.data), "").failed_with(&[&file, "offset"]);

    carol.start();
    carol.wait_until_it_says(&file);
    assert_votes(&cluster, carol, alice);
    assert_eq!(texts(&cluster.agree()), ["soon rotten", "second", "third", "voting again"]);
    carol.stop();
    run(synod().arg("check").arg(&carol.data), "").succeeded();
}

#[test]
fn a_rotted_log_with_no_peer_to_repair_from_stops_the_node_and_is_kept() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let file = rot_a_synced_vote(alice);
    files::assert_untouched(&alice.data, || {
        run(&mut alice.command(&[]), "tweet more\n").failed_with(&[&file, "offset"]);
    });
}

#[test]
fn reset_clears_a_node_that_the_others_can_spare_and_no_other() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    alice.tweet("kept by the others");
    bob.kill();
    carol.wait_for("bob is gone", |servers| servers["nodes"][1]["reachable"] == false);
    carol.run("reset").failed_with(&["--force"]);
    carol.tweet("she is still needed");

    bob.start();
    cluster.wait_until_formed();
    carol.run("reset").succeeded();
    carol.exited().succeeded();
    alice.signal(libc::SIGSTOP);
    bob.signal(libc::SIGSTOP);
    carol.start();
    let blank = carol.servers();
    assert!(blank["applied"] == 0 && blank["standing"] == "joining", "{blank}");
    alice.signal(libc::SIGCONT);
    bob.signal(libc::SIGCONT);
    assert_votes(&cluster, carol, alice);
    assert_eq!(
        texts(&cluster.agree()),
        ["kept by the others", "she is still needed", "voting again"]
    );
}

#[test]
fn a_backup_taken_under_load_founds_a_new_cluster() {
    let cluster = Cluster::start(3);
    let [alice, bob] = cluster.first();
    let backup = cluster.path("synod.backup");
    bob.run("block carol").succeeded();
    let load = Load::during(&[alice], |load| load.advance(&[alice]));
    Load::during(&[bob], |load| {
        load.advance(&[bob]);
        run(alice.synod(&["backup", "--node", "alice"]).arg(&backup), "").succeeded();
    });
    let original = cluster.agree();

    let successor = Cluster::new(3);
    let [_, bob, carol] = successor.first();
    run(bob.synod(&["restore", "--node", "bob"]).arg(&backup), "").succeeded();
    successor.start_all();
    let restored = successor.agree();
    load.assert_acknowledged_in(&restored);
    assert!(restored.len() > 20 && original.starts_with(&restored));
    assert_ne!(bob.servers()["cluster"], alice.servers()["cluster"]);
    bob.run("block carol").failed_with(&["already"]);
    assert_eq!(carol.tweet("life goes on")["index"], restored.len() + 1);
}

#[test]
fn a_pair_that_lost_a_disk_is_told_to_restore_from_the_survivor() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    let history = numbered("history", 12);
    history.iter().for_each(|text| drop(bob.tweet(text)));
    bob.kill();
    bob.wipe();
    bob.start();
    bob.wait_for("only a restore helps", |servers| {
        servers["waiting_for"].to_string().contains("synod restore")
    });
    cluster.nodes.iter().for_each(Node::kill);

    let survivor = cluster.path("survivor");
    fs::rename(&alice.data, &survivor).unwrap();
    bob.wipe();
    run(alice.synod(&["restore", "--node", "alice"]).arg(&survivor), "").succeeded();
    cluster.start_all();
    assert_eq!(texts(&cluster.agree()), history);
    assert_eq!(bob.tweet("restored")["index"], 13);
}
