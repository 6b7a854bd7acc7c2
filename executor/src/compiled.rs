//! A plan, with everything that does not depend on the request worked out ahead.
//!
//! It is made once and cached, so a request only fills in its variables and representations.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use apollo_compiler::Schema;
use bytes::Bytes;
use fusegate_config::Config;
use fusegate_planner::plan::{Content, Fetch, Leaf, OutputField, Request, Shape, Target};
use fusegate_planner::{FallbackValues, HeapSize, Literals, Operation, Plan, sum_heap_size};
use fusegate_subgraph::ScopeId;
use fusegate_subgraph::breakers::{Field, Fields};
use smallvec::SmallVec;

use crate::fields::{FieldKey, RequestSelection};
use crate::json::{self, Kind, NumberType, Pattern};
use crate::subgraphs::Subgraphs;

/// The buffer for a plan's first response.
const FIRST_SIZE_HINT: usize = 2048;
/// The largest buffer that is set aside on the strength of an earlier response.
const MAX_SIZE_HINT: usize = 256 * 1024;

/// Names the breaker that guards a fetch: a subgraph's own, or that of one of its scopes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct BreakerKey {
    /// An index in [`Subgraphs`].
    pub(crate) subgraph: usize,
    pub(crate) scope: ScopeId,
}

pub(crate) struct CompiledPlan {
    /// Its requests have given up their [`fields`](Request::fields) to the [selections](BodyTemplate::selection).
    pub(crate) plan: Plan,
    /// One for each of the plan's fetches.
    pub(crate) calls: Vec<CallTemplate>,
    /// For each field of each of the plan's shapes, the text that may be copied to the client as
    /// is.
    pub(crate) patterns: Vec<ShapePatterns>,
    /// The fields that it was planned not to ask their subgraphs for.
    pub(crate) blocked: Vec<FieldKey>,
    /// The names of the subgraphs that it calls, each once.
    pub(crate) subgraphs: SubgraphNames,
    /// Equal for plans that send the same requests.
    pub(crate) signature: u64,
    /// Whether a fetch is behind a breaker with the adaptive policy.
    pub(crate) is_adaptive: bool,
    /// Whether it is one fetch of one root field that no other subgraph has, so that no plan can avoid its breaker.
    pub(crate) has_no_way_round: bool,
    /// Set if one of the plan's fields has a fallback value.
    pub(crate) fallback_values: Option<Arc<FallbackValues>>,
    /// The capacity of the next response's buffer.
    size_hint: AtomicUsize,
}

/// What is the same in every call for one fetch.
pub(crate) struct CallTemplate {
    pub(crate) breaker: BreakerKey,
    /// Set if the fetch is never sent, and is rejected by the breaker of this field.
    pub(crate) rejected_by: Option<FieldKey>,
    /// The operation name that the subgraph is sent.
    pub(crate) name: Option<String>,
    /// Of the subgraph and the document, in which literals are mostly placeholders.
    pub(crate) hash: u64,
    pub(crate) body: BodyTemplate,
    /// For [`Fetch::split`].
    pub(crate) split_body: Option<BodyTemplate>,
    /// Whether losing the fetch nulls its own fields and nothing around them.
    pub(crate) has_only_nullable_fields: bool,
    /// The fetches that wait for this one.
    pub(crate) dependents: SmallVec<[usize; 2]>,
}

pub(crate) struct BodyTemplate {
    /// The body up to its first variable, or all of it if it has none.
    pub(crate) start: Bytes,
    /// Indices among the operation's variables.
    pub(crate) variables: Vec<usize>,
    pub(crate) selection: RequestSelection,
    /// Whether `start` has placeholders for literals. Only the plan of a template is ever asked.
    has_placeholders: OnceLock<bool>,
}

sum_heap_size!(CompiledPlan: plan, calls, patterns, blocked, subgraphs; signature, is_adaptive, has_no_way_round, fallback_values, size_hint);
sum_heap_size!(CallTemplate: rejected_by, name, body, split_body, dependents; breaker, hash, has_only_nullable_fields);

/// Shared with the report of each request. The names themselves belong to the subgraphs.
pub(crate) struct SubgraphNames(pub(crate) Arc<[Arc<str>]>);

impl HeapSize for SubgraphNames {
    fn heap_size(&self) -> usize {
        2 * size_of::<usize>() + size_of_val(&*self.0)
    }
}

/// One for each field of a shape.
pub(crate) struct ShapePatterns(pub(crate) Box<[Pattern]>);

impl HeapSize for ShapePatterns {
    fn heap_size(&self) -> usize {
        size_of_val(&*self.0) + self.0.iter().map(Pattern::heap_size).sum::<usize>()
    }
}

