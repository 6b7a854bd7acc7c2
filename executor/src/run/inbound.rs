//! Takes in the result of a fetch: its data goes into the store, and the rest toward the response.
//!
//! Entities are joined by position: the nth item of `_entities` answers the nth representation,
//! and is merged into every object that sent it. Objects that get nothing because of an error are
//! marked incomplete, so that projection nulls their fields without reporting the gap twice.

use std::sync::Arc;

use fusegate_subgraph::faults::Faults;
use fusegate_subgraph::{Answer, Assessed, CallError, is_outage_status};
use http::StatusCode;

use super::store::{Gap, LinkId, ValueId, is_flat};
use super::targets::{BatchTargets, FetchTargets, WrongCount};
use super::{Run, report};
use crate::Code;
use crate::error::{GraphQLError, whole_seconds};
use crate::json::{Document, Kind, Value};
use crate::telemetry::Span;

impl Run<'_> {
    pub(super) fn inbound(
        &mut self,
        fetch: usize,
        targets: &FetchTargets<'_>,
        answer: Answer,
        span: &Span,
    ) {
        let (subgraph, gap) = (self.plan().fetches[fetch].subgraph, Gap::answer(fetch));
        let Assessed {
            mut result,
            assessment,
        } = answer.into_inner();
        let first_error = self.response.errors.len();
        self.context.subgraphs[subgraph].forward_headers(
            &mut result,
            self.context.client,
            &mut self.response.headers,
        );
        match result {
            Ok(reply) => {
                self.merge_response(fetch, &reply.document, &assessment.faults, targets);
                if let Some(error) = &reply.partial_error {
                    self.store
                        .mark_incomplete(gap, targets.unanswered(&reply.document));
                    self.report_call_error(error, targets);
                }
                if !reply.status.is_success() {
                    self.report_status(reply.status, first_error);
                }
                if let Some(age) = reply.stale_age {
                    self.response.add_stale(subgraph, age);
                }
            }
            Err(error) => {
                self.store.mark_incomplete(gap, targets.objects());
                self.report_call_error(&error, targets);
            }
        }
        self.note_fetch_errors(fetch, first_error);
        self.note_outages(fetch, first_error, targets);
        self.attribute_errors(first_error, subgraph, span);
    }

    #[cold]
    fn report_call_error(&mut self, error: &CallError, targets: &FetchTargets<'_>) {
        // A client that set its own deadline asked for what there is, and would discard it under a 504.
        self.response.timed_out |= error.is_request_timeout();
        let seconds = error.retry_after().map(whole_seconds);
        self.response.retry_after = self.response.retry_after.max(seconds);
        self.add_error_without_path(report::of_call(error), targets);
    }

    /// Adds the error for a failing status to the response's own, which start at index `first`.
    #[cold]
    fn report_status(&mut self, status: StatusCode, first: usize) {
        let own = &mut self.response.errors[first..];
        // Apollo Server answers 500 for a refusal too, such as that of a bad token, so there the errors decide.
        let is_outage = if is_outage_status(status)
            && (status != StatusCode::INTERNAL_SERVER_ERROR || own.is_empty())
        {
            for error in own {
                error.is_outage = true;
            }
            true
        } else {
            !own.is_empty() && own.iter().all(|error| error.is_outage)
        };
        self.add_error(GraphQLError {
            is_outage,
            ..report::of_status(status)
        });
    }

    /// Names the subgraph in the errors from index `first` on, and records them on its span.
    pub(super) fn attribute_errors(&mut self, first: usize, subgraph: usize, span: &Span) {
        let name = self.context.subgraphs[subgraph].name();
        let errors = &mut self.response.errors[first..];
        for error in errors.iter_mut() {
            error.service = Some(Arc::clone(name));
        }
        span.record_errors(errors);
    }

    /// Merges the `data` and `errors` of a GraphQL response.
    pub(super) fn merge_response(
        &mut self,
        fetch: usize,
        document: &Arc<Document>,
        faults: &Faults,
        targets: &FetchTargets<'_>,
    ) {
        // The response will be refused, so there is no reason to keep the document until then.
        if self.store.memory().charge(document.weight()).is_err() {
            return;
        }
        if let Some(meter) = &mut self.cost_meter {
            meter.add_response(document, targets);
        }
        let (root, gap) = (document.root(), Gap::answer(fetch));
        let data = root.get("data").filter(|data| data.kind() == Kind::Object);
        let errors = root
            .get("errors")
            .filter(|errors| errors.children().next().is_some());
        match (targets, data) {
            (_, None) => self.store.mark_incomplete(gap, targets.objects()),
            (FetchTargets::Root { objects, .. }, Some(data)) => {
                let mount = self.store.mount(document, objects.len() > 1);
                for &object in objects {
                    self.store.merge(object, mount, data);
                }
            }
            (FetchTargets::Entities(batches), Some(data)) => {
                for batch in batches {
                    self.merge_batch(gap, document, data, batch, errors.is_some());
                }
            }
        }
        if let Some(errors) = errors {
            self.merge_errors(document, data, errors, faults, targets);
        }
    }

    fn merge_batch(
        &mut self,
        gap: Gap,
        document: &Arc<Document>,
        data: Value<'_>,
        targets: &BatchTargets<'_>,
        has_errors: bool,
    ) {
        let entities = match targets.entities(data) {
            Ok(entities) => entities,
            Err(wrong) => {
                // Positions mean nothing now, so no entity is used.
                self.store.mark_incomplete(gap, targets.objects());
                // The subgraph's own errors may account for an absent list, but not for a wrong length.
                if wrong.given.is_some() || !has_errors {
                    self.add_error(wrong_count(&wrong));
                }
                return;
            }
        };
        let is_shared = targets.objects().count() > targets.count;
        // Checked once for each entity, where a merge would look at it again for each object.
        let are_flat = entities.iter().copied().all(is_flat);
        let mut latest_links = vec![LinkId::default(); entities.len()];
        for origin in targets.origins.iter().filter(|origin| !origin.is_empty()) {
            let mount = self.store.mount(document, is_shared);
            for &(object, index) in origin {
                let (entity, latest) = (entities[index], &mut latest_links[index]);
                if !are_flat {
                    if entity.kind() != Kind::Object {
                        self.store
                            .mark_incomplete(gap, has_errors.then_some(object));
                        continue;
                    }
                    self.store.merge_nested(object, mount, entity);
                }
                *latest = self.store.link(
                    object,
                    ValueId {
                        mount,
                        index: entity.index(),
                    },
                    *latest,
                );
            }
            if !self.store.is_within_limit() {
                return;
            }
        }
    }
}

#[cold]
fn wrong_count(wrong: &WrongCount) -> GraphQLError {
    let (given, expected) = (wrong.given.unwrap_or(0), wrong.expected);
    let message = format!("The subgraph gave {given} entities for {expected} representations");
    GraphQLError {
        is_outage: true,
        ..GraphQLError::new(Code::SubrequestMalformedResponse, message)
    }
}
