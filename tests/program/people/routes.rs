//! Every route of the OpenAPI document, against every kind of token.

use std::collections::BTreeSet;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

/// Who may use a route, beside the node's own token, which opens them all.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Open {
    Anybody,
    People,
    /// The person that `{name}` is.
    Oneself,
    /// People, and the read-only tokens for the calendar feed.
    Subscribers,
    /// The read-only token for the metrics.
    Monitors,
    Nobody,
}

use Open::*;

/// A new route fails the tests until somebody has decided here who may use it.
const ROUTES: &[(&str, Open)] = &[
    ("GET /healthz", Anybody),
    ("POST /v1/tweets", People),
    ("DELETE /v1/tweets/{index}", People),
    ("GET /v1/timeline", People),
    ("GET /v1/inbox", People),
    ("PUT /v1/read", People),
    ("GET /v1/blocks", People),
    ("PUT /v1/blocks/{user}", People),
    ("DELETE /v1/blocks/{user}", People),
    ("PUT /v1/mutes/{user}", People),
    ("DELETE /v1/mutes/{user}", People),
    ("GET /v1/log", People),
    ("POST /v1/batch", People),
    ("GET /v1/events", People),
    ("GET /v1/notices", People),
    ("GET /v1/servers", People),
    ("GET /v1/me", People),
    ("POST /v1/qr-code", People),
    ("GET /v1/people", People),
    ("POST /v1/people", Nobody),
    ("DELETE /v1/people/{name}", Oneself),
    ("GET /v1/people/{name}/tokens", Oneself),
    ("POST /v1/people/{name}/tokens", Oneself),
    ("DELETE /v1/people/{name}/tokens/{id}", Oneself),
    ("GET /v1/appointments", People),
    ("POST /v1/appointments", People),
    ("DELETE /v1/appointments/{id}", People),
    ("PATCH /v1/appointments/{id}", People),
    ("PUT /v1/appointments/{id}/reply", People),
    ("POST /v1/appointments/{id}/restore", People),
    ("POST /v1/appointments/check", People),
    ("POST /v1/appointments/import", People),
    ("DELETE /v1/appointments/check", People),
    ("PATCH /v1/appointments/check", People),
    ("DELETE /v1/appointments/import", People),
    ("PATCH /v1/appointments/import", People),
    ("GET /v1/free", People),
    ("GET /v1/calendar-token", People),
    ("GET /v1/calendar.ics", Subscribers),
    ("GET /metrics", Monitors),
    ("GET /v1/metrics-token", Nobody),
    ("GET /v1/acceptor", Nobody),
    ("GET /v1/trace", Nobody),
    ("GET /v1/stats", Nobody),
    ("DELETE /v1/stats", Nobody),
    ("GET /v1/faults", Nobody),
    ("POST /v1/faults", Nobody),
    ("DELETE /v1/faults", Nobody),
    ("GET /v1/members", Nobody),
    ("POST /v1/members", Nobody),
    ("PUT /v1/members/{name}", Nobody),
    ("DELETE /v1/members/{name}", Nobody),
    ("POST /v1/members/{name}/promote", Nobody),
    ("POST /v1/members/{name}/demote", Nobody),
    ("POST /v1/lead", Nobody),
    ("POST /v1/reset", Nobody),
    ("GET /v1/backup", Nobody),
];

/// The routes of the node's document, each with who may use it.
fn routes(node: &Node) -> &'static [(&'static str, Open)] {
    let document = node.get("/openapi.json").done();
    let paths = document["paths"].as_object().unwrap().iter();
    let documented: BTreeSet<_> = paths
        .flat_map(|(path, item)| {
            item.as_object().unwrap().keys().map(move |it| format!("{} {path}", it.to_uppercase()))
        })
        .collect();
    let listed: BTreeSet<_> = ROUTES.iter().map(|&(route, _)| route.to_owned()).collect();
    let odd: Vec<_> = documented.symmetric_difference(&listed).collect();
    assert!(odd.is_empty(), "ROUTES and the OpenAPI document differ in {odd:?}");
    ROUTES
}

/// `route` with `name` for a person or a member, and `number` for whatever else it takes.
fn filled(route: &str, name: &str, number: u64) -> String {
    let segment = |segment: &str| match segment {
        "{name}" => name.to_owned(),
        _ if segment.starts_with('{') => number.to_string(),
        _ => segment.to_owned(),
    };
    route.split('/').map(segment).collect::<Vec<_>>().join("/")
}

