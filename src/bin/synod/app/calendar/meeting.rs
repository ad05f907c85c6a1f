//! An appointment with all its occurrences and replies. The encoding is kept for good.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::model::{Appointment, Extras, Rsvp, Span};
use super::times::{Occurrence, Times};
use crate::app::time::Timestamp;
use crate::hosts::same_name;

/// What stands for the name of somebody else's private appointment.
pub const BUSY: &str = "Busy";

/// What the store holds under one id. A listing shows each of its occurrences as an [`Appointment`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Meeting {
    pub id: u64,
    pub organizer: String,
    pub created: Timestamp,
    /// The index of the event that changed it last.
    pub revision: u64,
    /// The name that the organizer's app gave it over CalDAV.
    pub resource: Option<String>,
    /// The fingerprint of what was last imported under its UID.
    pub imported: Option<u64>,
    /// It was once let in although its organizer was taken.
    pub may_clash: bool,
    pub plan: Plan,
    /// It was read from the rows of version 1.
    #[serde(skip)]
    pub is_old: bool,
}

/// What a meeting's iCalendar text comes to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub uid: Option<String>,
    pub is_series: bool,
    pub rrule: Option<String>,
    pub zone: Option<String>,
    pub private: bool,
    /// There is at least one. The series itself comes before its exceptions.
    pub parts: Vec<Part>,
}

/// Occurrences that are alike in all but their times: a series, or one of its exceptions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// The place of its VEVENT among those of the text.
    pub source: usize,
    /// The original start, if this is an exception.
    pub exception: Option<Timestamp>,
    /// A reply made it an exception, so the text has only the VEVENT that it came from.
    pub is_detached: bool,
    pub name: String,
    pub location: Option<String>,
    pub notes: Option<String>,
    pub all_day: bool,
    pub free: bool,
    /// Once it is stored, these are in alphabetical order and include the organizer.
    pub people: Vec<(String, Standing)>,
    pub guests: Vec<String>,
    pub times: Times,
}

/// Where somebody stands with an invitation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Standing {
    Organizer,
    Invited,
    Accepted,
    Tentative,
    Declined,
    /// They were busy, which counts as declining until the organizer's next change.
    Taken,
    /// They declined, and do not want it in their calendar either.
    Gone,
}

/// How much of somebody's time an occurrence claims.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Claim {
    None,
    Declined,
    Free,
    Busy,
}

impl Standing {
    pub fn attends(self) -> bool {
        self.reply() != Some(Rsvp::Declined)
    }

    pub fn reply(self) -> Option<Rsvp> {
        match self {
            Standing::Organizer | Standing::Invited => None,
            Standing::Accepted => Some(Rsvp::Accepted),
            Standing::Tentative => Some(Rsvp::Tentative),
            Standing::Declined | Standing::Taken | Standing::Gone => Some(Rsvp::Declined),
        }
    }
}

impl From<Rsvp> for Standing {
    fn from(reply: Rsvp) -> Standing {
        match reply {
            Rsvp::Accepted => Standing::Accepted,
            Rsvp::Tentative => Standing::Tentative,
            Rsvp::Declined => Standing::Declined,
        }
    }
}

impl Part {
    pub fn standing(&self, user: &str) -> Option<Standing> {
        self.people.iter().find(|(name, _)| same_name(name, user)).map(|&(_, standing)| standing)
    }

    /// Changes where `user` stands, if they are invited.
    pub fn answer(&mut self, user: &str, standing: Standing) {
        let invitee = self.people.iter_mut().find(|(name, _)| same_name(name, user));
        if let Some((_, old)) = invitee.filter(|(_, old)| *old != Standing::Organizer) {
            *old = standing;
        }
    }

    pub fn claim(&self, user: &str) -> Claim {
        match self.standing(user) {
            None | Some(Standing::Gone) => Claim::None,
            Some(standing) if !standing.attends() => Claim::Declined,
            Some(_) if self.free => Claim::Free,
            Some(_) => Claim::Busy,
        }
    }
}

