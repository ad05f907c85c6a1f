//! Who may book, change, answer and cancel what.
//!
//! A request that a person makes is refused if anybody is taken. A file or a calendar app cannot show
//! a refusal well, so what comes from one is always stored: an invitee who is taken declines, and the
//! organizer's own clash is marked.

use std::io;

use synod::Context;

use super::clashes::Check;
use super::meeting::{Claim, Meeting, Plan, Standing};
use super::model::{Appointment, AppointmentRef, Booking, Span};
use super::prepared::{Basis, Draft, Precondition, Prepared};
use super::search::Reader;
use super::tables::{self, Cancelled, Handle, Tables};
use super::version_1;
use crate::app::feed::tables::Feed;
use crate::app::refusal::{ApplyError, Refusal};
use crate::app::store::encode;
use crate::app::time::Timestamp;
use crate::app::{Effect, Write};
use crate::hosts::same_name;

/// Replies to single occurrences make a meeting grow, and this is where that ends.
const MAX_MEETING_BYTES: usize = 2 << 20;

type Decided = Result<Effect, ApplyError>;
/// What somebody says to one occurrence, or to all.
type Answer = (Option<Timestamp>, Standing);

/// One write to the calendar, as it is applied.
pub struct Rules<'a> {
    pub tables: Tables<'a>,
    pub feed: &'a Feed,
    pub context: &'a Context<'a>,
    /// The index that its event gets.
    pub index: u64,
    pub time: Timestamp,
}

/// What is done about somebody who is taken.
#[derive(Clone, Copy, PartialEq)]
enum Manner {
    Refuse,
    Record,
}

