//! The file of Bloom filters, with one entry for each full chunk of the history, in order.
//!
//! ```text
//! entry = first:u64 next:u64 filter:1000 bytes checksum:u64      (little-endian)
//! ```
//!
//! The chunk holds the events from `first` up to, but not including, `next`. A full chunk gains no
//! words, and is the same at every node, so an entry stays true for good. The file is only a cache,
//! and is never synced. Whatever is wrong with it is cut off, and worked out again.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::words::{Query, for_each_word};
use crate::app::Effect;
use crate::app::history::tables::{Body, records};
use crate::app::store::decode;

/// Its name in the store's directory, which has the version of its layout in it.
pub const FILE: &str = "search-1";

/// A chunk of English has about 500 different words, for which this errs once in 400 times.
const FILTER_BYTES: usize = 1000;
const BITS_PER_WORD: u64 = 4;
const ENTRY_BYTES: usize = FILTER_BYTES + 24;
/// How many entries a search reads at a time.
const BLOCK_ENTRIES: u64 = 128;

pub struct Index {
    file: File,
    entries: u64,
    /// The first event that has no entry.
    next: u64,
}

struct Entry<'a> {
    first: u64,
    next: u64,
    filter: &'a [u8],
}

impl Index {
    pub fn open(directory: &Path) -> io::Result<Index> {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false).mode(0o600);
        let file = options.open(directory.join(FILE))?;
        let entries = file.metadata()?.len() / ENTRY_BYTES as u64;
        let mut index = Index { file, entries, next: 1 };
        index.cut_to(entries);
        Ok(index)
    }

    /// The first event that is not covered.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// Adds the entry of `chunk`, which must begin at [`Index::next`].
    pub fn push(&mut self, chunk: &[u8]) -> io::Result<()> {
        let (mut filter, mut next) = ([0_u8; FILTER_BYTES], self.next);
        for record in records(self.next, chunk) {
            next = record.index + 1;
            if record.is_tweet
                && let Body { effect: Effect::Tweet { text, .. }, .. } = decode(record.body)?
            {
                for_each_word(&text, |word| bits(word).for_each(|(at, bit)| filter[at] |= bit));
            }
        }
        let mut entry = [&self.next.to_le_bytes()[..], &next.to_le_bytes(), &filter].concat();
        entry.extend(xxh3_64(&entry).to_le_bytes());
        self.file.write_all_at(&entry, self.entries * ENTRY_BYTES as u64)?;
        (self.entries, self.next) = (self.entries + 1, next);
        Ok(())
    }

    /// Begins a walk from the newest chunk to the oldest.
    pub fn candidates<'a>(&'a mut self, query: &Query) -> Candidates<'a> {
        let bits = query.words().iter().flat_map(|&word| bits(word)).collect();
        Candidates { unread: self.entries, index: self, bits, block: Vec::new() }
    }

    /// Keeps at most the first `entries`, and ends with a sound one.
    fn cut_to(&mut self, entries: u64) {
        let mut bytes = [0; ENTRY_BYTES];
        let next_after = |place: u64| {
            self.file.read_exact_at(&mut bytes, place * ENTRY_BYTES as u64).ok()?;
            Some((place + 1, Entry::parse(&bytes)?.next))
        };
        (self.entries, self.next) = (0..entries).rev().find_map(next_after).unwrap_or((0, 1));
        // If this fails, what is left over is written over in time.
        let _ = self.file.set_len(self.entries * ENTRY_BYTES as u64);
    }
}

/// The chunks that may hold every word of a query.
pub struct Candidates<'a> {
    index: &'a mut Index,
    bits: Vec<(usize, u8)>,
    /// The entries that are read and not yet passed, and how many come before those.
    block: Vec<u8>,
    unread: u64,
}

impl Candidates<'_> {
    /// The highest index up to `bound` that may be a match, or 0. Each call must have a lower bound.
    pub fn at_or_below(&mut self, mut bound: u64) -> u64 {
        while (1..self.index.next).contains(&bound) {
            if self.block.is_empty() {
                self.read_block();
            }
            let start = self.block.len().saturating_sub(ENTRY_BYTES);
            match Entry::parse(&self.block[start..]) {
                Some(entry) if entry.first > bound => {}
                Some(entry) if self.bits.iter().all(|&(at, bit)| entry.filter[at] & bit != 0) => {
                    return bound;
                }
                Some(entry) => bound = entry.first - 1,
                None => {
                    // The chunks from here on are read whole, until they are indexed again.
                    self.index.cut_to(self.unread + (start / ENTRY_BYTES) as u64);
                    (self.unread, self.block) = (self.index.entries, Vec::new());
                    continue;
                }
            }
            self.block.truncate(start);
        }
        bound
    }

    /// A block that cannot be read is left as zeros, which are no entry.
    fn read_block(&mut self) {
        let count = self.unread.min(BLOCK_ENTRIES);
        self.unread -= count;
        self.block.resize(count as usize * ENTRY_BYTES, 0);
        let _ = self.index.file.read_exact_at(&mut self.block, self.unread * ENTRY_BYTES as u64);
    }
}

impl Entry<'_> {
    fn parse(bytes: &[u8]) -> Option<Entry<'_>> {
        let (summed, &checksum) = bytes.split_last_chunk()?;
        let (&first, rest) = summed.split_first_chunk()?;
        let (&next, filter) = rest.split_first_chunk()?;
        let [first, next, checksum] = [first, next, checksum].map(u64::from_le_bytes);
        (xxh3_64(summed) == checksum).then_some(Entry { first, next, filter })
    }
}

/// The bits of a filter that stand for `word`, each as a byte's place and a mask.
fn bits(word: u64) -> impl Iterator<Item = (usize, u8)> {
    let hash = xxh3_64(&word.to_le_bytes());
    (0..BITS_PER_WORD).map(move |part| {
        let bit = (usize::from((hash >> (16 * part)) as u16) * FILTER_BYTES * 8) >> 16;
        (bit / 8, 1 << (bit % 8))
    })
}
