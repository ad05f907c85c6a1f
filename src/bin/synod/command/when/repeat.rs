//! How an appointment repeats, read into a rule of RFC 5545.
//!
//! ```text
//! repeat = "every" [interval] unit ["on" days] | "every" days | "weekly" ... | "FREQ=" ...
//! ending = "until" day | ["for"] number "times" | "for" number unit | "forever"
//! ```

use super::days::{Day, day, not_a_day, weekday};
use super::scanner::{Scanner, need};
use crate::app::time::Date;
use crate::command::context::{Context, Parsed};

const CODES: [&str; 7] = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];
const ORDINALS: [&str; 4] = ["first", "second", "third", "fourth"];
const NUMBERS: [&str; 12] = [
    "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven",
    "twelve",
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Unit {
    Day,
    Week,
    Month,
    Year,
}

/// Each unit's name, and its name as a frequency.
const UNITS: [(Unit, &str, &str); 4] = [
    (Unit::Day, "day", "DAILY"),
    (Unit::Week, "week", "WEEKLY"),
    (Unit::Month, "month", "MONTHLY"),
    (Unit::Year, "year", "YEARLY"),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Repeat {
    pattern: Pattern,
    /// The day from which it is in force, as Outlook's mails put it.
    pub effective: Option<Date>,
    ending: Option<Ending>,
}

#[derive(Clone, Debug, PartialEq)]
enum Pattern {
    Every(u32, Unit, Days),
    /// A rule that was typed as RFC 5545 writes it.
    Rule(String),
}

/// On which days of its week or month it falls. A place of -1 is the last.
#[derive(Clone, Debug, PartialEq)]
enum Days {
    AsTheFirst,
    Weekdays(Vec<u32>),
    NthWeekday(i32, u32),
    NthDay(i32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ending {
    Until(Day),
    Times(u32),
    After(u32, Unit),
    Never,
}

/// Reads how something repeats, and until when, if that comes next.
pub fn repeat(text: &mut Scanner, context: &Context) -> Parsed<Option<Repeat>> {
    let read = |it: &mut Scanner| {
        it.any(&["repeating", "repeats", "repeat", "recurring", "occurs"]);
        pattern(it).transpose()
    };
    let Some(pattern) = text.attempt(read).transpose()? else { return Ok(None) };
    let mut repeat = Repeat { pattern, effective: None, ending: None };
    if text.phrase("effective") {
        let first = day(text, context)?.ok_or_else(|| not_a_day(text.next_word()))?;
        repeat.effective = Some(first.on_or_after(context.now.local_date())?);
    }
    repeat.read_ending(text, context)?;
    Ok(Some(repeat))
}

fn pattern(text: &mut Scanner) -> Parsed<Option<Pattern>> {
    if text.sign("RRULE:") || { *text }.sign("FREQ=") {
        return Ok(Some(Pattern::Rule(text.run_word().to_uppercase())));
    } else if text.any(&["biweekly", "bi-weekly", "bimonthly", "bi-monthly"]) {
        return Err("that could mean twice in one, or once in two; \
            type `every 2 weeks`, `every 2 months` or `every mon and thu`"
            .into());
    }
    let start = *text;
    let (interval, unit) = if let Some(&(unit, ..)) = UNITS.iter().find(|it| text.phrase(it.2)) {
        (1, Some(unit))
    } else if text.any(&["annually", "every year"]) {
        (1, Some(Unit::Year))
    } else if text.any(&["fortnightly", "every fortnight"]) {
        (2, Some(Unit::Week))
    } else if text.any(&["quarterly", "every quarter"]) {
        (3, Some(Unit::Month))
    } else if text.any(&["every", "each"]) {
        if let Some(days) = text.attempt(of_the_month) {
            return Ok(Some(Pattern::Every(1, Unit::Month, days)));
        }
        let counted =
            text.attempt(|it| Some((number(it).or_else(|| ordinal(it))?, Some(unit(it)?))));
        counted.unwrap_or_else(|| (if text.phrase("other") { 2 } else { 1 }, unit(text)))
    } else {
        return Ok(None);
    };
    let days = text.attempt(|it| {
        it.phrase("on");
        match unit {
            None | Some(Unit::Week) => weekdays(it),
            Some(Unit::Month) => in_month(it),
            Some(_) => None,
        }
    });
    if unit.is_none() && days.is_none() || interval == 0 {
        let typed = format!("{} {}", text.since(start), text.next_word());
        return Err(format!(
            "{:?} does not say how often; try `every week`, `every other tue`, \
             `every 2nd tue of the month` or `every 3 days`",
            typed.trim_end()
        ));
    }
    Ok(Some(Pattern::Every(interval, unit.unwrap_or(Unit::Week), days.unwrap_or(Days::AsTheFirst))))
}

/// `2nd tue of the month`. Without those last words it could be every other Tuesday.
fn of_the_month(text: &mut Scanner) -> Option<Days> {
    in_month(text).filter(|_| text.any(&["of the month", "of each month", "of every month"]))
}

/// `the last fri`, `the 15th` or `the last day`.
fn in_month(text: &mut Scanner) -> Option<Days> {
    text.phrase("the");
    let place = if text.phrase("last") { -1 } else { ordinal(text)? as i32 };
    match weekday(text) {
        Some(weekday) => need(place <= 5).map(|()| Days::NthWeekday(place, weekday)),
        None => {
            need((text.phrase("day") || place > 0) && place <= 31).map(|()| Days::NthDay(place))
        }
    }
}

/// `weekday`, `mon-fri`, `tuesdays` or `mon, wed and fri`.
fn weekdays(text: &mut Scanner) -> Option<Days> {
    if text.any(&["weekday", "weekdays", "workday", "working day", "business day"]) {
        return Some(Days::Weekdays((0..5).collect()));
    } else if text.any(&["weekend", "weekends"]) {
        return Some(Days::Weekdays(vec![5, 6]));
    }
    let one = |it: &mut Scanner| {
        let plurals =
            ["mondays", "tuesdays", "wednesdays", "thursdays", "fridays", "saturdays", "sundays"];
        weekday(it).or_else(|| Some(plurals.iter().position(|name| it.phrase(name))? as u32))
    };
    let mut days = vec![one(text)?];
    let next = |it: &mut Scanner| {
        let is_range = it.sign("-") || it.any(&["to", "through", "thru"]);
        let _ = is_range || it.phrase("and") || it.sign("&") || it.sign("/");
        Some((is_range, one(it)?))
    };
    while let Some((is_range, last)) = text.attempt(next) {
        while is_range && days.last() != Some(&last) {
            days.push((days[days.len() - 1] + 1) % 7);
        }
        days.push(last);
    }
    days.sort_unstable();
    days.dedup();
    Some(Days::Weekdays(days))
}

fn unit(text: &mut Scanner) -> Option<Unit> {
    UNITS.iter().find(|(_, name, _)| text.any(&[name, &format!("{name}s")])).map(|it| it.0)
}

fn number(text: &mut Scanner) -> Option<u32> {
    let spelt = NUMBERS.iter().position(|name| text.phrase(name)).map(|place| place as u32 + 1);
    spelt.or_else(|| text.attempt(|it| it.gap().number(1..=3).filter(|_| it.is_at_word_end())))
}

fn ordinal(text: &mut Scanner) -> Option<u32> {
    let spelt = ORDINALS.iter().position(|name| text.phrase(name)).map(|place| place as u32 + 1);
    let suffix = |it: &mut Scanner| ["st", "nd", "rd", "th"].into_iter().any(|end| it.take(end));
    spelt.or_else(|| text.attempt(|it| it.gap().number(1..=2).filter(|&n| n > 0 && suffix(it))))
}

impl Repeat {
    /// Reads its ending, if it has none yet and one comes next.
    pub fn read_ending(&mut self, text: &mut Scanner, context: &Context) -> Parsed<()> {
        if self.ending.is_some() {
            return Ok(());
        } else if text.any(&["until", "till", "til", "through", "thru", "ending"]) {
            let last = day(text, context)?.ok_or_else(|| not_a_day(text.next_word()))?;
            self.ending = Some(Ending::Until(last));
            return Ok(());
        }
        self.ending = text.attempt(|it| {
            if it.any(&["forever", "indefinitely"]) {
                return Some(Ending::Never);
            }
            let is_for = it.phrase("for");
            let count = if it.phrase("a") { 1 } else { number(it).filter(|&count| count > 0)? };
            match it.any(&["times", "occurrences"]) {
                true => Some(Ending::Times(count)),
                false => Some(Ending::After(count, unit(it).filter(|_| is_for)?)),
            }
        });
        Ok(())
    }

    /// The first of its days from `earliest` on, if it names its days.
    pub fn first_day(&self, earliest: Date) -> Option<Date> {
        let Pattern::Every(_, unit, days) = &self.pattern else { return None };
        need(*unit == Unit::Day || *days != Days::AsTheFirst)?;
        let is_within = |date: Date, days| date.plus_days(days).month() == date.month();
        (0..366).map(|days| earliest.plus_days(days)).find(|&date| match *days {
            Days::AsTheFirst => true,
            Days::Weekdays(ref days) => days.contains(&date.weekday()),
            Days::NthWeekday(-1, weekday) => date.weekday() == weekday && !is_within(date, 7),
            Days::NthWeekday(nth, day) => {
                date.weekday() == day && date.day().div_ceil(7) == nth as u32
            }
            Days::NthDay(-1) => !is_within(date, 1),
            Days::NthDay(nth) => date.day() == nth as u32,
        })
    }

    /// The rule for a series that starts on `first`.
    pub fn rule(&self, first: Date) -> Parsed<String> {
        let mut rule = match &self.pattern {
            Pattern::Rule(rule) => rule.clone(),
            Pattern::Every(interval, unit, days) => {
                let interval =
                    if *interval > 1 { format!(";INTERVAL={interval}") } else { "".into() };
                let code = |&day: &u32| CODES[day as usize];
                let days = match days {
                    Days::AsTheFirst => String::new(),
                    Days::Weekdays(days) => {
                        format!(";BYDAY={}", Vec::from_iter(days.iter().map(code)).join(","))
                    }
                    Days::NthWeekday(nth, weekday) => format!(";BYDAY={nth}{}", code(weekday)),
                    Days::NthDay(nth) => format!(";BYMONTHDAY={nth}"),
                };
                format!("FREQ={}{interval}{days}", UNITS[*unit as usize].2)
            }
        };
        let last = match self.ending {
            None | Some(Ending::Never) => return Ok(rule),
            Some(Ending::Times(count)) => return Ok(rule + &format!(";COUNT={count}")),
            Some(Ending::Until(day)) => day.on_or_after(first)?,
            Some(Ending::After(count, Unit::Day)) => first.plus_days(count as i16 - 1),
            Some(Ending::After(count, Unit::Week)) => first.plus_days(count as i16 * 7 - 1),
            Some(Ending::After(count, Unit::Month)) => first.plus_months(count).plus_days(-1),
            Some(Ending::After(count, Unit::Year)) => first.plus_months(count * 12).plus_days(-1),
        };
        if last < first {
            return Err(format!("the series would end on {last}, before it starts on {first}"));
        }
        rule += &last.format(";UNTIL=%Y%m%d");
        Ok(rule)
    }
}
