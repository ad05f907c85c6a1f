//! How often each fault struck and each path was taken. A check that never runs proves nothing.

use crate::paxos::Counters;

macro_rules! paths {
    ($($path:ident $name:literal,)*) => {
        /// A fault that took effect, or a way of dealing with one.
        #[derive(Clone, Copy, Debug)]
        pub enum Path { $($path),* }

        const NAMES: &[&str] = &[$($name),*];
    };
}

paths! {
    Lost "network: datagram lost",
    Duplicated "network: datagram duplicated",
    Reordered "network: datagram overtaken",
    Delayed "network: datagram long delayed",
    Echoed "network: old datagram delivered in place of an answer",
    Garbled "network: datagram garbled",
    Overrun "network: receive buffer overrun",
    Overflow "network: a narrow link's queue overflowed",
    TooLarge "network: datagram larger than the path carries",
    Flood "network: a narrow link flooded",
    FullPartition "network: full partition",
    OneWayPartition "network: one-way partition",
    PartialPartition "network: partial partition",
    RolePartition "network: one role cut off",
    KindPartition "network: one kind of message cut off",
    Standstill "network: only heartbeats and some other kinds get through for long",
    Handshake "network: sealed handshake",
    Replay "network: replay refused",
    Kill "process: killed",
    PowerFailure "process: power failed",
    Blackout "process: power failed everywhere",
    CrashInSend "process: crashed between two sends",
    CrashInStorage "process: crashed inside a storage operation",
    CrashInRecovery "process: crashed during recovery",
    CleanStop "process: stopped cleanly",
    Pause "process: paused",
    Drift "process: clock drifted",
    Skew "process: wall clocks skewed",
    ClockJump "process: wall clock jumped",
    Carried "process: carried to another address",
    Cloned "process: run a second time, on a copy",
    FullDisk "disk: full",
    FailedSync "disk: sync failed",
    Stall "disk: stalled",
    SlowMachine "disk: state machine stalled",
    Rot "disk: bit flipped",
    Wipe "disk: wiped",
    Reset "disk: reset",
    Rollback "disk: rolled back",
    Unnoticeable "disk: rolled back beyond what any peer could tell",
    Tear "recovery: torn write discarded",
    SetAside "recovery: damage set aside",
    Amnesia "recovery: rollback noticed",
    StateLost "recovery: damaged state given up",
    StateRepaired "recovery: damaged state replaced",
    NoState "recovery: stopped, since no peer has a state",
    Inherited "recovery: queued command inherited",
    Checkpoint "recovery: checkpoint",
    Compaction "recovery: log compacted",
    Snapshot "recovery: snapshot installed",
    BadSnapshot "recovery: damaged snapshot refused",
    ResultInSnapshot "recovery: result learned after an absence",
    BallotWon "protocol: ballot won",
    LeaderChange "protocol: leader changed",
    Abdication "protocol: leader gave up",
    Election "protocol: Bully election",
    Direct "protocol: Prepare skipped",
    Forwarded "protocol: command forwarded",
    Relay "protocol: forward relayed",
    Retry "protocol: message retried",
    PromisePage "protocol: promise in pages",
    SlotRecovered "protocol: reported value proposed again",
    NoOp "protocol: no-op proposed",
    HoleFilled "protocol: hole filled by a probe",
    HoleInferred "protocol: value inferred from a majority's votes",
    Counted "protocol: origin learned from the votes",
    Duplicate "protocol: repeated entry skipped",
    Joined "protocol: large command joined",
    VoterChange "membership: voters changed",
    Changed "membership: change applied",
    ChangeRefused "membership: change refused",
    Removed "membership: removed node stopped",
    Observer "membership: observer wrote and read",
    Promoted "membership: observer promoted",
    Demoted "membership: voter demoted",
    TwoCopies "membership: two copies reported",
    Typo "membership: moved to a mistyped address",
    ResetAllowed "membership: reset allowed by a roll call",
    RollCallFailed "membership: refused after a roll call",
    Raised "versions: agreed version raised",
    Downgrade "versions: older program installed",
    MarkRefused "versions: marked directory refused",
    Acknowledged "caller: command acknowledged",
    Repeated "caller: keyed retry got the first answer",
    KeyConflict "caller: key reused for another request",
    KeyExpired "caller: key too old to check",
    Expired "caller: command too late for its deadline",
    Queued "caller: command queued",
    NotApplied "caller: queued command listed as not applied",
    InDoubt "caller: queued command listed as in doubt",
    Busy "caller: told busy",
    Read "caller: linearizable read",
    TimerFired "time: timer fired",
    Silence "time: idle cluster silent",
    MajorityOnly "liveness: progress with only a majority healed",
}

/// A count for each [`Path`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Coverage([u64; NAMES.len()]);

impl Default for Coverage {
    fn default() -> Coverage {
        Coverage([0; NAMES.len()])
    }
}

impl Coverage {
    pub fn hit(&mut self, path: Path) {
        self.add(path, 1);
    }

    pub fn add(&mut self, path: Path, count: u64) {
        self.0[path as usize] += count;
    }

    pub fn merge(&mut self, other: &Coverage) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }

    /// Adds what a replica counted in its lifetime.
    pub fn include(&mut self, counters: Counters) {
        self.add(Path::BallotWon, counters.ballots_won);
        self.add(Path::LeaderChange, counters.leader_changes);
        self.add(Path::Abdication, counters.abdications);
        self.add(Path::Election, counters.elections);
        self.add(Path::Relay, counters.relays);
        self.add(Path::PromisePage, counters.promise_pages);
        self.add(Path::SlotRecovered, counters.slots_recovered);
        self.add(Path::NoOp, counters.no_ops);
        self.add(Path::HoleFilled, counters.holes_filled);
        self.add(Path::HoleInferred, counters.holes_inferred);
        self.add(Path::Counted, counters.slots_counted);
        self.add(Path::Duplicate, counters.duplicates);
        self.add(Path::Joined, counters.commands_joined);
        self.add(Path::Checkpoint, counters.checkpoints);
        self.add(Path::Snapshot, counters.snapshots_installed);
        self.add(Path::VoterChange, counters.voter_changes);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        NAMES.iter().copied().zip(self.0)
    }
}
