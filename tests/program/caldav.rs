//! CalDAV, against real nodes. `tests/web/caldav.test.js` runs two clients written by others.

mod apps;
mod client;

use serde_json::json;

use crate::harness::{Cluster, eventually, items};
use client::{App, event, query, sync};

const HOUR: &str = "DTSTART:20270112T090000Z\nDTEND:20270112T100000Z";

#[test]
fn etags_and_sync_tokens_hold_at_every_node_and_if_match_has_one_winner() {
    let cluster = Cluster::start(3);
    let [alice, bob, carol] = cluster.first();
    let dana = App::of_new_person(alice, "dana");
    let path = "/dav/calendars/dana/one.ics";
    let empty = dana.sync("dana", "").token();
    let etag = dana.put(path, &event("one", "First", HOUR), ("if-none-match", "*")).etag(201);
    dana.at(bob).put(path, &event("one", "Again", HOUR), ("if-none-match", "*")).is(412);

    let changes = dana.at(carol).sync("dana", &empty);
    assert_eq!(changes.values("getetag"), [&*etag]);
    assert_eq!(dana.at(bob).send("GET", path, &[("if-none-match", &etag)], "").status(), 304);

    let statuses = std::thread::scope(|scope| {
        let race = [alice, bob, carol].map(|node| {
            let (app, etag) = (dana.at(node), &etag);
            scope.spawn(move || {
                app.put(path, &event("one", node.name, HOUR), ("if-match", etag)).status()
            })
        });
        race.map(|writer| writer.join().unwrap())
    });
    assert_eq!(statuses.iter().filter(|&&status| status == 412).count(), 2, "{statuses:?}");
    let winner = cluster.nodes[statuses.iter().position(|&status| status == 204).unwrap()].name;
    assert!(dana.get(path).is(200).contains(&format!("SUMMARY:{winner}")));

    alice.kill();
    dana.at(bob).send("DELETE", path, &[("if-match", &etag)], "").is(412);
    dana.at(bob).send("DELETE", path, &[], "").is(204);
    let removal = dana.at(carol).sync("dana", &changes.token());
    assert_eq!(removal.hrefs("404"), [path]);
    assert!(dana.at(bob).sync("dana", &removal.token()).values("href").is_empty());
    assert!(dana.at(bob).sync("dana", "").values("href").is_empty());

    // Alone, a node neither answers from an old copy nor keeps a write for later.
    bob.kill();
    carol.wait_for("it has no majority", |servers| servers["writable"] == false);
    let hasty = format!("{path}?timeout=0.1");
    dana.at(carol).get(&hasty).is(503);
    dana.at(carol).put(&hasty, &event("one", "Late", HOUR), ("if-none-match", "*")).is(503);
    assert_eq!(carol.servers()["pending"], 0);
}

#[test]
fn a_restore_makes_apps_start_afresh() {
    let cluster = Cluster::start(1);
    let [alice] = cluster.first();
    let dana = App::of_new_person(alice, "dana");
    let path = "/dav/calendars/dana/one.ics";
    let etag = dana.create(path, &event("one", "First", HOUR)).etag(201);
    let token = dana.sync("dana", "").token();
    alice.stop();
    alice.restore(&alice.data).succeeded();
    alice.start();

    let refusal = eventually("it has a majority", || {
        Some(dana.sync("dana", &token)).filter(|it| it.status() != 503).ok_or(503)
    });
    refusal.breaks(403, "valid-sync-token");
    dana.send("DELETE", path, &[("if-match", &etag)], "").is(412);
    assert_eq!(dana.sync("dana", "").hrefs("200"), [path]);
}

#[test]
fn a_sync_with_a_limit_comes_in_parts() {
    let cluster = Cluster::start(1);
    let dana = App::of_new_person(&cluster.nodes[0], "dana");
    let path = |uid: &str| format!("/dav/calendars/dana/{uid}.ics");
    dana.create(&path("a"), &event("a", "A", HOUR)).is(201);
    let mut token = dana.sync("dana", "").token();
    dana.create(&path("b"), &event("b", "B", HOUR)).is(201);
    dana.send("DELETE", &path("a"), &[], "").is(204);
    dana.create(&path("c"), &event("c", "C", HOUR)).is(201);

    for (written, removed, is_cut) in [("b", vec![path("a")], true), ("c", vec![], false)] {
        let body = sync(&token, "<limit><nresults>2</nresults></limit>");
        let part = dana.report("dana", &body);
        assert_eq!((part.hrefs("200"), part.hrefs("404")), (vec![path(written)], removed));
        assert_eq!(part.hrefs("507").len(), usize::from(is_cut));
        token = part.token();
    }
}

