//! Appointments in the iCalendar format of RFC 5545. Nothing here runs in `apply`.
//!
//! The text is what an appointment *is*: a booking is written as text, an edit changes the text, and
//! a file or an app sends it. Each then becomes a plan of plain numbers in the same way. A line that
//! is not understood is kept as it came.
//!
//! | File | Job |
//! |---|---|
//! | `component`, `reader` | lines of text, and the tree that they make |
//! | `notes` | what had to be assumed or left out |
//! | `clock`, `zones`, `vtimezone` | dates, and the zones that they are in |
//! | `recur` | a rule, and the starts that it gives |
//! | `timing`, `attendees` | when a VEVENT takes place, and with whom |
//! | `series` | the VEVENTs of one UID, and their plan |
//! | `file` | the series in a file |
//! | `edit`, `shift` | booking, changing and cancelling, as changes to the text |
//! | `export` | a stored appointment, as text again |

mod attendees;
mod clock;
mod component;
mod edit;
mod export;
mod file;
mod notes;
mod reader;
mod recur;
mod series;
mod shift;
#[cfg(test)]
mod tests;
mod timing;
mod vtimezone;
mod zones;

pub use attendees::address;
pub use component::{Component, Property};
pub use edit::{Editor, book};
pub use export::{Feed, expand};
pub use export::{fingerprint_of, resource};
pub use file::{File, Item};
pub use reader::parse;

/// What is wrong with a text, in a phrase that names the value.
type Fault = String;
