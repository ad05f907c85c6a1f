//! From the bytes that an editor saved to plain text.

/// Decodes UTF-8, UTF-16 or UTF-32, and evens out line ends and invisible characters.
///
/// Bytes of another encoding become U+FFFD, which is harmless in a comment and refused elsewhere.
pub fn decode(bytes: &[u8]) -> String {
    // Without a byte-order mark, the zeros around the first character give the encoding away.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let plain = |character| match character {
        '\u{feff}' | '\u{200b}' | '\u{1a}' => None,
        '\r' | '\n' => Some('\n'),
        space if char::is_whitespace(space) => Some(' '),
        other => Some(other),
    };
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").chars().filter_map(plain).collect()
}

/// The part of a line before any `#`, trimmed.
pub fn without_comment(line: &str) -> &str {
    line.split_once('#').map_or(line, |(before, _)| before).trim()
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let character = |&bytes| char::from_u32(unit(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER);
    bytes.as_chunks().0.iter().map(character).collect()
}
