//! Holds what callers are told, and what state machines apply, against one shared history.
//!
//! The first machine to apply an index writes the history, and everybody else must match it. Each
//! command carries a serial number, so linearizability needs no search: the order is known.

use std::collections::{BTreeMap, VecDeque};

use super::{Checked, require};
use crate::machine::{Outcome, Retention, Verdict};
use crate::paxos::{CommandId, Digest, MemberId, Origin, Route, Stamp};
use crate::sim::coverage::{Coverage, Path};
use crate::sim::subject::{TIMER, extend_trail};

/// One call that a node took.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub id: CommandId,
    /// `None` for a change of membership.
    pub serial: Option<usize>,
    /// It reuses an idempotency key for another request, and so may be refused.
    pub clashes: bool,
}

/// What one boot of one node owes its callers.
#[derive(Default)]
pub struct Session {
    pub origin: Origin,
    /// The calls that have no outcome yet, oldest first.
    pub waiting: VecDeque<Call>,
    /// For each read: its number, and how long the history was when it began.
    pub reads: VecDeque<(u64, u64)>,
    /// For each request to queue: its number, and the commands that it covers.
    pub queueing: VecDeque<(u64, Vec<usize>)>,
    /// The operations that have no ruling yet.
    pub operations: VecDeque<crate::paxos::Operation>,
    /// The latest command taken that cannot expire.
    pub latest: Option<usize>,
}

impl Session {
    /// The commands of this boot that have no outcome yet.
    pub fn unanswered(&self) -> impl Iterator<Item = usize> {
        let own = self.waiting.iter().filter(|call| call.id.origin == self.origin);
        own.filter_map(|call| call.serial)
    }

    /// Whether every call has been answered.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty()
            && self.reads.is_empty()
            && self.queueing.is_empty()
            && self.operations.is_empty()
    }
}

#[derive(Default)]
struct Command {
    index: Option<u64>,
    /// For each call that carried it, the command that must be applied before that call is.
    after: Vec<Option<usize>>,
    /// A hash of the output that a caller was given.
    output: Option<u64>,
    /// If it has a key that the ledger may forget: how far its node had applied when it was taken.
    perishable: Option<u64>,
    /// A caller was told that its key is too old.
    expired: bool,
    deadline: Option<Stamp>,
    /// A caller was told that its deadline has passed.
    late: bool,
    /// A node has told its operator that it gave the command up.
    listed: bool,
    /// It said that the command was not applied, and no retry can have carried it.
    denied: bool,
    /// Its record on disk may have been destroyed, unknown to the node that goes on promising it.
    excused: bool,
}

impl Command {
    /// Whether nothing but a fault can keep it from being applied.
    fn is_certain(&self) -> bool {
        self.perishable.is_none() && self.deadline.is_none()
    }
}

#[derive(Default)]
pub struct History {
    short_memory: Option<Retention>,
    commands: Vec<Command>,
    /// For each index from 1: the command's serial number, and the trail once it is applied.
    applied: Vec<(usize, u64)>,
    digests: BTreeMap<u64, u64>,
    /// The agreed time at some of those indexes.
    times: BTreeMap<u64, Stamp>,
    /// For each index: a hash of the state, and the machine's own digest of it.
    states: BTreeMap<u64, (Option<u64>, Option<u64>)>,
    /// The commands that each directory has reported as queued, in order.
    queued: BTreeMap<MemberId, Vec<usize>>,
}

impl History {
    pub fn new(short_memory: Option<Retention>) -> History {
        History { short_memory, ..History::default() }
    }

    /// The index of the last command that any machine has applied.
    pub fn end(&self) -> u64 {
        self.applied.len() as u64
    }

    /// The serial number of the next new command.
    pub fn next_serial(&self) -> usize {
        self.commands.len()
    }

    /// Where a command stands in the history.
    pub fn index(&self, serial: usize) -> Option<u64> {
        self.commands[serial].index
    }

    /// The latest command that `member` has promised to commit, and that cannot expire.
    fn queued(&self, member: MemberId) -> Option<usize> {
        let mut serials = self.queued.get(&member)?.iter().copied();
        serials.rfind(|&serial| self.commands[serial].is_certain())
    }

    /// Whether the ledger is sure to hold the key of `serial` now, if it has been used at all. Only
    /// then is a retry promised to be safe.
    pub fn remembers(&self, serial: usize) -> bool {
        let first = self.index(serial).unwrap_or(self.end());
        let later = self.keyed_after(first).count();
        self.short_memory.is_none_or(|retention| later < retention.keys)
    }

    /// Whether the ledger may have had reason to call the key of `serial` too old: it was used
    /// twice, or more keys can have passed it than the ledger keeps fingerprints of.
    fn may_expire(&self, serial: usize) -> bool {
        let Command { perishable, after, .. } = &self.commands[serial];
        let retries = self.commands.iter().map(|command| command.after.len() - 1).sum::<usize>();
        self.short_memory.zip(*perishable).is_some_and(|(retention, taken_at)| {
            after.len() > 1
                || self.keyed_after(taken_at).count() + retries > retention.retired_keys + 1
        })
    }

