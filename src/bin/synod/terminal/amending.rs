//! Finding the appointment, or the occurrence, that a typed command means.

use crate::app::time::Timestamp;
use crate::app::{Appointment, Code, Error, Reply, Request, Selection, Write};
use crate::command::{Amendment, Context};

const DAY_MILLIS: i64 = 86_400_000;
/// The most appointments that a refusal lists.
const MAX_LISTED: usize = 20;

type Call<'a> = &'a mut dyn FnMut(Request) -> Result<Reply, Error>;

/// The write that `user` asks for with `amendment`.
pub fn resolve(
    mut amendment: Amendment,
    user: &str,
    context: &Context,
    call: Call,
) -> Result<Write, Error> {
    let mut found = matching(&amendment.typed, call)?;
    if !found.is_empty() {
        if let Some(write) = amendment.write_for_all().filter(|_| amendment.name != amendment.typed)
        {
            return Ok(write);
        }
        (amendment.days, amendment.scope) = (None, None);
    } else if amendment.name != amendment.typed {
        found = matching(&amendment.name, call)?;
        if let Some(fault) = amendment.fault.take().filter(|_| !found.is_empty()) {
            return Err(Error::invalid(fault));
        }
    }
    if found.is_empty() {
        // This node's copy may be behind, so the log has the last word where it can.
        let missing = format!("you have no appointment {:?}", amendment.name);
        let write = amendment
            .write_for_all()
            .filter(|_| !amendment.name.starts_with('#') || amendment.days.is_none());
        return write.ok_or(Error::new(Code::NotFound, missing));
    }
    if let Some((from, to)) = amendment.days {
        found = occurrences(&found, user, from, to, call)?;
    }
    let name = &amendment.name;
    match (&found[..], amendment.days) {
        ([only], _) => amendment.write(only, context).map_err(Error::invalid),
        ([], days) => {
            let day = days.map(|(from, _)| from.format_local("%a %-d %b %Y")).unwrap_or_default();
            Err(Error::new(Code::NotFound, format!("{name} does not take place on {day}")))
        }
        ([first, ..], _) => {
            let advice = match found.iter().all(|it| it.id == first.id) {
                true => "name one day".to_owned(),
                false => format!("put # before the id that you mean, as in #{}", first.id),
            };
            let message = format!("{name} is the name or the id of several appointments; {advice}");
            found.truncate(MAX_LISTED);
            Err(Error { appointments: found, ..Error::new(Code::Ambiguous, message) })
        }
    }
}

fn matching(text: &str, call: Call) -> Result<Vec<Appointment>, Error> {
    let id = text.strip_prefix('#').filter(|id| id.parse::<u64>().is_ok());
    let mut found = list(Request::Matching(id.unwrap_or(text).into()), call)?;
    // A node of version 1 answers with every appointment.
    found.retain(|it| {
        it.id.to_string() == id.unwrap_or(text)
            || id.is_none()
                && (it.extras.occurrence.is_some() || it.name.to_lowercase() == text.to_lowercase())
    });
    Ok(found)
}

/// The occurrences of `wanted` that begin in `from..to`. With no `to`, the first of each.
fn occurrences(
    wanted: &[Appointment],
    user: &str,
    from: Timestamp,
    to: Option<Timestamp>,
    call: Call,
) -> Result<Vec<Appointment>, Error> {
    // An all-day appointment is listed by its date in UTC.
    let wider = |time: Timestamp, days| Timestamp::from_millis(time.millis() + days * DAY_MILLIS);
    let (user, declined) = (Some(user.to_owned()), true);
    let selection =
        Selection { user, from: Some(wider(from, -1)), to: to.map(|it| wider(it, 1)), declined };
    let mut found = list(Request::Appointments(selection), call)?;
    let mut ids = Vec::from_iter(wanted.iter().map(|it| it.id));
    found.retain(|it| {
        let is_due = it.first_date() >= from.local_date()
            && to.is_none_or(|to| it.first_date() < to.local_date());
        let is_wanted = is_due && ids.contains(&it.id);
        ids.retain(|&id| !(is_wanted && to.is_none() && id == it.id));
        is_wanted
    });
    Ok(found)
}

fn list(request: Request, call: Call) -> Result<Vec<Appointment>, Error> {
    match call(request)? {
        Reply::Appointments(page) => Ok(page.appointments),
        _ => unreachable!("a request for appointments is answered by appointments"),
    }
}
