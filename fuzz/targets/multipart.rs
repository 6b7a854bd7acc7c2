#![no_main]

mod chunking;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for boundary in ["b", "-"] {
        chunking::check(input, |limit| chunking::Decoder::multipart(boundary, limit));
    }
});