impl Plan {
    /// An appointment with nothing but a name, one time and invitees.
    pub fn plain(name: String, span: Span, invited: Vec<String>) -> Plan {
        let people = invited.into_iter().map(|user| (user, Standing::Invited)).collect();
        let times = Times::new(None, vec![Occurrence { span, original: span.start }]);
        Plan { parts: vec![Part { name, people, times, ..Part::default() }], ..Plan::default() }
    }

    /// The place of the part, and the occurrence, whose original or else whose start is `time`.
    pub fn find(&self, time: Timestamp) -> Option<(usize, Occurrence)> {
        let parts = || self.parts.iter().map(|part| &part.times).enumerate();
        let instant = Span { start: time, end: time.next() };
        let starting = |times: &Times| times.within(instant).find(|it| it.span.start == time);
        (parts().find_map(|(place, times)| Some((place, times.find(time)?))))
            .or_else(|| parts().find_map(|(place, times)| Some((place, starting(times)?))))
    }

    /// The earliest occurrence in `window`, with the place of its part.
    pub fn first_in(&self, window: Span) -> Option<(usize, Occurrence)> {
        let parts = self.parts.iter().enumerate();
        let firsts = parts.filter_map(|(place, it)| Some((place, it.times.within(window).next()?)));
        firsts.min_by_key(|&(_, occurrence)| occurrence)
    }

    /// The part that is the exception `original`, or else the series itself.
    pub fn part_for(&self, original: Option<Timestamp>) -> &Part {
        self.parts.iter().find(|part| part.exception == original).unwrap_or(&self.parts[0])
    }

    /// Gives one occurrence a part of its own, unless it has one, and returns that part.
    pub fn detach(&mut self, (place, occurrence): (usize, Occurrence)) -> &mut Part {
        let part = &mut self.parts[place];
        if !self.is_series || part.exception == Some(occurrence.original) {
            return &mut self.parts[place];
        }
        let mut rest = std::mem::replace(&mut part.times, Times::new(None, vec![occurrence]));
        let own = Part { exception: Some(occurrence.original), is_detached: true, ..part.clone() };
        rest.skip([occurrence.original]);
        part.times = rest;
        self.parts.push(own);
        self.parts.last_mut().expect("one was just added")
    }
}

impl Meeting {
    pub fn new(id: u64, organizer: &str, created: Timestamp, plan: Plan) -> Meeting {
        Meeting {
            id,
            organizer: organizer.into(),
            created,
            revision: id,
            resource: None,
            imported: None,
            may_clash: false,
            plan,
            is_old: false,
        }
    }

    pub fn is_organized_by(&self, user: &str) -> bool {
        same_name(&self.organizer, user)
    }

    /// The most that any occurrence claims of `user`.
    pub fn claim(&self, user: &str) -> Claim {
        self.plan.parts.iter().map(|part| part.claim(user)).max().unwrap_or(Claim::None)
    }

    /// Whether `user` organizes it or was invited, whatever they answered.
    pub fn involves(&self, user: &str) -> bool {
        self.plan.parts.iter().any(|part| part.standing(user).is_some())
    }

    /// Everybody who has it in their calendar, in alphabetical order.
    pub fn circle(&self) -> Vec<&str> {
        let people = self.plan.parts.iter().flat_map(|part| &part.people);
        let present = people.filter(|(_, standing)| *standing != Standing::Gone);
        let by_name: BTreeMap<_, _> =
            present.map(|(name, _)| (name.to_lowercase(), name.as_str())).collect();
        by_name.into_values().collect()
    }

    pub fn is_hidden_from(&self, reader: &str) -> bool {
        self.plan.private && !self.involves(reader)
    }

    /// The occurrence, if there is exactly one and no rule.
    pub fn lone(&self) -> Option<Occurrence> {
        if let [only] = &self.plan.parts[..] { only.times.lone() } else { None }
    }

