//! A client's operation: parsed, measured against the limits and validated, in that order.

mod effort;
mod measure;
mod rules;
mod tokens;

use std::fmt::Write;

use apollo_compiler::ast::{Argument, Directive, Document, OperationType, VariableDefinition};
use apollo_compiler::collections::IndexSet;
use apollo_compiler::executable::{self, Selection};
use apollo_compiler::parser::{LineColumn, Parser, SourceSpan};
use apollo_compiler::validation::{DiagnosticList, Valid, WithErrors};
use apollo_compiler::{ExecutableDocument, Name, Node, Schema};

use self::effort::Effort;
use self::measure::Measured;
use crate::Supergraph;

/// How deep selections, fragments and values may nest whatever the limits say: deeper would endanger the stack.
const MAX_NESTING: usize = 250;
/// More diagnostics than this help nobody, and finding the line of each takes time.
const MAX_DIAGNOSTICS: usize = 20;
/// Messages quote names and values, which can be as long as the document.
const MAX_MESSAGE_LENGTH: usize = 1000;

/// A valid operation.
#[derive(Debug)]
pub struct Operation {
    pub(crate) document: Valid<ExecutableDocument>,
    pub(crate) definition: Node<executable::Operation>,
    variable_names: IndexSet<Name>,
    conditions: IndexSet<Name>,
    introspects: bool,
}

/// The most that an operation may hold.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Tokens in the document.
    pub tokens: usize,
    /// Levels of fields.
    pub depth: usize,
    /// Whether a spread fragment counts as a level.
    pub depth_counts_fragments: bool,
    /// Whether the levels below `__schema` and `__type` count.
    pub depth_counts_introspection: bool,
    /// Aliases, with fragments expanded.
    pub aliases: usize,
    /// Directives, with fragments expanded.
    pub directives: usize,
    /// Selections, with fragments expanded.
    pub expanded_fields: usize,
}

impl Default for Limits {
    /// No limits.
    fn default() -> Self {
        let none = usize::MAX;
        Self {
            tokens: none,
            depth: none,
            depth_counts_fragments: false,
            depth_counts_introspection: false,
            aliases: none,
            directives: none,
            expanded_fields: none,
        }
    }
}

/// One reason why an operation is refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// Its kind.
    pub kind: ProblemKind,
    /// Its description.
    pub message: String,
    /// Its line and column.
    pub location: Option<(usize, usize)>,
}

/// The kinds of [`Problem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProblemKind {
    /// The text is not GraphQL.
    Syntax,
    /// It breaks a validation rule, given by its usual name where it has one.
    Invalid(Option<&'static str>),
    /// The name picks no operation.
    Unresolved,
    /// Past [`Limits::tokens`].
    Tokens,
    /// Past [`Limits::depth`].
    Depth,
    /// Past [`Limits::aliases`].
    Aliases,
    /// Past [`Limits::directives`].
    Directives,
    /// Too large once it is expanded, or too costly to validate.
    Complexity,
}

impl Operation {
    /// Reads the operation of this name, or the only one, from a document.
    pub fn parse(
        supergraph: &Supergraph,
        text: &str,
        name: Option<&str>,
        limits: &Limits,
    ) -> Result<Self, Vec<Problem>> {
        tokens::check(text, limits)?;
        let mut parser = Parser::new().recursion_limit(MAX_NESTING);
        let syntax = parser.parse_ast(text, "operation").map_err(|failure| {
            if parser.recursion_reached() > MAX_NESTING {
                tokens::too_deep(limits)
            } else {
                problems(&failure.errors, |_| ProblemKind::Syntax)
            }
        })?;
        let schema = supergraph.api_schema();
        let Measured { introspects, levels } = measure::check(schema, &syntax, name, limits)?;
        let mut effort = Effort::new(limits);
        effort.allow_paths(levels)?;
        let document = validate(schema, &syntax, effort)?;
        let definition = document
            .operations
            .get(name)
            .map_err(|error| refusal(ProblemKind::Unresolved, error.message().to_string()))?
            .clone();
        if introspects {
            apollo_compiler::introspection::check_max_depth(&document, &definition)
                .map_err(|error| refusal(ProblemKind::Depth, error.message().to_string()))?;
        }
        let variable_names = definition.variables.iter().map(|variable| variable.name.clone()).collect();
        Ok(Self { variable_names, conditions: conditions(&document, &definition), document, definition, introspects })
    }

    /// Query, mutation or subscription.
    pub fn operation_type(&self) -> OperationType {
        self.definition.operation_type
    }

    /// Its name.
    pub fn name(&self) -> Option<&str> {
        self.definition.name.as_deref()
    }

    /// The variables that it declares.
    pub fn variables(&self) -> &[Node<VariableDefinition>] {
        &self.definition.variables
    }

    /// A variable's index in [`variables`](Self::variables).
    pub fn variable_index(&self, name: &str) -> Option<usize> {
        self.variable_names.get_index_of(name)
    }

