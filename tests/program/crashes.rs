//! Processes that die, and disks that fail.

use crate::harness::*;

#[test]
fn killing_any_node_under_load_loses_nothing() {
    let cluster = Cluster::start(3);
    let everybody = cluster.first::<3>();
    let load = Load::during(&everybody, |load| {
        for turn in 0..3 {
            load.advance(&everybody);
            everybody[turn].kill();
            load.advance(&[everybody[(turn + 1) % 3], everybody[(turn + 2) % 3]]);
            everybody[turn].start();
        }
        load.advance(&everybody);
    });
    load.assert_kept_in(&cluster.agree());
}

#[test]
fn killing_every_node_at_once_loses_nothing() {
    for size in [1, 3] {
        let cluster = Cluster::start(size);
        let everybody: Vec<&Node> = cluster.nodes.iter().collect();
        let load = Load::during(&everybody, |load| {
            for _ in 0..3 {
                load.advance(&everybody);
                cluster.nodes.iter().for_each(|node| node.signal(libc::SIGKILL));
                cluster.nodes.iter().for_each(|node| drop(node.exited()));
                cluster.start_all();
            }
            load.advance(&everybody);
        });
        load.assert_kept_in(&cluster.agree());
    }
}

#[test]
fn a_torn_write_is_discarded_aloud_and_the_next_restart_works_too() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    alice.tweet("before the tear");
    files::wait_until_still(&alice.data);
    alice.kill();
    files::tear(&alice.data);
    alice.start();
    alice.wait_until_it_says("discarded a torn write");
    alice.tweet("after it");
    alice.kill();
    alice.start();
    assert_eq!(texts(&alice.log()), ["before the tear", "after it"]);
}

#[test]
fn a_node_that_was_down_catches_up_unasked() {
    let cluster = Cluster::start(3);
    let [alice, _, carol] = cluster.first();
    carol.kill();
    let missed = numbered("missed", 500);
    alice.tweet_all(&missed);
    carol.start();
    // `servers` is local, so asking for it sets nothing in motion, as a read would.
    carol.wait_for("she has caught up", |servers| servers["applied"] == 500);
    assert_eq!(texts(&cluster.agree()), missed);
}

#[test]
fn a_quiet_node_replays_at_most_four_events() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let mut applied = 0;
    for count in [4, 1, 23, 200] {
        alice.tweet_all(&numbered("tweet", count));
        applied += count;
        files::wait_until_still(&alice.data);
        alice.kill();
        alice.start();
        let servers = alice.wait_for("she has everything", |servers| servers["applied"] == applied);
        assert!(number(&servers["replayed"]) <= 4, "{servers}");
    }
}

#[test]
fn a_directory_serves_one_process_and_one_name() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    alice.tweet("mine");
    bob.kill();
    let bob_on_her_directory = || run(&mut alice.synod(&["node", "bob"]), "tweet stolen\n");

    files::wait_until_still(&alice.data);
    files::assert_untouched(&alice.data, || {
        bob_on_her_directory().failed_with(&["in use"]);
        run(&mut alice.command(&[]), "tweet twin\n").failed_with(&["in use"]);
    });

    alice.kill();
    files::assert_untouched(&alice.data, || {
        bob_on_her_directory().failed_with(&["alice", "bob"]);
    });

    cluster.start_all();
    assert_eq!(texts(&cluster.agree()), ["mine"]);
}

/// Starts a cluster that alice leads, with her disk in the test's hands.
#[cfg(target_os = "linux")]
fn led_by_a_sabotaged_alice(cluster: &Cluster) -> Sabotage {
    let disk = Sabotage::start(&cluster.nodes[0]);
    cluster.nodes[1..].iter().for_each(Node::start);
    cluster.wait_until_formed();
    cluster.nodes[0].tweet("healthy");
    disk
}

#[cfg(target_os = "linux")]
#[test]
fn a_leader_whose_sync_fails_stops_and_says_why_and_the_others_carry_on() {
    for (error, cause) in [(libc::ENOSPC, "No space left"), (libc::EIO, "Input/output error")] {
        let cluster = Cluster::new(3);
        let disk = led_by_a_sabotaged_alice(&cluster);
        let [alice, bob, carol] = cluster.first();
        let load = Load::during(&[alice], |load| {
            load.advance(&[alice]);
            disk.fail_syncs(error);
            alice.exited().failed_with(&[cause]);
            bob.tweet("without her");
            carol.tweet("still without her");
            alice.start();
            load.advance(&[alice]);
        });
        cluster.wait_until_formed();
        load.assert_kept_in(&cluster.agree());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_write_whose_only_sync_fails_is_not_acknowledged() {
    let cluster = Cluster::new(1);
    let disk = led_by_a_sabotaged_alice(&cluster);
    let [alice] = cluster.first();
    disk.fail_syncs(libc::ENOSPC);
    let reply = alice.try_request("POST", "/v1/tweets", &[], r#"{"text":"doomed"}"#);
    assert!(!matches!(reply, Ok(Reply { status: 200..300, .. })), "{reply:?}");
    alice.exited().failed_with(&["No space left"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_leader_whose_disk_stalls_holds_nobody_up() {
    let cluster = Cluster::new(3);
    let disk = led_by_a_sabotaged_alice(&cluster);
    let everybody @ [alice, bob, carol] = cluster.first();
    let load = Load::during(&everybody, |load| {
        load.advance(&everybody);
        alice.run("lead").succeeded();
        disk.stall_syncs(true);
        load.advance(&[bob, carol]);
        disk.stall_syncs(false);
        load.advance(&everybody);
    });
    load.assert_kept_in(&cluster.agree());
}
