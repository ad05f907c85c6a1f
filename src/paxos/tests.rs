//! The roles and the agreed state, each alone, at limits that a whole cluster seldom reaches.

use super::acceptor::Acceptor;
use super::agreed::Effects;
use super::entry::{Control, Keyed, Terms};
use super::fixture::{NAMES, founded, sender};
use super::journal::Journal;
use super::learner::Learner;
use super::outbox::Outbox;
use super::proposer::{Proposer, Vacancy};
use super::*;

const BALLOT: Ballot = Ballot { round: 1, member: MemberId(1) };

#[test]
fn a_probe_is_answered_with_no_more_pages_than_it_asks_for() {
    let learner = Learner::recovered(Slot(0), vec![Value::from(&[0; 200][..]); 5].into());
    for (pages, expected) in [(0, 1), (1, 1), (3, 3), (9, 5)] {
        let (probe, mut journal) =
            (Probe { nonce: 1, ranges: vec![(Slot(0), 5)], pages }, Journal::default());
        Acceptor::default().probe(sender("bob").node, &probe, &learner, 200, &mut journal);
        assert_eq!(journal.released().len(), expected, "for a probe of {pages} pages");
    }
}

#[test]
fn a_reply_waits_for_the_write_in_flight_only_if_that_holds_a_promise_or_a_vote() {
    for binding in [false, true] {
        let mut journal = Journal::default();
        journal.append(Record::Boot { count: 1 });
        if binding {
            journal.bind();
        }
        journal.start_write(BALLOT);
        journal.reply(sender("bob").node, Message::Reject { promised: BALLOT });
        let before = journal.released().len();
        journal.synced();
        assert_eq!((before, journal.released().len()), if binding { (0, 1) } else { (1, 0) });
    }
}

#[test]
fn a_page_of_a_promise_is_news_only_once() {
    let mut proposer = Proposer::new(MemberId(1), Ballot::ZERO, Slot(0));
    let (ballot, chosen) = (proposer.ballot(), Slot(0));
    for (first, next) in [(Slot(0), Some(Slot(4))), (Slot(4), None)] {
        let page = Promise { ballot, chosen, first, next, votes: vec![], synced: 1 };
        assert!(proposer.promised(MemberId(2), page.clone()));
        assert!(!proposer.promised(MemberId(2), page));
    }
}

#[test]
fn the_highest_reported_vote_is_proposed_whichever_promise_comes_first() {
    let electorate = founded().0.electorate().clone();
    for rounds in [[1, 2, 3], [3, 2, 1], [1, 3, 2]] {
        let mut proposer = Proposer::new(MemberId(1), Ballot { round: 3, ..BALLOT }, Slot(1));
        let (ballot, slot) = (proposer.ballot(), Slot(1));
        for (name, round) in NAMES.into_iter().zip(rounds) {
            let value = Value::from(&[round as u8][..]);
            let votes = vec![Vote { slot, ballot: Ballot { round, ..BALLOT }, value }];
            let promise =
                Promise { ballot, chosen: slot, first: slot, next: None, votes, synced: 1 };
            proposer.promised(sender(name).member, promise);
        }
        assert_eq!(proposer.vacancy(&electorate), Vacancy::Reported(Value::from(&[3][..])));
    }
}

/// The entry that opens a boot of alice's, and those that carry `commands` in it.
fn entries(commands: &[&[u8]], terms: Terms, value_bytes: usize) -> Vec<Bytes> {
    let mut outbox = Outbox::new(sender("alice").member, 1, Origin(1), Vec::new());
    for command in commands {
        outbox.submit(command, terms, value_bytes);
        outbox.seal();
    }
    outbox.own().entries.iter().map(|pending| pending.bytes.clone()).collect()
}

/// What comes of these slots, each given as its entries, in a cluster that has just been founded.
fn applied<'a>(slots: impl IntoIterator<Item = &'a [Bytes]>) -> Effects {
    let (mut agreed, mut effects) = (founded().0.agreed, Effects::default());
    for entries in slots {
        let mut value = vec![0];
        entries.iter().for_each(|entry| value.extend_from_slice(entry));
        agreed.apply(&value[..].into(), |_| Route::Recovered, &mut effects);
    }
    effects
}

#[test]
fn a_raise_of_the_version_takes_effect_from_the_next_slot() {
    let raised = Version { application: 2, ..Version::CURRENT };
    let mut entries = entries(&[b"beside the raise", b"after it"], Terms::default(), 200);
    entries.insert(0, Control::Raise { version: raised, epoch: Slot(1), window: 0 }.to_entry());
    let (first, second) = entries.split_at(entries.len() - 1);
    let version = |step: &Step| match step {
        Step::Commands(source, _) => source.version,
        other => panic!("{other:?} is no command"),
    };
    let versions: Vec<_> = applied([first, second]).steps.iter().map(version).collect();
    assert_eq!(versions, [Version::CURRENT, raised]);
}

#[test]
fn the_largest_command_is_joined_whole_however_short_its_last_piece() {
    let command = vec![7; MAX_COMMAND_BYTES];
    let key = Some(Keyed { hash: KeyHash { key: 1, request: 2 }, since: Some(Slot(1)) });
    let terms = Terms { key, deadline: Some(Stamp(3)) };
    // With the key, the pieces before the last are already longer than any command.
    let size = entry::command_size(terms, &command);
    let room = (200..9000).find(|room| (1..8).contains(&(size % room))).unwrap();
    let entries = entries(&[&command], terms, 1 + entry::HEADER_BYTES + room + entry::STAMP_BYTES);

    let effects = applied(entries.chunks(1));
    let [Step::Commands(_, joined)] = &effects.steps[..] else { panic!("it is one command") };
    assert!(joined.iter().eq([(terms, &command[..])]));
}

#[test]
fn a_value_that_has_no_room_for_its_stamp_goes_without() {
    let (agreed, mut intake) = (founded().0.agreed, intake::Intake::default());
    let full = entries(&[&[7; 170]], Terms::default(), 200 + entry::STAMP_BYTES);
    for entry in full.into_iter().chain([Control::Tick(Stamp(9)).to_entry()]) {
        intake.offer(entry, &agreed, 8);
    }
    intake.time = Some(Stamp(5));
    let mut take = || intake.take_value(0, 200).map(|value| (value.len(), entry::stamp_of(&value)));
    assert_eq!(take().unwrap().1, Some(Stamp(9)));
    assert_eq!([take(), take()], [Some((200, None)), None]);
}
