//! Documents: files that are written once, from start to end, and replaced atomically.
//!
//! ```text
//! document = magic:[u8; 8] version:u32 checksum:u32 chunk* end
//! chunk    = length:u32 bytes checksum:u32
//! end      = a chunk of length 0
//! ```
//!
//! Each checksum covers everything before it but the other checksums, so chunks cannot be lost or
//! change places. A reader hands out no byte before it has checked it, and holds one chunk at a
//! time.

use std::io::{self, Read, Write};
use std::path::Path;

use crc32fast::Hasher;

use super::dir::{Dir, Handle};
use super::error::{Doing, Result, StorageError};
use super::format::{VERSION, expect_version};

/// Says what a document holds.
pub type Magic = [u8; 8];

const CHUNK_BYTES: usize = 64 << 10;

/// A long file is synced as it grows, since the log's syncs would queue behind one large flush.
pub(super) const SYNC_BYTES: u64 = 4 << 20;

/// The name under which a file is written until it is whole.
pub(super) fn draft(name: &str) -> String {
    format!("{name}.new")
}

/// Durably replaces the file `name` by what `write` writes, and returns its size.
pub fn replace(
    dir: &Dir,
    name: &str,
    write: impl FnOnce(&mut Writer) -> io::Result<()>,
) -> Result<u64> {
    Draft::write(dir, name, write)?.publish(|_, _| Ok(()))
}

/// A file that is whole, but is not durable yet and has not replaced the one of its name.
pub struct Draft {
    dir: Dir,
    name: String,
    file: Appending,
}

impl Draft {
    pub fn write(
        dir: &Dir,
        name: &str,
        write: impl FnOnce(&mut Writer) -> io::Result<()>,
    ) -> Result<Draft> {
        let file = Appending { file: dir.create(&draft(name))?, size: 0, synced: 0 };
        let mut new = Draft { dir: dir.clone(), name: name.into(), file };
        let written = write(&mut Writer::new(&mut new.file));
        written.doing("write", new.file.file.path()).inspect_err(|_| new.discard())?;
        Ok(new)
    }

    pub fn size(&self) -> u64 {
        self.file.size
    }

    /// Durably gives the file its name, if it passes `check`, and returns its size.
    pub fn publish(mut self, check: impl FnOnce(&Dir, &str) -> Result<()>) -> Result<u64> {
        let draft = draft(&self.name);
        let checked = check(&self.dir, &draft);
        checked.and_then(|()| self.file.file.sync()).inspect_err(|_| self.discard())?;
        // If the rename let go of a large file, it would lock the directory while that is freed.
        let _replaced = self.dir.open(&self.name).ok();
        self.dir.rename(&draft, &self.name)?;
        self.dir.sync()?;
        Ok(self.size())
    }

    /// The disk may be full. If this fails too, the first error is still the one to report.
    fn discard(&self) {
        let _ = self.dir.remove(&draft(&self.name));
    }
}

/// A file that is written from its start to its end.
struct Appending {
    file: Handle,
    size: u64,
    synced: u64,
}

