//! The state machines under test: the same list, in memory and in a file.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use synod::{Builder, Context, Deferred, Export, Persistent, StateMachine};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// Adds to the list, and answers with its new length.
    Push(String),
    /// Answers with something that differs from node to node.
    Diverge,
    Panic,
    /// Does nothing, and can be nested to any depth.
    Wrap(Box<Command>),
}

/// To push this takes application version 2.
pub const NOVELTY: &str = "novelty";

pub fn push(text: impl ToString) -> Command {
    Command::Push(text.to_string())
}

/// What the tests need of either machine.
pub trait Machine: StateMachine<Command = Command, Output = usize> + Sized {
    fn builder(name: &str, directory: &Path) -> Builder<Self>;
    fn items(&self) -> Vec<String>;
}

#[derive(Default, Serialize, Deserialize)]
pub struct List(Vec<String>);

impl StateMachine for List {
    type Command = Command;
    type Output = usize;

    fn apply(&mut self, command: Command, _: &Context) -> usize {
        match command {
            Command::Push(text) => self.0.push(text),
            Command::Diverge => return std::ptr::from_ref(self).addr(),
            Command::Panic => panic!("told to"),
            Command::Wrap(_) => {}
        }
        self.0.len()
    }

    fn version_needed(command: &Command) -> u32 {
        if *command == push(NOVELTY) { 2 } else { 1 }
    }
}

impl Machine for List {
    fn builder(name: &str, directory: &Path) -> Builder<List> {
        Builder::new(name, directory, List::default)
    }

    fn items(&self) -> Vec<String> {
        self.0.clone()
    }
}

/// A list that writes itself to a file at each checkpoint, or finds damage if `list.rot` exists.
pub struct FiledList {
    list: List,
    engine: Option<Vec<u8>>,
    path: PathBuf,
}

impl FiledList {
    pub fn open(directory: &Path) -> io::Result<FiledList> {
        let path = directory.join("list");
        let (list, engine) = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Default::default(),
            bytes => rmp_serde::from_slice(&bytes?).map_err(io::Error::other)?,
        };
        Ok(FiledList { list, engine, path })
    }
}

impl StateMachine for FiledList {
    type Command = Command;
    type Output = usize;

    fn apply(&mut self, command: Command, context: &Context) -> usize {
        self.list.apply(command, context)
    }
}

impl Persistent for FiledList {
    fn begin(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn end(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        if self.path.with_extension("rot").exists() {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "the list has rotted"));
        }
        let bytes = rmp_serde::to_vec(&(&self.list, Some(engine))).map_err(io::Error::other)?;
        let (path, draft) = (self.path.clone(), self.path.with_extension("new"));
        Ok(Some(Box::new(move || {
            let mut file = File::create(&draft)?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            fs::rename(draft, path)
        })))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.engine.clone())
    }

    fn export(&self) -> io::Result<Export> {
        let bytes = rmp_serde::to_vec(&self.list).map_err(io::Error::other)?;
        Ok(Box::new(move |to| to.write_all(&bytes)))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.list = rmp_serde::from_read(snapshot).map_err(io::Error::other)?;
        Ok(())
    }
}

impl Machine for FiledList {
    fn builder(name: &str, directory: &Path) -> Builder<FiledList> {
        Builder::persistent(name, directory, FiledList::open)
    }

    fn items(&self) -> Vec<String> {
        self.list.items()
    }
}
