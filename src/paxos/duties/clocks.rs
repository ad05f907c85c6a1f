//! Time in the log: what a leader stamps its values with, and when to ask for a tick.
//!
//! The *agreed time* is the greatest stamp in the log, so one stamp from a clock that has jumped
//! ahead would spoil it for good. Heartbeats therefore carry their senders' wall clocks, and a
//! stamp is the latest time that a majority of the voters' clocks have reached.
//!
//! The agreed time moves only when something is chosen. So when the state machine's next timer is
//! due, a node asks for a *tick*: a value that holds nothing but a stamp.

use super::*;
use crate::paxos::peers::SILENCE;

/// A timer that is due already, and has not fired, gets a tick this long after the last stamp.
const OVERDUE_PAUSE: Duration = Duration::from_millis(10);

/// Clocks that differ by more than this are reported.
const TOLERANCE: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub struct Clocks {
    /// What this node's wall clock showed at the start of the turn.
    pub own: Stamp,
}

impl Clocks {
    /// The latest time that the clocks of a majority have reached, if the log may hold times.
    pub fn majority(&self, log: &Log, peers: &Peers, now: Time) -> Option<Stamp> {
        if log.agreed.version().engine < 2 {
            return None;
        }
        let voters = log.electorate().current();
        let mut readings = [None; MAX_MEMBERS];
        for (reading, &voter) in readings.iter_mut().zip(&voters.0) {
            *reading = match voter == peers.own.member {
                true => Some(self.own),
                false => peers.running(voter).and_then(|peer| self.reading(peer, now)),
            };
        }
        let readings = &mut readings[..voters.0.len()];
        readings.sort_unstable();
        readings.iter().rev().nth(voters.quorum() - 1).copied().flatten()
    }

    /// The entry that asks for a tick, once the state machine's timer is due.
    pub fn tick(&self, view: &View, io: &mut Io) -> Option<Bytes> {
        let (log, agreed) = (view.log, view.log.agreed.time());
        let at = match log.applied.timer.filter(|_| !view.own.behind)? {
            timer if timer > agreed => timer,
            // It will fire in a slot that the machine has yet to apply.
            _ if log.applied.end < log.agreed.end() => return None,
            _ => agreed + OVERDUE_PAUSE,
        };
        // Every node has the same timer. The leader goes first, and the voters follow one by one.
        let place =
            log.electorate().latest().0.iter().position(|&it| it == view.peers.own.member)?;
        let turn = if view.own.has_term { 0 } else { place + usize::from(view.leader.is_some()) };
        let due = at + view.patience() * turn as u32;
        let wait = due.since(self.majority(log, view.peers, io.now)?);
        io.due(io.now + wait).then(|| Control::Tick(at).to_entry())
    }

    /// What an operator should know about the clocks.
    pub fn warnings(&self, log: &Log, peers: &Peers, now: Time) -> Vec<String> {
        let Some(majority) = self.majority(log, peers, now) else { return Vec::new() };
        let (ahead, behind) = (self.own.since(majority), majority.since(self.own));
        let mut warnings = Vec::new();
        if ahead.max(behind) > TOLERANCE {
            let side = if ahead > behind { "ahead of" } else { "behind" };
            warnings.push(format!(
                "this node's clock is {} s {side} the time that a majority have reached; check the \
                 clocks of the voters",
                ahead.max(behind).as_secs()
            ));
        }
        let lead = log.agreed.time().since(majority);
        if lead > TOLERANCE {
            warnings.push(format!(
                "the agreed time is {} s ahead of a majority's clocks; it stands still, and no \
                 timer fires, until they have caught up with it",
                lead.as_secs()
            ));
        }
        warnings
    }

    /// What the clock of `peer` shows by now, if it is running.
    fn reading(&self, peer: &Peer, now: Time) -> Option<Stamp> {
        let (said, heard_at) = peer.heartbeat.as_ref().filter(|_| peer.is_heard(now))?;
        let age = now.saturating_sub(*heard_at);
        let reading = said.trailer.clock? + age;
        // A long age may be this node's monotonic clock jumping, so its other clock must agree.
        Some(if age < SILENCE { reading } else { reading.min(self.own) })
    }
}
