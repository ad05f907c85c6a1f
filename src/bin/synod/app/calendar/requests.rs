//! Listing appointments.

use std::collections::BTreeSet;
use std::io;

use super::model::{AppointmentRef, Appointments};
use super::tables::{load, load_all, named, overlapping};
use crate::app::service::Service;
use crate::app::state::State;
use crate::app::time::Timestamp;
use crate::app::users::UserId;
use crate::app::{Error, MAX_LIMIT, Options};
use crate::hosts::same_name;

impl Service {
    pub(in crate::app) async fn appointments(
        &self,
        user: Option<&str>,
        from: Option<Timestamp>,
        to: Option<Timestamp>,
        options: &Options,
    ) -> Result<Appointments, Error> {
        let (from, to) = (from.unwrap_or(Timestamp::MIN), to.unwrap_or(Timestamp::MAX));
        if to < from {
            return Err(Error::invalid(format!("`to`, {to}, is before `from`, {from}")));
        }
        let stale = self.catch_up(options).await?;
        let name = user.map(str::to_owned);
        let read = move |state: &State| {
            let is_known = name.as_ref().is_none_or(|name| state.users.find(name).is_some());
            Ok((is_known, appointments(state, name.as_deref(), from, to)?))
        };
        let (is_known, page) = self.read_store(read).await?;
        if let Some(user) = user.filter(|_| !is_known) {
            self.member(user)?;
        }
        Ok(Appointments { stale, ..page })
    }

    /// The appointments of the user that have `text` as their id or as their name.
    pub(in crate::app) async fn matching(
        &self,
        text: String,
        options: &Options,
    ) -> Result<Appointments, Error> {
        let stale = self.catch_up(options).await?;
        let own = self.user(options).to_owned();
        let read = move |state: &State| {
            let (view, Some(user)) = (state.store.view()?, state.users.find(&own)) else {
                return Ok(Vec::new());
            };
            let mut found = load_all(&view, named(&view, user, &text, MAX_LIMIT)?)?;
            if let AppointmentRef::Id(id) = text.as_str().into()
                && found.iter().all(|other| other.id != id)
            {
                found.extend(
                    load(&view, id)?
                        .filter(|it| it.participants.iter().any(|name| same_name(name, &own))),
                );
            }
            found.sort_by_key(|appointment| (appointment.start, appointment.id));
            Ok(found)
        };
        Ok(Appointments { appointments: self.read_store(read).await?, more: false, stale })
    }
}

/// The appointments of `user`, or everyone's, that overlap `from..to`.
pub fn appointments(
    state: &State,
    user: Option<&str>,
    from: Timestamp,
    to: Timestamp,
) -> io::Result<Appointments> {
    let view = state.store.view()?;
    let wanted = |&id: &UserId| user.is_none_or(|user| same_name(user, state.users.name(id)));
    let mut positions = BTreeSet::new();
    for user in state.users.ids().filter(wanted) {
        positions.extend(overlapping(&view, user, from, to, MAX_LIMIT + 1)?);
    }
    let appointments = load_all(&view, positions.iter().map(|&(_, id)| id).take(MAX_LIMIT))?;
    Ok(Appointments { appointments, more: positions.len() > MAX_LIMIT, stale: false })
}
