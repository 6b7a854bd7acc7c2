//! Writes the representations of an `_entities` field: each entity's key and `@requires` fields.
//!
//! Equal representations are sent once. Each is written at the end of the body and looked up by
//! the hash of its text; a repeat is cut off again. So the body is its own table of what was sent,
//! and no key is copied. Once one has been repeated, the [`EntityMemo`] spares its further repeats
//! even the writing. A list without repeats so pays nothing for the memo.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::RandomState;
use fusegate_planner::plan::{Batch, Input, InputValue, Inputs, Origin};
use hashbrown::hash_table::{Entry, HashTable};

use super::entity_memo::EntityMemo;
use super::store::{Store, ValueId, ValueRef};
use super::targets::BatchTargets;
use super::walk::Walker;
use crate::json::{self, Kind};

/// A long list may hold few distinct entities, so room is set aside for no more than this.
const MAX_RESERVED: usize = 1024;

pub(super) struct RepresentationWriter<'s> {
    store: &'s Store,
    /// Writing stops once the body is longer. The run then fails on its memory limit.
    max_size: usize,
}

/// Why an object is not sent.
pub(super) enum Skip {
    /// The fetch is not about it: it has another type, or a null key.
    Irrelevant,
    /// A field of its representation did not arrive.
    MissingInput,
}

/// The distinct representations of one batch.
#[derive(Default)]
struct Distinct {
    /// Where each is in the body, in the order of the list.
    ranges: Vec<Range<usize>>,
    /// Indices in `ranges`, hashed by the text there.
    table: HashTable<usize>,
    hasher: RandomState,
}

impl<'s> RepresentationWriter<'s> {
    pub(super) fn new(store: &'s Store, max_size: usize) -> Self {
        Self { store, max_size }
    }

    /// Writes the variable of a batch.
    pub(super) fn batch<'a>(
        &self,
        batch: &'a Batch,
        walker: &mut Walker<'a>,
        out: &mut Vec<u8>,
        missing_input: &mut Vec<ValueId>,
    ) -> BatchTargets<'a> {
        json::write_key(out, &batch.variable);
        out.push(b'[');
        let mut distinct = Distinct::default();
        let mut origins = Vec::with_capacity(batch.origins.len());
        for origin in &batch.origins {
            let objects = walker.objects(self.store, &origin.path);
            origins.push(self.add_objects(origin, objects, &mut distinct, out, missing_input));
        }
        json::close(out, b']');
        out.push(b',');
        BatchTargets {
            batch,
            count: distinct.ranges.len(),
            origins,
            copies: None,
        }
    }

    /// Writes a list for some of an origin's objects. Gives its length, and each sent one's index.
    pub(super) fn list(
        &self,
        origin: &Origin,
        objects: &[ValueId],
        out: &mut Vec<u8>,
        missing_input: &mut Vec<ValueId>,
    ) -> (usize, Vec<(ValueId, usize)>) {
        out.push(b'[');
        let mut distinct = Distinct::default();
        let sent = self.add_objects(origin, objects, &mut distinct, out, missing_input);
        json::close(out, b']');
        out.push(b',');
        (distinct.ranges.len(), sent)
    }

    /// Adds to an open list. Gives each object that is sent, with the index of its representation.
    #[inline(always)]
    fn add_objects(
        &self,
        origin: &Origin,
        objects: &[ValueId],
        distinct: &mut Distinct,
        out: &mut Vec<u8>,
        missing_input: &mut Vec<ValueId>,
    ) -> Vec<(ValueId, usize)> {
        let mut sent = Vec::with_capacity(objects.len());
        // One for each origin, as another may want other fields of the same entity.
        let mut memo = EntityMemo::default();
        distinct.reserve(objects.len().min(MAX_RESERVED), out);
        for &object in objects {
            if let Some(&index) = memo.get(self.store, object) {
                sent.push((object, index));
                continue;
            }
            let start = out.len();
            if start > self.max_size {
                break;
            }
            match self.representation(object, &origin.inputs, out) {
                Ok(()) if origin.is_shareable => {
                    let index = distinct.keep_if_new(out, start);
                    sent.push((object, index));
                    let was_repeat = out.len() == start;
                    if was_repeat {
                        memo.insert(self.store, object, index);
                    }
                }
                Ok(()) => sent.push((object, distinct.keep(out, start))),
                Err(skip) => {
                    out.truncate(start);
                    if matches!(skip, Skip::MissingInput) {
                        missing_input.push(object);
                    }
                }
            }
        }
        sent
    }

    fn representation(
        &self,
        object: ValueId,
        inputs: &Inputs,
        out: &mut Vec<u8>,
    ) -> Result<(), Skip> {
        let inputs = self.inputs_for(object, inputs)?.ok_or(Skip::Irrelevant)?;
        let has_key = self.object(object, inputs, out)?;
        if !has_key && inputs.iter().any(|input| input.is_key) {
            return Err(Skip::Irrelevant);
        }
        Ok(())
    }

    /// The inputs for an object's type, or `None` if there are none for that type.
    pub(super) fn inputs_for<'i>(
        &self,
        object: ValueId,
        inputs: &'i Inputs,
    ) -> Result<Option<&'i [Input]>, Skip> {
        let by_type = match inputs {
            Inputs::Uniform(inputs) => return Ok(Some(inputs)),
            Inputs::ByType(by_type) => by_type,
        };
        let name = self.store.typename(object).ok_or(Skip::MissingInput)?;
        Ok(by_type
            .iter()
            .find(|(ty, _)| *ty == *name)
            .map(|(_, inputs)| &inputs[..]))
    }

    /// A field whose value is to be sent.
    #[inline(always)]
    pub(super) fn input_field(&self, object: ValueId, key: &str) -> Result<ValueRef<'s>, Skip> {
        // A subgraph would take the null of an error for a real one.
        let field = self
            .store
            .field(object, key)
            .filter(|field| !self.store.is_errored(*field));
        field.ok_or(Skip::MissingInput)
    }

    /// Writes an object, and says whether any of its key fields has a value.
    fn object(&self, object: ValueId, inputs: &[Input], out: &mut Vec<u8>) -> Result<bool, Skip> {
        let mut has_key = false;
        out.push(b'{');
        for input in inputs {
            // The label of a `__typename` holds its value too.
            out.extend_from_slice(&input.label);
            if let InputValue::Leaf(key) | InputValue::Object(key, _) = &input.value {
                let field = self.input_field(object, key)?;
                has_key |= input.is_key && !field.value.is_null();
                match &input.value {
                    InputValue::Object(_, inputs) => self.nested(field, inputs, out)?,
                    _ => out.extend_from_slice(field.value.raw()),
                }
            }
            out.push(b',');
        }
        json::close(out, b'}');
        Ok(has_key)
    }

    /// Writes the value of an input that has a selection: an object, a list of them, or null.
    fn nested(&self, source: ValueRef<'_>, inputs: &Inputs, out: &mut Vec<u8>) -> Result<(), Skip> {
        if out.len() > self.max_size {
            return Ok(());
        }
        match source.value.kind() {
            Kind::Null => out.extend_from_slice(b"null"),
            Kind::Object => {
                let inputs = self.inputs_for(source.id(), inputs)?.unwrap_or_default();
                self.object(source.id(), inputs, out)?;
            }
            Kind::Array => {
                out.push(b'[');
                for item in source.children() {
                    self.nested(item, inputs, out)?;
                    out.push(b',');
                }
                json::close(out, b']');
            }
            _ => return Err(Skip::MissingInput),
        }
        Ok(())
    }
}

