//! Splitting text into words, each of which is known by a hash that ignores letter case.
//!
//! Chinese, Japanese and Thai put no spaces between words. There, each character counts as a word,
//! and so does each pair of neighbours. An emoji is a word too.

use unicode_ident::is_xid_continue;

use crate::app::Error;

const MAX_QUERY_WORDS: usize = 64;
/// The constants of FNV-1a. The index file holds these hashes, so they cannot change.
const BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const PRIME: u64 = 0x0100_0000_01b3;

/// The words that a tweet must all have.
pub struct Query(Vec<u64>);

impl Query {
    pub fn parse(text: &str) -> Result<Query, Error> {
        let mut words = Vec::new();
        for_each_word(text, |word| words.push(word));
        words.sort_unstable();
        words.dedup();
        match words.len() {
            0 => Err(Error::invalid(format!("{text:?} has no word to search for"))),
            1..=MAX_QUERY_WORDS => Ok(Query(words)),
            _ => Err(Error::invalid(format!("search for at most {MAX_QUERY_WORDS} words"))),
        }
    }

    pub fn words(&self) -> &[u64] {
        &self.0
    }

    pub fn matches(&self, text: &str) -> bool {
        let mut found = 0_u64;
        for_each_word(text, |word| {
            if let Some(place) = self.0.iter().position(|&wanted| wanted == word) {
                found |= 1 << place;
            }
        });
        found.count_ones() as usize == self.0.len()
    }
}

pub fn for_each_word(text: &str, mut visit: impl FnMut(u64)) {
    let (mut word, mut neighbour) = (None, None);
    for character in text.chars() {
        let previous = neighbour.take();
        if character.is_ascii_alphanumeric() {
            word = Some(extend(word.unwrap_or(BASIS), character.to_ascii_lowercase()));
        } else if !character.is_ascii() && is_letter(character) && !is_unspaced(character) {
            // A capital sigma has two small forms.
            let small =
                character.to_lowercase().map(|small| if small == 'ς' { 'σ' } else { small });
            word = Some(small.fold(word.unwrap_or(BASIS), extend));
        } else {
            word.take().map(&mut visit);
            if is_emoji(character) {
                visit(extend(BASIS, character));
            } else if is_unspaced(character) && is_letter(character) {
                previous.map(|previous| extend(previous, character)).map(&mut visit);
                visit(*neighbour.insert(extend(BASIS, character)));
            }
        }
    }
    word.map(visit);
}

fn extend(hash: u64, character: char) -> u64 {
    (hash ^ u64::from(character)).wrapping_mul(PRIME)
}

/// A letter, a digit or a mark, but not one of those that only join or style emoji.
fn is_letter(character: char) -> bool {
    is_xid_continue(character) && !matches!(character, '\u{200d}' | '\u{fe00}'..='\u{fe0f}')
}

/// Thai, Lao, Burmese, Khmer, kana and ideographs.
fn is_unspaced(character: char) -> bool {
    matches!(character, '\u{e00}'..='\u{eff}' | '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{3005}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{3ffff}')
}

fn is_emoji(character: char) -> bool {
    matches!(character, '\u{2600}'..='\u{27bf}' | '\u{2b00}'..='\u{2bff}' | '\u{1f000}'..='\u{1faff}')
}
