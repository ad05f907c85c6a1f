//! The applier and its checkpoints, with a machine of each kind on the simulated disk.

mod applying;
mod checkpoints;
mod offline;

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::*;
use crate::paxos::entry::{Commands, Keyed, Terms, push_command};
use crate::paxos::{
    Agreed, CommandId, Digest, Input, KeyHash, Origin, Route, Slot, Source, Step, Task, Transfer,
};
use crate::storage::simulated::{Disk, DiskFault};
use crate::storage::tests::{at_every_step, contents, data_dir, disk, refusal};
use crate::storage::{Archive, Dir, Result, document};

/// Remembers words, and answers with what it knows of each one's context.
#[derive(Default, Serialize, Deserialize)]
struct Words {
    words: Vec<String>,
    engine: Option<Vec<u8>>,
    /// Where it keeps itself, if it is kept as a persistent machine.
    #[serde(skip)]
    dir: Option<Dir>,
    #[serde(skip)]
    in_batch: bool,
}

impl StateMachine for Words {
    type Command = String;
    type Output = String;

    fn apply(&mut self, word: String, context: &Context) -> String {
        assert_eq!(self.in_batch, self.dir.is_some());
        assert_ne!(word, "panic", "as asked");
        self.words.push(word.clone());
        match word.as_str() {
            "context" => format!("{context:?}"),
            _ => word.to_uppercase(),
        }
    }
}

const MAGIC: document::Magic = *b"my-words";

impl Words {
    fn open(disk: &Disk, path: &Path) -> io::Result<Words> {
        let dir = Dir::new(Arc::new(disk.clone()), path);
        let mut words = Words::default();
        if let Ok(file) = dir.open("words") {
            let reader = document::Reader::open(file, 0, MAGIC).map_err(io::Error::other)?;
            words = rmp_serde::from_read(reader).map_err(|_| io::ErrorKind::InvalidData)?;
        }
        Ok(Words { dir: Some(dir), ..words })
    }
}

impl Persistent for Words {
    fn begin(&mut self) -> io::Result<()> {
        self.in_batch = true;
        Ok(())
    }

    fn end(&mut self) -> io::Result<()> {
        self.in_batch = false;
        match self.words.last() {
            Some(word) if word == "fail" => Err(io::Error::other("the store broke")),
            _ => Ok(()),
        }
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        self.engine = Some(engine);
        let (bytes, dir) = (rmp_serde::to_vec(self).unwrap(), self.dir.clone().unwrap());
        Ok(Some(Box::new(move || {
            let write = |to: &mut dyn Write| to.write_all(&bytes);
            let written = document::replace(&dir, "words", |file| file.document(MAGIC, write));
            written.map(drop).map_err(io::Error::other)
        })))
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.engine.clone())
    }

    fn export(&self) -> io::Result<Export> {
        let words = self.words.clone();
        Ok(Box::new(move |to| words.iter().try_for_each(|word| writeln!(to, "{word}"))))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        self.words = io::read_to_string(snapshot)?.lines().map(String::from).collect();
        Ok(())
    }
}

type Kind = fn(&Disk) -> Loader<Words>;

fn in_memory(_: &Disk) -> Loader<Words> {
    Loader::in_memory(Words::default)
}

fn persistent(disk: &Disk) -> Loader<Words> {
    let disk = disk.clone();
    Loader::persistent(move |path| Words::open(&disk, path))
}

const KINDS: [Kind; 2] = [in_memory, persistent];

/// A node's applier and archive, with no replica.
struct Site {
    applier: Applier<Words>,
    archive: Archive,
    reader: Reader<Words>,
}

impl Site {
    fn open(disk: &Disk, name: &str, mut loader: Loader<Words>) -> Result<Site> {
        let data_dir = data_dir(disk, name)?;
        let (_, _, applier) = start::recover(&data_dir, &mut loader, &[], 1, &mut Vec::new())?;
        Ok(Site { applier, archive: Archive::new(data_dir.clone()), reader: loader.reader() })
    }

