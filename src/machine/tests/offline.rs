//! Starting, checking and restoring, with the real replica of a one-node cluster.

use std::time::Duration;

use super::*;
use crate::paxos::{Limits, Settings, Time};
use crate::storage::FileSystem;
use crate::storage::tests::{everything, members};

fn settings(names: &[&str]) -> Settings {
    let limits = Limits { checkpoint_every: 1000, ..Limits::default() };
    let hosts = members(names);
    Settings { limits, ..Settings::new(hosts[0].clone(), hosts) }
}

/// A node whose workers take no time.
struct Lone {
    started: Started<Words>,
    reader: Reader<Words>,
    now: Time,
}

impl Lone {
    /// Starts the first of `names`.
    fn start(disk: &Disk, names: &[&str], kind: Kind, seed: u64) -> Result<Lone> {
        let (mut loader, now) = (kind(disk), Time::ZERO);
        let started = start(&data_dir(disk, names[0])?, &mut loader, &settings(names), now, seed)?;
        Ok(Lone { started, reader: loader.reader(), now })
    }

    /// Gives the node time to do all that it can, and returns its words.
    fn settle(&mut self) -> String {
        let Started { replica, journal, applier, .. } = &mut self.started;
        for _ in 0..50 {
            self.now += Duration::from_millis(1);
            replica.poll(self.now);
            let (output, mut report) = (std::mem::take(replica.output()), Report::default());
            if let Some(write) = output.write {
                journal.write(&write).unwrap();
                report.inputs.push(Input::Synced);
            }
            output.tasks.into_iter().for_each(|task| applier.perform(task, &mut report).unwrap());
            report.inputs.extend(report.checkpoint.map(|job| job.run().unwrap()));
            report.inputs.into_iter().for_each(|input| replica.step(self.now, input));
        }
        self.reader.read(|machine, _| machine.words.join(" ")).unwrap()
    }

    fn say(&mut self, word: &str) -> String {
        self.started.replica.submit(&rmp_serde::to_vec(word).unwrap(), None, None).unwrap();
        self.settle()
    }
}

/// Leaves alice's directory with "a" in its checkpoint and "b" in its log, and a backup of "a".
fn history(disk: &Disk, kind: Kind) {
    let mut alice = Lone::start(disk, &["alice"], kind, 1).unwrap();
    alice.say("a");
    let Started { replica, applier, .. } = &alice.started;
    let backup = applier.snapshot(&replica.agreed()).unwrap();
    backup.save(Arc::new(disk.clone()), "backup".as_ref()).unwrap();
    alice.started.replica.close();
    alice.settle();
    drop(alice);
    assert_eq!(Lone::start(disk, &["alice"], kind, 2).unwrap().say("b"), "a b");
    disk.flush();
}

fn inspect(disk: &Disk, path: &str, kind: Kind) -> Result<Inspection> {
    check(Arc::new(disk.clone()), path.as_ref(), &mut kind(disk))
}

fn restore_as(disk: &Disk, name: &str, source: &str, kind: Kind) -> Result<()> {
    restore(&data_dir(disk, name)?, source.as_ref(), &mut kind(disk), &settings(&[name]), 3)
}

/// Each kind of machine, and the file that holds its checkpoint.
const CHECKPOINTS: [(Kind, &str); 2] =
    [(in_memory, "alice/checkpoint"), (persistent, "alice/state/words")];

#[test]
fn a_lone_node_loses_nothing_to_a_power_cut() {
    for (kind, seed) in KINDS.into_iter().cycle().zip(0..10) {
        let disk = disk(seed);
        let mut expected = Vec::new();
        for (boot, word) in (0..).zip(["a", "b", "c"]) {
            expected.push(word);
            let mut alice = Lone::start(&disk, &["alice"], kind, boot).unwrap();
            assert_eq!(alice.say(word), expected.join(" "));
            drop(alice);
            disk.lose_power();
        }
    }
}

#[test]
fn a_damaged_lone_node_stops_and_deletes_nothing() {
    for (kind, path) in CHECKPOINTS {
        let disk = disk(0);
        history(&disk, kind);
        disk.flip(path.as_ref(), 200).unwrap();
        let before = everything(&disk);
        let error = refusal(Lone::start(&disk, &["alice"], kind, 4));
        assert!(error.contains("is damaged") && error.contains("no peer"), "{error}");
        assert_eq!(everything(&disk), before);
    }
}