    /// The perishable commands that are not among the first `index` of the history.
    fn keyed_after(&self, index: u64) -> impl Iterator<Item = &Command> {
        let keyed = self.commands.iter().filter(|command| command.perishable.is_some());
        keyed.filter(move |command| command.index.is_none_or(|own| own > index))
    }

    /// Notes that a node lists a command as given up.
    pub fn listed(&mut self, serial: usize, is_denied: bool) {
        let command = &mut self.commands[serial];
        (command.listed, command.denied) = (true, command.denied || is_denied);
    }

    /// Releases `member` from its promises so far, since the record of them has been destroyed.
    pub fn excuse(&mut self, member: MemberId, session: Option<&Session>) {
        self.queued.remove(&member);
        for serial in session.into_iter().flat_map(Session::unanswered) {
            self.commands[serial].excused = true;
        }
    }

    /// Checks that every queued command is applied or listed, but for those of the directories
    /// that `may_wait` and those that are too late at `time`, and that no list is wrong.
    pub fn promises_kept(&self, time: Stamp, may_wait: impl Fn(MemberId) -> bool) -> Checked {
        const CHECK: &str = "queued is applied or reported";
        for (member, serials) in self.queued.iter().filter(|(member, _)| !may_wait(**member)) {
            for &serial in serials {
                let Command { index, listed, deadline, .. } = self.commands[serial];
                let is_late = deadline.is_some_and(|deadline| deadline <= time);
                require!(
                    index.is_some() || listed || is_late || self.may_expire(serial),
                    CHECK,
                    "#{serial}, queued by {member}, is lost"
                );
            }
        }
        for (serial, Command { index, denied, .. }) in self.commands.iter().enumerate() {
            require!(!denied || index.is_none(), CHECK, "#{serial} is said not to be at {index:?}");
        }
        Ok(())
    }

    /// Notes that a node took a command: a new one, or a retry of `serial`. If it has a key,
    /// `keyed_at` is how far that node has applied.
    pub fn taken(
        &mut self,
        member: MemberId,
        session: &mut Session,
        id: CommandId,
        (serial, deadline): (usize, Option<Stamp>),
        keyed_at: Option<u64>,
    ) {
        self.commands.resize_with(self.commands.len().max(serial + 1), Command::default);
        let before = session.latest.or(self.queued(member));
        let command = &mut self.commands[serial];
        command.perishable = keyed_at.filter(|_| self.short_memory.is_some());
        command.deadline = deadline;
        if command.is_certain() {
            session.latest = Some(serial);
        }
        self.commands[serial].after.push(before.filter(|&before| before != serial));
        session.waiting.push_back(Call { id, serial: Some(serial), clashes: false });
    }

    pub fn applied(&mut self, index: u64, serial: usize) -> Checked {
        if let Some(&(first, _)) = self.applied.get(index as usize - 1) {
            require!(first == serial, "one history", "index {index} is #{first} and #{serial}");
            return Ok(());
        }
        require!(index == self.end() + 1, "one history", "it skipped to index {index}");
        if serial != TIMER {
            self.place(serial, index)?;
        }
        self.applied.push((serial, extend_trail(self.trail(index - 1), serial)));
        Ok(())
    }

    /// Gives a caller's command its index.
    fn place(&mut self, serial: usize, index: u64) -> Checked {
        require!(serial < self.commands.len(), "one history", "nobody submitted #{serial}");
        let Command { index: earlier, after, late, .. } = &self.commands[serial];
        require!(!late, "expired is never applied", "#{serial} is at {index}");
        require!(earlier.is_none(), "exactly once", "#{serial} is at {earlier:?} and at {index}");
        require!(
            after.iter().any(|before| before.is_none_or(|before| self.index(before).is_some())),
            "in order",
            "#{serial} was applied before {after:?}, which its node took first"
        );
        self.commands[serial].index = Some(index);
        Ok(())
    }

    /// Checks a state machine that claims to hold the first `index` commands.
    pub fn state(&self, index: u64, trail: u64) -> Checked {
        require!(
            index <= self.end() && trail == self.trail(index),
            "state matches log",
            "its machine does not hold the effect of exactly the first {index} commands"
        );
        Ok(())
    }

    /// Checks the agreed time that a machine was told with the command at `index`.
    pub fn time(&mut self, index: u64, time: Stamp) -> Checked {
        let first = *self.times.entry(index).or_insert(time);
        require!(first == time, "one time", "index {index} is at {first:?} and at {time:?}");
        Ok(())
    }

