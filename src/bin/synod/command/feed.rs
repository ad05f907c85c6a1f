//! `reply`, `thread` and `search`.

use super::context::Parsed;
use super::words::Words;
use crate::app::{Only, Request, Write};

pub fn reply(words: &mut Words) -> Parsed<Request> {
    let reply_to = Some(words.index("INDEX")?);
    Ok(Request::Write(Write::Tweet { text: words.rest("TEXT")?, reply_to }))
}

pub fn thread(words: &mut Words) -> Parsed<Request> {
    let only = Some(Only::Thread(words.index("INDEX")?));
    let before = words.accept("before").then(|| words.index("INDEX")).transpose()?;
    Ok(Request::Timeline { limit: None, before, only })
}

/// "before" may well be one of the words, so here a page is named by `before:INDEX`.
pub fn search(words: &mut Words) -> Parsed<Request> {
    let text = words.rest("WORDS")?;
    let paged = text.trim_end().rsplit_once(" before:");
    let paged = paged.and_then(|(text, index)| Some((text, Some(index.parse().ok()?))));
    let (text, before) = paged.unwrap_or((&text, None));
    Ok(Request::Timeline { limit: None, before, only: Some(Only::Matching(text.trim().into())) })
}
