//! The language by example, and its properties over seeded random lines. Daylight saving depends
//! on the process's zone, so the tests of the whole program cover it.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::app::time::{Date, DateOrder, Timestamp};
use crate::app::{AppointmentRef, Booking, Fault, FaultKind, FaultRole};

/// Noon on Wednesday 6 January 2027, wherever the tests run.
fn context() -> Context {
    let now = Timestamp::from_local(Date::new(2027, 1, 6).unwrap(), 12 * 60).unwrap();
    Context { now, date_order: None }
}

#[track_caller]
fn command(line: &str) -> Command {
    parse(line, &context()).unwrap().unwrap()
}

#[track_caller]
fn request(line: &str) -> Request {
    let Command::Request(request) = command(line) else { panic!("{line} is no request") };
    request
}

#[track_caller]
fn booking(line: &str, date_order: Option<DateOrder>) -> Booking {
    match parse(line, &Context { date_order, ..context() }) {
        Ok(Some(Command::Request(Request::Write(Write::Schedule(booking))))) => booking,
        other => panic!("{line} gave {other:?}"),
    }
}

/// The start and end of `schedule x WHEN`, on the local clock.
#[track_caller]
fn booked(when: &str, date_order: Option<DateOrder>) -> [String; 2] {
    let Booking { start, end, .. } = booking(&format!("schedule x {when}"), date_order);
    [start, end].map(|time| time.format_local("%Y-%m-%d %H:%M"))
}

#[test]
fn every_example_in_the_table_parses() {
    for spec in COMMANDS {
        let needs_arguments = !spec.arguments.is_empty() && !spec.arguments.starts_with('[');
        assert!(!needs_arguments || !spec.examples.is_empty(), "{} has no example", spec.name);
        for line in spec.examples.iter().chain((!needs_arguments).then_some(&spec.name)) {
            assert!(line.starts_with(spec.name));
            command(line);
        }
    }
}

#[test]
fn the_reference_lists_every_command() {
    let reference = include_str!("../../../../docs/commands.md");
    for spec in COMMANDS {
        assert!(reference.contains(&format!("| `{}", spec.name)), "{} is not listed", spec.name);
    }
}

#[test]
fn blank_lines_and_comments_ask_for_nothing() {
    for line in ["", " \t", "# tweet not yet", "  #"] {
        assert_eq!(parse(line, &context()), Ok(None));
    }
}

#[test]
fn a_tweet_is_the_rest_of_the_line_as_typed() {
    let text = " it's \"open  # and\tall ";
    assert_eq!(
        request(&format!("TWEET {text}")),
        Request::Write(Write::Tweet { text: text.into(), reply_to: None })
    );
}

#[test]
fn a_reply_is_a_tweet_after_an_index() {
    let reply = Write::Tweet { text: "it's  \"so".into(), reply_to: Some(12) };
    assert_eq!(request("reply  #12 it's  \"so"), Request::Write(reply));
    for line in ["reply", "reply 12", "reply yes please", "person add Ann Lee"] {
        assert!(parse(line, &context()).unwrap_err().contains("usage"), "{line}");
    }
}

#[test]
fn a_shell_has_done_the_quoting_already() {
    let words = ["Design \"review", "12 Jan 2027", "4pm", "5:30pm", "Bob"].map(String::from);
    let typed = "schedule 'Design \"review' 12 Jan 2027 4pm 5:30pm Bob";
    assert_eq!(parse_words("schedule", &words, &context()), Ok(command(typed)));
    let words = ["hello", "there"].map(String::from);
    assert_eq!(parse_words("tweet", &words, &context()), Ok(command("tweet hello there")));
}

#[test]
fn lists_take_a_size_and_a_position() {
    let timeline = |limit, before, only| Request::Timeline { limit, before, only };
    assert_eq!(request("view"), timeline(None, None, None));
    assert_eq!(request("view 5 before #9"), timeline(Some(5), Some(9), None));
    let matching = |words: &str| Some(crate::app::Only::Matching(words.into()));
    assert_eq!(request("search \"x before 9"), timeline(None, None, matching("\"x before 9")));
    assert_eq!(request("search x y before:9"), timeline(None, Some(9), matching("x y")));
    assert_eq!(request("view log"), Request::Log { from: None, limit: None });
    assert_eq!(request("log 7 10000"), Request::Log { from: Some(7), limit: Some(10_000) });
    assert_eq!(command("log last 3"), Command::LogTail(Some(3)));
}

