//! Styled lines that are safe to print, whatever text they were made from.

use std::fmt::{Display, Write};

use anstyle::{AnsiColor, Style};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

// Only the terminal's own sixteen colours, which its user has chosen to suit the background.
pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const WARNING: Style = AnsiColor::Yellow.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();

/// The colour of a user's name, the same at every node.
pub fn user_style(name: &str) -> Style {
    use AnsiColor::{Blue, Cyan, Green, Magenta, Yellow};
    // By initial, so that alice, bob, carol and so on all differ.
    let initial = name.bytes().next().unwrap_or_default().to_ascii_lowercase();
    [Green, Yellow, Cyan, Magenta, Blue][usize::from(initial) % 5].on_default().bold()
}

/// Whether a terminal would obey this character, or reorder or hide text because of it.
/// The joiners and variation selectors that emoji and many scripts need are left alone.
pub fn is_hostile(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}'
                | '\u{200b}'
                | '\u{200e}'..='\u{200f}'
                | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}'
                | '\u{feff}'
                | '\u{fff9}'..='\u{fffb}'
        )
}

/// `text` with each hostile character replaced by its picture (␛) or its number (`<U+202E>`).
fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match u32::from(character) {
            code @ ..0x20 => shown.extend(char::from_u32(0x2400 + code)),
            code if is_hostile(character) => shown.push_str(&format!("<U+{code:04X}>")),
            _ => shown.push(character),
        }
    }
    shown
}

/// One line of output, or one cell of a table.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Line {
    spans: Vec<(Style, String)>,
    /// The column at which it continues if it has to be wrapped.
    hang: usize,
}

/// A line that starts with `text`.
pub fn styled(style: Style, text: impl Display) -> Line {
    Line::default().and(style, text)
}

pub fn plain(text: impl Display) -> Line {
    styled(PLAIN, text)
}

pub fn dim(text: impl Display) -> Line {
    styled(DIM, text)
}

pub fn user(name: &str) -> Line {
    styled(user_style(name), name)
}

/// A line that starts with a coloured sign such as ✓, and wraps clear of it.
pub fn signed(style: Style, sign: char) -> Line {
    styled(style, sign).and(PLAIN, ' ').hang()
}

impl Line {
    pub fn and(mut self, style: Style, text: impl Display) -> Line {
        self.spans.push((style, harmless(&text.to_string())));
        self
    }

    pub fn then(mut self, other: Line) -> Line {
        self.spans.extend(other.spans);
        self
    }

    /// Makes what is added from here on wrap to the present column.
    pub fn hang(mut self) -> Line {
        self.hang = self.width();
        self
    }

    /// How many columns it takes on screen.
    pub fn width(&self) -> usize {
        self.spans.iter().map(|(_, text)| text.width()).sum()
    }

    pub fn paint(&self, colour: bool) -> String {
        let mut painted = String::new();
        for (style, text) in self.spans.iter().filter(|(_, text)| !text.is_empty()) {
            let style = if colour { *style } else { PLAIN };
            write!(painted, "{style}{text}{style:#}").expect("a string takes any text");
        }
        painted
    }

    /// This in rows of at most `columns`, broken at spaces where that is possible.
    pub fn wrap(&self, columns: usize) -> Vec<Line> {
        if self.width() <= columns {
            return vec![self.clone()];
        }
        let hang = if self.hang + 16 <= columns { self.hang } else { 0 };
        let mut rows = Vec::new();
        let (mut row, mut used) = (Line::default(), 0);
        for (style, text) in &self.spans {
            for piece in pieces(text, columns - hang) {
                if used > hang && used + piece.trim_end().width() > columns && !is_link(piece) {
                    rows.push(std::mem::replace(&mut row, plain(" ".repeat(hang))).trimmed());
                    used = hang;
                }
                match row.spans.last_mut() {
                    Some((last, text)) if last == style => text.push_str(piece),
                    _ => row.spans.push((*style, piece.to_owned())),
                }
                used += piece.width();
            }
        }
        rows.push(row.trimmed());
        rows
    }

    /// This without the spaces at its end.
    pub fn trimmed(mut self) -> Line {
        while let Some((style, text)) = self.spans.pop() {
            if !text.trim_end().is_empty() {
                self.spans.push((style, text.trim_end().to_owned()));
                break;
            }
        }
        self
    }
}

/// A link must be left for the terminal to wrap, or it could not be clicked.
fn is_link(word: &str) -> bool {
    word.starts_with("http://") || word.starts_with("https://")
}

/// The parts of `text` that are each kept on one row: the items of a list with dots between
/// them, or else words, or else whatever fits `columns`.
fn pieces(text: &str, columns: usize) -> Vec<&str> {
    let fits = |piece: &str| piece.trim_end().width() <= columns;
    let mut pieces = Vec::new();
    for item in text.split_inclusive(" · ") {
        if item.len() < text.len() && fits(item) {
            pieces.push(item);
            continue;
        }
        for word in item.split_inclusive(' ') {
            pieces.extend(if fits(word) || is_link(word) {
                vec![word]
            } else {
                cut(word, columns)
            });
        }
    }
    pieces
}

/// `word` in pieces of at most `columns`.
fn cut(word: &str, columns: usize) -> Vec<&str> {
    let mut pieces = Vec::new();
    let (mut start, mut used) = (0, 0);
    for (at, character) in word.char_indices() {
        let width = character.width().unwrap_or(0);
        if used + width > columns && at > start {
            pieces.push(&word[start..at]);
            (start, used) = (at, 0);
        }
        used += width;
    }
    pieces.push(&word[start..]);
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wrapped(line: Line, columns: usize) -> Vec<String> {
        line.wrap(columns).iter().map(|row| row.paint(false)).collect()
    }

    #[test]
    fn characters_that_steer_a_terminal_are_shown_and_not_obeyed() {
        let shown = plain("\x1b[2J\0\t\r\n\x7f\u{9b}\u{202e}\u{2066}").paint(true);
        assert_eq!(shown, "␛[2J␀␉␍␊<U+007F><U+009B><U+202E><U+2066>");
    }

    #[test]
    fn scripts_emoji_and_markup_are_left_as_they_are() {
        let text = "日本語 👩‍👩‍👧 ❤️ می\u{200c}خواهم <script>";
        assert_eq!(plain(text).paint(true), text);
    }

    #[test]
    fn colour_changes_nothing_but_the_escapes() {
        let line = styled(BAD, "no").and(PLAIN, " way");
        assert_eq!(line.paint(true), "\x1b[31mno\x1b[0m way");
        assert_eq!(line.paint(false), "no way");
    }

    #[test]
    fn wrapping_breaks_at_spaces_and_keeps_the_indent() {
        let line = plain("bob  ").hang().and(BOLD, "the quick brown fox jumps over it");
        assert_eq!(wrapped(line, 21), ["bob  the quick brown", "     fox jumps over", "     it"]);
    }

    #[test]
    fn long_words_are_cut_by_display_width_but_links_are_not() {
        assert_eq!(wrapped(plain("日本語日本語"), 5), ["日本", "語日", "本語"]);
        assert_eq!(wrapped(plain("see http://localhost/"), 8), ["see http://localhost/"]);
    }

    #[test]
    fn the_items_of_a_list_stay_whole() {
        assert_eq!(wrapped(dim("#4 · slot 4 · 2.3 ms"), 18), ["#4 · slot 4 ·", "2.3 ms"]);
    }
}
