use super::component::{Property, escape};

#[test]
fn text_cannot_begin_a_line_of_its_own() {
    let line = Property::new("A", escape("a;b,c\\d\r\nEND:VEVENT\r\0")).to_string();
    assert_eq!(line, "A:a\\;b\\,c\\\\d\\nEND:VEVENT\u{fffd}\u{fffd}\r\n");
}

#[test]
fn long_lines_fold_within_75_bytes_and_unfold_unchanged() {
    for padding in 0..8 {
        let value = "x".repeat(padding) + &"é会🎉".repeat(40);
        let folded = Property::new("A", &value).to_string();
        assert!(folded.lines().all(|piece| piece.len() <= 75));
        assert_eq!(folded.replace("\r\n ", ""), format!("A:{value}\r\n"));
    }
}