#[test]
fn faults_read_as_documented() {
    let drop = |role, count, percent, from: Option<&str>| {
        Request::SetFault(Fault::Drop { role, count, percent, from: from.map(String::from) })
    };
    let limit = |bits_per_second, from: Option<&str>| {
        Request::SetFault(Fault::Limit { bits_per_second, from: from.map(String::from) })
    };
    let delay = |delay_ms, jitter_ms, from: Option<&str>| {
        Request::SetFault(Fault::Delay { delay_ms, jitter_ms, from: from.map(String::from) })
    };
    for (line, expected) in [
        ("drop acceptor 3", drop(FaultRole::Acceptor, Some(3), None, None)),
        ("drop Proposer off", drop(FaultRole::Proposer, Some(0), None, None)),
        ("drop learner 2.5 %", drop(FaultRole::Learner, None, Some(2.5), None)),
        ("drop all 100% from bob", drop(FaultRole::All, None, Some(100.0), Some("bob"))),
        ("drop 20%", drop(FaultRole::All, None, Some(20.0), None)),
        ("drop", Request::Faults),
        ("drop off", Request::ClearFaults(Some(FaultKind::Drop))),
        ("delay 80ms", delay(80.0, 0.0, None)),
        ("delay 1.5 s 500us from @bob", delay(1500.0, 0.5, Some("bob"))),
        ("delay 0 from bob", delay(0.0, 0.0, Some("bob"))),
        ("limit 20Mbit/s", limit(20_000_000, None)),
        ("limit 1.5 mbps from bob", limit(1_500_000, Some("bob"))),
        ("limit 500k", limit(500_000, None)),
        ("limit 2MB/s", limit(16_000_000, None)),
        ("limit 0 from bob", limit(0, Some("bob"))),
        ("limit off", Request::ClearFaults(Some(FaultKind::Limit))),
        ("delay off", Request::ClearFaults(Some(FaultKind::Delay))),
    ] {
        assert_eq!(request(line), expected, "{line}");
    }
}

#[test]
fn ports_are_listed_or_counted_from_the_first() {
    let (name, host) = ("dave".to_owned(), "::1".to_owned());
    let seat =
        Seat { name, host, proposer: 7401, acceptor: 7402, learner: 7403, role: MemberRole::Voter };
    for ports in ["7401 7402 7403", "7401,7402,7403", "7401, 7402, 7403", "7401-7403", "7401"] {
        let line = format!("member add dave [::1] {ports}");
        assert_eq!(request(&line), Request::AddMember(seat.clone()));
        let observer = Seat { role: MemberRole::Observer, ..seat.clone() };
        assert_eq!(request(&format!("{line} Observer")), Request::AddMember(observer));
    }
}

#[test]
fn days_are_read_as_people_write_them() {
    for (days, expected) in [
        (&["2027-01-12", "2027/1/12", "12 Jan 2027", "12th january", "12-JAN-2027"][..], "01-12"),
        (&["Jan 12, 2027", "\"12 Jan 2027\"", "12. Jan.", "Tue 12 Jan 2027", "tues"], "01-12"),
        (&["01/25/2027", "25.01.2027", "25/1/2027", "1-25-2027"], "01-25"),
        (&["today", "wed", "6 jan"], "01-06"),
        (&["Tomorrow", "thursday"], "01-07"),
        (&["03/03/2027"], "03-03"),
    ] {
        for day in days {
            let [start, _] = booked(&format!("{day} 13:00 14:00"), None);
            assert_eq!(start, format!("2027-{expected} 13:00"), "{day}");
        }
    }
}

#[test]
fn a_day_without_a_year_or_a_week_is_the_next_one() {
    assert_eq!(booked("wed 9am 10am", None)[0], "2027-01-13 09:00");
    assert_eq!(booked("5 Jan 9am 10am", None)[0], "2028-01-05 09:00");
    assert_eq!(booked("29 Feb 9am 10am", None)[0], "2028-02-29 09:00");
}

