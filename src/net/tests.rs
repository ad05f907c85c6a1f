//! Tests of the wire, the handshake and the faults.

use std::collections::BTreeSet;
use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use super::fuzz::{ENVELOPE, datagram};
use super::*;
use crate::paxos::{Ballot, ENVELOPE_BYTES, Envelope, Message, NodeId, Role, Slot, Time};

const KEY: Option<&[u8]> = Some(b"a cluster key of thirty-two bytes");

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The datagrams of a fixture, each with the line that stands above it.
fn fixture(text: &str) -> Vec<(&str, Vec<u8>)> {
    let lines: Vec<_> = text.lines().filter(|it| !it.is_empty() && !it.starts_with('#')).collect();
    let bytes = |hex: &str| {
        (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect()
    };
    lines.chunks(2).map(|pair| (pair[0], bytes(pair[1]))).collect()
}

fn plain_samples() -> Vec<(&'static str, Vec<u8>)> {
    fixture(include_str!("../../tests/fixtures/datagrams/plain-1.txt"))
}

/// A message of every kind.
fn messages() -> Vec<Message> {
    let mut bob = End::bob(None, 0);
    let (first, end) = (Slot(3), Slot(5));
    let since_version_1 = [Message::Voted { ballot: Ballot::ZERO, first, end, synced: 9 }];
    plain_samples()
        .iter()
        .map(|(_, datagram)| bob.message(datagram))
        .chain(since_version_1)
        .collect()
}

fn sample(kind: &str) -> Message {
    messages().into_iter().find(|message| message.kind() == kind).unwrap()
}

/// One boot of alice or bob.
struct End {
    wire: Wire,
    envelope: Envelope,
    now: Time,
}

impl End {
    fn alice(key: Option<&[u8]>, boot: u8) -> End {
        End { wire: Wire::new(ENVELOPE.from, key, [boot; 32]), envelope: ENVELOPE, now: Time::ZERO }
    }

    fn bob(key: Option<&[u8]>, boot: u8) -> End {
        let envelope = Envelope { from: ENVELOPE.to, to: ENVELOPE.from, ..ENVELOPE };
        End { wire: Wire::new(ENVELOPE.to, key, [!boot; 32]), envelope, now: Time::ZERO }
    }

    fn encode(&mut self, message: &Message) -> Vec<u8> {
        let mut datagram = Vec::new();
        self.wire.encode(self.envelope, message, 0, &mut datagram);
        datagram
    }

    fn decode(&mut self, datagram: &[u8]) -> Result<Opened, Rejection> {
        self.now += Duration::from_secs(1);
        self.wire.decode(self.now, &mut datagram.to_vec())
    }

    fn message(&mut self, datagram: &[u8]) -> Message {
        match self.decode(datagram) {
            Ok(Opened::Message(_, message)) => message,
            other => panic!("no message: {other:?}"),
        }
    }

    fn answers(&mut self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.wire.poll_handshake()).map(|it| it.datagram).collect()
    }
}

/// Has `from` send a heartbeat, and plays the handshake out. Returns each datagram, and whether
/// it went the heartbeat's way.
fn connect<'a>(mut from: &'a mut End, mut to: &'a mut End) -> Vec<(bool, Vec<u8>)> {
    let mut flight = vec![from.encode(&sample("heartbeat"))];
    let (mut transcript, mut forward) = (Vec::new(), true);
    while !flight.is_empty() {
        for datagram in flight {
            to.wire.decode(to.now, &mut datagram.clone()).unwrap();
            transcript.push((forward, datagram));
        }
        (flight, forward) = (to.answers(), !forward);
        std::mem::swap(&mut from, &mut to);
    }
    transcript
}

fn connected(key: Option<&[u8]>) -> (End, End) {
    let (mut alice, mut bob) = (End::alice(key, 0), End::bob(key, 0));
    connect(&mut alice, &mut bob);
    (alice, bob)
}

