//! The command line from another machine, which has a URL and a token and none of a node's files.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener};
use std::process::Command;
use std::{fs, thread};

use serde_json::{Value, json};

use crate::harness::*;

/// `synod WORDS`, in a directory that has no hosts file.
fn elsewhere(words: &[&str]) -> Command {
    let mut command = synod();
    command.args(words).current_dir("/");
    command
}

#[test]
fn commands_reach_a_node_over_https_from_its_own_machine_and_from_another() {
    let mut cluster = Cluster::new(1);
    cluster.certify();
    cluster.start_all();
    let [alice] = cluster.first();
    let url = format!("https://localhost:{}", alice.http_port);
    let remotely = |words: &[&str]| {
        let mut command = elsewhere(words);
        command.args(["--url", &url, "--ca"]).arg(cluster.path("ca.pem"));
        command.arg("--token-file").arg(alice.data.join("token"));
        command
    };

    alice.run("tweet local --timeout 50").succeeded();
    run(&mut remotely(&["tweet", "remote", "--timeout", "50"]), "").succeeded();
    let session = run(&mut remotely(&["attach", "--json"]), "tweet attached\nview\n").succeeded();
    assert_eq!(texts(items(&session.replies()[1]["tweets"])), ["attached", "remote", "local"]);
    let backup = cluster.path("backup");
    run(remotely(&["backup"]).arg(&backup), "").succeeded();
    run(elsewhere(&["check"]).arg(&backup), "").succeeded();

    let link = run(&mut alice.synod(&["link", "alice"]), "").succeeded().stdout;
    assert!(link.starts_with(&format!("https://127.0.0.1:{}/#token=", alice.http_port)), "{link}");
    let mut by_variables = elsewhere(&["servers"]);
    by_variables.env("SYNOD_URL", &url).env("SYNOD_TOKEN", alice.token());
    run(by_variables.env("SYNOD_CA", cluster.path("ca.pem")), "").succeeded();
}

#[test]
fn each_mistake_with_a_url_is_named() {
    let mut cluster = Cluster::new(1);
    cluster.certify();
    Authority::new(&cluster.path("other.pem"));
    cluster.start_all();
    let [alice] = cluster.first();
    let note = fs::read_to_string(alice.data.join("http-address")).unwrap();
    let (plain, port, token) = (note.lines().next().unwrap(), alice.http_port, alice.token());
    let good = format!("--url https://localhost:{port} --token {token}");
    for (flags, code, words) in [
        (String::new(), 2, "--node alice"),
        (format!("--token {token}"), 2, "needs --url"),
        (format!("--url localhost:{port}"), 2, "https://"),
        (format!("--url https://localhost:{port}"), 2, "needs a token"),
        (good.clone(), 4, "--ca"),
        (format!("{good} --ca other.pem"), 4, "--ca"),
        (format!("{good} --ca node.key"), 1, "no certificate"),
        (format!("{good} --ca ca.pem --node bob"), 2, "that of alice"),
        (format!("{good}x --ca ca.pem"), 4, "token"),
        (good.replace("localhost", "127.0.0.1") + " --ca ca.pem", 4, "not valid for name"),
        (good.replace("https", "http"), 2, "speaks HTTPS"),
        (format!("--url https://{plain} --token {token}"), 4, "try http://"),
    ] {
        let mut command = synod();
        command.arg("view").args(flags.split_whitespace()).current_dir(cluster.path(""));
        let finished = run(&mut command, "").failed_with(&[words]);
        assert_eq!(finished.code, Some(code), "{flags}: {finished:?}");
        assert!(!finished.stderr.contains(&token), "{finished:?}");
    }
}

/// Adds dana, and gives the command that runs `words` with her token and every node's URL.
fn as_dana(cluster: &Cluster) -> impl Fn(&[&str]) -> Command + use<> {
    let added = eventually("dana is added", || {
        let reply = cluster.nodes[0].post("/v1/people?timeout=50", json!({ "name": "dana" }));
        if reply.is_done() { Ok(reply.json()) } else { Err(reply.text) }
    });
    let url = |node: &Node| format!("http://127.0.0.1:{}", node.http_port);
    let urls = cluster.nodes.iter().map(url).collect::<Vec<_>>().join(",");
    move |words| {
        let mut command = elsewhere(words);
        command.env("SYNOD_URL", &urls).env("SYNOD_TOKEN", added["token"].as_str().unwrap());
        command
    }
}

