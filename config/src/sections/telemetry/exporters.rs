//! Where traces and metrics go.

use std::path::PathBuf;
use std::time::Duration;

use http::HeaderMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::sections::traffic::yes;
use crate::values::{Between, Headers, HttpUrl, MAX_ENTRIES, One, Period, Route, Secret};

/// Where spans go.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(tag = "kind")]
pub enum TraceExporter {
    /// An OpenTelemetry collector.
    Otlp(OtlpTraces),
}

/// Where metrics go.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(tag = "kind")]
pub enum MetricExporter {
    /// An OpenTelemetry collector.
    Otlp(Box<OtlpMetrics>),
    /// An endpoint for Prometheus to scrape.
    Prometheus(Prometheus),
}

/// Spans sent to an OpenTelemetry collector.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OtlpTraces {
    /// Whether this exporter is used.
    #[serde(default = "yes")]
    pub enabled: bool,
    /// The transport. `OTEL_EXPORTER_OTLP_PROTOCOL` can supply it instead.
    pub protocol: OtlpProtocol,
    /// The collector's full URL. The default is OpenTelemetry's. Over HTTP, a URL without a path
    /// gets `/v1/traces` once it has answered 404. A user name and password in it are sent as Basic
    /// authorization, unless a header sets that.
    #[serde(with = "One::<HttpUrl>", default)]
    pub endpoint: Option<Secret<Url>>,
    /// The settings for `protocol: http`.
    #[serde(default)]
    pub http: OtlpHttp,
    /// The settings for `protocol: grpc`.
    #[serde(default)]
    pub grpc: OtlpGrpc,
    /// How spans are batched.
    #[serde(default)]
    pub batch_processor: BatchProcessor,
}

/// Metrics sent to an OpenTelemetry collector.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OtlpMetrics {
    /// Whether this exporter is used.
    #[serde(default = "yes")]
    pub enabled: bool,
    /// The transport. `OTEL_EXPORTER_OTLP_PROTOCOL` can supply it instead.
    pub protocol: OtlpProtocol,
    /// The collector's full URL. The default is OpenTelemetry's. Over HTTP, a URL without a path
    /// gets `/v1/metrics` once it has answered 404. A user name and password in it are sent as
    /// Basic authorization, unless a header sets that.
    #[serde(with = "One::<HttpUrl>", default)]
    pub endpoint: Option<Secret<Url>>,
    /// The settings for `protocol: http`.
    #[serde(default)]
    pub http: OtlpHttp,
    /// The settings for `protocol: grpc`.
    #[serde(default)]
    pub grpc: OtlpGrpc,
    /// The time between exports.
    #[serde(with = "One::<Period>", default = "seconds::<60>")]
    pub interval: Duration,
    /// Where the exported sums start.
    #[serde(default)]
    pub temporality: Temporality,
    /// The time allowed for one export, including its retries.
    #[serde(with = "One::<Period>", default = "seconds::<5>")]
    pub max_export_timeout: Duration,
}

fn seconds<const N: u64>() -> Duration {
    Duration::from_secs(N)
}

/// OTLP's transports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OtlpProtocol {
    /// Protobuf over HTTP.
    Http,
    /// gRPC.
    Grpc,
}

/// Settings for OTLP over HTTP.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OtlpHttp {
    /// Headers to send with each export.
    #[serde(with = "Headers")]
    pub headers: HeaderMap,
    /// TLS towards an `https` endpoint.
    pub tls: HttpTls,
}

/// TLS towards an HTTP collector.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HttpTls {
    /// A PEM file with the certificate authority to trust. The default is the system's roots.
    pub ca: Option<PathBuf>,
    /// A PEM file with the router's certificate. It needs `key`.
    pub cert: Option<PathBuf>,
    /// A PEM file with the router's private key.
    pub key: Option<PathBuf>,
}

/// Settings for OTLP over gRPC.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OtlpGrpc {
    /// Metadata to send with each export.
    #[serde(with = "Headers")]
    pub metadata: HeaderMap,
    /// TLS towards an `https` endpoint.
    pub tls: GrpcTls,
}

/// TLS towards a gRPC collector.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GrpcTls {
    /// The name that the collector's certificate must have. The default is the endpoint's host.
    pub domain_name: Option<String>,
    /// A PEM file with the certificate authority to trust. The default is the system's roots.
    pub ca: Option<PathBuf>,
    /// A PEM file with the router's certificate. It needs `key`.
    pub cert: Option<PathBuf>,
    /// A PEM file with the router's private key.
    pub key: Option<PathBuf>,
}

/// How spans are batched.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct BatchProcessor {
    /// The most spans in one export.
    #[serde(with = "One::<Between<usize, 1, MAX_ENTRIES>>")]
    pub max_export_batch_size: usize,
    /// The most spans that may wait to be exported. Further ones are dropped, and a warning with
    /// their number is logged at most once a minute.
    #[serde(with = "One::<Between<usize, 1, MAX_ENTRIES>>")]
    pub max_queue_size: usize,
    /// The time allowed for one export, including its retries.
    #[serde(with = "One::<Period>")]
    pub max_export_timeout: Duration,
    /// The time between exports.
    #[serde(with = "One::<Period>")]
    pub scheduled_delay: Duration,
}

impl Default for BatchProcessor {
    fn default() -> Self {
        Self {
            max_export_batch_size: 512,
            max_queue_size: 2048,
            max_export_timeout: Duration::from_secs(5),
            scheduled_delay: Duration::from_secs(5),
        }
    }
}

/// Where a sum starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Temporality {
    /// At the start of the process.
    #[default]
    Cumulative,
    /// At the last export.
    Delta,
}

/// An endpoint for Prometheus to scrape.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Prometheus {
    /// Whether this exporter is used.
    pub enabled: bool,
    /// A separate port for the endpoint, which keeps it from clients. The default is the router's
    /// own port.
    pub port: Option<u16>,
    /// The path of the endpoint.
    #[serde(with = "One::<Route>")]
    pub path: String,
}

impl Default for Prometheus {
    fn default() -> Self {
        Self {
            enabled: true,
            port: None,
            path: "/metrics".into(),
        }
    }
}
