//! Moving a whole series, and cutting one in two.

use jiff::ToSpan;

use super::Fault;
use super::clock::{self, civil, midnight};
use super::recur::{DATED_PARTS, Recur, TIMED_PARTS, WEEKDAYS};
use super::series::{Instance, Series};
use super::timing::Timing;
use super::zones::Zone;
use crate::app::Span;
use crate::app::calendar::times::{DAY, Occurrence, Times, from_seconds, seconds};
use crate::app::time::Timestamp;

pub const TOO_INTRICATE: &str = "this series has several rules, or an exception that changes all later \
    occurrences; change its times in the program that made it";
const NEEDS_RULE: &str = "the rule of this series cannot follow that move; give a new rule with it";

/// What an edit asks of an occurrence's times.
pub struct Change {
    pub zone: Zone,
    pub all_day: bool,
    pub span: Span,
    /// A new rule, or none any more.
    pub rule: Option<Option<Recur>>,
}

/// Gives `anchor` the times that are asked, and moves all other occurrences alike. What was cancelled
/// stays so, and what was moved by itself stays where it is. Returns the new original of `anchor`.
pub fn retime(series: &mut Series, anchor: Occurrence, asked: Change) -> Result<Timestamp, Fault> {
    let old = series.0[0].timing.clone();
    let mut new = Timing::once(asked.zone, asked.all_day, asked.span);
    let rule = asked.rule.filter(|rule| rule.as_ref() != old.rules.first());
    let is_as_before =
        asked.span == anchor.span && (new.all_day, &new.zone.id) == (old.all_day, &old.zone.id);
    if is_as_before && rule.is_none() {
        return Ok(anchor.original);
    } else if series.main().is_none() && series.0.len() > 1 {
        return Err("only single occurrences of this series are here; move each by itself".into());
    } else if series.main().is_none() || !old.is_series() || rule == Some(None) {
        new.rules.extend(rule.flatten());
        series.0.truncate(1);
        (series.0[0].timing, series.0[0].original) = (new, None);
        if series.0[0].timing.is_series() || old.is_series() {
            series.0[0].event.remove(&["RECURRENCE-ID"]);
        }
        series.0[0].write_timing();
        return Ok(asked.span.start);
    }
    check_is_simple(series)?;

    // If the anchor was moved by itself and stays, so do the others.
    let [from, to] = match is_as_before {
        true => [old.zone.local(anchor.original); 2],
        false => [old.zone.local(anchor.original), new.start],
    };
    let length = if is_as_before { old.length() } else { new.length() };
    let (old_times, keeps_rule) = (old.times()?, rule.is_none());
    new.start = old.start + to - from;
    match (rule.flatten(), old.rules.first()) {
        (Some(rule), _) => {
            new.rules.push(rule);
            new.start =
                new.starts()?.ok_or("the rule gives no occurrence from the start on")?.first[0];
        }
        (None, Some(rule)) => follow(rule.clone(), &old, &mut new, [from, to])?,
        (None, None) => {}
    }
    new.end = new.zone.instant(new.start + length).max(new.zone.instant(new.start));

    let new_times = new.times()?;
    let moved = |original: Timestamp| {
        let by_number = || {
            let (old, new) = (old_times.repeat.as_ref()?, new_times.repeat.as_ref()?);
            Some(
                new.nth(old.number_of(original).filter(|&it| keeps_rule && it < new.starts.count)?)
                    .original,
            )
        };
        by_number().unwrap_or_else(|| new.zone.instant(old.zone.local(original) + to - from))
    };
    let later =
        |start, end: Timestamp| from_seconds(seconds(moved(start)) + seconds(end) - seconds(start));
    let added = old
        .added
        .iter()
        .map(|&(start, end)| (moved(start), end.map(|end| later(start, end))))
        .collect();
    let excluded = old.excluded.iter().map(|&start| moved(start)).collect();
    let shown = moved(anchor.original);
    for exception in &mut series.0[1..] {
        let Some(original) = exception.original else { continue };
        let was_in_place = exception.timing.span() == old.span_at(old.zone.local(original));
        if was_in_place || original == anchor.original && !is_as_before {
            let span = new.span_at(new.zone.local(moved(original)));
            exception.timing = Timing::once(new.zone.clone(), new.all_day, span);
            exception.write_timing();
        }
        exception.original = Some(moved(original));
        exception.event.set(new.property("RECURRENCE-ID", moved(original)));
    }
    let is_left_over = |it: &Instance| {
        let is_in_place =
            |original| it.timing.span().start == original && new_times.find(original).is_none();
        !keeps_rule && it.original.is_some_and(is_in_place)
    };
    series.0.retain(|instance| !is_left_over(instance));
    series.0[0].timing = Timing { added, excluded, ..new };
    series.0[0].write_timing();
    Ok(shown)
}

