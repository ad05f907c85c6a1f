//! The state machine under test, wrapped so that the checks can follow each command through it.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::check::{Checked, Violation, require};
use crate::machine::{Context, Deferred, Export, Loader, Persistent, StateMachine};
use crate::paxos::Stamp;
use crate::storage::Dir;
use crate::storage::document::{self, Magic, Reader};
use crate::storage::simulated::Disk;

const FILE: &str = "machine";
const MAGIC: Magic = *b"synod-sm";

/// The serial number of every timer's command.
pub const TIMER: usize = usize::MAX - 1;

/// A state machine that is plain data.
pub trait Plain: StateMachine + Serialize + DeserializeOwned {}

impl<M: StateMachine + Serialize + DeserializeOwned> Plain for M {}

/// Makes a machine's state before its first command.
pub type Initial<M> = Arc<dyn Fn() -> M + Send + Sync>;

/// A command with a serial number, which its retries share, and padding to make it large.
#[derive(Serialize, Deserialize)]
pub struct Numbered<C> {
    pub serial: usize,
    #[serde(with = "serde_bytes")]
    pub padding: Vec<u8>,
    pub command: C,
    /// Its deadline, or for a timer the time at which it is due.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub due: Option<Stamp>,
}

/// Wraps a machine of either kind: as plain data, or as one that keeps a file of its own.
#[derive(Serialize, Deserialize)]
pub struct Subject<M> {
    pub machine: M,
    /// A hash of the serial numbers applied, in order. It is part of the machine's own state, so
    /// it shows a checkpoint or a snapshot that does not match the engine's.
    pub trail: u64,
    /// The agreed time of the latest command.
    pub time: Stamp,
    /// The first command that came at a wrong time.
    #[serde(skip)]
    pub untimely: Option<Violation>,
    #[serde(skip)]
    dir: Option<Dir>,
    #[serde(skip)]
    engine: Option<Vec<u8>>,
    /// The index of a command whose batch fails as damage, and whether this batch holds it.
    #[serde(skip)]
    fails_at: Arc<AtomicU64>,
    #[serde(skip)]
    has_failed: bool,
}

/// The trail after one more command.
pub fn extend_trail(trail: u64, serial: usize) -> u64 {
    xxh3_64_with_seed(&(serial as u64).to_le_bytes(), trail)
}

impl<M: Plain> Subject<M> {
    pub fn loader(
        initial: Initial<M>,
        disk: &Disk,
        persistent: bool,
        fails_at: Arc<AtomicU64>,
    ) -> Loader<Subject<M>> {
        let blank = move || Subject {
            machine: initial(),
            trail: 0,
            time: Stamp(0),
            untimely: None,
            dir: None,
            engine: None,
            fails_at: fails_at.clone(),
            has_failed: false,
        };
        if !persistent {
            return Loader::in_memory(blank);
        }
        let files = Arc::new(disk.clone());
        Loader::persistent(move |path: &Path| blank().open(Dir::new(files.clone(), path)))
    }

    fn check_time(&mut self, numbered: &Numbered<M::Command>, context: &Context) -> Checked {
        let (time, index) = (Stamp::reached_at(context.time), context.index);
        let before = std::mem::replace(&mut self.time, time);
        require!(before <= time, "time never runs backwards", "it does at index {index}");
        let is_due = numbered.due.is_some_and(|due| due <= time);
        if numbered.serial == TIMER {
            require!(is_due, "no timer is early", "index {index} is, at {time:?}");
        } else {
            require!(!is_due, "no command is late", "index {index} is, at {time:?}");
        }
        Ok(())
    }

    fn open(mut self, dir: Dir) -> io::Result<Subject<M>> {
        if dir.holds(FILE).map_err(io::Error::other)? {
            let reader = dir.open(FILE).and_then(|file| Reader::open(file, 0, MAGIC));
            let mut bytes = Vec::new();
            reader.map_err(io::Error::other)?.read_to_end(&mut bytes)?;
            let (engine, saved): (serde_bytes::ByteBuf, Subject<M>) =
                rmp_serde::from_slice(&bytes).map_err(io::Error::other)?;
            self = Subject { engine: Some(engine.into_vec()), fails_at: self.fails_at, ..saved };
        }
        Ok(Subject { dir: Some(dir), ..self })
    }
}

