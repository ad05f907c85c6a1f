//! One node's share of the protocol. It owns the roles and the duties, and passes each what it
//! needs.
//!
//! This file holds the calls that a driver makes. `receive` hands out what comes in, `poll` gives
//! each duty its turn, `heartbeats` joins and splits their parts, `damage` stands in for a lost
//! state, and `status` describes it all.

mod damage;
mod heartbeats;
mod inspect;
mod operate;
mod poll;
mod receive;
mod status;
#[cfg(test)]
mod tests;

use super::duties::catch_up::{CatchUp, Goal};
use super::duties::clocks::Clocks;
use super::duties::download::{self, Downloader, Outcome};
use super::duties::forward::{Forwarder, Needs};
use super::duties::health::{Health, Hindrance};
use super::duties::origins::Origins;
use super::duties::repair::{self, Repair};
use super::duties::seating::{self, Departure, Seating};
use super::duties::term::{Ending, Term};
use super::duties::{addresses, addresses::Addresses, operations::Operations, upgrade::Upgrade};
use super::duties::{checkpoints, checkpoints::Checkpoints, founding, founding::Founder};
use super::duties::{divergence::Digests, reads::Reads, upload::Upload, writer::Writer};
use super::duties::{rollback, rollback::RollbackGuard, twins::Twins};
use super::leadership::{Condition, Decision, Demand, Leadership};
use super::peers::{HEARTBEAT_INTERVAL, Peer, Peers, Sender};
use super::state::{Place, State, Transition};
use super::{context::Io, log::Log, outbox::Outbox, recovery::Replay, *};

/// One node's share of the protocol. Feed it with any number of calls, then `poll`, then empty
/// its `output`.
pub struct Replica {
    /// This node as it stands in the hosts file.
    own: Member,
    policy: Policy,
    state: State,
    amnesia: Option<String>,
    io: Io,
    log: Log,
    outbox: Outbox,
    peers: Peers,
    heartbeat_at: Time,
    replayed: u64,

    leadership: Leadership,
    term: Option<Term>,
    forwarder: Forwarder,
    origins: Origins,
    catch_up: CatchUp,
    reads: Reads,
    downloader: Downloader,
    upload: Option<Upload>,
    repair: Repair,
    founder: Founder,
    seating: Seating,
    addresses: Addresses,
    operations: Operations,
    upgrade: Upgrade,
    rollback: RollbackGuard,
    twins: Twins,
    digests: Digests,
    writer: Writer,
    checkpoints: Checkpoints,
    health: Health,
    clocks: Clocks,
}

impl Replica {
    /// If the log does not continue the checkpoint, that is [damage](Self::damage) to the state.
    /// The first poll replays what the log knows to be chosen, as a `Task::Apply`.
    pub fn new(now: Time, settings: Settings, recovered: Recovered, seed: u64) -> Replica {
        let founder = Founder::new(&settings);
        let Settings { own, hosts, observers, policy, version, limits, .. } = settings;
        let Recovered { identity, checkpoint, damage, records } = recovered;
        let agreed = checkpoint.unwrap_or_default();
        let mut replay = Replay::after(records, agreed.end());
        let damage = damage.or_else(|| replay.continues(agreed.end()).err());
        let mut log = Log::recovered(damage.is_none().then_some(agreed), &mut replay, limits);
        let checkpointed = log.handed;
        let mut random = fastrand::Rng::with_seed(seed);
        let (boot, origin) = (replay.boot + 1, Origin(random.u64(1..)));
        log.journal.append(Record::Boot { count: boot });
        let mut replica = Replica {
            policy,
            state: State::Starting(Place::of(&identity, &log.agreed)),
            amnesia: None,
            io: Io::new(now, random),
            outbox: Outbox::new(identity.member, boot, origin, replay.take_queued()),
            peers: Peers { own: Sender { node: own.node(), member: identity.member }, all: vec![] },
            own,
            heartbeat_at: now,
            replayed: log.effects.commands,
            log,
            leadership: Leadership::new(policy, replay.promised),
            term: None,
            forwarder: Forwarder::default(),
            origins: Origins::default(),
            catch_up: CatchUp::default(),
            reads: Reads::default(),
            downloader: Downloader::default(),
            upload: None,
            repair: Repair::default(),
            founder,
            addresses: Addresses::default(),
            operations: Operations::default(),
            upgrade: Upgrade::new(version, identity.version),
            seating: Seating { identity, changed: false, hosts, observers },
            rollback: RollbackGuard::new(replay.seen),
            twins: Twins::default(),
            digests: Digests::default(),
            writer: Writer::new(checkpointed, replay.bytes),
            checkpoints: Checkpoints::new(checkpointed, now),
            health: Health::default(),
            clocks: Clocks::default(),
        };
        replica.acknowledge_own_entries();
        replica.reseat();
        // A directory that was rolled back may not know every node that saw it further on.
        for host in replica.seating.hosts.iter().filter(|host| host.node() != replica.own.node()) {
            seating::welcome(host, &mut replica.peers, &mut replica.io);
        }
        damage.into_iter().for_each(|reason| replica.lose_state(reason));
        replica
    }

    pub fn output(&mut self) -> &mut Output {
        &mut self.io.output
    }

    /// Tells it the wall clock's reading, before a poll.
    pub fn set_wall_clock(&mut self, reading: Stamp) {
        self.clocks.own = reading;
    }