impl Distinct {
    fn reserve(&mut self, count: usize, out: &[u8]) {
        self.table.reserve(count, |&index| {
            self.hasher.hash_one(&out[self.ranges[index].clone()])
        });
        self.ranges.reserve(count);
    }

    /// Gives the index of the representation at `out[start..]`, and cuts it off if it is a repeat.
    #[inline(always)]
    fn keep_if_new(&mut self, out: &mut Vec<u8>, start: usize) -> usize {
        let (new, text_of) = (&out[start..], |&index: &usize| {
            &out[self.ranges[index].clone()]
        });
        let hash = |text: &[u8]| self.hasher.hash_one(text);
        match self.table.entry(
            hash(new),
            |index| text_of(index) == new,
            |index| hash(text_of(index)),
        ) {
            Entry::Occupied(earlier) => {
                out.truncate(start);
                *earlier.get()
            }
            Entry::Vacant(entry) => {
                entry.insert(self.ranges.len());
                self.keep(out, start)
            }
        }
    }

    /// Gives the index of the representation at `out[start..]`.
    #[inline(always)]
    fn keep(&mut self, out: &mut Vec<u8>, start: usize) -> usize {
        self.ranges.push(start..out.len());
        out.push(b',');
        self.ranges.len() - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_are_found_after_the_table_has_grown() {
        let (mut distinct, mut out) = (Distinct::default(), b"unshared".to_vec());
        assert_eq!(distinct.keep(&mut out, 0), 0);
        for number in (1..=100).chain(1..=100) {
            let start = out.len();
            json::write(&mut out, &number);
            assert_eq!(distinct.keep_if_new(&mut out, start), number);
            distinct.reserve(number % 7, &out);
        }
        let numbers: String = (1..=100).map(|number| format!("{number},")).collect();
        assert_eq!(
            String::from_utf8(out).unwrap(),
            format!("unshared,{numbers}")
        );
    }
}
