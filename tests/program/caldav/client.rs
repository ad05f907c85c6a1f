//! Just enough of a calendar app to send CalDAV and to read the replies.

use base64::prelude::{BASE64_STANDARD, Engine};
use roxmltree::Document;
use serde_json::json;

use crate::harness::{Node, Reply};

pub const CALDAV: &str = "urn:ietf:params:xml:ns:caldav";
const NAMESPACES: &str = "xmlns:D='DAV:' xmlns:C='urn:ietf:params:xml:ns:caldav' \
    xmlns:CS='http://calendarserver.org/ns/' xmlns:A='http://apple.com/ns/ical/'";

#[derive(Clone)]
pub struct App<'a> {
    node: &'a Node,
    authorization: String,
    /// Sent with every request.
    pub headers: Vec<(&'static str, &'static str)>,
}

impl<'a> App<'a> {
    pub fn of_new_person(node: &'a Node, name: &str) -> App<'a> {
        let added = node.post("/v1/people", json!({"name": name})).done();
        let pair = BASE64_STANDARD.encode(format!("{name}:{}", added["token"].as_str().unwrap()));
        App { node, authorization: format!("Basic {pair}"), headers: Vec::new() }
    }

    /// The same account, at another node.
    pub fn at(&self, node: &'a Node) -> App<'a> {
        App { node, ..self.clone() }
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Answer {
        let kind = if method == "PUT" { "text/calendar" } else { "text/xml" };
        let usual = [("authorization", self.authorization.as_str()), ("content-type", kind)];
        Answer(self.node.request(
            method,
            path,
            &[&usual, &self.headers[..], headers].concat(),
            body,
        ))
    }

    pub fn get(&self, path: &str) -> Answer {
        self.send("GET", path, &[], "")
    }

    pub fn put(&self, path: &str, text: &str, condition: (&str, &str)) -> Answer {
        self.send("PUT", path, &[condition], text)
    }

    pub fn create(&self, path: &str, text: &str) -> Answer {
        self.put(path, text, ("if-none-match", "*"))
    }

    pub fn propfind(&self, path: &str, depth: &str, properties: &str) -> Answer {
        let body = format!("<D:propfind {NAMESPACES}><D:prop>{properties}</D:prop></D:propfind>");
        self.send("PROPFIND", path, &[("depth", depth)], &body)
    }

    pub fn report(&self, owner: &str, body: &str) -> Answer {
        self.send("REPORT", &format!("/dav/calendars/{owner}/"), &[("depth", "1")], body)
    }

    pub fn sync(&self, owner: &str, token: &str) -> Answer {
        self.report(owner, &sync(token, ""))
    }

    pub fn multiget(&self, owner: &str, links: &[&str]) -> Answer {
        let links = links.iter().map(|link| format!("<D:href>{link}</D:href>")).collect::<Vec<_>>();
        let content =
            "<D:prop><D:getetag/><C:calendar-data/></D:prop>".to_owned() + &links.concat();
        self.report(
            owner,
            &format!("<C:calendar-multiget {NAMESPACES}>{content}</C:calendar-multiget>"),
        )
    }
}

pub fn sync(token: &str, limit: &str) -> String {
    format!(
        "<sync-collection xmlns='DAV:'><sync-token>{token}</sync-token><sync-level>1</sync-level>\
         {limit}<prop><getcontenttype/><getetag/></prop></sync-collection>"
    )
}

/// Asks for the ETag and for `properties` of the events that pass `filter`.
pub fn query(filter: &str, properties: &str) -> String {
    format!(
        "<C:calendar-query {NAMESPACES}><D:prop><D:getetag/>{properties}</D:prop><C:filter>\
         <C:comp-filter name='VCALENDAR'><C:comp-filter name='VEVENT'>{filter}</C:comp-filter>\
         </C:comp-filter></C:filter></C:calendar-query>"
    )
}

pub fn event(uid: &str, name: &str, lines: &str) -> String {
    calendar(&format!(
        "BEGIN:VEVENT\nUID:{uid}\nDTSTAMP:20270101T000000Z\nSUMMARY:{name}\n{lines}\nEND:VEVENT"
    ))
}

pub fn calendar(content: &str) -> String {
    format!("BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:-//test//EN\n{content}\nEND:VCALENDAR\n")
        .replace('\n', "\r\n")
}

#[derive(Debug)]
pub struct Answer(pub Reply);

impl Answer {
    pub fn status(&self) -> u16 {
        self.0.status
    }

    /// Asserts the status, and returns the body.
    #[track_caller]
    pub fn is(&self, status: u16) -> String {
        assert_eq!(self.0.status, status, "{}", self.0.text);
        self.0.text.clone()
    }

    #[track_caller]
    pub fn breaks(&self, status: u16, condition: &str) {
        self.is(status);
        assert!(self.has(condition), "{}", self.0.text);
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.0.headers.get(name).unwrap_or_else(|| panic!("no {name}: {self:?}")).to_str().unwrap()
    }

    #[track_caller]
    pub fn etag(&self, status: u16) -> String {
        self.is(status);
        self.header("etag").to_owned()
    }

    pub fn has(&self, name: &str) -> bool {
        self.document().descendants().any(|node| node.has_tag_name(name))
    }

    /// All the text in each element of this name that has any.
    #[track_caller]
    pub fn values(&self, name: &str) -> Vec<String> {
        self.is(207);
        let document = self.document();
        let named = document.descendants().filter(|node| node.has_tag_name(name));
        named.map(text).filter(|text| !text.is_empty()).collect()
    }

    #[track_caller]
    pub fn token(&self) -> String {
        self.values("sync-token").remove(0)
    }

    /// The links of the responses whose first status is `status`.
    #[track_caller]
    pub fn hrefs(&self, status: &str) -> Vec<String> {
        self.is(207);
        let first = |response: roxmltree::Node, name: &str| {
            response.descendants().find(|node| node.has_tag_name(("DAV:", name))).map(text).unwrap()
        };
        let document = self.document();
        let responses = document.descendants().filter(|node| node.has_tag_name("response"));
        responses
            .filter(|it| first(*it, "status").contains(status))
            .map(|it| first(it, "href"))
            .collect()
    }

    fn document(&self) -> Document<'_> {
        Document::parse(&self.0.text).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

fn text(element: roxmltree::Node) -> String {
    element.descendants().filter(|node| node.is_text()).filter_map(|node| node.text()).collect()
}
