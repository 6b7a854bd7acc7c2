//! How a subgraph is called: `traffic_shaping.all`, `traffic_shaping.subgraphs.NAME` and `override_subgraph_urls`.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use fusegate_breaker::Ratio;
use http::HeaderName;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::{Algorithm, CircuitBreaker};
use crate::values::{
    Between, Constant, Delay, Many, Name, One, Period, Secret, Share, Size, SubgraphUrl, Switchable,
};

/// How a subgraph is called.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SubgraphSettings {
    /// The time allowed for one attempt at a call, from connecting to the end of the body. An
    /// expression sees `.request`, and the inherited timeout in milliseconds as `.default`. It
    /// gives milliseconds or a text such as `5s`.
    #[serde(with = "One::<Period>")]
    pub request_timeout: Duration,
    /// The time allowed for opening a connection, including DNS, TCP and TLS. A name's addresses
    /// share it.
    #[serde(with = "One::<Period>")]
    pub connect_timeout: Duration,
    /// The age at which a connection takes no more calls, less up to a quarter at random. Each new
    /// connection looks its name up again, so traffic follows DNS within this time.
    #[serde(with = "One::<Period>")]
    pub pool_max_lifetime: Duration,
    /// How long an unused connection is kept. Set it below the subgraph's own keep-alive time.
    #[serde(with = "One::<Delay>")]
    pub pool_idle_timeout: Duration,
    /// Whether identical queries that overlap in time share one call.
    pub dedupe_enabled: bool,
    /// Whether only HTTP/2 is spoken, also without TLS. Otherwise TLS negotiates the version, and
    /// plain connections use HTTP/1.1.
    pub allow_only_http2: bool,
    /// Whether each fetch is named after the client's operation, as in `Name__1`.
    pub forward_operation_name: bool,
    /// TLS towards the subgraph. The files are read at the start and at each reload.
    pub tls: SubgraphTls,
    /// Compression towards the subgraph. Responses in gzip, zstd, Brotli and deflate are always
    /// decoded.
    pub compression: SubgraphCompression,
    /// The subgraph's circuit breaker.
    pub circuit_breaker: CircuitBreaker,
    /// Sends a failed call again. Unless set, only the adaptive policy retries, by its own rules.
    /// Setting it replaces those rules, and `false` switches all retries off.
    #[schemars(with = "Option<Retry>")]
    pub retry: Switchable<Retry>,
    /// Sends a second copy of a slow query to the same endpoint, and takes the first good answer.
    /// Unless set, only the adaptive policy hedges, by its own rules. Setting it replaces those
    /// rules, and `false` switches all hedges off.
    #[schemars(with = "Option<Hedge>")]
    pub hedge: Switchable<Hedge>,
    /// Further endpoints that are equal to the subgraph's own URL and share its calls. Each has a
    /// breaker of its own. With the breaker off or observing, all of them take part.
    #[serde(with = "Many::<SubgraphUrl>")]
    pub replica_urls: Vec<Secret<Url>>,
    /// Further endpoints that are used, in order, only while the breakers of those before them are
    /// open. Each has a breaker of its own.
    #[serde(with = "Many::<SubgraphUrl>")]
    pub fallback_urls: Vec<Secret<Url>>,
    /// Keeps the last good answer to each query, and serves it while the breaker is open. It is off
    /// unless set.
    pub stale_if_open: Option<StaleIfOpen>,
    /// For each `Type.field` of this subgraph, a constant that clients get when an outage loses the
    /// field. The value must fit the field's type. Give an object its fields by name, including all
    /// the non-null ones, and give an interface or union a `__typename`. A `String` that looks like
    /// a number needs quotes, while a number or Boolean may be a text, as `from_env` gives it. A
    /// custom scalar takes any JSON, unchecked. `null` keeps a nullable field empty and spares its
    /// error.
    pub fallback_values: BTreeMap<String, Constant>,
}

impl Default for SubgraphSettings {
    fn default() -> Self {
        Self {
            request_timeout: Duration::from_secs(30),
            connect_timeout: Duration::from_secs(5),
            pool_max_lifetime: Duration::from_secs(5 * 60),
            pool_idle_timeout: Duration::from_secs(50),
            dedupe_enabled: true,
            allow_only_http2: false,
            forward_operation_name: false,
            tls: SubgraphTls::default(),
            compression: SubgraphCompression::default(),
            circuit_breaker: CircuitBreaker::default(),
            retry: Switchable::Unset,
            hedge: Switchable::Unset,
            replica_urls: Vec::new(),
            fallback_urls: Vec::new(),
            stale_if_open: None,
            fallback_values: BTreeMap::new(),
        }
    }
}

/// TLS towards a subgraph.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SubgraphTls {
    /// PEM files with the certificate authorities to trust instead of the system's.
    pub cert_file: Vec<PathBuf>,
    /// The certificate that the router presents, for mutual TLS.
    pub client_auth: Option<ClientIdentity>,
    /// Whether any certificate is accepted, for any name. Use it only for testing.
    pub insecure_skip_ca_verification: bool,
}

