//! A message in one line, for traces and transcripts.

use std::fmt;

use crate::paxos::{Accept, Ballot, Forward, Message, Piece, Promise, Report, Slot};

/// Shows a ballot by its round and the first digits of its member id.
impl fmt::Display for Ballot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({},{:x})", self.round, self.member.0 >> 48)
    }
}

/// Shows the slots from the first up to the second.
struct Span(Slot, Slot);

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.1.since(self.0) {
            0 => write!(f, "no slots"),
            1 => write!(f, "slot {}", self.0),
            _ => write!(f, "slots {}-{}", self.0, self.1.0 - 1),
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Message::Prepare { ballot, first } => write!(f, "Prepare {ballot} from slot {first}"),
            Message::Promise(Promise { ballot, votes, next, .. }) => {
                let more = if next.is_some() { ", more follow" } else { "" };
                write!(f, "Promise {ballot} votes={}{more}", votes.len())
            }
            Message::Accept(Accept { ballot, first, values, .. }) => {
                let note = if values.iter().all(|value| value.is_empty()) { " no-op" } else { "" };
                write!(f, "Accept {ballot} {}{note}", Span(*first, *first + values.len() as u64))
            }
            Message::Accepted { ballot, first, end, .. } => {
                write!(f, "Accepted {ballot} {}", Span(*first, *end))
            }
            Message::Voted { ballot, first, end, .. } => {
                write!(f, "Voted {ballot} {}", Span(*first, *end))
            }
            Message::Reject { promised } => write!(f, "Reject, promised {promised}"),
            Message::Commit { ballot, chosen } => {
                write!(f, "Commit {ballot} through slot {}", chosen.since(Slot(1)))
            }
            Message::Forward(forward) if forward.entries.is_empty() => {
                write!(f, "Forward, settle through slot {}", forward.settle.since(Slot(1)))
            }
            Message::Forward(Forward { entries, relayed, .. }) => {
                write!(
                    f,
                    "Forward {} bytes{}",
                    entries.len(),
                    if *relayed { ", relayed" } else { "" }
                )
            }
            Message::Probe(probe) => match (probe.ranges.first(), probe.ranges.last()) {
                (Some(&(first, _)), Some(&(last, count))) => {
                    write!(f, "Probe {} {}", Ballot::ZERO, Span(first, last + count.into()))
                }
                _ => write!(f, "Probe {} for a read", Ballot::ZERO),
            },
            Message::Report(Report { first, values, votes, end, .. }) => {
                let chosen = Span(*first, *first + values.len() as u64);
                let highest = end.since(Slot(1));
                write!(f, "Report {chosen} chosen, votes={} highest={highest}", votes.len())
            }
            Message::Fetch { snapshot: None, .. } => write!(f, "Fetch a snapshot"),
            Message::Fetch { pieces, .. } => {
                write!(f, "Fetch pieces={}", pieces.iter().map(|run| u64::from(run.1)).sum::<u64>())
            }
            Message::Piece(Piece { snapshot, number, .. }) => {
                write!(f, "Piece {number} of the snapshot of {}", Span(Slot(0), snapshot.end))
            }
            Message::Heartbeat(_) => write!(f, "Heartbeat"),
            Message::Election => write!(f, "Election"),
            Message::Ok => write!(f, "OK"),
            Message::Coordinator => write!(f, "Coordinator"),
        }
    }
}
