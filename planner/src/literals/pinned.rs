//! The arguments whose values the router itself reads, and which therefore stay in a template.

use apollo_compiler::Name;

use crate::collections::{HashMap, HashSet};

/// Arguments by their field's name, whatever its type, since a template is made before any type is known.
#[derive(Debug, Default)]
pub struct PinnedArguments {
    /// The fields of which every argument is pinned.
    fields: HashSet<Name>,
    arguments: HashMap<Name, HashSet<Name>>,
}

impl PinnedArguments {
    pub(crate) fn add_field(&mut self, field: &Name) {
        self.fields.insert(field.clone());
    }

    pub(crate) fn add(&mut self, field: &Name, argument: &Name) {
        let arguments = self.arguments.entry(field.clone()).or_default();
        arguments.insert(argument.clone());
    }

    pub(super) fn contains(&self, field: &str, argument: &str) -> bool {
        let arguments = self.arguments.get(field);
        self.fields.contains(field) || arguments.is_some_and(|names| names.contains(argument))
    }
}
