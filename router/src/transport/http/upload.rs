//! A POST with files: reads the form up to its first file, and leaves the rest to the fetches that use it.

use std::io;
use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use fusegate_config::Config;
use fusegate_executor::upload::{Files, Form};
use http::StatusCode;
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http_body_util::BodyExt;

use super::body::{self, RequestBody};
use super::encode::Encoding;
use crate::transport::negotiate::parameter;

/// Calls `respond` with the request's JSON, and with its files in the head's extensions.
pub(super) async fn receive<F: Future<Output = Response>>(
    mut head: Box<Parts>,
    body: impl RequestBody,
    encoding: Encoding,
    config: &Config,
    respond: impl FnOnce(Box<Parts>, Option<Bytes>) -> F,
) -> Response {
    let content_type = head
        .headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    let boundary = content_type.and_then(|content_type| parameter(content_type, "boundary"));
    let body = body.map_err(io::Error::other).boxed_unsync();
    let mut form = Form::new(body, boundary.unwrap_or_default(), config);
    let (mut response, rest) = match body::in_time(form.read_operations(), config).await {
        Ok((operations, map)) => {
            let files = Arc::new(Files::new(form, map));
            head.extensions.insert(Arc::clone(&files));
            (respond(head, Some(operations)).await, files.take_rest())
        }
        Err(error) if error.status() == StatusCode::REQUEST_TIMEOUT => {
            return encoding.refusal(&error, &head.method);
        }
        Err(error) => (encoding.refusal(&error, &head.method), form.take_rest()),
    };
    body::discard_rest(&mut response, rest.map(Body::new), config);
    response
}
