//! The archive: the worker that moves snapshots between files and the replica, piece by piece.
//!
//! It does not look inside them. The applier verifies a snapshot once all of it has arrived.

use super::directory::{Directory, INCOMING, OUTGOING};
use super::document::SYNC_BYTES;
use super::error::Result;
use super::folder::Handle;
use crate::paxos::{Bytes, Input, Transfer};

/// Performs [`Transfer`]s.
pub struct Archive {
    directory: Directory,
    buffer: Vec<u8>,
}

impl Archive {
    pub(super) fn new(directory: Directory) -> Archive {
        Archive { directory, buffer: Vec::new() }
    }

    /// Does `transfer`, and returns the answer if it has one. Files are opened anew each time,
    /// since the applier replaces one and takes the other away.
    pub fn perform(&mut self, transfer: Transfer) -> Result<Option<Input>> {
        let folder = self.directory.folder();
        match transfer {
            Transfer::Read { request, offset, bytes } => {
                let file = folder.open(OUTGOING)?;
                self.buffer.resize(file.size()?.saturating_sub(offset).min(bytes as u64) as _, 0);
                if !self.buffer.is_empty() {
                    file.read_at(offset, &mut self.buffer)?;
                }
                Ok(Some(Input::Read { request, bytes: Bytes::from(&self.buffer[..]) }))
            }
            Transfer::Append { offset, bytes } => {
                let file =
                    if offset == 0 { folder.create(INCOMING) } else { folder.edit(INCOMING) };
                append(file?, offset, &bytes)?;
                Ok(Some(Input::Appended { bytes: bytes.len() }))
            }
            Transfer::Discard => {
                self.buffer = Vec::new();
                folder.remove(OUTGOING).map(|()| None)
            }
        }
    }
}

fn append(mut file: Handle, offset: u64, bytes: &[u8]) -> Result<()> {
    file.write_at(offset, bytes)?;
    if offset / SYNC_BYTES != (offset + bytes.len() as u64) / SYNC_BYTES {
        file.sync()?;
    }
    Ok(())
}
