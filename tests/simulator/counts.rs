//! Exactly how many datagrams a command costs, heartbeats apart.

use std::collections::BTreeMap;

use crate::Cluster;

/// Checks that `commands` sends each peer's share of `expected`, after `before`, at every size.
fn assert_per_peer(options: &str, before: &str, commands: &str, expected: &[(&'static str, u64)]) {
    for nodes in [3, 5, 7, 9] {
        let mut cluster = Cluster::new(&format!("{nodes} {options}"));
        cluster.play(before);
        cluster.0.take_sent();
        let transcript = cluster.play(commands);
        let expected = expected.iter().map(|&(kind, count)| (kind, count * (nodes - 1)));
        let expected: BTreeMap<_, _> = expected.collect();
        assert_eq!(cluster.0.take_sent(), expected, "{nodes} nodes:\n{transcript}");
    }
}

const BOTH_PHASES: [(&str, u64); 5] =
    [("prepare", 1), ("promise", 1), ("accept", 1), ("accepted", 1), ("commit", 1)];

const ALICE_WROTE: &str = "submit alice; wait 1s";

#[test]
fn both_phases_cost_five_per_peer() {
    assert_per_peer("policy=none", ALICE_WROTE, "submit alice; wait 1s", &BOTH_PHASES);
}

#[test]
fn a_new_writers_first_command_costs_five_per_peer() {
    assert_per_peer("", ALICE_WROTE, "submit bob; wait 1s", &BOTH_PHASES);
}

#[test]
fn the_last_committer_pays_three_per_peer_and_no_prepare() {
    assert_per_peer("", ALICE_WROTE, "submit alice; wait 1s", &BOTH_PHASES[2..]);
}

#[test]
fn back_to_back_it_pays_two_per_peer_and_one_last_commit() {
    let commands = "submit alice; answer alice;".repeat(50) + "wait 1s";
    assert_per_peer("", ALICE_WROTE, &commands, &[("accept", 50), ("accepted", 50), ("commit", 1)]);
}

#[test]
fn an_idle_cluster_sends_nothing_but_heartbeats() {
    for policy in ["last-committer", "bully", "none"] {
        assert_per_peer(&format!("policy={policy}"), ALICE_WROTE, "wait 1s", &[]);
    }
}

/// 100 bytes once the serial number and the command itself are added.
const BATCH: &str = "submit alice count=256 bytes=90; answer alice;";

#[test]
fn with_256_in_flight_a_command_costs_at_most_half_a_datagram() {
    let mut cluster = Cluster::new("3");
    cluster.play(ALICE_WROTE);
    cluster.0.take_sent();
    cluster.play(&(BATCH.repeat(8) + "wait 1s"));
    let sent = cluster.0.take_sent();
    assert!(sent.values().sum::<u64>() <= 8 * 256 / 2, "{sent:?}");
}

#[test]
fn a_batch_travels_whole_so_one_sync_answers_it() {
    let mut cluster = Cluster::new("3");
    cluster.play(ALICE_WROTE);
    cluster.0.take_sent();
    let transcript = cluster.play(BATCH.trim_end_matches(';'));
    let sent = cluster.0.take_sent();
    assert_eq!(sent.get("accepted"), Some(&2), "{sent:?}\n{transcript}");
}

#[test]
fn catching_up_costs_at_most_15_datagrams_for_100_commands() {
    let mut cluster = Cluster::new("3");
    cluster
        .play(&format!("kill carol; {} submit alice count=16 bytes=90; settle", BATCH.repeat(39)));
    cluster.0.take_sent();
    cluster.play("start carol");
    cluster.converge("carol", 10_000);
    let sent = cluster.0.take_sent();
    assert!(sent.values().sum::<u64>() <= 1500 && !sent.contains_key("piece"), "{sent:?}");
}

#[test]
fn a_distant_writer_commits_in_one_round_trip_with_no_retry() {
    let mut cluster = Cluster::new("5 latency=150ms");
    cluster.play("submit alice; settle");
    for _ in 0..10 {
        let transcript = cluster.expect("submit alice; wait 302ms", "alice acknowledges");
        assert!(!transcript.contains("retry"), "{transcript}");
    }
}

/// Alice leads, and bob, who has written before, forwards to her while she is busy.
fn forward_from_afar(options: &str) -> Cluster {
    let mut cluster = Cluster::new(options);
    cluster.play("submit bob; settle; wait 1s; submit alice; answer alice; submit alice; answer");
    cluster.0.take_sent();
    cluster
}

#[test]
fn a_distant_forwarder_of_three_commits_in_one_round_trip_for_one_more_datagram() {
    let mut cluster = forward_from_afar("3 latency=40ms");
    cluster.expect("submit bob; wait 85ms", "bob acknowledges");
    assert_eq!(cluster.0.take_sent().get("voted"), Some(&1));
}

#[test]
fn a_distant_forwarder_of_five_commits_in_one_and_a_half_round_trips() {
    let mut cluster = forward_from_afar("5 latency=40ms");
    cluster.expect("submit bob; wait 125ms", "bob acknowledges");
    assert_eq!(cluster.0.take_sent().get("voted"), Some(&4));
}

#[test]
fn a_forwarder_learns_the_slots_before_its_own_from_the_votes_too() {
    let mut cluster = forward_from_afar("3 latency=40ms");
    cluster.expect("submit bob; wait 35ms; submit alice; wait 50ms", "bob acknowledges");
}

#[test]
fn a_distant_leaders_own_commands_cost_no_more_than_a_near_ones() {
    let before = "submit alice; settle; wait 1s";
    assert_per_peer("latency=40ms", before, "submit alice; wait 1s", &BOTH_PHASES[2..]);
}

#[test]
fn every_command_commits_when_half_of_all_datagrams_are_lost() {
    for policy in ["last-committer", "bully", "none"] {
        let mut cluster = Cluster::new(&format!("3 policy={policy}"));
        cluster.play(&format!("loss 50; {} settle", "submit alice bob carol; answer;".repeat(10)));
        cluster.converge(crate::THREE, 30);
    }
}
