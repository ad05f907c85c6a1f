//! The tree that an iCalendar text makes, and how it is written.
//!
//! Values and parameters stay as they were written until somebody asks what they mean. So whatever is
//! not changed is given back exactly.

use std::fmt::{self, Write as _};

use super::Fault;
use super::notes::quoted;

/// The longest line, without its CRLF.
const MAX_LINE_BYTES: usize = 75;

/// What lies between a BEGIN and its END.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Component {
    /// In capitals.
    pub name: String,
    pub properties: Vec<Property>,
    pub children: Vec<Component>,
    /// Where it begins in its file.
    pub line: usize,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Property {
    /// In capitals.
    pub name: String,
    /// Each as `NAME=value`, with any quotes.
    pub parameters: Vec<String>,
    /// With its escapes.
    pub value: String,
    pub line: usize,
}

impl Component {
    pub fn new(name: &str, properties: impl IntoIterator<Item = Property>) -> Component {
        let properties = properties.into_iter().collect();
        Component { name: name.into(), properties, ..Component::default() }
    }

    /// A VCALENDAR as this program writes it.
    pub fn calendar(children: Vec<Component>) -> Component {
        let about = [("VERSION", "2.0"), ("PRODID", "-//synod//shared calendar//EN")];
        let about = about.map(|(name, value)| Property::new(name, value));
        Component { children, ..Component::new("VCALENDAR", about) }
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &Property> {
        self.properties.iter().filter(move |property| property.name == name)
    }

    pub fn get(&self, name: &str) -> Option<&Property> {
        self.properties.iter().find(|property| property.name == name)
    }

    /// The text of a property, unless it is missing or blank.
    pub fn text(&self, name: &str) -> Option<String> {
        self.get(name).map(Property::text).filter(|text| !text.trim().is_empty())
    }

    /// Whether the property `name` is `keyword`.
    pub fn says(&self, name: &str, keyword: &str) -> bool {
        self.get(name).is_some_and(|it| it.value.trim().eq_ignore_ascii_case(keyword))
    }

    /// How often its author has revised it.
    pub fn sequence(&self) -> u32 {
        self.get("SEQUENCE").and_then(|it| it.value.trim().parse().ok()).unwrap_or(0)
    }

    /// Puts `property` in the place of all that have its name.
    pub fn set(&mut self, property: Property) {
        let place = self.properties.iter().position(|it| it.name == property.name);
        self.remove(&[&property.name]);
        self.properties.insert(place.unwrap_or(self.properties.len()), property);
    }

    pub fn remove(&mut self, names: &[&str]) {
        self.properties.retain(|property| !names.contains(&property.name.as_str()));
    }

    /// Takes out the children that have `name`.
    pub fn take(&mut self, name: &str) -> Vec<Component> {
        self.children.extract_if(.., |child| child.name == name).collect()
    }
}

impl Property {
    pub fn new(name: &str, value: impl Into<String>) -> Property {
        Property { name: name.into(), value: value.into(), ..Property::default() }
    }

    pub fn with_text(name: &str, text: &str) -> Property {
        Property::new(name, escape(text))
    }

    /// The value, read as TEXT.
    pub fn text(&self) -> String {
        unescape(&self.value)
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        let mut pairs = self.parameters.iter().filter_map(|it| it.split_once('='));
        let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
        Some(value.trim().trim_matches('"'))
    }

    pub fn parameter_is(&self, name: &str, keyword: &str) -> bool {
        self.parameter(name).is_some_and(|value| value.eq_ignore_ascii_case(keyword))
    }

    pub fn with(mut self, name: &str, value: &str) -> Property {
        self.set_parameter(name, Some(value));
        self
    }

    pub fn set_parameter(&mut self, name: &str, value: Option<&str>) {
        if self.parameter(name) == value {
            return;
        }
        let is_other = |it: &String| !it.split('=').next().unwrap_or(it).eq_ignore_ascii_case(name);
        self.parameters.retain(is_other);
        self.parameters.extend(value.map(|value| match value.replace('"', "'") {
            value if value.contains([':', ';', ',']) => format!("{name}=\"{value}\""),
            value => format!("{name}={value}"),
        }));
    }

    /// Says that the value `is` something that it must not be.
    pub(super) fn fault(&self, is: impl fmt::Display) -> Fault {
        format!("{} {} {is}", self.name, quoted(&self.value))
    }
}

impl fmt::Display for Component {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Property::new("BEGIN", &self.name).fmt(f)?;
        self.properties.iter().try_for_each(|property| property.fmt(f))?;
        self.children.iter().try_for_each(|child| child.fmt(f))?;
        Property::new("END", &self.name).fmt(f)
    }
}

/// One line with its CRLF, folded between two characters if it is long. The format has no way to hold
/// a control character.
impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parameters = self.parameters.iter().flat_map(|it| [";", it]);
        let pieces = [&*self.name].into_iter().chain(parameters).chain([":", &self.value]);
        let mut width_bytes = 0;
        for character in pieces.flat_map(str::chars) {
            let character = if is_forbidden(character) { '\u{fffd}' } else { character };
            if width_bytes + character.len_utf8() > MAX_LINE_BYTES {
                f.write_str("\r\n ")?;
                width_bytes = 1;
            }
            f.write_char(character)?;
            width_bytes += character.len_utf8();
        }
        f.write_str("\r\n")
    }
}

pub fn is_forbidden(character: char) -> bool {
    character.is_control() && character != '\t'
}

pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.replace("\r\n", "\n").chars() {
        match character {
            '\\' | ';' | ',' => escaped.extend(['\\', character]),
            '\n' => escaped += "\\n",
            _ => escaped.push(character),
        }
    }
    escaped
}

/// A backslash that escapes nothing, as in a Windows path, stays.
pub fn unescape(value: &str) -> String {
    let (mut text, mut rest) = (String::with_capacity(value.len()), value.chars().peekable());
    while let Some(character) = rest.next() {
        text.push(match rest.next_if(|&next| character == '\\' && "\\;,:\"nN".contains(next)) {
            Some('n' | 'N') => '\n',
            escaped => escaped.unwrap_or(character),
        });
    }
    text
}
