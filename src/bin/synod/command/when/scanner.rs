//! Reading a phrase piece by piece, with no regard to where its spaces fall.

use std::ops::RangeInclusive;

/// `text` without the typography that comes with pasting: dashes, dots between the parts of a date,
/// and invisible marks.
pub fn plain_text(text: &str) -> String {
    let plain = |character| match character {
        '\u{2010}'..='\u{2015}' | '−' | '→' => Some('-'),
        '·' | '⋅' | '•' | '|' => Some(' '),
        '’' => Some('\''),
        '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{feff}' => None,
        other => Some(other),
    };
    text.chars().filter_map(plain).collect()
}

/// What is left of a phrase. A method that finds nothing takes nothing.
#[derive(Clone, Copy)]
pub struct Scanner<'a>(pub &'a str);

impl<'a> Scanner<'a> {
    /// Runs `read`, and goes back if it finds nothing.
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before = *self;
        read(self).or_else(|| {
            *self = before;
            None
        })
    }

    /// Passes over spaces and commas.
    pub fn gap(&mut self) -> &mut Self {
        self.0 = self.0.trim_start_matches(is_gap);
        self
    }

    /// Takes `text` in any letter case, if it comes next with no gap.
    pub fn take(&mut self, text: &str) -> bool {
        let split = self.0.split_at_checked(text.len());
        let found = split.filter(|(head, _)| head.eq_ignore_ascii_case(text));
        found.map(|(_, rest)| self.0 = rest).is_some()
    }

    /// Takes `sign` after any gap.
    pub fn sign(&mut self, sign: &str) -> bool {
        self.attempt(|it| it.gap().take(sign).then_some(())).is_some()
    }

    /// Takes the whole words of `phrase`, after any gap.
    pub fn phrase(&mut self, phrase: &str) -> bool {
        let word = |it: &mut Self, word| it.gap().take(word) && it.is_at_word_end();
        self.attempt(|it| need(phrase.split(' ').all(|next| word(it, next)))).is_some()
    }

    /// Takes the first of `phrases` that comes next.
    pub fn any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.phrase(phrase))
    }

    /// Takes the characters that `belongs` accepts, with no gap before them.
    pub fn run(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (run, rest) = self.0.split_at(self.0.find(|it| !belongs(it)).unwrap_or(self.0.len()));
        self.0 = rest;
        run
    }

    /// Takes a number of so many digits, with no gap before it.
    pub fn number(&mut self, digits: RangeInclusive<usize>) -> Option<u32> {
        self.attempt(|it| {
            let run = it.run(|character| character.is_ascii_digit());
            run.parse().ok().filter(|_| digits.contains(&run.len()))
        })
    }

    pub fn is_at_word_end(self) -> bool {
        !self.0.starts_with(|next: char| next.is_alphanumeric() || next == '_')
    }

    /// What comes next, up to a gap, for an error to quote.
    pub fn next_word(mut self) -> &'a str {
        self.gap().run(|character| !is_gap(character))
    }

    /// Takes all up to the next space, after any gap.
    pub fn run_word(&mut self) -> &'a str {
        self.gap().run(|character| !character.is_whitespace()).trim_end_matches(',')
    }

    /// What was taken since `earlier`, for an error to quote.
    pub fn since(self, earlier: Self) -> &'a str {
        earlier.0[..earlier.0.len() - self.0.len()].trim_matches(is_gap)
    }
}

fn is_gap(character: char) -> bool {
    character.is_whitespace() || character == ','
}

/// Makes a test into a step of an [attempt](Scanner::attempt).
pub fn need(condition: bool) -> Option<()> {
    condition.then_some(())
}
