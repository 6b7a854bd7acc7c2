//! `telemetry`: what is traced and measured. Where it goes is in [`exporters`].

mod exporters;
mod hive;

use std::collections::BTreeMap;

use http::HeaderName;
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

pub use self::exporters::*;
pub use self::hive::*;
use crate::values::{Fraction, Many, Name, Network, One};

/// Traces and metrics.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Telemetry {
    /// What describes this process in traces and metrics.
    pub resource: Resource,
    /// The headers that say which client a request is from.
    pub client_identification: ClientIdentification,
    /// Traces, which are off until there is an exporter.
    pub tracing: Tracing,
    /// Metrics, which are off until there is an exporter.
    pub metrics: Metrics,
    /// Usage reports for Hive Console. They are off unless `usage_reporting.enabled` is true. A
    /// mistake in this section does not stop the start: the router warns that no usage is reported.
    pub hive: Option<HiveConsole>,
}

/// What describes this process in traces and metrics.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Resource {
    /// Resource attributes by name. Unless they are set here, `service.name` is `fusegate`,
    /// `service.version` is the router's version, and `service.instance.id` is a UUID that is new
    /// at each start.
    pub attributes: BTreeMap<String, String>,
}

/// The headers by which clients name themselves.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClientIdentification {
    /// The header with the client's name, for logs, spans, outcomes, priorities, persisted
    /// documents and usage reports.
    #[serde(with = "One::<Name>")]
    pub name_header: HeaderName,
    /// The header with the client's version.
    #[serde(with = "One::<Name>")]
    pub version_header: HeaderName,
    /// The header in which a load balancer passes on the client's address, such as
    /// `x-forwarded-for` or `forwarded`. Only rate limits with `key: ip` read it. Give its name, or
    /// a section with `trusted_proxies`. Without a usable address in it, that of the connection
    /// counts.
    #[schemars(with = "Option<IpHeaderForms>")]
    pub ip_header: Option<IpHeader>,
}

/// A header with the client's address, such as `x-forwarded-for`.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct IpHeader {
    /// The header's name.
    #[serde(with = "One::<Name>")]
    pub name: HeaderName,
    /// The proxies that may write the header. If any are listed, it is believed only on a
    /// connection from one of them, and the last address that is not theirs counts. Otherwise it is
    /// believed on every connection, and its last address counts.
    #[serde(with = "Many::<Network>", default)]
    pub trusted_proxies: Vec<IpNet>,
}

/// A header's name, or a section with it.
#[derive(JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
#[expect(dead_code, reason = "it only describes the setting in the JSON Schema")]
enum IpHeaderForms {
    Name(String),
    Section(IpHeader),
}

impl Default for ClientIdentification {
    fn default() -> Self {
        Self {
            name_header: HeaderName::from_static("graphql-client-name"),
            version_header: HeaderName::from_static("graphql-client-version"),
            ip_header: None,
        }
    }
}

/// Traces.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Tracing {
    /// Which requests are traced, and how large a span may be.
    pub collect: Collect,
    /// The formats of trace context that are read from clients and written for subgraphs. If a
    /// request has several, Jaeger's wins over B3, and B3 over W3C's.
    pub propagation: Propagation,
    /// Where spans are sent.
    pub exporters: Vec<TraceExporter>,
}

/// What is recorded of traces.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Collect {
    /// The share of requests that is traced.
    #[serde(with = "One::<Fraction>")]
    pub sampling: f64,
    /// Whether a caller's own sampling decision wins over `sampling`.
    pub parent_based_sampler: bool,
    /// The most events on a span.
    pub max_events_per_span: u32,
    /// The most attributes on a span.
    pub max_attributes_per_span: u32,
    /// The most attributes on an event.
    pub max_attributes_per_event: u32,
    /// The most attributes on a link.
    pub max_attributes_per_link: u32,
}

impl Default for Collect {
    fn default() -> Self {
        Self {
            sampling: 1.0,
            parent_based_sampler: false,
            max_events_per_span: 128,
            max_attributes_per_span: 128,
            max_attributes_per_event: 16,
            max_attributes_per_link: 32,
        }
    }
}

/// How trace context travels in headers.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Propagation {
    /// Whether W3C `traceparent` and `tracestate` are read and passed on. The random-id flag is
    /// kept, several `tracestate` headers are joined, and a request with two `traceparent` headers
    /// starts a new trace.
    pub trace_context: bool,
    /// Whether W3C `baggage` is passed on, unchanged up to the last member that fits in 8 KiB. A
    /// header rule that sets it wins.
    pub baggage: bool,
    /// Whether Zipkin's `b3` and `X-B3-*` headers are read. `X-B3-TraceId`, `X-B3-SpanId` and
    /// `X-B3-Sampled` are passed on, and debug counts as sampled.
    pub b3: bool,
    /// Whether Jaeger's `uber-trace-id` is read and passed on. The `uberctx-*` headers need a
    /// header rule.
    pub jaeger: bool,
}

impl Default for Propagation {
    fn default() -> Self {
        Self {
            trace_context: true,
            baggage: false,
            b3: false,
            jaeger: false,
        }
    }
}

/// Metrics.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Metrics {
    /// Where metrics are sent or served.
    pub exporters: Vec<MetricExporter>,
}
