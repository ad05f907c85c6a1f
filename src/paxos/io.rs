//! What goes into a replica and what comes out: its whole contract with the world.
//!
//! A replica has three workers, which a node runs on threads and the simulator under delays. The
//! *journal* performs [`Write`]s, the *applier* [`Task`]s, and the *archive* [`Transfer`]s. Each
//! works strictly in order, and answers with [`Input`]s.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::agreed::Agreed;
use super::entry::Commands;
use super::heartbeat::{Digest, Suspects};
use super::message::{Envelope, Message, SnapshotId};
use super::record::{Identity, Record, Write};
use super::settings::Member;
use super::stamp::Stamp;
use super::types::{Bytes, CommandId, NodeId, Slot, Value};
use super::version::Version;

/// The applier reports its digest at every multiple of this, so that busy replicas have
/// positions in common to compare.
pub const MILESTONE: u64 = 1024;

/// What a data directory held at start.
#[derive(Debug)]
pub struct Recovered {
    pub identity: Identity,
    /// The protocol's part of the checkpoint that the state machine was loaded from.
    pub checkpoint: Option<Agreed>,
    /// Why the state could not be loaded, if it is damaged.
    pub damage: Option<String>,
    /// The write-ahead log, oldest first.
    pub records: Vec<Record>,
}

/// Something that happened.
#[derive(Debug)]
pub enum Input {
    Message(Envelope, Message),
    /// The write in flight is durable.
    Synced,
    /// The applier finished a [`Task::Apply`] or a [`Task::Install`], or has just started.
    Applied(Progress),
    /// The [`Task::Checkpoint`] in flight is durable, and took this much space.
    Checkpointed {
        bytes: u64,
    },
    /// The [`Task::Checkpoint`] in flight was not written, because the state could not be read back.
    CheckpointFailed {
        reason: String,
        bytes: u64,
    },
    /// The state machine has been loaded from a checkpoint of about this size, at the start or by
    /// a [`Task::Install`].
    Loaded {
        bytes: u64,
        /// It needs a [`Step::Chosen`] for every slot.
        wants_values: bool,
    },
    /// The [`Task::Export`] in flight is complete, and [`Transfer::Read`] now reads it.
    Exported {
        bytes: u64,
    },
    /// The [`Task::Export`] in flight failed for this reason, such as a full disk, and harmed nothing.
    ExportFailed(String),
    /// What a [`Transfer::Read`] found.
    Read {
        request: PieceRequest,
        bytes: Bytes,
    },
    /// A [`Transfer::Append`] of this size is done.
    Appended {
        bytes: usize,
    },
    /// The [`Task::Install`] in flight is durable, and [`Input::Applied`] follows. With `None`
    /// the file failed its checksums, and nothing changed.
    Installed(Option<Box<Agreed>>),
    /// The state was found to be damaged, for this reason. A task that failed by it gets no other
    /// answer.
    Damaged(Option<BackgroundTask>, String),
    /// The applier has closed a damaged state machine, and applies nothing until a
    /// [`Task::Install`].
    StateLost(String),
    /// The state machine failed on one of these commands. [`Input::StateLost`] follows.
    FailedOn(Suspects),
    /// Something that a worker wants an operator to hear about.
    Warning(String),
}

/// A task that the applier begins and another worker finishes.
#[derive(Clone, Copy, Debug)]
pub enum BackgroundTask {
    Checkpoint,
    Export,
}

/// How far the state machine has come.
#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub end: Slot,
    pub digest: Digest,
    /// The digests at the multiples of [`MILESTONE`] passed since the last report.
    pub milestones: Vec<Digest>,
    /// If the machine offers a digest of its state: the latest, and the one at the latest milestone.
    pub states: Option<[Digest; 2]>,
    /// The latest command by this node's name whose outcome is known.
    pub answered: Option<CommandId>,
    /// When the machine's next timer is due.
    pub timer: Option<Stamp>,
}

