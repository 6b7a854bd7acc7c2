//! Merges fetch groups into fetches, and assembles the plan.
//!
//! This is critical-path scheduling. Every group starts in the earliest round that its inputs
//! allow. Then, from the last round back, a fetch with slack is put off to join a later one to the
//! same subgraph. That saves calls and never lengthens the longest chain of fetches.

use std::collections::BTreeMap;

use apollo_compiler::Name;
use apollo_compiler::ast::OperationType;
use smallvec::SmallVec;

use super::error::PlanError;
use super::layout::{FetchGroup, GroupIndices, Layout};
use super::outline::Outline;
use super::tree::NodeId;
use super::tree::{ROOT, Tree};
use super::{batch, pricing};
use crate::Operation;
use crate::collections::{HashMap, IndexSet};
use crate::plan::{Blocked, DeliverySet, Fetch, Phase, Plan, TopKeys};
use crate::text::join;

/// The indices of each fetch's groups. The order of the keys is an order to run them in.
type Schedule = BTreeMap<FetchKey, GroupIndices>;

/// Groups that are equal in this are one fetch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct FetchKey {
    phase: usize,
    round: usize,
    destination: Destination,
}

/// Groups that are equal in this can share a fetch, if they can run at the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Destination {
    subgraph: usize,
    is_avoided: bool,
    needs_avoided_fetch: bool,
    delivery: DeliverySet,
    /// A group shares with no other if it starts at a root type, or if it has `@fromContext`
    /// arguments: the document for those is written anew for each request.
    lone_group: Option<usize>,
}

pub(super) fn assemble<'a>(
    tree: Tree<'a>,
    layout: &Layout<'a>,
    outline: Outline,
    operation: &Operation,
) -> Result<Plan, PlanError> {
    let schedule = use_slack(earliest_schedule(&layout.groups), &layout.groups);
    let mut fetch_of_group = vec![0; layout.groups.len()];
    for (fetch, members) in schedule.values().enumerate() {
        members
            .iter()
            .for_each(|group| fetch_of_group[*group] = fetch);
    }
    let mut fetches = Vec::with_capacity(schedule.len());
    let mut phases: Vec<Phase> = Vec::new();
    for (key, members) in &schedule {
        if key.phase == phases.len() {
            let required_key = required_key(&tree, operation, key.phase);
            phases.push(Phase {
                fetches: fetches.len()..fetches.len(),
                required_key,
            });
        }
        phases[key.phase].fetches.end += 1;

        let groups: SmallVec<[_; 4]> = members.iter().map(|group| &layout.groups[*group]).collect();
        let earlier_groups = groups.iter().flat_map(|group| &group.after);
        let mut after: Vec<_> = earlier_groups.map(|group| fetch_of_group[*group]).collect();
        after.sort_unstable();
        after.dedup();
        let (request, split) = batch::requests(&tree, layout, operation, &groups)?;
        // Every request repeats the operation's directives and the variables that it uses.
        tree.context.budget.spend(request.text.len() / 64)?;
        fetches.push(Fetch {
            subgraph: key.destination.subgraph,
            kind: groups[0].kind,
            top_fields: top_fields(&tree, layout, &groups),
            after,
            is_avoided: key.destination.is_avoided,
            blocked: groups[0].blocked.map(|node| Blocked {
                types: tree.type_condition(node),
            }),
            needed_by: key.destination.delivery,
            request,
            split,
        });
    }
    let fetch_of = |node: NodeId| Some(fetch_of_group[layout[tree[node].placed?].group]);
    let mut top_keys = Vec::with_capacity(2 * fetches.len());
    for id in tree.node_ids() {
        let (node, Some(fetch)) = (&tree[id], fetch_of(id)) else {
            continue;
        };
        fetches[fetch].needed_by |= node.selected_in;
        if tree[node.position].parent.and_then(fetch_of) != Some(fetch) {
            top_keys.push((node.key.clone(), fetch));
        }
    }
    inherit_deliveries(&mut fetches);
    let pricing = if tree.context.options.is_priced {
        let groups = schedule.values().map(GroupIndices::as_slice);
        Some(Box::new(pricing::build(&tree, layout, groups)?))
    } else {
        None
    };
    Ok(Plan {
        fetches,
        phases,
        shapes: outline.shapes.into_iter().collect(),
        client_keys: tree.source_keys.into_client_keys(),
        top_keys: TopKeys::new(top_keys),
        introspection: outline.introspection,
        denied_paths: tree.context.denials.paths.iter().cloned().collect(),
        deliveries: outline.deliveries.into_list(),
        pricing,
    })
}

