//! `error_masking` and `query_planner`.

use std::collections::BTreeMap;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::values::{One, Period};

/// What clients see of subgraph errors.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ErrorMasking {
    /// Whether anything is masked.
    pub enabled: bool,
    /// The message that clients get instead of a subgraph's own.
    pub redacted_error_message: String,
    /// The masking of every subgraph's errors.
    pub all: Masking,
    /// The masking of single subgraphs' errors. Each inherits from `all`, key by key.
    pub subgraphs: BTreeMap<String, Masking>,
}

impl Default for ErrorMasking {
    fn default() -> Self {
        Self {
            enabled: true,
            redacted_error_message: "Unexpected error".into(),
            all: Masking::default(),
            subgraphs: BTreeMap::new(),
        }
    }
}

impl ErrorMasking {
    /// The masking in force for a subgraph, or `None` if masking as a whole is off.
    pub fn subgraph(&self, name: &str) -> Option<&Masking> {
        self.enabled
            .then(|| self.subgraphs.get(name).unwrap_or(&self.all))
    }
}

/// The masking of one subgraph's errors.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Masking {
    /// Whether the subgraph's messages are replaced. The extensions that repeat a message are
    /// removed with it: `stacktrace`, in any letter case, and an `exception` that holds one. To
    /// keep either, list it in `extensions` under `mode: allow`.
    pub enabled: bool,
    /// The `extensions.code` values of errors whose messages stay readable, such as
    /// `CARD_DECLINED`. Their stack traces are still removed.
    pub keep_codes: Vec<String>,
    /// Which keys of an error's `extensions` reach the client. Unless set, all but stack traces do.
    pub extensions: Option<ExtensionFilter>,
}

impl Default for Masking {
    fn default() -> Self {
        Self {
            enabled: true,
            keep_codes: Vec::new(),
            extensions: None,
        }
    }
}

/// Which keys of an error's `extensions` reach the client.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExtensionFilter {
    /// Whether the listed keys are kept or dropped.
    pub mode: FilterMode,
    /// The keys of `extensions` to keep or drop.
    #[serde(default)]
    pub keys: Vec<String>,
}

impl ExtensionFilter {
    /// Whether this key reaches the client.
    pub fn keeps(&self, key: &str) -> bool {
        self.keys.iter().any(|listed| listed == key) == (self.mode == FilterMode::Allow)
    }
}

/// What a list of keys means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FilterMode {
    /// Only the listed keys are kept.
    Allow,
    /// The listed keys are dropped.
    Deny,
}

/// Query planning.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct QueryPlanner {
    /// Whether a client may ask for the plan. The header `hive-expose-query-plan: true` then adds
    /// `extensions.queryPlan` to the response, and the value `dry-run` returns the plan without
    /// running it.
    pub allow_expose: bool,
    /// How long planning one operation may take. Planning also stops after five million steps, with
    /// `OPERATION_TOO_COMPLEX`.
    #[serde(with = "One::<Period>")]
    pub timeout: Duration,
    /// Whether the fields behind an open breaker are fetched from other subgraphs that have them.
    pub avoid_open_subgraphs: bool,
}

impl Default for QueryPlanner {
    fn default() -> Self {
        Self {
            allow_expose: false,
            timeout: Duration::from_secs(10),
            avoid_open_subgraphs: true,
        }
    }
}