#[test]
fn the_plain_datagrams_of_version_1_are_read_and_written_as_ever() {
    let (mut alice, mut bob) = connected(None);
    for (meaning, datagram) in plain_samples() {
        let message = bob.message(&datagram);
        assert_eq!(format!("{message:?}"), meaning);
        assert_eq!(alice.encode(&message), datagram);
    }
    let kinds: BTreeSet<_> = messages().iter().map(Message::kind).collect();
    assert_eq!(kinds, Message::KINDS.into());
}

#[test]
fn the_sealed_handshake_of_version_1_is_read_and_written_as_ever() {
    let recorded = fixture(include_str!("../../tests/fixtures/datagrams/sealed-1.txt"));
    let played = connect(&mut End::alice(KEY, 0), &mut End::bob(KEY, 0));
    assert!(played.iter().map(|step| &step.1).eq(recorded.iter().map(|step| &step.1)));
}

#[test]
fn one_heartbeat_connects_both_directions_and_is_itself_delivered() {
    let (mut alice, mut bob) = (End::alice(KEY, 0), End::bob(KEY, 0));
    let heartbeat = sample("heartbeat");
    assert!(matches!(bob.decode(&alice.encode(&heartbeat)), Ok(Opened::Unproven(_, Some(_)))));
    assert_eq!(alice.decode(&bob.answers()[0]), Ok(Opened::Greeting));
    let [response, challenge, again] = alice.answers().try_into().unwrap();
    assert_eq!(
        [bob.decode(&response), bob.decode(&challenge)],
        [const { Ok(Opened::Greeting) }; 2]
    );
    assert_eq!(bob.message(&again), heartbeat);
    assert_eq!(alice.decode(&bob.answers()[0]), Ok(Opened::Greeting));
    assert_eq!(alice.message(&bob.encode(&heartbeat)), heartbeat);
}

#[test]
fn a_burst_draws_one_challenge_and_none_of_it_is_delivered_later() {
    let (mut alice, mut bob) = (End::alice(KEY, 0), End::bob(KEY, 0));
    let burst: Vec<_> = (0..10).map(|_| alice.encode(&sample("accept"))).collect();
    burst.iter().for_each(|datagram| drop(bob.wire.decode(Time::ZERO, &mut datagram.clone())));
    let [challenge] = bob.answers().try_into().unwrap();
    alice.decode(&challenge).unwrap();
    bob.decode(&alice.answers()[0]).unwrap();
    assert!(burst.iter().all(|datagram| bob.decode(datagram) == Err(Rejection::Replayed)));
    bob.message(&alice.encode(&sample("accept")));
}

#[test]
fn a_recording_is_never_delivered_whoever_has_restarted() {
    for (alice_restarts, bob_restarts) in
        [(false, false), (true, false), (false, true), (true, true)]
    {
        let (mut alice, mut bob) = (End::alice(KEY, 0), End::bob(KEY, 0));
        let handshake = connect(&mut alice, &mut bob).into_iter();
        let mut recording: Vec<_> = handshake.filter(|step| step.0).map(|step| step.1).collect();
        for message in messages() {
            recording.push(alice.encode(&message));
            bob.message(recording.last().unwrap());
        }
        let mut alice = if alice_restarts { End::alice(KEY, 1) } else { alice };
        let mut bob = if bob_restarts { End::bob(KEY, 1) } else { bob };
        for _ in 0..2 {
            for datagram in &recording {
                assert!(!matches!(bob.decode(datagram), Ok(Opened::Message(..))));
            }
            assert!(bob.answers().is_empty() || alice_restarts || bob_restarts);
            bob.now += Duration::from_secs(1);
            connect(&mut alice, &mut bob);
            bob.message(&alice.encode(&sample("accept")));
        }
    }
}

