//! Persistent machines that commit every batch.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use synod::sim::Simulation;
use synod::{Builder, Context, Deferred, Error, Export, Key, Persistent, StateMachine, Stop};

use crate::cluster::{Cluster, eventually};
use crate::machines::{Command, List, Machine, push};

/// How a [`Database`] is written.
const WITH_POSITIONS: u8 = 0;
const WITHOUT_POSITIONS: u8 = 1;
/// Its batches go to a journal, which it ignores when it is opened.
const UNDONE_AT_OPENING: u8 = 2;

/// A list that rewrites its file at the end of every batch.
struct Database<const DESIGN: u8> {
    rows: Rows,
    path: PathBuf,
}

#[derive(Default, Serialize, Deserialize)]
struct Rows {
    list: List,
    engine: Option<ByteBuf>,
    positions: Vec<ByteBuf>,
}

impl<const DESIGN: u8> Database<DESIGN> {
    fn open(directory: &Path) -> io::Result<Self> {
        let path = directory.join("rows");
        let rows = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Rows::default(),
            bytes => rmp_serde::from_slice(&bytes?).map_err(io::Error::other)?,
        };
        Ok(Database { rows, path })
    }

    fn write(&self, path: &Path) -> io::Result<()> {
        fs::write(path, rmp_serde::to_vec(&self.rows).map_err(io::Error::other)?)
    }
}

impl<const DESIGN: u8> StateMachine for Database<DESIGN> {
    type Command = Command;
    type Output = usize;

    fn apply(&mut self, command: Command, context: &Context) -> usize {
        self.rows.list.apply(command, context)
    }
}

impl<const DESIGN: u8> Persistent for Database<DESIGN> {
    fn begin(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn keep_position(&mut self, position: &[u8]) -> io::Result<()> {
        self.rows.positions.push(position.to_vec().into());
        Ok(())
    }

    fn positions(&self) -> io::Result<Option<Vec<Vec<u8>>>> {
        let positions = self.rows.positions.iter().map(|it| it.to_vec()).collect();
        Ok((DESIGN == WITH_POSITIONS).then_some(positions))
    }

    fn end(&mut self) -> io::Result<()> {
        self.write(&self.path.with_extension(if DESIGN == UNDONE_AT_OPENING { "log" } else { "" }))
    }

    fn checkpoint(&mut self, engine: Vec<u8>) -> io::Result<Option<Deferred>> {
        (self.rows.engine, self.rows.positions) = (Some(engine.into()), Vec::new());
        self.write(&self.path).map(|()| None)
    }

    fn engine(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.rows.engine.clone().map(ByteBuf::into_vec))
    }

    fn export(&self) -> io::Result<Export> {
        let bytes = rmp_serde::to_vec(&self.rows.list).map_err(io::Error::other)?;
        Ok(Box::new(move |to| to.write_all(&bytes)))
    }

    fn import(&mut self, snapshot: &mut dyn Read) -> io::Result<()> {
        let invalid = |error| io::Error::new(io::ErrorKind::InvalidData, error);
        self.rows.list = rmp_serde::from_read(snapshot).map_err(invalid)?;
        Ok(())
    }

    fn verify(&self) -> io::Result<()> {
        match self.items().contains(&"rot".into()) {
            true => Err(io::Error::new(io::ErrorKind::InvalidData, "a row has rotted")),
            false => Ok(()),
        }
    }
}

impl<const DESIGN: u8> Machine for Database<DESIGN> {
    fn builder(name: &str, directory: &Path) -> Builder<Self> {
        Builder::persistent(name, directory, Self::open)
    }

    fn items(&self) -> Vec<String> {
        self.rows.list.items()
    }
}

/// Nodes that checkpoint only as they start and stop.
fn cluster<const DESIGN: u8>(size: usize) -> Cluster<Database<DESIGN>> {
    Cluster::planned(size, |builder| builder.checkpoint_every(1 << 40)).started()
}

#[test]
fn a_crash_applies_no_command_twice_and_forgets_no_key() {
    let mut cluster = cluster::<WITH_POSITIONS>(3);
    let mut expected = Vec::new();
    for round in 0..3 {
        let (once, key) = (push(format!("once {round}")), Key::new([round as u8]));
        expected.extend(cluster.write(round, 10 * round..10 * round + 10));
        let first = cluster[round].submit_keyed(&once, key).unwrap();
        expected.push(format!("once {round}"));
        (0..3).for_each(|place| cluster.crash(place));

        // With no majority and no replay, it has all that it acknowledged.
        cluster.start(round);
        assert_eq!(cluster[round].read_local(Machine::items).unwrap(), expected);
        (1..3).for_each(|offset| cluster.start((round + offset) % 3));
        let retry = cluster[round].submit_keyed(&once, key).unwrap();
        assert_eq!((retry.repeated, retry.index, retry.output), (true, first.index, first.output));
        assert_eq!(cluster.agreed_items(), expected);
    }
}

