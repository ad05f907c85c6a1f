//! What must hold in every state, and what must happen in some for that to mean anything.
//!
//! What is chosen is worked out here from the votes on the disks, with none of the roles' code.

use std::panic::catch_unwind;

use stateright::Property;

use super::network::Network;
use super::node::Node;
use super::{Bounds, Bug, State};
use crate::paxos::journal::Journal;
use crate::paxos::learner::Learner;
use crate::paxos::types::{MemberId, Slot, Value, Vote};

pub const ONE_CHOSEN: &str = "a slot has one chosen value";
pub const ONE_PROPOSED: &str = "a ballot proposes one value in a slot";
pub const REPLIES_ARE_DURABLE: &str = "a vote is on disk before it is reported";
pub const ONLY_CHOSEN_LEARNED: &str = "whatever can be learned is chosen";
pub const VOTERS_ARE_KNOWN: &str = "a slot's voters are settled before anybody proposes in it";

pub fn all(bounds: &Bounds) -> Vec<Property<Bounds>> {
    let mut properties = vec![
        Property::always(ONE_CHOSEN, one_chosen),
        Property::always(ONE_PROPOSED, one_proposed),
        Property::always(REPLIES_ARE_DURABLE, replies_are_durable),
        Property::always(ONLY_CHOSEN_LEARNED, only_chosen_learned),
        Property::always(VOTERS_ARE_KNOWN, voters_are_known),
        Property::sometimes("every node learns every slot", |bounds: &Bounds, state: &State| {
            state.nodes.iter().all(|node| node.learner.chosen().0 == bounds.slots)
        }),
        Property::sometimes("a proposer adopts an earlier ballot's value", |_, state: &State| {
            let accepts = &state.network.accepts;
            let adopts = |earlier: &Vote, later: &Vote| {
                (earlier.slot, &earlier.value) == (later.slot, &later.value) && earlier != later
            };
            accepts.iter().any(|earlier| accepts.iter().any(|later| adopts(earlier, later)))
        }),
    ];
    // These are costly, and need no second slot.
    if bounds.slots == 1 {
        properties.extend([
            Property::sometimes("a count teaches", |it, state| teaches(it, state, by_count)),
            Property::sometimes("a Commit teaches", |it, state| teaches(it, state, by_commit)),
            Property::sometimes("a survey teaches", |it, state| teaches(it, state, by_survey)),
            Property::sometimes("votes teach", |it, state| teaches(it, state, by_votes)),
        ]);
    }
    if bounds.window > 1 {
        properties.push(Property::sometimes("a no-op fills a gap", |bounds, state: &State| {
            chosen(bounds, &state.network, Slot(0)).any(|value| value.is_empty())
        }));
    }
    if bounds.change.is_some() {
        properties.push(Property::sometimes(
            "the new voters choose",
            |bounds: &Bounds, state: &State| {
                let slot = Slot(bounds.window);
                voters(bounds, &state.network, slot) != Some(bounds.first_voters().0)
                    && chosen(bounds, &state.network, slot).next().is_some()
            },
        ));
    }
    properties
}

/// The voters of `slot`, once the slots that they depend on are chosen.
fn voters(bounds: &Bounds, network: &Network, slot: Slot) -> Option<Vec<MemberId>> {
    let mut voters = bounds.first_voters();
    for earlier in Slot(0).until(Slot((slot + 1).since(Slot(bounds.window)))) {
        let value = chosen(bounds, network, earlier).next()?;
        voters = bounds.handover(earlier, &value).unwrap_or(voters);
    }
    Some(voters.0)
}

/// Each value that a majority has voted for in `slot` under one ballot.
pub fn chosen(bounds: &Bounds, network: &Network, slot: Slot) -> impl Iterator<Item = Value> {
    let voters = voters(bounds, network, slot).unwrap_or_default();
    let is_carried = move |proposal: &&Vote| {
        let cast =
            network.cast.iter().filter(|(vote, by)| vote == *proposal && voters.contains(by));
        2 * cast.count() > voters.len()
    };
    let proposals = network.accepts.iter().filter(move |proposal| proposal.slot == slot);
    proposals.filter(is_carried).map(|proposal| proposal.value.clone())
}

fn slots(bounds: &Bounds) -> impl Iterator<Item = Slot> {
    Slot(0).until(Slot(bounds.slots))
}

fn one_chosen(bounds: &Bounds, state: &State) -> bool {
    slots(bounds).all(|slot| {
        let mut values = chosen(bounds, &state.network, slot);
        values.next().is_none_or(|first| values.all(|value| value == first))
    })
}

