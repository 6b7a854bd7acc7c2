//! One HTTP request and its whole response.

use super::body::read_body;
use super::client::HttpClient;
use super::{Exchange, upload};
use crate::address::Address;
use crate::answer::Answer;
use crate::deadline::Deadline;
use crate::telemetry::Span;
use crate::timer::timeout_at;
use crate::{BodyProblem, CallError, Reply};

/// Sends a query or mutation once, under its own `http.client` span.
pub(super) async fn post(exchange: Exchange<'_>) -> Answer {
    let Exchange {
        call,
        endpoint,
        reader,
        ..
    } = exchange;
    let request = &call.request;
    let span = call
        .http_parent
        .subgraph_child("http.client", call.subgraph());
    endpoint.describe(&span, request.body.len());
    let measure = endpoint
        .series(call.subgraph())
        .filter(|_| call.drill.is_none())
        .map(|series| Box::new(series.start(request.body.len())));

    let tried = call.history().tried();
    let mut client = HttpClient::new(&exchange, &tried);
    let result = match &call.upload {
        Some(upload) => Box::pin(upload::send(&exchange, &mut client, upload, &span)).await,
        None => {
            let response = client.send(|| exchange.request(&span)).await;
            match response.map(http::Response::into_parts) {
                Ok((head, body)) => {
                    let Deadline { at, expiry } = client.deadline();
                    let body = timeout_at(at, read_body(body, reader.max_size)).await;
                    let body = body.unwrap_or(Err(BodyProblem::Late(expiry)));
                    exchange.reply(head, body).await
                }
                Err(error) => Err(error),
            }
        }
    };
    if span.is_recording() {
        describe(&span, client.address(), &result);
    }

    if let Some(measure) = measure {
        match &result {
            Ok(reply) => measure.responded(reply.status, reply.document.bytes().len()),
            Err(CallError::Response { status, .. }) if !status.is_success() => {
                measure.responded(*status, 0)
            }
            Err(error) => measure.failed(error.code().as_str()),
        }
    }
    client.finish(result)
}

fn describe(span: &Span, address: Option<&Address>, result: &Result<Reply, CallError>) {
    match address {
        Some(Address::Ip(address)) => {
            span.set("network.peer.address", address.ip().to_string());
            span.set("network.peer.port", address.port());
        }
        Some(Address::Unix(socket)) => span.set("network.peer.address", &**socket),
        None => {}
    }
    let status = result
        .as_ref()
        .map_or_else(CallError::status, |reply| Some(reply.status));
    if let Some(status) = status {
        span.set("http.response.status_code", status.as_u16());
    }
    if let Ok(reply) = result {
        span.set("http.response.body.size", reply.document.bytes().len());
    }
    match (status, result) {
        (Some(status), _) if status.as_u16() >= 400 => span.fail(status.as_str()),
        (_, Err(error)) => span.fail(error.code().as_str()),
        _ => {}
    }
}
