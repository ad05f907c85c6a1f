//! A person's tokens themselves, which no node keeps.
//!
//! ```text
//! token  --SHA-256-->  feed token  --SHA-256-->  the hash in the log
//! ```
//!
//! The feed token only reads the calendar feed, so it can go in a URL. Whoever has the token can
//! work it out, one hash in the log serves to recognise both, and both are revoked together. A
//! token is 128 random bits, so a slow hash would add nothing.

use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};

use super::model::TokenHash;
use crate::app::{Code, Error};

const TOKEN_PREFIX: &str = "sp_";
const FEED_PREFIX: &str = "sc_";
const HEX_DIGITS: usize = 32;

/// A token that has the form of a person's. It has no `Debug`, to keep it out of logs.
pub struct Secret(String);

impl Secret {
    pub fn generate() -> Result<Secret, Error> {
        let mut bytes = [0; 16];
        let filled = SystemRandom::new().fill(&mut bytes);
        filled.map_err(|_| Error::new(Code::Failed, "the system gives no random bytes"))?;
        Ok(Secret(format!("{TOKEN_PREFIX}{:032x}", u128::from_be_bytes(bytes))))
    }

    pub fn parse(text: &str) -> Option<Secret> {
        has_form(text, TOKEN_PREFIX).then(|| Secret(text.to_owned()))
    }

    pub fn feed_token(&self) -> String {
        format!("{FEED_PREFIX}{:032x}", sha256(&self.0))
    }

    pub fn hash(&self) -> TokenHash {
        TokenHash(sha256(&self.feed_token()))
    }

    /// The hash of the token that `text` is the feed token of, if it has that form.
    pub fn hash_of_feed_token(text: &str) -> Option<TokenHash> {
        has_form(text, FEED_PREFIX).then(|| TokenHash(sha256(text)))
    }

    pub fn reveal(self) -> String {
        self.0
    }
}

fn has_form(text: &str, prefix: &str) -> bool {
    text.strip_prefix(prefix).is_some_and(|digits| digits.len() == HEX_DIGITS)
}

fn sha256(text: &str) -> u128 {
    let hash = digest(&SHA256, text.as_bytes());
    u128::from_be_bytes(*hash.as_ref().first_chunk().expect("32 bytes hold 16"))
}
