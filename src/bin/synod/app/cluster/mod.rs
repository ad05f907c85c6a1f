//! The cluster: its status, its members, faults injected into it, and backups.
//!
//! The library keeps all of this, so there are no tables here, and each file holds requests.

mod acceptor;
mod faults;
mod members;
pub mod model;
pub mod recovery;
mod status;
pub mod urls;
