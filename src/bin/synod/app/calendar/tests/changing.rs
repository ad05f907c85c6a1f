use super::*;

/// Four Mondays at 09:00 for alice and Bob, with the id 1.
fn mondays() -> Fixture {
    let mut calendar = Fixture::new();
    let series = json!({"rrule": "FREQ=WEEKLY;BYDAY=MO;COUNT=4", "participants": ["bob"]});
    calendar.meet("alice", "4 09:00", series).unwrap();
    calendar
}

#[test]
fn a_move_reaches_one_occurrence_the_following_ones_or_all() {
    for (scope, starts) in [
        ("one", "01-04 09:00, 01-11 09:00, 01-19 14:00, 01-25 09:00"),
        ("following", "01-04 09:00, 01-11 09:00, 01-19 14:00, 01-26 14:00"),
        ("series", "01-05 14:00, 01-12 14:00, 01-19 14:00, 01-26 14:00"),
    ] {
        let mut calendar = mondays();
        let change = json!({"occurrence": at("18 09:00"), "scope": scope, "start": at("19 14:00")});
        calendar.edit("alice", 1, change).unwrap();
        assert_eq!(calendar.starts("Bob"), starts, "{scope}");
        let mut copy = Fixture::new();
        copy.import("alice", calendar.export("alice")).unwrap();
        assert_eq!(copy.starts("Bob"), starts, "{scope}, exported");
    }
}

#[test]
fn exceptions_stay_when_the_series_changes() {
    let mut calendar = mondays();
    calendar.act("Bob", json!({"kind": "cancel", "id": 1, "occurrence": at("11 09:00")})).unwrap();
    let own = json!({"occurrence": at("18 09:00"), "start": at("20 12:00"), "name": "own"});
    calendar.edit("alice", 1, own).unwrap();
    calendar
        .edit("alice", 1, json!({"start": at("4 10:00"), "name": "all", "location": "here"}))
        .unwrap();
    assert_eq!(calendar.starts("alice"), "01-04 10:00, 01-20 12:00, 01-25 10:00");
    let rows = calendar.rows("alice");
    assert_eq!(Vec::from_iter(rows.iter().map(|it| &*it.name)), ["all", "own", "all"]);
    assert!(rows.iter().all(|it| it.extras.location.as_deref() == Some("here")));
}

#[test]
fn every_change_is_checked_again_for_each_invitee() {
    let mut calendar = mondays();
    calendar.meet("Bob", "26 09:00", json!({})).unwrap();
    calendar.meet("carol", "11 09:00", json!({})).unwrap();
    for (change, words) in [
        (json!({"start": at("5 09:00")}), "Bob is already booked on 2027-01-26"),
        (json!({"rrule": "FREQ=DAILY"}), "Bob is already booked on 2027-01-26"),
        (json!({"participants": ["bob", "carol"]}), "carol is already booked on 2027-01-11"),
        (json!({"occurrence": at("4 09:00"), "start": at("11 09:00")}), "alice, Bob are"),
        (
            json!({"occurrence": at("18 09:00"), "scope": "following", "start": at("11 09:00")}),
            "alice, Bob are",
        ),
    ] {
        assert_refused(calendar.edit("alice", 1, change), Code::Conflict, words);
    }
    assert_refused(
        calendar.edit("Bob", 1, json!({"name": "mine"})),
        Code::Refused,
        "only its organizer",
    );
    assert_refused(
        calendar.edit("alice", 1, json!({"occurrence": at("5 09:00"), "name": "y"})),
        Code::NotFound,
        "no occurrence",
    );
    calendar.edit("alice", 1, json!({"start": at("4 09:30")})).unwrap();
}

#[test]
fn declining_frees_only_the_invitee_and_accepting_needs_the_time() {
    let mut calendar = mondays();
    calendar.rsvp("Bob", 1, "declined", Some("11 09:00")).unwrap();
    let other = calendar.meet("Bob", "11 09:30", json!({})).unwrap();
    calendar.edit("alice", 1, json!({"name": "renamed"})).unwrap();
    assert_eq!(calendar.starts("Bob"), "01-04 09:00, 01-11 09:30, 01-18 09:00, 01-25 09:00");
    assert_eq!(calendar.rows("alice")[1].participants, ["alice"]);
    assert_refused(calendar.rsvp("Bob", 1, "accepted", None), Code::Conflict, "2027-01-11");
    assert_refused(calendar.rsvp("carol", 1, "accepted", None), Code::Refused, "not invited");
    assert_refused(calendar.rsvp("alice", 1, "declined", None), Code::Refused, "you organize");
    calendar.cancel("Bob", &other.to_string()).unwrap();
    calendar.rsvp("Bob", 1, "accepted", None).unwrap();
    assert_eq!(calendar.starts("Bob"), calendar.starts("alice"));
    calendar.rsvp("Bob", 1, "declined", None).unwrap();
    assert_eq!((calendar.rows("Bob").len(), calendar.rows("alice").len()), (0, 4));
    assert_refused(calendar.cancel("Bob", "1"), Code::Refused, "only a participant");
}

#[test]
fn a_cancellation_is_undone_while_the_time_is_still_free() {
    let (mut calendar, undo) = (mondays(), json!({"kind": "uncancel", "id": 1}));
    let (all, later) = (
        calendar.rows("Bob"),
        json!({"kind": "cancel", "id": 1, "occurrence": at("18 09:00"), "scope": "following"}),
    );
    calendar.act("alice", later).unwrap();
    assert_eq!(calendar.starts("Bob"), "01-04 09:00, 01-11 09:00");
    calendar.act("alice", undo.clone()).unwrap();
    assert_eq!(calendar.rows("Bob"), all);
    calendar.cancel("Bob", "1").unwrap();
    assert_refused(calendar.act("carol", undo.clone()), Code::NotFound, "no cancelled");
    calendar.meet("alice", "25 09:00", json!({})).unwrap();
    assert_refused(calendar.act("Bob", undo), Code::Conflict, "alice is already booked");
}

#[test]
fn a_change_that_was_worked_out_from_an_older_form_is_refused() {
    let mut calendar = mondays();
    let late = calendar.command("alice", json!({"kind": "edit", "id": 1, "name": "late"})).unwrap();
    calendar.rsvp("Bob", 1, "declined", None).unwrap();
    assert_refused(calendar.decide("alice", late), Code::Changed, "meantime");
}

#[test]
fn the_precondition_of_an_app_is_judged_as_its_write_is_applied() {
    let mut calendar = Fixture::new();
    let event = |uid| file(&[&format!("UID:{uid}|DTSTART:20270104T090000Z|DURATION:PT1H")]);
    calendar.put("alice", "a.ics", Precondition::Absent, &event("a")).unwrap();
    calendar.put("alice", "a.ics", Precondition::Revision(vec![1]), &event("a")).unwrap();
    for stale in [Precondition::Absent, Precondition::Revision(vec![1])] {
        assert_refused(
            calendar.put("alice", "a.ics", stale, &event("a")),
            Code::PreconditionFailed,
            "",
        );
    }
    assert_refused(
        calendar.put("alice", "b.ics", Precondition::None, &event("a")),
        Code::Conflict,
        "a.ics",
    );
    calendar.put("Bob", "a.ics", Precondition::Absent, &event("a")).unwrap();
    assert_eq!([calendar.rows("alice")[0].id, calendar.rows("Bob")[0].id], [1, 3]);
}
