//! The operating system's file system.

use std::fs::{self, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::xxh3_64;

use super::file_system::{File, FileSystem, Lock};

/// The operating system's files. What it creates is for the owner's eyes alone.
#[derive(Clone, Copy, Debug)]
pub struct RealFileSystem;

fn writable() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).mode(0o600);
    options
}

impl FileSystem for RealFileSystem {
    fn lock(&self, path: &Path) -> io::Result<Option<Box<dyn Lock>>> {
        let file = writable().create(true).truncate(false).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Box::new(Locked(file, path.into())))),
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

    fn inherit_owner(&self, path: &Path) -> io::Result<()> {
        super::owner::inherit(path)
    }

    fn stamp(&self, path: &Path) -> Option<u64> {
        let about = fs::symlink_metadata(path).ok()?;
        let facts = [about.ino(), about.len(), about.mtime() as u64, about.mtime_nsec() as u64];
        let own = xxh3_64(facts.map(u64::to_le_bytes).as_flattened());
        let below = if about.is_dir() { self.list(path).ok()? } else { Vec::new() };
        below.iter().try_fold(own, |all, name| Some(all ^ self.stamp(&path.join(name))?))
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        fs::File::open(directory)?.sync_all()
    }
}

struct Locked(fs::File, PathBuf);

impl Lock for Locked {
    fn is_displaced(&self) -> bool {
        // No other file can get the number of one that is open.
        match (self.0.metadata(), fs::metadata(&self.1)) {
            (Ok(held), Ok(named)) => (held.dev(), held.ino()) != (named.dev(), named.ino()),
            (_, Err(error)) => {
                matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
            }
            (Err(_), Ok(_)) => false,
        }
    }
}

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
