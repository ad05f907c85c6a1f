//! Reading XML within limits, and writing it.
//!
//! An element's name is a string here. Whatever prefix the sender chose, a name in one of the
//! [`NAMESPACES`] gets that table's prefix, as in `D:href`. Any other is `{namespace}name`.

use roxmltree::{Document, Node, ParsingOptions};

pub(super) const CONTENT_TYPE: &str = "application/xml; charset=utf-8";

/// Room for an app that asks for 40,000 appointments by name in one request.
pub(super) const MAX_BYTES: usize = 4 << 20;
const MAX_NODES: u32 = 200_000;
pub(super) const MAX_DEPTH: usize = 16;
/// Of an element and all that enclose it. The parser's time grows with the square of this.
const MAX_ATTRIBUTES: usize = 64;
const MAX_VALUE_BYTES: usize = 256;

const NAMESPACES: [(&str, &str); 5] = [
    ("D", "DAV:"),
    ("C", "urn:ietf:params:xml:ns:caldav"),
    ("CS", "http://calendarserver.org/ns/"),
    ("A", "http://apple.com/ns/ical/"),
    ("S", "urn:x-synod"),
];

#[derive(Clone, Debug, Default)]
pub(super) struct Element {
    pub name: String,
    attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    pub text: String,
}

impl Element {
    pub fn named(name: &str) -> Element {
        Element { name: name.into(), ..Element::default() }
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// How many elements this is, with all that it holds.
    pub fn size(&self) -> usize {
        1 + self.children.iter().map(Element::size).sum::<usize>()
    }

    fn from_node(node: Node) -> Element {
        let (namespace, local) = (node.tag_name().namespace(), node.tag_name().name());
        let name = match NAMESPACES.iter().find(|(_, known)| Some(*known) == namespace) {
            Some((prefix, _)) => format!("{prefix}:{local}"),
            None => format!("{{{}}}{local}", namespace.unwrap_or_default()),
        };
        Element {
            name,
            attributes: node.attributes().map(|it| (it.name().into(), it.value().into())).collect(),
            children: node.children().filter(Node::is_element).map(Element::from_node).collect(),
            text: node.children().filter(Node::is_text).filter_map(|it| it.text()).collect(),
        }
    }
}

/// The root element. A document type is refused, and with it every entity but XML's own five.
pub(super) fn parse(text: &str) -> Result<Element, String> {
    check_shape(text)?;
    let options = ParsingOptions { allow_dtd: false, nodes_limit: MAX_NODES, ..Default::default() };
    match Document::parse_with_options(text.trim_start(), options) {
        Ok(document) => Ok(Element::from_node(document.root_element())),
        Err(roxmltree::Error::DtdDetected) => {
            Err("the XML may have no DOCTYPE, and define no entities".into())
        }
        Err(roxmltree::Error::NodesLimitReached) => {
            Err(format!("the XML may have at most {MAX_NODES} nodes"))
        }
        Err(cause) => Err(format!("bad XML: {cause}")),
    }
}

/// Enforces the limits that the parser lacks, before it runs. It is left to the parser to refuse
/// what is malformed.
fn check_shape(mut text: &str) -> Result<(), String> {
    const SKIPPED: [(&str, &str); 3] = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
    let refuse = |limit: String| Err(format!("the XML may have at most {limit}"));
    // For each open element, its attributes and those of the elements around it.
    let mut open: Vec<usize> = Vec::new();
    while let Some((_, tag)) = text.split_once('<') {
        text = tag;
        if let Some((start, end)) = SKIPPED.iter().find(|(start, _)| tag.starts_with(start)) {
            text = tag[start.len()..].split_once(end).map_or("", |(_, rest)| rest);
            continue;
        } else if tag.starts_with('/') {
            open.pop();
            continue;
        } else if open.len() == MAX_DEPTH {
            return refuse(format!("{MAX_DEPTH} levels of elements"));
        }
        let mut attributes = open.last().copied().unwrap_or(0);
        while let Some(at) = text.find(['"', '\'', '>']) {
            let (before, mark, after) = (&text[..at], &text[at..=at], &text[at + 1..]);
            if mark == ">" {
                open.extend((!before.ends_with('/')).then_some(attributes));
                text = after;
                break;
            }
            let (value, rest) = after.split_once(mark).unwrap_or_default();
            (attributes, text) = (attributes + 1, rest);
            if attributes > MAX_ATTRIBUTES {
                return refuse(format!("{MAX_ATTRIBUTES} attributes on and around an element"));
            } else if value.len() > MAX_VALUE_BYTES {
                return refuse(format!("{MAX_VALUE_BYTES} bytes in an attribute"));
            }
        }
    }
    Ok(())
}

/// What a document begins with, up to the content of its `root`.
pub(super) fn opening(root: &str) -> String {
    let declarations = NAMESPACES.map(|(prefix, uri)| format!(" xmlns:{prefix}=\"{uri}\""));
    format!("<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<{root}{}>", declarations.concat())
}

/// An element around `content`, which is XML already.
pub(super) fn tag(name: &str, content: &str) -> String {
    let (name, declaration) = match name.strip_prefix('{').and_then(|it| it.rsplit_once('}')) {
        Some((namespace, local)) => {
            (local, format!(" xmlns=\"{}\"", escape(namespace).replace('"', "&quot;")))
        }
        None => (name, String::new()),
    };
    match content {
        "" => format!("<{name}{declaration}/>"),
        _ => format!("<{name}{declaration}>{content}</{name}>"),
    }
}

pub(super) fn href(link: &str) -> String {
    tag("D:href", &escape(link))
}

/// `text` as an element's content. XML has no way to hold most control characters.
pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped += "&amp;",
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            // A parser would drop a bare one, and iCalendar's lines end in CRLF.
            '\r' => escaped += "&#13;",
            '\t' | '\n' => escaped.push(character),
            ..' ' | '\u{fffe}' | '\u{ffff}' => escaped.push('\u{fffd}'),
            _ => escaped.push(character),
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        parse(text).unwrap_err()
    }

    #[test]
    fn names_do_not_depend_on_the_senders_prefixes() {
        let root =
            parse(r#"<C:prop xmlns:C="DAV:"><href xmlns="DAV:"/><D:x xmlns:D="o"/></C:prop>"#);
        let root = root.unwrap();
        assert_eq!(root.name, "D:prop");
        assert_eq!([&root.children[0].name, &root.children[1].name], ["D:href", "{o}x"]);
    }

    #[test]
    fn what_is_written_is_read_back() {
        let (name, text) = ("{a\"}<&}x", "</x> ]]> &amp;\r\n\t\"é");
        let document = opening("D:prop") + &tag(name, &escape(text)) + "</D:prop>";
        assert_eq!(parse(&document).unwrap().child(name).unwrap().text, text);
        assert_eq!(escape("\0\u{1b}\u{ffff}"), "\u{fffd}".repeat(3));
    }

    #[test]
    fn entities_are_refused() {
        assert!(refusal("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>").contains("no entities"));
        assert!(refusal("<a>&b;</a>").contains("bad XML"));
    }

    #[test]
    fn depth_is_limited_whatever_hides_in_comments_and_values() {
        for level in
            ["<a>", "<a b='/>'>", "<a><!--></a>-->", "<a><![CDATA[</a>]]>", "<a><?b </a>?>"]
        {
            let nested = |depth| level.repeat(depth) + &"</a>".repeat(depth);
            assert_eq!(parse(&nested(MAX_DEPTH)).unwrap().size(), MAX_DEPTH, "{level}");
            assert!(refusal(&nested(MAX_DEPTH + 1)).contains("levels"), "{level}");
        }
    }

    #[test]
    fn attributes_and_nodes_are_limited() {
        let attributes: String = (0..40).map(|number| format!(" a{number}=''")).collect();
        assert!(parse(&format!("<a><b{attributes}/><b{attributes}></b></a>")).is_ok());
        assert!(refusal(&format!("<a{attributes}><b{attributes}/></a>")).contains("attributes"));
        assert!(refusal(&format!("<a xmlns='{}'/>", "x".repeat(257))).contains("256 bytes"));
        assert!(refusal(&format!("<a>{}</a>", "<b/>".repeat(200_000))).contains("nodes"));
    }
}
