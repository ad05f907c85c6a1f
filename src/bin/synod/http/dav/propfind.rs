//! PROPFIND, which lists the tree, and PROPPATCH.

use axum::http::{HeaderMap, StatusCode};

use super::failure::Failure;
use super::multistatus::Multistatus;
use super::properties::{Describer, Entry, Wanted};
use super::target::Target;
use super::xml::{Element, tag};
use super::{Answer, Dav, object};
use crate::app::{Error, Pick};

pub(super) async fn find(
    dav: Dav,
    target: Target,
    headers: &HeaderMap,
    body: Option<Element>,
) -> Answer {
    let request = body.unwrap_or_else(|| Element::named("D:propfind"));
    if request.name != "D:propfind" {
        return Err(Error::invalid("the body of a PROPFIND is a DAV:propfind element").into());
    }
    let wanted = Wanted::read(&request)?;
    let ends_here = matches!(target, Target::Calendar(_) | Target::Object { .. });
    let with_members = match headers.get("depth").map(|depth| depth.as_bytes()) {
        Some(b"0") => false,
        // No depth means all levels, but whoever types a request by hand is content with one.
        Some(b"1") | None => true,
        Some(b"infinity") if ends_here => true,
        Some(b"infinity") => {
            return Err(Failure::breaks("D:propfind-finite-depth", "send a Depth of 0 or 1"));
        }
        Some(_) => return Err(Error::invalid("the Depth header is 0, 1 or infinity").into()),
    };
    let entries = list(&dav, target, with_members, wanted.needs_text()).await?;
    Multistatus::build(dav, move |dav, reply| {
        let describer = Describer::new(dav, &wanted);
        entries.iter().try_for_each(|entry| describer.add(reply, entry))
    })
    .await
}

/// The entry at `target`, and then perhaps those in it.
async fn list(
    dav: &Dav,
    target: Target,
    with_members: bool,
    with_text: bool,
) -> Result<Vec<Entry>, Error> {
    let owners = || dav.service().calendar_owners(&dav.call.options);
    Ok(match target {
        Target::Root if with_members => vec![Entry::Root, Entry::Principals, Entry::Home],
        Target::Root => vec![Entry::Root],
        Target::Principals if with_members => {
            let users = owners().await?.into_iter().map(Entry::Principal);
            [Entry::Principals].into_iter().chain(users).collect()
        }
        Target::Principals => vec![Entry::Principals],
        Target::Principal(user) => vec![Entry::Principal(user)],
        Target::Home if with_members => {
            let mut entries = vec![Entry::Home];
            for owner in owners().await? {
                let last_change = dav.resources(&owner, Pick::Nothing, false).await?.token;
                // Nodes are users too, and most of them never have an appointment.
                if last_change > 0 || owner == dav.user {
                    entries.push(Entry::Calendar { owner, last_change });
                }
            }
            entries
        }
        Target::Home => vec![Entry::Home],
        Target::Calendar(owner) => {
            let pick = if with_members { Pick::All } else { Pick::Nothing };
            let found = dav.resources(&owner, pick, with_text).await?;
            let calendar = Entry::Calendar { owner: owner.clone(), last_change: found.token };
            let object = |resource| Entry::Object { owner: owner.clone(), resource };
            [calendar].into_iter().chain(found.resources.into_iter().map(object)).collect()
        }
        Target::Object { owner, name } => {
            let resource = object::read(dav, &owner, name, with_text).await?;
            vec![Entry::Object { owner, resource }]
        }
    })
}

/// No property can be set. Each is refused by itself, since macOS stops syncing if the whole
/// request is.
pub(super) async fn patch(dav: Dav, target: Target, body: Option<Element>) -> Answer {
    let update = body
        .filter(|root| root.name == "D:propertyupdate")
        .ok_or_else(|| Error::invalid("the body of a PROPPATCH is a DAV:propertyupdate element"))?;
    Multistatus::build(dav, move |dav, reply| {
        let lists = update.children.iter().flat_map(|change| change.all("D:prop"));
        let names: String = lists.flat_map(|it| &it.children).map(|it| tag(&it.name, "")).collect();
        reply.properties(&target.href(&dav.prefix), &[(StatusCode::FORBIDDEN, &names)])
    })
    .await
}
