use super::checkpoints::Checkpoints;
use super::founding::Founder;
use super::operations::Operations;
use super::reads::Reads;
use super::rollback::RollbackGuard;
use super::term::Term;
use super::*;
use crate::paxos::fixture::{NAMES, fit, founded, sender, sent};

#[test]
fn a_read_is_served_only_by_an_answer_to_its_own_nonce() {
    let ((log, peers, mut io), mut reads) = (founded(), Reads::default());
    let number = reads.ask(Time::MAX);
    reads.poll(&log, &peers, &mut io);
    let Message::Probe(Probe { nonce, .. }) = io.output.sends[0].message else { panic!() };
    for (nonce, expected) in [(nonce ^ 1, vec![]), (nonce, vec![Event::Readable(number)])] {
        reads.on_report(sender("bob").member, &Report::blank(nonce, Slot(0), Slot(1), Slot(1)));
        reads.poll(&log, &peers, &mut io);
        assert_eq!(io.output.events, expected);
    }
}

#[test]
fn a_term_proposes_nothing_before_its_own_promise_is_synced() {
    let (log, mut peers, mut io) = founded();
    let mut outbox = Outbox::new(MemberId(1), 1, Origin(1), Vec::new());
    outbox.submit(b"hello", Default::default(), log.value_bytes());
    let mut term = Term::start(Ballot::ZERO, false, &log, &mut peers, &mut io);
    assert_eq!(sent(&mut io).len(), 2);

    let accepts = ["bob: Accept (1,0) slot 1", "carol: Accept (1,0) slot 1"];
    for (name, expected) in [("bob", &[][..]), ("carol", &[]), ("alice", &accepts)] {
        let (ballot, first) = (term.ballot(), Slot(1));
        let promise =
            Promise { ballot, chosen: first, first, next: None, votes: vec![], synced: 1 };
        term.on_promise(sender(name), promise, &mut peers, &mut io);
        term.poll(fit(&io), &mut outbox, &log, &mut peers, &mut io);
        assert_eq!(sent(&mut io), expected, "after the promise of {name}");
    }
}

#[test]
fn a_reset_that_has_passed_is_still_announced() {
    let ((log, mut peers, mut io), mut operations) = (founded(), Operations::default());
    operations.waiting.push_back(Operation::Reset);
    assert_eq!(operations.poll("alice", fit(&io), &log, &mut peers, &mut io), None);
    for peer in &mut peers.all {
        let (said, _) = peer.heartbeat.as_mut().unwrap();
        (said.position.durable, said.claim.eligible) = (Slot(1), true);
        peer.echoed_micros = Some(u64::MAX);
    }
    let ruling = operations.poll("alice", fit(&io), &log, &mut peers, &mut io);
    assert_eq!(ruling, Some(Ok(Operation::Reset)));
    assert_eq!(operations.intent(peers.own.node), Some(peers.own.node));
}

#[test]
fn a_quiet_node_checkpoints_once_it_has_enough_commands() {
    let (log, _, mut io) = founded();
    let mut checkpoints = Checkpoints::new(Slot(0), io.now);
    for (commands, millis, expected) in [(4, 200, 0), (1, 199, 0), (0, 1, 1), (5, 200, 1)] {
        checkpoints.note_commands(commands, io.now);
        io.now += Duration::from_millis(millis);
        checkpoints.poll(false, 0, &log, &mut io);
        assert_eq!(io.output.tasks.len(), expected, "one is written at a time");
    }
}

fn address(name: &str) -> Member {
    Member::new(name, name, [1, 2, 3])
}

/// The latest heartbeat of `peer`, which from now on answers any roll call.
fn answer(peer: &mut Peer) -> &mut Heartbeat {
    peer.echoed_micros = Some(u64::MAX);
    &mut peer.heartbeat.as_mut().unwrap().0
}

