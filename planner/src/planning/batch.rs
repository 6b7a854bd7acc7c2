//! Turns the groups of one fetch into a request, with as few `_entities` fields as it can.
//!
//! Each entity that is sent costs the subgraph a lookup, so there are two merges. Groups at one
//! position are packed, first fit, into shared representations: two conflict if they need different
//! values under one name. Then positions that want the same selection share one `_entities` field.
//! There are only a few groups at a position, so nothing better than first fit is worth its time.

use apollo_compiler::ast::OperationType;
use smallvec::{SmallVec, smallvec};

use super::error::PlanError;
use super::layout::{EntityLookup, FetchGroup, Layout};
use super::print::Printer;
use super::representation::Representation;
use super::requested::list_fields;
use super::tree::{NodeId, PositionId, Tree};
use crate::Operation;
use crate::collections::IndexMap;
use crate::plan::{Batch, Origin, Parent, Request, RequestedField, Step, Target};
use crate::supergraph::list_levels;
use crate::text::{append, join};

/// Groups at one position whose entities are sent once, with the inputs of all.
struct MergedGroups<'g, 'a> {
    groups: SmallVec<[&'g FetchGroup<'a>; 2]>,
    representation: Representation,
}

/// Whether groups that require different fields may share representations.
#[derive(Clone, Copy, PartialEq)]
enum Requirements {
    Mixed,
    Separate,
}

/// The fetch's `request` and `split`.
pub(super) fn requests<'a>(
    tree: &Tree<'a>,
    layout: &Layout<'a>,
    operation: &Operation,
    groups: &[&FetchGroup<'a>],
) -> Result<(Request, Option<Request>), PlanError> {
    let first = groups[0];
    let printer = || Printer::new(tree, layout, operation, first.subgraph);
    if first.lookup.is_none() {
        let mut printer = printer();
        let selection = printer.root_selection(first)?;
        let target = Target::Root(path(tree, first.position));
        let mut fields = Vec::new();
        list_fields(tree, layout, first.top, Parent::Root, &mut fields);
        let request = printer
            .document
            .finish(first.kind, &selection, target, fields);
        return Ok((request, None));
    }
    let mut mixed = merge(tree, groups, Requirements::Mixed)?;
    if let Some(only) = mixed.pop_if(|_| !first.context_arguments().is_empty()) {
        return Ok((context_request(tree, layout, printer(), only)?, None));
    }
    let any_share = mixed.len() < groups.len();
    let separate = any_share
        .then(|| merge(tree, groups, Requirements::Separate))
        .transpose()?;
    let separate = separate.filter(|separate| separate.len() != mixed.len());
    let split = separate
        .map(|separate| entities_request(tree, layout, printer(), separate))
        .transpose()?;
    Ok((entities_request(tree, layout, printer(), mixed)?, split))
}

fn merge<'g, 'a>(
    tree: &Tree<'a>,
    groups: &[&'g FetchGroup<'a>],
    requirements: Requirements,
) -> Result<Vec<MergedGroups<'g, 'a>>, PlanError> {
    let mut by_position = IndexMap::<_, SmallVec<[MergedGroups<'g, 'a>; 1]>>::default();
    'groups: for &group in groups {
        let Some(lookup) = &group.lookup else {
            continue;
        };
        let candidates = by_position.entry(group.position).or_default();
        for merged in candidates.iter_mut() {
            tree.context
                .budget
                .spend(merged.groups.len() * lookup.types.len())?;
            let mut others = merged
                .groups
                .iter()
                .filter_map(|other| other.lookup.as_ref());
            if !others.all(|other| may_merge(lookup, other, requirements)) {
                continue;
            }
            // A conflict shows only halfway through adding, so this works on a copy.
            let mut representation = merged.representation.clone();
            if representation.add(tree, lookup, group.subgraph) {
                merged.representation = representation;
                merged.groups.push(group);
                continue 'groups;
            }
        }
        let mut representation = Representation::new(group.position);
        representation.add(tree, lookup, group.subgraph);
        candidates.push(MergedGroups {
            groups: smallvec![group],
            representation,
        });
    }
    Ok(by_position.into_values().flatten().collect())
}

