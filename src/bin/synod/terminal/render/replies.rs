//! The answer to a command, or its failure.

use std::time::Duration;

use synod::Route;

use super::phrases::{milliseconds, success, warning};
use super::{calendar, cluster, feed, inbox, people};
use crate::app::{AppointmentRef, Committed, Done, Error, Reply, Request, Write, WriteReply};
use crate::terminal::text::{BAD, DIM, Line, PLAIN, WARNING, plain, signed};

/// The answer to `request`, which came after `took`.
pub fn reply(reply: &Reply, request: Option<&Request>, took: Duration) -> Vec<Line> {
    let write = request.and_then(|request| match request {
        Request::Write(write) => Some(write),
        _ => None,
    });
    let (mut lines, stale) = match reply {
        Reply::Write(WriteReply::Committed(landed)) => {
            let token = landed.grant.as_deref().map(people::grant).unwrap_or_default();
            ([vec![committed(landed, write, took)], token].concat(), false)
        }
        Reply::Write(WriteReply::Queued(_)) => {
            let mut lines = [vec![queued()], request.map(understood).unwrap_or_default()].concat();
            if let Some(Write::AddPerson { name, .. } | Write::AddToken { name, .. }) = write {
                let advice = format!("`person link {name}` makes another once it has committed");
                lines.push(warning(&format!("a queued token is never shown; {advice}")));
            }
            (lines, false)
        }
        Reply::Timeline(page) => (feed::timeline(page, request), page.stale),
        Reply::Inbox(page) => (inbox::inbox(page), page.stale),
        Reply::Me(me) => (people::me(me), false),
        Reply::People(list) => (people::people(list), list.stale),
        Reply::Tokens(list) => (people::tokens(list), list.stale),
        Reply::Blocks(list) => (feed::blocks(list), list.stale),
        Reply::Log(page) => (feed::log(page), page.stale),
        Reply::Appointments(page) => (calendar::listing(page, request), page.stale),
        Reply::Free(times) => (calendar::free(times, request), times.stale),
        Reply::Clashes(clashes) => (calendar::cited(&clashes.appointments), clashes.stale),
        Reply::Imported(counts) => (calendar::imported(counts), false),
        Reply::Servers(servers) => (cluster::servers(servers), false),
        Reply::Acceptor(state) => (super::acceptor::acceptor(state, request), false),
        Reply::Stats(_) if request == Some(&Request::ResetStats) => {
            (vec![success("counting from zero")], false)
        }
        Reply::Stats(stats) => (cluster::stats(stats), false),
        Reply::Faults(faults) => (cluster::faults(faults), false),
        Reply::Done(message) => (done(message), false),
    };
    if let Some(Write::Schedule(booking)) = write {
        // A node of version 1 passes over what it does not know, and names no appointment.
        if matches!(reply, Reply::Write(WriteReply::Committed(it)) if it.appointment.is_none())
            && booking.details != Default::default()
        {
            lines
                .push(warning("this node is too old for all but the name, the time and the users"));
        }
        lines.extend(calendar::surprise(booking).map(|text| warning(&text)));
    }
    lines.extend(
        stale.then(|| warning("possibly stale: no majority answered, so this is the local copy")),
    );
    lines
}

/// How a booking or a cancellation was read, for under a reply that does not show it.
pub fn understood(request: &Request) -> Vec<Line> {
    let text = match request {
        Request::Write(Write::Schedule(booking)) => calendar::booking(booking),
        Request::Write(Write::Cancel { id: AppointmentRef::Id(id), portion }) => {
            format!("the cancellation of #{id}{}", calendar::portion(portion))
        }
        Request::Write(Write::Edit { id, edit }) if edit.start.is_some() => {
            calendar::shift(id, edit)
        }
        _ => return Vec::new(),
    };
    vec![plain("  ").hang().and(DIM, format!("that was {text}"))]
}

/// What became of a request that nobody waited for.
pub fn outcome(outcome: &Result<Reply, Error>, request: &Request, took: Duration) -> Vec<Line> {
    outcome.as_ref().map_or_else(error, |answer| reply(answer, Some(request), took))
}

pub fn done(done: &Done) -> Vec<Line> {
    let mut lines = done.message.lines();
    let first = success(lines.next().unwrap_or_default());
    [first].into_iter().chain(lines.map(|line| plain("  ").hang().and(PLAIN, line))).collect()
}

pub fn error(error: &Error) -> Vec<Line> {
    let mut lines = vec![signed(BAD, '✗').and(PLAIN, &error.message)];
    lines.extend(calendar::cited(&error.appointments));
    lines
}

fn queued() -> Line {
    signed(WARNING, '…')
        .and(PLAIN, "queued on this node's disk; it commits when a majority is back")
}

fn committed(landed: &Committed, write: Option<&Write>, took: Duration) -> Line {
    let what = match write {
        Some(Write::Tweet { reply_to: None, .. }) => "tweeted".to_owned(),
        Some(Write::Tweet { reply_to: Some(parent), .. }) => format!("replied to #{parent}"),
        Some(Write::Delete { tweet }) => format!("deleted #{tweet}"),
        Some(Write::Read { .. }) => "marked as read".to_owned(),
        Some(Write::AddPerson { name, .. }) => format!("added {name}"),
        Some(Write::RemovePerson { name }) => format!("removed {name}"),
        Some(Write::AddToken { name, .. }) => format!("made a token for {name}"),
        Some(Write::RevokeToken { name, id }) => format!("revoked token {id} of {name}"),
        Some(Write::Block { user }) => format!("blocked {user}"),
        Some(Write::Unblock { user }) => format!("unblocked {user}"),
        Some(Write::Mute { user }) => format!("muted {user}"),
        Some(Write::Unmute { user }) => format!("unmuted {user}"),
        Some(Write::Schedule(booking)) => {
            format!("scheduled {}", calendar::booking(booking))
        }
        Some(
            write @ (Write::Cancel { .. }
            | Write::Uncancel { .. }
            | Write::Edit { .. }
            | Write::Rsvp { .. }
            | Write::Sync { .. }),
        ) => calendar::changed(write, landed.appointment.as_deref()),
        None => "committed".to_owned(),
    };
    let how = match landed.route {
        Some(Route::Prepared) => " · ran Prepare",
        Some(Route::Direct) => " · skipped Prepare",
        Some(Route::Forwarded) => " · forwarded to the leader",
        Some(Route::Recovered) => " · found in the log",
        _ => "",
    };
    let (index, slot, time) = (landed.index, landed.slot, milliseconds(took.as_secs_f64() * 1e3));
    success(&what).and(DIM, format!(" · #{index} · slot {slot} · {time}{how}"))
}
