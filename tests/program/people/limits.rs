//! One person cannot starve the others, and ten thousand fit.

use super::*;

fn limited(flags: &[&str]) -> Cluster {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    alice.start_with(alice.command(&["--headless"]).args(flags));
    cluster
}

#[test]
fn a_person_who_is_over_their_rate_is_refused_alone() {
    let cluster = limited(&["--person-rate", "1"]);
    let [alice] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(alice, name));
    let tweets = |count| Value::from(vec![json!({ "kind": "tweet", "text": "x" }); count]);
    dave.send(alice, "POST /v1/batch", tweets(11)).expect(413);
    let mut replies = (0..200).map(|_| dave.send(alice, "POST /v1/batch", tweets(4)));
    let refusal = replies.find(|reply| reply.status != 200).expect("there is a limit");
    assert_eq!((refusal.status, &refusal.headers["retry-after"]), (429, &"1".parse().unwrap()));
    erin.tweet(alice, "unaffected");
    alice.tweet_all(&numbered("a node has no limit ", 50));
}

#[test]
fn a_person_has_only_so_many_streams_over_all_their_devices() {
    let cluster = limited(&["--person-streams", "2"]);
    let [alice] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(alice, name));
    let phone = Holder::of(&alice.post("/v1/people/dave/tokens", json!({})).done());
    let [first, _second] = [dave.open(alice, "/v1/events"), phone.open(alice, "/v1/notices")];
    assert_eq!([&phone, &erin].map(|it| it.open(alice, "/v1/events").status()), [429, 200]);
    drop(first);
    wait_until("a closed stream makes room", || dave.open(alice, "/v1/events").status() == 200);
}

#[test]
fn a_person_cannot_fill_the_queue_of_a_node_that_is_cut_off() {
    let cluster = started(2);
    let [alice, bob] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(alice, name));
    bob.kill();
    let writes = [json!({ "kind": "tweet", "text": "x" }), json!({ "kind": "read", "inbox": 1 })];
    let writes = Value::from_iter(writes.into_iter().cycle().take(100));
    assert_eq!(
        dave.send(alice, "POST /v1/batch?timeout=0", writes).text.matches("queued").count(),
        100
    );
    let tweet =
        |by: &Holder| by.send(alice, "POST /v1/tweets?timeout=0", json!({ "text": "y" })).status;
    assert_eq!([&dave, &erin].map(tweet), [429, 202]);
    bob.start();
    wait_until("the queue has drained", || tweet(&dave) < 400);
}

#[test]
fn ten_thousand_people_are_added_in_one_batch_and_each_token_is_its_own() {
    let cluster = started(1);
    let [alice] = cluster.first();
    let add = |name| json!({ "kind": "add_person", "name": name });
    let names = Vec::from_iter((0..10_000).map(|number| format!("p{number}")));
    let replies = alice.post("/v1/batch?timeout=50", names.iter().map(add).collect()).text;
    for (name, line) in names.iter().zip(replies.lines()).step_by(1111) {
        let holder = Holder::of(&serde_json::from_str(line).unwrap());
        assert_eq!(holder.get(alice, "/v1/me").done()["name"], *name);
    }
    assert_eq!(items(&alice.get("/v1/people").done()["people"]).len(), 10_000);
    let refusal = alice.request("PUT", "/v1/blocks/nobody", &[], "");
    assert!(refusal.status == 409 && refusal.text.len() < 200, "{refusal:?}");
}
