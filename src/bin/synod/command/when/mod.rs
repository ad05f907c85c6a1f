//! Days, times and lengths, as people type them and as mail programs write them.
//!
//! A time that is misread in silence is the worst fault here. So whatever could mean two things is
//! refused with both readings, and a phrase that has begun to read as a time is never taken for
//! something else when it turns out to be wrong.
//!
//! | File | Reads |
//! |---|---|
//! | `scanner` | words, numbers and signs, for all the others |
//! | `days` | `fri`, `12 Jan 2027`, `in 3 days` |
//! | `clocks` | `09:00`, `4pm`, `14h30` |
//! | `lengths` | `90 min`, `half an hour` |
//! | `zones` | `UTC+2`, `Europe/Berlin`, `Eastern Time` |
//! | `span` | all of those together, as a start and an end |
//! | `repeat` | `every other tue until 1 Mar` |
//! | `series` | a span or whole days, with how they repeat |
//! | `period` | the days that a listing covers |

mod clocks;
mod days;
mod lengths;
mod period;
mod repeat;
mod scanner;
mod series;
mod span;
#[cfg(test)]
mod tests;
mod zones;

pub use days::{month, near_day, not_a_day};
pub use lengths::length;
pub use period::{first_instant, period, starts_period};
pub use repeat::{Repeat, repeat};
pub use scanner::{Scanner, plain_text};
pub use series::{extract, moved, starts_time, timing};
pub use span::{is_time_or_length, names_a_day, span, starts_span};
