//! Writes the client's `data` from the store: what it asked for, in its order, and nothing else.
//!
//! This is the specification's value completion, done in one depth-first pass that writes JSON as
//! it goes. No tree is built: a null that must propagate cuts the output back to the start of the
//! nearest nullable value. `object` writes objects and their fields, and `value` checks each value
//! against its type. `fallback` writes the constants that replace lost fields.

mod delivery;
mod fallback;
mod object;
mod value;

use foldhash::HashSet;
use fusegate_planner::plan::{Content, OutputField, Shape};

use self::delivery::Filter;
pub(super) use self::delivery::{Patch, Site};
use self::object::WrittenRanges;
use super::Run;
use super::fallbacks::WrittenValues;
use super::store::ValueId;
use crate::Code;
use crate::error::{GraphQLError, PathSegment};
use crate::on_error::OnError;
use crate::room::{Room, TooLarge};

/// A list can have an invalid value in each item. Past this many, they are nulled in silence.
const MAX_INVALID_VALUES: usize = 10_000;

/// The value cannot be written, so the nearest nullable value around it is null.
struct Nulled;

/// How the writing of a value ended.
type Completion = Result<(), Nulled>;

/// What the text is written for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The client.
    Response,
    /// A comparison with the run of another plan. A fallback value is then written as a null that does not
    /// propagate, so that it keeps its parent but counts for less than real data.
    Comparison,
}

struct Projector<'r, 'a> {
    purpose: Purpose,
    run: &'r Run<'a>,
    introspection: &'r [Vec<u8>],
    out: &'r mut Vec<u8>,
    room: Room,
    /// Whether a null stays where it is, even in a non-null position.
    nulls_in_place: bool,
    /// Bytes that were written and then nulled, and those of the paths in `invalid`. They take up
    /// `room`, which so bounds the work and the memory too.
    discarded: usize,
    invalid: Vec<InvalidValue<'r>>,
    /// `None` once anything has been nulled, as that cuts off text that a range may point to.
    written: Option<WrittenRanges<'r>>,
    /// Whether the current object, or one around it, lacks fields because of a reported error.
    is_incomplete: bool,
    fallback_values: WrittenValues<'a>,
    /// Set while a response is written in parts.
    filter: Option<Filter>,
}

/// A value that its type does not allow.
struct InvalidValue<'r> {
    field: &'r OutputField,
    /// What the value should have been, or `None` if it was null.
    expected: Option<&'static str>,
    /// From the inside out. It is put together as the pass returns, so valid data pays for no path.
    path: Vec<PathSegment>,
}

impl<'a> Run<'a> {
    /// Writes `data`. Gives the errors that the values themselves call for, and the fallback values in it.
    pub(super) fn project(
        &self,
        introspection: &[Vec<u8>],
        out: &mut Vec<u8>,
    ) -> Result<(Vec<GraphQLError>, WrittenValues<'a>), TooLarge> {
        self.store.memory().check()?;
        let start = out.len();
        let mut projector = Projector::new(self, introspection, out);
        // The last shape is that of `data`.
        let completion = match &self.plan().shapes[..] {
            [inner @ .., Shape::Fields(fields)] => {
                projector.object(ValueId::ROOT, fields, inner.len())
            }
            _ => Err(Nulled),
        };
        if completion.is_err() {
            projector.null_from(start);
        }
        projector.finish()
    }

    /// The shape that an object is written in, unless its type is unknown or not allowed there.
    pub(super) fn concrete_shape(&self, object: ValueId, shape: usize) -> Option<usize> {
        let Shape::ByType(types) = &self.plan().shapes[shape] else {
            return Some(shape);
        };
        let name = self.store.typename(object)?;
        let position = types.binary_search_by(|(ty, _)| ty.as_str().cmp(&name));
        Some(types[position.ok()?].1)
    }

    /// Whether the mutation field of this phase holds a value that its type does not allow.
    #[cold]
    pub(super) fn has_invalid_value(&self, phase: usize) -> bool {
        let Some(Shape::Fields(fields)) = self.plan().shapes.last() else {
            return false;
        };
        let mut fetched = fields
            .iter()
            .filter(|field| matches!(field.content, Content::Leaf(_) | Content::Object(_)));
        let Some(field) = fetched.nth(phase) else {
            return false;
        };
        let mut out = Vec::new();
        let mut projector = Projector::new(self, &[], &mut out);
        _ = match self.store.field(ValueId::ROOT, &field.source_key) {
            Some(source) => projector.value(source, field, 0),
            None => projector.null(field, 0, false),
        };
        !projector.invalid.is_empty()
    }

