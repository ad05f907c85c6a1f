//! Changing the cluster key while the cluster runs.

use std::fs;

use crate::harness::{Cluster, Load, Node, wait_until};

/// The rounds of docs/security.md.
const ROUNDS: [&str; 3] = [
    "key_file = \"cluster.key\"\nalso_accept = [\"next.key\"]\n",
    "key_file = \"next.key\"\nalso_accept = [\"cluster.key\"]\n",
    "key_file = \"next.key\"\n",
];

#[test]
fn the_key_is_rotated_one_node_at_a_time_under_load() {
    let mut cluster = Cluster::new(3);
    cluster.seal();
    cluster.start_all();
    fs::write(cluster.path("next.key"), "another thirty-two bytes or more").unwrap();
    let hosts = cluster.hosts_text(&cluster.nodes);
    let nodes = cluster.first::<3>();

    let load = Load::during(&nodes, |load| {
        for round in ROUNDS {
            fs::write(cluster.path("hosts.toml"), hosts.replace(&cluster.settings, round)).unwrap();
            for node in nodes {
                assert_eq!(
                    node.count("/counters/unauthentic"),
                    0,
                    "{} refused a peer's key",
                    node.name
                );
                node.stop();
                let others: Vec<_> = nodes.into_iter().filter(|it| it.name != node.name).collect();
                load.advance(&others);
                node.start();
                cluster.wait_until_formed();
            }
        }
        load.advance(&nodes);
    });
    load.assert_kept_in(&cluster.agree());
}

#[test]
fn the_key_is_rotated_by_sighup_with_no_restart() {
    let mut cluster = Cluster::new(3);
    cluster.seal();
    cluster.start_all();
    fs::write(cluster.path("next.key"), "another thirty-two bytes or more").unwrap();
    fs::write(cluster.path("short.key"), "half a key").unwrap();
    let hosts = cluster.hosts_text(&cluster.nodes);
    let nodes @ [alice, _, carol] = cluster.first();
    let reload = |node: &Node, settings: &str, words: &str| {
        let said = || node.with_process(|process| process.stderr().matches(words).count());
        let before = said();
        fs::write(&node.hosts_file, hosts.replace(&cluster.settings, settings)).unwrap();
        node.signal(libc::SIGHUP);
        wait_until(&format!("{} says {words:?}", node.name), || said() > before);
    };

    let load = Load::during(&nodes, |load| {
        for mistake in ["key_file = \"short.key\"", "key_file = \"none.key\"", "key_fiel", ""] {
            reload(alice, mistake, "nothing was reloaded");
        }
        for round in ROUNDS {
            for node in nodes {
                reload(node, round, "reloaded the keys");
                load.advance(&nodes);
            }
        }
    });
    load.assert_kept_in(&cluster.agree());

    let refused = || alice.count("/counters/unauthentic");
    let before = refused();
    reload(carol, &cluster.settings, "reloaded the keys");
    alice
        .wait_for("the old key opens nothing", |servers| servers["nodes"][2]["reachable"] == false);
    assert!(refused() > before);
}
