//! Answers a query or mutation that has `@defer`, in parts.
//!
//! The run is a task of its own. If it moved only when the client reads, a slow client would make
//! calls time out and could trip a breaker. The parts that wait are bounded all the same: there is
//! at most one for each delivery, and together they have the limit of one response.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::Stream;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::execute::{failed, note_start};
use super::run_plans::{Candidate, RunInput, RunStorage};
use super::{Gateway, refusal};
use crate::on_error::OnError;
use crate::prepared::{PlanKey, Prepared};
use crate::request::Client;
use crate::request_report::ReportListener;
use crate::response::{DeferFormat, Response};
use crate::run::IncrementalRun;

/// The JSON of each part after the first. Dropping it cancels the fetches that are left.
pub struct LaterParts {
    parts: mpsc::UnboundedReceiver<Bytes>,
    _task: AbortOnDropHandle<()>,
}

/// Where a run's parts go.
struct PartSender {
    format: DeferFormat,
    /// With whether more follow.
    first: oneshot::Sender<(Response, bool)>,
    later: mpsc::UnboundedSender<Bytes>,
}

impl Gateway {
    /// Runs a query or mutation until its initial result is ready. Without later parts, that is an
    /// ordinary response. If it is planned in parts, its report goes to the `listener`.
    pub async fn execute_in_parts(
        self: &Arc<Self>,
        mut prepared: Prepared,
        client: &mut Client,
        format: DeferFormat,
        listener: ReportListener,
    ) -> (Response, Option<LaterParts>) {
        if !self.plan_in_parts(&mut prepared, client).await || prepared.is_dry_run {
            return (self.execute(&prepared, client).await, None);
        }
        let ((first, first_part), (later, parts)) = (oneshot::channel(), mpsc::unbounded_channel());
        note_start(&prepared, client);
        let (gateway, mut task_client) = (Arc::clone(self), client.clone());
        task_client.report = client.report.hand_over(listener);
        let task = async move {
            gateway
                .run_in_parts(
                    &prepared,
                    &task_client,
                    PartSender {
                        format,
                        first,
                        later,
                    },
                )
                .await
        };
        let later_parts = LaterParts {
            parts,
            _task: AbortOnDropHandle::new(tokio::spawn(task.in_current_span())),
        };
        let (response, has_next) = first_part
            .await
            .unwrap_or_else(|_| (failed(client, refusal::internal()), false));
        (response, has_next.then_some(later_parts))
    }

    /// Switches to the plan that defers, and says whether there is one.
    async fn plan_in_parts(&self, prepared: &mut Prepared, client: &Client) -> bool {
        // Any error must null all of `data`, which it cannot once some has been sent.
        if prepared.on_error == OnError::Halt {
            return false;
        }
        let key = PlanKey {
            defers: true,
            ..prepared.plan_key.clone()
        };
        match self
            .compiler
            .plan(&prepared.query.parsed, &key, &client.span, client.deadline)
            .await
        {
            Ok(compiled)
                if compiled.plan.deliveries.len() > 1
                    && self.can_afford(prepared, &compiled.plan) =>
            {
                (prepared.plan_key, prepared.normal_plan) = (key, compiled);
                true
            }
            // The answer in one piece is still a right one.
            _ => false,
        }
    }

    /// Another plan is tried only until the first part is sent, as its fetches may give other objects
    /// than the client then has.
    async fn run_in_parts(&self, prepared: &Prepared, client: &Client, sender: PartSender) {
        let span = &client.span.child("graphql.execute");
        let (context, storage) = (self.context(prepared, client, span), &RunStorage::default());
        let Candidate { run, fetches, .. } = self
            .run_plans(RunInput {
                context,
                storage,
                event: None,
            })
            .await;
        let mut introspection = Vec::new();
        if !run.plan().introspection.is_empty() {
            match self.introspect(context, run.plan()).await {
                Ok(results) => introspection = results,
                Err(error) => {
                    let response = failed(client, error);
                    client.report.deliver();
                    _ = sender.first.send((response, false));
                    return;
                }
            }
        }
        let mut run = IncrementalRun::new(run, fetches, sender.format, introspection);
        // A receiver that has gone also aborts this task.
        _ = sender.first.send((run.first_part().await, run.has_next()));
        while run.has_next() {
            _ = sender.later.send(run.next_part().await);
        }
    }
}

impl Stream for LaterParts {
    type Item = Bytes;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Bytes>> {
        self.parts.poll_recv(context)
    }
}
