//! One fetch of a run: its call to a subgraph, and what its answer means for the run.

use std::borrow::Cow;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use fusegate_breaker::Priority;
use fusegate_planner::OperationType;
use fusegate_planner::plan::DeliverySet;
use fusegate_subgraph::outcome::Disruption;
use fusegate_subgraph::{
    Answer, Call, CallContext, CallError, ClientWait, EndpointPermit, Subgraph,
};
use futures_util::future::BoxFuture;

use super::store::ValueId;
use super::targets::FetchTargets;
use super::{Role, Run};
use crate::compiled::BreakerKey;
use crate::future::pin_in_place;
use crate::on_error::OnError;
use crate::subgraphs::Outgoing;
use crate::telemetry::Span;
use crate::timer::timeout;
use crate::upload::Files;

/// A fetch that is under way.
pub(super) struct StartedFetch<'a> {
    /// It does not borrow the run, so that other results can be merged while it waits.
    pub(super) ending: BoxFuture<'a, EndedFetch<'a>>,
    /// Set under the adaptive policy, which learns how long clients wait.
    pub(super) client_wait: Option<ClientWait>,
}

/// A fetch whose answer has come and is not merged yet.
pub(super) struct EndedFetch<'a> {
    pub(super) index: usize,
    /// Set if another run may make the same call.
    body: Option<Bytes>,
    targets: FetchTargets<'a>,
    span: Span,
    answer: Answer,
    /// Whether an earlier run of the request got this answer, and has reported it.
    is_reused: bool,
}

impl<'a> EndedFetch<'a> {
    fn new(index: usize, targets: FetchTargets<'a>, span: Span, answer: Answer) -> Self {
        Self {
            index,
            body: None,
            targets,
            span,
            answer,
            is_reused: false,
        }
    }

    fn at_once(self) -> StartedFetch<'a> {
        StartedFetch {
            ending: Box::pin(std::future::ready(self)),
            client_wait: None,
        }
    }

    /// A client's own deadline does not count, as it must not teach the router to cut others' calls.
    pub(super) fn is_out_of_time(&self) -> bool {
        self.answer
            .result
            .as_ref()
            .is_err_and(CallError::is_request_timeout)
    }
}

impl<'a> Run<'a> {
    /// Whether this phase has made `data` null, so that later mutation fields must not run.
    pub(super) fn ends_mutation(&self, phase: usize) -> bool {
        let required_key = self.plan().phases[phase].required_key.as_deref();
        match self.context.on_error() {
            OnError::Null => false,
            OnError::Propagate => required_key.is_some_and(|key| self.is_null_at_root(key)),
            OnError::Halt => self.is_halted() || self.has_invalid_value(phase),
        }
    }

    fn is_null_at_root(&self, key: &str) -> bool {
        self.store
            .field(ValueId::ROOT, key)
            .is_none_or(|field| field.value.is_null())
    }

    /// Gives `None` if there is nothing to ask.
    pub(super) fn start(&mut self, index: usize) -> Option<StartedFetch<'a>> {
        if self.is_halted() {
            return None;
        }
        if let Some(key) = &self.compiled.calls[index].rejected_by {
            let targets = self.objects_without_field(index)?;
            let (span, answer) = (self.span_for(index), Answer::failed(self.reject_field(key)));
            span.set(
                "circuit_breaker.id",
                key.field.breaker_id().unwrap_or_default(),
            );
            return Some(ended_at_once(index, targets, span, answer));
        }
        let (body, template, targets) = self.outbound(index)?;
        let (breaker, calls) = (self.compiled.calls[index].breaker, self.calls);
        let permit = self.take_permit(breaker);
        if self.role == Role::Further
            && let Some(answer) = calls.find(breaker, &body)
        {
            let mut ended = EndedFetch::new(index, targets, Span::none(), answer);
            ended.is_reused = true;
            return Some(ended.at_once());
        }

