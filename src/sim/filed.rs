//! Makes a persistent machine of one that is plain data, with one file on the simulated disk.

use std::borrow::{Borrow, BorrowMut};
use std::io::{self, Read};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xxhash_rust::xxh3::xxh3_64;

use crate::machine::{self, Context, Deferred, Encoding, Export, Persistent, StateMachine};
use crate::storage::Dir;
use crate::storage::document::{self, Magic, Reader};

const FILE: &str = "machine";
const MAGIC: Magic = *b"synod-sm";

pub struct Filed<M> {
    machine: M,
    dir: Dir,
    /// It commits every batch, and so keeps positions.
    commits: bool,
    /// What it has committed, which reaches the file at a checkpoint or by chance.
    saved: Saved,
    /// The position of the batch that has yet to end.
    position: Option<ByteBuf>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Saved {
    engine: Option<ByteBuf>,
    positions: Vec<ByteBuf>,
    machine: ByteBuf,
}

impl<M: Serialize + DeserializeOwned> Filed<M> {
    pub fn open(initial: M, dir: Dir, commits: bool) -> io::Result<Filed<M>> {
        let saved: Option<Saved> = load(&dir)?;
        let machine =
            saved.as_ref().map_or(Ok(initial), |saved| decode(&mut &saved.machine[..]))?;
        Ok(Filed { machine, dir, commits, saved: saved.unwrap_or_default(), position: None })
    }

    fn encode(&self) -> io::Result<ByteBuf> {
        let mut bytes = Vec::new();
        machine::encode_state(&self.machine, Encoding::Named, &mut bytes).map(|()| bytes.into())
    }
}

fn decode<M: DeserializeOwned>(from: &mut dyn Read) -> io::Result<M> {
    machine::decode_state(from).map_err(io::Error::other)
}

/// Batches are not synced, so a crash keeps them only two times in three.
impl<M> Drop for Filed<M> {
    fn drop(&mut self) {
        if self.saved.positions.last().is_some_and(|last| !xxh3_64(last).is_multiple_of(3)) {
            // The simulated disk may have failed, and then the last checkpoint stands.
            let _ = store(&self.dir, &self.saved);
        }
    }
}

impl<M> Borrow<M> for Filed<M> {
    fn borrow(&self) -> &M {
        &self.machine
    }
}

impl<M> BorrowMut<M> for Filed<M> {
    fn borrow_mut(&mut self) -> &mut M {
        &mut self.machine
    }
}

impl<M: StateMachine> StateMachine for Filed<M> {
    type Command = M::Command;
    type Output = M::Output;

    fn apply(&mut self, command: M::Command, context: &Context) -> M::Output {
        self.machine.apply(command, context)
    }
}

impl<M: StateMachine + Serialize + DeserializeOwned> Persistent for Filed<M> {
    fn begin(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn keep_position(&mut self, position: &[u8]) -> io::Result<()> {
        self.position = Some(position.to_vec().into());
        Ok(())
    }

    fn end(&mut self) -> io::Result<()> {
        if let Some(position) = self.position.take() {
            self.saved.machine = self.encode()?;
            self.saved.positions.push(position);
        }
        Ok(())
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        let (engine, machine) = (Some(engine.into()), self.encode()?);
        self.saved = Saved { engine, positions: Vec::new(), machine };
        let (dir, saved) = (self.dir.clone(), self.saved.clone());
        Ok(Some(Box::new(move || store(&dir, &saved))))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.saved.engine.clone().map(ByteBuf::into_vec))
    }

    fn positions(&self) -> io::Result<Option<Vec<Vec<u8>>>> {
        Ok(self.commits.then(|| self.saved.positions.iter().map(|it| it.to_vec()).collect()))
    }

    fn export(&self) -> io::Result<Export> {
        let (bytes, dir) = (self.encode()?, self.dir.clone());
        Ok(Box::new(move |to| {
            // As in a real store, it takes an export to come upon rot in old rows.
            load::<Saved>(&dir)?;
            to.write_all(&bytes)
        }))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.machine = decode(snapshot)?;
        Ok(())
    }
}

/// Reads the one file of a machine's directory, if it is there.
pub fn load<T: DeserializeOwned>(dir: &Dir) -> io::Result<Option<T>> {
    if !dir.holds(FILE).map_err(io::Error::other)? {
        return Ok(None);
    }
    let (reader, mut bytes) =
        (dir.open(FILE).and_then(|file| Reader::open(file, 0, MAGIC)), Vec::new());
    reader.map_err(io::Error::other)?.read_to_end(&mut bytes)?;
    rmp_serde::from_slice(&bytes).map_err(io::Error::other)
}

/// Durably replaces that file.
pub fn store(dir: &Dir, value: &impl Serialize) -> io::Result<()> {
    let bytes = rmp_serde::to_vec(value).map_err(io::Error::other)?;
    let write = |to: &mut document::Writer| to.document(MAGIC, |to| to.write_all(&bytes));
    document::replace(dir, FILE, write).map(drop).map_err(io::Error::other)
}
