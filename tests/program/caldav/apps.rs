//! What four calendar apps ask, in the order in which they ask it, from adding an account to deleting
//! an appointment. The requests are modelled on Thunderbird's and DAVx5's sources, and on logs of
//! Apple's apps in other servers' bug reports. None of the apps runs here.

use serde_json::{Value, json};

use super::client::{App, calendar, event, query};
use crate::harness::{Cluster, Node, items};

const BERLIN: &str = "BEGIN:VTIMEZONE\nTZID:Europe/Berlin\n\
    BEGIN:DAYLIGHT\nTZOFFSETFROM:+0100\nRRULE:FREQ=YEARLY;BYMONTH=3;BYDAY=-1SU\n\
    DTSTART:19810329T020000\nTZOFFSETTO:+0200\nEND:DAYLIGHT\n\
    BEGIN:STANDARD\nTZOFFSETFROM:+0200\nRRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=-1SU\n\
    DTSTART:19961027T030000\nTZOFFSETTO:+0100\nEND:STANDARD\nEND:VTIMEZONE";
const WEEKLY: &str = "BEGIN:VEVENT\nUID:7A1F\nDTSTAMP:20270101T000000Z\nSUMMARY:Choir\n\
    DTSTART;TZID=Europe/Berlin:20270323T190000\nDTEND;TZID=Europe/Berlin:20270323T200000\n\
    RRULE:FREQ=WEEKLY;COUNT=3\n";
const OWN: &str = "/dav/calendars/dana/";

const APPLE_HOME: &str = "<D:add-member/><CS:allowed-sharing-modes/><A:autoprovisioned/>\
    <E:bulk-requests xmlns:E='http://me.com/_namespace/'/><C:calendar-alarm/><A:calendar-color/>\
    <C:calendar-description/><C:calendar-free-busy-set/><A:calendar-order/><C:calendar-timezone/>\
    <D:current-user-privilege-set/><C:default-alarm-vevent-date/><D:displayname/><CS:getctag/>\
    <CS:invite/><D:owner/><CS:push-transports/><CS:pushkey/><D:quota-available-bytes/>\
    <A:refreshrate/><D:resource-id/><D:resourcetype/><C:schedule-calendar-transp/><CS:source/>\
    <C:supported-calendar-component-set/><D:supported-report-set/><D:sync-token/>";

/// The start and the name of each occurrence, as the JSON API lists them.
fn listed(node: &Node) -> Vec<String> {
    let page = node.get("/v1/appointments").done();
    let line = |row: &Value| format!("{} {}", row["start"], row["name"]).replace('"', "");
    items(&page["appointments"]).iter().map(line).collect()
}

/// Books an appointment in the app's name, but as the page would.
fn book_elsewhere(app: &App) {
    let booking =
        json!({"name": "Dentist", "start": "2027-02-01T08:00:00Z", "end": "2027-02-01T09:00:00Z"});
    app.send("POST", "/v1/appointments", &[], &booking.to_string()).is(201);
}

/// Follows `/.well-known/caldav` to the principal, as an app that has only the server's name does.
fn discover(node: &Node, app: &App) -> String {
    let anonymous = |path| node.request("PROPFIND", path, &[("authorization", "")], "");
    let redirect = anonymous("/.well-known/caldav");
    assert_eq!((redirect.status, &redirect.headers["location"]), (307, &"/dav/".parse().unwrap()));
    let challenge = anonymous("/dav/");
    assert_eq!(challenge.status, 401);
    assert_eq!(challenge.headers["www-authenticate"], "Basic realm=\"synod\"");

    let root = app.propfind(
        "/dav/",
        "0",
        "<D:current-user-principal/><D:principal-URL/><D:resourcetype/>",
    );
    let principal = root.values("current-user-principal").remove(0);
    assert!(app.send("OPTIONS", &principal, &[], "").header("dav").contains("calendar-access"));
    principal
}

/// Adds the account as iOS and macOS do, and returns the first sync token.
fn add_apple_account(node: &Node, app: &mut App) -> String {
    app.headers.extend([("brief", "t"), ("prefer", "return=minimal")]);
    let wanted = "<C:calendar-home-set/><C:calendar-user-address-set/><D:displayname/>\
        <CS:dropbox-home-URL/><CS:email-address-set/><CS:notification-URL/><D:principal-URL/>\
        <D:principal-collection-set/><C:schedule-inbox-URL/><D:supported-report-set/>";
    let principal = app.propfind(&discover(node, app), "0", wanted);
    assert_eq!(principal.values("displayname"), ["dana"]);
    assert!(principal.values("calendar-user-address-set")[0].starts_with("mailto:dana@"));
    let search = "<A:principal-search-property-set xmlns:A='DAV:'/>";
    app.send("REPORT", &principal.values("principal-collection-set")[0], &[], search).is(200);

    let home = app.propfind(&principal.values("calendar-home-set")[0], "1", APPLE_HOME);
    assert_eq!(home.hrefs("200"), ["/dav/calendars/", OWN]);
    assert!(["calendar", "write", "bind", "sync-collection"].iter().all(|name| home.has(name)));
    assert_eq!(home.values("calendar-order"), ["1"]);
    home.token()
}

