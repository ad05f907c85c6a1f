use synod::Persistent;

use super::model::Reason::{self, Change, Invitation, Mention, Reply};
use super::requests::inbox;
use crate::app::Write;
use crate::app::feed::requests::timeline;
use crate::app::fixture::Fixture;

fn items(feed: &Fixture, reader: &str) -> Vec<(u64, Reason)> {
    let page = inbox(&feed.state, feed.sight(reader), u64::MAX, 100).unwrap();
    page.items.iter().map(|item| (item.event.index, item.reason)).collect()
}

#[test]
fn a_mention_is_an_at_sign_and_a_whole_name() {
    let mut feed = Fixture::new();
    feed.person("j.r.");
    feed.person("प्रिया");
    for (text, reader, is_mentioned) in [
        ("@bob", "Bob", true),
        ("thanks, @BOB.", "Bob", true),
        ("(@carol, @bob)", "Bob", true),
        ("is that @bob's?", "Bob", true),
        ("你好@bob，", "Bob", true),
        ("ask @J.R. first", "j.r.", true),
        ("नमस्ते @प्रिया!", "प्रिया", true),
        ("bob", "Bob", false),
        ("@bobby", "Bob", false),
        ("write to me@bob", "Bob", false),
        ("https://example.org/@bob", "Bob", false),
        ("a note to @alice, myself", "alice", false),
    ] {
        let index = feed.tweet("alice", text);
        assert_eq!(items(&feed, reader).contains(&(index, Mention)), is_mentioned, "{text}");
    }
}

#[test]
fn replies_and_invitations_are_listed_once_each_and_newest_first() {
    let mut feed = Fixture::new();
    let question = feed.tweet("Bob", "lunch?");
    let answer = feed.reply("alice", question, "yes, @bob @bob").unwrap();
    let lunch = feed.book("alice", "lunch", [12, 13], &["bob"]).unwrap();
    let off = feed.cancel("alice", "lunch").unwrap();
    assert_eq!(items(&feed, "bob"), [(off, Change), (lunch, Invitation), (answer, Reply)]);
    assert_eq!(items(&feed, "alice"), []);
    let page = inbox(&feed.state, feed.sight("bob"), off, 1).unwrap();
    assert_eq!((page.items[0].event.index, page.more), (lunch, true));
}

#[test]
fn a_block_either_way_a_mute_or_a_deletion_takes_a_mention_out() {
    for (author, write) in [
        ("alice", Write::Block { user: "bob".into() }),
        ("Bob", Write::Block { user: "alice".into() }),
        ("Bob", Write::Mute { user: "alice".into() }),
        ("alice", Write::Delete { tweet: 1 }),
    ] {
        let mut feed = Fixture::new();
        feed.tweet("alice", "@bob @carol");
        assert_eq!(items(&feed, "bob"), [(1, Mention)]);
        feed.write(author, write).unwrap();
        assert_eq!(items(&feed, "bob"), []);
    }
}

#[test]
fn marks_only_move_on_and_take_no_number() {
    let mut feed = Fixture::new();
    let unread = |feed: &Fixture| {
        let page = inbox(&feed.state, feed.sight("bob"), u64::MAX, 9).unwrap();
        let read = timeline(&feed.state, feed.sight("bob"), u64::MAX, 1).unwrap().read;
        (page.items.iter().filter(|item| item.unread).count(), read)
    };
    feed.tweet("alice", "@bob one");
    feed.tweet("alice", "@bob two");
    assert_eq!(unread(&feed), (2, None));
    feed.write("Bob", Write::Read { timeline: Some(u64::MAX), inbox: Some(1) }).unwrap();
    feed.write("Bob", Write::Read { timeline: Some(1), inbox: None }).unwrap();
    assert_eq!(feed.tweet("alice", "@bob three"), 3);
    assert_eq!(unread(&feed), (2, Some(2)));
}

#[test]
fn until_version_2_is_agreed_a_mention_stores_no_more_than_any_tweet() {
    let stored = |application, text| {
        let (mut feed, mut snapshot) = (Fixture::new(), Vec::new());
        feed.application = application;
        feed.tweet("alice", text);
        feed.state.export().unwrap()(&mut snapshot).unwrap();
        snapshot.len()
    };
    assert_eq!(stored(1, "@bob"), stored(1, "-bob"));
    assert!(stored(2, "@bob") > stored(2, "-bob"));
}
