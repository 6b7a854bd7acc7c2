//! `supergraph`: a file, or a schema registry.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use http::HeaderValue;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::values::{Between, HttpUrl, MAX_RETRIES, Many, One, Period, Secret, Value};

/// Where the supergraph comes from.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SupergraphSource {
    /// The kind of source.
    pub source: SourceKind,
    /// For `file`: the path of the composed supergraph. `--supergraph` wins over it.
    pub path: PathBuf,
    /// How often to look for a new supergraph. A file is not polled unless this is set. For `hive`
    /// the default is 10s, and each poll sends the last `ETag`. `apollo_graphos` does not take it:
    /// Uplink sets the pace, between a second and an hour.
    #[serde(with = "One::<Period>")]
    pub poll_interval: Option<Duration>,
    /// For a registry: its URLs, which are tried in order. For `apollo_graphos` the default is
    /// Uplink's two, on GCP and AWS. `hive` needs at least one, with or without `/supergraph` at
    /// the end. There, a URL on which half of the last five requests failed is left out for 30s.
    /// Redirects are followed, but not from HTTPS to HTTP, and the key goes to no other origin.
    #[serde(with = "Many::<HttpUrl>")]
    pub endpoint: Vec<Secret<Url>>,
    /// For a registry, which needs it: the CDN access token or the graph's API key.
    #[serde(with = "One::<Value>")]
    pub key: Option<HeaderValue>,
    /// For a registry: whether any certificate is accepted. Use it only for testing.
    pub accept_invalid_certs: bool,
    /// For `hive`: the time allowed for connecting.
    #[serde(with = "One::<Period>")]
    pub connect_timeout: Duration,
    /// For `hive`: the time allowed for one request, up to the end of its body.
    #[serde(with = "One::<Period>")]
    pub request_timeout: Duration,
    /// For `hive`: the retries within one poll. They follow a timeout, a broken connection, or
    /// status 408, 429 or 5xx, after a random wait of up to 1s that doubles up to `poll_interval`.
    pub retry_policy: RetryPolicy,
    /// For `apollo_graphos`, which needs it: the graph and its variant, such as `shop@production`.
    pub graph_ref: Option<String>,
    /// For `apollo_graphos`: the time allowed for one request.
    #[serde(with = "One::<Period>")]
    pub timeout: Duration,
}

impl Default for SupergraphSource {
    fn default() -> Self {
        Self {
            source: SourceKind::File,
            path: "supergraph.graphql".into(),
            poll_interval: None,
            endpoint: Vec::new(),
            key: None,
            accept_invalid_certs: false,
            connect_timeout: Duration::from_secs(10),
            request_timeout: Duration::from_secs(60),
            retry_policy: RetryPolicy::default(),
            graph_ref: None,
            timeout: Duration::from_secs(30),
        }
    }
}

/// Names the source in a message, without its URL or key.
impl fmt::Display for SupergraphSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.source {
            SourceKind::File => self.path.display().fmt(f),
            SourceKind::Hive => f.write_str("the schema from Hive's CDN"),
            SourceKind::ApolloGraphos => f.write_str("the schema from GraphOS Uplink"),
        }
    }
}

/// The kinds of supergraph source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SourceKind {
    /// A local file.
    File,
    /// Hive's CDN.
    Hive,
    /// Apollo GraphOS, through Uplink.
    ApolloGraphos,
}

/// Retries of a request to Hive's CDN.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RetryPolicy {
    /// The most further rounds over the endpoints. The default is 10 for the supergraph and 3 for a
    /// persisted document.
    #[serde(with = "One::<Between<u32, 0, MAX_RETRIES>>")]
    pub max_retries: Option<u32>,
}
