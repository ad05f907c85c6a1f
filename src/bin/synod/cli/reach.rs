//! From `--url`, a token and `--ca` to clients of nodes on other machines.

use std::env;

use super::arguments::Reach;
use super::files;
use super::output::failed;
use crate::app::Error;
use crate::hosts::Url;
use crate::http::{Client, Pem, Trust, unescape};

impl Reach {
    /// A client for each URL, if there is any. `SYNOD_URL` yields to a node that `is_named`.
    pub fn clients(&self, is_named: bool) -> Result<Option<Vec<Client>>, Error> {
        let inherited = env::var("SYNOD_URL").ok().filter(|_| self.url.is_empty() && !is_named);
        let texts = self.url.iter().chain(&inherited).flat_map(|list| list.split([',', ' ']));
        let (mut urls, mut linked) = (Vec::new(), None);
        for text in texts.filter(|text| !text.is_empty()) {
            // What the address bar shows may end in a view, and a sign-in link ends in a token.
            let (url, fragment) = text.split_once('#').unwrap_or((text, ""));
            linked = linked.or(token_of_link(fragment));
            urls.push(Url::parse(url).map_err(|cause| Error::invalid(format!("--url: {cause}")))?);
        }
        if urls.is_empty() && (self.token.is_some() || self.token_file.is_some()) {
            return Err(Error::invalid("a token needs --url, which says where to present it"));
        } else if urls.is_empty() {
            return Ok(None);
        }
        let (token, trust) = (self.token(linked)?, self.trust()?);
        Ok(Some(urls.into_iter().map(|url| Client::new(None, url, &token, &trust)).collect()))
    }

    fn token(&self, linked: Option<String>) -> Result<String, Error> {
        let read = |path| files::read(path).map_err(Error::io("read the token", path));
        let filed = self.token_file.as_deref().map(read).transpose()?;
        let given = (self.token.clone())
            .or(filed.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
            .or(linked)
            .or(env::var("SYNOD_TOKEN").ok());
        let advice = "--url needs a token: give --token-file or SYNOD_TOKEN, or a sign-in link";
        let given = given.ok_or(Error::invalid(advice))?;
        let given = given.trim_start_matches('\u{feff}').trim();
        let in_link = given.split_once('#').and_then(|(_, fragment)| token_of_link(fragment));
        let token = in_link.unwrap_or(given.to_owned());
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid("a token is one word of ASCII characters"));
        }
        Ok(token)
    }

    fn trust(&self) -> Result<Trust, Error> {
        let Some(path) = &self.ca else { return Ok(Trust::public()) };
        let bytes = &files::read(path).map_err(Error::io("read --ca", path))?;
        Trust::only(Pem { path, bytes }).map_err(failed)
    }
}

fn token_of_link(fragment: &str) -> Option<String> {
    fragment.split('&').find_map(|pair| pair.strip_prefix("token=")).map(unescape)
}
