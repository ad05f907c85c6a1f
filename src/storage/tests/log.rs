use proptest::collection::vec;
use proptest::prelude::*;

use super::super::frame::{Frame, Stamps};
use super::super::fuzz;
use super::super::recovery::segment_name;
use super::*;
use crate::paxos::{MemberId, Origin};

const MARK: &str = "alice/log/mark";

fn segment(number: u64) -> String {
    format!("alice/log/{}", segment_name(number))
}

fn segments(disk: &Disk) -> Vec<(String, Vec<u8>)> {
    everything(disk).into_iter().filter(|(path, _)| path.ends_with(".wal")).collect()
}

fn used(bytes: &[u8]) -> usize {
    bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1).next_multiple_of(64)
}

/// Checks that `records` are an unbroken run of votes, and returns their slots.
fn slots(records: &[Record]) -> std::ops::Range<u64> {
    let end = records.last().map_or(0, |last| last.end().0);
    let slots = end - records.len() as u64..end;
    assert_eq!(records, votes(slots.clone()));
    slots
}

#[test]
fn nothing_synced_is_lost_whatever_strikes_at_any_step() {
    for fault in [DiskFault::Crash, DiskFault::Full, DiskFault::FailedSync] {
        let work = |_: &Disk, mut opened: Opened| {
            (0..24).take_while(|&slot| opened.vote(slot, Some(3)).is_ok()).count() as u64
        };
        let check = |disk: &Disk, synced: u64| {
            let mut opened = open(disk).unwrap();
            let found = slots(&opened.records);
            assert!(found.start <= synced.saturating_sub(3), "{found:?} of {synced}");
            assert!((synced..=synced + 1).contains(&found.end), "{found:?} of {synced}");
            (found.end..found.end + 4).for_each(|slot| opened.vote(slot, None).unwrap());
            drop(opened);
            disk.lose_power();
            assert_eq!(slots(&open(disk).unwrap().records), found.start..found.end + 4);
        };
        at_every_step(fault, |disk| open(disk).unwrap(), work, check);
    }
}

#[test]
fn a_crash_during_recovery_loses_nothing() {
    let set_up = |disk: &Disk| {
        let mut opened = open(disk).unwrap();
        (0..14).for_each(|slot| opened.vote(slot, Some(3)).unwrap());
        disk.arm(DiskFault::Crash, 0);
        opened.vote(14, Some(3)).unwrap_err();
        disk.mend();
    };
    let check = |disk: &Disk, ()| {
        let found = slots(&open(disk).unwrap().records);
        assert!(found.start <= 11 && found.end >= 14, "{found:?}");
    };
    at_every_step(DiskFault::Crash, set_up, |disk, ()| drop(open(disk)), check);
}

#[test]
fn what_recovery_believes_outlives_a_later_power_cut() {
    for seed in 0..20 {
        let disk = disk(seed);
        let mut opened = open(&disk).unwrap();
        disk.arm(DiskFault::Crash, 1);
        opened.vote(0, None).unwrap_err();
        drop((opened, disk.mend()));
        assert_eq!(open(&disk).unwrap().records, votes(0..1));
        disk.lose_power();
        assert_eq!(open(&disk).unwrap().records, votes(0..1));
    }
}

#[test]
fn a_last_write_that_is_cut_or_has_a_blank_sector_is_discarded_and_reported_once() {
    let disk = disk(0);
    populate(&disk, 2);
    let (before, mark) = (contents(&disk, segment(1)), contents(&disk, MARK));
    let write = Write { records: votes(2..5), ..Write::default() };
    open(&disk).unwrap().journal.write(&write).unwrap();
    put(&disk, MARK, &mark);
    let (image, whole, start) = (disk.image(), contents(&disk, segment(1)), used(&before));

    let cut = (start + 1..used(&whole)).map(|end| whole[..end].to_vec());
    let blanked = (start..used(&whole)).step_by(64).map(|sector| {
        let mut bytes = whole.clone();
        bytes[sector..sector + 64].fill(0);
        bytes
    });
    for torn in cut.chain(blanked).filter(|torn| used(torn) > start) {
        disk.restore(&image);
        put(&disk, segment(1), &torn);
        let Opened { records, notes, .. } = { open(&disk).unwrap() };
        assert_eq!(records, votes(0..2));
        assert!(notes[0].contains(&format!("offset {start} of {}", segment(1))), "{notes:?}");

        let mut opened = open(&disk).unwrap();
        assert_eq!(opened.notes, [""; 0]);
        opened.vote(2, None).unwrap();
        drop(opened);
        assert_eq!(open(&disk).unwrap().records, votes(0..3));
    }
}

