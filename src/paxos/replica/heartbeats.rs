//! Collects each duty's part of a heartbeat, and hands each its part of a peer's.

use super::*;

impl Replica {
    pub(super) fn poll_heartbeats(&mut self) {
        // Until a sync has succeeded, what was read back from the disk may not be on it.
        if !self.writer.booted {
            return;
        }
        let is_starting = matches!(self.state, State::Starting(_));
        if is_starting && self.rollback.is_cleared(&mut self.peers, &mut self.io) {
            self.transition(Transition::Cleared);
            self.io.wake_at(self.io.now);
        }
        let Replica { log, peers, io, .. } = self;
        let is_periodic = io.due(self.heartbeat_at);
        if is_periodic {
            self.heartbeat_at = io.now + HEARTBEAT_INTERVAL;
            io.wake_at(self.heartbeat_at);
            if !is_starting {
                seating::forget_silent_guests(peers, io);
            }
            if self.addresses.poll(
                (&self.seating.hosts, &self.seating.identity.members),
                log,
                peers,
                io,
            ) {
                peers.publish(io);
            }
            self.twins.poll(log, peers, io);
            self.rollback.prune(log, peers);
            for peer in &mut peers.all {
                peer.heartbeat_due.get_or_insert(peer.echoed_micros.is_none());
            }
        }
        for place in 0..self.peers.all.len() {
            if let Some(ping) = self.peers.all[place].heartbeat_due.take() {
                let to = &self.peers.all[place];
                self.io.send(
                    to.node,
                    Message::Heartbeat(Box::new(self.heartbeat(to, ping))),
                    false,
                );
            }
            if is_periodic && self.state.is_running() {
                self.gauge_path(place);
            }
        }
    }

    /// Sends a heartbeat of full size to the peer at `place`, if its path is due for a trial.
    fn gauge_path(&mut self, place: usize) {
        let (to, now) = (&mut self.peers.all[place], self.io.now);
        if to.is_reachable(now)
            && let Some(sent_micros) = to.path.gauge.begin_trial(now)
        {
            let to = &self.peers.all[place];
            let (mut trial, padded_bytes) = (self.heartbeat(to, true), self.log.datagram_bytes());
            trial.timing = Timing { sent_micros, padded_bytes, ..trial.timing };
            self.io.send(to.node, Message::Heartbeat(Box::new(trial)), false);
        }
    }

    fn heartbeat(&self, to: &Peer, ping: bool) -> Heartbeat {
        let (now, view) =
            (self.io.now, self.leadership.view(self.condition(), &self.log, &self.peers));
        let seated = match self.state.place().knows_seats() {
            true => self.log.agreed.membership().seat(to.node).is_some(),
            false => !to.guest,
        };
        let (ballot, leader) = (self.leadership.highest(), view.direct_leader());
        let stateless = !self.log.has_state();
        let trailer = Trailer {
            version: self.upgrade.own,
            marked: self.upgrade.marked,
            agreed: self.log.agreed.version(),
            epoch: self.log.electorate().epoch(),
            unsettled: self.log.may_be_changing(),
            intent: self.operations.intent(self.peers.own.node),
            states: self.digests.offered_states(),
            copies: self.twins.news(to.node, now),
            clock: Some(self.clocks.own),
            stateless,
            failed_on: self.repair.failed_on,
        };
        Heartbeat {
            sender: self.own.clone(),
            timing: Timing {
                boot: self.origin(),
                sent_micros: now.as_micros() as u64,
                echo: to.echo(now),
                ping,
                listens: to.is_heard(now) && self.state.is_alive(),
                sync_micros: self.writer.sync_time(now).as_micros() as u64,
                padded_bytes: 0,
            },
            seats: Seats { founding: self.founder.offer(&self.peers, now), seated },
            claim: Claim { ballot, leader, eligible: view.is_eligible() },
            position: self.position(to),
            writes: self.rollback.writes(to, &self.log),
            digests: self.digests.offered(),
            trailer: if self.upgrade.own.is_first() {
                Trailer { stateless, ..Trailer::default() }
            } else {
                trailer
            },
        }
    }

    pub(super) fn on_heartbeat(&mut self, envelope: Envelope, said: &Heartbeat) {
        if said.sender.node() != envelope.from {
            return;
        }
        if self.state.place() == Place::Blank {
            match envelope.cluster {
                Some(cluster) => self.join(cluster),
                None => self.founder.hear(said, &mut self.io),
            }
        } else if envelope.cluster.is_none()
            && seating::is_misplaced(&said.sender, &self.log, &self.peers, &mut self.io)
        {
            return;
        }
        seating::welcome(&said.sender, &mut self.peers, &mut self.io);
        if self.twins.obey(said, &self.own, self.origin(), &mut self.io) {
            self.transition(Transition::StandAside);
        }
        // A copy that stands aside falls behind. If it rejoined blank, it would ask for the seat.
        if !self.twins.stands_aside()
            && let Some(loss) = rollback::evidence(said, self.peers.own.member, &self.log)
        {
            return self.lose_memory(&loss);
        }
        let (now, boot) = (self.io.now, self.origin());
        let Replica { twins, log, peers, io, .. } = self;
        if envelope.cluster.is_some() && !twins.hear((&envelope, said), boot, log, peers, io) {
            return;
        }
        let Some(peer) = self.peers.get_mut(envelope.from) else { return };
        if peer.hear(&envelope, said, boot, now)
            && envelope.cluster == self.seating.identity.cluster
        {
            self.digests.compare(said, self.upgrade.own, peer, &mut self.io);
            self.rollback.note_synced(envelope.member, said.writes.synced);
            self.note_ballot(said.claim.ballot);
            if self.term.is_none() {
                self.leadership.note_claim(envelope.from, said.claim);
            }
        }
    }
}
