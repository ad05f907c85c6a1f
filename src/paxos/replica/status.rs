//! Tells people how things stand.

use super::*;

impl Replica {
    pub fn status(&self, now: Time) -> Status {
        let (standing, members) = (self.standing(now), self.member_statuses(now));
        let name_of =
            |node| self.peers.get(node).map_or(&self.own, |peer| &peer.address).name.clone();
        let is_helped = self.peers.all.iter().any(|peer| peer.is_eligible(now));
        let view = self.leadership.view(self.condition_at(now), &self.log, &self.peers);
        let writable = self.state == State::Running(Place::Seated)
            && self.log.has_state()
            && (view.is_eligible() || is_helped)
            && self.hindrance(now).is_none();
        let (cause, waiting_for) = (self.twins.waiting_for().map(|text| (Cause::Stopped, text)))
            .or_else(|| self.waiting_for(standing, writable, &members, now))
            .unzip();
        Status {
            name: self.own.name.clone(),
            cluster: self.seating.identity.cluster.map(|cluster| cluster.0),
            policy: self.policy,
            version: self.log.agreed.version(),
            time: self.log.agreed.time().into(),
            standing,
            leader: view.leader.map(|leader| name_of(leader.node)),
            writable,
            waiting_for,
            cause,
            warnings: self.standing_warnings(&members, now),
            chosen: self.log.chosen().0,
            applied: self.log.applied.digest.index,
            digest: self.log.applied.digest.hash,
            replayed_commands: self.replayed,
            pending: self.outbox.pending(),
            queued: self.outbox.queued(),
            unsynced_bytes: self.log.journal.unsynced_bytes(),
            unapplied_slots: self.log.chosen().since(self.log.applied.end),
            socket_buffer_bytes: 0,
            download: self.downloader.current.as_ref().map(|download| Download {
                from: name_of(download.from),
                received_bytes: download.received_bytes(),
                total_bytes: download.snapshot.map_or(0, |snapshot| snapshot.bytes),
            }),
            members,
        }
    }

    /// What a write would wait for, even with a majority in reach.
    fn hindrance(&self, now: Time) -> Option<(Cause, String)> {
        if self.downloader.current.is_some() {
            return Some((Cause::CatchingUp, "a snapshot, to catch up".into()));
        } else if self.writer.is_stalled(now) {
            return Some((Cause::Disk, "its disk, which has stalled".into()));
        } else if self.room().is_err() {
            return Some((Cause::QueueFull, FULL_QUEUE.into()));
        } else if let Some(names) = self.narrow_paths(now)
            && !self.peers.majority(self.log.electorate().current(), |peer| {
                peer.is_reachable(now) && !peer.path.gauge.is_too_narrow()
            })
        {
            let bytes = self.log.datagram_bytes();
            let text = format!("a path to {names} that carries datagrams of {bytes} bytes");
            return Some((Cause::Network, text));
        }
        Some(match self.health.hindrance(self.condition_at(now), &self.log, &self.peers)? {
            Hindrance::Learning(slots) => {
                (Cause::CatchingUp, format!("{slots} slots, to catch up"))
            }
            Hindrance::Applying(slots) => {
                (Cause::CatchingUp, format!("its state machine, which is {slots} slots behind"))
            }
            Hindrance::Writing => {
                let text = "its writes to be chosen; a majority answers heartbeats, so check that \
                            all three ports of each node get large datagrams too";
                (Cause::Network, text.into())
            }
        })
    }

    /// The peers that get small datagrams from this node, and no large ones.
    fn narrow_paths(&self, now: Time) -> Option<String> {
        let narrow = self.peers.reachable(now).filter(|peer| peer.path.gauge.is_too_narrow());
        let names: Vec<_> = narrow.map(|peer| &*peer.address.name).collect();
        (!names.is_empty()).then(|| names.join(", "))
    }

