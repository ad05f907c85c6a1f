//! Directories that are needed for a moment, and copies of directories in memory.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::dir::Dir;
use super::error::{Doing, Result};
use super::file_system::FileSystem;

/// An empty directory that is deleted when this is dropped. Nothing in it is meant to last.
pub struct Scratch(Dir);

impl Scratch {
    /// Replaces whatever `dir` holds.
    pub fn at(dir: Dir) -> Result<Scratch> {
        drop(Scratch(dir.clone()));
        dir.files().create_directory(dir.path()).doing("create", dir.path())?;
        Ok(Scratch(dir))
    }

    /// One in the system's place for temporary files.
    pub fn temporary(files: Arc<dyn FileSystem>) -> Result<Scratch> {
        let name = format!("synod-{:016x}", RandomState::new().hash_one(()));
        Scratch::at(Dir::new(files, &std::env::temp_dir().join(name)))
    }

    pub fn dir(&self) -> &Dir {
        &self.0
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = self.0.files().remove(self.0.path());
    }
}

/// All that a small directory holds.
#[derive(Default, Serialize, Deserialize)]
pub struct Contents {
    files: Vec<(String, ByteBuf)>,
    directories: Vec<(String, Contents)>,
}

impl Contents {
    pub fn read(dir: &Dir) -> Result<Contents> {
        let (mut contents, mut names) = (Contents::default(), dir.list()?);
        names.sort();
        for name in names {
            if dir.child(&name).list().is_ok() {
                let below = Contents::read(&dir.child(&name))?;
                contents.directories.push((name, below));
            } else {
                let mut bytes = Vec::new();
                dir.open(&name)?.read_all(&mut bytes)?;
                contents.files.push((name, bytes.into()));
            }
        }
        Ok(contents)
    }

    /// Puts it all in `dir`, and syncs nothing.
    pub fn write(&self, dir: &Dir) -> Result<()> {
        dir.files().create_directory(dir.path()).doing("create", dir.path())?;
        self.files.iter().try_for_each(|(name, bytes)| dir.create(name)?.write_at(0, bytes))?;
        self.directories.iter().try_for_each(|(name, below)| below.write(&dir.child(name)))
    }
}
