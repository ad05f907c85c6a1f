//! The replica's signatures.
#![allow(unused_variables)]
use super::*;

/// One node's share of the protocol. Feed it with any number of calls, then `poll`, then empty
/// `output`.
pub struct Replica {
    pub output: Output,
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
        todo!()
    }
    pub fn step(&mut self, now: Time, input: Input) {
        todo!()
    }
    /// Acts on what was fed in and on due timers. Returns when to poll again at the latest.
    pub fn poll(&mut self, now: Time) -> Time {
        todo!()
    }
    /// Commands and changes that are taken get the ids `(self.origin(), 0)`, `(.., 1)` and so on.
    pub fn submit(&mut self, command: &[u8], key: Option<KeyHash>) -> Result<CommandId, Refusal> {
        todo!()
    }
    pub fn change(&mut self, now: Time, change: Change) -> Result<CommandId, Refusal> {
        todo!()
    }
    pub fn origin(&self) -> Origin {
        todo!()
    }
    /// The commands that earlier boots queued and that the checkpoint does not cover, in order.
    /// They are answered before any new one.
    pub fn inherited(&self) -> Vec<(CommandId, Vec<u8>)> {
        todo!()
    }
    /// Starts a linearizable read, which is pursued until `deadline`. See `Event::Readable`.
    pub fn read(&mut self, deadline: Time) -> u64 {
        todo!()
    }
    /// Puts every command submitted so far on disk. See `Event::Queued`.
    pub fn queue(&mut self) -> u64 {
        todo!()
    }
    /// Tries to lead until `deadline`. `Event::Leading` follows, also if it leads already.
    pub fn lead(&mut self, deadline: Time) -> Result<(), ChangeError> {
        todo!()
    }
    /// Begins a clean stop: writes what is unwritten and checkpoints. Drive it until `is_closed`.
    pub fn close(&mut self) {
        todo!()
    }
    pub fn is_closed(&self) -> bool {
        todo!()
    }
    /// The state that matches the tasks put out so far; valid right after a poll. For backups.
    pub fn agreed(&self) -> Agreed {
        todo!()
    }
    /// The envelope for a message of this replica's.
    pub fn envelope(&self, to: NodeId) -> Envelope {
        todo!()
    }
    pub fn status(&self, now: Time) -> Status {
        todo!()
    }
    pub fn counters(&self) -> Counters {
        todo!()
    }
    /// The chosen value of a slot, while it is retained.
    pub fn chosen_value(&self, slot: Slot) -> Option<&Value> {
        todo!()
    }
}

/// Turns what survived into the start of a new cluster, whose only voter is the returned
/// identity and whose other seats are empty. Returns that identity and its whole log, which
/// continues `recovered.checkpoint`. For a backup, `recovered.records` is empty.
pub fn refound(
    settings: &Settings,
    recovered: Recovered,
    seed: u64,
) -> Result<(Identity, Vec<Record>), String> {
    todo!()
}
