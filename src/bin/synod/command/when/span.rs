//! When an appointment starts and ends.
//!
//! ```text
//! span   = moment (length | [joiner] moment [length])
//! moment = [day] clock [zone] [day] [zone]
//! ```
//!
//! What is said of one end holds for both, unless the other says otherwise: the day, the zone, and
//! the half of the day.

use super::clocks::{self, Clock, Form, HALF_DAY, clock, not_a_time};
use super::days::{Day, day, not_a_day};
use super::lengths::{Length, length};
use super::scanner::{Scanner, need};
use super::zones::{Zone, zone};
use crate::app::Span;
use crate::app::time::{Date, Timestamp};
use crate::command::context::{Context, Parsed};

/// The parts of a day that may be named beside it, with the hours that they can mean.
const PARTS: [(&str, std::ops::Range<u32>); 4] =
    [("morning", 0..12), ("afternoon", 12..19), ("evening", 16..24), ("night", 18..24)];

/// One end, as it was written.
struct Moment<'a> {
    day: Option<Day>,
    clock: Clock<'a>,
    zone: Option<Zone>,
}

/// A span, with the date and the zone in which its start was given.
pub struct Timed {
    pub span: Span,
    pub date: Date,
    pub zone: Zone,
}

/// Whether what comes next is meant as a time, rightly written or not, and so is no part of a name.
pub fn starts_span(mut text: Scanner, context: &Context) -> bool {
    skip_opening(&mut text);
    let is_day = |mut text: Scanner| !matches!(day_and_part(&mut text, context), Ok(None));
    if is_day(text) {
        return true;
    }
    skip_at(&mut text);
    // A number may end a name, as in "Room 101", unless a range goes on from it.
    clock(&mut text).is_some_and(|first| {
        !matches!(first.form, Form::Bare | Form::Military)
            || (joiner(&mut text) || text.phrase("and")) && clock(&mut text).is_some()
    })
}

/// Whether a day begins at any word of `text`.
pub fn names_a_day(text: Scanner, context: &Context) -> bool {
    let mut starts = text.0.match_indices(' ').map(|(at, _)| at).chain([0]);
    starts.any(|at| !matches!(day_and_part(&mut Scanner(&text.0[at..]), context), Ok(None)))
}

/// Whether `word` is a time or a length, and so is unlikely to be meant as a user.
pub fn is_time_or_length(word: &str) -> bool {
    let (mut as_time, mut as_length) = (Scanner(word), Scanner(word));
    clock(&mut as_time).is_some_and(|it| !matches!(it.form, Form::Bare | Form::Military))
        && as_time.0.is_empty()
        || length(&mut as_length).is_some() && as_length.0.is_empty()
}

/// Reads a start and an end, which is after it. If no day is named, it is the `fallback`.
pub fn span(text: &mut Scanner, context: &Context, fallback: Option<Date>) -> Parsed<Timed> {
    let fallback = fallback.map(Day::Fixed);
    let whole = *text;
    skip_opening(text);
    let mut ahead = *text;
    let day_leads = day_and_part(&mut ahead, context)?.is_some();
    let is_between = ahead.phrase("between");
    let mut start = moment(text, context, "START", true)?;
    let is_joined = joiner(text) || is_between && text.phrase("and");

    let timed = if !is_joined && let Some(length) = sole_length(text, start.clock)? {
        trailing(text, context, &mut start, true)?;
        let (clock, zone) = (start.clock.definite()?, start.zone.unwrap_or(Zone::Local));
        let date = start_date(start.day.or(fallback), clock, &zone, *text, context)?;
        let (start, end) = (zone.instant(date, clock.seconds)?, after(length, date, clock, &zone)?);
        Timed { span: Span { start, end }, date, zone }
    } else {
        let mut end = moment(text, context, "END", !day_leads)?;
        if start.day.is_none() {
            start.day = end.day.take().or(fallback);
        }
        range(start, end, text, context)?
    };
    if !text.is_at_word_end()
        && whole.0[..whole.0.len() - text.0.len()].ends_with(char::is_alphanumeric)
    {
        return Err(format!("did not expect {:?} right after the end", text.next_word()));
    }
    if timed.span.end <= timed.span.start {
        let [from, to] =
            [timed.span.start, timed.span.end].map(|time| time.format_local("%a %-d %b %H:%M"));
        return Err(format!(
            "the end ({to}) must come after the start ({from}); \
             add am or pm, or name the day before END, as in `fri 09:00 sat 08:00`"
        ));
    }
    Ok(timed)
}