fn may_merge(one: &EntityLookup<'_>, other: &EntityLookup<'_>, requirements: Requirements) -> bool {
    let has_same_inputs = one.key == other.key && one.requires == other.requires;
    let may_mix = requirements == Requirements::Mixed;
    if one.interface.is_some() || other.interface.is_some() {
        // A selection on an interface applies to every entity of the batch, so each must bring
        // its inputs.
        let all_bring_inputs = has_same_inputs || may_mix && one.types == other.types;
        return one.interface == other.interface && all_bring_inputs;
    }
    let are_disjoint = || one.types.iter().all(|ty| !other.types.contains(ty));
    has_same_inputs || may_mix || are_disjoint()
}

fn entities_request<'a>(
    tree: &Tree<'a>,
    layout: &Layout<'a>,
    mut printer: Printer<'_, 'a>,
    merged: Vec<MergedGroups<'_, 'a>>,
) -> Result<Request, PlanError> {
    let mut by_selection = IndexMap::<_, Vec<_>>::default();
    let mut selected = Vec::new();
    for merged in merged {
        let entry = by_selection.entry(printer.entity_selection(&merged.groups)?);
        let batch = entry.index();
        let origins = entry.or_default();
        if origins.is_empty() {
            merged.list_fields(tree, layout, batch, &mut selected);
        }
        origins.push(merged.into_origin(tree, layout));
    }
    let mut fields = String::new();
    let mut batches = Vec::with_capacity(by_selection.len());
    for (index, (selection, origins)) in by_selection.into_iter().enumerate() {
        let suffix = if index == 0 {
            String::new()
        } else {
            index.to_string()
        };
        let key = join(["_entities", &suffix]);
        let variable = printer.document.declare_representations(&suffix);
        if index > 0 {
            append(&mut fields, [" ", &key, ":"]);
        }
        append(
            &mut fields,
            [
                "_entities(representations:$",
                &variable,
                "){",
                &selection,
                "}",
            ],
        );
        batches.push(Batch {
            key,
            variable,
            origins,
        });
    }
    Ok(printer.document.finish(
        OperationType::Query,
        &fields,
        Target::Entities(batches),
        selected,
    ))
}

/// The request for a group with `@fromContext` arguments, which has its fetch to itself.
fn context_request<'a>(
    tree: &Tree<'a>,
    layout: &Layout<'a>,
    mut printer: Printer<'_, 'a>,
    merged: MergedGroups<'_, 'a>,
) -> Result<Request, PlanError> {
    let group = merged.groups[0];
    let selection = printer.entity_selection(&merged.groups)?;
    let arguments = group.context_arguments();
    let inputs = arguments
        .iter()
        .map(|argument| tree.context_input(group.position, argument))
        .collect();
    let mut selected = Vec::new();
    merged.list_fields(tree, layout, 0, &mut selected);
    let origin = merged.into_origin(tree, layout);
    printer
        .document
        .finish_with_context(&selection, arguments, inputs, origin, selected)
}

impl<'a> MergedGroups<'_, 'a> {
    fn list_fields(
        &self,
        tree: &Tree<'a>,
        layout: &Layout<'a>,
        batch: usize,
        fields: &mut Vec<RequestedField>,
    ) {
        for group in &self.groups {
            list_fields(tree, layout, group.top, Parent::Batch(batch), fields);
        }
    }

    fn into_origin(self, tree: &Tree<'a>, layout: &Layout<'a>) -> Origin {
        let mut nodes = self
            .groups
            .iter()
            .flat_map(|group| layout[group.top].fields.keys());
        Origin {
            path: path(tree, self.groups[0].position),
            inputs: self.representation.finish(tree),
            is_shareable: !nodes.any(|node| tree[*node].is_on_context_path),
        }
    }
}

/// The steps from the root of the response to a position's objects.
fn path(tree: &Tree<'_>, position: PositionId) -> Vec<Step> {
    let step = |id: NodeId| {
        let node = &tree[id];
        let lists = node
            .field
            .map_or(0, |field| list_levels(&field.ty).count() - 1);
        Step {
            key: node.key.clone(),
            types: tree.type_condition(id),
            lists,
        }
    };
    tree.path(position).into_iter().map(step).collect()
}
