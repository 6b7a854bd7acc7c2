//! Turns an operation into a plan, in four passes.
//!
//! 1. `outline` resolves fragments and conditions into a `tree` of the fields wanted at each
//!    position of the response, less the caller's `denials`.
//! 2. For each field, `search` finds the cheapest `route` to a subgraph that has it, and `commit`
//!    records that route in the `layout`. Routes add the keys and `@requires` fields that they
//!    need to the tree.
//! 3. `schedule` merges the layout's fetch groups into as few fetches as their order allows.
//! 4. `batch`, `representation` and `print` write each fetch's request.
//!
//! The second pass is greedy: a committed route is never reconsidered. Comparing every combination
//! of routes is exponential in the number of shared fields, and taking the most constrained fields
//! first comes close to it.

mod batch;
mod budget;
mod commit;
mod conditions;
mod context;
mod denials;
mod directives;
mod error;
mod from_context;
mod layout;
mod options;
mod outage;
mod outline;
mod pricing;
mod print;
mod representation;
mod requested;
mod route;
mod schedule;
mod search;
mod source_keys;
mod tree;

use apollo_compiler::ast::OperationType;

pub(crate) use context::PlanContext;
pub use error::PlanError;
pub(crate) use layout::Layout;
pub use options::{Options, SubgraphField, TopField};
pub use outage::{FieldLoss, NonNullField, OperationImpact};
pub(crate) use search::Search;
pub(crate) use tree::{NodeId, ROOT, Tree};

use self::budget::Budget;
use self::denials::Denials;
use self::outline::Outline;
use crate::collections::IndexMap;
use crate::plan::DeliverySet;
use crate::supergraph::Source;
use crate::{Operation, Plan, Supergraph};

/// A top-level mutation or subscription field, and the one subgraph that is to run it.
type Pin = (NodeId, usize);

/// Plans an operation.
pub fn plan(
    supergraph: &Supergraph,
    operation: &Operation,
    options: Options<'_>,
) -> Result<Plan, PlanError> {
    plan_within(
        supergraph,
        operation,
        options,
        Budget::new(options.deadline),
    )
}

/// What [`plan()`] gives, unless that takes more than a fraction of a millisecond.
pub fn plan_if_cheap(
    supergraph: &Supergraph,
    operation: &Operation,
    options: Options<'_>,
) -> Option<Result<Plan, PlanError>> {
    // A long literal is paid for only after it has been printed.
    let planned = operation
        .is_small
        .then(|| plan_within(supergraph, operation, options, Budget::cheap()));
    planned.filter(|planned| !matches!(planned, Err(PlanError::TooComplex)))
}

/// What an operation loses, under the plan for these options, while every call to the subgraph
/// `down` is rejected.
pub fn operation_impact(
    supergraph: &Supergraph,
    operation: &Operation,
    options: Options<'_>,
    down: usize,
) -> Result<OperationImpact, PlanError> {
    let budget = Budget::new(options.deadline);
    find_routes(
        supergraph,
        operation,
        options,
        budget,
        |tree, layout, outline| Ok(outage::predict(&tree, layout, &outline, down)),
    )
}

fn plan_within(
    supergraph: &Supergraph,
    operation: &Operation,
    options: Options<'_>,
    budget: Budget,
) -> Result<Plan, PlanError> {
    find_routes(
        supergraph,
        operation,
        options,
        budget,
        |tree, layout, outline| schedule::assemble(tree, layout, outline, operation),
    )
}

