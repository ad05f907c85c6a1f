//! Catching up, and the hole filler.
//!
//! When the log stops short of where it should reach, the learner escalates:
//!
//! 1. If a peer knows the next slot to be chosen, *fetch* from it with (0,0) probes, or download
//!    its snapshot if it has compacted that slot.
//! 2. If none does, *survey* all acceptors. A majority that voted under one ballot settles it.
//! 3. If that settles nothing, ask for a real ballot to *settle* the slots: the leader's, or this
//!    node's own.
//!
//! A snapshot that never comes is done without, if a majority still hold the votes.

use super::*;

/// The pages that a survey may be answered with.
const SURVEY_PAGES: u32 = 32;

/// After this many probes in vain, what a peer says it knows is no longer waited for.
const PROBES_IN_VAIN: u32 = 12;

/// How often such a peer is asked again.
const RECHECK: Duration = Duration::from_secs(1);

/// How long a node tries to do without a snapshot before it asks for one again.
const WITHOUT_SNAPSHOT: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct CatchUp {
    /// The slots below this need a ballot.
    pub settle: Slot,
    /// Since when a peer has been ahead, and the log has not grown.
    behind_since: Option<Time>,
    /// Since when the log has stopped short, with no growth and no new ballot.
    stuck_since: Option<Time>,
    fetch: Option<Fetch>,
    /// When the first survey went out, and the timer for the next.
    survey: Option<(Time, Retry)>,
    /// Until then, a peer that has compacted the next slot does not count as knowing it.
    no_snapshot_until: Time,
    /// When to ask the peers again that were probed in vain.
    recheck_at: Time,
}

/// The slots that a peer has been asked for.
#[derive(Debug)]
struct Fetch {
    from: NodeId,
    nonce: u64,
    flight: Flight,
    /// What its slots have lately cost, which is all that is known of those to come.
    slot_bytes: usize,
}

impl Fetch {
    /// Asks for the slots that are missing, as far as the path allows, or for none but lost ones if
    /// `is_ending`. Returns false if the source has let the timer run out.
    fn poll(&mut self, is_ending: bool, source: &mut Peer, log: &Log, io: &mut Io) -> bool {
        let (known, timeout) = (source.chosen.min(log.backlog_end()), source.path.fetch_timeout());
        let (flight, pace) = (&mut self.flight, &mut source.path.fetches);
        let wanted = |slot| {
            (log.chosen()..known).contains(&Slot(slot))
                && log.learner.is_hole(Slot(slot), &log.acceptor)
        };
        flight.find_losses(pace, io);
        let overdue = flight.time_out(timeout, wanted, pace, io);
        flight.next = if flight.is_empty() { 0 } else { flight.next }.max(log.chosen().0);
        let (end, size) = (if is_ending { 0 } else { known.0 }, self.slot_bytes);
        let taken = flight.take_batch(end, |slot| wanted(slot).then_some(size), pace, io);
        let again = overdue.is_some() || taken.iter().any(|&(_, again)| again);
        let slots = overdue.iter().flatten().copied().chain(taken.iter().map(|&(slot, _)| slot));
        for ranges in runs(slots, usize::MAX).chunks(Page::runs(log.value_bytes())) {
            // The slots may be larger than those before them, but the answer must stay small.
            let bytes: usize = ranges.iter().map(|&(_, count)| count as usize * size).sum();
            let pages = (2 * bytes / log.value_bytes() + ranges.len()) as u32;
            let ranges = ranges.iter().map(|&(first, count)| (Slot(first), count)).collect();
            io.send(self.from, Message::Probe(Probe { nonce: self.nonce, ranges, pages }), again);
            io.wake_at(io.now + timeout);
        }
        overdue.is_none()
    }
}

/// How far the log must reach, and how long the hole filler may leave that to a leader.
#[derive(Clone, Copy)]
pub struct Goal {
    pub end: Slot,
    pub read_waits: bool,
    pub patience: Duration,
}

impl CatchUp {
    pub fn note_progress(&mut self) {
        self.behind_since = None;
        self.note_ballot();
    }

