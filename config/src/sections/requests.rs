//! `apq` and `batching`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::values::{Between, One, Size};

/// Automatic persisted queries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Apq {
    /// Whether a client may send a query's hash instead of its text. If not, a request that has its
    /// text still runs.
    pub enabled: bool,
    /// The most queries that are cached. Each router has its own cache, which a reload empties only
    /// if it changes `apq`.
    #[serde(with = "One::<Between<usize, 1, 1_000_000>>")]
    pub max_entries: usize,
    /// The most memory that the cached queries take together. Each counts as at least `max_size`
    /// divided by `max_entries`.
    #[serde(with = "One::<Size>")]
    pub max_size: usize,
}

impl Default for Apq {
    fn default() -> Self {
        Self {
            enabled: true,
            max_entries: 10_000,
            max_size: 64 << 20,
        }
    }
}

/// Several GraphQL requests in one POST.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Batching {
    /// Whether the body of a POST may be an array of requests.
    pub enabled: bool,
    /// The most requests in a batch. A larger one gets 400 `BATCH_LIMIT_EXCEEDED`.
    #[serde(with = "One::<Between<usize, 1, 1000>>")]
    pub max_size: usize,
}

impl Default for Batching {
    fn default() -> Self {
        Self {
            enabled: false,
            max_size: 32,
        }
    }
}
