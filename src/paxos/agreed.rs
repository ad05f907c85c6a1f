//! The protocol's own replicated state, and how a chosen value changes it.
//!
//! Every replica feeds the same values through [`Agreed::apply`] in the same order, so all agree
//! on who votes, on which entries are repeats, and on the steps left for the state machine.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::electorate::Electorate;
use super::entry::{Commands, Control, Entry, HEADER_BYTES, Kind, split_entries, stamp_of};
use super::io::{ChangeError, Route, Source, Step};
use super::membership::Membership;
use super::settings::MAX_COMMAND_BYTES;
use super::stamp::Stamp;
use super::types::{Bytes, ClusterId, CommandId, MemberId, NodeId, Origin, Slot, Value};
use super::version::Version;

/// The protocol's part of a checkpoint.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Agreed {
    end: Slot,
    cluster: Option<ClusterId>,
    window: u64,
    value_bytes: usize,
    membership: Membership,
    /// The latest boot of each member that holds a seat and has written.
    boots: BTreeMap<MemberId, Boot>,
    #[serde(default, skip_serializing_if = "Version::is_first")]
    version: Version,
    /// The greatest stamp so far. There is none before engine version 2.
    #[serde(default, skip_serializing_if = "Stamp::is_zero")]
    time: Stamp,
}

/// How far one origin's entries have been applied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Boot {
    pub count: u64,
    pub origin: Origin,
    /// The only sequence number that will be applied next.
    pub sequence: u64,
    commands: u64,
    /// The pieces so far of a large command.
    #[serde(with = "serde_bytes")]
    pieces: Vec<u8>,
}

/// What applying values has produced.
#[derive(Debug, Default)]
pub struct Effects {
    pub steps: Vec<Step>,
    /// How many commands the steps hold for the state machine.
    pub commands: u64,
    /// The nodes whose entries were applied.
    pub authors: Vec<NodeId>,
    pub membership_changed: bool,
    /// Where the members that lost their seats had got to.
    pub closed: Vec<(MemberId, Boot)>,
    pub duplicates: u64,
    pub joined: u64,
    pub voter_changes: u64,
}

impl Agreed {
    /// It holds the effect of every slot below this.
    pub fn end(&self) -> Slot {
        self.end
    }

    /// The cluster that the log so far belongs to.
    pub fn cluster(&self) -> Option<ClusterId> {
        self.cluster
    }

    /// The agreed version of the next slot.
    pub fn version(&self) -> Version {
        self.version
    }

    /// The agreed time.
    pub fn time(&self) -> Stamp {
        self.time
    }

    /// Applies the value of the next slot, for a caller that wants no steps.
    pub fn follow(&mut self, value: &Value) {
        self.apply(value, |_| Route::Recovered, &mut Effects::default());
    }

    /// Applies the values of the next slots, and returns the steps that come of them.
    pub fn replay(&mut self, values: &[Value]) -> Vec<Step> {
        let mut effects = Effects::default();
        values.iter().for_each(|value| self.apply(value, |_| Route::Recovered, &mut effects));
        effects.steps
    }

    /// The voters of `slot`, while it may be open.
    pub fn voters(&self, slot: Slot) -> Option<&[MemberId]> {
        self.electorate().voters(slot).map(|voters| &voters.0[..])
    }

    /// Each seat, and its holder.
    pub fn seats(&self) -> impl Iterator<Item = (NodeId, Option<MemberId>)> {
        self.membership.seats.iter().map(|seat| (seat.node, seat.holder))
    }

    /// Whether `node` has an observer's seat.
    pub fn is_observer(&self, node: NodeId) -> bool {
        self.membership.seat(node).is_some_and(|seat| seat.is_observer())
    }

    /// The window and the largest value, once slot 0 has fixed them.
    pub(super) fn shape(&self) -> Option<(u64, usize)> {
        self.cluster.map(|_| (self.window, self.value_bytes))
    }

    pub(super) fn membership(&self) -> &Membership {
        &self.membership
    }

    pub(super) fn electorate(&self) -> &Electorate {
        &self.membership.electorate
    }

    /// Says who votes in slot 0, which no earlier slot can.
    pub(super) fn convene(&mut self, electorate: Electorate) {
        assert_eq!(self.end, Slot(0));
        self.membership.electorate = electorate;
    }

    pub fn boot(&self, member: MemberId) -> Option<&Boot> {
        self.boots.get(&member)
    }

