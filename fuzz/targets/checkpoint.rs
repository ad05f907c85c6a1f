//! Any checkpoint is loaded or reported.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| synod::fuzzing::checkpoint(bytes));
