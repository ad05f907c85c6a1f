//! Writing the log past the page cache.
//!
//! A frame is synced as soon as it is written, so copying it into the cache and writing it back
//! from there only costs processor time. This is no substitute for the sync, which still has to
//! empty the drive's own cache.

use std::fs;
use std::io;

use super::file_system::File;

/// What direct I/O needs the address, the offset and the length to be multiples of.
const ALIGNMENT_BYTES: u64 = 4096;

/// A file that is open twice. What cannot be written directly goes through the cache.
pub struct Uncached {
    pub cached: fs::File,
    /// `None` on a file system that has no direct I/O.
    pub direct: Option<fs::File>,
}

impl File for Uncached {
    fn size(&self) -> io::Result<u64> {
        self.cached.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.cached.read_at(offset, buffer)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let sizes = [offset, bytes.len() as u64, bytes.as_ptr().addr() as u64];
        let is_aligned = sizes.iter().all(|size| size.is_multiple_of(ALIGNMENT_BYTES));
        if let Some(direct) = self.direct.as_mut().filter(|_| is_aligned) {
            match direct.write_at(offset, bytes) {
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => self.direct = None,
                written => return written,
            }
        }
        self.cached.write_at(offset, bytes)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.cached.sync()
    }
}
