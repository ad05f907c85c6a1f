//! A leader's Accepts and Commits, sent to each peer as fast as its own path allows.
//!
//! Only undecided slots are sent. A peer whose path is slower than the majority's therefore misses
//! some, and fetches them from whichever node it reaches best. It never holds the others back.

use super::*;

#[derive(Debug, Default)]
pub struct Followers(Vec<Follower>);

/// A peer that is heard, whether or not it has a vote.
#[derive(Debug, Default)]
struct Follower {
    node: NodeId,
    member: Option<MemberId>,
    flight: Flight,
    /// It has voted in the slot before this.
    voted: Slot,
    /// When a slot was chosen that it has not been told of.
    untold_since: Option<Time>,
}

impl Followers {
    /// Follows the peers as they come and go, and deals with what they have not answered.
    pub fn repair(&mut self, proposer: &Proposer, log: &Log, peers: &mut Peers, io: &mut Io) {
        let now = io.now;
        let runs = |peer: &Peer, it: &Follower| (peer.node, peer.member) == (it.node, it.member);
        self.0.retain(|it| peers.all.iter().any(|peer| runs(peer, it) && peer.is_heard(now)));
        for peer in peers.heard(now) {
            let Some(follower) = self.0.iter_mut().find(|it| runs(peer, it)) else {
                self.0.push(Follower {
                    node: peer.node,
                    member: peer.member,
                    ..Default::default()
                });
                continue;
            };
            let (timeout, flight) = (peer.path.timeout(), &mut follower.flight);
            let is_open = |slot| proposer.proposal(Slot(slot)).is_some();
            flight.find_losses(&mut peer.path.accepts, io);
            if let Some(slots) = flight.time_out(timeout, is_open, &mut peer.path.accepts, io) {
                peer.path.gauge.doubt();
                follower.send(slots.into_iter().map(|slot| (slot, true)), proposer, log, peer, io);
            }
        }
        self.send(proposer, log, peers, io);
    }

    /// Sends each peer what it lacks, as far as its path allows.
    pub fn send(&mut self, proposer: &Proposer, log: &Log, peers: &mut Peers, io: &mut Io) {
        for follower in &mut self.0 {
            let Some(peer) = peers.get_mut(follower.node) else { continue };
            let end = follower.reach(peer, log).min(proposer.next());
            let size = |slot| proposer.proposal(Slot(slot)).map(|value| cost(value.len()));
            follower.flight.next = follower.flight.next.max(proposer.chosen().0);
            let slots = follower.flight.take(end.0, size, &mut peer.path.accepts, io);
            if !slots.is_empty() {
                io.wake_at(io.now + peer.path.timeout());
                follower.send(slots.into_iter(), proposer, log, peer, io);
            }
        }
    }

    /// How many bytes of new proposals, from `slot` on, a majority could be sent at once.
    pub fn room(&self, slot: Slot, log: &Log, peers: &mut Peers, now: Time) -> usize {
        let Some(voters) = log.electorate().voters(slot) else { return 0 };
        let mut rooms = [0; MAX_MEMBERS];
        for (room, &voter) in rooms.iter_mut().zip(&voters.0) {
            if voter == peers.own.member {
                *room = usize::MAX;
            } else if let Some(follower) = self.0.iter().find(|it| it.member == Some(voter))
                && let Some(peer) = peers.get_mut(follower.node)
                && slot < follower.reach(peer, log)
            {
                *room = follower.flight.room(&mut peer.path.accepts, now);
            }
        }
        rooms.sort_unstable();
        rooms[MAX_MEMBERS - voters.quorum()]
    }

    /// Notes that proposals wait for want of [`Followers::room`].
    pub fn hold(&self, peers: &mut Peers, io: &mut Io) {
        for Follower { node, flight, .. } in &self.0 {
            let Some(peer) = peers.get_mut(*node) else { continue };
            if flight.room(&mut peer.path.accepts, io.now) == 0 {
                flight.hold(1, &mut peer.path.accepts, io);
            }
        }
    }

    pub fn on_accepted(&mut self, from: Sender, slots: Range<Slot>, peers: &mut Peers, now: Time) {
        let is_sender = |it: &&mut Follower| (it.node, it.member) == (from.node, Some(from.member));
        if let (Some(follower), Some(peer)) =
            (self.0.iter_mut().find(is_sender), peers.get_mut(from.node))
        {
            follower.voted = follower.voted.max(slots.end);
            follower.flight.arrived(slots.start.0..slots.end.0, &mut peer.path.accepts, now);
        }
    }

    pub fn note_chosen(&mut self, now: Time) {
        self.0.iter_mut().for_each(|follower| _ = follower.untold_since.get_or_insert(now));
    }

    /// Tells those who wait what was chosen at once, and the rest when no Accept has done so.
    /// While proposals are `held`, the next Accept is sure to come, and is waited for longer.
    pub fn commit(&mut self, held: bool, proposer: &Proposer, peers: &mut Peers, io: &mut Io) {
        for follower in &mut self.0 {
            if let (Some(since), Some(peer)) = (follower.untold_since, peers.get_mut(follower.node))
                && (peer.wants_commit
                    || io.due(since + if held { peer.path.timeout() } else { COMMIT_DELAY }))
            {
                peer.wants_commit = false;
                follower.commit(proposer, io);
            }
        }
    }

    /// Tells everybody what was chosen.
    pub fn dismiss(self, proposer: &Proposer, io: &mut Io) {
        let untold = self.0.into_iter().filter(|follower| follower.untold_since.is_some());
        untold.for_each(|mut follower| follower.commit(proposer, io));
    }
}

impl Follower {
    /// The first slot that it is not sent, since it has no seat, or is so far behind that it would
    /// have no room for the vote.
    fn reach(&self, peer: &Peer, log: &Log) -> Slot {
        let votes = self.member.is_some_and(|member| log.electorate().includes(member));
        if peer.guest && !votes { Slot(0) } else { peer.chosen.max(self.voted) + log.backlog() }
    }

    /// Packs the proposals in `slots` into as few Accepts as will hold them.
    fn send(
        &mut self,
        slots: impl Iterator<Item = (u64, bool)>,
        proposer: &Proposer,
        log: &Log,
        peer: &mut Peer,
        io: &mut Io,
    ) {
        let (ballot, chosen) = (proposer.ballot(), proposer.chosen());
        let proposal = |(slot, again)| Some((Slot(slot), proposer.proposal(Slot(slot))?, again));
        let mut proposals = slots.filter_map(proposal).peekable();
        while let Some((first, value, again)) = proposals.next() {
            let (mut page, mut values) = (Page::new(log.value_bytes()), vec![value.clone()]);
            page.take_value(value);
            while let Some((_, value, _)) = proposals.next_if(|&(slot, value, _)| {
                slot == first + values.len() as u64 && page.take_value(value)
            }) {
                values.push(value.clone());
            }
            io.send(self.node, Message::Accept(Accept { ballot, first, values, chosen }), again);
            (self.untold_since, peer.wants_commit) = (None, false);
        }
    }

    fn commit(&mut self, proposer: &Proposer, io: &mut Io) {
        let (ballot, chosen) = (proposer.ballot(), proposer.chosen());
        io.send(self.node, Message::Commit { ballot, chosen }, false);
        self.untold_since = None;
    }
}
