//! The properties of everything in the tree.

use axum::http::StatusCode;

use super::failure::Failure;
use super::filter::time_range;
use super::multistatus::Multistatus;
use super::object::CONTENT_TYPE;
use super::target::Target;
use super::versions::Versions;
use super::xml::{self, Element, escape, tag};
use super::{Dav, filter};
use crate::app::time::Timestamp;
use crate::app::{Error, MAX_EVENT_BYTES, Resource, icalendar};

/// macOS asks for about 40 at once.
const MAX_WANTED: usize = 200;
/// What an app gets that asks for all properties.
const USUAL: [&str; 8] = [
    "D:resourcetype",
    "D:displayname",
    "D:getetag",
    "D:getcontenttype",
    "D:current-user-principal",
    "C:calendar-home-set",
    "C:supported-calendar-component-set",
    "CS:getctag",
];
const OWN_COLOUR: &str = "#1F5FBFFF";
const COLOURS: [&str; 6] =
    ["#D9662BFF", "#1E9E6AFF", "#B04FB8FF", "#B08A00FF", "#0E97A8FF", "#D1495BFF"];

/// Something in the tree, with what has been read about it.
pub(super) enum Entry {
    Root,
    Principals,
    Principal(String),
    Home,
    Calendar { owner: String, last_change: u64 },
    Object { owner: String, resource: Resource },
}

impl Entry {
    pub fn target(&self) -> Target {
        match self {
            Entry::Root => Target::Root,
            Entry::Principals => Target::Principals,
            Entry::Principal(user) => Target::Principal(user.clone()),
            Entry::Home => Target::Home,
            Entry::Calendar { owner, .. } => Target::Calendar(owner.clone()),
            Entry::Object { owner, resource } => {
                Target::Object { owner: owner.clone(), name: resource.name.clone() }
            }
        }
    }
}

/// Which properties a request asks for.
pub(super) struct Wanted {
    /// Those that it names. It is told which of them do not exist.
    named: Vec<String>,
    with_usual: bool,
    names_only: bool,
    /// The period for which each series is to be written out as single appointments.
    expand: Option<(Timestamp, Timestamp)>,
}

impl Wanted {
    pub fn read(request: &Element) -> Result<Wanted, Error> {
        let list = request.child("D:prop").or(request.child("D:include"));
        let named = list.map_or(&[][..], |list| &list.children);
        if named.len() > MAX_WANTED {
            return Err(Error::invalid(format!("ask for at most {MAX_WANTED} properties at once")));
        }
        let expand = list.and_then(|list| list.child("C:calendar-data")?.child("C:expand"));
        Ok(Wanted {
            named: named.iter().map(|property| property.name.clone()).collect(),
            with_usual: request.child("D:prop").is_none(),
            names_only: request.child("D:propname").is_some(),
            expand: expand.map(time_range).transpose()?,
        })
    }

    /// Whether the appointments' text must be read.
    pub fn needs_text(&self) -> bool {
        self.named.iter().any(|name| matches!(&name[..], "C:calendar-data" | "D:getcontentlength"))
    }
}

/// Writes the wanted properties of one entry after another.
pub(super) struct Describer<'a> {
    dav: &'a Dav,
    wanted: &'a Wanted,
    versions: Versions,
}

