//! Saving a state machine that is plain data, and making sure that it can be loaded again.

use std::io::{self, Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{self, Encoding};
use super::guard::guard;
use super::snapshot::State;

/// What serde can do with a machine.
pub(super) struct Plain<M> {
    pub encode: fn(&M, Encoding, &mut dyn Write) -> io::Result<()>,
    /// Set if a clone is so cheap that another thread is to encode one.
    pub clone: Option<fn(&M) -> M>,
    pub read_back: ReadBack,
}

impl<M> Clone for Plain<M> {
    fn clone(&self) -> Plain<M> {
        *self
    }
}

impl<M> Copy for Plain<M> {}

impl<M: Send + 'static> Plain<M> {
    pub fn new() -> Plain<M>
    where
        M: Serialize + DeserializeOwned,
    {
        let whole = |from: &mut dyn Read| codec::decode_state::<M>(from).map(drop);
        let read_back = ReadBack { skim: codec::skim_state::<M>, whole };
        Plain { encode: codec::encode_state, clone: None, read_back }
    }

    /// The state as it stands, unless that would take more than `max_bytes` of memory.
    pub fn capture(
        self,
        machine: &M,
        encoding: Encoding,
        max_bytes: usize,
    ) -> io::Result<Option<State>> {
        if let Some(clone) = self.clone.map(|clone| clone(machine)) {
            return Ok(Some(State::Captured(Box::new(move |to| {
                (self.encode)(&clone, encoding, to)
            }))));
        }
        let mut buffer = Buffer { bytes: Vec::new(), max_bytes };
        match (self.encode)(machine, encoding, &mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::FileTooLarge => Ok(None),
            encoded => encoded.map(|()| Some(State::Encoded(buffer.bytes))),
        }
    }
}

struct Buffer {
    bytes: Vec<u8>,
    max_bytes: usize,
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() > self.max_bytes {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Two ways to decode a state and drop it.
#[derive(Clone, Copy)]
pub(super) struct ReadBack {
    skim: fn(&mut dyn Read) -> Result<(), String>,
    pub whole: fn(&mut dyn Read) -> Result<(), String>,
}

impl ReadBack {
    /// Whether the state that `open` gives can be loaded. A type that needs all its elements at
    /// once fails to be skimmed, so only the whole state has the last word.
    pub fn check<R: Read>(self, open: impl Fn() -> Result<R, String>) -> io::Result<()> {
        let attempt = |decode: fn(&mut dyn Read) -> Result<(), String>| decode(&mut open()?);
        if guard(|| Ok(attempt(self.skim))).is_ok_and(|skimmed| skimmed.is_ok()) {
            return Ok(());
        }
        attempt(self.whole)
            .map_err(|why| io::Error::other(format!("the state cannot be read back: {why}")))
    }
}