#[test]
fn any_flipped_bit_in_a_synced_write_is_damage_and_names_its_place() {
    let disk = disk(0);
    populate(&disk, 8);
    assert!(segments(&disk).len() >= 3);
    for (path, bytes) in segments(&disk) {
        for byte in 0..used(&bytes) {
            disk.flip(path.as_ref(), byte * 8 + byte % 8).unwrap();
            let before = everything(&disk);
            let Err(StorageError::Damaged { path: named, offset: Some(offset), .. }) = open(&disk)
            else {
                panic!("byte {byte} of {path} went unnoticed");
            };
            assert_eq!(named, Path::new(&path), "byte {byte}");
            assert!((byte.saturating_sub(320)..=byte).contains(&(offset as usize)));
            assert_eq!(everything(&disk), before, "damage is never trimmed");
            disk.flip(path.as_ref(), byte * 8 + byte % 8).unwrap();
        }
    }
}

#[test]
fn a_later_frame_proves_damage_when_the_mark_is_lost() {
    let disk = disk(0);
    populate(&disk, 2);
    put(&disk, MARK, b"torn");
    assert_eq!(open(&disk).unwrap().records, votes(0..2));
    put(&disk, MARK, b"torn");
    disk.flip(segment(1).as_ref(), 70 * 8).unwrap();
    assert!(refusal(open(&disk)).contains("0000000001.wal is damaged at offset 64"));
}

/// The place and the length of each frame, oldest first.
fn frames(disk: &Disk, member: MemberId) -> Vec<(u64, usize, usize)> {
    let mut frames = Vec::new();
    for number in 1..100 {
        let Ok(_) = disk.open(segment(number).as_ref()) else { continue };
        let (bytes, stamps, mut at) =
            (contents(disk, segment(number)), Stamps::new(member, number), 0);
        while let Some(frame) = Frame::at_start_of(&bytes[at..], stamps.at(at as u64)) {
            frames.push((number, at, frame.size()));
            at += frame.size();
        }
    }
    frames
}

#[test]
fn rot_in_several_last_frames_is_damage_whatever_the_mark_says() {
    // The frames come to lie in new segments and in recycled ones, and across their ends.
    for (written, rotten) in (3..30).flat_map(|written| [(written, 2), (written, 3)]) {
        let disk = disk(0);
        let mut opened = open(&disk).unwrap();
        let (member, stale) = (opened.identity.member, contents(&disk, MARK));
        (0..written).for_each(|slot| opened.vote(slot, Some(6)).unwrap());
        drop(opened);
        let (image, frames) = (disk.image(), frames(&disk, member));
        // The first stamp, the header, and the last stamp.
        let hits: [fn(usize) -> usize; 3] = [|_| 0, |_| 20, |length| length - 10];
        for (hit, mark) in hits.iter().flat_map(|hit| [(hit, &b"torn"[..]), (hit, &stale)]) {
            disk.restore(&image);
            put(&disk, MARK, mark);
            for &(number, at, length) in &frames[frames.len() - rotten..] {
                disk.flip(segment(number).as_ref(), (at + hit(length)) * 8).unwrap();
            }
            let before = everything(&disk);
            assert!(open(&disk).is_err_and(|error| error.is_damage()), "{rotten} of {written}");
            assert_eq!(everything(&disk), before, "damage is never trimmed");
        }
    }
}

#[test]
fn a_bad_last_frame_with_no_mark_is_discarded_without_a_promise() {
    let disk = disk(0);
    let member = populate(&disk, 2).member;
    let (number, at, _) = frames(&disk, member).pop().unwrap();
    disk.flip(segment(number).as_ref(), (at + 40) * 8).unwrap();
    put(&disk, MARK, b"torn");
    let Opened { records, notes, .. } = open(&disk).unwrap();
    assert_eq!(records, votes(0..1));
    assert!(notes[0].ends_with("may have been synced"), "{notes:?}");
}

#[test]
fn a_missing_or_emptied_segment_is_damage() {
    let disk = disk(0);
    populate(&disk, 8);
    let image = disk.image();
    for (path, _) in segments(&disk) {
        disk.remove(path.as_ref()).unwrap();
        assert!(open(&disk).is_err_and(|error| error.is_damage()), "without {path}");
        put(&disk, &path, &[]);
        assert!(open(&disk).is_err_and(|error| error.is_damage()), "with {path} empty");
        disk.restore(&image);
    }
    disk.remove("alice/log".as_ref()).unwrap();
    assert_eq!(refusal(open(&disk)), "alice/log is damaged: the log is missing");
}

#[test]
fn compaction_recycles_segments_and_their_old_frames_never_pass() {
    let disk = disk(0);
    for round in 0..40 {
        let mut opened = open(&disk).unwrap();
        let found = slots(&opened.records);
        assert_eq!((found.end, &opened.notes), (round * 5, &Vec::new()));
        assert!(found.end - found.start <= 12, "{found:?}");
        (found.end..found.end + 5).for_each(|slot| opened.vote(slot, Some(3)).unwrap());
        assert!(segments(&disk).len() <= 6);
    }
    // Once every file has grown to its full size, the log needs no more space.
    let mut opened = open(&disk).unwrap();
    let write = Write { records: vec![vote(0)], compact: Some(Slot(200)), identity: None };
    (0..100).for_each(|_| opened.journal.write(&write).unwrap());
    disk.arm(DiskFault::Full, 0);
    (0..100).for_each(|_| opened.journal.write(&write).unwrap());
}

