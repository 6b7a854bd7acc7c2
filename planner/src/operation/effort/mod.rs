//! A bound on the time and memory that validating a document takes.
//!
//! apollo-compiler cannot be stopped midway and keeps every diagnostic, and several of its rules are far from linear.
//! So its walks are rehearsed here first, counting steps in place of checking, and given up at the budget.

mod merging;
mod operations;

use apollo_compiler::{ExecutableDocument, Schema};

use super::{Limits, Problem, ProblemKind, refusal};

/// The steps for checking one part of a document, which may leave a diagnostic. A step is about 8 bytes kept.
const PART: usize = 32;
/// How many names are compared, or bytes hashed, in one step.
const PER_STEP: usize = 16;
/// The steps allowed for each selection that [`Limits::expanded_fields`] allows.
const STEPS_PER_FIELD: usize = 200;
/// A low limit on fields is not meant to refuse long literals.
const MIN_STEPS: usize = 10_000_000;

/// The steps that are left.
pub(super) struct Effort(usize);

/// The budget has run out.
pub(super) struct Spent;

impl Effort {
    pub(super) fn new(limits: &Limits) -> Self {
        Self(limits.expanded_fields.saturating_mul(STEPS_PER_FIELD).max(MIN_STEPS))
    }

    /// Allows for giving the selections their types, where each unknown field is reported with its whole path.
    pub(super) fn allow_paths(&mut self, levels: usize) -> Result<(), Spent> {
        self.spend(levels.saturating_mul(6))
    }

    /// The document must have been measured, which rules out fragment cycles and deep nesting.
    pub(super) fn allow_validation(&mut self, schema: &Schema, document: &ExecutableDocument) -> Result<(), Spent> {
        operations::rehearse(self, schema, document)?;
        merging::rehearse(self, schema, document)
    }

    fn spend(&mut self, steps: usize) -> Result<(), Spent> {
        self.0 = self.0.checked_sub(steps).ok_or(Spent)?;
        Ok(())
    }
}

impl From<Spent> for Vec<Problem> {
    fn from(_: Spent) -> Self {
        refusal(ProblemKind::Complexity, "The document is too complex to validate".into())
    }
}