impl<M: Plain> StateMachine for Subject<M> {
    type Command = Numbered<M::Command>;
    type Output = (usize, M::Output);

    fn apply(&mut self, numbered: Self::Command, context: &Context) -> Self::Output {
        self.has_failed |= context.index == self.fails_at.load(Relaxed);
        self.trail = extend_trail(self.trail, numbered.serial);
        if let Err(violation) = self.check_time(&numbered, context) {
            self.untimely.get_or_insert(violation);
        }
        (numbered.serial, self.machine.apply(numbered.command, context))
    }

    fn next_timer(&self) -> Option<(SystemTime, Self::Command)> {
        let (time, command) = self.machine.next_timer()?;
        Some((
            time,
            Numbered {
                serial: TIMER,
                padding: Vec::new(),
                command,
                due: Some(Stamp::due_at(time)),
            },
        ))
    }

    fn describe(Numbered { serial, command, .. }: &Self::Command) -> Option<String> {
        Some(M::describe(command).map_or(format!("#{serial}"), |name| format!("#{serial} {name}")))
    }
}

impl<M: Plain> Persistent for Subject<M> {
    fn begin(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn end(&mut self) -> io::Result<()> {
        if self.has_failed {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "a row makes no sense"));
        }
        Ok(())
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        let saved = (serde_bytes::Bytes::new(&engine), &*self);
        let bytes = rmp_serde::to_vec_named(&saved).map_err(io::Error::other)?;
        let dir = self.dir.clone().expect("a persistent subject was opened in a directory");
        Ok(Some(Box::new(move || {
            let write = |to: &mut document::Writer| to.document(MAGIC, |to| to.write_all(&bytes));
            document::replace(&dir, FILE, write).map(drop).map_err(io::Error::other)
        })))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.engine.clone())
    }

    fn export(&self) -> io::Result<Export> {
        let bytes = rmp_serde::to_vec_named(self).map_err(io::Error::other)?;
        let dir = self.dir.clone().expect("a persistent subject was opened in a directory");
        Ok(Box::new(move |to| {
            // As in a real store, it takes an export to come upon rot in old rows.
            if dir.holds(FILE).map_err(io::Error::other)? {
                let read = dir.open(FILE).and_then(|file| Reader::open(file, 0, MAGIC)?.finish());
                read.map_err(io::Error::other)?;
            }
            to.write_all(&bytes)
        }))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        let Subject { machine, trail, time, .. } =
            rmp_serde::from_read(snapshot).map_err(io::Error::other)?;
        (self.machine, self.trail, self.time) = (machine, trail, time);
        Ok(())
    }
}

/// The machine that `synod sim` runs: a few registers, whose outputs depend on the order of writes.
/// One random value in 32 also sets its register's timer, which writes the register's number.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Registers([(u64, Option<SystemTime>); 4]);

impl Registers {
    const TIMED: u64 = 0b11111 << 59;

    /// A value that sets a timer of `millis`, which are less than 1,024.
    pub fn timed(millis: u64) -> u64 {
        Registers::TIMED | millis
    }
}

impl StateMachine for Registers {
    type Command = u64;
    type Output = u64;

    fn apply(&mut self, value: u64, context: &Context) -> u64 {
        let (register, timer) = &mut self.0[value as usize % 4];
        if value >= Registers::TIMED {
            *timer = Some(context.time + Duration::from_millis(value % 1024));
        } else if context.author.is_empty() {
            *timer = None;
        }
        std::mem::replace(register, value)
    }

    fn next_timer(&self) -> Option<(SystemTime, u64)> {
        self.0.iter().zip(0..).filter_map(|((_, timer), number)| Some(((*timer)?, number))).min()
    }
}
