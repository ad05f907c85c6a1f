//! Nodes that are cut off, wholly or in part, and the writes that wait meanwhile.

use serde_json::json;

use crate::harness::*;

fn cut(one: &Node, other: &Node) {
    one.deafen(Some(other));
    other.deafen(Some(one));
}

#[test]
fn a_read_at_a_cut_off_leader_is_refused_or_marked_stale() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    alice.tweet("old");
    cut(alice, bob);
    cut(alice, carol);
    bob.tweet("new");

    let refusal = alice.get("/v1/timeline?timeout=0.2").expect(503);
    assert_eq!(refusal["error"]["code"], "no_majority");
    let local = alice.get("/v1/timeline?timeout=0.2&stale=true").done();
    assert_eq!((texts(items(&local["tweets"])), &local["stale"]), (vec!["old"], &json!(true)));

    cluster.nodes.iter().for_each(Node::heal);
    let current = alice.get("/v1/timeline?timeout=50").done();
    assert_eq!(texts(items(&current["tweets"])), ["new", "old"]);
    assert_eq!(current["stale"], false);
}

#[test]
fn a_leader_that_wakes_from_a_pause_does_not_read_the_past() {
    let cluster = Cluster::start(3);
    let [alice, bob] = cluster.first();
    for text in numbered("while she slept", 3) {
        alice.run("lead").succeeded();
        alice.signal(libc::SIGSTOP);
        bob.tweet(&text);
        alice.signal(libc::SIGCONT);
        assert_eq!(alice.get("/v1/timeline?limit=1&timeout=50").done()["tweets"][0]["text"], text);
    }
}

#[test]
fn with_one_link_cut_all_three_keep_committing() {
    let cluster = Cluster::start(3);
    let everybody @ [alice, _, carol] = cluster.first();
    alice.tweet("leading");
    cut(alice, carol);
    let load = Load::during(&everybody, |load| (0..10).for_each(|_| load.advance(&everybody)));
    let log = cluster.agree();
    load.assert_kept_in(&log);
    let ballots: u64 = everybody.iter().map(|node| node.count("/counters/ballots_started")).sum();
    assert!(ballots < log.len() as u64 / 4, "a duel: {ballots} ballots for {} tweets", log.len());
}

#[test]
fn a_node_that_sends_but_cannot_receive_disturbs_nobody() {
    let cluster = Cluster::start(3);
    let [alice, _, carol] = cluster.first();
    alice.tweet("leading");
    carol.deafen(None);
    carol.wait_for("she hears no majority", |servers| servers["writable"] == false);
    let ballots = |node: &Node| node.count("/counters/ballots_started");
    let before = ballots(carol);
    carol.queue("unheard");
    let load = Load::during(&[alice], |load| {
        (0..3).for_each(|_| load.advance(&[alice]));
        assert_eq!(ballots(carol), before);
        carol.heal();
        carol.wait_for("her queue is empty", |servers| servers["pending"] == 0);
        load.advance(&[alice]);
    });
    let log = cluster.agree();
    load.assert_kept_in(&log);
    assert!(texts(&log).contains(&"unheard"));
}

#[test]
fn a_tweet_typed_before_the_others_ever_started_commits_by_itself() {
    let cluster = Cluster::new(3);
    let [alice, bob] = cluster.first();
    let mut session = Process::spawn(&mut alice.command(&["--json", "--timeout", "0.1"]));
    assert_eq!(session.ask("tweet anybody there?"), json!({ "queued": true }));
    assert_eq!(session.ask("view")["stale"], true);
    assert!(session.ask("servers")["waiting_for"].is_string());
    bob.start();
    bob.wait_for("the tweet has arrived", |servers| servers["applied"] == 1);
    assert_eq!(texts(&agree(&[alice, bob])), ["anybody there?"]);
}

#[test]
fn queued_writes_survive_exit_and_kill_and_apply_once_in_order() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    alice.tweet("zero");
    cluster.nodes.iter().for_each(Node::kill);

    let mut command = alice.command(&["--json", "--timeout", "0.1"]);
    let replies = run(&mut command, "tweet one\ntweet two\nexit\n").succeeded().replies();
    assert_eq!(replies[..2], [json!({ "queued": true }), json!({ "queued": true })]);
    alice.start();
    alice.queue("three");
    alice.kill();
    alice.start();
    alice.queue("four");
    alice.wait_for("four writes are queued", |servers| servers["queued"] == 4);

    bob.start();
    alice.wait_for("her queue is empty", |servers| servers["pending"] == 0);
    alice.kill();
    alice.start();
    carol.start();
    alice.tweet("five");
    assert_eq!(texts(&cluster.agree()), ["zero", "one", "two", "three", "four", "five"]);
}

#[test]
fn a_queued_booking_gets_its_verdict_when_it_commits() {
    let cluster = Cluster::new(3);
    let [alice, bob, carol] = cluster.first();
    let mut session = Process::spawn(&mut alice.command(&["--timeout", "0.5"]));
    alice.wait_until_up();
    bob.start();
    carol.start();
    cluster.wait_until_formed();
    cut(alice, bob);
    cut(alice, carol);

    session.send("schedule late 2027-01-12 09:00 10:00 bob");
    session.send("tweet patience");
    alice.wait_for("two writes are queued", |servers| servers["queued"] == 2);
    bob.run("schedule early 2027-01-12 09:30 10:30").succeeded();
    cluster.nodes.iter().for_each(Node::heal);
    alice.wait_for("her queue is empty", |servers| servers["pending"] == 0);

    let log = cluster.agree();
    assert_eq!(
        (log.len(), &log[0]["name"], &log[1]["text"]),
        (2, &json!("early"), &json!("patience"))
    );
    // The outcome reaches the prompt a moment after the queue empties.
    wait_until("the prompt says what was in the way", || session.stderr().contains("early"));
    session.finish();
}

#[test]
fn a_full_queue_says_busy_and_keeps_what_it_took() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    bob.kill();
    let batch = vec!["🦀".repeat(10_000); 50];
    let mut queued = 0;
    let refusal = (0..40).find_map(|_| {
        let replies = alice.batch(&batch, "0.01");
        queued += replies.iter().filter(|reply| reply["queued"] == true).count();
        replies.into_iter().find(|reply| reply["queued"] != true)
    });
    assert_eq!(refusal.expect("the queue took 80 MB")["error"]["code"], "busy");
    alice.post("/v1/tweets?timeout=0.01", json!({ "text": batch[0] })).expect(429);

    bob.start();
    alice.wait_for("her queue is empty", |servers| servers["pending"] == 0);
    assert_eq!(bob.tweet("at last")["index"], queued + 1);
}