impl HeapSize for BodyTemplate {
    fn heap_size(&self) -> usize {
        self.start.len() + self.variables.heap_size() + self.selection.heap_size()
    }
}

impl HeapSize for BreakerKey {
    fn heap_size(&self) -> usize {
        0
    }
}

impl CompiledPlan {
    pub(crate) fn new(
        mut plan: Plan,
        operation: &Operation,
        blocked: &[FieldKey],
        schema: &Schema,
        subgraphs: &Subgraphs,
        config: &Config,
        fallback_values: &Arc<FallbackValues>,
    ) -> Self {
        let template = |(index, fetch): (usize, &Fetch)| {
            let subgraph = &subgraphs[fetch.subgraph];
            let forwards_name = config.subgraph(subgraph.name()).forward_operation_name;
            let forwarded = operation.name().filter(|_| forwards_name);
            let name = forwarded.map(|name| format!("{name}__{}", index + 1));
            let fields = subgraph.subgraph().fields();
            let body =
                |request| BodyTemplate::new(fetch, request, name.as_deref(), operation, fields);
            let rejected_by = blocking_field(fetch, blocked);
            let scope = subgraph.scope(fetch.kind, &fetch.top_fields);
            CallTemplate {
                breaker: BreakerKey {
                    subgraph: fetch.subgraph,
                    scope,
                },
                hash: match &rejected_by {
                    Some(key) => hash_of((key, &fetch.request.text)),
                    None => hash_of((fetch.subgraph, &fetch.request.text)),
                },
                rejected_by,
                body: body(&fetch.request),
                split_body: fetch.split.as_ref().map(body),
                has_only_nullable_fields: fetch
                    .top_fields
                    .iter()
                    .all(|field| is_nullable(schema, field)),
                dependents: SmallVec::new(),
                name,
            }
        };
        let mut calls: Vec<_> = plan.fetches.iter().enumerate().map(template).collect();
        for (index, fetch) in plan.fetches.iter().enumerate() {
            for &before in &fetch.after {
                calls[before].dependents.push(index);
            }
        }
        // A sum, so that the order of the fetches does not matter.
        let signature = calls
            .iter()
            .map(|call| call.hash)
            .fold(0, u64::wrapping_add);
        let has_no_way_round = has_no_way_round(&plan);
        // The selections have all that a run needs of these lists, which are a good part of a plan's memory.
        for fetch in &mut plan.fetches {
            fetch.request.fields = Vec::new();
        }
        let patterns = plan.shapes.iter().map(|shape| match shape {
            Shape::Fields(fields) => fields.iter().map(pattern).collect(),
            Shape::ByType(_) => Box::default(),
        });
        let is_adaptive = calls.iter().any(|call| {
            subgraphs[call.breaker.subgraph]
                .subgraph()
                .is_adaptive(call.breaker.scope)
        });
        let mut fields = plan.shapes.iter().flat_map(|shape| match shape {
            Shape::Fields(fields) => &fields[..],
            Shape::ByType(_) => &[],
        });
        let has_fallback = fields.any(|field| field.fallback.is_some());
        let mut called: SmallVec<[_; 8]> = plan.fetches.iter().map(|it| it.subgraph).collect();
        called.sort_unstable();
        called.dedup();
        let names = called.iter().map(|it| Arc::clone(subgraphs[*it].name()));
        Self {
            subgraphs: SubgraphNames(names.collect()),
            fallback_values: has_fallback.then(|| Arc::clone(fallback_values)),
            patterns: patterns.map(ShapePatterns).collect(),
            has_no_way_round,
            plan,
            calls,
            blocked: blocked.to_vec(),
            signature,
            is_adaptive,
            size_hint: AtomicUsize::new(FIRST_SIZE_HINT),
        }
    }

    pub(crate) fn uses(&self, breaker: BreakerKey) -> bool {
        let is_sent_through =
            |call: &CallTemplate| call.breaker == breaker && call.rejected_by.is_none();
        self.calls.iter().any(is_sent_through)
    }

    /// Whether it sends a fetch that selects this field.
    pub(crate) fn asks_for(&self, key: &FieldKey) -> bool {
        let mut fields = self.calls.iter().flat_map(CallTemplate::fields);
        fields.any(|field| *field == key.field)
    }

    /// Whether it goes without this field somewhere, for want of another source.
    pub(crate) fn rejects(&self, key: &FieldKey) -> bool {
        self.calls
            .iter()
            .any(|call| call.rejected_by.as_ref() == Some(key))
    }