#[test]
fn ios() {
    let cluster = Cluster::start(1);
    let [node] = cluster.first();
    let mut app = App::of_new_person(node, "dana");
    let token = add_apple_account(node, &mut app);

    let extras = "X-APPLE-TRAVEL-ADVISORY-BEHAVIOR:AUTOMATIC\nURL;VALUE=URI:\n\
        BEGIN:VALARM\nACTION:NONE\nTRIGGER;VALUE=DATE-TIME:19760401T005545Z\nEND:VALARM\nEND:VEVENT";
    let (path, text) = (format!("{OWN}7A1F.ics"), calendar(&format!("{WEEKLY}{extras}\n{BERLIN}")));
    let etag = app.create(&path, &text).etag(201);
    assert_eq!(app.get(&path).is(200), text);
    let evenings =
        ["2027-03-23T18:00:00Z Choir", "2027-03-30T17:00:00Z Choir", "2027-04-06T17:00:00Z Choir"];
    assert_eq!(listed(node), evenings);

    book_elsewhere(&app);
    assert_ne!(app.propfind(OWN, "0", "<CS:getctag/><D:sync-token/>").token(), token);
    let recent = query("<C:time-range start='20270101T000000Z'/>", "<D:getcontenttype/>");
    let mut links = app.report("dana", &recent).hrefs("200");
    links.retain(|link| *link != path);
    assert!(
        app.multiget("dana", &[&links[0]]).values("calendar-data")[0].contains("SUMMARY:Dentist")
    );
    // It asks for reminders too.
    assert!(app.report("dana", &recent.replace("VEVENT", "VTODO")).hrefs("200").is_empty());

    let skipping = text.replace("COUNT=3", "COUNT=3\r\nEXDATE;TZID=Europe/Berlin:20270330T190000");
    let etag = app.put(&path, &skipping, ("if-match", &etag)).etag(204);
    assert_eq!(listed(node)[1..], [evenings[0], evenings[2]]);
    app.send("DELETE", &path, &[("if-match", &etag)], "").is(204);
    assert_eq!(listed(node), ["2027-02-01T08:00:00Z Dentist"]);
}

