//! Answers a query or mutation, by the usual plan or by a detour.

use fusegate_planner::OperationType;
use smallvec::SmallVec;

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
        let program = detour.as_ref().unwrap_or(&prepared.usual);
        let mut run = Run::new(task, program, reservations);
        if prepared.is_dry_run {
            return run.respond_with_plan();
        }
        run.fetch_all().await;
        // A mutation is never run again, whatever it lost.
        if prepared.operation_type() == OperationType::Query
            && self.may_do_better(&run.rejected, &avoided, detour.is_some())
            && let Some(response) = Box::pin(self.second_try(task, program, &run, &avoided)).await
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
            && rejected.iter().any(|way| !avoided.contains(way) || is_detour && self.subgraphs[way.0].has_stale())
    }

    /// Runs a query by another plan, and answers with that if it loses less than the `first` run did.
    async fn second_try(&self, task: Task<'_>, tried: &Program, first: &Run<'_>, avoided: &[Way]) -> Option<Response> {
        // A breaker opened, or its probes ran out, after the plan was chosen.
        let was_surprised = first.rejected.iter().any(|way| !avoided.contains(way));
        let Route { detour, avoided, reservations } = if was_surprised {
            self.route(task, &first.rejected).await
        } else {
            self.route_to_stale(task, &first.rejected, avoided).await
        };
        let program = detour.as_ref().unwrap_or(&task.prepared.usual);
        let has_recovered = was_surprised && first.rejected.iter().any(|way| !avoided.contains(way));
        if program.signature == tried.signature && !has_recovered {
            return None;
        }
        let mut second = Run::new(task, program, reservations).following(first);
        second.fetch_all().await;
        let loses_less = if was_surprised {
            !second.rejected.iter().any(|way| first.journal.has_reply_from(*way))
        } else {
            second.rejected.iter().all(|way| first.rejected.contains(way))
                && first.rejected.iter().any(|way| !second.rejected.contains(way))
        };
        if !loses_less {
            return None;
        }
        if detour.is_some() {
            self.note_detour(task, &avoided);
        }
        Some(self.respond(task, second).await)
    }

    /// Stale responses answer the fetches of the usual plan, so this no longer avoids the lanes that may have one.
    async fn route_to_stale(&self, task: Task<'_>, rejected: &[Way], avoided: &[Way]) -> Route {
        let may_be_stale = |way: &Way| rejected.contains(way) && self.subgraphs[way.0].has_stale();
        let avoided: SmallVec<_> = avoided.iter().copied().filter(|way| !may_be_stale(way)).collect();
        Route { detour: self.detour(task, &avoided).await, avoided, reservations: Reservations::new() }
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
