//! Finds the cheapest route to one field.
//!
//! The graph's vertices are (subgraph, position) pairs, and `edges` has the ways to reach one: by
//! a key, from a root type, or from the same subgraph one position up. A key edge needs a route to
//! *each* of the key's fields, so this is an AND/OR graph and a route is a tree. That rules out a
//! shortest-path algorithm such as Dijkstra's.
//!
//! The algorithm is iterative deepening with memoization, backwards from the field. Its depth is
//! the number of new rounds of fetches, which ends cycles among keys and finds the routes with the
//! lowest latency first. Avoiding a subgraph is only the first term of the [`Cost`].

mod deferred;
mod edges;

use std::rc::Rc;

use smallvec::SmallVec;

use super::layout::Layout;
use super::route::{Cost, Edge, Route};
use super::tree::{NodeId, SelectionId, Tree};
use crate::collections::HashMap;
use crate::supergraph::{EntityKey, Source};

/// The most rounds that one field may add to a plan.
const MAX_ROUNDS: u8 = 24;
/// How many more rounds than the usual route a detour may take.
const MAX_DETOUR_ROUNDS: u8 = 6;
/// Room for the goals of a search that finds a key in a round or two.
const INITIAL_GOALS: usize = 14;

/// One search. What it remembers holds only until the layout changes.
pub(crate) struct Search<'s, 'a> {
    tree: &'s mut Tree<'a>,
    layout: &'s Layout<'a>,
    memo: HashMap<Goal, Option<Rc<Route<'a>>>>,
    /// Whether a subgraph may be asked for an external field of its own key, which it has to hold.
    trusts_keys: bool,
}

/// A node to get from a subgraph.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Goal {
    node: NodeId,
    subgraph: usize,
    /// An external field, at or below the node, that a `@provides` on the route must cover.
    must_provide: Option<NodeId>,
    rounds_left: u8,
}

impl<'s, 'a> Search<'s, 'a> {
    fn new(tree: &'s mut Tree<'a>, layout: &'s Layout<'a>, trusts_keys: bool) -> Self {
        Self {
            tree,
            layout,
            memo: HashMap::default(),
            trusts_keys,
        }
    }

