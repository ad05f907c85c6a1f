//! What a node gives up when its directory is harmed, and what it keeps.

use crate::{Cluster, THREE};

/// Three nodes with files of their own, who have compacted a log of alice's twenty commands.
fn compacted(options: &str) -> Cluster {
    let mut cluster = Cluster::new(&format!("3 retain_bytes=0 persistent=true {options}"));
    cluster.play(&["submit alice count=4 bytes=900; settle; wait 400ms"; 5].join(";"));
    cluster
}

#[test]
fn a_rollback_that_was_noticed_outlives_the_process_and_the_witness() {
    for seed in 0..8 {
        let mut cluster = Cluster::new(&format!("3 seed={seed}"));
        cluster.play("kill bob; copy carol; submit alice; settle; wait 200ms; roll_back carol");
        let noticing = "stall carol for=150ms; start carol; wait 140ms";
        cluster.forbid(noticing, "set aside");
        assert!(cluster.0.status("carol").is_none(), "she was killed as she noticed");

        cluster.expect("unplug alice carol; start bob carol", "rejoins as a blank one");
        cluster.forbid("submit bob; wait 5s", "acknowledges");
        cluster.play("start alice");
        cluster.converge(THREE, 2);
    }
}

#[test]
fn rot_that_shows_while_a_blank_node_fetches_a_snapshot_heals_by_itself() {
    let mut cluster = compacted("");
    cluster.play("wipe carol; rot alice file=data/state offset=90; cut from=bob to=carol");
    cluster.expect("start carol; wait 1s", "keeps its votes and its queue");
    cluster.play("heal; submit alice bob; wait 3s");
    for name in THREE.split(' ') {
        assert_eq!(cluster.status(name).applied, 22, "{}", cluster.play("status"));
    }
    cluster.converge(THREE, 22);
}

#[test]
fn a_node_without_a_state_votes_but_proposes_and_serves_nothing() {
    let at_start = "kill alice; rot alice file=data/state offset=90; start alice";
    for loss in ["find_rot alice", at_start] {
        let mut cluster = compacted("");
        cluster.play(&format!("kill carol; cut kind=fetch; {loss}; wait 1s"));
        let status = cluster.status("alice");
        assert!(!status.writable && status.waiting_for.unwrap().contains("damaged state"));
        assert!(status.warnings.iter().any(|warning| warning.contains("keeps its votes")));

        let calls = "submit alice bob; read alice bob; wait 3s";
        let transcript = cluster.expect(calls, "bob acknowledges");
        assert!(transcript.contains("bob reads"), "{transcript}");
        assert!(!transcript.contains("alice proposer ->") && !transcript.contains("alice reads"));

        let transcript = cluster.expect("heal; settle", "kept in data/damaged-1");
        assert!(transcript.contains("alice acknowledges") && transcript.contains("alice reads"));
        cluster.converge("alice bob", 22);
    }
}

#[test]
fn a_node_without_a_state_never_calls_a_compacted_slot_empty() {
    let mut cluster = compacted("");
    cluster.play("kill carol; submit alice count=9 bytes=900; settle; wait 2s; kill alice bob");
    cluster.play("rot alice file=data/state offset=90; start alice carol");
    let transcript = cluster.forbid("submit carol; read carol; wait 20s", "acknowledges");
    assert!(!transcript.contains("reads the state"), "{transcript}");
    assert!(cluster.status("alice").waiting_for.unwrap().contains("start the other members"));
    cluster.play("start bob");
    cluster.converge(THREE, 30);
}

#[test]
fn the_queue_outlives_the_state_and_a_crash_at_any_step_of_its_repair() {
    for (persistent, file) in [(true, "data/state"), (false, "data/checkpoint")] {
        for step in 0.. {
            let mut cluster = compacted(&format!("persistent={persistent} seed={step}"));
            cluster.play("isolate alice; submit alice count=2; queue alice; wait 50ms; kill alice");
            cluster.play(&format!("rot alice file={file} offset=90; start alice; wait 1s"));
            let repair = format!("fail alice with=crash after={step}; heal; wait 600ms");
            if !cluster.play(&repair).contains("alice stops") {
                assert!(step > 5, "there were only {step} steps");
                break;
            }
            cluster.play("start alice");
            cluster.converge(THREE, 22);
        }
    }
}

#[test]
fn a_command_that_one_machine_fails_is_answered_from_a_peers_state() {
    let mut cluster = compacted("");
    cluster.expect("poison alice; submit alice; settle", "alice acknowledges #20");
    cluster.converge(THREE, 21);
}

#[test]
fn a_command_that_every_machine_fails_stops_them_all_and_costs_nothing() {
    let mut cluster = compacted("");
    cluster.play("poison alice bob carol; submit alice");
    for commands in ["wait 5s", "start alice bob carol; wait 5s"] {
        let transcript = cluster.forbid(commands, "set aside");
        for name in THREE.split(' ') {
            let stop = transcript.lines().find(|line| line.starts_with(&format!("{name} stops")));
            let stop = stop.unwrap_or_else(|| panic!("{name} goes on:\n{transcript}"));
            assert!(stop.contains(" 21)") && stop.contains("nothing was deleted"), "{stop}");
        }
    }
    cluster.forbid("mend; start alice bob carol; wait 1s", "snapshot");
    cluster.converge(THREE, 21);
}

#[test]
fn a_command_that_fails_again_stops_both_nodes_though_the_third_is_down() {
    let mut cluster = compacted("");
    let transcript = cluster.forbid("kill carol; poison alice bob; submit alice; wait 5s", "aside");
    assert_eq!(transcript.matches("the same command has failed again").count(), 2, "{transcript}");
    cluster.forbid("mend; start alice bob; wait 1s", "snapshot");
    cluster.converge("alice bob", 21);
}

#[test]
fn a_running_member_that_is_past_a_command_repairs_all_who_failed_on_it() {
    let mut cluster = compacted("");
    cluster.forbid("poison alice bob; submit alice; wait 5s", "stops");
    cluster.converge(THREE, 21);
}

#[test]
fn rot_at_two_nodes_blames_no_command_and_waits_for_the_third() {
    let mut cluster = compacted("");
    cluster.forbid("kill carol; find_rot alice bob; wait 10s; start carol; wait 5s", "stops");
    cluster.converge(THREE, 20);
}

#[test]
fn a_node_whose_state_is_damaged_again_and_again_stops() {
    let mut cluster = compacted("");
    for aside in 1..=3 {
        cluster.expect("find_rot alice; wait 2s", &format!("kept in data/damaged-{aside}"));
    }
    cluster.expect("find_rot alice; wait 1s", "check its disk");
}

#[test]
fn no_reset_passes_at_a_node_without_a_state_or_on_its_word() {
    let mut cluster = compacted("");
    cluster.play("cut kind=fetch; find_rot alice; wait 1s");
    let transcript = cluster.forbid("ask_reset alice; wait 5s; ask_reset bob; wait 5s", "is reset");
    assert_eq!(transcript.matches("refuses").count(), 2, "{transcript}");
}
