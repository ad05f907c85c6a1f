//! The prompt, driven through a pseudo-terminal, and the same commands through a pipe.

mod piped;
mod terminal;

use std::fs;

use serde_json::{Value, json};

use crate::harness::*;
use terminal::Terminal;

const CONTROL_C: &str = "\x03";
const CONTROL_D: &str = "\x04";
const UP: &str = "\x1b[A";
const LEFT: &str = "\x1b[D";

fn prompt(node: &Node, flags: &[&str]) -> Terminal {
    let terminal = Terminal::open(node.command(flags).env_remove("NO_COLOR"));
    terminal.wait_for_prompt();
    terminal
}

/// A prompt whose writes wait rather than queue, however slow the machine.
fn patient_prompt(node: &Node) -> Terminal {
    prompt(node, &["--timeout", "50"])
}

#[track_caller]
fn assert_shows(output: &str, parts: &[&str]) {
    for part in parts {
        assert!(output.contains(part), "{part:?} is not in:\n{output}");
    }
}

#[test]
fn a_line_can_be_edited_completed_and_recalled_after_a_restart() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    let mut terminal = patient_prompt(alice);
    terminal.press(&format!("tw\thelo{LEFT}l\r"));
    terminal.wait_for_text("✓ tweeted · #1 · slot ");
    assert_shows(&terminal.enter("veiw"), &["did you mean `view`?"]);
    assert_shows(&terminal.enter("view"), &["alice  hello"]);
    terminal.press("mute a\t\r");
    terminal.wait_for_text("✓ muted alice");
    terminal.wait_for_prompt();
    terminal.press(CONTROL_D);
    terminal.exits_cleanly();

    let mut terminal = patient_prompt(alice);
    terminal.press(&UP.repeat(4));
    terminal.wait_for_last_row("alice> tweet hello");
}

#[test]
fn lines_that_are_pasted_or_typed_ahead_all_run() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    let mut terminal = patient_prompt(alice);
    terminal.press("\x1b[200~tweet one\rtweet two\x1b[201~\rtweet three\rtweet four\r");
    terminal.wait_for_text("✓ tweeted · #4");
    assert_eq!(texts(&alice.log()), ["one", "two", "three", "four"]);
}

#[test]
fn a_tweet_arrives_above_the_line_being_typed_and_does_no_harm() {
    let cluster = Cluster::new(2);
    let [alice, bob] = cluster.first();
    bob.start();
    let mut terminal = patient_prompt(alice);
    terminal.press("tweet half a th");
    terminal.wait_for_last_row("alice> tweet half a th");
    let hostile = "\x1b[2J\x1b]0;title\x07\0\t\u{202e}日本🙂<script>\r\nalice>";
    let shown = "␛[2J␛]0;title␇␀␉<U+202E>日本🙂<script>␍␊alice>";
    bob.tweet(hostile);
    terminal.wait_for_text(&format!("bob  {shown}"));
    let rows = terminal.wait_for_last_row("alice> tweet half a th");
    assert_eq!(rows.iter().filter(|row| row.contains("half a")).count(), 1, "{rows:#?}");

    terminal.press("ought\r");
    terminal.wait_for_text("✓ tweeted · #2");
    assert_shows(&terminal.enter("view"), &[shown]);
    assert_shows(&terminal.enter("log"), &[shown]);
    assert!(!terminal.raw().contains('\u{202e}'));
    assert_eq!(texts(&alice.log()), [hostile, "half a thought"]);
}

#[test]
fn without_a_majority_it_says_so_queues_and_reports_the_outcomes_later() {
    let cluster = Cluster::new(3);
    let [alice, bob, _] = cluster.first();
    let mut terminal = prompt(alice, &["--timeout", "0.2"]);
    terminal.wait_for_text("… waiting");
    for line in ["tweet anybody there?", "unmute bob"] {
        assert_shows(&terminal.enter(line), &["queued"]);
    }
    assert_shows(&terminal.enter("view"), &["possibly stale"]);
    assert_shows(&terminal.enter("servers"), &["unreachable", "2 writes in the queue"]);
    bob.start();
    terminal.wait_for_text("✓ your queued tweet \"anybody there?\" has committed · #1");
    terminal.wait_for_text("✗ your queued unmute of bob was refused");
}

