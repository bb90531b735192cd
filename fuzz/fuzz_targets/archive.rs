#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fsref_conformance::oracles::archive(bytes));
