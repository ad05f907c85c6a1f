//! What a node did unasked.

use super::{Scene, and, placed, pronouns, title};
use crate::paxos::{Message, Policy, Slot};
use crate::sim::HOSTS;
use crate::sim::playground::Presence;

impl Scene<'_> {
    /// Explains the messages of one kind that answer nothing.
    pub(super) fn initiative(&mut self, message: &Message, retry: bool) -> String {
        let (she, her) = pronouns(self.host);
        let (name, kind) = (HOSTS[self.host], title(message.kind()));
        if !retry && matches!(message, Message::Accept(_)) {
            let (values, ballot) = (placed(&self.proposals()), self.after.ballot.clone());
            let ballot = ballot.unwrap_or(format!("{her} ballot"));
            return format!(
                "{name} holds a majority's promises for {ballot}, so {she} proposes {values} with no new Prepare."
            );
        }
        let mut receivers: Vec<_> =
            self.take(message.kind()).iter().map(|sent| HOSTS[sent.0]).collect();
        receivers.dedup();
        let to = and(receivers);
        match message {
            Message::Probe(_) if retry => {
                format!("{name} is still waiting, so {she} probes {to} for news.")
            }
            _ if retry => {
                format!(
                    "{name} has had no answer in time, so {she} sends {her} {kind} to {to} again."
                )
            }
            &Message::Prepare { ballot, .. } => {
                let why = match self.policy {
                    Policy::Bully => "is to lead",
                    Policy::None if self.after.waiting > 0 => "needs a ballot for each tweet",
                    _ if self.after.waiting > 0 => "has a tweet and does not lead",
                    _ => "wants to lead",
                };
                let ballot = self.ballot(ballot);
                format!(
                    "{name} {why}, so {she} picks {ballot}, above any ballot that {she} has seen, and asks for promises."
                )
            }
            Message::Commit { chosen, .. } => format!(
                "{name} has no further Accept for the news to ride on, so {she} sends {to} a Commit through slot {}.",
                chosen.since(Slot(1))
            ),
            Message::Voted { .. } => {
                format!(
                    "{name} has voted for a tweet that {to} forwarded, so {she} tells {to} of that vote."
                )
            }
            Message::Forward(forward) if forward.entries.is_empty() => {
                format!(
                    "{name} has slots that no probe can settle, so {she} asks {to} to propose in them."
                )
            }
            Message::Forward(forward) => format!(
                "{name} does not compete for the lead, and forwards {} to {to}.",
                self.legend.entries(&forward.entries)
            ),
            Message::Probe(_) => format!(
                "{name} has reason to think that slot {} is decided, so {she} asks {to} with a probe under ballot (0,0).",
                self.after.first_open
            ),
            Message::Election => format!(
                "{name} sees no higher-ranked leader at work, so {she} sends Election to {to}, who may be one."
            ),
            Message::Coordinator => {
                format!("No node above {name} has answered, so {name} claims the lead.")
            }
            _ => format!("{name} sends {kind} to {to}."),
        }
    }

    /// A change that no message shows.
    pub(super) fn change(&self) -> Option<String> {
        let (she, her) = pronouns(self.host);
        let (name, is_unprompted) = (HOSTS[self.host], self.heard.is_none());
        match (self.before.presence, self.after.presence, &self.before.ballot, &self.after.ballot) {
            (Presence::Starting, Presence::Voter, ..) => Some(format!(
                "No peer has said that {name}'s disk lacks anything, so {name} votes again."
            )),
            (Presence::Starting, Presence::Joining, ..) => Some(format!(
                "{name} has a new disk and so a new member id, which has no vote until the others grant one."
            )),
            (Presence::Joining, Presence::Voter, ..) => {
                Some(format!("{name} has been admitted, and {her} votes count from here on."))
            }
            (.., Some(own), Some(_))
                if self.after.leads
                    && !self.before.leads
                    && matches!(self.heard, Some((_, Message::Report(_)))) =>
            {
                Some(format!(
                    "{name} catches up, so the promises for {own} count, and {she} leads."
                ))
            }
            (.., Some(own), None) if is_unprompted && self.policy != Policy::None => Some(format!(
                "{name} gives up {own}, since {she} has lost {her} majority or heard of a higher ballot."
            )),
            _ => None,
        }
    }
}
