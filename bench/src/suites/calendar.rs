//! What a full calendar costs a booking and a listing.

use std::cell::Cell;

use anyhow::{Result, ensure};

use super::service::checked;
use crate::load::closed_loop;
use crate::results::Sample;
use crate::setting::Setting;
use crate::systems::program::{self, Program};

/// The bookings in one request: enough that their share of the round of consensus is negligible.
const BATCH: u64 = 500;
/// There is one series for so many appointments.
const APPOINTMENTS_PER_SERIES: u64 = 100;
/// A week in which every hour has an appointment, and every series an occurrence.
const WEEK: &str = "GET /v1/appointments?from=2030-01-14T00:00:00Z&to=2030-01-21T00:00:00Z";
/// bob has one series in so many. alice and carol have them all.
const SHARE_OF_BOB: u64 = 20;

pub fn calendar(setting: &Setting) -> Result<Sample> {
    checked(setting, async |program: &mut Program, ledger| {
        let mut connection = program.connect(0).await?;
        let mut sample = Sample::default();
        let (mut booked, mut series) = (0, 0);
        for appointments in [1000, if setting.quick { 2000 } else { 100_000 }] {
            while booked < appointments {
                let lines = (booked..booked + BATCH).map(|it| batch_line(booking(it)));
                let send = async |_| program::batch(&mut connection, lines, "index").await;
                booked += ledger.record(BATCH, send).await?;
                let count = BATCH / APPOINTMENTS_PER_SERIES;
                let lines = (series..series + count).map(|it| batch_line(weekly(it)));
                let send = async |_| program::batch(&mut connection, lines, "index").await;
                series += ledger.record(count, send).await?;
            }
            let last = Cell::new(0);
            // A stride that shares no factor with the count visits every appointment.
            let scattered = || booking(last.replace((last.get() + 7919) % appointments));
            let singly =
                closed_loop(setting.span(1.0), vec![&mut connection], async |connection| {
                    let body = format!("{{{}}}", scattered());
                    let (status, answer) =
                        connection.exchange("POST /v1/appointments", &body).await?;
                    ensure!(status == 409, "a conflict was answered {status} {answer}");
                    Ok(1)
                });
            sample.push("refusal_ms", singly.await?.figures["p50_ms"]);
            let batched =
                closed_loop(setting.span(1.0), vec![&mut connection], async |connection| {
                    let lines = (0..BATCH).map(|_| batch_line(scattered()));
                    program::batch(connection, lines, "error").await.map(|()| BATCH)
                });
            sample.push("check_ms", 1e3 / batched.await?.figures["rate"]);

            for (name, user, own_series) in
                [("week", "&user=bob", series.div_ceil(SHARE_OF_BOB)), ("whole_week", "", series)]
            {
                let week = &format!("{WEEK}{user}");
                let rows = connection.request(week, "").await?.matches(r#"{"id":"#).count() as u64;
                ensure!(rows == 7 * 24 + own_series, "{own_series} series make {rows} rows");
                let listed =
                    closed_loop(setting.span(1.0), vec![&mut connection], async |connection| {
                        connection.request(week, "").await.map(|_| 1)
                    });
                sample.push(&format!("{name}_ms"), listed.await?.figures["p50_ms"]);
                sample.push(&format!("{name}_rows"), rows as f64);
            }
            sample.push("series", series as f64);
            sample.push("appointments", appointments as f64);
        }
        Ok(sample)
    })
}

/// The fields of a booking of all three users, in an hour that no other number has.
fn booking(number: u64) -> String {
    let (hour, days) = (number % 24, number / 24);
    let (day, month, year) = (days % 28 + 1, days / 28 % 12 + 1, days / 28 / 12 + 2030);
    let at = |minute| format!("{year}-{month:02}-{day:02}T{hour:02}:{minute}:00Z");
    fields(&format!("m{number}"), at("00"), at("45"), true)
}

/// Those of a series with no end, in two minutes of the week that nothing else has. None is on a
/// Sunday, when the clocks change.
fn weekly(number: u64) -> String {
    let (day, hour, minute) = (7 + number % 6, number / 6 % 24, 45 + number / 144 * 2);
    let at = |minute| format!("2030-01-{day:02}T{hour:02}:{minute}:00+01:00");
    let once = fields(
        &format!("s{number}"),
        at(minute),
        at(minute + 2),
        number.is_multiple_of(SHARE_OF_BOB),
    );
    once + r#","rrule":"FREQ=WEEKLY","zone":"Europe/Berlin""#
}

fn fields(name: &str, start: String, end: String, with_bob: bool) -> String {
    let invited = if with_bob { r#""bob","carol""# } else { r#""carol""# };
    format!(r#""name":"{name}","start":"{start}","end":"{end}","participants":[{invited}]"#)
}

fn batch_line(fields: String) -> String {
    format!(r#"{{"kind":"schedule",{fields}}}"#)
}
