//! The agreed time, timers and deadlines.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use synod::sim::{Simulation, Summary};

use crate::{Cluster, THREE};

const HOUR: Duration = Duration::from_secs(3600);

/// The agreed time after one more command at `name`.
fn time_of_a_write(cluster: &mut Cluster, name: &str) -> SystemTime {
    cluster.play(&format!("wait 300ms; submit {name}; settle"));
    cluster.status(name).time
}

fn warns_of(cluster: &Cluster, name: &str, words: &str) -> bool {
    cluster.status(name).warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn a_leader_whose_clock_has_jumped_stamps_the_time_of_the_majority() {
    for (error, warning) in [("ahead=86400s", "s ahead of"), ("behind=86400s", "s behind")] {
        let mut cluster = Cluster::new("3");
        let before = time_of_a_write(&mut cluster, "alice");
        cluster.play(&format!("set_clock alice {error}"));
        let passed = time_of_a_write(&mut cluster, "alice").duration_since(before).unwrap();
        assert!((300..400).contains(&passed.as_millis()), "{passed:?} with a clock {error}");
        assert!(warns_of(&cluster, "alice", warning) && !warns_of(&cluster, "bob", "clock"));
    }
}

#[test]
fn a_jump_of_the_leaders_monotonic_clock_does_not_move_the_agreed_time() {
    let mut cluster = Cluster::new("3");
    let before = time_of_a_write(&mut cluster, "alice");
    cluster.play("cut kind=heartbeat; jump alice for=86400s; submit alice bob carol; settle");
    assert!(time_of_a_write(&mut cluster, "alice") < before + HOUR);
}

#[test]
fn the_agreed_time_stands_still_while_most_clocks_are_behind_it_and_says_so() {
    let mut cluster = Cluster::new("3");
    let before = time_of_a_write(&mut cluster, "alice");
    cluster.play("set_clock alice bob ahead=7200s");
    let ahead = time_of_a_write(&mut cluster, "carol");
    assert!(ahead > before + HOUR);
    cluster.play("set_clock alice bob");
    assert_eq!(time_of_a_write(&mut cluster, "bob"), ahead);
    assert!(warns_of(&cluster, "carol", "the agreed time is 7199 s ahead"));
}

#[test]
fn a_timer_costs_one_slot_and_then_the_cluster_is_silent() {
    for policy in ["last-committer", "bully", "none"] {
        let mut cluster = Cluster::new(&format!("3 policy={policy}"));
        cluster.play("submit bob timer=900ms; settle");
        let slots = cluster.status("bob").chosen;
        cluster.0.take_sent();
        cluster.play("wait 850ms");
        assert_eq!(cluster.0.take_sent(), [].into(), "{policy}");
        cluster.play("wait 50ms");
        for name in THREE.split(' ') {
            let status = cluster.status(name);
            assert_eq!((status.applied, status.chosen), (2, slots + 1), "{name}, {policy}");
        }
        cluster.0.take_sent();
        cluster.play("wait 10s");
        assert_eq!(cluster.0.take_sent(), [].into(), "{policy}");
    }
}

#[test]
fn a_timer_fires_when_the_leader_has_died() {
    let mut cluster = Cluster::new("3");
    cluster.play("submit alice timer=500ms; settle; kill alice; wait 700ms");
    assert_eq!((cluster.status("bob").applied, cluster.status("carol").applied), (2, 2));
}

#[test]
fn a_timer_outlives_a_stop_of_every_node() {
    for persistent in [false, true] {
        let mut cluster = Cluster::new(&format!("3 persistent={persistent}"));
        cluster.play("submit alice timer=900ms; settle; stop alice bob carol; wait 5s");
        cluster.play("start alice bob carol");
        cluster.converge(THREE, 2);
    }
}

#[test]
fn a_command_that_was_cut_off_past_its_deadline_expires_only_once_its_node_is_back() {
    let mut cluster = Cluster::new("3");
    cluster.play("submit carol; settle; isolate carol; wait 2s");
    cluster.forbid("submit carol within=1s; submit carol; queue carol; wait 5s", "expired");
    let transcript =
        cluster.expect("kill carol; start carol; heal; settle", "#1, which has expired");
    assert!(transcript.contains("acknowledges #2: index 2"), "{transcript}");
}

#[test]
fn a_command_that_was_voted_for_in_time_is_applied_however_late_it_is_recovered() {
    let mut cluster = Cluster::new("3");
    cluster.play("submit alice; settle; cut kind=accepted; cut kind=report; cut kind=promise");
    cluster.forbid("submit alice within=1s; wait 5s", "expired");
    cluster.expect("heal; settle", "acknowledges #1");
}

#[test]
fn a_late_retry_of_a_command_that_was_in_time_gets_the_first_answer() {
    let mut cluster = Cluster::new("3");
    cluster.play("submit alice within=1s keyed=true; settle; wait 2s");
    cluster.expect("retry bob command=0; settle", "the first answer to its key");
}

#[test]
fn time_begins_when_the_version_is_raised() {
    let mut cluster = Cluster::new("3 version=1.1 window=4");
    cluster.play("submit alice timer=100ms; settle; wait 1s");
    let status = cluster.status("alice");
    assert_eq!((status.time, status.applied), (UNIX_EPOCH, 1));
    cluster.play("install alice bob carol version=2.1; start alice bob carol");
    cluster.converge(THREE, 2);
}

#[allow(dead_code, reason = "only its state machine is run here")]
#[path = "../../examples/leases.rs"]
mod leases;

#[test]
fn the_leases_of_the_example_expire_alike_everywhere() {
    let command = |random: u64| {
        let (lock, holder) = ((random % 3).to_string(), (random / 3 % 4).to_string());
        match random / 12 % 5 {
            0 => leases::Command::Release { lock, token: random / 60 % 20 },
            _ => leases::Command::Acquire { lock, holder, millis: (random / 60 % 800) as u32 },
        }
    };
    let has_distinct_tokens = |leases: &leases::Leases| {
        let tokens: BTreeSet<_> = leases.0.values().map(|lease| lease.token).collect();
        (tokens.len() == leases.0.len()).then_some(()).ok_or("a token was given twice".to_owned())
    };
    let simulation =
        Simulation::new(leases::Leases::default, command).invariant(has_distinct_tokens);
    let mut total = Summary::default();
    (0..12).for_each(|seed| total.merge(&simulation.run(seed).unwrap()));
    assert!(total.coverage().any(|(path, count)| path == "time: timer fired" && count > 0));
}
