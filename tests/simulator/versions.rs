//! Clusters whose nodes run different versions.

use synod::Standing;

use crate::{Cluster, THREE};

fn agreed(cluster: &Cluster, name: &str) -> String {
    cluster.status(name).version.to_string()
}

fn upgraded_but_for_carol() -> Cluster {
    let mut cluster = Cluster::new("3 version=1.1 window=4");
    cluster.play("submit alice; settle; install alice bob version=2.1; start alice bob; wait 2s");
    cluster
}

#[test]
fn new_nodes_found_a_cluster_at_the_new_version() {
    let status = Cluster::new("3").status("bob");
    assert_eq!((status.version.to_string(), status.chosen), ("2.1".into(), 1));
}

#[test]
fn the_version_is_raised_once_every_voter_has_it() {
    let mut cluster = upgraded_but_for_carol();
    let members = cluster.status("alice").members;
    let versions: Vec<_> = members.iter().map(|member| member.version.unwrap().engine).collect();
    assert_eq!((versions, agreed(&cluster, "alice")), (vec![2, 2, 1], "1.1".into()));
    cluster.forbid("install alice version=1.1; start alice; submit alice; answer", "stops");

    cluster.play("install alice carol version=2.1; start alice carol; wait 2s");
    THREE.split(' ').for_each(|name| assert_eq!(agreed(&cluster, name), "2.1"));
    cluster.expect("install bob version=1.1; start bob", "it needs version 2.1");
}

#[test]
fn a_voter_that_has_missed_an_admission_does_not_mark_its_directory() {
    // With a window of 1, bob and carol restart with no more than a vote for the admission.
    for window in [1, 4] {
        let mut cluster = Cluster::new(&format!("3 version=1.1 window={window}"));
        cluster.play("stop alice; add dave at=bob; settle; start dave");
        cluster.converge("dave", 0);
        cluster.play(&format!("install {THREE} version=2.1; kill dave; start {THREE}; wait 3s"));
        cluster.forbid("install alice version=1.1; start alice", "stops");
    }
}

#[test]
fn a_founder_that_has_voted_for_the_new_version_cannot_go_back() {
    let mut cluster = Cluster::new("3 started=false");
    cluster.play("cut kind=accepted; start alice bob carol; wait 100ms");
    assert_eq!(cluster.status("bob").chosen, 0);
    cluster.expect("install bob version=1.1; start bob", "it needs version 2.1");
}

#[test]
fn a_dead_voter_holds_the_version_back_until_it_is_removed() {
    let mut cluster = upgraded_but_for_carol();
    cluster.play("kill carol; wait 5s");
    assert_eq!(agreed(&cluster, "alice"), "1.1");
    cluster.play("remove carol at=alice; answer; wait 2s");
    assert_eq!(agreed(&cluster, "alice"), "2.1");
}

#[test]
fn an_older_program_is_not_admitted_and_learns_nothing() {
    for older in ["1.1", "2.1"] {
        let mut cluster = Cluster::new("3 version=2.2 window=4");
        cluster.play(&format!("wipe carol; install carol version={older}; start carol"));
        cluster.play("submit alice; settle; wait 3s");
        let carol = cluster.status("carol");
        assert_eq!((carol.standing, carol.chosen), (Standing::Joining, 0));
        assert!(carol.waiting_for.unwrap().starts_with("an upgrade"));
        assert!(cluster.status("alice").warnings[0].contains("needs 2.2; upgrade it"));
        cluster.play("install carol version=2.2; start carol");
        cluster.converge(THREE, 1);
    }
}
