//! Tables that line up in a terminal and are Markdown too, and the numbers in them. The benchmark
//! package includes this file.

/// Lays out the rows under the headings. Columns of numbers are set flush right.
pub fn markdown(headings: &[&str], rows: &[Vec<String>]) -> String {
    let columns: Vec<(usize, bool)> = (0..headings.len())
        .map(|column| {
            let cells = || rows.iter().map(|row| row[column].as_str());
            let widths = cells().chain([headings[column]]).map(|cell| cell.chars().count());
            let numeric = cells().all(|cell| !cell.contains(char::is_alphabetic));
            (widths.fold(2, usize::max), numeric)
        })
        .collect();
    let line = |cells: Vec<&str>| {
        let padded = cells.iter().zip(&columns).map(|(cell, &(width, numeric))| match numeric {
            true => format!("| {cell:>width$} "),
            false => format!("| {cell:<width$} "),
        });
        padded.collect::<String>() + "|\n"
    };
    let rule = columns.iter().map(|&(width, numeric)| {
        format!("|{}{}", "-".repeat(width + 1), if numeric { ':' } else { '-' })
    });
    let mut text = line(headings.to_vec()) + &rule.collect::<String>() + "|\n";
    text.extend(rows.iter().map(|row| line(row.iter().map(String::as_str).collect())));
    text
}

/// A measurement to three significant digits, with its thousands set apart.
pub fn figure(value: f64) -> String {
    if !value.is_finite() {
        return String::new();
    }
    if value == 0.0 {
        return "0".to_owned();
    }
    let rounded: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    let decimals = (2 - rounded.abs().log10().floor() as i32).clamp(0, 4) as usize;
    let mut text = format!("{rounded:.decimals$}");
    if decimals == 0 {
        let first_digit = usize::from(rounded < 0.0);
        for comma in (first_digit + 1..text.len().saturating_sub(2)).rev().step_by(3) {
            text.insert(comma, ',');
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_have_three_digits() {
        let values = [0.0, 0.0123, 0.27, 6.0, 99.96, 1234.0, 5_437_000.0, -123_456.0, f64::NAN];
        let expected =
            ["0", "0.0123", "0.270", "6.00", "100", "1,230", "5,440,000", "-123,000", ""];
        assert_eq!(values.map(figure), expected);
    }

    #[test]
    fn words_go_left_and_numbers_right() {
        let rows = [["São Paulo", "7"], ["Tokyo", "1,200"]].map(|row| row.map(String::from).into());
        let expected = "| site      |    ms |\n\
                        |-----------|------:|\n\
                        | São Paulo |     7 |\n\
                        | Tokyo     | 1,200 |\n";
        assert_eq!(markdown(&["site", "ms"], &rows), expected);
    }
}
