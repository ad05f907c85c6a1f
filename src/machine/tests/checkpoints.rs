use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::storage::fuzz::mend_checksum;
use crate::storage::tests::seeded;

/// Alice, with "a" in her checkpoint and "b" applied since.
fn set_up(disk: &Disk, kind: Kind) -> Site {
    let mut site = Site::new(disk, "alice", kind);
    site.apply(&[alice(0, "1:a")]);
    site.checkpoint().unwrap();
    site.apply(&[alice(1, "2:b")]);
    site
}

/// Interrupts `work` at every step. Alice must come back as her checkpoint left her, or as `log`
/// leaves her, and her keys must agree with her machine.
fn old_or_new(kind: Kind, log: &[Step], work: impl Fn(&mut Site) -> Result<Report<String>>) {
    let (old, new) = (exported(kind, &[alice(0, "1:a")]).1, exported(kind, log).1);
    let check = |disk: &Disk, done: bool| {
        let mut site = Site::new(disk, "alice", kind);
        let state = site.state();
        assert!(state == new || (state == old && !done), "{state:?}");
        site.apply(&[bob(9, "1:a 2:b")]);
        assert_eq!(site.state().0, if state == new { &new.0 } else { "a b" });
    };
    for fault in [DiskFault::Crash, DiskFault::Full, DiskFault::FailedSync] {
        let work = |_: &Disk, mut site: Site| work(&mut site).is_ok();
        at_every_step(fault, |disk| set_up(disk, kind), work, check);
    }
}

#[test]
fn an_interrupted_checkpoint_leaves_the_old_state_or_the_new() {
    for kind in KINDS {
        old_or_new(kind, &[alice(0, "1:a 2:b")], Site::checkpoint);
    }
}

#[test]
fn an_interrupted_install_leaves_the_old_state_or_the_new() {
    for kind in KINDS {
        let log = [alice(0, "1:a 2:b c")];
        let snapshot = exported(kind, &log).0;
        old_or_new(kind, &log, |site| site.install(&snapshot));
    }
}

#[test]
fn an_installed_snapshot_does_not_undo_a_later_checkpoint() {
    for (kind, seed) in KINDS.into_iter().cycle().zip(0..20) {
        let disk = disk(seed);
        let mut site = Site::new(&disk, "alice", kind);
        site.install(&exported(kind, &[bob(0, "a")]).0).unwrap();
        site.apply(&[bob(1, "b")]);
        site.checkpoint().unwrap();
        drop(site);
        disk.lose_power();
        assert_eq!(Site::new(&disk, "alice", kind).state().0, "a b");
    }
}

#[test]
fn a_job_saves_the_state_of_its_task_while_commands_go_on() {
    for kind in KINDS {
        let (disk, mut report) = (disk(0), Report::default());
        let mut site = set_up(&disk, kind);
        let expected = site.state();
        site.applier.perform(Task::Checkpoint(Agreed::default()), &mut report).unwrap();
        site.applier.perform(Task::Export(Agreed::default()), &mut report).unwrap();
        site.apply(&[bob(0, "late")]);
        report.checkpoint.unwrap().run().unwrap();
        report.export.unwrap().run().unwrap();
        drop(site);

        let mut peer = Site::new(&disk, "carol", kind);
        peer.install(&contents(&disk, "alice/snapshot.out")).unwrap();
        assert_eq!(peer.state(), expected);
        let mut site = Site::new(&disk, "alice", kind);
        assert_eq!(site.state(), expected);
        assert_eq!(site.applier.progress().answered, Some(id(1, 1)));
    }
}

#[test]
fn an_export_to_a_full_disk_fails_alone_and_gives_its_space_back() {
    for kind in KINDS {
        let disk = disk(0);
        let mut site = set_up(&disk, kind);
        let before = disk.files();
        disk.arm(DiskFault::Full, 2);
        let inputs = site.perform(Task::Export(Agreed::default())).unwrap().inputs;
        assert!(matches!(&inputs[..], [Input::ExportFailed(why)] if why.contains("no space")));
        assert_eq!(disk.files(), before);
        assert_eq!(outcomes(&site.apply(&[alice(2, "c")])), ["1.2 C at 3"]);
    }
}

