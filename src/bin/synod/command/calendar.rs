//! The arguments of `schedule`, `calendar`, `myview` and `free`.

use super::context::{Context, MYSELF, Parsed};
use super::when::{self, Scanner, plain_text};
use super::words::Words;
use crate::app::time::Timestamp;
use crate::app::{Booking, Details, Request, Search, Selection, Span};
use crate::hosts::did_you_mean;

/// Words that change the meaning of a day or a time after them. At the end of an unquoted name, one
/// of them is more likely the start of a phrase that the grammar does not know.
const MODIFIERS: &str = "after before by daily each every except first following fourth half last \
    month months next not of or other past previous quarter second third this till to until week \
    weekly weeks year years";

pub fn booking(words: &mut Words, context: &Context) -> Parsed<Booking> {
    let name = name(words, context)?;
    let (rest, [_, location, notes]) = texts(&Vec::from_iter(words.by_ref()), false);
    let (Span { start, end }, details, rest) =
        when::timing(&rest, context).map_err(|reason| match name.contains(' ') {
            true => format!("{reason} (the name was read as {name:?}; quote it if it is longer)"),
            false => reason,
        })?;
    let mut details = Details { location, notes, ..details };
    let participants = participants(Scanner(&rest), &mut details, words)?;
    Ok(Booking { name, start, end, participants, details })
}

/// What comes before the first of `name`, `place` and `notes`, and the text after each of them. The
/// notes run to the end.
pub fn texts(words: &[&str], with_name: bool) -> (String, [Option<String>; 3]) {
    let (mut before, mut texts, mut current) = (Vec::new(), [const { None::<Vec<&str>> }; 3], None);
    for &word in words {
        let field = match word.to_lowercase().trim_end_matches(':') {
            "name" if with_name => Some(0),
            "place" | "location" | "where" => Some(1),
            "notes" | "note" => Some(2),
            _ => None,
        };
        match field.filter(|&it| texts[it].is_none() && current != Some(2)) {
            Some(field) => (texts[field], current) = (Some(Vec::new()), Some(field)),
            None => current.and_then(|it| texts[it].as_mut()).unwrap_or(&mut before).push(word),
        }
    }
    (plain_text(&before.join(" ")), texts.map(|text| text.map(|words| words.join(" "))))
}

/// The first word, and those after it up to where the time begins.
fn name(words: &mut Words, context: &Context) -> Parsed<String> {
    let mut name = vec![words.require("NAME")?];
    while !when::starts_time(Scanner(&plain_text(&words.ahead())), context) {
        let Some(word) = words.next() else {
            let misspelt = name[1..].iter().find(|word| when::near_day(word).is_some());
            return Err(words.misuse(when::not_a_day(misspelt.or(name.get(1)).unwrap_or(&""))));
        };
        name.push(word);
    }
    let [_, .., last] = name[..] else { return Ok(name[0].into()) };
    let ahead = plain_text(&words.ahead());
    let is_modifier = MODIFIERS.split(' ').any(|word| word.eq_ignore_ascii_case(last))
        || last.len() == 3 && did_you_mean(last, ["next"]).is_some()
        || when::month(&mut Scanner(last)).is_some()
        || Scanner(&ahead).phrase("from") && Scanner(last).any(&["day", "days"]);
    if is_modifier {
        return Err(format!(
            "{last:?} seems to belong to the time, which cannot be read so; \
             give one day, such as fri or 12 Jan, or quote the name"
        ));
    }
    // With no day anywhere, the last word of the name was probably meant for it.
    if when::near_day(last).is_some() && !when::names_a_day(Scanner(&ahead), context) {
        return Err(when::not_a_day(last));
    }
    Ok(name.join(" "))
}

