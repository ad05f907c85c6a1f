//! A queue of items that each own some bytes, with no allocation per item.

use std::collections::VecDeque;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Items are numbered as they are pushed, and leave from the front.
#[derive(Debug)]
pub struct Ring<T> {
    first: u64,
    /// Each item, and where its bytes end among all that were ever pushed.
    items: VecDeque<(T, u64)>,
    /// Where the first item's bytes start, and where `bytes` does, by the same count.
    start: u64,
    base: u64,
    bytes: Vec<u8>,
}

impl<T> Ring<T> {
    pub fn starting_at(first: u64) -> Ring<T> {
        Ring { first, items: VecDeque::new(), start: 0, base: 0, bytes: Vec::new() }
    }

    /// The number of the first item.
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number that the next item will get.
    pub fn end(&self) -> u64 {
        self.first + self.items.len() as u64
    }

    pub fn count(&self) -> usize {
        self.items.len()
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes.len() - (self.start - self.base) as usize
    }

    #[inline]
    pub fn push(&mut self, item: T, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.items.push_back((item, self.base + self.bytes.len() as u64));
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let item;
        (item, self.start) = self.items.pop_front()?;
        self.first += 1;
        // Moving the live bytes only when more have died costs a constant for each byte.
        let dead = (self.start - self.base) as usize;
        if dead > self.bytes.len() / 2 {
            self.bytes.drain(..dead);
            self.base = self.start;
        }
        Some(item)
    }

    pub fn get(&self, number: u64) -> Option<(&T, &[u8])> {
        let position = usize::try_from(number.checked_sub(self.first)?).ok()?;
        let (item, end) = self.items.get(position)?;
        let start = position.checked_sub(1).map_or(self.start, |before| self.items[before].1);
        Some((item, &self.bytes[(start - self.base) as usize..(end - self.base) as usize]))
    }

    /// Each item with its number and its bytes.
    pub fn iter(&self) -> impl Iterator<Item = (u64, &T, &[u8])> {
        (0..self.items.len()).map(|position| {
            let number = self.first + position as u64;
            let (item, bytes) = self.get(number).expect("it is within the ring");
            (number, item, bytes)
        })
    }
}

impl<T: Serialize> Serialize for Ring<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let items = self.iter().map(|(_, item, bytes)| (item, serde_bytes::Bytes::new(bytes)));
        (self.first, items.collect::<Vec<_>>()).serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Ring<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Ring<T>, D::Error> {
        let (first, items) = <(u64, Vec<(T, serde_bytes::ByteBuf)>)>::deserialize(deserializer)?;
        if first.checked_add(items.len() as u64).is_none() {
            return Err(serde::de::Error::custom("the numbers overflow"));
        }
        let mut ring = Ring::starting_at(first);
        for (item, bytes) in items {
            ring.push(item, &bytes);
        }
        Ok(ring)
    }
}
