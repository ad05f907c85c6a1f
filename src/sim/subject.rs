//! The state machine under test, wrapped so that the checks can follow each command through it.

use std::borrow::BorrowMut;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::check::{Checked, Violation, require};
use super::filed::Filed;
use super::mirror::Mirror;
use super::plan::Plan;
use crate::machine::{Context, Deferred, Export, Loader, Persistent, StateMachine};
use crate::paxos::Stamp;
use crate::storage::Dir;
use crate::storage::simulated::Disk;

pub use crate::machine::StateMachine as Plain;

/// The serial number of every timer's command.
pub const TIMER: usize = usize::MAX - 1;

/// Makes the loader of one host, from the plan, its disk, and its [`Subject::fails_at`].
pub type Recipe<M> = Arc<dyn Fn(&Plan, &Disk, Arc<AtomicU64>) -> Loader<Subject<M>> + Send + Sync>;

/// A machine that is plain data, which the plan may have kept in a file of its own.
pub fn plain<M>(initial: impl Fn() -> M + Send + Sync + 'static) -> Recipe<M>
where
    M: StateMachine + Serialize + DeserializeOwned,
{
    let initial = Arc::new(initial);
    Arc::new(move |plan, disk, fails_at| {
        let (initial, files, commits) = (initial.clone(), Arc::new(disk.clone()), plan.commits);
        if !plan.persistent {
            return Loader::in_memory(move || {
                Subject::holding(Held::InMemory(initial()), Marks::default())
            });
        }
        Loader::persistent(move |path: &Path| {
            let filed = Filed::open(initial(), Dir::new(files.clone(), path), commits)?;
            Subject::opened(Box::new(filed), None, fails_at.clone())
        })
    })
}

/// A machine that keeps real files.
pub fn persistent<M: Persistent>(
    open: impl Fn(&Path) -> io::Result<M> + Send + Sync + 'static,
) -> Recipe<M> {
    let open = Arc::new(open);
    Arc::new(move |_, disk, fails_at| {
        let (open, files) = (open.clone(), Arc::new(disk.clone()));
        Loader::persistent(move |path: &Path| {
            let mirror = Mirror::open(Dir::new(files.clone(), path))?;
            Subject::opened(Box::new(open(mirror.path())?), Some(mirror), fails_at.clone())
        })
    })
}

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

/// A persistent machine that is, or holds, an `M`.
trait Body<M: StateMachine>:
    Persistent<Command = M::Command, Output = M::Output> + BorrowMut<M>
{
}

impl<M: StateMachine, B> Body<M> for B where
    B: Persistent<Command = M::Command, Output = M::Output> + BorrowMut<M>
{
}

enum Held<M: StateMachine> {
    InMemory(M),
    InFiles(Box<dyn Body<M>>),
    Closed,
}

/// What the commands so far have left behind. It is saved with the machine's own state, so it shows
/// a checkpoint or a snapshot that does not match the engine's.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Marks {
    /// A hash of the serial numbers applied, in order.
    pub trail: u64,
    /// The agreed time of the latest command.
    pub time: Stamp,
}

impl Marks {
    const BYTES: usize = 16;

    /// A persistent machine stores them in front of the engine's state, and of each position.
    fn before(self, bytes: &[u8]) -> Vec<u8> {
        [&self.trail.to_le_bytes(), &self.time.0.to_le_bytes(), bytes].concat()
    }

    fn from_bytes(bytes: &[u8]) -> Marks {
        let ([trail, time, ..], _) = bytes.as_chunks() else { return Marks::default() };
        Marks { trail: u64::from_le_bytes(*trail), time: Stamp(u64::from_le_bytes(*time)) }
    }

    fn strip(bytes: Vec<u8>) -> Vec<u8> {
        bytes.get(Marks::BYTES..).unwrap_or_default().into()
    }
}

/// Wraps a machine of either kind.
pub struct Subject<M: StateMachine> {
    held: Held<M>,
    pub marks: Marks,
    /// The first command that came at a wrong time.
    pub untimely: Option<Violation>,
    /// Where the machine's files are, if they are real ones.
    mirror: Option<Arc<Mirror>>,
    /// The index of a command whose batch fails as damage, and whether this batch holds it.
    fails_at: Arc<AtomicU64>,
    has_failed: bool,
}

/// The trail after one more command.
pub fn extend_trail(trail: u64, serial: usize) -> u64 {
    xxh3_64_with_seed(&(serial as u64).to_le_bytes(), trail)
}

impl<M: StateMachine> Subject<M> {
    fn holding(held: Held<M>, marks: Marks) -> Subject<M> {
        let (untimely, mirror, fails_at, has_failed) = Default::default();
        Subject { held, marks, untimely, mirror, fails_at, has_failed }
    }

    fn opened(
        body: Box<dyn Body<M>>,
        mirror: Option<Mirror>,
        fails_at: Arc<AtomicU64>,
    ) -> io::Result<Subject<M>> {
        let latest = body.positions()?.and_then(|mut all| all.pop()).or(body.engine()?);
        let marks = Marks::from_bytes(&latest.unwrap_or_default());
        let mut subject = Subject::holding(Held::InFiles(body), marks);
        (subject.mirror, subject.fails_at) = (mirror.map(Arc::new), fails_at);
        Ok(subject)
    }