    /// A buffer for the response. One plan's responses tend to be alike in size.
    pub(crate) fn buffer(&self) -> Vec<u8> {
        Vec::with_capacity(self.size_hint.load(Ordering::Relaxed))
    }

    pub(crate) fn note_size(&self, size: usize) {
        let hint = (size + size / 8).next_multiple_of(256).min(MAX_SIZE_HINT);
        // Most of the time nothing is written, and threads keep sharing the cache line.
        if self.size_hint.load(Ordering::Relaxed) != hint {
            self.size_hint.store(hint, Ordering::Relaxed);
        }
    }
}

impl CallTemplate {
    /// The fields that its subgraph is asked for.
    pub(crate) fn fields(&self) -> impl Iterator<Item = &Arc<Field>> {
        let selection = self.rejected_by.is_none().then_some(&self.body.selection.0);
        selection
            .into_iter()
            .flat_map(|selection| selection.fields())
    }
}

impl BodyTemplate {
    fn new(
        fetch: &Fetch,
        request: &Request,
        name: Option<&str>,
        operation: &Operation,
        fields: &Arc<Fields>,
    ) -> Self {
        let indices = request
            .variables
            .iter()
            .filter_map(|name| operation.variable_index(name));
        Self {
            start: Self::start(fetch, request, &request.text, name),
            variables: indices.collect(),
            selection: RequestSelection::new(request, fields),
            has_placeholders: OnceLock::new(),
        }
    }

    /// Whether the body needs some of a client's literals. `request` is the one that it was made from.
    pub(crate) fn uses(&self, literals: &Literals, request: &Request) -> bool {
        *self
            .has_placeholders
            .get_or_init(|| literals.are_used_in(&request.text))
    }

    /// The start of a body whose document is `text`.
    pub(crate) fn start(fetch: &Fetch, request: &Request, text: &str, name: Option<&str>) -> Bytes {
        let space = if name.is_some() { " " } else { "" };
        let document = [fetch.kind.name(), space, name.unwrap_or_default(), text].concat();
        let mut start = Vec::with_capacity(document.len() + 32);
        start.extend_from_slice(b"{\"query\":");
        json::write_string(&mut start, &document);
        if let Some(name) = name {
            start.extend_from_slice(b",\"operationName\":");
            json::write_string(&mut start, name);
        }
        let is_fixed = request.variables.is_empty() && matches!(request.target, Target::Root(_));
        start.extend_from_slice(if is_fixed { b"}" } else { b",\"variables\":{" });
        // Without spare capacity, so that its length is the memory that it holds.
        start.into_boxed_slice().into()
    }
}

fn has_no_way_round(plan: &Plan) -> bool {
    let [fetch] = &plan.fetches[..] else {
        return false;
    };
    let root = fetch.request.fields.first();
    fetch.top_fields.len() == 1 && root.is_some_and(|root| !root.has_other_source)
}

/// For a `Type.field`. One that clients cannot see is in no response, so it nulls nothing.
fn is_nullable(schema: &Schema, coordinate: &str) -> bool {
    let field = coordinate
        .split_once('.')
        .and_then(|(ty, field)| schema.type_field(ty, field).ok());
    field.is_none_or(|field| !field.ty.is_non_null() || field.name == "__typename")
}

/// For a fetch that is not to be sent, the one of the `blocked` fields that it is for. That is another
/// subgraph's only where rerouting is off.
fn blocking_field(fetch: &Fetch, blocked: &[FieldKey]) -> Option<FieldKey> {
    fetch.blocked.as_ref()?;
    let is_at_top = |key: &&FieldKey| {
        fetch
            .top_fields
            .iter()
            .any(|it| it == key.field.coordinate())
    };
    let keys = blocked.iter().filter(is_at_top);
    keys.min_by_key(|key| key.subgraph != fetch.subgraph)
        .cloned()
}

/// Only scalars that are plainly valid, and need no other key, are copied.
fn pattern(field: &OutputField) -> Pattern {
    let kinds: &[_] = match field.content {
        _ if field.key != field.source_key || field.nullable.len() > 1 => &[],
        Content::Leaf(Leaf::String | Leaf::Id) => &[Kind::String],
        Content::Leaf(Leaf::Int) => return Pattern::number(&field.label, NumberType::Int),
        Content::Leaf(Leaf::Float) => return Pattern::number(&field.label, NumberType::Float),
        Content::Leaf(Leaf::Boolean) => &[Kind::Boolean],
        Content::Leaf(Leaf::Custom) => &[Kind::String, Kind::Number, Kind::Boolean],
        _ => &[],
    };
    Pattern::new(&field.label, kinds)
}

pub(crate) fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
