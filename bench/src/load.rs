//! Closed-loop load, and the meter that times it.
//!
//! A new request is sent only when an old one is answered, so a stall slows the load down instead
//! of piling requests up. Percentiles are those of the requests that were sent.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::results::Sample;

/// The size of a command, where a case does not say otherwise.
pub const COMMAND_BYTES: usize = 100;

/// How long a case runs.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Span {
    pub warm_up: Duration,
    pub measured: Duration,
}

/// Counts and times the requests that are answered after the warm-up.
#[derive(Debug)]
pub struct Meter {
    span: Span,
    /// The last answer of the warm-up: the measured time runs from one answer to another.
    opened: Instant,
    warm_at: Instant,
    last_answer: Instant,
    nanoseconds: Histogram<u64>,
    by_second: Vec<f64>,
}

impl Meter {
    pub fn start(span: Span) -> Meter {
        let now = Instant::now();
        Meter {
            span,
            opened: now,
            warm_at: now + span.warm_up,
            last_answer: now,
            nanoseconds: Histogram::new(3).expect("three digits are within the limit"),
            by_second: Vec::new(),
        }
    }

    /// Whether to send more. It goes on until there is something to report.
    pub fn running(&self) -> bool {
        self.last_answer < self.warm_at + self.span.measured
    }

    /// Notes that `commands` sent at `sent` were answered at `now`.
    pub fn record(&mut self, sent: Instant, now: Instant, commands: u64) {
        self.last_answer = now;
        let Some(elapsed) = now.checked_duration_since(self.warm_at) else {
            self.opened = now;
            return;
        };
        let nanoseconds = (now - sent).as_nanos() as u64;
        self.nanoseconds.record_n(nanoseconds, commands).expect("the histogram grows to fit");
        let second = elapsed.as_secs() as usize;
        self.by_second.resize(self.by_second.len().max(second + 1), 0.0);
        self.by_second[second] += commands as f64;
    }

    pub fn finish(mut self) -> Result<Sample> {
        ensure!(!self.nanoseconds.is_empty(), "nothing was answered after the warm-up");
        let commands = self.nanoseconds.len() as f64;
        let milliseconds = |quantile| self.nanoseconds.value_at_quantile(quantile) as f64 / 1e6;
        let mut sample = Sample::default()
            .with("commands", commands)
            .with("rate", commands / (self.last_answer - self.opened).as_secs_f64())
            .with("p50_ms", milliseconds(0.5))
            .with("p99_ms", milliseconds(0.99));
        self.by_second.truncate(self.span.measured.as_secs() as usize);
        if self.by_second.len() > 2 {
            sample.series.insert("rate".to_owned(), self.by_second);
        }
        Ok(sample)
    }
}

/// Keeps every client busy with `request`, which returns how many commands it had answered.
pub async fn closed_loop<C>(
    span: Span,
    clients: Vec<C>,
    request: impl AsyncFn(&mut C) -> Result<u64>,
) -> Result<Sample> {
    let meter = RefCell::new(Meter::start(span));
    let loops = clients.into_iter().map(async |mut client| {
        while meter.borrow().running() {
            let sent = Instant::now();
            let commands = request(&mut client).await?;
            meter.borrow_mut().record(sent, Instant::now(), commands);
        }
        anyhow::Ok(())
    });
    futures_util::future::try_join_all(loops).await?;
    meter.into_inner().finish()
}

/// Runs clients on this thread alone, which leaves the most processor time to the nodes.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    runtime()?.block_on(work)
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_current_thread().enable_all().build()?)
}

/// A command's worth of text, which begins with its number.
pub fn text(number: u64) -> String {
    let mut text = number.to_string();
    text += &"x".repeat(COMMAND_BYTES - text.len());
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warm_up_is_left_out() {
        let second = Duration::from_secs(1);
        let mut meter = Meter::start(Span { warm_up: second, measured: 3 * second });
        let start = meter.opened;
        meter.record(start, start + second / 2, 1000);
        for answer in 1..=4 {
            assert!(meter.running());
            let now = start + second / 2 + answer * second;
            meter.record(now - second / 100, now, 10);
        }
        assert!(!meter.running());
        let sample = meter.finish().unwrap();
        assert_eq!((sample.figures["rate"], sample.figures["p99_ms"].round()), (10.0, 10.0));
        assert_eq!(sample.series["rate"], [10.0; 3]);
    }
}