/// What a replica wants done. The driver empties it after every poll.
#[derive(Debug, Default)]
pub struct Output {
    pub sends: Vec<Outgoing>,
    pub write: Option<Write>,
    pub tasks: Vec<Task>,
    pub transfers: Vec<Transfer>,
    pub events: Vec<Event>,
}

/// A message for another node.
#[derive(Clone, Debug)]
pub struct Outgoing {
    pub to: NodeId,
    pub message: Message,
    /// It repeats one that went unanswered.
    pub retry: bool,
}

/// Work for the applier.
#[derive(Debug)]
pub enum Task {
    /// Apply `steps`, which are the whole effect of the slots up to `end`.
    Apply { steps: Vec<Step>, end: Slot },
    /// Make the state as it stands durable, together with the protocol's part of it.
    Checkpoint(Agreed),
    /// Write the state as it stands to the outgoing snapshot file.
    Export(Agreed),
    /// Verify the incoming snapshot file, and make it the state and the checkpoint.
    /// No checkpoint is in flight meanwhile.
    Install,
    /// Close the state machine, which is damaged for this reason, and answer [`Input::StateLost`].
    Condemn(String),
}

/// One effect of the log, with duplicates removed and pieces joined.
#[derive(Clone, Debug)]
pub enum Step {
    /// The value of the next slot, for a machine that keeps its position. It has no effect itself.
    Chosen(Value),
    /// The members' names from here on.
    Members(Vec<Arc<str>>),
    /// The agreed time moves on, at the start of `slot`. The timers that are due by then fire.
    Time { slot: Slot, time: Stamp, version: Version },
    /// Commands for the state machine.
    Commands(Source, Commands),
    /// The verdict on a change of membership. It takes a command's number, but no index.
    Changed(Source, Result<(), ChangeError>),
}

/// Where a step's commands came from.
#[derive(Clone, Debug)]
pub struct Source {
    pub slot: Slot,
    pub author: Arc<str>,
    /// The node that first proposed the slot's value.
    pub proposer: Arc<str>,
    /// The first command's id; the others follow it.
    pub first: CommandId,
    /// The author knows the outcomes of its commands below this number.
    pub answered: u64,
    /// How the commands travelled, if they are this node's. It is no part of replicated state.
    pub route: Route,
    /// The agreed version and the agreed time of the slot.
    pub version: Version,
    pub time: Stamp,
}

/// How a command reached the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Route {
    /// This node ran Prepare first.
    Prepared,
    /// This node led already, and skipped Prepare.
    Direct,
    /// This node forwarded it to the leader.
    Forwarded,
    /// This node found it in the log or in a snapshot, after a restart or an absence.
    #[default]
    Recovered,
}

/// Work on snapshot files.
#[derive(Debug)]
pub enum Transfer {
    /// Read from the outgoing file, and answer [`Input::Read`].
    Read { request: PieceRequest, offset: u64, bytes: usize },
    /// Add to the incoming file, which starts afresh at offset 0, and answer [`Input::Appended`].
    Append { offset: u64, bytes: Vec<u8> },
    /// Delete the outgoing file.
    Discard,
}

/// Whom a read of the outgoing snapshot is for.
#[derive(Clone, Copy, Debug)]
pub struct PieceRequest {
    pub to: NodeId,
    pub snapshot: SnapshotId,
    pub first: u64,
}

/// A change of membership.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// Makes a seat, which votes once its node has caught up.
    #[serde(rename = "a")]
    Add(Member),
    #[serde(rename = "r")]
    Remove(String),
    /// Gives a seat a new address.
    #[serde(rename = "m")]
    Move(Member),
    #[serde(rename = "o")]
    AddObserver(Member),
    /// Lets an observer vote once it has caught up.
    #[serde(rename = "p")]
    Promote(String),
    /// Makes a voter an observer.
    #[serde(rename = "d")]
    Demote(String),
}

