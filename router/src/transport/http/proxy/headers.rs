//! Tells the headers that pass through the proxy from those that end at it.

use fusegate_config::is_hop_by_hop;
use http::header::{CONNECTION, CONTENT_LENGTH, HOST};
use http::{HeaderMap, HeaderName, HeaderValue};

/// Removes the headers that describe one connection (RFC 9110, section 7.6.1), and those that frame one message on it.
pub(super) fn keep_end_to_end(headers: &mut HeaderMap) {
    headers.remove(HOST);
    headers.remove(CONTENT_LENGTH);
    if !headers.keys().any(is_hop_by_hop) {
        return;
    }
    let options = headers.get_all(CONNECTION).iter();
    let named: Vec<_> = options
        .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
        // Nearly every message names this one, which is removed below.
        .filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"))
        .filter_map(|name| HeaderName::from_bytes(name).ok())
        .collect();
    for name in named {
        headers.remove(name);
    }
    while let Some(name) = headers.keys().find(|name| is_hop_by_hop(name)).cloned() {
        headers.remove(name);
    }
}

/// Takes out the request's id and its trace context. They differ for each call and change no answer, so among its other
/// headers they would keep every call from being shared or answered with stale data.
pub(super) fn take_tracking(
    headers: &mut HeaderMap,
    id_header: &HeaderName,
) -> Vec<(HeaderName, HeaderValue)> {
    let mut taken = Vec::new();
    for (name, value) in &*headers {
        let is_tracking = name == id_header || is_trace_context(name);
        if is_tracking && headers.get_all(name).iter().nth(1).is_none() {
            taken.push((name.clone(), value.clone()));
        }
    }
    for (name, _) in &taken {
        headers.remove(name);
    }
    taken
}

/// `baggage` is not among these, as subgraphs may read a tenant or a feature flag from it.
fn is_trace_context(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "b3" | "sentry-trace"
            | "traceparent"
            | "tracestate"
            | "uber-trace-id"
            | "x-amzn-trace-id"
            | "x-b3-flags"
            | "x-b3-parentspanid"
            | "x-b3-sampled"
            | "x-b3-spanid"
            | "x-b3-traceid"
            | "x-cloud-trace-context"
            | "x-datadog-parent-id"
            | "x-datadog-sampling-priority"
            | "x-datadog-tags"
            | "x-datadog-trace-id"
    )
}
