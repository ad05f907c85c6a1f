//! From the bytes of a file to its components, as programs really write them.
//!
//! The crates that read iCalendar pass over a bad line in silence, and write each value anew. An import
//! has to name every such line, and an app has to get its own text back, so the lines are split here.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Fault;
use super::component::{Component, Property, escape, is_forbidden};
use super::notes::{Notes, quoted};
use crate::app::Error;

const MAX_DEPTH: usize = 8;
/// The properties into which programs let a line break slip.
const PROSE: [&str; 5] = ["DESCRIPTION", "SUMMARY", "LOCATION", "COMMENT", "X-ALT-DESC"];
/// The properties whose values are dates.
pub const DATED: [&str; 5] = ["DTSTART", "DTEND", "RECURRENCE-ID", "EXDATE", "RDATE"];

/// The first VCALENDAR of `text`.
pub fn parse(text: &str) -> Result<Component, Error> {
    let (mut calendars, _) =
        read(text.as_bytes(), &mut Notes::default()).map_err(Error::invalid)?;
    Ok(calendars.swap_remove(0))
}

/// Every VCALENDAR of a file, of which there is at least one, and whether the last event was cut off.
pub fn read(file: &[u8], notes: &mut Notes) -> Result<(Vec<Component>, bool), Fault> {
    if file.starts_with(b"PK\x03\x04") {
        return Err("this is a zip archive; unpack it, and import each .ics file in it".into());
    }
    let mut tree = Tree { open: Vec::new(), calendars: Vec::new(), notes };
    for (number, bytes) in unfold(&narrowed(file)) {
        tree.add(number, &bytes)?;
    }
    let cut = tree.open.get(1).filter(|it| it.name == "VEVENT").map(|event| event.line);
    if let Some(line) = cut {
        tree.notes.add(line, "skipped the last event, because the file ends in the middle of it");
        tree.open.truncate(1);
    } else if let Some(calendar) = tree.open.first().filter(|it| it.line > 0) {
        tree.notes.add(calendar.line, "END:VCALENDAR is missing, so the file may be incomplete");
    }
    tree.close_to(0);
    if tree.calendars.is_empty() {
        return Err("this is not an iCalendar file: it has no line BEGIN:VCALENDAR".into());
    }
    Ok((tree.calendars, cut.is_some()))
}

/// `file` in UTF-8 if it is in UTF-16, with or without a byte-order mark.
fn narrowed(file: &[u8]) -> Cow<'_, [u8]> {
    let encoding = match file {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => UTF_16BE,
        _ => return file.into(),
    };
    encoding.decode(file).0.into_owned().into_bytes().into()
}

/// The lines with their numbers. They are joined as bytes, since some programs fold within a character.
fn unfold(file: &[u8]) -> Vec<(usize, Vec<u8>)> {
    let ending = if file.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut lines: Vec<(usize, Vec<u8>)> = Vec::new();
    let mut is_quoted_printable = false;
    for (mut line, number) in file.split(|&byte| byte == ending).zip(1..) {
        while let [rest @ .., b'\r'] | [b'\r', rest @ ..] | [0xef, 0xbb, 0xbf, rest @ ..] = line {
            line = rest;
        }
        match (line, lines.last_mut()) {
            (_, Some((_, last))) if is_quoted_printable && last.ends_with(b"=") => {
                last.pop();
                last.extend(line);
            }
            ([b' ' | b'\t', rest @ ..], Some((_, last))) => last.extend(rest),
            _ if line.trim_ascii().is_empty() => {}
            _ => {
                let head = line.split(|&byte| byte == b':').next().unwrap_or(line);
                is_quoted_printable =
                    head.windows(16).any(|it| it.eq_ignore_ascii_case(b"QUOTED-PRINTABLE"));
                lines.push((number, line.trim_ascii_start().into()));
            }
        }
    }
    lines
}

struct Tree<'a> {
    /// The components that have begun and not ended, the outermost first.
    open: Vec<Component>,
    calendars: Vec<Component>,
    notes: &'a mut Notes,
}

