//! Parses and plans, and keeps the results in a `cache` for each.
//!
//! A query is looked up by its text, and then by its [`Template`], which it has in common with the queries that differ
//! from it only in their literals.

mod warm_up;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fusegate_config::Config;
use fusegate_planner::{
    FallbackValues, Limits, Literals, Operation, OperationType, Options, Plan, PlanError, Problem,
    SubgraphField, Supergraph, Template, TopField, plan, plan_if_cheap, sum_heap_size,
};
use quick_cache::Equivalent;
use tokio::time::{Instant, timeout_at};

use super::cache::{Cache, Made};
use super::refusal;
use super::threads::{in_place, off_thread};
use crate::compiled::{BreakerKey, CompiledPlan, hash_of};
use crate::error::RequestError;
use crate::fallback_values::fallback_values;
use crate::future::pin_in_place;
use crate::json::decode_string;
use crate::prepared::{ParsedOperation, PlanKey};
use crate::request::{Request, operation_name};
use crate::subgraphs::Subgraphs;
use crate::telemetry::{Span, metrics};

/// Turns requests into parsed operations, and those into compiled plans.
pub(super) struct Compiler {
    shared: Arc<Shared>,
    queries: Cache<RawQueryKey, ParsedQuery>,
    templates: Cache<TemplateKey, Arc<ParsedOperation>>,
    plans: Cache<PlanKey, Planned>,
    next_id: AtomicU64,
}

/// What the work on a blocking thread needs.
struct Shared {
    supergraph: Arc<Supergraph>,
    config: Arc<Config>,
    subgraphs: Subgraphs,
    fallback_values: Arc<FallbackValues>,
}

/// A query and an operation name as raw JSON, so that a cache hit decodes nothing.
#[derive(Clone, PartialEq, Eq, Hash)]
struct RawQueryKey {
    query: Box<[u8]>,
    operation_name: Box<[u8]>,
}

sum_heap_size!(RawQueryKey: query, operation_name);

/// Lets a lookup borrow from the request. The pair hashes as the key's two fields do.
impl Equivalent<RawQueryKey> for (&[u8], &[u8]) {
    fn equivalent(&self, key: &RawQueryKey) -> bool {
        *self == (&key.query[..], &key.operation_name[..])
    }
}

/// The text of a template, and the name of its operation.
type TemplateKey = (String, Option<String>);

/// What a query's text gives.
#[derive(Clone)]
pub(super) struct ParsedQuery {
    pub(super) parsed: Arc<ParsedOperation>,
    /// Set if `parsed` is of the query's template.
    pub(super) literals: Option<Arc<Literals>>,
}

// A shared operation counts for each query, as any one of them may be the last to keep it.
sum_heap_size!(ParsedQuery: parsed, literals);

type Parsed = Result<Arc<ParsedOperation>, RequestError>;

/// A failure is cached too, so that an operation that cannot be planned is not tried again.
type Planned = Result<Arc<CompiledPlan>, PlanError>;

impl Compiler {
    pub(super) fn new(
        supergraph: Arc<Supergraph>,
        config: Arc<Config>,
        subgraphs: Subgraphs,
    ) -> Self {
        let entries = config.cache.supergraph.query_plans.max_entries;
        // Whoever loaded the two files has reported the values that do not fit.
        let (fallback_values, _) = fallback_values(&supergraph, &config);
        let shared = Arc::new(Shared {
            fallback_values: Arc::new(fallback_values),
            supergraph,
            config,
            subgraphs,
        });
        Self {
            shared,
            queries: Cache::new(entries),
            templates: Cache::new(entries),
            plans: Cache::new(entries),
            next_id: AtomicU64::new(0),
        }
    }

    pub(super) fn supergraph(&self) -> &Arc<Supergraph> {
        &self.shared.supergraph
    }

    pub(super) fn fallback_values(&self) -> &FallbackValues {
        &self.shared.fallback_values
    }

    pub(super) fn cached_plans(&self) -> impl Iterator<Item = Arc<CompiledPlan>> {
        self.plans.values().filter_map(Result::ok)
    }

    pub(super) fn empty_caches(&self) {
        self.queries.clear();
        self.templates.clear();
        self.plans.clear();
    }

    pub(super) async fn query(
        &self,
        request: &Request,
        span: &Span,
        deadline: Instant,
    ) -> Result<ParsedQuery, RequestError> {
        let span = span.child("graphql.parse");
        let (query, name) = request.raw_query_key();
        let cached = self.queries.get(&(query, name));
        span.set("cache.hit", cached.is_some());
        if let Some(query) = cached {
            return Ok(query);
        }
        let key = RawQueryKey {
            query: query.into(),
            operation_name: name.into(),
        };
        // Boxed, so that a hit does not pay for the larger future.
        let parsing = pin_in_place(|| timeout_at(deadline, self.parse_once(key)));
        parsing.await.map_err(|_| refusal::timed_out())?
    }

