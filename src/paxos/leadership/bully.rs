//! `bully`: the highest-ranked node that could lead, does.
//!
//! A node with no leader, or with one that it outranks, sends Election to every node above it.
//! One that could lead answers OK and holds an election of its own. A node that hears no OK sends
//! Coordinator to all, and prepares a ballot. Two nodes may both win when messages are lost; the
//! ballots keep that safe, and the higher node bullies its way back.

use super::*;

/// A leader that stays stuck for this many times a node's patience is taken over without an
/// election, since it may answer OK for ever and yet get nothing chosen.
const BYPASS: u32 = 12;

#[derive(Clone, Copy, Debug)]
pub enum Bully {
    Idle,
    /// Election has been sent, and an OK may come until then.
    Calling(Time, Retry),
    /// This higher node has answered, and its Coordinator may come until then, or it falls silent.
    Yielded(NodeId, Time),
}

impl LeaderPolicy for Bully {
    fn decide(&mut self, _: Demand, view: &View, io: &mut Io) -> Decision {
        if !view.is_eligible() {
            *self = Bully::Idle;
        } else if (view.is_leader_stuck(BYPASS, io) || self.wins(view, io))
            && !must_give_way(view, io)
            && view.may_prepare(io)
        {
            *self = Bully::Idle;
            for peer in view.peers.all.iter().filter(|peer| !peer.guest) {
                io.send(peer.node, Message::Coordinator, false);
            }
            return Decision::TakeOver;
        }
        Decision::Forward
    }

    fn receive(&mut self, from: NodeId, message: &Message, view: &View, io: &mut Io) {
        let yielded = Bully::Yielded(from, io.now + view.patience() * 3);
        match (message, *self) {
            (Message::Election, election) if view.is_eligible() => {
                io.send(from, Message::Ok, false);
                if view.own.has_term {
                    io.send(from, Message::Coordinator, false);
                } else if matches!(election, Bully::Idle) {
                    *self = call_election(view, io);
                }
            }
            (_, Bully::Idle) => {}
            (Message::Ok, Bully::Calling(..)) => *self = yielded,
            (Message::Coordinator, _) if outranks(from, view) => *self = yielded,
            _ => {}
        }
    }

    fn leads_when_idle(&self) -> bool {
        true
    }
}

impl Bully {
    /// Moves the election on, and returns whether this node has won it.
    fn wins(&mut self, view: &View, io: &mut Io) -> bool {
        let now = io.now;
        let is_heard = |node| view.peers.get(node).is_some_and(|peer| peer.is_heard(now));
        match self {
            Bully::Calling(until, _) if io.due(*until) => return true,
            Bully::Calling(_, retry) => {
                if retry.fire(view.peers.timeout(io.now).max(view.patience() / 8), io) {
                    send_elections(true, view, io);
                }
            }
            Bully::Yielded(to, until) if is_heard(*to) && !io.due(*until) => {}
            Bully::Idle | Bully::Yielded(..) => {
                let rightful = |node| outranks(node, view) || is_rebuilding(node, view);
                let led = view.leader.is_some_and(|leader| rightful(leader.node));
                let content = led && !view.is_leader_stuck(1, io);
                *self = if content { Bully::Idle } else { call_election(view, io) };
            }
        }
        false
    }
}

/// Whether ballots are cutting each other short, and the latest has yet to have its time. Rank
/// cannot end such a duel: a node that has missed a change of members has other ranks in mind.
fn must_give_way(view: &View, io: &mut Io) -> bool {
    let is_recent = |at| !io.due(at + view.patience());
    view.backoff.contention > 1 && view.history.claimed_at.is_some_and(is_recent)
}

fn call_election(view: &View, io: &mut Io) -> Bully {
    io.counters.elections += 1;
    io.wake_at(io.now);
    let until = if send_elections(false, view, io) { io.now + view.patience() } else { io.now };
    Bully::Calling(until, Retry::new(io.now))
}

/// Returns whether there is a higher node at all.
fn send_elections(retry: bool, view: &View, io: &mut Io) -> bool {
    let higher = view.peers.all.iter().filter(|peer| !peer.observer && outranks(peer.node, view));
    higher.clone().for_each(|peer| io.send(peer.node, Message::Election, retry));
    higher.count() > 0
}

/// Whether `leader` is deciding slots again that this node has compacted. It does so only for
/// want of a snapshot, and a ballot from here would not reach back to them.
fn is_rebuilding(leader: NodeId, view: &View) -> bool {
    view.peers.get(leader).is_some_and(|peer| peer.chosen < view.log.learner.compacted())
}

fn outranks(node: NodeId, view: &View) -> bool {
    let membership = view.log.agreed.membership();
    membership.rank(node) > membership.rank(view.peers.own.node)
}
