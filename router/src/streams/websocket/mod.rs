//! `graphql-transport-ws`: the upgrade, and the socket's life from there to its close frame.

mod headers;
mod operation;
mod protocol;
mod session;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use fusegate_config::Config;
use futures_util::{Sink, SinkExt, StreamExt};
use http::header::UPGRADE;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use self::headers::Headers;
use self::protocol::Close;
use self::session::Session;
use super::HEARTBEAT_INTERVAL;
use super::outbox::{self, Outgoing};
use crate::app::App;
use crate::server::{DRAINING_WRITE_TIMEOUT, Request, WRITE_TIMEOUT};

/// Each socket keeps one for life, and what clients send is small.
const READ_BUFFER_SIZE: usize = 4096;
/// How long the client gets to answer a close frame. Hanging up on unread input could lose it the frame.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// Whether the request asks for a WebSocket at the configured path.
pub(crate) fn is_upgrade(request: &Request, config: &Config) -> bool {
    let path = config.websocket.path.as_ref().unwrap_or(&config.http.graphql_endpoint);
    request.headers().get(UPGRADE).is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
        && request.uri().path().trim_end_matches('/') == path.trim_end_matches('/')
}

pub(crate) async fn upgrade(app: Arc<App>, request: Request) -> Response {
    let (mut request, _) = request.into_parts();
    let upgrade = match WebSocketUpgrade::from_request_parts(&mut request, &()).await {
        Ok(upgrade) => upgrade,
        Err(rejection) => return rejection.into_response(),
    };
    let generation = app.current();
    let config = &generation.config;
    let seat = match app.seats.take(config.traffic_shaping.router.max_long_lived_clients) {
        Ok(seat) => seat,
        Err(full) => return full.into_response(),
    };
    let headers = Headers::new(request.headers, &generation);
    // The socket leaves its connection's task, and shutdown has to wait for it too.
    let tracked = app.tasks.token();
    upgrade
        .protocols([protocol::NAME])
        .read_buffer_size(READ_BUFFER_SIZE)
        .max_frame_size(config.limits.max_request_body_size)
        .max_message_size(config.limits.max_request_body_size)
        .on_upgrade(async move |socket| {
            serve(socket, app, headers).await;
            drop((seat, tracked));
        })
}

async fn serve(socket: WebSocket, app: Arc<App>, headers: Headers) {
    let speaks_protocol = socket.protocol().is_some();
    let (sink, mut incoming) = socket.split();
    let (outbox, outgoing) = outbox::channel(app.current().config.subscriptions.subgraph_buffer_capacity);
    let mut write = pin!(write(sink, outgoing, app.shutdown.child_token()));
    let close = if speaks_protocol {
        tokio::select! {
            close = Session::new(app, headers, outbox).run(&mut incoming) => close,
            _ = &mut write => return,
        }
    } else {
        drop(outbox);
        Close::WrongSubprotocol
    };
    let sink = write.await;
    let farewell = async {
        sink?.send(Message::Close(Some(close.frame()))).await.ok();
        while incoming.next().await?.is_ok() {}
        Some(())
    };
    timeout(CLOSE_TIMEOUT, farewell).await.ok();
}

/// Gives the sink back once the session is over and all that it queued is sent.
async fn write<S: Sink<Message> + Unpin>(
    mut sink: S,
    mut outgoing: Outgoing,
    shutdown: CancellationToken,
) -> Option<S> {
    loop {
        let message = match timeout(HEARTBEAT_INTERVAL, outgoing.next()).await {
            Ok(Some(text)) => Message::Text(text.try_into().ok()?),
            Ok(None) => return Some(sink),
            Err(_) => Message::Ping(Bytes::new()),
        };
        let patience = async {
            if timeout(WRITE_TIMEOUT, shutdown.cancelled()).await.is_ok() {
                sleep(DRAINING_WRITE_TIMEOUT).await;
            }
        };
        tokio::select! {
            biased;
            sent = sink.send(message) => sent.ok()?,
            () = patience => return None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_quiet_socket_is_pinged() {
        let (outbox, outgoing) = outbox::channel(1);
        let session = async move {
            sleep(HEARTBEAT_INTERVAL * 3 / 2).await;
            outbox.send("{}".into()).await;
        };
        let (sent, ()) = tokio::join!(write(Vec::new(), outgoing, CancellationToken::new()), session);
        assert_eq!(sent.unwrap(), [Message::Ping(Bytes::new()), Message::text("{}")]);
    }
}
