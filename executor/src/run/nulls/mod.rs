//! Gives the errors of lost fetches and denied fields the paths of the nulls that they caused.
//!
//! Such an error stands for many fields, and gets the path of the first. Under `onError: NULL` a
//! client tells an error's null from a real one by path alone, so each further null gets a copy.
//!
//! `search` finds the nulls in a pass of its own, so that projection pays nothing for them.

mod search;

use std::ops::Range;

use foldhash::HashMap;
use fusegate_planner::Plan;
use fusegate_planner::plan::{Content, DeliverySet};

use self::search::{Cause, Null, Search, Wanted};
use super::Run;
use super::project::{Patch, Site};
use crate::error::{GraphQLError, PathSegment};
use crate::on_error::OnError;
use crate::room::TooLarge;

/// The errors that one fetch added to the response.
pub(super) struct FetchErrors {
    fetch: usize,
    /// Indices among the response's errors.
    all: Range<usize>,
    /// The first that came without a path, and so is about the fetch as a whole.
    general: Option<usize>,
}

/// A part of the response that has been written.
#[derive(Clone, Copy)]
pub(super) struct WrittenFragment<'p> {
    pub(super) patches: &'p [Patch],
    /// Whether it is a deferred fragment that a null has reached. It then needs an error of its own.
    pub(super) has_failed: bool,
}

