//! Reads a request that is to be relayed, and finds out what it asks for.

use std::sync::Arc;
use std::task::Poll;

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use fusegate_config::{Config, OperationKind};
use fusegate_executor::json::Document;
use fusegate_executor::{Code, Request, RequestError, compression};
use fusegate_subgraph::{CallError, Upload};
use futures_util::{StreamExt, stream};
use http::header::{ACCEPT, CONTENT_ENCODING, CONTENT_TYPE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method};
use parking_lot::Mutex;

use super::Relay;
use super::outcome::PendingOutcome;
use crate::proxy::Content;
use crate::transport::http::body::{self, RequestBody};
use crate::transport::http::encode::Encoding;
use crate::transport::http::head;
use crate::transport::negotiate::{JsonType, essence, preferences};
use crate::transport::websocket;

pub(super) struct Received {
    pub(super) head: Parts,
    /// As it came. It is empty for a GET and for a form.
    pub(super) body: Bytes,
    pub(super) form: Option<Form>,
    pub(super) content: Content,
}

/// The body of an upload, which is passed on as it arrives. Clones share it.
#[derive(Clone)]
pub(super) struct Form {
    content_type: HeaderValue,
    rest: Arc<Mutex<Option<axum::body::BodyDataStream>>>,
}

impl Relay<'_> {
    /// The error is the answer to a request that cannot be relayed.
    pub(super) async fn receive(
        self,
        request: http::Request<impl RequestBody>,
    ) -> Result<Received, Box<Response>> {
        let (head, mut body) = request.into_parts();
        let config = self.config;
        let bytes = match head::check_size_and_method(&head, config) {
            Ok(()) if head.method == Method::GET => Ok(Bytes::new()),
            Ok(()) if head::is_form(&head.headers) => {
                return Ok(Received {
                    form: Some(Form::new(&head.headers, Body::new(body))),
                    head,
                    body: Bytes::new(),
                    content: Content::Unknown,
                });
            }
            Ok(()) => body::read_encoded(&mut body, config).await,
            Err(error) => Err(error),
        };
        match bytes {
            Ok(body) => Ok(Received {
                content: self.read_content(&head, &body).await,
                head,
                body,
                form: None,
            }),
            Err(error) => {
                PendingOutcome::record_refusal(self, &head.headers);
                Err(Box::new(refuse(&error, &head, body, config)))
            }
        }
    }

    async fn read_content(self, head: &Parts, body: &Bytes) -> Content {
        let limits = &self.config.limits;
        if head.method == Method::GET {
            let parameters = head.uri.query().unwrap_or_default();
            let Ok(request) = Request::from_parameters(parameters, limits.max_json_depth) else {
                return Content::Unknown;
            };
            return Box::pin(Content::read(request.json(), self.proxy, self.target)).await;
        }
        if !is_json(&head.headers) {
            return Content::Unknown;
        }
        let json = if head.headers.contains_key(CONTENT_ENCODING) {
            Box::pin(decompress(
                body,
                &head.headers,
                limits.max_request_body_size,
            ))
            .await
        } else {
            Some(body.clone())
        };
        match json.and_then(|json| Document::parse(json, limits.max_json_depth).ok()) {
            Some(document) => Content::read(document.root(), self.proxy, self.target).await,
            None => Content::Unknown,
        }
    }
}

impl Received {
    pub(super) fn is_upgrade(&self) -> bool {
        self.head.method == Method::GET && websocket::is_asked_for(&self.head.headers)
    }

    /// Whether its answer must be passed on as it comes. Such a call is neither shared nor kept, and takes a connection
    /// of its own, so a plain query or mutation is one only if its caller takes nothing but a stream.
    pub(super) fn may_open_stream(&self) -> bool {
        let headers = &self.head.headers;
        let takes_stream = || {
            preferences(headers, ACCEPT)
                .any(|range| range.is("text/event-stream") || range.is("multipart/mixed"))
        };
        match self.content.operation() {
            _ if self.form.is_some() => false,
            _ if self.is_upgrade() => true,
            Some(operation) if operation.operation_type == OperationKind::Subscription => true,
            Some(operation) if !operation.is_incremental => {
                takes_stream() && JsonType::accepted(headers).is_none()
            }
            _ => takes_stream(),
        }
    }
}

impl Form {
    fn new(headers: &HeaderMap, body: Body) -> Self {
        Self {
            content_type: headers[CONTENT_TYPE].clone(),
            rest: Arc::new(Mutex::new(Some(body.into_data_stream()))),
        }
    }

    pub(super) fn upload(&self) -> Upload {
        let rest = Arc::clone(&self.rest);
        let broken_off = || CallError::Upload {
            code: Code::BadRequest,
            message: "The request body broke off".into(),
        };
        let chunks = stream::poll_fn(move |cx| match rest.lock().as_mut() {
            Some(body) => body.poll_next_unpin(cx).map_err(|_| broken_off()),
            None => Poll::Ready(Some(Err(broken_off()))),
        });
        Upload::new(self.content_type.clone(), chunks.boxed())
    }

    /// Has the connection read what the subgraph has not, so that a caller that is still sending gets the answer.
    pub(super) fn discard_rest(self, response: &mut Response, config: &Config) {
        body::discard_rest(response, self.rest.lock().take().map(Body::new), config);
    }
}

fn is_json(headers: &HeaderMap) -> bool {
    let mut types = headers.get_all(CONTENT_TYPE).iter();
    let (Some(content_type), None) = (types.next(), types.next()) else {
        return false;
    };
    let essence = essence(content_type.to_str().unwrap_or_default());
    essence.eq_ignore_ascii_case("application/json")
        || essence.eq_ignore_ascii_case("application/graphql+json")
}

async fn decompress(body: &Bytes, headers: &HeaderMap, limit: usize) -> Option<Bytes> {
    let codings = compression::content_codings(headers)?;
    compression::decompress(body.clone(), &codings, limit)
        .await
        .ok()
}

#[cold]
fn refuse(error: &RequestError, head: &Parts, body: impl RequestBody, config: &Config) -> Response {
    let mut response = Encoding::FALLBACK.refusal(error, &head.method);
    body::discard_refused(&mut response, body, &head.headers, config);
    response
}
