//! Long lists, a page at a time.

use super::options::Mode;
use super::text::{Line, dim};
use crate::app::{Only, Reply, Request, Selection};

/// The rows of a page at the prompt.
pub const PAGE_ROWS: usize = 20;

pub fn is_list(request: &Request) -> bool {
    matches!(
        request,
        Request::Timeline { .. }
            | Request::Inbox { .. }
            | Request::Log { .. }
            | Request::Appointments(_)
    )
}

/// Makes a request that names no size ask for one screenful.
pub fn shorten(request: &mut Request) {
    if let Request::Timeline { limit, .. }
    | Request::Inbox { limit, .. }
    | Request::Log { limit, .. } = request
    {
        limit.get_or_insert(PAGE_ROWS);
    }
}

/// The request for the page after `reply`, if there is one. A request for appointments cannot
/// name a size, so with `fits_screen` their list is cut here.
pub fn turn(request: &Request, reply: &mut Reply, fits_screen: bool) -> Option<Request> {
    match (request, reply) {
        (Request::Timeline { limit, only, .. }, Reply::Timeline(page)) if page.more => {
            let before = Some(page.tweets.last()?.index);
            Some(Request::Timeline { limit: *limit, before, only: only.clone() })
        }
        (&Request::Inbox { limit, .. }, Reply::Inbox(page)) if page.more => {
            Some(Request::Inbox { limit, before: Some(page.items.last()?.event.index) })
        }
        (&Request::Log { limit, .. }, Reply::Log(page)) => {
            let next = page.next.or_else(|| Some(page.events.last()?.index + 1))?;
            (next <= page.applied).then_some(Request::Log { from: Some(next), limit })
        }
        (Request::Appointments(selection), Reply::Appointments(page)) => {
            // The next page begins with all that is under way at its start, so that must be later.
            let is_later = |at: &usize| Some(page.appointments[*at].start) > selection.from;
            let cut = (PAGE_ROWS..page.appointments.len()).find(is_later).filter(|_| fits_screen);
            let next = match cut {
                Some(at) => page.appointments.split_off(at)[0].start,
                None => page.appointments.last().filter(|_| page.more)?.start,
            };
            Some(Request::Appointments(Selection { from: Some(next), ..selection.clone() }))
        }
        _ => None,
    }
}

/// Tells how to get the page `next`.
pub fn hint(next: &Request, mode: Mode) -> Line {
    let size = |limit: &Option<usize>| limit.map(|limit| format!(" {limit}")).unwrap_or_default();
    let (what, command) = match next {
        Request::Timeline { limit, before: Some(before), only } => {
            let command = match only {
                None => format!("view{} before {before}", size(limit)),
                Some(Only::Matching(words)) => format!("search {words} before:{before}"),
                Some(Only::Thread(index)) => format!("thread {index} before {before}"),
            };
            ("older tweets", command)
        }
        Request::Inbox { limit, before: Some(before) } => {
            ("older ones", format!("inbox{} before {before}", size(limit)))
        }
        Request::Log { from: Some(from), limit } => {
            ("later events", format!("log {from}{}", size(limit)))
        }
        Request::Appointments(Selection { user, from: Some(from), .. }) => {
            let whose = user.as_deref().unwrap_or("all");
            ("later appointments", format!("calendar {whose} from {}", from.local_date()))
        }
        _ => unreachable!("only lists have pages"),
    };
    let shortcut = if mode == Mode::Prompt { "`more`, or " } else { "" };
    dim(format!("… {what}: {shortcut}`{command}`"))
}