#[test]
fn every_route_admits_exactly_the_tokens_that_it_should() {
    let (cluster, elsewhere) = (started(1), Cluster::start(1));
    let [alice] = cluster.first();
    let [dave, _erin, removed] = ["dave", "erin", "frank"].map(|name| Holder::add(alice, name));
    alice.run("person remove frank").succeeded();
    let revoked = Holder::of(&alice.post("/v1/people/dave/tokens", json!({})).done());
    alice.run(&format!("person revoke dave {}", revoked.id)).succeeded();
    let metrics = Holder::of(&alice.get("/v1/metrics-token").done());
    let node_feed = Holder::of(&alice.get("/v1/calendar-token").done());
    let own_feed = Holder::of(&dave.get(alice, "/v1/calendar-token").done());
    let basic = |token: &str| format!("Basic {}", BASE64_STANDARD.encode(format!("erin:{token}")));

    for &(route, open) in routes(alice) {
        // A 200 stands for whatever the route itself answers to a request with no body.
        let check = |kind: &str, name: &str, authorization: &str, query: &str, expected: u16| {
            let line = format!("{}?token={query}", filled(route, name, 999));
            let reply = Exchange::begin(alice, &line, authorization, "");
            let status = Some(reply.status()).filter(|it| matches!(it, 401 | 403 | 429 | 500..));
            let expected = if open == Anybody { 200 } else { expected };
            assert_eq!(status.unwrap_or(200), expected, "{line} with {kind}: {}", reply.text());
        };
        let unless = |is_admitted: bool, refusal: u16| if is_admitted { 200 } else { refusal };
        for (kind, authorization) in [
            ("nothing", String::new()),
            ("another node's token", format!("Bearer {}", elsewhere.nodes[0].token())),
            ("a made-up token", format!("Bearer sp_{:032}", 0)),
            ("a revoked token", revoked.authorization.clone()),
            ("a revoked password", basic(&revoked.token)),
            ("a removed person's token", removed.authorization.clone()),
            ("the node's feed token", node_feed.authorization.clone()),
            ("a person's feed token", own_feed.authorization.clone()),
        ] {
            check(kind, "dave", &authorization, "", 401);
        }
        for feed in [&node_feed, &own_feed] {
            check("a feed token", "dave", "", &feed.token, unless(open == Subscribers, 401));
        }
        check("a full token in the query", "dave", "", &dave.token, 401);
        let expected = unless(open == Monitors, 403);
        check("the metrics token", "dave", &metrics.authorization, "", expected);
        for authorization in [dave.authorization.clone(), basic(&dave.token)] {
            let expected = unless(matches!(open, People | Subscribers), 403);
            check("a person's token", "erin", &authorization, "", expected);
        }
        if open == Oneself {
            let own = Holder::add(alice, "grace");
            check("their own token", "Grace", &own.authorization, "", 200);
            alice.request("DELETE", "/v1/people/grace", &[], "");
        }
        for authorization in [format!("Bearer {}", alice.token()), basic(&alice.token())] {
            check("the node's token", "nobody", &authorization, "", 200);
        }
    }
}

#[test]
fn no_route_shows_a_person_a_tweet_that_a_block_hides() {
    let cluster = started(1);
    let [alice] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(alice, name));
    let question = dave.tweet(alice, "any news?");
    // This keeps the newest events in memory, where they were read before the block.
    let mut others = erin.open(alice, "/v1/events?after=0");
    let answer = json!({ "text": "@dave news: classified", "reply_to": question });
    let answer = number(&erin.send(alice, "POST /v1/tweets", answer).done()["index"]);
    others.until("classified");
    assert!(dave.get(alice, "/v1/inbox").text.contains("classified"));

    erin.send(alice, "PUT /v1/blocks/dave", Value::Null).done();
    let mut live = dave.open(alice, "/v1/events?notices=true");
    erin.tweet(alice, "@dave more news: classified");
    alice.tweet("the end");
    assert!(!live.until("the end").contains("classified"));

    let queries = ["", "?after=0&from=1", "?q=news", &format!("?thread={answer}"), "?stale=true"];
    let mut shown = BTreeSet::new();
    for &(route, _) in routes(alice).iter().filter(|(route, _)| route.starts_with("GET")) {
        for query in queries {
            let line = filled(route, "erin", answer) + query;
            let mut reply = Exchange::begin(alice, &line, &dave.authorization, "");
            let text = match reply.text().contains("text/event-stream") {
                true if line.starts_with("GET /v1/events?after") => reply.until("the end"),
                true => reply.until("retry"),
                false => reply.all(),
            };
            assert!(!text.contains("classified"), "{line}: {text}");
            shown.extend(text.contains("any news?").then_some(route));
        }
    }
    assert_eq!(Vec::from_iter(shown), ["GET /v1/events", "GET /v1/log", "GET /v1/timeline"]);

    assert_eq!(dave.get(alice, "/v1/servers").done()["digest"], "");
    let reply = json!({ "text": "what?", "reply_to": answer });
    dave.send(alice, "POST /v1/tweets", reply).expect(404);
    dave.send(alice, &format!("DELETE /v1/tweets/{answer}"), Value::Null).expect(404);
    assert!(alice.get("/v1/timeline?q=news").text.contains("classified"));
}

#[test]
fn a_batch_lets_a_person_do_nothing_more_than_the_routes_do() {
    let cluster = started(1);
    let [alice] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(alice, name));
    let writes = json!([
        { "kind": "add_person", "name": "frank" },
        { "kind": "remove_person", "name": "erin" },
        { "kind": "add_token", "name": "erin" },
        { "kind": "revoke_token", "name": "erin", "id": erin.id },
        { "kind": "tweet", "text": "it was me", "author": "erin" },
    ]);
    let lines = dave.send(alice, "POST /v1/batch", writes).text;
    assert_eq!(lines.matches(r#""code":"forbidden""#).count(), 4, "{lines}");
    assert_eq!(erin.get(alice, "/v1/timeline").done()["tweets"][0]["author"], "dave");
}
