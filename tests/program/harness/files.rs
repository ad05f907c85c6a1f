//! Looking at data directories from outside.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, SystemTime};

use super::wait_until;

/// Every file below `directory`, by its path from there.
fn list(directory: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        if entry.path().is_dir() {
            files.extend(list(&entry.path()).into_iter().map(|path| name.join(path)));
        } else {
            files.push(name);
        }
    }
    files
}

/// The content of every file below `directory`.
fn contents(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let read = |path: PathBuf| (path.clone(), fs::read(directory.join(path)).unwrap());
    list(directory).into_iter().map(read).collect()
}

/// Asserts that `work` changes, makes and deletes no file below `directory`.
#[track_caller]
pub fn assert_untouched(directory: &Path, work: impl FnOnce()) {
    let before = contents(directory);
    work();
    let after = contents(directory);
    let changed: BTreeSet<_> = (before.keys().chain(after.keys()))
        .filter(|&path| before.get(path) != after.get(path))
        .collect();
    assert!(changed.is_empty(), "{changed:?} changed");
}

/// Flips one bit in the first copy of `text` in a log segment below `directory`, and returns
/// the name of that file.
pub fn rot(directory: &Path, text: &str) -> String {
    let mut segments = contents(directory).into_iter().filter(|(path, _)| is_segment(path));
    let found = segments.find_map(|(path, mut bytes)| {
        let offset = bytes.windows(text.len()).position(|window| window == text.as_bytes())?;
        bytes[offset] ^= 1;
        fs::write(directory.join(&path), bytes).unwrap();
        Some(path.file_name()?.to_str()?.to_owned())
    });
    found.unwrap_or_else(|| panic!("no log segment holds {text:?}"))
}

/// Flips one bit in the write that holds `text`, and in every later write of its log segment.
pub fn rot_from(directory: &Path, text: &str) {
    /// Where a write's header has its length.
    const LENGTH: std::ops::Range<usize> = 12..16;
    let find = |bytes: &[u8]| bytes.windows(text.len()).position(|bytes| bytes == text.as_bytes());
    let mut segments = contents(directory).into_iter().filter(|(path, _)| is_segment(path));
    let (path, mut bytes) = segments.find(|(_, bytes)| find(bytes).is_some()).unwrap();
    let (from, mut end) = (find(&bytes).unwrap(), 0);
    let length = |write: &[u8]| Some(u32::from_le_bytes(write.get(LENGTH)?.try_into().ok()?));
    while let Some(length @ 1..) = length(&bytes[end..]) {
        end += length as usize;
        bytes[end - 1] ^= u8::from(end > from);
    }
    fs::write(directory.join(path), bytes).unwrap();
}

/// Leaves half a write behind the end of the log, as a power cut can.
pub fn tear(directory: &Path) {
    let mut segments = contents(directory).into_iter().filter(|(path, _)| is_segment(path));
    let (path, mut bytes) = segments.next().unwrap();
    let end = (bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1).next_multiple_of(4096);
    bytes.resize(bytes.len().max(end + 100), 0);
    bytes[end..end + 100].fill(0xab);
    fs::write(directory.join(path), bytes).unwrap();
}

/// Whether `path` is a segment of the write-ahead log.
fn is_segment(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "wal")
}

/// When each file below `directory` was last written, and its size.
pub fn stamps(directory: &Path) -> BTreeMap<PathBuf, (SystemTime, u64)> {
    let stamp = |path: PathBuf| {
        let metadata = fs::metadata(directory.join(&path)).ok()?;
        Some((path, (metadata.modified().unwrap(), metadata.len())))
    };
    list(directory).into_iter().filter_map(stamp).collect()
}

/// Waits until nothing below `directory` has been written for a second.
#[track_caller]
pub fn wait_until_still(directory: &Path) {
    wait_until("the node leaves its disk alone", || {
        let before = stamps(directory);
        thread::sleep(Duration::from_secs(1));
        stamps(directory) == before
    });
}

/// Copies every file below `from` to the same place below `to`.
pub fn copy(from: &Path, to: &Path) {
    for path in list(from) {
        fs::create_dir_all(to.join(&path).parent().unwrap()).unwrap();
        fs::copy(from.join(&path), to.join(&path)).unwrap();
    }
}
