//! What a policy decides from: how this node is doing, who leads, and how well.

use super::*;

/// The least time for which a leader may make no progress.
const PATIENCE: Duration = Duration::from_millis(40);

/// The longest that a node sits out after its ballots came to nothing.
const LONGEST_REST: Duration = Duration::from_secs(3);

pub struct View<'a> {
    pub own: Condition,
    pub leader: Option<Leader>,
    pub history: History,
    pub backoff: Backoff,
    pub log: &'a Log,
    pub peers: &'a Peers,
}

/// How this node is doing at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Condition {
    pub now: Time,
    pub place: Place,
    pub has_term: bool,
    /// It votes, is caught up, reaches a majority and has a working disk.
    pub fit: bool,
    /// A peer has chosen slots to give it.
    pub behind: bool,
    /// How long one phase should take.
    pub round_time: Duration,
    /// When the write in flight began.
    pub writing_since: Option<Time>,
}

/// What this node needs a leader for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// It has commands, asks for its seat, or needs slots settled.
    pub any: bool,
    pub commands: bool,
    /// Some of its entries are on their way through a leader.
    pub entries_out: bool,
    /// A caller has asked it to lead.
    pub requested: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Leader {
    pub node: NodeId,
    /// The node to send to: the leader itself, or a peer that reaches it.
    pub next_hop: NodeId,
}

/// When things last happened.
#[derive(Clone, Copy, Debug, Default)]
pub struct History {
    /// Another node's ballot began, unless it has ended.
    pub claimed_at: Option<Time>,
    /// How far any peer is known to have the log, and when that was news.
    pub furthest: (Slot, Time),
    /// The log grew; it grew by another node's command; and by one of this node's.
    pub grew_at: Time,
    pub others_wrote_at: Option<Time>,
    pub own_wrote_at: Time,
    /// Since then this node has had work, and has been able to lead.
    pub waiting_since: Option<Time>,
    /// Its own ballot ended.
    pub tried_at: Time,
}

/// Keeps rivals from cutting each other short for ever.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backoff {
    /// How many ballots have begun since the log last grew.
    pub contention: u32,
    /// Stretches waits by up to a quarter, so that rivals do not run out of patience together.
    jitter: f32,
    /// How many of this node's ballots in a row came to nothing, and when it may try again.
    failures: u32,
    pub rest_until: Time,
}

impl Condition {
    /// How long anything may be stuck before it is started afresh.
    pub fn long_patience(&self) -> Duration {
        Duration::from_secs(1) + self.round_time * 16
    }
}

impl Backoff {
    pub fn note_rival(&mut self, io: &mut Io) {
        self.contention += 1;
        self.jitter = io.random.f32() / 4.0;
    }

    /// To lose a race is no failure, but a node whose ballots drag on in vain only gets in the way.
    pub fn note_term_ended(&mut self, in_vain: Option<Duration>, own: Condition, io: &mut Io) {
        let patience = self.patience(own);
        // No ballot waits for longer than `long_patience`, however far `patience` has doubled.
        let race = patience.min(own.long_patience()) / 2;
        match in_vain {
            None => self.failures = 0,
            Some(time) if time < race => {}
            Some(_) => {
                let rest = (patience * ((1 << self.failures.min(8)) - 1)).min(LONGEST_REST);
                self.rest_until = io.now + rest.mul_f32(1.0 - io.random.f32() / 2.0);
                self.failures += 1;
            }
        }
    }

    pub fn patience(&self, own: Condition) -> Duration {
        let doublings = self.contention.saturating_sub(1).min(4);
        ((PATIENCE + own.round_time * 4) * (1 << doublings)).mul_f32(1.0 + self.jitter)
    }
}

impl View<'_> {
    /// How long a leader may make no progress. It grows while ballots cut each other short.
    pub fn patience(&self) -> Duration {
        self.backoff.patience(self.own)
    }

    /// The leader, if it is this node or one that it reaches.
    pub fn direct_leader(&self) -> Option<NodeId> {
        self.leader.filter(|leader| leader.node == leader.next_hop).map(|leader| leader.node)
    }

    /// Whether this node could lead: it is fit, and is not sitting out.
    pub fn is_eligible(&self) -> bool {
        self.own.fit && self.own.now >= self.backoff.rest_until
    }

    /// Whether a Prepare would be answered. One that is not would only disturb a working leader,
    /// so this asks for fresher evidence than [`View::is_eligible`] does.
    pub fn may_prepare(&self, io: &mut Io) -> bool {
        let (now, voters) = (io.now, self.log.electorate().current());
        io.due(self.backoff.rest_until)
            && self.own.fit
            && self.peers.majority(voters, |peer| {
                peer.is_reachable(now) && peer.heard_within(HEARTBEAT_INTERVAL * 3, now)
            })
    }

    /// Whether nobody leads, nor has just begun to out of this node's sight.
    pub fn is_vacant(&self, io: &mut Io) -> bool {
        let lapsed = |at| io.due(at + self.patience());
        self.leader.is_none() && self.history.claimed_at.is_none_or(lapsed)
    }

    /// Whether this node has had work for `multiple` times its patience, and the log has not
    /// grown, here or at a peer; or for far longer, and the whole log is known to lack its work.
    pub fn is_leader_stuck(&self, multiple: u32, io: &mut Io) -> bool {
        let History { waiting_since, grew_at, claimed_at, furthest, .. } = self.history;
        let grew_at = grew_at.max(furthest.1);
        let since = waiting_since.map(|at| at.max(grew_at).max(claimed_at.unwrap_or_default()));
        since.is_some_and(|since| io.due(since + self.patience() * multiple))
            || (!self.own.behind && self.is_starved(self.own.long_patience() * multiple, io))
    }

    /// Whether this node's work has waited for `limit` since it last moved or tried.
    pub fn is_starved(&self, limit: Duration, io: &mut Io) -> bool {
        let History { waiting_since, own_wrote_at, tried_at, .. } = self.history;
        waiting_since.is_some_and(|at| io.due(at.max(own_wrote_at).max(tried_at) + limit))
    }
}
