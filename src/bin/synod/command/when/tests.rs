//! Times by example. It is noon on Wednesday 6 January 2027.

use crate::app::time::{Date, Timestamp};
use crate::app::{Appointment, Booking, Extras, Request, Selection, Write};
use crate::command::{Command, Context, parse};

fn at(day: u32, hour: u32) -> Timestamp {
    Timestamp::from_local(Date::new(2027, 1, day).unwrap(), hour * 60).unwrap()
}

fn context() -> Context {
    Context { now: at(6, 12), date_order: None }
}

fn request(line: &str) -> Result<Request, String> {
    match parse(line, &context())? {
        Some(Command::Request(request)) => Ok(request),
        other => panic!("{line} gave {other:?}"),
    }
}

fn booking(words: &str) -> Result<Booking, String> {
    match request(&format!("schedule {words}"))? {
        Request::Write(Write::Schedule(booking)) => Ok(booking),
        other => panic!("{words} gave {other:?}"),
    }
}

/// Asserts that `read` makes the expected of each way of typing it, and lists all that it does not.
#[track_caller]
fn assert_all(table: &[(&str, &[&str])], read: impl Fn(&str) -> Result<String, String>) {
    let cases =
        table.iter().flat_map(|(expected, ways)| ways.iter().map(move |way| (expected, way)));
    let wrong: Vec<_> = cases
        .map(|(expected, way)| (way, expected, read(way)))
        .filter(|(_, expected, found)| found.as_deref() != Ok(**expected))
        .map(|(way, expected, found)| format!("{way:?}: expected {expected}, found {found:?}"))
        .collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn when(words: &str, format: impl Fn(Timestamp) -> String) -> Result<String, String> {
    let Booking { name, start, end, participants, .. } = booking(&format!("x {words}"))?;
    if name != "x" || !participants.is_empty() {
        return Err(format!("named {name:?}, with {participants:?}"));
    }
    Ok(format!("{} to {}", format(start), format(end)))
}

fn local(words: &str) -> Result<String, String> {
    when(words, |time| time.format_local("%-d %H:%M"))
}

#[test]
fn what_is_said_of_one_end_holds_for_both() {
    let table: &[(&str, &[&str])] = &[
        (
            "8 14:00 to 8 15:00",
            &[
                "2:00-3:00pm",
                "2-3pm",
                "2 - 3 PM",
                "2pm-3",
                "2pm 3:00",
                "2p-3p",
                "2 to 3 p.m.",
                "02:00-03:00pm",
                "02:00pm-03:00",
                "2:00 PM – 3:00 PM",
                "2:00\u{202f}PM\u{2009}—\u{2009}3:00\u{202f}PM",
                "from 2pm to 3pm",
                "at 2pm until 3pm",
                "between 2 and 3pm",
                "14-15",
                "14:00..15:00",
                "1400-1500",
                "14h-15h",
                "14.00-15.00 Uhr",
                "14:00:00 15:00:00",
                "afternoon 2-3",
                "2 o'clock in the afternoon till 3",
                "2pm-3pm (1 hour)",
                "@ 2pm -> 3pm",
            ],
        ),
        ("8 19:30 to 8 21:00", &["7:30-9pm", "730pm-9pm", "evening 7:30 to 9", "19h30 to 21h"]),
        ("8 07:30 to 8 21:00", &["07:30-9pm", "7:30am-9pm"]),
        ("8 11:00 to 8 13:00", &["11-1pm", "11am-1", "11:00 1pm", "11-13"]),
        ("8 09:00 to 8 17:00", &["9-5pm", "9am-5", "9-17", "0900 1700", "9am 5:00", "9:00-5:00"]),
        ("8 12:00 to 8 13:00", &["12-1pm", "noon-1", "12 noon to 1pm", "midday 1pm", "12:00-1:00"]),
        ("8 11:00 to 8 12:00", &["11-12pm", "11-noon", "11am-12"]),
        ("8 09:00 to 8 11:00", &["09-11", "9-11:00", "9:00 11:00", "9-11am", "morning 9-11"]),
        ("8 02:00 to 8 03:00", &["2:00-3:00", "2-3am"]),
        ("8 22:00 to 9 00:00", &["10-midnight", "10pm-12", "22:00 00:00", "10pm 12am"]),
        (
            "8 22:00 to 9 02:00",
            &[
                "10pm 2am",
                "22:00 02:00",
                "10-2am",
                "10pm-2",
                "22h-2h",
                "10pm to sat 2am",
                "10pm - 9 Jan 2am",
            ],
        ),
        ("8 18:00 to 9 08:00", &["6pm 8am"]),
        ("8 09:00 to 9 17:00", &["9:00 sat 5pm"]),
    ];
    assert_all(table, |times| local(&format!("fri {times}")));
}

#[test]
fn a_length_may_stand_for_the_end() {
    let table: &[(&str, &[&str])] = &[
        (
            "8 15:00 to 8 16:00",
            &[
                "3pm 1h",
                "3pm for an hour",
                "15:00 60m",
                "15:00 +1h",
                "3pm (1 hr)",
                "15h for 1h",
                "15 one hour",
            ],
        ),
        (
            "8 15:00 to 8 16:30",
            &[
                "3pm 1h30",
                "3pm 1h30m",
                "3pm 1h 30min",
                "3pm 90 minutes",
                "3pm 1.5h",
                "3pm 1,5 hours",
                "3pm for 1:30",
                "3pm for an hour and a half",
                "3pm 1 hour and 30 minutes",
                "3pm for one and a half hours",
            ],
        ),
        ("8 15:00 to 8 15:30", &["3pm half an hour", "3pm 30 mins", "3pm 0.5h"]),
        ("8 15:00 to 10 17:00", &["3pm 2 days 2h", "3pm 50h"]),
    ];
    assert_all(table, |times| local(&format!("fri {times}")));
}

#[test]
fn a_day_comes_before_or_after_its_times() {
    let table: &[(&str, &[&str])] = &[
        (
            "15 14:00 to 15 15:00",
            &[
                "next fri 2-3pm",
                "fri next week 2-3pm",
                "next week on Friday 2-3pm",
                "2-3pm next fri",
                "on the 15th of January at 2pm for 1h",
                "Fri the 15th 2-3pm",
                "15/1 2-3pm",
                "1/15 2-3pm",
                "15.1. 14-15",
                "in 9 days 2-3pm",
                "2pm 15 Jan 1h",
                "2pm for 1h on Jan 15",
                "2027-01-15T14:00 1h",
                "2027-01-15T14:00/2027-01-15T15:00",
                "2027-01-15 14:00:00 to 2027-01-15 15:00:00",
                "from 2pm to 3pm on 15 January 2027",
                "Fri. Jan. 15 - 2pm-3pm",
                "Jan-15-2027 2-3pm",
            ],
        ),
        ("8 14:00 to 8 15:00", &["this fri 2-3pm", "the day after tomorrow 2-3pm", "2-3pm Friday"]),
        ("7 14:00 to 7 15:00", &["Tomorrow, 7 January, 2-3pm", "tomorrow afternoon at 2 for 1h"]),
        ("6 20:00 to 6 21:00", &["tonight 8-9", "this evening at 8 for 1h", "8-9 tonight"]),
        ("13 14:00 to 13 15:00", &["next wed 2-3pm", "in a week 2-3pm"]),
        ("8 22:00 to 9 02:00", &["10pm fri to 2am sat"]),
        ("6 09:00 to 6 10:00", &["this wed 9-10am", "2027-01-06T09:00 2027-01-06T10:00"]),
    ];
    assert_all(table, local);
}

#[test]
fn zones_are_read_by_offset_and_by_name() {
    let table: &[(&str, &[&str])] = &[
        (
            "01-12 14:00 to 01-12 15:00",
            &[
                "12 Jan 14:00UTC 15:00",
                "12 Jan 14:00 15:00 GMT",
                "12 Jan 2pm UTC-3pm",
                "12 Jan 2pmUTC 1h",
                "12 Jan 14:00Z 1h",
                "2027-01-12T14:00:00.000Z 1h",
                "2027-01-12T09:00-05:00 1h",
                "2027-01-12T19:30+0530 1h",
                "12 Jan 3-4pm Europe/Berlin",
                "12 Jan 3pm europe/berlin-4pm",
                "12 Jan 3-4pm cet",
                "12 Jan 3pm 1h Berlin time",
                "12 Jan 9-10am in New York",
                "12 Jan 9-10am ET",
                "12 Jan 6-7am Pacific",
                "12 Jan 9am EST to 7am PST",
                "12 Jan 16:00-17:00 UTC +2",
                "12 Jan 19:30-20:30 India Standard Time",
                "12 Jan 9-10am America/Port-au-Prince",
            ],
        ),
        (
            "07-12 13:00 to 07-12 14:00",
            &["12 Jul 9-10am ET", "12 Jul 9-10am EDT", "12 Jul 2-3pm BST", "12 Jul 3-4pm (Paris)"],
        ),
        ("11-07 06:30 to 11-07 07:30", &["7 Nov 1:30am EST 1h"]),
        ("03-13 17:00 to 03-14 16:00", &["13 Mar noon ET 1 day"]),
        ("03-13 17:00 to 03-14 17:00", &["13 Mar noon ET 24h"]),
        ("03-15 03:00 to 03-15 06:30", &["14 Mar 11pm-2:30am ET"]),
        ("01-12 23:00 to 01-13 06:00", &["12 Jan 6pm ET to 7am CET"]),
    ];
    assert_all(table, |words| when(words, |time| time.format_utc("%m-%d %H:%M")));
}

#[test]
fn times_are_read_as_mail_programs_write_them() {
    let table: &[(&str, &[&str])] = &[(
        "07-13 18:00 to 07-13 19:00",
        &[
            "When: Tuesday, July 13, 2027 2:00 PM-3:00 PM (UTC-05:00) Eastern Time (US & Canada).",
            "Tuesday, 13 July 2027 20:00-21:00 (UTC+01:00) Amsterdam, Berlin, Bern, Rome, Vienna",
            "Tuesday, 13 July 2027 19:00-20:00 (UTC+00:00) Dublin, Edinburgh, Lisbon, London",
            "Tuesday Jul 13, 2027 ⋅ 2pm – 3pm (Eastern Time - New York)",
            "Tuesday, July 13⋅11:00am – 12:00pm (Mountain Standard Time - Phoenix)",
            "Time: Jul 13, 2027 02:00 PM Eastern Time (US and Canada) for 1 hour",
            "July 13, 2027 at 2:00\u{202f}PM to 3:00\u{202f}PM, EDT",
            "8:00pm - 9:00pm, Tuesday, July 13, 2027 (Central European Summer Time)",
            "Tue, 13 Jul 2027 14:00:00 -0400 1h",
            "\u{200e}Tue 7/13/2027 6:00 PM - 7:00 PM (UTC)",
        ],
    )];
    assert_all(table, |words| when(words, |time| time.format_utc("%m-%d %H:%M")));
}

#[test]
fn a_name_runs_up_to_the_time_and_users_follow_it() {
    let table: &[(&str, &[&str])] = &[
        (
            "Design review: bob carol",
            &[
                "Design review fri 2-3pm bob and carol",
                "Design review on fri 2-3pm with bob, and @carol.",
                "Design review at 2pm fri for 1h with bob & carol",
                "\"Design review\" fri 2-3pm bob; carol",
            ],
        ),
        ("Room 101: ", &["Room 101 fri 2-3pm"]),
        ("Sprint 12: ", &["Sprint 12 tomorrow 2-3pm"]),
        ("Lunch at Joe's, part 2: may", &["Lunch at Joe's, part 2 fri 12-1pm may"]),
        ("Black Friday: ", &["\"Black Friday\" mon 2-3pm"]),
        ("x: sofia pt est sun", &["x fri 2-3pm sofia pt @est sun"]),
    ];
    assert_all(table, |words| {
        booking(words).map(|it| format!("{}: {}", it.name, it.participants.join(" ")))
    });
}

#[test]
fn what_could_be_misread_is_refused() {
    let table: &[(&str, &[&str])] = &[
        ("morning or afternoon", &["fri 2-3", "fri 9 5", "fri 3 1h", "fri 9 sat 5pm", "fri 2-15"]),
        ("morning or evening", &["fri 09:00-10:00pm"]),
        (
            "must come after",
            &[
                "fri 10:00 9:00",
                "fri 10am 9am",
                "fri 10:00 9am",
                "fri 3pm 0m",
                "fri 3pm 1:30",
                "fri 14:00 2:00",
            ],
        ),
        ("an end or a length", &["fri 9h 10h", "fri 9:00 12h"]),
        (
            "is not a time",
            &[
                "fri 3pm - 1h",
                "fri 3pm 1.30h",
                "Jan 12 10:00 2027",
                "fri 9:75 10:00",
                "fri half past 3pm 4pm",
                "Friday sale mon 2-3pm",
            ],
        ),
        ("does not repeat on Fri 8 Jan", &["fri 2-3pm every mon", "fri 2-3pm monthly on the 15th"]),
        (
            "does not say how often",
            &["every 2nd tue 2-3pm", "fri 2-3pm every so often", "fri 2-3pm every 0 days"],
        ),
        ("twice in one", &["fri 2-3pm biweekly"]),
        ("before it starts", &["fri 2-3pm daily until yesterday"]),
        ("is not a day", &["fri 2-3pm weekly until March", "fri 2-3pm weekly until 5pm"]),
        ("is not a length", &["fri 3pm for 30"]),
        ("does not agree", &["fri 2-3pm (2 hours)"]),
        ("several zones", &["fri 2-3pm CST", "fri 2-3pm ist"]),
        ("not in force", &["12 Jul 2-3pm EST", "12 Jan 2-3pm CEST"]),
        ("is not a time zone", &["fri 2-3pm Europe/Berlim"]),
        ("does not have the offset", &["fri 2-3pm (UTC+05:00) Eastern Time"]),
        ("skips it", &["14 Mar 2:30am ET 1h"]),
        ("comes twice", &["7 Nov 1:30am ET 1h"]),
        ("could be 1 February or 2 January", &["1/2 2-3pm"]),
        ("is a Tuesday", &["mon 12 Jan 2-3pm", "mon the 12th 2-3pm"]),
        ("that day is 2027-01-07", &["tomorrow 8 Jan 2-3pm"]),
        ("not in the night", &["tonight 1-2"]),
        ("DAY is missing", &["2-3pm"]),
        ("did you mean `friday`", &["firday 2-3pm", "2-3pm firday"]),
        (
            "seems to belong to the time",
            &[
                "nxt fri 2-3pm",
                "a week from fri 2-3pm",
                "second tuesday 2-3pm",
                "half past 3pm 4pm fri",
                "2 days after tomorrow 2-3pm",
                "not fri 2-3pm",
                "next month 27th 9-10am",
                "February tue 2-3pm",
            ],
        ),
        (
            "did not expect",
            &[
                "fri 2pm 3pm 4pm",
                "12 Jan 21 9am 1h",
                "fri 2-3pm (Mars)",
                "fri 9-10amy",
                "fri 9:00 10:00Bob",
            ],
        ),
    ];
    assert_all(table, |words| {
        let refusal =
            booking(&format!("x {words}")).map(|it| format!("{it:?}")).unwrap_or_else(|it| it);
        let own = table.iter().find(|(_, ways)| ways.contains(&words)).unwrap().0;
        if refusal.contains(own) { Ok(own.into()) } else { Err(refusal) }
    });
}

#[test]
fn a_listing_takes_a_day_a_range_a_week_or_a_month() {
    let table: &[(&str, &[&str])] = &[
        ("all 2027-01-06 2027-01-07", &["today", "all today", "on wed", "6 Jan"]),
        (
            "bob 2027-01-11 2027-01-16",
            &["bob from mon to fri", "bob mon-fri", "bob 11 Jan – 15 Jan"],
        ),
        ("all 2027-01-04 2027-01-11", &["this week", "week"]),
        ("all 2027-01-11 2027-01-18", &["next week"]),
        ("all 2027-01-01 2027-02-01", &["this month", "jan 2027", "from 1 Jan to 31 Jan"]),
        ("all 2026-12-01 2027-01-01", &["last month"]),
        ("all 2027-01-04 -", &["since mon", "from last mon", "since 4 Jan"]),
        ("all - 2027-01-09", &["to fri", "until fri"]),
        ("may - -", &["may"]),
        ("sun 2027-01-10 2027-01-11", &["@sun sun"]),
    ];
    assert_all(table, |words| {
        let Request::Appointments(Selection { user, from, to, .. }) =
            request(&format!("calendar {words}"))?
        else {
            return Err("no listing".into());
        };
        let [from, to] =
            [from, to].map(|it| it.map_or("-".into(), |it| it.local_date().to_string()));
        Ok(format!("{} {from} {to}", user.as_deref().unwrap_or("all")))
    });
    assert!(request("calendar from tomorrow to today").unwrap_err().contains("is before"));
}

#[test]
fn a_series_says_how_often_before_or_after_its_time() {
    let table: &[(&str, &[&str])] = &[
        (
            "8 FREQ=WEEKLY",
            &[
                "fri 2-3pm every week",
                "fri 2-3pm weekly",
                "fri 2-3pm, repeating weekly forever",
                "fri 2-3pm RRULE:freq=weekly",
            ],
        ),
        (
            "8 FREQ=WEEKLY;BYDAY=FR",
            &["every fri 2-3pm", "2-3pm each Friday", "fri 2-3pm weekly on Fridays"],
        ),
        ("6 FREQ=WEEKLY;BYDAY=WE", &["every wed 2-3pm"]),
        ("13 FREQ=WEEKLY;BYDAY=WE", &["every wed 9-10am", "every wed starting 13 Jan 2-3pm"]),
        (
            "7 FREQ=WEEKLY;BYDAY=MO,TU,WE,TH,FR",
            &["every weekday 9am 15min", "9-10am every mon-fri"],
        ),
        (
            "7 FREQ=WEEKLY;BYDAY=MO,TH",
            &["every mon and thu at 2pm for 1h", "thu 2-3pm every Mon, Thu", "every mon/thu 2-3pm"],
        ),
        (
            "8 FREQ=WEEKLY;INTERVAL=2",
            &[
                "fri 2-3pm every 2 weeks",
                "fri 2-3pm every other week",
                "fri 2-3pm fortnightly",
                "fri 2-3pm every second week",
            ],
        ),
        (
            "12 FREQ=MONTHLY;BYDAY=2TU",
            &["every 2nd tue of the month 2-3pm", "every month on the second Tuesday 2-3pm"],
        ),
        ("29 FREQ=MONTHLY;BYDAY=-1FR", &["every last fri of the month 2-3pm"]),
        ("31 FREQ=MONTHLY;BYMONTHDAY=-1", &["every month on the last day all day"]),
        (
            "12 FREQ=YEARLY",
            &["12 Jan all day every year", "every year on 12 Jan 2-3pm", "12 Jan 2-3pm annually"],
        ),
        (
            "8 FREQ=DAILY;COUNT=5",
            &["fri 2-3pm daily 5 times", "fri 2-3pm every day for five times"],
        ),
        (
            "8 FREQ=WEEKLY;UNTIL=20270204",
            &["fri 2-3pm every week until 4 Feb", "fri 2-3pm weekly for 4 weeks"],
        ),
        (
            "8 FREQ=WEEKLY;BYDAY=FR;UNTIL=20270301",
            &[
                "every fri 2-3pm until 1 Mar",
                "every fri until 1 Mar 2-3pm",
                "Occurs every Friday effective 8 Jan 2027 until 1 Mar 2027 from 2:00 PM to 3:00 PM",
            ],
        ),
    ];
    assert_all(table, |words| {
        let Booking { name, start, participants, details, .. } = booking(&format!("x {words}"))?;
        let date = if details.all_day.is_some() { start.utc_date() } else { start.local_date() };
        let rest = name.trim_start_matches('x').to_owned() + &participants.concat();
        Ok(format!("{} {}{rest}", date.day(), details.rrule.unwrap_or_default()))
    });
    let Booking { participants, details, .. } =
        booking("x fri 9-10am ET weekly with bob and @free private place Joe's, 2nd floor notes the place every week").unwrap();
    assert_eq!(
        (&participants[..], details.private, details.free),
        (&["bob", "free"].map(String::from)[..], Some(true), None)
    );
    let texts = [details.zone, details.location, details.notes].map(Option::unwrap);
    assert_eq!(texts, ["America/New_York", "Joe's, 2nd floor", "the place every week"]);
}

#[test]
fn a_move_keeps_what_it_does_not_name() {
    let (name, organizer, extras) = ("x".into(), "alice".into(), Extras::default());
    let (start, end) = (at(12, 9), at(12, 11));
    let old = Appointment {
        id: 1,
        name,
        start,
        end,
        participants: vec![],
        organizer,
        created: start,
        extras,
    };
    let table: &[(&str, &[&str])] = &[
        ("x: 8 09:00 to 8 11:00", &["x to fri", "x on 12 Jan to 8 Jan", "x from tue to fri"]),
        ("x: 12 14:00 to 12 16:00", &["x to 2pm", "x to 14:00"]),
        ("x: 12 14:00 to 12 15:00", &["x to 2-3pm", "x to 2pm to 3pm", "x to 2pm for 1h"]),
        (
            "talk to bob: 8 14:00 to 8 16:00",
            &["talk to bob to fri 2pm", "talk to bob to 2pm on fri"],
        ),
    ];
    let read = |words: &str| {
        let Some(Command::Amend(amendment)) = parse(&format!("move {words}"), &context())? else {
            panic!()
        };
        let name = amendment.name.clone();
        let Write::Edit { edit, .. } = amendment.write(&old, &context())? else { panic!() };
        let [start, end] = [edit.start, edit.end].map(|it| it.unwrap().format_local("%-d %H:%M"));
        Ok(format!("{name}: {start} to {end}"))
    };
    assert_all(table, read);
    assert!(read("x to 3").unwrap_err().contains("morning or afternoon"));
    assert!(read("x to fri 2-3pm bob").unwrap_err().contains("did not expect"));
}

#[test]
fn a_search_for_a_free_time_takes_users_days_and_a_length() {
    let table: &[(&str, &[&str])] = &[
        (
            ",bob,carol 8 00:00 9 00:00 60",
            &["bob,carol fri 1h", "bob and carol on fri for an hour"],
        ),
        (",bob 8 09:00 8 17:00 45", &["bob fri 9am-5pm 45min"]),
        (",bob 11 00:00 18 00:00 90", &["bob next week 90 min", "bob mon-sun 1h30"]),
        (",bob 6 12:05 7 00:00 30", &["bob today"]),
        (",bob 6 12:05 13 00:00 120", &["bob 2h"]),
    ];
    assert_all(table, |words| {
        let Request::Free(search) = request(&format!("free {words}"))? else { panic!() };
        let [from, to] = [search.from, search.to].map(|it| it.format_local("%-d %H:%M"));
        Ok(format!("{} {from} {to} {}", search.users.join(","), search.minutes.unwrap_or(30)))
    });
}
