//! One `subscribe` message, from its payload to its last reply.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use fusegate_config::Stage;
use fusegate_executor::{Client, Code, DeferFormat, GraphQLError, Payload, Request, RequestError};
use futures_util::StreamExt;
use http::{Extensions, HeaderMap};
use tokio::time::Instant;

use super::protocol::{Close, Id};
use crate::app::App;
use crate::hooks::{HookChain, ResponseBody};
use crate::jwt;
use crate::pipeline::{self, Answer, Arrival, Refusal, StreamEnd, Transport};
use crate::telemetry::AccessLine;
use crate::transport::negotiate::PartsType;
use crate::transport::outbox::Outbox;
use crate::transport::relay::relay;

pub(super) struct Operation {
    pub(super) app: Arc<App>,
    pub(super) id: Id,
    pub(super) headers: HeaderMap,
    pub(super) extensions: Extensions,
    pub(super) request: Bytes,
    pub(super) outbox: Outbox,
}

/// A socket carries every type of operation.
struct WebSocketTransport;

impl Transport for WebSocketTransport {
    type Stream = ();
    type Parts = ();

    fn accept_mutation(&self) -> Result<(), Refusal> {
        Ok(())
    }

    /// The protocol has no way to ask for a format, so an `accept` among the operation's headers does.
    fn accept_parts(&self, client: &Client) -> Option<(DeferFormat, ())> {
        Some((
            PartsType::accepted(&client.headers)
                .map_or(DeferFormat::Defer20220824, PartsType::format),
            (),
        ))
    }

    fn accept_stream(&self, _: &Client) -> Result<(), Refusal> {
        Ok(())
    }
}

impl Operation {
    /// A token that is refused closes the socket too, since clients get a new token by connecting again.
    pub(super) async fn run(mut self) -> Result<(), Close> {
        let answer = self.answer().await;
        let is_forbidden =
            matches!(&answer, Err(Refusal::Request(error)) if jwt::is_rejection(error));
        let end = match answer {
            Err(Refusal::Request(error)) if error.has_code(Code::UnauthorizedField) => {
                StreamEnd::Last(
                    GraphQLError::new(Code::UnauthorizedOperation, "Unauthorized operation").into(),
                )
            }
            Err(refusal) => StreamEnd::Last(refusal.into()),
            Ok(Answer::Single(response)) => StreamEnd::Last(response.body),
            Ok(Answer::Parts(first, mut later, ())) => {
                self.outbox
                    .send(self.id.next(&first.body.into_json()))
                    .await;
                while let Some(part) = later.next().await {
                    self.outbox.send(self.id.next(&part)).await;
                }
                StreamEnd::Complete
            }
            Ok(Answer::Stream(subscription, ())) => {
                relay(subscription, "websocket", &self.outbox, |result| {
                    self.id.next(result)
                })
                .await
            }
        };
        // Clients resubscribe by themselves when the socket goes away, but not after an `error`.
        if end != StreamEnd::Shutdown {
            let result = end.into_result();
            // The socket's other operations write no result until a large one has been dropped.
            let _until_queued = match &result {
                Some(Payload::Json(json)) => Some(json.clone()),
                _ => None,
            };
            for message in self.id.last_messages(result) {
                self.outbox.send(message).await;
            }
        }
        if is_forbidden {
            Err(Close::Forbidden)
        } else {
            Ok(())
        }
    }

