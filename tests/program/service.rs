//! A node as a long-running service: stopping, idling, and strangers on its ports.

use std::fs;
use std::net::UdpSocket;

use serde_json::Value;

use crate::harness::*;

fn warns_of(words: &str) -> impl Fn(&Value) -> bool {
    move |servers| servers["warnings"].to_string().contains(words)
}

#[test]
fn sigterm_under_load_is_a_clean_stop_and_no_secret_is_logged() {
    let mut cluster = Cluster::new(3);
    cluster.seal();
    cluster.start_all();
    let everybody = cluster.first::<3>();
    let key = fs::read_to_string(cluster.path("cluster.key")).unwrap();
    let load = Load::during(&everybody, |load| {
        for node in everybody {
            load.advance(&everybody);
            let metrics = node.get("/metrics").text;
            let finished = node.stop();
            for text in [metrics, finished.stdout, finished.stderr] {
                assert!(!text.contains(&node.token()) && !text.contains(&key), "{text}");
            }
            files::assert_untouched(&node.data, || {
                run(synod().arg("check").arg(&node.data), "").succeeded();
            });
            node.start();
        }
    });
    load.assert_kept_in(&cluster.agree());
}

#[test]
fn an_idle_node_does_not_touch_its_disk() {
    let cluster = Cluster::start(3);
    cluster.nodes[0].tweet_all(&numbered("tweet", 7));
    cluster.agree();
    files::wait_until_still(&cluster.path(""));

    let activity = || {
        let syncs = cluster.first::<3>().map(|node| node.count("/counters/syncs"));
        (syncs, files::stamps(&cluster.path("")))
    };
    let before = activity();
    let heartbeats = || cluster.nodes[0].count("/sent/heartbeat");
    let goal = heartbeats() + 60;
    wait_until("sixty heartbeats have gone out", || heartbeats() >= goal);
    cluster.agree();
    assert_eq!(activity(), before);
}

#[test]
fn a_node_with_another_key_is_shut_out_and_both_sides_say_why() {
    let mut cluster = Cluster::new(3);
    cluster.seal();
    let [alice, bob, carol] = cluster.first();
    alice.start();
    bob.start();
    alice.tweet("secret");
    let key_file = cluster.path("cluster.key");
    let key = fs::read(&key_file).unwrap();
    fs::write(&key_file, [7; 32]).unwrap();
    carol.start();
    carol.queue("let me in");

    for node in [alice, carol] {
        node.wait_for("the keys differ", warns_of("key"));
        assert!(node.count("/counters/unauthentic") > 0);
    }
    assert_eq!((carol.count("/received"), &carol.servers()["applied"]), (0, &0.into()));
    assert_eq!(texts(&agree(&[alice, bob])), ["secret"]);

    carol.stop();
    fs::write(&key_file, key).unwrap();
    carol.start();
    carol.tweet("thank you");
    assert_eq!(texts(&cluster.agree()), ["secret", "let me in", "thank you"]);
}

#[test]
fn a_hosts_file_that_points_into_another_cluster_changes_neither_log() {
    let (mut ours, theirs) = (Cluster::start(3), Cluster::start(3));
    ours.nodes[0].tweet("ours");
    theirs.nodes[0].tweet("theirs");
    ours.nodes[0].stop();
    let right = std::mem::replace(&mut ours.nodes[2].ports, theirs.nodes[2].ports);
    ours.write_hosts();
    ours.nodes[2].ports = right;
    ours.nodes[0].start();

    ours.nodes[0].tweet("still ours");
    theirs.nodes[2].wait_for("a stranger is knocking", warns_of("another cluster"));
    assert_eq!(texts(&theirs.agree()), ["theirs"]);
    assert_eq!(texts(&ours.agree()), ["ours", "still ours"]);
}

#[test]
fn a_datagram_of_a_newer_version_is_reported() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let (magic, version) = (0xd5, 2);
    let newcomer = UdpSocket::bind("127.0.0.1:0").unwrap();
    newcomer.send_to(&[magic, version, 0, 0, 0, 0], ("127.0.0.1", alice.ports[2])).unwrap();
    alice.wait_for("somebody is newer", warns_of("version 2"));
    alice.tweet("unharmed");
}

#[test]
fn a_directory_of_a_newer_version_is_refused_and_left_alone() {
    let cluster = Cluster::start(2);
    let [alice] = cluster.first();
    alice.tweet("from the future");
    alice.stop();
    // A file starts with eight bytes of magic, its version, and a checksum of the two.
    let path = alice.data.join("identity");
    let mut bytes = fs::read(&path).unwrap();
    bytes[8] += 1;
    let checksum = crc32fast::hash(&bytes[..12]);
    bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
    fs::write(&path, bytes).unwrap();

    files::assert_untouched(&alice.data, || {
        run(&mut alice.command(&[]), "").failed_with(&["identity", "version"]);
        run(synod().arg("check").arg(&alice.data), "").failed_with(&["identity", "version"]);
    });
}