impl Describer<'_> {
    pub fn new<'a>(dav: &'a Dav, wanted: &'a Wanted) -> Describer<'a> {
        Describer { dav, wanted, versions: dav.versions() }
    }

    pub fn add(&self, reply: &mut Multistatus, entry: &Entry) -> Result<(), Failure> {
        self.add_as(reply, &entry.target().href(&self.dav.prefix), entry)
    }

    /// As [`Describer::add`], under the link by which the app asked.
    pub fn add_as(
        &self,
        reply: &mut Multistatus,
        href: &str,
        entry: &Entry,
    ) -> Result<(), Failure> {
        let Wanted { named, with_usual, names_only, .. } = self.wanted;
        let usual =
            USUAL.into_iter().filter(|name| *with_usual && !named.contains(&name.to_string()));
        let (mut found, mut missing) = (String::new(), String::new());
        for (place, name) in named.iter().map(String::as_str).chain(usual).enumerate() {
            match self.value(entry, name)? {
                Some(value) => found += &tag(name, if *names_only { "" } else { &value }),
                None if place < named.len() => missing += &tag(name, ""),
                None => {}
            }
        }
        reply.properties(href, &[(StatusCode::OK, &found), (StatusCode::NOT_FOUND, &missing)])
    }

    /// The property's content, as XML.
    fn value(&self, entry: &Entry, name: &str) -> Result<Option<String>, Error> {
        let particular = match entry {
            Entry::Root | Entry::Principals | Entry::Home => None,
            Entry::Principal(user) => self.of_principal(user, name),
            Entry::Calendar { owner, last_change } => self.of_calendar(owner, *last_change, name),
            Entry::Object { resource, .. } => self.of_object(resource, name)?,
        };
        Ok(particular.or_else(|| self.of_anything(entry, name)))
    }

    fn of_anything(&self, entry: &Entry, name: &str) -> Option<String> {
        let owner = match entry {
            Entry::Calendar { owner, .. } | Entry::Object { owner, .. } => Some(owner),
            _ => None,
        };
        let me = &self.dav.user;
        Some(match name {
            "D:resourcetype" => tag("D:collection", ""),
            "D:current-user-principal" => self.link(Target::Principal(me.clone())),
            "D:owner" => self.link(Target::Principal(owner.unwrap_or(me).clone())),
            "D:principal-collection-set" => self.link(Target::Principals),
            "C:calendar-home-set" if owner.is_none() => self.link(Target::Home),
            "D:current-user-privilege-set" => {
                let reading = ["D:read", "C:read-free-busy", "D:read-current-user-privilege-set"];
                let writing = ["D:write", "D:write-content", "D:bind", "D:unbind"];
                let granted = reading.iter().chain(writing.iter().filter(|_| owner == Some(me)));
                granted.map(|name| tag("D:privilege", &tag(name, ""))).collect()
            }
            "D:supported-report-set" => {
                let report = |name| tag("D:supported-report", &tag("D:report", &tag(name, "")));
                reports(entry).iter().copied().map(report).collect()
            }
            _ => return None,
        })
    }

    fn of_principal(&self, user: &str, name: &str) -> Option<String> {
        let own_link = || self.link(Target::Principal(user.into()));
        Some(match name {
            "D:resourcetype" => tag("D:collection", "") + &tag("D:principal", ""),
            "D:displayname" => escape(user),
            "D:principal-URL" | "D:owner" => own_link(),
            "C:calendar-user-address-set" => xml::href(&icalendar::address(user)) + &own_link(),
            "C:calendar-user-type" => "INDIVIDUAL".into(),
            _ => return None,
        })
    }

    fn of_calendar(&self, owner: &str, last_change: u64, name: &str) -> Option<String> {
        let is_own = owner == self.dav.user;
        Some(match name {
            "D:resourcetype" => tag("D:collection", "") + &tag("C:calendar", ""),
            "D:displayname" => escape(owner),
            "C:calendar-description" => escape(&format!("The appointments of {owner}")),
            "D:sync-token" | "CS:getctag" => self.versions.token(last_change),
            "D:getetag" => self.versions.etag(last_change),
            "C:supported-calendar-component-set" => r#"<C:comp name="VEVENT"/>"#.into(),
            "C:supported-calendar-data" => {
                r#"<C:calendar-data content-type="text/calendar" version="2.0"/>"#.into()
            }
            "C:supported-collation-set" => {
                filter::COLLATIONS.map(|it| tag("C:supported-collation", it)).concat()
            }
            "C:max-resource-size" => MAX_EVENT_BYTES.to_string(),
            "C:schedule-calendar-transp" if is_own => tag("C:opaque", ""),
            "C:schedule-calendar-transp" => tag("C:transparent", ""),
            // Apple's apps try to set these two on a calendar that lacks them.
            "A:calendar-order" => if is_own { "1" } else { "2" }.into(),
            "A:calendar-color" if is_own => OWN_COLOUR.into(),
            "A:calendar-color" => {
                COLOURS[owner.bytes().map(usize::from).sum::<usize>() % COLOURS.len()].into()
            }
            _ => return None,
        })
    }

    fn of_object(&self, resource: &Resource, name: &str) -> Result<Option<String>, Error> {
        Ok(Some(match (name, &resource.text) {
            ("D:resourcetype", _) => String::new(),
            ("D:getetag", _) => self.versions.etag(resource.revision),
            ("D:getcontenttype", _) => CONTENT_TYPE.into(),
            ("D:getcontentlength", Some(text)) => text.len().to_string(),
            ("C:calendar-data", Some(text)) => match self.wanted.expand {
                Some((from, to)) => escape(&icalendar::expand(text, from, to)?),
                None => escape(text),
            },
            _ => return Ok(None),
        }))
    }

    fn link(&self, target: Target) -> String {
        xml::href(&target.href(&self.dav.prefix))
    }
}

fn reports(entry: &Entry) -> &'static [&'static str] {
    match entry {
        Entry::Calendar { .. } => {
            &["C:calendar-query", "C:calendar-multiget", "C:free-busy-query", "D:sync-collection"]
        }
        Entry::Object { .. } => &["C:calendar-query", "C:calendar-multiget"],
        _ => &["D:principal-property-search", "D:principal-search-property-set"],
    }
}
