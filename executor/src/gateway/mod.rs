//! The way in: prepare a request, then execute it or subscribe to it.
//!
//! `prepare` parses and plans through the `compiler`, checks the `variables` and has `authorize`
//! judge the caller. `execute` answers a query or mutation, `defer` does so in parts, and
//! `subscribe` completes each event. All three go through `run_plans`, which asks `detour` for the plan
//! that suits the breakers as they are now, and `rerun` whether another could do better.

mod authorize;
mod batch;
mod blocked;
mod cache;
mod call_kinds;
mod compiler;
mod defer;
mod demand_control;
mod detour;
mod execute;
mod introspect;
mod labels;
mod prepare;
mod read_ahead;
mod refusal;
mod rerun;
mod run_plans;
mod subscribe;
mod threads;
mod usage;
mod variables;

use std::sync::Arc;

use fusegate_breaker::Priority;
use fusegate_config::{Config, PriorityRule};
use fusegate_planner::{FallbackValues, Supergraph};
use tokio::time::Instant;

pub use self::batch::BatchBudget;
pub use self::call_kinds::first_fields;
use self::compiler::Compiler;
pub use self::compiler::limits;
pub use self::defer::LaterParts;
pub use self::labels::{EnabledLabels, Labels};
pub use self::threads::{in_place, off_thread};
use crate::breakers::Breakers;
use crate::prepared::Prepared;
use crate::request::Client;
use crate::run::RunContext;
use crate::subgraphs::Subgraphs;
use crate::telemetry::Span;

/// Answers requests for one supergraph under one configuration.
pub struct Gateway {
    config: Arc<Config>,
    subgraphs: Subgraphs,
    breakers: Arc<Breakers>,
    labels: Labels,
    compiler: Compiler,
}

impl Gateway {
    /// A gateway with empty caches. `breakers` are those that `subgraphs` were made with.
    pub fn new(
        supergraph: Arc<Supergraph>,
        config: Arc<Config>,
        subgraphs: Subgraphs,
        breakers: Arc<Breakers>,
    ) -> Self {
        let labels = Labels::new(&supergraph, &config);
        Self {
            compiler: Compiler::new(supergraph, Arc::clone(&config), subgraphs.clone()),
            config,
            subgraphs,
            breakers,
            labels,
        }
    }

    /// Plans the operations that the `former` gateway was asked for most, until the `deadline`. Gives the number of
    /// plans.
    pub async fn warm_up(&self, former: &Self, deadline: Instant) -> usize {
        self.compiler.warm_up(&former.compiler, deadline).await
    }

    /// The configured fallback values that fit its supergraph.
    pub fn fallback_values(&self) -> &FallbackValues {
        self.compiler.fallback_values()
    }

    /// What a run needs for this request. `span` is the parent of its fetches' spans.
    fn context<'a>(
        &'a self,
        prepared: &'a Prepared,
        client: &'a Client,
        span: &'a Span,
    ) -> RunContext<'a> {
        RunContext {
            config: &self.config,
            subgraphs: &self.subgraphs,
            prepared,
            client,
            priority: self.priority(prepared, client),
            span,
        }
    }

    fn priority(&self, prepared: &Prepared, client: &Client) -> Priority {
        let rules = &self.config.traffic_shaping.priorities;
        if rules.is_empty() {
            return Priority::Normal;
        }
        let name_header = &self.config.telemetry.client_identification.name_header;
        let client_name = client.headers.get(name_header);
        PriorityRule::apply(
            rules,
            prepared.operation().name().unwrap_or_default(),
            client_name.map_or("", |name| name.to_str().unwrap_or_default()),
        )
    }
}
