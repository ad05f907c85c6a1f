//! People and their tokens.

use super::phrases::{count, moment, warning};
use crate::app::{Grant, Me, People, Profile, Tokens};
use crate::terminal::table::table;
use crate::terminal::text::{DIM, Line, dim, plain, user};

pub fn me(me: &Me) -> Vec<Line> {
    let role =
        me.token.map_or("this node's user".into(), |id| format!("a person, with token {id}"));
    vec![user(&me.name).and(DIM, format!(" · {role}"))]
}

pub fn people(list: &People) -> Vec<Line> {
    if list.people.is_empty() {
        return vec![dim("There are no people yet. `person add NAME` adds one.")];
    }
    let row = |Profile { name, added, tokens }: &Profile| {
        let tokens = tokens.map(|tokens| count(tokens as u64, "token")).unwrap_or_default();
        [user(name), dim(moment(*added)), plain(tokens)]
    };
    table(["name", "added", ""], list.people.iter().map(row))
}

pub fn tokens(list: &Tokens) -> Vec<Line> {
    if list.tokens.is_empty() {
        return vec![dim("No tokens. `person link NAME` makes one.")];
    }
    let rows = list.tokens.iter().map(|token| {
        let device = token.device.as_ref().map_or(dim("unnamed"), plain);
        [plain(token.id), dim(moment(token.created)), device]
    });
    table([">id", "made", "device"], rows)
}

/// A link has a line to itself, so that it can be copied whole.
pub fn grant(Grant { token, link, .. }: &Grant) -> Vec<Line> {
    let Some(secret) = link.as_ref().or(token.as_ref()) else {
        let text =
            "this was done before, and its token is not kept; `person link NAME` makes another";
        return vec![warning(text)];
    };
    vec![dim("This signs in whoever has it, and is shown only once:"), plain(secret)]
}
