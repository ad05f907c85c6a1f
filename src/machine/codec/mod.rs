//! How users' commands, outputs and state become bytes.
//!
//! Both encodings are MessagePack, and the first byte tells them apart, so whatever was once
//! written stays readable.

mod like_json;
mod skim;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::marker::PhantomData;

use rmp_serde::encode::Error::InvalidValueWrite;
use rmp_serde::{Deserializer, Serializer};
use serde::de::{DeserializeOwned, DeserializeSeed, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::paxos::Version;
use like_json::LikeJson;
use skim::{Counted, Skim};

/// Begins a named value. MessagePack itself never uses this byte.
const NAMED: u8 = 0xc1;

/// Decoding recurses, so a command that nests more deeply could overflow every node's stack.
const MAX_DEPTH: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// A struct is the list of its fields. It is all that engine version 1 reads, and it loses
    /// tagged, untagged and flattened types, and skipped fields.
    Compact,
    /// Fields have names, and types take the form that they have in JSON, but for byte strings.
    Named,
}

impl Encoding {
    pub fn of(bytes: &[u8]) -> Encoding {
        if bytes.first() == Some(&NAMED) { Encoding::Named } else { Encoding::Compact }
    }

    /// The best that a cluster at `version` can read.
    pub fn at(version: Version) -> Encoding {
        if version.engine >= 2 { Encoding::Named } else { Encoding::Compact }
    }

    #[inline]
    pub fn encode<T: Serialize>(self, value: &T, to: &mut impl Write) -> Result<(), String> {
        let written = match self {
            Encoding::Compact => rmp_serde::encode::write(to, value),
            Encoding::Named => {
                to.write_all(&[NAMED]).map_err(|error| error.to_string())?;
                write_named(value, to)
            }
        };
        written.map_err(|error| error.to_string())
    }

    /// Adds `command` to `bytes`, and returns what the replicas will read. One that they could not
    /// read would stop them all, and is refused.
    #[inline]
    pub fn encode_command<T>(self, command: &T, bytes: &mut Vec<u8>) -> Result<T, String>
    where
        T: Serialize + DeserializeOwned,
    {
        let start = bytes.len();
        let read_back = self
            .encode(command, bytes)
            .map_err(|why| format!("the command does not encode: {why}"))
            .and_then(|()| check_depth(&bytes[start..]))
            .and_then(|()| {
                decode(&bytes[start..])
                    .map_err(|why| format!("the command cannot be read back: {why}"))
            });
        read_back.inspect_err(|_| bytes.truncate(start))
    }
}

#[inline]
fn write_named<T: Serialize>(value: &T, to: impl Write) -> Result<(), rmp_serde::encode::Error> {
    LikeJson(value).serialize(&mut Serializer::new(to).with_struct_map().with_human_readable())
}

#[inline]
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let decoded = match bytes {
        [NAMED, value @ ..] => {
            T::deserialize(&mut Deserializer::from_read_ref(value).with_human_readable())
        }
        _ => rmp_serde::from_slice(bytes),
    };
    decoded.map_err(|error| error.to_string())
}

/// Whether two values have the same fields with the same contents. A map may list its entries in
/// any order, so this only counts bytes, which is enough to tell a field that went astray.
pub fn is_alike<T: Serialize>(one: &T, other: &T) -> bool {
    let count = |value| {
        let (mut bytes, mut counts) = (Vec::new(), [0_usize; 256]);
        Encoding::Named.encode(value, &mut bytes).ok()?;
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        Some(counts)
    };
    count(one) == count(other)
}

/// Writes a whole state. Its fields have names in either encoding, so that a later release can add
/// some. The errors of `to` come back as they are.
pub fn encode_state<T: Serialize>(
    state: &T,
    encoding: Encoding,
    to: &mut dyn Write,
) -> io::Result<()> {
    let mut to = BufWriter::new(to);
    let encoded = match encoding {
        Encoding::Compact => rmp_serde::encode::write_named(&mut to, state),
        Encoding::Named => {
            to.write_all(&[NAMED])?;
            write_named(state, &mut to)
        }
    };
    match encoded {
        Ok(()) => to.flush(),
        Err(error) => {
            // Dropping it would write again.
            drop(to.into_parts());
            Err(match error {
                InvalidValueWrite(error) => error.into(),
                why => io::Error::other(format!("the state does not encode: {why}")),
            })
        }
    }
}

pub fn decode_state<T: DeserializeOwned>(from: &mut dyn Read) -> Result<T, String> {
    read_state(PhantomData, from)
}

/// Decodes every part of a state, in little memory. It can fail where [`decode_state`] would not.
pub fn skim_state<T: DeserializeOwned>(from: &mut dyn Read) -> Result<(), String> {
    let read = Cell::new(0);
    read_state(Skim::new(PhantomData::<T>, &read), &mut Counted(from, &read)).map(drop)
}

fn read_state<T, S>(seed: S, from: &mut dyn Read) -> Result<T, String>
where
    S: for<'de> DeserializeSeed<'de, Value = T>,
{
    let mut from = BufReader::new(from);
    let encoding = Encoding::of(from.fill_buf().map_err(|error| error.to_string())?);
    let decoded = match encoding {
        Encoding::Named => {
            from.consume(1);
            seed.deserialize(&mut Deserializer::new(from).with_human_readable())
        }
        Encoding::Compact => seed.deserialize(&mut Deserializer::new(from)),
    };
    decoded.map_err(|error| error.to_string())
}

#[inline]
pub fn check_depth(command: &[u8]) -> Result<(), String> {
    // Each level takes a byte at least.
    if command.len() < MAX_DEPTH {
        return Ok(());
    }
    let mut levels = Deserializer::from_read_ref(command.strip_prefix(&[NAMED]).unwrap_or(command));
    levels.set_max_depth(MAX_DEPTH + 1);
    let skipped = IgnoredAny::deserialize(&mut levels);
    skipped.map(drop).map_err(|_| format!("the command nests more than {MAX_DEPTH} levels deep"))
}