    /// Checks a state against those of the other machines that have applied `index` commands.
    pub fn contents(&mut self, index: u64, hash: Option<u64>, digest: Option<u64>) -> Checked {
        let (first_hash, first_digest) = *self.states.entry(index).or_insert((hash, digest));
        require!(
            first_hash == hash,
            "equal states",
            "the same {index} commands have led to two states: `apply` is not deterministic, a \
             checkpoint does not keep the state, or `Simulation::compare_by` must say what counts"
        );
        require!(
            first_digest == digest,
            "equal states",
            "`state_digest` gives {first_digest:x?} and {digest:x?} at index {index}"
        );
        Ok(())
    }

    pub fn digest(&mut self, Digest { index, hash }: Digest) -> Checked {
        let first = *self.digests.entry(index).or_insert(hash);
        require!(first == hash, "equal digests", "{first:016x} and {hash:016x} at index {index}");
        Ok(())
    }

    /// Checks an outcome, whose output is a serial number and a hash. Returns the call that it
    /// answers, if anybody waits for it. `time` is the agreed time, as far as the log is chosen.
    pub fn answered(
        &mut self,
        session: &mut Session,
        outcome: &Outcome<(usize, u64)>,
        time: Stamp,
        coverage: &mut Coverage,
    ) -> Checked<Option<Call>> {
        let Outcome { id, verdict, route, .. } = outcome;
        let Some(place) = session.waiting.iter().position(|call| call.id == *id) else {
            return Ok(None);
        };
        for call in session.waiting.drain(..place) {
            // The result of a queued command is dropped once an earlier boot has heard it.
            let is_known = call.clashes
                || call.serial.map(|serial| &self.commands[serial]).is_some_and(|command| {
                    command.output.is_some() || command.expired || command.late
                });
            require!(
                call.id.origin != session.origin && is_known,
                "answered in order",
                "{call:?} has no outcome"
            );
        }
        let call = session.waiting.pop_front().expect("it was just found");
        coverage.hit(match (verdict, call.serial) {
            (&Verdict::Applied { index, output: (serial, hash), repeated }, Some(asked)) => {
                let command = &mut self.commands[asked];
                require!(
                    serial == asked
                        && command.index == Some(index)
                        && *command.output.get_or_insert(hash) == hash,
                    "right answer",
                    "#{asked}, at {:?}, was answered with {verdict:?}",
                    command.index
                );
                if repeated { Path::Repeated } else { Path::Acknowledged }
            }
            (Verdict::KeyExpired, Some(asked)) if !call.clashes && self.may_expire(asked) => {
                self.commands[asked].expired = true;
                Path::KeyExpired
            }
            (Verdict::Expired, Some(asked)) if !call.clashes => {
                let Command { index, deadline, late, .. } = &mut self.commands[asked];
                let is_late = deadline.is_some_and(|deadline| deadline <= time);
                require!(
                    is_late,
                    "right answer",
                    "#{asked} expired at {time:?}, before {deadline:?}"
                );
                require!(index.is_none(), "expired is never applied", "#{asked} is at {index:?}");
                *late = true;
                Path::Expired
            }
            (Verdict::KeyConflict, _) if call.clashes => Path::KeyConflict,
            (Verdict::Changed(Ok(())), None) if !call.clashes => Path::Changed,
            (Verdict::Changed(Err(_)), None) if !call.clashes => Path::ChangeRefused,
            _ => {
                let detail = format!("{call:?} was answered with {verdict:?}");
                return Err(super::Violation { check: "right answer", detail });
            }
        });
        match route {
            Route::Direct => coverage.hit(Path::Direct),
            Route::Forwarded => coverage.hit(Path::Forwarded),
            Route::Recovered => coverage.hit(Path::ResultInSnapshot),
            Route::Prepared => {}
        }
        Ok(Some(call))
    }

    /// Lets the reads up to `number` see a machine that has applied `index` commands, and returns
    /// how many they are. Each must see all that any machine had applied when it began.
    pub fn readable(&self, session: &mut Session, number: u64, index: u64) -> Checked<u64> {
        let ready = session.reads.iter().take_while(|read| read.0 <= number).count();
        for (_, floor) in session.reads.drain(..ready) {
            require!(
                index >= floor,
                "linearizable read",
                "it began after {floor}, and saw {index}"
            );
        }
        Ok(ready as u64)
    }

    /// Notes that the requests to queue up to `number` are fulfilled.
    pub fn stored(&mut self, member: MemberId, session: &mut Session, number: u64) {
        let ready = session.queueing.iter().take_while(|request| request.0 <= number).count();
        let serials = session.queueing.drain(..ready).flat_map(|(_, serials)| serials);
        let promised = serials.filter(|&serial| !self.commands[serial].excused);
        self.queued.entry(member).or_default().extend(promised);
    }

    fn trail(&self, index: u64) -> u64 {
        index.checked_sub(1).map_or(0, |last| self.applied[last as usize].1)
    }
}