#[test]
fn date_order_decides_only_what_is_in_doubt() {
    for (order, doubtful) in [(DateOrder::DayFirst, "02-01"), (DateOrder::MonthFirst, "01-02")] {
        let start = |day| booked(&format!("{day} 9am 10am"), Some(order))[0][5..10].to_owned();
        assert_eq!(start("01/02/2027"), doubtful);
        assert_eq!([start("25.01.2027"), start("01/25/2027")], ["01-25", "01-25"]);
        assert_eq!(start("2027-01-02"), "01-02");
    }
}

#[test]
fn times_are_read_as_people_write_them() {
    for (times, start, end) in [
        ("09:00 9:30", "08 09:00", "08 09:30"),
        ("4pm 5:30PM", "08 16:00", "08 17:30"),
        ("4 pm to 5.30 p.m.", "08 16:00", "08 17:30"),
        ("09:00-09:30", "08 09:00", "08 09:30"),
        ("12am 12pm", "08 00:00", "08 12:00"),
        ("12:30am noon", "08 00:30", "08 12:00"),
        ("23:00 24:00", "08 23:00", "09 00:00"),
        ("11pm midnight", "08 23:00", "09 00:00"),
        ("22:00 sat 02:00", "08 22:00", "09 02:00"),
        ("22:00 12 Jan 2027 2am", "08 22:00", "12 02:00"),
    ] {
        let expected = [start, end].map(|time| format!("2027-01-{time}"));
        assert_eq!(booked(&format!("fri {times}"), None), expected, "{times}");
    }
    let Booking { start, end, .. } = booking("schedule x fri 9:00UTC 9:00utc-04:30", None);
    assert_eq!(
        [start, end].map(|t| t.to_string()),
        ["2027-01-08T09:00:00Z", "2027-01-08T13:30:00Z"]
    );
}

#[test]
fn names_may_be_quoted_and_participants_spaced() {
    for (typed, name) in [("“Design review”", "Design review"), ("'bob's do'", "bob's do")] {
        let booking = booking(&format!("schedule {typed} fri 4pm 5pm Bob, @carol"), None);
        assert_eq!(booking.name, name);
        assert_eq!(booking.participants, ["Bob", "carol"]);
    }
    let cancel = |id| Request::Write(Write::Cancel { id, portion: Default::default() });
    assert!(matches!(command("cancel 12"), Command::Amend(_)));
    assert_eq!(request("cancel #12"), cancel(AppointmentRef::Id(12)));
    assert_eq!(
        request("cancel Design review"),
        cancel(AppointmentRef::Name("Design review".into()))
    );
}

#[test]
fn a_calendar_range_includes_both_its_days() {
    let midnight = |day| Timestamp::from_local(Date::new(2027, 1, day).unwrap(), 0).ok();
    let expected = Request::Appointments(crate::app::Selection {
        from: midnight(6),
        to: midnight(9),
        ..Default::default()
    });
    assert_eq!(request("calendar all from today to fri"), expected);
}

#[test]
fn each_refusal_gives_its_reason() {
    for (line, reason) in [
        ("twete hi", "did you mean `tweet`?"),
        ("sched", "did you mean `schedule`?"),
        ("xyzzy", "`help` lists them"),
        ("help blok", "did you mean `block`?"),
        ("tweet  ", "TEXT is missing; usage: tweet TEXT"),
        ("block bob carol", "did not expect \"carol\""),
        ("view 0", "from 1 to 10000"),
        ("view 10001", "from 1 to 10000"),
        ("log -1", "the number of an event"),
        ("drop aceptor 3", "did you mean `acceptor`?"),
        ("drop all 101%", "from 0% to 100%"),
        ("drop all NaN%", "from 0% to 100%"),
        ("drop all -1", "neither a count"),
        ("limit 20", "such as 20Mbit/s"),
        ("limit 80ms", "not a rate"),
        ("limit 0.1bit", "not a rate"),
        ("limit 2000Gbit", "up to 1000Gbit/s"),
        ("delay 61s", "from 0 to 60s"),
        ("delay -5ms", "from 0 to 60s"),
        ("member add dave host 1,1,2", "three different ports"),
        ("member add dave host 65534", "three different ports"),
        ("member add dave host 0", "three different ports"),
        ("calendar \"\"", "USER is missing"),
        ("schedule \"open fri 9am 10am", "a closing \" is missing"),
        ("schedule Design review", "is not a day"),
        ("schedule x tomorow 9am 10am", "did you mean `tomorrow`?"),
        ("schedule x 01/02/2027 9am 10am", "could be 1 February 2027 or 2 January 2027"),
        ("schedule x 01/25/27 9am 10am", "four digits"),
        ("schedule x 2027-02-29 9am 10am", "has no day 2027-02-29"),
        ("schedule x mon 12 Jan 2027 9am 10am", "12 January 2027 is a Tuesday"),
        ("schedule x fri 9 5", "9 could be morning or afternoon"),
        ("schedule x fri 13pm 14pm", "\"13pm\" is not a time"),
        ("schedule x fri 9:00 24:01", "\"24:01\" is not a time"),
        ("schedule x fri 9:00", "END is missing"),
        ("schedule x fri 10:00 09:00", "must come after the start"),
        ("schedule x fri 10:00 10am", "must come after the start"),
    ] {
        let refusal = parse(line, &context()).expect_err(line);
        assert!(refusal.contains(reason), "{line}: {refusal}");
    }
}

