//! How the inbox is stored. Names are in lower case, and none has a zero byte in it.
//!
//! | Key | Value |
//! |---|---|
//! | `i` name, 0, index | the event's author, and why it concerns that user |
//! | `m` name | the user's [`Marks`] |

use std::io;

use serde::{Deserialize, Serialize};

use super::model::Reason;
use crate::app::store::{Order, Store, View, decode, encode, last_number};
use crate::app::users::UserId;

/// The indexes up to which a user has read.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Marks {
    /// Nothing counts as unread for a user who has never set it.
    pub timeline: Option<u64>,
    pub inbox: Option<u64>,
}

pub fn marks(view: &View, user: &str) -> io::Result<Marks> {
    view.get(&marks_key(user))?.map_or(Ok(Marks::default()), |row| decode(&row))
}

pub fn set_marks(store: &mut Store, user: &str, marks: Marks) {
    store.put(marks_key(user), encode(&marks));
}

pub fn insert(store: &mut Store, user: &str, index: u64, author: UserId, reason: Reason) {
    store.put(item_key(user, index), encode(&(author, reason)));
}

/// The index, author and reason of each item of `user` up to the index `last`, newest first.
pub fn items<'a>(
    view: &'a View,
    user: &str,
    last: u64,
) -> io::Result<impl Iterator<Item = io::Result<(u64, UserId, Reason)>> + use<'a>> {
    let rows = view.scan(item_key(user, 0)..=item_key(user, last), Order::Descending)?;
    Ok(rows.map(|row| {
        let (key, value) = row?;
        let (author, reason) = decode(&value)?;
        Ok((last_number(&key), author, reason))
    }))
}

fn item_key(user: &str, index: u64) -> Vec<u8> {
    [b"i", user.to_lowercase().as_bytes(), &[0], &index.to_be_bytes()].concat()
}

fn marks_key(user: &str) -> Vec<u8> {
    [b"m", user.to_lowercase().as_bytes()].concat()
}
