//! Appointments, in the reader's time zone.

use super::phrases::{number, success, warning};
use super::rule;
use crate::app::time::{Timestamp, local_zone};
use crate::app::{
    Appointment, AppointmentRef, Appointments, Booking, Details, Edit, Extras, FreeTimes, Imported,
    Portion, Reach, Request, Rsvp, Selection, Span, Write,
};
use crate::terminal::table::table;
use crate::terminal::text::{BOLD, DIM, Line, PLAIN, WARNING, dim, plain, styled};

const DAY: &str = "%a %-d %b %Y";

/// The answer to a request for appointments.
pub fn listing(page: &Appointments, request: Option<&Request>) -> Vec<Line> {
    let Some(Request::Appointments(Selection { from, to, .. })) = request else {
        return list(page.appointments.iter());
    };
    // A node lists whole days by UTC, so the reader's days may touch one of another date.
    let is_on_those_days = |it: &&Appointment| {
        !it.extras.all_day
            || from.is_none_or(|from| it.end.utc_date() > from.local_date())
                && to.is_none_or(|to| it.start.utc_date() < to.local_date())
    };
    let until = page
        .until
        .map(|it| dim(format!("Series with no end are shown until {}.", it.format_local(DAY))));
    let rows = list(page.appointments.iter().filter(is_on_those_days));
    period(*from, *to).into_iter().chain(rows).chain(until).collect()
}

/// An agenda, which names each day once.
pub fn list<'a>(appointments: impl Iterator<Item = &'a Appointment>) -> Vec<Line> {
    let mut appointments = Vec::from_iter(appointments);
    if appointments.is_empty() {
        return vec![dim("No appointments.")];
    }
    appointments.sort_by_key(|it| (it.first_date(), !it.extras.all_day));
    let mut previous_day = None;
    let rows = appointments.into_iter().map(|it| {
        let is_new = previous_day.replace(it.first_date()) != Some(it.first_date());
        let day = if is_new { it.first_date().format("%a %e %b %Y") } else { String::new() };
        let hours =
            if it.extras.all_day { days(it.start, it.end) } else { hours(it.start, it.end) };
        [styled(BOLD, day), plain(hours), dim(format!("#{}", it.id)), title(it)]
    });
    table(["", "", ">", ""], rows)
}

/// The appointments that an error speaks of, set in under it.
pub fn cited(appointments: &[Appointment]) -> Vec<Line> {
    let row = |it: &Appointment| {
        [Line::default(), dim(format!("#{}", it.id)), plain(when(it)), title(it)]
    };
    table(["", ">", "", ""], appointments.iter().map(row))
}

/// An appointment in one phrase.
pub fn summary(appointment: &Appointment) -> Line {
    let (when, who) =
        (when(appointment) + &series(appointment), appointment.participants.join(", "));
    plain(&appointment.name).and(DIM, format!(" · {when} · {who}"))
}

/// All that was understood of a booking: `standup for Tue 12 Jan 2027 09:00–09:30 (30 min) with
/// bob`.
pub fn booking(Booking { name, start, end, participants, details }: &Booking) -> String {
    let mut text = match details.all_day {
        Some(true) => format!("{name} for {} {}", start.format_utc(DAY), days(*start, *end)),
        _ => format!("{name} for {} local time ({})", span(*start, *end), length(*start, *end)),
    };
    if !participants.is_empty() {
        text += &format!(" with {}", participants.join(", "));
    }
    text + &said(details)
}

/// What `details` say, each after a comma.
fn said(Details { rrule, zone, free, private, location, notes, .. }: &Details) -> String {
    let flag = |value: &Option<bool>, [no, yes]: [&str; 2]| {
        value.map(|it| if it { yes } else { no }.into())
    };
    let parts = [
        rrule.as_deref().map(|it| if it.is_empty() { "once".into() } else { rule::in_words(it) }),
        zone.as_ref().filter(|it| **it != local_zone()).map(|it| format!("by the clocks of {it}")),
        flag(free, ["busy", "free"]),
        flag(private, ["public", "private"]),
        location.as_ref().map(|it| format!("place \"{it}\"")),
        notes.as_ref().map(|it| format!("notes \"{it}\"")),
    ];
    parts.into_iter().flatten().map(|part: String| format!(", {part}")).collect()
}

