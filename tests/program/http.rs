//! The HTTP API, as curl sees it. The web page and the checks that need Python are in `tests/web`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::harness::*;

mod followers;
mod protocols;
mod proxy;
mod requests;

/// Asserts that `reply` is an error in the one form, and returns its message.
#[track_caller]
fn refused(reply: Reply, status: u16, code: &str) -> String {
    let error = reply.expect(status)["error"].take();
    assert_eq!(error["code"], code, "{error}");
    error["message"].as_str().expect("an error has a message").to_owned()
}

fn connect(node: &Node) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", node.http_port)).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream
}

/// Connects, and sends a request's head with the token. `rest` is more headers.
fn send_head(node: &Node, line: &str, rest: &str) -> TcpStream {
    let mut stream = connect(node);
    let head = format!(
        "{line}\r\nhost: localhost\r\nauthorization: Bearer {}\r\n{rest}\r\n",
        node.token()
    );
    stream.write_all(head.as_bytes()).unwrap();
    stream
}

/// Asserts that all that is left on `stream` is one error.
#[track_caller]
fn ends_with_error(mut stream: TcpStream, status: u16, code: &str) {
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").expect("there is a response");
    assert!(head.starts_with(&format!("HTTP/1.1 {status} ")), "{response}");
    assert_eq!(serde_json::from_str::<Value>(body).unwrap()["error"]["code"], code);
}

/// A stream of server-sent events. It asks in HTTP/1.0, so that the body comes without chunks.
struct Events(BufReader<TcpStream>);

impl Events {
    fn open(node: &Node, path: &str, headers: &str) -> Events {
        let mut events =
            Events(BufReader::new(send_head(node, &format!("GET {path} HTTP/1.0"), headers)));
        assert_eq!(events.field("content-type"), "text/event-stream");
        events
    }

    /// Skips to the next line that has the field `name`, and returns its value.
    fn field(&mut self, name: &str) -> String {
        let prefix = format!("{name}: ");
        let value = |line: String| line.strip_prefix(&prefix).map(str::to_owned);
        let started = std::time::Instant::now();
        let lines = self.0.by_ref().lines().take_while(|_| started.elapsed() < DEADLINE);
        lines.map(Result::unwrap).find_map(value).expect("the stream goes on")
    }

    fn data(&mut self) -> Value {
        serde_json::from_str(&self.field("data")).unwrap()
    }

    /// Asserts that the next events have exactly these indexes.
    fn expect(&mut self, indexes: impl IntoIterator<Item = u64>) {
        for index in indexes {
            assert_eq!(self.field("id"), index.to_string());
            assert_eq!(self.data()["index"], index);
        }
    }
}

/// Sends `writes` as one batch, and returns the replies.
fn batch(
    node: &Node,
    headers: &[(&str, &str)],
    writes: impl IntoIterator<Item = Value>,
) -> Vec<Value> {
    let body: String = writes.into_iter().map(|write| format!("{write}\n")).collect();
    let reply = node.request("POST", "/v1/batch?timeout=50", headers, &body);
    assert_eq!(reply.status, 200, "{}", reply.text);
    reply.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The command that runs `node` with a limit on its open files.
fn with_open_files(node: &Node, files: usize) -> std::process::Command {
    let (node, mut limited) = (node.command(&["--headless"]), std::process::Command::new("sh"));
    limited.args(["-c", &format!("ulimit -n {files} && exec \"$@\""), "sh"]);
    limited.arg(node.get_program()).args(node.get_args());
    limited
}

fn tweets(count: usize, width: usize) -> impl Iterator<Item = Value> {
    (1..=count).map(move |number| json!({ "kind": "tweet", "text": format!("{number:width$}") }))
}

#[test]
fn the_timeline_and_the_log_come_in_pages() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    batch(alice, &[], tweets(5, 1));
    let newest = alice.get("/v1/timeline?limit=3").done();
    assert_eq!(texts(items(&newest["tweets"])), ["5", "4", "3"]);
    assert_eq!((&newest["more"], &newest["stale"]), (&json!(true), &json!(false)));
    let older = alice.get("/v1/timeline?limit=3&before=3").done();
    assert_eq!((texts(items(&older["tweets"])), &older["more"]), (vec!["2", "1"], &json!(false)));
    assert_eq!(texts(items(&alice.get("/v1/log?from=2&limit=2").done()["events"])), ["2", "3"]);
    refused(alice.get("/v1/log?limit=10001"), 400, "invalid");
}

