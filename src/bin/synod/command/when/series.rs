//! All that is said of an appointment's time: its span or its whole days, and how it repeats.

use super::days::{day, not_a_day};
use super::repeat::{Repeat, repeat};
use super::scanner::Scanner;
use super::span::{Timed, lone_start, span, starts_span};
use super::zones::Zone;
use crate::app::time::{Date, Timestamp};
use crate::app::{Details, Span};
use crate::command::context::{Context, Parsed};

const ALL_DAY: [&str; 3] = ["all day", "all-day", "allday"];

/// Whether what comes next is meant as a time, rightly written or not, and so is no part of a name.
pub fn starts_time(text: Scanner, context: &Context) -> bool {
    let repeats = { text }.any(&["every", "each", "occurs every"])
        && repeat(&mut { text }, context) != Ok(None);
    repeats || { text }.any(&ALL_DAY) || starts_span(text, context)
}

/// Reads an appointment's time from the start of `text`, and gives what follows it too.
pub fn timing(text: &str, context: &Context) -> Parsed<(Span, Details, String)> {
    let (mut repeat, text) = extract(text, |it| repeat(it, context))?;
    let (all_day, text) = extract(&text, |it| Ok(it.any(&ALL_DAY).then_some(true)))?;
    let read = |earliest: Date| {
        let (fallback, mut text) = (
            repeat
                .as_ref()
                .and_then(|it| it.first_day(it.effective.unwrap_or(earliest)).or(it.effective)),
            Scanner(&text),
        );
        let read = if all_day.is_some() { whole_days } else { span };
        read(&mut text, context, fallback).map(|timed| (timed, text))
    };
    let today = context.now.local_date();
    let (Timed { span, date, zone }, mut rest) = match read(today)? {
        (timed, _) if timed.span.start < context.now && all_day.is_none() => {
            read(today.plus_days(1))?
        }
        found => found,
    };
    let mut details = Details { all_day, ..Details::default() };
    if let Some(repeat) = &mut repeat {
        repeat.read_ending(&mut rest, context)?;
        check_first_day(repeat, date)?;
        (details.rrule, details.zone) =
            (Some(repeat.rule(date)?), all_day.is_none().then(|| zone.name()));
    }
    Ok((span, details, rest.0.to_owned()))
}

/// Where `text` moves what lies at `old`, and whether it is all day then. The day, the time of day and
/// the length stay unless they are named.
pub fn moved(text: &str, old: Span, was_all_day: bool, context: &Context) -> Parsed<(Span, bool)> {
    let (all_day, text) = extract(text, |it| Ok(it.any(&ALL_DAY).then_some(())))?;
    let (mut rest, mut ahead) = (Scanner(&text), Scanner(&text));
    let date = if was_all_day { old.start.utc_date() } else { old.start.local_date() };
    let length = old.end.millis() - old.start.millis();
    let from =
        |start: Timestamp| Span { start, end: Timestamp::from_millis(start.millis() + length) };
    let only_day =
        day(&mut ahead, context)?.filter(|_| ahead.next_word().is_empty() && all_day.is_none());
    if let Some(date) = only_day.map(|day| day.on_or_after(context.now.local_date())).transpose()? {
        let start = match was_all_day {
            true => Timestamp::from_utc(date, 0),
            false => Zone::Local.instant(date, old.start.local_seconds())?,
        };
        return Ok((from(start), was_all_day));
    } else if all_day.is_none()
        && !was_all_day
        && let Some(start) = lone_start(rest, context, date)?
    {
        return Ok((from(start), false));
    }
    let Timed { span, .. } =
        (if all_day.is_some() { whole_days } else { span })(&mut rest, context, Some(date))?;
    match rest.next_word() {
        "" => Ok((span, all_day.is_some())),
        extra => Err(format!("did not expect {extra:?} after the time")),
    }
}

fn check_first_day(repeat: &Repeat, date: Date) -> Parsed<()> {
    let Some(first) = repeat.first_day(date).filter(|&first| first != date) else { return Ok(()) };
    let [date, first] = [date, first].map(|it| it.format("%a %-d %b %Y"));
    Err(format!("it does not repeat on {date}; start it on one of its days, such as {first}"))
}

/// What `read` finds at the first word of `text` where it finds anything, and the text without that.
pub fn extract<T>(
    text: &str,
    read: impl Fn(&mut Scanner) -> Parsed<Option<T>>,
) -> Parsed<(Option<T>, String)> {
    for at in [0].into_iter().chain(text.match_indices(' ').map(|(at, _)| at)) {
        let mut rest = Scanner(&text[at..]);
        if let Some(found) = read(&mut rest)? {
            return Ok((Some(found), format!("{} {}", &text[..at], rest.0)));
        }
    }
    Ok((None, text.to_owned()))
}

/// `fri`, or `24 Dec to 2 Jan`, which includes both days.
fn whole_days(text: &mut Scanner, context: &Context, fallback: Option<Date>) -> Parsed<Timed> {
    text.any(&["from", "starting"]);
    let first = day(text, context)?.map(|day| day.on_or_after(context.now.local_date()));
    let first = first.transpose()?.or(fallback).ok_or_else(|| not_a_day(text.next_word()))?;
    let mut last = first;
    // In a series, `until` ends the series.
    if text.sign("-")
        || text.phrase("to")
        || fallback.is_none() && text.any(&["through", "until", "till"])
    {
        last =
            day(text, context)?.ok_or_else(|| not_a_day(text.next_word()))?.on_or_after(first)?;
    }
    let [start, end] = [first, last.plus_days(1)].map(|date| Timestamp::from_utc(date, 0));
    match start < end {
        true => Ok(Timed { span: Span { start, end }, date: first, zone: Zone::Offset(0) }),
        false => Err(format!("the last day, {last}, is before the first, {first}")),
    }
}
