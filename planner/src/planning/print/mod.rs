//! Writes the layout's selections as GraphQL that is valid in their subgraph.

mod document;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::rc::Rc;

use smallvec::SmallVec;

use self::document::Document;
use super::directives::Directives;
use super::error::PlanError;
use super::layout::{FetchGroup, Layout, SelectedField};
use super::source_keys::PLACEHOLDER_ALIAS;
use super::tree::{NodeId, PositionId, SelectionId, Tree};
use crate::Operation;
use crate::collections::{IndexMap, IndexSet};
use crate::plan::COPY_NAME;
use crate::supergraph::{ContextArgument, TypeId};
use crate::text::{append, join};

/// A selection longer than this, wanted under several types, is written once as a fragment.
const MAX_REPEATED_LENGTH: usize = 80;

/// Printed fields, each with the directives of the client's fragments around it.
type Fields<'p> = IndexSet<(&'p [Rc<Directives>], Cow<'p, str>)>;
/// Fields under each type condition.
type ByType<'p> = BTreeMap<TypeId, Fields<'p>>;

/// Prints the selections of one request.
pub(super) struct Printer<'p, 'a> {
    tree: &'p Tree<'a>,
    layout: &'p Layout<'a>,
    subgraph: usize,
    pub(super) document: Document<'p>,
}

impl<'p, 'a> Printer<'p, 'a> {
    pub(super) fn new(
        tree: &'p Tree<'a>,
        layout: &'p Layout<'a>,
        operation: &'p Operation,
        subgraph: usize,
    ) -> Self {
        Self {
            tree,
            layout,
            subgraph,
            document: Document::new(tree.context, operation),
        }
    }

    /// What an operation selects for a group that starts at a root type.
    pub(super) fn root_selection(&mut self, group: &FetchGroup<'a>) -> Result<String, PlanError> {
        let selection = self.selection(group.top)?;
        match self.layout[group.top].local_type {
            Some(root) => self.enclose(root, &self.directives_above(group.position), selection),
            None => Ok(selection),
        }
    }