impl Run<'_> {
    /// Notes that the errors from index `first` on came from this fetch.
    pub(super) fn note_fetch_errors(&mut self, fetch: usize, first: usize) {
        let errors = &self.response.errors;
        let all = first..errors.len();
        if !all.is_empty() {
            let general = all.clone().find(|index| errors[*index].path.is_empty());
            self.response.by_fetch.push(FetchErrors {
                fetch,
                all,
                general,
            });
        }
    }

    /// Takes an error's path away, so that it is about its fetch as a whole. Returns `false` and
    /// changes nothing if the fetch has such an error already.
    pub(super) fn make_general(&mut self, fetch: usize, error: usize) -> bool {
        let mut by_fetch = self.response.by_fetch.iter_mut();
        let Some(errors) =
            by_fetch.find(|errors| errors.fetch == fetch && errors.general.is_none())
        else {
            return false;
        };
        errors.general = Some(error);
        self.response.errors[error].path.clear();
        true
    }

    /// The errors that kept a fetch from getting its inputs.
    pub(super) fn errors_that_withheld_inputs(&self, fetch: usize) -> Option<&[GraphQLError]> {
        let errors = &self.response.by_fetch[self.errors_before(fetch)?];
        Some(&self.response.errors[errors.all.clone()])
    }

    /// The index among the response's [`FetchErrors`] of the latest fetch that this one waited for,
    /// directly or not, with a preference for one that was lost as a whole.
    fn errors_before(&self, fetch: usize) -> Option<usize> {
        let (fetches, by_fetch) = (&self.plan().fetches, &self.response.by_fetch);
        let mut is_awaited = vec![false; fetches.len()];
        for later in (0..=fetch).rev() {
            if later == fetch || is_awaited[later] {
                for &earlier in &fetches[later].after {
                    is_awaited[earlier] = true;
                }
            }
        }
        (0..by_fetch.len())
            .filter(|index| is_awaited[by_fetch[*index].fetch])
            .max_by_key(|index| by_fetch[*index].general.is_some())
    }

    /// Whether a lost fetch or a denial may have caused a null.
    #[inline]
    pub(super) fn has_nulls_to_explain(&self) -> bool {
        self.store.has_incomplete() || !self.plan().denied_paths.is_empty()
    }

    /// Sets the paths of the errors that explain the nulls in these fragments of a delivery, and
    /// returns the copies that further nulls need.
    pub(super) fn explain_nulls<'p>(
        &mut self,
        delivery: usize,
        fragments: impl Iterator<Item = WrittenFragment<'p>> + Clone,
    ) -> Result<Vec<GraphQLError>, TooLarge> {
        let reports_denials = delivery == 0 && !self.plan().denied_paths.is_empty();
        if reports_denials {
            self.response.denials = GraphQLError::for_denials(self.plan()).collect();
        }
        let wanted = match self.context.on_error() {
            OnError::Null => Wanted::All,
            OnError::Propagate | OnError::Halt => Wanted::FirstOfEachCause,
        };
        let selected = DeliverySet::only(delivery);
        let mut search = Search::new(self, wanted, selected);
        for fragment in fragments.clone() {
            search.fragment(fragment.patches);
        }
        let mut nulls = search.finish()?;
        let mut failed = fragments.filter(|fragment| fragment.has_failed).peekable();
        if failed.peek().is_some() {
            let mut search = Search::new(self, Wanted::FirstOfEachFragment, selected);
            for fragment in failed {
                search.fragment(fragment.patches);
            }
            nulls.extend(search.finish()?);
        }

        let mut further = Vec::new();
        for null in nulls {
            if null.is_unrelated || !self.set_path(&null)? {
                further.push(null);
            }
        }
        if reports_denials {
            self.set_remaining_denial_paths()?;
        }
        self.copy_errors(further)
    }

    /// Gives a null's path to the errors of its cause. Returns `false` if they have one already.
    fn set_path(&mut self, Null { cause, path, .. }: &Null) -> Result<bool, TooLarge> {
        let errors = match *cause {
            Cause::Fetch(index) => {
                let errors = &self.response.by_fetch[index];
                let is_unset = |general: &usize| self.response.errors[*general].path.is_empty();
                let Some(general) = errors.general.filter(is_unset) else {
                    return Ok(false);
                };
                &mut self.response.errors[general..errors.all.end]
            }
            Cause::Denial(index) => &mut self.response.denials[index..=index],
        };
        let mut is_set = false;
        for error in errors.iter_mut().filter(|error| error.path.is_empty()) {
            self.store.memory().charge(size_of_val(&path[..]))?;
            error.path.clone_from(path);
            is_set = true;
        }
        Ok(is_set)
    }

    /// Every denial is reported with the initial result, even if its field is deferred or there is no
    /// object to have it.
    fn set_remaining_denial_paths(&mut self) -> Result<(), TooLarge> {
        let plan = self.plan();
        let is_unset = |error: &GraphQLError| error.path.is_empty();
        if plan.deliveries.len() > 1 && self.response.denials.iter().any(is_unset) {
            let everything = (0..plan.deliveries.len()).collect();
            let mut search = Search::new(self, Wanted::FirstOfEachDenial, everything);
            search.fragment(&[Patch::whole(Site::root(plan))]);
            for null in search.finish()? {
                self.set_path(&null)?;
            }
        }
        for (error, denied) in self.response.denials.iter_mut().zip(&plan.denied_paths) {
            if is_unset(error) {
                error.path = path_without_data(plan, denied);
            }
        }
        Ok(())
    }

    /// A copy of its cause's error for each null that no error points at or into.
    fn copy_errors(&self, nulls: Vec<Null>) -> Result<Vec<GraphQLError>, TooLarge> {
        if nulls.is_empty() {
            return Ok(Vec::new());
        }
        let errors = &self.response.errors;
        let mut error_below = HashMap::default();
        for (index, GraphQLError { path, .. }) in errors.iter().enumerate() {
            error_below.extend((1..=path.len()).map(|length| (&path[..length], index)));
        }
        let mut copies = Vec::new();
        for Null {
            cause,
            path,
            is_unrelated,
        } in nulls
        {
            let original = match cause {
                Cause::Denial(index) if self.response.denials[index].path == path => continue,
                Cause::Denial(index) => &self.response.denials[index],
                Cause::Fetch(_) if error_below.contains_key(&path[..]) => continue,
                Cause::Fetch(index) => {
                    // A subgraph nulls a whole entity for an error in one of its non-null fields.
                    let FetchErrors { all, general, .. } = &self.response.by_fetch[index];
                    let sibling = error_below.get(&path[..path.len() - 1]).copied();
                    let sibling = sibling.filter(|index| all.contains(index));
                    let general = general.filter(|_| !is_unrelated);
                    &errors[general.or(sibling).unwrap_or(all.start)]
                }
            };
            let copy = GraphQLError {
                path,
                ..original.clone()
            };
            self.store.memory().charge(copy.size())?;
            copies.push(copy);
        }
        Ok(copies)
    }
}

/// As much of the path to a denied selection as the plan alone tells: it ends at the first list, or
/// at the field that the denial nulls.
fn path_without_data(plan: &Plan, denied: &str) -> Vec<PathSegment> {
    let (mut path, mut shape) = (Vec::new(), plan.shapes.len() - 1);
    for key in denied.split('.') {
        let Some(field) = plan.field_of(shape, key) else {
            break;
        };
        path.push(PathSegment::Key(field.key.clone()));
        match field.content {
            Content::Object(inner) if field.nullable.len() == 1 => shape = inner,
            _ => break,
        }
    }
    path
}
