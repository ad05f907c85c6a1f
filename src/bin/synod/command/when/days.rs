//! Days. One that could be two days is never guessed.

use super::scanner::{Scanner, need};
use crate::app::time::{Date, DateOrder};
use crate::command::context::{Context, Parsed};
use crate::hosts::did_you_mean;

const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A day as it was named, which may leave open in which week or year it lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Day {
    Fixed(Date),
    /// From 0 for Monday.
    Weekday(u32),
    /// `12 Jan` or `the 12th`, perhaps after a weekday that it must agree with.
    Yearless {
        month: Option<u32>,
        day: u32,
        weekday: Option<u32>,
    },
}

impl Day {
    /// The first such day from `earliest` on.
    pub fn on_or_after(self, earliest: Date) -> Parsed<Date> {
        match self {
            Day::Fixed(date) => Ok(date),
            Day::Weekday(weekday) => Ok(next_weekday(weekday, earliest)),
            Day::Yearless { month, day, weekday } => {
                let months = month.map_or(1..=12, |month| month..=month);
                // Leap days can be eight years apart.
                let found = (earliest.year()..=earliest.year() + 8)
                    .flat_map(|year| months.clone().filter_map(move |it| Date::new(year, it, day)))
                    .find(|&date| date >= earliest);
                let month = month.and_then(|month| MONTHS.get(month.wrapping_sub(1) as usize));
                let named = || format!("{day} {}", month.unwrap_or(&"in that month"));
                agreeing(found.ok_or_else(|| no_such(&named()))?, weekday)
            }
        }
    }
}

/// Reads a day, if one comes next.
pub fn day(text: &mut Scanner, context: &Context) -> Parsed<Option<Day>> {
    let today = context.now.local_date();
    let read = |text: &mut Scanner| {
        text.phrase("on");
        if let Some(date) = text.attempt(|it| relative(it, today)) {
            // "Tomorrow, 12 January", as reminders put it.
            return Some(match self::date(text, context).map(|named| named?.on_or_after(date)) {
                Some(Ok(named)) if named != date => Err(format!("that day is {date}, not {named}")),
                Some(Err(reason)) => Err(reason),
                _ => Ok(Day::Fixed(date)),
            });
        }
        let weekday = weekday(text);
        match (date(text, context), weekday) {
            (Some(Ok(Day::Fixed(date))), _) => Some(agreeing(date, weekday).map(Day::Fixed)),
            (Some(Ok(Day::Yearless { month, day, .. })), _) => {
                Some(Ok(Day::Yearless { month, day, weekday }))
            }
            (None, Some(weekday)) => Some(Ok(Day::Weekday(weekday))),
            (other, _) => other,
        }
    };
    text.attempt(read).transpose()
}

/// A day that is counted from `today`.
fn relative(text: &mut Scanner, today: Date) -> Option<Date> {
    for (phrases, days) in [
        (&["today"][..], 0),
        (&["tomorrow", "tmrw", "tmr"], 1),
        (&["the day after tomorrow", "day after tomorrow"], 2),
        (&["yesterday"], -1),
    ] {
        if text.any(phrases) {
            return Some(today.plus_days(days));
        }
    }
    if text.phrase("in") {
        let count = if text.phrase("a") { 1 } else { text.gap().number(1..=3)? as i16 };
        let unit = if text.any(&["weeks", "week"]) {
            7
        } else {
            need(text.any(&["days", "day"])).map(|()| 1)?
        };
        return Some(today.plus_days(count * unit));
    }
    if let Some(monday) = week(text, today) {
        text.phrase("on");
        return Some(monday.plus_days(weekday(text)? as i16));
    }
    if text.any(&["this coming", "this", "coming"]) {
        return Some(next_weekday(weekday(text)?, today));
    }
    if text.phrase("last") {
        return Some(next_weekday(weekday(text)?, today.plus_days(-7)));
    }
    // Whatever today is, "next fri" is the Friday of next week.
    let is_next = text.phrase("next");
    let weekday = weekday(text)? as i16;
    let monday = if is_next { monday_of(today).plus_days(7) } else { week(text, today)? };
    Some(monday.plus_days(weekday))
}

/// Reads `this week`, `next week` or `last week`, and gives its Monday.
pub fn week(text: &mut Scanner, today: Date) -> Option<Date> {
    let weeks = [("this week", 0), ("next week", 7), ("last week", -7)];
    let (_, days) = weeks.into_iter().find(|(phrase, _)| text.phrase(phrase))?;
    Some(monday_of(today).plus_days(days))
}

pub fn monday_of(date: Date) -> Date {
    date.plus_days(-(date.weekday() as i16))
}

fn next_weekday(weekday: u32, earliest: Date) -> Date {
    earliest.plus_days(((weekday + 7 - earliest.weekday()) % 7) as i16)
}

fn agreeing(date: Date, weekday: Option<u32>) -> Parsed<Date> {
    match weekday.filter(|&weekday| weekday != date.weekday()) {
        None => Ok(date),
        Some(other) => {
            let other = next_weekday(other, date).format("%A");
            Err(format!("{}, not a {other}", date.format("%-d %B %Y is a %A")))
        }
    }
}