#[test]
fn a_new_session_replaces_the_last_unless_that_proves_itself_again() {
    let (mut alice, mut bob) = connected(KEY);
    let (mut copy, accept) = (End::alice(KEY, 1), sample("accept"));
    connect(&mut copy, &mut bob);
    assert!(matches!(bob.decode(&alice.encode(&accept)), Ok(Opened::Unproven(..))));
    alice.decode(&bob.answers()[0]).unwrap();
    bob.decode(&alice.answers()[0]).unwrap();
    for end in [&mut alice, &mut copy] {
        let datagram = end.encode(&accept);
        bob.message(&datagram);
        assert_eq!(bob.decode(&datagram), Err(Rejection::Replayed));
    }
}

#[test]
fn a_key_that_is_given_up_opens_nothing_more_even_in_a_proven_session() {
    let ((mut alice, mut bob), accept) = (connected(KEY), sample("accept"));
    let (old, new) = (KEY.unwrap(), [7; 32]);
    let recorded = alice.encode(&accept);
    bob.message(&recorded);

    assert!(bob.wire.change_key(&new, [8; 32]));
    assert_eq!(bob.decode(&alice.encode(&accept)), Err(Rejection::Unauthentic));
    bob.wire.also_accept(old);
    assert!(alice.wire.change_key(old, [9; 32]));
    alice.wire.also_accept(&new);
    connect(&mut alice, &mut bob);
    assert_eq!(bob.message(&alice.encode(&accept)), accept);
    assert_eq!(alice.message(&bob.encode(&accept)), accept);
    assert!(!matches!(bob.decode(&recorded), Ok(Opened::Message(..))));
    assert!(!End::alice(None, 0).wire.change_key(&new, [8; 32]));
}

#[test]
fn a_busy_socket_does_not_push_another_sockets_datagrams_out_of_the_window() {
    let (mut alice, mut bob) = connected(KEY);
    let (late, accept) = (alice.encode(&sample("commit")), sample("accept"));
    (0..5000).for_each(|_| drop(bob.message(&alice.encode(&accept))));
    bob.message(&late);
}

#[test]
fn a_datagram_reflected_at_its_sender_is_refused() {
    let (mut alice, _) = connected(KEY);
    let datagram = alice.encode(&sample("accept"));
    assert_eq!(alice.decode(&datagram), Err(Rejection::Misdirected));
}

