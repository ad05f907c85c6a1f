//! The two ways of keeping a state machine: in memory, or in files of its own.
//!
//! Both load from the `checkpoint` file if there is one. For a machine in memory it is the latest
//! checkpoint. For a persistent one it is a snapshot that was fetched or restored and has yet to
//! be imported, and it is deleted once the machine's own files hold it.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{self, Encoding};
use super::executor::Skip;
use super::guard::guard;
use super::ledger::Retention;
use super::plain::Plain;
use super::reader::Reader;
use super::snapshot::{self, Engine, State};
use super::traits::{Persistent, StateMachine};
use crate::storage::{CHECKPOINT, Dir, Doing, Result, STATE, StorageError};

/// A plain state up to this size is encoded into memory, so that commands wait for no file.
const BUFFER_BYTES: usize = 1 << 20;

/// Makes, saves and loads a state machine, through any number of starts.
pub struct Loader<M: StateMachine> {
    pub retention: Retention,
    /// Puts a command into words, for `unapplied.txt`.
    pub describe: Option<fn(&M::Command) -> String>,
    /// The commands that are not to be applied.
    pub skips: Vec<Skip>,
    /// A plain state that is larger than this is encoded straight into its file.
    pub buffer_bytes: usize,
    pub(super) kind: Kind<M>,
    pub(super) reader: Reader<M>,
}

type Open<M> = Arc<Mutex<dyn FnMut(&Path) -> io::Result<M> + Send>>;

type DynPersistent<M> =
    dyn Persistent<Command = <M as StateMachine>::Command, Output = <M as StateMachine>::Output>;

/// What a machine can do beyond applying commands. Function pointers stand in for the trait
/// bounds, so that nothing further on has two versions.
pub(super) struct Kind<M: StateMachine> {
    open: Open<M>,
    import: fn(&mut M, &mut dyn Read) -> io::Result<()>,
    keeping: Keeping<M>,
}

enum Keeping<M: StateMachine> {
    InMemory(Plain<M>),
    InFiles(fn(&M) -> &DynPersistent<M>, AsPersistent<M>),
}

type AsPersistent<M> = fn(&mut M) -> &mut DynPersistent<M>;

impl<M: StateMachine> Clone for Keeping<M> {
    fn clone(&self) -> Keeping<M> {
        *self
    }
}

impl<M: StateMachine> Copy for Keeping<M> {}

impl<M: StateMachine> Clone for Kind<M> {
    fn clone(&self) -> Kind<M> {
        Kind { open: self.open.clone(), ..*self }
    }
}

