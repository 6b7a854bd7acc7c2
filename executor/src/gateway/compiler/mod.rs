//! Parses and plans, and keeps the results in a `cache` for each.
//!
//! A query is looked up by its text, and then by its [`Template`], which it has in common with the queries that differ
//! from it only in their literals.

mod steps;
mod warm_up;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fusegate_config::Config;
use fusegate_planner::{FallbackValues, PlanError, Supergraph, Template, sum_heap_size};
use quick_cache::Equivalent;
use tokio::time::{Instant, timeout_at};

pub use self::steps::limits;
use self::steps::{Parsed, Planned, Steps};
use super::cache::{Cache, Made};
use super::refusal;
use super::threads::{in_place, off_thread};
use crate::compare::same_bytes;
use crate::compiled::{CompiledPlan, hash_of};
use crate::error::RequestError;
use crate::fallback_values::fallback_values;
use crate::future::pin_in_place;
use crate::json::decode_string;
use crate::prepared::{ParsedOperation, ParsedQuery, PlanKey};
use crate::request::{Request, operation_name};
use crate::subgraphs::Subgraphs;
use crate::telemetry::{Span, metrics};

/// Turns requests into parsed operations, and those into compiled plans.
pub(super) struct Compiler {
    steps: Arc<Steps>,
    queries: Cache<RawQueryKey, ParsedQuery>,
    templates: Cache<TemplateKey, Arc<ParsedOperation>>,
    plans: Cache<PlanKey, Planned>,
    next_id: AtomicU64,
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
        *self.0 == *key.query && same_bytes(self.1, &key.operation_name)
    }
}

/// The text of a template, and the name of its operation.
type TemplateKey = (String, Option<String>);

impl Compiler {
    pub(super) fn new(
        supergraph: Arc<Supergraph>,
        config: Arc<Config>,
        subgraphs: Subgraphs,
    ) -> Self {
        let entries = config.cache.supergraph.query_plans.max_entries;
        // Whoever loaded the two files has reported the values that do not fit.
        let (fallback_values, _) = fallback_values(&supergraph, &config);
        let steps = Arc::new(Steps {
            fallback_values: Arc::new(fallback_values),
            supergraph,
            config,
            subgraphs,
        });
        Self {
            steps,
            queries: Cache::new(entries),
            templates: Cache::new(entries),
            plans: Cache::new(entries),
            next_id: AtomicU64::new(0),
        }
    }

    pub(super) fn supergraph(&self) -> &Arc<Supergraph> {
        &self.steps.supergraph
    }

    pub(super) fn fallback_values(&self) -> &FallbackValues {
        &self.steps.fallback_values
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
                && let key = (template.text, name.as_deref().map(String::from))
                && let Ok(parsed) = self.template(key).await
            {
                let (literals, hash) = (Some(Arc::new(template.literals)), hash_of(&text));
                return Ok(Made::Cheap {
                    value: ParsedQuery {
                        parsed,
                        literals,
                        hash,
                    },
                    fingerprint: hash,
                });
            }
            let made = self.parse(&text, name.as_deref()).await?;
            Ok(made.map(|parsed| ParsedQuery {
                hash: parsed.hash,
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
        if let Some(parsed) = in_place(|| self.steps.parse_if_cheap(id, text, name)).await? {
            return parsed.map(|parsed| Made::Cheap {
                fingerprint: parsed.hash,
                value: parsed,
            });
        }
        let steps = Arc::clone(&self.steps);
        let (text, name) = (text.to_owned(), name.map(String::from));
        let parsed = off_thread(move || steps.parse(id, &text, name.as_deref())).await?;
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
                in_place(|| self.steps.plan_if_cheap(&parsed.operation, key)).await?
            {
                // The key will not do as a fingerprint: an operation that is parsed again has a new id.
                return Ok(Made::Cheap {
                    value: planned,
                    fingerprint: parsed.hash,
                });
            }
            let (steps, parsed, key) = (Arc::clone(&self.steps), Arc::clone(parsed), key.clone());
            match off_thread(move || steps.plan(&parsed.operation, &key)).await? {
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
