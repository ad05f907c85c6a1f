//! The keys of the store's rows. Numbers are big-endian, so that keys sort as they do.
//!
//! | Key | Value |
//! |---|---|
//! | `s` | the summary |
//! | `e` first index | a chunk of events |
//! | `t` author, chunk | nothing: the chunk holds a tweet by the author |
//! | `a` id | an appointment |
//! | `p` participant, end | the appointment's start and id |
//! | `n` participant, hash of the name, id | nothing |

use xxhash_rust::xxh3::xxh3_128;

use crate::app::time::Timestamp;

/// A user's place in the summary's list of users.
pub type UserId = u32;

pub const SUMMARY: &[u8] = b"s";

pub fn chunk(first: u64) -> [u8; 9] {
    let mut key = [b'e'; 9];
    key[1..].copy_from_slice(&first.to_be_bytes());
    key
}

pub fn tweets(author: UserId, chunk: u64) -> Vec<u8> {
    [&b"t"[..], &author.to_be_bytes(), &chunk.to_be_bytes()].concat()
}

pub fn appointment(id: u64) -> Vec<u8> {
    [&b"a"[..], &id.to_be_bytes()].concat()
}

pub fn booked(participant: UserId, end: Timestamp) -> Vec<u8> {
    let end = end.millis().abs_diff(Timestamp::MIN.millis());
    [&b"p"[..], &participant.to_be_bytes(), &end.to_be_bytes()].concat()
}

pub fn named(participant: UserId, name: &str, id: u64) -> Vec<u8> {
    let name = xxh3_128(name.to_lowercase().as_bytes());
    [&b"n"[..], &participant.to_be_bytes(), &name.to_be_bytes(), &id.to_be_bytes()].concat()
}

/// The number that a key ends in.
pub fn last_number(key: &[u8]) -> u64 {
    u64::from_be_bytes(*key.last_chunk().expect("the scanned keys end in a number"))
}