fn one_proposed(_: &Bounds, state: &State) -> bool {
    let places = || state.network.accepts.iter().map(|proposal| (proposal.slot, proposal.ballot));
    places().zip(places().skip(1)).all(|(one, next)| one != next)
}

fn replies_are_durable(_: &Bounds, State { network, .. }: &State) -> bool {
    let is_cast = |from, vote: &Vote| network.cast.contains(&(vote.clone(), from));
    network.reported_votes.iter().all(|(from, vote)| is_cast(*from, vote))
        && network
            .promises
            .iter()
            .all(|(from, page)| page.votes.iter().all(|vote| is_cast(*from, vote)))
        && network.accepteds.iter().all(|&accepted| {
            network.cast.iter().any(|(vote, by)| (*by, vote.ballot, vote.slot) == accepted)
        })
}

fn voters_are_known(bounds: &Bounds, State { network, .. }: &State) -> bool {
    network.accepts.iter().all(|proposal| voters(bounds, network, proposal.slot).is_some())
}

fn only_chosen_learned(bounds: &Bounds, State { nodes, network }: &State) -> bool {
    let truth: Vec<_> = slots(bounds).map(|slot| chosen(bounds, network, slot).next()).collect();
    let is_true = |slot: Slot, value: &Value| truth[slot.0 as usize].as_ref() == Some(value);
    let is_right = |learner: Learner| {
        slots(bounds).all(|slot| learner.value(slot).is_none_or(|value| is_true(slot, value)))
    };
    let learns_right = |node| {
        GROUNDS.iter().all(|&ground| taught(ground, bounds, node, network).is_some_and(is_right))
    };
    network.reported_values.iter().all(|(slot, value)| is_true(*slot, value))
        && nodes.iter().map(|node| &**node).all(learns_right)
}

/// One way of learning. It returns what a node's learner becomes on hearing all that bears on it,
/// and hears each reply twice, since a repeat must not count.
type Ground = fn(&Bounds, &Node, &Network) -> Learner;

const GROUNDS: [Ground; 4] = [by_count, by_commit, by_votes, by_survey];

/// `None` if the learner panics, as it does when it is taught two values for one slot.
fn taught(ground: Ground, bounds: &Bounds, node: &Node, network: &Network) -> Option<Learner> {
    catch_unwind(|| ground(bounds, node, network)).ok()
}

fn by_count(_: &Bounds, node: &Node, network: &Network) -> Learner {
    let mut learner = node.learner.clone();
    if let Some(mut proposer) = node.proposer.clone() {
        for &(from, ballot, slot) in network.accepteds.iter().chain(&network.accepteds) {
            proposer.accepted(from, (ballot, slot, slot + 1), &node.electorate, &mut learner);
        }
    }
    learner
}

fn by_commit(_: &Bounds, node: &Node, network: &Network) -> Learner {
    let (mut learner, mut acceptor) = (node.learner.clone(), node.acceptor.clone());
    for (&ballot, &chosen) in &network.commits {
        learner.commit(ballot, chosen);
    }
    while learner.advance(&mut acceptor, &mut Journal::default()).is_some() {}
    learner
}

/// Any Accepted may also be told to any learner. A learner keeps only a voter's latest ballot, so
/// it hears the ballots in order, and counts after each vote. It only ever counts its next slot.
fn by_votes(bounds: &Bounds, node: &Node, network: &Network) -> Learner {
    let mut learner = node.learner.clone();
    let Some(own) = node.acceptor.vote(learner.chosen()) else { return learner };
    let mut votes = Vec::from_iter(&network.accepteds);
    votes.sort_by_key(|(_, ballot, _)| ballot);
    for &&(from, ballot, slot) in votes.iter().flat_map(|vote| [vote, vote]) {
        let ballot = if bounds.has(Bug::CountOtherBallots) { own.ballot } else { ballot };
        learner.voted(from, ballot, slot..slot + 1, &node.electorate);
        learner.count(&node.acceptor, &node.electorate);
    }
    learner
}

fn by_survey(_: &Bounds, node: &Node, network: &Network) -> Learner {
    let mut learner = node.learner.clone();
    learner.survey(1);
    for (from, vote) in network.reported_votes.iter().chain(&network.reported_votes) {
        learner.report(*from, 1, vote.clone(), &node.electorate);
    }
    learner
}

fn teaches(bounds: &Bounds, State { nodes, network }: &State, ground: Ground) -> bool {
    nodes.iter().any(|node| {
        taught(ground, bounds, node, network).is_some_and(|after| after.end() > node.learner.end())
    })
}