    fn standing(&self, now: Time) -> Standing {
        let (membership, own) = (self.log.agreed.membership(), self.peers.own);
        match self.state.place() {
            Place::Blank => Standing::Forming,
            _ if self.twins.stands_aside() => Standing::Joining,
            Place::Seated if membership.electorate.current().contains(own.member) => {
                Standing::Voter
            }
            Place::Seated if self.is_observer() => Standing::Observer,
            _ if membership.was_removed(own.node) && self.is_caught_up(now) => Standing::Removed,
            _ => Standing::Joining,
        }
    }

    fn member_statuses(&self, now: Time) -> Vec<MemberStatus> {
        let chosen = self.log.chosen();
        let furthest = self.peers.reachable(now).map(|peer| peer.chosen).fold(chosen, Slot::max);
        let status = |seat: &Member, holder| {
            let peer = self.peers.get(seat.node());
            let runs_on = peer.map_or(Some(self.peers.own.member), |peer| peer.member.or(holder));
            let voters = self.log.agreed.electorate().current();
            MemberStatus {
                member: peer.map_or(seat, Peer::destination).clone(),
                voter: holder == runs_on && holder.is_some_and(|holder| voters.contains(holder)),
                observer: self.seating.observes(seat.node(), self.state.place(), &self.log),
                version: peer.map_or(Some(self.upgrade.own), |peer| {
                    peer.heartbeat.as_ref().map(|_| peer.version())
                }),
                reachable: peer.is_none_or(|peer| peer.is_reachable(now)),
                round_trip: peer
                    .filter(|peer| peer.path.round_trip.is_measured())
                    .map(|peer| peer.path.round_trip.typical()),
                rate: peer.and_then(|peer| peer.path.rate()),
                loss: peer.and_then(|peer| peer.path.loss()),
                last_heard: peer.and_then(|peer| Some(now.saturating_sub(peer.heard_at?))),
                lag: furthest.since(peer.map_or(chosen, |peer| peer.chosen)),
                diverged: peer.is_some_and(|peer| peer.diverged),
            }
        };
        if self.state.place().knows_seats() {
            let seats = self.log.agreed.membership().seats.iter();
            seats.map(|seat| status(&seat.address, seat.holder)).collect()
        } else {
            self.seating.hosts.iter().map(|host| status(host, None)).collect()
        }
    }

    fn waiting_for(
        &self,
        standing: Standing,
        writable: bool,
        members: &[MemberStatus],
        now: Time,
    ) -> Option<(Cause, String)> {
        let names = |test: fn(&MemberStatus) -> bool| {
            let matching = members.iter().filter(|status| test(status));
            matching.map(|status| &*status.member.name).collect::<Vec<_>>().join(", ")
        };
        let (own, absent) = (&self.own.name, names(|status| !status.reachable && !status.observer));
        let voters = self.log.agreed.electorate().current();
        let running = members.iter().filter(|status| status.voter && status.reachable).count();
        let no_majority = || {
            let (needed, all) = (voters.quorum(), voters.0.len());
            let mut text = format!(
                "a majority: {needed} of the {all} voters are needed, and {running} can be reached"
            );
            if !absent.is_empty() {
                text += &format!("; no answer from {absent}");
            }
            let blank = names(|status| status.reachable && !status.voter && !status.observer);
            if !blank.is_empty() {
                text += &format!(
                    "; {blank} cannot be admitted without one. If too many voters are lost for \
                     good, found a new cluster with `synod restore`"
                );
            }
            text
        };
        let mut agreed = self
            .peers
            .reachable(now)
            .map(|peer| peer.trailer().agreed)
            .chain([self.log.agreed.version()]);
        if let Some(agreed) = agreed.find(|&agreed| !self.upgrade.own.covers(agreed)) {
            let own = self.upgrade.own;
            let text = format!(
                "an upgrade: the cluster is at version {agreed}, and this program at {own}"
            );
            return Some((Cause::Outdated, text));
        }
        Some(match standing {
            _ if !self.log.has_state() => {
                (Cause::CatchingUp, repair::awaited(&self.log, &self.peers, now))
            }
            _ if self.seating.is_uninvited(&self.log, &self.peers, now) => {
                let text = format!(
                    "a seat: the cluster has no member {own}; run `member add` at one of its \
                     nodes, or `reset --force` here to forget that cluster"
                );
                (Cause::NotAdmitted, text)
            }
            Standing::Forming => (Cause::Forming, self.awaited_by_founder(&absent)),
            Standing::Removed => {
                (Cause::Stopped, "the other nodes to take over, since this one is removed".into())
            }
            _ if writable && standing != Standing::Joining => return None,
            _ if self.downloader.current.is_some() || self.writer.is_stalled(now) => {
                return self.hindrance(now);
            }
            _ if !self.is_caught_up(now) => {
                (Cause::CatchingUp, format!("{} slots, to catch up", self.lag(now)))
            }
            _ if !self.state.place().knows_seats() => {
                (Cause::NoMajority, format!("the cluster's log; no answer from {absent}"))
            }
            _ if running < voters.quorum() => (Cause::NoMajority, no_majority()),
            Standing::Joining if self.is_observer() => {
                (Cause::NotAdmitted, "admission as an observer".into())
            }
            Standing::Joining => (Cause::NotAdmitted, "admission as a voter".into()),
            Standing::Voter | Standing::Observer => self
                .hindrance(now)
                .unwrap_or((Cause::NoMajority, "the other nodes to answer".into())),
        })
    }

