//! Users as the ORGANIZER and ATTENDEEs of an event.
//!
//! Users have no mail address, so each gets one under a domain that cannot exist. An attendee with any
//! other address is a user only if their CN is exactly that user's name: `bob@example.com` may well be
//! another Bob.

use super::component::{Component, Property};
use crate::app::Rsvp;
use crate::app::calendar::meeting::{Part, Standing};
use crate::hosts::same_name;

const DOMAIN: &str = "synod.invalid";

/// Tells whether a name is a user's.
pub type IsUser<'a> = &'a dyn Fn(&str) -> bool;

/// The calendar address of `user`.
pub fn address(user: &str) -> String {
    let escaped = user.bytes().map(|byte| match byte {
        b'-' | b'.' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    });
    format!("mailto:{}@{DOMAIN}", String::from_iter(escaped))
}

fn mailbox(property: &Property) -> &str {
    let value = property.value.trim();
    let split =
        value.split_at_checked(7).filter(|(scheme, _)| scheme.eq_ignore_ascii_case("mailto:"));
    split.map_or(value, |(_, mailbox)| mailbox)
}

/// The user whose own address `property` has.
pub fn addressee(property: &Property) -> Option<String> {
    let (escaped, domain) = mailbox(property).rsplit_once('@')?;
    if ![DOMAIN, "synod"].iter().any(|own| own.eq_ignore_ascii_case(domain)) {
        return None;
    }
    let mut pieces = escaped.split('%');
    let mut bytes = Vec::from(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.extend([u8::from_str_radix(digits, 16).ok()?].iter().chain(rest.as_bytes()));
    }
    String::from_utf8(bytes).ok()
}

pub fn user(property: &Property, is_user: IsUser) -> Option<String> {
    addressee(property)
        .or_else(|| property.parameter("CN").filter(|name| is_user(name)).map(Into::into))
}

/// `Sam Lee <sam@example.com>`.
pub fn guest(property: &Property) -> String {
    match property.parameter("CN").filter(|&name| !name.is_empty() && name != mailbox(property)) {
        Some(name) => format!("{name} <{}>", mailbox(property)),
        None => mailbox(property).into(),
    }
}

pub fn standing(attendee: &Property) -> Standing {
    match &*attendee.parameter("PARTSTAT").unwrap_or_default().to_ascii_uppercase() {
        "ACCEPTED" => Standing::Accepted,
        "TENTATIVE" => Standing::Tentative,
        "DECLINED" => Standing::Declined,
        _ => Standing::Invited,
    }
}

/// The other user who organizes `event`, if it is only a copy that `owner` keeps.
pub fn other_organizer(event: &Component, owner: &str, is_user: IsUser) -> Option<String> {
    user(event.get("ORGANIZER")?, is_user).filter(|name| !same_name(name, owner))
}

/// Makes `invited` the users who attend `event`. Those who did already keep their lines.
pub fn invite(event: &mut Component, owner: &str, invited: &[String], is_user: IsUser) {
    let is_invited = |name: &str| invited.iter().any(|it| same_name(it, name));
    let is_dropped = |name: String| !is_invited(&name) && !same_name(&name, owner);
    event
        .properties
        .retain(|it| it.name != "ATTENDEE" || !user(it, is_user).is_some_and(is_dropped));
    if invited.iter().all(|name| same_name(name, owner)) {
        return;
    }
    if event.get("ORGANIZER").is_none() || other_organizer(event, owner, is_user).is_some() {
        event.set(Property::new("ORGANIZER", address(owner)).with("CN", owner));
    }
    for name in [owner].into_iter().chain(invited.iter().map(String::as_str)) {
        if !event.all("ATTENDEE").filter_map(|it| user(it, is_user)).any(|it| same_name(&it, name))
        {
            let reply = if name == owner { "ACCEPTED" } else { "NEEDS-ACTION" };
            let attendee = Property::new("ATTENDEE", address(name)).with("CN", name);
            event.properties.push(attendee.with("PARTSTAT", reply));
        }
    }
}

/// Writes into `event` what the invitees of `part` have answered.
pub fn write_replies(event: &mut Component, part: &Part) {
    for attendee in event.properties.iter_mut().filter(|it| it.name == "ATTENDEE") {
        let stands = user(attendee, &|_| true).and_then(|name| part.standing(&name));
        let changed = stands
            .filter(|&it| it != Standing::Organizer && it.reply() != standing(attendee).reply());
        if let Some(standing) = changed {
            let word = match standing.reply() {
                None => "NEEDS-ACTION",
                Some(Rsvp::Accepted) => "ACCEPTED",
                Some(Rsvp::Tentative) => "TENTATIVE",
                Some(Rsvp::Declined) => "DECLINED",
            };
            attendee.set_parameter("PARTSTAT", Some(word));
        }
    }
}
