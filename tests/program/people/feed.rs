//! Threads, deletion, search and the inbox, from the command line and over HTTP.

use super::*;

/// What `synod WORDS` prints for a reader.
#[track_caller]
fn printed(node: &Node, words: &str) -> String {
    let words: Vec<_> = words.split(' ').chain(["--node", node.name]).collect();
    run(&mut node.synod(&words), "").succeeded().stdout
}

/// The index and what follows the author, of each row.
fn rows(printed: &str) -> Vec<String> {
    let row = |line: &str| {
        let cells: Vec<_> = line.trim_start().splitn(4, "  ").collect();
        format!("{} {}", cells[0], cells[3].trim_start_matches(' '))
    };
    printed.lines().map(row).collect()
}

#[test]
fn a_conversation_is_held_searched_and_partly_deleted_from_the_command_line() {
    let cluster = started(1);
    let [alice] = cluster.first();
    let added = printed(alice, "person add david");
    let token = added.trim_end().rsplit_once("/#token=").expect("it prints a link").1;
    let david = Holder::of(&json!({ "token": token }));
    printed(alice, "read");
    david.tweet(alice, "lunch, @alice?");
    assert!(printed(alice, "reply 2 lunch at noon").starts_with("✓ replied to #2"));
    printed(alice, "tweet something else");
    david.send(alice, "POST /v1/tweets", json!({ "text": "fine", "reply_to": 3 })).expect(201);

    assert_eq!(
        rows(&printed(alice, "search LUNCH")),
        ["• #3 ↳ #2 lunch at noon", "• #2 lunch, @alice?"]
    );
    assert_eq!(
        rows(&printed(alice, "inbox")),
        ["• #5 replied        fine", "• #2 mentioned you  lunch, @alice?"]
    );
    printed(alice, "read");
    assert_eq!(
        rows(&printed(alice, "thread 5")),
        ["#2 lunch, @alice?", "#3 ↳ lunch at noon", "#5 ↳ fine"]
    );

    let mut early = david.open(alice, "/v1/events?after=0");
    early.until("at noon");
    alice.run("delete 2").failed_with(&[]);
    printed(alice, "delete 3");
    early.until(r#""kind":"delete","tweet":3"#);
    let late = david.open(alice, "/v1/events?after=0").until(r#""kind":"delete""#);
    let backup = Exchange::begin(alice, "GET /v1/backup", &format!("Bearer {}", alice.token()), "");
    for text in [late, backup.all(), printed(alice, "log"), printed(alice, "thread 2")] {
        assert!(text.contains("fine") && !text.contains("at noon"), "{text}");
    }
}

#[test]
fn the_author_of_a_queued_write_sees_it_pending_and_then_its_fate() {
    let cluster = started(3);
    let [alice, _, carol] = cluster.first();
    let [dave, erin] = ["dave", "erin"].map(|name| Holder::add(carol, name));
    let booking = |name| json!({ "name": name, "start": "2031-01-01T09:00:00Z", "end": "2031-01-01T10:00:00Z" });
    cut_off(carol);
    dave.send(alice, "POST /v1/appointments?timeout=50", booking("first")).expect(201);
    dave.send(carol, "POST /v1/appointments?timeout=0", booking("second")).expect(202);
    dave.send(carol, "POST /v1/tweets?timeout=0", json!({ "text": "patience" })).expect(202);
    let writes =
        |of: &Holder| of.get(carol, "/v1/inbox?stale=true&timeout=0").done()["writes"].take();
    let states = |of| Value::from_iter(items(&writes(of)).iter().map(|it| it["state"].clone()));
    assert_eq!([states(&dave), states(&erin)], [json!(["pending", "pending"]), json!([])]);

    // The restart also ends the fault.
    carol.kill();
    carol.start();
    wait_until("both are decided", || states(&dave) == json!(["committed", "refused"]));
    let refused = &writes(&dave)[1];
    assert_eq!([&refused["write"]["name"], &refused["error"]["code"]], ["second", "conflict"]);
    dave.open(carol, "/v1/notices").until("patience");
    assert_eq!(carol.get("/v1/inbox").done()["writes"], json!([]));

    carol.run("person remove dave").succeeded();
    assert_eq!(writes(&Holder::add(carol, "dave")), json!([]), "it is another dave");
}
