//! A rule of recurrence, in words.

use crate::app::time::Timestamp;

const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

/// `every 2 weeks on Tue, Thu until Fri 26 Mar 2027`, or the rule as it is if that would leave
/// something out.
pub fn in_words(rule: &str) -> String {
    describe(rule).unwrap_or_else(|| format!("by the rule {rule}"))
}

fn describe(rule: &str) -> Option<String> {
    let (mut unit, mut interval, mut days, mut ending) = (None, "1", String::new(), String::new());
    for part in rule.split(';') {
        match part.split_once('=')? {
            ("FREQ", "DAILY") => unit = Some("day"),
            ("FREQ", "WEEKLY") => unit = Some("week"),
            ("FREQ", "MONTHLY") => unit = Some("month"),
            ("FREQ", "YEARLY") => unit = Some("year"),
            ("INTERVAL", count) => interval = count,
            ("WKST", _) => {}
            ("BYDAY", list) if days.is_empty() => {
                days = format!(
                    " on {}",
                    list.split(',').map(weekday).collect::<Option<Vec<_>>>()?.join(", ")
                );
            }
            ("BYMONTHDAY", day) if days.is_empty() => {
                days = format!(" on the {} day", ordinal(day)?)
            }
            ("COUNT", count) => ending += &format!(", {count} times"),
            ("UNTIL", date) if date.len() == 8 => {
                let date = format!("{date}T000000Z").parse::<Timestamp>().ok()?;
                ending += &date.format_utc(" until %a %-d %b %Y");
            }
            ("UNTIL", time) => {
                ending += &time.parse::<Timestamp>().ok()?.format_local(" until %a %-d %b %Y")
            }
            _ => return None,
        }
    }
    let every = if interval == "1" { unit?.to_owned() } else { format!("{interval} {}s", unit?) };
    Some(format!("every {every}{days}{ending}"))
}

fn weekday(item: &str) -> Option<String> {
    let (nth, code) = item.split_at_checked(item.len().checked_sub(2)?)?;
    let name = WEEKDAYS.iter().find(|name| name[..2].eq_ignore_ascii_case(code))?;
    Some(if nth.is_empty() { (*name).into() } else { format!("the {} {name}", ordinal(nth)?) })
}

fn ordinal(number: &str) -> Option<String> {
    Some(match number.parse::<i32>().ok()? {
        -1 => "last".into(),
        ..=0 => return None,
        number @ (1 | 21 | 31) => format!("{number}st"),
        number @ (2 | 22) => format!("{number}nd"),
        number @ (3 | 23) => format!("{number}rd"),
        number => format!("{number}th"),
    })
}
