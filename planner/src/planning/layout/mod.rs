//! The routes chosen so far, as a dependency graph of fetch groups.
//!
//! A *fetch group* is one entry into a subgraph, by a root type or a key. A *selection* is the
//! fields that a group selects at one position; it has a selection inside for each object field.
//! Groups are kept small and merged into fetches only at the end, when all are known.
//!
//! The graph is built in topological order: a group's inputs are fixed when it is made, and all
//! come from earlier groups. So it cannot have a cycle, and nothing has to check for one.

mod fit;

use std::iter;
use std::ops::Index;

use apollo_compiler::ast::OperationType;
use smallvec::SmallVec;

use super::context::PlanContext;
use super::tree::{Node, NodeId, PositionId, ROOT, SelectionId, Tree, Types};
use crate::collections::{HashMap, HashSet, IndexMap};
use crate::plan::DeliverySet;
use crate::supergraph::{ContextArgument, FieldSet, Source, TypeId};

/// Growing from nothing would be a good part of the work for a small operation.
const INITIAL_SELECTIONS: usize = 7;

/// Indices among the layout's groups. Most such lists have one or two.
pub(super) type GroupIndices = SmallVec<[usize; 2]>;

pub(crate) struct Layout<'a> {
    context: &'a PlanContext<'a>,
    pub(super) groups: Vec<FetchGroup<'a>>,
    selections: Vec<Selection<'a>>,
    by_position: HashMap<PositionId, SmallVec<[SelectionId; 4]>>,
    /// Each (subgraph, round) that has a group.
    fetches: HashSet<(usize, usize)>,
    /// The [`Node::delivered_in`] of the fields that are being placed, which new groups are made for.
    pub(super) delivery: DeliverySet,
}

pub(super) struct FetchGroup<'a> {
    pub(super) subgraph: usize,
    pub(super) kind: OperationType,
    pub(super) position: PositionId,
    /// `None` for a group that starts at a root type, or is blocked.
    pub(super) lookup: Option<EntityLookup<'a>>,
    /// Its outermost selection.
    pub(super) top: SelectionId,
    /// The groups that it waits for.
    pub(super) after: GroupIndices,
    /// The length of the longest chain of groups before it.
    pub(super) round: usize,
    /// The index of its top-level mutation field.
    pub(super) phase: usize,
    /// The deliveries that it was made for.
    pub(super) delivery: DeliverySet,
    /// It would be rejected itself.
    pub(super) is_avoided: bool,
    /// The blocked field that is all of its top selection. Such a group is never sent.
    pub(super) blocked: Option<NodeId>,
    /// It is avoided, or waits for a group that is.
    pub(super) needs_avoided_fetch: bool,
}

/// How entities are sent to a subgraph.
#[derive(Clone)]
pub(super) struct EntityLookup<'a> {
    /// The interface that representations name, if they do not name their own type.
    pub(super) interface: Option<TypeId>,
    pub(super) types: Types,
    pub(super) key: &'a FieldSet,
    pub(super) requires: Option<&'a FieldSet>,
    pub(super) context_arguments: &'a [ContextArgument],
}

pub(crate) struct Selection<'a> {
    pub(super) group: usize,
    /// The type that the subgraph takes the objects for; `None` for entities that are sent under
    /// their own types.
    pub(super) local_type: Option<TypeId>,
    /// What the `@provides` of the fields above add here.
    provided: Vec<&'a FieldSet>,
    pub(super) fields: IndexMap<NodeId, SelectedField<'a>>,
}

pub(super) struct SelectedField<'a> {
    /// `None` for `__typename`.
    pub(super) source: Option<&'a Source>,
    pub(super) inside: Option<SelectionId>,
}

impl<'a> Layout<'a> {
    pub(crate) fn new(context: &'a PlanContext<'a>) -> Self {
        Self {
            context,
            groups: Vec::new(),
            selections: Vec::with_capacity(INITIAL_SELECTIONS),
            by_position: HashMap::with_capacity_and_hasher(INITIAL_SELECTIONS, Default::default()),
            fetches: HashSet::default(),
            delivery: DeliverySet::INITIAL,
        }
    }

