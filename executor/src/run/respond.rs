//! Puts the response together: `data`, masked errors, extensions and headers.

use std::{iter, mem};

use bytes::Bytes;
use fusegate_planner::OperationType;
use http::header::RETRY_AFTER;
use serde_json::json;

use super::nulls::WrittenFragment;
use super::project::{Patch, Site};
use super::{ResponseParts, Run, RunContext, report};
use crate::budget::Turn;
use crate::error::{self, GraphQLError};
use crate::json;
use crate::on_error::OnError;
use crate::response::{Payload, Response};
use crate::room::TooLarge;
use crate::subgraphs::Subgraphs;

const BODY_START: &[u8] = b"{\"data\":";

impl Run<'_> {
    /// `introspection` holds the JSON of each of the plan's introspection fields.
    pub(crate) fn respond(&mut self, introspection: &[Vec<u8>], turn: Turn) -> Response {
        let out = match self.write_response(introspection) {
            Ok(out) => out,
            Err(TooLarge) => self.write_too_large(),
        };
        self.record_fallback_values();
        self.compiled.note_size(out.len());
        let body = turn.keep_with(out, &self.output);
        self.response_with(body, self.response.errors.is_empty())
    }

    fn write_response(&mut self, introspection: &[Vec<u8>]) -> Result<Vec<u8>, TooLarge> {
        let mut out = self.compiled.buffer();
        out.extend_from_slice(BODY_START);
        let (mut invalid_values, fallback_values) = self.project(introspection, &mut out)?;
        self.note_fallback_values(fallback_values);
        if self.has_nulls_to_explain() {
            self.explain_all_nulls()?;
        } else {
            self.drop_withdrawn_errors();
        }
        self.response.errors.append(&mut invalid_values);
        if self.context.on_error() == OnError::Halt && !self.response.errors.is_empty() {
            self.output.charge(out.len())?;
            out = b"{\"data\":null".to_vec();
            self.response.errors.truncate(1);
            self.response.stale.clear();
            self.forget_fallback_values();
        }
        if !self.response.errors.is_empty() {
            self.publish_errors(&out[BODY_START.len()..]);
            out.push(b',');
            error::write_errors(&mut out, &self.response.errors, self.output.room())
                .map_err(|TooLarge| self.output.exhaust())?;
        }
        self.write_extensions(&mut out);
        out.push(b'}');
        self.output.charge(out.len())?;
        Ok(out)
    }

    fn explain_all_nulls(&mut self) -> Result<(), TooLarge> {
        let whole = WrittenFragment {
            patches: &[Patch::whole(Site::root(self.plan()))],
            has_failed: false,
        };
        let mut copies = self.explain_nulls(0, iter::once(whole))?;
        self.drop_withdrawn_errors();
        let ResponseParts {
            errors, denials, ..
        } = &mut self.response;
        if !denials.is_empty() {
            errors.splice(..0, denials.drain(..));
        }
        errors.append(&mut copies);
        Ok(())
    }

    /// The body that takes the place of one that is past the limit.
    #[cold]
    pub(super) fn write_too_large(&mut self) -> Vec<u8> {
        self.forget_fallback_values();
        self.response.errors = vec![GraphQLError::response_too_large()];
        self.publish_errors(b"null");
        let errors = GraphQLError::list_to_json(&self.response.errors);
        [b"{\"data\":null,\"errors\":", &errors[..], b"}"].concat()
    }

    /// Adds the headers to a body. `is_complete` says that it is all of the answer and has no errors.
    #[inline]
    pub(super) fn response_with(&mut self, body: Bytes, is_complete: bool) -> Response {
        let is_cacheable = is_complete
            && self.response.stale.is_empty()
            && self.context.prepared.operation_type() == OperationType::Query;
        let mut headers = mem::take(&mut self.response.headers);
        Subgraphs::finish_headers(&mut headers, is_cacheable);
        self.expose_cost(&mut headers);
        self.forbid_storing_fallback_values(&mut headers);
        if let Some(seconds) = self.response.retry_after {
            headers.insert(RETRY_AFTER, seconds.into());
        }
        Response {
            body: Payload::Json(body),
            headers,
            error_count: self.response.errors.len(),
            timed_out: self.response.timed_out,
        }
    }

    /// Adds `extensions` to an open object, if there are any.
    #[inline]
    pub(super) fn write_extensions(&self, out: &mut Vec<u8>) {
        if self.rescue_count() > 0 || self.context.prepared.exposes_plan {
            out.extend_from_slice(b",\"extensions\":");
            json::write(out, &self.extensions());
        }
    }

    /// How many entries `extensions.stale` and `extensions.fallbacks` have.
    #[inline]
    pub(super) fn rescue_count(&self) -> usize {
        self.response.stale.len() + self.used_fallback_values().len()
    }

    /// The `extensions` of a later part that has stale data or fallback values.
    pub(super) fn later_extensions(&self) -> serde_json::Value {
        let mut extensions = self.extensions();
        extensions.shift_remove("queryPlan");
        extensions.into()
    }

    /// A response with the errors and no `data`, for a subscription that gave none.
    pub(crate) fn respond_with_errors(mut self) -> Payload {
        let written =
            error::write_errors(&mut Vec::new(), &self.response.errors, self.output.room());
        if written.is_err() || !self.store.is_within_limit() {
            self.response.errors = vec![GraphQLError::response_too_large()];
        }
        self.publish_errors(b"null");
        let ResponseParts {
            errors,
            retry_after,
            ..
        } = self.response;
        Payload::Errors {
            errors,
            retry_after,
        }
    }

    /// A response with the plan and no `data`.
    pub(crate) fn respond_with_plan(self) -> Response {
        let body = json!({ "extensions": self.extensions() }).to_string();
        let body = match self.output.charge(body.len()) {
            Ok(()) => Payload::Json(body.into()),
            Err(TooLarge) => GraphQLError::response_too_large().into(),
        };
        let headers = self.response.headers;
        Response {
            body,
            headers,
            error_count: 0,
            timed_out: false,
        }
    }

    /// Telemetry gets the real errors, and the client the masked ones. `data` is what they are sent with.
    fn publish_errors(&mut self, data: &[u8]) {
        let RunContext {
            prepared,
            client,
            span,
            ..
        } = self.context;
        // A subscription's own span would gather the errors of all its events.
        let is_event = prepared.operation_type() == OperationType::Subscription;
        let span = if is_event { span } else { &client.span };
        span.record_errors(&self.response.errors);
        // These replace any errors that turned out too large to send.
        client.report.update(|report| report.errors = 0);
        for error in &self.response.errors {
            self.note_sent_error(error);
        }
        self.note_sent_data(data);
        for error in &mut self.response.errors {
            if let Some(metrics) = client.metrics() {
                metrics.graphql_error(error.code());
            }
            report::mask(error, &self.context.config.error_masking);
        }
    }

    #[cold]
    fn extensions(&self) -> serde_json::Map<String, serde_json::Value> {
        let name = |subgraph: usize| &**self.context.subgraphs[subgraph].name();
        let mut extensions = serde_json::Map::new();
        if !self.response.stale.is_empty() {
            let stale = self.response.stale.iter().map(|(subgraph, age)| {
                let (service, age) = (name(*subgraph), age.as_secs());
                json!({ "service": service, "age": age })
            });
            extensions.insert("stale".into(), stale.collect());
        }
        if let used @ [_, ..] = self.used_fallback_values() {
            let entries = used
                .iter()
                .map(|value| json!({ "service": name(value.subgraph), "field": value.coordinate }));
            extensions.insert("fallbacks".into(), entries.collect());
        }
        if self.context.prepared.exposes_plan {
            let fetches = self.compiled.plan.fetches.iter().map(|fetch| {
                let (prepared, max_size) =
                    (self.context.prepared, self.context.max_response_size());
                let text = prepared
                    .with_literals(&fetch.request.text, max_size / self.compiled.calls.len());
                json!({
                    "subgraph": name(fetch.subgraph),
                    "after": fetch.after,
                    "operation": text.map(|text| format!("{}{text}", fetch.kind)),
                })
            });
            extensions.insert(
                "queryPlan".into(),
                json!({ "fetches": Vec::from_iter(fetches) }),
            );
        }
        extensions
    }
}
