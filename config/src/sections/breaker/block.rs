//! A `circuit_breaker` block as a file has it.

use std::num::NonZeroU32;
use std::time::Duration;

use fusegate_breaker::{AdaptiveSettings, Ratio, RecoveryRule, Settings, TripRule};
use humantime::format_duration;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{CircuitBreaker, Mode, Policy, Scope};
use crate::values::{Calls, Fraction, One, Period, StatusCodes, Threshold};

/// That of the fixed policy. The adaptive one has its own.
const DEFAULT_RESET_TIMEOUT: Duration = Duration::from_secs(30);

/// A circuit breaker. A subgraph's block inherits from that of `all`, key by key.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(inline)]
pub(super) struct Block {
    /// Whether calls go through a circuit breaker.
    enabled: bool,
    /// How the breaker decides when to open and close.
    policy: Policy,
    /// Whether the breaker acts on its state, or only reports it.
    mode: Mode,
    /// The breaker opens when at least this share of the last `volume_threshold` calls have failed,
    /// and closes when a smaller share of its probes have. Only for the fixed policy.
    #[serde(with = "One::<Threshold>")]
    error_threshold: Ratio,
    /// The number of recent calls over which the failure rate is taken. Once there have been this
    /// many, the rate is judged after every call. Only for the fixed policy.
    #[serde(with = "One::<Calls>")]
    volume_threshold: NonZeroU32,
    /// Opens the breaker on a count of failures instead of the failure rate. The failures must come
    /// in a row, unless `within` or `decay` is set. Only for the fixed policy.
    trip_on: Option<TripOn>,
    /// How long the breaker stays open before it sends probes. Under the adaptive policy this is
    /// the shortest such time, and the default is 100ms.
    #[serde(with = "One::<Period>")]
    #[schemars(extend("default" = format_duration(DEFAULT_RESET_TIMEOUT).to_string()))]
    reset_timeout: Option<Duration>,
    /// If set, the open time doubles with each trip since the breaker last closed, up to this.
    /// Under the adaptive policy the default is 1s, or `reset_timeout` if that is longer.
    #[serde(with = "One::<Period>")]
    max_reset_timeout: Option<Duration>,
    /// The number of probes over which recovery is judged. After this many, the next probe decides:
    /// the breaker closes if the failure rate of the latest ones is below `error_threshold`, and
    /// otherwise opens again. Only for the fixed policy.
    #[serde(with = "One::<Calls>")]
    half_open_attempts: NonZeroU32,
    /// Closes the breaker on a count of successful probes instead of their failure rate. Any failed
    /// probe opens it again. Only for the fixed policy.
    close_on: Option<CloseOn>,
    /// The most probes that may be in flight at once. Unless set, as many are sent as the decision
    /// still needs.
    #[serde(with = "One::<Calls>")]
    half_open_max_calls: Option<NonZeroU32>,
    /// If set, this many trips without closing lock the breaker open until an operator resets it.
    /// Each failed probe is a trip, and the adaptive policy probes often, so set `reset_timeout`
    /// with it there.
    #[serde(with = "One::<Calls>")]
    lock_after_trips: Option<NonZeroU32>,
    /// The HTTP statuses that count as failures. A GraphQL body still reaches the client.
    error_status_codes: StatusCodes,
    /// The HTTP statuses that count as neither success nor failure, because a caller can provoke
    /// them. `error_status_codes` wins over this list.
    ignored_status_codes: StatusCodes,
    /// Values of an error's `extensions.code` that make a response a failure, even with status 200
    /// and with data. They are compared before any masking, and an error without a code has
    /// `DOWNSTREAM_SERVICE_ERROR`. A call that got no GraphQL response has the router's code, such
    /// as `SUBGRAPH_REQUEST_TIMEOUT`.
    error_codes: Vec<String>,
    /// Values of `extensions.code` that make a response count as neither success nor failure,
    /// whatever its status, if all of its errors have one. Such a response is not retried. The
    /// `SUBREQUEST_HTTP_ERROR` that the router adds for a status other than 2xx need not be listed.
    ignored_error_codes: Vec<String>,
    /// If set, a call that takes longer counts as a failure, even if its client has left by then.
    /// Its answer is still delivered. Time in the router's queue does not count.
    #[serde(with = "One::<Period>")]
    slow_call_threshold: Option<Duration>,
    /// Separate breakers for parts of the subgraph, at most 100. The first scope that matches takes
    /// the whole call, and a call that none matches goes to the subgraph's own breaker. A scope
    /// inherits the settings that it leaves out, and cannot have scopes itself.
    scopes: Vec<Scope>,
}

