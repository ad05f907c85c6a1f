//! Narrow, long and lossy links are filled, and not flooded. All rates are in simulated time.

use synod::{MemberStatus, Standing};

use crate::{Cluster, THREE};

/// A command with this much padding fills a slot, and takes about 1,200 bytes on a link.
const FULL: &str = "bytes=1000";

/// Three sites that alice leads, with this round trip in milliseconds.
fn sites(round_trip: u64, options: &str) -> Cluster {
    let mut cluster = Cluster::new(&format!("3 latency={}ms {options}", round_trip / 2));
    cluster.play("submit alice; settle");
    cluster
}

/// Gives every site an uplink whose queue holds one round trip.
fn limit_uplinks(cluster: &mut Cluster, megabits: u64, round_trip: u64) {
    for name in THREE.split(' ') {
        let (kilobits, queue) = (megabits * 1000, megabits * round_trip * 125);
        cluster.play(&format!("limit {kilobits} from={name} queue={queue}"));
    }
}

/// How many commands `name` applies in the next second.
fn rate(cluster: &mut Cluster, name: &str) -> u64 {
    let before = cluster.status(name).applied;
    cluster.play("wait 1s");
    cluster.status(name).applied - before
}

/// The share of alice's uplink that so many full commands a second to both peers take.
fn useful_percent(rate: u64, megabits: u64) -> u64 {
    100 * rate * 2 * 8000 / (megabits * 1_000_000)
}

fn path_to(cluster: &Cluster, name: &str) -> MemberStatus {
    cluster.status("alice").members.into_iter().find(|it| it.member.name == name).unwrap()
}

#[test]
fn a_narrow_uplink_is_filled_and_hardly_overflows() {
    for (megabits, round_trip) in [(20, 60), (5, 20)] {
        let mut cluster = sites(round_trip, "");
        limit_uplinks(&mut cluster, megabits, round_trip);
        cluster.play(&format!("load alice in_flight=400 {FULL}; wait 1s"));
        cluster.0.take_traffic();
        let rates = (0..20 / megabits).map(|_| rate(&mut cluster, "carol"));
        let useful = useful_percent(rates.min().unwrap(), megabits);
        let traffic = cluster.0.take_traffic();
        assert!(useful >= 70, "{useful}% of {megabits} Mbit/s");
        assert!(traffic.overflowed * 100 <= traffic.offered * 3, "{traffic:?}");
    }
}

#[test]
fn random_loss_is_not_taken_for_a_full_link() {
    let mut cluster = sites(60, "");
    limit_uplinks(&mut cluster, 30, 60);
    cluster.play(&format!("loss 1; load alice in_flight=600 {FULL}; wait 1s"));
    let useful = useful_percent(rate(&mut cluster, "alice"), 30);
    assert!(useful >= 60, "{useful}%");
}

#[test]
fn a_distant_forwarder_soon_has_all_its_commands_on_their_way() {
    let mut cluster = sites(60, "policy=bully");
    cluster.play(&format!("load alice in_flight=100 {FULL}; wait 600ms"));
    assert!(rate(&mut cluster, "alice") >= 100 * 1000 / 130);
}

#[test]
fn a_saturated_link_changes_no_leader_and_hides_nobody() {
    for policy in ["last-committer", "bully"] {
        let mut cluster = sites(20, &format!("policy={policy}"));
        limit_uplinks(&mut cluster, 2, 20);
        cluster.play(&format!("load alice in_flight=100 {FULL}; wait 500ms"));
        cluster.0.take_sent();
        cluster.play(&format!("load {THREE} in_flight=100 {FULL}"));
        for _ in 0..60 {
            cluster.play("wait 100ms");
            for status in THREE.split(' ').map(|name| cluster.status(name)) {
                assert!(status.members.iter().all(|member| member.reachable), "{status:?}");
            }
        }
        assert_eq!(cluster.0.take_sent().get("prepare"), None, "{policy}");
    }
}

#[test]
fn a_slow_path_to_one_peer_does_not_hold_back_the_majority() {
    let mut cluster = sites(20, "");
    cluster.play(&format!("load alice in_flight=32 {FULL}; wait 300ms"));
    let before = rate(&mut cluster, "alice");
    cluster.play("limit 1000 from=alice to=bob queue=12000; wait 300ms");
    assert!(rate(&mut cluster, "alice") * 10 >= before * 9);
    // bob gets the rest from carol.
    assert!(rate(&mut cluster, "bob") * 10 >= before * 8);
}