    /// What `_entities` selects for these groups, which are all at one position.
    pub(super) fn entity_selection(
        &mut self,
        groups: &[&FetchGroup<'a>],
    ) -> Result<String, PlanError> {
        let mut by_type = ByType::new();
        if let Some(interface) = self.layout[groups[0].top].local_type {
            for group in groups {
                by_type
                    .entry(interface)
                    .or_default()
                    .insert((&[], self.selection(group.top)?.into()));
            }
        } else {
            for (node, selected) in self.in_order(groups.iter().map(|group| group.top)) {
                self.add_under_types(node, selected, &mut by_type)?;
            }
        }
        let enclosing = self.directives_above(groups[0].position);
        Ok(self.inline_fragments(by_type, &enclosing)?.join(" "))
    }

    /// A fragment's directives cover all that is inside it, so a fetch that starts further down
    /// repeats them.
    fn directives_above(&self, position: PositionId) -> Vec<Rc<Directives>> {
        let path = self.tree.path(position).into_iter();
        path.flat_map(|node| &self.tree[node].call.enclosing)
            .cloned()
            .collect()
    }

    /// A selection's fields, without braces.
    fn selection(&mut self, id: SelectionId) -> Result<String, PlanError> {
        let model = self.tree.context.model;
        let local_type = self.layout[id].local_type;
        let abstract_type = local_type.filter(|ty| model.is_abstract_in(*ty, self.subgraph));
        let count = self.layout[id].fields.len();
        let mut fields = Fields::with_capacity_and_hasher(count, Default::default());
        match abstract_type {
            Some(abstract_type) => self.add_abstract_fields(id, abstract_type, &mut fields)?,
            None => {
                for (node, selected) in self.in_order([id]) {
                    self.add_field(node, selected, &mut fields)?;
                }
            }
        }
        if fields.is_empty() {
            // Without the alias, an interface object's `__typename` would pass for the real one.
            return Ok(format!("{PLACEHOLDER_ALIAS}:__typename"));
        }
        self.join(local_type, fields)
    }

    /// Adds the fields of a selection on an interface or a union, under type conditions where they need them.
    fn add_abstract_fields(
        &mut self,
        id: SelectionId,
        abstract_type: TypeId,
        fields: &mut Fields<'p>,
    ) -> Result<(), PlanError> {
        fields.insert((&[], "__typename".into()));
        let mut by_key = IndexMap::<_, SmallVec<[_; 1]>>::default();
        for (node, selected) in self.in_order([id]) {
            by_key
                .entry(&self.tree[node].key)
                .or_default()
                .push((node, selected));
        }
        let mut by_type = ByType::new();
        for nodes in by_key.into_values() {
            let needs_no_condition = self.fits_interface(abstract_type, &nodes);
            for (node, selected) in nodes {
                if needs_no_condition {
                    self.add_field(node, selected, fields)?;
                } else {
                    self.add_under_types(node, selected, &mut by_type)?;
                }
            }
        }
        for fragment in self.inline_fragments(by_type, &[])? {
            fields.insert((&[], fragment.into()));
        }
        Ok(())
    }

    fn add_field(
        &mut self,
        node: NodeId,
        selected: &SelectedField<'a>,
        fields: &mut Fields<'p>,
    ) -> Result<(), PlanError> {
        let field = self.field(node, selected, false)?;
        fields.insert((&self.tree[node].call.enclosing, field));
        Ok(())
    }

    /// Fields are asked for in the client's order, so that the response can be read in one sweep.
    fn in_order(
        &self,
        selections: impl IntoIterator<Item = SelectionId>,
    ) -> SmallVec<[(NodeId, &'p SelectedField<'a>); 8]> {
        let fields = selections
            .into_iter()
            .flat_map(|selection| &self.layout[selection].fields);
        let mut fields: SmallVec<_> = fields.map(|(node, selected)| (*node, selected)).collect();
        fields.sort_by_key(|(node, _)| *node);
        fields
    }

    /// Whether the nodes of one source key can be selected on the interface itself.
    fn fits_interface(&self, interface: TypeId, nodes: &[(NodeId, &SelectedField<'a>)]) -> bool {
        let model = self.tree.context.model;
        let first = &self.tree[nodes[0].0];
        let name = &first.call.name;
        let Some(field) = model[interface].fields.get(name) else {
            return first.is_typename();
        };
        let Some(declared) = field.source_in(self.subgraph) else {
            return false;
        };
        // An implementation may narrow the field's type or give it more arguments.
        let has_same_arguments =
            |ty: &TypeId| model[*ty].fields[name].argument_count == field.argument_count;
        let is_as_declared = |(node, selected): &(NodeId, &SelectedField<'a>)| {
            let has_same_type = selected
                .source
                .is_some_and(|source| source.ty == declared.ty);
            has_same_type && self.tree[*node].types.iter().all(has_same_arguments)
        };
        let has_one_selection = nodes.len() == 1 || first.child.is_none();
        let type_count: usize = nodes
            .iter()
            .map(|(node, _)| self.tree[*node].types.len())
            .sum();
        let covers_all_types = type_count == model.possible_in(interface, self.subgraph).len();
        has_one_selection && covers_all_types && nodes.iter().all(is_as_declared)
    }

    fn add_under_types(
        &mut self,
        node: NodeId,
        selected: &SelectedField<'a>,
        by_type: &mut ByType<'p>,
    ) -> Result<(), PlanError> {
        let types = &self.tree[node].types;
        let field = self.field(node, selected, types.len() > 1)?;
        self.tree
            .context
            .budget
            .spend(types.len() * (1 + field.len() / 32))?;
        for ty in types {
            by_type
                .entry(*ty)
                .or_default()
                .insert((&self.tree[node].call.enclosing, field.clone()));
        }
        Ok(())
    }

    /// A fragment for each type condition, with `enclosing` around its fields.
    fn inline_fragments(
        &mut self,
        by_type: ByType<'p>,
        enclosing: &[Rc<Directives>],
    ) -> Result<Vec<String>, PlanError> {
        let mut fragments = Vec::new();
        for (ty, fields) in by_type {
            let selection = self.join(Some(ty), fields)?;
            let selection = self.enclose(ty, enclosing, selection)?;
            fragments.push(join([
                "...on ",
                &self.tree.context.model[ty].name,
                "{",
                &selection,
                "}",
            ]));
        }
        Ok(fragments)
    }

    /// Joins the fields of a type. Neighbours that had the same fragments around them share these.
    fn join(&mut self, ty: Option<TypeId>, fields: Fields<'p>) -> Result<String, PlanError> {
        let mut text = String::with_capacity(fields.iter().map(|(_, field)| field.len() + 1).sum());
        let mut fields = fields.into_iter().peekable();
        while let Some((enclosing, mut run)) = fields.next() {
            if let Some(ty) = ty.filter(|_| !enclosing.is_empty()) {
                while let Some((_, field)) = fields.next_if(|(next, _)| *next == enclosing) {
                    append(run.to_mut(), [" ", &field]);
                }
                run = self.enclose(ty, enclosing, run.into_owned())?.into();
            }
            if !text.is_empty() {
                text.push(' ');
            }
            text.push_str(&run);
        }
        Ok(text)
    }

    fn enclose(
        &mut self,
        ty: TypeId,
        enclosing: &[Rc<Directives>],
        mut selection: String,
    ) -> Result<String, PlanError> {
        for directives in enclosing.iter().rev() {
            self.tree
                .context
                .budget
                .spend(4 + (selection.len() + directives.text.len()) / 16)?;
            selection = self.document.enclose(ty, directives, &selection);
        }
        Ok(selection)
    }

    fn field(
        &mut self,
        node: NodeId,
        selected: &SelectedField<'a>,
        is_repeated: bool,
    ) -> Result<Cow<'p, str>, PlanError> {
        let context = self.tree.context;
        let node = &self.tree[node];
        self.document.use_variables(&node.call.variables);
        let mut text = Cow::Borrowed(node.key.as_str());
        if node.key != node.call.name {
            text = join([&text, ":", &node.call.name]).into();
        }
        write_call(
            &mut text,
            &node.call.text,
            selected
                .source
                .map_or(&[], |source| &source.context_arguments),
        );
        if let Some(inside) = selected.inside {
            let mut selection = self.selection(inside)?;
            if is_repeated && selection.len() > MAX_REPEATED_LENGTH {
                // A root type may have another name in the subgraph, so no fragment can be on it.
                let local_type = self.layout[inside].local_type;
                if let Some(ty) = local_type.filter(|ty| context.model.root_kind(*ty).is_none()) {
                    selection = self.document.spread(ty, "", &selection);
                }
            }
            text = join([&text, "{", &selection, "}"]).into();
        }
        context.budget.spend(1 + text.len() / 64)?;
        Ok(text)
    }
}

/// Writes a field's arguments and directives, with a variable for each `@fromContext` argument.
fn write_call<'p>(text: &mut Cow<'p, str>, call: &'p str, context_arguments: &[ContextArgument]) {
    if context_arguments.is_empty() {
        return *text += call;
    }
    let arguments = context_arguments
        .iter()
        .map(|ContextArgument { name, .. }| format!("{name}:${COPY_NAME}_{name}"));
    let arguments = Vec::from_iter(arguments).join(" ");
    _ = match call.strip_prefix('(') {
        Some(own_arguments) => write!(text.to_mut(), "({arguments} {own_arguments}"),
        None => write!(text.to_mut(), "({arguments}){call}"),
    };
}
