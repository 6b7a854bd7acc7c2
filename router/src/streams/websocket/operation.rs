//! One `subscribe` message, from its payload to its last reply.

use std::sync::Arc;

use bytes::Bytes;
use fusegate_executor::{Client, Code, GraphQLError, Request, RequestError};
use fusegate_planner::OperationType;
use http::HeaderMap;
use tokio::time::Instant;

use super::protocol::Id;
use crate::app::App;
use crate::streams::outbox::Outbox;
use crate::streams::relay::{Ending, Subscription};

pub(super) struct Operation {
    pub(super) app: Arc<App>,
    pub(super) id: Id,
    pub(super) headers: HeaderMap,
    pub(super) request: Bytes,
    pub(super) outbox: Outbox,
}

impl Operation {
    pub(super) async fn run(mut self) {
        let ending = self.execute().await.unwrap_or_else(|refusal| Ending::Last(refusal.to_json()));
        // Clients resubscribe by themselves when the socket goes away, but not after an `error`.
        if ending != Ending::Shutdown {
            for message in self.id.ending(ending.into_result()) {
                self.outbox.send(message).await;
            }
        }
    }

    async fn execute(&mut self) -> Result<Ending, RequestError> {
        // A socket outlives reloads, so each operation takes the schema of its own time.
        let generation = self.app.current();
        let (config, gateway) = (&generation.config, &generation.gateway);
        let request = Request::from_json(std::mem::take(&mut self.request), config.limits.max_json_depth)?;
        let client = Client {
            span: self.app.telemetry.operation(&self.headers, &config.telemetry.client_identification),
            headers: std::mem::take(&mut self.headers),
            deadline: Instant::now() + config.traffic_shaping.router.request_timeout,
        };
        let prepared = gateway.prepare(request, &client).await?;
        if prepared.operation_type() != OperationType::Subscription {
            return Ok(Ending::Last(gateway.execute(&prepared, &client).await.body));
        }
        if !config.subscriptions.enabled {
            let error = GraphQLError::new(Code::SubscriptionsNotSupported, "Subscriptions are switched off");
            return Ok(Ending::Last(error.to_response()));
        }
        let subscription = Subscription::new(&self.app, &generation, prepared, client).await;
        Ok(subscription.relay("websocket", &self.outbox, |result| self.id.next(result)).await)
    }
}
