//! What a duty borrows, for testing one alone: alice's share of a cluster of three.

use std::time::Duration;

use super::context::Io;
use super::entry::Control;
use super::leadership::Condition;
use super::log::Log;
use super::membership::Genesis;
use super::outbox::Outbox;
use super::peers::{Peer, Peers, Sender};
use super::state::Place;
use super::*;

pub const NAMES: [&str; 3] = ["alice", "bob", "carol"];

pub fn sender(name: &str) -> Sender {
    let place = NAMES.iter().position(|known| *known == name).expect("it is one of the three");
    Sender { node: NodeId::of(name), member: MemberId(place as u64 + 1) }
}

/// Slot 0 is chosen and applied, and bob and carol have just been heard.
pub fn founded() -> (Log, Peers, Io) {
    let address = |name: &str| Member::new(name, name, [1, 2, 3]);
    let seats = NAMES.map(|name| (address(name), Some(sender(name).member))).to_vec();
    let found = Control::Found(Genesis {
        cluster: ClusterId(7),
        window: 8,
        value_bytes: 200,
        seats,
        version: Version::CURRENT,
        observers: 0,
    });
    let mut log = Log::default();
    log.learner.learn(Slot(0), [&[0], &found.to_entry()[..]].concat()[..].into());
    log.advance(&Outbox::new(MemberId(1), 1, Origin(1), Vec::new()));
    log.applied.end = Slot(1);

    let io = Io::new(Duration::from_secs(60), fastrand::Rng::with_seed(1));
    let hear = |name: &&str| {
        let (Sender { node: from, member }, mut said) =
            (sender(name), Heartbeat::of(address(name)));
        let envelope = Envelope {
            cluster: Some(ClusterId(7)),
            from,
            member,
            to: NodeId::of("alice"),
            engine: 2,
        };
        (said.timing.listens, said.position.chosen) = (true, Slot(1));
        said.timing.echo = Some(Echo { boot: Origin(1), sent_micros: 0, held_micros: 60_000_000 });
        let mut peer = Peer::new(address(name), false);
        peer.hear(&envelope, &said, Origin(1), io.now);
        peer
    };
    (log, Peers { own: sender("alice"), all: NAMES[1..].iter().map(hear).collect() }, io)
}

/// A voter that could lead, and does not.
pub fn fit(io: &Io) -> Condition {
    Condition {
        now: io.now,
        place: Place::Seated,
        has_term: false,
        fit: true,
        behind: false,
        round_time: Duration::from_millis(1),
        writing_since: None,
    }
}

/// Takes what has been sent, as "bob: Election".
pub fn sent(io: &mut Io) -> Vec<String> {
    let name = |node| NAMES.into_iter().find(|name| NodeId::of(name) == node).unwrap_or("?");
    io.output.sends.drain(..).map(|send| format!("{}: {}", name(send.to), send.message)).collect()
}