/// A word that the grammar knows, one that nearly is, or noise.
fn word() -> impl Strategy<Value = String> {
    prop_oneof![
        "add|move|from|to|all|off|log|last|before|fri|today|jan|dec|pm|ms|%|-|\"|“|’",
        "[0-9]{1,4}([-/.:][0-9]{1,4}){0,2}(am|pm|%|ms|th|utc[-+][0-9é]{0,2})?",
        "next|week|in|for|the|of|tonight|noon|1h|999w|\\(|\\)|ET|EDT|Asia/Tokyo|T09:00Z|since|month",
        "every|other|weekly|until|times|all day|on|last|2nd|weekday|of the month|place|with",
        "9999-12-31|0001-01-01|24:00|00:00|18446744073709551616",
        "(?s).{0,6}",
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_line_is_a_command_or_has_a_reason(
        name in prop::sample::select(COMMANDS.iter().map(|spec| spec.name).collect::<Vec<_>>()),
        words in prop::collection::vec(word(), 0..7),
    ) {
        let words = words.join(" ");
        for line in [format!("{name} {words}"), format!("schedule x {words}"), words] {
            match parse(&line, &context()) {
                Ok(Some(Command::Request(Request::Write(Write::Schedule(booking))))) => {
                    prop_assert!(booking.start < booking.end);
                }
                Ok(_) => {}
                Err(reason) => prop_assert!(!reason.is_empty()),
            }
        }
    }

    #[test]
    fn any_text_is_tweeted_unchanged(text in "(?s).{0,20}\\S.{0,20}") {
        prop_assert_eq!(request(&format!("tweet {text}")), Request::Write(Write::Tweet { text, reply_to: None }));
    }

    #[test]
    fn every_spelling_of_a_moment_means_the_same(days in 0..20_000_i16, minutes in 0..1440_u32) {
        let date = Date::new(2000, 1, 1).unwrap().plus_days(days);
        let Ok(start) = Timestamp::from_local(date, minutes) else { return Ok(()) };
        for (pattern, order) in [
            ("%Y-%m-%d %H:%M", None),
            ("%a %-d %b %Y %-I:%M%P", None),
            ("%B %-d, %Y %I.%M %p", None),
            ("%d.%m.%Y %-H:%M", Some(DateOrder::DayFirst)),
            ("%-m/%-d/%Y %H:%MUTC%:z", Some(DateOrder::MonthFirst)),
        ] {
            let line = format!("schedule x {} 2100-01-01 noon", start.format_local(pattern));
            prop_assert_eq!(booking(&line, order).start, start, "{}", line);
        }
    }
}

#[test]
fn the_path_of_an_import_may_have_spaces() {
    for (line, expected_path, expected_zone) in [
        ("import work", "work", None),
        ("import work Europe/Berlin", "work", Some("Europe/Berlin")),
        ("import My Files/work (copy 2).ics", "My Files/work (copy 2).ics", None),
        ("import my work.ics Asia/Tokyo", "my work.ics", Some("Asia/Tokyo")),
    ] {
        let Command::Import { path, zone } = command(line) else { panic!("{line}") };
        assert_eq!((&*path, zone.as_deref()), (expected_path, expected_zone));
    }
}