impl Write for Appending {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_at(self.size, bytes).map_err(io::Error::other)?;
        self.size += bytes.len() as u64;
        if self.size - self.synced >= SYNC_BYTES {
            self.synced = self.size;
            self.file.sync().map_err(io::Error::other)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes documents, one after the other.
pub struct Writer<'a> {
    to: &'a mut dyn Write,
    checksum: Hasher,
    /// Room for a length, and the bytes that wait for their chunk to fill.
    chunk: Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(to: &'a mut dyn Write) -> Writer<'a> {
        Writer { to, checksum: Hasher::new(), chunk: Vec::new() }
    }

    /// Writes one document, whose contents are what `write` writes.
    pub fn document(
        &mut self,
        magic: Magic,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        self.document_of(VERSION, magic, write)
    }

    /// Writes a document that no program below the engine version `version` opens.
    pub(super) fn document_of(
        &mut self,
        version: u32,
        magic: Magic,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        self.checksum.reset();
        self.chunk = [&magic[..], &version.to_le_bytes()].concat();
        self.emit()?;
        write(self)?;
        if self.chunk.len() > 4 {
            self.emit_chunk()?;
        }
        self.emit_chunk()
    }

    fn emit_chunk(&mut self) -> io::Result<()> {
        let length = self.chunk.len() as u32 - 4;
        self.chunk[..4].copy_from_slice(&length.to_le_bytes());
        self.emit()
    }

    fn emit(&mut self) -> io::Result<()> {
        self.checksum.update(&self.chunk);
        self.chunk.extend(self.checksum.clone().finalize().to_le_bytes());
        self.to.write_all(&self.chunk)?;
        self.chunk.truncate(4);
        Ok(())
    }
}

impl Write for Writer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.chunk.len() == 4 + CHUNK_BYTES {
            self.emit_chunk()?;
        }
        let taken = bytes.len().min(4 + CHUNK_BYTES - self.chunk.len());
        self.chunk.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Reads the contents of a document.
pub struct Reader {
    file: Handle,
    size: u64,
    offset: u64,
    checksum: Hasher,
    chunk: Vec<u8>,
    consumed: usize,
    ended: bool,
}

impl Reader {
    /// Opens the document that starts at `offset`.
    pub fn open(file: Handle, offset: u64, magic: Magic) -> Result<Reader> {
        let (size, checksum, chunk) = (file.size()?, Hasher::new(), Vec::new());
        let mut reader = Reader { file, size, offset, checksum, chunk, consumed: 0, ended: false };
        let loaded = reader.load(12);
        if reader.chunk.first_chunk().is_some_and(|found| *found != magic) {
            let expected = String::from_utf8_lossy(&magic);
            return Err(reader.damaged(offset, &format!("it does not begin with {expected:?}")));
        }
        loaded?;
        let version = reader.chunk.last_chunk().expect("the header was loaded");
        expect_version(reader.path(), u32::from_le_bytes(*version))?;
        reader.consumed = reader.chunk.len();
        Ok(reader)
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// Checks all that is still unread.
    pub fn finish(&mut self) -> Result<()> {
        while !self.ended {
            self.next_chunk()?;
        }
        Ok(())
    }

    fn next_chunk(&mut self) -> Result<()> {
        let mut length = [0; 4];
        self.expect_bytes(4)?;
        self.file.read_at(self.offset, &mut length)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > CHUNK_BYTES {
            return Err(self.damaged(self.offset, "a chunk has an impossible length"));
        }
        self.load(4 + length)?;
        (self.consumed, self.ended) = (4, length == 0);
        Ok(())
    }

    /// Reads this many bytes into `chunk`, and checks the checksum that follows them.
    fn load(&mut self, bytes: usize) -> Result<()> {
        self.expect_bytes(bytes + 4)?;
        self.chunk.resize(bytes + 4, 0);
        // Should anything fail, no unchecked byte is left to be read.
        self.consumed = usize::MAX;
        self.file.read_at(self.offset, &mut self.chunk)?;
        let mut checksum = self.checksum.clone();
        checksum.update(&self.chunk[..bytes]);
        if checksum.clone().finalize().to_le_bytes() != self.chunk[bytes..] {
            return Err(self.damaged(self.offset, "the checksum does not match"));
        }
        self.checksum = checksum;
        self.chunk.truncate(bytes);
        self.offset += bytes as u64 + 4;
        Ok(())
    }

    fn expect_bytes(&self, bytes: usize) -> Result<()> {
        if self.offset + bytes as u64 > self.size {
            return Err(self.damaged(self.offset, "the file is cut short"));
        }
        Ok(())
    }

    fn damaged(&self, offset: u64, reason: &str) -> StorageError {
        StorageError::damaged(self.path(), Some(offset), reason)
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.consumed >= self.chunk.len() && !self.ended {
            self.next_chunk().map_err(io::Error::other)?;
        }
        let taken = (&self.chunk[self.consumed..]).read(buffer)?;
        self.consumed += taken;
        Ok(taken)
    }
}
