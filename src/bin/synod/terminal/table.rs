//! Columns that line up on screen, whatever script their cells are in.

use super::text::{Line, PLAIN, dim};

/// Lays `rows` out under `headings`. A heading that starts with `>` aligns its column to the
/// right. With only blank headings there is no heading row. Text in the last column wraps in it.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [Line; N]>,
) -> Vec<Line> {
    let titles = headings.map(|heading| dim(heading.trim_start_matches('>')));
    let titles = titles.iter().any(|title| title.width() > 0).then_some(titles);
    let rows: Vec<[Line; N]> = titles.into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0));
    let lay_out = |row: [Line; N]| {
        let mut line = Line::default();
        for (column, cell) in row.into_iter().enumerate() {
            let padding = widths[column] - cell.width();
            let (before, after) =
                if headings[column].starts_with('>') { (padding, 0) } else { (0, padding) };
            line = line.hang().and(PLAIN, " ".repeat(before)).then(cell);
            if column + 1 < N {
                line = line.and(PLAIN, " ".repeat(after + 2));
            }
        }
        line.trimmed()
    };
    rows.into_iter().map(lay_out).collect()
}

#[cfg(test)]
mod tests {
    use super::super::text::plain;
    use super::*;

    #[test]
    fn columns_line_up_by_display_width() {
        let rows = [["9", "日本語", "a"], ["10", "e\u{301}🙂", "b"], ["11", "bob", ""]];
        let lines = table([">#", "who", "what"], rows.map(|row| row.map(plain)));
        let lines: Vec<String> = lines.iter().map(|line| line.paint(false)).collect();
        assert_eq!(lines, [" #  who     what", " 9  日本語  a", "10  e\u{301}🙂     b", "11  bob"]);
    }
}
