//! A request that has been parsed, validated and planned: what the gateway makes and a run reads.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use apollo_compiler::parser::SourceSpan;
use fusegate_planner::{
    GuardId, HeapSize, Literals, Operation, OperationType, Plan, Signature, sum_heap_size,
};
use smallvec::SmallVec;

use crate::compiled::{BreakerKey, CompiledPlan};
use crate::cost::{Arguments, Verdict};
use crate::fields::FieldKey;
use crate::json::Value;
use crate::on_error::OnError;
use crate::request::Request;

/// One request in this many counts as a use of its operation, so that threads seldom write to the same cache line.
const SAMPLED_USES: u8 = 16;

/// A request whose operation and variables are valid. It has not been authorized or planned.
pub struct Validated {
    pub(crate) request: Request,
    pub(crate) values: VariableValues,
    pub(crate) query: ParsedQuery,
}

impl Validated {
    /// What the client sent.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// The operation that it chooses.
    pub fn operation(&self) -> &Operation {
        &self.query.parsed.operation
    }
}

/// A request that is valid and planned.
pub struct Prepared {
    pub(crate) request: Request,
    /// The client's choice, or else the configured one.
    pub(crate) on_error: OnError,
    pub(crate) values: VariableValues,
    pub(crate) query: ParsedQuery,
    /// The key of `normal_plan`. That of a detour differs only in what it avoids.
    pub(crate) plan_key: PlanKey,
    /// The plan for when every breaker is closed.
    pub(crate) normal_plan: Arc<CompiledPlan>,
    /// Whether the response shows the plan in its `extensions`.
    pub(crate) exposes_plan: bool,
    /// Whether the plan is only shown, and not run.
    pub(crate) is_dry_run: bool,
    /// Set while `demand_control` is on.
    pub(crate) cost: Option<Box<Verdict>>,
}

/// For each of the operation's variables, the index of its value in the request's JSON.
pub(crate) type VariableValues = SmallVec<[Option<u32>; 4]>;

/// What a query's text gives.
#[derive(Clone)]
pub(crate) struct ParsedQuery {
    pub(crate) parsed: Arc<ParsedOperation>,
    /// Set if `parsed` is of the query's template.
    pub(crate) literals: Option<Arc<Literals>>,
    /// Of the client's own text, with its literals.
    pub(crate) hash: u64,
}

// A shared operation counts for each query, as any one of them may be the last to keep it.
sum_heap_size!(ParsedQuery: parsed, literals; hash);

/// A valid operation, shared by all requests with the same text, or the same template, and operation name.
pub(crate) struct ParsedOperation {
    /// Stands for the operation in a [`PlanKey`]. Unlike `hash`, it cannot collide.
    pub(crate) id: u64,
    /// Of the text that was parsed.
    pub(crate) hash: u64,
    pub(crate) operation: Operation,
    /// The operation's name, in a form that a request's report can share.
    pub(crate) name: Option<Arc<String>>,
    /// See [`Operation::guards`].
    pub(crate) guards: Vec<GuardId>,
    /// Set while usage is reported, unless the operation only introspects.
    pub(crate) signature: Option<Arc<Signature>>,
    /// Its [`HeapSize`], which each text that shares it would otherwise count again.
    size: usize,
    /// A sample of the requests that have used it.
    uses: AtomicU64,
}

/// Everything that a plan depends on, and so its key in the plan cache.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct PlanKey {
    /// A [`ParsedOperation::id`].
    pub(crate) operation: u64,
    /// The values of the operation's `@skip`, `@include` and `@defer` conditions, then the states of
    /// the override labels.
    pub(crate) choices: SmallVec<[bool; 16]>,
    /// The operation's guards that the caller fails, sorted.
    pub(crate) denied: Vec<GuardId>,
    /// Whether `onError` is `NULL`. Set only beside `denied`, as no other plan depends on it.
    pub(crate) nulls_in_place: bool,
    /// Sorted.
    pub(crate) avoided: SmallVec<[BreakerKey; 2]>,
    /// The fields that their subgraphs must not be asked for, sorted.
    pub(crate) blocked: Vec<FieldKey>,
    /// Whether `@defer` is followed.
    pub(crate) defers: bool,
}

