//! `telemetry.hive`: usage reports for Hive Console.

use std::time::Duration;

use fusegate_breaker::Ratio;
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::values::{Between, HttpUrl, MAX_ENTRIES, One, Period, Secret, Share};

type Entries = Between<usize, 1, MAX_ENTRIES>;

/// What is reported to Hive Console.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HiveConsole {
    /// An access token that may report usage. `HIVE_ACCESS_TOKEN` wins over it.
    pub token: Secret<String>,
    /// The target, as `organization/project/target` or by its id. A token that starts with `hvo1/`,
    /// `hvp1/` or `hvu1/` needs it.
    #[serde(default)]
    pub target: Option<String>,
    /// Reports of which operations ran, and which parts of the schema they used.
    pub usage_reporting: UsageReporting,
}

impl HiveConsole {
    /// Whether the token serves several targets. Hive's older tokens are each for one, and name it themselves.
    pub fn needs_target(&self) -> bool {
        let token = self.token.expose().trim();
        ["hvo1/", "hvp1/", "hvu1/"]
            .iter()
            .any(|prefix| token.starts_with(prefix))
    }
}

/// Reports of which operations ran, and which parts of the schema they used.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UsageReporting {
    /// Whether usage is reported.
    pub enabled: bool,
    /// Where reports are sent, for a Hive of your own. The target is added to its path. The default
    /// is `https://app.graphql-hive.com/usage`.
    #[serde(with = "One::<HttpUrl>")]
    pub endpoint: Secret<Url>,
    /// Which share of operations is reported.
    pub sampling: UsageSampling,
    /// The names of operations that are not reported, or an expression over `.request` that is true
    /// for them.
    pub exclude: Vec<String>,
    /// The number of operations at which a report is sent. It is also sent at 2 MiB, and an
    /// operation that alone is larger is dropped.
    #[serde(with = "One::<Entries>")]
    pub buffer_size: usize,
    /// How often a report that is not full is sent.
    #[serde(with = "One::<Period>")]
    pub flush_interval: Duration,
    /// The time allowed for connecting.
    #[serde(with = "One::<Period>")]
    pub connect_timeout: Duration,
    /// The time allowed for one attempt to send a report. After a timeout, a broken connection, or
    /// status 408, 429 or 5xx, a report is tried again after 0.5, 1 and 2 seconds, and is then
    /// lost.
    #[serde(with = "One::<Period>")]
    pub request_timeout: Duration,
    /// Whether any certificate is accepted. Use it only for testing.
    pub accept_invalid_certs: bool,
    /// Whether a variable counts as using only the input fields that were sent, instead of all that
    /// its type has.
    pub process_variables: bool,
}

impl Default for UsageReporting {
    fn default() -> Self {
        let endpoint = Url::parse("https://app.graphql-hive.com/usage").expect("it is a URL");
        Self {
            enabled: false,
            endpoint: Secret::new(endpoint),
            sampling: UsageSampling::default(),
            exclude: Vec::new(),
            buffer_size: 1000,
            flush_interval: Duration::from_secs(5),
            connect_timeout: Duration::from_secs(5),
            request_timeout: Duration::from_secs(15),
            accept_invalid_certs: false,
            process_variables: false,
        }
    }
}

/// Which share of operations is reported.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UsageSampling {
    /// The chance that an operation is reported.
    #[serde(with = "One::<Share>")]
    pub rate: Ratio,
    /// If set, the first operation of each kind is reported, whatever the rate.
    pub at_least_once: Option<AtLeastOnce>,
}

impl Default for UsageSampling {
    fn default() -> Self {
        Self {
            rate: Ratio::new(1.0).expect("1 is a ratio"),
            at_least_once: None,
        }
    }
}

/// Reports the first of each kind of operation, whatever the rate.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AtLeastOnce {
    /// The parts that make two operations the same kind.
    pub key: Vec<SamplingKey>,
    /// The most kinds that are remembered. One that was forgotten is reported again.
    #[serde(default = "max_distinct_keys", with = "One::<Entries>")]
    pub max_distinct_keys: usize,
}

fn max_distinct_keys() -> usize {
    100_000
}

/// A part of an operation that tells its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SamplingKey {
    /// The operation's name.
    OperationName,
    /// Whether it is a query, a mutation or a subscription.
    OperationType,
    /// The operation's text, as it is reported.
    OperationBody,
}
