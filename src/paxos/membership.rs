//! The seats of a cluster, and the rules by which they change.
//!
//! A *seat* is a name and an address. It votes through the data directory that was admitted to
//! it, and an empty seat counts towards no quorum. A directory that loses its seat is retired for
//! good, so nothing that it once sent can take effect a second time.
//!
//! An *observer's* seat carries no vote. A directory only ever gets a vote by asking for it, so a
//! promotion just allows it to ask, and one that is asleep, lost or outdated weakens no majority.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::electorate::{Electorate, Voters};
use super::io::{Change, ChangeError};
use super::settings::{MAX_MEMBERS, MAX_OBSERVERS, Member};
use super::types::{ClusterId, MemberId, NodeId, Slot};
use super::version::Version;

const RETIRED_KEPT: usize = 64;
const FORMER_ADDRESSES_KEPT: usize = 4;
const NEW_OBSERVER: Part = Part::Observer { has_voted: false };

/// What slot 0 fixes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Genesis {
    pub cluster: ClusterId,
    pub window: u64,
    pub value_bytes: usize,
    /// From the lowest Bully rank to the highest, each with its first holder.
    pub seats: Vec<(Member, Option<MemberId>)>,
    #[serde(default, skip_serializing_if = "Version::is_first")]
    pub version: Version,
    /// How many observers are to be seated afterwards, since one slot has no room for them.
    #[serde(default, skip_serializing_if = "is_default")]
    pub observers: u8,
}

/// Whether a seat's holder votes. Before engine version 2 all do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Part {
    #[default]
    Voter,
    /// The holder `has_voted` if it was demoted. Slots from before then may still depend on it.
    Observer { has_voted: bool },
    /// It becomes a voter when its holder asks to.
    Promoted { has_voted: bool },
}

/// What is at its default is not written, so that version 1 can read the rest.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seat {
    pub name: Arc<str>,
    pub node: NodeId,
    /// Stands for the seat in the values that it proposes.
    pub number: u8,
    pub address: Member,
    /// Where it was before it moved. A hosts file that says so is out of date, not an override.
    pub former: Vec<Member>,
    pub holder: Option<MemberId>,
    /// The slot in which it was made, or last changed hands or parts.
    pub since: Slot,
    #[serde(default, skip_serializing_if = "is_default")]
    pub part: Part,
}

impl Seat {
    pub fn is_observer(&self) -> bool {
        matches!(self.part, Part::Observer { .. })
    }

    /// Its holder, if that is one of the latest voters.
    pub fn voter(&self) -> Option<MemberId> {
        self.holder.filter(|_| self.part == Part::Voter)
    }

