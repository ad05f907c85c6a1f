//! Appending to the log, and recycling its segments.
//!
//! A write becomes one frame and costs one sync. A sync that grows a file must commit the file
//! system's own journal too, which doubles its time, so frames overwrite space that is there
//! already: zeros written ahead while the log is young, and afterwards the segments that
//! compaction has freed. Those are renamed to the numbers that come next, and wait as spares.

use std::collections::VecDeque;

use super::dir::{Dir, Handle};
use super::error::Result;
use super::frame::{self, ALIGNMENT_BYTES, Header, Place, Stamps};
use super::mark::{self, MARK};
use super::recovery::{Extent, highest_end, segment_name};
use crate::paxos::{MemberId, Record, Slot};

/// How many segments one write frees. A large state's checkpoint ends the need for a hundred at once,
/// and the next write would wait for them all. The rest go with later writes, or at the next start.
const FREED_AT_ONCE: u64 = 8;

/// The sizes that shape the log. They may differ from one start to the next, but for the sector.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    /// The most that a torn write may garble around itself: a multiple of 64.
    pub sector_bytes: usize,
    /// A segment takes no more frames once it is this long.
    pub segment_bytes: u64,
    /// How many freed segments are kept to be written again.
    pub spare_segments: u64,
}

impl Default for Geometry {
    fn default() -> Geometry {
        Geometry { sector_bytes: 4096, segment_bytes: 4 << 20, spare_segments: 8 }
    }
}

/// A log that is open for writing.
pub(super) struct Appender {
    dir: Dir,
    geometry: Geometry,
    pub member: MemberId,
    last: Header,
    end: Place,
    segment: Handle,
    segment_size: u64,
    /// For each segment from the oldest to the current, the highest [`Record::end`] in it.
    bounds: VecDeque<Slot>,
    /// The segments from this one up to the oldest of the log have yet to be freed.
    unfreed: u64,
    /// The segments after the current one, up to and with this, are spares.
    last_spare: u64,
    /// Whether a segment has got a name since the directory was last synced.
    renamed: bool,
    mark: Handle,
    frame: Vec<u8>,
}

impl Appender {
    /// Makes a log that holds `records`. Even with none it has a frame, so that a log which has
    /// lost all its frames does not pass for a new one.
    pub fn create(
        dir: Dir,
        geometry: Geometry,
        member: MemberId,
        records: &[Record],
    ) -> Result<()> {
        dir.make()?;
        dir.create(&segment_name(1))?;
        let extent = Extent {
            last: Header { sequence: 0, oldest: 1, fresh: true },
            end: Place { segment: 1, offset: 0 },
            bounds: [Slot(0)].into(),
            ..Extent::default()
        };
        Appender::open(dir, geometry, member, extent)?.append(records, None)
    }

    /// Goes on where recovery found the log to end.
    pub fn open(
        dir: Dir,
        geometry: Geometry,
        member: MemberId,
        extent: Extent,
    ) -> Result<Appender> {
        assert!(geometry.sector_bytes.is_multiple_of(ALIGNMENT_BYTES));
        let Extent { last, end, bounds, files, torn } = extent;
        if let Some((place, bytes)) = torn {
            let mut file = dir.edit(&segment_name(place.segment))?;
            file.write_at(place.offset, &vec![0; bytes])?;
            file.sync()?;
        }
        // A killed process leaves whole frames that were never synced. They are about to be
        // believed, and the segments that they free to be written over.
        let mut segment = dir.edit_uncached(&segment_name(end.segment))?;
        segment.sync()?;
        let last_spare = (end.segment..).find(|spare| !files.contains(&(spare + 1)));
        let last_spare = last_spare.expect("there are only so many files");
        for &stray in files.iter().filter(|file| !(last.oldest..=last_spare).contains(file)) {
            dir.remove(&segment_name(stray))?;
        }
        let mut mark = if dir.holds(MARK)? { dir.edit(MARK) } else { dir.create(MARK) }?;
        mark.write_at(0, &mark::encode(member, last.sequence))?;
        dir.sync()?;
        Ok(Appender {
            segment_size: segment.size()?,
            renamed: false,
            unfreed: last.oldest,
            frame: Vec::new(),
            dir,
            geometry,
            member,
            last,
            end,
            segment,
            bounds,
            last_spare,
            mark,
        })
    }

