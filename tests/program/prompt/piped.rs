//! The prompt's commands in a script.

use std::io::{Read, Write};
use std::process::{Command, Stdio};

use super::assert_shows;
use crate::harness::*;

/// A node that is a cluster by itself.
fn lone(cluster: &Cluster, flags: &[&str]) -> Command {
    let mut command = cluster.first::<1>()[0].command(flags);
    command.args(["--timeout", "50"]);
    command
}

#[test]
fn each_command_prints_one_line_of_json_and_a_failure_shows_in_the_exit_code() {
    let cluster = Cluster::new(1);
    let commands = [
        "tweet hello",
        "trace on",
        "nonsense",
        "block alice",
        "view",
        "blocklist",
        "log last",
        "stats reset",
        "drop all 5%",
        "myview",
        "help",
        "commands",
        "as alice",
        "exit",
    ];
    let script =
        format!("\u{feff}{}\r\n\r\n# a comment\r\ntweet too late", commands.join("\r\n\r\n"));
    let finished = run(&mut lone(&cluster, &["--json"]), &script);
    let replies = finished.replies();
    assert_eq!(replies.len(), commands.len(), "{finished:#?}");
    assert_eq!(replies[2]["error"]["code"], "invalid");
    assert_eq!(replies[3]["error"]["code"], "refused");
    assert_eq!(texts(items(&replies[4]["tweets"])), ["hello"]);
    assert_eq!(finished.code, Some(2));
}

#[test]
fn replies_for_people_come_without_prompt_or_colour_and_errors_come_apart() {
    let cluster = Cluster::new(1);
    let finished = run(&mut lone(&cluster, &[]), "tweet \x1b[31mred\nunmute alice\nview\n");
    assert_eq!(finished.code, Some(1));
    assert_eq!(finished.stdout.lines().count(), 2, "{finished:#?}");
    assert_shows(&finished.stdout, &["✓ tweeted", "alice  ␛[31mred"]);
    assert_shows(&finished.stderr, &["✗"]);
    assert!(!finished.stdout.contains(['\x1b', '>']) && !finished.stderr.contains('\x1b'));
}

#[test]
fn times_are_typed_and_shown_in_the_local_zone() {
    let cluster = Cluster::new(1);
    let script = "schedule skipped 2027-03-14 02:30 04:00\n\
                  schedule repeated 2027-11-07 01:30 03:00\n\
                  schedule second 2027-11-07 01:30UTC-05:00 03:00\n\
                  schedule summer 2027-07-01 4pm 24:00\n\
                  calendar\n";
    let new_york = "EST5EDT,M3.2.0,M11.1.0";
    let replies = run(lone(&cluster, &["--json"]).env("TZ", new_york), script).replies();
    let refusal = |line: usize| replies[line]["error"]["message"].as_str().unwrap();
    assert_shows(refusal(0), &["no 02:30 on 14 March 2027", "daylight saving"]);
    assert_shows(refusal(1), &["comes twice", "01:30UTC-04:00", "01:30UTC-05:00"]);
    assert_eq!(replies[4]["appointments"][0]["start"], "2027-07-01T20:00:00Z");
    assert_eq!(replies[4]["appointments"][1]["start"], "2027-11-07T06:30:00Z");

    let in_tokyo = run(lone(&cluster, &[]).env("TZ", "JST-9"), "calendar\n").succeeded();
    assert_shows(&in_tokyo.stdout, &["Fri  2 Jul 2027  05:00–13:00"]);
}

#[test]
fn every_reply_to_a_booking_shows_what_was_understood() {
    let cluster = Cluster::new(1);
    let script = "schedule Design review 12 Jan 2127 2-3:30pm Europe/Berlin\n\
                  schedule clash 12 Jan 2127 8am 1h\n\
                  schedule early 13 Jan 2127 2:00-3:00\n\
                  schedule first 2027-11-07 01:30UTC-04:00 03:00\n\
                  calendar 12 Jan 2127\n";
    let finished = run(lone(&cluster, &[]).env("TZ", "EST5EDT,M3.2.0,M11.1.0"), script);
    assert_shows(
        &finished.stdout,
        &[
            "scheduled Design review for Sun 12 Jan 2127 08:00–09:30 local time (1 h 30 min)",
            "02:00 is in the night",
            "01:30–03:00 local time (2 h 30 min)",
            "On Sun 12 Jan 2127:",
        ],
    );
    assert_shows(&finished.stderr, &["already booked", "clash for Sun 12 Jan 2127 08:00–09:00"]);
}

#[test]
fn a_number_that_is_a_name_and_an_id_cancels_nothing_until_it_is_marked() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    for (name, day) in [("2", 1), ("dentist", 2), ("77", 3)] {
        alice.run(&format!("schedule {name} {day} Jan 2127 9am 1h")).succeeded();
    }
    let refusal = alice.run("cancel 2").failed_with(&["ambiguous", "as in #1"]).replies();
    assert_eq!(items(&refusal[0]["error"]["appointments"]).len(), 2);
    let cancelled =
        |words| alice.run(words).succeeded().replies()[0]["appointment"]["name"].clone();
    assert_eq!([cancelled("cancel #2"), cancelled("cancel 77")], ["dentist", "77"]);
    let for_people = run(&mut alice.synod(&["cancel", "1", "--node", "alice"]), "").succeeded();
    assert_shows(&for_people.stdout, &["cancelled 2 (#1, Wed 1 Jan 2127 09:00–10:00)"]);
}

#[test]
fn a_node_is_named_either_way_and_advice_suits_its_hosts_file() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    for name in [&["alice"][..], &["--node", "alice"]] {
        assert_shows(&run(alice.synod(&["link"]).args(name), "").succeeded().stdout, &["#token="]);
        assert_shows(&run(alice.synod(&["attach"]).args(name), "servers").stdout, &["this node"]);
    }
    let port = cluster.ports.take::<3>().map(|port| port.to_string()).join(",");
    let reply = alice.run(&format!("member add प्रिया 127.0.0.1 {port}")).succeeded().replies();
    assert_shows(reply[0]["message"].as_str().unwrap(), &["[[node]]\nname = \"प्रिया\"\n"]);
}

#[test]
fn a_closed_pipe_ends_the_session_quietly() {
    let cluster = Cluster::new(1);
    let mut command = lone(&cluster, &[]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdout = None;
    // Far more output than a pipe holds, should another test's child have its end open a moment.
    child.stdin.as_ref().unwrap().write_all("help\n".repeat(1000).as_bytes()).unwrap();
    let status = eventually("it exits", || child.try_wait().unwrap().ok_or("running"));
    let mut errors = String::new();
    child.stderr.unwrap().read_to_string(&mut errors).unwrap();
    assert_eq!(status.code(), Some(141), "{errors}");
    assert!(!errors.contains("panicked") && !errors.contains("pipe"), "{errors}");
}
