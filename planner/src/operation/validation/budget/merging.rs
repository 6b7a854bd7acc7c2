//! The cost of the rule that fields under one response key can be merged.
//!
//! A field of an interface is compared once for each object type that selects the same key, and so
//! are the fields below it. That can double the work at every level.

use std::ptr;

use apollo_compiler::ast::Value;
use apollo_compiler::executable::{Field, Selection, SelectionSet};
use apollo_compiler::{ExecutableDocument, Name, Node, Schema};
use smallvec::{SmallVec, smallvec};

use super::{OverBudget, STEPS_PER_CHECK, UNITS_PER_STEP, ValidationBudget};
use crate::collections::{HashSet, IndexMap};

/// The steps for listing one selection; the lists are kept to the end.
const STEPS_PER_LISTING: usize = 12;

type OnPair<'a> = dyn FnMut(&Node<Field>, &Node<Field>) + 'a;

struct Walk<'a, 'f> {
    budget: &'a mut ValidationBudget,
    schema: &'a Schema,
    document: &'a ExecutableDocument,
    /// Like the validator, this looks into each list of fields once.
    seen: HashSet<Vec<*const Field>>,
    on_pair: &'a mut OnPair<'f>,
}

type Sets<'a> = SmallVec<[&'a SelectionSet; 4]>;
/// A field, after its parent type.
type Listed<'a> = (&'a Name, &'a Node<Field>);

pub(super) fn estimate(
    budget: &mut ValidationBudget,
    schema: &Schema,
    document: &ExecutableDocument,
    on_pair: &mut OnPair<'_>,
) -> Result<(), OverBudget> {
    let mut walk = Walk {
        budget,
        schema,
        document,
        seen: HashSet::default(),
        on_pair,
    };
    document
        .operations
        .iter()
        .try_for_each(|operation| walk.merge(smallvec![&operation.selection_set]))
}

impl<'a> Walk<'a, '_> {
    fn merge(&mut self, sets: Sets<'a>) -> Result<(), OverBudget> {
        if sets.iter().all(|set| set.is_empty()) {
            return Ok(());
        }
        let fields = self.expand(sets)?;
        if fields.is_empty()
            || !self.seen.insert(
                fields
                    .iter()
                    .map(|(_, field)| ptr::from_ref::<Field>(field))
                    .collect(),
            )
        {
            return Ok(());
        }
        let mut by_key = IndexMap::<_, SmallVec<[_; 1]>>::with_capacity_and_hasher(
            fields.len(),
            Default::default(),
        );
        for (parent, field) in fields {
            by_key
                .entry(field.response_key())
                .or_default()
                .push((parent, field));
        }
        by_key
            .values()
            .try_for_each(|same_key| self.compare_by_parent(same_key))
    }

    /// The fields have one response key.
    fn compare_by_parent(&mut self, fields: &[Listed<'a>]) -> Result<(), OverBudget> {
        if let [(_, only)] = fields {
            return self.compare(&[only]);
        }
        let (mut by_object_type, mut of_abstract_types) =
            (IndexMap::<_, Vec<_>>::default(), Vec::new());
        for &(parent, field) in fields {
            match self.schema.get_object(parent) {
                Some(_) => by_object_type.entry(parent).or_default().push(field),
                None => of_abstract_types.push(field),
            }
        }
        if by_object_type.is_empty() {
            self.compare(&of_abstract_types)?;
        }
        for mut group in by_object_type.into_values() {
            group.extend(&of_abstract_types);
            self.compare(&group)?;
        }
        Ok(())
    }

    /// The fields of these sets and their fragments, each with its parent type, in the validator's
    /// order.
    fn expand(&mut self, mut sets: Sets<'a>) -> Result<Vec<Listed<'a>>, OverBudget> {
        let mut fields = Vec::with_capacity(sets.first().map_or(0, |set| set.selections.len()));
        let (mut entered, mut next) = (HashSet::default(), 0);
        while let Some(&set) = sets.get(next) {
            next += 1;
            self.budget
                .spend(STEPS_PER_LISTING * set.selections.len())?;
            fields.reserve(set.selections.len());
            for selection in &set.selections {
                match selection {
                    Selection::Field(field) => {
                        // A field is hashed with everything inside it.
                        self.budget.spend(text_length(field) / UNITS_PER_STEP)?;
                        fields.push((&set.ty, field));
                    }
                    Selection::InlineFragment(fragment) => sets.push(&fragment.selection_set),
                    Selection::FragmentSpread(spread) => {
                        self.budget
                            .spend(spread.fragment_name.len() / UNITS_PER_STEP)?;
                        let fragment = spread
                            .fragment_def(self.document)
                            .filter(|new| entered.insert(&new.name));
                        sets.extend(fragment.map(|fragment| &fragment.selection_set));
                    }
                }
            }
        }
        Ok(fields)
    }

    /// Each field is compared with the first, and a conflict keeps a copy of the first one's
    /// argument.
    fn compare(&mut self, group: &[&'a Node<Field>]) -> Result<(), OverBudget> {
        let [first, others @ ..] = group else {
            return Ok(());
        };
        let copy: usize = first.arguments.iter().map(text_length).sum();
        for other in others {
            let values: usize = other
                .arguments
                .iter()
                .map(|argument| comparisons(&argument.value))
                .sum();
            self.budget
                .spend(STEPS_PER_CHECK + copy + values / UNITS_PER_STEP)?;
            (self.on_pair)(first, other);
        }
        self.merge(group.iter().map(|field| &field.selection_set).collect())
    }
}

fn text_length<T>(node: &Node<T>) -> usize {
    node.location().map_or(0, |span| span.node_len())
}

/// Each key of an object is sought among all those of the other.
fn comparisons(value: &Value) -> usize {
    match value {
        Value::List(items) => 1 + items.iter().map(|item| comparisons(item)).sum::<usize>(),
        Value::Object(fields) => {
            1 + fields
                .iter()
                .map(|(_, value)| fields.len() + comparisons(value))
                .sum::<usize>()
        }
        _ => 1,
    }
}
