//! Parses and plans, off the request threads, and keeps the results.
//!
//! Requests for the same missing entry wait for one of them to make it, so neither a new query nor a trip
//! causes a stampede. Both caches are bounded in entries and in bytes.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fusegate_config::Config;
use fusegate_planner::{Operation, OperationType, Options, PlanError, Supergraph, TopField};
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, Equivalent, OptionsBuilder, Weighter};
use smallvec::SmallVec;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use super::refusal;
use crate::error::RequestError;
use crate::program::{Program, Way, hash_of};
use crate::request::Request;
use crate::subgraph::Subgraphs;
use crate::telemetry::{Span, metrics};

/// An entry weighs at least this, and a cache holds this much for each entry that it is set to.
const BYTES_PER_ENTRY: usize = 128 * 1024;
/// About what a byte of an operation's text becomes once it is parsed.
const BYTES_PER_TEXT_BYTE: usize = 24;

/// Enough that a few slow operations leave room for others, and few enough to bound the memory of planning.
static WORKERS: Semaphore = Semaphore::const_new(8);

pub(super) struct Compiler {
    shared: Arc<Shared>,
    operations: Cache<Spelling, Arc<Parsed>, Weigher>,
    programs: Cache<Variant, Result<Arc<Program>, PlanError>, Weigher>,
    next_id: AtomicU64,
}

struct Shared {
    supergraph: Arc<Supergraph>,
    config: Arc<Config>,
    subgraphs: Subgraphs,
}

pub(super) struct Parsed {
    pub(super) id: u64,
    pub(super) hash: u64,
    pub(super) operation: Operation,
}

/// Everything that a plan depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Variant {
    pub(super) operation: u64,
    /// The values of the operation's conditions, then the states of the override labels.
    pub(super) choices: SmallVec<[bool; 16]>,
    /// Sorted.
    pub(super) avoided: SmallVec<[Way; 2]>,
}

/// A query and an operation name, as they were spelt in JSON.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Spelling(Box<[u8]>, Box<[u8]>);

impl Equivalent<Spelling> for (&[u8], &[u8]) {
    fn equivalent(&self, key: &Spelling) -> bool {
        *self == (&key.0[..], &key.1[..])
    }
}

#[derive(Clone)]
struct Weigher;

impl Weighter<Spelling, Arc<Parsed>> for Weigher {
    fn weight(&self, key: &Spelling, _: &Arc<Parsed>) -> u64 {
        (key.0.len() * BYTES_PER_TEXT_BYTE).max(BYTES_PER_ENTRY) as u64
    }
}

impl Weighter<Variant, Result<Arc<Program>, PlanError>> for Weigher {
    fn weight(&self, _: &Variant, program: &Result<Arc<Program>, PlanError>) -> u64 {
        program.as_ref().map_or(0, |program| program.weight()).max(BYTES_PER_ENTRY) as u64
    }
}

impl Compiler {
    pub(super) fn new(supergraph: Arc<Supergraph>, config: Arc<Config>, subgraphs: Subgraphs) -> Self {
        let entries = config.cache.supergraph.query_plans.max_entries;
        let shared = Arc::new(Shared { supergraph, config, subgraphs });
        Self { shared, operations: cache(entries), programs: cache(entries), next_id: AtomicU64::new(0) }
    }

    pub(super) fn supergraph(&self) -> &Arc<Supergraph> {
        &self.shared.supergraph
    }

    pub(super) fn empty_caches(&self) {
        self.operations.clear();
        self.programs.clear();
    }

    pub(super) async fn operation(
        &self,
        request: &Request,
        span: &Span,
        deadline: Instant,
    ) -> Result<Arc<Parsed>, RequestError> {
        let (span, cached) = (span.child("graphql.parse"), self.operations.get(&request.spelling()));
        span.set("cache.hit", cached.is_some());
        match cached {
            Some(parsed) => Ok(parsed),
            None => Box::pin(timeout_at(deadline, self.parse(request))).await.map_err(|_| refusal::timed_out())?,
        }
    }

