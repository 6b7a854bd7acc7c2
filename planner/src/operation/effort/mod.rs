//! A bound on the time and memory that validating a document takes.
//!
//! apollo-compiler cannot be stopped midway and keeps every diagnostic, and several of its rules are far from linear.
//! So its walks are rehearsed here first, counting steps in place of checking, and given up at the budget.

mod merging;
mod operations;

use std::sync::{Mutex, MutexGuard, PoisonError};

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

/// Documents past this are validated one at a time, so that their diagnostics do not fill memory together.
const COSTLY_STEPS: usize = MIN_STEPS / 8;

static COSTLY_TURN: Mutex<()> = Mutex::new(());

pub(super) struct Effort {
    budget: usize,
    spent: usize,
}

/// The budget has run out.
pub(super) struct Spent;

impl Effort {
    pub(super) fn new(limits: &Limits) -> Self {
        Self { budget: limits.expanded_fields.saturating_mul(STEPS_PER_FIELD).max(MIN_STEPS), spent: 0 }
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

    /// Waits until no other costly document is being validated, if this is one.
    pub(super) fn take_turn(&self) -> Option<MutexGuard<'static, ()>> {
        (self.spent > COSTLY_STEPS).then(|| COSTLY_TURN.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn spend(&mut self, steps: usize) -> Result<(), Spent> {
        self.spent = self.spent.saturating_add(steps);
        if self.spent <= self.budget { Ok(()) } else { Err(Spent) }
    }
}

impl From<Spent> for Vec<Problem> {
    fn from(_: Spent) -> Self {
        refusal(ProblemKind::Complexity, "The document is too complex to validate".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_costly_document_takes_the_turn() {
        for (spent, is_costly) in [(COSTLY_STEPS, false), (COSTLY_STEPS + 1, true)] {
            let _turn = Effort { budget: MIN_STEPS, spent }.take_turn();
            assert_eq!(COSTLY_TURN.try_lock().is_err(), is_costly);
        }
    }
}