#[test]
fn every_route_in_the_openapi_document_exists_and_needs_the_token() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let document = alice.get("/openapi.json").done();
    assert_eq!(document["paths"]["/v1/lead"]["post"]["parameters"][0]["required"], false);
    for (template, operations) in document["paths"].as_object().unwrap() {
        let path = template.replace(['{', '}'], "");
        let mut methods: Vec<_> =
            operations.as_object().unwrap().keys().map(|key| key.to_uppercase()).collect();
        let reply = alice.request("TRACE", &path, &[], "");
        let allowed = reply.headers["allow"].to_str().unwrap().split(',');
        let mut allowed: Vec<_> = allowed.filter(|&method| method != "HEAD").collect();
        allowed.sort();
        methods.sort();
        assert_eq!(allowed, methods, "{path}");
        refused(reply, 405, "method_not_allowed");

        for method in methods.iter().filter(|_| path != "/healthz") {
            for wrong in ["", "Bearer wrong"] {
                refused(
                    alice.request(method, &path, &[("authorization", wrong)], ""),
                    401,
                    "unauthorized",
                );
            }
        }
    }
    for open in ["/", "/web/main.js", "/healthz"] {
        assert_eq!(alice.request("GET", open, &[("authorization", "")], "").status, 200);
    }
}

