//! What goes into the log. The encoding is kept for good.

use serde::{Deserialize, Serialize, Serializer};

use super::calendar::compact::{CompactBooking, as_json, is_default};
use super::calendar::prepared::Prepared;
use super::time::Timestamp;
use super::{Actor, AppointmentRef, Booking, Edit, Portion, Rsvp, TokenHash, TokenId, Write};

/// The highest application version that this program has.
pub const VERSION: u32 = 2;

/// A write, stamped by its author's clock.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Command {
    pub time: Timestamp,
    #[serde(with = "CompactWrite")]
    pub write: Write,
    /// The author, unless it is the user of the node that took the write.
    #[serde(default)]
    pub by: Option<Signer>,
    /// What the node that took a write to the calendar has worked out for it.
    #[serde(default)]
    pub prepared: Option<Box<Prepared>>,
}

/// An array that ends with the last field that has a value, since version 1 reads only the first two.
impl Serialize for Command {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(transparent)]
        struct Compact<'a>(#[serde(with = "CompactWrite")] &'a Write);

        let (time, write) = (self.time, Compact(&self.write));
        match (&self.by, &self.prepared) {
            (None, None) => (time, write).serialize(to),
            (by, None) => (time, write, by).serialize(to),
            (by, prepared) => (time, write, by, prepared).serialize(to),
        }
    }
}

/// A person, and the token that they came with. It may have been revoked by the time that the
/// command is applied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signer {
    pub name: String,
    pub token: TokenId,
    /// As in [`Person`](super::Person).
    pub since: u64,
}

impl Write {
    /// The first application version that has this write.
    pub fn version(&self) -> u32 {
        match self {
            Write::Tweet { reply_to: None, .. }
            | Write::Block { .. }
            | Write::Unblock { .. }
            | Write::Mute { .. }
            | Write::Unmute { .. } => 1,
            Write::Schedule(booking) if is_default(&booking.details) => 1,
            Write::Cancel { portion, .. } if is_default(portion) => 1,
            _ => 2,
        }
    }
}

impl Command {
    pub fn new(time: Timestamp, write: Write, actor: &Actor) -> Command {
        let by = actor.person().map(|it| Signer {
            name: it.name.to_string(),
            token: it.token,
            since: it.since,
        });
        Command { time, write, by, prepared: None }
    }

    pub fn with(self, prepared: Option<Prepared>) -> Command {
        Command { prepared: prepared.map(Box::new), ..self }
    }

    /// The application version that every member must have before this is proposed.
    pub fn version(&self) -> u32 {
        if self.by.is_some() { 2 } else { self.write.version() }
    }

    /// The write as a line of a batch, so that it can be read and sent again. A person's says whose
    /// it is.
    pub fn to_json(&self) -> String {
        let mut line = serde_json::to_value(&self.write).expect("plain data encodes");
        if let Some(signer) = &self.by {
            line["author"] = signer.name.as_str().into();
        }
        line.to_string()
    }

