use tempfile::TempDir;

use super::*;
use crate::app::time::Timestamp;
use crate::app::{Booking, Code, Error};

/// A state by itself, in a cluster of alice, Bob and carol.
struct Fixture {
    state: State,
    members: Vec<String>,
    directory: TempDir,
}

impl Fixture {
    fn new() -> Fixture {
        Fixture::open(tempfile::tempdir().unwrap())
    }

    fn open(directory: TempDir) -> Fixture {
        let state = State::open(directory.path(), Access::Use, watch::Sender::default()).unwrap();
        Fixture { state, members: ["alice", "Bob", "carol"].map(String::from).into(), directory }
    }

    fn reopen(self) -> Fixture {
        drop(self.state);
        Fixture::open(self.directory)
    }

    fn write(&mut self, author: &str, write: Write) -> Result<u64, Error> {
        self.state.begin().unwrap();
        let command = Command { time: hour(0), write };
        let verdict = self.state.apply(command, &Context::new(7, author, &self.members));
        self.state.end().unwrap();
        verdict.map_err(Error::from)
    }

    fn tweet(&mut self, author: &str, text: &str) -> u64 {
        self.write(author, Write::Tweet { text: text.into() }).unwrap()
    }

    fn book(&mut self, by: &str, name: &str, hours: [i64; 2], with: &[&str]) -> Result<u64, Error> {
        let ([start, end], participants) =
            (hours.map(hour), with.iter().map(|&n| n.into()).collect());
        self.write(by, Write::Schedule(Booking { name: name.into(), start, end, participants }))
    }

    fn cancel(&mut self, author: &str, which: &str) -> Result<u64, Error> {
        self.write(author, Write::Cancel { id: which.into() })
    }

    fn checkpoint(&mut self) {
        self.state.checkpoint(b"engine".into()).unwrap().unwrap()().unwrap();
    }

    fn view(&self, reader: &str) -> Vec<String> {
        let page = self.state.timeline(reader, u64::MAX, 100).unwrap();
        page.tweets.into_iter().map(|tweet| tweet.text).collect()
    }

    fn calendar(&self, user: Option<&str>, [from, to]: [i64; 2]) -> Vec<u64> {
        let found = self.state.appointments(user, hour(from), hour(to)).unwrap();
        found.appointments.iter().map(|appointment| appointment.id).collect()
    }

    fn head(&self) -> Head {
        *self.state.head.borrow()
    }
}

fn hour(hour: i64) -> Timestamp {
    Timestamp::from_millis(hour * 3_600_000)
}

#[test]
fn a_block_hides_from_the_blocked_and_a_mute_from_the_muter() {
    let mut feed = Fixture::new();
    feed.tweet("alice", "a");
    feed.tweet("Bob", "b");
    feed.write("alice", Write::Block { user: "BOB".into() }).unwrap();
    feed.write("carol", Write::Mute { user: "bob".into() }).unwrap();
    assert_eq!(["alice", "bob", "carol"].map(|user| feed.view(user).concat()), ["ba", "b", "a"]);
    let hidden: Vec<_> = feed.state.live("bob", 0, 9).unwrap().iter().map(|e| e.hidden).collect();
    assert_eq!(hidden, [true, false, false, false]);
    assert_eq!(feed.state.blocks().blocks[0].user, "Bob");

    feed.write("alice", Write::Unblock { user: "bob".into() }).unwrap();
    feed.write("carol", Write::Unmute { user: "bob".into() }).unwrap();
    feed.write("alice", Write::Mute { user: "alice".into() }).unwrap();
    assert_eq!(["alice", "bob", "carol"].map(|user| feed.view(user).concat()), ["b", "ba", "ba"]);
}

#[test]
fn a_refused_command_gives_its_reason_and_takes_no_number() {
    let mut feed = Fixture::new();
    assert_eq!(feed.write("alice", Write::Block { user: "bob".into() }), Ok(1));
    let head = feed.head();
    for (write, reason) in [
        (Write::Block { user: "bob".into() }, "Bob is already blocked"),
        (Write::Block { user: "Alice".into() }, "cannot block yourself"),
        (Write::Unblock { user: "carol".into() }, "carol is not blocked"),
        (Write::Unmute { user: "bob".into() }, "Bob is not muted"),
        (Write::Mute { user: "dave".into() }, "unknown user \"dave\""),
    ] {
        let error = feed.write("alice", write).unwrap_err();
        assert!(error.message.contains(reason), "{error}");
    }
    assert_eq!(feed.head(), head);
    assert_eq!(feed.tweet("alice", "next"), 2);
}

#[test]
fn a_former_member_can_be_unmuted_but_not_invited() {
    let mut feed = Fixture::new();
    feed.write("alice", Write::Mute { user: "carol".into() }).unwrap();
    feed.members.pop();
    assert_eq!(feed.write("alice", Write::Unmute { user: "carol".into() }), Ok(2));
    assert_eq!(feed.book("alice", "x", [1, 2], &["carol"]).unwrap_err().code, Code::UnknownUser);
}

