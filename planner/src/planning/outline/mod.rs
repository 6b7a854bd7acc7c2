//! Turns the client's selections into nodes of the tree and shapes of the response.
//!
//! This is a partial evaluation of the specification's execution algorithm: `CollectFields` runs
//! here, once for each position and object type, so that no response has to look at a fragment or
//! a `@skip`. Shapes are interned (hash consing). Where every type at a position gets the same
//! one, the type makes no difference and no subgraph is asked for `__typename`.

mod collect;
mod deliveries;
mod fallbacks;
mod field;

use apollo_compiler::executable;
use apollo_compiler::validation::Valid;
use apollo_compiler::{ExecutableDocument, Name};
use smallvec::SmallVec;

use self::collect::{CollectedField, DeliveredSet, Selections, collect_fields, deny_rest_of_root};
use self::deliveries::Deliveries;
use self::field::{call_of, introspection_query, leaf_of, output_field};
use super::denials::{Denial, is_free};
use super::error::PlanError;
use super::tree::{Call, EquivalenceClass, PositionId, ROOT, Tree, Types};
use crate::Operation;
use crate::collections::{HashSet, IndexMap, IndexSet};
use crate::plan::{Content, DeliverySet, OutputField, Shape};
use crate::supergraph::{Field, Source, TypeId};

/// The parts of a plan that do not depend on routes.
#[derive(Default)]
pub(super) struct Outline {
    pub(super) shapes: IndexSet<Shape>,
    pub(super) introspection: Vec<Valid<ExecutableDocument>>,
    pub(super) deliveries: Deliveries,
}

struct Builder<'t, 'a, 'o> {
    tree: &'t mut Tree<'a>,
    operation: &'o Operation,
    outline: Outline,
}

/// The nodes that a position is about to get.
type PendingNodes<'a, 'o> = IndexMap<NodeKey<'o>, PendingNode<'a, 'o>>;

/// Types whose fields are equal in this share a node.
#[derive(PartialEq, Eq, Hash)]
struct NodeKey<'o> {
    response_key: &'o Name,
    call: Call,
    /// The selections that have fields inside, by address, which is cheaper than comparing them.
    /// Each has its delivery beside it.
    subselections: SmallVec<[(*const executable::Field, usize); 1]>,
    selected_in: DeliverySet,
    class: EquivalenceClass,
}

struct PendingNode<'a, 'o> {
    field: &'a Field,
    selections: Selections<'o>,
    /// The delivery of each selection.
    deliveries: SmallVec<[usize; 2]>,
    delivered_in: DeliverySet,
    types: Types,
}

/// A member of one type's shape.
enum Member {
    /// No subgraph is asked for it.
    Ready(OutputField),
    /// The pending node of this index.
    Pending(usize),
}

/// Adds the client's fields to an empty tree.
pub(super) fn build(tree: &mut Tree<'_>, operation: &Operation) -> Result<Outline, PlanError> {
    let mut builder = Builder {
        tree,
        operation,
        outline: Outline::default(),
    };
    builder.shape(ROOT, &[(&operation.definition.selection_set, 0)])?;
    Ok(builder.outline)
}

