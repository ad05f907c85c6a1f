//! Gives each duty its turn, and carries out what one concludes for the others.

use super::*;

/// In slots. It is about a megabyte, which does not take long to fetch even over a narrow link.
const USUAL_LAG: u64 = 1024;

impl Replica {
    /// Acts on what was fed in and on due timers. Returns when to poll again at the latest.
    pub fn poll(&mut self, now: Time) -> Time {
        (self.io.now, self.io.wake) = (now, now + HEARTBEAT_INTERVAL);
        self.release_replies();
        self.advance();
        if self.state.is_running() {
            let wants_upload = |upload: &Upload| {
                upload.is_busy() || (self.log.has_state() && !upload.has_expired(&self.peers, now))
            };
            if self.upload.take_if(|upload| !wants_upload(upload)).is_some() {
                self.io.output.transfers.push(Transfer::Discard);
            }
            if self.log.has_state() {
                self.poll_duties();
            } else {
                self.poll_operations(self.condition());
                self.poll_repair();
            }
            self.release_replies();
        } else if !self.state.is_alive() {
            self.refuse_operations();
        }
        self.checkpoints.note_commands(self.log.hand_to_applier(&mut self.io), now);
        self.poll_disk();
        self.poll_heartbeats();
        self.io.wake
    }

    fn poll_duties(&mut self) {
        self.poll_seat();
        let own = self.condition();
        self.poll_operations(own);
        let entry = self.own_entry(own);
        self.poll_leadership(entry.clone(), own);
        self.poll_term(entry, own);
        self.poll_catch_up(own);
        self.health.poll(own, &self.outbox, &self.log, &self.peers);
        if own.place.knows_seats() {
            self.reads.poll(&self.log, &self.peers, &mut self.io);
        }
    }

    pub(super) fn condition(&self) -> Condition {
        self.condition_at(self.io.now)
    }

    pub(super) fn condition_at(&self, now: Time) -> Condition {
        let Replica { log, peers, writer, .. } = self;
        let stalled = writer.is_stalled(now);
        let sync_time = if stalled { Time::ZERO } else { writer.sync_time(now) };
        Condition {
            now,
            place: self.state.place(),
            has_term: self.term.is_some(),
            fit: self.state.is_running()
                && log.electorate().includes(peers.own.member)
                && peers.majority(log.electorate().current(), |peer| peer.is_reachable(now))
                && !stalled
                && self.is_caught_up(now),
            behind: self.lag(now) > 0,
            round_time: peers.round_time(sync_time, now),
            writing_since: writer.writing_since(),
        }
    }

    /// How many slots this node could fetch from its peers.
    pub(super) fn lag(&self, now: Time) -> u64 {
        self.catch_up.furthest(self.log.chosen(), &self.peers, now).since(self.log.chosen())
    }

    /// Whether this node trails by no more than a busy node does anyway.
    pub(super) fn is_caught_up(&self, now: Time) -> bool {
        self.log.has_state()
            && self.downloader.current.is_none()
            && self.lag(now) <= USUAL_LAG.min(2 * self.log.window())
    }

    /// The bound that the log must reach: past every vote here, every read and any switch.
    fn wanted(&self) -> Slot {
        let electorate = self.log.electorate();
        let read = self.reads.wanted(electorate.current());
        self.log.end().max(read).max(electorate.switch().unwrap_or_default())
    }

    /// The only place where the state changes.
    pub(super) fn transition(&mut self, transition: Transition) {
        let (before, after) = (self.state, self.state.after(transition));
        if before.is_alive() && !after.is_alive() {
            let closes = matches!(after, State::Closing(_));
            self.end_term(if closes { Ending::Finished } else { Ending::Void });
        }
        self.state = after;
        if before != after {
            self.peers.announce();
        }
    }

    /// Stops for good, because the data directory lacks something that it once held.
    pub(super) fn lose_memory(&mut self, reason: &str) {
        self.amnesia.get_or_insert_with(|| reason.into());
        self.close();
    }

    pub(super) fn join(&mut self, cluster: ClusterId) {
        self.seating.join(cluster);
        self.end_term(Ending::Void);
        self.leadership.forget_claim();
        if self.log.agreed.end() == Slot(0) {
            self.log.agreed.convene(Default::default());
        }
        self.transition(Transition::Placed(Place::of(&self.seating.identity, &self.log.agreed)));
        self.peers.all.iter_mut().for_each(Peer::ping);
    }