    /// A new ballot will settle the open slots, so a survey can wait. A fetch cannot: no ballot
    /// brings the slots that are chosen already.
    pub fn note_ballot(&mut self) {
        (self.stuck_since, self.survey) = (None, None);
    }

    /// The furthest that any source knows the log.
    pub fn furthest(&self, chosen: Slot, peers: &Peers, now: Time) -> Slot {
        self.sources(chosen, peers, now).map(|peer| peer.chosen).max().unwrap_or(chosen)
    }

    /// Turns to surveys and ballots for a while, if a majority have not compacted the next slot.
    pub fn do_without_snapshot(&mut self, log: &Log, peers: &Peers, now: Time) {
        let has_votes = |peer: &Peer| peer.is_reachable(now) && peer.compacted <= log.chosen();
        if peers.majority(log.electorate().current(), has_votes) {
            self.no_snapshot_until = now + WITHOUT_SNAPSHOT;
        }
    }

    /// Step 1, while a peer is ahead. Returns the peer to download a snapshot from, if need be.
    pub fn fetch(&mut self, log: &Log, peers: &mut Peers, io: &mut Io) -> Option<NodeId> {
        let (now, chosen) = (io.now, log.chosen());
        // What a peer has just said is chosen may be a moment behind, on another socket.
        let since = *self.behind_since.get_or_insert(now);
        if self.fetch.is_none() && !io.due(since + 2 * COMMIT_DELAY) {
            return None;
        }
        let current = self.fetch.as_ref().map(|fetch| fetch.from);
        let lacks_much = lacks_much(log);
        let best = self.sources(chosen, peers, now).min_by_key(|peer| {
            // To change sources costs a round trip, so another must be clearly nearer.
            let weight = if current == Some(peer.node) { 3 } else { 4 };
            // The leader has every slot first, but its link is the one that everybody needs.
            let leads = peer.says(now, |said| said.claim.leader == Some(peer.node));
            let weight = if leads == lacks_much { weight * 2 } else { weight };
            (peer.compacted > chosen, peer.probes_in_vain, peer.path.round_trip.typical() * weight)
        })?;
        if best.compacted > chosen {
            self.fetch = None;
            return Some(best.node);
        }
        let best = best.node;
        if let Some(fetch) = self.fetch.as_mut().filter(|fetch| fetch.from != best)
            && let Some(source) = peers.get_mut(fetch.from)
        {
            // What is on its way from the last source is waited for, unless that falls silent.
            if fetch.poll(true, source, log, io) && !fetch.flight.is_empty() {
                return None;
            }
        }
        self.fetch.take_if(|fetch| fetch.from != best);
        let fetch = self.fetch.get_or_insert_with(|| Fetch {
            from: best,
            nonce: io.random.u64(1..),
            flight: Flight::default(),
            slot_bytes: cost(log.value_bytes()),
        });
        let source = peers.get_mut(best)?;
        if !fetch.poll(false, source, log, io) {
            source.probes_in_vain += 1;
            io.wake_at(now);
        }
        None
    }

    /// Steps 2 and 3, while no peer is ahead. A leader has no `goal`, since it fills its own holes.
    /// Returns the nonce of a new survey, for the learner to count votes under.
    pub fn survey(
        &mut self,
        goal: Option<Goal>,
        log: &Log,
        peers: &Peers,
        io: &mut Io,
    ) -> Option<u64> {
        let (now, chosen) = (io.now, log.chosen());
        (self.fetch, self.behind_since) = (None, None);
        self.recheck_sources(log, peers, io);
        let claimed = peers.reachable(now).any(|peer| peer.chosen > chosen);
        let Some(goal) = goal.filter(|goal| goal.end > chosen || claimed) else {
            self.note_progress();
            return None;
        };
        let (timeout, since) = (peers.timeout(now), *self.stuck_since.get_or_insert(now));
        let wait = match goal.read_waits {
            true => timeout + COMMIT_DELAY,
            // There is time for a lost Commit to be made up for by a heartbeat.
            false => goal.patience + 2 * HEARTBEAT_INTERVAL,
        };
        let repeated = self.survey.is_some();
        if let Some((first_at, retry)) = &mut self.survey {
            if io.due(*first_at + goal.patience) && goal.end > self.settle {
                self.settle = goal.end;
                io.wake_at(now);
            }
            retry.fire(timeout * 2, io).then_some(())?;
        } else {
            io.due(since + wait).then_some(())?;
            self.survey = Some((now, Retry::new(now)));
        }
        io.wake_at(now + timeout * 2);
        let probe = probe_for(goal.end.max(chosen + 1), SURVEY_PAGES, log, io);
        for peer in peers.reachable(now) {
            io.send(peer.node, Message::Probe(probe.clone()), repeated);
        }
        let nonce = probe.nonce;
        io.loopback = Some(Message::Probe(probe));
        Some(nonce)
    }

