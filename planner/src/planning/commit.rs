//! Records a route in the layout: its inputs first, then the fetch group that needs them.

use std::rc::Rc;

use apollo_compiler::ast::OperationType;
use smallvec::SmallVec;

use super::layout::{EntityLookup, FetchGroup, GroupIndices, Layout};
use super::route::{Cost, Edge, Route};
use super::search::Search;
use super::tree::{NodeId, SelectionId, Tree};
use crate::supergraph::Source;

impl<'a> Layout<'a> {
    /// Gives a top-level mutation or subscription field a group of its own, the only one to run it.
    pub(super) fn pin(
        &mut self,
        tree: &mut Tree<'a>,
        node: NodeId,
        source: &'a Source,
        kind: OperationType,
    ) {
        let route = Route {
            node,
            subgraph: source.subgraph,
            source: Some(source),
            edge: Edge::Root(kind, None),
            cost: Cost::default(),
        };
        self.commit(tree, &route);
    }

    /// Records a route, and gives the selection that has its node.
    pub(super) fn commit(&mut self, tree: &mut Tree<'a>, route: &Route<'a>) -> SelectionId {
        let selection = match &route.edge {
            Edge::Existing(selection) => *selection,
            Edge::Parent(parent) => {
                let above = self.commit(tree, parent);
                self[above].fields[&parent.node].inside.unwrap_or(above)
            }
            Edge::Key(lookup, inputs) => {
                self.start_group(tree, route, OperationType::Query, Some(lookup), inputs)
            }
            Edge::Root(kind, to_parent) => {
                self.start_group(tree, route, *kind, None, to_parent.as_slice())
            }
        };
        self.select(tree, selection, route.node, route.source);
        selection
    }

    /// Adds the group for a key or root edge, and gives its top selection.
    fn start_group(
        &mut self,
        tree: &mut Tree<'a>,
        route: &Route<'a>,
        kind: OperationType,
        lookup: Option<&EntityLookup<'a>>,
        inputs: &[Rc<Route<'a>>],
    ) -> SelectionId {
        let Route {
            node,
            subgraph,
            source,
            cost,
            ..
        } = *route;
        // Another input of the same route may just have added a group that will do.
        let existing = self.selection_for(tree, node, source, subgraph, None);
        let is_as_good =
            |id: &SelectionId| cost.needs_avoided_fetch || !self.needs_avoided_fetch(*id);
        let is_being_deferred = tree[node].delivered_in == self.delivery;
        let delays_no_other =
            |id: &SelectionId| !is_being_deferred || self.group_of(*id).delivery == self.delivery;
        if let Some(selection) = existing.filter(is_as_good).filter(delays_no_other) {
            return selection;
        }
        let after = self.commit_inputs(tree, inputs);
        let position = tree[node].position;
        for argument in lookup.iter().flat_map(|lookup| lookup.context_arguments) {
            tree.mark_context_path(position, argument);
        }
        let local_type = match lookup {
            Some(lookup) => lookup.interface,
            None => source.map(|source| source.owner),
        };
        let top = self.add_selection(self.groups.len(), position, local_type, Vec::new());

        let earlier = || after.iter().map(|group| &self.groups[*group]);
        let round = earlier().map(|group| group.round + 1).max().unwrap_or(0);
        let blocked = tree.is_blocked(node, source).then_some(node);
        let is_avoided = blocked.is_some() || tree.is_avoided(node, source, subgraph, kind);
        let needs_avoided_fetch = is_avoided || earlier().any(|group| group.needs_avoided_fetch);
        let phase = match earlier().next() {
            Some(group) => group.phase,
            None if kind == OperationType::Mutation => tree.phase(node),
            None => 0,
        };
        self.add_group(FetchGroup {
            subgraph,
            kind,
            position,
            lookup: lookup.cloned(),
            top,
            after,
            round,
            phase,
            delivery: self.delivery,
            is_avoided,
            blocked,
            needs_avoided_fetch,
        });
        top
    }

    /// Records the routes to a group's inputs, and gives the groups that fetch them.
    fn commit_inputs(&mut self, tree: &mut Tree<'a>, inputs: &[Rc<Route<'a>>]) -> GroupIndices {
        // The inputs were searched for one by one. Those with a choice go last, as they may now
        // come along with those that had none.
        let mut inputs: SmallVec<[_; 2]> = inputs.iter().cloned().collect();
        inputs.sort_by_key(|input| tree.resolver_count(input.node) != 1);
        let mut groups = GroupIndices::new();
        for input in inputs {
            let is_as_good = |free: &Rc<Route<'a>>| {
                input.cost.needs_avoided_fetch || !free.cost.needs_avoided_fetch
            };
            let free = Search::best_without_new_fetch(tree, self, input.node).filter(is_as_good);
            let selection = self.commit(tree, &free.unwrap_or(input));
            groups.push(self[selection].group);
        }
        groups
    }
}
