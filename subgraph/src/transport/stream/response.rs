//! A subscription as one long HTTP response, in SSE or multipart as the subgraph chooses.

use futures_util::{StreamExt, stream};
use http::header::{ACCEPT, ACCEPT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, StatusCode};
use http_body_util::BodyExt;

use super::framing::{Decoder, Frame};
use super::upstream::{EventLimits, Source};
use super::{Handshake, no_stream};
use crate::code::Code;
use crate::transport::Exchange;
use crate::transport::client::HttpClient;
use crate::transport::message::ResponseBody;
use crate::{BodyProblem, CallError};

static ACCEPT_STREAMS: HeaderValue =
    HeaderValue::from_static("multipart/mixed;subscriptionSpec=\"1.0\", text/event-stream");
static ACCEPT_SSE: HeaderValue = HeaderValue::from_static("text/event-stream");

pub(super) async fn open(
    exchange: Exchange<'_>,
    client: &mut HttpClient<'_>,
    limits: EventLimits,
) -> Result<Handshake, CallError> {
    let Exchange {
        call,
        endpoint,
        reader,
        ..
    } = exchange;
    let post = |accept| {
        let mut post = endpoint.post(&call.request, &call.span);
        ask_for_stream(post.headers_mut(), accept);
        post
    };
    let mut response = client.send(|| post(&ACCEPT_STREAMS)).await?;
    // graphql-sse's handler streams only to an `Accept` of exactly its type, and answers any other with one of these.
    if matches!(
        response.status(),
        StatusCode::NOT_FOUND | StatusCode::NOT_ACCEPTABLE
    ) {
        drop(response);
        response = client.send(|| post(&ACCEPT_SSE)).await?;
    }
    let status = response.status();
    let content_type = response
        .headers()
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    let mut parts = content_type.unwrap_or_default().split(';');
    let (decoder, fault_code) = match &*parts.next().unwrap_or_default().trim().to_ascii_lowercase()
    {
        "text/event-stream" if status.is_success() => {
            (Decoder::sse(limits.max_size), Code::SseStreamError)
        }
        "multipart/mixed" if status.is_success() => {
            let boundary = boundary(parts);
            if boundary.is_empty() {
                return Err(no_stream(
                    status,
                    response.headers(),
                    Code::MultipartBoundaryFailure,
                ));
            }
            (
                Decoder::multipart(boundary, limits.max_size),
                Code::MultipartStreamError,
            )
        }
        _ => {
            let refused = Code::StreamStatusNotOk;
            let reply = reader
                .read(response, client.deadline())
                .await
                .map_err(|error| as_no_stream(error, refused))?;
            return Ok(Handshake::Answered(reply, *reader, refused));
        }
    };
    let frames = stream::unfold(
        (response.into_body(), decoder),
        |(mut body, mut decoder)| async {
            Some((next_frame(&mut body, &mut decoder).await, (body, decoder)))
        },
    );
    Ok(Handshake::Established(Source {
        frames: frames.boxed(),
        fault_code,
        limits,
    }))
}

/// The incremental delivery protocol makes `-` the default.
fn boundary<'a>(parameters: impl Iterator<Item = &'a str>) -> &'a str {
    let mut parameters = parameters.filter_map(|parameter| parameter.split_once('='));
    let boundary = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("boundary"));
    boundary.map_or("-", |(_, value)| value.trim().trim_matches('"'))
}

/// What is wrong with a body matters less than that a stream was due. `refused` is the code for a failing status.
pub(super) fn as_no_stream(mut error: CallError, refused: Code) -> CallError {
    if let CallError::Response {
        status, problem, ..
    } = &mut error
        && !matches!(problem, BodyProblem::Late(_))
    {
        let code = if status.is_success() {
            Code::UnsupportedStreamType
        } else {
            refused
        };
        *problem = BodyProblem::NoStream(code);
    }
    error
}

async fn next_frame(body: &mut ResponseBody, decoder: &mut Decoder) -> Result<Frame, String> {
    loop {
        // Compressed heartbeats could keep this loop busy without a read that yields.
        tokio::task::coop::consume_budget().await;
        if let Some(frame) = decoder.next_frame().map_err(|error| error.to_string())? {
            return Ok(frame);
        }
        match body.frame().await {
            Some(Ok(piece)) => decoder.push(&piece.into_data().unwrap_or_default()),
            Some(Err(_)) => return Err("the connection broke".into()),
            None => return decoder.finish().map_err(|error| error.to_string()),
        }
    }
}

pub(super) fn ask_for_stream(headers: &mut HeaderMap, accept: &HeaderValue) {
    // The first value is the router's own. Any others are a hook's, and stay.
    if let Some(own) = headers.get_mut(ACCEPT) {
        own.clone_from(accept);
    }
    // Compressing middleware tends to sit on events until it has a block's worth.
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_is_asked_for_in_place_of_json_and_a_hooks_accept_stays() {
        let given = [
            (ACCEPT, "application/json"),
            (ACCEPT, "text/x-hook"),
            (ACCEPT_ENCODING, "gzip"),
        ];
        let mut headers = HeaderMap::from_iter(
            given.map(|(name, value)| (name, HeaderValue::from_static(value))),
        );
        ask_for_stream(&mut headers, &ACCEPT_SSE);
        assert_eq!(
            Vec::from_iter(headers.get_all(ACCEPT)),
            ["text/event-stream", "text/x-hook"]
        );
        assert_eq!(
            Vec::from_iter(headers.get_all(ACCEPT_ENCODING)),
            ["identity"]
        );
    }
}