/// `bob,carol`, `with bob and carol` or `bob & @carol`, among which may be `free` and `private`.
pub fn participants(text: Scanner, details: &mut Details, words: &Words) -> Parsed<Vec<String>> {
    let is_separator = |character: char| character.is_whitespace() || ",;&".contains(character);
    let is_filler =
        |word: &&str| ["", "with", "and"].iter().any(|it| it.eq_ignore_ascii_case(word));
    // A sentence that was pasted ends in a full stop.
    let list = text.0.trim_end();
    let users =
        list.strip_suffix('.').unwrap_or(list).split(is_separator).filter(|it| !is_filler(it));
    let user = |word: &str| match word.strip_prefix('@') {
        Some(name) if !name.is_empty() => Ok(name.to_owned()),
        _ if word.starts_with(char::is_alphanumeric) && !when::is_time_or_length(word) => {
            Ok(word.to_owned())
        }
        _ => Err(words.misuse(format!("did not expect {word:?} after the end"))),
    };
    let mut names = Vec::new();
    for word in users {
        match &*word.to_lowercase() {
            flag @ ("free" | "busy") => details.free = Some(flag == "free"),
            flag @ ("private" | "public") => details.private = Some(flag == "private"),
            _ => names.push(user(word)?),
        }
    }
    Ok(names)
}

/// `USER,USER DAY [START END] [LENGTH]`. Whoever asks is among the users.
pub fn search(words: &mut Words, context: &Context) -> Parsed<Search> {
    let mut names = Vec::new();
    let is_time = |mut text: Scanner| {
        when::starts_period(text, context) || {
            text.phrase("for");
            when::length(&mut text).is_some()
        }
    };
    while !is_time(Scanner(&plain_text(&words.ahead())))
        && let Some(word) = words.next()
    {
        names.push(word);
    }
    let mut users = participants(Scanner(&names.join(" ")), &mut Details::default(), words)?;
    users.insert(0, MYSELF.into());
    let rest = plain_text(&Vec::from_iter(words.by_ref()).join(" "));
    let (mut text, mut with_hours) = (Scanner(&rest), Scanner(&rest));
    let [from, to] = when::period(&mut text, context)?;
    let (from, to) = if when::starts_span(text, context) && when::length(&mut { text }).is_none() {
        let Span { start, end } = when::span(&mut with_hours, context, None)?.span;
        text = with_hours;
        (start, end)
    } else {
        // What is over already suits nobody.
        let soon = Timestamp::from_millis((context.now.millis() / 300_000 + 1) * 300_000);
        let from =
            from.filter(|&from| from > soon || to.is_some_and(|to| to <= soon)).unwrap_or(soon);
        (from, to.or(when::first_instant(from.local_date().plus_days(7))).unwrap_or(from))
    };
    text.phrase("for");
    let minutes = when::length(&mut text).map(|it| it.days * 24 * 60 + it.minutes);
    match text.next_word() {
        "" => Ok(Search { users, from, to, minutes, except: None }),
        extra => Err(words.misuse(format!("{extra:?} is not a length; try 45min or 1h30"))),
    }
}

/// The user whose calendar is wanted, or `None` for everybody's.
pub fn whose(words: &mut Words, context: &Context) -> Parsed<Option<String>> {
    let everybody = words.is_empty()
        || words.accept("all")
        || when::starts_period(Scanner(&plain_text(&words.ahead())), context);
    (!everybody).then(|| words.name("USER")).transpose()
}

/// The appointments of `user` in the period that `words` name.
pub fn listing(user: Option<String>, words: &mut Words, context: &Context) -> Parsed<Request> {
    let rest = plain_text(&words.by_ref().collect::<Vec<_>>().join(" "));
    let mut text = Scanner(&rest);
    let [from, to] = when::period(&mut text, context)?;
    match text.next_word() {
        "" => Ok(Request::Appointments(Selection { user, from, to, declined: false })),
        _ if from.is_none() && to.is_none() => Err(when::not_a_day(text.next_word())),
        extra => Err(words.misuse(format!("did not expect {extra:?}"))),
    }
}

/// `import FILE [ZONE]`. A path may have spaces, and then ends with the last word that has a dot.
pub fn import(words: &mut Words) -> Parsed<super::Command> {
    let first = words.require("FILE")?;
    let mut all = Vec::from_iter([first].into_iter().chain(words));
    let zone = all.split_off(all.iter().rposition(|word| word.contains('.')).unwrap_or(0) + 1);
    let zone = (!zone.is_empty()).then(|| zone.join(" "));
    Ok(super::Command::Import { path: all.join(" "), zone })
}