    /// Asks `node` whether the log has grown, for a node that may not hear when it does.
    pub fn ask_for_news(&self, node: NodeId, log: &Log, io: &mut Io) {
        if self.fetch.is_none() {
            let probe = probe_for(log.chosen() + 1, 1, log, io);
            io.send(node, Message::Probe(probe), true);
        }
    }

    pub fn on_report(&mut self, from: NodeId, report: &Report, peers: &mut Peers, now: Time) {
        let Some(peer) = peers.get_mut(from) else { return };
        (peer.compacted, peer.probes_in_vain) = (report.compacted, 0);
        if let Some(fetch) = self.fetch.as_mut().filter(|fetch| fetch.nonce == report.nonce) {
            let (first, count) = (report.first.0, report.values.len());
            fetch.flight.arrived(first..first + count as u64, &mut peer.path.fetches, now);
            let bytes: usize = report.values.iter().map(|value| value.len()).sum();
            if let Some(slot_bytes) = cost(bytes.max(count)).checked_div(count) {
                fetch.slot_bytes = (fetch.slot_bytes * 3 + slot_bytes).div_ceil(4);
            } else {
                // It has restarted and knows less than it did, if this is lower.
                peer.chosen = report.chosen;
            }
        }
    }

    /// Any answer makes a peer a source again. A survey would bring one, but every new ballot puts
    /// the survey off, and those ballots may be failing for want of this very node.
    fn recheck_sources(&mut self, log: &Log, peers: &Peers, io: &mut Io) {
        let is_given_up =
            |peer: &&Peer| peer.chosen > log.chosen() && peer.probes_in_vain >= PROBES_IN_VAIN;
        let mut given_up = peers.reachable(io.now).filter(is_given_up).peekable();
        if given_up.peek().is_some() && io.due(self.recheck_at) {
            self.recheck_at = io.now + RECHECK;
            given_up.for_each(|peer| self.ask_for_news(peer.node, log, io));
        }
    }

    /// The peers that the slot `chosen` can be had from, in their log or in a snapshot.
    fn sources<'a>(
        &self,
        chosen: Slot,
        peers: &'a Peers,
        now: Time,
    ) -> impl Iterator<Item = &'a Peer> + use<'a> {
        let takes_snapshot = now >= self.no_snapshot_until;
        let ahead = peers.reachable(now).filter(move |peer| peer.chosen > chosen);
        let answering = ahead.filter(|peer| peer.probes_in_vain < PROBES_IN_VAIN);
        answering
            .filter(move |peer| (takes_snapshot && !peer.lacks_state()) || peer.compacted <= chosen)
    }
}

/// Whether many of the next slots are missing, and not just a few that were lost by chance.
fn lacks_much(log: &Log) -> bool {
    const SAMPLE: u64 = 48;
    let next = log.chosen().until(log.chosen() + SAMPLE);
    let held = next.filter(|&slot| log.acceptor.vote(slot).is_some()).count() as u64;
    held < SAMPLE * 2 / 3
}

/// A probe for the holes below `end`.
fn probe_for(end: Slot, pages: u32, log: &Log, io: &mut Io) -> Probe {
    let slots = log.chosen().until(end.min(log.backlog_end()));
    let holes = slots.filter(|&slot| log.learner.is_hole(slot, &log.acceptor));
    let runs = runs(holes.map(|slot| slot.0), Page::runs(log.value_bytes()));
    let ranges = runs.into_iter().map(|(first, count)| (Slot(first), count)).collect();
    Probe { nonce: io.random.u64(1..), ranges, pages }
}
