//! Opens a stream or a WebSocket that a proxy passes on without reading it.

use std::sync::Arc;

use bytes::Bytes;
use http::header::UPGRADE;
use http::{Response, StatusCode};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::time::timeout_at;
use tower::BoxError;

use crate::answer::Received;
use crate::transport::body::read_body;
use crate::transport::client::HttpClient;
use crate::transport::fault::{Fault, SendError};
use crate::transport::{Exchange, http1, relayed};
use crate::{BodyProblem, CallError, Reply};

/// What follows the head of a response that stays open.
pub enum RelayedStream {
    /// Server-sent events or multipart, which are read from the connection as this is polled.
    Body(UnsyncBoxBody<Bytes, BoxError>),
    /// A connection that has switched to WebSocket.
    Socket(Upgraded),
}

/// How a subgraph took a relayed request that may open a stream.
pub(crate) struct Relayed {
    /// If there is a stream, this has only its status and headers.
    pub(crate) reply: Reply,
    pub(crate) stream: Option<RelayedStream>,
}

impl Relayed {
    fn established(response: Response<RelayedStream>) -> Self {
        let (head, stream) = response.into_parts();
        Self {
            reply: relayed::unread_reply(head.status, Some(Arc::new(head.headers))),
            stream: Some(stream),
        }
    }
}

impl From<Reply> for Relayed {
    fn from(reply: Reply) -> Self {
        Self {
            reply,
            stream: None,
        }
    }
}

impl Received for Relayed {
    fn reply(&self) -> Option<&Reply> {
        self.stream.is_none().then_some(&self.reply)
    }
}

/// `socket_path` is where the subgraph takes WebSockets, if that is not at its own path.
pub(super) async fn open(
    exchange: &Exchange<'_>,
    client: &mut HttpClient<'_>,
    socket_path: Option<&str>,
) -> Result<Relayed, CallError> {
    if exchange.call.request.headers.contains_key(UPGRADE) {
        return upgrade(exchange, client, socket_path).await;
    }
    let request = || exchange.request(&exchange.call.span);
    let response = client.send(request).await?;
    if response.status().is_success() && relayed::is_stream(response.headers()) {
        let response = response.map(|body| RelayedStream::Body(body.boxed_unsync()));
        return Ok(Relayed::established(response));
    }
    read_reply(exchange, client, response).await
}

async fn upgrade(
    exchange: &Exchange<'_>,
    client: &mut HttpClient<'_>,
    socket_path: Option<&str>,
) -> Result<Relayed, CallError> {
    let Exchange { call, endpoint, .. } = exchange;
    let mut request = exchange.request(&call.span);
    let parameters = call.get_parameters.as_deref().unwrap_or_default();
    endpoint.convert_to_get(&mut request, socket_path, parameters);
    let stream = TokioIo::new(client.open_stream().await?);
    let broken =
        |error: hyper::Error| CallError::Broken(SendError::new(Fault::Other, &error).cause);
    let asking = async {
        let (mut sender, connection) = http1::builder().handshake(stream).await.map_err(broken)?;
        tokio::spawn(connection.with_upgrades());
        let sending = sender.send_request(request.map(Full::new));
        sending.await.map_err(broken)
    };
    let mut response = client.deadline().bound(asking).await?;
    if response.status() != StatusCode::SWITCHING_PROTOCOLS {
        return read_reply(exchange, client, response).await;
    }
    let socket = hyper::upgrade::on(&mut response).await.map_err(broken)?;
    Ok(Relayed::established(
        response.map(|_| RelayedStream::Socket(socket)),
    ))
}

async fn read_reply(
    exchange: &Exchange<'_>,
    client: &mut HttpClient<'_>,
    response: Response<impl http_body::Body<Data = Bytes>>,
) -> Result<Relayed, CallError> {
    let ((head, body), deadline) = (response.into_parts(), client.deadline());
    let body = timeout_at(deadline.at, read_body(body, exchange.reader.max_size)).await;
    let body = body.unwrap_or(Err(BodyProblem::Late(deadline.expiry)));
    exchange.reply(head, body).await.map(Relayed::from)
}
