//! Sends one attempt over HTTP, on as many connections as it takes. It follows no redirect and uses no proxy, so a
//! call goes only where the settings say.

use std::time::Duration;

use fusegate_config::OperationKind;
use futures_util::future::BoxFuture;
use http::Response;
use tokio::time::Instant;

use super::connect::Stream;
use super::fault::{Fault, SendError};
use super::message::{HttpRequest, RawBody, ResponseBody};
use super::pool::{Lease, Needs, Sender, Wanted};
use super::{Exchange, http1, http2};
use crate::address::Address;
use crate::answer::{Answer, Received};
use crate::assess::Health;
use crate::compression::decode_response;
use crate::deadline::Deadline;
use crate::error::CallError;
use crate::history::Tried;
use crate::timer::{Timeout, timeout, timeout_at};
use crate::upload::Upload;

/// A server that is shutting down may refuse a request on two connections in turn.
const MAX_RESENDS: usize = 2;
/// A close that crossed a request is noticed within a round trip. One that comes later broke a call under way.
const CROSSING_TIME: Duration = Duration::from_millis(500);
/// No server closes a connection for idling less than a second, of which a round trip may have passed unseen.
const MIN_IDLE_TIME: Duration = Duration::from_millis(500);

/// One attempt. End it with [`finish`](Self::finish), from which the pool learns how the connection did.
pub(super) struct HttpClient<'a> {
    exchange: &'a Exchange<'a>,
    needs: Needs<'a>,
    lease: Lease<'a>,
    /// The attempt's own, put off by the time spent waiting for a stream.
    deadline: Deadline,
    sent_at: Instant,
    stream: Option<http2::StreamPermit>,
}

/// A response, or what broke the request on one connection. The outer error ends the attempt.
type Sent = Result<Result<Response<RawBody>, SendError>, CallError>;

impl<'a> HttpClient<'a> {
    /// `tried` is what the call's history gives.
    pub(super) fn new(exchange: &'a Exchange<'a>, tried: &'a Tried) -> Self {
        let call = exchange.call;
        // Subscriptions would take all the streams that an HTTP/2 server allows on a shared connection.
        // So would slow uploads, which also could not be sent again after meeting a closed connection.
        let is_pooled = call.operation_type != OperationKind::Subscription && call.upload.is_none();
        Self::with_pooling(exchange, tried, is_pooled)
    }

    /// For a call of any type whose response may outlast the attempt, and so needs a connection of its own.
    pub(super) fn for_stream(exchange: &'a Exchange<'a>, tried: &'a Tried) -> Self {
        Self::with_pooling(exchange, tried, false)
    }

    fn with_pooling(exchange: &'a Exchange<'a>, tried: &'a Tried, is_pooled: bool) -> Self {
        let (call, now) = (exchange.call, Instant::now());
        let wanted = is_pooled.then_some(Wanted {
            other_than: tried.connection,
            opened_since: None,
        });
        let needs = Needs {
            history: call.history(),
            tried: &tried.addresses,
            wanted,
            is_adaptive: call.history().is_adaptive() && call.upload.is_none(),
        };
        let lease = Lease::new(&exchange.endpoint.pool, needs, now);
        Self {
            exchange,
            needs,
            lease,
            deadline: exchange.attempt.deadline,
            sent_at: now,
            stream: None,
        }
    }

    pub(super) fn deadline(&self) -> Deadline {
        self.deadline
    }

    pub(super) fn address(&self) -> Option<&Address> {
        self.lease.address()
    }

    /// Sends the request and waits for the head of its response.
    ///
    /// The request is built and sent again if the subgraph cannot have run it, or if it is a query that met a closing
    /// connection.
    pub(super) async fn send(
        &mut self,
        request: impl Fn() -> HttpRequest,
    ) -> Result<Response<ResponseBody>, CallError> {
        let mut resends = 0;
        loop {
            match self.send_once(&request).await? {
                Ok(response) if self.exchange.reader.is_proxy => {
                    return Ok(response.map(ResponseBody::Plain));
                }
                Ok(response) => return Ok(decode_response(response)),
                Err(error) => self.prepare_resend(error, &mut resends)?,
            }
        }
    }

    /// A connection of its own, on which to speak HTTP/1.1.
    pub(super) async fn open_stream(&mut self) -> Result<Stream, CallError> {
        while_connecting(
            self.exchange,
            self.deadline,
            self.lease.open_stream(self.deadline.at),
        )
        .await
    }

    /// Has the result assessed, and gives the connection back to the pool with that assessment.
    pub(super) fn finish<T: Received>(&mut self, result: Result<T, CallError>) -> Answer<T> {
        let (attempt, now) = (self.exchange.attempt, Instant::now());
        let timed_out = result.as_ref().is_err_and(CallError::is_timeout);
        let answer = attempt.assess(result, now);
        // A late answer is the endpoint's to answer for. Its connection has worked.
        let health = match &answer.assessment.health {
            Health::Overdue => &Health::Success,
            health => health,
        };
        // After a timeout it may be dead, and after a failed probe the name may point elsewhere by now.
        if health.cause().is_some() && (timed_out || attempt.cancellation.is_probe()) {
            self.lease.retire();
        }
        self.lease.finish(health, now);
        answer
    }