    /// Commands and changes that are taken get the ids `(self.origin(), 0)`, `(.., 1)` and so on.
    /// A `deadline` needs the agreed engine version to be 2.
    pub fn submit(
        &mut self,
        command: &[u8],
        key: Option<KeyHash>,
        deadline: Option<Stamp>,
    ) -> Result<CommandId, Refusal> {
        if command.len() > MAX_COMMAND_BYTES {
            return Err(Refusal::TooLarge);
        }
        let key = key.map(|hash| entry::Keyed { hash, since: self.known_chosen() });
        if key.is_some_and(|key| key.since.is_some()) {
            // It may be queued on disk before this node has learned of the raise itself.
            self.seating.mark(self.upgrade.own.common(Version::CURRENT));
        }
        let id = self.outbox.submit(command, entry::Terms { key, deadline }, self.room()?);
        if self.leadership.policy.is_one_shot() {
            self.outbox.seal();
        }
        Ok(id)
    }

    /// Puts every command and change that has been asked for on disk. See `Event::Queued`.
    pub fn queue(&mut self) -> u64 {
        self.writer.queue()
    }

    /// Starts a linearizable read, which is pursued until `deadline`. See `Event::Readable`.
    pub fn read(&mut self, deadline: Time) -> u64 {
        self.reads.ask(deadline)
    }

    /// Tries to lead until `deadline`. `Event::Leading` follows, also if it leads already.
    pub fn lead(&mut self, deadline: Time) -> Result<(), ChangeError> {
        if !self.leadership.policy.takes_requests() {
            return Err(ChangeError::Policy);
        } else if self.is_observer() {
            return Err(ChangeError::Observer);
        }
        self.leadership.requested_until = self.leadership.requested_until.max(Some(deadline));
        Ok(())
    }

    /// Begins a clean stop: writes what is unwritten and checkpoints. Drive it until `is_closed`.
    pub fn close(&mut self) {
        self.transition(Transition::Close);
    }

    /// How the directory is known to lack something that it once held, if it is. None of the
    /// output may then be carried out, and this member id must never speak again.
    pub fn amnesia(&self) -> Option<&str> {
        self.amnesia.as_deref()
    }

    pub fn member(&self) -> MemberId {
        self.peers.own.member
    }

    /// Whether a replica that was told to close has nothing left to write.
    pub fn is_closed(&self) -> bool {
        matches!(self.state, State::Closing(_))
            && self.writer.writing_since().is_none()
            && self.log.journal.is_empty()
            && !self.downloader.is_installing()
            && (!self.log.has_state()
                || self.checkpoints.durable_end() == Some(self.log.agreed.end()))
    }

    /// The agreed version, as far as this node knows the log.
    pub fn version(&self) -> Version {
        self.log.agreed.version()
    }

    pub fn origin(&self) -> Origin {
        self.outbox.own().origin
    }

    /// The commands that earlier boots queued and that the log does not show as applied, in
    /// order. They are answered before any new one. A node that starts without a state cannot tell
    /// which those are, and names none.
    pub fn inherited(&self) -> Vec<(CommandId, Vec<u8>)> {
        if self.log.has_state() { self.outbox.inherited() } else { Vec::new() }
    }

    /// What is queued here and is not known to be applied, for a directory that is given up.
    pub fn unapplied(&self) -> Vec<QueuedCommand> {
        self.outbox.unapplied()
    }

    /// The state that matches the tasks put out so far; valid right after a poll, unless a
    /// snapshot is being downloaded. For backups.
    pub fn agreed(&self) -> Agreed {
        self.log.agreed.clone()
    }

    /// The envelope for a message of this replica's.
    pub fn envelope(&self, to: NodeId) -> Envelope {
        let Sender { node: from, member } = self.peers.own;
        let engine = self.log.agreed.version().engine as u8;
        Envelope { cluster: self.seating.identity.cluster, from, member, to, engine }
    }

    pub fn counters(&self) -> Counters {
        self.io.counters
    }

    /// The chosen value of a slot, while it is retained.
    pub fn chosen_value(&self, slot: Slot) -> Option<&Value> {
        self.log.learner.value(slot)
    }

    fn is_observer(&self) -> bool {
        self.seating.observes(self.peers.own.node, self.state.place(), &self.log)
    }

    /// How far the log is known to have come, if keyed commands may say so. What peers have said
    /// counts, so that a node which is far behind does not make its commands look old.
    fn known_chosen(&self) -> Option<Slot> {
        let has_joined = self.state.place() != Place::Blank;
        let peers = self.peers.all.iter().filter(|_| has_joined);
        let said = peers.map(|peer| (peer.trailer().agreed, peer.chosen));
        let known = said.chain([(self.log.agreed.version(), self.log.chosen())]);
        known.filter(|(version, _)| version.engine >= 2).map(|(_, chosen)| chosen).max()
    }

    /// The size of value that entries must fit, if the queue can take another command.
    fn room(&self) -> Result<usize, Refusal> {
        if self.twins.stands_aside() {
            return Err(Refusal::Busy);
        }
        let limits = &self.log.limits;
        let full = self.outbox.pending() >= limits.queue_commands
            || self.outbox.bytes() >= limits.queue_bytes;
        // Until slot 0 is known, only the smallest entries are sure to fit the cluster's slots.
        let value_bytes = self.log.agreed.shape().map_or(MIN_VALUE_BYTES, |(_, bytes)| bytes);
        if full { Err(Refusal::Busy) } else { Ok(value_bytes) }
    }
}