    fn new(disk: &Disk, name: &str, kind: Kind) -> Site {
        Site::open(disk, name, kind(disk)).unwrap()
    }

    /// Performs `task`, and the job that comes of it.
    fn perform(&mut self, task: Task) -> Result<Report<String>> {
        let mut report = Report::default();
        self.applier.perform(task, &mut report)?;
        if let Some(job) = report.checkpoint.take().or(report.export.take()) {
            report.inputs.push(job.run()?);
        }
        Ok(report)
    }

    fn apply(&mut self, steps: &[Step]) -> Report<String> {
        self.perform(apply(steps)).unwrap()
    }

    fn checkpoint(&mut self) -> Result<Report<String>> {
        self.perform(Task::Checkpoint(Agreed::default()))
    }

    fn install(&mut self, snapshot: &[u8]) -> Result<Report<String>> {
        self.archive.perform(Transfer::Append { offset: 0, bytes: snapshot.into() })?;
        self.perform(Task::Install)
    }

    fn state(&mut self) -> (String, Digest) {
        let digest = self.applier.progress().digest;
        let (words, index) = self.reader.read(|at, index| (at.words.join(" "), index)).unwrap();
        assert_eq!(index, digest.index);
        (words, digest)
    }
}

fn apply(steps: &[Step]) -> Task {
    Task::Apply { steps: steps.into(), end: Slot(9) }
}

fn id(origin: u64, number: u64) -> CommandId {
    CommandId { origin: Origin(origin), number }
}

fn source(author: &str, first: CommandId, answered: u64) -> Source {
    let (slot, route) = (Slot(first.number + 1), Route::Direct);
    Source {
        slot,
        author: author.into(),
        proposer: "carol".into(),
        first,
        answered,
        route,
        version: crate::Version::CURRENT,
        time: Default::default(),
    }
}

/// One command for each word. A word such as `7:word` has the idempotency key 7.
fn step(source: Source, words: &str) -> Step {
    let mut body = Vec::new();
    for word in words.split(' ') {
        let (key, word) = word.split_once(':').map_or((None, word), |(key, word)| {
            let request = crc32fast::hash(word.as_bytes()).into();
            let hash = KeyHash { key: key.parse().unwrap(), request };
            (Some(Keyed { hash, since: None }), word)
        });
        push_command(&mut body, Terms { key, deadline: None }, &rmp_serde::to_vec(word).unwrap());
    }
    Step::Commands(source, Commands::new(body[..].into(), 0..body.len()))
}

/// Commands of alice's boot 1, from its `first`th on.
fn alice(first: u64, words: &str) -> Step {
    step(source("alice", id(1, first), 0), words)
}

fn bob(first: u64, words: &str) -> Step {
    step(source("bob", id(2, first), 0), words)
}

/// Each outcome as `origin.number verdict`.
fn outcomes(report: &Report<String>) -> Vec<String> {
    let describe = |Outcome { id, verdict, .. }: &Outcome<String>| {
        let verdict = match verdict {
            Verdict::Applied { index, output, repeated: false } => format!("{output} at {index}"),
            Verdict::Applied { index, output, .. } => format!("{output} at {index} again"),
            other => format!("{other:?}"),
        };
        format!("{}.{} {verdict}", id.origin.0, id.number)
    };
    report.outcomes.iter().map(describe).collect()
}

/// The snapshot that bob would send after `steps`, and his state.
fn exported(
    loader: impl Fn(&Disk) -> Loader<Words>,
    steps: &[Step],
) -> (Vec<u8>, (String, Digest)) {
    let disk = disk(0);
    let mut bob = Site::open(&disk, "bob", loader(&disk)).unwrap();
    bob.apply(steps);
    let report = bob.perform(Task::Export(Agreed::default())).unwrap();
    let snapshot = contents(&disk, "bob/snapshot.out");
    assert!(
        matches!(report.inputs[..], [Input::Exported { bytes }] if bytes == snapshot.len() as u64)
    );
    (snapshot, bob.state())
}