    /// Whether it was at `address` once, and has moved away.
    pub fn has_left(&self, address: &Member) -> bool {
        !address.is_at(&self.address) && self.former.iter().any(|former| former.is_at(address))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Membership {
    pub seats: Vec<Seat>,
    pub electorate: Electorate,
    /// A removed seat that votes until the switch.
    pub leaving: Option<Seat>,
    retired: VecDeque<(NodeId, Option<MemberId>)>,
    next_number: u8,
    /// How many of the observers that slot 0 announced have yet to be seated.
    #[serde(default, skip_serializing_if = "is_default")]
    awaited_observers: u8,
}

impl Membership {
    /// The membership that `founding`, chosen in `slot`, sets from the next slot on.
    pub fn founded(founding: Genesis, slot: Slot) -> Membership {
        let mut membership =
            Membership { awaited_observers: founding.observers, ..Membership::default() };
        for (address, holder) in founding.seats.into_iter().take(MAX_MEMBERS) {
            membership.add(address, holder, Part::Voter, slot);
        }
        membership.electorate = Electorate::new(membership.holders(), slot + 1, slot + 1);
        membership
    }

    pub fn seat(&self, node: NodeId) -> Option<&Seat> {
        self.seats.iter().find(|seat| seat.node == node)
    }

    /// The seat that `member` holds.
    pub fn held_by(&self, member: MemberId) -> Option<&Seat> {
        self.seats.iter().find(|seat| seat.holder == Some(member))
    }

    /// Every seat that takes part in the protocol, the leaving one included.
    pub fn serving(&self) -> impl Iterator<Item = &Seat> {
        self.seats.iter().chain(&self.leaving)
    }

    /// A node's Bully rank. One without a seat ranks lowest.
    pub fn rank(&self, node: NodeId) -> Option<usize> {
        self.seats.iter().position(|seat| seat.node == node)
    }

    pub fn is_retired(&self, member: MemberId) -> bool {
        self.retired.iter().any(|&(_, retired)| retired == Some(member))
    }

    /// Whether `node` had a seat, and has none now.
    pub fn was_removed(&self, node: NodeId) -> bool {
        self.seat(node).is_none() && self.retired.iter().any(|&(retired, _)| retired == node)
    }

    /// Gives the seat of `node` to `member`, with its vote if it has one, unless the seat has
    /// changed since `member` asked.
    pub fn admit(&mut self, node: NodeId, member: MemberId, since: Slot, slot: Slot) -> bool {
        let is_promoted =
            |seat: &Seat| seat.node == node && matches!(seat.part, Part::Promoted { .. });
        let may_ask = !self.is_retired(member) && self.held_by(member).is_none_or(is_promoted);
        let seat = self.seats.iter_mut().find(|seat| seat.node == node && seat.since == since);
        let Some(seat) = seat.filter(|_| may_ask && self.electorate.switch().is_none()) else {
            return false;
        };
        let votes = !seat.is_observer();
        (seat.since, seat.part) = (slot, if votes { Part::Voter } else { NEW_OBSERVER });
        if let Some(replaced) = seat.holder.replace(member).filter(|&holder| holder != member) {
            self.retire(node, Some(replaced));
        }
        if votes {
            self.electorate.schedule(self.holders());
        }
        true
    }

    /// Whether `address` would be seated as one of the observers that slot 0 announced.
    pub fn awaits(&self, address: &Member) -> bool {
        self.awaited_observers > 0
            && !self.was_removed(address.node())
            && self.check_new(address, NEW_OBSERVER).is_ok()
    }

    /// Makes a seat for `address`, if the cluster [awaits](Membership::awaits) it.
    pub fn seat_first_observer(&mut self, address: Member, slot: Slot) -> bool {
        let is_awaited = self.awaits(&address);
        if is_awaited {
            self.awaited_observers -= 1;
            self.add(address, None, NEW_OBSERVER, slot);
        }
        is_awaited
    }

    /// Makes `change`, which was chosen in `slot`, or says why not.
    pub fn change(&mut self, change: Change, slot: Slot) -> Result<(), ChangeError> {
        let (address, part) = match change {
            Change::Add(address) => (address, Part::Voter),
            Change::AddObserver(address) => (address, NEW_OBSERVER),
            Change::Move(address) => return self.relocate(address),
            Change::Remove(name) => return self.remove(name),
            Change::Promote(name) => return self.promote(name, slot),
            Change::Demote(name) => return self.demote(name, slot),
        };
        self.check_new(&address, part)?;
        self.add(address, None, part, slot);
        Ok(())
    }

    /// Notes that every slot below `end` is known. Returns whether the voters switched.
    pub fn advance(&mut self, end: Slot, window: u64) -> bool {
        let switched = self.electorate.switch().is_some_and(|switch| switch <= end);
        self.electorate.advance(end, window);
        if switched {
            self.leaving = None;
        }
        switched
    }

    fn add(&mut self, address: Member, holder: Option<MemberId>, part: Part, since: Slot) {
        while self.serving().any(|seat| seat.number == self.next_number) {
            self.next_number = self.next_number.wrapping_add(1);
        }
        let (name, node, number) = (address.name.as_str().into(), address.node(), self.next_number);
        self.next_number = number.wrapping_add(1);
        let former = Vec::new();
        self.seats.push(Seat { name, node, number, address, former, holder, since, part });
    }

    fn relocate(&mut self, address: Member) -> Result<(), ChangeError> {
        let place = self.place(&address.name)?;
        self.check_free(&address)?;
        let seat = &mut self.seats[place];
        let address = Member { name: seat.name.to_string(), ..address };
        seat.former.insert(0, std::mem::replace(&mut seat.address, address));
        seat.former.truncate(FORMER_ADDRESSES_KEPT);
        Ok(())
    }

    fn remove(&mut self, name: String) -> Result<(), ChangeError> {
        let place = self.place(&name)?;
        self.check_dispensable(place, name)?;
        let seat = self.seats.remove(place);
        self.retire(seat.node, seat.holder);
        if seat.voter().is_some() {
            self.leaving = Some(seat);
            self.electorate.schedule(self.holders());
        }
        Ok(())
    }

    fn promote(&mut self, name: String, slot: Slot) -> Result<(), ChangeError> {
        let place = self.place(&name)?;
        let Part::Observer { has_voted } = self.seats[place].part else {
            return Err(ChangeError::AlreadyVoter(name));
        };
        self.check_room(Part::Voter)?;
        let seat = &mut self.seats[place];
        (seat.part, seat.since) = (Part::Promoted { has_voted }, slot);
        Ok(())
    }

    fn demote(&mut self, name: String, slot: Slot) -> Result<(), ChangeError> {
        let place = self.place(&name)?;
        let votes = self.seats[place].voter().is_some();
        let has_voted = match self.seats[place].part {
            Part::Observer { .. } => return Err(ChangeError::AlreadyObserver(name)),
            Part::Promoted { has_voted } => has_voted,
            Part::Voter => votes,
        };
        self.check_room(NEW_OBSERVER)?;
        self.check_dispensable(place, name)?;
        let seat = &mut self.seats[place];
        (seat.part, seat.since) = (Part::Observer { has_voted }, slot);
        if votes {
            self.electorate.schedule(self.holders());
        }
        Ok(())
    }

    fn place(&self, name: &str) -> Result<usize, ChangeError> {
        self.rank(NodeId::of(name)).ok_or_else(|| ChangeError::Unknown(name.into()))
    }

    /// Whether the holder of the seat at `place` may lose its vote now, if it has one.
    fn check_dispensable(&self, place: usize, name: String) -> Result<(), ChangeError> {
        match self.seats[place].holder.filter(|&holder| self.electorate.includes(holder)) {
            Some(_) if self.electorate.switch().is_some() => Err(ChangeError::InProgress),
            Some(_) if self.holders().0.len() == 1 => Err(ChangeError::Needed(name)),
            _ => Ok(()),
        }
    }

    fn check_new(&self, address: &Member, part: Part) -> Result<(), ChangeError> {
        if let Some(seat) = self.seat(address.node()) {
            return Err(ChangeError::Exists(seat.name.to_string()));
        }
        self.check_room(part)?;
        self.check_free(address)
    }

    fn check_room(&self, part: Part) -> Result<(), ChangeError> {
        let observers = self.seats.iter().filter(|seat| seat.is_observer()).count();
        match part {
            Part::Voter if self.seats.len() - observers == MAX_MEMBERS => Err(ChangeError::Full),
            Part::Observer { .. } if observers == MAX_OBSERVERS => Err(ChangeError::ObserversFull),
            _ => Ok(()),
        }
    }

    fn check_free(&self, wanted: &Member) -> Result<(), ChangeError> {
        let clash = self.seats.iter().find(|Seat { node, address, .. }| {
            *node != wanted.node()
                && address.host.eq_ignore_ascii_case(&wanted.host)
                && address.ports.iter().any(|port| wanted.ports.contains(port))
        });
        clash.map_or(Ok(()), |seat| Err(ChangeError::AddressTaken(seat.name.to_string())))
    }

    fn retire(&mut self, node: NodeId, member: Option<MemberId>) {
        if self.retired.len() == RETIRED_KEPT {
            self.retired.pop_front();
        }
        self.retired.push_back((node, member));
    }

    fn holders(&self) -> Voters {
        Voters(self.seats.iter().filter_map(Seat::voter).collect())
    }
}
