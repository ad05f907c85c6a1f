//! The feed: tweets and their threads, and the blocks and mutes that decide who sees them.

pub mod model;
pub mod requests;
pub mod rules;
pub mod tables;
#[cfg(test)]
mod tests;
