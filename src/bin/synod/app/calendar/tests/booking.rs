use super::*;
use crate::app::Search;
use crate::app::history::requests::log;

#[test]
fn appointments_conflict_only_when_they_overlap_and_share_somebody() {
    let mut calendar = Fixture::new();
    assert_eq!(calendar.book("alice", "review", [10, 13], &["bob", "ALICE", "Bob"]), Ok(1));
    calendar.checkpoint();
    for hours in [[9, 11], [12, 14], [11, 12], [9, 14], [10, 13]] {
        let error = calendar.book("carol", "clash", hours, &["bob"]).unwrap_err();
        assert_eq!((error.code, &error.people[..]), (Code::Conflict, &["Bob".to_owned()][..]));
        assert_eq!(error.appointments[0].participants, ["alice", "Bob"]);
    }
    assert_eq!(calendar.book("carol", "before", [9, 10], &["bob"]), Ok(2));
    assert_eq!(calendar.book("carol", "after", [13, 14], &["bob"]), Ok(3));
    assert_eq!(calendar.book("carol", "alone", [11, 12], &[]), Ok(4));
    assert_eq!(calendar.calendar(None, [0, 24]), [2, 1, 4, 3]);
    assert_eq!(calendar.calendar(Some("bob"), [10, 13]), [1]);
    assert_eq!(calendar.calendar(Some("carol"), [-5, 12]), [2, 4]);
}

#[test]
fn any_participant_cancels_by_id_or_by_a_name_that_fits_one() {
    let mut calendar = Fixture::new();
    calendar.book("alice", "Standup", [9, 10], &["bob"]).unwrap();
    calendar.book("alice", "standup", [33, 34], &["bob"]).unwrap();
    calendar.checkpoint();
    assert_eq!(calendar.cancel("carol", "1").unwrap_err().code, Code::Refused);
    assert_eq!(calendar.cancel("carol", "standup").unwrap_err().code, Code::NotFound);
    let several = calendar.cancel("Bob", "STANDUP").unwrap_err();
    assert_eq!((several.code, several.appointments.len()), (Code::Ambiguous, 2));
    assert_eq!(calendar.cancel("Bob", "1"), Ok(3));
    assert_eq!(calendar.cancel("Bob", "1").unwrap_err().code, Code::NotFound);
    assert_eq!(calendar.cancel("alice", "standup"), Ok(4));
    assert_eq!(calendar.book("Bob", "free again", [9, 34], &["alice"]), Ok(5));
}

#[test]
fn a_series_keeps_its_time_on_the_clock_across_daylight_saving() {
    let mut calendar = Fixture::new();
    let weekly = json!({"rrule": "FREQ=WEEKLY;COUNT=3", "zone": "Europe/Berlin"});
    calendar.meet("alice", "2027-03-21T09:00+01:00", weekly).unwrap();
    // The clocks skip 02:30 on 14 March, and show 01:30 twice on 7 November.
    let daily = json!({"rrule": "FREQ=DAILY;COUNT=3", "zone": "America/New_York"});
    calendar.meet("Bob", "2027-03-13T02:30-05:00", daily.clone()).unwrap();
    calendar.meet("carol", "2027-11-06T01:30-04:00", daily).unwrap();
    calendar.checkpoint();
    let calendar = calendar.reopen();
    assert_eq!(calendar.starts("alice"), "03-21 08:00, 03-28 07:00, 04-04 07:00");
    assert_eq!(calendar.starts("Bob"), "03-13 07:30, 03-14 07:30, 03-15 06:30");
    assert_eq!(calendar.starts("carol"), "11-06 05:30, 11-07 05:30, 11-08 06:30");
}

