//! Any body of a CalDAV request is refused or is within the limits, and a reply that quotes its
//! names and its text is well-formed.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/bin/synod/http/dav/xml.rs"]
mod xml;

fn check(element: &xml::Element, depth: usize) {
    assert!(depth <= xml::MAX_DEPTH);
    let text = xml::escape(&element.text);
    let reply = xml::opening("D:prop") + &xml::tag(&element.name, &text) + "</D:prop>";
    let read = roxmltree::Document::parse(&reply).unwrap_or_else(|it| panic!("{it}: {reply}"));
    let quoted = read.root_element().first_element_child().unwrap();
    assert_eq!(xml::escape(quoted.text().unwrap_or_default()), text);
    element.children.iter().for_each(|child| check(child, depth + 1));
}

libfuzzer_sys::fuzz_target!(|body: &str| {
    match xml::parse(body) {
        Ok(root) => check(&root, 1),
        Err(reason) => assert!(reason.contains("XML"), "{reason}"),
    }
});
