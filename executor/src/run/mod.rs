//! One execution of one plan.
//!
//! The `scheduler` starts each `fetch` as soon as those that it waits for have ended. `outbound` writes its
//! body from the data in the `store`, and `inbound` merges its result into the store. At the end,
//! `project` reads the client's `data` out of the store, `nulls` finds the paths of the errors for
//! what is missing from it, and `respond` adds errors and headers.
//! For `@defer`, `incremental` does so once for each part. `fallbacks` decides where a constant
//! replaces a lost field, and `outcome` reports what the client went without.
//!
//! A run is a single future that owns all of its state. Its fetches are concurrent but never
//! spawned, so dropping the run cancels them.

mod call_log;
mod cost;
mod entity_memo;
mod error_paths;
mod fallbacks;
mod fetch;
mod fields;
mod from_context;
mod inbound;
mod incremental;
mod loss;
mod nulls;
mod outbound;
mod outcome;
mod project;
mod report;
mod representations;
mod respond;
mod scheduler;
mod store;
mod subscription;
mod targets;
mod walk;

use std::time::Duration;

use fusegate_breaker::Priority;
use fusegate_config::Config;
use fusegate_planner::Plan;
use fusegate_subgraph::EndpointPermit;
use fusegate_subgraph::breakers::FieldProbe;
use fusegate_subgraph::faults::MAX_ERRORS;
use http::HeaderMap;
use smallvec::SmallVec;

pub(crate) use self::call_log::CallLog;
use self::cost::CostMeter;
use self::fallbacks::Fallbacks;
pub(crate) use self::incremental::IncrementalRun;
use self::nulls::FetchErrors;
pub(crate) use self::scheduler::Fetches;
use self::store::Store;
use self::walk::Walker;
use crate::budget::Budget;
use crate::compiled::{BreakerKey, CompiledPlan};
use crate::error::GraphQLError;
use crate::fields::FieldKey;
use crate::on_error::OnError;
use crate::prepared::Prepared;
use crate::request::Client;
use crate::subgraphs::Subgraphs;
use crate::telemetry::Span;

/// Permits of half-open breakers that were taken while the plan was chosen.
pub(crate) type ProbePermits = Vec<(BreakerKey, EndpointPermit)>;

/// What a run reads, whichever plan it follows.
#[derive(Clone, Copy)]
pub(crate) struct RunContext<'a> {
    pub(crate) config: &'a Config,
    pub(crate) subgraphs: &'a Subgraphs,
    pub(crate) prepared: &'a Prepared,
    pub(crate) client: &'a Client,
    pub(crate) priority: Priority,
    /// The `graphql.execute` span.
    pub(crate) span: &'a Span,
}

/// The state of a query, a mutation or one event of a subscription while its plan runs.
pub(crate) struct Run<'a> {
    context: RunContext<'a>,
    compiled: &'a CompiledPlan,
    /// Each goes to the first fetch behind its breaker.
    permits: ProbePermits,
    /// Held while the run asks for a field whose breaker is half-open.
    field_probe: Option<FieldProbe>,
    /// Whether the plan asks for a blocked field, so that the call stack must reject such calls.
    has_blocked_field: bool,
    store: Store,
    /// For the text of the response.
    output: Budget,
    walker: Walker<'a>,
    response: ResponseParts,
    cost_meter: Option<Box<CostMeter<'a>>>,
    /// `None` unless a field of the plan has a fallback value.
    fallbacks: Option<Box<Fallbacks<'a>>>,
    calls: &'a CallLog,
    role: Role,
    setbacks: Setbacks,
}

/// What a run is among those of its request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The first.
    First,
    /// The first, which tells the call log of overdue fetches so that a detour can race it.
    Raced,
    /// One by another plan, which takes the answers of the calls that have ended from the call log.
    Further,
}

/// The fetches that another plan might do without.
#[derive(Default)]
pub(crate) struct Setbacks {
    /// The breakers that rejected a call for which stale data did not make up.
    pub(crate) rejected: SmallVec<[BreakerKey; 1]>,
    /// Those behind which a call needs another source for any other reason.
    pub(crate) failed: SmallVec<[BreakerKey; 1]>,
    /// Under the adaptive policy, the fields that were lost to a fault and that another subgraph has.
    pub(crate) faulted: Vec<FieldKey>,
    /// The subgraphs whose blocked fields the plan went without.
    pub(crate) blocked_in: Vec<usize>,
    /// Whether a call that selects a field with an open breaker was rejected.
    pub(crate) has_met_blocked_field: bool,
    /// Whether any call failed, whatever its breaker's policy.
    has_failure: bool,
}

/// What the fetches add to the response beside `data`.
#[derive(Default)]
struct ResponseParts {
    errors: Vec<GraphQLError>,
    /// Which of them came from which fetch.
    by_fetch: SmallVec<[FetchErrors; 1]>,
    /// An error for each of the plan's denied paths, once the initial result has been written.
    denials: Vec<GraphQLError>,
    /// What the response header rules pass on.
    headers: HeaderMap,
    /// Each subgraph that was answered for with stale data, and the age of the oldest.
    stale: Vec<(usize, Duration)>,
    /// The longest wait that a rejection asked for, in seconds.
    retry_after: Option<u64>,
    /// Whether the router's deadline cut a fetch short.
    timed_out: bool,
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        context: RunContext<'a>,
        compiled: &'a CompiledPlan,
        permits: ProbePermits,
        calls: &'a CallLog,
        role: Role,
    ) -> Box<Self> {
        let limit = context.max_response_size();
        Box::new(Self {
            context,
            compiled,
            permits,
            field_probe: None,
            has_blocked_field: false,
            store: Store::new(Budget::for_memory(limit, context.client)),
            output: Budget::for_output(limit, context.client),
            walker: Walker::default(),
            response: ResponseParts::default(),
            cost_meter: CostMeter::new(context, compiled),
            fallbacks: Fallbacks::new(context, compiled),
            calls,
            role,
            setbacks: Setbacks::default(),
        })
    }

    pub(crate) fn plan(&self) -> &'a Plan {
        &self.compiled.plan
    }

    pub(crate) fn compiled(&self) -> &'a CompiledPlan {
        self.compiled
    }

    /// The [signature](CompiledPlan::signature) of its plan.
    pub(crate) fn signature(&self) -> u64 {
        self.compiled.signature
    }

    pub(crate) fn setbacks(&self) -> &Setbacks {
        &self.setbacks
    }

    /// Whether there has been an error, and the client asked to stop at the first.
    fn is_halted(&self) -> bool {
        // Fallback values may yet make up for an outage.
        let is_final = |error: &GraphQLError| !error.is_outage || self.fallbacks.is_none();
        let has_error =
            || self.response.errors.iter().any(is_final) || !self.plan().denied_paths.is_empty();
        self.context.on_error() == OnError::Halt && has_error()
    }
}

impl Setbacks {
    pub(crate) fn are_none(&self) -> bool {
        self.rejected.is_empty() && self.failed.is_empty() && self.faulted.is_empty()
    }
}

impl RunContext<'_> {
    fn on_error(&self) -> OnError {
        self.prepared.on_error
    }

    /// The limit on the response and, counted apart, on the memory of the store.
    fn max_response_size(&self) -> usize {
        self.config.limits.max_response_size
    }
}

impl ResponseParts {
    fn add_stale(&mut self, subgraph: usize, age: Duration) {
        match self.stale.iter_mut().find(|(known, _)| *known == subgraph) {
            Some((_, oldest)) => *oldest = age.max(*oldest),
            None => self.stale.push((subgraph, age)),
        }
    }
}
