//! The few things that storage asks of a disk.
//!
//! Storage assumes no more than POSIX promises. Written bytes are durable once their file is
//! synced, and a name once its directory is. A crash before that may keep any part of a write,
//! and may garble the whole of every sector that the write touched, but no other sector.

use std::any::Any;
use std::fs::{self, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::Path;

/// Holds a lock until it is dropped, or its process dies.
pub type Lock = Box<dyn Any + Send + Sync>;

/// A tree of files. Whatever is missing is reported as [`io::ErrorKind::NotFound`].
pub trait FileSystem: Send + Sync {
    /// Locks the file, which is created if need be. `None` if somebody else holds it.
    fn lock(&self, path: &Path) -> io::Result<Option<Lock>>;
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

/// The operating system's files. What it creates is for the owner's eyes alone.
#[derive(Clone, Copy, Debug)]
pub struct RealFileSystem;

fn writable() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    options
}

impl FileSystem for RealFileSystem {
    fn lock(&self, path: &Path) -> io::Result<Option<Lock>> {
        let file = writable().create(true).truncate(false).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Box::new(Locked(file)))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(fs::File::open(path)?))
    }

    fn edit(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(writable().open(path)?))
    }

    #[cfg(all(target_os = "linux", not(synod_portable)))]
    fn edit_uncached(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let cached = writable().open(path)?;
        let direct = writable().custom_flags(libc::O_DIRECT).open(path).ok();
        Ok(Box::new(super::uncached::Uncached { cached, direct }))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn File>> {
        Ok(Box::new(writable().create(true).truncate(true).open(path)?))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        if fs::symlink_metadata(path)?.is_dir() {
            fs::remove_dir_all(path)
        } else {
            fs::remove_file(path)
        }
    }

    fn list(&self, directory: &Path) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(directory)?.map(|entry| entry.map(name)).collect()
    }

    fn create_directory(&self, directory: &Path) -> io::Result<()> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(directory)
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        fs::File::open(directory)?.sync_all()
    }
}

struct Locked(fs::File);

impl Drop for Locked {
    fn drop(&mut self) {
        // Closing is not enough: a child that another thread is just spawning shares the lock.
        let _ = self.0.unlock();
    }
}

impl File for fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