    async fn parse(&self, request: &Request) -> Result<Arc<Parsed>, RequestError> {
        let (query, name) = request.spelling();
        let parse = async {
            let (shared, id) = (Arc::clone(&self.shared), self.next_id.fetch_add(1, Ordering::Relaxed));
            let (text, name) = (String::from(request.query()), request.operation_name().map(String::from));
            let parse = move || {
                let operation =
                    Operation::parse(&shared.supergraph, &text, name.as_deref(), &super::limits(&shared.config));
                Ok(Arc::new(Parsed { id, hash: hash_of(&text), operation: operation.map_err(refusal::of_problems)? }))
            };
            off_thread(parse).await?
        };
        self.operations.get_or_insert_async(&Spelling(query.into(), name.into()), parse).await
    }

    pub(super) async fn program(
        &self,
        parsed: &Arc<Parsed>,
        variant: &Variant,
        span: &Span,
        deadline: Instant,
    ) -> Result<Arc<Program>, RequestError> {
        let (span, cached) = (span.child("graphql.plan"), self.programs.get(variant));
        span.set("cache.hit", cached.is_some());
        metrics().inspect(|metrics| metrics.plan_cache(cached.is_some()));
        let planned = match cached {
            Some(planned) => planned,
            None => {
                Box::pin(timeout_at(deadline, self.plan(parsed, variant))).await.map_err(|_| refusal::timed_out())??
            }
        };
        planned.map_err(refusal::of_plan)
    }

    async fn plan(
        &self,
        parsed: &Arc<Parsed>,
        variant: &Variant,
    ) -> Result<Result<Arc<Program>, PlanError>, RequestError> {
        let plan = async {
            let (shared, parsed, variant, started) =
                (Arc::clone(&self.shared), Arc::clone(parsed), variant.clone(), Instant::now());
            let planned = off_thread(move || shared.plan(&parsed.operation, &variant)).await?;
            metrics().inspect(|metrics| metrics.planned(started.elapsed(), self.programs.len() + 1));
            // Running out of time says more about the machine's load than about the operation.
            if matches!(planned, Err(PlanError::TimedOut)) {
                Err(refusal::of_plan(PlanError::TimedOut))
            } else {
                Ok(planned)
            }
        };
        self.programs.get_or_insert_async(variant, plan).await
    }
}

impl Shared {
    fn plan(&self, operation: &Operation, variant: &Variant) -> Result<Arc<Program>, PlanError> {
        let avoid = |TopField { subgraph, kind, coordinate }: TopField<'_>| {
            let lane = || {
                self.subgraphs[subgraph].lane(kind, coordinate.map(|(ty, field)| format!("{ty}.{field}")).as_slice())
            };
            // A live subscription goes on whatever its breaker says, and a new one has nowhere else to go.
            kind != OperationType::Subscription
                && variant.avoided.iter().any(|way| way.0 == subgraph && way.1 == lane())
        };
        let (conditions, labels) = variant.choices.split_at(operation.conditions().len());
        let deadline = std::time::Instant::now().checked_add(self.config.query_planner.timeout);
        let options = Options { conditions, labels, avoid: (!variant.avoided.is_empty()).then_some(&avoid), deadline };
        let plan = fusegate_planner::plan(&self.supergraph, operation, options)?;
        Ok(Arc::new(Program::new(plan, operation, &self.subgraphs, &self.config)))
    }
}

/// Does work that takes long enough to hold up other requests.
pub(super) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, RequestError> {
    let permit = WORKERS.acquire().await;
    let done = tokio::task::spawn_blocking(move || (work(), drop(permit))).await;
    done.map(|(result, ())| result).map_err(|_| refusal::internal())
}

fn cache<K: Eq + Hash, V: Clone>(entries: usize) -> Cache<K, V, Weigher>
where
    Weigher: Weighter<K, V>,
{
    // An entry must fit in one shard, so a small cache has few.
    let (shards, bytes) = ((entries / 256).clamp(1, 16), (entries * BYTES_PER_ENTRY) as u64);
    match OptionsBuilder::new().shards(shards).estimated_items_capacity(entries.max(1)).weight_capacity(bytes).build() {
        Ok(options) => {
            Cache::with_options(options, Weigher, DefaultHashBuilder::default(), DefaultLifecycle::default())
        }
        Err(_) => Cache::with_weighter(entries, bytes, Weigher),
    }
}
