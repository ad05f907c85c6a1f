//! What concerns the user.

use super::feed::{effect, marked};
use super::notices::mention;
use super::phrases::moment;
use crate::app::{Concern, Effect, Fate, Inbox, QueuedWrite, Reason};
use crate::terminal::table::table;
use crate::terminal::text::{BAD, DIM, GOOD, Line, PLAIN, WARNING, dim, plain, signed, user};

pub fn inbox(page: &Inbox) -> Vec<Line> {
    if page.items.is_empty() && page.writes.is_empty() {
        return vec![dim("No mentions, replies or invitations.")];
    }
    let items = table([">", ">", "", "", ""], page.items.iter().map(item));
    page.writes.iter().map(queued).chain(items).collect()
}

fn item(Concern { reason, unread, event }: &Concern) -> [Line; 5] {
    let verb = match reason {
        Reason::Mention => "mentioned you",
        Reason::Reply => "replied",
        Reason::Invitation => "invited you",
        Reason::Change => "changed a plan",
    };
    let what = match &event.effect {
        Effect::Tweet { text, .. } => plain(text),
        other => effect(other),
    };
    [marked(event.index, *unread), dim(moment(event.time)), user(&event.author), dim(verb), what]
}

fn queued(QueuedWrite { time, write, fate, .. }: &QueuedWrite) -> Line {
    let (sign, outcome) = match fate {
        Fate::Pending => (signed(WARNING, '…'), "waits for a majority".to_owned()),
        Fate::Committed { index } => (signed(GOOD, '✓'), format!("has committed as #{index}")),
        Fate::Refused { error } => (signed(BAD, '✗'), format!("was refused: {error}")),
        Fate::Unknown => (signed(WARNING, '!'), "may or may not have committed".to_owned()),
    };
    let text = format!("your queued {} {outcome}", mention(Some(write)));
    sign.and(PLAIN, text).and(DIM, format!(" · {}", moment(*time)))
}
