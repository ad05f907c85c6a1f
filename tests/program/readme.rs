//! The transcript in the README is what the program really prints.

use std::process::Command;
use std::time::UNIX_EPOCH;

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
        let printed = demo(&script);
        let replies = lines().filter(|line| command(line).is_none());
        let expected: Vec<String> = replies.map(stable_part).collect();
        assert_eq!(printed.lines().map(stable_part).collect::<Vec<_>>(), expected, "{printed}");
    }
}

/// What the demo prints for `script` after its greeting, on both streams, as a screen would show it.
fn demo(script: &str) -> String {
    // In a zone where it is about noon, since yesterday's tweets are shown with their date.
    let hour = UNIX_EPOCH.elapsed().unwrap().as_secs() / 3600 % 24;
    let mut shell = Command::new("sh");
    shell.args(["-c", "exec \"$0\" demo --timeout 50 2>&1"]).arg(synod().get_program());
    let printed = run(shell.env("TZ", format!("DAY{}", hour as i64 - 12)), script).stdout;
    let (_, last_link) = printed.rsplit_once("#token=").expect("the greeting ends with links");
    last_link.split_once('\n').unwrap().1.to_owned()
}