    pub fn append(&mut self, records: &[Record], compact: Option<Slot>) -> Result<()> {
        if self.end.offset >= self.geometry.segment_bytes {
            self.next_segment()?;
        }
        let full = self.bounds.range(..self.bounds.len() - 1);
        let freed = full.take_while(|&&bound| Some(bound) <= compact).count();
        self.last.sequence += 1;
        self.last.oldest += freed as u64;
        self.write_frame(records)?;
        self.mark.write_at(0, &mark::encode(self.member, self.last.sequence))?;

        let bound = self.bounds.back_mut().expect("the current segment has a bound");
        *bound = highest_end(records).max(*bound);
        self.bounds.drain(..freed);
        let due = self.unfreed..self.last.oldest.min(self.unfreed + FREED_AT_ONCE);
        self.unfreed = due.end;
        due.into_iter().try_for_each(|segment| self.free(segment))
    }

    fn write_frame(&mut self, records: &[Record]) -> Result<()> {
        let offset = self.end.offset;
        let stamp = Stamps::new(self.member, self.end.segment).at(offset);
        frame::encode(&mut self.frame, stamp, self.last, records, self.geometry.sector_bytes);
        self.end.offset += self.frame.len() as u64;
        if self.end.offset > self.segment_size {
            self.frame.resize(self.frame.len() + self.zeros_ahead(), 0);
            self.segment_size = offset + self.frame.len() as u64;
        }
        self.segment.write_at(offset, align(&mut self.frame, self.geometry.sector_bytes))?;
        self.segment.sync().inspect_err(|_| {
            // The kernel may go on serving the frame from memory though it never writes it, and
            // the next start would build on it. Spoil it, if the disk still lets us.
            let _ = self.segment.write_at(offset, &stamp.map(|byte| !byte));
        })
    }

    /// How many zeros to write after a frame that grows its file. They grow with the log, so that
    /// a small one stays small. Large frames get none, since few would fit.
    fn zeros_ahead(&self) -> usize {
        let Geometry { sector_bytes, segment_bytes, .. } = self.geometry;
        let most = segment_bytes as usize / 8;
        if self.frame.len() > most / 8 {
            return 0;
        }
        let so_far = if self.end.segment == 1 { self.end.offset as usize } else { most };
        let room = segment_bytes.saturating_sub(self.end.offset) as usize;
        so_far.max(8 * sector_bytes).min(most).min(room).next_multiple_of(sector_bytes)
    }

    fn next_segment(&mut self) -> Result<()> {
        self.end = Place { segment: self.end.segment + 1, offset: 0 };
        let name = segment_name(self.end.segment);
        self.last.fresh = self.end.segment > self.last_spare;
        if self.last.fresh {
            (self.last_spare, self.renamed) = (self.end.segment, true);
            self.dir.create(&name)?;
        }
        self.segment = self.dir.edit_uncached(&name)?;
        if std::mem::take(&mut self.renamed) {
            self.dir.sync()?;
        }
        self.segment_size = self.segment.size()?;
        self.bounds.push_back(Slot(0));
        Ok(())
    }

    fn free(&mut self, segment: u64) -> Result<()> {
        if self.last_spare - self.end.segment >= self.geometry.spare_segments {
            return self.dir.remove(&segment_name(segment));
        }
        self.last_spare += 1;
        self.renamed = true;
        self.dir.rename(&segment_name(segment), &segment_name(self.last_spare))
    }
}

/// Moves the contents of `buffer` to an address within it that the disk can read from directly.
fn align(buffer: &mut Vec<u8>, sector_bytes: usize) -> &[u8] {
    let length = buffer.len();
    buffer.resize(length + sector_bytes, 0);
    let address = buffer.as_ptr().addr();
    let start = address.next_multiple_of(sector_bytes) - address;
    buffer.copy_within(..length, start);
    &buffer[start..start + length]
}
