//! Telling people how things stand: the status, and warnings.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Replica;
use crate::paxos::io::Event;
use crate::paxos::settings::Member;
use crate::paxos::status::{Download, MemberStatus, Standing, Status};
use crate::paxos::types::{Slot, Time};

/// A warning stands for this long after its last cause.
const WARNING_STANDS: Duration = Duration::from_secs(30);
const MAX_WARNINGS: usize = 16;

/// The standing warnings, and when each lapses.
#[derive(Debug, Default)]
pub struct Warnings(BTreeMap<String, Time>);

impl Replica {
    /// Reports `text` once, and keeps it in the status for as long as it recurs.
    pub(super) fn warn(&mut self, text: String) {
        let (now, warnings) = (self.clock.now, &mut self.warnings.0);
        warnings.retain(|_, lapses| *lapses > now);
        if !warnings.contains_key(&text) {
            if warnings.len() == MAX_WARNINGS {
                return;
            }
            self.output.events.push(Event::Warning(text.clone()));
        }
        warnings.insert(text, now + WARNING_STANDS);
    }

    pub fn status(&self, now: Time) -> Status {
        let (standing, members) = (self.standing(), self.member_statuses(now));
        let name_of = |node| {
            self.peers.get(node).map_or(&self.settings.own, |peer| &peer.address).name.clone()
        };
        let is_helped = self.peers.0.iter().any(|peer| peer.says(now, |said| said.eligible));
        let writable = self.takes_part() && self.holds_seat() && (self.is_eligible() || is_helped);
        Status {
            name: self.settings.own.name.clone(),
            cluster: self.identity.cluster.map(|cluster| cluster.0),
            policy: self.settings.policy,
            standing,
            leader: self.path_to_leader().map(|(leader, _)| name_of(leader)),
            writable,
            waiting_for: self.waiting_for(standing, writable, &members, now),
            warnings: self.standing_warnings(&members, now),
            chosen: self.learner.chosen().0,
            applied: self.applied.digest.index,
            digest: self.applied.digest.hash,
            replayed_commands: self.replayed,
            pending: self.outbox.pending(),
            queued: self.outbox.queued(),
            unsynced_bytes: self.journal.unsynced_bytes(),
            unapplied_slots: self.learner.chosen().since(self.applied.end),
            download: self.download.as_ref().map(|download| Download {
                from: name_of(download.from),
                received_bytes: download.received_bytes(),
                total_bytes: download.snapshot.map_or(0, |snapshot| snapshot.bytes),
            }),
            members,
        }
    }

    fn standing(&self) -> Standing {
        let membership = self.agreed.membership();
        if self.identity.cluster.is_none() {
            Standing::Forming
        } else if self.holds_seat() && membership.electorate.current().contains(self.member()) {
            Standing::Voter
        } else if membership.was_removed(self.node) && self.is_caught_up() {
            Standing::Removed
        } else {
            Standing::Joining
        }
    }

    fn member_statuses(&self, now: Time) -> Vec<MemberStatus> {
        let chosen = self.learner.chosen();
        let furthest = self.peers.reachable(now).map(|peer| peer.chosen).fold(chosen, Slot::max);
        let status = |seat: &Member, holder| {
            let peer = self.peers.get(seat.node());
            let runs_on = peer.map_or(Some(self.member()), |peer| peer.member.or(holder));
            let voters = self.agreed.electorate().current();
            MemberStatus {
                member: peer.map_or(seat, |peer| &peer.address).clone(),
                voter: holder == runs_on && holder.is_some_and(|holder| voters.contains(holder)),
                reachable: peer.is_none_or(|peer| peer.is_reachable(now)),
                round_trip: peer
                    .filter(|peer| peer.round_trip.is_measured())
                    .map(|peer| peer.round_trip.typical()),
                last_heard: peer.and_then(|peer| Some(now.saturating_sub(peer.heard_at?))),
                lag: furthest.since(peer.map_or(chosen, |peer| peer.chosen)),
                diverged: peer.is_some_and(|peer| peer.diverged),
            }
        };
        if self.knows_seats() {
            let seats = self.agreed.membership().seats.iter();
            seats.map(|seat| status(&seat.address, seat.holder)).collect()
        } else {
            self.settings.hosts.iter().map(|host| status(host, None)).collect()
        }
    }

    fn waiting_for(
        &self,
        standing: Standing,
        writable: bool,
        members: &[MemberStatus],
        now: Time,
    ) -> Option<String> {
        let names = |test: fn(&MemberStatus) -> bool| {
            let matching = members.iter().filter(|status| test(status));
            matching.map(|status| &*status.member.name).collect::<Vec<_>>().join(", ")
        };
        let (own, absent) = (&self.settings.own.name, names(|status| !status.reachable));
        let voters = self.agreed.electorate().current();
        let running = members.iter().filter(|status| status.voter && status.reachable).count();
        let no_majority = || {
            let (needed, all) = (voters.quorum(), voters.0.len());
            let mut text = format!(
                "a majority: {needed} of the {all} voters are needed, and {running} can be reached"
            );
            if !absent.is_empty() {
                text += &format!("; no answer from {absent}");
            }
            let blank = names(|status| status.reachable && !status.voter);
            if !blank.is_empty() {
                text += &format!(
                    "; {blank} cannot be admitted without one. If too many voters are lost for \
                     good, found a new cluster with `synod restore`"
                );
            }
            text
        };
        let turned_away = self.seating.turned_away_at.is_some_and(|at| now < at + WARNING_STANDS);
        Some(match standing {
            Standing::Forming if turned_away => {
                format!(
                    "a seat: the cluster has no member {own}; run `member add` at one of its nodes"
                )
            }
            Standing::Forming if absent.is_empty() => "the cluster to form".into(),
            Standing::Forming => format!("the cluster to form; no answer from {absent}"),
            Standing::Removed => "the other nodes to take over, since this one is removed".into(),
            _ if self.download.is_some() => "a snapshot, to catch up".into(),
            _ if !self.is_caught_up() => {
                format!("{} slots, to catch up", self.furthest().since(self.learner.chosen()))
            }
            _ if self.disk.is_stalled(now) => "its disk, which has stalled".into(),
            _ if writable && standing == Standing::Voter => return None,
            _ if !self.knows_seats() => format!("the cluster's log; no answer from {absent}"),
            _ if running < voters.quorum() => no_majority(),
            Standing::Joining => "admission as a voter".into(),
            Standing::Voter => "the other nodes to answer".into(),
        })
    }

    fn standing_warnings(&self, members: &[MemberStatus], now: Time) -> Vec<String> {
        let standing = self.warnings.0.iter().filter(|(_, lapses)| **lapses > now);
        let mut warnings: Vec<_> = standing.map(|(text, _)| text.clone()).collect();
        for MemberStatus { member, diverged, .. } in members {
            let name = &member.name;
            if *diverged {
                warnings.push(format!("{name} has diverged: its digest differs from this node's"));
            }
            if !self.settings.hosts.iter().any(|host| host.node() == member.node()) {
                warnings.push(format!(
                    "the hosts file lacks the member {name}; add its line, or this node could \
                     found a second cluster after losing its disk"
                ));
            }
        }
        warnings
    }
}
