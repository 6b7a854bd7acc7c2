//! The two kinds of element that alternate in the tree: positions and nodes.

use apollo_compiler::{Name, executable};
use smallvec::SmallVec;

use crate::plan::DeliverySet;
use crate::planning::directives::Enclosing;
use crate::supergraph::{Field, Source, TypeId};

/// A sorted list of object types. Most have one.
pub(crate) type Types = SmallVec<[TypeId; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PositionId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct NodeId(pub(super) usize);

/// One of the layout's selections. Declared here because a node records where it has been placed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SelectionId(pub(crate) usize);

/// The objects that one field gives, or the root object.
pub(crate) struct Position {
    pub(crate) parent: Option<NodeId>,
    /// The types that any subgraph might give here.
    pub(crate) possible: Types,
    /// The types that all of them could give. Fields are planned for these.
    pub(crate) types: Types,
    /// The subgraphs that might give the objects.
    pub(crate) subgraphs: SmallVec<[usize; 2]>,
    pub(crate) nodes: SmallVec<[NodeId; 6]>,
    /// Its node for `__typename`.
    pub(super) typename: Option<NodeId>,
    /// Its place in the source keys.
    pub(super) place: usize,
    /// How many positions, down to this one, only the router wants.
    pub(super) added_depth: usize,
}

/// A field that is wanted for some of the types at a position.
pub(crate) struct Node<'a> {
    pub(crate) position: PositionId,
    pub(crate) types: Types,
    /// Its source key.
    pub(crate) key: Name,
    pub(crate) call: Call,
    /// The client's selection of it. Kept only in a plan that is priced.
    pub(crate) written: Option<apollo_compiler::Node<executable::Field>>,
    /// That of the first type; `None` for `__typename`.
    pub(crate) field: Option<&'a Field>,
    pub(crate) child: Option<PositionId>,
    /// The best selection that has it so far.
    pub(crate) placed: Option<SelectionId>,
    /// It leads from an ancestor that sets a context toward a field that reads it.
    pub(crate) is_on_context_path: bool,
    pub(super) is_for_client: bool,
    /// The deliveries that cannot be written without it. A key or a required field has none.
    pub(crate) selected_in: DeliverySet,
    /// Those of them that may be the first to come.
    pub(crate) delivered_in: DeliverySet,
}

/// A field's name and what follows it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Call {
    pub(crate) name: Name,
    /// Its arguments and directives, as GraphQL.
    pub(crate) text: String,
    /// The client's variables in that text.
    pub(crate) variables: Vec<Name>,
    pub(crate) enclosing: Enclosing,
}

impl Call {
    /// A call that the router makes for its own use.
    pub(super) fn new(name: Name, text: String) -> Self {
        Self {
            name,
            text,
            variables: Vec::new(),
            enclosing: Vec::new(),
        }
    }
}

impl Position {
    pub(super) fn new(
        parent: Option<NodeId>,
        possible: Types,
        types: Types,
        subgraphs: SmallVec<[usize; 2]>,
    ) -> Self {
        Self {
            parent,
            possible,
            types,
            subgraphs,
            nodes: SmallVec::new(),
            typename: None,
            place: 0,
            added_depth: 0,
        }
    }

    pub(crate) fn is_polymorphic(&self) -> bool {
        self.possible.len() > 1
    }
}

impl<'a> Node<'a> {
    pub(crate) fn is_typename(&self) -> bool {
        self.field.is_none()
    }

    pub(crate) fn sources(&self) -> &'a [Source] {
        self.field.map_or(&[], |field| &field.sources)
    }
}
