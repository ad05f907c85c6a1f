use synod::Persistent;

use super::requests::{blocks, thread, timeline};
use crate::app::fixture::Fixture;
use crate::app::history::requests::{log, unjudged};
use crate::app::{Code, Effect, Write};

#[test]
fn a_block_hides_from_the_blocked_and_a_mute_from_the_muter() {
    let mut feed = Fixture::new();
    feed.tweet("alice", "a");
    feed.tweet("Bob", "b");
    feed.write("alice", Write::Block { user: "BOB".into() }).unwrap();
    feed.write("carol", Write::Mute { user: "bob".into() }).unwrap();
    assert_eq!(["alice", "bob", "carol"].map(|user| feed.view(user).concat()), ["ba", "b", "a"]);
    let events = unjudged(&feed.state, "bob".into(), 0).unwrap().events;
    let hidden: Vec<_> = events.iter().map(|(by, it)| feed.sight("bob").marks(*by, it)).collect();
    assert_eq!(hidden, [true, false, false, false]);
    assert_eq!(blocks(&feed.state, feed.sight("carol")).blocks[0].user, "Bob");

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
        let events = log(&feed.state, feed.sight("bob"), from, 70).unwrap().events;
        let found: Vec<_> = events.iter().map(|event| (event.index, &*event.author)).collect();
        assert_eq!(found, (from..=600).take(70).map(|i| (i, author(i))).collect::<Vec<_>>());
    }
    feed.write("Bob", Write::Block { user: "carol".into() }).unwrap();
    let (mut seen, mut more) = (Vec::new(), true);
    while more {
        let page =
            timeline(&feed.state, feed.sight("carol"), seen.last().copied().unwrap_or(999), 17)
                .unwrap();
        seen.extend(page.tweets.iter().map(|tweet| tweet.text.trim().parse::<u64>().unwrap()));
        more = page.more;
    }
    assert_eq!(seen, (1..=85).rev().map(|n| n * 7).collect::<Vec<_>>());
}

#[test]
fn the_timeline_skips_a_long_run_of_hidden_tweets_and_misses_nothing() {
    let mut feed = Fixture::new();
    for round in ["first", "second"] {
        feed.tweet("alice", round);
        for _ in 0..20 {
            feed.tweet("Bob", &"x".repeat(3000));
        }
    }
    feed.write("carol", Write::Mute { user: "bob".into() }).unwrap();
    assert_eq!(feed.view("carol"), ["second", "first"]);
}

/// The indexes in the thread of the tweet `index`, as `reader` sees it.
fn thread_of(feed: &Fixture, reader: &str, index: u64) -> Option<Vec<u64>> {
    let page = thread(&feed.state, feed.sight(reader), index, u64::MAX, 100).unwrap()?;
    Some(page.tweets.iter().map(|tweet| tweet.index).collect())
}

#[test]
fn replies_form_a_thread_that_blocks_apply_to() {
    let mut feed = Fixture::new();
    let (root, other) = (feed.tweet("alice", "lunch?"), feed.tweet("alice", "unrelated"));
    let answer = feed.reply("Bob", root, "yes").unwrap();
    let last = feed.reply("carol", answer, "me too").unwrap();
    for member in [root, answer, last] {
        assert_eq!(thread_of(&feed, "carol", member), Some(vec![last, answer, root]));
    }
    assert_eq!(thread_of(&feed, "carol", other), Some(vec![other]));

    let block = feed.write("alice", Write::Block { user: "carol".into() }).unwrap();
    assert_eq!(thread_of(&feed, "carol", root), Some(vec![last, answer]));
    assert_eq!(thread_of(&feed, "carol", other), None);
    for nothing in [root, block, 0, 99] {
        assert_eq!(feed.reply("carol", nothing, "hm").unwrap_err().code, Code::NotFound);
    }
}

#[test]
fn a_deleted_tweet_leaves_its_number_and_its_replies_but_not_its_text() {
    let mut feed = Fixture::new();
    feed.tweet("alice", "before");
    let regretted = feed.tweet("alice", "regretted");
    let reply = feed.reply("Bob", regretted, "really?").unwrap();
    feed.checkpoint();
    let delete = Write::Delete { tweet: regretted };
    assert_eq!(feed.write("Bob", delete.clone()).unwrap_err().code, Code::Refused);
    assert_eq!(feed.write("alice", delete.clone()), Ok(4));
    assert_eq!(feed.write("alice", delete).unwrap_err().code, Code::NotFound);
    feed.tweet("alice", "after");

    assert_eq!(feed.view("carol"), ["after", "really?", "before"]);
    assert_eq!(thread_of(&feed, "carol", regretted), Some(vec![reply]));
    let events = log(&feed.state, feed.sight("carol"), 1, 9).unwrap().events;
    assert_eq!((events.len(), &events[1].effect), (5, &Effect::Deleted));
    let mut snapshot = Vec::new();
    feed.state.export().unwrap()(&mut snapshot).unwrap();
    let snapshot = String::from_utf8_lossy(&snapshot);
    assert!(snapshot.contains("really?") && !snapshot.contains("regretted"));
}
