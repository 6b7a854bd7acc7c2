//! What `@cost` and `@listSize` say about each type, field and argument.

use std::sync::Arc;

use apollo_compiler::ast::{Directive, FieldDefinition, InputValueDefinition, Value};
use apollo_compiler::collections::HashMap;
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Name, Node, Schema};

use super::arguments::{flag, list};
use super::links::Links;
use crate::plan::{InputCosts, InputFieldCost};

/// The cost directives of a supergraph.
#[derive(Debug, Default)]
pub(crate) struct Costs {
    types: HashMap<Name, u64>,
    /// By object type and field. Fields without a directive are left out.
    fields: HashMap<Name, HashMap<Name, FieldCost>>,
    pub(crate) inputs: Arc<InputCosts>,
}

#[derive(Debug, Default)]
pub(crate) struct FieldCost {
    pub(crate) weight: u64,
    pub(crate) argument_weights: HashMap<Name, u64>,
    pub(crate) list_sizes: Vec<ListSize>,
}

/// One `@listSize`.
#[derive(Debug, PartialEq)]
pub(crate) struct ListSize {
    pub(crate) assumed: Option<u64>,
    /// Each is an argument's name, and then those of input fields inside it.
    pub(crate) slicing_arguments: Vec<Vec<Name>>,
    /// The paths, from inside the field, of the lists that it sizes. With none, it sizes the field itself.
    pub(crate) sized_fields: Vec<Vec<Name>>,
    pub(crate) requires_one_slicing_argument: bool,
}

impl Costs {
    pub(super) fn read(schema: &Schema, links: &Links<'_>) -> Self {
        let mut costs = Self::default();
        let mut inputs = InputCosts::default();
        for (name, ty) in &schema.types {
            let directives = ty.directives().iter().map(|directive| &directive.node);
            if let Some(weight) = weight(directives, links) {
                costs.types.insert(name.clone(), weight);
            }
            match ty {
                ExtendedType::InputObject(input) => {
                    let fields = input.fields.values();
                    let fields = fields.map(|field| (field.name.clone(), input_cost(field, links)));
                    inputs.insert(name.clone(), fields.collect());
                }
                ExtendedType::Object(object) if links.version_of("cost").is_some() => {
                    for (field_name, field) in &object.fields {
                        // Plans are made for object types, so these inherit from their interfaces.
                        let inherited = object.implements_interfaces.iter();
                        let inherited = inherited
                            .filter_map(|interface| schema.type_field(interface, field_name).ok());
                        for definition in [field].into_iter().chain(inherited) {
                            costs.read_field(name, definition, links);
                        }
                    }
                }
                _ => {}
            }
        }
        costs.inputs = Arc::new(inputs);
        costs
    }

    /// The weight that a type's own `@cost` gives it.
    pub(crate) fn of_type(&self, ty: &str) -> Option<u64> {
        self.types.get(ty).copied()
    }

    pub(crate) fn of_field(&self, ty: &str, field: &str) -> Option<&FieldCost> {
        self.fields.get(ty)?.get(field)
    }

    /// The name of each field that has a slicing argument, with that of the argument.
    pub(super) fn slicing_arguments(&self) -> impl Iterator<Item = (&Name, &Name)> {
        self.fields.values().flatten().flat_map(|(field, cost)| {
            let paths = cost.list_sizes.iter().flat_map(|it| &it.slicing_arguments);
            paths.map(move |path| (field, &path[0]))
        })
    }

    /// Of two weights for one thing, the greater holds.
    fn read_field(&mut self, ty: &Name, field: &FieldDefinition, links: &Links<'_>) {
        let own = weight(field.directives.iter(), links);
        let arguments: Vec<_> = field
            .arguments
            .iter()
            .filter_map(|argument| {
                Some((&argument.name, weight(argument.directives.iter(), links)?))
            })
            .collect();
        let list_sizes: Vec<_> = field
            .directives
            .iter()
            .filter(|directive| links.is_directive(directive, "cost", "listSize"))
            .map(|directive| ListSize::read(directive))
            .collect();
        if own.is_none() && arguments.is_empty() && list_sizes.is_empty() {
            return;
        }
        let fields = self.fields.entry(ty.clone()).or_default();
        let cost = fields.entry(field.name.clone()).or_default();
        cost.weight = cost.weight.max(own.unwrap_or(0));
        for (name, weight) in arguments {
            let known = cost.argument_weights.entry(name.clone()).or_default();
            *known = weight.max(*known);
        }
        cost.list_sizes.extend(list_sizes);
    }
}

impl ListSize {
    fn read(directive: &Directive) -> Self {
        let texts = |argument| {
            list(directive, argument)
                .iter()
                .filter_map(|text| text.as_str())
        };
        let dotted_path = |text: &str| {
            text.split('.')
                .map(|name| Name::new(name.trim()).ok())
                .collect()
        };
        Self {
            assumed: amount(directive, "assumedSize"),
            slicing_arguments: texts("slicingArguments").filter_map(dotted_path).collect(),
            sized_fields: texts("sizedFields").flat_map(leaf_paths).collect(),
            requires_one_slicing_argument: flag(directive, "requireOneSlicingArgument")
                != Some(false),
        }
    }
}

fn input_cost(field: &InputValueDefinition, links: &Links<'_>) -> InputFieldCost {
    InputFieldCost {
        weight: weight(field.directives.iter(), links).unwrap_or(0),
        ty: field.ty.inner_named_type().clone(),
    }
}

fn weight<'d>(
    mut directives: impl Iterator<Item = &'d Node<Directive>>,
    links: &Links<'_>,
) -> Option<u64> {
    let cost = directives.find(|directive| links.is_directive(directive, "cost", "cost"))?;
    amount(cost, "weight")
}

/// A negative amount counts as zero, so that no part of an operation pays for another.
fn amount(directive: &Directive, argument: &str) -> Option<u64> {
    let value: &Value = directive.specified_argument_by_name(argument)?;
    Some(value.to_f64()? as u64)
}

/// The path of each innermost field of a selection such as `page { edges nodes }`.
fn leaf_paths(selection: &str) -> Vec<Vec<Name>> {
    let spaced = selection
        .replace('{', " { ")
        .replace('}', " } ")
        .replace(',', " ");
    let mut tokens = spaced.split_whitespace().peekable();
    let (mut above, mut paths) = (Vec::new(), Vec::new());
    while let Some(token) = tokens.next() {
        if token == "}" {
            above.pop();
        } else if let Ok(name) = Name::new(token) {
            above.push(name);
            if tokens.next_if_eq(&"{").is_none() {
                paths.push(above.clone());
                above.pop();
            }
        }
    }
    paths
}
