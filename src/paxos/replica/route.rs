//! Getting work to a leader: forward it, or take over.
//!
//! Any answer is safe. The aim is that a lone writer leads, that simultaneous writers settle on
//! one leader, and that a leader is judged by what it gets chosen and not by its heartbeats.

use std::time::Duration;

use super::Replica;
use super::forward::Forwarder;
use crate::paxos::io::ChangeError;
use crate::paxos::peers::HEARTBEAT_INTERVAL;
use crate::paxos::settings::Policy;
use crate::paxos::types::{Ballot, NodeId, Time};

/// The least time for which a leader may make no progress.
const PATIENCE: Duration = Duration::from_millis(40);

/// The least time without another node's command after which its leader counts as idle.
const IDLE: Duration = Duration::from_millis(20);

/// The longest that a node sits out after its ballots came to nothing.
const LONGEST_REST: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub struct Routing {
    /// The highest ballot seen.
    pub highest: Ballot,
    /// The peer that runs it, or has been elected to, as far as this node knows.
    pub claimant: Option<NodeId>,
    /// A caller wants this node to lead until then.
    pub lead_until: Option<Time>,
    /// When another node's ballot was last seen to begin, unless it has ended.
    claimed_at: Option<Time>,
    /// When the log last grew, grew by another node's command, and grew by one of this node's.
    progress_at: Time,
    others_wrote_at: Option<Time>,
    own_progress_at: Time,
    /// Since when this node has had work and been able to lead, and when its own ballot last ended.
    work_since: Option<Time>,
    tried_at: Time,
    /// How many ballots have begun since the log last grew.
    contention: u32,
    /// How many of this node's ballots in a row came to nothing, and when it may try again.
    failures: u32,
    rest_until: Time,
    /// Stretches waits by up to a quarter, so that rivals do not run out of patience together.
    jitter: f32,
    pub forwarder: Forwarder,
}

impl Routing {
    pub fn new(highest: Ballot) -> Routing {
        Routing { highest, ..Routing::default() }
    }

    pub fn note_progress(&mut self, others_wrote: bool, now: Time) {
        (self.progress_at, self.contention) = (now, 0);
        self.forwarder.note_progress();
        if others_wrote {
            self.others_wrote_at = Some(now);
        }
    }

    pub fn note_own_progress(&mut self, now: Time) {
        self.own_progress_at = now;
        self.forwarder.note_own_progress(now);
    }

    /// Notes that `claimant` says it leads, or that somebody unknown does.
    pub fn claim(&mut self, claimant: Option<NodeId>, now: Time) {
        (self.claimant, self.claimed_at) = (claimant, Some(now));
    }

    /// Notes that `node` says it does not lead.
    pub fn disclaim(&mut self, node: NodeId) {
        if self.claimant == Some(node) {
            self.forget_claim();
        }
    }

    pub fn forget_claim(&mut self) {
        (self.claimant, self.claimed_at) = (None, None);
    }
}

impl Replica {
    /// Tries to lead until `deadline`. `Event::Leading` follows, also if it leads already.
    pub fn lead(&mut self, deadline: Time) -> Result<(), ChangeError> {
        if self.settings.policy != Policy::LastCommitter {
            return Err(ChangeError::Policy);
        }
        self.routing.lead_until = self.routing.lead_until.max(Some(deadline));
        Ok(())
    }

    /// Notes that `ballot` exists. Returns whether it is the highest yet, and so ends any other.
    pub(super) fn note_ballot(&mut self, ballot: Ballot) -> bool {
        let highest = self.routing.highest;
        if ballot <= highest {
            return false;
        }
        if self.term.as_ref().is_some_and(|term| term.proposer.ballot() < ballot) {
            self.resign();
        }
        self.counters.leader_changes += u64::from(ballot.member != highest.member);
        self.holes.note_progress();
        let routing = &mut self.routing;
        (routing.highest, routing.claimant) = (ballot, None);
        routing.contention += 1;
        routing.jitter = self.random.f32() / 4.0;
        true
    }

    /// Notes a Prepare or an Accept that `node` sent under `ballot`.
    pub(super) fn note_proposer(&mut self, node: NodeId, ballot: Ballot) {
        let news = self.note_ballot(ballot) || self.routing.claimant.is_none();
        if node != self.node && ballot == self.routing.highest && news {
            self.routing.claim(Some(node), self.clock.now);
        }
    }