#[test]
fn macos() {
    let cluster = Cluster::start(1);
    let [node] = cluster.first();
    let mut app = App::of_new_person(node, "dana");
    let token = add_apple_account(node, &mut app);
    let alarm = "<A:propertyupdate xmlns:A='DAV:'><A:set><A:prop><B:default-alarm-vevent-date \
        xmlns:B='urn:ietf:params:xml:ns:caldav'>BEGIN:VALARM&#13;\nEND:VALARM&#13;\n\
        </B:default-alarm-vevent-date></A:prop></A:set></A:propertyupdate>";
    assert_eq!(
        app.send("PROPPATCH", "/dav/calendars/", &[], alarm).hrefs("403"),
        ["/dav/calendars/"]
    );

    // It saves a new appointment at once, and again when it has been given a name.
    let path = format!("{OWN}B2.ics");
    let days = "DTSTART;VALUE=DATE:20270301\nDTEND;VALUE=DATE:20270304\nTRANSP:TRANSPARENT";
    let etag = app.create(&path, &event("B2", "New Event", days)).etag(201);
    let etag = app.put(&path, &event("B2", "Fair", days), ("if-match", &etag)).etag(204);
    assert_eq!(listed(node), ["2027-03-01T00:00:00Z Fair"]);
    let changes = app.sync("dana", &token);
    assert_eq!(changes.values("getetag"), [etag]);

    app.send("PATCH", "/v1/appointments/Fair", &[], r#"{"location": "Hall 4"}"#).is(200);
    assert_eq!(app.sync("dana", &changes.token()).hrefs("200"), [&*path]);
    let fetched = app.multiget("dana", &[&path]);
    assert!(fetched.values("calendar-data")[0].contains("LOCATION:Hall 4"));
    app.send("DELETE", &path, &[("if-match", &fetched.values("getetag")[0])], "").is(204);
    assert!(listed(node).is_empty());
}

#[test]
fn thunderbird() {
    let cluster = Cluster::start(1);
    let [node] = cluster.first();
    let app = App::of_new_person(node, "dana");
    let wanted = "<D:resourcetype/><D:owner/><D:displayname/><D:current-user-principal/>\
        <D:current-user-privilege-set/><A:calendar-color/><C:calendar-home-set/>";
    let home = app.propfind("/dav/", "0", wanted).values("calendar-home-set").remove(0);
    let calendars = app.propfind(&home, "1", wanted);
    assert_eq!(calendars.hrefs("200")[1], OWN);
    assert_eq!(calendars.values("calendar-color"), ["#1F5FBFFF"]);
    let abilities = "<D:supported-report-set/><C:supported-calendar-component-set/><CS:getctag/>";
    assert!(app.propfind(OWN, "0", abilities).has("sync-collection"));
    app.send("OPTIONS", &home, &[], "").is(200);

    book_elsewhere(&app);
    let first = app.sync("dana", "");
    // It passes over whatever has another type.
    assert!(first.values("getcontenttype")[0].starts_with("text/calendar"));

    let path = format!("{OWN}7A1F.ics");
    let series = format!("{BERLIN}\n{WEEKLY}X-MOZ-GENERATION:1\nEND:VEVENT");
    app.create(&path, &calendar(&series)).is(201);
    // It fetches what it has just stored.
    let etag = app.multiget("dana", &[&path]).values("getetag").remove(0);
    let moved = "BEGIN:VEVENT\nUID:7A1F\nDTSTAMP:20270101T000000Z\nSUMMARY:Concert\n\
        RECURRENCE-ID;TZID=Europe/Berlin:20270330T190000\n\
        DTSTART;TZID=Europe/Berlin:20270331T200000\nDTEND;TZID=Europe/Berlin:20270331T220000\nEND:VEVENT";
    app.put(&path, &calendar(&format!("{series}\n{moved}")), ("if-match", &etag)).is(204);
    assert_eq!(listed(node)[2], "2027-03-31T18:00:00Z Concert");

    app.send("DELETE", "/v1/appointments/Dentist", &[], "").is(200);
    let second = app.sync("dana", &first.token());
    assert_eq!(
        (second.hrefs("200"), second.hrefs("404")),
        (vec![path.clone()], first.hrefs("200"))
    );
    app.send("DELETE", &path, &[("if-match", &second.values("getetag")[0])], "").is(204);
    assert!(listed(node).is_empty());
}

#[test]
fn davx5() {
    let cluster = Cluster::start(1);
    let [node] = cluster.first();
    let app = App::of_new_person(node, "dana");
    // It begins at the address that it was given, and looks for contacts too. A 401 to either would
    // have it blame the password.
    assert_eq!(app.propfind("/", "0", "<D:current-user-principal/>").header("location"), "/dav/");
    assert_ne!(
        app.propfind("/.well-known/carddav", "0", "<D:current-user-principal/>").status(),
        401
    );
    let wanted = "<C:calendar-home-set/><D:group-membership/><CS:calendar-proxy-read-for/>";
    let principal = app.propfind(&discover(node, &app), "0", wanted);
    assert_eq!(principal.values("calendar-home-set"), ["/dav/calendars/"]);

    let state = "<C:max-resource-size/><D:supported-report-set/><CS:getctag/><D:sync-token/>";
    let before = app.propfind(OWN, "0", state);
    assert_eq!(before.values("max-resource-size"), ["500000"]);
    let path = format!("{OWN}c3.ics");
    let hour = "DTSTART;TZID=Europe/Berlin:20270201T093000\nDURATION:PT1H\nSTATUS:CONFIRMED";
    book_elsewhere(&app);
    // A phone cannot show a refusal, so what clashes is stored and marked.
    let text = event("c3", "Haircut", hour)
        .replace("BEGIN:VEVENT", &(BERLIN.replace('\n', "\r\n") + "\r\nBEGIN:VEVENT"));
    let etag = app.create(&path, &text).etag(201);
    assert_eq!(items(&node.get("/v1/appointments").done()["appointments"])[1]["clash"], true);

    // With its default of 90 days back, it lists by time whenever the token has changed.
    assert_ne!(app.propfind(OWN, "0", state).token(), before.token());
    let listing = app.report("dana", &query("<C:time-range start='20261101T120000Z'/>", ""));
    assert_eq!(listing.hrefs("200").len(), 2);
    assert!(listing.values("getetag").contains(&etag));

    app.send("PATCH", "/v1/appointments/Haircut", &[], r#"{"start": "2027-02-01T12:00:00Z"}"#)
        .is(200);
    // On 412 it drops its own change, and fetches the server's.
    app.put(&path, &event("c3", "Barber", hour), ("if-match", &etag)).is(412);
    let etag = app.multiget("dana", &[&path]).values("getetag").remove(0);
    app.send("DELETE", &path, &[("if-match", &etag)], "").is(204);
    assert_eq!(listed(node), ["2027-02-01T08:00:00Z Dentist"]);
}
