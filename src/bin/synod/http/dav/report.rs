//! REPORT: appointments by name, by a filter, or by when they last changed, and busy times.

use std::collections::HashMap;

use super::failure::Failure;
use super::filter::{Filter, time_range};
use super::multistatus::Multistatus;
use super::object::CONTENT_TYPE;
use super::properties::{Describer, Entry, Wanted};
use super::target::Target;
use super::xml::Element;
use super::{Answer, Dav, principals};
use crate::app::time::Timestamp;
use crate::app::{Error, Pick, Resources, Search};
use crate::hosts::same_name;
use crate::http::render;

pub(super) async fn report(dav: Dav, target: Target, body: Option<Element>) -> Answer {
    let request = body.ok_or_else(|| Error::invalid("a REPORT needs an XML body"))?;
    match (request.name.as_str(), target) {
        ("C:calendar-multiget", Target::Calendar(owner) | Target::Object { owner, .. }) => {
            multiget(dav, owner, request).await
        }
        ("C:calendar-query", Target::Calendar(owner)) => query(dav, owner, None, request).await,
        ("C:calendar-query", Target::Object { owner, name }) => {
            query(dav, owner, Some(name), request).await
        }
        ("D:sync-collection", Target::Calendar(owner)) => sync(dav, owner, request).await,
        ("C:free-busy-query", Target::Calendar(owner)) => free_busy(dav, owner, request).await,
        ("D:principal-search-property-set", _) => principals::searchable(),
        ("D:principal-property-search", _) => principals::search(dav, request).await,
        (name, _) => {
            Err(Failure::breaks("D:supported-report", format!("there is no report {name} here")))
        }
    }
}

/// The appointments that the request links to. Those of other calendars count as missing.
async fn multiget(dav: Dav, owner: String, request: Element) -> Answer {
    let wanted = Wanted::read(&request)?;
    let name_in = |href: &str| match Target::from_href(href, &dav.prefix)? {
        Target::Object { owner: other, name } if same_name(&other, &owner) => Some(name),
        _ => None,
    };
    let hrefs = request.all("D:href").map(|href| href.text.trim());
    let links: Vec<_> = hrefs.map(|href| (href.to_owned(), name_in(href))).collect();
    let mut names: Vec<_> = links.iter().filter_map(|(_, name)| name.clone()).collect();
    names.sort_unstable();
    names.dedup();
    let found = dav.resources(&owner, Pick::Named(names), wanted.needs_text()).await?;
    Multistatus::build(dav, move |dav, reply| {
        let describer = Describer::new(dav, &wanted);
        let entries: HashMap<_, _> = (found.resources.into_iter())
            .map(|it| (it.name.clone(), Entry::Object { owner: owner.clone(), resource: it }))
            .collect();
        links.iter().try_for_each(|(href, name)| {
            match name.as_ref().and_then(|it| entries.get(it)) {
                Some(entry) => describer.add_as(reply, href, entry),
                None => reply.missing(href),
            }
        })
    })
    .await
}

/// The appointments that pass a filter, among all or `only` one.
async fn query(dav: Dav, owner: String, only: Option<String>, request: Element) -> Answer {
    let (wanted, filter) = (Wanted::read(&request)?, Filter::read(&request)?);
    let pick = filter.period.map_or(Pick::All, |(from, to)| Pick::Between(from, to));
    let found = dav.resources(&owner, pick, wanted.needs_text() || filter.needs_text()).await?;
    Multistatus::build(dav, move |dav, reply| {
        let describer = Describer::new(dav, &wanted);
        for resource in found.resources {
            if only.as_ref().is_none_or(|name| *name == resource.name)
                && filter.passes(&resource)?
            {
                describer.add(reply, &Entry::Object { owner: owner.clone(), resource })?;
            }
        }
        Ok(())
    })
    .await
}

/// What has changed since the app's token, and a new token.
async fn sync(dav: Dav, owner: String, request: Element) -> Answer {
    let wanted = Wanted::read(&request)?;
    let limit = request.child("D:limit").and_then(|limit| limit.child("D:nresults"));
    let limit = limit.map_or(Ok(usize::MAX), |limit| limit.text.trim().parse());
    let limit = limit.map_err(|_| Error::invalid("DAV:nresults is a whole number"))?;

    let last_change = dav.resources(&owner, Pick::Nothing, false).await?.token;
    let since = match request.child("D:sync-token").map_or("", |token| token.text.trim()) {
        "" => 0,
        token => {
            dav.versions().read_token(token).filter(|&it| it <= last_change).ok_or_else(|| {
                Failure::breaks(
                    "D:valid-sync-token",
                    "that token is not this calendar's; send none",
                )
            })?
        }
    };
    let mut changes = dav.resources(&owner, Pick::ChangedSince(since), wanted.needs_text()).await?;
    // An app that starts afresh has nothing to remove.
    changes.removed.retain(|_| since > 0);
    Multistatus::build(dav, move |dav, reply| {
        let is_cut = cut(&mut changes, limit)?;
        let describer = Describer::new(dav, &wanted);
        for resource in changes.resources {
            describer.add(reply, &Entry::Object { owner: owner.clone(), resource })?;
        }
        for (name, _) in changes.removed {
            reply.missing(&Target::Object { owner: owner.clone(), name }.href(&dav.prefix))?;
        }
        if is_cut {
            reply.cut_short(&Target::Calendar(owner).href(&dav.prefix))?;
        }
        reply.sync_token(&dav.versions().token(changes.token));
        Ok(())
    })
    .await
}

/// Keeps the oldest changes that fit in `limit`, and moves the token back to the last of them.
/// Returns whether any were left for later.
fn cut(changes: &mut Resources, limit: usize) -> Result<bool, Failure> {
    let written = changes.resources.iter().map(|resource| resource.revision);
    let mut indexes: Vec<_> = written.chain(changes.removed.iter().map(|it| it.1)).collect();
    indexes.sort_unstable();
    let Some(&first_left) = indexes.get(limit) else { return Ok(false) };
    if first_left == indexes[0] {
        return Err(Failure::too_many(format!("the next change alone has over {limit} results")));
    }
    changes.resources.retain(|resource| resource.revision < first_left);
    changes.removed.retain(|&(_, index)| index < first_left);
    // A resource may have changed again since the token was read.
    changes.token = changes.token.min(first_left - 1);
    Ok(true)
}

async fn free_busy(dav: Dav, owner: String, request: Element) -> Answer {
    let range = request.child("C:time-range");
    let (from, to) = time_range(range.ok_or_else(|| Error::invalid("a time-range is needed"))?)?;
    let search = Search { users: vec![owner], from, to, minutes: None, except: None };
    let times = dav.service().free(search, &dav.call.options).await?;

    let utc = |time: Timestamp| time.format_utc("%Y%m%dT%H%M%SZ");
    let mut lines = vec![
        "BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//synod//shared calendar//EN".to_owned(),
        format!("BEGIN:VFREEBUSY\r\nUID:{}-{}@synod", utc(from), utc(to)),
        format!("DTSTAMP:{}", utc(Timestamp::now())),
        format!("DTSTART:{}\r\nDTEND:{}", utc(from), utc(to)),
    ];
    let busy = times.busy.values().flatten();
    lines.extend(busy.map(|span| format!("FREEBUSY:{}/{}", utc(span.start), utc(span.end))));
    lines.push("END:VFREEBUSY\r\nEND:VCALENDAR\r\n".to_owned());
    Ok(render::content(CONTENT_TYPE, dav.call.api.responses.charge(lines.join("\r\n"))?))
}
