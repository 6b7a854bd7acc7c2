//! The join directives, indexed for planning.

use std::ops::Index;
use std::sync::Arc;

use apollo_compiler::Name;
use apollo_compiler::ast::{OperationType, Type};
use apollo_compiler::collections::{HashMap, IndexMap, IndexSet};

use super::FieldSet;

/// An object, interface or union type. Lists of these are kept sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct TypeId(pub(super) u32);

#[derive(Debug, Default)]
pub(crate) struct Model {
    pub(crate) types: Vec<Composite>,
    pub(super) ids: HashMap<Name, TypeId>,
    pub(super) roots: Vec<(OperationType, TypeId)>,
    pub(crate) labels: IndexSet<String>,
    /// The values of each enum that clients may see, sorted.
    pub(crate) enums: HashMap<Name, Arc<[Name]>>,
}

#[derive(Debug)]
pub(crate) struct Composite {
    pub(crate) name: Name,
    pub(crate) is_object: bool,
    pub(crate) is_accessible: bool,
    /// The object types that a value of this type can have.
    pub(crate) possible: Vec<TypeId>,
    pub(crate) presence: Vec<Presence>,
    pub(crate) fields: IndexMap<Name, Field>,
    /// For an object type, the ways to look it up: by its own keys, then by its interfaces'.
    pub(crate) entries: Vec<Entry>,
}

/// A type in one subgraph.
#[derive(Debug)]
pub(crate) struct Presence {
    pub(crate) subgraph: usize,
    /// The subgraph takes this interface for an object type, and cannot tell its implementations apart.
    pub(crate) is_interface_object: bool,
    pub(crate) possible: Vec<TypeId>,
}

/// A resolvable `@key`.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) subgraph: usize,
    /// The type that the representation names.
    pub(crate) owner: TypeId,
    pub(crate) key: Arc<FieldSet>,
}

#[derive(Debug)]
pub(crate) struct Field {
    pub(crate) ty: Type,
    pub(crate) argument_count: usize,
    pub(crate) sources: Vec<Source>,
    /// Equal for fields that come from the same subgraphs, in the same way and by the same keys.
    pub(crate) signature: u64,
    /// Equal for fields that every subgraph allows under one response key.
    pub(crate) response_shape: u64,
}

/// A field in one subgraph.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) subgraph: usize,
    /// The type on which the subgraph declares it: the object type, or an `@interfaceObject`.
    pub(crate) owner: TypeId,
    pub(crate) ty: Type,
    /// The subgraph has a value only where a `@provides` says so.
    pub(crate) is_external: bool,
    pub(crate) is_in_key: bool,
    pub(crate) requires: Option<Arc<FieldSet>>,
    pub(crate) provides: Option<Arc<FieldSet>>,
    /// An override label, and the state that it must have for this source to be used.
    pub(crate) label: Option<(usize, bool)>,
}

impl Model {
    pub(crate) fn id(&self, name: &str) -> Option<TypeId> {
        self.ids.get(name).copied()
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = TypeId> + use<> {
        (0..self.types.len() as u32).map(TypeId)
    }

    pub(crate) fn root(&self, kind: OperationType) -> Option<TypeId> {
        self.roots.iter().find(|root| root.0 == kind).map(|root| root.1)
    }

    pub(crate) fn root_kind(&self, ty: TypeId) -> Option<OperationType> {
        self.roots.iter().find(|root| root.1 == ty).map(|root| root.0)
    }

    pub(crate) fn is_a(&self, object: TypeId, ty: TypeId) -> bool {
        self[ty].possible.binary_search(&object).is_ok()
    }

    /// The object types that a subgraph can give for a value of this type.
    pub(crate) fn possible_in(&self, ty: TypeId, subgraph: usize) -> &[TypeId] {
        self[ty].presence_in(subgraph).map_or(&self[ty].possible, |presence| &presence.possible)
    }

    pub(crate) fn is_interface_object(&self, ty: TypeId, subgraph: usize) -> bool {
        self[ty].presence_in(subgraph).is_some_and(|presence| presence.is_interface_object)
    }
}

impl Index<TypeId> for Model {
    type Output = Composite;

    fn index(&self, id: TypeId) -> &Composite {
        &self.types[id.0 as usize]
    }
}

impl Composite {
    pub(crate) fn presence_in(&self, subgraph: usize) -> Option<&Presence> {
        self.presence.iter().find(|presence| presence.subgraph == subgraph)
    }
}

impl Field {
    pub(crate) fn source_in(&self, subgraph: usize) -> Option<&Source> {
        self.sources.iter().find(|source| source.subgraph == subgraph)
    }
}
