//! Model checking: every run of the real roles, within small bounds.
//!
//! A [`node`] holds the production acceptor, learner, proposer, journal and electorate, and
//! recovers with the production replay. What the duties decide by timers, the checker tries in
//! every order. The [`network`] never forgets a message, so each can arrive at any time, any number
//! of times, or never. The [`properties`] judge a state by the votes that are on the disks.
//!
//! Explored naively this has far too many states. Three reductions make it small, and each only
//! adds behaviour to what a real cluster can do:
//!
//! - *What a node can say without changing, it says at once*: its answer to a probe or to a
//!   repeated Prepare, and its Commit. Nobody has to hear it, so saying it rules nothing out.
//! - *Promises are heard just before the proposal that they support*, by a copy of the proposer, in
//!   every combination. They affect nothing else, and are still in the network then.
//! - *A node may learn a slot as soon as it is chosen*, by no message at all. In return, every state
//!   is checked for what a copy of each node concludes from all the messages in the network. If
//!   that is always chosen, then by induction no real learner does anything that is not tried here.
//!
//! Left out are liveness, reads, snapshots, and the code in `replica` that drives the roles.

mod network;
mod node;
mod properties;
mod tests;

use std::sync::Arc;

use stateright::{Model, Property};

use self::network::Network;
use self::node::{Node, Step};
use super::electorate::Voters;
use super::types::{MemberId, Slot, Value};

/// What is explored. Members are numbered from 1, and the first three vote in slot 0.
#[derive(Clone, Debug)]
struct Bounds {
    slots: u64,
    /// How many ballots each member may start.
    ballots: &'static [u8],
    /// Which members may restart, at any point and any number of times.
    restarts: &'static [u64],
    /// Whose writes begin and end in steps of their own, rather than with the step that causes them.
    slow_disks: &'static [u64],
    /// How far past the known log a proposer may go.
    window: u64,
    /// The voters that member 1's value in slot 0 hands over to.
    change: Option<&'static [u64]>,
    bug: Option<Bug>,
}

/// A mistake in driving the roles, planted to show that the properties can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Bug {
    /// Replies are released when their write begins.
    ReplyBeforeSync,
    /// A restart keeps the votes but not the promise.
    ForgetPromise,
    /// A prepared proposer proposes its own value, whatever the promises report.
    IgnoreReported,
    /// A promise's last page is taken for the whole of it.
    SkipPage,
    /// A proposer that has lost a slot announces it all the same.
    CommitLostSlot,
    /// A learner counts votes under any ballot towards the value of its own vote.
    CountOtherBallots,
    /// A chosen change of voters is not acted on.
    KeepOldVoters,
}

impl Bounds {
    fn has(&self, bug: Bug) -> bool {
        self.bug == Some(bug)
    }

    fn first_voters(&self) -> Voters {
        voters(&[1, 2, 3])
    }

    /// The voters that `value` hands over to, if it is chosen in `slot`.
    fn handover(&self, slot: Slot, value: &Value) -> Option<Voters> {
        self.change.filter(|_| slot == Slot(0) && *value == value_of(MemberId(1), 1)).map(voters)
    }
}

fn voters(members: &[u64]) -> Voters {
    Voters(members.iter().copied().map(MemberId).collect())
}

/// What a member wants chosen. It is something else for each ballot that it starts.
fn value_of(member: MemberId, started: u8) -> Value {
    Value::from(&[member.0 as u8, started][..])
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    nodes: Vec<Arc<Node>>,
    network: Arc<Network>,
}

impl Model for Bounds {
    type State = State;
    type Action = (MemberId, Step);

    fn init_states(&self) -> Vec<State> {
        let node = |member| Arc::new(Node::new(MemberId(member), self));
        let nodes = (1..=self.ballots.len() as u64).map(node).collect();
        vec![State { nodes, network: Arc::default() }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<(MemberId, Step)>) {
        for node in &state.nodes {
            let mut steps = node.steps(&state.network, self);
            let next = node.learner.chosen();
            steps.extend(properties::chosen(self, &state.network, next).map(Step::Learn));
            actions.extend(steps.into_iter().map(|step| (node.member, step)));
        }
    }

    fn next_state(&self, last: &State, (member, step): (MemberId, Step)) -> Option<State> {
        let place = member.0 as usize - 1;
        let (mut node, mut network) = (Node::clone(&last.nodes[place]), last.network.clone());
        node.take(step, &mut network, self);
        if node == *last.nodes[place] && Arc::ptr_eq(&network, &last.network) {
            return None;
        }
        node.volunteer(&mut network, self);
        let mut nodes = last.nodes.clone();
        nodes[place] = Arc::new(node);
        // States that differ only in promises which nobody will ever look at are one state.
        network
            .drop_promises(|ballot| nodes[ballot.member.0 as usize - 1].is_done_with(ballot, self));
        Some(State { nodes, network })
    }

    fn properties(&self) -> Vec<Property<Bounds>> {
        properties::all(self)
    }
}
