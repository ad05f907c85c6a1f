//! What concerns one user: mentions, replies, invitations, queued writes, and how far they have read.

pub mod model;
pub mod requests;
pub mod rules;
pub mod tables;
#[cfg(test)]
mod tests;
