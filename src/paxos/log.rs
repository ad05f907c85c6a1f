//! This node's copy of the log: its votes, what it knows to be chosen, and what follows from that.

use std::collections::VecDeque;
use std::mem::take;

use super::acceptor::Acceptor;
use super::agreed::{Agreed, Effects};
use super::context::Io;
use super::electorate::Electorate;
use super::entry::{Control, Kind, split_entries};
use super::io::{Progress, Step, Task};
use super::journal::Journal;
use super::learner::Learner;
use super::outbox::Outbox;
use super::recovery::Replay;
use super::settings::{ENVELOPE_BYTES, Limits, MESSAGE_BYTES};
use super::types::{Slot, Value, Vote};

const SETTLED_VOTES_KEPT: usize = 16;

/// Most duties only read this. Votes and chosen slots enter it through its roles alone.
#[derive(Default)]
pub struct Log {
    pub acceptor: Acceptor,
    pub learner: Learner,
    pub journal: Journal,
    pub agreed: Agreed,
    /// What has been chosen since the applier was last given a task, which ended at `handed`.
    pub effects: Effects,
    pub handed: Slot,
    /// The applier is given the slots' values as well as their effects.
    pub hands_values: bool,
    pub applied: Progress,
    pub limits: Limits,
    /// Why there is no state, until a snapshot brings one. The log stands still meanwhile, and
    /// after a restart `agreed` is empty, however far the log reaches.
    pub damage: Option<String>,
    /// The last votes that the acceptor has let go because their slots were chosen. They are kept
    /// only for people to look at.
    pub settled_votes: VecDeque<Vote>,
}

impl Log {
    /// The log that `replay` describes, after `checkpoint`, which is `None` if it is damaged.
    pub fn recovered(checkpoint: Option<Agreed>, replay: &mut Replay, limits: Limits) -> Log {
        let (has_state, mut agreed) = (checkpoint.is_some(), checkpoint.unwrap_or_default());
        let (handed, mut effects) = (agreed.end(), Effects::default());
        if has_state {
            let values = replay.apply(&mut agreed, &mut effects);
            effects.steps.extend(values.into_iter().map(Step::Chosen));
        }
        // With or without a state, the slots whose votes were freed are chosen, and never empty.
        let acceptor = Acceptor::recovered(replay.promised, replay.end(), take(&mut replay.votes));
        let learner = Learner::recovered(replay.first, take(&mut replay.log));
        let journal = Journal::new(replay.writes);
        let applied = Progress { end: handed, ..Progress::default() };
        Log {
            acceptor,
            learner,
            journal,
            agreed,
            effects,
            handed,
            hands_values: false,
            applied,
            limits,
            damage: None,
            settled_votes: VecDeque::new(),
        }
    }

    pub fn has_state(&self) -> bool {
        self.damage.is_none()
    }

    /// The least that a snapshot must reach to be of use.
    pub fn snapshot_floor(&self) -> Slot {
        if self.has_state() { self.chosen() + 1 } else { self.chosen().max(Slot(1)) }
    }

    /// The first slot that is not known to be chosen.
    pub fn chosen(&self) -> Slot {
        self.learner.chosen()
    }

    /// This node has neither voted in nor learned any slot from here on.
    pub fn end(&self) -> Slot {
        self.acceptor.end().max(self.learner.end())
    }

    /// Whether this node has voted for a change of members that it does not know the fate of.
    pub fn may_be_changing(&self) -> bool {
        let votes =
            self.chosen().until(self.acceptor.end()).filter_map(|at| self.acceptor.vote(at));
        let mut entries =
            votes.flat_map(|vote| split_entries(vote.value.get(1..).unwrap_or_default()));
        entries.any(|(_, entry)| {
            let control = (entry.kind == Kind::Control).then(|| Control::decode(entry.body));
            matches!(
                control.flatten(),
                Some(Control::Change(_) | Control::Checked { .. } | Control::Admit { .. })
            )
        })
    }

    pub fn electorate(&self) -> &Electorate {
        self.agreed.electorate()
    }

    pub fn window(&self) -> u64 {
        self.agreed.shape().map_or(self.limits.window, |(window, _)| window)
    }

    pub fn value_bytes(&self) -> usize {
        self.agreed.shape().map_or(self.limits.value_bytes, |(_, bytes)| bytes)
    }

    /// The largest datagram that the cluster's values make.
    pub fn datagram_bytes(&self) -> usize {
        self.value_bytes() + MESSAGE_BYTES + ENVELOPE_BYTES
    }

    /// How many slots may be voted in or chosen ahead of the state machine.
    pub fn backlog(&self) -> u64 {
        self.limits.backlog_slots.max(2 * self.window())
    }

    /// No slot from here on is proposed, voted in or learned until the state machine moves on.
    pub fn backlog_end(&self) -> Slot {
        let taken = if self.has_state() { self.applied.end } else { self.chosen() };
        taken + self.backlog()
    }

    /// Whether the disk and the state machine have room for the slots below `end`.
    pub fn has_room(&self, end: Slot) -> bool {
        end <= self.backlog_end() && self.journal.unsynced_bytes() < self.limits.unsynced_bytes
    }

    /// Takes in the next slot, if its value is known. `outbox` tells how own entries travelled.
    pub fn advance(&mut self, outbox: &Outbox) -> Option<(Slot, Value)> {
        let vote = self.acceptor.vote(self.chosen()).cloned();
        let (slot, value) = self.learner.advance(&mut self.acceptor, &mut self.journal)?;
        self.settled_votes.extend(vote);
        if self.settled_votes.len() > SETTLED_VOTES_KEPT {
            self.settled_votes.pop_front();
        }
        if self.hands_values {
            self.effects.steps.push(Step::Chosen(value.clone()));
        }
        self.agreed.apply(&value, |entry| outbox.route(entry), &mut self.effects);
        Some((slot, value))
    }

    /// Gives the applier what has been chosen. Returns how many commands that holds.
    pub fn hand_to_applier(&mut self, io: &mut Io) -> u64 {
        let end = self.agreed.end();
        if end <= self.handed {
            return 0;
        }
        self.handed = end;
        let steps = Vec::with_capacity(self.effects.steps.len());
        let effects = std::mem::replace(&mut self.effects, Effects { steps, ..Effects::default() });
        io.counters.duplicates += effects.duplicates;
        io.counters.commands_joined += effects.joined;
        io.counters.voter_changes += effects.voter_changes;
        io.output.tasks.push(Task::Apply { steps: effects.steps, end });
        effects.commands
    }

    /// Jumps to where a snapshot ends. The promise and the votes past it stay.
    pub fn install(&mut self, agreed: Agreed) {
        let end = agreed.end();
        self.learner.skip_to(end);
        self.acceptor.forget(end);
        (self.agreed, self.handed, self.damage) = (agreed, end, None);
        self.effects.membership_changed = true;
    }
}
