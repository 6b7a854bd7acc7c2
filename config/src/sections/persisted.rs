//! `persisted_documents`: operations that clients name by an id.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use fusegate_breaker::Ratio;
use http::HeaderValue;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::RetryPolicy;
use super::traffic::yes;
use crate::values::{
    Calls, Delay, FailureRate, HttpUrl, IdTemplate, JsonPath, Many, One, Period, Positive, Secret,
    Value,
};

/// Operations that clients name by an id.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PersistedDocuments {
    /// Whether clients may send the id of a stored operation instead of its text.
    #[serde(default)]
    pub enabled: bool,
    /// Whether only stored operations may run. Any other request, introspection included, is then
    /// refused with `PERSISTED_DOCUMENT_ID_REQUIRED`. An expression sees `.request` without
    /// `operation`.
    #[serde(default)]
    pub require_id: bool,
    /// Whether each request without an id is logged as a warning. Use it to find such clients
    /// before you require an id.
    #[serde(default)]
    pub log_missing_id: bool,
    /// Where the documents are stored.
    pub storage: DocumentStorage,
    /// Where a request carries its id. The first selector that finds one decides. The default is
    /// `documentId`, or else `extensions.persistedQuery.sha256Hash`. An id is any text or unsigned
    /// integer, and is compared as it is.
    #[serde(default = "default_selectors")]
    pub selectors: Vec<IdSelector>,
}

fn default_selectors() -> Vec<IdSelector> {
    ["documentId", "extensions.persistedQuery.sha256Hash"]
        .map(|path| IdSelector::JsonPath { path: path.into() })
        .into()
}

/// A place in a request that may hold a document's id.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(tag = "type")]
pub enum IdSelector {
    /// The id is a member of the request's JSON. In a GET, a top-level member is the URL parameter
    /// of that name.
    JsonPath {
        /// The path of the member.
        #[serde(with = "One::<JsonPath>")]
        path: String,
    },
    /// The id is a parameter of the URL.
    UrlQueryParam {
        /// The parameter's name.
        name: String,
    },
    /// The id is a segment of the URL's path.
    UrlPathParam {
        /// The path below the GraphQL endpoint, with `:id` for the id and `*` for any other
        /// segment.
        #[serde(with = "One::<IdTemplate>")]
        template: String,
    },
}

/// Where persisted documents are.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(tag = "type")]
pub enum DocumentStorage {
    /// A manifest file. One that cannot be read stops a start or a reload.
    File {
        /// The path of the manifest: a JSON object from id to text, or an
        /// `apollo-persisted-query-manifest` of version 1.
        path: PathBuf,
        /// Whether a change is applied once the file has been unchanged for 150 ms. A bad file then
        /// leaves the last good one in use. SIGHUP reads the file in any case.
        #[serde(default = "yes")]
        watch: bool,
    },
    /// The app deployments on Hive's CDN.
    Hive(Box<HiveDocuments>),
}

/// Documents on Hive's CDN.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HiveDocuments {
    /// The CDN's URLs, which are tried in order. `HIVE_CDN_ENDPOINT` wins over it.
    #[serde(with = "Many::<HttpUrl>")]
    pub endpoint: Vec<Secret<Url>>,
    /// The CDN's access token. `HIVE_CDN_KEY` wins over it.
    #[serde(with = "One::<Value>")]
    pub key: HeaderValue,
    /// The time allowed for connecting to the CDN.
    #[serde(with = "One::<Period>", default = "seconds::<5>")]
    pub connect_timeout: Duration,
    /// The time allowed for one request to the CDN, up to the end of its body.
    #[serde(with = "One::<Period>", default = "seconds::<15>")]
    pub request_timeout: Duration,
    /// The retries of one lookup, which follow waits of up to 4s.
    #[serde(default)]
    pub retry_policy: RetryPolicy,
    /// The most documents that are cached.
    #[serde(with = "One::<Positive>", default = "default_cache_size")]
    pub cache_size: usize,
    /// Remembers the ids for which the CDN answered 404, or with `false` does not. No other failure
    /// is remembered.
    #[serde(default)]
    pub negative_cache: NegativeCache,
    /// The breaker that each of the CDN's URLs has. One good probe closes it. While all are open, a
    /// lookup fails at once.
    #[serde(default)]
    pub circuit_breaker: CdnBreaker,
    /// Whether any certificate is accepted. Use it only for testing.
    #[serde(default)]
    pub accept_invalid_certs: bool,
}

fn seconds<const SECONDS: u64>() -> Duration {
    Duration::from_secs(SECONDS)
}

fn default_cache_size() -> usize {
    10_000
}

/// Remembering ids that the CDN lacks. It may also be written as `true` or `false`.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(extend("type" = ["object", "boolean"]))]
pub struct NegativeCache {
    /// For how long an unknown id is remembered.
    #[serde(with = "One::<Delay>")]
    pub ttl: Duration,
}

impl Default for NegativeCache {
    fn default() -> Self {
        Self {
            ttl: Duration::from_secs(5),
        }
    }
}

/// The breaker of an endpoint of the CDN.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CdnBreaker {
    /// The share of failed requests that opens the breaker.
    #[serde(with = "One::<FailureRate>")]
    pub error_threshold: Ratio,
    /// The number of recent requests over which that share is taken.
    #[serde(with = "One::<Calls>")]
    pub volume_threshold: NonZeroU32,
    /// How long the breaker stays open before it sends a probe.
    #[serde(with = "One::<Period>")]
    pub reset_timeout: Duration,
}

impl Default for CdnBreaker {
    fn default() -> Self {
        Self {
            error_threshold: Ratio::new(0.5).expect("a half is a share"),
            volume_threshold: const { NonZeroU32::new(5).unwrap() },
            reset_timeout: Duration::from_secs(10),
        }
    }
}