#[test]
fn every_occurrence_is_checked_and_the_first_dates_are_named() {
    let mut calendar = Fixture::new();
    let weekly = json!({"rrule": "FREQ=WEEKLY", "participants": ["bob"]});
    calendar.meet("Bob", "2090-01-02T09:30Z", json!({})).unwrap();
    assert_refused(
        calendar.meet("alice", "4 09:00", weekly.clone()),
        Code::Conflict,
        "on 2090-01-02:",
    );
    calendar.meet("alice", "5 09:00", weekly).unwrap();
    assert_refused(calendar.meet("Bob", "2100-12-28T09:59Z", json!({})), Code::Conflict, "(id 2)");
    let dates = "Bob is already booked on 2027-01-05, 2027-01-12, 2027-01-19, 2027-01-26, 2027-02-02 and later";
    assert_refused(
        calendar.meet("Bob", "4 08:30", json!({"rrule": "FREQ=DAILY"})),
        Code::Conflict,
        dates,
    );
    assert_refused(
        calendar.meet("carol", "4 08:30", json!({"rrule": "FREQ=MINUTELY;INTERVAL=30;COUNT=2"})),
        Code::Conflict,
        "carol",
    );
}

#[test]
fn series_in_two_zones_clash_in_the_weeks_between_their_changes_of_the_clocks() {
    let mut calendar = Fixture::new();
    let weekly = |zone| json!({"rrule": "FREQ=WEEKLY", "zone": zone});
    calendar.meet("alice", "4 13:00", weekly("Europe/Berlin")).unwrap();
    let refusal = calendar.meet("alice", "4 14:00", weekly("America/New_York"));
    assert_refused(refusal, Code::Conflict, "on 2027-03-15, 2027-03-22, 2027-11-01");
}

#[test]
fn two_endless_series_are_compared_for_ten_years() {
    let mut calendar = Fixture::new();
    let every = |years| json!({"rrule": format!("FREQ=YEARLY;INTERVAL={years}")});
    calendar.meet("alice", "2028-06-01T09:00Z", every(9)).unwrap();
    assert_refused(
        calendar.meet("alice", "2027-06-01T09:00Z", every(10)),
        Code::Conflict,
        "2037-06-01",
    );
    calendar.meet("alice", "2027-06-01T09:00Z", every(19)).unwrap();
}

#[test]
fn a_rule_that_is_wrong_or_too_costly_is_refused_before_it_is_proposed() {
    let calendar = Fixture::new();
    for (rule, words) in [
        ("FREQ=SECONDLY", "too long"),
        ("FREQ=MINUTELY", "more than 200000"),
        ("FREQ=MINUTELY;BYMONTH=2;BYMONTHDAY=30", "too long"),
        ("FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30", "no occurrence"),
        ("FREQ=WEEKLY;UNTIL=20200101", "no occurrence"),
        ("FREQ=WEEKLY;INTERVAL=0", "INTERVAL"),
        ("FREQ=WEEKLY;BYDAY=XX", "BYDAY"),
        ("FREQ=WEEKLY;EVERY=2", "not a valid rule"),
        ("weekly", "RFC 5545"),
    ] {
        let write = json!({"kind": "schedule", "name": "x", "start": at("4 09:00"), "end": at("4 09:01"), "rrule": rule});
        assert_refused(calendar.command("alice", write), Code::Invalid, words);
    }
}

#[test]
fn a_free_appointment_takes_no_time_and_an_all_day_one_takes_its_dates() {
    let mut calendar = Fixture::new();
    calendar.meet("alice", "4 09:00", json!({"free": true})).unwrap();
    calendar.meet("alice", "4 09:00", json!({})).unwrap();
    calendar.meet("alice", "5 00:00", json!({"all_day": true, "end": at("7 00:00")})).unwrap();
    assert_refused(calendar.meet("alice", "6 22:00", json!({})), Code::Conflict, "(id 3)");
    assert_refused(
        calendar.meet("alice", "8 09:00", json!({"all_day": true})),
        Code::Invalid,
        "midnight",
    );
    let flags =
        Vec::from_iter(calendar.rows("alice").iter().map(|it| (it.extras.free, it.extras.all_day)));
    assert_eq!(flags, [(true, false), (false, false), (false, true)]);
}

