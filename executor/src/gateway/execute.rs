//! Answers a query or mutation in one piece.

use std::sync::Arc;

use super::Gateway;
use super::run_plans::{Candidate, RunInput, RunStorage};
use crate::budget::{SharedBudget, Turn};
use crate::cohort;
use crate::error::RequestError;
use crate::prepared::Prepared;
use crate::request::Client;
use crate::response::{Payload, Response};
use crate::run::{Run, RunContext};

impl Gateway {
    /// Runs a query or mutation.
    pub async fn execute(&self, prepared: &Prepared, client: &Client) -> Response {
        note_start(prepared, client);
        let span = &client.span.child("graphql.execute");
        let context = self.context(prepared, client, span);
        let storage = &RunStorage::default();
        if prepared.is_dry_run {
            let choice = Box::pin(self.first_choice(context, None)).await;
            return storage
                .single_run(context, choice.plan(context))
                .respond_with_plan();
        }
        let Candidate { run, .. } = self
            .run_plans(RunInput {
                context,
                storage,
                event: None,
            })
            .await;
        // A run that gave way would keep memory that the others of its batch or socket need.
        if SharedBudget::of(client).is_none() {
            cohort::end_stage().await;
        }
        self.respond(context, run).await
    }

    pub(super) async fn respond(&self, context: RunContext<'_>, mut run: Box<Run<'_>>) -> Response {
        let turn = Turn::wait(context.client).await;
        if context.prepared.normal_plan.plan.introspection.is_empty() {
            return run.respond(&[], turn);
        }
        match Box::pin(self.introspect(context, run.plan())).await {
            Ok(results) => run.respond(&results, turn),
            Err(error) => failed(context.client, error),
        }
    }
}

/// Tells the request's report that it runs, and which subgraphs it needs.
pub(super) fn note_start(prepared: &Prepared, client: &Client) {
    let subgraphs = Some(Arc::clone(&prepared.normal_plan.subgraphs.0));
    client.report.update(|report| report.subgraphs = subgraphs);
}

/// The response to a request that has run, but has no data to give.
pub(super) fn failed(client: &Client, error: RequestError) -> Response {
    client.report.update(|report| {
        report.errors = error.errors().len();
        report.fail();
    });
    Payload::from(error).into()
}
