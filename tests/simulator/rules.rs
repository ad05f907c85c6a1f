//! One story for each safety rule, in the situation that the rule exists for.
//!
//! The simulator's checks run underneath, so a story fails as soon as a vote or a message breaks a
//! rule. `tests/mutants` breaks each rule on purpose, and `seeds` has rule 8.

use crate::{Cluster, THREE};

/// Three nodes, of which alice leads and has committed one command.
fn led_by_alice(options: &str) -> Cluster {
    let mut cluster = Cluster::new(&format!("3 {options}"));
    cluster.play("submit alice; settle");
    cluster
}

#[test]
fn rule_1_no_vote_is_reported_before_it_is_synced() {
    let mut cluster = led_by_alice("");
    cluster.forbid("kill carol; stall bob for=500ms; submit alice; wait 400ms", "bob acceptor ->");
    cluster.expect("settle", "alice acknowledges #1");
}

#[test]
fn rule_1_a_nodes_own_vote_is_not_counted_before_it_is_synced() {
    let mut cluster = led_by_alice("");
    let transcript = cluster
        .forbid("kill carol; stall alice for=500ms; submit alice; wait 400ms", "acknowledges");
    assert!(transcript.contains("bob acceptor -> alice proposer: Accepted"), "{transcript}");
    cluster.expect("settle", "alice acknowledges #1");
}

#[test]
fn rule_2_a_ballot_proposes_one_value_per_slot_across_restarts() {
    let ballot = |transcript: String| {
        let (_, rest) = transcript.split_once("Accept (").expect("it proposed");
        rest.split(',').next().unwrap().parse::<u64>().unwrap()
    };
    let mut cluster = led_by_alice("");
    let before =
        ballot(cluster.play("stall alice for=1ms; cut to=carol; submit alice; wait 500us"));
    let after = ballot(cluster.play("unplug alice bob; heal; start alice; submit alice; settle"));
    assert!(after > before);
    cluster.play("start bob");
    cluster.converge(THREE, 2);
}

#[test]
fn rule_3_a_repeated_reply_counts_once() {
    let mut cluster = Cluster::new("5");
    cluster.play("submit alice; settle; kill carol dave erin; record; submit alice; wait 1ms");
    cluster.forbid("replay; wait 1s", "acknowledges");
    cluster.expect("start carol; settle", "alice acknowledges #1");
}

#[test]
fn rule_3_a_reply_counts_only_from_a_member_id_that_votes() {
    let mut cluster = led_by_alice("");
    cluster.play("kill carol; wipe bob; start bob");
    cluster.forbid("submit alice; read alice; wait 5s", "acknowledges");
    cluster.forbid("read alice; wait 1s", "reads the state");
}

#[test]
fn rule_4_accepted_is_not_chosen() {
    let mut cluster = Cluster::new("5");
    cluster
        .play("submit alice; settle; isolate alice bob; submit alice; wait 1ms; kill alice; heal");
    // Bob's vote is reported to probes, but no ballot can settle it.
    cluster.expect("cut kind=prepare; read bob carol; wait 3s", "Probe (0,0) slot 2");
    assert!(["bob", "carol", "dave"].iter().all(|name| cluster.status(name).applied == 1));
}

/// Leaves alice and bob with a vote that the other three then overrule.
fn overruled() -> Cluster {
    let mut cluster = Cluster::new("5");
    cluster.play("submit alice; settle; isolate alice bob; submit alice; wait 1ms");
    cluster.expect("submit carol; settle carol", "carol acknowledges #2: index 2, slot 2");
    cluster
}

#[test]
fn rule_5_a_commit_vouches_only_for_its_own_ballots_values() {
    let mut cluster = overruled();
    let commands =
        "heal; isolate alice; cut to=bob kind=report; wait 300ms; submit carol; settle carol";
    cluster.expect(commands, "carol proposer -> bob learner: Commit");
    assert_eq!(cluster.status("bob").applied, 1);
    cluster.play("heal");
    cluster.converge("alice bob carol", 4);
}

#[test]
fn rule_5_a_proposer_never_announces_a_slot_that_it_lost() {
    let mut cluster = overruled();
    cluster.expect("heal; settle alice", "alice acknowledges #1: index 3");
    cluster.converge("alice bob carol dave erin", 3);
}

#[test]
fn rule_6_a_promise_in_pages_loses_no_vote_to_a_lost_page() {
    for seed in 0..10 {
        let mut cluster = led_by_alice(&format!("seed={seed}"));
        cluster.play("cut to=carol kind=accept; cut kind=commit; cut kind=report");
        cluster.play("submit alice count=8 bytes=900; answer alice; kill alice; loss 30");
        cluster.expect("submit carol; settle carol", "carol acknowledges #9: index 10");
    }
}

#[test]
fn rule_6_a_promise_supports_no_proposal_in_a_slot_that_it_reports_chosen() {
    let mut cluster = led_by_alice("");
    cluster.play("isolate carol; submit alice; settle alice; kill alice; heal");
    cluster.play("cut kind=report; cut kind=forward");
    let transcript = cluster.forbid("submit carol; wait 3s", "Accept (");
    assert!(transcript.contains("bob acceptor -> carol proposer: Promise"), "{transcript}");
    cluster.expect("heal; settle", "carol acknowledges #2: index 3");
}

#[test]
fn rule_7_a_node_that_lost_votes_never_votes_under_that_id_again() {
    let mut cluster = led_by_alice("");
    cluster.play("copy carol; submit alice; settle; wait 200ms; kill bob; roll_back carol");
    cluster.forbid("start carol; submit alice; wait 5s", "acknowledges");
    cluster.expect("start bob; settle", "alice acknowledges #2");
}

#[test]
fn rule_7_compaction_keeps_the_promise_the_later_votes_and_the_queued_commands() {
    let mut cluster = led_by_alice("retain_bytes=0 checkpoint_every=1");
    cluster.play(&format!("{} isolate alice", "submit alice bytes=900; answer;".repeat(20)));
    cluster.play("submit alice; queue alice; wait 2s; unplug alice; start alice; heal");
    cluster.converge(THREE, 22);
}

#[test]
fn rule_9_the_protocol_reads_no_wall_clock_of_its_own() {
    let mut unread =
        Vec::from(["paxos", "storage", "machine", "driver"].map(|layer| format!("src/{layer}")));
    while let Some(path) = unread.pop() {
        if let Ok(entries) = std::fs::read_dir(&path) {
            unread.extend(entries.map(|entry| entry.unwrap().path().display().to_string()));
        } else {
            let source = std::fs::read_to_string(&path).unwrap();
            let elapses = source.contains("SystemTime") && source.contains(".elapsed()");
            let reads = source.contains("SystemTime::now") || source.contains("chrono::");
            assert!(!reads && !elapses, "{path}");
        }
    }
}

#[test]
fn rule_10_a_full_queue_says_busy() {
    let mut cluster = led_by_alice("queue_commands=8");
    cluster.forbid("kill bob carol; submit alice count=8", "busy");
    cluster.expect("wait 2s; submit alice", "alice is busy");
    cluster.forbid("start bob; settle; submit alice; settle", "busy");
    cluster.converge("alice bob", 10);
}