/// Whether alice's reset passes at once, after `change` to answers that would allow it.
fn reset_passes(change: impl Fn(&mut Heartbeat)) -> bool {
    let ((log, mut peers, mut io), mut operations) = (founded(), Operations::default());
    for said in peers.all.iter_mut().map(answer) {
        (said.position.durable, said.claim.eligible, said.trailer.epoch) = (Slot(1), true, Slot(1));
        change(said);
    }
    operations.waiting.push_back(Operation::Reset);
    operations.poll("alice", fit(&io), &log, &mut peers, &mut io) == Some(Ok(Operation::Reset))
}

#[test]
fn a_voter_that_is_further_on_counts_for_a_reset_only_if_it_knows_the_same_voters() {
    assert!(reset_passes(|said| said.position.chosen = Slot(20)));
    assert!(
        !reset_passes(|said| (said.position.chosen, said.trailer.epoch) = (Slot(20), Slot(15)))
    );
}

#[test]
fn a_reset_waits_until_one_of_the_other_voters_could_lead() {
    assert!(reset_passes(|said| said.claim.eligible = said.sender.name == "bob"));
    assert!(!reset_passes(|said| said.claim.eligible = false));
}

#[test]
fn a_node_that_another_means_to_take_away_does_not_count_itself_for_a_removal() {
    for (intent, passes) in [(None, true), (Some(sender("alice").node), false)] {
        let ((log, mut peers, mut io), mut operations) = (founded(), Operations::default());
        peers.all.iter_mut().for_each(|peer| answer(peer).trailer.intent = intent);
        operations.waiting.push_back(Operation::Change(Change::Remove("carol".into())));
        let ruling = operations.poll("alice", fit(&io), &log, &mut peers, &mut io);
        assert_eq!(matches!(ruling, Some(Ok(_))), passes);
    }
}

#[test]
fn the_writes_of_voters_and_of_running_members_outlast_those_of_the_rest() {
    let (log, mut peers, _) = founded();
    // Bob runs on a directory that has no vote, and nobody runs on the one that has.
    peers.all[0].member = Some(MemberId(50));
    let mut guard = RollbackGuard::new((1..200).map(|id| (MemberId(id), 7)).collect());
    guard.prune(&log, &peers);
    assert_eq!(guard.record(), Record::Seen([1, 2, 3, 50].map(|id| (MemberId(id), 7)).to_vec()));
}

#[test]
fn a_stranger_is_a_guest_until_it_falls_silent_and_a_member_stays() {
    let (_, mut peers, mut io) = founded();
    seating::welcome(&address("dave"), &mut peers, &mut io);
    peers.update(NodeId::of("dave"), |dave| dave.heard_at = Some(io.now));
    for (seconds, expected) in [(9, &["bob", "carol", "dave"][..]), (1, &["bob", "carol"])] {
        io.now += Duration::from_secs(seconds);
        seating::forget_silent_guests(&mut peers, &mut io);
        assert_eq!(peers.all.iter().map(|peer| &peer.address.name).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn under_the_rule_all_a_founder_is_willing_only_while_it_hears_every_seat() {
    let ((_, mut peers, mut io), hosts) = (founded(), NAMES.map(address));
    let settings = Settings::new(address("alice"), hosts.into());
    let willing = Founder::new(&settings).offer(&peers, io.now);
    let founder = Founder::new(&Settings { founding: Founding::All, ..settings });
    peers.all.iter_mut().for_each(|peer| peer.blank = true);
    seating::welcome(&address("dave"), &mut peers, &mut io);
    assert_eq!(founder.offer(&peers, io.now), willing, "a guest has no say");
    peers.all[0].heard_at = None;
    assert_ne!(founder.offer(&peers, io.now), willing);
}

#[test]
fn a_distant_observer_lengthens_no_wait() {
    let (_, mut peers, io) = founded();
    let waits = |peers: &Peers| [peers.timeout(io.now), peers.round_time(Duration::ZERO, io.now)];
    let near = waits(&peers);
    (0..12).for_each(|_| peers.all[1].path.round_trip.record(Duration::from_millis(600)));
    assert!(waits(&peers).iter().all(|wait| wait.as_millis() >= 600));
    peers.all[1].observer = true;
    assert_eq!(waits(&peers), near);
}
