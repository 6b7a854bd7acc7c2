//! Finds the arguments whose values a plan, a price or the router's own answer depends on.

use apollo_compiler::name;

use super::{Costs, FieldSet, Model};
use crate::literals::PinnedArguments;

pub(super) fn arguments(model: &Model, costs: &Costs) -> PinnedArguments {
    let mut pinned = PinnedArguments::default();
    pinned.add_field(&name!("__type"));
    for (field, argument) in costs.slicing_arguments() {
        pinned.add(field, argument);
    }
    // The planner writes these calls into fetches itself, and takes a client's equal call for the same one.
    for ty in &model.types {
        for key in &ty.entity_keys {
            add_calls(&key.fields, &mut pinned);
        }
        for source in ty.fields.values().flat_map(|field| &field.sources) {
            let contexts = source.context_arguments.iter().map(|it| &it.selection);
            for set in contexts.chain(&source.requires).chain(&source.provides) {
                add_calls(set, &mut pinned);
            }
        }
    }
    pinned
}

fn add_calls(set: &FieldSet, pinned: &mut PinnedArguments) {
    for item in &set.0 {
        if !item.call.is_empty() {
            pinned.add_field(&item.name);
        }
        add_calls(&item.selection, pinned);
    }
}
