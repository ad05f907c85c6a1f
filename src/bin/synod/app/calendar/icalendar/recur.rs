//! A rule of recurrence, and the starts that it gives.
//!
//! The `rrule` crate expands it, on local times and with no zone. A rule that depends on nothing but
//! the weekday comes round again after some weeks, so only those are expanded. Any other is expanded
//! to its end.

use std::fmt;
use std::str::FromStr;

use rrule::RRuleSet;

use super::Fault;
use super::clock::{self, Form};
use super::component::Property;
use super::zones::Zone;
use crate::app::MAX_RULE_CHARACTERS;
use crate::app::calendar::times::{
    DAY, LAST_SECOND, LAST_YEAR, Starts, WEEK, common_divisor, from_seconds, seconds,
};

pub const WEEKDAYS: [&str; 7] = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];
/// The most occurrences of a series, which is some seven a day to the end of [`LAST_YEAR`].
const MAX_OCCURRENCES: i64 = 200_000;
/// The most that are listed one by one, where they do not come round again.
pub const MAX_LISTED: usize = 50_000;
/// The most times of day that BYHOUR, BYMINUTE and BYSECOND may give together.
const MAX_TIMES_OF_DAY: usize = 288;

/// Each frequency, with the seconds of its step if those are always the same.
const FREQUENCIES: [(&str, Option<i64>); 6] = [
    ("MINUTELY", Some(60)),
    ("HOURLY", Some(3600)),
    ("DAILY", Some(DAY)),
    ("WEEKLY", Some(WEEK)),
    ("MONTHLY", None),
    ("YEARLY", None),
];
/// The parts that tie a rule to the calendar, so that it does not come round after some weeks.
pub const DATED_PARTS: [&str; 5] = ["BYMONTH", "BYMONTHDAY", "BYYEARDAY", "BYWEEKNO", "BYSETPOS"];
pub const TIMED_PARTS: [&str; 3] = ["BYHOUR", "BYMINUTE", "BYSECOND"];

/// The parts of a rule, in capitals.
#[derive(Clone, Debug, PartialEq)]
pub struct Recur(Vec<(String, String)>);

impl FromStr for Recur {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Recur, Fault> {
        let text = text.replace([' ', '\\'], "").to_ascii_uppercase();
        let mut rule = Recur(Vec::new());
        for part in text.trim_start_matches("RRULE:").split(';').filter(|it| !it.is_empty()) {
            let is_plain =
                part.chars().all(|it| it.is_ascii_alphanumeric() || "=,+-:".contains(it));
            match part.split_once('=').filter(|_| is_plain) {
                Some(("RSCALE", "GREGORIAN") | ("SKIP", "OMIT") | (_, "")) => {}
                Some((name, _)) if name.starts_with("X-") => {}
                Some((name, _)) if rule.get(name).is_some() => {
                    return Err(format!("has {name} twice"));
                }
                Some((name, value)) => rule.0.push((name.into(), value.into())),
                None => {
                    return Err("is not a rule of RFC 5545, such as FREQ=WEEKLY;BYDAY=TU".into());
                }
            }
        }
        rule.0.sort_by_key(|(name, _)| name != "FREQ");
        Ok(rule)
    }
}

impl fmt::Display for Recur {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = Vec::from_iter(self.0.iter().map(|(name, value)| format!("{name}={value}")));
        f.write_str(&parts.join(";"))
    }
}

