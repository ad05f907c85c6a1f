//! `person`.

use super::context::Parsed;
use super::words::Words;
use crate::app::{Request, TokenHash, Write};

pub fn person(words: &mut Words) -> Parsed<Request> {
    let verb = words.choice(&["add", "remove", "link", "tokens", "revoke"])?;
    let (name, hash) = (words.name("NAME")?, TokenHash::default());
    Ok(Request::Write(match verb {
        // A device here would make "add Ann Lee" add Ann.
        "add" => Write::AddPerson { name, device: None, hash },
        "remove" => Write::RemovePerson { name },
        "link" => {
            let device = (!words.is_empty()).then(|| words.rest("DEVICE")).transpose()?;
            Write::AddToken { name, device, hash }
        }
        "revoke" => Write::RevokeToken { name, id: words.index("ID")? },
        _ => return Ok(Request::Tokens(name)),
    }))
}
