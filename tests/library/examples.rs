//! The examples, run as the documentation says.

use std::process::Command;

/// Runs an example with this test's own features and profile, so that nothing else is built.
fn command(example: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["run", "--quiet", "--offline", "--example", example]);
    cargo.args((!cfg!(feature = "cli")).then_some("--no-default-features"));
    cargo.args((!cfg!(debug_assertions)).then_some("--release"));
    // Cargo sets these for a test, and some build scripts run again when they change.
    let of_this_package =
        |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(of_this_package))
    {
        cargo.env_remove(name);
    }
    cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
    cargo
}

fn run(example: &str) -> String {
    let output = command(example).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_counter_adds_up() {
    assert_eq!(run("counter"), "alice adds 2: 2\nbob adds 40: 42\ncarol reads 42\n");
}

#[test]
fn the_readme_shows_the_counter_as_it_is() {
    assert!(include_str!("../../README.md").contains(include_str!("../../examples/counter.rs")));
}

#[test]
fn one_of_three_processes_wins_the_lock_and_the_others_outlive_it() {
    let output = run("key_value");
    let lines: Vec<_> = output.lines().collect();
    let winner = lines[4].strip_suffix(" is killed").unwrap();
    let losers = lines[1..4].iter().filter(|it| it.ends_with(&format!("refused, found {winner}")));
    assert_eq!(losers.count(), 2, "{output}");
    assert!(lines[5].ends_with("free -> ok") && lines[6].ends_with("get lock -> free"), "{output}");
}

#[test]
fn a_lease_runs_out_and_its_old_holder_is_fenced_off() {
    let output = run("leases");
    let verdicts: Vec<_> =
        output.lines().filter_map(|line| line.split_once(" writes with token ")).collect();
    let [("alice", "1: accepted"), ("bob", second), ("alice", "1: refused")] = verdicts[..] else {
        panic!("{output}")
    };
    assert!(second.ends_with(": accepted"), "{output}");
}

#[test]
fn a_running_cluster_gains_a_field_a_variant_and_an_output_one_node_at_a_time() {
    let output = run("upgrade");
    let lines: Vec<_> = output.lines().collect();
    assert_eq!(lines[2], "old carol: Output { total: 3 }");
    assert_eq!(lines[3], "new alice: Output { total: 4, before: None }");
    assert!(lines[4].starts_with("new alice: the command needs application version 2"), "{output}");
    assert_eq!(lines[5], "new bob: Output { total: 5, before: None }");
    assert!(lines[6].contains("carol does not run it"), "{output}");
    let end = [
        "all new: Output { total: 42, before: Some(5) }",
        "all new: Output { total: 0, before: Some(42) }",
        "the replicas agree: true",
    ];
    assert_eq!(lines[7..], end);
}

#[test]
fn sqlite_is_read_on_other_connections_and_outlives_a_crash() {
    let expected = [
        "ann deposits 100: Some(100)",
        "ann withdraws 500: None",
        "ben deposits 20: Some(20)",
        "a reader from before that sees 100",
        "after a crash, carol sees 120",
        "a backup holds 3 commands, and has 0 problems",
    ];
    assert_eq!(run("sqlite").lines().collect::<Vec<_>>(), expected);
}

#[cfg(feature = "cli")]
#[test]
fn the_service_sells_a_seat_once_and_answers_a_retry_at_any_node() {
    use std::io::{BufRead, BufReader};
    use std::process::{Child, Stdio};

    /// Cargo becomes the example, so this ends it, with its files.
    struct Running(Child, #[expect(dead_code)] tempfile::TempDir);

    impl Drop for Running {
        fn drop(&mut self) {
            let _ = (self.0.kill(), self.0.wait());
        }
    }

    let files = tempfile::tempdir().unwrap();
    let child = command("service").env("TMPDIR", files.path()).stdout(Stdio::piped()).spawn();
    let mut service = Running(child.unwrap(), files);
    let lines = BufReader::new(service.0.stdout.as_mut().unwrap()).lines().take(3);
    let urls: Vec<String> =
        lines.map(|line| line.unwrap().split(' ').nth(2).unwrap().into()).collect();
    let agent =
        ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().new_agent();
    let buy = |at: usize, key, buyer| {
        let mut status = 503;
        crate::cluster::eventually("the node takes the request", || {
            let request = agent.put(format!("{}/seats/7", urls[at])).header("Idempotency-Key", key);
            status = request.send(buyer).unwrap().status().as_u16();
            status < 500
        });
        status
    };
    let statuses = [buy(0, "1", "ann"), buy(1, "1", "ann"), buy(2, "2", "ben"), buy(0, "1", "ben")];
    assert_eq!(statuses, [201, 201, 409, 422]);
    let get = |path| agent.get(format!("{}/{path}", urls[1])).call().unwrap();
    assert_eq!(get("seats").body_mut().read_to_string().unwrap(), r#"{"7":"ann"}"#);
    crate::cluster::eventually("it is healthy", || get("health").status() == 200);
}