#[test]
fn a_long_log_is_freed_over_several_writes_or_at_the_next_start() {
    for restarts in [false, true] {
        let disk = disk(0);
        let mut opened = open(&disk).unwrap();
        (0..300).for_each(|slot| opened.vote(slot, None).unwrap());
        let long = segments(&disk).len();
        opened.vote(300, Some(0)).unwrap();
        assert!(long > 30 && segments(&disk).len() >= long - 8, "{long}");
        if restarts {
            drop(opened);
            assert_eq!(slots(&open(&disk).unwrap().records).end, 301);
        } else {
            (301..340).for_each(|slot| opened.vote(slot, Some(0)).unwrap());
        }
        assert!(segments(&disk).len() <= 6);
    }
}

#[test]
fn a_segment_is_kept_while_it_or_an_older_one_holds_a_later_slot() {
    let disk = disk(0);
    let mut opened = open(&disk).unwrap();
    opened.vote(1000, None).unwrap();
    (0..20).for_each(|slot| opened.vote(slot, Some(0)).unwrap());
    drop(opened);
    assert_eq!(open(&disk).unwrap().records, [votes(1000..1001), votes(0..20)].concat());
}

#[test]
fn a_restart_remembers_which_slots_each_segment_holds() {
    let disk = disk(0);
    open(&disk).unwrap().vote(1000, None).unwrap();
    let mut opened = open(&disk).unwrap();
    (0..20).for_each(|slot| opened.vote(slot, Some(0)).unwrap());
    drop(opened);
    assert_eq!(open(&disk).unwrap().records, [votes(1000..1001), votes(0..20)].concat());
}

#[test]
fn a_full_disk_is_named_as_the_cause() {
    let disk = disk(0);
    let mut opened = open(&disk).unwrap();
    disk.arm(DiskFault::Full, 0);
    let error = refusal((0..20).try_for_each(|slot| opened.vote(slot, None)));
    assert!(error.starts_with("cannot write alice/log/") && error.contains("no space"), "{error}");
}

#[test]
fn a_frame_or_a_record_of_a_newer_release_is_a_version_error() {
    let mut frame = fuzz::as_payload(&[]);
    frame[8] = 3;
    fuzz::mend_checksum(&mut frame);
    assert!(refusal(fuzz::recover(&frame)).contains("another version (format 3,"));

    let unknown = fuzz::as_payload(b"\x81\xa1z\x90");
    assert!(refusal(fuzz::recover(&unknown)).contains("another version (unknown variant `z`"));
}

#[test]
fn a_falsely_sized_or_deeply_nested_record_is_refused() {
    let huge_value = b"\x81\xa1l\x92\x01\xc6\xff\xff\xff\xff".to_vec();
    let huge_list = b"\x81\xa1s\xdd\xff\xff\xff\xff".to_vec();
    let nested = [&b"\x81\xa1b\x81\xa1x"[..], &[0x91; 100_000]].concat();
    for payload in [huge_value, huge_list, nested] {
        assert!(fuzz::recover(&fuzz::as_payload(&payload)).is_err());
    }
}

fn any_record() -> impl Strategy<Value = Record> {
    (0..7, any::<[u64; 3]>(), vec(any::<u8>(), 0..300)).prop_map(|(kind, [a, b, c], bytes)| {
        let (ballot, value) = (Ballot { round: b, member: MemberId(c) }, bytes[..].into());
        match kind {
            0 => Record::Boot { count: a },
            1 => Record::Promised { ballot, writes: a },
            2 => Record::Voted(Vote { slot: Slot(a), ballot, value }),
            3 => Record::Chosen { first: Slot(a), end: Slot(b) },
            4 => Record::Learned { slot: Slot(a), value },
            5 => Record::Queued { boot: a, origin: Origin(b), commands: c, entry: value },
            _ => Record::Seen(vec![(MemberId(a), b); bytes.len() % 15]),
        }
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_records_come_back_as_written(writes in vec(vec(any_record(), 0..5), 0..8)) {
        let disk = disk(0);
        let mut opened = open(&disk).unwrap();
        for records in writes.clone() {
            opened.journal.write(&Write { records, ..Write::default() }).unwrap();
        }
        drop(opened);
        disk.lose_power();
        prop_assert_eq!(open(&disk).unwrap().records, writes.concat());
    }

    #[test]
    fn no_mangled_record_panics(record in any_record(), at: usize, junk in vec(any::<u8>(), 0..80)) {
        let mut bytes = rmp_serde::to_vec(&record).unwrap();
        let at = at % bytes.len();
        bytes.splice(at..=at, junk.clone());
        fuzz::log(&bytes);
        fuzz::log(&[&[1, 0, 0, 0], &junk[..]].concat());
    }
}