/// It lacks 1.2 MB, and writes take 40% of its 4 Mbit/s, so it needs 4 s.
#[test]
fn a_blank_node_catches_up_through_what_the_writes_leave_of_its_link() {
    let mut cluster = sites(20, "");
    cluster.play(&format!("kill carol; wipe carol; submit alice count=1000 {FULL}; settle"));
    cluster.play("limit 4000 to=carol queue=20000; start carol");
    cluster.play(&format!("load alice rate=167 {FULL}; wait 8s"));
    assert_eq!(cluster.status("carol").standing, Standing::Voter);
    assert!(path_to(&cluster, "carol").lag < 50, "{:?}", path_to(&cluster, "carol"));
}

#[test]
fn the_window_grows_at_the_agreed_version() {
    let mut cluster = sites(200, "version=1.1 first_window=16");
    let load = format!("load alice in_flight=128 {FULL}; wait 1s");
    cluster.play(&load);
    assert!(rate(&mut cluster, "alice") <= 16 * 5);
    cluster.play("load alice; settle");
    for name in THREE.split(' ') {
        cluster.play(&format!("install {name} version=2.1; start {name}; wait 3s"));
    }
    cluster.play(&format!("submit alice; settle; {load}"));
    assert!(rate(&mut cluster, "alice") >= 100 * 5);
}

#[test]
fn a_change_of_members_is_quick_on_a_narrow_link() {
    let mut cluster = sites(20, "");
    limit_uplinks(&mut cluster, 1, 100);
    let before = cluster.status("alice").chosen;
    cluster.expect("remove carol at=alice; wait 100ms; submit alice; wait 900ms", "acknowledges");
    assert!(cluster.status("alice").chosen > before + 8192);
}

#[test]
fn the_status_shows_what_each_path_carries_and_loses() {
    let mut cluster = sites(20, "");
    assert_eq!(path_to(&cluster, "bob").loss, Some(0.0));
    cluster.play("kill carol; limit 4000 from=alice queue=20000; loss 5");
    cluster.play(&format!("load alice in_flight=100 {FULL}; wait 3s"));
    let path = path_to(&cluster, "bob");
    assert!((400_000..600_000).contains(&path.rate.unwrap()), "{path:?}");
    assert!((0.02..0.12).contains(&path.loss.unwrap()), "{path:?}");
    assert!((20..70).contains(&path.round_trip.unwrap().as_millis()), "{path:?}");
}

#[test]
fn a_path_that_drops_large_datagrams_is_named_and_does_not_fill_the_disk() {
    let mut cluster = sites(2, "window=8 retain_bytes=4096 checkpoint_bytes=4096");
    cluster.play(&format!("mtu 1000; submit alice count=5 {FULL}; watch 6s"));
    let status = cluster.status("alice");
    assert!(!status.writable);
    let cause = "a path to bob, carol that carries datagrams of 1232 bytes";
    assert_eq!(status.waiting_for.as_deref(), Some(cause));
    assert!(status.warnings[0].ends_with("raise the MTU of that path to 1280 or more"));
    cluster.play("watch 60s; heal; wait 5s");
    cluster.converge(THREE, 6);
    assert_eq!(cluster.status("alice").warnings, [""; 0]);
}

#[test]
fn heavy_loss_is_not_taken_for_a_small_mtu() {
    let mut cluster = sites(2, "");
    cluster.play(&format!("loss 50; load alice rate=5 {FULL}"));
    for _ in 0..60 {
        cluster.play("wait 500ms");
        assert_eq!(cluster.status("alice").warnings, [""; 0]);
    }
}

/// One Prepare is answered with 1,024 datagrams at most.
#[test]
fn a_leader_is_replaced_with_thousands_of_slots_undecided() {
    let mut cluster = sites(20, "");
    cluster.play(&format!("load alice in_flight=3000 {FULL}; wait 500ms; load alice; settle"));
    // Nothing can be learned past a slot in which only the dead leader has voted.
    cluster.play(&format!("cut from=alice kind=accept; submit alice {FULL}; wait 1ms; heal"));
    cluster.play(&format!("submit alice count=2000 {FULL}; wait 18ms; kill alice"));
    cluster.expect("submit bob; wait 3s", "bob acknowledges");
}