    #[cold]
    fn errors_for(&self, invalid: Vec<InvalidValue<'_>>) -> Result<Vec<GraphQLError>, TooLarge> {
        // A null at or above the path of a subgraph's error is that error's, and needs no other.
        let mut has_error = HashSet::default();
        for GraphQLError { path, .. } in &self.response.errors {
            has_error.extend((1..=path.len()).map(|length| &path[..length]));
        }
        let prepared = self.context.prepared;
        let error = |InvalidValue {
                         field,
                         expected,
                         mut path,
                     }: InvalidValue<'_>| {
            path.reverse();
            let message = match expected {
                Some(expected) => format!("The value for \"{}\" is not {expected}", field.key),
                None if has_error.contains(&path[..]) => return None,
                None => format!(
                    "Cannot return null for non-nullable field \"{}\"",
                    field.key
                ),
            };
            let locations = Vec::from_iter(field.span.and_then(|span| prepared.locate(span)));
            let error = GraphQLError::new(Code::InvalidFieldValue, message);
            Some(GraphQLError {
                path,
                locations,
                ..error
            })
        };
        let mut errors = Vec::new();
        for error in invalid.into_iter().filter_map(error) {
            self.store.memory().charge(error.size())?;
            errors.push(error);
        }
        Ok(errors)
    }
}

impl<'r, 'a> Projector<'r, 'a> {
    #[inline]
    fn new(run: &'r Run<'a>, introspection: &'r [Vec<u8>], out: &'r mut Vec<u8>) -> Self {
        Self {
            run,
            introspection,
            out,
            room: run.output.room(),
            nulls_in_place: run.context.on_error() == OnError::Null,
            discarded: 0,
            invalid: Vec::new(),
            written: Some(WrittenRanges::default()),
            is_incomplete: false,
            purpose: Purpose::Response,
            fallback_values: WrittenValues::default(),
            filter: None,
        }
    }

    #[inline]
    fn is_past_limit(&self) -> bool {
        self.room.check(self.out.len() + self.discarded).is_err()
    }

    /// Charges the work that left no text, and gives the errors for the invalid values and the
    /// fallback values that were written.
    #[inline]
    fn finish(self) -> Result<(Vec<GraphQLError>, WrittenValues<'a>), TooLarge> {
        if self.is_past_limit() {
            return Err(self.run.output.exhaust());
        }
        self.run.output.charge(self.discarded)?;
        if self.invalid.is_empty() {
            return Ok((Vec::new(), self.fallback_values));
        }
        Ok((self.run.errors_for(self.invalid)?, self.fallback_values))
    }

    #[cold]
    fn report_invalid(
        &mut self,
        field: &'r OutputField,
        expected: Option<&'static str>,
    ) -> Completion {
        if self.invalid.len() < MAX_INVALID_VALUES {
            self.invalid.push(InvalidValue {
                field,
                expected,
                path: Vec::new(),
            });
        }
        Err(Nulled)
    }

    /// Replaces all that was written from `start` on with a null.
    #[cold]
    fn null_from(&mut self, start: usize) {
        self.written = None;
        self.discarded += self.out.len() - start;
        self.fallback_values.discard_from(start);
        self.out.truncate(start);
        self.out.extend_from_slice(b"null");
    }

    /// Replaces a value, which was written from `start` on, with a null.
    #[cold]
    fn null_value(&mut self, value: ValueId, start: usize) {
        self.null_from(start);
        if let Some(filter) = &mut self.filter {
            filter.nulled.push(value);
        }
    }

    /// Adds a segment to the paths of the invalid values from index `first` on.
    #[inline(always)]
    fn extend_paths(&mut self, first: usize, segment: impl Fn() -> PathSegment) {
        if self.invalid.len() > first && !self.is_past_limit() {
            self.discarded += (self.invalid.len() - first) * size_of::<PathSegment>();
            for invalid in &mut self.invalid[first..] {
                invalid.path.push(segment());
            }
        }
    }
}