impl Rules<'_> {
    pub fn decide(mut self, write: Write, prepared: Option<Box<Prepared>>) -> Decided {
        match (write, prepared.map(|it| *it)) {
            (_, Some(Prepared::Book(Draft { plan, text }))) => self.book(plan, Some(text)),
            (_, Some(Prepared::Edit { basis, draft, following: None })) => self.edit(basis, draft),
            (_, Some(Prepared::Edit { basis, draft, following: Some(following) })) => {
                self.split(basis, draft, following)
            }
            (_, Some(Prepared::Omit { basis, draft })) => self.omit(basis, draft),
            (_, Some(Prepared::Import { draft, fingerprint })) => self.import(draft, fingerprint),
            (_, Some(Prepared::Put { name, precondition, draft })) => {
                self.put(name, &precondition, draft)
            }
            (_, Some(Prepared::Delete { name, precondition })) => self.delete(&name, &precondition),
            (_, Some(Prepared::Refuse(error))) => Err(Refusal::Stated(error.into()).into()),
            (Write::Schedule(booking), None) => self.schedule(booking),
            (Write::Cancel { id, .. }, None) => self.cancel(id),
            (Write::Rsvp { id, reply, occurrence }, None) => {
                let author = self.context.author;
                let meeting =
                    self.reader()?.resolve(author, &id, |it| !it.is_organized_by(author))?;
                self.answer(meeting, &[(occurrence, reply.into())], Manner::Refuse)
            }
            (Write::Uncancel { id }, None) => self.uncancel(id),
            // No node proposes such a command, and one that did must not stop the others.
            (_, None) => Err(Refusal::Changed.into()),
        }
    }

    fn schedule(&mut self, booking: Booking) -> Decided {
        if self.context.version.application < 2 {
            let Tables { store, users, calendar } = &mut self.tables;
            calendar.first_old.get_or_insert(self.index);
            let booked =
                version_1::schedule(store, users, self.context, self.index, self.time, booking);
            return booked.map(Effect::Schedule);
        }
        let Booking { name, start, end, participants, .. } = booking;
        self.book(Plan::plain(name, Span { start, end }, participants), None)
    }

    fn book(&mut self, plan: Plan, text: Option<String>) -> Decided {
        let mut meeting = Meeting::new(self.index, self.context.author, self.time, plan);
        self.seat(&mut meeting, None, Manner::Refuse)?;
        self.admit(&mut meeting, [None, None], Manner::Refuse)?;
        if text.is_some() {
            self.tables.save_text(meeting.id, text);
        }
        Ok(Effect::Schedule(self.save(None, meeting, None)))
    }

    fn edit(&mut self, basis: Basis, draft: Draft) -> Decided {
        let before = self.organized(basis)?;
        let mut meeting = self.revised(&before, draft.plan, Manner::Refuse)?;
        self.admit(&mut meeting, [Some(&before), None], Manner::Refuse)?;
        self.tables.save_text(meeting.id, Some(draft.text));
        Ok(Effect::Edit(self.save(Some(&before), meeting, basis.shown)))
    }

    /// Ends a series early, and goes on with another in its place.
    fn split(&mut self, basis: Basis, rest: Draft, following: Draft) -> Decided {
        let before = self.organized(basis)?;
        let shortened = self.revised(&before, rest.plan, Manner::Refuse)?;
        let mut meeting = Meeting::new(self.index, &before.organizer, self.time, following.plan);
        meeting.may_clash = before.may_clash;
        self.seat(&mut meeting, Some(&before), Manner::Refuse)?;
        self.admit(&mut meeting, [Some(&before), Some(&shortened)], Manner::Refuse)?;
        self.tables.save_text(before.id, Some(rest.text));
        self.tables.save(Some(&before), shortened);
        self.tables.save_text(meeting.id, Some(following.text));
        Ok(Effect::Edit(self.save(None, meeting, basis.shown)))
    }

    fn cancel(&mut self, which: AppointmentRef) -> Decided {
        let author = self.context.author;
        if self.context.version.application < 2 {
            let Tables { store, users, .. } = &mut self.tables;
            return version_1::cancel(store, users, author, which).map(Effect::Cancel);
        }
        let meeting =
            self.reader()?.resolve(author, &which, |it| it.claim(author) >= Claim::Free)?;
        self.withdraw(meeting, None, None)
    }

    fn omit(&mut self, basis: Basis, draft: Option<Draft>) -> Decided {
        let before = self.unchanged(basis)?;
        self.withdraw(before, draft, basis.shown)
    }

    /// Cancels all of `before` for everybody, or all but the `rest`. Any participant may.
    fn withdraw(
        &mut self,
        before: Meeting,
        rest: Option<Draft>,
        shown: Option<Timestamp>,
    ) -> Decided {
        let (id, by) = (before.id, self.context.author.to_owned());
        if before.claim(&by) < Claim::Free {
            return Err(Refusal::NotParticipant(id).into());
        }
        let mut row = before.row_at(shown);
        row.extras.occurrence = row.extras.occurrence.filter(|_| shown.is_some());
        let text = tables::text(&self.tables.store.view()?, id)?;
        match rest {
            Some(rest) => {
                let meeting = self.revised(&before, rest.plan, Manner::Refuse)?;
                self.tables.save_text(id, Some(rest.text));
                self.tables.save(Some(&before), meeting);
            }
            None => self.tables.remove(&before, self.index),
        }
        let cancelled = Cancelled { meeting: before, text, by, index: self.index };
        self.tables.save_cancelled(id, Some(&cancelled));
        Ok(Effect::Cancel(row))
    }

    /// Undoes the last cancellation of `id`, for whoever made it or for the organizer.
    fn uncancel(&mut self, id: u64) -> Decided {
        let (author, reader) = (self.context.author, self.reader()?);
        let may = |it: &Cancelled| same_name(&it.by, author) || it.meeting.is_organized_by(author);
        let cancelled = tables::cancelled(&reader.view, id)?.filter(may);
        let Cancelled { mut meeting, text, index, .. } =
            cancelled.ok_or(Refusal::NotCancelled(id))?;
        let current = tables::load(&reader.view, id)?;
        let mut is_replaced = current.as_ref().is_some_and(|it| it.revision != index);
        let owner = &meeting.organizer;
        for (handle, name) in
            [(Handle::Uid, meeting.uid()), (Handle::Resource, meeting.resource_of(owner))]
        {
            let holder = reader.known_as(owner, handle, &name)?;
            is_replaced |= holder.is_some_and(|it| it.id != id && it.is_organized_by(owner));
        }
        drop(reader);
        if is_replaced {
            return Err(Refusal::ChangedSinceCancelled(id).into());
        }
        meeting.revision = self.index;
        self.admit(&mut meeting, [current.as_ref(), None], Manner::Refuse)?;
        self.tables.save_cancelled(id, None);
        self.tables.save_text(id, text);
        let effect = if current.is_some() { Effect::Edit } else { Effect::Schedule };
        Ok(effect(self.save(current.as_ref(), meeting, None)))
    }

    fn import(&mut self, draft: Draft, fingerprint: u64) -> Decided {
        let (author, uid) = (self.context.author, draft.plan.uid.as_deref().unwrap_or_default());
        let before = self.reader()?.known_as(author, Handle::Uid, uid)?;
        match &before {
            Some(it) if !it.is_organized_by(author) => Err(Refusal::NotOrganizer(it.id).into()),
            Some(it) if it.imported == Some(fingerprint) => Err(Refusal::Unchanged.into()),
            _ => self.record(before, draft, |meeting| meeting.imported = Some(fingerprint)),
        }
    }

    fn put(&mut self, name: String, precondition: &Precondition, draft: Draft) -> Decided {
        let (author, uid) = (self.context.author, draft.plan.uid.as_deref().unwrap_or_default());
        let before = self.resource(&name, precondition)?;
        let holder = match &before {
            Some(it) => (it.uid() != uid).then(|| it.clone()),
            None => self.reader()?.known_as(author, Handle::Uid, uid)?,
        };
        match (before, holder) {
            (_, Some(holder)) => Err(Refusal::UidConflict(holder.resource_of(author)).into()),
            (Some(it), _) if !it.is_organized_by(author) => {
                let answers = answers_in(&draft.plan, &it.plan, author);
                self.answer(it, &answers, Manner::Record)
            }
            (before, _) => self.record(before, draft, |meeting| meeting.resource = Some(name)),
        }
    }

    fn delete(&mut self, name: &str, precondition: &Precondition) -> Decided {
        match self.resource(name, precondition)? {
            None => Err(Refusal::NoAppointment(AppointmentRef::Name(name.into())).into()),
            Some(own) if own.is_organized_by(self.context.author) => self.withdraw(own, None, None),
            Some(other) => self.answer(other, &[(None, Standing::Gone)], Manner::Record),
        }
    }

    /// Stores what a file or an app sent, with the name that `label` gives it.
    fn record(
        &mut self,
        before: Option<Meeting>,
        draft: Draft,
        label: impl FnOnce(&mut Meeting),
    ) -> Decided {
        let mut meeting = match &before {
            Some(before) => self.revised(before, draft.plan, Manner::Record)?,
            None => {
                let mut new = Meeting::new(self.index, self.context.author, self.time, draft.plan);
                self.seat(&mut new, None, Manner::Record)?;
                new
            }
        };
        label(&mut meeting);
        let clash = self.admit(&mut meeting, [before.as_ref(), None], Manner::Record)?;
        self.tables.save_text(meeting.id, Some(draft.text));
        let mut row = self.save(before.as_ref(), meeting, None);
        row.extras.clash = clash;
        Ok(if before.is_some() { Effect::Edit(row) } else { Effect::Schedule(row) })
    }

    /// Records the author's `answers` to an invitation, in order.
    fn answer(&mut self, before: Meeting, answers: &[Answer], manner: Manner) -> Decided {
        let (author, id) = (self.context.author, before.id);
        if before.is_organized_by(author) {
            return Err(Refusal::OwnInvitation(id).into());
        } else if !before.involves(author) {
            return Err(Refusal::NotInvited(id).into());
        }
        let mut meeting = Meeting { revision: self.index, ..before.clone() };
        let mut bytes = encode(&meeting).len();
        for &(occurrence, standing) in answers {
            let plan = &mut meeting.plan;
            let Some(time) = occurrence else {
                plan.parts.iter_mut().for_each(|part| part.answer(author, standing));
                continue;
            };
            let found = plan.find(time).ok_or(Refusal::NoOccurrence(id, time))?;
            match plan.parts[found.0].standing(author) {
                None if manner == Manner::Refuse => return Err(Refusal::NotInvited(id).into()),
                Some(old) if old != standing => {
                    let part = plan.detach(found);
                    part.answer(author, standing);
                    bytes += if part.is_detached { encode(part).len() } else { 0 };
                }
                _ => {}
            }
            if bytes > MAX_MEETING_BYTES {
                return Err(Refusal::TooIntricate.into());
            }
        }
        self.make_room(&mut meeting, [Some(&before), None], &[author], manner)?;
        let shown = answers.first().and_then(|&(occurrence, _)| occurrence);
        Ok(Effect::Rsvp(self.save(Some(&before), meeting, shown)))
    }

    /// `before` with a new plan.
    fn revised(&self, before: &Meeting, plan: Plan, manner: Manner) -> Result<Meeting, Refusal> {
        let mut meeting = Meeting { revision: self.index, plan, ..before.clone() };
        self.seat(&mut meeting, Some(before), manner)?;
        Ok(meeting)
    }

    /// Settles who is in each part, under what name, and where they stand.
    fn seat(
        &self,
        meeting: &mut Meeting,
        before: Option<&Meeting>,
        manner: Manner,
    ) -> Result<(), Refusal> {
        let earlier = || before.into_iter().flat_map(|it| &it.plan.parts).flat_map(|it| &it.people);
        for part in &mut meeting.plan.parts {
            let mut people = vec![(meeting.organizer.clone(), Standing::Organizer)];
            for (name, said) in std::mem::take(&mut part.people) {
                // Somebody who has left the cluster stays in the appointments that they were in.
                let former = earlier().find(|(former, _)| same_name(former, &name));
                let known = self.tables.users.known(self.context, &name);
                let name = match former.map(|(name, _)| name.clone()).ok_or(()).or(known) {
                    Ok(name) if people.iter().any(|(seated, _)| same_name(seated, &name)) => {
                        continue;
                    }
                    Ok(name) => name,
                    Err(unknown) if manner == Manner::Refuse => return Err(unknown),
                    Err(_) => {
                        part.guests.push(name);
                        continue;
                    }
                };
                let stood = before.and_then(|it| it.plan.part_for(part.exception).standing(&name));
                let standing = match (manner, stood) {
                    // The text of an edit was written from the replies, but has one word for three.
                    (Manner::Refuse, Some(stood)) if !stood.attends() && !said.attends() => stood,
                    (Manner::Refuse, _) => said,
                    // Nobody's app answers for somebody else.
                    (Manner::Record, Some(stood)) => stood,
                    (Manner::Record, None) if said.attends() => Standing::Invited,
                    (Manner::Record, None) => said,
                };
                people.push((name, standing));
            }
            people.sort_by_cached_key(|(name, _)| name.to_lowercase());
            part.people = people;
        }
        Ok(())
    }

    /// Sees that nobody is booked by somebody whom they have blocked, or at a time that they do not
    /// have. `forms` are as for a [`Check`]. Returns whether the organizer is let in despite a clash.
    fn admit(
        &self,
        meeting: &mut Meeting,
        forms: [Option<&Meeting>; 2],
        manner: Manner,
    ) -> Result<bool, ApplyError> {
        let circle = Vec::from_iter(meeting.circle().into_iter().map(str::to_owned));
        let circle = Vec::from_iter(circle.iter().map(String::as_str));
        let mut retried = Vec::new();
        for (place, part) in meeting.plan.parts.iter_mut().enumerate() {
            for (user, standing) in part.people.iter_mut().filter(|it| it.1 == Standing::Taken) {
                *standing = Standing::Invited;
                retried.push((place, user.clone()));
            }
        }
        if !retried.is_empty() {
            let reader = self.reader()?;
            let check = Check::new(&reader, meeting, forms, self.time);
            let mut still_taken = Vec::new();
            for (place, user) in retried {
                let is_out = self.is_blocked_by(&user, &meeting.organizer)
                    || check.is_taken(&user, &meeting.plan.parts[place])?;
                still_taken.extend(is_out.then_some((place, user)));
            }
            for (place, user) in still_taken {
                meeting.plan.parts[place].answer(&user, Standing::Taken);
            }
        }
        for &user in &circle {
            if self.is_blocked_by(user, &meeting.organizer)
                && Check::new(&self.reader()?, meeting, forms, self.time).asks_more_of(user)?
            {
                if manner == Manner::Refuse {
                    return Err(Refusal::BlockedBy(user.into()).into());
                }
                meeting.plan.parts.iter_mut().for_each(|part| part.answer(user, Standing::Gone));
            }
        }
        self.make_room(meeting, forms, &circle, manner)
    }

    /// The part of [`Rules::admit`] that looks at the time of `users`.
    fn make_room(
        &self,
        meeting: &mut Meeting,
        forms: [Option<&Meeting>; 2],
        users: &[&str],
        manner: Manner,
    ) -> Result<bool, ApplyError> {
        let reader = self.reader()?;
        let check = Check::new(&reader, meeting, forms, self.time);
        if manner == Manner::Refuse {
            return check
                .refusal(users, self.context.author)?
                .map_or(Ok(false), |it| Err(it.into()));
        }
        let mut taken = Vec::new();
        for (place, part) in meeting.plan.parts.iter().enumerate() {
            for &user in users {
                taken.extend(check.is_taken(user, part)?.then_some((place, user)));
            }
        }
        let clash = taken.iter().any(|(_, user)| meeting.is_organized_by(user));
        for (place, user) in taken {
            meeting.plan.parts[place].answer(user, Standing::Taken);
        }
        meeting.may_clash |= clash;
        Ok(clash)
    }

    fn is_blocked_by(&self, user: &str, organizer: &str) -> bool {
        let [user, organizer] = [user, organizer].map(|name| self.tables.users.find(name));
        user.zip(organizer)
            .is_some_and(|(user, organizer)| self.feed.filters.blocks(user, organizer))
    }

    /// The meeting that a change was worked out from, if it is still the same.
    fn unchanged(&self, Basis { id, revision, .. }: Basis) -> Result<Meeting, ApplyError> {
        let found = tables::load(&self.tables.store.view()?, id)?;
        Ok(found.filter(|it| it.revision == revision).ok_or(Refusal::Changed)?)
    }

    /// The same, if the author organizes it.
    fn organized(&self, basis: Basis) -> Result<Meeting, ApplyError> {
        let own = Some(self.unchanged(basis)?).filter(|it| it.is_organized_by(self.context.author));
        Ok(own.ok_or(Refusal::NotOrganizer(basis.id))?)
    }

    fn resource(
        &self,
        name: &str,
        precondition: &Precondition,
    ) -> Result<Option<Meeting>, ApplyError> {
        let found = self.reader()?.known_as(self.context.author, Handle::Resource, name)?;
        match precondition.holds(found.as_ref().map(|it| it.revision)) {
            true => Ok(found),
            false => Err(Refusal::PreconditionFailed.into()),
        }
    }

    /// Stores `meeting`, and gives the row for its event.
    fn save(
        &mut self,
        old: Option<&Meeting>,
        meeting: Meeting,
        shown: Option<Timestamp>,
    ) -> Appointment {
        let mut row = meeting.row_at(shown);
        row.extras.occurrence = row.extras.occurrence.filter(|_| shown.is_some());
        self.tables.save(old, meeting);
        row
    }

    fn reader(&self) -> io::Result<Reader<'_>> {
        let Tables { store, users, calendar } = &self.tables;
        Ok(Reader { view: store.view()?, users, calendar })
    }
}

/// What the app of `user` says by sending `sent` in place of an invitation. To delete one occurrence
/// is to decline it.
fn answers_in(sent: &Plan, stored: &Plan, user: &str) -> Vec<Answer> {
    let said = sent.parts.iter().filter_map(|part| Some((part.exception, part.standing(user)?)));
    let is_sent = |time: &Timestamp| sent.parts.iter().any(|part| part.exception == Some(*time));
    let deleted = sent.parts[0].times.skipped().iter().filter(|time| !is_sent(time));
    let answers = said.chain(deleted.map(|&time| (Some(time), Standing::Declined)));
    answers.filter(|(time, _)| time.is_none_or(|time| stored.find(time).is_some())).collect()
}
