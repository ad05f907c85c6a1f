//! When something takes place, as plain numbers. The encoding and the arithmetic are kept for good.
//!
//! A *local* time is what a zone's clocks show, counted in seconds as if they showed UTC. A series is
//! a list of local starts that may come round again after a period, and a list of its zone's offsets.
//! The occurrence near any instant is found by a division and two binary searches.

use serde::{Deserialize, Serialize};

use super::model::Span;
use crate::app::time::Timestamp;

pub const DAY: i64 = 86_400;
pub const WEEK: i64 = 7 * DAY;
/// Series are followed to the end of this year, whose last second comes next.
pub const LAST_YEAR: i16 = 2100;
pub const LAST_SECOND: i64 = 4_133_980_799;

pub fn seconds(time: Timestamp) -> i64 {
    time.millis().div_euclid(1000)
}

pub fn from_seconds(seconds: i64) -> Timestamp {
    Timestamp::from_millis(seconds.saturating_mul(1000))
}

impl Span {
    pub const ALWAYS: Span = Span { start: Timestamp::MIN, end: Timestamp::MAX };

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    /// Whether a listing of `window` shows this. Back to back is no overlap, but an appointment of
    /// no length is listed with the time that begins at it.
    pub fn lies_in(self, window: Span) -> bool {
        self.start < window.end && (self.end > window.start || self.start >= window.start)
    }

    /// The part of this that lies in `window`.
    pub fn within(self, window: Span) -> Span {
        Span { start: self.start.max(window.start), end: self.end.min(window.end) }
    }

    pub fn overlaps(self, other: Span) -> bool {
        !self.within(other).is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Occurrence {
    pub span: Span,
    /// The start that it had before any move, which names it.
    pub original: Timestamp,
}

/// How far ahead of UTC a zone's clocks are, in seconds, over some years.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offsets {
    #[serde(with = "ascending")]
    changes: Vec<i64>,
    /// The offset before the first change, and after each.
    offsets: Vec<i32>,
    least: i32,
    most: i32,
}

impl Offsets {
    /// `changes` are instants in ascending order, each with the offset that it brings.
    pub fn new(first: i32, changes: impl IntoIterator<Item = (i64, i32)>) -> Offsets {
        let mut table =
            Offsets { changes: vec![], offsets: vec![first], least: first, most: first };
        for (instant, offset) in changes {
            table.changes.push(instant);
            table.offsets.push(offset);
            (table.least, table.most) = (table.least.min(offset), table.most.max(offset));
        }
        table
    }

    /// The part of this that holds from `first` to `last`.
    pub fn between(&self, first: i64, last: i64) -> Offsets {
        let changes = self.changes.iter().copied().zip(self.offsets[1..].iter().copied());
        Offsets::new(self.at(first), changes.filter(|&(at, _)| first < at && at <= last))
    }

    pub fn at(&self, instant: i64) -> i32 {
        self.offsets[self.changes.partition_point(|&change| change <= instant)]
    }

    /// When the clocks show `local`. As RFC 5545 asks, a time that they skip or repeat is read with
    /// the offset from before the change.
    pub fn instant(&self, local: i64) -> i64 {
        let mut passed = self.changes.partition_point(|&at| at + i64::from(self.most) <= local);
        while let Some(&at) = self.changes.get(passed)
            && at + i64::from(self.offsets[passed].max(self.offsets[passed + 1])) <= local
        {
            passed += 1;
        }
        local - i64::from(self.offsets[passed])
    }
}

/// The local starts that a rule gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Starts {
    /// Those of the first period, in ascending order. There is at least one.
    #[serde(with = "ascending")]
    pub first: Vec<i64>,
    /// After how many seconds they come round again, or 0 if they are all listed.
    pub period: i64,
    pub count: i64,
    /// Whether it is only the end of [`LAST_YEAR`] that ends them.
    pub is_endless: bool,
}

impl Starts {
    /// The start with this number, from 0.
    pub fn nth(&self, number: i64) -> i64 {
        let each = self.first.len() as i64;
        self.first[(number % each) as usize] + number / each * self.period
    }

    /// How many starts lie before `local`.
    pub fn before(&self, local: i64) -> i64 {
        let periods = (local - self.first[0]).checked_div(self.period).unwrap_or(0).max(0);
        let within = self.first.partition_point(|&start| start + periods * self.period < local);
        (periods * self.first.len() as i64 + within as i64).min(self.count)
    }