impl<M: StateMachine> Loader<M> {
    /// Keeps a machine that is plain data. `initial` makes its state before the first command.
    pub fn in_memory(mut initial: impl FnMut() -> M + Send + 'static) -> Loader<M>
    where
        M: Serialize + DeserializeOwned,
    {
        let open = Arc::new(Mutex::new(move |_: &Path| Ok(initial())));
        Loader::new(Kind {
            open,
            import: |machine, from| {
                codec::decode_state(from).map(|read| *machine = read).map_err(invalid)
            },
            keeping: Keeping::InMemory(Plain::new()),
        })
    }

    /// Keeps a machine that has its own files. `open` is given a directory that is the machine's
    /// alone, and is empty the first time.
    pub fn persistent(open: impl FnMut(&Path) -> io::Result<M> + Send + 'static) -> Loader<M>
    where
        M: Persistent,
    {
        let open = Arc::new(Mutex::new(open));
        Loader::new(Kind {
            open,
            import: M::import,
            keeping: Keeping::InFiles(|own| own, |own| own),
        })
    }

    fn new(kind: Kind<M>) -> Loader<M> {
        Loader {
            retention: Retention::default(),
            describe: None,
            skips: Vec::new(),
            buffer_bytes: BUFFER_BYTES,
            kind,
            reader: Reader::empty(),
        }
    }

    /// Has a clone of a plain machine saved, while commands go on.
    pub fn save_clones(&mut self)
    where
        M: Clone,
    {
        if let Keeping::InMemory(plain) = &mut self.kind.keeping {
            plain.clone = Some(M::clone);
        }
    }

    pub fn is_persistent(&self) -> bool {
        self.kind.persistent().is_some()
    }

    pub fn reader(&self) -> Reader<M> {
        self.reader.clone()
    }
}

impl<M: StateMachine> Kind<M> {
    pub fn plain(&self) -> Option<Plain<M>> {
        if let Keeping::InMemory(plain) = self.keeping { Some(plain) } else { None }
    }

    pub fn persistent(&self) -> Option<AsPersistent<M>> {
        if let Keeping::InFiles(_, own) = self.keeping { Some(own) } else { None }
    }

    /// The machine that `dir` holds, or a new one.
    pub fn open(&self, dir: &Dir) -> Result<M> {
        self.open.lock()(dir.path()).doing("open", dir.path())
    }

    /// The state as it stands. `None` if it is plain, and would take more than `max_bytes`.
    pub fn capture(
        &self,
        machine: &M,
        encoding: Encoding,
        max_bytes: usize,
    ) -> io::Result<Option<State>> {
        match self.keeping {
            Keeping::InMemory(plain) => plain.capture(machine, encoding, max_bytes),
            Keeping::InFiles(own, _) => own(machine).export().map(State::Captured).map(Some),
        }
    }

    /// Has a persistent machine in `dir` check all that it holds.
    pub fn examine(&self, machine: &M, dir: &Dir) -> Result<()> {
        let Keeping::InFiles(own, _) = self.keeping else { return Ok(()) };
        guard(|| own(machine).verify().doing("read", dir.path()))
    }

    /// The machine as of its last checkpoint, and the engine's state to match. A machine that keeps
    /// positions may be further on.
    pub fn load(&self, dir: &Dir) -> Result<(M, Option<Engine>)> {
        guard(|| {
            let (state, has_checkpoint) = (dir.child(STATE), dir.holds(CHECKPOINT)?);
            if self.persistent().is_some() {
                if has_checkpoint {
                    // Whatever is there may be half imported.
                    snapshot::verify(dir, CHECKPOINT)?;
                    dir.remove(STATE)?;
                }
                state.make()?;
            } else if !has_checkpoint && dir.holds(STATE)? {
                let reason = "was written by a state machine that keeps its own files";
                return Err(StorageError::unsuitable(dir.path(), reason));
            }
            let opened = self.open(&state);
            dir.inherit_owner(STATE)?;
            let mut machine = opened?;
            let engine = match self.persistent() {
                _ if has_checkpoint => Some(self.adopt(&mut machine, dir)?),
                Some(persistent) => {
                    state.sync()?;
                    let engine = persistent(&mut machine).engine().doing("read", state.path())?;
                    engine.map(|engine| Engine::decode(&engine, state.path())).transpose()?
                }
                None => None,
            };
            Ok((machine, engine))
        })
    }

    /// Checks every byte of the snapshot `name`, and that plain data decodes.
    pub fn verify(&self, dir: &Dir, name: &str) -> Result<Engine> {
        let decode = |from: &mut dyn Read| {
            self.plain().map_or(Ok(()), |plain| (plain.read_back.whole)(from).map_err(invalid))
        };
        guard(|| read(dir, name, decode))
    }

    /// Replaces the machine's state by that of the snapshot `name`.
    pub fn import(&self, machine: &mut M, dir: &Dir, name: &str) -> Result<Engine> {
        read(dir, name, |from| (self.import)(machine, from))
    }

    /// Replaces the machine's state by that of the `checkpoint` file, for good.
    pub fn adopt(&self, machine: &mut M, dir: &Dir) -> Result<Engine> {
        let engine = self.import(machine, dir, CHECKPOINT)?;
        if self.persistent().is_some() {
            self.checkpoint_now(machine, Engine::encode(&engine.agreed, &engine.ledger), dir)?;
            dir.remove(CHECKPOINT)?;
            dir.sync()?;
        }
        Ok(engine)
    }

    /// Checkpoints a persistent machine, the deferred part included.
    pub fn checkpoint_now(&self, machine: &mut M, engine: Vec<u8>, dir: &Dir) -> Result<()> {
        let (state, persistent) = (dir.child(STATE), self.persistent().expect("it keeps files"));
        let deferred = persistent(machine).checkpoint(engine);
        let done = deferred.and_then(|deferred| deferred.map_or(Ok(()), |finish| finish()));
        done.doing("checkpoint", state.path())?;
        dir.inherit_owner(STATE)?;
        state.sync()
    }
}

/// Opens the snapshot `name`, and has `import` read the machine's part.
fn read(
    dir: &Dir,
    name: &str,
    import: impl FnOnce(&mut dyn Read) -> io::Result<()>,
) -> Result<Engine> {
    let (engine, mut reader) = snapshot::open(dir, name)?;
    let imported = import(&mut reader);
    // Damage comes first, since the machine cannot tell it from a format that it does not know.
    reader.finish()?;
    imported.map(|()| engine).map_err(|error| match error.kind() {
        io::ErrorKind::InvalidData => StorageError::version(reader.path(), error),
        _ => StorageError::Io { action: "import", path: reader.path().into(), source: error },
    })
}

fn invalid(why: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}