fn date(text: &mut Scanner, context: &Context) -> Option<Parsed<Day>> {
    text.attempt(|it| in_figures(it.gap(), context.date_order))
        .or_else(|| text.attempt(|it| in_words(it.gap())))
}

/// `2027-01-12`, `01/25/2027`, `25.01.2027`, `25/1` or `25.1.`
fn in_figures(text: &mut Scanner, order: Option<DateOrder>) -> Option<Parsed<Day>> {
    let start = *text;
    let year_first = text.number(4..=4);
    let a = year_first.or_else(|| text.number(1..=2))?;
    let separator = ["-", "/", "."].into_iter().find(|separator| text.take(separator))?;
    let b = text.number(1..=2)?;
    let is_closed = text.take(separator);
    let (year, short) = (text.number(4..=4), text.number(1..=2));
    let typed = text.since(start);
    let year = match (year_first, year, short) {
        (Some(_), None, Some(day)) => return Some(fixed(a, b, day, typed)),
        (None, Some(year), _) => Some(year),
        (None, None, Some(_)) => {
            return Some(Err(format!("write the year of {typed:?} with four digits")));
        }
        // `9.30` is a time and `9-11` is two.
        (None, None, None) if separator == if is_closed { "." } else { "/" } => None,
        _ => return None,
    };
    // Any leap year serves to tell which days exist.
    let reading =
        |month, day| Some((month, day, Date::new(year.unwrap_or(2000) as i32, month, day)?));
    let (month, day, date) = match (reading(b, a), reading(a, b), order) {
        (Some((.., one)), Some((.., other)), None) if one != other => {
            let pattern = if year.is_some() { "%-d %B %Y" } else { "%-d %B" };
            let [one, other] = [one, other].map(|date| date.format(pattern));
            return Some(Err(format!(
                "{typed} could be {one} or {other}; type one of those, or set date_order"
            )));
        }
        (_, Some(it), Some(DateOrder::MonthFirst)) | (Some(it), ..) | (_, Some(it), _) => it,
        (None, None, _) => return Some(Err(no_such(typed))),
    };
    let yearless = Day::Yearless { month: Some(month), day, weekday: None };
    Some(Ok(if year.is_some() { Day::Fixed(date) } else { yearless }))
}

/// `12 Jan 2027`, `Jan 12th`, `12-JAN-2027`, `the 12th of January` or `the 12th`.
fn in_words(text: &mut Scanner) -> Option<Parsed<Day>> {
    let start = *text;
    let joint = |text: &mut Scanner| text.take("-") || text.take("/") || text.take(".");
    let month_first = month(text);
    if month_first.is_some() {
        joint(text);
    }
    text.phrase("the");
    let day = text.gap().number(1..=2)?;
    let is_ordinal = ["st", "nd", "rd", "th"].into_iter().any(|suffix| text.take(suffix));
    let month = month_first.or_else(|| {
        text.attempt(|it| {
            let _ = joint(it) || it.phrase("of");
            month(it)
        })
    });
    // In "Jan 9am" and "Jan 9:30" the number is no day.
    need((month.is_some() || is_ordinal) && text.is_at_word_end() && !text.0.starts_with(':'))?;
    let year = text.attempt(|it| {
        joint(it);
        it.gap().number(4..=4).filter(|&year| year >= 1000)
    });
    Some(match (month, year) {
        (Some(month), Some(year)) => fixed(year, month, day, text.since(start)),
        (None, Some(_)) => Err(format!("{:?} names no month", text.since(start))),
        (month, None) => Ok(Day::Yearless { month, day, weekday: None }),
    })
}

fn fixed(year: u32, month: u32, day: u32, typed: &str) -> Parsed<Day> {
    Date::new(year as i32, month, day).map(Day::Fixed).ok_or_else(|| no_such(typed))
}

pub fn weekday(text: &mut Scanner) -> Option<u32> {
    if text.phrase("weds") { Some(2) } else { name(text, &WEEKDAYS) }
}

/// Reads a month's name, and gives its number from 1.
pub fn month(text: &mut Scanner) -> Option<u32> {
    name(text, &MONTHS).map(|position| position + 1)
}

/// Which of `names` starts with the next word, of three letters or more.
fn name(text: &mut Scanner, names: &[&str]) -> Option<u32> {
    text.attempt(|it| {
        let word = it.gap().run(char::is_alphabetic).to_lowercase();
        need(word.len() >= 3 && it.is_at_word_end())?;
        it.take(".");
        names.iter().position(|name| name.starts_with(&word)).map(|position| position as u32)
    })
}

fn no_such(typed: &str) -> String {
    format!("the calendar has no day {typed}")
}

/// The guess at a day of which `typed` may be a misspelling.
pub fn near_day(typed: &str) -> Option<String> {
    did_you_mean(typed, WEEKDAYS.into_iter().chain(["today", "tomorrow"]))
}

/// The refusal of `typed` where a day was due.
pub fn not_a_day(typed: &str) -> String {
    let forms = "try tomorrow, fri, 2027-01-12 or 12 Jan 2027";
    let advice = near_day(typed);
    match typed {
        "" => format!("DAY is missing; {forms}"),
        _ => format!("{typed:?} is not a day; {}", advice.as_deref().unwrap_or(forms)),
    }
}