    pub fn all(&self) -> impl Iterator<Item = i64> {
        (0..self.count).map(|number| self.nth(number))
    }
}

/// The occurrences that a rule gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Repeat {
    pub starts: Starts,
    /// By the clock, so that an occurrence ends at the same local time on every day.
    pub length: i64,
    pub offsets: Offsets,
}

impl Repeat {
    pub fn nth(&self, number: i64) -> Occurrence {
        let local = self.starts.nth(number);
        let [start, end] = [local, local + self.length].map(|it| self.offsets.instant(it));
        // A start that the clocks skip is put off, perhaps past the end.
        let end = if end > start { end } else { start + self.length };
        let span = Span { start: from_seconds(start), end: from_seconds(end) };
        Occurrence { span, original: span.start }
    }

    /// The numbers of all occurrences in `window`, and perhaps of a few beside it.
    fn near(&self, window: Span) -> std::ops::Range<i64> {
        let Offsets { least, most, .. } = self.offsets;
        self.starts.before(seconds(window.start) + i64::from(least) - self.length)
            ..self.starts.before(seconds(window.end) + i64::from(most) + 1)
    }

    /// How many occurrences start before `time`.
    pub fn before(&self, time: Timestamp) -> i64 {
        let near = self.near(Span { start: time, end: time });
        near.clone().find(|&number| self.nth(number).original >= time).unwrap_or(near.end)
    }

    /// The number of the occurrence that starts at `original`.
    pub fn number_of(&self, original: Timestamp) -> Option<i64> {
        let mut near = self.near(Span { start: original, end: original });
        near.find(|&number| self.nth(number).original == original)
    }

    /// What an occurrence that starts at `local` lies within, whichever offset it has.
    fn bounds(&self, local: i64) -> [i64; 2] {
        [local - i64::from(self.offsets.most), local + self.length - i64::from(self.offsets.least)]
    }
}

/// Any set of occurrences.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Times {
    pub repeat: Option<Repeat>,
    /// The originals that are left out of `repeat`, in ascending order.
    skipped: Vec<Timestamp>,
    /// Those that no rule gives, in ascending order.
    dates: Vec<Occurrence>,
    /// The length of the longest of `dates`, in milliseconds.
    longest: i64,
}

impl Times {
    pub fn new(repeat: Option<Repeat>, mut dates: Vec<Occurrence>) -> Times {
        dates.sort();
        let lengths = dates.iter().map(|it| it.span.end.millis() - it.span.start.millis());
        Times { repeat, skipped: Vec::new(), longest: lengths.max().unwrap_or(0), dates }
    }

    /// Leaves out the occurrences with these originals.
    pub fn skip(&mut self, originals: impl IntoIterator<Item = Timestamp>) {
        self.skipped.extend(originals);
        self.skipped.sort();
        self.skipped.dedup();
        self.dates.retain(|it| self.skipped.binary_search(&it.original).is_err());
    }

    /// Takes out the occurrences whose originals are `first` or later.
    pub fn split_off(&mut self, first: Timestamp) -> Vec<Occurrence> {
        let later = self.within(Span::ALWAYS).filter(|it| it.original >= first).collect();
        self.dates.retain(|it| it.original < first);
        if let Some(repeat) = &mut self.repeat {
            (repeat.starts.count, repeat.starts.is_endless) = (repeat.before(first), false);
        }
        self.repeat.take_if(|repeat| repeat.starts.count == 0);
        later
    }

    pub fn skipped(&self) -> &[Timestamp] {
        &self.skipped
    }

    /// The occurrence, if this was made of just one.
    pub fn lone(&self) -> Option<Occurrence> {
        match (&self.repeat, &self.dates[..]) {
            (None, &[only]) => Some(only),
            _ => None,
        }
    }

    pub fn is_endless(&self) -> bool {
        self.repeat.as_ref().is_some_and(|repeat| repeat.starts.is_endless)
    }

