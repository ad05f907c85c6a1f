//! What a node made of a message.

use super::{Scene, and, placed, pronouns, title};
use crate::paxos::{Accept, Ballot, Message, Promise, Role, Slot};
use crate::sim::HOSTS;
use crate::sim::playground::Presence;

impl Scene<'_> {
    pub(super) fn reaction(&mut self, from: &str, message: &Message) -> String {
        let (she, her) = pronouns(self.host);
        let (name, kind) = (HOSTS[self.host], title(message.kind()));
        if self.before.presence == Presence::Starting {
            return format!("{name} has only just started, so {she} ignores {from}'s {kind}.");
        }
        if let Some((_, &Message::Reject { promised }, _)) = self.take("reject").pop() {
            let promised = self.ballot(promised);
            self.take("report");
            return format!(
                "{name} has promised {promised}, so {she} rejects {from}'s {kind}, whose ballot is lower."
            );
        }
        match message {
            Message::Prepare { .. } | Message::Accept(_)
                if self.after.presence == Presence::Joining =>
            {
                self.sent.retain(|(_, answer, _)| answer.source() != Role::Acceptor);
                format!("{name} answers {from}'s {kind}, but {her} member id has no vote yet.")
            }
            &Message::Prepare { ballot, .. } => self.on_prepare(from, ballot),
            Message::Promise(promise) => self.on_promise(from, promise),
            Message::Accept(accept) => self.on_accept(from, accept),
            &Message::Accepted { ballot, end, .. } => self.on_accepted(from, ballot, end),
            &Message::Reject { promised } => match (&self.before.ballot, &self.after.ballot) {
                (Some(own), None) => format!(
                    "{name} hears that {from} has promised {}, so {she} gives up {her} lower ballot {own}.",
                    self.ballot(promised)
                ),
                _ => format!(
                    "{name} has left that ballot already, so {from}'s Reject changes nothing."
                ),
            },
            &Message::Commit { ballot, chosen } => self.on_commit(ballot, chosen),
            Message::Voted { .. } => match self.learned() {
                Some(news) => format!(
                    "With {from}'s vote {name} has counted a majority, so {she} learns {news} without waiting for the Commit."
                ),
                None => format!("{name} notes {from}'s vote, which settles nothing new."),
            },
            Message::Forward(_) => self.on_forward(from),
            Message::Probe(_) if !self.take("report").is_empty() => format!(
                "{name} tells {from} what {she} knows of those slots, and promises nothing, since a \
                 probe's ballot is (0,0)."
            ),
            Message::Report(report) => match self.learned() {
                Some(news) if report.values.is_empty() => format!(
                    "With {from}'s Report a majority has voted under one ballot, so {name} learns {news}."
                ),
                Some(news) => {
                    format!("{from}'s Report holds what was chosen, so {name} learns {news}.")
                }
                None if self.after.first_open > self.before.first_open => {
                    format!("{name} learns from {from}'s Report who the members are.")
                }
                None => format!("{from}'s Report settles no slot that {name} still lacks."),
            },
            Message::Election if !self.take("ok").is_empty() => {
                self.take("coordinator");
                format!("{name} outranks {from}, so {she} answers OK and takes the election over.")
            }
            Message::Ok => format!("{from} is alive and ranks higher, so {name} stands back."),
            Message::Coordinator => format!("{name} hears that {from} has won the election."),
            _ => format!("{name} receives {from}'s {kind}."),
        }
    }

    fn on_prepare(&mut self, from: &str, ballot: Ballot) -> String {
        let (she, her) = pronouns(self.host);
        let (name, ballot) = (HOSTS[self.host], self.ballot(ballot));
        let Some((_, Message::Promise(promise), _)) = self.take("promise").pop() else {
            return format!("{name} does not answer {from}'s Prepare.");
        };
        let votes = promise.votes.iter().map(|vote| (vote.slot.0, self.legend.value(&vote.value)));
        let votes: Vec<_> = votes.collect();
        let report = match votes.is_empty() {
            true => "has no vote to report".into(),
            false => format!("reports {her} vote for {}", placed(&votes)),
        };
        match &self.before.ballot {
            _ if self.before.promised.as_ref() == Some(&ballot) => {
                format!(
                    "{name} has promised {ballot} already, so {she} says so again, and {report}."
                )
            }
            Some(own) if self.after.ballot.is_none() => format!(
                "{ballot} outbids {name}'s own {own}, so {name} gives that up, promises, and {report}."
            ),
            _ => format!(
                "{name} has seen no ballot above {ballot}, so {she} promises to refuse lower ones, and {report}."
            ),
        }
    }

    fn on_promise(&mut self, from: &str, promise: &Promise) -> String {
        let (she, her) = pronouns(self.host);
        let (name, ballot) = (HOSTS[self.host], self.ballot(promise.ballot));
        if self.before.ballot.as_ref() != Some(&ballot) {
            return format!("{name} no longer runs {ballot}, so {she} ignores {from}'s Promise.");
        }
        let proposals = self.proposals();
        if proposals.is_empty() {
            return match (self.before.leads, self.after.leads) {
                (true, _) => {
                    format!(
                        "{name} has {her} majority already, so {from}'s Promise changes nothing."
                    )
                }
                (_, true) => {
                    format!("{from}'s Promise makes a majority for {ballot}, so {name} leads.")
                }
                _ if promise.chosen.0 > self.after.first_open => format!(
                    "{from}'s Promise shows that {name}'s log is behind, so it counts only once that is mended."
                ),
                _ => format!(
                    "{name} notes {from}'s Promise, but cannot propose until a majority has promised."
                ),
            };
        }
        let majority = format!("{from}'s Promise makes a majority for {ballot}");
        if self.after.adoptions == self.before.adoptions {
            let values = placed(&proposals);
            return format!(
                "{majority}, and no vote was reported, so {name} is free to propose {values}."
            );
        }
        let (adopted, own): (Vec<_>, Vec<_>) = proposals.into_iter().partition(|(slot, value)| {
            self.everyone.iter().any(|node| node.voted(*slot) == Some(value))
        });
        let rest =
            if own.is_empty() { String::new() } else { format!(", and adds {}", placed(&own)) };
        format!(
            "{majority}, but an earlier vote was reported, so {name} must propose {} again{rest}.",
            placed(&adopted)
        )
    }

    fn on_accept(&mut self, from: &str, accept: &Accept) -> String {
        let (she, _) = pronouns(self.host);
        let (name, ballot, values) =
            (HOSTS[self.host], self.ballot(accept.ballot), self.values(accept));
        let told = !self.take("report").is_empty();
        if self.take("accepted").is_empty() {
            return match told {
                true => format!(
                    "{name} knows that slot to be chosen, so {she} tells {from} the value and casts no vote."
                ),
                false => format!("{name} does not answer {from}'s Accept."),
            };
        }
        let is_repeat = values.iter().all(|(slot, _)| {
            let vote = self.before.slots.get(slot).and_then(|cell| cell.vote.as_ref());
            vote.is_some_and(|(cast, _)| *cast == ballot)
        });
        let values = placed(&values);
        match is_repeat {
            true => format!("{name} has voted for {values} already, so {she} only says so again."),
            false => format!(
                "{name} has promised nothing above {ballot}, so {she} votes for {values}, on disk first, and answers."
            ),
        }
    }

    fn on_accepted(&mut self, from: &str, ballot: Ballot, end: Slot) -> String {
        let (she, _) = pronouns(self.host);
        let (name, ballot) = (HOSTS[self.host], self.ballot(ballot));
        if let Some(news) = self.learned() {
            let told = match and(self.take("commit").iter().map(|sent| HOSTS[sent.0])) {
                nobody if nobody.is_empty() => nobody,
                waiting => format!(", and tells {waiting} at once"),
            };
            format!(
                "With {from}'s vote {name} has counted a majority, so {she} learns {news}{told}."
            )
        } else if self.before.chosen(end.since(Slot(1))).is_some() {
            format!("{name} knows the outcome already, so {from}'s vote changes nothing.")
        } else if self.before.ballot.as_ref() == Some(&ballot) {
            format!("{name} has {from}'s vote, but not yet those of a majority.")
        } else {
            format!("{name} no longer runs {ballot}, so {she} ignores {from}'s vote.")
        }
    }

    fn on_commit(&self, ballot: Ballot, chosen: Slot) -> String {
        let (_, her) = pronouns(self.host);
        let (name, ballot, open) = (HOSTS[self.host], self.ballot(ballot), self.after.first_open);
        match self.learned() {
            Some(news) => format!(
                "The Commit names {ballot}, under which {name} voted, so {name} learns {news}."
            ),
            None if open < chosen.0 => format!(
                "A Commit carries no value, and {name} has no vote under {ballot} in slot {open}, so {her} log has a hole."
            ),
            None => format!("{name} knew all that this Commit says."),
        }
    }

    fn on_forward(&mut self, from: &str) -> String {
        let (she, _) = pronouns(self.host);
        let (name, proposals) = (HOSTS[self.host], self.proposals());
        if !proposals.is_empty() {
            format!(
                "{name} leads, so {she} proposes what {from} forwarded: {}.",
                placed(&proposals)
            )
        } else if let Some((to, ..)) = self.take("forward").pop() {
            format!("{name} does not lead, so {she} passes {from}'s Forward on to {}.", HOSTS[to])
        } else if self.after.ballot.is_some() {
            format!("{name} takes {from}'s Forward, and has nothing new to propose just now.")
        } else {
            format!("{name} cannot lead just now, so {from}'s Forward comes to nothing.")
        }
    }
}
