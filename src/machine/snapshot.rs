//! Snapshots: the whole replicated state, as one document.
//!
//! ```text
//! snapshot = length:u64 engine machine
//! engine   = version:u32 [the protocol's state, the ledger] checksum:u32
//! ```
//!
//! The checkpoint of a machine that lives in memory, the file that a lagging peer fetches, and a
//! backup are all this.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::guard::guard;
use super::ledger::Ledger;
use super::plain::ReadBack;
use super::traits::Export;
use crate::paxos::Agreed;
use crate::storage::document::{Draft, Magic, Reader, Writer};
use crate::storage::{Dir, Doing, FileSystem, Result, StorageError, decode_stored, expect_version};

pub const MAGIC: Magic = *b"synod-sn";

/// Stands for a path in the errors of a backup that goes to no file.
const BACKUP: &str = "the backup";

/// All the replicated state that is the library's and not the machine's.
pub struct Engine {
    pub agreed: Agreed,
    pub ledger: Ledger,
}

impl Engine {
    pub fn encode(agreed: &Agreed, ledger: &Ledger) -> Vec<u8> {
        let mut bytes = agreed.version().engine.to_le_bytes().to_vec();
        rmp_serde::encode::write(&mut bytes, &(agreed, ledger)).expect("plain data encodes");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Decodes what was found at `path`. A machine's own files may have no checksums, so this
    /// brings one.
    pub fn decode(bytes: &[u8], path: &Path) -> Result<Engine> {
        let checked = bytes.split_last_chunk();
        let checked = checked.filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
        let Some((version, body)) = checked.and_then(|(body, _)| body.split_first_chunk()) else {
            return Err(StorageError::damaged(path, None, "the checkpoint fails its checksum"));
        };
        expect_version(path, u32::from_le_bytes(*version))?;
        decode_stored(&mut &*body, path).map(|(agreed, ledger)| Engine { agreed, ledger })
    }
}

/// The state at one moment, captured but not yet written.
pub struct Snapshot {
    pub(super) engine: Vec<u8>,
    pub(super) state: State,
    pub(super) origin: Origin,
}

/// The machine's part of a snapshot.
pub(super) enum State {
    Encoded(Vec<u8>),
    Captured(Export),
}

/// The machine that a snapshot is of.
#[derive(Clone)]
pub(super) struct Origin {
    /// Where to say that it failed. Its errors must not be blamed on the file that it writes to.
    pub path: PathBuf,
    /// How to make sure that what it wrote can be loaded, if it is plain data.
    pub read_back: Option<ReadBack>,
}

impl Snapshot {
    /// Writes a backup, which replaces any file at `path` once it is whole. Returns its size.
    pub fn save(self, files: Arc<dyn FileSystem>, path: &Path) -> Result<u64> {
        let (dir, name) = Dir::containing(files, path)?;
        guard(|| self.write(&dir, name))
    }

    /// Writes the same bytes to `to`, at its pace, and returns how many they were.
    pub fn send(self, to: &mut dyn Write) -> Result<u64> {
        let Snapshot { engine, mut state, origin } = self;
        let mut to = Outlet { to, bytes: 0 };
        guard(|| {
            if let Some(read_back) = origin.read_back {
                let bytes = state.into_bytes().doing("export", &origin.path)?;
                read_back.check(|| Ok(&bytes[..])).doing("export", &origin.path)?;
                state = State::Encoded(bytes);
            }
            let sent = origin.encode(&mut Writer::new(&mut to), &engine, |to| state.write(to));
            sent.and_then(|()| to.flush()).doing("write", Path::new(BACKUP))
        })?;
        Ok(to.bytes)
    }

    pub(super) fn write(self, dir: &Dir, name: &str) -> Result<u64> {
        self.draft(dir, name)?.publish()
    }

    pub(super) fn draft(self, dir: &Dir, name: &str) -> Result<Written> {
        self.origin.draft(dir, name, &self.engine, |to| self.state.write(to))
    }
}

impl State {
    pub fn write(self, to: &mut dyn Write) -> io::Result<()> {
        match self {
            State::Encoded(bytes) => to.write_all(&bytes),
            State::Captured(export) => export(to),
        }
    }

    fn into_bytes(self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        match self {
            State::Encoded(bytes) => Ok(bytes),
            State::Captured(export) => export(&mut bytes).map(|()| bytes),
        }
    }
}

impl Origin {
    /// Writes a snapshot that is to replace the file `name`.
    pub fn draft(
        self,
        dir: &Dir,
        name: &str,
        engine: &[u8],
        state: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Written> {
        let draft = Draft::write(dir, name, |writer| self.encode(writer, engine, state))?;
        Ok(Written { draft, origin: self })
    }

    fn encode(
        &self,
        writer: &mut Writer,
        engine: &[u8],
        state: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        writer.document(MAGIC, |to| {
            to.write_all(&(engine.len() as u64).to_le_bytes())?;
            to.write_all(engine)?;
            state(to).doing("export", &self.path).map_err(io::Error::other)
        })
    }
}

/// A snapshot in a file that has yet to be read back, synced and given its name.
pub(super) struct Written {
    draft: Draft,
    origin: Origin,
}

impl Written {
    pub fn size(&self) -> u64 {
        self.draft.size()
    }

    pub fn publish(self) -> Result<u64> {
        let Origin { path, read_back: with } = self.origin;
        self.draft.publish(|dir, name| {
            with.map_or(Ok(()), |with| read_back(dir, name, with)).doing("export", &path)
        })
    }
}

/// Fails unless the plain state in the snapshot `name` can be loaded.
pub(super) fn read_back(dir: &Dir, name: &str, with: ReadBack) -> io::Result<()> {
    with.check(|| split(dir, name).map(|(_, state)| state).map_err(|why| why.to_string()))
}

/// Counts what a caller's writer takes, and keeps its errors from being blamed on the machine.
struct Outlet<'a> {
    to: &'a mut dyn Write,
    bytes: u64,
}

impl Write for Outlet<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let failed = |source| StorageError::Io { action: "write", path: BACKUP.into(), source };
        self.to.write_all(bytes).map_err(failed).map_err(io::Error::other)?;
        self.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.to.flush()
    }
}

/// Opens a snapshot, and returns its engine and a reader of its machine.
pub fn open(dir: &Dir, name: &str) -> Result<(Engine, Reader)> {
    let (engine, reader) = split(dir, name)?;
    Ok((Engine::decode(&engine, reader.path())?, reader))
}

fn split(dir: &Dir, name: &str) -> Result<(Vec<u8>, Reader)> {
    let mut reader = Reader::open(dir.open(name)?, 0, MAGIC)?;
    let (mut length, mut engine) = ([0; 8], Vec::new());
    reader.read_exact(&mut length).doing("read", reader.path())?;
    let read = reader.by_ref().take(u64::from_le_bytes(length)).read_to_end(&mut engine);
    read.doing("read", reader.path())?;
    Ok((engine, reader))
}

/// Checks every byte of a snapshot, and returns its engine.
pub fn verify(dir: &Dir, name: &str) -> Result<Engine> {
    let (engine, mut reader) = open(dir, name)?;
    reader.finish()?;
    Ok(engine)
}