#[test]
fn nested_and_falsely_sized_contents_are_refused() {
    let nested = [&b"\x81\xa1r\x81\xa1x"[..], &[0x91; 60_000]].concat();
    let huge_list = b"\x81\xa1a\x94\x92\x01\x01\x01\xdd\xff\xff\xff\xff";
    let huge_value = b"\x81\xa1a\x94\x92\x01\x01\x01\x91\xc6\xff\xff\xff\xff";
    for content in [&nested[..], huge_list, huge_value, b"", b"\x81\xa1?\x90"] {
        assert_eq!(End::bob(None, 0).decode(&fuzz::wrap(content)), Err(Rejection::Malformed));
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_message_arrives_as_sent_however_it_is_padded(
        key in select(&[None, KEY]),
        message in select(messages()),
        min_bytes in 0..1232usize,
    ) {
        let (mut alice, mut bob) = connected(key);
        let (mut out, size) = (b"earlier".to_vec(), alice.wire.size(&message));
        alice.wire.encode(ENVELOPE, &message, min_bytes, &mut out);
        prop_assert!(size <= rmp_serde::to_vec(&message).unwrap().len() + ENVELOPE_BYTES);
        prop_assert_eq!(out.len() - 7, size.max(min_bytes));
        prop_assert_eq!(bob.decode(&out[7..]), Ok(Opened::Message(ENVELOPE, message)));
    }

    #[test]
    fn an_altered_or_shortened_datagram_gets_no_answer_and_changes_nothing(
        key in select(&[None, KEY]),
        message in select(messages()),
        (place, flips) in (any::<Index>(), 1..=255u8),
    ) {
        let (mut alice, mut bob) = connected(key);
        let intact = alice.encode(&message);
        let (mut altered, place) = (intact.clone(), place.index(intact.len()));
        altered[place] ^= flips;
        prop_assert!(bob.decode(&altered).is_err() && bob.decode(&intact[..place]).is_err());
        prop_assert!(bob.answers().is_empty());
        prop_assert_eq!(bob.message(&intact), message);
    }

    #[test]
    fn a_mangled_message_is_refused_or_survives_a_round_trip(
        message in select(messages()),
        edits in prop::collection::vec(any::<(Index, u8)>(), 0..4),
    ) {
        let mut content = rmp_serde::to_vec(&message).unwrap();
        for (place, byte) in edits {
            *place.get_mut(&mut content) = byte;
        }
        datagram(&content);
    }
}

fn fates(faults: &mut Faults, sender: &str, kind: &str, count: usize) -> Vec<Fate> {
    let message = sample(kind);
    (0..count).map(|_| faults.judge(Time::ZERO, NodeId::of(sender), &message, 972)).collect()
}

#[test]
fn a_count_is_spent_only_on_matching_messages_and_never_on_heartbeats() {
    let mut faults = Faults::new(0);
    faults.insert(Fault::drop_next(2).at(Role::Learner).sent_by("Bob"));
    for (sender, kind) in [("bob", "heartbeat"), ("bob", "accept"), ("carol", "commit")] {
        assert_eq!(fates(&mut faults, sender, kind, 1), [Fate::Deliver]);
    }
    assert_eq!(fates(&mut faults, "bob", "commit", 3), [Fate::Drop, Fate::Drop, Fate::Deliver]);
    faults.insert(Fault::drop_next(0).at(Role::Learner).sent_by("bob"));
    assert_eq!(faults.rules().count(), 0);
}

#[test]
fn a_share_hits_heartbeats_too_and_repeats_with_its_seed() {
    let run = |seed| {
        let mut faults = Faults::new(seed);
        faults.insert(Fault::drop_share(0.25));
        fates(&mut faults, "bob", "heartbeat", 4000)
    };
    assert!((900..1100).contains(&run(1).iter().filter(|fate| **fate == Fate::Drop).count()));
    assert!(run(1) == run(1) && run(1) != run(2));
}

#[test]
fn a_limit_spaces_messages_out_and_discards_what_its_queue_cannot_hold() {
    let (mut faults, wait) = (Faults::new(0), |ms| Fate::Delay(Duration::from_millis(ms)));
    // With its headers, each datagram takes 40 ms.
    faults.insert(Fault::limit(200_000));
    assert_eq!(fates(&mut faults, "bob", "accept", 2), [wait(40), wait(80)]);
    assert_eq!(fates(&mut faults, "carol", "heartbeat", 2), [wait(120), Fate::Drop]);
    assert_eq!(faults.rules().map(|rule| rule.hits).collect::<Vec<_>>(), [1]);

    faults.insert(Fault::delay(Duration::from_millis(5), Duration::ZERO));
    faults.remove(FaultKind::Drop);
    let later = Duration::from_secs(1);
    assert_eq!(faults.judge(later, NodeId::of("bob"), &sample("accept"), 972), wait(45));
    faults.insert(Fault::limit(0));
    assert_eq!(fates(&mut faults, "bob", "accept", 1), [wait(5)]);
}

#[test]
fn delays_add_up_and_jitter_stays_within_its_bounds() {
    let (mut faults, millis) = (Faults::new(0), Duration::from_millis);
    faults.insert(Fault::delay(millis(80), millis(20)));
    faults.insert(Fault::delay(millis(100), Duration::ZERO).sent_by("bob"));
    let delays: BTreeSet<_> = (fates(&mut faults, "bob", "accept", 1000).into_iter())
        .map(|fate| if let Fate::Delay(delay) = fate { delay.as_millis() } else { 0 })
        .collect();
    assert_eq!(delays, (160..200).collect());
}
