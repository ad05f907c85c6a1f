//! Random writes, judged by comparing every occurrence with every other.

use super::*;

const USERS: [&str; 3] = ["alice", "Bob", "carol"];
const RULES: [&str; 4] = [
    "FREQ=DAILY;COUNT=5",
    "FREQ=WEEKLY;BYDAY=MO,TH;COUNT=6",
    "FREQ=DAILY;INTERVAL=3;UNTIL=20270415",
    "FREQ=MONTHLY;COUNT=2",
];

/// Around the days on which the clocks change.
fn some_time(dice: &mut fastrand::Rng) -> Timestamp {
    Timestamp::from_millis(
        at("2027-03-08T00:00Z").millis() + dice.i64(..).rem_euclid(24 * 24) * 3_600_000,
    )
}

fn booking(dice: &mut fastrand::Rng) -> Value {
    let (start, hours) = (some_time(dice), dice.choice([1, 2, 3, 7, 20, 40]).unwrap());
    let end = Timestamp::from_millis(start.millis() + hours * 3_600_000);
    let mut write = json!({"kind": "schedule", "name": "x", "start": start, "end": end, "participants": [dice.choice(USERS)]});
    if dice.bool() && hours < 24 {
        write["rrule"] = dice.choice(RULES).into();
        write["zone"] = dice.choice(["UTC", "Europe/Berlin", "America/New_York"]).into();
    }
    write
}

fn change(dice: &mut fastrand::Rng, row: &Appointment) -> Value {
    let occurrence = row.extras.occurrence.filter(|_| dice.bool());
    let scope = occurrence.and(dice.choice(["one", "following", "series"]));
    let mut write = match dice.u8(..8) {
        0 => json!({"kind": "cancel", "scope": scope}),
        1 => json!({"kind": "uncancel"}),
        2 | 3 => json!({"kind": "rsvp", "reply": dice.choice(["accepted", "declined"])}),
        4 => json!({"kind": "edit", "scope": scope, "participants": [dice.choice(USERS)]}),
        5 => json!({"kind": "edit", "scope": scope, "free": dice.bool()}),
        6 => json!({"kind": "edit", "scope": scope, "rrule": dice.choice(RULES)}),
        _ => json!({"kind": "edit", "scope": scope, "start": some_time(dice)}),
    };
    (write["id"], write["occurrence"]) = (row.id.into(), json!(occurrence));
    write
}

fn has_overlap(rows: &[Appointment]) -> bool {
    let busy = Vec::from_iter(rows.iter().filter(|it| !it.extras.free));
    busy.windows(2).any(|pair| pair[1].start < pair[0].end)
}

#[test]
fn nobody_is_ever_booked_twice_and_no_free_time_is_refused() {
    let seed = std::env::var("SEED").map_or_else(|_| fastrand::u64(..), |it| it.parse().unwrap());
    let (dice, mut refused, mut taken) = (&mut fastrand::Rng::with_seed(seed), 0, 0);
    for _ in 0..std::env::var("ROUNDS").map_or(6, |it| it.parse().unwrap()) {
        let mut calendar = Fixture::new();
        for _ in 0..80 {
            let mut author = dice.choice(USERS).unwrap();
            let everything = calendar.select("alice", None, [at("1 00:00"), Timestamp::MAX]);
            let row = dice.choice(&everything).filter(|_| dice.u8(..3) > 0);
            let write = row.map_or(booking(dice), |row| change(dice, row));
            if write["kind"] == "edit" {
                author = &row.unwrap().organizer;
            }
            let story = format!("SEED={seed}: {author} {write} in {row:?}");
            match calendar.act(author, write.clone()) {
                Ok(_) => taken += 1,
                Err(error) if error.code == Code::Conflict && row.is_none() => {
                    let mut alone = Fixture::new();
                    alone.act(author, write).unwrap();
                    for user in USERS {
                        let mut both = [alone.rows(user), calendar.rows(user)].concat();
                        both.sort_by_key(|it| it.start);
                        assert_eq!(
                            has_overlap(&both),
                            error.people.iter().any(|it| it == user),
                            "{story}"
                        );
                    }
                    refused += 1;
                }
                Err(_) => {}
            }
            assert!(USERS.iter().all(|user| !has_overlap(&calendar.rows(user))), "{story}");
        }
        let mut copy = Fixture::new();
        copy.import("alice", calendar.export("alice")).unwrap();
        let times = |it: &Fixture| {
            let rows = it.select("alice", None, [at("1 00:00"), Timestamp::MAX]);
            std::collections::BTreeSet::from_iter(
                rows.iter().map(|it| (it.start, it.end, it.extras.free)),
            )
        };
        assert_eq!(times(&copy), times(&calendar), "SEED={seed}");
    }
    assert!(refused > 10 && taken > 100, "SEED={seed}: {refused} refused, {taken} taken");
}
