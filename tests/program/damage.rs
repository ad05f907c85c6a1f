//! Rot in the store of a running node, which costs that node its state and nothing else.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;

use crate::harness::Release::Current;
use crate::harness::*;

const OLD: &str = "an old tweet";
/// Its place in the log. A start reads the rows around the very first.
const PLACE: usize = 50;

/// Three nodes with a tweet that is in nobody's log any more, nor in a store's cache.
/// Bob and carol run the release `peers`.
fn with_long_history(peers: Release) -> Cluster {
    let cluster = Cluster::new(3);
    let [alice, bob, carol] = cluster.first();
    [bob, carol].into_iter().for_each(|node| node.install(peers));
    cluster.start_all();
    let filler = vec!["🦀".repeat(10_000); PLACE];
    alice.tweet_all(&filler);
    alice.tweet(OLD);
    for _ in 0..6 {
        alice.tweet_all(&filler);
    }
    for node in &cluster.nodes {
        node.stop();
        node.start();
    }
    cluster.wait_until_formed();
    cluster
}

/// Flips a bit in every copy of that tweet in the store of a running node.
fn rot_old_row(node: &Node) {
    let path = node.data.join("state/store.redb");
    let (bytes, file) = (fs::read(&path).unwrap(), OpenOptions::new().write(true).open(path));
    let (file, mut copies) = (file.unwrap(), 0);
    for at in (0..bytes.len()).filter(|&at| bytes[at..].starts_with(OLD.as_bytes())) {
        file.write_all_at(&[bytes[at] ^ 1], at as u64).unwrap();
        copies += 1;
    }
    assert!(copies > 0);
}

#[track_caller]
fn assert_only_its_state_was_replaced(node: &Node) {
    node.wait_until_it_says("has replaced the damaged one");
    assert!(node.data.join("damaged-1/state/store.redb").exists());
    assert!(!node.data.join("damaged-1/log").exists());
}

/// Replaces carol's disk while alice's store has a rotten row.
pub fn replace_a_disk_beside_rot(peers: Release) -> Cluster {
    let cluster = with_long_history(peers);
    let [alice, bob, carol] = cluster.first();
    carol.kill();
    carol.wipe();
    rot_old_row(alice);
    // Only alice can answer carol, who has no vote: if alice lost hers too, bob would be alone.
    bob.signal(libc::SIGSTOP);
    carol.start();
    let status = alice.wait_for("she has found the rot", |servers| {
        servers["waiting_for"].to_string().contains("damaged state")
    });
    assert!(status["writable"] == false && !alice.data.join("damaged-1").exists(), "{status}");
    alice.queue("while she has no state");

    bob.signal(libc::SIGCONT);
    assert_only_its_state_was_replaced(alice);
    cluster.wait_until_formed();
    alice.wait_for("her queue is empty", |servers| servers["pending"] == 0);
    let events = cluster.agree();
    let log = texts(&events);
    assert_eq!((log.len(), log[PLACE], log[351]), (352, OLD, "while she has no state"));
    cluster
}

#[test]
fn a_rotten_row_that_a_blank_nodes_snapshot_comes_upon_heals_by_itself() {
    replace_a_disk_beside_rot(Current);
}

#[test]
fn a_rotten_row_that_a_read_or_a_backup_comes_upon_is_replaced_with_no_write() {
    let cluster = with_long_history(Current);
    let [alice, bob] = cluster.first();
    rot_old_row(alice);
    alice.get(&format!("/v1/log?from={}&limit=1", PLACE + 1)).expect(500);
    assert_only_its_state_was_replaced(alice);

    rot_old_row(bob);
    let mut backup = bob.synod(&["backup", "--node", "bob"]);
    assert_ne!(run(backup.arg(cluster.path("backup")), "").code, Some(0));
    assert_only_its_state_was_replaced(bob);
    assert_eq!(texts(&cluster.agree())[PLACE], OLD);
}
