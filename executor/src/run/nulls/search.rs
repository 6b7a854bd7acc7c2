//! Finds the fields that lost fetches and denials have nulled, in the order of the response.
//!
//! It is a depth-first search of the store along the plan's shapes, which ends as soon as it has what
//! is wanted. Unlike projection it does not propagate nulls, so a second lost fetch is found even
//! where the first has nulled the object around both. A field of a shared entity in which it found
//! nothing is not entered again.

use std::ops::ControlFlow;

use foldhash::{HashMap, HashSet};
use fusegate_planner::plan::{Content, DeliverySet, OutputField, Shape};
use smallvec::SmallVec;

use crate::error::PathSegment;
use crate::json::Kind;
use crate::room::TooLarge;
use crate::run::project::Patch;
use crate::run::store::{Gap, ValueId, ValueRef};
use crate::run::{MAX_ERRORS, Run};

/// A field that is null, and why.
pub(super) struct Null {
    pub(super) cause: Cause,
    pub(super) path: Vec<PathSegment>,
    /// Whether its fetch's general error is known to be about other entities.
    pub(super) is_unrelated: bool,
}

/// There is often just one.
pub(super) type Nulls = SmallVec<[Null; 1]>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cause {
    /// An index among the response's [`FetchErrors`](super::FetchErrors).
    Fetch(usize),
    /// An index among the plan's denied paths.
    Denial(usize),
}

/// Which nulls a search is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    /// The first [`MAX_ERRORS`], and after those the first of each cause.
    All,
    /// The first of each cause whose error has no path yet.
    FirstOfEachCause,
    /// The same, for denials only.
    FirstOfEachDenial,
    /// The first in each fragment that a lost fetch caused.
    FirstOfEachFragment,
}

pub(super) struct Search<'r, 'a> {
    run: &'r Run<'a>,
    wanted: Wanted,
    /// The deliveries whose fields are searched.
    selected: DeliverySet,
    /// The causes whose errors still lack a path, sorted.
    unplaced: SmallVec<[Cause; 2]>,
    found: Nulls,
    /// The path to where the search is.
    path: Vec<PathSegment>,
    /// Those of the objects on that path, outermost first.
    gaps: SmallVec<[Gap; 4]>,
    /// The fields of shared entities that have nothing more to find.
    exhausted: HashSet<ValueId>,
    /// Memoizes [`Run::errors_before`].
    errors_before: HashMap<usize, Option<usize>>,
    /// Memoizes `denials_at`.
    denials_at: HashMap<String, SmallVec<[usize; 2]>>,
}

impl<'r, 'a> Search<'r, 'a> {
    pub(super) fn new(run: &'r Run<'a>, wanted: Wanted, selected: DeliverySet) -> Self {
        let (response, mut unplaced) = (&run.response, SmallVec::new());
        if matches!(wanted, Wanted::All | Wanted::FirstOfEachCause) {
            for (index, errors) in response.by_fetch.iter().enumerate() {
                let general = errors.general.map(|general| &response.errors[general]);
                if general.is_some_and(|error| error.path.is_empty()) {
                    unplaced.push(Cause::Fetch(index));
                }
            }
        }
        if wanted != Wanted::FirstOfEachFragment && !response.denials.is_empty() {
            let denials = response.denials.iter().enumerate();
            let without_path = denials.filter(|(_, error)| error.path.is_empty());
            unplaced.extend(without_path.map(|(index, _)| Cause::Denial(index)));
        }
        Self {
            run,
            wanted,
            selected,
            unplaced,
            found: Nulls::new(),
            path: Vec::new(),
            gaps: SmallVec::new(),
            exhausted: HashSet::default(),
            errors_before: HashMap::default(),
            denials_at: HashMap::default(),
        }
    }

    /// Searches the patches of one fragment.
    pub(super) fn fragment(&mut self, patches: &[Patch]) {
        for Patch { site, sent } in patches {
            if self.is_done() {
                return;
            }
            self.path.clone_from(&site.path);
            self.gaps.clear();
            // A site does not say what the objects around it have lost, so any fetch may be the cause.
            if site.is_incomplete {
                let fetches = self.run.response.by_fetch.iter();
                self.gaps
                    .extend(fetches.map(|errors| Gap::answer(errors.fetch)));
            }
            if self.object(site.object, site.shape, *sent).is_break() {
                return;
            }
        }
    }

    pub(super) fn finish(self) -> Result<Nulls, TooLarge> {
        self.run.store.memory().check()?;
        Ok(self.found)
    }

    /// Whether a null is wanted even if its cause has a path already.
    fn wants_repeats(&self) -> bool {
        match self.wanted {
            Wanted::All => self.found.len() < MAX_ERRORS,
            Wanted::FirstOfEachFragment => true,
            Wanted::FirstOfEachCause | Wanted::FirstOfEachDenial => false,
        }
    }

    fn is_done(&self) -> bool {
        (self.unplaced.is_empty() && !self.wants_repeats()) || !self.run.store.is_within_limit()
    }