/// Gives `new` the rule of `old`, changed so that the occurrence at `from` comes at `to`, and so that
/// there are as many as before.
fn follow(
    mut rule: Recur,
    old: &Timing,
    new: &mut Timing,
    [from, to]: [i64; 2],
) -> Result<(), Fault> {
    let days = (midnight(to) - midnight(from)) / DAY;
    let is_by_month = matches!(rule.get("FREQ"), Some("MONTHLY" | "YEARLY"));
    if (to - from) % DAY != 0 && rule.has_any(&TIMED_PARTS)
        || days != 0 && !is_by_month && rule.has_any(&DATED_PARTS)
    {
        return Err(NEEDS_RULE.into());
    }
    let until = rule.until(&old.zone)?;
    rule.set("UNTIL", None);
    if days != 0 && is_by_month {
        follow_date(&mut rule, from, to)?;
        let [from, to] = [from, to].map(civil);
        let months = i32::from(to.year() - from.year()) * 12 + i32::from(to.month() - from.month());
        let month = civil(old.start).date().first_of_month().saturating_add(months.months());
        let starts = rule.starts(clock::local(month.to_datetime(to.time())), &new.zone)?;
        new.start = starts.ok_or(NEEDS_RULE)?.first[0];
    } else if days != 0
        && let Some(list) = rule.get("BYDAY")
    {
        let turned = |day: &str| {
            let place = WEEKDAYS.iter().position(|it| *it == day).unwrap_or(0);
            WEEKDAYS[(place as i64 + days).rem_euclid(7) as usize]
        };
        let list = Vec::from_iter(list.split(',').map(turned)).join(",");
        // In every other week, the days must stay in the same week as each other.
        if list.contains(',') && rule.number("INTERVAL")? > Some(1) {
            rule.set("WKST", Some(turned(rule.get("WKST").unwrap_or("MO")).into()));
        }
        rule.set("BYDAY", Some(list));
    }
    if let Some(until) = until {
        let count = old.starts()?.map_or(1, |starts| starts.count);
        let mut counted = rule.clone();
        counted.set("COUNT", Some((count + 1).to_string()));
        let starts = counted.starts(new.start, &new.zone)?.filter(|starts| starts.count > count);
        let until =
            starts.map_or(until, |it| match (it.nth(count - 1)..it.nth(count)).contains(&until) {
                true => until,
                false => it.nth(count - 1),
            });
        rule.set_until(until, &new.zone, new.all_day);
    }
    new.rules.push(rule);
    Ok(())
}

/// Makes a monthly or yearly rule name the date of `to` in the way that it named that of `from`.
fn follow_date(rule: &mut Recur, from: i64, to: i64) -> Result<(), Fault> {
    let is_list = ["BYDAY", "BYMONTHDAY", "BYMONTH"]
        .iter()
        .filter_map(|it| rule.get(it))
        .any(|it| it.contains(','));
    let is_yearly = rule.get("FREQ") == Some("YEARLY");
    let is_by_both = rule.has_any(&["BYDAY"]) && rule.has_any(&["BYMONTHDAY"]);
    if is_list || is_by_both || rule.has_any(&["BYYEARDAY", "BYWEEKNO"]) {
        return Err(NEEDS_RULE.into());
    }
    let (from, to) = (civil(from), civil(to));
    let position = rule.get("BYSETPOS").unwrap_or_default().to_owned();
    match rule.get("BYDAY").map(|day| position.clone() + day) {
        // Every Monday of the month, or the 20th Monday of the year.
        Some(day)
            if day.len() == 2
                || position.contains(',')
                || is_yearly && !rule.has_any(&["BYMONTH"]) =>
        {
            return Err(NEEDS_RULE.into());
        }
        Some(day) => {
            let is_last =
                to.day() + 7 > to.days_in_month() && (day.starts_with('-') || to.day() > 28);
            let nth = if is_last { -1 } else { (to.day() + 6) / 7 };
            let weekday = WEEKDAYS[to.weekday().to_monday_zero_offset() as usize];
            rule.set("BYDAY", Some(format!("{nth}{weekday}")));
        }
        None => {
            let is_from_end = rule.get("BYMONTHDAY").is_some_and(|day| day.starts_with('-'))
                && from.month() == to.month();
            let day = if is_from_end { to.day() - to.days_in_month() - 1 } else { to.day() };
            rule.set("BYMONTHDAY", Some(day.to_string()));
        }
    }
    rule.set("BYSETPOS", None);
    if is_yearly || rule.has_any(&["BYMONTH"]) {
        rule.set("BYMONTH", Some(to.month().to_string()));
    }
    Ok(())
}

/// Ends `series` before the occurrence `first`, and returns the series that goes on from there.
pub fn split(series: &mut Series, first: Timestamp) -> Result<Series, Fault> {
    check_is_simple(series)?;
    let place = series.0.partition_point(|instance| instance.original < Some(first));
    let mut following = series.0.split_off(place);
    let Some(main) = series.0.first_mut().filter(|it| it.original.is_none()) else {
        return Ok(Series(following));
    };
    let (mut next, Times { repeat, .. }) = (main.clone(), main.timing.times()?);
    let (rest, later) = (&mut main.timing, &mut next.timing);
    later.added = rest.added.extract_if(.., |&mut (start, _)| start >= first).collect();
    later.excluded = rest.excluded.extract_if(.., |&mut start| start >= first).collect();
    later.start = later.zone.local(first);
    match repeat.map(|repeat| (repeat.before(first), repeat.starts)) {
        Some((passed, starts)) if passed < starts.count => {
            later.start = starts.nth(passed);
            let count = later.rules[0].number("COUNT")?;
            later.rules[0].set("COUNT", count.map(|count| (count - passed).to_string()));
            rest.rules[0].set("COUNT", None);
            let last = if passed > 0 { starts.nth(passed - 1) } else { rest.start };
            rest.rules[0].set_until(
                (midnight(last) + DAY).min(later.start) - 1,
                &rest.zone,
                rest.all_day,
            );
        }
        _ => later.rules.clear(),
    }
    later.end = rest.span_at(later.start).end;
    main.write_timing();
    next.write_timing();
    following.insert(0, next);
    Ok(Series(following))
}

fn check_is_simple(series: &Series) -> Result<(), Fault> {
    let timing = &series.0[0].timing;
    match timing.rules.len() > 1
        || !timing.exclusion_rules.is_empty()
        || series.0.iter().any(Instance::reaches_on)
    {
        true => Err(TOO_INTRICATE.into()),
        false => Ok(()),
    }
}
