//! The spans and metrics of a client's HTTP request.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Instant;

use fusegate_config::ClientIdentification;
use fusegate_executor::telemetry::{Span, byte_histogram, second_histogram};
use http::header::USER_AGENT;
use http::{HeaderMap, Method, Request, Response, StatusCode, Version};
use http_body::Body;
use opentelemetry::KeyValue;
use opentelemetry::metrics::{Histogram, Meter};

use super::Telemetry;

const METHOD: &str = "http.request.method";
const STATUS: &str = "http.response.status_code";
/// What proxies record for a client that left before the answer.
const CLIENT_LEFT: u16 = 499;

pub(super) struct ServerMetrics {
    route: KeyValue,
    active: Arc<AtomicI64>,
    duration: Histogram<f64>,
    request_size: Histogram<u64>,
    response_size: Histogram<u64>,
}

impl ServerMetrics {
    pub(super) fn new(meter: &Meter, route: &str) -> Self {
        let active = Arc::new(AtomicI64::new(0));
        let observed = Arc::clone(&active);
        let gauge = meter.i64_observable_up_down_counter("http.server.active_requests");
        let gauge = gauge.with_description("GraphQL requests in flight");
        gauge.with_callback(move |observer| observer.observe(observed.load(Ordering::Relaxed), &[])).build();
        Self {
            route: KeyValue::new("http.route", Arc::<str>::from(route)),
            active,
            duration: second_histogram(meter, "http.server.request.duration", "Time until a response starts"),
            request_size: byte_histogram(meter, "http.server.request.body.size", "Size of requests"),
            response_size: byte_histogram(meter, "http.server.response.body.size", "Size of responses"),
        }
    }
}

/// A request to the GraphQL endpoint. It is recorded when this is dropped.
pub(crate) struct ServerRequest<'a> {
    /// The `http.server` span.
    pub(crate) span: Span,
    metered: Option<(&'a ServerMetrics, Instant)>,
    method: &'static str,
    status: u16,
    request_size: Option<u64>,
    response_size: Option<u64>,
}

impl Telemetry {
    #[inline]
    pub(crate) fn request(&self, request: &Request<impl Body>) -> ServerRequest<'_> {
        let span = self.tracer.root("http.server", request.headers());
        if span.is_recording() {
            describe(&span, request);
        }
        let metered = self.server.as_ref().map(|metrics| {
            metrics.active.fetch_add(1, Ordering::Relaxed);
            (metrics, Instant::now())
        });
        let (method, request_size) = (method_label(request.method()), request.body().size_hint().exact());
        ServerRequest { span, metered, method, status: CLIENT_LEFT, request_size, response_size: None }
    }

    /// The `graphql.operation` span of an operation that has no HTTP request of its own, as over a WebSocket.
    pub(crate) fn operation(&self, headers: &HeaderMap, clients: &ClientIdentification) -> Span {
        identify(self.tracer.root("graphql.operation", headers), headers, clients)
    }
}

impl ServerRequest<'_> {
    /// The `graphql.operation` span.
    #[inline]
    pub(crate) fn operation(&self, headers: &HeaderMap, clients: &ClientIdentification) -> Span {
        identify(self.span.child("graphql.operation"), headers, clients)
    }

    #[inline]
    pub(crate) fn finish(mut self, response: &Response<impl Body>) {
        self.status = response.status().as_u16();
        self.response_size = response.body().size_hint().exact();
    }
}

impl Drop for ServerRequest<'_> {
    fn drop(&mut self) {
        self.span.set(STATUS, self.status);
        if let Ok(status) = StatusCode::from_u16(self.status)
            && status.is_server_error()
        {
            self.span.fail(status.as_str());
        }
        let Some((metrics, started)) = self.metered else { return };
        let labels =
            [KeyValue::new(METHOD, self.method), KeyValue::new(STATUS, i64::from(self.status)), metrics.route.clone()];
        metrics.active.fetch_sub(1, Ordering::Relaxed);
        metrics.duration.record(started.elapsed().as_secs_f64(), &labels);
        self.request_size.inspect(|size| metrics.request_size.record(*size, &labels));
        self.response_size.inspect(|size| metrics.response_size.record(*size, &labels));
    }
}

/// Leaves out the query string, which holds a GET's variables.
#[cold]
fn describe(span: &Span, request: &Request<impl Body>) {
    span.set(METHOD, method_label(request.method()));
    span.set("url.path", request.uri().path());
    let version = match request.version() {
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        _ => "1.1",
    };
    span.set("network.protocol.version", version);
    request.body().size_hint().exact().inspect(|size| span.set("http.request.body.size", *size));
    copy_header(span, "user_agent.original", request.headers(), &USER_AGENT);
}

fn identify(span: Span, headers: &HeaderMap, clients: &ClientIdentification) -> Span {
    if span.is_recording() {
        copy_header(&span, "hive.client.name", headers, &clients.name_header);
        copy_header(&span, "hive.client.version", headers, &clients.version_header);
    }
    span
}

fn copy_header(span: &Span, key: &'static str, headers: &HeaderMap, name: &http::HeaderName) {
    if let Some(value) = headers.get(name).and_then(|value| value.to_str().ok()) {
        span.set(key, value);
    }
}

/// A client can make up methods, but must not make up series.
fn method_label(method: &Method) -> &'static str {
    ["POST", "GET", "OPTIONS", "HEAD"].into_iter().find(|known| method == *known).unwrap_or("_OTHER")
}
