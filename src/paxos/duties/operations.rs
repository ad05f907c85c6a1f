//! What an operator asks for: a change of members, or this node's reset.
//!
//! To remove, demote, move or reset a voter takes it out of service, so a roll call must first show
//! that the others can do without it. The node announces its *intent* in its heartbeats before it calls
//! the roll, and counts nobody whom another node intends to take away. So of two operations at
//! once, at least one sees the other, and they cannot both pass on the same evidence.

use std::collections::VecDeque;

use super::*;
use crate::paxos::membership::Part;

/// How long the roll is called, beyond the time in which anything counts as stuck.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Operations {
    /// They are ruled on in order, one at a time.
    pub waiting: VecDeque<Operation>,
    /// For the first of them.
    call: Option<RollCall>,
    /// A change that has passed and is yet to be applied, and the node that it takes away.
    passed: Option<(CommandId, NodeId)>,
    /// A reset has passed, and the node's last heartbeats must still say so.
    resetting: bool,
}

impl Operations {
    /// The node that this one means to take out of service.
    pub fn intent(&self, own: NodeId) -> Option<NodeId> {
        let calling = self.waiting.front().filter(|_| self.call.is_some());
        let passed = self.resetting.then_some(own).or(self.passed.map(|(_, node)| node));
        passed.or_else(|| calling?.target(own))
    }

    /// Keeps up the intent until the change `id` has been applied.
    pub fn note_proposed(&mut self, id: CommandId, target: NodeId) {
        self.passed = Some((id, target));
    }

    /// The ruling on the first operation, once there is one.
    pub fn poll(
        &mut self,
        name: &str,
        own: Condition,
        log: &Log,
        peers: &mut Peers,
        io: &mut Io,
    ) -> Option<Result<Operation, ChangeError>> {
        let is_applied = |id: CommandId| {
            log.applied.answered.is_some_and(|last| last.origin == id.origin && last >= id)
        };
        self.passed.take_if(|(id, _)| is_applied(*id));
        let operation = self.waiting.front()?;
        let call = self.call.get_or_insert(RollCall::new(io.now));
        let ruling = match (Evidence { name, call, log, peers, now: io.now })
            .judge(operation, own.place)
        {
            Ok(()) if self.passed.is_none() || operation.target(peers.own.node).is_none() => Ok(()),
            Ok(()) => Err(ChangeError::InProgress),
            refusal => refusal,
        };
        // The call proves nothing until its questions carry this operation's intent.
        if self.passed.is_some() {
            call.ask_again(io.now);
        }
        if ruling.is_err() && !io.due(call.began + PATIENCE + own.long_patience()) {
            call.ask(peers, io);
            return None;
        }
        self.resetting = ruling.is_ok() && *operation == Operation::Reset;
        self.call = None;
        io.wake_at(io.now);
        self.waiting.pop_front().map(|operation| ruling.map(|()| operation))
    }
}

/// What a roll call has shown so far.
struct Evidence<'a> {
    /// This node's.
    name: &'a str,
    call: &'a RollCall,
    log: &'a Log,
    peers: &'a Peers,
    now: Time,
}

