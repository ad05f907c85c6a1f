//! Any datagram is dropped, or is a message that survives being sent on.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| synod::fuzzing::datagram(bytes));
