//! The protocol.

mod agreed;
pub mod entry;
mod io;
mod membership;
mod message;
mod record;
mod replica;
mod settings;
mod status;
mod types;

pub use agreed::Agreed;
pub use io::*;
pub use message::*;
pub use record::*;
pub use replica::{Replica, refound};
pub use settings::*;
pub use status::*;
pub use types::*;
