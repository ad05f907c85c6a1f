//! What is done to a data directory while no node runs on it: checking it, and restoring it.

use std::io;
use std::io::ErrorKind::{QuotaExceeded, StorageFull};
use std::path::Path;
use std::sync::Arc;

use super::applier::Applier;
use super::codec::Encoding;
use super::guard::guard;
use super::loader::{Kind, Loader};
use super::position;
use super::snapshot::{self, Engine, Origin, Snapshot, State};
use super::traits::StateMachine;
use crate::paxos::{self, Identity, Member, MemberId, Recovered, Replica, Settings, Time};
use crate::storage::{
    CHECKPOINT, DataDir, Dir, Doing, FileSystem, Result, STATE, Scratch, StorageError,
};

/// What an offline check found in a data directory or a backup.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Inspection {
    /// The node that the directory belongs to. A backup belongs to none.
    pub name: Option<String>,
    /// The id of the directory's cluster, if it has one.
    pub cluster: Option<u64>,
    /// How many commands the checkpoint holds.
    pub applied: u64,
    /// The digest of those commands and their outputs.
    pub digest: u64,
    /// How many records the write-ahead log holds.
    pub records: usize,
    /// What is amiss but loses nothing, such as a torn write, as sentences for an operator.
    pub notes: Vec<String>,
    /// Everything that is damaged or unreadable. It is empty if all is well.
    pub problems: Vec<StorageError>,
}

/// Verifies the data directory or the backup at `path`. The log is left as it is, and a persistent
/// machine is opened and read through. Its backup is imported into a temporary directory.
pub fn check<M: StateMachine>(
    files: Arc<dyn FileSystem>,
    path: &Path,
    loader: &mut Loader<M>,
) -> Result<Inspection> {
    let mut found = Inspection::default();
    if is_file(&*files, path) {
        let (dir, name) = Dir::containing(files, path)?;
        let verified = verify_snapshot(&dir, name, &loader.kind, &mut found.notes);
        found.note_checkpoint(verified.map(Some));
        return Ok(found);
    }
    let data_dir = DataDir::open_existing(files, path)?;
    if let Ok(Identity { name, cluster, .. }) = data_dir.identity() {
        (found.name, found.cluster) = (Some(name), cluster.map(|cluster| cluster.0));
    }
    let log = data_dir.inspect(&mut found.notes).map_err(|error| found.problems.push(error));
    if found.problems.iter().any(|problem| matches!(problem, StorageError::Version { .. })) {
        // Opening the machine may write to files that this release does not understand.
        return Ok(found);
    }
    let verified = verify_checkpoint(data_dir.root(), &loader.kind, &mut found.notes);
    let engine = found.note_checkpoint(verified);
    if let Ok((identity, log)) = log {
        found.records = log.records.len();
        found.notes.extend(log.tear);
        if found.problems.is_empty() {
            let checkpoint = engine.map(|engine| engine.agreed);
            let joined = verify_joint(Recovered {
                identity,
                checkpoint,
                damage: None,
                records: log.records,
            });
            found.problems.extend(joined.err().map(|why| StorageError::damaged(path, None, why)));
        }
    }
    Ok(found)
}

impl Inspection {
    fn note_checkpoint(&mut self, engine: Result<Option<Engine>>) -> Option<Engine> {
        let engine = engine.map_err(|error| self.problems.push(error)).ok()??;
        (self.applied, self.digest) = (engine.ledger.digest.index, engine.ledger.digest.hash);
        Some(engine)
    }
}

fn is_file(files: &dyn FileSystem, path: &Path) -> bool {
    files.list(path).is_err() && files.open(path).is_ok()
}

fn verify_checkpoint<M: StateMachine>(
    dir: &Dir,
    kind: &Kind<M>,
    notes: &mut Vec<String>,
) -> Result<Option<Engine>> {
    if dir.holds(CHECKPOINT)? {
        return verify_snapshot(dir, CHECKPOINT, kind, notes).map(Some);
    }
    if !dir.holds(STATE)? {
        return Ok(None);
    }
    let (mut machine, engine) = kind.load(dir)?;
    if let Some(own) = kind.persistent() {
        let (state, end) = (dir.join(STATE), engine.as_ref().map(|it| it.agreed.end()));
        let positions = guard(|| own(&mut machine).positions().doing("read", &state))?;
        position::verify(&positions.unwrap_or_default(), end.unwrap_or_default(), &state)?;
    }
    let read_through = || {
        let state = kind.capture(&machine, Encoding::Compact, usize::MAX)?;
        state.map_or(Ok(()), |state| state.write(&mut io::sink()))
    };
    guard(|| read_through().doing("read", &dir.join(STATE)))?;
    kind.examine(&machine, &dir.child(STATE))?;
    Ok(engine)
}

/// Checks every byte of a snapshot, and that the machine can load it.
fn verify_snapshot<M: StateMachine>(
    dir: &Dir,
    name: &str,
    kind: &Kind<M>,
    notes: &mut Vec<String>,
) -> Result<Engine> {
    let engine = kind.verify(dir, name)?;
    if kind.persistent().is_some()
        && let Some(why) = guard(|| rehearse_import(dir, name, kind))?
    {
        notes.push(format!(
            "only the checksums of the state were verified, since it could not be imported into a \
             temporary directory ({why}); TMPDIR says where that is made"
        ));
    }
    Ok(engine)
}