        let span = self.span_for(index);
        let logged_body = self.may_be_reused().then(|| body.clone());
        let (subgraph, mut call) = match self.call_for(index, body, &span) {
            Ok(prepared) => prepared,
            Err(error) => return Some(ended_at_once(index, targets, span, Answer::failed(error))),
        };
        call.selection = Some(Arc::clone(&template.selection.0));
        call.checks_fields = self.has_blocked_field;
        call.size = targets.entity_count().try_into().unwrap_or(u32::MAX);
        if self.shed_before_first_fetch(index, &subgraph, &span) {
            return Some(ended_at_once(
                index,
                targets,
                span,
                Answer::failed(CallError::Shed),
            ));
        }

        // How long a client spends on an upload says nothing of how long clients wait for an answer.
        let is_adaptive = subgraph.is_adaptive(breaker.scope) && call.upload.is_none();
        let is_learned_from = is_adaptive && call.drill.is_none();
        let client_wait = is_learned_from.then(|| subgraph.client_waits(call.context.started));
        let is_awaited = self.plan().fetches[index]
            .needed_by
            .intersects(DeliverySet::INITIAL);
        let may_be_raced = is_adaptive && is_awaited && self.role == Role::Raced;
        let overdue_after = may_be_raced.then(|| subgraph.overdue_after(&call));
        let (route, client) = (
            &self.context.subgraphs[breaker.subgraph],
            self.context.client,
        );
        let ending = pin_in_place(async move || {
            let allowed = route.check_rate_limits(client, &span).await;
            if let Err(error) = allowed {
                return EndedFetch {
                    body: logged_body,
                    ..EndedFetch::new(index, targets, span, Answer::failed(error))
                };
            }
            let mut calling = pin!(subgraph.call(call, permit));
            let mut prompt_answer = None;
            if let Some(overdue_after) = overdue_after {
                prompt_answer = timeout(overdue_after, &mut calling).await;
                if prompt_answer.is_none() {
                    calls.record_overdue(breaker);
                }
            }
            let answer = match prompt_answer {
                Some(answer) => answer,
                None => calling.await,
            };
            EndedFetch {
                body: logged_body,
                ..EndedFetch::new(index, targets, span, answer)
            }
        });
        Some(StartedFetch {
            ending,
            client_wait,
        })
    }

    /// The call for a fetch with this body, and the subgraph to make it to.
    pub(super) fn call_for(
        &self,
        index: usize,
        body: Bytes,
        span: &Span,
    ) -> Result<(Cow<'a, Arc<Subgraph>>, Box<Call>), CallError> {
        let (fetch, template) = (&self.plan().fetches[index], &self.compiled.calls[index]);
        let (route, client) = (&self.context.subgraphs[fetch.subgraph], self.context.client);
        let subgraph = route.subgraph_for(client)?;
        // A call may be shared, so its own limit is the router's even if this client leaves sooner.
        let deadline = match client.own_deadline {
            Some(_) => client.started + self.context.config.traffic_shaping.router.request_timeout,
            None => client.deadline,
        };
        let outgoing = Outgoing {
            body,
            operation_type: fetch.kind,
            scope: template.breaker.scope,
            context: CallContext {
                started: client.started,
                deadline,
                caller: 0,
                priority: self.context.priority,
            },
        };
        let operation_type = self.context.prepared.operation_type();
        let mut call = route.call(client, outgoing)?;
        if let Some(files) = Files::of(client, self.context.config)
            && let Some(files) = files.used_by(fetch)?
        {
            span.set("fusegate.upload.files", files.count());
            call.upload = Some(files.into_upload(&call.request.body, route.name()));
        }
        call.kind = template.hash;
        call.span = span.clone();
        if operation_type != OperationType::Subscription {
            call.client_deadline.clone_from(&client.own_deadline);
        }
        call.may_share = operation_type == OperationType::Query;
        call.may_be_stale = operation_type != OperationType::Mutation;
        call.is_under_way = !fetch.after.is_empty();
        // Without another fetch there would be nothing to answer with.
        call.is_optional = self.compiled.calls.len() > 1
            && (template.has_only_nullable_fields || self.context.on_error() == OnError::Null);
        Ok((subgraph, call))
    }

    /// Returns `true` if a request's first fetch would take scarce room at its subgraph only for the
    /// next to be shed at another. That other counts as failed, so that a detour round it is tried.
    fn shed_before_first_fetch(&mut self, index: usize, subgraph: &Subgraph, span: &Span) -> bool {
        let (calls, routes) = (&self.compiled.calls, self.context.subgraphs);
        let is_sheddable = self.compiled.is_adaptive
            && self.plan().fetches[index].after.is_empty()
            && self.context.prepared.operation_type() == OperationType::Query
            && self.context.priority != Priority::High;
        if !is_sheddable {
            return false;
        }
        let mut next = calls[index]
            .dependents
            .iter()
            .map(|next| calls[*next].breaker);
        let overrun = next.find(|breaker| {
            let later = routes[breaker.subgraph].subgraph();
            later.is_overrun() && !later.has_stale()
        });
        let Some(overrun) = overrun.filter(|_| subgraph.is_saturated()) else {
            return false;
        };
        span.set(
            "fusegate.shed_reason",
            "a later fetch of its request would be shed",
        );
        self.setbacks.failed.push(overrun);
        true
    }

    fn take_permit(&mut self, breaker: BreakerKey) -> Option<EndpointPermit> {
        let position = self.permits.iter().position(|(key, _)| *key == breaker)?;
        let (_, permit) = self.permits.swap_remove(position);
        // An expression may choose at random, so a permit that was taken ahead may be for another URL.
        (!self.context.subgraphs[breaker.subgraph].chooses_url()).then_some(permit)
    }

    /// Another run is made only if a fetch is lost or overdue, and never for a mutation. So the only
    /// fetch of a first run is of no use to one.
    fn may_be_reused(&self) -> bool {
        (self.compiled.calls.len() > 1 || self.role == Role::Further)
            && self.context.prepared.operation_type() != OperationType::Mutation
    }

    /// Merges a fetch's answer.
    pub(super) fn end(&mut self, fetch: EndedFetch<'a>) {
        let EndedFetch {
            index,
            body,
            targets,
            span,
            answer,
            is_reused,
        } = fetch;
        let breaker = self.compiled.calls[index].breaker;
        let name = self.context.subgraphs[breaker.subgraph].name();
        if !is_reused && let Some(disruption) = Disruption::of(name, &answer) {
            self.note_disruption(disruption);
        }
        let error = answer
            .result
            .as_ref()
            .map_or_else(Some, |it| it.partial_error.as_deref());
        let is_rejected = matches!(error, Some(CallError::Rejected { .. }));
        self.note_field_setbacks(index, &answer, is_rejected);
        if self.compiled.calls[index].rejected_by.is_some() {
            self.setbacks.blocked_in.push(breaker.subgraph);
        } else if is_rejected {
            self.setbacks.rejected.push(breaker);
        } else if answer.assessment.needs_other_source {
            self.setbacks.failed.push(breaker);
        }
        self.setbacks.has_failure |= answer.assessment.loss.has_failure();
        // A rejection is not kept, as the breaker may admit the call by the time of another run.
        if let Some(body) = body.filter(|_| !is_rejected) {
            self.calls.record(breaker, body, answer.clone());
        }
        self.inbound(index, &targets, answer, &span);
    }

    pub(super) fn span_for(&self, index: usize) -> Span {
        let call = &self.compiled.calls[index];
        let subgraph = self.context.subgraphs[call.breaker.subgraph].name();
        let span = self
            .context
            .span
            .subgraph_child("graphql.subgraph.operation", subgraph);
        if span.is_recording() {
            span.set(
                "graphql.operation.type",
                self.plan().fetches[index].kind.name(),
            );
            span.set("graphql.document.hash", format!("{:016x}", call.hash));
            if let Some(name) = call
                .name
                .as_deref()
                .or(self.context.prepared.operation().name())
            {
                span.set("graphql.operation.name", name);
            }
        }
        span
    }
}

/// A fetch that makes no call.
fn ended_at_once(
    index: usize,
    targets: FetchTargets<'_>,
    span: Span,
    answer: Answer,
) -> StartedFetch<'_> {
    EndedFetch::new(index, targets, span, answer).at_once()
}
