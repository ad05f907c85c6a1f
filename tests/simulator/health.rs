//! A node calls itself writable only if a write there would be answered now.

use synod::Cause;

use crate::{Cluster, THREE};

/// The node must not be writable, and must say why.
#[track_caller]
fn assert_hindered(cluster: &Cluster, name: &str, cause: Cause, words: &str) {
    let status = cluster.status(name);
    let names_cause = status.waiting_for.as_ref().is_some_and(|reason| reason.contains(words));
    assert!(!status.writable && status.cause == Some(cause) && names_cause, "{status:?}");
}

#[track_caller]
fn assert_writable(cluster: &Cluster, names: &str) {
    for status in names.split(' ').map(|name| cluster.status(name)) {
        assert!(status.writable && status.waiting_for.is_none(), "{status:?}");
    }
}

#[test]
fn a_node_that_falls_behind_is_not_writable_until_it_has_caught_up() {
    let mut cluster = Cluster::new("3");
    cluster.play("cut to=carol kind=accept; cut to=carol kind=report");
    cluster.play("submit alice count=1500; answer alice; wait 1500ms");
    assert_hindered(&cluster, "carol", Cause::CatchingUp, "slots, to catch up");
    assert_writable(&cluster, "alice bob");
    cluster.play("watch 12s; heal");
    cluster.converge(THREE, 1500);
    assert_writable(&cluster, THREE);
}

#[test]
fn a_node_that_comes_back_behind_is_not_writable_for_a_moment() {
    let mut cluster = Cluster::new("3");
    cluster.play("kill carol; submit alice count=1500; settle; cut to=carol kind=report");
    cluster.play("start carol");
    for _ in 0..300 {
        cluster.play("wait 5ms");
        assert!(!cluster.status("carol").writable);
    }
    assert_hindered(&cluster, "carol", Cause::CatchingUp, "slots, to catch up");
}

#[test]
fn a_node_that_waits_for_a_snapshot_is_not_writable() {
    let mut cluster = Cluster::new("3 retain_bytes=0");
    cluster.play("kill carol; wait 2s; submit alice count=9; settle; cut to=carol kind=piece");
    cluster.play("start carol; wait 300ms");
    assert_hindered(&cluster, "carol", Cause::CatchingUp, "a snapshot");
}

#[test]
fn a_stalled_disk_or_state_machine_is_named() {
    for (stall, cause, words) in [
        ("stall", Cause::Disk, "its disk"),
        ("stall_machine", Cause::CatchingUp, "its state machine"),
    ] {
        let mut cluster = Cluster::new("3");
        cluster.play(&format!("{stall} carol for=15s; submit alice; answer alice; wait 3500ms"));
        assert_hindered(&cluster, "carol", cause, words);
        cluster.play("watch 12s");
        assert_writable(&cluster, THREE);
    }
}

#[test]
fn a_full_queue_is_named() {
    let mut cluster = Cluster::new("3 queue_commands=4");
    cluster.play("submit alice count=4");
    assert_hindered(&cluster, "alice", Cause::QueueFull, "room in its queue");
    cluster.play("settle");
    assert_writable(&cluster, THREE);
}

#[test]
fn writes_that_get_nowhere_are_named_and_do_not_fill_the_disk() {
    let mut cluster = Cluster::new("3 window=8 retain_bytes=4096 checkpoint_bytes=4096");
    cluster.play("submit alice; settle; cut kind=accept; submit alice count=5 bytes=900");
    cluster.play("queue alice; wait 1500ms");
    assert_hindered(&cluster, "alice", Cause::Network, "its writes to be chosen");
    // The logs are rewritten many times over, and must keep the votes and the queue.
    cluster.play(&format!("watch 200s; unplug {THREE}; start {THREE}; heal; wait 5s"));
    cluster.converge(THREE, 6);
    assert_writable(&cluster, THREE);
}

#[test]
fn full_load_on_a_slow_network_does_not_make_the_nodes_flap() {
    for policy in ["last-committer", "bully"] {
        let mut cluster = Cluster::new(&format!("3 policy={policy} window=4 latency=10ms"));
        cluster.play(&format!("submit {THREE} count=400 bytes=900"));
        for _ in 0..400 {
            cluster.play("wait 10ms");
            assert_writable(&cluster, THREE);
        }
        assert!(cluster.status("carol").pending > 0, "the load must last");
    }
}

#[test]
fn a_node_that_gave_up_on_its_peers_catches_up_while_ballots_fail_for_want_of_it() {
    let mut cluster = Cluster::new("3 policy=bully window=1 backlog_slots=2 latency=100ms");
    cluster.play("wait 5s; cut to=alice kind=accept; cut to=alice kind=report");
    cluster.play(&["submit carol; answer carol"; 5].join(";"));
    cluster.play("kill bob; submit carol; wait 60s; heal; wait 20s");
    assert_eq!(cluster.status("alice").applied, 6);
}