    fn awaited_by_founder(&self, absent: &str) -> String {
        match self.founder.rule {
            _ if self.is_observer() && absent.is_empty() => "the voters to form the cluster".into(),
            _ if self.is_observer() => {
                format!("the voters to form the cluster; no answer from {absent}")
            }
            Founding::Never => {
                "a cluster to join, since this node's founding rule is \"never\"".into()
            }
            _ if absent.is_empty() => "the cluster to form".into(),
            Founding::All => format!(
                "the cluster to form, which takes every member under the founding rule \"all\"; no \
                 answer from {absent}"
            ),
            _ => format!("the cluster to form; no answer from {absent}"),
        }
    }

    fn standing_warnings(&self, members: &[MemberStatus], now: Time) -> Vec<String> {
        let mut warnings: Vec<_> = self.io.warnings(now).cloned().collect();
        warnings.extend(self.twins.warnings(&self.own, now));
        warnings.extend(self.damage().map(repair::warning));
        warnings.extend(self.clocks.warnings(&self.log, &self.peers, now));
        warnings.extend(self.narrow_paths(now).map(|names| {
            let bytes = self.log.datagram_bytes();
            format!(
                "datagrams of {bytes} bytes do not reach {names}, though small ones do; raise the \
                 MTU of that path to {} or more",
                bytes + 48
            )
        }));
        let (seats, marked) = (&self.log.agreed.membership().seats, self.upgrade.marked);
        let moved = seats.iter().filter(|_| self.state.place().knows_seats());
        warnings
            .extend(moved.filter_map(|seat| {
                addresses::warning(seat, &self.seating.hosts, &self.peers, now)
            }));
        for MemberStatus { member, diverged, version, observer, .. } in members {
            let name = &member.name;
            if let Some(version) = version.filter(|version| !version.covers(marked)) {
                warnings
                    .push(format!("{name} runs version {version}, and needs {marked}; upgrade it"));
            }
            if *diverged {
                warnings.push(format!("{name} has diverged: its digest differs from this node's"));
            }
            let is_among = |lines: &[Member]| lines.iter().any(|line| line.node() == member.node());
            if !observer && is_among(&self.seating.observers) {
                warnings.push(format!(
                    "the hosts file has the voter {name} as an observer; correct its role, or this \
                     node could found a second cluster after losing its disk"
                ));
            } else if !observer && !is_among(&self.seating.hosts) {
                warnings.push(format!(
                    "the hosts file lacks the member {name}; add its line, or this node could \
                     found a second cluster after losing its disk"
                ));
            }
        }
        warnings
    }
}
