//! Appointments, in the reader's time zone.

use crate::app::Appointment;
use crate::app::time::Timestamp;
use crate::terminal::table::table;
use crate::terminal::text::{BOLD, DIM, Line, PLAIN, dim, plain, styled};

const DAY: &str = "%a %-d %b %Y";

/// An agenda, which names each day once.
pub fn list(appointments: &[Appointment]) -> Vec<Line> {
    if appointments.is_empty() {
        return vec![dim("No appointments.")];
    }
    let mut previous_day = None;
    let rows = appointments.iter().map(|appointment| {
        let Appointment { id, start, end, .. } = *appointment;
        let is_new = previous_day.replace(start.local_date()) != Some(start.local_date());
        let day = if is_new { start.format_local("%a %e %b %Y") } else { String::new() };
        [styled(BOLD, day), plain(hours(start, end)), dim(format!("#{id}")), title(appointment)]
    });
    table(["", "", ">", ""], rows)
}

/// The appointments that an error speaks of, set in under it.
pub fn cited(appointments: &[Appointment]) -> Vec<Line> {
    let rows = appointments.iter().map(|appointment| {
        let when = plain(span(appointment.start, appointment.end));
        [Line::default(), dim(format!("#{}", appointment.id)), when, title(appointment)]
    });
    table(["", ">", "", ""], rows)
}

/// An appointment in one phrase.
pub fn summary(appointment: &Appointment) -> Line {
    let (when, who) =
        (span(appointment.start, appointment.end), appointment.participants.join(", "));
    plain(&appointment.name).and(DIM, format!(" · {when} · {who}"))
}

fn title(appointment: &Appointment) -> Line {
    plain(&appointment.name)
        .and(PLAIN, ' ')
        .and(DIM, format!("({})", appointment.participants.join(", ")))
}

/// `Tue 12 Jan 2027 09:00–09:30`.
pub fn span(start: Timestamp, end: Timestamp) -> String {
    format!("{} {}", start.format_local(DAY), hours(start, end))
}

/// `09:00–09:30`, with the day of the end if that is another.
fn hours(start: Timestamp, end: Timestamp) -> String {
    let last_day = Timestamp::from_millis(end.millis() - 1).local_date();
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