/// What a write did to an appointment that was there already, which is `now` as the node names it.
pub fn changed(write: &Write, now: Option<&Appointment>) -> String {
    let name = |id: &dyn ToString| now.map_or(id.to_string(), named);
    let reach = |Portion { occurrence, scope }: Portion| match scope {
        _ if occurrence.is_none() => "",
        None | Some(Reach::One) => ", this once",
        Some(Reach::Following) => ", and those after it",
        Some(Reach::Series) => ", and all others alike",
    };
    match write {
        Write::Cancel { id, portion } => format!("cancelled {}{}", name(id), reach(*portion)),
        Write::Uncancel { id } => format!("brought back {}", name(id)),
        Write::Rsvp { id, reply, occurrence } => {
            let verb = if *reply == Rsvp::Declined { "declined" } else { "accepted" };
            format!(
                "{verb} {}{}",
                name(id),
                reach(Portion { occurrence: *occurrence, scope: None })
            )
        }
        Write::Edit { id, edit } => {
            let verb = if edit.start.is_some() { "moved" } else { "changed" };
            let people =
                now.filter(|_| edit.participants.is_some()).map(|it| it.participants.join(", "));
            let people = people.map(|names| format!(", for {names}")).unwrap_or_default();
            format!(
                "{verb} {}{}{people}{}",
                name(id),
                reach(edit.portion),
                said(&Details { rrule: None, ..edit.details.clone() })
            )
        }
        _ => "committed".into(),
    }
}

/// Which occurrences a write that has not taken effect was for.
pub fn portion(Portion { occurrence, scope }: &Portion) -> String {
    match (occurrence.map(|it| it.format_local(DAY)), scope) {
        (None, _) | (_, Some(Reach::Series)) => String::new(),
        (Some(day), Some(Reach::Following)) => format!(" from {day} on"),
        (Some(day), _) => format!(" on {day}"),
    }
}

/// How a move was read.
pub fn shift(id: &AppointmentRef, edit: &Edit) -> String {
    let to = edit.start.map(|start| span(start, edit.end.unwrap_or(start))).unwrap_or_default();
    format!("the move of #{id}{} to {to}", portion(&edit.portion))
}

/// What is odd enough about a booking that it may have been mistyped.
pub fn surprise(Booking { start, end, details, .. }: &Booking) -> Option<String> {
    let (clock, rule) = (start.format_local("%H:%M"), details.rrule.as_deref());
    let day = if details.all_day.is_some() { start.utc_date() } else { start.local_date() }.day();
    if day > 28
        && rule
            .is_some_and(|it| it.contains("MONTHLY") && !it.contains("BYDAY") && !it.contains("=-"))
    {
        return Some(format!(
            "months with no day {day} are left out; `every month on the last day` has them all"
        ));
    } else if details.all_day.is_some() {
        return (end.utc_date() <= Timestamp::now().local_date() && rule.is_none())
            .then(|| "that is in the past".into());
    } else if *end < Timestamp::now() && rule.is_none() {
        return Some("that is in the past".to_owned());
    }
    ("01:00".."06:00")
        .contains(&clock.as_str())
        .then(|| format!("{clock} is in the night; the afternoon needs pm"))
}

/// `standup (#4, Tue 12 Jan 2027 09:00–09:30)`.
pub fn named(appointment: &Appointment) -> String {
    format!(
        "{} (#{}, {}{})",
        appointment.name,
        appointment.id,
        when(appointment),
        series(appointment)
    )
}

/// How it repeats, if the row stands for a whole series.
fn series(Appointment { extras, .. }: &Appointment) -> String {
    let rule = extras.rrule.as_deref().filter(|_| extras.occurrence.is_none());
    rule.map(|rule| format!(", {}", rule::in_words(rule))).unwrap_or_default()
}

/// The days that a listing was asked to cover, if it was.
fn period(from: Option<Timestamp>, to: Option<Timestamp>) -> Option<Line> {
    let last = to.map(|to| Timestamp::from_millis(to.millis() - 1));
    Some(dim(match [from, last].map(|time| time.map(|time| time.format_local(DAY))) {
        [Some(first), Some(last)] if first == last => format!("On {first}:"),
        [Some(first), Some(last)] => format!("From {first} to {last}:"),
        [Some(first), None] => format!("From {first}:"),
        [None, last] => format!("Up to {}:", last?),
    }))
}