impl Recur {
    pub fn of(property: &Property) -> Result<Recur, Fault> {
        property.value.parse().map_err(|fault| property.fault(fault))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.get(name).is_some())
    }

    pub fn set(&mut self, name: &str, value: Option<String>) {
        match (self.0.iter_mut().find(|(key, _)| key == name), value) {
            (Some((_, old)), Some(value)) => *old = value,
            (None, Some(value)) => self.0.push((name.into(), value)),
            (_, None) => self.0.retain(|(key, _)| key != name),
        }
    }

    /// The last local time that UNTIL allows. A date allows all of that day.
    pub fn until(&self, zone: &Zone) -> Result<Option<i64>, Fault> {
        let read = |until| match clock::parse(until).ok_or("has an UNTIL that is not a time")? {
            (date, Form::Date) => Ok(date + DAY - 1),
            (local, Form::Local) => Ok(local),
            (instant, Form::Utc) => Ok(zone.local(from_seconds(instant))),
        };
        self.get("UNTIL").map(read).transpose()
    }

    /// Writes UNTIL in the form that RFC 5545 asks for.
    pub fn set_until(&mut self, local: i64, zone: &Zone, all_day: bool) {
        let until = match all_day {
            true => clock::format(local, Form::Date),
            false => clock::format(seconds(zone.instant(local)), Form::Utc),
        };
        self.set("UNTIL", Some(until));
    }

    /// The starts from the local time `start` on, if there are any.
    pub fn starts(&self, start: i64, zone: &Zone) -> Result<Option<Starts>, Fault> {
        let period = self.check()?;
        if start > LAST_SECOND {
            return Err(format!(
                "begins after {LAST_YEAR}, which is as far as a series is followed"
            ));
        }
        let last = self.until(zone)?.unwrap_or(LAST_SECOND).min(LAST_SECOND);
        let most = self.number("COUNT")?.unwrap_or(i64::MAX);
        let too_many =
            |most| format!("has more than {most} occurrences; end it with COUNT or UNTIL");
        let first =
            self.expand(start, period.map_or(last, |period| last.min(start + period - 1)), most)?;
        if first.len() > MAX_LISTED {
            return Err(too_many(MAX_LISTED as i64));
        } else if first.is_empty() {
            return Ok(None);
        }
        let mut starts =
            Starts { first, period: period.unwrap_or(0), count: most, is_endless: false };
        starts.count = starts.before(last + 1);
        starts.is_endless = last == LAST_SECOND && starts.count < most;
        if starts.count > MAX_OCCURRENCES {
            Err(too_many(MAX_OCCURRENCES))
        } else {
            Ok(Some(starts))
        }
    }

    /// The first `most` starts from `start` to `last`, and one more than may be listed at the outside.
    fn expand(&self, start: i64, last: i64, most: i64) -> Result<Vec<i64>, Fault> {
        let mut rule = self.clone();
        rule.set("COUNT", None);
        rule.set_until(last.max(start), &Zone::utc(), false);
        let text = format!("DTSTART:{}\nRRULE:{rule}", clock::format(start, Form::Utc));
        let set = text.parse::<RRuleSet>().map_err(|error| {
            let error = error.to_string();
            let cause = error.split_once("error: ").map_or(&*error, |(_, cause)| cause);
            format!("is not a valid rule: {}", cause.trim_end_matches('.'))
        })?;
        let starts = set.limit().into_iter().map(|time| time.timestamp());
        Ok(starts
            .take_while(|&start| start <= last)
            .take(most.min(MAX_LISTED as i64 + 1) as usize)
            .collect())
    }

    /// Refuses what would take too long, or what the crate would misread. Gives the period, if any.
    fn check(&self) -> Result<Option<i64>, Fault> {
        let frequency = self.get("FREQ").ok_or("has no FREQ")?;
        let Some(&(_, step)) = FREQUENCIES.iter().find(|(name, _)| *name == frequency) else {
            return Err(match frequency {
                "SECONDLY" => "repeats by the second, which would take too long to expand".into(),
                _ => "has a FREQ other than MINUTELY, HOURLY, DAILY, WEEKLY, MONTHLY or YEARLY"
                    .into(),
            });
        };
        let items = |name| self.get(name).into_iter().flat_map(|list| list.split(','));
        let times: usize =
            TIMED_PARTS.map(|name| items(name).count().clamp(1, 1000)).iter().product();
        let is_dated = self.has_any(&DATED_PARTS);
        let is_searched = frequency == "MINUTELY" && is_dated
            || frequency == "HOURLY" && self.has_any(&["BYSETPOS"]);
        if times > MAX_TIMES_OF_DAY || is_searched || self.to_string().len() > MAX_RULE_CHARACTERS {
            return Err("would take too long to expand".into());
        }
        let mut numbered = Vec::new();
        for item in items("BYDAY") {
            let (nth, weekday) = item.split_at(item.len().saturating_sub(2));
            let is_nth = step.is_none() && nth.parse::<i8>().is_ok_and(|nth| nth != 0);
            if !WEEKDAYS.contains(&weekday) || !nth.is_empty() && !is_nth {
                return Err(format!(
                    "has {item:?} in BYDAY, which is no day of a {frequency} rule"
                ));
            }
            numbered.push(is_nth);
        }
        if numbered.contains(&true) && numbered.contains(&false) {
            return Err(
                "mixes days with and without a number in BYDAY, on which programs disagree".into(),
            );
        } else if items("BYMONTHDAY").any(|day| day.parse() == Ok(0)) {
            return Err("has a day 0 in BYMONTHDAY".into());
        }
        let interval = self.number("INTERVAL")?.unwrap_or(1).min(u16::MAX.into());
        let step = step.filter(|_| !is_dated).map(|step| step * interval);
        Ok(step.map(|step| step / common_divisor(step, WEEK) * WEEK))
    }

    pub fn number(&self, name: &str) -> Result<Option<i64>, Fault> {
        let read = |text: &str| text.parse().ok().filter(|&number| number > 0);
        let number = self
            .get(name)
            .map(|text| read(text).ok_or(format!("has a {name} below 1, or not a number")));
        number.transpose()
    }
}