#[test]
fn somebody_whom_i_have_blocked_cannot_book_me() {
    let mut calendar = Fixture::new();
    let id = calendar.meet("alice", "4 09:00", json!({"participants": ["bob"]})).unwrap();
    calendar.write("Bob", Write::Block { user: "alice".into() }).unwrap();
    for more in [json!({"participants": ["bob"]}), json!({"participants": ["bob"], "free": true})] {
        assert_refused(
            calendar.meet("alice", "5 09:00", more),
            Code::Refused,
            "Bob has blocked you",
        );
    }
    assert_refused(
        calendar.edit("alice", id, json!({"start": at("6 09:00")})),
        Code::Refused,
        "blocked",
    );
    calendar
        .import(
            "alice",
            file(&[
                "UID:a|DTSTART:20270107T090000Z|DURATION:PT1H|ATTENDEE:mailto:bob@synod.invalid",
            ]),
        )
        .unwrap();
    calendar.meet("Bob", "8 09:00", json!({"participants": ["alice"]})).unwrap();
    assert_eq!(calendar.starts("Bob"), "01-04 09:00, 01-08 09:00");
}

#[test]
fn a_private_appointment_shows_others_only_that_the_time_is_taken() {
    let mut calendar = Fixture::new();
    let secret = json!({"name": "secret", "location": "secret", "notes": "secret", "private": true, "participants": ["bob"], "rrule": "FREQ=DAILY;COUNT=2"});
    let id = calendar.meet("alice", "4 09:00", secret).unwrap();
    calendar.edit("alice", id, json!({"occurrence": at("5 09:00"), "name": "top secret"})).unwrap();
    let refusal = calendar.meet("carol", "4 09:00", json!({"participants": ["bob"]})).unwrap_err();
    assert_eq!(
        (&*refusal.appointments[0].name, &refusal.appointments[0].participants[..]),
        ("Busy", &["Bob".to_owned()][..])
    );
    assert!(!format!("{refusal:?}").contains("secret"));
    for (reader, is_invited) in [("carol", false), ("Bob", true), ("alice", true)] {
        let rows = calendar.select(reader, Some("alice"), [at("1 00:00"), at("9 00:00")]);
        let events = log(&calendar.state, calendar.sight(reader), 1, 10).unwrap().events;
        assert_eq!((rows.len(), events.len()), (2, 2));
        for shown in [format!("{rows:?}"), format!("{events:?}"), calendar.export(reader)] {
            assert_eq!(shown.contains("secret"), is_invited, "{reader} sees {shown}");
        }
    }
}

#[test]
fn free_times_are_the_gaps_that_are_long_enough() {
    let mut calendar = Fixture::new();
    calendar.meet("alice", "1 08:30", json!({"rrule": "FREQ=DAILY"})).unwrap();
    calendar.meet("Bob", "4 10:00", json!({})).unwrap();
    calendar.meet("Bob", "4 12:00", json!({"free": true})).unwrap();
    let moved = calendar.meet("alice", "4 14:00", json!({"participants": ["bob"]})).unwrap();
    let free = |minutes, except| {
        let users = ["alice", "Bob", "carol"].map(String::from).into();
        let search = Search { users, from: at("4 09:00"), to: at("4 16:00"), minutes, except };
        let times = requests::free(&calendar.state, &search).unwrap().unwrap();
        let shown = |it: &Span| it.start.format_utc("%R-") + &it.end.format_utc("%R");
        Vec::from_iter(times.free.iter().map(shown)).join(" ")
    };
    assert_eq!(free(None, None), "09:30-10:00 11:00-14:00 15:00-16:00");
    assert_eq!(free(Some(61), None), "11:00-14:00");
    assert_eq!(free(Some(61), Some(moved)), "11:00-16:00");
}