#[test]
fn a_damaged_snapshot_is_not_installed_and_changes_nothing() {
    for kind in KINDS {
        let mut site = set_up(&disk(0), kind);
        let (before, snapshot) = (site.state(), exported(kind, &[bob(0, "x y")]).0);
        for byte in 0..snapshot.len() {
            let mut flipped = snapshot.clone();
            flipped[byte] ^= 1 << (byte % 8);
            for damaged in [&flipped, &snapshot[..byte]] {
                let inputs = site.install(damaged).unwrap().inputs;
                assert!(matches!(inputs[..], [Input::Installed(None)]), "byte {byte}");
            }
        }
        assert_eq!(site.state(), before);
    }
}

#[test]
fn any_flipped_bit_in_a_checkpoint_is_damage_and_names_its_place() {
    let disk = disk(0);
    set_up(&disk, in_memory);
    for byte in 0..contents(&disk, "alice/checkpoint").len() {
        disk.flip("alice/checkpoint".as_ref(), byte * 8 + byte % 8).unwrap();
        let error = refusal(Site::open(&disk, "alice", in_memory(&disk)));
        assert!(error.starts_with("alice/checkpoint is damaged at offset"), "{error}");
        disk.flip("alice/checkpoint".as_ref(), byte * 8 + byte % 8).unwrap();
    }
}

#[test]
fn a_snapshot_of_a_newer_release_or_another_machine_is_a_version_error() {
    let mut newer = exported(in_memory, &[]).0;
    newer[8] = 3;
    mend_checksum(&mut newer[..16]);
    for snapshot in [newer, exported(persistent, &[bob(0, "a")]).0] {
        let disk = disk(0);
        let mut site = set_up(&disk, in_memory);
        let before = contents(&disk, "alice/checkpoint");
        let error = refusal(site.install(&snapshot));
        assert!(error.contains("is of another version"), "{error}");
        assert_eq!(contents(&disk, "alice/checkpoint"), before);
    }
}

#[test]
fn the_engines_state_is_checked_even_inside_a_machines_own_files() {
    let mut engine = snapshot::Engine::encode(&Agreed::default(), &Default::default());
    let error = |engine: &[u8]| refusal(snapshot::Engine::decode(engine, Path::new("state")));
    engine[0] = 3;
    assert_eq!(error(&engine), "state is damaged: the checkpoint fails its checksum");
    mend_checksum(&mut engine);
    assert!(error(&engine).starts_with("state is of another version (format 3,"));
}

#[test]
fn a_persistent_machines_directory_is_refused_to_one_in_memory() {
    let disk = disk(0);
    set_up(&disk, persistent);
    assert!(refusal(Site::open(&disk, "alice", in_memory(&disk))).contains("keeps its own files"));
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_restart_from_a_checkpoint_anywhere_changes_nothing(
        words in vec("([0-4]:)?[ab]{1,2}", 1..30), split: usize, kind in 0..2usize,
    ) {
        let steps: Vec<_> = words.iter().zip(0..).map(|(word, at)| alice(at, word)).collect();
        let (disk, kind) = (disk(0), KINDS[kind]);
        let (before, after) = steps.split_at(split % steps.len());
        let mut steady = Site::new(&self::disk(1), "alice", kind);
        let mut site = Site::new(&disk, "alice", kind);
        steady.apply(before);
        site.apply(before);
        site.checkpoint().unwrap();
        drop(site);
        disk.lose_power();
        let mut site = Site::new(&disk, "alice", kind);
        prop_assert_eq!(site.apply(after).outcomes, steady.apply(after).outcomes);
        prop_assert_eq!(site.state(), steady.state());
    }

    #[test]
    fn no_mangled_checkpoint_panics(at: usize, junk in vec(any::<u8>(), 0..6)) {
        let site = set_up(&disk(0), in_memory);
        let engine = site.applier.snapshot(&Agreed::default()).unwrap().engine;
        let mut bytes = engine[4..engine.len() - 4].to_vec();
        let at = at % bytes.len();
        bytes.splice(at..=at, junk);
        fuzz::checkpoint(&bytes);
    }
}