impl Default for Block {
    fn default() -> Self {
        Self {
            enabled: false,
            policy: Policy::Fixed,
            mode: Mode::Enforce,
            error_threshold: Ratio::new(0.5).expect("a half is a share"),
            volume_threshold: const { NonZeroU32::new(5).unwrap() },
            trip_on: None,
            reset_timeout: None,
            max_reset_timeout: None,
            half_open_attempts: const { NonZeroU32::new(10).unwrap() },
            close_on: None,
            half_open_max_calls: None,
            lock_after_trips: None,
            error_status_codes: StatusCodes::exactly(&[500, 502, 503, 504]),
            ignored_status_codes: StatusCodes::exactly(&[400, 401, 403, 413, 429, 431]),
            error_codes: Vec::new(),
            ignored_error_codes: Vec::new(),
            slow_call_threshold: None,
            scopes: Vec::new(),
        }
    }
}

impl TryFrom<Block> for CircuitBreaker {
    type Error = String;

    fn try_from(block: Block) -> Result<Self, String> {
        let adaptive = AdaptiveSettings::default();
        let (reset_timeout, max_reset_timeout) =
            match (block.policy, block.reset_timeout, block.max_reset_timeout) {
                (Policy::Fixed, first, cap) => (first.unwrap_or(DEFAULT_RESET_TIMEOUT), cap),
                (Policy::Adaptive, Some(first), None) => {
                    (first, Some(adaptive.max_reset_timeout.max(first)))
                }
                (Policy::Adaptive, first, cap) => {
                    let cap = cap.unwrap_or(adaptive.max_reset_timeout);
                    (first.unwrap_or(adaptive.reset_timeout.min(cap)), Some(cap))
                }
            };
        if let Some(cap) = block.max_reset_timeout.filter(|cap| *cap < reset_timeout) {
            return Err(format!(
                "`max_reset_timeout` ({}) is below `reset_timeout` ({}), so the open time could never grow to it",
                format_duration(cap),
                format_duration(reset_timeout)
            ));
        }
        let threshold = block.error_threshold;
        let mut settings = Settings::default();
        settings.trip = block.trip_on.map_or(
            TripRule::Rate {
                threshold,
                sample: block.volume_threshold,
            },
            |on| on.0,
        );
        settings.recovery = match block.close_on {
            Some(CloseOn { successes }) => RecoveryRule::Successes(successes),
            None => RecoveryRule::Rate {
                threshold,
                sample: block.half_open_attempts,
            },
        };
        settings.reset_timeout = reset_timeout;
        settings.max_reset_timeout = max_reset_timeout;
        settings.half_open_max_calls = block.half_open_max_calls;
        settings.lock_after_trips = block.lock_after_trips;
        Ok(Self {
            enabled: block.enabled,
            policy: block.policy,
            mode: block.mode,
            settings,
            error_status_codes: block.error_status_codes,
            ignored_status_codes: block.ignored_status_codes,
            error_codes: block.error_codes,
            ignored_error_codes: block.ignored_error_codes,
            slow_call_threshold: block.slow_call_threshold,
            scopes: block.scopes,
        })
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "FailureCount")]
#[schemars(with = "FailureCount", !try_from)]
struct TripOn(TripRule);

/// A count of failures that opens the breaker: in a row, unless `within` or `decay` is set.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
struct FailureCount {
    /// The number of failures that opens the breaker.
    #[serde(with = "One::<Calls>")]
    failures: NonZeroU32,
    /// Counts the failures among this many of the latest calls, even before there have been that
    /// many.
    #[serde(with = "One::<Calls>", default)]
    within: Option<NonZeroU32>,
    /// Each success multiplies the count of failures by this and rounds it down. It must be below
    /// 1, and cannot be combined with `within`.
    #[serde(with = "One::<Fraction>", default)]
    decay: Option<f64>,
}

impl TryFrom<FailureCount> for TripOn {
    type Error = String;

    fn try_from(
        FailureCount {
            failures,
            within,
            decay,
        }: FailureCount,
    ) -> Result<Self, String> {
        match (within, decay.and_then(Ratio::new)) {
            (Some(_), Some(_)) => {
                Err("`within` and `decay` are two ways to forget failures; keep one".into())
            }
            (Some(sample), None) if failures > sample => Err(format!(
                "`failures` ({failures}) is above `within` ({sample}), so the breaker could never open"
            )),
            (None, Some(decay)) if decay.get() >= 1.0 => {
                Err("`decay` must be below 1, or no success could ever lower the count".into())
            }
            (Some(sample), None) => Ok(Self(TripRule::Within { failures, sample })),
            (None, Some(decay)) => Ok(Self(TripRule::Decaying { failures, decay })),
            (None, None) => Ok(Self(TripRule::InARow { failures })),
        }
    }
}

/// A count of successful probes that closes the breaker. Any failure reopens it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CloseOn {
    /// The number of successful probes that closes the breaker.
    #[serde(with = "One::<Calls>")]
    successes: NonZeroU32,
}
