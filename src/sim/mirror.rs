//! Real files that stand for a directory of the simulated disk.
//!
//! A user's persistent machine opens its files itself, so they must be real. The simulated disk
//! holds a copy of them, which is all that outlives the machine. So whatever befalls that disk,
//! from rot to a rollback, befalls the machine's files too.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::filed::{load, store};
use crate::storage::{Contents, Dir, RealFileSystem, Scratch};

pub struct Mirror {
    real: Scratch,
    simulated: Dir,
}

impl Mirror {
    /// Makes a real directory that holds what was last saved in `simulated`.
    pub fn open(simulated: Dir) -> io::Result<Mirror> {
        let contents: Contents = load(&simulated)?.unwrap_or_default();
        let real = Scratch::temporary(Arc::new(RealFileSystem)).map_err(io::Error::other)?;
        contents.write(real.dir()).map_err(io::Error::other)?;
        Ok(Mirror { real, simulated })
    }

    pub fn path(&self) -> &Path {
        self.real.dir().path()
    }

    pub fn save(&self) -> io::Result<()> {
        store(&self.simulated, &Contents::read(self.real.dir()).map_err(io::Error::other)?)
    }
}
