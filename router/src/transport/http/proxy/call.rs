//! Makes a call of a request, and sends it through the subgraph's layers.

use std::mem;
use std::sync::Arc;

use fusegate_breaker::Priority;
use fusegate_config::{OperationKind, PriorityRule};
use fusegate_executor::breakers::{Field, FieldProbe};
use fusegate_executor::telemetry::Span;
use fusegate_executor::{Client, ClientDeadline};
use fusegate_subgraph::drills::DRILL_HEADER;
use fusegate_subgraph::{
    Answer, Call, CallContext, CallError, ScopeId, SubgraphRequest, caller_id,
};
use http::{HeaderMap, Method};
use tokio::time::Instant;

use super::receive::{Form, Received};
use super::{Relay, headers};
use crate::proxy::Content;

impl Relay<'_> {
    /// Takes the headers and the body out of the request.
    pub(super) fn prepare(self, received: &mut Received) -> Box<Call> {
        let Received {
            head,
            body,
            form,
            content,
        } = received;
        let (settings, started) = (&self.config.traffic_shaping.router, Instant::now());
        let mut headers = mem::take(&mut head.headers);
        let client_deadline = ClientDeadline::read(settings, &headers, started);
        // The subgraph is told the time that is left instead.
        if let (Some(name), Some(_)) = (&settings.deadline_header, &client_deadline) {
            headers.remove(name);
        }
        let drill = self.app.breakers.drills().private_drill(&headers);
        // Its id is a secret between the operator and the proxy.
        headers.remove(DRILL_HEADER);
        headers::keep_end_to_end(&mut headers);
        let id_header = &self.config.log.correlation.id_header;
        let tracking_headers = headers::take_tracking(&mut headers, id_header);
        let context = CallContext {
            started,
            deadline: started + settings.request_timeout,
            caller: caller_id(&headers, &headers),
            priority: self.priority(content, &headers),
        };
        let body = mem::take(body);
        let request = SubgraphRequest { body, headers };

        let mut call = Call::new(request, content.operation_type(), context);
        (call.tracking_headers, call.client_deadline) = (tracking_headers, client_deadline);
        call.drill = drill;
        call.upload = form.as_ref().map(Form::upload);
        call.span = self.call_span(content);
        match content.operation() {
            Some(operation) => {
                (call.kind, call.scope) = (operation.hash, operation.scope);
                call.selection = Some(Arc::clone(&operation.selection));
            }
            None => call.scope = self.scope_by_type(call.operation_type),
        }
        if let Some(count) = content.entity_count() {
            call.size = count.try_into().unwrap_or(u32::MAX).max(1);
            // A router asks for entities only once an earlier call has given their keys.
            call.is_under_way = true;
        }
        if head.method == Method::GET {
            call.get_parameters = Some(head.uri.query().unwrap_or_default().into());
            (call.may_share, call.may_be_stale) = (false, false);
        }
        call
    }

    /// The scope of a call whose fields are not known.
    pub(super) fn scope_by_type(self, operation_type: OperationKind) -> ScopeId {
        let no_fields: [&str; 0] = [];
        self.target.subgraph.scope(operation_type, &no_fields)
    }

    /// Makes a call whose answer is read whole.
    pub(super) async fn send(self, mut call: Box<Call>, received: &Received) -> Answer {
        if let Err(error) = self.check_rate_limits(&call, received).await {
            return Answer::failed(error);
        }
        // A call in a private drill teaches nothing, neither of a field nor of how long callers wait.
        let is_real = call.drill.is_none();
        let probes = if is_real {
            self.probe_fields(&call)
        } else {
            None
        };
        call.checks_fields = probes.is_none();
        let subgraph = &self.target.subgraph;
        // How long a caller spends on an upload says nothing of how long callers wait for an answer.
        let is_adaptive = is_real && subgraph.is_adaptive(call.scope) && call.upload.is_none();
        let client_wait = is_adaptive.then(|| subgraph.client_waits(call.context.started));
        let answer = subgraph.call(call, None).await;
        // The proxy's own deadline ends a wait just as the caller's leaving does.
        let error = answer.result.as_ref().err();
        let is_out_of_time = error.is_some_and(CallError::is_request_timeout);
        if let Some(client_wait) = client_wait.filter(|_| !is_out_of_time) {
            client_wait.answered();
        }
        answer
    }

    pub(super) async fn check_rate_limits(
        self,
        call: &Call,
        received: &Received,
    ) -> Result<(), CallError> {
        let Some(limiter) = &self.target.limiter else {
            return Ok(());
        };
        // Boxed, so that a call without limits does not carry room for it.
        Box::pin(async {
            let mut client = Client::new(
                call.request.headers.clone(),
                Span::none(),
                call.context.deadline,
            );
            client.extensions = received.head.extensions.clone();
            Ok(limiter.acquire(&client, &call.span).await?)
        })
        .await
    }

    /// The fields of a call that their breakers keep from its caller.
    pub(super) fn blocked_fields(self, call: &Call) -> impl Iterator<Item = &Arc<Field>> {
        let has_tripped_field = self.app.breakers.has_tripped_field();
        let selection = call.selection.as_ref().filter(|_| has_tripped_field);
        let fields = selection
            .into_iter()
            .flat_map(|selection| selection.fields());
        fields.filter(|field| field.is_blocked_for(call.context.caller))
    }

    /// The permits by which a call may probe all of its blocked fields, if it has any and each has one to give. The
    /// router probes one field at a time by leaving the others out, which a proxy cannot do.
    fn probe_fields(self, call: &Call) -> Option<Vec<FieldProbe>> {
        let mut probes = Vec::new();
        for field in self.blocked_fields(call) {
            probes.push(field.probe()?);
        }
        (!probes.is_empty()).then_some(probes)
    }

    fn priority(self, content: &Content, headers: &HeaderMap) -> Priority {
        let rules = &self.config.traffic_shaping.priorities;
        if rules.is_empty() {
            return Priority::Normal;
        }
        let operation_name = content.operation().and_then(|it| it.name.as_deref());
        let client_name = headers.get(&self.config.telemetry.client_identification.name_header);
        PriorityRule::apply(
            rules,
            operation_name.unwrap_or_default(),
            client_name.map_or("", |name| name.to_str().unwrap_or_default()),
        )
    }

    fn call_span(self, content: &Content) -> Span {
        let subgraph = self.target.subgraph.name();
        let span = self
            .span
            .subgraph_child("graphql.subgraph.operation", subgraph);
        if let Some(operation) = content.operation().filter(|_| span.is_recording()) {
            let operation_type = match operation.operation_type {
                OperationKind::Query => "query",
                OperationKind::Mutation => "mutation",
                OperationKind::Subscription => "subscription",
            };
            span.set("graphql.operation.type", operation_type);
            span.set("graphql.document.hash", format!("{:016x}", operation.hash));
            if let Some(name) = &operation.name {
                span.set("graphql.operation.name", name.as_str());
            }
        }
        span
    }
}
