//! A healthy or merely lossy cluster: every node ends with the same log.

use std::net::UdpSocket;
use std::sync::Barrier;
use std::thread;

use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn three_writers_losing_a_fifth_of_their_messages_end_with_one_log() {
    let cluster = Cluster::new(3);
    let mut sessions: Vec<Process> = cluster.nodes.iter().map(Node::session).collect();
    for session in &mut sessions {
        assert!(session.ask("drop all 20%")["error"].is_null());
    }
    for (session, node) in sessions.iter_mut().zip(&cluster.nodes) {
        for text in numbered(node.name, 300) {
            session.send(&format!("tweet {text}"));
        }
    }
    let mut indexes = |session: &mut Process| -> Vec<u64> {
        (0..300).map(|_| number(&session.reply()["index"])).collect()
    };
    let acknowledged: Vec<Vec<u64>> = sessions.iter_mut().map(&mut indexes).collect();

    let log = cluster.agree();
    assert_eq!(log.len(), 900);
    for (node, acknowledged) in cluster.nodes.iter().zip(acknowledged) {
        let own: Vec<Value> =
            log.iter().filter(|event| event["author"] == node.name).cloned().collect();
        assert_eq!(texts(&own), numbered(node.name, 300));
        assert_eq!(
            own.iter().map(|event| number(&event["index"])).collect::<Vec<_>>(),
            acknowledged
        );
        assert!(node.count("/dropped") > 0, "{} lost nothing", node.name);
    }
    for session in sessions {
        assert_eq!(session.finish().succeeded().stdout, "");
    }
}

#[test]
fn clusters_of_every_size_commit_with_a_bare_majority_and_not_with_less() {
    for size in [1, 2, 3, 5, 7, 9] {
        let cluster = Cluster::start(size);
        for node in &cluster.nodes {
            node.tweet(node.name);
        }
        let names: Vec<&str> = cluster.nodes.iter().map(|node| node.name).collect();
        assert_eq!(texts(&cluster.agree()), names);

        let (majority, minority) = cluster.nodes.split_at(size / 2 + 1);
        minority.iter().for_each(Node::kill);
        assert_eq!(majority[0].tweet("a bare majority")["index"], size + 1);
        if let [alice, .., last] = majority {
            last.kill();
            alice.queue("one too few");
        }
    }
}

#[test]
fn every_leader_policy_survives_the_death_of_the_leader() {
    for policy in ["last-committer", "bully", "none"] {
        let mut cluster = Cluster::new(3);
        cluster.settings = format!("leader = \"{policy}\"");
        cluster.write_hosts();
        cluster.start_all();
        let everybody @ [alice, bob, carol] = cluster.first();
        assert_eq!(alice.servers()["policy"], policy);
        // She is the last committer, and ranks highest for Bully.
        carol.tweet("first");
        let load = Load::during(&everybody, |load| {
            load.advance(&everybody);
            carol.kill();
            load.advance(&[alice, bob]);
            carol.start();
            load.advance(&everybody);
        });
        load.assert_kept_in(&cluster.agree());
    }
}

#[test]
fn leadership_follows_a_lone_writer_who_then_skips_prepare() {
    let cluster = Cluster::start(3);
    let [alice, bob] = cluster.first();
    for writer in [alice, bob] {
        wait_until("the writer has taken over", || writer.tweet("mine")["route"] == "direct");
        let prepares = writer.count("/sent/prepare");
        assert_eq!(writer.tweet("still mine")["route"], "direct");
        assert_eq!(writer.count("/sent/prepare"), prepares);
        assert_eq!(cluster.agree().last().unwrap()["proposer"], writer.name);
    }
}

#[test]
fn a_node_that_first_starts_late_is_admitted() {
    let cluster = Cluster::new(3);
    let [alice, bob, carol] = cluster.first();
    alice.start();
    bob.start();
    alice.tweet("before carol");
    carol.start();
    cluster.wait_until_formed();
    alice.kill();
    carol.tweet("with her vote");
    assert_eq!(texts(&agree(&[bob, carol])), ["before carol", "with her vote"]);
}

