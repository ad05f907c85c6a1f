//! The deterministic simulator.

pub(crate) mod disk;