    pub(super) fn on_reject(&mut self, from: NodeId, promised: Ballot) {
        if self.note_ballot(promised) {
            let claimant = self.peers.running(promised.member).map(|peer| peer.node);
            self.routing.claim(claimant, self.clock.now);
            // Its heartbeat will say whether it can reach that ballot's leader for this node.
            self.peers.get_mut(from).into_iter().for_each(|peer| peer.ping());
        }
    }

    /// Under `Policy::None`, a Commit is a ballot's last word.
    pub(super) fn note_commit(&mut self, ballot: Ballot) {
        if self.settings.policy == Policy::None && ballot == self.routing.highest {
            self.routing.forget_claim();
        }
    }

    /// Notes the end of this node's ballot, and how long it ran if it got nothing chosen. To lose
    /// a race is no failure, but a node whose ballots drag on in vain only gets in the way.
    pub(super) fn note_resigned(&mut self, in_vain: Option<Duration>) {
        let patience = self.patience();
        // No ballot waits for longer than `long_patience`, however far `patience` has doubled.
        let race = patience.min(self.long_patience()) / 2;
        let routing = &mut self.routing;
        routing.tried_at = self.clock.now;
        match in_vain {
            None => routing.failures = 0,
            Some(time) if time < race => {}
            Some(_) => {
                let rest = (patience * ((1 << routing.failures.min(8)) - 1)).min(LONGEST_REST);
                routing.rest_until = self.clock.now + rest.mul_f32(1.0 - self.random.f32() / 2.0);
                routing.failures += 1;
            }
        }
    }

    /// How long one phase should take: the longest round trip, and the slowest working disk.
    pub(super) fn round_time(&self) -> Duration {
        let now = self.clock.now;
        let peers = self.peers.reachable(now);
        let trip = peers.clone().map(|peer| peer.round_trip.typical()).max().unwrap_or_default();
        let working = peers.filter(|peer| peer.says(now, |said| said.eligible));
        let own = if self.disk.is_stalled(now) { Duration::ZERO } else { self.disk.sync_time(now) };
        trip + working.map(|peer| peer.sync_time()).fold(own, Duration::max)
    }

    /// How long a leader may make no progress. It grows while ballots cut each other short.
    pub(super) fn patience(&self) -> Duration {
        let doublings = self.routing.contention.saturating_sub(1).min(4);
        ((PATIENCE + self.round_time() * 4) * (1 << doublings)).mul_f32(1.0 + self.routing.jitter)
    }

    /// How long anything may be stuck before it is started afresh.
    pub(super) fn long_patience(&self) -> Duration {
        Duration::from_secs(1) + self.round_time() * 16
    }

    /// Whether this node could lead: it votes, is caught up, reaches a majority, has a working
    /// disk, and is not sitting out.
    pub(super) fn is_eligible(&self) -> bool {
        let now = self.clock.now;
        self.takes_part()
            && self.agreed.electorate().includes(self.member())
            && self.reaches_majority()
            && !self.disk.is_stalled(now)
            && now >= self.routing.rest_until
            && self.is_caught_up()
    }

    pub(super) fn reaches_majority(&self) -> bool {
        self.majority_of_peers(|peer| peer.is_reachable(self.clock.now))
    }

    /// The leader, if it is this node or one that it reaches.
    pub(super) fn direct_leader(&self) -> Option<NodeId> {
        let reachable = |&node: &NodeId| {
            self.peers.get(node).is_some_and(|peer| peer.is_reachable(self.clock.now))
        };
        self.term.as_ref().map(|_| self.node).or(self.routing.claimant.filter(reachable))
    }

    /// The leader, and the node to send to in order to reach it.
    pub(super) fn path_to_leader(&self) -> Option<(NodeId, NodeId)> {
        let hearsay = || {
            self.peers.reachable(self.clock.now).find_map(|peer| {
                let (said, _) = peer.heartbeat.as_ref()?;
                let leader = said.leader.filter(|_| said.ballot >= self.routing.highest)?;
                (leader != self.node && leader != peer.node).then_some((leader, peer.node))
            })
        };
        self.direct_leader().map(|leader| (leader, leader)).or_else(hearsay)
    }

