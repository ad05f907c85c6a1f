//! Observers: members that hold the log, read, write and queue, and count towards no majority.

use synod::{Standing, Status};

use crate::{Cluster, THREE};

impl Cluster {
    #[track_caller]
    fn expect_observer(&self, name: &str, commands: u64) {
        let Status { standing, applied, writable, waiting_for, .. } = self.status(name);
        let expected = (Standing::Observer, commands, true, None);
        assert_eq!((standing, applied, writable, waiting_for), expected);
    }

    fn voters(&self) -> usize {
        self.status("alice").members.iter().filter(|member| member.voter).count()
    }
}

#[test]
fn an_observer_writes_and_reads_under_every_policy_and_never_leads() {
    for policy in ["last-committer", "bully", "none"] {
        let mut cluster = Cluster::new(&format!("3 observers=2 policy={policy}"));
        cluster.expect("submit dave; answer", "dave acknowledges #0");
        cluster.expect("submit alice; answer; read erin; settle", "reads the state at index 2");
        cluster.expect_observer("dave", 2);
        assert_eq!(cluster.voters(), 3);
    }
}

#[test]
fn voters_found_a_cluster_without_their_observers_and_seat_them_afterwards() {
    let mut cluster = Cluster::new("3 observers=4 founding=all started=false");
    cluster.play("start alice bob carol; wait 2s; submit alice; answer");
    let members = cluster.status("bob").members;
    assert_eq!(members.iter().filter(|member| member.observer).count(), 4);
    cluster.play("start grace; wait 2s");
    cluster.expect_observer("grace", 1);
}

#[test]
fn observers_help_nobody_to_found_a_cluster() {
    let mut cluster = Cluster::new("3 observers=3 started=false");
    cluster.play("start alice dave erin frank; wait 10s");
    assert_eq!(cluster.status("alice").standing, Standing::Forming);
    let waiting_for = cluster.status("dave").waiting_for.unwrap();
    assert_eq!(waiting_for, "the voters to form the cluster; no answer from bob, carol");
}

#[test]
fn observers_make_no_majority_and_what_they_queue_is_applied_once_there_is_one() {
    let mut cluster = Cluster::new("3 observers=2");
    cluster.play("kill bob carol");
    let stuck = cluster.forbid("submit alice dave; queue dave; read erin; wait 5s", "acknowledges");
    assert!(!stuck.contains("reads the state"), "{stuck}");
    assert_eq!(
        cluster.status("dave").waiting_for.unwrap(),
        "a majority: 2 of the 3 voters are needed, and 1 can be reached; no answer from bob, carol"
    );
    cluster.expect("unplug dave; start dave bob; answer", "dave acknowledges #1");
}

#[test]
fn a_sleeping_observer_holds_back_neither_writes_nor_compaction_nor_a_new_version() {
    let mut cluster = Cluster::new("3 observers=2 retain_bytes=256 checkpoint_bytes=512");
    cluster.play("kill dave erin carol");
    for _ in 0..10 {
        cluster.play("submit alice count=10 bytes=500; answer; wait 300ms");
    }
    cluster
        .play("start carol; install alice bob carol version=2.2; start alice bob carol; wait 3s");
    assert_eq!(cluster.status("alice").version.to_string(), "2.2");

    cluster.play("start dave; wait 2s");
    assert!(cluster.status("dave").waiting_for.unwrap().starts_with("an upgrade"));
    cluster.play("promote dave at=alice; wait 2s");
    assert_eq!(cluster.voters(), 3);
    // Nobody has kept the log for it, on disk or in memory.
    cluster.0.take_sent();
    cluster.play("install erin version=2.2; start erin; wait 3s");
    assert!(cluster.0.take_sent().contains_key("piece"));
    cluster.expect_observer("erin", 100);
}

#[test]
fn a_promoted_observer_votes_only_once_it_runs() {
    let mut cluster = Cluster::new("3 observers=1");
    cluster.expect("kill dave; promote dave at=alice; answer", "acknowledges the change");
    cluster.expect("kill carol; wait 2s; submit bob; answer", "bob acknowledges #0");
    assert_eq!(cluster.voters(), 3);
    cluster.play("start dave");
    cluster.converge("alice bob dave", 1);
    assert!(cluster.status("dave").warnings[0].contains("has the voter dave as an observer"));
    cluster.forbid("kill dave; submit bob; wait 3s", "acknowledges");
}

#[test]
fn a_leader_is_demoted_with_its_commands_under_way_and_promoted_again() {
    let mut cluster = Cluster::new("3");
    cluster.play("submit carol; answer; demote carol at=carol; submit carol count=3; answer");
    cluster.play("wait 1s");
    cluster.expect_observer("carol", 4);
    cluster.expect("demote carol at=bob; answer", "carol is an observer already");
    cluster.expect("promote bob at=carol; answer", "bob is a voter already");
    cluster.play("promote carol at=carol; answer");
    cluster.converge(THREE, 4);
    cluster.expect("kill alice; submit carol; answer", "carol acknowledges #4");
}

#[test]
fn a_demotion_needs_a_majority_of_the_rest() {
    let mut cluster = Cluster::new("3 observers=2");
    cluster.expect("kill bob; demote carol at=dave; answer", "without carol, no majority");
    cluster.expect("demote bob at=dave; answer", "acknowledges the change");
    let mut alone = Cluster::new("1 observers=1");
    alone.expect("demote alice at=bob; answer", "without alice, no majority");
}

#[test]
fn an_observer_is_reset_without_a_roll_call_unless_it_has_voted() {
    let mut cluster = Cluster::new("3 observers=1");
    cluster
        .play("demote carol at=alice; answer; submit alice; answer; wait 1s; isolate carol dave");
    let transcript = cluster.expect("ask_reset carol dave; wait 3s", "dave is reset");
    assert!(transcript.contains("carol refuses"), "{transcript}");
    cluster.expect("heal; start dave; wait 2s; ask_reset carol; wait 2s", "carol is reset");
    cluster.expect_observer("dave", 1);
}

#[test]
fn an_observer_that_was_removed_while_it_slept_stops_when_it_wakes() {
    let mut cluster = Cluster::new("3");
    cluster.play("add_observer dave at=alice; answer; start dave; wait 2s");
    cluster.expect_observer("dave", 0);
    cluster.expect("kill dave carol; remove dave at=bob; answer", "acknowledges the change");
    cluster.expect("wait 12s; start dave; wait 3s", "dave has been removed, and stops");
}

#[test]
fn observers_are_refused_with_the_name_of_the_member_that_runs_version_1() {
    let mut cluster = Cluster::new("3 version=1.1");
    cluster.play("install alice carol version=2.1; start alice carol; wait 2s");
    for change in ["add_observer dave", "demote carol"] {
        cluster.expect(&format!("{change} at=alice; answer"), "and bob is not running it");
    }
}

#[test]
fn a_node_that_has_heard_of_its_cluster_and_has_no_log_says_why_it_refuses_a_reset() {
    let mut cluster = Cluster::new("3");
    cluster.play("wipe carol; cut to=carol kind=report; start carol; wait 2s");
    cluster.expect("ask_reset carol; answer", "has yet to learn who the cluster's voters are");
}

#[test]
fn an_observer_that_never_stops_writing_still_asks_for_its_vote() {
    let mut cluster = Cluster::new("3 observers=1 latency=5ms");
    cluster.play("submit alice; answer; load alice dave in_flight=4; wait 300ms");
    cluster.play("promote dave at=alice; wait 2s");
    assert_eq!(cluster.status("dave").standing, Standing::Voter);
}