/// The certificate that the router presents to a subgraph.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientIdentity {
    /// PEM files with the certificate chain.
    pub cert_file: Vec<PathBuf>,
    /// A PEM file with the private key.
    pub key_file: PathBuf,
}

/// Compression towards a subgraph.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SubgraphCompression {
    /// The compression of request bodies.
    pub request: RequestCompression,
}

/// Compressing the request bodies sent to a subgraph.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RequestCompression {
    /// Whether request bodies are compressed. The subgraph must accept the algorithm.
    pub enabled: bool,
    /// The algorithm that compresses them.
    pub algorithm: Algorithm,
}

/// Sending a failed call again.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Retry {
    /// The most attempts at one call, including the first.
    #[serde(with = "One::<Between<NonZeroU32, 1, 100>>")]
    pub max_attempts: NonZeroU32,
    /// The wait before the second attempt. It doubles for each further one, and jitter takes off up
    /// to half.
    #[serde(with = "One::<Delay>")]
    pub initial_delay: Duration,
    /// The longest wait between attempts. A longer `Retry-After` from the subgraph ends the
    /// attempts.
    #[serde(with = "One::<Delay>")]
    pub max_delay: Duration,
    /// Within any ten seconds, retries and hedges may add this share of the subgraph's calls, plus
    /// ten for each second.
    #[serde(with = "One::<Share>")]
    pub budget: Ratio,
    /// Whether a mutation is sent again after status 429.
    pub rate_limited_mutations: bool,
}

impl Default for Retry {
    fn default() -> Self {
        Self {
            max_attempts: const { NonZeroU32::new(3).unwrap() },
            initial_delay: Duration::from_millis(500),
            max_delay: Duration::from_secs(4),
            budget: Ratio::new(0.2).expect("a fifth is a share"),
            rate_limited_mutations: false,
        }
    }
}

/// Sending a second copy of a slow query.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Hedge {
    /// How long to wait for an answer before the second copy is sent. Set it near the subgraph's
    /// 95th percentile.
    #[serde(with = "One::<Period>")]
    pub after: Duration,
}

impl Default for Hedge {
    fn default() -> Self {
        Self {
            after: Duration::from_millis(50),
        }
    }
}

/// Answering with an earlier response while the breaker is open.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StaleIfOpen {
    /// The age of the oldest data that may be served.
    #[serde(with = "One::<Period>")]
    pub max_age: Duration,
    /// The most memory for this subgraph's stale data and its keys. What is least used is dropped
    /// first.
    #[serde(with = "One::<Size>", default = "default_stale_size")]
    pub max_size: usize,
    /// Outgoing headers that do not change the answer, such as a request id that a proxy in front
    /// has set. Never list a header that says who the caller is.
    #[serde(with = "Many::<Name>", default)]
    pub ignore_headers: Vec<HeaderName>,
    /// Whether a response is kept even if it has `Cache-Control: no-store`. A `no-store` in the
    /// request is always obeyed.
    #[serde(default)]
    pub ignore_no_store: bool,
    /// Whether a response with `Cache-Control: public` may be served to any caller whose request
    /// has the same values of the headers in its `Vary`. Forwarded claims count only if `Vary`
    /// names `Authorization` or `Cookie`. A response is not shared if it sets a cookie or has
    /// `private`, `no-cache` or `Vary: *`, and it then withdraws the public one for the same
    /// request. At most eight different `Vary` lists, of 32 names each, are followed.
    #[serde(default)]
    pub share_public: bool,
}

fn default_stale_size() -> usize {
    64 << 20
}

/// URLs to use in place of the supergraph's.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UrlOverrides {
    /// The URL of every subgraph that has no entry under `subgraphs`. It must be an expression.
    pub all: Option<UrlOverride>,
    /// The URLs of single subgraphs.
    pub subgraphs: BTreeMap<String, UrlOverride>,
}

impl UrlOverrides {
    /// The subgraphs that have a fixed URL.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let names = self.subgraphs.keys().map(String::as_str);
        names.filter(|name| self.url(name).is_some())
    }

    /// The fixed URL set for a subgraph, if any.
    pub fn url(&self, subgraph: &str) -> Option<&Url> {
        self.subgraphs
            .get(subgraph)?
            .url
            .as_ref()
            .map(Secret::expose)
    }
}

/// One subgraph's URL.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UrlOverride {
    /// Where the subgraph's calls go. A user name and password in it are sent as Basic
    /// authentication, unless a header rule sets `Authorization`. A Unix socket is written as
    /// `unix:///run/accounts.sock?path=/graphql`: `path` defaults to `/`, other parameters become
    /// the request's query, and `Host` is `localhost`. An expression sees `.request`,
    /// `.subgraph.name`, and the supergraph's URL as `.default`.
    #[serde(with = "One::<SubgraphUrl>", default)]
    pub url: Option<Secret<Url>>,
}
