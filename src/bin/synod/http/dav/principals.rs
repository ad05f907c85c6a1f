//! Searching for users by name (RFC 3744), which macOS does when an account is added.

use super::multistatus::Multistatus;
use super::properties::{Describer, Entry, Wanted};
use super::xml::{self, Element, tag};
use super::{Answer, Dav};
use crate::http::render;

/// Names the one property that can be searched.
pub(super) fn searchable() -> Answer {
    let property = tag("D:prop", &tag("D:displayname", ""))
        + r#"<D:description xml:lang="en">Name</D:description>"#;
    let body = xml::opening("D:principal-search-property-set")
        + &tag("D:principal-search-property", &property)
        + "</D:principal-search-property-set>\n";
    Ok(render::content(xml::CONTENT_TYPE, body))
}

pub(super) async fn search(dav: Dav, request: Element) -> Answer {
    let wanted = Wanted::read(&request)?;
    let users = dav.service().calendar_owners(&dav.call.options).await?;
    Multistatus::build(dav, move |dav, reply| {
        let describer = Describer::new(dav, &wanted);
        let mut found = users.into_iter().filter(|user| fits(&request, user));
        found.try_for_each(|user| describer.add(reply, &Entry::Principal(user)))
    })
    .await
}

fn fits(request: &Element, user: &str) -> bool {
    let holds = |search: &Element| {
        let words = search.child("D:match").map_or("", |it| it.text.trim());
        search.child("D:prop").is_some_and(|list| list.child("D:displayname").is_some())
            && user.to_lowercase().contains(&words.to_lowercase())
    };
    let mut searches = request.all("D:property-search");
    if request.attribute("test") == Some("anyof") {
        searches.any(holds)
    } else {
        searches.all(holds)
    }
}