/// A delivery that waits for a fetch also waits for all that this fetch does.
fn inherit_deliveries(fetches: &mut [Fetch]) {
    for index in (0..fetches.len()).rev() {
        let (earlier, rest) = fetches.split_at_mut(index);
        rest[0]
            .after
            .iter()
            .for_each(|before| earlier[*before].needed_by |= rest[0].needed_by);
    }
}

fn earliest_schedule(groups: &[FetchGroup<'_>]) -> Schedule {
    let mut schedule = Schedule::new();
    for (index, group) in groups.iter().enumerate() {
        let FetchGroup {
            subgraph,
            is_avoided,
            needs_avoided_fetch,
            delivery,
            phase,
            round,
            ..
        } = *group;
        let is_alone = group.lookup.is_none() || !group.context_arguments().is_empty();
        let lone_group = is_alone.then_some(index);
        let destination = Destination {
            subgraph,
            is_avoided,
            needs_avoided_fetch,
            delivery,
            lone_group,
        };
        schedule
            .entry(FetchKey {
                phase,
                round,
                destination,
            })
            .or_default()
            .push(index);
    }
    schedule
}

/// Has each fetch join the next one to its destination, if that delays no other.
fn use_slack(earliest: Schedule, groups: &[FetchGroup<'_>]) -> Schedule {
    let mut dependents = vec![GroupIndices::new(); groups.len()];
    for (index, group) in groups.iter().enumerate() {
        group
            .after
            .iter()
            .for_each(|earlier| dependents[*earlier].push(index));
    }
    let mut schedule = Schedule::new();
    let mut round_of_group = vec![0; groups.len()];
    let mut next_round = HashMap::with_capacity_and_hasher(earliest.len(), Default::default());
    // Going backwards, a group's dependents have their final rounds by the time it is reached.
    for (key, members) in earliest.into_iter().rev() {
        let waiting = members.iter().flat_map(|group| &dependents[*group]);
        let needed_in = waiting.map(|group| round_of_group[*group]).min();
        let is_in_time = |round: &usize| needed_in.is_none_or(|needed_in| *round < needed_in);
        let later = next_round.get(&(key.phase, key.destination)).copied();
        let round = later.filter(is_in_time).unwrap_or(key.round);
        next_round.insert((key.phase, key.destination), round);
        members
            .iter()
            .for_each(|group| round_of_group[*group] = round);
        schedule
            .entry(FetchKey { round, ..key })
            .or_default()
            .extend(members);
    }
    schedule
        .values_mut()
        .for_each(|members| members.sort_unstable());
    schedule
}

/// The source key of a phase's mutation field, if that is non-null.
fn required_key(tree: &Tree<'_>, operation: &Operation, phase: usize) -> Option<Name> {
    if operation.operation_type() != OperationType::Mutation {
        return None;
    }
    let node = &tree[tree[ROOT].nodes[phase]];
    node.field?.ty.is_non_null().then(|| node.key.clone())
}

/// The `Type.field`s at the top of a fetch, which breaker scopes match on.
fn top_fields<'a>(tree: &Tree<'a>, layout: &Layout<'a>, groups: &[&FetchGroup<'a>]) -> Vec<String> {
    let mut fields = IndexSet::default();
    for (node, selected) in groups.iter().flat_map(|group| &layout[group.top].fields) {
        let Some(source) = selected.source else {
            continue;
        };
        let node = &tree[*node];
        for &ty in &node.types {
            let owner = &tree.context.model[tree.context.owner(source, ty)];
            fields.insert(join([&owner.name, ".", &node.call.name]));
        }
    }
    fields.into_iter().collect()
}