fn tweets_of_dana(node: &Node) -> Vec<String> {
    let own = node.log().into_iter().filter(|event| event["author"] == "dana");
    own.map(|event| event["text"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_persons_session_carries_on_at_other_nodes_and_writes_each_tweet_once() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    let dana = as_dana(&cluster);
    cluster.agree();
    let mut session = Process::spawn(&mut dana(&["attach", "--json", "--timeout", "2"]));
    let mut tweet = |text: &str| {
        let reply = session.ask(&format!("tweet {text}"));
        assert!(reply["index"].is_u64() || reply["queued"] == true, "{reply}");
    };
    tweet("at alice");
    // Alice queues this one, and proposes her copy of it when she is back.
    alice.deafen(None);
    tweet("while alice is cut off");
    bob.wait_for("it has gone round alice", |servers| servers["applied"] == 3);
    alice.heal();
    cluster.agree();
    // Bob's host takes this one and does not answer, and he reads it when he wakes.
    bob.signal(libc::SIGSTOP);
    tweet("while bob is frozen");
    bob.signal(libc::SIGCONT);
    cluster.agree();
    carol.kill();
    tweet("while carol is dead");
    assert_eq!(session.ask("lead")["error"]["code"], "forbidden");
    session.finish();

    // Whatever they still held is applied before these are.
    alice.tweet("last of alice");
    bob.tweet("last of bob");
    let once = ["at alice", "while alice is cut off", "while bob is frozen", "while carol is dead"];
    assert_eq!(tweets_of_dana(alice), once);

    [alice, bob].into_iter().for_each(Node::kill);
    let ports = [alice, bob, carol].map(|node| node.http_port.to_string());
    let failed = run(&mut dana(&["view"]), "").failed_with(&ports.each_ref().map(String::as_str));
    assert_eq!(failed.code, Some(4));
}

#[test]
fn a_write_that_no_node_can_commit_is_queued_and_then_applied_once() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    let dana = as_dana(&cluster);
    cluster.agree();
    alice.deafen(None);
    alice.wait_for("she is cut off", |servers| servers["writable"] == false);
    [bob, carol].into_iter().for_each(|node| node.deafen(None));
    let queued = run(&mut dana(&["tweet", "patient", "--json", "--timeout", "0.1"]), "");
    assert_eq!(queued.replies(), [json!({ "queued": true })]);
    [alice, bob, carol].into_iter().for_each(Node::heal);
    [alice, bob, carol].into_iter().for_each(|node| drop(node.tweet("after")));
    assert_eq!(tweets_of_dana(bob), ["patient"]);
}

/// Stands in for a node whose status is `servers`, and which meets a write with `answer`.
fn stand_in(servers: Value, answer: Option<(u16, Value)>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = BufReader::new(stream.unwrap());
            let head = stream.by_ref().lines().map(Result::unwrap).take_while(|it| !it.is_empty());
            let is_write = head.collect::<String>().starts_with("POST");
            let reply = if is_write { answer.clone() } else { Some((200, servers.clone())) };
            if let Some((status, body)) = reply {
                let headers = "content-type: application/json\r\nconnection: close";
                write!(stream.get_mut(), "HTTP/1.1 {status} \r\n{headers}\r\n\r\n{body}").unwrap();
            }
            stream.get_ref().shutdown(Shutdown::Write).unwrap();
            let _ = io::copy(&mut stream, &mut io::sink());
            if is_write {
                break;
            }
        }
    });
    url
}

#[test]
fn a_busy_node_does_not_hide_what_the_one_before_it_may_have_done_with_a_write() {
    let servers = Cluster::start(1).nodes[0].wait_for("it commits", |it| it["writable"] == true);
    let tweet = |first| {
        let busy = json!({ "error": { "code": "busy", "message": "over the limit" } });
        let urls = [first, Some((429, busy))].map(|answer| stand_in(servers.clone(), answer));
        let words = ["tweet", "once", "--json", "--token", "any", "--url", &urls.join(",")];
        run(&mut elsewhere(&words), "").replies().remove(0)
    };
    assert_eq!(tweet(None)["error"]["code"], "unavailable");
    let queued = json!({ "queued": true });
    assert_eq!(tweet(Some((202, queued.clone()))), queued);
}
