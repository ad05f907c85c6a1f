//! The signs, times and numbers that every kind of line is made of.

use crate::app::time::{Date, Timestamp};
use crate::terminal::text::{GOOD, Line, PLAIN, WARNING, signed};

pub fn success(text: &str) -> Line {
    signed(GOOD, '✓').and(PLAIN, text)
}

pub fn warning(text: &str) -> Line {
    signed(WARNING, '!').and(WARNING, text)
}

pub fn pending(text: &str) -> Line {
    signed(WARNING, '…').and(PLAIN, text)
}

pub fn waiting_for(reason: &str) -> Line {
    pending(&format!("waiting for {reason}"))
}

/// When something happened, with no more of the date than it takes.
pub fn moment(time: Timestamp) -> String {
    let (date, today) = (time.local_date(), Date::today());
    time.format_local(match date {
        _ if date == today => "%H:%M:%S",
        _ if date.year() == today.year() => "%-d %b %H:%M",
        _ => "%-d %b %Y %H:%M",
    })
}

/// A rate, to two or three figures.
pub fn bit_rate(bits_per_second: u64) -> String {
    let units = [(1e9, "Gbit/s"), (1e6, "Mbit/s"), (1e3, "kbit/s")];
    let rate = bits_per_second as f64;
    let (scale, unit) = units.into_iter().find(|unit| rate >= unit.0).unwrap_or((1.0, "bit/s"));
    let decimals = usize::from(rate < 10.0 * scale && scale > 1.0);
    format!("{:.decimals$} {unit}", rate / scale)
}

/// A length of time, to two or three figures.
pub fn milliseconds(time_ms: f64) -> String {
    match time_ms {
        ..1.0 => format!("{time_ms:.2} ms"),
        ..10.0 => format!("{time_ms:.1} ms"),
        ..1e3 => format!("{time_ms:.0} ms"),
        ..1e5 => format!("{:.1} s", time_ms / 1e3),
        _ => format!("{:.0} min", time_ms / 6e4),
    }
}

/// `1234567` as `1,234,567`.
pub fn number(value: u64) -> String {
    indicatif::HumanCount(value).to_string()
}

/// `1 event`, `2 events`.
pub fn count(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(value), if value == 1 { "" } else { "s" })
}
