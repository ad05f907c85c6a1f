use synod::Persistent;

use super::requests::log;
use crate::app::fixture::Fixture;
use crate::app::{Code, Write};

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
    let (head, events) = (first.head(), log(&first.state, first.sight("bob"), 1, 9).unwrap());
    let mut snapshot = Vec::new();
    first.state.export().unwrap()(&mut snapshot).unwrap();

    let mut restarted = first.reopen();
    assert_eq!(restarted.head().applied, 2);
    assert_eq!(restarted.state.engine().unwrap(), Some(b"engine".into()));
    finish(&mut restarted);
    let mut copy = Fixture::new();
    copy.state.import(&mut &snapshot[..]).unwrap();
    for mut replica in [restarted, copy] {
        assert_eq!(
            (replica.head(), &log(&replica.state, replica.sight("bob"), 1, 9).unwrap()),
            (head, &events)
        );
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
