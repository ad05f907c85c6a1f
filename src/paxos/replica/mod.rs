//! One node's share of the protocol: its three roles, and the duties that keep them going.
//!
//! The roles decide what is safe. The modules here decide what to do next, one duty each:
//!
//! | Module | Duty |
//! |---|---|
//! | `receive` | hands each message to its role, and chosen slots to the applier |
//! | `route` | decides whether to take over or to forward |
//! | `forward` | gets entries to the leader, through a third node if need be |
//! | `bully` | elects the leader, under that policy |
//! | `lead` | runs a ballot: Prepare, Accept, Commit and their retries |
//! | `holes` | catches up, and fills holes |
//! | `reads` | makes reads linearizable |
//! | `download`, `upload` | move a snapshot |
//! | `gossip` | heartbeats, and the table of peers |
//! | `seat` | founding, admission and removal |
//! | `disk` | writes, checkpoints and compaction |
//! | `report` | the status, and warnings |

mod bully;
mod disk;
mod download;
mod forward;
mod gossip;
mod holes;
mod lead;
mod reads;
mod receive;
mod report;
mod route;
mod seat;
mod upload;

use fastrand::Rng;

use super::acceptor::Acceptor;
use super::agreed::{Agreed, Effects};
use super::io::{Change, ChangeError, Input, Output, Progress, Recovered, Refusal, Task};
use super::journal::Journal;
use super::learner::Learner;
use super::message::{Envelope, Message};
use super::outbox::Outbox;
use super::peers::{HEARTBEAT_INTERVAL, Peers};
use super::record::{Identity, Record};
use super::recovery::Replay;
use super::settings::{MAX_COMMAND_BYTES, MIN_VALUE_BYTES, Policy, Settings};
use super::status::Counters;
use super::timing::Clock;
use super::types::{CommandId, KeyHash, MemberId, NodeId, Origin, Slot, Time, Value};

/// One node's share of the protocol. Feed it with any number of calls, then `poll`, then empty
/// `output`.
pub struct Replica {
    pub output: Output,

    settings: Settings,
    node: NodeId,
    identity: Identity,
    clock: Clock,
    random: Rng,

    acceptor: Acceptor,
    learner: Learner,
    /// The proposer, while this node runs a ballot.
    term: Option<lead::Term>,

    journal: Journal,
    agreed: Agreed,
    /// What has been chosen since the applier was last given a task, which ended at `handed`.
    effects: Effects,
    handed: Slot,
    applied: Progress,
    outbox: Outbox,
    peers: Peers,

    routing: route::Routing,
    election: bully::Election,
    holes: holes::HoleFiller,
    reads: reads::Reads,
    download: Option<download::Download>,
    upload: Option<upload::Upload>,
    gossip: gossip::Gossip,
    seating: seat::Seating,
    disk: disk::Disk,
    warnings: report::Warnings,
    counters: Counters,
    replayed: u64,
    life: Life,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Life {
    Running,
    /// It has been told to close.
    Closing,
    /// It has found that its directory lacks something, and must not go on.
    Lost,
}

impl Replica {
    /// Fails, with the reason, if the log does not continue the checkpoint: that is damage.
    /// The first poll replays what the log knows to be chosen, as a `Task::Apply`.
    pub fn new(
        now: Time,
        settings: Settings,
        recovered: Recovered,
        seed: u64,
    ) -> Result<Replica, String> {
        let Recovered { identity, checkpoint, records } = recovered;
        let (mut agreed, mut effects) = (checkpoint.unwrap_or_default(), Effects::default());
        let checkpointed = agreed.end();
        let mut replay = Replay::of(records, checkpointed)?;
        replay.apply(&mut agreed, &mut effects);

        let mut random = Rng::with_seed(seed);
        let (boot, origin) = (replay.boot + 1, Origin(random.u64(1..)));
        let mut journal = Journal::new(replay.writes);
        journal.append(Record::Boot { count: boot });
        let mut replica = Replica {
            output: Output::default(),
            node: settings.own.node(),
            clock: Clock { now, wake: now },
            outbox: Outbox::new(identity.member, boot, origin, replay.take_queued()),
            acceptor: Acceptor::recovered(replay.promised, agreed.end(), replay.votes),
            learner: Learner::recovered(replay.first, replay.log),
            term: None,
            handed: checkpointed,
            applied: Progress { end: checkpointed, ..Progress::default() },
            peers: Peers::default(),
            routing: route::Routing::new(replay.promised),
            election: bully::Election::Idle,
            holes: holes::HoleFiller::default(),
            reads: reads::Reads::default(),
            download: None,
            upload: None,
            gossip: gossip::Gossip::new(now, replay.seen),
            seating: seat::Seating::new(&settings.hosts),
            disk: disk::Disk::new(now, checkpointed, replay.bytes),
            warnings: report::Warnings::default(),
            counters: Counters::default(),
            replayed: effects.commands,
            life: Life::Running,
            settings,
            identity,
            random,
            journal,
            agreed,
            effects,
        };
        replica.acknowledge_own_entries();
        replica.reseat();
        Ok(replica)
    }