    async fn parse_once(&self, key: RawQueryKey) -> Result<ParsedQuery, RequestError> {
        let parse = async {
            let (text, name) = (
                decode_string(&key.query),
                operation_name(&key.operation_name),
            );
            // If the template is refused, so is the query. That is then parsed too, for errors about its own text.
            if let Some(template) = Template::of(&text, self.supergraph().pinned_arguments())
                && let Ok(parsed) = self
                    .template((template.text, name.as_deref().map(String::from)))
                    .await
            {
                let literals = Some(Arc::new(template.literals));
                return Ok(Made::Cheap {
                    value: ParsedQuery { parsed, literals },
                    fingerprint: hash_of(&text),
                });
            }
            let made = self.parse(&text, name.as_deref()).await?;
            Ok(made.map(|parsed| ParsedQuery {
                parsed,
                literals: None,
            }))
        };
        self.queries.get_or_make(&key, parse).await
    }

    async fn template(&self, key: TemplateKey) -> Parsed {
        if let Some(parsed) = self.templates.get(&key) {
            return Ok(parsed);
        }
        let (text, name) = &key;
        let parse = self.parse(text, name.as_deref());
        self.templates.get_or_make(&key, parse).await
    }

    async fn parse(
        &self,
        text: &str,
        name: Option<&str>,
    ) -> Result<Made<Arc<ParsedOperation>>, RequestError> {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        if let Some(parsed) = in_place(|| self.shared.parse_if_cheap(id, text, name)).await? {
            return parsed.map(|parsed| Made::Cheap {
                fingerprint: parsed.hash,
                value: parsed,
            });
        }
        let shared = Arc::clone(&self.shared);
        let (text, name) = (text.to_owned(), name.map(String::from));
        let parsed = off_thread(move || shared.parse(id, &text, name.as_deref())).await?;
        parsed.map(Made::Costly)
    }

    pub(super) async fn plan(
        &self,
        parsed: &Arc<ParsedOperation>,
        key: &PlanKey,
        span: &Span,
        deadline: Instant,
    ) -> Result<Arc<CompiledPlan>, RequestError> {
        let span = span.child("graphql.plan");
        let cached = self.plans.get(key);
        span.set("cache.hit", cached.is_some());
        metrics().inspect(|metrics| metrics.plan_cache(cached.is_some()));
        let planned = match cached {
            Some(planned) => planned,
            None => {
                let planning = pin_in_place(|| timeout_at(deadline, self.plan_once(parsed, key)));
                planning.await.map_err(|_| refusal::timed_out())??
            }
        };
        planned.map_err(refusal::of_plan)
    }

    /// The outer error is one that is not cached.
    async fn plan_once(
        &self,
        parsed: &Arc<ParsedOperation>,
        key: &PlanKey,
    ) -> Result<Planned, RequestError> {
        let plan = async {
            if let Some(planned) =
                in_place(|| self.shared.plan_if_cheap(&parsed.operation, key)).await?
            {
                // The key will not do as a fingerprint: an operation that is parsed again has a new id.
                return Ok(Made::Cheap {
                    value: planned,
                    fingerprint: parsed.hash,
                });
            }
            let (shared, parsed, key) = (Arc::clone(&self.shared), Arc::clone(parsed), key.clone());
            match off_thread(move || shared.plan(&parsed.operation, &key)).await? {
                // Running out of time says more about the machine's load than about the operation.
                Err(PlanError::TimedOut) => Err(refusal::of_plan(PlanError::TimedOut)),
                planned => Ok(Made::Costly(planned)),
            }
        };
        let measured = async {
            let started = Instant::now();
            let made = plan.await;
            metrics().inspect(|metrics| metrics.planned(started.elapsed(), self.plans.len() + 1));
            made
        };
        self.plans.get_or_make(key, measured).await
    }
}

impl Shared {
    fn parse(&self, id: u64, text: &str, name: Option<&str>) -> Parsed {
        self.describe(
            id,
            text,
            Operation::parse(&self.supergraph, text, name, &limits(&self.config)),
        )
    }

    fn parse_if_cheap(&self, id: u64, text: &str, name: Option<&str>) -> Option<Parsed> {
        let parsed =
            Operation::parse_if_cheap(&self.supergraph, text, name, &limits(&self.config))?;
        Some(self.describe(id, text, parsed))
    }

    fn describe(&self, id: u64, text: &str, parsed: Result<Operation, Vec<Problem>>) -> Parsed {
        let operation = parsed.map_err(refusal::of_problems)?;
        let guards = operation.guards(&self.supergraph);
        let signature = super::usage::signature(&self.supergraph, &operation, &self.config);
        let parsed = ParsedOperation::new(id, hash_of(text), operation, guards, signature);
        Ok(Arc::new(parsed))
    }

    fn plan(&self, operation: &Operation, key: &PlanKey) -> Planned {
        let planned = self.with_options(operation, key, |options| {
            plan(&self.supergraph, operation, options)
        });
        planned.map(|plan| self.compile(plan, operation, key))
    }

    fn plan_if_cheap(&self, operation: &Operation, key: &PlanKey) -> Option<Planned> {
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