#[test]
fn a_crashed_directory_is_restored_with_each_command_once() {
    let mut cluster = cluster::<WITH_POSITIONS>(1);
    let expected = cluster.write(0, 0..10);
    cluster.crash(0);
    let mut restored = Cluster::<Database<WITH_POSITIONS>>::planned(1, |builder| builder);
    restored.builder(0).restore(cluster.directory(0)).unwrap();
    restored.start(0);
    assert_eq!(restored.agreed_items(), expected);
}

#[test]
fn a_lost_position_is_damage() {
    let mut cluster = cluster::<WITH_POSITIONS>(1);
    (0..3).for_each(|at| drop(cluster.write(0, at..at + 1)));
    cluster.crash(0);
    let mut database =
        Database::<WITH_POSITIONS>::open(&cluster.directory(0).join("state")).unwrap();
    database.rows.positions.remove(1);
    database.end().unwrap();
    let problems = format!("{:?}", cluster.builder(0).check().unwrap().problems);
    assert!(problems.contains("its positions lack slots"), "{problems}");
    let error = cluster.builder(0).start().unwrap_err().to_string();
    assert!(error.contains("is damaged: its positions lack slots"), "{error}");
}

#[test]
fn a_machine_that_commits_without_a_position_is_stopped_and_can_be_mended() {
    for restarts_first in [false, true] {
        let mut cluster = cluster::<WITHOUT_POSITIONS>(1);
        if restarts_first {
            cluster[0].read(|_| ()).unwrap();
            cluster.take(0).shutdown().unwrap();
            cluster.start(0);
        }
        let Err(Error::Interrupted(Stop::Storage(why))) = cluster[0].submit(&push("a")) else {
            panic!("the command was answered");
        };
        assert!(why.contains("applied twice") && why.contains("keep_position"), "{why}");
        drop(cluster.take(0));

        let ports = synod::Ports::loopback().unwrap();
        let mended = Database::<WITH_POSITIONS>::builder("alice", &cluster.directory(0));
        let mended = mended.members([ports.member("alice")]).ports(ports).start().unwrap();
        assert_eq!(mended.read(Machine::items).unwrap(), ["a"]);
    }
}

#[test]
fn a_machine_that_undoes_its_batches_needs_no_position() {
    let mut cluster = cluster::<UNDONE_AT_OPENING>(1);
    let expected = cluster.write(0, 0..3);
    assert!(!cluster.directory(0).join("state.trial").exists());
    cluster.crash(0);
    cluster.start(0);
    assert_eq!(cluster.agreed_items(), expected);
}

#[test]
fn check_and_restore_have_a_persistent_machine_read_its_state() {
    type Own = Database<WITH_POSITIONS>;
    let mut cluster = cluster::<WITH_POSITIONS>(1);
    let [sound, rotten, foreign] =
        ["sound", "rotten", "foreign"].map(|it| cluster.data.path().join(it));
    for (item, backup) in [("a", &sound), ("rot", &rotten)] {
        cluster[0].submit(&push(item)).unwrap();
        cluster[0].backup(backup).unwrap();
    }
    cluster.take(0).shutdown().unwrap();
    let ports = synod::Ports::loopback().unwrap();
    let other = Builder::new("alice", cluster.data.path().join("other"), List::default);
    let other = other.members([ports.member("alice")]).ports(ports).start().unwrap();
    eventually("it has a state to back up", || other.backup(&foreign).is_ok());

    let problems = |path: &Path| format!("{:?}", Own::builder("", path).check().unwrap().problems);
    let mut restored = Cluster::<Own>::planned(1, |builder| builder);
    for (path, expected) in
        [(&rotten, "rotted"), (&cluster.directory(0), "rotted"), (&foreign, "Version")]
    {
        assert!(problems(path).contains(expected), "{}", problems(path));
        assert!(format!("{:?}", restored.builder(0).restore(path)).contains(expected));
    }
    assert_eq!(problems(&sound), "[]");
    restored.builder(0).restore(&sound).unwrap();
    restored.start(0);
    assert_eq!(restored.agreed_items(), ["a"]);
}

#[test]
fn the_simulator_passes_a_machine_that_keeps_positions_and_fails_one_that_does_not() {
    // One type serves for both, since the simulator is slow to compile.
    let simulation = |forgets: bool| {
        let open = move |directory: &Path| {
            let mut database = Database::<WITH_POSITIONS>::open(directory)?;
            database.rows.positions.retain(|_| !forgets);
            Ok(database)
        };
        Simulation::persistent(open, push).nodes(3)
    };
    (0..5).for_each(|seed| _ = simulation(false).run(seed).unwrap());
    let failure = (0..100).find_map(|seed| simulation(true).run(seed).err()).unwrap();
    assert_eq!(failure.check, "equal states", "{failure}");
}
