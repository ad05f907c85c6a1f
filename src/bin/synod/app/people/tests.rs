use synod::Persistent;

use super::model::TokenHash;
use super::rules::MAX_TOKENS;
use super::secret::Secret;
use crate::app::fixture::{Fixture, tweet};
use crate::app::history::requests::log;
use crate::app::{Code, Sight, Write};

fn add_token(name: &str, hash: u128) -> Write {
    Write::AddToken { name: name.into(), device: None, hash: TokenHash(hash) }
}

#[test]
fn a_write_that_was_under_way_when_its_token_was_revoked_is_refused() {
    let mut feed = Fixture::new();
    let laptop = feed.person("dave");
    let id = feed.write_as(&laptop, add_token("Dave", 1)).unwrap();
    let phone = feed.holder(TokenHash(1)).unwrap();
    feed.write_as(&laptop, Write::RevokeToken { name: "dave".into(), id }).unwrap();
    assert_eq!(feed.write_as(&phone, tweet("late")).unwrap_err().code, Code::Unauthorized);
    feed.write_as(&laptop, tweet("still here")).unwrap();

    feed.write("Bob", Write::RemovePerson { name: "DAVE".into() }).unwrap();
    feed.person("dave");
    assert_eq!(feed.write_as(&laptop, tweet("back?")).unwrap_err().code, Code::Unauthorized);
    assert_eq!(feed.view("carol"), ["still here"]);
}

#[test]
fn a_person_manages_only_their_own_account() {
    let mut feed = Fixture::new();
    let (dave, erin) = (feed.person("dave"), feed.person("erin"));
    let id = erin.person().unwrap().token;
    for write in [
        Write::AddPerson { name: "frank".into(), device: None, hash: TokenHash(1) },
        Write::RemovePerson { name: "erin".into() },
        add_token("erin", 1),
        Write::RevokeToken { name: "erin".into(), id },
    ] {
        assert_eq!(feed.write_as(&dave, write).unwrap_err().code, Code::Forbidden);
    }
    let under_own_name = Write::RevokeToken { name: "dave".into(), id };
    assert_eq!(feed.write_as(&dave, under_own_name).unwrap_err().code, Code::NotFound);
    feed.write_as(&erin, tweet("unharmed")).unwrap();
}

#[test]
fn names_are_not_shared_and_tokens_are_limited() {
    let mut feed = Fixture::new();
    feed.person("dave");
    for name in ["bob", "Dave"] {
        let write = Write::AddPerson { name: name.into(), device: None, hash: TokenHash(1) };
        assert!(feed.write("alice", write).unwrap_err().message.contains("already"));
    }
    for hash in 1..MAX_TOKENS as u128 {
        feed.write("alice", add_token("dave", hash)).unwrap();
    }
    assert_eq!(feed.write("alice", add_token("dave", 99)).unwrap_err().code, Code::Refused);
}

#[test]
fn people_can_be_blocked_and_booked_until_they_are_removed() {
    let mut feed = Fixture::new();
    feed.person("Dave");
    feed.book("alice", "lunch", [12, 13], &["dave"]).unwrap();
    assert_eq!(feed.book("Bob", "x", [12, 13], &["dave"]).unwrap_err().people, ["Dave"]);
    let misspelt = feed.write("alice", Write::Block { user: "dav".into() }).unwrap_err();
    assert!(misspelt.message.contains("did you mean `Dave`"), "{misspelt}");
    feed.write("alice", Write::RemovePerson { name: "dave".into() }).unwrap();
    assert_eq!(feed.book("Bob", "x", [1, 2], &["dave"]).unwrap_err().code, Code::UnknownUser);
}

#[test]
fn a_persons_log_leaves_out_what_is_not_for_them_and_says_where_to_go_on() {
    let mut feed = Fixture::new();
    let (dave, erin) = (feed.person("dave"), feed.person("erin"));
    feed.write_as(&erin, tweet("hidden")).unwrap();
    feed.write_as(&erin, Write::Block { user: "dave".into() }).unwrap();
    feed.tweet("Bob", "shown");
    feed.write_as(&erin, Write::Mute { user: "dave".into() }).unwrap();
    feed.write_as(&erin, Write::Block { user: "bob".into() }).unwrap();
    feed.write_as(&erin, add_token("erin", 1)).unwrap();
    let read = |sight| {
        let page = log(&feed.state, sight, 1, 100).unwrap();
        (Vec::from_iter(page.events.iter().map(|event| event.index)), page.next)
    };
    assert_eq!(read(Sight::of(&feed.state, &dave, "alice")), (vec![1, 2, 4, 5], Some(9)));
    assert_eq!(read(feed.sight("Bob")), ((1..=8).collect(), None));
}

#[test]
fn tokens_outlast_a_restart_and_travel_in_a_snapshot() {
    let mut feed = Fixture::new();
    feed.person("dave");
    feed.write("alice", add_token("dave", 1)).unwrap();
    let dave = feed.holder(TokenHash(1));
    feed.checkpoint();
    let (mut snapshot, mut copy) = (Vec::new(), Fixture::new());
    feed.state.export().unwrap()(&mut snapshot).unwrap();
    let forgotten = copy.person("erin");
    copy.state.import(&mut &snapshot[..]).unwrap();
    assert!(dave.is_some());
    assert_eq!(
        [copy.holder(TokenHash(1)), feed.reopen().holder(TokenHash(1))],
        [dave.clone(), dave]
    );
    assert_eq!(copy.write_as(&forgotten, tweet("x")).unwrap_err().code, Code::Unauthorized);
}

/// Tokens outlive upgrades, so the derivation can never change.
#[test]
fn the_hashes_are_a_fixed_function_of_the_token() {
    let secret = Secret::parse("sp_0123456789abcdef0123456789abcdef").unwrap();
    assert_eq!(secret.feed_token(), "sc_574c39d13cb8aa0c5d32bc484d945ddd");
    assert_eq!(secret.hash(), TokenHash(0x52f52a75f5a070291a6c14afd381f4b4));
    assert_eq!(Secret::hash_of_feed_token(&secret.feed_token()), Some(secret.hash()));
    assert!(Secret::parse(&secret.feed_token()).is_none());
}