#[test]
fn a_retry_at_another_node_has_one_effect_and_gets_the_first_answer() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    let post = |node: &Node, key, timeout| {
        let path = format!("/v1/tweets?timeout={timeout}");
        node.request("POST", &path, &[("idempotency-key", key)], r#"{"text":"same"}"#)
    };
    let first = post(alice, "answered", "50").done();

    // Alice leads and sends the next one out, but hears no answer, and then dies.
    alice.deafen(None);
    post(alice, "unanswered", "0.2").expect(202);
    alice.kill();
    assert_eq!(post(bob, "answered", "50").done(), first);
    let second = post(bob, "unanswered", "50").done();
    assert_eq!(post(carol, "unanswered", "50").done(), second);

    // Her queued copy comes to nothing, while the same text without a key is a new tweet.
    alice.start();
    assert_eq!(post(alice, "unanswered", "50").done(), second);
    assert_eq!(alice.tweet("same")["index"], 3);
    assert_eq!(texts(&cluster.agree()), ["same"; 3]);
}

#[test]
fn of_racing_bookings_exactly_one_wins_and_the_losers_hear_why() {
    let cluster = Cluster::start(3);
    let start = Barrier::new(3);
    let book = |node: &Node, hour: u32| {
        let time = |hour| format!("2027-01-12T{hour:02}:00:00Z");
        let booking = json!({
            "name": format!("by {}", node.name), "start": time(hour), "end": time(hour + 1),
            "participants": ["carol"],
        });
        start.wait();
        node.post("/v1/appointments?timeout=50", booking)
    };
    for hour in 0..20 {
        let replies = thread::scope(|scope| {
            let racers = cluster.first::<3>().map(|node| scope.spawn(move || book(node, hour)));
            racers.map(|racer| racer.join().unwrap())
        });
        let (won, lost): (Vec<&Reply>, Vec<&Reply>) =
            replies.iter().partition(|reply| reply.is_done());
        assert_eq!(won.len(), 1, "{replies:?}");
        for loser in lost {
            let error = &loser.expect(409)["error"];
            assert_eq!(error["appointments"][0]["id"], won[0].json()["index"]);
            assert_eq!(error["people"], json!(["carol"]));
        }
    }
    assert_eq!(cluster.agree().len(), 20);
}

#[test]
fn hostile_text_is_stored_as_typed_and_shown_harmless() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    let hostile = "\u{1b}[2J \0 \t \u{202e}evil \u{9b}31m 漢字 🦀 <script>alert(1)</script>";
    let longest = "🦀".repeat(10_000);
    alice.tweet(hostile);
    alice.tweet(&longest);
    assert_eq!(texts(&cluster.agree()), [hostile, &longest]);
    for command in ["view", "log"] {
        let shown = run(&mut bob.synod(&[command, "--node", "bob"]), "").succeeded().stdout;
        assert!(shown.contains("漢字") && shown.contains("<script>"), "{shown}");
        assert!(!shown.contains(['\u{1b}', '\0', '\u{202e}', '\u{9b}']), "{shown:?}");
    }
}

#[test]
fn a_burst_of_junk_at_every_socket_changes_nothing() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    // While she is paused the burst overruns her buffers, and no datagram follows to wake her.
    alice.signal(libc::SIGSTOP);
    for port in alice.ports {
        for length in (0..1500).chain([8000; 1500]) {
            let junk = vec![random.u8(..); length];
            stranger.send_to(&junk, ("127.0.0.1", port)).unwrap();
        }
    }
    alice.signal(libc::SIGCONT);
    bob.tweet("through the noise");
    assert_eq!(texts(&cluster.agree()), ["through the noise"]);
    assert!(alice.count("/counters/malformed") > 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_wall_clock_that_jumps_changes_only_the_times_shown() {
    let cluster = Cluster::new(2);
    let [alice, bob] = cluster.first();
    let clock = Sabotage::start(alice);
    bob.start();
    for offset_seconds in [0, 3600, -3600] {
        clock.move_clock(offset_seconds);
        alice.tweet(&offset_seconds.to_string());
    }
    let log = cluster.agree();
    assert_eq!(texts(&log), ["0", "3600", "-3600"]);
    let time = |index: usize| log[index]["time"].as_str().unwrap();
    assert!(time(2) < time(0) && time(0) < time(1), "the clock did not jump: {log:?}");
    let timeline = bob.get("/v1/timeline").done();
    assert_eq!(texts(items(&timeline["tweets"])), ["-3600", "3600", "0"]);
}