    /// The cheapest route to a node. External key fields are the last resort.
    pub(crate) fn best(
        tree: &'s mut Tree<'a>,
        layout: &'s Layout<'a>,
        node: NodeId,
    ) -> Option<Rc<Route<'a>>> {
        let strict = Search::new(tree, layout, false).deepen(node);
        strict.or_else(|| Search::new(tree, layout, true).deepen(node))
    }

    /// The cheapest route that adds no fetch group.
    pub(super) fn best_without_new_fetch(
        tree: &'s mut Tree<'a>,
        layout: &'s Layout<'a>,
        node: NodeId,
    ) -> Option<Rc<Route<'a>>> {
        Self::new(tree, layout, false).in_any_subgraph(node, 0)
    }

    /// Whether this subgraph could give the node by a route that needs no avoided fetch.
    pub(crate) fn is_available_in(
        tree: &'s mut Tree<'a>,
        layout: &'s Layout<'a>,
        node: NodeId,
        subgraph: usize,
    ) -> bool {
        let mut search = Self::new(tree, layout, true);
        let goal = |rounds_left| Goal {
            node,
            subgraph,
            must_provide: None,
            rounds_left,
        };
        let routes = (0..=MAX_ROUNDS).filter_map(|rounds| search.solve(goal(rounds)));
        let mut within_detour = routes.take(1 + usize::from(MAX_DETOUR_ROUNDS));
        within_detour.any(|route| !route.cost.needs_avoided_fetch)
    }

    /// Allows one more round at a time until there is a route, and then a few more for as long as
    /// the best one needs an avoided fetch.
    fn deepen(&mut self, node: NodeId) -> Option<Rc<Route<'a>>> {
        let attempt = |rounds| Some((rounds, self.in_any_subgraph(node, rounds)?));
        let (fewest_rounds, mut best) = (0..=MAX_ROUNDS).find_map(attempt)?;
        for extra_rounds in 1..=MAX_DETOUR_ROUNDS {
            if !best.cost.needs_avoided_fetch {
                break;
            }
            best = self.in_any_subgraph(node, fewest_rounds + extra_rounds)?;
        }
        Some(best)
    }

    fn in_any_subgraph(&mut self, node: NodeId, rounds_left: u8) -> Option<Rc<Route<'a>>> {
        if let Some(selection) = self.layout.usable_placement(&self.tree[node]) {
            let source = self.layout[selection].fields[&node].source;
            return Some(Rc::new(self.existing_route(node, source, selection)));
        }
        let wanted = &self.tree[node];
        let mut subgraphs: SmallVec<[_; 4]> = wanted
            .sources()
            .iter()
            .map(|source| source.subgraph)
            .collect();
        if wanted.is_typename() {
            // It has no sources: any subgraph that returns the object or looks it up may know it.
            subgraphs.extend_from_slice(&self.tree[wanted.position].subgraphs);
            subgraphs.extend(self.entity_keys(node).iter().map(|key| key.subgraph));
        }
        let goal = |subgraph| Goal {
            node,
            subgraph,
            must_provide: None,
            rounds_left,
        };
        let routes = subgraphs
            .into_iter()
            .filter_map(|subgraph| self.solve(goal(subgraph)));
        routes.min_by_key(|route| route.cost)
    }

    /// The cheapest route for a goal. Each step of the recursion goes up the tree or uses a round,
    /// so it ends.
    fn solve(&mut self, goal: Goal) -> Option<Rc<Route<'a>>> {
        self.tree.context.budget.spend(2).ok()?;
        if let Some(known) = self.memo.get(&goal) {
            return known.clone();
        }
        let node = &self.tree[goal.node];
        let sources = node
            .sources()
            .iter()
            .filter(|source| source.subgraph == goal.subgraph);
        let sources = sources.map(Some).chain(node.is_typename().then_some(None));
        let routes = sources.filter_map(|source| self.solve_with(goal, source));
        let best = routes.min_by_key(|route| route.cost).map(Rc::new);
        // Most fields fit a selection that exists, which is found again sooner than a memo is set up.
        let is_settled = |route: &Route<'a>| {
            matches!(route.edge, Edge::Existing(_)) && !route.cost.needs_avoided_fetch
        };
        if !(self.memo.is_empty() && best.as_deref().is_some_and(is_settled)) {
            if self.memo.is_empty() {
                self.memo.reserve(INITIAL_GOALS);
            }
            self.memo.insert(goal, best.clone());
        }
        best
    }

    fn solve_with(&mut self, goal: Goal, source: Option<&'a Source>) -> Option<Route<'a>> {
        let goal = Goal {
            must_provide: self.still_to_provide(goal, source),
            ..goal
        };
        let Goal {
            node,
            subgraph,
            must_provide,
            rounds_left,
        } = goal;

        let selection = self
            .layout
            .selection_for(self.tree, node, source, subgraph, must_provide);
        let existing = selection.map(|selection| self.existing_route(node, source, selection));
        if existing
            .as_ref()
            .is_some_and(|route| !route.cost.needs_avoided_fetch)
        {
            return existing;
        }
        if self.tree.is_blocked(node, source) {
            return existing.or_else(|| self.blocked_route(goal, source));
        }
        let mut best = existing;
        let mut consider = |found: Option<(Edge<'a>, Cost)>| {
            if let Some((edge, cost)) = found
                && best.as_ref().is_none_or(|best| cost < best.cost)
            {
                best = Some(Route {
                    node,
                    subgraph,
                    source,
                    edge,
                    cost,
                });
            }
        };
        // Only an entity fetch can send what a field requires or takes from a context.
        if !source.is_some_and(Source::needs_inputs) {
            consider(self.parent_edge(goal, source));
        }
        // A new fetch starts with nothing provided.
        if rounds_left > 0 && must_provide.is_none() {
            consider(self.root_edge(goal, source));
            for key in self
                .entity_keys(node)
                .iter()
                .filter(|key| key.subgraph == subgraph)
            {
                consider(self.key_edge(goal, source, key));
            }
        }
        best
    }

    /// The external field that a field further up must provide: the goal's, unless this source
    /// provides it, or else this node if it is external itself.
    fn still_to_provide(&self, goal: Goal, source: Option<&'a Source>) -> Option<NodeId> {
        let provides = source.and_then(|source| source.provides.as_deref());
        let is_provided_here = |below: NodeId| {
            let child = self.tree[goal.node].child;
            child.is_some_and(|child| {
                self.layout
                    .provides(self.tree, provides.as_slice(), child, below)
            })
        };
        let is_external = source.is_some_and(|source| {
            let is_trusted_key = self.trusts_keys && source.is_in_key;
            !self.tree.context.resolves(source) && !is_trusted_key
        });
        let from_below = goal.must_provide.filter(|below| !is_provided_here(*below));
        from_below.or(is_external.then_some(goal.node))
    }

    fn existing_route(
        &self,
        node: NodeId,
        source: Option<&'a Source>,
        selection: SelectionId,
    ) -> Route<'a> {
        let group = self.layout.group_of(selection);
        let cost = Cost {
            needs_avoided_fetch: group.needs_avoided_fetch,
            weight: 0,
            round: group.round,
        };
        Route {
            node,
            subgraph: group.subgraph,
            source,
            edge: Edge::Existing(selection),
            cost,
        }
    }

    /// The types of a node are supplied alike, so the first one's keys stand for all.
    fn entity_keys(&self, node: NodeId) -> &'a [EntityKey] {
        let model = self.tree.context.model;
        self.tree[node]
            .types
            .first()
            .map_or(&[], |ty| &model[*ty].entity_keys)
    }
}
