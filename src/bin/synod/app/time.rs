//! Wall-clock time: the one module that uses chrono.
//!
//! The log orders events, so these values only label them and bound appointments. What is stored
//! is a plain count of milliseconds; the system's zone comes in only where a person types or reads.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;
use std::time::Instant;

use chrono::{
    DateTime, Datelike, Local, NaiveDate, NaiveTime, SecondsFormat, TimeDelta, TimeZone, Utc,
};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{KnownFormat, ObjectBuilder, Schema, SchemaFormat, Type};

/// An instant in the years 1 to 9999, to the millisecond. In JSON it is RFC 3339, in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

/// Why a reading of the local clock names no single instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LocalTimeError {
    /// The clocks jump over it.
    Skipped,
    /// The clocks show it twice, at these two instants.
    Repeated(Timestamp, Timestamp),
}

impl Timestamp {
    /// The start of the year 1.
    pub const MIN: Timestamp = Timestamp(-62_135_596_800_000);
    /// The end of the year 9999.
    pub const MAX: Timestamp = Timestamp(253_402_300_799_999);

    pub fn now() -> Timestamp {
        Timestamp::from_millis(Utc::now().timestamp_millis())
    }

    /// The instant this long after the Unix epoch, or the nearest one in range.
    pub fn from_millis(millis: i64) -> Timestamp {
        Timestamp(millis.clamp(Timestamp::MIN.0, Timestamp::MAX.0))
    }

    pub fn millis(self) -> i64 {
        self.0
    }

    /// One millisecond later.
    pub fn next(self) -> Timestamp {
        Timestamp::from_millis(self.0 + 1)
    }

    /// The instant at which local clocks show `minutes` past midnight on `date`. 1,440 is 24:00.
    pub fn from_local(date: Date, minutes: u32) -> Result<Timestamp, LocalTimeError> {
        let shown = date.0.and_time(NaiveTime::MIN) + TimeDelta::minutes(minutes.into());
        // chrono counts the very minute of a change on both sides of it, and does not order a
        // repeated time's two readings, so each candidate is converted back before it is trusted.
        let mapped = Local.from_local_datetime(&shown);
        let mut candidates = [mapped.earliest(), mapped.latest()]
            .into_iter()
            .flatten()
            .map(|time| Timestamp::from_millis(time.timestamp_millis()))
            .filter(|instant| instant.local().naive_local() == shown);
        match (candidates.next(), candidates.next()) {
            (None, _) => Err(LocalTimeError::Skipped),
            (Some(a), Some(b)) if a != b => Err(LocalTimeError::Repeated(a.min(b), a.max(b))),
            (Some(only), _) => Ok(only),
        }
    }

    /// The instant `seconds` past midnight on `date` in UTC.
    pub fn from_utc(date: Date, seconds: u32) -> Timestamp {
        let midnight = date.0.and_time(NaiveTime::MIN).and_utc().timestamp_millis();
        Timestamp::from_millis(midnight + i64::from(seconds) * 1000)
    }

    /// The day on which this falls in the local zone.
    pub fn local_date(self) -> Date {
        Date(self.local().date_naive())
    }

    /// What local clocks show, in seconds since midnight.
    pub fn local_seconds(self) -> u32 {
        chrono::Timelike::num_seconds_from_midnight(&self.local())
    }

    pub fn utc_date(self) -> Date {
        Date(self.utc().date_naive())
    }

    /// This in the local zone, by a `strftime` pattern such as `%a %-d %b %H:%M %:z`.
    pub fn format_local(self, pattern: &'static str) -> String {
        self.local().format(pattern).to_string()
    }

    /// This in UTC, by a `strftime` pattern such as `%Y%m%dT%H%M%SZ`.
    pub fn format_utc(self, pattern: &'static str) -> String {
        self.utc().format(pattern).to_string()
    }

    /// What local clocks showed at `instant`, to the microsecond. Later instants never read as
    /// earlier, so that the lines of a trace can be sorted by it.
    pub fn clock_at(instant: Instant) -> String {
        static START: LazyLock<(Instant, DateTime<Local>)> =
            LazyLock::new(|| (Instant::now(), Local::now()));
        let (start, clock) = *START;
        let clock = clock + instant.duration_since(start) - start.duration_since(instant);
        clock.format("%H:%M:%S%.6f").to_string()
    }

    fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.0).expect("the years 1 to 9999 are in chrono's range")
    }

    fn local(self) -> DateTime<Local> {
        self.utc().with_timezone(&Local)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl FromStr for Timestamp {
    type Err = String;

    fn from_str(text: &str) -> Result<Timestamp, String> {
        // ISO 8601 also allows a time without seconds, and an offset without a colon or minutes.
        let patterns = ["%FT%T%.f%#z", "%FT%R%#z", "%Y%m%dT%H%M%S%#z"];
        let has_year = text.bytes().take_while(u8::is_ascii_digit).count() >= 4;
        let otherwise = || {
            let text = text.replacen(' ', "T", 1);
            patterns
                .iter()
                .find_map(|it| DateTime::parse_from_str(&text, it).ok())
                .filter(|_| has_year)
        };
        (DateTime::parse_from_rfc3339(text).ok())
            .or_else(otherwise)
            .map(|time| Timestamp(time.timestamp_millis()))
            .filter(|time| (Timestamp::MIN..=Timestamp::MAX).contains(time))
            .ok_or_else(|| {
                format!("{text:?} is not an RFC 3339 time with a zone, like 2027-01-12T09:00:00Z")
            })
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_i64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
        if deserializer.is_human_readable() {
            Cow::<str>::deserialize(deserializer)?.parse().map_err(D::Error::custom)
        } else {
            i64::deserialize(deserializer).map(Timestamp::from_millis)
        }
    }
}

impl utoipa::PartialSchema for Timestamp {
    fn schema() -> RefOr<Schema> {
        let format = SchemaFormat::KnownFormat(KnownFormat::DateTime);
        ObjectBuilder::new().schema_type(Type::String).format(Some(format)).into()
    }
}

impl utoipa::ToSchema for Timestamp {}

/// A day of the calendar, in no zone. It displays as `2027-01-12`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(NaiveDate);

impl Date {
    /// The date, if the years 1 to 9999 have such a day.
    pub fn new(year: i32, month: u32, day: u32) -> Option<Date> {
        NaiveDate::from_ymd_opt(year, month, day).filter(|_| (1..=9999).contains(&year)).map(Date)
    }

    /// Today in the local zone.
    pub fn today() -> Date {
        Timestamp::now().local_date()
    }

    pub fn year(self) -> i32 {
        self.0.year()
    }

    /// From 1 for January.
    pub fn month(self) -> u32 {
        self.0.month()
    }

    /// From 1.
    pub fn day(self) -> u32 {
        self.0.day()
    }

    /// The same day so many months later, or that month's last.
    pub fn plus_months(self, months: u32) -> Date {
        Date(self.0 + chrono::Months::new(months))
    }

    /// The day of the week, from 0 for Monday to 6 for Sunday.
    pub fn weekday(self) -> u32 {
        self.0.weekday().num_days_from_monday()
    }

    pub fn plus_days(self, days: i16) -> Date {
        Date(self.0 + TimeDelta::days(days.into()))
    }

    /// This by a `strftime` pattern that names no time of day, such as `%a %-d %b %Y`.
    pub fn format(self, pattern: &'static str) -> String {
        self.0.format(pattern).to_string()
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The name of the system's zone, such as `Europe/Berlin`. Failing that, its offset at present.
pub fn local_zone() -> String {
    let linked = || Some(std::fs::read_link("/etc/localtime").ok()?.to_str()?.to_owned());
    let noted = || std::fs::read_to_string("/etc/timezone").ok();
    let setting = std::env::var("TZ").ok().or_else(linked).or_else(noted).unwrap_or_default();
    let name =
        setting.trim().trim_start_matches(':').rsplit("zoneinfo/").next().unwrap_or_default();
    let is_zone = jiff::tz::TimeZone::get(name).is_ok()
        || name.contains(',') && jiff::tz::TimeZone::posix(name).is_ok();
    match Timestamp::now().format_local("UTC%:z") {
        _ if is_zone && name != "Etc/UTC" => name.into(),
        offset => offset.trim_end_matches("+00:00").into(),
    }
}

/// How to read a date such as `01/02/2027`: the `date_order` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_offset_is_read_and_utc_is_written() {
        let time: Timestamp = "2027-01-12T09:00:00+05:30".parse().unwrap();
        assert_eq!(serde_json::to_string(&time).unwrap(), r#""2027-01-12T03:30:00Z""#);
        assert_eq!(Timestamp::from_millis(1).to_string(), "1970-01-01T00:00:00.001Z");
    }

    #[test]
    fn the_other_forms_of_iso_8601_are_read_too() {
        for text in [
            "2027-01-12T09:30Z",
            "2027-01-12T09:30:00+0000",
            "2027-01-12 10:30+01",
            "2027-01-12T04:30:00.000-0500",
            "20270112T093000Z",
        ] {
            assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), "2027-01-12T09:30:00Z");
        }
        assert!(
            ["27-01-12T09:30Z", "2027-01-12T09:30"]
                .iter()
                .all(|it| it.parse::<Timestamp>().is_err())
        );
    }

    #[test]
    fn a_time_without_a_zone_or_out_of_range_is_refused() {
        for text in ["2027-01-12T09:00:00", "9999-12-31T23:00:00-05:00", "0000-06-01T00:00:00Z"] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }

    #[test]
    fn both_ends_of_the_range_survive_both_encodings() {
        for time in [Timestamp::MIN, Timestamp::MAX] {
            assert_eq!(time.to_string().parse(), Ok(time));
            let bytes = rmp_serde::to_vec(&time).unwrap();
            assert_eq!(bytes, rmp_serde::to_vec(&time.millis()).unwrap());
            assert_eq!(rmp_serde::from_slice::<Timestamp>(&bytes).unwrap(), time);
        }
    }
}