impl Change {
    /// The member that it is about.
    pub fn name(&self) -> &str {
        match self {
            Change::Add(member) | Change::AddObserver(member) | Change::Move(member) => {
                &member.name
            }
            Change::Remove(name) | Change::Promote(name) | Change::Demote(name) => name,
        }
    }

    /// The first engine version that knows it.
    pub(super) fn engine(&self) -> u32 {
        match self {
            Change::Add(_) | Change::Remove(_) | Change::Move(_) => 1,
            Change::AddObserver(_) | Change::Promote(_) | Change::Demote(_) => 2,
        }
    }
}

/// What an operator asks of a running node. [`Event::Ruled`] answers it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operation {
    Change(Change),
    /// Gives up this node's data directory.
    Reset,
}

impl Operation {
    /// The node that it takes out of service, if `own` is asked for it.
    pub(super) fn target(&self, own: NodeId) -> Option<NodeId> {
        match self {
            Operation::Change(Change::Add(_) | Change::AddObserver(_) | Change::Promote(_)) => None,
            Operation::Change(change) => Some(NodeId::of(change.name())),
            Operation::Reset => Some(own),
        }
    }
}

/// What has come of an [`Operation`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ruling {
    /// The change is now this command, whose outcome the log decides.
    Proposed(CommandId),
    /// The others can do without this node: stop it, and reset its directory.
    Reset,
    Refused(Refusal),
}

/// Why a change of membership or of leader was refused.
// Checkpoints hold these under their names, so no variant may be renamed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// A member has this name already.
    #[error("{0} is a member already")]
    Exists(String),
    /// No member has this name.
    #[error("{0} is not a member")]
    Unknown(String),
    /// The named member listens on one of the addresses.
    #[error("{0} listens on that address already")]
    AddressTaken(String),
    /// The cluster has as many voters as it can.
    #[error("a cluster has at most 15 members that vote")]
    Full,
    /// Without the named member, too few voters would be left running.
    #[error("without {0}, no majority of the voters would be running")]
    Needed(String),
    /// The voters are changing already.
    #[error("another change of membership is under way; try again in a moment")]
    InProgress,
    /// The leader policy leaves no choice of leader.
    #[error("only the last-committer policy lets a node take the lead")]
    Policy,
    /// The cluster has as many observers as it can.
    #[error("a cluster has at most 32 observers")]
    ObserversFull,
    /// The named member is no observer, and so cannot be promoted.
    #[error("{0} is a voter already")]
    AlreadyVoter(String),
    /// The named member is an observer, and so cannot be demoted.
    #[error("{0} is an observer already")]
    AlreadyObserver(String),
    /// This node is an observer, and was asked to lead.
    #[error("an observer cannot lead; promote it first")]
    Observer,
    /// The cluster is at engine version 1, and the named member holds it there.
    #[error("observers need engine version 2, and {0} is not running it; upgrade or start it")]
    NeedsUpgrade(String),
    /// This node has no log yet, and so does not know the voters.
    #[error(
        "this node has yet to learn who the cluster's voters are, and may be one of them; start \
         the other members, and try again"
    )]
    VotersUnknown,
    /// This node's state is damaged, so it may not know the voters.
    #[error("this node's state is damaged; try again once it has fetched another from a peer")]
    NoState,
}

/// Why a command was not taken. Nothing was sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    Busy,
    TooLarge,
    Change(ChangeError),
}

/// News for the driver.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Every read with this number or a lower one may now look at the state machine.
    Readable(u64),
    /// Every call of `queue` with this number or a lower one is fulfilled.
    Queued(u64),
    /// This node leads, as a call of `lead` asked.
    Leading,
    /// The answer to the oldest call of `operate` that had none.
    Ruled(Ruling),
    /// Every other node that messages may be sent to from here on.
    Addresses(Vec<Member>),
    /// Something that an operator should hear about.
    Warning(String),
    /// This node has been removed and is no longer needed: stop it.
    Removed,
    /// Its state is damaged and will not be replaced, for this reason: stop it.
    Failed(String),
}