#[test]
fn control_c_ends_a_line_or_a_wait_but_not_the_node() {
    let cluster = Cluster::new(3);
    let [alice, bob, _] = cluster.first();
    let mut terminal = patient_prompt(alice);
    terminal.press(&format!("tweet never{CONTROL_C}"));
    terminal.wait_for_text("tweet never");
    terminal.wait_for_prompt();
    terminal.press(CONTROL_C);
    terminal.wait_for_text("To leave, type `exit`");
    terminal.wait_for_prompt();
    terminal.press("tweet in the end\r");
    terminal.wait_for_text(" s · waiting");
    terminal.press(CONTROL_C);
    terminal.wait_for_text("stopped waiting; the write may still commit");
    bob.start();
    terminal.wait_for_text("✓ tweeted · #1");
    assert_eq!(texts(&alice.log()), ["in the end"]);
}

#[test]
fn the_terminal_is_restored_when_the_node_is_terminated_or_removed() {
    let cluster = Cluster::new(2);
    let [alice, bob] = cluster.first();
    bob.start();
    let mut terminal = patient_prompt(alice);
    terminal.enter("tweet formed");
    terminal.press("tweet unfini");
    terminal.wait_for_last_row("alice> tweet unfini");
    terminal.signal(libc::SIGTERM);
    terminal.exits_cleanly();

    let mut terminal = patient_prompt(alice);
    bob.wait_for_voters(2);
    run(&mut bob.synod(&["member", "remove", "alice", "--node", "bob"]), "").succeeded();
    terminal.exits_cleanly();
    terminal.wait_for_text("removed");
}

#[test]
fn editing_carries_on_after_the_process_was_suspended() {
    let cluster = Cluster::new(1);
    let mut terminal = patient_prompt(cluster.first::<1>()[0]);
    terminal.suspend_and_continue();
    wait_until("the editor has the terminal again", || terminal.is_editing());
    terminal.press("ser\t");
    terminal.wait_for_last_row("alice> servers");
}

#[test]
fn colour_is_on_unless_no_color_is_set() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    for (no_color, expected) in [("", true), ("1", false)] {
        let mut terminal = Terminal::open(alice.command(&[]).env("NO_COLOR", no_color));
        for line in ["tweet hello", "servers", "nonsense"] {
            terminal.enter(line);
        }
        assert_eq!(terminal.raw().contains("\x1b[0m"), expected);
    }
}

#[test]
fn long_lists_come_a_page_at_a_time() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    let writes = (0..23)
        .map(|hour| format!("tweet n{hour}.\nschedule a{hour} 2027-01-12 {hour}:00 {hour}:30\n"));
    run(&mut alice.command(&["--timeout", "50"]), &writes.collect::<String>()).succeeded();
    let mut terminal = patient_prompt(alice);
    assert_shows(&terminal.enter("view"), &["n22.", "n3.", "`more`, or `view 20 before 7`"]);
    let rest = terminal.enter("more");
    assert!(rest.contains("n2.") && !rest.contains("n3.") && !rest.contains("`more`"), "{rest}");
    assert_shows(&terminal.enter("more"), &["there is no more"]);
    assert_shows(&terminal.enter("log"), &["n0.", "`log 21 20`"]);
    assert_shows(&terminal.enter("log last 2"), &["#45", "#46"]);
    assert_shows(&terminal.enter("myview"), &["a19 ", "later appointments"]);
    let rest = terminal.enter("more");
    assert!(rest.contains("a20 ") && !rest.contains("a19 "), "{rest}");
}

#[test]
fn reset_refuses_what_would_lose_the_log_and_asks_first() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    let mut terminal = patient_prompt(alice);
    terminal.enter("tweet precious");
    assert_shows(&terminal.enter("reset"), &["could not carry on without alice"]);
    let question = "Stop alice and clear its log, queued writes included? [y/N]";
    for answer in ["\r", CONTROL_C] {
        terminal.press("reset --force\r");
        terminal.wait_for_last_row(question);
        terminal.press(answer);
        assert_shows(&terminal.enter("view"), &["precious"]);
    }
    terminal.press("reset --force\r");
    terminal.wait_for_last_row(question);
    terminal.press("y\r");
    terminal.exits_cleanly();
    assert_shows(&patient_prompt(alice).enter("view"), &["No tweets"]);
}

