//! The last stage: gives each request its one outcome, for the counts, its span and the access log.
//!
//! A request can end anywhere, even by being dropped when its client leaves. So this stage is a pair
//! of guards and not a step. An [`Arrival`] covers a message until it has been decoded, and a
//! [`PendingOutcome`] covers each request from there on. A stream takes its report along, and gives it
//! to a listener when the outcome is known.

use std::borrow::BorrowMut;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fusegate_config::Config;
use fusegate_executor::telemetry::Span;
use fusegate_executor::{Client, ReportListener, RequestReport};
use fusegate_subgraph::outcome::RequestOutcome;
use http::{HeaderMap, HeaderValue};

use crate::telemetry::AccessLine;
use crate::traffic::{FinishedRequest, Traffic, shortened};

/// One message from a client: an HTTP request, which may hold a batch, or a `subscribe` on a WebSocket.
/// If no request of it enters the pipeline, it counts as one that was refused.
pub(crate) struct Arrival<'a> {
    traffic: &'a Arc<Traffic>,
    client_name: Option<HeaderValue>,
    line: Option<Arc<AccessLine>>,
    span: Span,
    has_request: AtomicBool,
}

/// A request in the pipeline, with its client. If it is dropped unsettled, the client has left.
pub(super) struct PendingOutcome<'a, C: BorrowMut<Client>> {
    arrival: &'a Arrival<'a>,
    client: C,
}

impl<'a> Arrival<'a> {
    pub(crate) fn new(
        traffic: &'a Arc<Traffic>,
        config: &Config,
        headers: &HeaderMap,
        span: &Span,
        line: Option<Arc<AccessLine>>,
    ) -> Self {
        let name_header = &config.telemetry.client_identification.name_header;
        Self {
            traffic,
            client_name: headers.get(name_header).cloned(),
            line,
            span: span.clone(),
            has_request: AtomicBool::new(false),
        }
    }

    /// Takes the reports of a request that is answered as a stream. The first settles its outcome.
    pub(super) fn listener(&self, client: &Client) -> ReportListener {
        let traffic = self.traffic_of(client).cloned();
        // A copy, since the header would keep the connection's whole read buffer alive.
        let client_name = self.with_client_name(|name| name.map(|it| shortened(it).to_owned()));
        let mut unsettled = Some((client_name, client.span.clone(), self.line.clone()));
        Box::new(move |report| match (unsettled.take(), traffic.as_deref()) {
            (Some((client_name, span, line)), traffic) => {
                let request = finished(report, report.outcome(), client_name.as_deref());
                publish_outcome(&request, report.errors, traffic, &span, line.as_deref());
            }
            (None, Some(traffic)) => traffic.record_faults(report.disruptions()),
            (None, None) => {}
        })
    }

    /// Where a client's request is counted. One in a private drill is counted nowhere.
    fn traffic_of(&self, client: &Client) -> Option<&'a Arc<Traffic>> {
        client.drill.is_none().then_some(self.traffic)
    }

    /// There is no `client` for a message that was not decoded.
    fn publish(&self, report: &RequestReport, outcome: RequestOutcome, client: Option<&Client>) {
        let (traffic, span) = match client {
            Some(client) => (self.traffic_of(client), &client.span),
            None => (Some(self.traffic), &self.span),
        };
        self.with_client_name(|client_name| {
            let request = finished(report, outcome, client_name);
            let (traffic, line) = (traffic.map(Arc::as_ref), self.line.as_deref());
            publish_outcome(&request, report.errors, traffic, span, line);
        });
    }

    fn with_client_name<T>(&self, read: impl FnOnce(Option<&str>) -> T) -> T {
        let name = self.client_name.as_ref();
        let name = name.map(|name| String::from_utf8_lossy(name.as_bytes()));
        read(name.as_deref())
    }
}

impl Drop for Arrival<'_> {
    fn drop(&mut self) {
        if !*self.has_request.get_mut() {
            let mut report = RequestReport::default();
            report.errors = 1;
            self.publish(&report, RequestOutcome::Refused, None);
        }
    }
}

impl<'a, C: BorrowMut<Client>> PendingOutcome<'a, C> {
    pub(super) fn new(arrival: &'a Arrival<'a>, client: C) -> Self {
        arrival.has_request.store(true, Ordering::Relaxed);
        Self { arrival, client }
    }

    pub(super) fn arrival(&self) -> &'a Arrival<'a> {
        self.arrival
    }

    pub(super) fn client(&mut self) -> &mut Client {
        self.client.borrow_mut()
    }

    /// The client has got a result of execution.
    pub(super) fn answered(&mut self) {
        self.settle(|report| report.outcome());
    }

    /// The client has got only this many errors. That is a refusal unless the request had started to run.
    pub(super) fn rejected(&mut self, errors: usize) {
        self.settle(|report| {
            report.errors = errors;
            if report.has_run() {
                RequestOutcome::Failed
            } else {
                RequestOutcome::Refused
            }
        });
    }

    /// Does nothing if the request is settled already, or a stream has taken its report.
    fn settle(&mut self, judge: impl FnOnce(&mut RequestReport) -> RequestOutcome) {
        let client = self.client.borrow_mut();
        if let Some(mut report) = client.report.take() {
            let outcome = judge(&mut report);
            self.arrival.publish(&report, outcome, Some(client));
        }
    }
}

impl<C: BorrowMut<Client>> Drop for PendingOutcome<'_, C> {
    fn drop(&mut self) {
        self.settle(|_| RequestOutcome::Failed);
    }
}

fn finished<'a>(
    report: &'a RequestReport,
    outcome: RequestOutcome,
    client_name: Option<&'a str>,
) -> FinishedRequest<'a> {
    FinishedRequest {
        outcome,
        operation: report.operation_name(),
        client: client_name,
        subgraphs: report.subgraphs(),
        disruptions: report.disruptions(),
    }
}

/// Counts a request, and describes it on its span and its line. `traffic` is `None` for one in a private drill.
pub(crate) fn publish_outcome(
    request: &FinishedRequest<'_>,
    errors: usize,
    traffic: Option<&Traffic>,
    span: &Span,
    line: Option<&AccessLine>,
) {
    if let Some(traffic) = traffic {
        traffic.record(request);
    }
    request.describe(span);
    if let Some(line) = line {
        line.add(request, errors);
        if traffic.is_none() {
            line.mark_as_drill();
        }
    }
}
