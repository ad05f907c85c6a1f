//! The ledger: what every replica remembers about the commands that it applied.
//!
//! It is replicated state, so it depends on the log alone, and it is part of every snapshot.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::retired::Retired;
use super::ring::Ring;
use crate::paxos::{ChangeError, CommandId, Digest, KeyHash, Origin, Slot, Source};

/// How many of a node's boots may have results waiting. More are left only by a node that keeps
/// crashing before it hears of any.
const BOOTS: usize = 8;

/// How much the ledger remembers. It must be the same on every replica.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// How many of the latest idempotency keys are remembered.
    pub keys: usize,
    /// How large their outputs may be together. The latest key is remembered regardless.
    pub key_bytes: usize,
    /// How many more keys are remembered without their outputs, for each member. A command may wait
    /// while that many keys pass, so this is as many commands as a node's queue holds.
    pub retired_keys: usize,
    /// How large the outputs may be that one origin has yet to hear of.
    pub result_bytes: usize,
}

impl Default for Retention {
    fn default() -> Retention {
        Retention {
            keys: 100_000,
            key_bytes: 16 << 20,
            retired_keys: 65_536,
            result_bytes: 16 << 20,
        }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Ledger {
    pub digest: Digest,
    pub members: Vec<String>,
    pub keys: Keys,
    pub results: Results,
}

/// The digest after one more command.
#[inline]
pub fn extend(digest: Digest, command: &[u8], output: &[u8]) -> Digest {
    let hash = xxh3_64_with_seed(output, xxh3_64_with_seed(command, digest.hash));
    Digest { index: digest.index + 1, hash }
}

/// The first use of an idempotency key.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FirstUse {
    pub key: KeyHash,
    pub index: u64,
    pub slot: Slot,
}

/// The latest idempotency keys, each with the output of its first command.
#[derive(Debug, Serialize, Deserialize)]
#[serde(from = "StoredKeys")]
pub struct Keys {
    uses: Ring<FirstUse>,
    /// The keys that have left the table, from engine version 2.
    #[serde(skip_serializing_if = "Retired::is_empty")]
    pub retired: Retired,
    /// Only ever looked into, so its order does not matter.
    #[serde(skip)]
    numbers: HashMap<u128, u64>,
}

#[derive(Deserialize)]
struct StoredKeys {
    uses: Ring<FirstUse>,
    #[serde(default)]
    retired: Retired,
}

impl From<StoredKeys> for Keys {
    fn from(StoredKeys { uses, retired }: StoredKeys) -> Keys {
        let numbers = uses.iter().map(|(number, first, _)| (first.key.key, number)).collect();
        Keys { uses, retired, numbers }
    }
}

impl Default for Keys {
    fn default() -> Keys {
        Keys::from(StoredKeys { uses: Ring::starting_at(0), retired: Retired::default() })
    }
}

impl Keys {
    pub fn get(&self, key: KeyHash) -> Option<(&FirstUse, &[u8])> {
        self.uses.get(*self.numbers.get(&key.key)?)
    }

    /// Adds a key. Those that make room for it are retired, if there is a `capacity` for that.
    pub fn insert(
        &mut self,
        first: FirstUse,
        output: &[u8],
        retention: &Retention,
        capacity: Option<usize>,
    ) {
        while (self.uses.count() >= retention.keys
            || self.uses.size_bytes() + output.len() > retention.key_bytes)
            && let Some(oldest) = self.uses.pop()
        {
            self.numbers.remove(&oldest.key.key);
            if let Some(capacity) = capacity {
                self.retired.add(oldest.key, first.slot, capacity);
            }
        }
        self.numbers.insert(first.key.key, self.uses.end());
        self.uses.push(first, output);
    }
}

/// What a command came to, but for its output.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Ruling {
    /// It was applied at this index.
    #[serde(rename = "a")]
    Applied(u64),
    /// Its key had been applied at this index.
    #[serde(rename = "r")]
    Repeated(u64),
    #[serde(rename = "k")]
    KeyConflict,
    #[serde(rename = "c")]
    Changed(Box<Result<(), ChangeError>>),
    #[serde(rename = "f")]
    Forgotten,
    /// It was not applied, because an earlier command with its key may have been.
    #[serde(rename = "e")]
    KeyExpired,
    /// It was not applied, because its deadline had passed.
    #[serde(rename = "d")]
    Expired,
    /// An operator has had it left out.
    #[serde(rename = "s")]
    Skipped,
}

/// The results that one origin may not have heard of, by the numbers of its commands.
#[derive(Debug, Serialize, Deserialize)]
pub struct Unheard {
    pub origin: Origin,
    pub results: Ring<(Slot, Ruling)>,
}

impl Unheard {
    #[inline]
    pub fn push(&mut self, slot: Slot, ruling: Ruling, output: &[u8], retention: &Retention) {
        if self.results.size_bytes() + output.len() > retention.result_bytes {
            self.results.push((slot, Ruling::Forgotten), &[]);
        } else {
            self.results.push((slot, ruling), output);
        }
    }
}

/// For each node, its boots in the order of the log. A node that is sent a snapshot finds here
/// what became of the commands that it never saw applied.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Results(BTreeMap<Arc<str>, Vec<Unheard>>);

impl Results {
    /// Drops what `source` has heard of, and returns the place for the results of its commands.
    pub fn open(&mut self, source: &Source) -> &mut Unheard {
        let CommandId { origin, number } = source.first;
        if !self.0.contains_key(&source.author) {
            self.0.insert(source.author.clone(), Vec::new());
        }
        let boots = self.0.get_mut(&source.author).expect("it is there now");
        let position = boots.iter().position(|boot| boot.origin == origin);
        let mut boot = match position.map(|position| boots.remove(position)) {
            Some(boot) if boot.results.end() == number => boot,
            _ => Unheard { origin, results: Ring::starting_at(number) },
        };
        while boot.results.first() < source.answered && boot.results.pop().is_some() {}
        // A boot hears of the commands that it inherited before it hears of any of its own.
        let kept = if source.answered == 0 { BOOTS - 1 } else { 0 };
        boots.drain(..boots.len().saturating_sub(kept));
        boots.push(boot);
        boots.last_mut().expect("it was just pushed")
    }

    pub fn keep_only(&mut self, members: &[String]) {
        self.0.retain(|author, _| members.iter().any(|member| **member == **author));
    }

    /// The boots of the node whose name `is_own` accepts, oldest first.
    pub fn of(&self, is_own: impl Fn(&str) -> bool) -> &[Unheard] {
        self.0.iter().find(|(author, _)| is_own(author)).map_or(&[], |(_, boots)| boots)
    }
}