#[test]
fn others_calendars_are_read_only_and_show_nothing_private_or_blocked() {
    let cluster = Cluster::start(1);
    let [node] = cluster.first();
    let [dana, erik, abe] = ["dana", "erik", "abe"].map(|name| App::of_new_person(node, name));
    let details = "LOCATION:Clinic\nDESCRIPTION:Results\nX-NOTE:Biopsy\nCLASS:PRIVATE";
    let private = event("private", "Oncologist", &format!("{HOUR}\n{details}"));
    dana.create("/dav/calendars/dana/private.ics", &private).is(201);
    let alarm = "BEGIN:VALARM\nACTION:DISPLAY\nTRIGGER:-PT5M\nDESCRIPTION:Go\nEND:VALARM";
    let open = event("open", "Choir", &format!("DTSTART;VALUE=DATE:20270113\n{alarm}"));
    dana.create("/dav/calendars/dana/open.ics", &open).is(201);
    erik.create("/dav/calendars/erik/own.ics", &event("own", "Gym", HOUR)).is(201);

    let home =
        |app: &App| app.propfind("/dav/calendars/", "1", "<D:displayname/>").values("displayname");
    assert_eq!(home(&erik), ["erik", "dana"]);
    assert_eq!(home(&abe), ["abe", "dana", "erik"]);

    let seen = erik.report("dana", &query("", "<C:calendar-data/>")).is(207)
        + &erik.get("/dav/calendars/DANA/private.ics").is(200);
    assert!(seen.contains("SUMMARY:Busy") && seen.contains("SUMMARY:Choir"), "{seen}");
    for secret in ["Oncologist", "Clinic", "Results", "Biopsy", "VALARM"] {
        assert!(!seen.contains(secret), "{seen}");
    }
    let by_name =
        r#"<C:prop-filter name="SUMMARY"><C:text-match>oncol</C:text-match></C:prop-filter>"#;
    assert_eq!(dana.report("dana", &query(by_name, "")).hrefs("200").len(), 1);
    assert_eq!(erik.report("dana", &query(by_name, "")).hrefs("200").len(), 0);
    assert!(dana.get("/dav/calendars/dana/open.ics").is(200).contains("TRIGGER:-PT5M"));

    erik.create("/dav/calendars/dana/new.ics", &open).breaks(403, "need-privileges");
    erik.send("DELETE", "/dav/calendars/dana/open.ics", &[], "").breaks(403, "need-privileges");
    let may_write = |app: &App| {
        let found = app.propfind("/dav/calendars/dana/", "0", "<D:current-user-privilege-set/>");
        found.has("write")
    };
    assert_eq!([may_write(&dana), may_write(&erik)], [true, false]);

    dana.send("PUT", "/v1/blocks/erik", &[], "").is(200);
    assert_eq!(home(&erik), ["erik"]);
    erik.get("/dav/calendars/dana/open.ics").is(404);
    erik.sync("dana", "").is(404);
    let link = "/dav/calendars/dana/open.ics";
    assert_eq!(erik.multiget("erik", &[link]).hrefs("404"), [link]);

    node.request("DELETE", "/v1/people/erik", &[], "").done();
    erik.propfind("/dav/", "0", "<D:current-user-principal/>").is(401);
}

#[test]
fn an_invitation_reaches_the_app_and_its_answer_comes_back() {
    let cluster = Cluster::start(1);
    let [node] = cluster.first();
    let dana = App::of_new_person(node, "dana");
    let (start, end) = ("2027-01-12T09:00:00Z", "2027-01-12T10:00:00Z");
    let booking =
        json!({"name": "A <b> & c", "start": start, "end": end, "participants": ["dana"]});
    node.post("/v1/appointments", booking).done();
    let row = || items(&node.get("/v1/appointments").done()["appointments"])[0].clone();

    let link = dana.sync("dana", "").hrefs("200").remove(0);
    let fetched = dana.multiget("dana", &[&link]);
    let text = fetched.values("calendar-data").remove(0);
    assert_eq!(text, dana.get(&link).is(200));
    assert!(text.contains("SUMMARY:A <b> & c"), "{text}");

    let accepted = text.replace("\r\n ", "").replace("NEEDS-ACTION", "ACCEPTED");
    dana.put(&link, &accepted, ("if-match", &fetched.values("getetag")[0])).is(204);
    assert_eq!(row()["replies"]["dana"], "accepted");
    dana.send("DELETE", &link, &[], "").is(204);
    assert_eq!(row()["participants"], json!(["alice"]));
}

