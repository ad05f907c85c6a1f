//! Everything that was ever sent, and every vote that ever reached a disk.
//!
//! A message that speaks of several slots is kept as one fact for each, since its receiver takes
//! them one by one. That lets them arrive apart too, and merges runs that differ only in batching.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::paxos::message::{Message, Promise};
use crate::paxos::types::{Ballot, MemberId, Slot, Value, Vote};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Network {
    pub prepares: BTreeSet<(Ballot, Slot)>,
    pub promises: BTreeSet<(MemberId, Promise)>,
    /// Each proposal, as the vote that it asks for.
    pub accepts: BTreeSet<Vote>,
    pub accepteds: BTreeSet<(MemberId, Ballot, Slot)>,
    /// The furthest Commit of each ballot, which says all that the others do.
    pub commits: BTreeMap<Ballot, Slot>,
    /// What probes were answered with: votes, and values marked as chosen.
    pub reported_votes: BTreeSet<(MemberId, Vote)>,
    pub reported_values: BTreeSet<(Slot, Value)>,
    /// No message, but the truth that messages are judged by: who has durably cast each vote.
    pub cast: BTreeSet<(Vote, MemberId)>,
}

/// Adds an item to one of the network's sets, which is copied only if the item is news.
macro_rules! add {
    ($network:ident.$set:ident, $item:expr) => {{
        let item = $item;
        if !$network.$set.contains(&item) {
            Arc::make_mut($network).$set.insert(item);
        }
    }};
}

impl Network {
    /// Sends `message` to everybody.
    pub fn send(self: &mut Arc<Network>, from: MemberId, message: Message) {
        match message {
            Message::Prepare { ballot, first } => add!(self.prepares, (ballot, first)),
            Message::Promise(page) => add!(self.promises, (from, Promise { synced: 0, ..page })),
            Message::Accept(accept) => {
                let ballot = accept.ballot;
                for (slot, value) in (accept.first.0..).map(Slot).zip(accept.values) {
                    add!(self.accepts, Vote { slot, ballot, value });
                }
            }
            Message::Accepted { ballot, first, end, .. } => {
                first.until(end).for_each(|slot| add!(self.accepteds, (from, ballot, slot)));
            }
            Message::Commit { ballot, chosen } => {
                if chosen > self.commits.get(&ballot).copied().unwrap_or_default() {
                    Arc::make_mut(self).commits.insert(ballot, chosen);
                }
            }
            Message::Report(report) => {
                for vote in report.votes {
                    add!(self.reported_votes, (from, vote));
                }
                for value in (report.first.0..).map(Slot).zip(report.values) {
                    add!(self.reported_values, value);
                }
            }
            // It only makes a proposer give up, which here it may do at any time.
            Message::Reject { .. } => {}
            other => unreachable!("no role sends {other}"),
        }
    }

    pub fn note_cast(self: &mut Arc<Network>, member: MemberId, vote: &Vote) {
        add!(self.cast, (vote.clone(), member));
    }

    pub fn drop_promises(self: &mut Arc<Network>, is_spent: impl Fn(Ballot) -> bool) {
        if self.promises.iter().any(|(_, page)| is_spent(page.ballot)) {
            Arc::make_mut(self).promises.retain(|(_, page)| !is_spent(page.ballot));
        }
    }
}
