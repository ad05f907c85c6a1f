//! The transcript in the README is what the program really prints.

use crate::harness::*;

const README: &str = include_str!("../../README.md");

/// The command on a line such as `alice> view` or `bob (down)> start bob`.
fn command(line: &str) -> Option<&str> {
    let (prompt, command) = line.split_once("> ")?;
    prompt.trim_end_matches(" (down)").chars().all(|c| c.is_ascii_lowercase()).then_some(command)
}

/// A reply without what differs from run to run: measurements, clock readings, ports, the alignment
/// that follows from them, and how a write travelled, which depends on how lately the leader wrote.
fn stable_part(line: &str) -> String {
    let line = line.split(" · slot ").next().unwrap();
    let line = line.split(" · digest ").next().unwrap();
    let is_clock = |word: &str| word.matches(':').count() == 2;
    let is_measured = |word: &str| word.contains('.') && word.starts_with(char::is_numeric);
    let words = line.split_whitespace().filter(|word| !is_clock(word) && !is_measured(word));
    words.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_transcript_runs_as_shown() {
    let blocks = README.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let transcripts: Vec<&str> =
        blocks.filter(|block| block.lines().any(|line| command(line).is_some())).collect();
    assert!(!transcripts.is_empty(), "the README has no transcript");
    for transcript in transcripts {
        let lines = || transcript.lines().skip_while(|line| command(line).is_none());
        let script: String = lines().filter_map(command).map(|line| format!("{line}\n")).collect();
        let printed = run_with_errors_in_order(&script);
        let replies = lines().filter(|line| command(line).is_none());
        let expected: Vec<String> = replies.map(stable_part).collect();
        assert_eq!(printed.lines().map(stable_part).collect::<Vec<_>>(), expected, "{printed}");
    }
}

/// What the demo prints for `script` on both its streams, as one screen would show it.
fn run_with_errors_in_order(script: &str) -> String {
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", "exec \"$0\" demo 2>&1"]).arg(synod().get_program());
    run(&mut shell, script).stdout
}