/// Reads a start that has no end after it. If no day is named, it is the `fallback`.
pub fn lone_start(
    mut text: Scanner,
    context: &Context,
    fallback: Date,
) -> Parsed<Option<Timestamp>> {
    let Moment { day, clock, zone } = moment(&mut text, context, "START", true)?;
    if !text.next_word().is_empty() {
        return Ok(None);
    }
    let (clock, zone) = (clock.definite()?, zone.unwrap_or(Zone::Local));
    let date = start_date(day.or(Some(Day::Fixed(fallback))), clock, &zone, text, context)?;
    zone.instant(date, clock.seconds).map(Some)
}

/// Passes over what may introduce a time.
fn skip_opening(text: &mut Scanner) {
    let _ = text.sign("when:") || text.sign("time:") || text.sign("date:");
    text.any(&["from", "starting"]);
}

fn skip_at(text: &mut Scanner) {
    let _ = text.any(&["at", "from", "between"]) || text.sign("@") || text.sign("time:");
}

fn joiner(text: &mut Scanner) -> bool {
    text.any(&["to", "until", "till", "til", "through", "thru"])
        || ["->", "--", "-", "..", "/"].into_iter().any(|sign| text.sign(sign))
}

/// A day, and the place in [`PARTS`] of the part of it that was named.
fn day_and_part(text: &mut Scanner, context: &Context) -> Parsed<Option<(Day, Option<usize>)>> {
    let part = |text: &mut Scanner| PARTS.iter().position(|(part, _)| text.phrase(part));
    let tonight = text.phrase("tonight").then_some(PARTS.len() - 1);
    if let Some(part) = tonight.or_else(|| text.attempt(|it| need(it.phrase("this")).and(part(it))))
    {
        return Ok(Some((Day::Fixed(context.now.local_date()), Some(part))));
    }
    Ok(day(text, context)?.map(|day| (day, part(text))))
}

/// Reads the end that the usage calls `what`. Its day comes first, or last if it `may_trail`.
fn moment<'a>(
    text: &mut Scanner<'a>,
    context: &Context,
    what: &str,
    may_trail: bool,
) -> Parsed<Moment<'a>> {
    let leading = day_and_part(text, context)?;
    let is_iso = leading.is_some()
        && text.attempt(|it| need(it.take("T") && it.0.starts_with(char::is_numeric))).is_some();
    if !is_iso && what == "START" {
        text.sign("-");
    }
    skip_at(text);
    let mut clock = clock(text).ok_or_else(|| not_a_time(*text, what))?;
    if is_iso {
        clock.form = Form::Iso;
    }
    if let Some((_, Some(part))) = leading {
        clock = clock.within(PARTS[part].0, PARTS[part].1.clone())?;
    }
    let mut moment = Moment { day: leading.map(|(day, _)| day), clock, zone: zone(text, is_iso)? };
    trailing(text, context, &mut moment, may_trail)?;
    Ok(moment)
}

/// Reads the day and the zone that `moment` still lacks, if they come next.
fn trailing(
    text: &mut Scanner,
    context: &Context,
    moment: &mut Moment,
    with_day: bool,
) -> Parsed<()> {
    if with_day
        && moment.day.is_none()
        && let Some((day, part)) = day_and_part(text, context)?
    {
        moment.day = Some(day);
        if let Some((part, hours)) = part.map(|part| PARTS[part].clone()) {
            moment.clock = moment.clock.within(part, hours)?;
        }
    }
    if moment.zone.is_none() {
        moment.zone = zone(text, false)?;
    }
    Ok(())
}

/// The length that stands in place of an end, if one does.
fn sole_length(text: &mut Scanner, start: Clock) -> Parsed<Option<Length>> {
    if let Some(length) = text.attempt(bracketed_length) {
        return Ok(Some(length));
    }
    if text.any(&["for", "lasting"]) || text.sign("+") {
        let in_figures = |it: &mut Scanner| {
            let clock = clock(it).filter(|it| it.form == Form::Digits && it.typed.contains(':'))?;
            Some(Length { days: 0, minutes: clock.seconds / 60 })
        };
        let refusal = format!("{:?} is not a length; try 45min, 1h30 or 2 days", text.next_word());
        return length(text).or_else(|| text.attempt(in_figures)).map(Some).ok_or(refusal);
    }
    let as_time = clock(&mut { *text }).filter(|it| it.form == Form::French);
    let could_end = |end: &Clock| match start.form {
        Form::French => true,
        Form::HalfDay => false,
        _ => end.seconds > start.seconds && end.seconds >= 6 * clocks::HOUR,
    };
    match as_time.filter(could_end) {
        Some(Clock { typed, .. }) => {
            Err(format!("{typed} could be an end or a length; type `to {typed}` or `for {typed}`"))
        }
        None => Ok(length(text)),
    }
}

