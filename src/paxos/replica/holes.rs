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

use std::time::Duration;

use super::Replica;
use super::lead::COMMIT_DELAY;
use crate::paxos::message::{Message, Page, Probe, Report};
use crate::paxos::peers::{HEARTBEAT_INTERVAL, Peer};
use crate::paxos::timing::{Pace, Retry, runs};
use crate::paxos::types::{NodeId, Slot, Time};

/// The pages that a survey, or a look for news, may be answered with.
const SURVEY_PAGES: u32 = 32;

/// How long a node tries to do without a snapshot before it asks for one again.
const WITHOUT_SNAPSHOT: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct HoleFiller {
    /// The slots below this need a ballot.
    pub settle: Slot,
    /// Since when the log has stopped short without growing.
    stuck_since: Option<Time>,
    fetch: Option<Fetch>,
    /// The last fetch has ended, so whatever is still missing is not merely on its way.
    eager: bool,
    pace: Pace,
    /// When the first survey went out, and the timer for the next.
    survey: Option<(Time, Retry)>,
    /// Until then, a peer that has compacted the next slot does not count as knowing it.
    no_snapshot_until: Time,
}

/// The probe in flight to a peer that is ahead.
#[derive(Debug)]
struct Fetch {
    to: NodeId,
    nonce: u64,
    pages: u32,
    retry: Retry,
}

impl HoleFiller {
    pub fn note_progress(&mut self) {
        (self.stuck_since, self.survey) = (None, None);
    }

    pub fn is_settling(&self, chosen: Slot) -> bool {
        self.settle > chosen
    }
}

impl Replica {
    /// The bound that the log must reach: past every vote here, every read and any switch.
    pub(super) fn wanted(&self) -> Slot {
        let electorate = self.agreed.electorate();
        let read = self.reads.wanted(electorate.current());
        let known = self.acceptor.end().max(self.learner.end());
        known.max(read).max(electorate.switch().unwrap_or_default())
    }

    /// The peers that the next slot can be had from, in their log or in a snapshot.
    fn sources(&self) -> impl Iterator<Item = &Peer> {
        let (now, chosen) = (self.clock.now, self.learner.chosen());
        let takes_snapshot = now >= self.holes.no_snapshot_until;
        let ahead = self.peers.0.iter().filter(move |peer| peer.is_ahead_of(chosen, now));
        ahead.filter(move |peer| takes_snapshot || peer.compacted <= chosen)
    }

    /// The furthest that any source knows the log.
    pub(super) fn furthest(&self) -> Slot {
        self.sources().map(|peer| peer.chosen).max().unwrap_or(self.learner.chosen())
    }

    /// Turns to surveys and ballots for a while, if a majority have not compacted the next slot.
    pub(super) fn do_without_snapshot(&mut self) {
        let (now, chosen) = (self.clock.now, self.learner.chosen());
        if self.majority_of_peers(|peer| peer.is_reachable(now) && peer.compacted <= chosen) {
            self.holes.no_snapshot_until = now + WITHOUT_SNAPSHOT;
        }
    }

    /// Whether this node trails by no more than the slots that may be in flight anyway.
    pub(super) fn is_caught_up(&self) -> bool {
        self.download.is_none() && self.furthest().since(self.learner.chosen()) <= 2 * self.window()
    }

    pub(super) fn poll_holes(&mut self) {
        if self.download.is_some() {
            return self.poll_download();
        }
        let (chosen, wanted) = (self.learner.chosen(), self.wanted());
        if self.identity.cluster.is_none() || !self.can_advance() {
            return;
        }
        if self.furthest() > chosen {
            return self.fetch();
        }
        (self.holes.fetch, self.holes.eager) = (None, false);
        let claimed = self.peers.reachable(self.clock.now).any(|peer| peer.chosen > chosen);
        if (wanted > chosen || claimed) && !self.is_leading() {
            self.survey(wanted.max(chosen + 1), wanted);
        } else {
            self.holes.note_progress();
        }
    }