#[test]
fn json_typed_at_a_terminal_leaves_only_replies_on_standard_output() {
    let cluster = Cluster::new(1);
    let [alice] = cluster.first();
    let path = cluster.path("replies");
    let output = Some(fs::File::create(&path).unwrap());
    let mut terminal = Terminal::open_with_output(&mut alice.command(&["--json"]), output);
    terminal.enter("servers");
    terminal.press(CONTROL_D);
    terminal.exits_cleanly();
    let reply: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    assert_eq!(reply["name"], "alice");
}

#[test]
fn an_attached_prompt_outlasts_a_restart_of_its_node() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    let mut terminal = Terminal::open(&mut alice.synod(&["attach", "alice"]));
    terminal.wait_for_prompt();
    alice.kill();
    assert_shows(&terminal.enter("view"), &["✗"]);
    alice.start();
    bob.tweet("welcome back");
    terminal.wait_for_text("bob  welcome back");
    terminal.press("exit\r");
    terminal.exits_cleanly();
    assert_eq!(alice.servers()["applied"], 1);
}

#[test]
fn reset_at_an_attached_prompt_stops_the_node() {
    let cluster = Cluster::start(3);
    let [alice] = cluster.first();
    alice.wait_for("its peers are reachable", |servers| {
        items(&servers["nodes"]).iter().all(|node| node["reachable"] == true)
    });
    let mut terminal = Terminal::open(&mut alice.synod(&["attach", "alice"]));
    terminal.wait_for_prompt();
    terminal.press("reset\r");
    terminal.wait_for_text("[y/N]");
    terminal.press("yes\r");
    terminal.exits_cleanly();
    alice.exited().succeeded();
}

#[test]
fn a_snapshot_shows_its_progress_in_one_row_above_the_prompt() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    carol.kill();
    for node in [alice, bob] {
        node.wait_for("carol is missed", |servers| {
            items(&servers["nodes"]).iter().any(|node| node["reachable"] == false)
        });
    }
    // More than the others keep of their log for a node that is down.
    let batch = format!("{}\n", json!({ "kind": "tweet", "text": "x".repeat(10_000) })).repeat(700);
    for _ in 0..3 {
        assert_eq!(alice.request("POST", "/v1/batch?timeout=50", &[], &batch).status, 200);
    }
    let slow_link = json!({ "kind": "delay", "delay_ms": 300, "from": "carol" });
    for node in [alice, bob] {
        node.post("/v1/faults", slow_link.clone()).done();
    }
    let mut terminal = patient_prompt(carol);
    terminal.press("tweet back");
    wait_until("the bar has moved", || terminal.raw().matches("% of ").count() > 1);
    for node in [alice, bob] {
        node.request("DELETE", "/v1/faults", &[], "").done();
    }
    terminal.wait_for_text("`view` has the newest");
    wait_until("the bar is gone", || !terminal.rows().concat().contains("% of "));
    terminal.wait_for_last_row("carol> tweet back");
}

#[test]
fn the_demo_switches_crashes_and_traces_its_whole_cluster() {
    let mut terminal = Terminal::open(synod().arg("demo"));
    terminal.enter("trace on");
    terminal.enter("tweet hello");
    terminal.wait_for_text("alice proposer -> bob acceptor: Accept ");
    terminal.wait_for_text("carol acceptor <- alice proposer: Accept ");
    terminal.enter("trace off");
    assert!(!terminal.raw().contains("Heartbeat"));

    terminal.enter("crash alice");
    assert_eq!(terminal.wait_for_prompt(), "alice (down)>");
    assert_shows(&terminal.enter("view"), &["`start alice`"]);
    assert_shows(&terminal.enter("as bbo"), &["did you mean `bob`?"]);
    terminal.enter("as Bob");
    terminal.enter("tweet while you were out");
    terminal.enter("start alice");
    terminal.enter("as alice");
    wait_until("alice has caught up", || terminal.enter("view").contains("while you were out"));
    terminal.press(CONTROL_D);
    terminal.exits_cleanly();
}
