//! What had to be assumed or left out in reading a file.

use std::collections::HashMap;

/// How many different notes are kept.
const MAX_NOTES: usize = 1000;

/// Each note, with the line where it first applied and the number of times that it did.
#[derive(Default)]
pub struct Notes {
    notes: HashMap<String, (usize, u64)>,
    unlisted: u64,
}

impl Notes {
    pub fn add(&mut self, line: usize, note: impl Into<String>) {
        let (note, is_full) = (note.into(), self.notes.len() == MAX_NOTES);
        match self.notes.get_mut(&note) {
            Some((_, times)) => *times += 1,
            None if is_full => self.unlisted += 1,
            None => drop(self.notes.insert(note, (line, 1))),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.notes.is_empty()
    }

    /// The notes in the order of the file.
    pub fn into_lines(self) -> Vec<String> {
        let mut notes = Vec::from_iter(self.notes.into_iter().map(|(note, at)| (at, note)));
        notes.sort();
        let line = |((line, times), note)| match times {
            1 => format!("line {line}: {note}"),
            _ => format!("line {line}, and {} more like it: {note}", times - 1),
        };
        let rest = (self.unlisted > 0).then(|| format!("and {} more notes", self.unlisted));
        notes.into_iter().map(line).chain(rest).collect()
    }
}

/// As much of `text` as a note quotes.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
