//! Jaeger's `uber-trace-id` header: `TRACE:SPAN:PARENT:FLAGS`, each in hexadecimal.
//!
//! OpenTelemetry has retired its propagator for it, whose last release would need a second, older `opentelemetry`.

use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode;

use crate::telemetry::context::TraceParent;

const HEADER: HeaderName = HeaderName::from_static("uber-trace-id");
const SAMPLED: u8 = 1;

pub(super) fn extract(headers: &HeaderMap) -> Option<TraceParent> {
    // Jaeger's clients for some languages encode the colons.
    let value = percent_decode(headers.get(HEADER)?.as_bytes());
    let value = value.decode_utf8().ok()?;
    let [trace, span, _, flags] = Vec::from_iter(value.split_terminator(':'))[..] else {
        return None;
    };
    let trace_id = u128::from_str_radix(trace, 16).ok()?;
    let span_id = u64::from_str_radix(span, 16).ok()?;
    let flags = u8::from_str_radix(flags, 16).ok()?;
    (trace_id != 0 && span_id != 0).then_some(TraceParent {
        trace_id,
        span_id,
        sampled: flags & SAMPLED != 0,
        is_random: false,
        is_deferred: false,
    })
}

pub(super) fn inject(parent: TraceParent, headers: &mut HeaderMap) {
    let flags = if parent.sampled { SAMPLED } else { 0 };
    let value = format!("{:032x}:{:016x}:0:{flags}", parent.trace_id, parent.span_id);
    if let Ok(value) = HeaderValue::try_from(value) {
        headers.insert(HEADER, value);
    }
}
