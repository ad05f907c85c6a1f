//! The arguments of `drop`, `delay` and `limit`.

use super::context::Parsed;
use super::words::Words;
use crate::app::{Fault, FaultKind, FaultRole, MAX_DELAY_MS, MAX_RATE, Request};

pub fn drop(words: &mut Words) -> Parsed<Request> {
    if let Some(request) = show_or_clear(words, FaultKind::Drop) {
        return Ok(request);
    }
    let names_role = words.peek().is_some_and(|word| word.starts_with(char::is_alphabetic));
    let role = names_role.then(|| words.choice(&["proposer", "acceptor", "learner", "all"]));
    let role = match role.transpose()? {
        Some("proposer") => FaultRole::Proposer,
        Some("acceptor") => FaultRole::Acceptor,
        Some("learner") => FaultRole::Learner,
        _ => FaultRole::All,
    };
    let amount = if words.accept("off") { "0" } else { words.require("COUNT or PERCENT%")? };
    let (count, percent) = match amount.strip_suffix('%').or(words.accept("%").then_some(amount)) {
        Some(number) => (None, decimal(number).filter(|&percent| percent <= 100.0)),
        None => (amount.parse().ok(), None),
    };
    if count.is_none() && percent.is_none() {
        return Err(format!(
            "{amount:?} is neither a count such as 3 nor a chance from 0% to 100%"
        ));
    }
    Ok(Request::SetFault(Fault::Drop { role, count, percent, from: peer(words)? }))
}

pub fn delay(words: &mut Words) -> Parsed<Request> {
    if let Some(request) = show_or_clear(words, FaultKind::Delay) {
        return Ok(request);
    }
    let delay_ms = milliseconds(words)?;
    let has_jitter = !words.is_empty() && !words.comes_next("from");
    let jitter_ms = if has_jitter { milliseconds(words)? } else { 0.0 };
    Ok(Request::SetFault(Fault::Delay { delay_ms, jitter_ms, from: peer(words)? }))
}

pub fn limit(words: &mut Words) -> Parsed<Request> {
    if let Some(request) = show_or_clear(words, FaultKind::Limit) {
        return Ok(request);
    }
    let mut text = words.require("RATE")?.to_owned();
    if decimal(&text).is_some() && !words.is_empty() && !words.comes_next("from") {
        text += words.require("RATE")?;
    }
    let bits_per_second = rate(&text).ok_or_else(|| {
        format!("{text:?} is not a rate up to 1000Gbit/s, such as 20Mbit/s, 500kbit or 2MB/s")
    })?;
    Ok(Request::SetFault(Fault::Limit { bits_per_second, from: peer(words)? }))
}

fn show_or_clear(words: &mut Words, kind: FaultKind) -> Option<Request> {
    if words.is_empty() {
        return Some(Request::Faults);
    }
    words.accept("off").then_some(Request::ClearFaults(Some(kind)))
}

fn peer(words: &mut Words) -> Parsed<Option<String>> {
    words.accept("from").then(|| words.name("NAME")).transpose()
}

/// A length of time such as `80ms`, `80 ms` or `1.5s`. A bare number is in milliseconds.
fn milliseconds(words: &mut Words) -> Parsed<f64> {
    const UNITS: [(&str, f64); 4] = [("ms", 1.0), ("us", 0.001), ("µs", 0.001), ("s", 1000.0)];
    let word = words.require("TIME")?;
    let lower = word.to_lowercase();
    let (number, scale) = UNITS
        .iter()
        .find_map(|&(unit, scale)| Some((lower.strip_suffix(unit)?, scale)))
        .or_else(|| UNITS.iter().find(|unit| words.accept(unit.0)).map(|unit| (word, unit.1)))
        .unwrap_or((word, 1.0));
    decimal(number)
        .map(|number| number * scale)
        .filter(|&time_ms| time_ms <= MAX_DELAY_MS)
        .ok_or_else(|| format!("{word:?} is not a time from 0 to 60s, such as 80ms or 1.5s"))
}

/// A rate in bits a second. Only a capital B stands for bytes, and only 0 needs no unit.
fn rate(text: &str) -> Option<u64> {
    const PREFIXES: [([char; 2], f64); 3] =
        [(['k', 'K'], 1e3), (['m', 'M'], 1e6), (['g', 'G'], 1e9)];
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number = decimal(number).filter(|&number| number == 0.0 || !unit.is_empty())?;
    let prefixed =
        PREFIXES.iter().find_map(|(letters, scale)| Some((unit.strip_prefix(letters)?, *scale)));
    let (unit, scale) = prefixed.unwrap_or((unit, 1.0));
    let bits = match unit.strip_suffix("/s").or(unit.strip_suffix("ps")).unwrap_or(unit) {
        "B" => 8.0,
        unit if ["", "b", "bit", "bits"].contains(&&*unit.to_lowercase()) => 1.0,
        _ => return None,
    };
    let rate = (number * scale * bits).round() as u64;
    (rate <= MAX_RATE && (rate > 0 || number == 0.0)).then_some(rate)
}

/// Digits and a point only: `parse` alone would take `-1`, `inf` and `NaN` too.
fn decimal(text: &str) -> Option<f64> {
    text.parse().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))
}
