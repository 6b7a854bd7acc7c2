#![no_main]

mod chunking;

libfuzzer_sys::fuzz_target!(|input: &[u8]| chunking::check(input, chunking::Decoder::sse));