#[test]
fn a_damaged_node_with_peers_starts_blank_and_says_why() {
    let disk = disk(0);
    drop(Lone::start(&disk, &["alice", "bob"], in_memory, 1).unwrap());
    disk.flip("alice/log/0000000001.wal".as_ref(), 200).unwrap();
    let notes = Lone::start(&disk, &["alice", "bob"], in_memory, 2).unwrap().started.notes;
    assert!(notes[0].starts_with("alice/log/0000000001.wal is damaged at offset 0"), "{notes:?}");
    assert!(notes[0].contains("set aside in alice/damaged-1"), "{notes:?}");
}

#[test]
fn a_check_changes_nothing_and_names_all_that_is_damaged() {
    for (kind, path) in CHECKPOINTS {
        let disk = disk(0);
        history(&disk, kind);
        let found = inspect(&disk, "alice", kind).unwrap();
        assert!(found.problems.is_empty() && found.records > 0, "{found:?}");
        assert_eq!((found.name.as_deref(), found.applied), (Some("alice"), 1));
        assert_eq!(inspect(&disk, "backup", kind).unwrap().digest, found.digest);

        let mut segments = disk.files().into_iter().map(|(path, _)| path);
        let segment = segments.rfind(|path| path.extension().is_some_and(|end| end == "wal"));
        for path in [path.as_ref(), segment.as_deref().unwrap(), Path::new("backup")] {
            disk.flip(path, 200).unwrap();
        }
        let before = everything(&disk);
        for (path, expected) in [("alice", 2), ("backup", 1)] {
            let problems = inspect(&disk, path, kind).unwrap().problems;
            assert_eq!(problems.iter().filter(|found| found.is_damage()).count(), expected);
        }
        assert_eq!(everything(&disk), before);
        assert!(refusal(inspect(&disk, "nowhere", kind)).contains("not a node's data directory"));
    }
}

#[test]
fn a_restore_founds_a_new_cluster_from_a_backup_another_directory_or_its_own() {
    let cases = [("bob", "backup", "a c"), ("bob", "alice", "a b c"), ("alice", "alice", "a b c")];
    for (kind, (name, source, expected)) in
        KINDS.into_iter().flat_map(|kind| cases.map(|case| (kind, case)))
    {
        let disk = disk(0);
        history(&disk, kind);
        let former = inspect(&disk, "alice", kind).unwrap().cluster;
        restore_as(&disk, name, source, kind).unwrap();
        disk.lose_power();
        assert_eq!(Lone::start(&disk, &[name], kind, 4).unwrap().say("c"), expected);
        assert_ne!(inspect(&disk, name, kind).unwrap().cluster, former);
    }
}

#[test]
fn a_restore_overwrites_no_node_and_takes_no_damaged_backup() {
    let disk = disk(0);
    history(&disk, in_memory);
    assert!(refusal(restore_as(&disk, "alice", "backup", in_memory)).contains("new directory"));
    disk.flip("backup".as_ref(), 200).unwrap();
    let before = everything(&disk);
    assert!(refusal(restore_as(&disk, "bob", "backup", in_memory)).contains("backup is damaged"));
    assert_eq!(everything(&disk), before);
}

#[test]
fn an_interrupted_restore_is_never_taken_for_a_whole_one() {
    let source = disk(0);
    history(&source, persistent);
    let image = source.image();
    let work = |disk: &Disk, ()| drop(restore_as(disk, "bob", "backup", persistent));
    at_every_step(
        DiskFault::Crash,
        |disk| disk.restore(&image),
        work,
        |disk, ()| {
            // Before its first durable step, the directory is as unused as it was.
            let begun = disk.open("bob/identity".as_ref()).is_ok();
            let started = begun.then(|| Lone::start(disk, &["bob"], persistent, 4).map(drop));
            if !matches!(started, Some(Ok(()))) {
                assert!(started.is_none_or(|error| refusal(error).contains("restore it again")));
                restore_as(disk, "bob", "backup", persistent).unwrap();
            }
            assert_eq!(Lone::start(disk, &["bob"], persistent, 5).unwrap().say("c"), "a c");
        },
    );
}
