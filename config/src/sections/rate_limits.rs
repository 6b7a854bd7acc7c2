//! `rate_limits`: token buckets for client operations and for subgraph calls.

use std::num::NonZeroU32;
use std::time::Duration;

use http::HeaderName;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::values::{Between, MAX_COUNT, Name, One, Period};

/// As `subgraph`, this gives each subgraph buckets of its own.
pub(crate) const EACH_SUBGRAPH: &str = "*";

type Tokens = Between<NonZeroU32, 1, MAX_COUNT>;

/// A token bucket for each value of a key.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RateLimit {
    /// The limit's name in errors, response headers, metrics and spans: up to 64 ASCII characters.
    pub name: String,
    /// How many tokens a bucket gains, at an even pace, in each `per`. Each operation or call takes
    /// one. If several limits refuse an operation, the one with the longest wait is named.
    #[serde(with = "One::<Tokens>")]
    pub limit: NonZeroU32,
    /// The time in which a bucket gains `limit` tokens.
    #[serde(with = "One::<Period>")]
    pub per: Duration,
    /// The most tokens that a bucket holds, which is also what it starts with. The default is
    /// `limit`. An empty bucket must fill within a year.
    #[serde(with = "One::<Tokens>", default)]
    pub burst: Option<NonZeroU32>,
    /// What tells clients apart, so that each has its own bucket. Requests without a value share
    /// one bucket, and without `key` all requests do. Write `ip`, `{header: NAME}` or
    /// `{claim: NAME}`.
    pub key: Option<RateLimitKey>,
    /// If set, the calls to this subgraph are counted instead of clients' operations. With `'*'`,
    /// each subgraph is counted separately.
    pub subgraph: Option<String>,
    /// The subgraphs that `subgraph: '*'` leaves out.
    #[serde(default)]
    pub except_subgraphs: Vec<String>,
    /// Whether the routers of a fleet draw on the same buckets, in its Redis. They share a limit if
    /// its `name`, rate and `burst` are the same.
    #[serde(default)]
    pub shared: bool,
    /// What happens to an operation or call beyond the limit.
    #[serde(default)]
    pub mode: RateLimitMode,
}

impl RateLimit {
    /// How many tokens a bucket holds.
    pub fn capacity(&self) -> NonZeroU32 {
        self.burst.unwrap_or(self.limit)
    }

    /// The time in which a bucket gains one token. It is never zero.
    pub fn interval(&self) -> Duration {
        (self.per / self.limit.get()).max(Duration::from_nanos(1))
    }

    /// Whether it counts the calls to this subgraph.
    pub fn counts_calls_to(&self, subgraph: &str) -> bool {
        match self.subgraph.as_deref() {
            Some(EACH_SUBGRAPH) => !self.except_subgraphs.iter().any(|name| name == subgraph),
            named => named == Some(subgraph),
        }
    }
}

/// What tells a rate limit's clients apart. Requests without a value share one bucket.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RateLimitKey {
    /// One bucket for each value of this request header. If it is sent twice, the first value
    /// counts.
    Header(#[serde(with = "One::<Name>")] HeaderName),
    /// One bucket for each value of this top-level claim of a verified token. It needs `jwt`.
    Claim(String),
    /// One bucket for each IPv4 address or IPv6 /64 network. Behind a load balancer, set
    /// `telemetry.client_identification.ip_header`.
    Ip,
}

/// What a rate limit does with what is past it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RateLimitMode {
    /// It is refused with `REQUEST_RATE_LIMITED`.
    #[default]
    Enforce,
    /// It goes through, and is only counted in metrics and spans.
    Observe,
}