sum_heap_size!(PlanKey: choices, denied, avoided, blocked; operation, nulls_in_place, defers);

impl ParsedOperation {
    pub(crate) fn new(
        id: u64,
        hash: u64,
        operation: Operation,
        guards: Vec<GuardId>,
        signature: Option<Arc<Signature>>,
    ) -> Self {
        let name = operation.name().map(|name| Arc::new(name.to_owned()));
        Self {
            size: operation.heap_size()
                + name.heap_size()
                + guards.heap_size()
                + signature.heap_size(),
            id,
            hash,
            operation,
            name,
            guards,
            signature,
            uses: AtomicU64::new(0),
        }
    }

    pub(crate) fn record_use(&self) {
        if fastrand::u8(..SAMPLED_USES) == 0 {
            self.uses.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// A number that is greater for an operation that is used more.
    pub(crate) fn uses(&self) -> u64 {
        self.uses.load(Ordering::Relaxed)
    }

    /// Takes over half of the uses from before a reload, so that recent ones count most.
    pub(crate) fn inherit_uses(&self, former: &Self) {
        self.uses.fetch_max(former.uses() / 2, Ordering::Relaxed);
    }
}

impl HeapSize for ParsedOperation {
    fn heap_size(&self) -> usize {
        self.size
    }
}

impl Prepared {
    /// Query, mutation or subscription.
    pub fn operation_type(&self) -> OperationType {
        self.operation().operation_type()
    }

    /// What a usage report says of its operation. `None` if that is not to be reported.
    pub fn signature(&self) -> Option<&Arc<Signature>> {
        self.query
            .parsed
            .signature
            .as_ref()
            .filter(|_| !self.is_dry_run)
    }

    /// Whether it asks for a response in parts.
    pub fn has_defer(&self) -> bool {
        self.operation().has_defer()
    }

    /// Lets go of all of the request that running it does not read.
    pub(crate) fn trimmed(mut self) -> Self {
        let mut trimmed = self.request.trimmed(self.values.iter().flatten().copied());
        if self.cost.is_some() {
            // Pricing a detour looks inside the variables.
            trimmed = trimmed.and_then(|request| request.reindexed().ok());
        }
        if let Some(request) = trimmed {
            let kept = request.variables().into_iter().flat_map(Value::children);
            for (index, value) in self.values.iter_mut().flatten().zip(kept) {
                *index = value.index();
            }
            self.request = request;
        }
        self
    }

    pub(crate) fn operation(&self) -> &Operation {
        &self.query.parsed.operation
    }

    /// The text of a plan's request with this request's literals, or `None` if that is longer than `max_length`.
    pub(crate) fn with_literals<'a>(
        &self,
        text: &'a str,
        max_length: usize,
    ) -> Option<Cow<'a, str>> {
        match &self.query.literals {
            Some(literals) => literals.fill(text, max_length).map(Cow::Owned),
            None => Some(text.into()),
        }
    }

    /// The line and column that a part of its operation has in the client's own text.
    pub(crate) fn locate(&self, span: SourceSpan) -> Option<(usize, usize)> {
        let (line, column) = self.operation().locate(span)?;
        let literals = self.query.literals.as_ref();
        Some((
            line,
            literals.map_or(column, |it| it.column(span.offset(), column)),
        ))
    }

    /// The arguments of a plan's fields in this request, if the plan is priced.
    pub(crate) fn arguments<'a>(&'a self, plan: &'a Plan) -> Option<Arguments<'a>> {
        let pricing = plan.pricing.as_deref()?;
        Some(Arguments::new(
            pricing,
            self.operation(),
            &self.request,
            &self.values,
        ))
    }

    /// The name and value of one of the operation's variables, if the client gave it.
    pub(crate) fn variable(&self, index: usize) -> Option<(&str, Value<'_>)> {
        let value = self.request.value(self.values[index]?);
        Some((&self.operation().variables()[index].name, value))
    }
}
