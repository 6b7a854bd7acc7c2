//! Parses or plans one operation, without a cache and on whichever thread calls it.

use std::sync::Arc;

use fusegate_config::Config;
use fusegate_planner::{
    FallbackValues, Limits, Operation, OperationType, Options, Plan, PlanError, Problem,
    SubgraphField, Supergraph, TopField, plan, plan_if_cheap,
};

use crate::compiled::{BreakerKey, CompiledPlan, hash_of};
use crate::error::RequestError;
use crate::gateway::{refusal, usage};
use crate::prepared::{ParsedOperation, PlanKey};
use crate::subgraphs::Subgraphs;

/// All that the steps read. It is shared with the blocking threads that take the costly ones.
pub(super) struct Steps {
    pub(super) supergraph: Arc<Supergraph>,
    pub(super) config: Arc<Config>,
    pub(super) subgraphs: Subgraphs,
    pub(super) fallback_values: Arc<FallbackValues>,
}

pub(super) type Parsed = Result<Arc<ParsedOperation>, RequestError>;

/// A failure is cached too, so that an operation that cannot be planned is not tried again.
pub(super) type Planned = Result<Arc<CompiledPlan>, PlanError>;

impl Steps {
    pub(super) fn parse(&self, id: u64, text: &str, name: Option<&str>) -> Parsed {
        self.describe(
            id,
            text,
            Operation::parse(&self.supergraph, text, name, &limits(&self.config)),
        )
    }

    pub(super) fn parse_if_cheap(&self, id: u64, text: &str, name: Option<&str>) -> Option<Parsed> {
        let parsed =
            Operation::parse_if_cheap(&self.supergraph, text, name, &limits(&self.config))?;
        Some(self.describe(id, text, parsed))
    }

    fn describe(&self, id: u64, text: &str, parsed: Result<Operation, Vec<Problem>>) -> Parsed {
        let operation = parsed.map_err(refusal::of_problems)?;
        let guards = operation.guards(&self.supergraph);
        let signature = usage::signature(&self.supergraph, &operation, &self.config);
        let parsed = ParsedOperation::new(id, hash_of(text), operation, guards, signature);
        Ok(Arc::new(parsed))
    }

    pub(super) fn plan(&self, operation: &Operation, key: &PlanKey) -> Planned {
        let planned = self.with_options(operation, key, |options| {
            plan(&self.supergraph, operation, options)
        });
        planned.map(|plan| self.compile(plan, operation, key))
    }

    pub(super) fn plan_if_cheap(&self, operation: &Operation, key: &PlanKey) -> Option<Planned> {
        let planned = self.with_options(operation, key, |options| {
            plan_if_cheap(&self.supergraph, operation, options)
        })?;
        Some(planned.map(|plan| self.compile(plan, operation, key)))
    }

    fn compile(&self, plan: Plan, operation: &Operation, key: &PlanKey) -> Arc<CompiledPlan> {
        Arc::new(CompiledPlan::new(
            plan,
            operation,
            &key.blocked,
            self.supergraph.api_schema(),
            &self.subgraphs,
            &self.config,
            &self.fallback_values,
        ))
    }

    /// Calls `plan` with the planner's options for a key.
    fn with_options<T>(
        &self,
        operation: &Operation,
        key: &PlanKey,
        plan: impl FnOnce(Options<'_>) -> T,
    ) -> T {
        let avoid = |TopField {
                         subgraph,
                         kind,
                         coordinate,
                     }: TopField<'_>| {
            let scope = || {
                let coordinate = coordinate.map(|(ty, field)| format!("{ty}.{field}"));
                self.subgraphs[subgraph].scope(kind, coordinate.as_slice())
            };
            let guards_it =
                |breaker: &BreakerKey| breaker.subgraph == subgraph && breaker.scope == scope();
            // A live subscription ignores its breaker, and a new one has nowhere else to go.
            kind != OperationType::Subscription && key.avoided.iter().any(guards_it)
        };
        // Without rerouting, a blocked field is not taken from another subgraph either.
        let reroutes = self.config.query_planner.avoid_open_subgraphs;
        let is_blocked = |field: SubgraphField<'_>| {
            let mut keys = key.blocked.iter();
            keys.any(|key| {
                (key.subgraph == field.subgraph || !reroutes) && key.has_coordinate(field)
            })
        };
        let (conditions, labels) = key.choices.split_at(operation.conditions().len());
        plan(Options {
            conditions,
            labels,
            denied: &key.denied,
            nulls_in_place: key.nulls_in_place,
            avoid: (!key.avoided.is_empty()).then_some(&avoid),
            blocked: (!key.blocked.is_empty()).then_some(&is_blocked),
            defers: key.defers,
            is_priced: self.config.demand_control.is_some(),
            fallback_values: Some(&*self.fallback_values).filter(|values| !values.is_empty()),
            deadline: std::time::Instant::now().checked_add(self.config.query_planner.timeout),
        })
    }
}

/// The configured limits on an operation.
pub fn limits(config: &Config) -> Limits {
    let limits = &config.limits;
    Limits {
        tokens: limits.max_tokens.n,
        depth: limits.max_depth.n,
        depth_counts_fragments: !limits.max_depth.flatten_fragments,
        depth_counts_introspection: !limits.max_depth.ignore_introspection,
        aliases: limits.max_aliases.n,
        directives: limits.max_directives.n,
        expanded_fields: limits.max_expanded_fields,
        height: limits.max_height.map(|limit| limit.n),
        root_fields: limits.max_root_fields.map(|limit| limit.n),
    }
}
