//! A data directory that is deleted, rotten, rolled back, reset, or on a full disk.

use std::fs;
use std::path::Path;
use std::time::Instant;

use serde_json::json;

use crate::harness::*;

#[test]
fn a_node_whose_directory_is_deleted_exits_and_says_why() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    alice.tweet("hello");
    files::wait_until_still(&alice.data);
    alice.wipe();
    alice.exited().failed_with(&[alice.data.to_str().unwrap(), "was deleted"]);
    assert!(!alice.data.exists());
}

#[test]
fn rot_in_the_last_three_writes_is_not_taken_for_a_power_cut() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let last = numbered("among the last", 3);
    last.iter().for_each(|text| drop(alice.tweet(text)));
    alice.kill();
    files::rot_from(&alice.data, &last[0]);
    fs::write(alice.data.join("log/mark"), "unreadable").unwrap();
    files::assert_untouched(&alice.data, || {
        run(synod().arg("check").arg(&alice.data), "").failed_with(&[".wal", "damaged"]);
        run(&mut alice.command(&[]), "tweet more\n").failed_with(&[".wal", "damaged"]);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_node_that_is_killed_as_it_notices_a_rollback_never_votes_again() {
    let cluster = Cluster::start(3);
    let ([alice, bob, carol], older) = (cluster.first(), cluster.path("older"));
    carol.kill();
    files::copy(&carol.data, &older);
    carol.start();
    bob.kill();
    numbered("forgotten", 20).iter().for_each(|text| drop(alice.tweet(text)));
    carol.kill();
    carol.wipe();
    fs::rename(older, &carol.data).unwrap();

    // Alice, the only witness, speaks up while carol's disk hangs in the middle of a write.
    alice.signal(libc::SIGSTOP);
    let sabotage = Sabotage::start(carol);
    carol.queue("before the disk hangs");
    sabotage.stall_syncs(true);
    carol.post("/v1/tweets?timeout=0.1", json!({ "text": "as it hangs" }));
    let (before, woken) = (files::stamps(&carol.data).len(), Instant::now());
    alice.signal(libc::SIGCONT);
    wait_until("carol makes a note, or has had ample time to", || {
        files::stamps(&carol.data).len() > before || woken.elapsed() > DEADLINE / 4
    });
    [carol, alice].into_iter().for_each(Node::kill);

    [carol, bob].into_iter().for_each(Node::start);
    let reply = bob.post("/v1/tweets?timeout=4", json!({ "text": "a second history" }));
    assert_eq!(reply.status, 202, "{reply:?}");
    alice.start();
    bob.wait_for("his queue is empty", |servers| servers["pending"] == 0);
    assert_eq!(texts(&cluster.agree())[..20], numbered("forgotten", 20));
}

#[test]
fn a_reset_says_where_the_files_went_and_they_can_be_restored() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let history = numbered("history", 7);
    history.iter().for_each(|text| drop(alice.tweet(text)));
    let aside = |number: u32| alice.data.join(format!("reset-{number}"));
    let names = |reset: Finished, number| reset.stdout.contains(aside(number).to_str().unwrap());
    assert!(names(alice.run("reset --force").succeeded(), 1), "at a running node");
    alice.exited().succeeded();
    assert!(names(alice.run("reset --force").succeeded(), 2), "at a stopped node");

    let successor = Cluster::new(1);
    let [alice] = successor.first();
    alice.restore(&aside(1)).succeeded();
    alice.start();
    assert_eq!(texts(&alice.log()), history);
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_backup_streams_from_a_full_disk() {
    let (cluster, disk, history) = on_a_small_disk();
    let [alice] = cluster.first();
    let backup = cluster.path("backup");
    alice.start();
    assert_eq!(alice.log().len(), history.len());
    files::wait_until_still(&alice.data);
    disk.leave(0);
    run(alice.synod(&["backup", "--node", "alice"]).arg(&backup), "").succeeded();

    let mut to_itself = alice.synod(&["backup", "--node", "alice"]);
    let before = files::stamps(&alice.data);
    run(to_itself.arg(alice.data.join("backup")), "").failed_with(&["No space left"]);
    assert_eq!(files::stamps(&alice.data), before);
    assert_restores(&backup, &history);
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn check_restore_and_reset_on_a_full_disk_lose_nothing() {
    let (cluster, disk, history) = on_a_small_disk();
    let [alice] = cluster.first();
    let (pristine, elsewhere) = (cluster.path("pristine"), cluster.path("disk/elsewhere"));
    files::copy(&alice.data, &pristine);
    disk.leave(0);
    files::assert_untouched(&alice.data, || {
        alice.run("check").succeeded();
        alice.restore(&alice.data).failed_with(&["No space left"]);
        alice.run("reset --force").failed_with(&["No space left"]);
    });

    // There is room to begin, and none to finish.
    disk.leave(16 << 10);
    let mut restore_elsewhere = synod();
    restore_elsewhere.args(["restore", "--node", "alice", "--hosts"]).arg(&alice.hosts_file);
    restore_elsewhere.arg("--data").arg(&elsewhere).arg(&pristine);
    run(&mut restore_elsewhere, "").failed_with(&["No space left"]);
    disk.leave(16 << 10);
    alice.run("reset --force").failed_with(&["No space left", "next start", "reset-1"]);

    disk.make_room();
    run(&mut restore_elsewhere, "").succeeded();
    alice.start();
    assert_eq!(alice.log().len(), 0);
    assert_restores(&alice.data.join("reset-1"), &history);
    assert_restores(&elsewhere, &history);
}

#[test]
#[ignore = "needs root, to mount a small disk, and builds version 1 from git"]
fn version_1_finishes_a_reset_that_was_cut_off() {
    let (cluster, disk, history) = on_a_small_disk();
    let [alice] = cluster.first();
    disk.leave(16 << 10);
    alice.run("reset --force").failed_with(&["next start"]);
    disk.make_room();
    alice.install(Release::Version1);
    alice.start();
    assert_eq!(alice.tweet("afresh")["index"], 1);
    assert_restores(&alice.data.join("reset-1"), &history);
}

/// A stopped cluster of one, with its disk and its tweets.
fn on_a_small_disk() -> (Cluster, SmallDisk, Vec<String>) {
    let mut cluster = Cluster::new(1);
    let disk = SmallDisk::mount(&cluster.path("disk"));
    cluster.nodes[0].data = cluster.path("disk/alice");
    cluster.start_all();
    let history = numbered(&"history ".repeat(30), 500);
    cluster.nodes[0].tweet_all(&history);
    cluster.nodes[0].stop();
    (cluster, disk, history)
}

#[track_caller]
fn assert_restores(source: &Path, history: &[String]) {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    alice.restore(source).succeeded();
    alice.start();
    assert_eq!(texts(&alice.log()), history);
}
