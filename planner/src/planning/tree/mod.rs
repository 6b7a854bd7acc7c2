//! The fields that are wanted, by the client or by the router, at each position of the response.
//!
//! The tree is an arena in which *positions* (the objects that one field gives) alternate with
//! *nodes* (a field wanted there). It only grows, so an id stays valid while a search adds keys.
//!
//! The object types at a position are partitioned into equivalence classes by how subgraphs supply
//! a field, and a node stands for a whole class. The alternative, known as type explosion, plans
//! each type alone and multiplies the work at every level of interfaces.

mod field_sets;
mod node;

use std::iter;
use std::ops::{Index, IndexMut};

use apollo_compiler::ast::OperationType;
use apollo_compiler::{Name, name};
use smallvec::{SmallVec, smallvec};

pub(crate) use node::{Call, Node, NodeId, Position, PositionId, SelectionId, Types};

use super::context::PlanContext;
use super::source_keys::{Binding, FieldIdentity, KeyId, SourceKeys};
use crate::collections::HashMap;
use crate::plan::DeliverySet;
use crate::supergraph::{Field, Source, TypeId};

pub(super) const TYPENAME: Name = name!("__typename");
pub(crate) const ROOT: PositionId = PositionId(0);
/// Counting unplaced fields only breaks ties between routes, so it stops here.
const MAX_COUNTED_FIELDS: usize = 30;
/// Growing from nothing would be a good part of the work for a small operation.
const INITIAL_NODES: usize = 28;

pub(crate) struct Tree<'a> {
    pub(super) context: &'a PlanContext<'a>,
    pub(super) source_keys: SourceKeys,
    positions: Vec<Position>,
    nodes: Vec<Node<'a>>,
    /// The nodes under each source key of a position.
    by_key: HashMap<(PositionId, KeyId), SmallVec<[NodeId; 2]>>,
}

/// Types that are equal in this can share a node for a field.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct EquivalenceClass {
    signature: u64,
    /// What `@provides` gives depends on the type, so a field that is external somewhere is
    /// planned for each type alone.
    only_type: Option<TypeId>,
    /// Whether each source is avoided, and whether it is blocked. A breaker can be open for one
    /// type and not another.
    restrictions: Vec<(bool, bool)>,
}

impl<'a> Tree<'a> {
    pub(crate) fn new(context: &'a PlanContext<'a>, root: TypeId) -> Self {
        let subgraphs = context.model[root].subgraphs().collect();
        let root = Position::new(None, smallvec![root], smallvec![root], subgraphs);
        let mut positions = Vec::with_capacity(INITIAL_NODES / 4);
        positions.push(root);
        Self {
            context,
            source_keys: SourceKeys::with_capacity(INITIAL_NODES),
            positions,
            nodes: Vec::with_capacity(INITIAL_NODES),
            by_key: HashMap::with_capacity_and_hasher(INITIAL_NODES, Default::default()),
        }
    }

