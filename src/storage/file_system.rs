//! The few things that storage asks of a disk.
//!
//! Storage assumes no more than POSIX promises. Written bytes are durable once their file is
//! synced, and a name once its directory is. A crash before that may keep any part of a write,
//! and may garble the whole of every sector that the write touched, but no other sector.

use std::io;
use std::path::Path;

/// Holds a lock until it is dropped, or its process dies.
pub trait Lock: Send + Sync {
    /// Whether its path is known to lead to another file than the one that is locked, or to none.
    fn is_displaced(&self) -> bool;
}

/// A tree of files. Whatever is missing is reported as [`io::ErrorKind::NotFound`].
pub trait FileSystem: Send + Sync {
    /// Locks the file, which is created if need be. `None` if somebody else holds it.
    fn lock(&self, path: &Path) -> io::Result<Option<Box<dyn Lock>>>;
    /// Opens an existing file to read it.
    fn open(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// Opens an existing file to write it, keeping its contents.
    fn edit(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// The same, for a file that is written in whole sectors, synced at once and seldom read, so
    /// that caching it is wasted work.
    fn edit_uncached(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.edit(path)
    }
    /// Makes an empty file to write, in place of any other of that name.
    fn create(&self, path: &Path) -> io::Result<Box<dyn File>>;
    /// Atomically moves a file, in place of any other, or a directory with all that it holds.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Deletes a file, or a directory with all that it holds.
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// The names in a directory, in any order.
    fn list(&self, directory: &Path) -> io::Result<Vec<String>>;
    /// Makes a directory and its missing parents. It may exist already.
    fn create_directory(&self, directory: &Path) -> io::Result<()>;
    /// Gives what root has made at `path`, and below it, to the owner of the directory above.
    fn inherit_owner(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }
    /// A number that changes when anything at or below `path` is written, if that can be told.
    fn stamp(&self, _path: &Path) -> Option<u64> {
        None
    }
    /// Makes the names in a directory durable.
    fn sync_directory(&self, directory: &Path) -> io::Result<()>;
}

/// An open file.
pub trait File: Send {
    fn size(&self) -> io::Result<u64>;
    /// Fills `buffer`, or fails with [`io::ErrorKind::UnexpectedEof`].
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Writes all of `bytes`, and extends the file if need be.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Makes the contents and the size durable.
    fn sync(&mut self) -> io::Result<()>;
}