    /// Follows a change of the membership.
    pub(super) fn reseat(&mut self) {
        if let (Place::Blank, Some(cluster)) = (self.state.place(), self.log.agreed.cluster()) {
            self.join(cluster);
        }
        let place = Place::of(&self.seating.identity, &self.log.agreed);
        self.transition(Transition::Placed(place));
        self.seating.reseat(place, &self.log, &mut self.peers, &mut self.io);
    }

    fn poll_seat(&mut self) {
        match self.state.place() {
            Place::Blank => self.poll_founding(),
            Place::Learning => {
                let cluster = self.seating.identity.cluster;
                if let Some(value) = cluster.and_then(|id| founding::recognize(id, &self.log)) {
                    self.log.learner.learn(Slot(0), value);
                    self.advance();
                }
            }
            // Whoever has asked for something gets a ruling first.
            Place::Unseated if !self.operations.waiting.is_empty() => {}
            Place::Unseated => match seating::departure(&self.log, &self.peers, self.io.now) {
                Some(Departure::Released) => {
                    self.close();
                    self.io.tell(Event::Removed);
                }
                Some(Departure::Replaced) => self
                    .lose_memory("this data directory has lost its seat, and can never vote again"),
                None => {}
            },
            Place::Seated => {
                let mark = self.upgrade.mark(&self.log, &self.peers, self.io.now);
                // It counts as a write, so that a copy from before the mark is seen to be older.
                if mark.is_some_and(|version| self.seating.mark(version)) {
                    self.log.journal.bind();
                }
            }
        }
    }

    fn poll_founding(&mut self) {
        let view = self.leadership.view(self.condition(), &self.log, &self.peers);
        let found = self.founder.poll(self.upgrade.own, &view, &mut self.io);
        let Some(mut found) = found else { return self.founder.ask(&mut self.peers, &mut self.io) };
        self.log.agreed.convene(founding::founders(&found));
        if self.leadership.view(self.condition(), &self.log, &self.peers).may_prepare(&mut self.io)
        {
            found.cluster = ClusterId(self.io.random.u64(1..));
            self.start_term();
            let term = self.term.as_mut().expect("it has just begun");
            term.offer(&entry::Control::Found(found).to_entry(), Slot(0), &self.log);
        }
    }

    /// The entry that this node wants in the log on its own account: one that asks for its seat or
    /// its vote, one that raises the version, those that seat the first observers, or a tick.
    fn own_entry(&mut self, own: Condition) -> Option<Bytes> {
        let Replica { log, peers, upgrade, .. } = &*self;
        let admission = own.place.knows_seats().then(|| {
            let entry = seating::admission(upgrade.own, self.writer.durable, log, peers);
            entry.filter(|_| self.is_caught_up(own.now))
        })?;
        if admission.is_some() || own.place != Place::Seated {
            return admission;
        }
        let raise = upgrade.raise(log, peers, own.now);
        raise.or_else(|| self.seating.first_observers(log)).or_else(|| {
            self.log.applied.timer?;
            self.clocks.tick(&self.leadership.view(own, &self.log, &self.peers), &mut self.io)
        })
    }

    fn poll_leadership(&mut self, entry: Option<Bytes>, own: Condition) {
        let Replica { log, peers, io, outbox, leadership, .. } = self;
        let needs = Needs { entry, settle: self.catch_up.settle };
        let commands = outbox.has_work() && own.place == Place::Seated;
        let any = commands || needs.entry.is_some() || needs.settle > log.chosen();
        let demand = Demand { any, commands, entries_out: outbox.is_waiting(), requested: false };
        match leadership.decide(demand, own, log, peers, io) {
            None => self.forwarder.stop(),
            Some(Decision::TakeOver) => self.start_term(),
            Some(Decision::Forward) if any => {
                let (view, highest) = (leadership.view(own, log, peers), leadership.highest());
                self.forwarder.aim(highest, outbox, &view);
                if let Some(to) = self.forwarder.poll(needs, own, outbox, log, peers, io) {
                    // It may be the Commit that was lost, or the leader's disk that is slow.
                    if self.downloader.current.is_none() {
                        self.catch_up.ask_for_news(to, log, io);
                    }
                    peers.update(to, Peer::ping);
                }
            }
            Some(Decision::Forward | Decision::Wait) => {}
        }
    }