    pub(super) fn node_ids(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId)
    }

    pub(super) fn equivalence_class(
        &self,
        ty: TypeId,
        name: &str,
        field: &Field,
    ) -> EquivalenceClass {
        let context = self.context;
        let kind = context.model.root_kind(ty).unwrap_or(OperationType::Query);
        let restriction = |source: &Source| {
            let is_avoided = context.avoids(source.subgraph, kind, Some((source.owner, name)));
            (is_avoided, context.blocks(source, name))
        };
        let restrictions = match (context.options.avoid, context.options.blocked) {
            (None, None) => Vec::new(),
            _ => field.sources.iter().map(restriction).collect(),
        };
        let only_type = field
            .sources
            .iter()
            .any(|source| source.is_external)
            .then_some(ty);
        EquivalenceClass {
            signature: field.signature,
            only_type,
            restrictions,
        }
    }

    /// Adds a node, and the position below it. One without a client key is the router's own.
    pub(super) fn add(
        &mut self,
        position: PositionId,
        types: Types,
        call: Call,
        field: &'a Field,
        client_key: Option<&Name>,
    ) -> NodeId {
        let id = NodeId(self.nodes.len());
        let is_for_client = client_key.is_some();
        let response_shape = field.response_shape;
        let mut identity = FieldIdentity {
            name: call.name.clone(),
            call: call.text.clone(),
            response_shape,
        };
        // A fragment's directives may change the value, which then will not do for a key.
        identity
            .call
            .extend(call.enclosing.iter().map(|directives| &*directives.text));
        let result_type = self.context.model.composite_of(&field.ty);
        let is_leaf = result_type.is_none();
        let key_id = self
            .source_keys
            .bind(self[position].place, client_key, identity, is_leaf);
        self.by_key.entry((position, key_id)).or_default().push(id);
        let Binding {
            source_key, inside, ..
        } = self.source_keys.binding(key_id);
        let key = source_key.clone();
        let child = result_type.zip(*inside).map(|(result_type, place)| {
            let mut child = self.position_below(id, position, types[0], field, result_type);
            child.place = place;
            child.added_depth = if is_for_client {
                0
            } else {
                self[position].added_depth + 1
            };
            self.positions.push(child);
            PositionId(self.positions.len() - 1)
        });
        let field = Some(field);
        self.push(Node {
            position,
            types,
            key,
            call,
            written: None,
            field,
            child,
            placed: None,
            is_on_context_path: false,
            is_for_client,
            selected_in: DeliverySet::EMPTY,
            delivered_in: DeliverySet::INITIAL,
        })
    }

    /// The node for `__typename` at a position, which is added if it is missing.
    pub(super) fn typename(&mut self, position: PositionId) -> NodeId {
        if let Some(node) = self[position].typename {
            return node;
        }
        self.positions[position.0].typename = Some(NodeId(self.nodes.len()));
        self.push(Node {
            position,
            types: self[position].types.clone(),
            key: TYPENAME,
            call: Call::new(TYPENAME, String::new()),
            written: None,
            field: None,
            child: None,
            placed: None,
            is_on_context_path: false,
            is_for_client: false,
            selected_in: DeliverySet::EMPTY,
            delivered_in: DeliverySet::INITIAL,
        })
    }

    fn push(&mut self, node: Node<'a>) -> NodeId {
        let id = NodeId(self.nodes.len());
        self.positions[node.position.0].nodes.push(id);
        self.nodes.push(node);
        id
    }

    /// Works out which subgraphs might be asked for a field, and so which types it can return.
    fn position_below(
        &self,
        node: NodeId,
        above: PositionId,
        owner: TypeId,
        field: &Field,
        result_type: TypeId,
    ) -> Position {
        let model = self.context.model;
        let is_reachable = |source: &&Source| {
            self[above].subgraphs.contains(&source.subgraph)
                || model.root_kind(owner).is_some()
                || model[owner]
                    .entity_keys
                    .iter()
                    .any(|key| key.subgraph == source.subgraph)
        };
        let mut sources: SmallVec<[_; 4]> = field.sources.iter().filter(is_reachable).collect();
        if sources.is_empty() {
            sources.extend(&field.sources);
        }
        let can_return = |source: &Source, ty: &TypeId| {
            let local_type = model.composite_of(&source.ty).unwrap_or(result_type);
            model
                .possible_in(local_type, source.subgraph)
                .binary_search(ty)
                .is_ok()
        };
        let any_returns = |ty: &TypeId| sources.iter().any(|source| can_return(source, ty));
        let possible: Types = model[result_type]
            .possible
            .iter()
            .copied()
            .filter(any_returns)
            .collect();

        // The answer must not depend on which subgraph is asked, so fields are planned only for the
        // types that every resolver can return.
        let has_resolver = sources.iter().any(|source| self.context.resolves(source));
        let resolvers = || {
            sources
                .iter()
                .filter(|source| !has_resolver || self.context.resolves(source))
        };
        let all_return = |ty: &TypeId| resolvers().all(|source| can_return(source, ty));
        let types = possible.iter().copied().filter(all_return).collect();
        let subgraphs = sources.iter().map(|source| source.subgraph).collect();
        Position::new(Some(node), possible, types, subgraphs)
    }

    /// How many subgraphs resolve a node.
    pub(super) fn resolver_count(&self, node: NodeId) -> usize {
        self[node]
            .sources()
            .iter()
            .filter(|source| self.context.resolves(source))
            .count()
    }

    /// How many of the client's unplaced fields at a position a subgraph resolves.
    pub(super) fn unplaced_in(&self, position: PositionId, subgraph: usize) -> i32 {
        let nodes = self[position].nodes.iter().map(|node| &self[*node]);
        let unplaced = nodes.filter(|node| node.is_for_client && node.placed.is_none());
        let resolves =
            |source: &Source| source.subgraph == subgraph && self.context.resolves(source);
        let counted = unplaced.take(MAX_COUNTED_FIELDS);
        counted
            .filter(|node| node.sources().iter().any(resolves))
            .count() as i32
    }

    /// Whether a fetch with this node at its top would be rejected.
    pub(super) fn is_avoided(
        &self,
        node: NodeId,
        source: Option<&Source>,
        subgraph: usize,
        kind: OperationType,
    ) -> bool {
        let field = source.map(|source| (source.owner, self[node].call.name.as_str()));
        self.context.avoids(subgraph, kind, field)
    }

    /// Whether this source must not be asked for the node.
    pub(super) fn is_blocked(&self, node: NodeId, source: Option<&Source>) -> bool {
        source.is_some_and(|source| self.context.blocks(source, &self[node].call.name))
    }

    /// The names of a node's types, unless it is wanted for every type at its position.
    pub(super) fn type_condition(&self, node: NodeId) -> Option<Vec<Name>> {
        let Node {
            types, position, ..
        } = &self[node];
        let name = |ty: &TypeId| self.context.model[*ty].name.clone();
        (types.len() < self[*position].possible.len()).then(|| types.iter().map(name).collect())
    }

    /// The nodes from the root down to a position.
    pub(super) fn path(&self, position: PositionId) -> SmallVec<[NodeId; 8]> {
        let parent_of = |node: &NodeId| self[self[*node].position].parent;
        let mut path: SmallVec<_> = iter::successors(self[position].parent, parent_of).collect();
        path.reverse();
        path
    }

    /// The index of the root field that a node is or is below.
    pub(super) fn phase(&self, node: NodeId) -> usize {
        let top = self
            .path(self[node].position)
            .first()
            .copied()
            .unwrap_or(node);
        self[ROOT].nodes.partition_point(|other| *other < top)
    }

    /// The node's `Type.field`, for messages.
    pub(super) fn coordinate(&self, node: NodeId) -> String {
        let Node { types, call, .. } = &self[node];
        match types.first() {
            Some(ty) => format!("{}.{}", self.context.model[*ty].name, call.name),
            None => call.name.to_string(),
        }
    }
}

impl Index<PositionId> for Tree<'_> {
    type Output = Position;

    fn index(&self, id: PositionId) -> &Position {
        &self.positions[id.0]
    }
}

impl<'a> Index<NodeId> for Tree<'a> {
    type Output = Node<'a>;

    fn index(&self, id: NodeId) -> &Node<'a> {
        &self.nodes[id.0]
    }
}

impl IndexMut<NodeId> for Tree<'_> {
    fn index_mut(&mut self, id: NodeId) -> &mut Self::Output {
        &mut self.nodes[id.0]
    }
}
