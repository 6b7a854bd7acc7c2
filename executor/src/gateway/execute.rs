//! Answers a query or mutation, by the usual plan or by a detour.

use fusegate_planner::OperationType;

use super::detour::Route;
use super::{Gateway, Prepared};
use crate::program::{Program, Way};
use crate::request::Client;
use crate::response::Response;
use crate::run::{Reservations, Run, Task};

impl Gateway {
    /// Runs a query or mutation.
    pub async fn execute(&self, prepared: &Prepared, client: &Client) -> Response {
        let span = &client.span.child("graphql.execute");
        let task = Task { gateway: self, prepared, client, span, deadline: client.deadline };
        let Route { detour, avoided, reservations } = self.route(task, &[]).await;
        let mut run = Run::new(task, detour.as_ref().unwrap_or(&prepared.usual), reservations);
        if prepared.is_dry_run {
            return run.respond_with_plan();
        }
        run.fetch_all().await;
        // A mutation is never run again, whatever it lost.
        if prepared.operation_type() == OperationType::Query
            && self.may_do_better(&run.rejected, &avoided, detour.is_some())
            && let Some(response) = Box::pin(self.second_try(task, detour.as_deref(), &run.rejected, &avoided)).await
        {
            return response;
        }
        if detour.is_some() {
            self.note_detour(task, &avoided);
        }
        self.respond(task, run).await
    }

    fn may_do_better(&self, rejected: &[Way], avoided: &[Way], is_detour: bool) -> bool {
        self.config.query_planner.avoid_open_subgraphs
            && rejected.iter().any(|way| !avoided.contains(way) || is_detour && self.subgraphs[way.0].keeps_stale())
    }

    async fn second_try(
        &self,
        task: Task<'_>,
        first: Option<&Program>,
        rejected: &[Way],
        avoided: &[Way],
    ) -> Option<Response> {
        if rejected.iter().all(|way| avoided.contains(way)) {
            // Stale responses answer the fetches of the usual plan, which the detour did not make.
            let mut run = Run::new(task, &task.prepared.usual, Reservations::new());
            run.fetch_all().await;
            return if run.rejected.is_empty() { Some(self.respond(task, run).await) } else { None };
        }
        // A breaker opened, or its probes ran out, after the plan was chosen.
        let Route { detour, avoided, reservations } = self.route(task, rejected).await;
        let detour = detour.filter(|detour| first.is_none_or(|first| first.signature != detour.signature))?;
        let mut run = Run::new(task, &detour, reservations);
        run.fetch_all().await;
        self.note_detour(task, &avoided);
        Some(self.respond(task, run).await)
    }

    pub(super) async fn respond(&self, task: Task<'_>, run: Run<'_>) -> Response {
        if task.prepared.usual.plan.introspection.is_empty() {
            return run.respond(&[]);
        }
        match Box::pin(self.introspect(task.prepared, run.plan())).await {
            Ok(results) => run.respond(&results),
            Err(error) => Response { body: error.to_json(), headers: Default::default(), timed_out: false },
        }
    }
}
