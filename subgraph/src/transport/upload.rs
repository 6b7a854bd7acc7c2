//! Sends a call whose body is an [`Upload`], and tells the client's faults from the subgraph's.
//!
//! The client sets the pace, so the subgraph's `request_timeout` cannot be for the whole call. It is the longest that
//! the upload may stand still, and then the time for the answer. The attempt's stopwatch runs only after the last byte.

use bytes::Bytes;
use http::HeaderValue;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use tokio::time::Instant;

use super::Exchange;
use super::body::read_body;
use super::client::HttpClient;
use super::message::HttpRequest;
use crate::deadline::Deadline;
use crate::telemetry::Span;
use crate::upload::{Progress, Upload};
use crate::{CallError, Code, Expiry, Reply, SubgraphRequest};

pub(super) async fn send(
    exchange: &Exchange<'_>,
    client: &mut HttpClient<'_>,
    upload: &Upload,
    span: &Span,
) -> Result<Reply, CallError> {
    // A subgraph may answer before it has read everything, and the next fetch needs the client's body back.
    let mut stop = StopOnDrop(Some(upload));
    exchange.attempt.stopwatch.pause();
    let sending = async {
        let response = client.send(|| head(exchange, upload, span)).await?;
        let (head, body) = response.into_parts();
        let body = read_body(body, exchange.reader.max_size).await;
        exchange.reply(head, body).await
    };
    let result = tokio::select! {
        biased;
        result = sending => result,
        error = watch(exchange, upload) => return Err(error),
    };
    let progress = upload.progress().borrow().clone();
    match (progress, result) {
        // Nothing has been read, so another attempt can still send it all.
        (Progress::NotBegun, Err(error)) if error.was_held_back() || error.is_connect_failure() => {
            stop.0 = None;
            Err(error)
        }
        // Whatever the subgraph made of a request that was broken off says nothing about it.
        (Progress::Failed(error), _) => Err(error),
        // That is how many servers refuse a body that is too large or too slow for them.
        (Progress::AwaitingClient | Progress::AwaitingSubgraph, Err(CallError::Broken(_))) => {
            Err(CallError::Upload {
                code: Code::SubrequestHttpError,
                message: "The subgraph closed the connection before the upload had ended".into(),
            })
        }
        (_, result) => result,
    }
}

/// The request without its body, which the connection takes from the upload.
fn head(exchange: &Exchange<'_>, upload: &Upload, span: &Span) -> HttpRequest {
    if exchange.reader.is_proxy {
        return exchange.request(span);
    }
    let bodiless = SubgraphRequest {
        body: Bytes::new(),
        headers: exchange.call.request.headers.clone(),
    };
    let mut request = exchange.endpoint.post(&bodiless, span);
    let headers = request.headers_mut();
    exchange.call.add_own_headers(headers);
    headers.remove(CONTENT_ENCODING);
    headers.insert(CONTENT_TYPE, upload.content_type().clone());
    // Apollo Server refuses a form without it, as a guard against CSRF.
    headers.insert("apollo-require-preflight", HeaderValue::from_static("true"));
    request
}

/// Waits until the client's part fails or time runs out, and gives the call's error.
async fn watch(exchange: &Exchange<'_>, upload: &Upload) -> CallError {
    let call = exchange.call;
    let timeout = call.timeout.unwrap_or(call.scope().timeout);
    let mut changes = upload.progress();
    loop {
        let progress = changes.borrow_and_update().clone();
        match &progress {
            Progress::Failed(error) => return error.clone(),
            Progress::Finished => exchange.attempt.stopwatch.resume(),
            _ => {}
        }
        let deadline = Deadline::new(Instant::now(), timeout, call.context.deadline);
        tokio::select! {
            biased;
            () = deadline.reached() => return expired(&progress, deadline.expiry),
            _ = changes.changed() => {}
        }
    }
}

fn expired(progress: &Progress, expiry: Expiry) -> CallError {
    let (code, message) = match (progress, expiry) {
        (Progress::NotBegun, _) => return CallError::Unanswered(expiry),
        (Progress::AwaitingClient | Progress::AwaitingSubgraph, Expiry::RouterDeadline) => (
            Code::GatewayTimeout,
            "The upload did not end within the router's request_timeout",
        ),
        (Progress::AwaitingClient, Expiry::Timeout) => (
            Code::BodyReadTimeout,
            "No more of the upload arrived within the subgraph's request_timeout",
        ),
        _ => return CallError::Unanswered(expiry),
    };
    CallError::Upload {
        code,
        message: message.into(),
    }
}

struct StopOnDrop<'a>(Option<&'a Upload>);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(upload) = self.0 {
            upload.stop();
        }
    }
}
