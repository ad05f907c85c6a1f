use super::*;
use crate::app::calendar::resources::{Pick, select};

#[test]
fn the_rows_of_version_1_are_moved_bit_by_bit_and_nobody_can_tell() {
    let mut calendar = Fixture::new();
    calendar.application = 1;
    for hour in 0..100 {
        calendar.book("alice", "old", [hour, hour + 1], &["bob"]).unwrap();
    }
    calendar.cancel("Bob", "7").unwrap();
    let seen = |it: &Fixture| {
        let (mut ids, found) = select(&it.state, "Bob", Pick::All).unwrap();
        ids.sort_unstable();
        (it.select("alice", None, [hour(0), hour(999)]), it.export("Bob"), ids, found.token)
    };
    let before = seen(&calendar);
    assert_eq!(before.0.len(), 99);
    for step in 0..4 {
        calendar.checkpoint();
        calendar = calendar.reopen();
        assert!(calendar.state.calendar.first_old.is_some(), "step {step}");
        assert_refused(
            calendar.book("carol", "x", [99, 100], &["bob"]),
            Code::Conflict,
            "(id 100)",
        );
        assert!(seen(&calendar) == before, "step {step}");
    }
    assert_eq!(calendar.state.calendar.first_old, None);
}

#[test]
fn an_appointment_that_has_not_been_moved_yet_can_be_changed() {
    let mut calendar = Fixture::new();
    calendar.application = 1;
    for hour in 0..200 {
        calendar.book("alice", "old", [hour, hour + 1], &["bob"]).unwrap();
    }
    calendar.application = 2;
    calendar.edit("alice", 200, json!({"start": hour(300)})).unwrap();
    calendar.rsvp("Bob", 199, "declined", None).unwrap();
    calendar.cancel("Bob", "198").unwrap();
    for _ in 0..2 {
        assert_eq!(calendar.calendar(Some("bob"), [196, 999]), [197, 200]);
        assert_eq!(calendar.calendar(None, [196, 999]), [197, 199, 200]);
        (0..9).for_each(|_| _ = calendar.tweet("carol", "on"));
    }
}
