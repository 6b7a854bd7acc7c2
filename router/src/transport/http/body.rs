//! Reads a request's body within its limits of size and time.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use axum::BoxError;
use axum::response::Response;
use bytes::{Bytes, BytesMut};
use fusegate_config::{Algorithm, Config};
use fusegate_executor::compression::{self, DecompressError};
use fusegate_executor::{Code, RequestError, cohort};
use futures_util::FutureExt;
use http::header::{CONTENT_ENCODING, EXPECT};
use http::{HeaderMap, StatusCode};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, Limited};

use crate::server::UnreadBody;

/// The most that is read of a refused body, only to be thrown away.
const MAX_DISCARDED: usize = 64 << 20;

/// The body of a request, from the router's own listener or from an axum app. Generic, as axum's type would box it.
pub(crate) trait RequestBody:
    Body<Data = Bytes, Error: Into<BoxError> + Send> + Send + Unpin + 'static
{
}

impl RequestBody for hyper::body::Incoming {}
impl RequestBody for axum::body::Body {}

type NextFrame<B> = Option<Result<Frame<Bytes>, <B as Body>::Error>>;

/// The whole body, decompressed.
pub(super) async fn read(
    body: &mut impl RequestBody,
    headers: &HeaderMap,
    config: &Config,
) -> Result<Bytes, RequestError> {
    let bytes = read_encoded(body, config).await?;
    if headers.contains_key(CONTENT_ENCODING) {
        return Box::pin(decompress(bytes, headers, config)).await;
    }
    Ok(bytes)
}

/// The whole body, as it was sent.
pub(super) async fn read_encoded(
    body: &mut impl RequestBody,
    config: &Config,
) -> Result<Bytes, RequestError> {
    let limit = config.limits.max_request_body_size;
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large(Code::DeclaredBodyTooLarge, limit));
    }
    // Nearly every body arrives with its head, and then needs neither a copy nor a timer.
    let bytes = match poll_fn(|cx| Poll::Ready(Pin::new(&mut *body).poll_frame(cx))).await {
        Poll::Ready(Some(Ok(frame))) if body.is_end_stream() => {
            frame.into_data().unwrap_or_default()
        }
        first => Box::pin(read_in_parts(first, body, config)).await?,
    };
    if bytes.len() > limit {
        return Err(too_large(Code::BodyTooLarge, limit));
    }
    cohort::end_stage().await;
    Ok(bytes)
}

async fn read_in_parts<B: RequestBody>(
    first: Poll<NextFrame<B>>,
    body: &mut B,
    config: &Config,
) -> Result<Bytes, RequestError> {
    let limit = config.limits.max_request_body_size;
    let reading = async {
        let mut bytes = BytesMut::new();
        let mut next = if let Poll::Ready(frame) = first {
            frame
        } else {
            body.frame().await
        };
        while let Some(frame) = next {
            let broken = |_| {
                RequestError::new(
                    StatusCode::BAD_REQUEST,
                    Code::BadRequest,
                    "The request body broke off",
                )
            };
            let part = frame.map_err(broken)?.into_data().unwrap_or_default();
            if bytes.len() + part.len() > limit {
                return Err(too_large(Code::BodyTooLarge, limit));
            }
            bytes.extend_from_slice(&part);
            next = body.frame().await;
        }
        Ok(bytes.freeze())
    };
    in_time(reading, config).await
}

/// Gives `reading` the time that `body_read_timeout` allows.
pub(super) async fn in_time<T>(
    reading: impl Future<Output = Result<T, RequestError>>,
    config: &Config,
) -> Result<T, RequestError> {
    let timeout = config.traffic_shaping.router.body_read_timeout;
    tokio::time::timeout(timeout, reading)
        .await
        .unwrap_or_else(|_| {
            let message = format!(
                "The request body did not arrive within {}",
                humantime::format_duration(timeout)
            );
            Err(RequestError::new(
                StatusCode::REQUEST_TIMEOUT,
                Code::BodyReadTimeout,
                message,
            ))
        })
}

/// Undoes a request's `Content-Encoding`, stopping as soon as the result passes the body limit.
async fn decompress(
    body: Bytes,
    headers: &HeaderMap,
    config: &Config,
) -> Result<Bytes, RequestError> {
    let settings = &config.traffic_shaping.router.compression.request;
    let is_allowed =
        |algorithm: &Algorithm| settings.enabled && settings.algorithms.contains(algorithm);
    let Some(codings) =
        compression::content_codings(headers).filter(|codings| codings.iter().all(is_allowed))
    else {
        let message = "The request's `Content-Encoding` is not supported";
        return Err(RequestError::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Code::UnsupportedContentType,
            message,
        ));
    };
    let limit = config.limits.max_request_body_size;
    compression::decompress(body, &codings, limit)
        .await
        .map_err(|error| match error {
            DecompressError::TooLarge => too_large(Code::BodyTooLarge, limit),
            DecompressError::Invalid(algorithm) => {
                let message = format!("The request body is not valid {}", algorithm.as_str());
                RequestError::new(StatusCode::BAD_REQUEST, Code::BadRequest, message)
            }
        })
}

/// Takes the rest of a refused body off the wire. Closing a socket with unread bytes resets it, and a client that is
/// still sending would then see a broken pipe in place of the refusal.
pub(super) fn discard(
    body: impl RequestBody,
    headers: &HeaderMap,
    config: &Config,
) -> Option<UnreadBody> {
    if body.is_end_stream() || headers.contains_key(EXPECT) {
        return None;
    }
    let reading = tokio::time::timeout(config.traffic_shaping.router.body_read_timeout, async {
        let mut body = Limited::new(body, MAX_DISCARDED);
        while let Some(Ok(_)) = body.frame().await {}
    });
    Some(UnreadBody(reading.map(drop).boxed().shared()))
}

/// Has the connection [discard] the body of the request that this refuses, unless it was refused for being slow.
pub(super) fn discard_refused(
    refusal: &mut Response,
    body: impl RequestBody,
    headers: &HeaderMap,
    config: &Config,
) {
    if refusal.status() != StatusCode::REQUEST_TIMEOUT
        && let Some(unread) = discard(body, headers, config)
    {
        refusal.extensions_mut().insert(unread);
    }
}

/// Has the connection [discard] the files of a form that no subgraph has read. They are still on their way, even from a
/// client that sent `Expect`.
pub(super) fn discard_rest(
    response: &mut Response,
    rest: Option<impl RequestBody>,
    config: &Config,
) {
    if let Some(unread) = rest.and_then(|rest| discard(rest, &HeaderMap::new(), config)) {
        response.extensions_mut().insert(unread);
    }
}

fn too_large(code: Code, limit: usize) -> RequestError {
    RequestError::new(
        StatusCode::PAYLOAD_TOO_LARGE,
        code,
        format!("The request body is larger than {limit} bytes"),
    )
}