    async fn send_once(&mut self, request: impl Fn() -> HttpRequest) -> Sent {
        if self.lease.sender().is_none() {
            while_connecting(
                self.exchange,
                self.deadline,
                self.lease.open(self.deadline.at),
            )
            .await?;
            self.sent_at = Instant::now();
        }
        let Some(Sender::Http1(sender)) = self.lease.sender() else {
            return Box::pin(self.send_over_http2(request())).await;
        };
        let upload = self.exchange.call.upload.as_ref();
        let sent = until_answered(self.deadline, upload, sender.send(request(), upload)).await;
        let sent = sent.ok_or(CallError::Unanswered(self.deadline.expiry))?;
        if let Some(limit) = sent
            .as_ref()
            .ok()
            .and_then(|response| http1::idle_limit(response.headers()))
        {
            self.lease.limit_idle_time(limit);
        }
        Ok(sent.map(|response| response.map(RawBody::Http1)))
    }

    async fn send_over_http2(&mut self, mut request: HttpRequest) -> Sent {
        let unwritten = || {
            Ok(Err(SendError {
                kind: Fault::Unwritten,
                cause: "the connection was closed".into(),
            }))
        };
        let Some(Sender::Http2(sender)) = self.lease.sender() else {
            return unwritten();
        };
        let mut sender = sender.clone();
        self.stream = sender.try_reserve();
        if self.stream.is_none() {
            self.stream = self.wait_for_stream(&sender).await?;
        }
        if self.stream.is_none() {
            return unwritten();
        }
        self.exchange.endpoint.convert_to_http2(&mut request);
        let upload = self.exchange.call.upload.as_ref();
        let sent = until_answered(self.deadline, upload, sender.send(request, upload)).await;
        let sent = sent.ok_or(CallError::Unanswered(self.deadline.expiry))?;
        Ok(sent.map(|response| response.map(RawBody::Http2)))
    }

    /// The wait has the attempt's first deadline as its own, and takes nothing from the subgraph's time.
    async fn wait_for_stream(
        &mut self,
        sender: &http2::Sender,
    ) -> Result<Option<http2::StreamPermit>, CallError> {
        let Exchange { call, attempt, .. } = self.exchange;
        let (began, Deadline { at, expiry }) = (Instant::now(), attempt.deadline);
        self.lease.set_started_at(None);
        attempt.stopwatch.pause();
        let waited = timeout_at(at, attempt.cancellation.guard(sender.reserve())).await;
        attempt.stopwatch.resume();
        let stream = match waited {
            Some(stream) if Instant::now() < at => stream?,
            _ if sender.is_established() => return Err(CallError::Unsent(expiry)),
            _ => return Err(CallError::Unconnected(expiry)),
        };
        self.sent_at = Instant::now();
        self.lease.set_started_at(Some(self.sent_at));
        if sender.is_established() {
            self.deadline = Deadline::new(
                self.deadline.at,
                self.sent_at - began,
                call.context.deadline,
            );
        }
        Ok(stream)
    }

    /// Takes a new lease if the request may be sent again, and otherwise gives the attempt's error.
    #[cold]
    fn prepare_resend(&mut self, error: SendError, resends: &mut usize) -> Result<(), CallError> {
        let (operation_type, now) = (self.exchange.call.operation_type, Instant::now());
        let idle_time = self.lease.idle_time();
        let may_have_crossed = error.kind == Fault::Closed && now - self.sent_at < CROSSING_TIME;
        let has_fallen_back = self.exchange.endpoint.pool.has_fallen_back();
        let wanted = self.needs.wanted.as_mut();
        let upload = self.exchange.call.upload.as_ref();
        match (error.kind, operation_type, wanted) {
            _ if upload.is_some_and(Upload::has_begun) => {
                return Err(CallError::Broken(error.cause));
            }
            (Fault::Unwritten, ..) if idle_time.is_some() => {}
            (Fault::Unwritten | Fault::Declined, ..) if *resends < MAX_RESENDS => *resends += 1,
            (Fault::Unwritten, ..) => return Err(CallError::Connect(error.cause)),
            (Fault::Http1Required, OperationKind::Mutation, _) if has_fallen_back => {
                return Err(CallError::Http1Required);
            }
            // Each HTTP/2 connection says so only once, and no new one is opened.
            (Fault::Http1Required, ..) if has_fallen_back => {}
            (_, OperationKind::Query, Some(wanted))
                if may_have_crossed && wanted.opened_since.is_none() =>
            {
                wanted.opened_since = Some(self.sent_at);
            }
            (_, OperationKind::Mutation, _)
                if may_have_crossed && idle_time >= Some(MIN_IDLE_TIME) =>
            {
                return Err(CallError::ClosedWhileIdle);
            }
            _ => return Err(CallError::Broken(error.cause)),
        }
        self.exchange.attempt.cancellation.check()?;
        if error.kind != Fault::Declined {
            self.lease.retire();
        }
        self.stream = None;
        self.lease.finish(&Health::Neutral, now);
        (self.lease, self.sent_at) = (
            Lease::new(&self.exchange.endpoint.pool, self.needs, now),
            now,
        );
        Ok(())
    }
}

/// Waits for the head of a response. An upload keeps its own time, which starts anew whenever it makes progress.
fn until_answered<F: Future>(
    deadline: Deadline,
    upload: Option<&Upload>,
    sending: F,
) -> Timeout<F> {
    match upload {
        Some(_) => timeout(Duration::MAX, sending),
        None => timeout_at(deadline.at, sending),
    }
}

/// Ends `connecting` at the deadline, or when the breaker changes state. The box keeps every call's future small.
fn while_connecting<'a, T>(
    exchange: &'a Exchange<'_>,
    deadline: Deadline,
    connecting: impl Future<Output = Result<T, CallError>> + Send + 'a,
) -> BoxFuture<'a, Result<T, CallError>> {
    Box::pin(async move {
        let connected =
            timeout_at(deadline.at, exchange.attempt.cancellation.guard(connecting)).await;
        connected.ok_or(CallError::Unconnected(deadline.expiry))??
    })
}