impl<'a, 'o> Builder<'_, 'a, 'o> {
    /// Adds the nodes at and below a position, and gives the index of its shape.
    fn shape(
        &mut self,
        position: PositionId,
        sets: &[DeliveredSet<'o>],
    ) -> Result<usize, PlanError> {
        let model = self.tree.context.model;
        let possible = self.tree[position].possible.clone();
        let mut pending = PendingNodes::default();
        let mut members_by_type = SmallVec::<[_; 1]>::new();
        for &ty in possible.iter().filter(|ty| model[**ty].is_accessible) {
            members_by_type.push((ty, self.members(position, ty, sets, &mut pending)?));
        }
        self.check_key_ownership(position, &pending)?;

        let mut added = Vec::with_capacity(pending.len());
        for (key, node) in pending {
            added.push(Some(self.add_node(position, key.call, node)?));
        }
        let last_type = members_by_type.last().map(|(ty, _)| *ty);
        let mut fields_by_type = SmallVec::<[_; 1]>::new();
        for (ty, members) in members_by_type {
            let resolve = |member| match member {
                Member::Ready(field) => Some(field),
                Member::Pending(index) if Some(ty) == last_type => added[index].take(),
                Member::Pending(index) => added[index].clone(),
            };
            fields_by_type.push((ty, members.into_iter().filter_map(resolve).collect()));
        }
        if let Some(values) = self.tree.context.options.fallback_values {
            fallbacks::mark(self.tree, position, values, &mut fields_by_type);
        }
        let mut shapes = SmallVec::<[_; 1]>::new();
        for (ty, fields) in fields_by_type {
            shapes.push((model[ty].name.clone(), self.intern(Shape::Fields(fields))));
        }
        if let Some((_, first)) = shapes.first() {
            // An object of an inaccessible type has to be recognised, to be withheld.
            let are_all_accessible = shapes.len() == possible.len();
            if are_all_accessible && shapes.iter().all(|(_, shape)| shape == first) {
                return Ok(*first);
            }
            self.add_typename(position);
        }
        shapes.sort_unstable();
        Ok(self.intern(Shape::ByType(shapes.into_vec())))
    }

    /// An object cannot be written without its type, so that is delivered when the object is.
    fn add_typename(&mut self, position: PositionId) {
        let typename = self.tree.typename(position);
        if let Some(parent) = self.tree[position].parent {
            self.tree[typename].selected_in = self.tree[parent].selected_in;
            self.tree[typename].delivered_in = self.tree[parent].delivered_in;
        }
    }

    /// The members of one type's shape. The type joins the pending node of each that is fetched.
    fn members(
        &mut self,
        position: PositionId,
        ty: TypeId,
        sets: &[DeliveredSet<'o>],
        pending: &mut PendingNodes<'a, 'o>,
    ) -> Result<Vec<Member>, PlanError> {
        let context = self.tree.context;
        let is_planned = self.tree[position].types.binary_search(&ty).is_ok();
        let mut fields = collect_fields(
            self.tree,
            self.operation,
            &mut self.outline.deliveries,
            position,
            ty,
            sets,
        )?;
        if position == ROOT && context.denials.nulls_data {
            deny_rest_of_root(&mut fields, self.operation.operation_type());
        }
        let mut members = Vec::with_capacity(fields.len());
        pending.reserve(fields.len());
        for (response_key, collected) in fields {
            let CollectedField {
                selections,
                deliveries,
                enclosing,
                denial,
            } = collected;
            let selected_in = deliveries.iter().copied().collect();
            let delivered_in = self.outline.deliveries.assign(selected_in);
            let first = selections[0];
            let denied = || {
                Member::Ready(OutputField {
                    selected_in,
                    ..output_field(first, first.ty(), Content::Denied)
                })
            };
            if denial == Some(Denial::Whole) && !is_free(first) {
                members.push(denied());
                continue;
            }
            let Some(field) = context.model[ty]
                .fields
                .get(&first.name)
                .filter(|_| is_planned)
            else {
                members.push(Member::Ready(OutputField {
                    selected_in,
                    ..self.unplanned_field(ty, &selections)
                }));
                continue;
            };
            let call = call_of(first, enclosing);
            context.budget.spend(4 + call.text.len() / 16)?;
            let with_fields = selections
                .iter()
                .zip(&deliveries)
                .filter(|(field, _)| !field.selection_set.is_empty());
            let subselections = with_fields
                .map(|(field, delivery)| (&raw const ***field, *delivery))
                .collect();
            let class = self.tree.equivalence_class(ty, &first.name, field);
            let entry = pending.entry(NodeKey {
                response_key,
                call,
                subselections,
                selected_in,
                class,
            });
            members.push(if denial.is_some() {
                denied()
            } else {
                Member::Pending(entry.index())
            });
            entry
                .or_insert(PendingNode {
                    field,
                    selections,
                    deliveries,
                    delivered_in,
                    types: Types::new(),
                })
                .types
                .push(ty);
        }
        Ok(members)
    }

    /// Refuses a key field that two subgraphs, both of which give these objects, each leave to the
    /// other for some type. It could only be pieced together from both copies, and nothing would
    /// show that they are of one object.
    fn check_key_ownership(
        &self,
        position: PositionId,
        pending: &PendingNodes<'a, 'o>,
    ) -> Result<(), PlanError> {
        let context = self.tree.context;
        let subgraphs = &self.tree[position].subgraphs;
        let is_external_key = |source: &&Source| {
            source.is_external && source.is_in_key && subgraphs.contains(&source.subgraph)
        };
        // Each (response key, subgraph, the subgraph that it leaves the field to).
        let mut left_to = HashSet::default();
        for (key, node) in pending {
            let mut resolvers = node
                .field
                .sources
                .iter()
                .filter(|source| context.resolves(source));
            let (Some(owner), None) = (resolvers.next(), resolvers.next()) else {
                continue;
            };
            for external in node.field.sources.iter().filter(is_external_key) {
                if left_to.contains(&(key.response_key, owner.subgraph, external.subgraph)) {
                    let field = format!("{}, for all of its types,", key.call.name);
                    return Err(PlanError::Unreachable(field));
                }
                left_to.insert((key.response_key, external.subgraph, owner.subgraph));
            }
        }
        Ok(())
    }

    fn add_node(
        &mut self,
        position: PositionId,
        call: Call,
        PendingNode {
            field,
            selections,
            deliveries,
            delivered_in,
            types,
        }: PendingNode<'a, 'o>,
    ) -> Result<OutputField, PlanError> {
        let context = self.tree.context;
        context.budget.spend(20)?;
        let first = selections[0];
        let node = self
            .tree
            .add(position, types, call, field, Some(first.response_key()));
        let selected_in = deliveries.iter().copied().collect();
        self.tree[node].selected_in = selected_in;
        self.tree[node].delivered_in = delivered_in;
        if context.options.is_priced {
            self.tree[node].written = Some(first.clone());
        }
        let content = match self.tree[node].child {
            Some(child) => {
                let sets: SmallVec<[_; 2]> = selections
                    .iter()
                    .map(|field| &field.selection_set)
                    .zip(deliveries)
                    .collect();
                Content::Object(self.shape(child, &sets)?)
            }
            None => Content::Leaf(leaf_of(&field.ty, context.model)),
        };
        let source_key = self.tree[node].key.clone();
        Ok(OutputField {
            source_key,
            selected_in,
            ..output_field(first, &field.ty, content)
        })
    }

    /// A field that no subgraph is asked for.
    fn unplanned_field(&mut self, ty: TypeId, selections: &Selections<'o>) -> OutputField {
        let Self {
            tree,
            operation,
            outline,
        } = self;
        let type_name = || tree.context.model[ty].name.clone();
        let first = selections[0];
        let content = match first.name.as_str() {
            "__typename" => Content::Typename(type_name()),
            "__schema" | "__type" => {
                let copied = operation.document.fragments.len() + operation.variables().len();
                _ = tree.context.budget.spend(copied);
                outline
                    .introspection
                    .push(introspection_query(operation, type_name(), selections));
                Content::Introspection(outline.introspection.len() - 1)
            }
            _ => Content::Unfetched,
        };
        output_field(first, first.ty(), content)
    }

    fn intern(&mut self, shape: Shape) -> usize {
        let (index, _) = self.outline.shapes.insert_full(shape);
        index
    }
}