fn bracketed_length(text: &mut Scanner) -> Option<Length> {
    need(text.sign("("))?;
    length(text).filter(|_| text.sign(")"))
}

fn range(start: Moment, end: Moment, text: &mut Scanner, context: &Context) -> Parsed<Timed> {
    // By itself, `1400` is more likely a stray year, and `1h` a length, than the end of `9:00`.
    let (from, to) = (start.clock, end.clock);
    let is_later_hour = from.form != Form::HalfDay && to.seconds > from.seconds;
    if from.form != to.form
        && (to.form == Form::Military || to.form == Form::French && !is_later_hour)
    {
        return Err(not_a_time(Scanner(to.typed), "END"));
    }
    let start_zone = start.zone.clone().or(end.zone.clone()).unwrap_or(Zone::Local);
    let settled = clocks::settle(from, to);
    let date = start_date(
        start.day,
        settled.as_ref().map_or(from, |it| it[0]),
        &start_zone,
        *text,
        context,
    )?;
    let end_date = end.day.map(|day| day.on_or_after(date)).transpose()?;
    let ([from, to], end_date) = match end_date {
        Some(other) if other != date => ([from.definite()?, to.definite()?], other),
        _ => (settled?, date),
    };
    let zones = match (start.zone, end.zone) {
        (Some(first), Some(second)) => [first, second],
        (Some(zone), None) => [zone.clone(), shared(zone, date, from)],
        (None, Some(zone)) => [shared(zone.clone(), end_date, to), zone],
        (None, None) => [Zone::Local, Zone::Local],
    };
    let begins = zones[0].instant(date, from.seconds)?;
    // The clocks may change in the night, so only the day that is meant has to have the time.
    let may_be_afternoon = end.clock.is_open() && from.seconds < 17 * clocks::HOUR;
    let is_overnight = end.day.is_none() && !may_be_afternoon && {
        let offset = zones[1].offsets(date, to.seconds).ok().and_then(|it| it.last().copied());
        let offset = offset.or(zones[0].offsets(date, from.seconds)?.first().copied());
        runs_overnight(
            begins,
            Zone::Offset(offset.unwrap_or(0)).instant(date, to.seconds)?,
            from,
            to,
        )
    };
    let span = [begins, zones[1].instant(end_date.plus_days(is_overnight.into()), to.seconds)?];
    match text.attempt(bracketed_length) {
        Some(length) if after(length, date, from, &zones[0])? != span[1] => {
            Err("the length in brackets does not agree with the end; give one of them".into())
        }
        _ => {
            Ok(Timed { span: Span { start: span[0], end: span[1] }, date, zone: zones[0].clone() })
        }
    }
}

/// Whether an end that comes before its start on the same day is meant for the next. `22:00 02:00`
/// is, and so is `6pm 8am`, but `10:00 09:00` is more likely a slip than 23 hours.
fn runs_overnight(start: Timestamp, same_day_end: Timestamp, from: Clock, to: Clock) -> bool {
    let early_by = (start.millis() - same_day_end.millis()) / 1000;
    let is_pm_to_am = [from.form, to.form] == [Form::HalfDay; 2]
        && (to.seconds + 1..=from.seconds).contains(&HALF_DAY);
    early_by > 0 && (early_by >= HALF_DAY.into() || is_pm_to_am)
}

/// The zone of the other end, given that of the one at `clock`. An offset that only picks one of
/// two equal local times says nothing about it.
fn shared(zone: Zone, date: Date, clock: Clock) -> Zone {
    match (&zone, Zone::Local.offsets(date, clock.seconds).as_deref()) {
        (Zone::Offset(offset), Ok(both @ [_, _])) if both.contains(offset) => Zone::Local,
        _ => zone,
    }
}

/// The date of a start. `rest` is where a day was last looked for.
fn start_date(
    day: Option<Day>,
    clock: Clock,
    zone: &Zone,
    rest: Scanner,
    context: &Context,
) -> Parsed<Date> {
    let day = day.ok_or_else(|| not_a_day(rest.next_word()))?;
    let date = day.on_or_after(context.now.local_date())?;
    // On Friday evening, "fri 9am" is next week's.
    let has_passed = zone.instant(date, clock.seconds).is_ok_and(|start| start < context.now);
    Ok(if matches!(day, Day::Weekday(_)) && has_passed { date.plus_days(7) } else { date })
}

/// The instant `length` after `clock` on `date`.
fn after(length: Length, date: Date, clock: Clock, zone: &Zone) -> Parsed<Timestamp> {
    let last_day = zone.instant(date.plus_days(length.days as i16), clock.seconds)?;
    Ok(Timestamp::from_millis(last_day.millis() + i64::from(length.minutes) * 60_000))
}