/// Makes the first two passes, and hands their results to `finish`.
fn find_routes<T>(
    supergraph: &Supergraph,
    operation: &Operation,
    options: Options<'_>,
    budget: Budget,
    finish: impl for<'a> FnOnce(Tree<'a>, &Layout<'a>, Outline) -> Result<T, PlanError>,
) -> Result<T, PlanError> {
    let denials = Denials::find(supergraph, operation, options, &budget)?;
    let context = PlanContext {
        budget,
        denials,
        ..PlanContext::new(supergraph, options)
    };
    let kind = operation.operation_type();
    let no_root = || PlanError::Unreachable(format!("the {kind} type"));
    let root = context.model.root(kind).ok_or_else(no_root)?;

    // A shareable mutation field must run in one subgraph, from which all that is selected below
    // it can be reached. Only trying shows which that is, so a failure starts again with the next.
    let mut ruled_out: Vec<Pin> = Vec::new();
    let mut last_error = None;
    loop {
        let mut tree = Tree::new(&context, root);
        let outline = outline::build(&mut tree, operation)?;
        let mut layout = Layout::new(&context);
        let mut pins: Vec<Pin> = Vec::new();
        if kind != OperationType::Query {
            for node in tree[ROOT].nodes.clone() {
                let Some(source) = choose_root_source(&tree, node, kind, &ruled_out) else {
                    return Err(last_error.unwrap_or_else(no_root));
                };
                layout.pin(&mut tree, node, source, kind);
                pins.push((node, source.subgraph));
            }
        }
        let Err(unreachable) = place_all(&mut tree, &mut layout) else {
            return finish(tree, &layout, outline);
        };
        // A search also finds nothing once the budget is spent.
        context.budget.check()?;
        let error = PlanError::Unreachable(tree.coordinate(unreachable));
        let Some(pin) = pins.get(tree.phase(unreachable)) else {
            return Err(error);
        };
        ruled_out.push(*pin);
        last_error = Some(error);
    }
}

/// Prefers a subgraph where the field is not blocked, then one that is not avoided, then the one
/// that has most of the field's children.
fn choose_root_source<'a>(
    tree: &Tree<'a>,
    node: NodeId,
    kind: OperationType,
    ruled_out: &[Pin],
) -> Option<&'a Source> {
    let resolvers = tree[node]
        .sources()
        .iter()
        .filter(|source| tree.context.resolves(source));
    let candidates = resolvers.filter(|source| !ruled_out.contains(&(node, source.subgraph)));
    candidates.min_by_key(|source| {
        let is_avoided = tree.is_avoided(node, Some(source), source.subgraph, kind);
        let children = tree[node]
            .child
            .map_or(0, |child| tree.unplaced_in(child, source.subgraph));
        (tree.is_blocked(node, Some(source)), is_avoided, -children)
    })
}

/// The order in which fields are placed: those with the least choice first, so that the others can
/// join their fetches.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    SingleResolver,
    Typenames,
    Leaves,
    Rest,
}

/// Gives each of the client's fields a route. The error is a field that has none.
fn place_all<'a>(tree: &mut Tree<'a>, layout: &mut Layout<'a>) -> Result<(), NodeId> {
    // Deferred fields come last, so that the initial result waits for no fetch that is made for them.
    let initial = Vec::with_capacity(tree.node_ids().len());
    let mut by_delivery = IndexMap::<_, Vec<_>>::from_iter([(DeliverySet::INITIAL, initial)]);
    for node in tree.node_ids() {
        by_delivery
            .entry(tree[node].delivered_in)
            .or_default()
            .push(node);
    }
    for (delivery, nodes) in by_delivery {
        layout.delivery = delivery;
        place(tree, layout, &nodes)?;
    }
    Ok(())
}

fn place<'a>(tree: &mut Tree<'a>, layout: &mut Layout<'a>, nodes: &[NodeId]) -> Result<(), NodeId> {
    for pass in [
        Pass::SingleResolver,
        Pass::Typenames,
        Pass::Leaves,
        Pass::Rest,
    ] {
        for &id in nodes {
            let node = &tree[id];
            let is_due = match pass {
                Pass::SingleResolver => tree.resolver_count(id) == 1,
                Pass::Typenames => node.is_typename() && layout.has_selections_at(node.position),
                Pass::Leaves => node.child.is_none() && !node.is_typename(),
                Pass::Rest => true,
            };
            // An object may have come along with a field that is lost, yet be available without it.
            let may_improve = |placed| {
                let is_object = node.child.is_some();
                pass == Pass::Rest && is_object && layout.needs_avoided_fetch(placed)
            };
            if is_due && node.placed.is_none_or(may_improve) {
                let route = Search::best(tree, layout, id).ok_or(id)?;
                let route = Search::defer(tree, layout, &route).unwrap_or(route);
                layout.commit(tree, &route);
            }
        }
    }
    Ok(())
}