pub fn free(times: &FreeTimes, request: Option<&Request>) -> Vec<Line> {
    let who = Vec::from_iter(times.busy.keys().cloned()).join(", ");
    let wish = match request {
        Some(Request::Free(search)) => {
            format!(
                " of {} min or more in {}",
                search.minutes.unwrap_or(30),
                span(search.from, search.to)
            )
        }
        _ => String::new(),
    };
    if times.free.is_empty() {
        return vec![dim(format!("No time{wish} suits {who}."))];
    }
    let row =
        |&Span { start, end }| [Line::default(), plain(span(start, end)), dim(length(start, end))];
    [vec![dim(format!("Times{wish} that suit {who}:"))], table([""; 3], times.free.iter().map(row))]
        .concat()
}

pub fn imported(
    Imported { added, updated, skipped, unchanged, clashes, notes }: &Imported,
) -> Vec<Line> {
    let [added, updated, left, unchanged] =
        [*added, *updated, skipped - unchanged, *unchanged].map(number);
    let counts = format!(
        "imported: {added} added, {updated} updated, {unchanged} unchanged, {left} skipped"
    );
    let clashes = (*clashes > 0).then(|| {
        format!("{} of them clash with another of yours, and are marked", number(*clashes))
    });
    [success(&counts)]
        .into_iter()
        .chain(clashes.iter().chain(notes).map(|it| warning(it)))
        .collect()
}

/// What an import that has begun is waited for.
pub fn importing([done, total]: [u64; 2]) -> Option<String> {
    (total > 0).then(|| format!("the import, at {} of {}", number(done), number(total)))
}

/// `45 min`, `1 h 30 min` or `2 d 3 h`.
fn length(start: Timestamp, end: Timestamp) -> String {
    let seconds = (end.millis() - start.millis()) / 1000;
    let parts = [
        (seconds / 86_400, "d"),
        (seconds / 3600 % 24, "h"),
        (seconds / 60 % 60, "min"),
        (seconds % 60, "s"),
    ];
    let shown = parts.iter().filter(|(count, _)| *count > 0);
    shown.map(|(count, unit)| format!("{count} {unit}")).collect::<Vec<_>>().join(" ")
}

fn title(Appointment { name, participants, extras, .. }: &Appointment) -> Line {
    let Extras { occurrence, free, private, clash, location, .. } = extras;
    let marks = [(occurrence.is_some(), "repeats"), (*free, "free"), (*private, "private")];
    let marks = marks.into_iter().filter_map(|(holds, mark)| holds.then_some(mark));
    let marks: String =
        location.as_deref().into_iter().chain(marks).map(|it| format!(" · {it}")).collect();
    let line =
        plain(name).and(PLAIN, ' ').and(DIM, format!("({}){marks}", participants.join(", ")));
    if *clash { line.and(WARNING, " · clashes") } else { line }
}

fn when(Appointment { start, end, extras, .. }: &Appointment) -> String {
    match extras.all_day {
        true => format!("{} {}", start.format_utc(DAY), days(*start, *end)),
        false => span(*start, *end),
    }
}

/// `all day`, with the last day if that is another.
fn days(start: Timestamp, end: Timestamp) -> String {
    match end.utc_date().plus_days(-1) {
        last if last == start.utc_date() => "all day".into(),
        last => format!("all day, to {}", last.format(DAY)),
    }
}

/// `Tue 12 Jan 2027 09:00–09:30`.
fn span(start: Timestamp, end: Timestamp) -> String {
    format!("{} {}", start.format_local(DAY), hours(start, end))
}

/// `09:00–09:30`, with the day of the end if that is another.
fn hours(start: Timestamp, end: Timestamp) -> String {
    let last_day = Timestamp::from_millis(end.millis() - 1).max(start).local_date();
    let until = if last_day != start.local_date() {
        end.format_local(if last_day.year() == start.local_date().year() {
            "%-d %b %H:%M"
        } else {
            "%-d %b %Y %H:%M"
        })
    } else if end.local_date() != last_day {
        "24:00".to_owned()
    } else {
        end.format_local("%H:%M")
    };
    format!("{}–{until}", start.format_local("%H:%M"))
}