#[test]
fn queries_filter_expand_and_tell_busy_times() {
    let cluster = Cluster::start(1);
    let dana = App::of_new_person(&cluster.nodes[0], "dana");
    let weekly = format!("{HOUR}\nRRULE:FREQ=WEEKLY;COUNT=3\nLOCATION;LANGUAGE=de:Küche");
    dana.create("/dav/calendars/dana/a", &event("a", "Standup", &weekly)).is(201);
    dana.create("/dav/calendars/dana/b", &event("b", "Trip", "DTSTART;VALUE=DATE:20270301"))
        .is(201);

    let property =
        |name: &str, test: &str| format!("<C:prop-filter name='{name}'>{test}</C:prop-filter>");
    let text = |how: &str, text: &str| format!("<C:text-match {how}>{text}</C:text-match>");
    let language = format!("<C:param-filter name='language'>{}</C:param-filter>", text("", "DE"));
    for (filter, expected) in [
        (String::new(), "ab"),
        ("<C:time-range start='20270126T093000Z' end='20270127T000000Z'/>".into(), "a"),
        ("<C:time-range start='20270126T100000Z'/>".into(), "b"),
        ("<C:time-range end='20270112T090000Z'/>".into(), ""),
        (property("SUMMARY", &text("", "STAND")), "a"),
        (property("SUMMARY", &text("collation='i;octet'", "STAND")), ""),
        (property("SUMMARY", &text("negate-condition='yes'", "stand")), "b"),
        (property("LOCATION", &text("collation='i;unicode-casemap'", "KÜCHE")), "a"),
        (property("LOCATION", "<C:is-not-defined/>"), "b"),
        (property("LOCATION", &language), "a"),
        ("<C:comp-filter name='VALARM'/>".into(), ""),
    ] {
        let mut found = dana.report("dana", &query(&filter, "")).hrefs("200");
        found.sort();
        assert_eq!(found.concat().replace("/dav/calendars/dana/", ""), expected, "{filter}");
    }
    let alarms =
        "<C:comp-filter name='VALARM'><C:time-range end='20280101T000000Z'/></C:comp-filter>";
    dana.report("dana", &query(alarms, "")).breaks(403, "supported-filter");
    let klingon = property("SUMMARY", &text("collation='i;klingon'", "x"));
    dana.report("dana", &query(&klingon, "")).breaks(403, "supported-collation");

    let range = "start='20270118T000000Z' end='20270201T000000Z'";
    let expanded = format!("<C:calendar-data><C:expand {range}/></C:calendar-data>");
    let text = dana.report("dana", &query(&format!("<C:time-range {range}/>"), &expanded)).is(207);
    assert_eq!((text.matches("BEGIN:VEVENT").count(), text.contains("RRULE")), (2, false));

    let busy = format!(
        "<free-busy-query xmlns='{}'><time-range {range}/></free-busy-query>",
        client::CALDAV
    );
    let text = dana.report("dana", &busy).is(200);
    let periods: Vec<_> = text.lines().filter_map(|line| line.strip_prefix("FREEBUSY:")).collect();
    assert_eq!(periods, ["20270119T090000Z/20270119T100000Z", "20270126T090000Z/20270126T100000Z"]);
}

#[test]
fn mistakes_are_named_and_change_nothing() {
    let cluster = Cluster::start(1);
    let dana = App::of_new_person(&cluster.nodes[0], "dana");
    let (path, other) = ("/dav/calendars/dana/a%2Fb%20c@d.ics", "/dav/calendars/dana/other.ics");
    let good = event("one", "First", HOUR);
    dana.create(path, &good).is(201);
    let before = dana.sync("dana", "");
    assert_eq!(before.hrefs("200"), [path]);

    dana.create(other, "hello").breaks(403, "valid-calendar-data");
    dana.create(other, &good).breaks(409, "no-uid-conflict");
    let task = event("task", "Task", "DTSTART:20270112T090000Z").replace("VEVENT", "VTODO");
    dana.create(other, &task).breaks(403, "supported-calendar-component");
    dana.put(other, &event("two", "Second", HOUR), ("if-match", "*")).is(412);
    dana.put(path, &good, ("if-match", "\"made up\"")).is(412);
    dana.send("DELETE", other, &[], "").is(404);
    dana.send("DELETE", "/dav/calendars/dana/", &[], "").is(403);
    dana.send("MKCALENDAR", "/dav/calendars/work/", &[], "").is(403);
    dana.send("MOVE", path, &[("destination", other)], "").is(405);
    dana.get("/dav/calendars/nobody/").is(404);
    dana.sync("dana", "made up").breaks(403, "valid-sync-token");
    dana.report("dana", "<expand-property xmlns='DAV:'/>").breaks(403, "supported-report");
    dana.propfind("/dav/", "infinity", "").breaks(403, "propfind-finite-depth");
    for (body, cause) in [
        ("<propfind xmlns='DAV:'>".to_owned(), "bad XML"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>".to_owned(), "no entities"),
        ("<a>".repeat(1000), "levels"),
    ] {
        assert!(dana.send("PROPFIND", "/dav/", &[], &body).is(400).contains(cause), "{cause}");
    }
    assert_eq!(dana.sync("dana", "").token(), before.token());
}

#[test]
fn links_carry_a_proxys_prefix() {
    let cluster = Cluster::start(1);
    let mut dana = App::of_new_person(&cluster.nodes[0], "dana");
    dana.headers.push(("x-forwarded-prefix", "/home"));
    assert_eq!(
        dana.send("PROPFIND", "/.well-known/caldav", &[], "").header("location"),
        "/home/dav/"
    );
    dana.create("/dav/calendars/dana/a.ics", &event("a", "A", HOUR)).is(201);
    let link = "/home/dav/calendars/dana/a.ics";
    assert_eq!(dana.sync("dana", "").hrefs("200"), [link]);
    assert_eq!(dana.multiget("dana", &[link]).hrefs("200"), [link]);
}
