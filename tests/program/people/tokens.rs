//! Giving tokens out and taking them back, across nodes.

use std::fs;

use super::files::stamps;
use super::*;

/// Makes what `node` hears arrive late, so that it has a majority and yet lags.
fn slow_down(node: &Node) {
    node.post("/v1/faults", json!({ "kind": "delay", "delay_ms": 300, "jitter_ms": 0 })).done();
}

#[test]
fn a_token_works_at_a_node_that_lags_and_stops_working_there() {
    let cluster = started(3);
    let [alice, bob, carol] = cluster.first();
    slow_down(carol);
    let added = alice.post("/v1/people", json!({ "name": "Dave" })).expect(201);
    let laptop = Holder::of(&added);
    let me = laptop.get(carol, "/v1/me?timeout=50").done();
    assert_eq!(me, json!({ "name": "Dave", "person": true, "token": added["index"] }));
    assert_eq!(
        added["link"],
        format!("http://127.0.0.1:{}/#token={}", alice.http_port, laptop.token)
    );

    for (line, body) in [
        ("POST /v1/tweets?timeout=50", json!({ "text": "too late" })),
        ("GET /v1/timeline?timeout=50", Value::Null),
    ] {
        let made = laptop.send(bob, "POST /v1/people/dave/tokens", json!({ "device": "phone" }));
        let phone = Holder::of(&made.expect(201));
        let stream = phone.open(carol, "/v1/events");
        assert_eq!(
            laptop.get(bob, "/v1/people/dave/tokens").done()["tokens"][1]["device"],
            "phone"
        );
        laptop
            .send(bob, &format!("DELETE /v1/people/dave/tokens/{}", phone.id), Value::Null)
            .done();
        phone.send(carol, line, body).expect(401);
        alice.tweet("afterwards");
        assert!(!stream.all().contains("afterwards"));
    }

    laptop.tweet(bob, "goodbye");
    let stream = laptop.open(alice, "/v1/notices");
    bob.run("person remove dave").succeeded();
    stream.all();
    laptop.get(carol, "/v1/log?timeout=50").expect(401);
    assert_eq!(carol.get("/v1/people?timeout=50").done()["people"], json!([]));
    let last = &alice.get("/v1/timeline").done()["tweets"][0];
    assert_eq!([&last["author"], &last["text"]], ["Dave", "goodbye"]);
}

#[test]
fn a_token_is_shown_once_is_stored_nowhere_and_outlives_a_restart() {
    let cluster = started(1);
    let [alice] = cluster.first();
    let add = || {
        alice
            .request("POST", "/v1/people", &[("idempotency-key", "k")], r#"{"name":"dave"}"#)
            .done()
    };
    let (first, again) = (add(), add());
    assert_eq!((&again["index"], again.get("token")), (&first["index"], Some(&Value::Null)));
    let dave = Holder::of(&first);
    let feed = Holder::of(&dave.get(alice, "/v1/calendar-token").done());
    dave.tweet(alice, "a word that is stored");
    let said = alice.stop().stderr;

    let files = stamps(&alice.data).into_keys().map(|path| alice.data.join(path));
    let files = files.filter(|path| path.is_file());
    let bytes: Vec<_> = files.flat_map(|path| fs::read(path).unwrap()).collect();
    let stored = String::from_utf8_lossy(&bytes) + said.as_str();
    assert!(stored.contains("a word that is stored"));
    assert!(!stored.contains(&dave.token[3..]) && !stored.contains(&feed.token[3..]));
    alice.start();
    dave.tweet(alice, "still me");
    let subscribe = || {
        let path = format!("/v1/calendar.ics?token={}", feed.token);
        alice.request("GET", &path, &[("authorization", "")], "").status
    };
    assert_eq!(subscribe(), 200);
    alice.run(&format!("person revoke dave {}", dave.id)).succeeded();
    assert_eq!(subscribe(), 401);
}

#[test]
fn each_person_has_idempotency_keys_of_their_own() {
    let cluster = started(1);
    let [alice] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(alice, name));
    let phone = Holder::of(&alice.request("POST", "/v1/people/dave/tokens", &[], "").done());
    let node = format!("Bearer {}", alice.token());
    let tweet = |authorization: &String| {
        let headers = [("authorization", &**authorization), ("idempotency-key", "1")];
        number(&alice.request("POST", "/v1/tweets", &headers, r#"{"text":"hi"}"#).done()["index"])
    };
    let senders = [&dave.authorization, &erin.authorization, &node, &phone.authorization];
    assert_eq!(senders.map(tweet), [4, 5, 6, 4]);
}

#[test]
fn a_node_that_is_cut_off_serves_whom_it_knows_and_does_not_judge_the_rest() {
    let cluster = started(3);
    let [alice, _, carol] = cluster.first();
    let dave = Holder::add(carol, "dave");
    cut_off(carol);
    let erin = Holder::add(alice, "erin");
    erin.get(carol, "/v1/me?stale=true").expect(503);
    alice.run("person remove dave").succeeded();
    dave.send(carol, "POST /v1/tweets?timeout=0", json!({ "text": "unaware" })).expect(202);
    carol.heal();
    carol.wait_for("its queue is empty", |servers| servers["pending"] == 0);
    assert_eq!(erin.get(carol, "/v1/timeline?timeout=50").done()["tweets"], json!([]));
}

#[test]
#[ignore = "builds version 1 from git"]
fn people_wait_for_the_last_member_of_version_1_whose_tweets_can_then_be_searched() {
    let cluster = Cluster::new(2);
    let [alice, bob] = cluster.first();
    bob.install(Release::Version1);
    cluster.start_all();
    bob.tweet_all(&numbered("@alice old", 2000));
    for (path, body) in [
        ("/v1/people", json!({ "name": "dave" })),
        ("/v1/tweets", json!({ "text": "hm", "reply_to": 1 })),
    ] {
        let refusal = alice.post(path, body).expect(409);
        assert!(refusal["error"]["message"].as_str().unwrap().contains("upgrade bob"), "{refusal}");
    }
    let found = |node: &Node| node.get("/v1/timeline?q=old+7").done()["tweets"].take();
    assert_eq!(texts(items(&found(alice))), ["@alice old 7"]);

    // Version 1 opens a directory that has been searched.
    for (node, release) in
        [(alice, Release::Version1), (alice, Release::Current), (bob, Release::Current)]
    {
        node.stop();
        node.install(release);
        node.start();
        cluster.agree();
    }
    bob.wait_for("version 2 is agreed", |it| it["version"]["application"] == 2);
    let reply = json!({ "text": "new", "reply_to": found(bob)[0]["index"] });
    Holder::add(bob, "dave").send(alice, "POST /v1/tweets?timeout=50", reply).expect(201);
    cluster.agree();
}