#[test]
fn pages_join_up_across_chunks_and_checkpoints() {
    let mut feed = Fixture::new();
    let author = |index: u64| if index.is_multiple_of(7) { "alice" } else { "Bob" };
    for index in 1..=600 {
        let length = if index == 300 { 20_000 } else { 100 };
        assert_eq!(feed.tweet(author(index), &format!("{index:length$}")), index);
        if index.is_multiple_of(250) {
            feed.checkpoint();
        }
    }
    for from in [1, 2, 250, 299, 590] {
        let events = feed.state.log(from, 70).unwrap().events;
        let found: Vec<_> = events.iter().map(|event| (event.index, &*event.author)).collect();
        assert_eq!(found, (from..=600).take(70).map(|i| (i, author(i))).collect::<Vec<_>>());
    }
    feed.write("Bob", Write::Block { user: "carol".into() }).unwrap();
    let (mut seen, mut more) = (Vec::new(), true);
    while more {
        let page = feed.state.timeline("carol", seen.last().copied().unwrap_or(999), 17).unwrap();
        seen.extend(page.tweets.iter().map(|tweet| tweet.text.trim().parse::<u64>().unwrap()));
        more = page.more;
    }
    assert_eq!(seen, (1..=85).rev().map(|n| n * 7).collect::<Vec<_>>());
}

#[test]
fn appointments_conflict_only_when_they_overlap_and_share_somebody() {
    let mut calendar = Fixture::new();
    assert_eq!(calendar.book("alice", "review", [10, 13], &["bob", "ALICE", "Bob"]), Ok(1));
    calendar.checkpoint();
    for hours in [[9, 11], [12, 14], [11, 12], [9, 14], [10, 13]] {
        let error = calendar.book("carol", "clash", hours, &["bob"]).unwrap_err();
        assert_eq!((error.code, &error.people[..]), (Code::Conflict, &["Bob".to_owned()][..]));
        assert_eq!(error.appointments[0].participants, ["alice", "Bob"]);
    }
    assert_eq!(calendar.book("carol", "before", [9, 10], &["bob"]), Ok(2));
    assert_eq!(calendar.book("carol", "after", [13, 14], &["bob"]), Ok(3));
    assert_eq!(calendar.book("carol", "alone", [11, 12], &[]), Ok(4));
    assert_eq!(calendar.calendar(None, [0, 24]), [2, 1, 4, 3]);
    assert_eq!(calendar.calendar(Some("bob"), [10, 13]), [1]);
    assert_eq!(calendar.calendar(Some("carol"), [-5, 12]), [2, 4]);
}

#[test]
fn any_participant_cancels_by_id_or_by_a_name_that_fits_one() {
    let mut calendar = Fixture::new();
    calendar.book("alice", "Standup", [9, 10], &["bob"]).unwrap();
    calendar.book("alice", "standup", [33, 34], &["bob"]).unwrap();
    calendar.checkpoint();
    assert_eq!(calendar.cancel("carol", "1").unwrap_err().code, Code::Refused);
    assert_eq!(calendar.cancel("carol", "standup").unwrap_err().code, Code::NotFound);
    let several = calendar.cancel("Bob", "STANDUP").unwrap_err();
    assert_eq!((several.code, several.appointments.len()), (Code::Ambiguous, 2));
    assert_eq!(calendar.cancel("Bob", "1"), Ok(3));
    assert_eq!(calendar.cancel("Bob", "1").unwrap_err().code, Code::NotFound);
    assert_eq!(calendar.cancel("alice", "standup"), Ok(4));
    assert_eq!(calendar.book("Bob", "free again", [9, 34], &["alice"]), Ok(5));
}

#[test]
fn a_restart_and_a_snapshot_both_continue_the_same_history() {
    let mut first = Fixture::new();
    first.tweet("alice", "one");
    first.book("alice", "lunch", [12, 13], &["bob"]).unwrap();
    first.checkpoint();
    let finish = |fixture: &mut Fixture| {
        fixture.write("Bob", Write::Mute { user: "alice".into() }).unwrap();
        fixture.tweet("Bob", "two");
    };
    finish(&mut first);
    let (head, log) = (first.head(), first.state.log(1, 9).unwrap());
    let mut snapshot = Vec::new();
    first.state.export().unwrap()(&mut snapshot).unwrap();

    let mut restarted = first.reopen();
    assert_eq!(restarted.head().applied, 2);
    assert_eq!(restarted.state.engine().unwrap(), Some(b"engine".into()));
    finish(&mut restarted);
    let mut copy = Fixture::new();
    copy.state.import(&mut &snapshot[..]).unwrap();
    for mut replica in [restarted, copy] {
        assert_eq!((replica.head(), &replica.state.log(1, 9).unwrap()), (head, &log));
        assert_eq!(replica.view("bob"), ["two"]);
        assert_eq!(replica.book("Bob", "x", [12, 13], &[]).unwrap_err().code, Code::Conflict);
    }
}

#[test]
fn the_digest_tells_histories_apart_by_any_event() {
    let [a, b] = ["a", "b"].map(|first| {
        let mut feed = Fixture::new();
        feed.tweet("alice", first);
        feed.tweet("alice", "same");
        feed.head()
    });
    assert_ne!(a.digest, b.digest);
}

#[test]
fn commands_keep_their_encoding() {
    let time = Timestamp::from_millis(5);
    let booking = Booking { name: "n".into(), start: time, end: time, participants: vec![] };
    for (write, bytes) in [
        (Write::Tweet { text: "hi".into() }, &b"\x92\x05\x81\xa1t\x91\xa2hi"[..]),
        (Write::Unmute { user: "a".into() }, b"\x92\x05\x81\xa1M\x91\xa1a"),
        (Write::Schedule(booking), b"\x92\x05\x81\xa1s\x94\xa1n\x05\x05\x90"),
        (Write::Cancel { id: "7".into() }, b"\x92\x05\x81\xa1c\x91\x07"),
        (Write::Cancel { id: "x".into() }, b"\x92\x05\x81\xa1c\x91\xa1x"),
    ] {
        let command = Command { time, write };
        assert_eq!(encode(&command), bytes);
        assert_eq!(decode::<Command>(bytes).unwrap(), command);
    }
}
