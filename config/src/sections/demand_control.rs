//! `demand_control`.

use std::collections::BTreeMap;

use http::HeaderName;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::values::{ExposedHeader, HeaderSwitch, One};

/// The size of a list of which nothing else is known. A list of no items would make all inside it free.
const DEFAULT_LIST_SIZE: u64 = 10;

/// Limits on what an operation may cost.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DemandControl {
    /// Whether the cost of operations is estimated. Unless it is true, the rest of this section is
    /// ignored.
    pub enabled: bool,
    /// The limit on a whole operation.
    pub operation_cost: OperationCost,
    /// Limits on what one operation may ask of each subgraph, over all of its fetches.
    #[serde(default)]
    pub subgraphs_budget: Option<SubgraphsBudget>,
    /// The number of items that is assumed for a list which `@listSize` does not size. It is at
    /// least 1.
    #[serde(default)]
    pub default_list_size: DefaultListSize,
    /// How the actual cost of an operation is counted once it has run. That cost is reported and
    /// never enforced, and is counted only while a header, a span or a metric would show it.
    #[serde(default)]
    pub actual_cost_mode: ActualCostMode,
}

impl DemandControl {
    /// The most that one operation may ask of a subgraph, and whether that is enforced.
    pub fn budget(&self, subgraph: &str) -> Option<(u64, CostMode)> {
        let budgets = self.subgraphs_budget.as_ref()?;
        let budget = budgets.subgraphs.get(subgraph).copied().or(budgets.all)?;
        Some((budget, budgets.mode))
    }

    /// The size that is assumed for a subgraph's lists without `@listSize`.
    pub fn list_size(&self, subgraph: &str) -> u64 {
        let DefaultListSize { all, subgraphs } = &self.default_list_size;
        subgraphs.get(subgraph).copied().unwrap_or(*all)
    }
}

/// The limit on a whole operation.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OperationCost {
    /// The highest estimated cost that is allowed.
    pub max: u64,
    /// What happens to an operation above `max`.
    pub mode: CostMode,
    /// Response headers that tell clients the costs. Each is off unless set. Streams have none of
    /// them, and a deferred response has none for the actual cost.
    #[serde(default)]
    pub expose_headers: CostHeaders,
}

/// What happens above a limit on cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CostMode {
    /// The limit is enforced.
    Enforce,
    /// The limit is only reported, in spans and metrics.
    Measure,
}

/// The response headers that tell clients the figures. Each is `true` or a name of your own.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CostHeaders {
    /// The header with the limit; `true` means `X-Cost-Max`.
    #[serde(with = "One::<HeaderSwitch>")]
    max: ExposedHeader,
    /// The header with the estimated cost; `true` means `X-Cost-Estimated`.
    #[serde(with = "One::<HeaderSwitch>")]
    estimated: ExposedHeader,
    /// The header with the actual cost; `true` means `X-Cost-Actual`.
    #[serde(with = "One::<HeaderSwitch>")]
    actual: ExposedHeader,
}

impl CostHeaders {
    /// The header for the limit.
    pub fn max(&self) -> Option<HeaderName> {
        self.max.name("x-cost-max")
    }

    /// The header for the estimate.
    pub fn estimated(&self) -> Option<HeaderName> {
        self.estimated.name("x-cost-estimated")
    }

    /// The header for the actual cost.
    pub fn actual(&self) -> Option<HeaderName> {
        self.actual.name("x-cost-actual")
    }
}

/// The limits on what one operation asks of each subgraph.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SubgraphsBudget {
    /// Whether the fetches to a subgraph that is over its budget are skipped. Its fields are then
    /// null, the other subgraphs answer, and its breaker counts nothing.
    pub mode: CostMode,
    /// The budget of every subgraph that has none of its own.
    #[serde(default)]
    pub all: Option<u64>,
    /// The budgets of single subgraphs.
    #[serde(default)]
    pub subgraphs: BTreeMap<String, u64>,
}

/// The size that is assumed for a list without `@listSize`.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DefaultListSize {
    /// The size for every subgraph that has none of its own.
    pub all: u64,
    /// The sizes for single subgraphs.
    pub subgraphs: BTreeMap<String, u64>,
}

impl Default for DefaultListSize {
    fn default() -> Self {
        Self {
            all: DEFAULT_LIST_SIZE,
            subgraphs: BTreeMap::new(),
        }
    }
}

/// How the cost of an operation that has run is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ActualCostMode {
    /// Counts all that the subgraphs answered, including entity lookups and the fields that only
    /// the router wanted. An entity that appears in several places is fetched, and counted, once.
    #[default]
    BySubgraph,
    /// Counts the fields that the client selected, in each place where they appear, up to 1,000,000
    /// values.
    ByResponseShape,
}
