//! Gives each relayed call its one outcome, for the counts, its span and the access log.

use std::slice;

use fusegate_executor::GraphQLError;
use fusegate_subgraph::outcome::{Disruption, RequestOutcome};
use fusegate_subgraph::{Answer, Call};
use http::{HeaderMap, HeaderValue};
use tokio::time::Instant;

use super::Relay;
use crate::pipeline::publish_outcome;
use crate::proxy::Content;
use crate::traffic::FinishedRequest;

/// A call that is under way. If it is dropped unsettled, its caller has left.
pub(super) struct PendingOutcome<'a> {
    relay: Relay<'a>,
    operation_name: Option<&'a str>,
    client_name: Option<HeaderValue>,
    started: Instant,
    /// Nothing is counted of a call in a private drill.
    is_counted: bool,
    is_settled: bool,
}

impl<'a> PendingOutcome<'a> {
    pub(super) fn new(relay: Relay<'a>, call: &Call, content: &'a Content) -> Self {
        let mut pending = Self::unread(relay, &call.request.headers, call.context.started);
        pending.operation_name = content.operation().and_then(|it| it.name.as_deref());
        pending.is_counted = call.drill.is_none();
        pending
    }

    /// Counts a request that was not relayed.
    pub(super) fn record_refusal(relay: Relay<'a>, headers: &HeaderMap) {
        Self::unread(relay, headers, Instant::now()).publish(RequestOutcome::Refused, None, 1);
    }

    pub(super) fn settle(mut self, answer: &Answer) {
        let subgraph = self.relay.target.subgraph.name();
        let errors = match self.relay.line {
            Some(_) if answer.assessment.loss.has_errors() => {
                GraphQLError::of_result(subgraph, &answer.result).len()
            }
            _ => 0,
        };
        let disruption = Disruption::of(subgraph, answer);
        self.publish(RequestOutcome::of_call(answer), disruption, errors);
    }

    fn unread(relay: Relay<'a>, headers: &HeaderMap, started: Instant) -> Self {
        let name_header = &relay.config.telemetry.client_identification.name_header;
        Self {
            relay,
            operation_name: None,
            client_name: headers.get(name_header).cloned(),
            started,
            is_counted: true,
            is_settled: false,
        }
    }

    fn publish(&mut self, outcome: RequestOutcome, disruption: Option<Disruption>, errors: usize) {
        self.is_settled = true;
        let client_name = self.client_name.as_ref();
        let client_name = client_name.map(|name| String::from_utf8_lossy(name.as_bytes()));
        let request = FinishedRequest {
            outcome,
            operation: self.operation_name,
            client: client_name.as_deref(),
            subgraphs: slice::from_ref(self.relay.target.subgraph.name()),
            disruptions: disruption.as_slice(),
        };
        let Relay {
            app, span, line, ..
        } = self.relay;
        let traffic = self.is_counted.then_some(&*app.traffic);
        publish_outcome(&request, errors, traffic, span, line);
    }
}

impl Drop for PendingOutcome<'_> {
    fn drop(&mut self) {
        if !self.is_settled {
            let subgraph = self.relay.target.subgraph.name();
            let disruption = Disruption::abandoned(subgraph, self.started.elapsed());
            self.publish(RequestOutcome::Failed, disruption, 0);
        }
    }
}