    /// The variables that its `@skip`s and `@include`s read. A plan is for one set of their values.
    pub fn conditions(&self) -> &IndexSet<Name> {
        &self.conditions
    }

    /// The value of each of its conditions. `given` is asked, by a variable's name and index, what the client sent.
    pub fn condition_values(&self, given: impl Fn(&str, usize) -> Option<bool>) -> impl Iterator<Item = bool> {
        let default = |index: usize| self.variables()[index].default_value.as_ref()?.to_bool();
        let value = move |name: &Name| {
            self.variable_index(name).and_then(|index| given(name, index).or_else(|| default(index)))
        };
        self.conditions.iter().map(move |name| value(name) == Some(true))
    }

    /// Whether it selects `__schema` or `__type`.
    pub fn introspects(&self) -> bool {
        self.introspects
    }

    /// The line and column of a part of it.
    pub fn locate(&self, span: SourceSpan) -> Option<(usize, usize)> {
        span.line_column(&self.document.sources).map(|place| (place.line, place.column))
    }
}

impl Problem {
    fn new(kind: ProblemKind, message: String, place: Option<LineColumn>) -> Self {
        let message = match message.char_indices().nth(MAX_MESSAGE_LENGTH) {
            Some((end, _)) => format!("{}…", &message[..end]),
            None => message,
        };
        Self { kind, message, location: place.map(|place| (place.line, place.column)) }
    }
}

fn validate(
    schema: &Valid<Schema>,
    syntax: &Document,
    mut effort: Effort,
) -> Result<Valid<ExecutableDocument>, Vec<Problem>> {
    let (document, diagnostics) = match syntax.to_executable(schema) {
        Ok(document) => (document, DiagnosticList::new(syntax.sources.clone())),
        Err(failure) => (failure.partial, failure.errors),
    };
    effort.allow_validation(schema, &document)?;
    let _turn = effort.take_turn();
    let diagnostics = match document.validate(schema) {
        Ok(document) if diagnostics.is_empty() => return Ok(document),
        Ok(_) => diagnostics,
        Err(WithErrors { mut errors, .. }) => {
            // This is the list that can be long, so it is not the one to copy.
            errors.merge(diagnostics);
            errors
        }
    };
    Err(problems(&diagnostics, |name| ProblemKind::Invalid(name.and_then(rules::usual_name))))
}

fn refusal(kind: ProblemKind, message: String) -> Vec<Problem> {
    vec![Problem::new(kind, message, None)]
}

fn problems(diagnostics: &DiagnosticList, kind: impl Fn(Option<&'static str>) -> ProblemKind) -> Vec<Problem> {
    // An unknown field is dropped from its parent, which is then reported for being empty.
    let has_unknown =
        diagnostics.iter().any(|diagnostic| diagnostic.error.unstable_error_name() == Some("UndefinedField"));
    diagnostics
        .iter()
        .filter(|diagnostic| !has_unknown || diagnostic.error.unstable_error_name() != Some("MissingSubselection"))
        .take(MAX_DIAGNOSTICS)
        .map(|diagnostic| {
            Problem::new(
                kind(diagnostic.error.unstable_error_name()),
                diagnostic.error.unstable_compat_message().unwrap_or_else(|| diagnostic.error.to_string()),
                diagnostic.line_column_range().map(|range| range.start),
            )
        })
        .collect()
}

fn conditions(document: &ExecutableDocument, operation: &executable::Operation) -> IndexSet<Name> {
    let (mut variables, mut spread, mut pending) =
        (IndexSet::default(), IndexSet::default(), vec![&operation.selection_set]);
    while let Some(set) = pending.pop() {
        for selection in &set.selections {
            let conditions = selection.directives().iter().filter(|directive| is_condition(directive));
            variables.extend(
                conditions.filter_map(|directive| directive.specified_argument_by_name("if")?.as_variable().cloned()),
            );
            pending.extend(match selection {
                Selection::Field(field) => Some(&field.selection_set),
                Selection::InlineFragment(fragment) => Some(&fragment.selection_set),
                Selection::FragmentSpread(use_site) => {
                    let fragment = use_site.fragment_def(document).filter(|fragment| spread.insert(&fragment.name));
                    fragment.map(|fragment| &fragment.selection_set)
                }
            });
        }
    }
    variables
}

pub(crate) fn is_condition(directive: &Directive) -> bool {
    matches!(directive.name.as_str(), "skip" | "include")
}

/// What follows a field's name, spelt so that equal calls are equal text.
pub(crate) fn call_text<'a>(
    arguments: &[Node<Argument>],
    directives: impl IntoIterator<Item = &'a Node<Directive>>,
) -> String {
    let mut arguments: Vec<_> = arguments
        .iter()
        .map(|argument| format!("{}:{}", argument.name, argument.value.serialize().no_indent()))
        .collect();
    arguments.sort_unstable();
    let mut text = if arguments.is_empty() { String::new() } else { format!("({})", arguments.join(" ")) };
    for directive in directives {
        _ = write!(text, "{}", directive.serialize().no_indent());
    }
    text
}
