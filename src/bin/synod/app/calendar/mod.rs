//! The calendar: appointments, of which nobody is booked into two at once by somebody else.
//!
//! Clashes are decided in `apply`, which must give the same verdict on every node, whatever zone
//! database or version of a crate it has. So the work is split in two. The node that takes a request
//! reads its iCalendar, resolves its zone and expands its rule, and puts the result in the command
//! as plain numbers. `apply` only adds and compares those numbers.
//!
//! | File | Holds | Runs |
//! |---|---|---|
//! | `model` | what the calendar is asked, and what it answers | |
//! | `times` | when something takes place, as numbers | everywhere |
//! | `meeting` | an appointment with all its occurrences and replies | everywhere |
//! | `prepared`, `compact` | what a command carries, and how the log encodes it | everywhere |
//! | `tables`, `search` | the rows in the store, and what lies in a span of time | everywhere |
//! | `clashes`, `rules` | who is taken, and which writes are allowed | in `apply` |
//! | `version_1` | the rules and rows of a cluster that is not upgraded yet | in `apply` |
//! | `icalendar` | text, zones and rules | at one node |
//! | `refusal` | the wording of what `rules` refuse | at one node |
//! | `writes`, `import`, `resources`, `owners`, `requests` | what the service does | at one node |

mod clashes;
pub mod compact;
pub mod icalendar;
mod import;
mod meeting;
pub mod model;
mod owners;
pub mod prepared;
pub mod refusal;
pub mod requests;
pub mod resources;
pub mod rules;
mod search;
pub mod tables;
#[cfg(test)]
mod tests;
mod times;
mod version_1;
pub mod writes;
