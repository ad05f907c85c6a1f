use std::cell::Cell;
use std::{fs, io};

use super::index::FILE;
use super::requests::{Glance, search, update};
use super::words::Query;
use crate::app::fixture::Fixture;
use crate::app::state::State;
use crate::app::{Actor, Error, Write};

/// A state that counts how often it is looked at, which is once for each chunk that is read.
struct Counted<'a>(&'a State, Cell<usize>);

impl Glance for Counted<'_> {
    fn glance<T>(&self, look: impl FnOnce(&State) -> io::Result<T>) -> Result<T, Error> {
        self.1.update(|count| count + 1);
        Ok(look(self.0).unwrap())
    }
}

/// Everything that carol finds, page by page, and how many looks that took.
fn find(feed: &Fixture, words: &str) -> (Vec<u64>, usize) {
    let (store, query) = (Counted(&feed.state, 0.into()), Query::parse(words).unwrap());
    let (mut found, mut more) = (Vec::new(), true);
    while more {
        let before = found.last().copied().unwrap_or(u64::MAX);
        let page = search(&store, (&Actor::Node, "carol"), &query, before, 70).unwrap();
        found.extend(page.tweets.iter().map(|tweet| tweet.index));
        more = page.more;
    }
    (found, store.1.get())
}

/// 1,200 tweets in 150 chunks, stored as version 1 stores them, and indexed.
fn many() -> Fixture {
    let mut feed = Fixture::new();
    feed.application = 1;
    for index in 1..=1200 {
        feed.tweet("alice", &format!("n{index} of{} {}", index % 7, ".".repeat(950)));
    }
    feed.checkpoint();
    update(&Counted(&feed.state, 0.into()), || true).unwrap();
    feed
}

#[test]
fn a_tweet_matches_if_it_has_every_word_in_any_case() {
    for (words, text, matches) in [
        ("paxos", "Made simple: PAXOS!", true),
        ("simple paxos", "Paxos made simple", true),
        ("paxos raft", "Paxos made simple", false),
        ("cat", "a category", false),
        ("example.org", "see https://example.org/a", true),
        ("#rust", "I like Rust", true),
        ("ÉTÉ", "cet été", true),
        ("οδός", "ΟΔΌΣ", true),
        ("प्रिया", "नमस्ते प्रिया।", true),
        ("東京", "明日は東京へ行く", true),
        ("京東", "明日は東京へ行く", false),
        ("🎉", "done🎉", true),
        ("done", "❤\u{fe0f}done", true),
    ] {
        assert_eq!(Query::parse(words).unwrap().matches(text), matches, "{words} in {text}");
    }
    assert!(Query::parse("?!").is_err());
}

#[test]
fn a_search_finds_everything_and_reads_few_chunks() {
    let feed = many();
    assert_eq!(find(&feed, "of0").0, (1..=171).rev().map(|n| n * 7).collect::<Vec<_>>());
    for index in [1, 8, 9, 600, 1200] {
        let (found, looks) = find(&feed, &format!("N{index}"));
        assert_eq!(found, [index]);
        assert!(looks < 10, "{looks} looks");
    }
    assert_eq!(find(&feed, "n7 of1").0, [0; 0]);
}

#[test]
fn a_search_finds_nothing_that_is_deleted_or_blocked() {
    let mut feed = many();
    feed.application = 2;
    feed.write("alice", Write::Delete { tweet: 5 }).unwrap();
    assert_eq!([find(&feed, "n5").0, find(&feed, "n6").0], [vec![], vec![6]]);
    feed.write("alice", Write::Block { user: "carol".into() }).unwrap();
    assert_eq!(find(&feed, "n6").0, [0; 0]);
}

#[test]
fn a_damaged_index_loses_no_result_and_is_made_again() {
    let mut feed = many();
    let path = feed.state.directory.join(FILE);
    let whole = fs::read(&path).unwrap();
    let (mut hole, torn) = (whole.clone(), whole[..whole.len() - 1500].to_vec());
    hole[5000..9000].fill(0);
    for damaged in [hole, torn, vec![7; 3000]] {
        fs::write(&path, damaged).unwrap();
        feed = feed.reopen();
        assert_eq!(find(&feed, "of3").0.len(), 172);
        assert_eq!(find(&feed, "n50").0, [50]);
        assert!(fs::read(&path).unwrap() == whole);
    }
}
