//! Subscriptions: one upstream, each of whose events is completed like a query.

use std::sync::Arc;

use bytes::Bytes;
use fusegate_planner::OperationType;
use futures_util::{Stream, StreamExt, stream};
use tokio::time::Instant;

use super::detour::Route;
use super::{Gateway, Prepared};
use crate::json::Document;
use crate::program::Program;
use crate::request::Client;
use crate::run::{Reservations, Run, Task};
use crate::subgraph::Upstream;
use crate::telemetry::Span;

struct Subscription {
    gateway: Arc<Gateway>,
    prepared: Prepared,
    client: Client,
    state: State,
}

enum State {
    New,
    /// With the plan whose first fetch opened it.
    Live(Upstream, Arc<Program>),
    Ended,
}

impl Gateway {
    /// The results of a subscription, or the one result of a query or mutation. A handshake that fails or is
    /// rejected gives one result too. Dropping the stream closes the upstream.
    pub fn subscribe(
        self: Arc<Self>,
        prepared: Prepared,
        client: Client,
    ) -> impl Stream<Item = Bytes> + Send + 'static {
        let subscription = Subscription { gateway: self, prepared, client, state: State::New };
        stream::unfold(subscription, |mut subscription| async { Some((subscription.next().await?, subscription)) })
    }

    async fn complete(&self, task: Task<'_>, live: &Program, event: &Arc<Document>) -> Bytes {
        let Route { detour, avoided, reservations } = self.route(task, &[]).await;
        // Another plan will do only if it wants the very fields that the upstream sends.
        let best = Some(&**detour.as_ref().unwrap_or(&task.prepared.usual))
            .filter(|best| best.calls[0].hash == live.calls[0].hash);
        if best.is_some() && detour.is_some() {
            self.note_detour(task, &avoided);
        }
        let mut run = Run::new(task, best.unwrap_or(live), reservations);
        run.complete_event(event).await;
        if event.root().get("data").is_none() { run.respond_with_errors() } else { self.respond(task, run).await.body }
    }
}

impl Subscription {
    async fn next(&mut self) -> Option<Bytes> {
        let Self { gateway, prepared, client, state } = self;
        let (gateway, prepared, client) = (&**gateway, &*prepared, &*client);
        if let State::New = state {
            *state = State::Ended;
            if prepared.operation_type() != OperationType::Subscription
                || prepared.usual.calls.is_empty()
                || prepared.is_dry_run
            {
                return Some(Box::pin(gateway.execute(prepared, client)).await.body);
            }
            let task = Task {
                gateway,
                prepared,
                client,
                span: &client.span.child("graphql.execute"),
                deadline: client.deadline,
            };
            match Box::pin(open(task)).await {
                Ok(live) => *state = live,
                Err(errors) => return Some(errors),
            }
        }
        let State::Live(upstream, live) = state else { return None };
        let event = upstream.next().await?;
        let deadline = Instant::now() + gateway.config.traffic_shaping.router.request_timeout;
        let task = Task { gateway, prepared, client, span: &client.span.child("graphql.execute"), deadline };
        Some(match event {
            Ok(event) => Box::pin(gateway.complete(task, live, &event)).await,
            Err(error) => {
                let mut run = Run::new(task, live, Reservations::new());
                run.fail_stream(&error, &Span::none());
                run.respond_with_errors()
            }
        })
    }
}

async fn open(task: Task<'_>) -> Result<State, Bytes> {
    let program = task.gateway.route(task, &[]).await.detour.unwrap_or_else(|| Arc::clone(&task.prepared.usual));
    let mut run = Run::new(task, &program, Reservations::new());
    match run.open().await {
        Some(upstream) => Ok(State::Live(upstream, Arc::clone(&program))),
        None => Err(run.respond_with_errors()),
    }
}
