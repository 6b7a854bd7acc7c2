//! A `circuit_breaker` block, with its keys turned into the state machine's rules.

mod block;

use std::time::Duration;

use fusegate_breaker::Settings;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::values::{FieldPatterns, StatusCodes};

/// One breaker's settings, with everything that it inherits filled in.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "block::Block")]
#[schemars(with = "block::Block", !try_from)]
pub struct CircuitBreaker {
    /// Whether calls are guarded at all.
    pub enabled: bool,
    /// How it decides.
    pub policy: Policy,
    /// Whether an open breaker rejects calls.
    pub mode: Mode,
    /// When it opens, how long it stays open and when it closes.
    pub settings: Settings,
    /// Statuses that are failures.
    pub error_status_codes: StatusCodes,
    /// Statuses that count neither way, unless `error_status_codes` has them.
    pub ignored_status_codes: StatusCodes,
    /// Values of `extensions.code` that make a 200 a failure.
    pub error_codes: Vec<String>,
    /// Values of `extensions.code` that make a response count neither way, if all of its errors have one.
    pub ignored_error_codes: Vec<String>,
    /// A call that runs longer is a failure.
    pub slow_call_threshold: Option<Duration>,
    /// Breakers for parts of the subgraph; the first match takes the call. Empty within a scope.
    pub scopes: Vec<Scope>,
}

impl CircuitBreaker {
    /// Whether it or one of its scopes is on, with the adaptive policy.
    pub fn has_adaptive_policy(&self) -> bool {
        self.enabled && self.policy == Policy::Adaptive
            || self
                .scopes
                .iter()
                .any(|scope| scope.breaker.has_adaptive_policy())
    }
}

impl Default for CircuitBreaker {
    fn default() -> Self {
        Self::try_from(block::Block::default()).expect("the defaults do not contradict each other")
    }
}

/// How a breaker decides.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Policy {
    /// It follows the thresholds and counts that you set.
    #[default]
    Fixed,
    /// It learns from the subgraph's traffic, and also retries, hedges and sheds calls. The keys
    /// that are only for the fixed policy are then refused, and are not inherited.
    Adaptive,
}

/// The keys that only [`Policy::Fixed`] reads.
pub(crate) const FIXED_POLICY_KEYS: [&str; 5] = [
    "error_threshold",
    "volume_threshold",
    "half_open_attempts",
    "trip_on",
    "close_on",
];

/// What an open breaker does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// An open breaker rejects calls.
    #[default]
    Enforce,
    /// The breaker changes state, reports and notifies, but rejects and reroutes nothing, even when
    /// it is locked. The adaptive policy also holds, sheds and repeats nothing.
    Observe,
}

/// A breaker of its own for a part of a subgraph.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Scope {
    /// The scope's name in breaker ids, metrics and spans: up to 64 letters, digits, `_` and `-`.
    pub name: String,
    /// The calls that the scope takes. Give `operation_type`, `fields` or both; with both, a call
    /// must match both.
    #[serde(rename = "match")]
    pub matcher: ScopeMatch,
    /// Its settings. Those that it does not give are the subgraph's. If it is not enabled, its calls are unguarded.
    #[schemars(flatten)]
    pub breaker: CircuitBreaker,
}

/// The calls that a scope takes. Both conditions must hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScopeMatch {
    /// The types of fetch that match. Unless set, all do.
    pub operation_type: Vec<OperationKind>,
    /// Patterns over the `Type.field` names at the top of the fetch, including the fields of an
    /// entity fetch. `*` stands for any text, and a leading `!` excludes. One matching field is
    /// enough, and aliases and `__typename` play no part.
    pub fields: FieldPatterns,
}

impl ScopeMatch {
    /// Whether it takes a fetch of this type with these `Type.field` names, `__typename` left out.
    pub fn matches(&self, kind: OperationKind, coordinates: &[impl AsRef<str>]) -> bool {
        (self.operation_type.is_empty() || self.operation_type.contains(&kind))
            && (self.fields.entries().is_empty()
                || coordinates
                    .iter()
                    .any(|name| self.fields.matches(name.as_ref())))
    }
}

/// The type of a fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum OperationKind {
    /// A query or an entity fetch.
    Query,
    /// A mutation.
    Mutation,
    /// A subscription's handshake.
    Subscription,
}
