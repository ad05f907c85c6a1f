//! Any line typed at the prompt is a command that makes sense, or is refused with a reason.

#![no_main]

use synod_fuzz::app::time::{DateOrder, Timestamp};
use synod_fuzz::app::{Request, Write};
use synod_fuzz::command::{self, Command, Context};

libfuzzer_sys::fuzz_target!(|line: &str| {
    for date_order in [None, Some(DateOrder::DayFirst)] {
        let context = Context { now: Timestamp::from_millis(1_800_000_000_000), date_order };
        match command::parse(line, &context) {
            Ok(Some(Command::Request(Request::Write(Write::Tweet { text, .. })))) => {
                assert!(line.contains(&text), "the tweet is not as typed");
            }
            Ok(Some(Command::Request(Request::Write(Write::Schedule(booking))))) => {
                assert!(booking.start < booking.end, "{booking:?}");
            }
            Ok(_) => {}
            Err(reason) => assert!(!reason.is_empty()),
        }
    }
});
