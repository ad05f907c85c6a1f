//! Finding tweets by their words.
//!
//! The history is stored in chunks of some 60 tweets. For each full chunk, a Bloom filter says which
//! words it may hold, so a search reads only the few chunks that may hold all of its own. The filters
//! are no part of the replicated state. Each node works them out from its store when it is not busy,
//! so they cost a tweet nothing, and they cover what any earlier version stored.

pub mod index;
pub mod requests;
#[cfg(test)]
mod tests;
pub mod words;
