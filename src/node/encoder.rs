//! Encodes callers' commands in a form that every member can read.
//!
//! Named fields need engine version 2. Until this node knows that the cluster is there, a command
//! goes in the compact form if that keeps it whole. One that needs its names is marked so, for
//! `admission` to judge.

use std::sync::atomic::{AtomicBool, Ordering};

use super::error::Error;
use super::key::Key;
use super::submissions::{Batch, Header};
use crate::machine::{Encoding, StateMachine, is_alike};
use crate::paxos::{Stamp, Version};

/// What a caller may attach to a command.
#[derive(Clone, Copy, Default)]
pub struct Options {
    pub key: Option<Key>,
    pub deadline: Option<Stamp>,
}

impl Options {
    pub fn keyed(key: Key) -> Options {
        Options { key: Some(key), deadline: None }
    }
}

pub struct Encoder {
    /// The application vouches that the compact form keeps its commands whole.
    compact: bool,
    cluster_reads_names: AtomicBool,
}

impl Encoder {
    pub fn new(compact: bool) -> Encoder {
        Encoder { compact, cluster_reads_names: AtomicBool::new(false) }
    }

    pub fn note_version(&self, agreed: Version) {
        if !self.reads_names() && Encoding::at(agreed) == Encoding::Named {
            self.cluster_reads_names.store(true, Ordering::Relaxed);
        }
    }

    /// Adds `command` to `batch`, unless the replicas could not read it back.
    #[inline]
    pub fn add<M: StateMachine>(
        &self,
        command: &M::Command,
        Options { key, deadline }: Options,
        batch: &mut Batch,
    ) -> Result<(), Error> {
        let (start, bytes) = (batch.bytes.len(), &mut batch.bytes);
        let is_whole = |read: M::Command| self.compact || is_alike(command, &read);
        let tries_compact = self.compact || !self.reads_names();
        if !(tries_compact && Encoding::Compact.encode_command(command, bytes).is_ok_and(is_whole))
        {
            bytes.truncate(start);
            Encoding::Named.encode_command(command, bytes).map_err(Error::Invalid)?;
        }
        let encoded = &bytes[start..];
        let is_new = Encoding::of(encoded) == Encoding::Named || deadline.is_some();
        let engine = if is_new { 2 } else { 1 };
        batch.commands.push(Header {
            bytes: encoded.len(),
            key: key.map(|key| key.with_command(command, encoded)),
            deadline,
            needs: Version { engine, application: M::version_needed(command) },
        });
        Ok(())
    }

    fn reads_names(&self) -> bool {
        self.cluster_reads_names.load(Ordering::Relaxed)
    }
}