    /// Alike at every node and after a restore, and unlike another cluster's of the same id.
    pub fn tag(&self) -> String {
        format!("{}-{}", self.id, self.created.millis())
    }

    pub fn uid(&self) -> String {
        self.plan.uid.clone().unwrap_or_else(|| self.tag() + "@synod")
    }

    /// Its name in the CalDAV collection of `user`.
    pub fn resource_of(&self, user: &str) -> String {
        let chosen = self.resource.clone().filter(|_| self.is_organized_by(user));
        chosen.unwrap_or_else(|| self.tag() + ".ics")
    }

    /// One occurrence of `part`, as a listing shows it.
    pub fn row(&self, part: &Part, Occurrence { span, original }: Occurrence) -> Appointment {
        let people = || part.people.iter();
        Appointment {
            id: self.id,
            name: part.name.clone(),
            start: span.start,
            end: span.end,
            participants: people().filter(|it| it.1.attends()).map(|it| it.0.clone()).collect(),
            organizer: self.organizer.clone(),
            created: self.created,
            extras: Extras {
                occurrence: self.plan.is_series.then_some(original),
                rrule: self.plan.rrule.clone(),
                zone: self.plan.zone.clone(),
                all_day: part.all_day,
                free: part.free,
                private: self.plan.private,
                masked: false,
                clash: false,
                location: part.location.clone(),
                notes: part.notes.clone(),
                replies: people()
                    .filter_map(|it| it.1.reply().map(|r| (it.0.clone(), r)))
                    .collect(),
                guests: part.guests.clone(),
            },
        }
    }

    /// The row of the first occurrence that ends after `time`, or else of the very first.
    pub fn row_from(&self, time: Timestamp) -> Appointment {
        let next = self.plan.first_in(Span { start: time, ..Span::ALWAYS });
        self.row_at(next.map(|(_, occurrence)| occurrence.original))
    }

    /// The row that stands for all of it: the occurrence at `time`, or the next, or the first.
    pub fn row_at(&self, time: Option<Timestamp>) -> Appointment {
        let next = |start| self.plan.first_in(Span { start, ..Span::ALWAYS });
        let found = time.and_then(|time| self.plan.find(time).or_else(|| next(time)));
        let never = Span { start: self.created, end: self.created };
        let (place, occurrence) = (found.or_else(|| next(Timestamp::MIN)))
            .unwrap_or((0, Occurrence { span: never, original: self.created }));
        self.row(&self.plan.parts[place], occurrence)
    }
}

impl From<Appointment> for Meeting {
    /// An appointment from the rows of version 1.
    fn from(old: Appointment) -> Meeting {
        let mut plan =
            Plan::plain(old.name, Span { start: old.start, end: old.end }, old.participants);
        plan.parts[0].answer(&old.organizer, Standing::Organizer);
        Meeting { is_old: true, ..Meeting::new(old.id, &old.organizer, old.created, plan) }
    }
}

impl Appointment {
    pub fn is_hidden_from(&self, reader: &str) -> bool {
        let mut invited = self.participants.iter().chain(self.extras.replies.keys());
        self.extras.private && !invited.any(|name| same_name(name, reader))
    }

    /// This with nothing left but that the time is taken, for those participants whom `keep` accepts.
    pub fn masked(mut self, keep: impl Fn(&str) -> bool) -> Appointment {
        self.participants.retain(|user| keep(user));
        if !keep(&self.organizer) {
            self.organizer = self.participants.first().cloned().unwrap_or_default();
        }
        let Extras { occurrence, all_day, free, clash, .. } = self.extras;
        let kept = Extras { occurrence, all_day, free, clash, ..Extras::default() };
        Appointment {
            name: BUSY.into(),
            extras: Extras { private: true, masked: true, ..kept },
            ..self
        }
    }
}