    fn fetch(&mut self) {
        let (now, chosen) = (self.clock.now, self.learner.chosen());
        let mut retry = Retry::new(now);
        if let Some(fetch) = &mut self.holes.fetch {
            let peer = self.peers.get_mut(fetch.to);
            let timeout = peer.as_ref().map_or(HEARTBEAT_INTERVAL, |peer| peer.timeout());
            if !fetch.retry.fire(timeout, &mut self.clock, &mut self.random) {
                return;
            }
            peer.into_iter().for_each(|peer| peer.probes_in_vain += u32::from(fetch.pages == 0));
            self.holes.pace.adapt(fetch.pages);
            retry = fetch.retry;
        } else {
            // What a peer has just said is chosen may be a moment behind, on another socket.
            let since = *self.holes.stuck_since.get_or_insert(now);
            if !self.holes.eager && !self.clock.due(since + 2 * COMMIT_DELAY) {
                return;
            }
        }
        let merit = |peer: &&Peer| {
            let cost = (peer.probes_in_vain, peer.round_trip.typical());
            (peer.compacted <= chosen, std::cmp::Reverse(cost))
        };
        let Some(source) = self.sources().max_by_key(merit) else { return };
        let (to, end, timeout) = (source.node, source.chosen, source.timeout());
        if source.compacted > chosen {
            self.holes.fetch = None;
            return self.start_download(to);
        }
        let probe = self.probe_for(end, self.holes.pace.datagrams());
        self.holes.fetch = Some(Fetch { to, nonce: probe.nonce, pages: 0, retry });
        self.output.send(to, Message::Probe(probe), retry.attempts > 0);
        self.clock.wake_at(now + timeout);
    }

    /// Surveys the slots below `end`, and has those below `wanted` settled if that fails.
    fn survey(&mut self, end: Slot, wanted: Slot) {
        let (now, patience) = (self.clock.now, self.patience());
        let timeout = self.peers.timeout(now);
        let since = *self.holes.stuck_since.get_or_insert(now);
        // Unless a read waits, there is time for a lost Commit to be made up for by a heartbeat.
        let hurried = self.reads.wanted(self.agreed.electorate().current()) > self.learner.chosen();
        let wait = if hurried { timeout + COMMIT_DELAY } else { patience + 2 * HEARTBEAT_INTERVAL };
        let repeated = match &mut self.holes.survey {
            None if !self.clock.due(since + wait) => return,
            None => false,
            Some((first_at, retry)) => {
                if self.clock.due(*first_at + patience) && wanted > self.holes.settle {
                    self.holes.settle = wanted;
                    self.clock.wake_at(now);
                }
                if !retry.fire(timeout * 2, &mut self.clock, &mut self.random) {
                    return;
                }
                true
            }
        };
        self.holes.survey.get_or_insert((now, Retry::new(now)));
        self.clock.wake_at(now + timeout * 2);
        let probe = self.probe_for(end, SURVEY_PAGES);
        self.learner.survey(probe.nonce);
        for peer in self.peers.reachable(now) {
            self.output.send(peer.node, Message::Probe(probe.clone()), repeated);
        }
        self.hand_over(Message::Probe(probe));
    }

    /// Asks `node` whether the log has grown, for a node that may not hear when it does.
    pub(super) fn ask_for_news(&mut self, node: NodeId) {
        if self.holes.fetch.is_none() && self.download.is_none() {
            let probe = self.probe_for(self.learner.chosen() + 1, 1);
            self.output.send(node, Message::Probe(probe), true);
        }
    }

    pub(super) fn note_report(&mut self, from: NodeId, report: &Report) {
        if let Some(peer) = self.peers.get_mut(from) {
            (peer.compacted, peer.probes_in_vain) = (report.compacted, 0);
        }
        if let Some(fetch) = self.holes.fetch.as_mut().filter(|fetch| fetch.nonce == report.nonce) {
            fetch.pages += 1;
            fetch.retry = Retry::new(self.clock.now);
            if report.last {
                self.holes.pace.adapt(fetch.pages);
                (self.holes.fetch, self.holes.eager) = (None, true);
                // It has restarted and knows less than it did, if this is lower.
                self.peers.get_mut(from).into_iter().for_each(|peer| peer.chosen = report.chosen);
            }
        }
    }

    /// A probe for the holes below `end`.
    fn probe_for(&mut self, end: Slot, pages: u32) -> Probe {
        let slots = self.learner.chosen().until(end.min(self.backlog_end()));
        let holes = slots.filter(|&slot| self.learner.is_hole(slot, &self.acceptor));
        let runs = runs(holes.map(|slot| slot.0), Page::runs(self.value_bytes()));
        let ranges = runs.into_iter().map(|(first, count)| (Slot(first), count)).collect();
        Probe { nonce: self.random.u64(1..), ranges, pages }
    }
}
