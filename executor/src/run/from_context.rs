//! Writes the body of a fetch whose fields take `@fromContext` arguments.
//!
//! It walks down to the entities and carries along, for each argument, the nearest ancestor that
//! sets its context. The entities are then grouped by the values read from those ancestors. Each
//! group gets a copy of the `_entities` field, with its values and representations as variables.
//!
//! An entity has one ancestor at each depth, because the planner keeps those on the way from being
//! shared ([`Origin::is_shareable`]).

use apollo_compiler::collections::IndexMap;
use bytes::Bytes;
use foldhash::HashSet;
use fusegate_planner::plan::{Batch, ContextInput, ContextRequest, Input, InputValue, Origin};
use smallvec::{SmallVec, smallvec};

use super::Run;
use super::representations::{RepresentationWriter, Skip};
use super::store::{Store, ValueId, ValueRef};
use super::targets::{BatchTargets, Copies, FetchTargets};
use super::walk::{self, Walker};
use crate::json::{self, Kind};

/// The JSON value of each argument.
type Values = Vec<Vec<u8>>;
/// Where each argument's value is, for one entity.
type Providers<'a> = SmallVec<[Provider<'a>; 2]>;

#[derive(Clone, Copy, PartialEq)]
enum Provider<'a> {
    /// No ancestor sets the context.
    None,
    /// An ancestor's `__typename` did not arrive, so it may or may not.
    Unknown,
    Ancestor(ValueId, &'a Input),
}

struct ContextReader<'s> {
    store: &'s Store,
    writer: RepresentationWriter<'s>,
    max_size: usize,
}

impl<'a> Run<'a> {
    /// Adds to `missing_input` the objects that are left out for lack of a key or a value.
    pub(super) fn write_context_body(
        &mut self,
        index: usize,
        request: &'a ContextRequest,
        batch: &'a Batch,
        missing_input: &mut Vec<ValueId>,
    ) -> Option<(Bytes, FetchTargets<'a>)> {
        let origin = batch.origins.first()?;
        let max_size = self.context.max_response_size();
        let writer = RepresentationWriter::new(&self.store, max_size);
        let reader = ContextReader {
            store: &self.store,
            writer,
            max_size,
        };
        let entities = reader.entities(request, origin, &mut self.walker);

        let mut variables = Vec::new();
        let mut copies = Copies {
            request,
            ranges: Vec::new(),
        };
        let mut sent = Vec::new();
        let mut count = 0;
        for (values, objects) in reader.group_by_values(request, entities, missing_input) {
            let (copy, start) = (copies.ranges.len(), variables.len());
            json::write_key(&mut variables, &request.copy_name(copy));
            let (added, indices) =
                reader
                    .writer
                    .list(origin, &objects, &mut variables, missing_input);
            if added == 0 {
                variables.truncate(start);
                continue;
            }
            for (argument, value) in request.arguments.iter().zip(values) {
                json::write_key(&mut variables, &request.variable(copy, argument));
                variables.extend(value);
                variables.push(b',');
            }
            sent.extend(
                indices
                    .into_iter()
                    .map(|(object, index)| (object, count + index)),
            );
            copies.ranges.push(count..count + added);
            count += added;
        }

        // The document grows with the copies, so it is measured before it is written.
        let size = variables.len() + copies.ranges.len() * request.copy_size();
        if size > max_size {
            self.store.charge(size);
            return None;
        }
        if count == 0 {
            return None;
        }
        let (fetch, call) = (&self.plan().fetches[index], &self.compiled.calls[index]);
        let start = self.start_for(index, &fetch.request, &request.text(copies.ranges.len()))?;
        let mut out = self.start_body(&start, &call.body.variables);
        out.extend(variables);
        json::close(&mut out, b'}');
        out.push(b'}');
        let targets = BatchTargets {
            batch,
            count,
            origins: vec![sent],
            copies: Some(copies),
        };
        Some((out.into(), FetchTargets::Entities(vec![targets])))
    }
}

