//! The command line from another machine, which has a URL and a token and none of a node's files.

use std::fs;
use std::process::Command;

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