    pub(super) fn group_of(&self, selection: SelectionId) -> &FetchGroup<'a> {
        &self.groups[self[selection].group]
    }

    pub(super) fn needs_avoided_fetch(&self, selection: SelectionId) -> bool {
        self.group_of(selection).needs_avoided_fetch
    }

    /// Where a node is placed, unless it would be lost there.
    pub(super) fn usable_placement(&self, node: &Node<'_>) -> Option<SelectionId> {
        node.placed
            .filter(|selection| !self.needs_avoided_fetch(*selection))
    }

    pub(super) fn has_selections_at(&self, position: PositionId) -> bool {
        self.by_position.contains_key(&position)
    }

    /// The selections that all groups have at a position.
    pub(super) fn selections_at(
        &self,
        position: PositionId,
    ) -> impl Iterator<Item = &Selection<'a>> {
        let ids = self.by_position.get(&position).into_iter().flatten();
        ids.map(|id| &self[*id])
    }

    pub(super) fn has_fetch(&self, subgraph: usize, round: usize) -> bool {
        self.fetches.contains(&(subgraph, round))
    }

    /// Has the objects at the root come from a subgraph, with these fields provided. This lets a
    /// search start from any type.
    pub(crate) fn start_in(
        &mut self,
        subgraph: usize,
        local_type: TypeId,
        provided: Vec<&'a FieldSet>,
    ) {
        let top = self.add_selection(self.groups.len(), ROOT, Some(local_type), provided);
        self.groups.push(FetchGroup {
            subgraph,
            kind: OperationType::Query,
            position: ROOT,
            lookup: None,
            top,
            after: GroupIndices::new(),
            round: 0,
            phase: 0,
            delivery: self.delivery,
            is_avoided: false,
            blocked: None,
            needs_avoided_fetch: false,
        });
    }

    pub(super) fn add_group(&mut self, group: FetchGroup<'a>) {
        if group.blocked.is_none() {
            self.fetches.insert((group.subgraph, group.round));
        }
        self.groups.push(group);
    }

    pub(super) fn add_selection(
        &mut self,
        group: usize,
        position: PositionId,
        local_type: Option<TypeId>,
        provided: Vec<&'a FieldSet>,
    ) -> SelectionId {
        let id = SelectionId(self.selections.len());
        self.selections.push(Selection {
            group,
            local_type,
            provided,
            fields: IndexMap::default(),
        });
        self.by_position.entry(position).or_default().push(id);
        id
    }

    /// Adds a node to a selection, which becomes its placement unless it has one as good.
    pub(super) fn select(
        &mut self,
        tree: &mut Tree<'a>,
        id: SelectionId,
        node: NodeId,
        source: Option<&'a Source>,
    ) {
        if !self[id].fields.contains_key(&node) {
            let inside = tree[node].child.zip(source).map(|(child, source)| {
                let position = tree[node].position;
                let mut provided = self.provided_inside(tree, &self[id].provided, position, node);
                provided.extend(source.provides.as_deref());
                let local_type = self.context.model.composite_of(&source.ty);
                self.add_selection(self[id].group, child, local_type, provided)
            });
            self.selections[id.0]
                .fields
                .insert(node, SelectedField { source, inside });
        }
        let is_worse = |placed| self.needs_avoided_fetch(placed) && !self.needs_avoided_fetch(id);
        if tree[node].placed.is_none_or(is_worse) {
            tree[node].placed = Some(id);
        }
    }
}

impl<'a> FetchGroup<'a> {
    /// The `@fromContext` arguments of the fields at its top.
    pub(super) fn context_arguments(&self) -> &'a [ContextArgument] {
        self.lookup
            .as_ref()
            .map_or(&[], |lookup| lookup.context_arguments)
    }
}

impl<'a> EntityLookup<'a> {
    /// The key, then what is required.
    pub(super) fn field_sets(&self) -> impl Iterator<Item = &'a FieldSet> + use<'a> {
        iter::once(self.key).chain(self.requires)
    }
}

impl<'a> Index<SelectionId> for Layout<'a> {
    type Output = Selection<'a>;

    fn index(&self, id: SelectionId) -> &Selection<'a> {
        &self.selections[id.0]
    }
}
