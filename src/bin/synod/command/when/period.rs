//! The days that a listing covers.

use super::days::{Day, day, monday_of, month, not_a_day, week, weekday};
use super::scanner::Scanner;
use crate::app::time::{Date, LocalTimeError, Timestamp};
use crate::command::context::{Context, Parsed};

const JOINERS: [&str; 4] = ["to", "until", "till", "through"];

/// Whether what comes next is meant as a period, rightly written or not, and so is no user.
pub fn starts_period(mut text: Scanner, context: &Context) -> bool {
    text.any(&["from", "since"])
        || text.any(&JOINERS)
        || whole(&mut text, context.now.local_date()).is_some()
        || !matches!(day(&mut text, context), Ok(None))
}

/// Reads `today`, `next week`, `from mon to fri` or nothing, and gives the instants that bound it.
pub fn period(text: &mut Scanner, context: &Context) -> Parsed<[Option<Timestamp>; 2]> {
    let today = context.now.local_date();
    let [first, last] = match whole(text, today) {
        Some(days) => days.map(Some),
        None => between_days(text, today, context)?,
    };
    if let (Some(first), Some(last)) = (first, last)
        && last < first
    {
        return Err(format!("the last day, {last}, is before the first, {first}"));
    }
    Ok([first, last.map(|last| last.plus_days(1))].map(|date| date.and_then(first_instant)))
}

/// The first and the last day of a week or a month.
fn whole(text: &mut Scanner, today: Date) -> Option<[Date; 2]> {
    text.attempt(|text| {
        if let Some(monday) =
            week(text, today).or_else(|| text.phrase("week").then(|| monday_of(today)))
        {
            // "next week fri" is one day.
            let mut ahead = *text;
            ahead.phrase("on");
            return weekday(&mut ahead).is_none().then(|| [monday, monday.plus_days(6)]);
        }
        let shifts = [("this month", 0), ("month", 0), ("next month", 1), ("last month", -1)];
        let months = match shifts.into_iter().find(|(phrase, _)| text.phrase(phrase)) {
            Some((_, shift)) => today.year() * 12 + today.month() as i32 - 1 + shift,
            None => month(text)? as i32 - 1 + text.gap().number(4..=4)? as i32 * 12,
        };
        let first = Date::new(months / 12, months as u32 % 12 + 1, 1)?;
        let last = (27..31)
            .rev()
            .map(|days| first.plus_days(days))
            .find(|it| it.month() == first.month())?;
        Some([first, last])
    })
}

fn between_days(text: &mut Scanner, today: Date, context: &Context) -> Parsed<[Option<Date>; 2]> {
    let required =
        |text: &mut Scanner| day(text, context)?.ok_or_else(|| not_a_day(text.next_word()));
    let looks_back = text.phrase("since");
    let is_open = looks_back || text.phrase("from");
    let first = if is_open { Some(required(text)?) } else { day(text, context)? };
    let has_last = text.any(&JOINERS) || text.sign("-") || text.sign("..");
    let last = has_last.then(|| required(text)).transpose()?;

    // The last such day up to today, as opposed to the first from today on.
    let latest = |day: Day| {
        let earlier = (0..=366).map(|days| today.plus_days(-days));
        earlier.into_iter().find(|&date| day.on_or_after(date) == Ok(date))
    };
    let start = match (first, last) {
        (None, _) => None,
        (Some(first), _) if looks_back && let Some(start) = latest(first) => Some(start),
        // In mid-December, "1 Dec to 31 Dec" is this year's.
        (Some(first @ Day::Yearless { .. }), Some(last))
            if let Some(start) = latest(first)
                && last.on_or_after(start).is_ok_and(|end| end >= today)
                && !matches!(last, Day::Fixed(end) if first.on_or_after(today).is_ok_and(|it| it <= end)) =>
        {
            Some(start)
        }
        (Some(first), _) => Some(first.on_or_after(today)?),
    };
    let end = last.map(|last| last.on_or_after(start.unwrap_or(today))).transpose()?;
    Ok([start, if is_open { end } else { end.or(start) }])
}

/// When `date` begins, which in some zones is not always at 00:00.
pub fn first_instant(date: Date) -> Option<Timestamp> {
    (0..=24 * 60).step_by(15).find_map(|minutes| match Timestamp::from_local(date, minutes) {
        Ok(instant) | Err(LocalTimeError::Repeated(instant, _)) => Some(instant),
        Err(LocalTimeError::Skipped) => None,
    })
}