    pub(super) fn start_term(&mut self) {
        let (highest, one_shot) = (self.leadership.highest(), self.leadership.policy.is_one_shot());
        self.outbox.rewind();
        self.term = Some(Term::start(highest, one_shot, &self.log, &mut self.peers, &mut self.io));
        self.loop_back();
    }

    fn poll_term(&mut self, entry: Option<Bytes>, own: Condition) {
        let wanted = self.wanted();
        let Some(term) = &mut self.term else { return };
        term.set_time(self.clocks.majority(&self.log, &self.peers, own.now));
        term.offer(&[], wanted, &self.log);
        entry.into_iter().for_each(|entry| term.offer_once(entry, &self.log));
        term.poll(own, &mut self.outbox, &self.log, &mut self.peers, &mut self.io);
        if term.is_won() && self.leadership.requested_until.take().is_some() {
            self.io.tell(Event::Leading);
        }
        let ending = term.review(own, self.outbox.has_work(), &mut self.io);
        self.loop_back();
        if let Some(ending) = ending {
            self.end_term(ending);
            self.io.wake_at(own.now);
        }
    }

    /// The only place where a term ends.
    pub(super) fn end_term(&mut self, ending: Ending) {
        let Some(term) = self.term.take().filter(|_| ending != Ending::Void) else { return };
        let in_vain = term.end(&mut self.io);
        self.leadership.note_term_ended(in_vain, self.condition(), &mut self.io);
        self.outbox.rewind();
        if ending == Ending::Abdicated {
            self.io.counters.abdications += 1;
            self.peers.announce();
        }
    }

    fn poll_catch_up(&mut self, own: Condition) {
        let is_invited = own.place != Place::Blank
            && !self.seating.is_uninvited(&self.log, &self.peers, own.now);
        if self.downloader.current.is_none() && is_invited && self.can_advance() {
            if own.behind {
                let source = self.catch_up.fetch(&self.log, &mut self.peers, &mut self.io);
                self.downloader.current =
                    source.map(|source| download::Download::new(source, own.now));
            } else {
                self.poll_survey(own);
            }
        }
        let Replica { log, peers, io, .. } = self;
        match self.downloader.poll(own.behind, log, peers, io) {
            Some(Outcome::Withheld) => self.catch_up.do_without_snapshot(log, peers, own.now),
            Some(Outcome::Whole) if self.checkpoints.durable_end().is_some() => {
                self.end_term(Ending::Finished);
                self.checkpoints.note_commands(self.log.hand_to_applier(&mut self.io), own.now);
                self.downloader.install(&mut self.io);
            }
            Some(Outcome::Whole) | None => {}
        }
    }

    fn poll_survey(&mut self, own: Condition) {
        let goal = (!self.term.as_ref().is_some_and(Term::is_won)).then(|| Goal {
            end: self.wanted(),
            read_waits: self.reads.wanted(self.log.electorate().current()) > self.log.chosen(),
            patience: self.leadership.patience(own),
        });
        if let Some(nonce) = self.catch_up.survey(goal, &self.log, &self.peers, &mut self.io) {
            self.log.learner.survey(nonce);
            self.loop_back();
        }
    }

    fn poll_disk(&mut self) {
        let Replica { log, io, writer, seating, rollback, .. } = self;
        let closing = matches!(self.state, State::Closing(_));
        // A change is no command until it has been ruled on.
        if self.operations.waiting.is_empty() {
            writer.store(&mut self.outbox, &mut log.journal);
        }
        if log.has_state() && !self.downloader.is_installing() {
            self.checkpoints.poll(closing, writer.log_bytes, log, io);
        }
        let lazy =
            rollback.changed || self.checkpoints.compact.is_some() || !log.journal.is_empty();
        if !writer.is_due(seating.changed || (lazy && closing), lazy, log, io) {
            return;
        }
        let compact = self.checkpoints.compact.take();
        if let Some(end) = compact {
            checkpoints::restate(end, &self.outbox, log);
        }
        let compact =
            compact.or_else(|| self.checkpoints.rewrite(writer.log_bytes, &self.outbox, log));
        if rollback.changed || compact.is_some() {
            log.journal.append(rollback.record());
        }
        let identity = std::mem::take(&mut seating.changed).then(|| seating.identity.clone());
        self.upgrade.note_writing(seating.identity.version);
        writer.start(identity, compact, log, io);
    }
}