    pub fn step(&mut self, now: Time, input: Input) {
        self.clock.now = now;
        match input {
            Input::Message(envelope, message) => self.receive(envelope, message),
            Input::Synced => self.on_synced(),
            Input::Applied(progress) => self.on_applied(progress),
            Input::Checkpointed { bytes } => self.on_checkpointed(bytes),
            Input::Exported { bytes } => self.on_exported(bytes),
            Input::ExportFailed(reason) => self.on_export_failed(&reason),
            Input::Read { request, bytes } => self.on_pieces_read(request, &bytes),
            Input::Appended { bytes } => self.on_appended(bytes),
            Input::Installed(agreed) => self.on_installed(agreed),
        }
    }

    /// Acts on what was fed in and on due timers. Returns when to poll again at the latest.
    pub fn poll(&mut self, now: Time) -> Time {
        self.clock = Clock { now, wake: now + HEARTBEAT_INTERVAL };
        self.release_replies();
        self.advance();
        if self.takes_part() {
            self.poll_seat();
            self.poll_route();
            self.poll_term();
            self.poll_holes();
            self.poll_reads();
            self.poll_upload();
            self.release_replies();
        }
        self.hand_to_applier();
        self.poll_disk();
        self.poll_gossip();
        self.clock.wake
    }

    /// Commands and changes that are taken get the ids `(self.origin(), 0)`, `(.., 1)` and so on.
    pub fn submit(&mut self, command: &[u8], key: Option<KeyHash>) -> Result<CommandId, Refusal> {
        if command.len() > MAX_COMMAND_BYTES {
            return Err(Refusal::TooLarge);
        }
        self.check_room()?;
        // Until slot 0 is known, only the smallest entries are sure to fit the cluster's slots.
        let value_bytes = self.agreed.shape().map_or(MIN_VALUE_BYTES, |(_, bytes)| bytes);
        let id = self.outbox.submit(command, key, value_bytes);
        if self.settings.policy == Policy::None {
            self.outbox.seal();
        }
        Ok(id)
    }

    pub fn change(&mut self, now: Time, change: Change) -> Result<CommandId, Refusal> {
        self.clock.now = now;
        self.check_room()?;
        if let Change::Remove(name) = &change
            && self.is_needed(NodeId::of(name))
        {
            return Err(Refusal::Change(ChangeError::Needed(name.clone())));
        }
        let value_bytes = self.agreed.shape().map_or(MIN_VALUE_BYTES, |(_, bytes)| bytes);
        self.outbox.change(change, value_bytes).ok_or(Refusal::TooLarge)
    }

    pub fn origin(&self) -> Origin {
        self.outbox.own().origin
    }

    /// The commands that earlier boots queued and that the log does not show as applied, in
    /// order. They are answered before any new one.
    pub fn inherited(&self) -> Vec<(CommandId, Vec<u8>)> {
        self.outbox.inherited()
    }

    /// Begins a clean stop: writes what is unwritten and checkpoints. Drive it until `is_closed`.
    pub fn close(&mut self) {
        if self.life == Life::Running {
            self.resign();
            self.life = Life::Closing;
            self.peers.announce();
        }
    }

    /// The state that matches the tasks put out so far; valid right after a poll, unless a
    /// snapshot is being downloaded. For backups.
    pub fn agreed(&self) -> Agreed {
        self.agreed.clone()
    }

    /// The envelope for a message of this replica's.
    pub fn envelope(&self, to: NodeId) -> Envelope {
        Envelope { cluster: self.identity.cluster, from: self.node, member: self.member(), to }
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The chosen value of a slot, while it is retained.
    pub fn chosen_value(&self, slot: Slot) -> Option<&Value> {
        self.learner.value(slot)
    }

    fn member(&self) -> MemberId {
        self.identity.member
    }

    fn window(&self) -> u64 {
        self.agreed.shape().map_or(self.settings.limits.window, |(window, _)| window)
    }

    fn value_bytes(&self) -> usize {
        self.agreed.shape().map_or(self.settings.limits.value_bytes, |(_, bytes)| bytes)
    }

    /// No slot from here on is proposed, voted in or learned until the state machine moves on.
    fn backlog_end(&self) -> Slot {
        self.applied.end + self.settings.limits.backlog_slots.max(2 * self.window())
    }

    /// Whether this replica may do more than exchange heartbeats.
    fn takes_part(&self) -> bool {
        self.gossip.greeted && self.life == Life::Running
    }

    fn check_room(&self) -> Result<(), Refusal> {
        let limits = &self.settings.limits;
        let full = self.outbox.pending() >= limits.queue_commands
            || self.outbox.bytes() >= limits.queue_bytes;
        if full { Err(Refusal::Busy) } else { Ok(()) }
    }

    fn send(&mut self, to: NodeId, message: Message) {
        self.output.send(to, message, false);
    }

    fn hand_to_applier(&mut self) {
        let end = self.agreed.end();
        if end > self.handed {
            self.handed = end;
            let steps = Vec::with_capacity(self.effects.steps.len());
            let effects =
                std::mem::replace(&mut self.effects, Effects { steps, ..Effects::default() });
            self.counters.duplicates += effects.duplicates;
            self.counters.commands_joined += effects.joined;
            self.counters.voter_changes += effects.voter_changes;
            self.disk.note_commands(effects.commands, self.clock.now);
            self.output.tasks.push(Task::Apply { steps: effects.steps, end });
        }
    }

    fn on_applied(&mut self, mut progress: Progress) {
        if let Some(id) = progress.answered {
            self.outbox.answer(id);
        }
        self.gossip.note_milestones(progress.milestones.drain(..));
        self.applied = progress;
        self.trim_log();
    }
}