/// Imports a snapshot into a machine that is then deleted. Returns why, if that cannot be tried.
fn rehearse_import<M: StateMachine>(
    dir: &Dir,
    name: &str,
    kind: &Kind<M>,
) -> Result<Option<String>> {
    let scratch = match Scratch::temporary(dir.files()) {
        Ok(scratch) => scratch,
        Err(error) => return Ok(Some(error.to_string())),
    };
    let mut machine = match kind.open(scratch.dir()) {
        Ok(machine) => machine,
        Err(error) => return Ok(Some(error.to_string())),
    };
    // A machine that ignores the directory that it is given would lose its real state.
    if !kind.persistent().is_some_and(|own| matches!(own(&mut machine).engine(), Ok(None))) {
        return Ok(Some("the state machine that was opened there is not a new one".into()));
    }
    let imported = kind.import(&mut machine, dir, name);
    match imported.and_then(|_| kind.examine(&machine, &dir.child(name))) {
        Err(StorageError::Io { source, .. })
            if matches!(source.kind(), StorageFull | QuotaExceeded) =>
        {
            Ok(Some(source.to_string()))
        }
        checked => checked.map(|()| None),
    }
}

/// Whether the log continues the checkpoint, which only a replica can tell.
fn verify_joint(recovered: Recovered) -> Result<(), String> {
    let own = Member::new(&recovered.identity.name, "localhost", [0; 3]);
    let settings = Settings::new(own.clone(), vec![own]);
    Replica::new(Time::ZERO, settings, recovered, 0).damage().map_or(Ok(()), |why| Err(why.into()))
}

/// Makes `directory` the first node of a new cluster, with the state at `source`. That is a
/// backup or a stopped node's directory, if `directory` is unused; or it is `directory` itself.
pub fn restore<M: StateMachine>(
    data_dir: &DataDir,
    source: &Path,
    loader: &mut Loader<M>,
    settings: &Settings,
    seed: u64,
) -> Result<()> {
    let (dir, files) = (data_dir.root(), data_dir.root().files());
    let refound = |recovered| {
        paxos::refound(settings, recovered, seed)
            .map_err(|why| StorageError::unsuitable(source, format!("cannot be restored: {why}")))
    };
    if is_file(&*files, source) {
        let (recovered, snapshot) = read_backup(files, source, loader, &settings.own.name)?;
        let (identity, records) = refound(recovered)?;
        data_dir.begin_restore(seed)?;
        snapshot.write(dir, CHECKPOINT)?;
        import(data_dir, loader)?;
        return data_dir.refound(&identity, &records);
    }
    let in_place = source == dir.path();
    let survivor = if in_place { data_dir.clone() } else { DataDir::open_existing(files, source)? };
    let (identity, log) = survivor.inspect(&mut Vec::new())?;
    let mut applier = Applier::new(&survivor, loader, &identity.name);
    let checkpoint = applier.load()?;
    applier.examine()?;
    let recovered =
        Recovered { identity, checkpoint: checkpoint.clone(), damage: None, records: log.records };
    let (identity, records) = refound(recovered)?;
    if !in_place {
        data_dir.begin_restore(seed)?;
        if let Some(agreed) = checkpoint {
            let snapshot = applier.snapshot(&agreed)?;
            guard(|| snapshot.write(dir, CHECKPOINT))?;
            drop(applier);
            import(data_dir, loader)?;
        }
    }
    data_dir.refound(&identity, &records)
}

/// Has a persistent machine take in the restored snapshot, which shows that it can.
fn import<M: StateMachine>(data_dir: &DataDir, loader: &mut Loader<M>) -> Result<()> {
    if !loader.is_persistent() {
        return Ok(());
    }
    let mut applier = Applier::new(data_dir, loader, "");
    applier.load().and_then(|_| applier.examine())
}

impl<M: StateMachine> Applier<M> {
    fn examine(&self) -> Result<()> {
        self.look(|machine| self.kind.examine(machine, &self.data_dir.root().child(STATE)))
    }
}

/// Verifies a backup, and returns it as if it were a directory with an empty log.
fn read_backup<M: StateMachine>(
    files: Arc<dyn FileSystem>,
    path: &Path,
    loader: &Loader<M>,
    name: &str,
) -> Result<(Recovered, Snapshot)> {
    let (dir, file) = Dir::containing(files, path)?;
    loader.kind.verify(&dir, file)?;
    let (Engine { agreed, ledger }, mut reader) = snapshot::open(&dir, file)?;
    let snapshot = Snapshot {
        engine: Engine::encode(&agreed, &ledger),
        state: State::Captured(Box::new(move |to| io::copy(&mut reader, to).map(drop))),
        origin: Origin { path: path.into(), read_back: None },
    };
    let identity = Identity::blank(name, MemberId(0));
    Ok((
        Recovered { identity, checkpoint: Some(agreed), damage: None, records: Vec::new() },
        snapshot,
    ))
}