    /// Leaves out the object's fields that a delivery in `sent` selects.
    fn object(&mut self, object: ValueId, shape: usize, sent: DeliverySet) -> ControlFlow<()> {
        let (run, outer_gaps) = (self.run, self.gaps.len());
        self.gaps.extend_from_slice(run.store.gaps(object));
        let shape = run.concrete_shape(object, shape);
        if let Some(Shape::Fields(fields)) = shape.map(|shape| &run.plan().shapes[shape]) {
            for field in fields {
                let deliveries = field.selected_in;
                if deliveries.intersects(self.selected) && !deliveries.intersects(sent) {
                    self.path.push(PathSegment::Key(field.key.clone()));
                    self.field(object, field)?;
                    self.path.pop();
                }
            }
        } else if run.store.typename(object).is_none() {
            // An object whose type did not arrive is null as a whole.
            self.missing(object, "__typename")?;
        }
        self.gaps.truncate(outer_gaps);
        ControlFlow::Continue(())
    }

    fn field(&mut self, object: ValueId, field: &OutputField) -> ControlFlow<()> {
        let (store, is_incomplete) = (&self.run.store, !self.gaps.is_empty());
        if self
            .run
            .fallback_value(object, field, is_incomplete)
            .is_some()
        {
            return ControlFlow::Continue(());
        }
        let shape = match field.content {
            Content::Denied if self.wanted != Wanted::FirstOfEachFragment => return self.denied(),
            Content::Object(shape) => Some(shape),
            Content::Leaf(_) if is_incomplete => None,
            _ => return ControlFlow::Continue(()),
        };
        let Some(source) = store.field(object, &field.source_key) else {
            return self.missing(object, &field.source_key);
        };
        let is_shared = store.is_shared(object, source);
        if let Some(shape) = shape
            && !(is_shared && self.exhausted.contains(&source.id()))
        {
            let found_before = self.found.len();
            self.value(source, shape)?;
            if is_shared && self.found.len() == found_before {
                self.exhausted.insert(source.id());
            }
        }
        ControlFlow::Continue(())
    }

    fn value(&mut self, source: ValueRef<'_>, shape: usize) -> ControlFlow<()> {
        match source.value.kind() {
            Kind::Object => self.object(source.id(), shape, DeliverySet::EMPTY)?,
            Kind::Array => {
                for (index, item) in source.children().enumerate() {
                    self.path.push(PathSegment::Index(index));
                    self.value(item, shape)?;
                    self.path.pop();
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    /// Blames a field that did not arrive on the innermost gap whose fetch was to bring it.
    fn missing(&mut self, object: ValueId, source_key: &str) -> ControlFlow<()> {
        let plan = self.run.plan();
        let brings_it = |gap: &&Gap| plan.top_keys.may_bring(gap.fetch(), source_key);
        let errors = match self.gaps.iter().rfind(brings_it).copied() {
            Some(gap) if gap.lacks_input() => *self
                .errors_before
                .entry(gap.fetch())
                .or_insert_with(|| self.run.errors_before(gap.fetch())),
            Some(gap) => {
                let mut by_fetch = self.run.response.by_fetch.iter();
                by_fetch.position(|errors| errors.fetch == gap.fetch())
            }
            None => None,
        };
        // An error goes out with a delivery that waits for its fetch, so its path must lie in one.
        let is_awaited = |index: &usize| {
            let fetch = &plan.fetches[self.run.response.by_fetch[*index].fetch];
            plan.deliveries.len() == 1 || fetch.needed_by.intersects(self.selected)
        };
        match errors.filter(is_awaited) {
            Some(index) => {
                let errors = &self.run.response.by_fetch[index];
                let is_unrelated = errors
                    .general
                    .is_some_and(|error| self.run.is_about_others(error, errors.fetch, object));
                self.report(Cause::Fetch(index), is_unrelated)
            }
            None => ControlFlow::Continue(()),
        }
    }

    fn denied(&mut self) -> ControlFlow<()> {
        let keys = self.path.iter().filter_map(PathSegment::key);
        let denied_paths = &self.run.plan().denied_paths;
        let denials = self
            .denials_at
            .entry(Vec::from_iter(keys).join("."))
            .or_insert_with_key(|field| denials_at(denied_paths, field));
        for index in denials.clone() {
            self.report(Cause::Denial(index), false)?;
        }
        ControlFlow::Continue(())
    }

    fn report(&mut self, cause: Cause, is_unrelated: bool) -> ControlFlow<()> {
        match self.unplaced.binary_search(&cause) {
            Ok(index) if !is_unrelated => _ = self.unplaced.remove(index),
            _ if self.wants_repeats() => {}
            _ => return ControlFlow::Continue(()),
        }
        self.run.store.charge(size_of_val(&self.path[..]));
        let path = self.path.clone();
        self.found.push(Null {
            cause,
            path,
            is_unrelated,
        });
        if self.is_done() || self.wanted == Wanted::FirstOfEachFragment {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    }
}

/// The denials that null a field: its own and those of non-null fields inside it, or else that of a
/// fragment around it.
fn denials_at(denied_paths: &[String], field: &str) -> SmallVec<[usize; 2]> {
    let is_at_or_inside = |index: &usize| {
        let rest = denied_paths[*index].strip_prefix(field);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let mut denials: SmallVec<_> = (0..denied_paths.len()).filter(is_at_or_inside).collect();
    if denials.is_empty() {
        let parent = field.rsplit_once('.').map_or("", |(parent, _)| parent);
        denials.extend(denied_paths.iter().position(|path| path == parent));
    }
    denials
}
