//! The things that are measured. Each checks, after its load, that every replica holds exactly
//! what was acknowledged.

#[cfg(feature = "peers")]
pub mod etcd;
pub mod floor;
pub mod large_state;
pub mod library;
pub mod memory;
#[cfg(feature = "peers")]
pub mod nats;
pub mod program;
pub mod replica;
pub mod service;
pub mod spread;