    /// A few words for a trace, such as `tweet "hello"`. What a user typed is quoted and escaped.
    pub fn describe(&self) -> String {
        const SHOWN_CHARACTERS: usize = 40;
        let (verb, text) = match &self.write {
            Write::Tweet { text, .. } => ("tweet", text),
            Write::Delete { tweet } => return format!("delete tweet {tweet}"),
            Write::Read { .. } => return "mark as read".into(),
            Write::AddPerson { name, .. } => ("add person", name),
            Write::RemovePerson { name } => ("remove person", name),
            Write::AddToken { name, .. } => ("add a token for", name),
            Write::RevokeToken { name, .. } => ("revoke a token of", name),
            Write::Block { user } => ("block", user),
            Write::Unblock { user } => ("unblock", user),
            Write::Mute { user } => ("mute", user),
            Write::Unmute { user } => ("unmute", user),
            Write::Schedule(booking) => ("schedule", &booking.name),
            Write::Cancel { .. } => return "cancel an appointment".into(),
            Write::Uncancel { .. } => return "bring back an appointment".into(),
            Write::Edit { .. } => return "change an appointment".into(),
            Write::Rsvp { .. } => return "answer an invitation".into(),
            Write::Sync { name } => ("sync", name),
        };
        match text.char_indices().nth(SHOWN_CHARACTERS) {
            Some((cut, _)) => format!("{verb} {:?}…", &text[..cut]),
            None => format!("{verb} {text:?}"),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Write")]
enum CompactWrite {
    #[serde(rename = "t")]
    Tweet {
        text: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        reply_to: Option<u64>,
    },
    #[serde(rename = "d")]
    Delete { tweet: u64 },
    #[serde(rename = "r")]
    Read { timeline: Option<u64>, inbox: Option<u64> },
    #[serde(rename = "p")]
    AddPerson { name: String, device: Option<String>, hash: TokenHash },
    #[serde(rename = "P")]
    RemovePerson { name: String },
    #[serde(rename = "k")]
    AddToken { name: String, device: Option<String>, hash: TokenHash },
    #[serde(rename = "K")]
    RevokeToken { name: String, id: u64 },
    #[serde(rename = "b")]
    Block { user: String },
    #[serde(rename = "B")]
    Unblock { user: String },
    #[serde(rename = "m")]
    Mute { user: String },
    #[serde(rename = "M")]
    Unmute { user: String },
    #[serde(rename = "s")]
    Schedule(#[serde(with = "CompactBooking")] Booking),
    #[serde(rename = "c")]
    Cancel {
        id: AppointmentRef,
        #[serde(default, skip_serializing_if = "is_default", with = "as_json")]
        portion: Portion,
    },
    #[serde(rename = "C")]
    Uncancel { id: u64 },
    #[serde(rename = "e")]
    Edit {
        id: AppointmentRef,
        #[serde(with = "as_json")]
        edit: Box<Edit>,
    },
    #[serde(rename = "a")]
    Rsvp { id: AppointmentRef, reply: Rsvp, occurrence: Option<Timestamp> },
    #[serde(rename = "y")]
    Sync { name: String },
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::feed::model::Filter;
    use crate::app::refusal::Refusal;
    use crate::app::store::{decode, encode};

    #[test]
    fn commands_keep_their_encoding() {
        let time = Timestamp::from_millis(5);
        let booking = Booking {
            name: "n".into(),
            start: time,
            end: time,
            participants: vec![],
            details: Default::default(),
        };
        let cancel = |id: &str| Write::Cancel { id: id.into(), portion: Portion::default() };
        let tweet = |reply_to| Write::Tweet { text: "hi".into(), reply_to };
        for (write, bytes) in [
            (tweet(None), &b"\x92\x05\x81\xa1t\x91\xa2hi"[..]),
            (Write::Unmute { user: "a".into() }, b"\x92\x05\x81\xa1M\x91\xa1a"),
            (Write::Schedule(booking), b"\x92\x05\x81\xa1s\x94\xa1n\x05\x05\x90"),
            (cancel("7"), b"\x92\x05\x81\xa1c\x91\x07"),
            (cancel("x"), b"\x92\x05\x81\xa1c\x91\xa1x"),
        ] {
            let command = Command { time, write, by: None, prepared: None };
            assert_eq!(command.version(), 1);
            assert_eq!(encode(&command), bytes);
            assert_eq!(decode::<Command>(bytes).unwrap(), command);
        }
        let signer = Some(Signer { name: "d".into(), token: 9, since: 7 });
        for (write, by, bytes) in [
            (tweet(Some(3)), None, &b"\x92\x05\x81\xa1t\x92\xa2hi\x03"[..]),
            (tweet(None), signer, b"\x93\x05\x81\xa1t\x91\xa2hi\x93\xa1d\x09\x07"),
            (Write::Delete { tweet: 3 }, None, b"\x92\x05\x81\xa1d\x91\x03"),
        ] {
            let command = Command { time, write, by, prepared: None };
            assert_eq!((command.version(), &encode(&command)[..]), (2, bytes));
            assert_eq!(decode::<Command>(bytes).unwrap(), command);
        }
    }

    #[test]
    fn refusals_keep_their_encoding() {
        let already = Refusal::AlreadyFiltered(Filter::Block, "a".into());
        assert_eq!(encode(&already), b"\x81\xafAlreadyScreened\x92\xa5Block\xa1a");
        let not = Refusal::NotFiltered(Filter::Mute, "a".into());
        assert_eq!(encode(&not), b"\x81\xabNotScreened\x92\xa4Mute\xa1a");
    }
}