#[test]
fn bad_requests_are_refused_in_one_form_that_names_the_cause() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let seat = r#"{"name":"bob","host":"127.0.0.1","proposer":70000,"acceptor":1,"learner":2}"#;
    for (method, path, body, status, code, cause) in [
        ("GET", "/v1/nothing", "", 404, "not_found", "/v1/nothing"),
        ("POST", "/v1/tweets", r#"{"text": "cut"#, 400, "invalid", "column 13"),
        ("POST", "/v1/tweets", r#"{"txt": "hi"}"#, 400, "invalid", "`text`"),
        ("POST", "/v1/tweets", r#"["hi"]"#, 400, "invalid", "object"),
        ("POST", "/v1/tweets?timeout=NaN", r#"{"text": "hi"}"#, 400, "invalid", "timeout"),
        ("GET", "/v1/timeline?limit=many", "", 400, "invalid", "limit"),
        ("GET", "/v1/appointments?from=friday", "", 400, "invalid", "from"),
        ("PUT", "/v1/blocks/%FF", "", 400, "invalid", "UTF-8"),
        ("PUT", "/v1/blocks/mallory", "", 409, "unknown_user", "mallory"),
        ("DELETE", "/v1/appointments/7", "", 404, "not_found", "7"),
        ("POST", "/v1/reset?confirm=bob&force=true", "", 409, "refused", "alice"),
        ("POST", "/v1/members", seat, 400, "invalid", "70000"),
        (
            "POST",
            "/v1/batch",
            "{\"kind\":\"tweet\",\"text\":\"hi\"}\n\n{}",
            400,
            "invalid",
            "line 3",
        ),
    ] {
        let message = refused(alice.request(method, path, &[], body), status, code);
        assert!(message.contains(cause), "{method} {path}: {message}");
    }
    assert_eq!(alice.log(), [] as [Value; 0]);
}

#[test]
fn requests_are_read_as_people_send_them() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let form = [("content-type", "application/x-www-form-urlencoded")];
    let longest = format!("\u{feff}{{\"text\": \"{}\"}}", "\\ud83c\\udf89".repeat(10_000));
    alice.request("POST", "/v1/tweets?timeout=50", &form, &longest).expect(201);
    let lines =
        "\u{feff}{\"kind\":\"tweet\",\"text\":\"a\"}\r\n\r\n{\"kind\":\"tweet\",\"text\":\"b\"}";
    assert_eq!(alice.request("POST", "/v1/batch?timeout=50", &form, lines).text.lines().count(), 2);
    assert_eq!(texts(&alice.log()), [&"🎉".repeat(10_000), "a", "b"]);
    alice.get("/v1/appointments?from=2027-01-12T09:00:00+01:00").done();
}

#[test]
fn a_write_and_the_stats_have_the_fields_that_scripts_read() {
    let cluster = Cluster::start(2);
    let [alice] = cluster.first();
    let written = alice.tweet("hello");
    assert_eq!(number(&written["slot"]), number(&alice.get("/v1/log").json()["events"][0]["slot"]));
    let stats = alice.get("/v1/stats").json();
    let by_type = stats["sent"].as_object().unwrap().values().map(number);
    assert_eq!(number(&stats["datagrams_sent"]), by_type.sum::<u64>());
    assert!(number(&stats["sent"]["accept"]) > 0 && number(&stats["received"]) > 0, "{stats}");
}

#[test]
fn an_idempotency_key_holds_across_the_cluster() {
    let cluster = Cluster::start(3);
    let [alice, bob] = cluster.first();
    let key = [("idempotency-key", "once")];
    let send = |node: &Node, body| node.request("POST", "/v1/tweets?timeout=50", &key, body);
    let first = send(alice, r#"{"text": "hello"}"#).expect(201);
    assert_eq!(send(bob, r#"{"text": "hello"}"#).expect(201), first);
    refused(send(bob, r#"{"text": "goodbye"}"#), 409, "key_reused");
    refused(bob.request("PUT", "/v1/mutes/alice?timeout=50", &key, ""), 409, "key_reused");

    let key = [("idempotency-key", "batch")];
    assert_eq!(batch(alice, &key, tweets(2, 1)), batch(bob, &key, tweets(2, 1)));
    let longer = tweets(3, 1).map(|write| format!("{write}\n")).collect::<String>();
    refused(bob.request("POST", "/v1/batch?timeout=50", &key, &longer), 409, "key_reused");
    let log = cluster.agree();
    assert_eq!(texts(&log), ["hello", "1", "2"]);
    assert!(log.iter().all(|event| event["author"] == "alice"));
}

#[test]
fn a_batch_answers_each_write_in_order() {
    let cluster = Cluster::start(2);
    let [alice] = cluster.first();
    let block = json!({ "kind": "block", "user": "bob" });
    let (start, end) = ("2027-01-12T09:00:00Z", "2027-01-12T10:00:00Z");
    let booking = json!({ "kind": "schedule", "name": "standup", "start": start, "end": end });
    let cancel = json!({ "kind": "cancel", "id": 2 });
    let replies = batch(alice, &[], [block.clone(), block, booking.clone(), booking, cancel]);
    let outcomes =
        replies.iter().map(|reply| reply.get("index").unwrap_or(&reply["error"]["code"]));
    assert_eq!(json!(outcomes.collect::<Vec<_>>()), json!([1, "refused", 2, "conflict", 3]));

    let indexes: Vec<_> =
        batch(alice, &[], tweets(10_000, 1)).iter().map(|reply| number(&reply["index"])).collect();
    assert_eq!(indexes, Vec::from_iter(4..10_004));
    let too_many = "{\"kind\":\"tweet\",\"text\":\"x\"}\n".repeat(10_001);
    refused(alice.request("POST", "/v1/batch", &[], &too_many), 413, "too_large");
}

#[test]
fn without_a_majority_writes_queue_and_reads_are_refused_or_stale() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    alice.tweet("before");
    assert_eq!(alice.get("/healthz?writable=true").done()["writable"], true);
    alice.get("/v1/timeline?timeout=0").done();
    bob.kill();
    let queued = alice.post("/v1/tweets?timeout=0.1", json!({ "text": "later" }));
    assert_eq!(queued.expect(202), json!({ "queued": true }));
    refused(alice.get("/v1/timeline?timeout=0.1"), 503, "no_majority");
    refused(alice.get("/v1/calendar.ics?timeout=0.1"), 503, "no_majority");
    let stale = alice.get("/v1/timeline?timeout=0.1&stale=true").done();
    assert_eq!((texts(items(&stale["tweets"])), &stale["stale"]), (vec!["before"], &json!(true)));
    wait_until("alice cannot commit", || alice.get("/healthz?writable=true").status == 503);
    assert_eq!(alice.get("/healthz").done(), json!({ "alive": true, "writable": false }));

    let mut notices = Events::open(alice, "/v1/notices", "");
    bob.start();
    let outcome =
        std::iter::repeat_with(|| notices.data()).find(|news| news["notice"] != "warning");
    assert_eq!(outcome.unwrap()["write"], json!({ "kind": "tweet", "text": "later" }));
}

#[test]
fn events_resume_at_any_node_without_a_gap_or_a_repeat() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    bob.tweet("too early to be seen");
    let mut events = Events::open(bob, "/v1/events", "");
    assert_eq!(events.field("id"), "1");
    batch(alice, &[], tweets(600, 1));
    events.expect(2..=300);

    // An open stream does not keep a node from stopping.
    bob.stop();
    let mut events = Events::open(carol, "/v1/events?after=0", "last-event-id: 300\r\n");
    alice.tweet("one more");
    events.expect(301..=602);
    refused(carol.request("GET", "/v1/events", &[("last-event-id", "x")], ""), 400, "invalid");
}

#[test]
fn a_follower_that_does_not_read_holds_nobody_up_and_misses_nothing() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let mut events = Events::open(alice, "/v1/events?after=0", "");
    // More than the buffers of both sockets hold.
    for _ in 0..2 {
        assert!(batch(alice, &[], tweets(500, 10_000)).iter().all(|reply| reply["index"].is_u64()));
    }
    events.expect(1..=1000);
}

#[test]
fn the_calendar_feed_goes_past_one_page_with_its_read_only_token() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let time = |second: u32| {
        format!("2027-01-12T{:02}:{:02}:{:02}Z", second / 3600, second / 60 % 60, second % 60)
    };
    let booking = |second| json!({ "kind": "schedule", "name": "x", "start": time(second), "end": time(second + 1) });
    batch(alice, &[], (0..10_000).map(booking));
    batch(alice, &[], (10_000..10_005).map(booking));

    let token = alice.get("/v1/calendar-token").done()["token"].as_str().unwrap().to_owned();
    let get = |path: &str| {
        alice.request("GET", &format!("{path}?token={token}"), &[("authorization", "")], "")
    };
    let feed = get("/v1/calendar.ics").text;
    assert_eq!(feed.matches("BEGIN:VEVENT").count(), 10_005);
    assert!(feed.ends_with("END:VEVENT\r\nEND:VCALENDAR\r\n"));
    refused(get("/v1/appointments"), 401, "unauthorized");
}

#[test]
fn oversized_malformed_and_slow_requests_are_told_why() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let mut slow = connect(alice);
    slow.write_all(b"GET /healthz HTTP/1.1\r\nhost: ").unwrap();

    let post = "POST /v1/tweets HTTP/1.1";
    ends_with_error(send_head(alice, post, "content-length: 1000000000\r\n"), 413, "too_large");
    let mut chunked = send_head(alice, post, "transfer-encoding: chunked\r\n");
    write!(chunked, "80000\r\n{}", "x".repeat(0x40000)).unwrap();
    ends_with_error(chunked, 413, "too_large");
    let padding = format!("padding: {}\r\n", "x".repeat(40_000));
    ends_with_error(send_head(alice, post, &padding), 413, "too_large");
    ends_with_error(send_head(alice, "hello there", ""), 400, "invalid");
    ends_with_error(slow, 408, "request_timeout");
}

#[test]
fn a_crowd_is_refused_before_it_can_use_up_the_nodes_files() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    alice.start_with(&mut with_open_files(alice, 600));

    // 600 files, less the 256 that the node keeps for itself.
    let follow = || send_head(alice, "GET /v1/events HTTP/1.1", "");
    let is_served = |stream: &TcpStream| {
        BufReader::new(stream).lines().next().unwrap().unwrap().contains("200")
    };
    let admit = |_| eventually("there is a place", || Some(follow()).filter(is_served).ok_or(()));
    let crowd: Vec<_> = (0..344).map(admit).collect();
    ends_with_error(follow(), 429, "busy");
    // Neither those nor any number of clients that send nothing keep a health check out.
    let idle: Vec<_> = (0..150).map(|_| connect(alice)).collect();
    alice.get("/healthz").done();
    refused(alice.get("/v1/servers"), 429, "busy");
    drop((crowd, idle));
    wait_until("alice has room", || {
        alice.try_request("GET", "/v1/servers", &[], "").is_ok_and(|reply| reply.is_done())
    });
    alice.tweet("still here");
}

#[test]
fn metrics_count_what_happened_and_hold_no_secret() {
    let cluster = Cluster::start(2);
    let [alice] = cluster.first();
    let sample = |name: &str| -> f64 {
        let text = alice.get("/metrics").text;
        assert!(text.ends_with("# EOF\n") && !text.contains(&alice.token()));
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("synod_{name} ")));
        value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
    };
    let commits_before = sample("commits_total");
    batch(alice, &[], tweets(3, 1));
    alice.request("DELETE", "/v1/stats", &[], "").done();
    assert_eq!(sample("events_total"), 3.0);
    assert_eq!(sample("commits_total"), commits_before + 3.0);
    assert_eq!(sample("commit_latency_seconds_bucket{le=\"+Inf\"}"), commits_before + 3.0);
    assert!(sample("messages_sent_total{type=\"accept\"}") >= 1.0);
    assert!(sample("sync_latency_seconds_sum") > 0.0);
    for resource in ["store_bytes", "disk_free_bytes", "resident_memory_bytes", "max_open_files"] {
        assert!(sample(resource) > 100.0, "{resource}");
    }
    let files_before = sample("open_files");
    let _followers: Vec<_> = (0..20).map(|_| Events::open(alice, "/v1/events", "")).collect();
    assert!(sample("open_files") > files_before + 10.0);
    wait_until("bob is level", || sample("peer_lag_slots{peer=\"bob\"}") == 0.0);
    assert!(sample("peer_rate_bytes_per_second{peer=\"bob\"}") > 0.0);
    assert!(sample("peer_loss_ratio{peer=\"bob\"}") < 1.0);
    let path = &alice.servers()["nodes"][1];
    assert!(path["bits_per_second"].is_u64() && path["loss_percent"].is_f64(), "{path}");
}