    /// The latest boot of `member`, even if it has lost its seat in the course of `effects`.
    pub(super) fn last_boot<'a>(
        &'a self,
        member: MemberId,
        effects: &'a Effects,
    ) -> Option<&'a Boot> {
        let closed = || effects.closed.iter().find(|(closed, _)| *closed == member);
        self.boot(member).or_else(|| Some(&closed()?.1))
    }

    /// The member of which `origin` is the latest boot.
    pub(super) fn author(&self, origin: Origin) -> Option<MemberId> {
        self.boots.iter().find(|(_, boot)| boot.origin == origin).map(|(&member, _)| member)
    }

    /// The sequence number that `origin` is at: 0 if it has yet to open, or has been closed.
    pub(super) fn sequence(&self, origin: Origin) -> u64 {
        self.boots.values().find(|boot| boot.origin == origin).map_or(0, |boot| boot.sequence)
    }

    /// Applies the value of the next slot. `route` tells how an entry of this node's travelled.
    pub(super) fn apply(
        &mut self,
        value: &Value,
        route: impl Fn(&Entry) -> Route,
        effects: &mut Effects,
    ) {
        let version = self.version;
        if let Some(time) = stamp_of(value).filter(|&stamp| stamp > self.time) {
            self.time = time;
            effects.steps.push(Step::Time { slot: self.end, time, version });
        }
        for (range, entry) in split_entries(value.get(1..).unwrap_or_default()) {
            if entry.origin == Origin::NONE || entry.sequence == 0 {
                self.control(&entry, effects);
            } else if let Some(source) = self.admit_entry(value[0], &entry, effects) {
                let source = Source { route: route(&entry), version, ..source };
                let body = 1 + range.start + HEADER_BYTES..1 + range.end;
                self.deliver(source, &entry, Commands::new(value.clone(), body), effects);
            } else {
                effects.duplicates += 1;
            }
        }
        self.end += 1;
        if self.membership.advance(self.end, self.window) {
            effects.voter_changes += 1;
            effects.membership_changed = true;
        }
    }

    /// Takes `entry` if it is its origin's next, and numbers its commands.
    fn admit_entry(
        &mut self,
        proposer: u8,
        entry: &Entry,
        effects: &mut Effects,
    ) -> Option<Source> {
        let (&member, boot) =
            self.boots.iter_mut().find(|(_, boot)| boot.origin == entry.origin)?;
        let author = self.membership.held_by(member)?;
        if entry.sequence != boot.sequence {
            return None;
        }
        let (first, commands) = (boot.commands, entry.commands());
        boot.sequence += 1;
        boot.commands += commands;
        if entry.kind != Kind::Control {
            effects.commands += commands;
        }
        if !effects.authors.contains(&author.node) {
            effects.authors.push(author.node);
        }
        let proposer = self.membership.serving().find(|seat| seat.number == proposer);
        Some(Source {
            slot: self.end,
            author: author.name.clone(),
            proposer: proposer.unwrap_or(author).name.clone(),
            first: CommandId { origin: entry.origin, number: first },
            answered: entry.answered,
            route: Route::default(),
            version: self.version,
            time: self.time,
        })
    }

    fn deliver(&mut self, source: Source, entry: &Entry, whole: Commands, effects: &mut Effects) {
        match entry.kind {
            Kind::Commands => effects.steps.push(Step::Commands(source, whole)),
            Kind::Piece | Kind::LastPiece => {
                if let Some(joined) = self.join(entry) {
                    effects.joined += 1;
                    let body = 0..joined.len();
                    effects.steps.push(Step::Commands(source, Commands::new(joined, body)));
                }
            }
            Kind::Control => {
                let verdict = match Control::decode(entry.body) {
                    Some(Control::Checked { epoch, .. }) if epoch != self.electorate().epoch() => {
                        Err(ChangeError::InProgress)
                    }
                    Some(Control::Change(change) | Control::Checked { change, .. }) => {
                        self.membership.change(change, self.end)
                    }
                    _ => return,
                };
                if verdict.is_ok() {
                    self.reseated(effects);
                }
                effects.steps.push(Step::Changed(source, verdict));
            }
        }
    }

    /// Adds a piece to its origin's large command, and returns the command once it is whole.
    fn join(&mut self, entry: &Entry) -> Option<Bytes> {
        let boot = self.boots.values_mut().find(|boot| boot.origin == entry.origin)?;
        if boot.pieces.len() <= 2 * MAX_COMMAND_BYTES {
            boot.pieces.extend_from_slice(entry.body);
        }
        (entry.kind == Kind::LastPiece).then(|| std::mem::take(&mut boot.pieces)[..].into())
    }

    /// Applies an entry that has no predecessor, and so must itself be safe to repeat.
    fn control(&mut self, entry: &Entry, effects: &mut Effects) {
        match Control::decode(entry.body) {
            Some(Control::Found(founding)) if self.cluster != Some(founding.cluster) => {
                self.cluster = Some(founding.cluster);
                (self.window, self.value_bytes) = (founding.window, founding.value_bytes);
                self.version = founding.version;
                self.membership = Membership::founded(founding, self.end);
                self.reseated(effects);
            }
            Some(Control::Admit { node, member, since, version })
                if version.covers(self.version)
                    && self.membership.admit(node, member, since, self.end) =>
            {
                self.reseated(effects);
            }
            Some(Control::FirstObserver(address))
                if self.membership.seat_first_observer(address.clone(), self.end) =>
            {
                self.reseated(effects);
            }
            Some(Control::Raise { version, epoch, window })
                if epoch == self.electorate().epoch() =>
            {
                self.window = self.window.max(window);
                self.version = self.version.joined(version);
                effects.membership_changed = true;
            }
            Some(Control::Open { member, boot: count })
                if self.membership.held_by(member).is_some()
                    && self.boots.get(&member).is_none_or(|open| open.count < count) =>
            {
                let origin = entry.origin;
                let boot = Boot { count, origin, sequence: 1, commands: 0, pieces: Vec::new() };
                self.boots.insert(member, boot);
            }
            _ => effects.duplicates += 1,
        }
    }

    fn reseated(&mut self, effects: &mut Effects) {
        let is_unseated =
            |member: &MemberId, _: &mut Boot| self.membership.held_by(*member).is_none();
        effects.closed.extend(self.boots.extract_if(.., is_unseated));
        let names = self.membership.seats.iter().map(|seat| seat.name.clone());
        effects.steps.push(Step::Members(names.collect()));
        effects.membership_changed = true;
    }
}
