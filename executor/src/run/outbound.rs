//! Writes the body of a fetch from the data that has come so far.
//!
//! A body is put together from bytes that exist already: the plan's template, the client's own
//! JSON for each variable, and the subgraphs' own JSON for each representation. Nothing is decoded
//! and encoded again, which is cheaper and keeps every number's digits.

use bytes::Bytes;
use fusegate_planner::plan::{Request, Target};
use smallvec::SmallVec;

use super::Run;
use super::representations::RepresentationWriter;
use super::store::{Gap, ValueId};
use super::targets::FetchTargets;
use crate::compiled::BodyTemplate;
use crate::json;

/// Room for the variables of most bodies, so that the buffer seldom grows.
const VARIABLES_CAPACITY: usize = 1024;

impl<'a> Run<'a> {
    /// The body of a fetch with the template that it was written from, or `None` if there is nothing to
    /// ask, the run is out of memory or the subgraph is over its budget.
    pub(super) fn outbound(
        &mut self,
        index: usize,
    ) -> Option<(Bytes, &'a BodyTemplate, FetchTargets<'a>)> {
        let (fetch, call) = (&self.plan().fetches[index], &self.compiled.calls[index]);
        let (mut used, mut missing_input) = (&call.body, Vec::new());
        let mut written = match (&fetch.request.context, &fetch.request.target) {
            (Some(context), Target::Entities(batches)) => {
                self.write_context_body(index, context, &batches[0], &mut missing_input)
            }
            _ => self.write_body(index, &fetch.request, &call.body, &mut missing_input),
        };
        // The split request loses only the fields that need a missing input, not the whole entity.
        if !missing_input.is_empty()
            && let (Some(request), Some(template)) = (&fetch.split, &call.split_body)
        {
            missing_input.clear();
            used = template;
            written = self.write_body(index, request, template, &mut missing_input);
        }
        // If no error accounts for a missing input, projection must report what is lost by it.
        if !self.response.errors.is_empty() && !missing_input.is_empty() {
            self.note_missing_inputs(index);
            self.store.mark_incomplete(Gap::input(index), missing_input);
        }
        let (body, targets) = written?;
        self.store.charge(body.len());
        let may_send = self.store.is_within_limit() && self.charge_fetch(index, &targets);
        may_send.then_some((body, used, targets))
    }

    /// Adds to `missing_input` the objects that are left out for lack of a key or required field.
    fn write_body(
        &mut self,
        index: usize,
        request: &'a Request,
        template: &BodyTemplate,
        missing_input: &mut Vec<ValueId>,
    ) -> Option<(Bytes, FetchTargets<'a>)> {
        let literals = self.context.prepared.query.literals.as_deref();
        let start = match literals {
            Some(literals) if template.uses(literals, request) => {
                &self.start_for(index, request, &request.text)?
            }
            _ => &template.start,
        };
        let (mut out, targets) = match &request.target {
            Target::Root(path) => {
                let objects = SmallVec::from_slice(self.walker.objects(&self.store, path));
                if objects.is_empty() {
                    return None;
                }
                let targets = FetchTargets::Root { path, objects };
                if request.variables.is_empty() {
                    return Some((start.clone(), targets));
                }
                (self.start_body(start, &template.variables), targets)
            }
            Target::Entities(batches) => {
                let mut out = self.start_body(start, &template.variables);
                let max_size = self.context.max_response_size();
                let writer = RepresentationWriter::new(&self.store, max_size);
                let write = |batch| writer.batch(batch, &mut self.walker, &mut out, missing_input);
                let batches: Vec<_> = batches.iter().map(write).collect();
                if batches.iter().all(|batch| batch.count == 0) {
                    return None;
                }
                (out, FetchTargets::Entities(batches))
            }
        };
        // Ends `variables`, and then the body.
        json::close(&mut out, b'}');
        out.push(b'}');
        Some((out.into(), targets))
    }

    /// The start of a body whose document is `text` with the client's literals. If that is too large, the run is out of
    /// memory.
    pub(super) fn start_for(&self, index: usize, request: &Request, text: &str) -> Option<Bytes> {
        let room = self.store.memory().room().0;
        let Some(text) = self.context.prepared.with_literals(text, room) else {
            self.store.memory().exhaust();
            return None;
        };
        let (fetch, call) = (&self.plan().fetches[index], &self.compiled.calls[index]);
        Some(BodyTemplate::start(
            fetch,
            request,
            &text,
            call.name.as_deref(),
        ))
    }

    /// The start of a body and these of the client's variables, with `variables` still open.
    pub(super) fn start_body(&self, start: &[u8], variables: &[usize]) -> Vec<u8> {
        let mut out = Vec::with_capacity(start.len() + VARIABLES_CAPACITY);
        out.extend_from_slice(start);
        for &index in variables {
            if let Some((name, value)) = self.context.prepared.variable(index) {
                json::write_key(&mut out, name);
                out.extend_from_slice(value.raw());
                out.push(b',');
            }
        }
        out
    }
}