impl<'a> Evidence<'a> {
    fn judge(&self, operation: &Operation, place: Place) -> Result<(), ChangeError> {
        let (own, electorate) = (self.peers.own, self.log.electorate());
        if let Operation::Change(change) = operation
            && change.engine() > self.log.agreed.version().engine
        {
            return Err(match place.knows_seats() {
                _ if !self.log.has_state() => ChangeError::NoState,
                true => ChangeError::NeedsUpgrade(self.holdout(change.engine()).into()),
                false => ChangeError::VotersUnknown,
            });
        }
        let Some(target) = operation.target(own.node) else { return Ok(()) };
        let is_reset = matches!(operation, Operation::Reset);
        if !self.log.has_state() {
            // It may not know the voters, and its log may be the only one that is complete.
            return Err(ChangeError::NoState);
        }
        if !place.knows_seats() {
            // It may be one of the founders, and cannot tell yet.
            let is_new = place == Place::Blank && self.log.acceptor.promised() == Ballot::ZERO;
            return if is_reset && is_new { Ok(()) } else { Err(ChangeError::VotersUnknown) };
        }
        let Some(voters) = self.remaining(operation, target) else { return Ok(()) };
        let name = match operation {
            Operation::Change(change) => change.name(),
            Operation::Reset => self.name,
        };
        let answers = |voter| self.answer(voter).filter(|said| said.sender.node() != target);
        let is_own = |voter| voter == own.member && target != own.node;
        if !voters.majority(|voter| is_own(voter) || answers(voter).is_some()) {
            return Err(ChangeError::Needed(name.into()));
        }
        // A reset loses this node's votes, so the others must hold all that earlier voters chose.
        let holds_log = |said: &Heartbeat| !is_reset || said.position.durable >= electorate.since();
        let stays = |voter| match answers(voter) {
            Some(said) => self.is_level(said) && holds_log(said) && self.stays(said.sender.node()),
            None => is_own(voter) && self.stays(own.node),
        };
        let has_state =
            |&voter| is_own(voter) || answers(voter).is_some_and(|it| it.claim.eligible);
        let is_changing = electorate.switch().is_some() || self.log.may_be_changing();
        let settled = !is_changing && voters.0.iter().any(has_state);
        if settled && voters.majority(stays) { Ok(()) } else { Err(ChangeError::InProgress) }
    }

    /// The voters of which a majority must do without `target`. `None` if nobody depends on it.
    fn remaining(&self, operation: &Operation, target: NodeId) -> Option<Voters> {
        let (membership, own) = (self.log.agreed.membership(), self.peers.own.member);
        let mut voters = membership.electorate.latest().clone();
        let seat = membership.seat(target);
        let voter = seat.and_then(|seat| seat.voter());
        let part = seat.map(|seat| match seat.part {
            Part::Observer { .. } if seat.holder != Some(own) => {
                Part::Observer { has_voted: false }
            }
            part => part,
        });
        match (operation, voter, part) {
            // One that was removed or demoted serves until the others hold all that it voted on.
            (Operation::Reset, ..) if voters.contains(own) || membership.is_retired(own) => {}
            (Operation::Reset, _, Some(Part::Observer { has_voted: true })) => {}
            // Its admission may be chosen already, and would give it the vote of that seat.
            (Operation::Reset, _, Some(Part::Voter | Part::Promoted { .. })) => {
                voters.0.retain(|&other| Some(other) != voter);
                voters.0.push(own);
            }
            (Operation::Change(Change::Remove(_) | Change::Demote(_)), Some(voter), _) => {
                voters.0.retain(|&other| other != voter);
            }
            // Two voters can never do without one, and reach it at its old address meanwhile.
            (Operation::Change(_), Some(_), _) if voters.0.len() > 2 => {}
            _ => return None,
        }
        Some(voters)
    }

    /// The name of a member that keeps the cluster from agreeing on `engine`.
    fn holdout(&self, engine: u32) -> &'a str {
        let members = self.peers.all.iter().filter(|peer| !peer.guest);
        let is_older = |peer: &&Peer| peer.is_reachable(self.now) && peer.version().engine < engine;
        let older = members.clone().find(is_older);
        let holdout = older.or_else(|| members.clone().find(|peer| !peer.is_reachable(self.now)));
        holdout.map_or(self.name, |peer| &peer.address.name)
    }

    fn answer(&self, voter: MemberId) -> Option<&'a Heartbeat> {
        let peer = self.peers.running(voter).filter(|peer| peer.is_reachable(self.now))?;
        // A voter without a state has nothing to give a successor.
        self.call.answer(peer).filter(|said| !said.trailer.stateless)
    }

    /// Whether the sender neither knows of later voters than this node does, nor may have helped to
    /// choose some.
    fn is_level(&self, said: &Heartbeat) -> bool {
        let is_same = said.trailer.epoch == self.log.electorate().epoch();
        !said.trailer.unsettled && (is_same || said.position.chosen <= self.log.chosen())
    }

    /// Whether no peer intends to take `node` away.
    fn stays(&self, node: NodeId) -> bool {
        let intends = |peer: &Peer| peer.is_heard(self.now) && peer.trailer().intent == Some(node);
        !self.peers.all.iter().any(intends)
    }
}
