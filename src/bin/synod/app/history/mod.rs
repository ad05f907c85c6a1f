//! The history: every write that took effect, as a numbered event.

pub mod model;
pub mod requests;
pub mod sight;
pub mod tables;
#[cfg(test)]
mod tests;
