//! Splits a line into words, and takes them one by one with errors that show the usage.

use std::collections::VecDeque;

use super::context::Parsed;
use super::table::Spec;
use crate::hosts::did_you_mean;

/// Opening quotes with their closing ones. The curly ones come with text pasted from documents.
const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

/// Splits at white space outside quotes. A quote counts only at the edge of a word, so that an
/// apostrophe needs no escape.
pub fn split(line: &str) -> Parsed<Vec<String>> {
    let mut words = Vec::new();
    let mut rest = line.trim_start();
    while !rest.is_empty() {
        let quoted =
            QUOTES.iter().find_map(|&(open, close)| Some((rest.strip_prefix(open)?, close)));
        let (word, after) = match quoted {
            Some((inside, close)) => inside
                .match_indices(close)
                .map(|(at, quote)| (&inside[..at], &inside[at + quote.len()..]))
                .find(|(_, after)| after.chars().next().is_none_or(char::is_whitespace))
                .ok_or_else(|| format!("a closing {close} is missing"))?,
            None => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word.to_owned());
        rest = after.trim_start();
    }
    Ok(words)
}

/// The arguments of one command that have yet to be read.
pub struct Words<'a> {
    spec: &'static Spec,
    left: VecDeque<&'a str>,
}

impl<'a> Iterator for Words<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        self.left.pop_front()
    }
}

impl<'a> Words<'a> {
    pub fn new(spec: &'static Spec, words: impl Iterator<Item = &'a str>) -> Words<'a> {
        Words { spec, left: words.collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.left.is_empty()
    }

    pub fn peek(&self) -> Option<&'a str> {
        self.left.front().copied()
    }

    /// The words that are left, as one text, without taking them.
    pub fn ahead(&self) -> String {
        Vec::from(self.left.clone()).join(" ")
    }

    pub fn comes_next(&self, keyword: &str) -> bool {
        self.peek().is_some_and(|word| word.eq_ignore_ascii_case(keyword))
    }

    /// Takes the next word if it is `keyword`.
    pub fn accept(&mut self, keyword: &str) -> bool {
        self.comes_next(keyword) && self.next().is_some()
    }

    /// Takes the last word if `parse` knows it.
    pub fn take_last<T>(&mut self, parse: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        parse(self.left.back()?).inspect(|_| _ = self.left.pop_back())
    }

    /// The next word, which the usage calls `what`.
    pub fn require(&mut self, what: &str) -> Parsed<&'a str> {
        self.next().filter(|word| !word.is_empty()).ok_or_else(|| self.missing(what))
    }

    /// The next word, which must be one of `keywords`.
    pub fn choice(&mut self, keywords: &[&'static str]) -> Parsed<&'static str> {
        let listed = keywords.join(" or ");
        let word = self.require(&listed)?;
        let found = keywords.iter().copied().find(|keyword| keyword.eq_ignore_ascii_case(word));
        found.ok_or_else(|| match did_you_mean(word, keywords.iter().copied()) {
            Some(guess) => format!("`{}` does not know {word:?}; {guess}", self.spec.name),
            None => self.misuse(format!("expected {listed}, not {word:?}")),
        })
    }

    /// The name of a user or a node, which people may write as `@bob`.
    pub fn name(&mut self, what: &str) -> Parsed<String> {
        let word = self.require(what)?;
        Ok(word.strip_prefix('@').filter(|name| !name.is_empty()).unwrap_or(word).to_owned())
    }

    /// An event's number, which the output shows as `#12`.
    pub fn index(&mut self, what: &str) -> Parsed<u64> {
        let word = self.require(what)?;
        let index = word.strip_prefix('#').unwrap_or(word).parse();
        index.map_err(|_| self.misuse(format!("{what} is the number of an event, not {word:?}")))
    }

    /// All that is left, as one text.
    pub fn rest(&mut self, what: &str) -> Parsed<String> {
        let text = self.by_ref().collect::<Vec<_>>().join(" ");
        if text.trim().is_empty() { Err(self.missing(what)) } else { Ok(text) }
    }

    /// Refuses whatever is left over.
    pub fn finish(self) -> Parsed<()> {
        self.peek().map_or(Ok(()), |word| Err(self.misuse(format!("did not expect {word:?}"))))
    }

    /// `problem`, followed by how the command is used.
    pub fn misuse(&self, problem: String) -> String {
        format!("{problem}; usage: {}", self.spec.usage())
    }

    fn missing(&self, what: &str) -> String {
        self.misuse(format!("{what} is missing"))
    }
}