    fn check_time(&mut self, numbered: &Numbered<M::Command>, context: &Context) -> Checked {
        let (time, index) = (Stamp::reached_at(context.time), context.index);
        let before = std::mem::replace(&mut self.marks.time, time);
        require!(before <= time, "time never runs backwards", "it does at index {index}");
        let is_due = numbered.due.is_some_and(|due| due <= time);
        if numbered.serial == TIMER {
            require!(is_due, "no timer is early", "index {index} is, at {time:?}");
        } else {
            require!(!is_due, "no command is late", "index {index} is, at {time:?}");
        }
        Ok(())
    }

    pub fn machine(&self) -> &M {
        match &self.held {
            Held::InMemory(machine) => machine,
            _ => self.body().borrow(),
        }
    }

    pub fn machine_mut(&mut self) -> &mut M {
        match self.held {
            Held::InMemory(ref mut machine) => machine,
            _ => self.body_mut().borrow_mut(),
        }
    }

    fn body(&self) -> &dyn Body<M> {
        let Held::InFiles(body) = &self.held else { unreachable!("it was opened in a directory") };
        &**body
    }

    fn body_mut(&mut self) -> &mut dyn Body<M> {
        let Held::InFiles(body) = &mut self.held else {
            unreachable!("it was opened in a directory")
        };
        &mut **body
    }
}

/// Real files end in one of three ways: as the last checkpoint left them, as a kill leaves them, or
/// closed.
impl<M: StateMachine> Drop for Subject<M> {
    fn drop(&mut self) {
        let Some(mirror) = self.mirror.take() else { return };
        let ending = if self.has_failed { 0 } else { self.marks.trail % 3 };
        // The simulated disk may have failed, and then the last checkpoint stands.
        let _ = (ending == 1).then(|| mirror.save());
        self.held = Held::Closed;
        let _ = (ending == 2).then(|| mirror.save());
    }
}

/// A subject as plain data.
#[derive(Serialize, Deserialize)]
struct Data<M> {
    machine: M,
    marks: Marks,
}

impl<M: StateMachine + Serialize> Serialize for Subject<M> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        Data { machine: self.machine(), marks: self.marks }.serialize(to)
    }
}

impl<'de, M: StateMachine + Deserialize<'de>> Deserialize<'de> for Subject<M> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Subject<M>, D::Error> {
        Data::deserialize(from)
            .map(|Data { machine, marks }| Subject::holding(Held::InMemory(machine), marks))
    }
}

impl<M: StateMachine> StateMachine for Subject<M> {
    type Command = Numbered<M::Command>;
    type Output = (usize, M::Output);

    fn apply(&mut self, numbered: Self::Command, context: &Context) -> Self::Output {
        self.has_failed |= context.index == self.fails_at.load(Relaxed);
        self.marks.trail = extend_trail(self.marks.trail, numbered.serial);
        if let Err(violation) = self.check_time(&numbered, context) {
            self.untimely.get_or_insert(violation);
        }
        (numbered.serial, self.machine_mut().apply(numbered.command, context))
    }

    fn state_digest(&self) -> Option<u64> {
        self.machine().state_digest()
    }

    fn next_timer(&self) -> Option<(SystemTime, Self::Command)> {
        let (time, command) = self.machine().next_timer()?;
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

impl<M: StateMachine> Persistent for Subject<M> {
    fn begin(&mut self) -> io::Result<()> {
        self.body_mut().begin()
    }

    fn keep_position(&mut self, position: &[u8]) -> io::Result<()> {
        let position = self.marks.before(position);
        self.body_mut().keep_position(&position)
    }

    fn end(&mut self) -> io::Result<()> {
        if self.has_failed {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "a row makes no sense"));
        }
        self.body_mut().end()
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        let (engine, mirror) = (self.marks.before(&engine), self.mirror.clone());
        let deferred = self.body_mut().checkpoint(engine)?;
        Ok(Some(Box::new(move || {
            deferred.map_or(Ok(()), |finish| finish())?;
            mirror.map_or(Ok(()), |mirror| mirror.save())
        })))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.body().engine()?.map(Marks::strip))
    }

    fn positions(&self) -> io::Result<Option<Vec<Vec<u8>>>> {
        Ok(self.body().positions()?.map(|all| all.into_iter().map(Marks::strip).collect()))
    }

    fn export(&self) -> io::Result<Export> {
        // The real files must stay until the export is done.
        let (marks, export, mirror) = (self.marks, self.body().export()?, self.mirror.clone());
        Ok(Box::new(move |to| {
            let _kept = mirror;
            to.write_all(&marks.before(&[]))?;
            export(to)
        }))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        let mut marks = [0; Marks::BYTES];
        snapshot.read_exact(&mut marks)?;
        self.marks = Marks::from_bytes(&marks);
        self.body_mut().import(snapshot)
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
