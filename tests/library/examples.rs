//! The examples, run as the documentation says.

use std::process::Command;

/// Runs an example with this test's own features and profile, so that nothing else is built.
fn run(example: &str) -> String {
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
    let output = cargo.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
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