    /// A socket outlives reloads, so each operation takes the snapshot of its own time, and a stream does not keep it.
    async fn answer(&mut self) -> Result<Answer<(), ()>, Refusal> {
        let snapshot = self.app.current();
        let config = &snapshot.config;
        let mut json = mem::take(&mut self.request);
        let span = self
            .app
            .telemetry
            .operation(&self.headers, &config.telemetry.client_identification);
        let line = AccessLine::for_websocket();
        let arrival = Arrival::new(&self.app.traffic, config, &self.headers, &span, line);
        let (headers, extensions) = (
            mem::take(&mut self.headers),
            mem::take(&mut self.extensions),
        );
        let mut client = pipeline::client(config, headers, extensions, span, Instant::now());
        // Each operation stands for an HTTP request. The upgrade would not do: messages bring headers of their own.
        let hooks = &snapshot.hooks;
        hooks
            .check_http_request(&mut client, Some(&mut json))
            .await?;
        let origin = hooks
            .has(Stage::RouterResponse)
            .then(|| Box::new(client.clone()));
        let answer = match Request::from_json(json, config.limits.max_json_depth) {
            Ok(request) => {
                pipeline::run(
                    &self.app,
                    &snapshot,
                    &WebSocketTransport,
                    &arrival,
                    request,
                    &mut client,
                )
                .await
            }
            Err(error) => Err(error.into()),
        };
        match origin {
            Some(mut origin) => Box::pin(check_response(hooks, &mut origin, answer)).await,
            None => answer,
        }
    }
}

/// Shows an operation's answer or refusal to the hooks that would see its HTTP response.
async fn check_response(
    hooks: &HookChain,
    client: &mut Client,
    answer: Result<Answer<(), ()>, Refusal>,
) -> Result<Answer<(), ()>, Refusal> {
    let stage = Stage::RouterResponse;
    let error = match answer {
        Ok(mut answer) => {
            answer.show_to(hooks, stage, client).await?;
            return Ok(answer);
        }
        Err(Refusal::Request(error)) => error,
        Err(limit @ Refusal::Limit(_)) => return Err(limit),
    };
    let (status, mut headers) = (error.legacy_status(), HeaderMap::new());
    let original = Payload::from(error.clone()).into_json();
    let mut json = original.clone();
    let body = ResponseBody::Result(&mut json);
    hooks
        .check_response(stage, client, status, &mut headers, body)
        .await?;
    if json == original {
        return Err(error.into());
    }
    Err(RequestError::with_response(status, headers, json).into())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use fusegate_config::Config;
    use fusegate_demo::Shop;
    use fusegate_executor::json::Document;
    use fusegate_planner::Supergraph;

    use super::super::protocol::ClientMessage;
    use super::*;
    use crate::transport::outbox;

    async fn until(what: &str, condition: impl Fn() -> bool) {
        let start = Instant::now();
        while !condition() {
            assert!(
                start.elapsed() < Duration::from_secs(30),
                "timed out waiting for {what}"
            );
            tokio::task::yield_now().await;
        }
    }

    #[tokio::test]
    async fn a_quiet_subscription_lets_go_of_what_a_reload_replaced() {
        let shop = Shop::start().await.unwrap();
        let (config, supergraph) = (Config::from_yaml("{}").unwrap(), || {
            Supergraph::parse(&shop.supergraph()).unwrap()
        });
        let app = App::new(config.clone(), Some(supergraph()), Default::default()).unwrap();
        let message = r#"{"type":"subscribe","id":"a","payload":{"query":"subscription { reviewAdded { id } }"}}"#;
        let message = Document::parse(message.into(), 9).unwrap();
        let Some(ClientMessage::Subscribe { id, payload }) = ClientMessage::read(&message) else {
            panic!()
        };
        let ((outbox, mut outgoing), request) =
            (outbox::channel(1), Bytes::copy_from_slice(payload.raw()));
        let (headers, extensions) = Default::default();
        tokio::spawn(
            Operation {
                app: Arc::clone(&app),
                id,
                headers,
                extensions,
                request,
                outbox,
            }
            .run(),
        );
        until("the subscription", || shop.subscribers() == 1).await;

        for _ in 0..2 {
            let replaced = Arc::downgrade(&app.current().graph().unwrap().gateway);
            let snapshot = app.next_snapshot(Arc::new(config.clone()), Some(supergraph()));
            app.swap(snapshot.unwrap());
            until("the old gateway to be freed", || {
                replaced.strong_count() == 0
            })
            .await;
        }
        shop.announce_review();
        let event = r#"{"type":"next","id":"a","payload":{"data":{"reviewAdded":{"id":"1"}}}}"#;
        assert_eq!(outgoing.next().await.unwrap(), event);
    }
}
