use super::*;

fn sample(name: &str) -> String {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/calendars");
    std::fs::read_to_string(format!("{directory}/{name}.ics")).unwrap()
}

fn imported(file: impl AsRef<[u8]>) -> (Fixture, Imported) {
    let mut calendar = Fixture::new();
    let report = calendar.import("alice", file).unwrap();
    (calendar, report)
}

#[test]
fn the_files_of_five_programs_are_read_and_survive_an_export() {
    for (name, starts) in [
        ("google", "03-02 15:00, 03-16 14:00, 03-24 19:00, 03-30 14:00, 07-05 00:00"),
        ("outlook", "02-26 15:00, 03-31 14:00, 04-30 14:00"),
        ("exchange", "03-14 22:00, 03-28 22:00, 04-11 23:00"),
        ("apple", "05-02 20:00, 02-29 00:00, 02-29 00:00"),
        ("thunderbird", "10-27 18:00, 10-30 18:00, 11-02 19:00, 11-10 18:00"),
    ] {
        let (mut calendar, report) = imported(sample(name));
        assert_eq!(calendar.starts("alice"), starts, "{name}");
        assert_eq!(report.notes.len(), usize::from(name == "thunderbird"), "{report:?}");
        let (export, head) = (calendar.export("alice"), calendar.head());
        assert_eq!(imported(&export).0.rows("alice"), calendar.rows("alice"), "{name}");
        for again in [sample(name), export] {
            assert_eq!(calendar.import("alice", again).unwrap().unchanged, report.added);
        }
        assert_eq!(calendar.head(), head);
    }
}

#[test]
fn what_is_not_understood_is_given_back() {
    let (mut calendar, _) = imported(sample("outlook"));
    calendar.edit("alice", 1, json!({"location": "here"})).unwrap();
    let export = calendar.export("alice");
    assert!(
        ["TRIGGER:-PT15M", "BUSYSTATUS:BUSY", "SUMMARY;LANGUAGE=de:"]
            .iter()
            .all(|it| export.contains(it))
    );
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = sample("google");
    let expected = imported(&text).0.rows("alice");
    assert_eq!(expected[0].extras.guests, ["A Guest <guest@example.com>"]);
    assert_eq!(
        expected[0].extras.notes.as_deref(),
        Some("Bring the figures.\nAnd the café receipts.")
    );
    let mut split = text.clone().into_bytes();
    let within = text.find('é').unwrap() + 1;
    split.splice(within..within, *b"\r\n ");
    let forms: [Vec<u8>; 8] = [
        text.replace("\r\n", "\n").into(),
        text.replace("\r\n", "\r").into(),
        text.replace("\r\nEND", "\r\n\r\nend").into(),
        format!("\u{feff}{}", text.trim_end()).into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|it| it as u8).collect(),
        text.replace("DESCRIPTION:", "DESCRIPTION;ENCODING=QUOTED-PRINTABLE:")
            .replace('é', "=C3=\r\n=A9")
            .into(),
        split,
    ];
    for (place, form) in forms.iter().enumerate() {
        assert_eq!(imported(form).0.rows("alice"), expected, "form {place}");
    }
}

#[test]
fn whatever_is_assumed_or_skipped_is_named_with_its_line() {
    for (event, starts, note) in [
        ("UID:a|DTSTART;TZID=Pacific Standard Time:20270704T090000", "07-04 16:00", ""),
        (
            "UID:a|DTSTART:20270104T090000",
            "01-04 08:00",
            "line 5: a time with no zone was read in Europe/Berlin",
        ),
        ("DTSTART:20270104T090000Z", "01-04 09:00", "line 3: an event has no UID"),
        (
            "UID:a|DTSTART;TZID=(UTC+01:00) Amsterdam, Berlin, Bern, Rome, Stockholm, Vienna:20270704T090000",
            "07-04 07:00",
            "taken for Europe/",
        ),
        (
            "UID:a|DTSTART;TZID=/mozilla.org/20050126_1/America/New_York:20270704T090000",
            "07-04 13:00",
            "taken for America/New_York",
        ),
        (
            "UID:a|DTSTART;TZID=Mars/Olympus:20270104T090000",
            "",
            "line 3: skipped \"a\": the zone \"Mars/Olympus\" is unknown",
        ),
        ("UID:a|DTSTART:20270230T090000Z", "", "is not a date"),
        ("UID:a|SUMMARY:no time", "", "skipped \"no time\": it has no DTSTART"),
        ("UID:a|DTSTART:20270104T090000Z|DTEND:20270104T080000Z", "", "before it starts"),
        ("UID:a|DTSTART:20270104T090000Z|RRULE:FREQ=SECONDLY", "", "too long"),
        ("UID:a|DTSTART:20270104T090000Z|STATUS:CANCELLED", "", "not listed"),
        (
            "UID:a|DTSTART:20270104T090000Z|what is this",
            "01-04 09:00",
            "line 6: left out \"what is this\"",
        ),
    ] {
        let (calendar, report) = imported(file(&[event]));
        assert_eq!(
            (&*calendar.starts("alice"), report.added + report.skipped),
            (starts, 1),
            "{event}"
        );
        let notes = report.notes.join("\n");
        assert!(notes.contains(note) && notes.is_empty() == note.is_empty(), "{event}: {notes}");
    }
    assert_refused(
        Fixture::new().import("alice", "name,start\n"),
        Code::Invalid,
        "not an iCalendar file",
    );
    assert_refused(Fixture::new().import("alice", b"PK\x03\x04"), Code::Invalid, "zip");
}

#[test]
fn a_file_books_nobody_twice_but_its_owner() {
    let mut calendar = Fixture::new();
    calendar.meet("alice", "4 09:00", json!({"participants": ["bob"]})).unwrap();
    let invited = "ATTENDEE:mailto:bob@synod.invalid|ATTENDEE:mailto:carol@synod.invalid";
    let event =
        |hour| file(&[&format!("UID:a|DTSTART:20270104T{hour}3000Z|DURATION:PT1H|{invited}")]);
    assert_eq!(calendar.import("alice", event("09")).unwrap().clashes, 1);
    let row = calendar.rows("alice").remove(1);
    assert_eq!(
        (row.extras.clash, &row.participants[..]),
        (true, &["alice", "carol"].map(String::from)[..])
    );
    assert_eq!(row.extras.replies["Bob"], crate::app::Rsvp::Declined);
    assert_refused(calendar.meet("alice", "4 10:15", json!({})), Code::Conflict, "(id 2)");

    assert_eq!(calendar.import("carol", event("15")).unwrap().skipped, 1);
    let report = calendar.import("alice", event("12")).unwrap();
    assert_eq!((report.updated, report.clashes), (1, 0));
    assert_eq!(calendar.starts("Bob"), "01-04 09:00, 01-04 12:30");
}

#[test]
fn a_file_without_uids_is_known_again() {
    let text = file(&["SUMMARY:a|DTSTART;VALUE=DATE:20270104"; 2]);
    let (mut calendar, report) = imported(&text);
    assert_eq!((report.added, calendar.import("alice", text).unwrap().unchanged), (2, 2));
}