    pub(super) fn poll_route(&mut self) {
        let now = self.clock.now;
        self.routing.lead_until.take_if(|deadline| *deadline <= now);
        let has_commands = self.outbox.has_work() && self.holds_seat();
        let has_work = has_commands
            || self.admission().is_some()
            || self.holes.is_settling(self.learner.chosen());
        // A wait that this node sat out, cut off or behind, says nothing about the leader.
        let waits = has_work && self.is_eligible();
        self.routing.work_since = waits.then(|| self.routing.work_since.unwrap_or(now));
        let elects = self.settings.policy == Policy::Bully && self.knows_seats();
        // Only a ballot that founds the cluster may run before there is one.
        let asked = self.routing.lead_until.is_some() && self.knows_seats();
        if self.term.is_some() || !(has_work || elects || asked) {
            self.routing.forwarder.stop();
            return;
        }

        let path = self.path_to_leader();
        let takes_over = match self.settings.policy {
            Policy::LastCommitter => {
                let direct = path.is_some_and(|(leader, next)| leader == next);
                asked
                    || self.is_vacant(path)
                    || (has_commands && direct && self.is_leader_idle())
                    || self.is_leader_stuck(1)
            }
            Policy::Bully => self.poll_election(path),
            Policy::None => self.is_vacant(path) || self.is_starved(self.patience()),
        };
        if takes_over && self.may_prepare() {
            self.start_term();
        } else if has_work && !(self.settings.policy == Policy::None && self.is_eligible()) {
            self.forward(path.map(|(_, next)| next));
        }
    }

    /// Whether nobody leads, nor has just begun to out of this node's sight.
    pub(super) fn is_vacant(&mut self, path: Option<(NodeId, NodeId)>) -> bool {
        let claimed_at = self.routing.claimed_at;
        path.is_none() && claimed_at.is_none_or(|at| self.clock.due(at + self.patience()))
    }

    /// Whether the leader has lately had no commands but this node's.
    fn is_leader_idle(&self) -> bool {
        let busy_at = self.routing.others_wrote_at.max(self.routing.claimed_at);
        // Entries that are on their way through it would only be proposed twice. And a ballot that
        // has yet to get any of them chosen is not idle but slow, which `patience` judges.
        let Routing { own_progress_at, progress_at, contention, .. } = self.routing;
        let just_applied = own_progress_at == progress_at && contention == 0;
        busy_at.is_none_or(|at| self.clock.since(at) >= IDLE + self.round_time() * 3)
            && (!self.outbox.is_waiting() || just_applied)
            && self.furthest() == self.learner.chosen()
    }

    /// Whether this node has had work for `multiple` times its patience, and the log has not
    /// grown; or for far longer, and the log has grown without it.
    pub(super) fn is_leader_stuck(&mut self, multiple: u32) -> bool {
        let Routing { work_since: Some(work_since), progress_at, claimed_at, .. } = self.routing
        else {
            return false;
        };
        let since = work_since.max(progress_at).max(claimed_at.unwrap_or_default());
        self.clock.due(since + self.patience() * multiple)
            || self.is_starved(self.long_patience() * multiple)
    }

    fn is_starved(&mut self, limit: Duration) -> bool {
        let routing = &self.routing;
        let since = routing.work_since.map(|since| since.max(routing.own_progress_at));
        let since = since.map(|since| since.max(routing.tried_at));
        since.is_some_and(|since| self.clock.due(since + limit))
    }

    /// Whether a Prepare would be answered. One that is not would only disturb a working leader,
    /// so this asks for fresher evidence than [`Replica::is_eligible`] does.
    pub(super) fn may_prepare(&mut self) -> bool {
        let (now, lately) = (self.clock.now, HEARTBEAT_INTERVAL * 3);
        let fresh = self.majority_of_peers(|peer| peer.listens && peer.heard_within(lately, now));
        if now < self.routing.rest_until {
            self.clock.wake_at(self.routing.rest_until);
        }
        fresh && self.is_eligible()
    }

    /// Seals the entry that commands are being packed into, unless more may yet fill it at no
    /// cost: earlier entries are out, and the disk has only just begun a write. If full entries
    /// are about to leave it goes with them, since on its own it would take another sync.
    pub(super) fn seal_commands(&mut self) {
        let alone = self.outbox.is_waiting() && !self.outbox.has_unsent();
        let filling = self.disk.writing_since().filter(|_| alone);
        if self.outbox.has_room_for_open(self.window())
            && filling.is_none_or(|since| self.clock.due(since + Duration::from_millis(1)))
        {
            self.outbox.seal();
        }
    }
}