    /// The occurrences that a listing of `window` shows, in the order of their starts.
    pub fn within(&self, window: Span) -> impl Iterator<Item = Occurrence> {
        let repeated = self.repeat.iter().flat_map(move |it| it.near(window).map(|n| it.nth(n)));
        let mut repeated =
            repeated.filter(|it| self.skipped.binary_search(&it.original).is_err()).peekable();
        let earliest = window.start.millis() - self.longest;
        let dates =
            &self.dates[self.dates.partition_point(|it| it.span.start.millis() < earliest)..];
        let mut dates =
            dates.iter().copied().take_while(move |it| it.span.start < window.end).peekable();
        let merged = std::iter::from_fn(move || match (repeated.peek(), dates.peek()) {
            (Some(next), Some(date)) if date < next => dates.next(),
            _ => repeated.next().or_else(|| dates.next()),
        });
        merged.filter(move |it| it.span.lies_in(window))
    }

    pub fn find(&self, original: Timestamp) -> Option<Occurrence> {
        let repeat =
            self.repeat.as_ref().filter(|_| self.skipped.binary_search(&original).is_err());
        let repeated = repeat.and_then(|it| Some(it.nth(it.number_of(original)?)));
        repeated.or_else(|| self.dates.iter().copied().find(|it| it.original == original))
    }

    /// A span that holds every occurrence. It ends before it starts if there is none.
    pub fn bounds(&self) -> Span {
        let mut all = Span { start: Timestamp::MAX, end: Timestamp::MIN };
        if let (Some(first), Some(last)) = (self.dates.first(), self.dates.last()) {
            let end = Timestamp::from_millis(last.span.start.millis() + self.longest);
            all = Span { start: first.span.start, end };
        }
        if let Some(repeat @ Repeat { starts, .. }) = &self.repeat {
            all.start = all.start.min(from_seconds(repeat.bounds(starts.first[0])[0]));
            all.end = all.end.max(from_seconds(repeat.bounds(starts.nth(starts.count - 1))[1]));
        }
        all
    }

    /// The date on which `instant` falls where this repeats, as midnight UTC.
    pub fn date_of(&self, instant: Timestamp) -> Timestamp {
        let offset = self.repeat.as_ref().map_or(0, |it| it.offsets.at(seconds(instant)));
        from_seconds((seconds(instant) + i64::from(offset)).div_euclid(DAY) * DAY)
    }
}

/// The quarters of an hour in a week of UTC that some occurrences may ever touch. Two sets that share
/// none cannot meet, which spares comparing them date by date.
#[derive(Clone, Copy, Default)]
pub struct Footprint([u64; 11]);

impl Footprint {
    const QUARTER: i64 = 900;
    const QUARTERS: i64 = WEEK / Footprint::QUARTER;

    pub fn of<'a>(sets: impl IntoIterator<Item = &'a Times>) -> Footprint {
        let mut footprint = Footprint::default();
        for Times { repeat, dates, .. } in sets {
            for Occurrence { span, .. } in dates {
                footprint.mark([seconds(span.start), (span.end.millis() + 999).div_euclid(1000)]);
            }
            // A period is whole weeks, so the first one touches all that the others do.
            if let Some(repeat) = repeat {
                repeat.starts.first.iter().for_each(|&local| footprint.mark(repeat.bounds(local)));
            }
        }
        footprint
    }

    fn mark(&mut self, [start, end]: [i64; 2]) {
        let quarters = start.div_euclid(Self::QUARTER)..=(end - 1).div_euclid(Self::QUARTER);
        for quarter in quarters.take(Self::QUARTERS as usize) {
            let bit = quarter.rem_euclid(Self::QUARTERS) as usize;
            self.0[bit / 64] |= 1 << (bit % 64);
        }
    }

    pub fn meets(&self, other: &Footprint) -> bool {
        self.0.iter().zip(&other.0).any(|(a, b)| a & b != 0)
    }
}

/// Encodes ascending numbers as the first, a unit, and the steps in that unit: mostly a byte each.
mod ascending {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(numbers: &[i64], to: S) -> Result<S::Ok, S::Error> {
        let steps = || numbers.windows(2).map(|pair| pair[1] - pair[0]);
        let unit = steps().fold(0, super::common_divisor).max(1);
        (numbers.first(), unit, Vec::from_iter(steps().map(|step| step / unit))).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<i64>, D::Error> {
        let (first, unit, steps) = <(Option<i64>, i64, Vec<i64>)>::deserialize(from)?;
        let mut steps = steps.into_iter();
        Ok(std::iter::successors(first, |last| Some(last + steps.next()? * unit)).collect())
    }
}

pub fn common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}
