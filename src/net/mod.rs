//! Everything between a message and the network.
//!
//! [`Wire`] turns messages into datagrams and back, and seals them when the cluster has a key.
//! [`Faults`] loses, delays and limits messages on command. Both are pure, so the simulator runs them as
//! they are. [`Socket`] and [`AddressBook`] are the only parts that touch the operating system.
//!
//! Nothing here repeats a lost message or orders two of them: that is the protocol's work.

mod addresses;
mod claims;
mod faults;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod legend;
mod seal;
mod socket;
mod summary;
mod trace;
mod wire;

pub use addresses::{AddressBook, is_fixed, is_loopback, resolve};
pub use faults::{Effect, Fate, Fault, FaultKind, Faults};
pub use legend::{Describe, Legend, NamedBallot};
pub use seal::MIN_KEY_BYTES;
pub use socket::{Inbox, Socket, bind, segments_per_send};
pub use trace::{TraceAction, TraceEvent};
pub use wire::{Opened, Rejection, Wire};

#[cfg(test)]
mod tests;
