//! `traffic_shaping`, and the part of it that faces clients.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use fusegate_breaker::Ratio;
use http::HeaderName;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{PriorityRule, SubgraphSettings};
use crate::values::{Amount, Bytes, Delay, Name, One, Period, Positive, Threshold};

/// Timeouts, breakers, retries, TLS and compression.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TrafficShaping {
    /// The most calls in flight to each endpoint of each subgraph. Further calls wait in a queue,
    /// each for at most its `request_timeout`. A subscription counts only during its handshake.
    #[serde(with = "One::<Positive>")]
    #[schemars(title = "a whole number, or 0 for no cap")]
    pub max_connections_per_host: usize,
    /// If set, no closed breaker trips by itself while more than this share of the subgraphs is
    /// open, because the fault is then more likely the network's. Failed probes meanwhile count
    /// towards neither `lock_after_trips` nor a longer open time, and the router logs a warning and
    /// sends a notification. A subgraph is open when its own breaker is open or locked at every
    /// endpoint; scopes and observing breakers do not count.
    #[serde(with = "One::<Threshold>")]
    pub max_open_breakers: Option<Ratio>,
    /// Which requests go first at an overloaded subgraph, under the adaptive policy. The first rule
    /// that matches applies, and other requests have normal priority. Clients choose their own
    /// names, so this orders cooperating clients and does not keep out hostile ones.
    pub priorities: Vec<PriorityRule>,
    /// The settings for every subgraph. `replica_urls`, `fallback_urls` and `fallback_values` are
    /// refused here.
    pub all: SubgraphSettings,
    /// The settings for single subgraphs. Each inherits from `all`, key by key, so the same keys
    /// may be given there.
    pub subgraphs: BTreeMap<String, SubgraphSettings>,
    /// The settings for traffic from clients.
    pub router: RouterTraffic,
}

impl Default for TrafficShaping {
    fn default() -> Self {
        Self {
            max_connections_per_host: 100,
            max_open_breakers: None,
            priorities: Vec::new(),
            all: SubgraphSettings::default(),
            subgraphs: BTreeMap::new(),
            router: RouterTraffic::default(),
        }
    }
}

/// Settings for traffic from clients.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RouterTraffic {
    /// The time allowed for planning and running a query or mutation, including all of its deferred
    /// parts or uploaded files. Beyond it the client gets 504 `GATEWAY_TIMEOUT`.
    #[serde(with = "One::<Period>")]
    pub request_timeout: Duration,
    /// If set, a client may shorten `request_timeout` by sending this header, such as
    /// `x-timeout-ms`, with a number of milliseconds. A value that is not a positive number is
    /// ignored.
    #[serde(with = "One::<Name>")]
    pub deadline_header: Option<HeaderName>,
    /// The most streams and WebSockets that clients may hold open, or 0 for no cap. Further ones
    /// get 503 with `Retry-After: 5`.
    #[serde(with = "One::<Amount>")]
    pub max_long_lived_clients: usize,
    /// How long a client's connection stays open between requests. With `0s` it is closed after
    /// each response. Behind a load balancer, set it above the balancer's idle timeout, or the
    /// balancer will sometimes send a request into a closing connection. For `fusegate proxy` the
    /// default is 2m.
    #[serde(with = "One::<Delay>")]
    pub keep_alive: Duration,
    /// How long a client may take over its TLS handshake, and over the headers of a request, before
    /// its connection is closed. With `0s` there is no limit.
    #[serde(with = "One::<Period>")]
    #[schemars(title = "a duration, which may be 0s")]
    pub header_read_timeout: Duration,
    /// How long a client may take to send a whole body, or the `operations` and `map` of an upload.
    /// Beyond it the client gets 408 `PAYLOAD_READ_TIMEOUT`. With `0s` there is no limit.
    #[serde(with = "One::<Period>")]
    #[schemars(title = "a duration, which may be 0s")]
    pub body_read_timeout: Duration,
    /// If set, the whole public port speaks TLS 1.2 or 1.3, including the health checks. A reload
    /// reads renewed certificates.
    pub tls: Option<ServerTls>,
    /// Compression between clients and the router.
    pub compression: RouterCompression,
}

impl Default for RouterTraffic {
    fn default() -> Self {
        Self {
            request_timeout: Duration::from_secs(60),
            deadline_header: None,
            max_long_lived_clients: 10_000,
            keep_alive: Duration::from_secs(5),
            header_read_timeout: Duration::from_secs(10),
            body_read_timeout: Duration::from_secs(10),
            tls: None,
            compression: RouterCompression::default(),
        }
    }
}

/// TLS for the public listener.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ServerTls {
    /// PEM files with the certificate chain, the leaf first.
    pub cert_file: Vec<PathBuf>,
    /// A PEM file with the private key.
    pub key_file: PathBuf,
    /// If set, clients' certificates are checked, for mutual TLS.
    pub client_auth: Option<ClientVerification>,
}

/// How the listener checks clients' certificates.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientVerification {
    /// PEM files with the certificate authorities to trust.
    pub cert_file: Vec<PathBuf>,
    /// Whether a client without a certificate is refused.
    #[serde(default = "yes")]
    pub required: bool,
}

pub(super) fn yes() -> bool {
    true
}

/// Compression between clients and the router.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RouterCompression {
    /// The compression of responses. Streams are never compressed.
    pub response: ResponseCompression,
    /// The decompression of request bodies.
    pub request: RequestDecompression,
}

/// Compressing responses.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ResponseCompression {
    /// Whether responses are compressed for clients that accept it.
    pub enabled: bool,
    /// The algorithms on offer, each written as `gzip` or `{kind: gzip}`. The weights in
    /// `Accept-Encoding` choose among them, and then their order here.
    pub algorithms: Vec<Algorithm>,
    /// A smaller response is not compressed, even for a client that refuses `identity`.
    #[serde(with = "One::<Bytes<0>>")]
    pub min_size: usize,
}

impl Default for ResponseCompression {
    fn default() -> Self {
        Self {
            enabled: true,
            algorithms: Algorithm::ALL.into(),
            min_size: 1024,
        }
    }
}

/// Accepting compressed requests.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RequestDecompression {
    /// Whether a request may have a `Content-Encoding`.
    pub enabled: bool,
    /// The algorithms that are accepted. A request in any other gets status 415.
    pub algorithms: Vec<Algorithm>,
}

impl Default for RequestDecompression {
    fn default() -> Self {
        Self {
            enabled: true,
            algorithms: Algorithm::ALL.into(),
        }
    }
}

/// A compression algorithm, written as `gzip` or `{kind: gzip}`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Algorithm {
    /// gzip.
    #[default]
    Gzip,
    /// Zstandard.
    Zstd,
    /// Brotli.
    Br,
    /// zlib.
    Deflate,
}

impl Algorithm {
    const ALL: [Self; 4] = [Self::Gzip, Self::Zstd, Self::Br, Self::Deflate];

    /// Its name in `Content-Encoding`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Br => "br",
            Self::Deflate => "deflate",
        }
    }
}