impl ContextReader<'_> {
    /// The objects at an origin, each with its nearest providers.
    fn entities<'a>(
        &self,
        request: &'a ContextRequest,
        origin: &'a Origin,
        walker: &mut Walker<'a>,
    ) -> Vec<(ValueId, Providers<'a>)> {
        let all_providers = request
            .arguments
            .iter()
            .flat_map(|argument| &argument.providers);
        let top = all_providers
            .map(|provider| provider.depth)
            .min()
            .unwrap_or(0);
        let none: Providers<'a> = smallvec![Provider::None; request.arguments.len()];
        let outermost = walker.objects(self.store, &origin.path[..top]);
        let mut level: Vec<_> = outermost
            .iter()
            .map(|object| (*object, none.clone()))
            .collect();
        // Only an invalid supergraph can lead to an object twice, but that would multiply the work.
        let mut seen = HashSet::default();
        for (depth, step) in origin.path.iter().enumerate().skip(top) {
            let mut below = Vec::new();
            for (object, mut providers) in level {
                for (argument, nearest) in request.arguments.iter().zip(&mut providers) {
                    *nearest = self
                        .as_provider(object, depth, argument)
                        .unwrap_or(*nearest);
                }
                let children = walk::children(self.store, object, step).into_iter();
                below.extend(
                    children
                        .filter(|child| seen.insert(*child))
                        .map(|child| (child, providers.clone())),
                );
            }
            level = below;
        }
        level
    }

    /// `None` if this ancestor does not set the argument's context.
    fn as_provider<'a>(
        &self,
        object: ValueId,
        depth: usize,
        argument: &'a ContextInput,
    ) -> Option<Provider<'a>> {
        let provider = argument
            .providers
            .iter()
            .find(|provider| provider.depth == depth)?;
        match self.writer.inputs_for(object, &provider.inputs) {
            Ok(inputs) => Some(Provider::Ancestor(object, inputs?.first()?)),
            Err(_) => Some(Provider::Unknown),
        }
    }

    fn group_by_values(
        &self,
        request: &ContextRequest,
        entities: Vec<(ValueId, Providers<'_>)>,
        missing_input: &mut Vec<ValueId>,
    ) -> IndexMap<Values, Vec<ValueId>> {
        let mut groups = IndexMap::<Values, Vec<_>>::default();
        let mut size = 0;
        // The entities below one ancestor are neighbours, so its values are read once for all.
        for siblings in entities.chunk_by(|(_, one), (_, other)| one == other) {
            let objects = siblings.iter().map(|(object, _)| *object);
            match self.values(request, &siblings[0].1) {
                Ok(values) => {
                    if !groups.contains_key(&values) {
                        size += values.iter().map(Vec::len).sum::<usize>();
                    }
                    groups.entry(values).or_default().extend(objects);
                }
                Err(Skip::MissingInput) => missing_input.extend(objects),
                Err(Skip::Irrelevant) => {}
            }
            // The run is about to fail on its memory limit.
            if size > self.max_size {
                break;
            }
        }
        groups
    }

    fn values(&self, request: &ContextRequest, providers: &Providers<'_>) -> Result<Values, Skip> {
        let value = |(argument, provider): (&ContextInput, &Provider<'_>)| {
            let mut out = Vec::new();
            match *provider {
                Provider::None => out.extend_from_slice(b"null"),
                Provider::Unknown => return Err(Skip::MissingInput),
                Provider::Ancestor(object, input) => self.write_field(object, input, &mut out)?,
            }
            // The subgraph would refuse the whole request, and with it every other entity.
            if argument.is_required && out == b"null" {
                Err(Skip::Irrelevant)
            } else {
                Ok(out)
            }
        };
        request.arguments.iter().zip(providers).map(value).collect()
    }

    fn write_field(&self, object: ValueId, input: &Input, out: &mut Vec<u8>) -> Result<(), Skip> {
        match &input.value {
            InputValue::Typename(name) => json::write_string(out, name),
            InputValue::Leaf(key) => {
                out.extend_from_slice(self.writer.input_field(object, key)?.value.raw())
            }
            InputValue::Object(key, _) => {
                self.write_inside(self.writer.input_field(object, key)?, input, out)?
            }
        }
        Ok(())
    }

    /// Follows the selection into an object. A list on the way makes the value a list.
    fn write_inside(
        &self,
        source: ValueRef<'_>,
        input: &Input,
        out: &mut Vec<u8>,
    ) -> Result<(), Skip> {
        match (source.value.kind(), &input.value) {
            _ if out.len() > self.max_size => {}
            (Kind::Null, _) => out.extend_from_slice(b"null"),
            (Kind::Object, InputValue::Object(_, inputs)) => {
                match self.writer.inputs_for(source.id(), inputs)? {
                    Some([inner]) => self.write_field(source.id(), inner, out)?,
                    _ => out.extend_from_slice(b"null"),
                }
            }
            (Kind::Array, _) => {
                out.push(b'[');
                for item in source.children() {
                    self.write_inside(item, input, out)?;
                    out.push(b',');
                }
                json::close(out, b']');
            }
            _ => return Err(Skip::MissingInput),
        }
        Ok(())
    }
}