impl Tree<'_> {
    fn add(&mut self, line: usize, bytes: &[u8]) -> Result<(), Fault> {
        let text = self.decode(line, bytes);
        let Some(mut property) = split(&text, line) else {
            self.add_stray(line, &text);
            return Ok(());
        };
        let name = || property.value.trim().to_uppercase();
        match (property.name.as_str(), self.open.last_mut()) {
            ("BEGIN", _) => self.begin(name(), line)?,
            ("END", _) => match self.open.iter().rposition(|open| open.name == name()) {
                Some(depth) => self.end(depth),
                None => self.add_stray(line, &text),
            },
            (_, Some(component)) => {
                undo_quoted_printable(&mut property);
                component.properties.push(property);
            }
            (_, None) => self.add_stray(line, &text),
        }
        Ok(())
    }

    fn decode<'b>(&mut self, line: usize, bytes: &'b [u8]) -> Cow<'b, str> {
        let text = str::from_utf8(bytes).map(Cow::from).unwrap_or_else(|_| {
            let lossy = String::from_utf8_lossy(bytes);
            let named = split(&lossy, line).as_ref().and_then(charset).filter(|&it| it != UTF_8);
            if named.is_none() {
                self.notes.add(line, "the text is not UTF-8, and was read as Windows-1252");
            }
            named.unwrap_or(WINDOWS_1252).decode_without_bom_handling(bytes).0
        });
        if !text.contains(is_forbidden) {
            return text;
        }
        self.notes.add(line, "a control character was replaced by \u{fffd}");
        text.replace(is_forbidden, "\u{fffd}").into()
    }

    fn add_stray(&mut self, line: usize, text: &str) {
        match self.open.last_mut().and_then(|it| it.properties.last_mut()) {
            Some(last) if PROSE.contains(&last.name.as_str()) => {
                last.value.extend(["\\n", text]);
                self.notes.add(
                    line,
                    format!("a line with no name was added to the {} above it", last.name),
                );
            }
            _ => self.notes.add(line, format!("left out {}, which is not iCalendar", quoted(text))),
        }
    }

    fn begin(&mut self, name: String, line: usize) -> Result<(), Fault> {
        match name.as_str() {
            "VCALENDAR" if !self.open.is_empty() => self.end_unfinished(0),
            "VCALENDAR" => {}
            // A fragment that was cut from a file.
            _ if self.open.is_empty() => self.open.push(Component::calendar(Vec::new())),
            "VEVENT" | "VTODO" | "VJOURNAL" | "VTIMEZONE" => self.end_unfinished(1),
            _ if self.open.len() == MAX_DEPTH => {
                return Err(format!("line {line}: components nest more than {MAX_DEPTH} deep"));
            }
            _ => {}
        }
        self.open.push(Component { name, line, ..Component::default() });
        Ok(())
    }

    fn end(&mut self, depth: usize) {
        self.end_unfinished(depth + 1);
        self.close_to(depth);
    }

    fn end_unfinished(&mut self, depth: usize) {
        if let Some(open) = self.open.get(depth).filter(|it| it.line > 0) {
            self.notes.add(open.line, format!("END:{} is missing, and was assumed", open.name));
        }
        self.close_to(depth);
    }

    fn close_to(&mut self, depth: usize) {
        while self.open.len() > depth
            && let Some(done) = self.open.pop()
        {
            self.open.last_mut().map_or(&mut self.calendars, |it| &mut it.children).push(done);
        }
    }
}

/// `NAME;PARAMETER=value:value` in its pieces.
fn split(text: &str, line: usize) -> Option<Property> {
    let (name, mut rest) = text.split_at(text.find([':', ';'])?);
    let name = name.trim_end().to_ascii_uppercase();
    let belongs = |it: char| it.is_ascii_alphanumeric() || "-_.".contains(it);
    if name.is_empty() || !name.chars().all(belongs) {
        return None;
    }
    let mut parameters = Vec::new();
    while let Some(tail) = rest.strip_prefix(';') {
        // A quote that is never closed is an ordinary character.
        let end = parameter_end(tail).or_else(|| tail.find([':', ';']))?;
        parameters.extend(Some(tail[..end].to_owned()).filter(|it| !it.is_empty()));
        rest = &tail[end..];
    }
    let mut value = &rest[1..];
    // Outlook leaves the quotes off `TZID=(UTC+01:00) Amsterdam`.
    if DATED.contains(&name.as_str())
        && !value.trim_start().bytes().take(4).all(|byte| byte.is_ascii_digit())
        && let Some((zone, date)) = value.rsplit_once(':')
        && let Some(last) = parameters.last_mut()
        && let Some((key, start)) = last.split_once('=')
    {
        *last = format!("{key}=\"{start}:{zone}\"");
        value = date;
    }
    Some(Property { name, parameters, value: value.into(), line })
}

fn parameter_end(text: &str) -> Option<usize> {
    let (mut is_quoted, mut previous) = (false, 0);
    text.bytes().position(|byte| {
        is_quoted ^= byte == b'"';
        // Apple escapes a semicolon where it should quote it.
        let is_escaped = std::mem::replace(&mut previous, byte) == b'\\';
        !is_quoted && (byte == b':' || byte == b';' && !is_escaped)
    })
}

fn charset(property: &Property) -> Option<&'static Encoding> {
    Encoding::for_label(property.parameter("CHARSET")?.as_bytes())
}

/// Writes a value in the encoding of older Outlooks and phones as plain text.
fn undo_quoted_printable(property: &mut Property) {
    if !property.parameter_is("ENCODING", "QUOTED-PRINTABLE") {
        return;
    }
    let text = property.text();
    let mut pieces = text.split('=');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let digits = piece.get(..2).filter(|it| it.bytes().all(|byte| byte.is_ascii_hexdigit()));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"=".iter().chain(piece.as_bytes())),
        }
    }
    let likely = if str::from_utf8(&bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    property.value =
        escape(&charset(property).unwrap_or(likely).decode_without_bom_handling(&bytes).0);
    ["ENCODING", "CHARSET"].into_iter().for_each(|name| property.set_parameter(name, None));
}
