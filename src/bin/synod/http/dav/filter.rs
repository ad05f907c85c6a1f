//! The filter of a `calendar-query` (RFC 4791, section 9.7).
//!
//! Nearly every query asks for the events of a period, which the calendar's index answers. Only a
//! filter that says more has each event's text parsed.

use super::failure::Failure;
use super::xml::Element;
use crate::app::icalendar::{self, Component, Property};
use crate::app::time::Timestamp;
use crate::app::{Error, Resource};

pub(super) const COLLATIONS: [&str; 3] = ["i;ascii-casemap", "i;octet", "i;unicode-casemap"];
const MAX_ELEMENTS: usize = 64;

pub(super) struct Filter {
    /// An event must have an occurrence in this.
    pub period: Option<(Timestamp, Timestamp)>,
    /// The filter on VCALENDAR, if it says more than the period does.
    rest: Option<Element>,
}

impl Filter {
    pub fn read(query: &Element) -> Result<Filter, Failure> {
        let Some(root) = query.child("C:filter").and_then(|it| it.child("C:comp-filter")) else {
            return Ok(Filter { period: None, rest: None });
        };
        if !is_about(root, "VCALENDAR") {
            return Err(Failure::breaks("C:valid-filter", "the outermost filter is on VCALENDAR"));
        } else if root.size() > MAX_ELEMENTS {
            let message = format!("a filter has at most {MAX_ELEMENTS} elements");
            return Err(Failure::breaks("C:supported-filter", message));
        }
        let on_events = root.children.iter().find(|it| is_about(it, "VEVENT"));
        let range = on_events.and_then(|events| events.child("C:time-range"));
        check_support(root, range)?;
        let period = range.map(time_range).transpose();
        let period = period.map_err(|error| Failure::breaks("C:valid-filter", error.message))?;
        let plain_size = 1 + usize::from(on_events.is_some()) + usize::from(range.is_some());
        Ok(Filter { period, rest: (root.size() > plain_size).then(|| root.clone()) })
    }

    pub fn needs_text(&self) -> bool {
        self.rest.is_some()
    }

    /// Whether a resource that has an occurrence in the period passes.
    pub fn passes(&self, resource: &Resource) -> Result<bool, Error> {
        let Some((filter, text)) = self.rest.as_ref().zip(resource.text.as_ref()) else {
            return Ok(true);
        };
        Ok(components_pass(filter, &[icalendar::parse(text)?]))
    }
}

/// An element's `start` and `end`. Either may be left open.
pub(super) fn time_range(range: &Element) -> Result<(Timestamp, Timestamp), Error> {
    let read = |name, open| range.attribute(name).map_or(Ok(open), str::parse);
    let from = read("start", Timestamp::MIN).map_err(Error::invalid)?;
    let to = read("end", Timestamp::MAX).map_err(Error::invalid)?;
    if to <= from {
        return Err(Error::invalid("a time range must end after it starts"));
    }
    Ok((from, to))
}

/// Refuses what would otherwise be ignored, and so give wrong results: an unknown collation, and any
/// time range but the one on events.
fn check_support(filter: &Element, on_events: Option<&Element>) -> Result<(), Failure> {
    let is_never_stored = ["VTODO", "VJOURNAL", "VFREEBUSY"].iter().any(|it| is_about(filter, it));
    if is_never_stored {
        return Ok(());
    } else if filter.name == "C:time-range" && !on_events.is_some_and(|it| std::ptr::eq(it, filter))
    {
        return Err(Failure::breaks("C:supported-filter", "only events can be found by time"));
    } else if filter.attribute("collation").is_some_and(|it| !COLLATIONS.contains(&it)) {
        let message = format!("the collations are {}", COLLATIONS.join(", "));
        return Err(Failure::breaks("C:supported-collation", message));
    }
    filter.children.iter().try_for_each(|child| check_support(child, on_events))
}

fn is_about(filter: &Element, name: &str) -> bool {
    filter.attribute("name").is_some_and(|about| about.eq_ignore_ascii_case(name))
}

/// Whether one of the things that `filter` is about passes `test`, or there is none if it wants none.
fn one_passes<T>(
    filter: &Element,
    mut candidates: impl Iterator<Item = T>,
    test: impl Fn(&Element, &T) -> bool,
) -> bool {
    match filter.child("C:is-not-defined") {
        Some(_) => candidates.next().is_none(),
        None => candidates.any(|it| filter.children.iter().all(|child| test(child, &it))),
    }
}

fn components_pass(filter: &Element, components: &[Component]) -> bool {
    let candidates = components.iter().filter(|component| is_about(filter, &component.name));
    one_passes(filter, candidates, |child, component| match child.name.as_str() {
        "C:comp-filter" => components_pass(child, &component.children),
        "C:prop-filter" => properties_pass(child, &component.properties),
        _ => true,
    })
}

fn properties_pass(filter: &Element, properties: &[Property]) -> bool {
    let candidates = properties.iter().filter(|property| is_about(filter, &property.name));
    one_passes(filter, candidates, |child, property| match child.name.as_str() {
        "C:text-match" => text_passes(child, &property.text()),
        "C:param-filter" => {
            let name = child.attribute("name").unwrap_or_default().to_ascii_uppercase();
            let value = property.parameter(&name).into_iter();
            one_passes(child, value, |test, value| text_passes(test, value))
        }
        _ => true,
    })
}

fn text_passes(test: &Element, text: &str) -> bool {
    let fold = |text: &str| match test.attribute("collation") {
        Some("i;octet") => text.to_owned(),
        Some("i;unicode-casemap") => text.to_lowercase(),
        _ => text.to_ascii_lowercase(),
    };
    fold(text).contains(&fold(&test.text)) != (test.attribute("negate-condition") == Some("yes"))
}
