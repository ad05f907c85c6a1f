//! Dates, times and lengths as iCalendar writes them, and as the local seconds of `times`.

use calcard::common::IanaParse;
use calcard::icalendar::ICalendarDuration;
use jiff::SignedDuration;
use jiff::civil::{self, DateTime};

use crate::app::calendar::times::{DAY, WEEK, seconds};
use crate::app::time::Timestamp;

const EPOCH: DateTime = civil::date(1970, 1, 1).at(0, 0, 0, 0);

/// How a time is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Date,
    /// In the zone that its property names, or floating if that names none.
    Local,
    Utc,
}

pub fn civil(local: i64) -> DateTime {
    let local = local.clamp(seconds(Timestamp::MIN), seconds(Timestamp::MAX));
    EPOCH.saturating_add(SignedDuration::from_secs(local))
}

pub fn local(time: DateTime) -> i64 {
    time.duration_since(EPOCH).as_secs()
}

pub fn midnight(local: i64) -> i64 {
    local.div_euclid(DAY) * DAY
}

/// Reads `20270112`, `20270112T090000` or `20270112T090000Z`. Some programs write the hyphens and
/// colons of RFC 3339 too, or an offset, or no seconds.
pub fn parse(text: &str) -> Option<(i64, Form)> {
    let text = text.trim().to_ascii_uppercase();
    let (date, time) = text.split_once(['T', ' ']).unwrap_or((text.trim_end_matches('Z'), ""));
    let date = date.parse::<civil::Date>().ok().filter(|date| date.year() >= 1)?;
    if time.is_empty() {
        return Some((local(date.at(0, 0, 0, 0)), Form::Date));
    }
    let (time, zone) = time.split_at(time.find(['Z', '+', '-']).unwrap_or(time.len()));
    // Without its T, jiff refuses a time that could be a date, such as 093000.
    let time = format!("T{time}").parse().ok().filter(|_| time.len() >= 4)?;
    let shown = local(date.to_datetime(time));
    match zone {
        "" => Some((shown, Form::Local)),
        "Z" => Some((shown, Form::Utc)),
        _ => Some((shown - i64::from(parse_offset(zone)?), Form::Utc)),
    }
}

pub fn format(local: i64, form: Form) -> String {
    let pattern = match form {
        Form::Date => "%Y%m%d",
        Form::Local => "%Y%m%dT%H%M%S",
        Form::Utc => "%Y%m%dT%H%M%SZ",
    };
    civil(local).strftime(pattern).to_string()
}

/// Reads `+0100`, `-05:00`, `+1` or `-000115`, in seconds.
pub fn parse_offset(text: &str) -> Option<i32> {
    let (sign, digits) = text.trim().split_at_checked(1)?;
    let sign = [("+", 1), ("-", -1)].into_iter().find(|&(it, _)| it == sign)?.1;
    let digits = digits.replace([':', '.'], "");
    let digits = format!("{:0<6}", "0".repeat(digits.len() % 2) + &digits);
    let number =
        digits.parse::<u32>().ok().filter(|_| digits.len() == 6 && text.trim().len() > 1)? as i32;
    let [hours, minutes, seconds] = [number / 10_000, number / 100 % 100, number % 100];
    (hours < 24 && minutes < 60 && seconds < 60)
        .then_some(sign * (hours * 3600 + minutes * 60 + seconds))
}

pub fn format_offset(offset: i32) -> String {
    let (sign, size) = (if offset < 0 { '-' } else { '+' }, offset.abs());
    let seconds = if size % 60 == 0 { String::new() } else { format!("{:02}", size % 60) };
    format!("{sign}{:02}{:02}{seconds}", size / 3600, size / 60 % 60)
}

/// Reads a length such as `PT1H30M`, in seconds.
pub fn parse_length(text: &str) -> Option<i64> {
    let text = text.trim().to_ascii_uppercase();
    // Before the T, an M would be months. A number at the end has no unit at all.
    if text.split('T').next()?.contains('M') || text.ends_with(|last: char| last.is_ascii_digit()) {
        return None;
    }
    let it = ICalendarDuration::parse(text.as_bytes())?;
    let terms =
        [(it.weeks, WEEK), (it.days, DAY), (it.hours, 3600), (it.minutes, 60), (it.seconds, 1)];
    let length: i64 = terms.iter().map(|&(count, unit)| i64::from(count) * unit).sum();
    Some(if it.neg { -length } else { length }).filter(|length| length.abs() < 10_000 * 366 * DAY)
}
