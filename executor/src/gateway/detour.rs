//! Choosing a plan that goes round the breakers that are open.

use std::sync::Arc;

use super::cache::Variant;
use super::{Gateway, Prepared};
use crate::program::{Program, Way};
use crate::run::{Reservations, Task};
use crate::telemetry::metrics;

/// The plan for one run.
#[derive(Default)]
pub(super) struct Route {
    /// `None` for the usual plan.
    pub(super) detour: Option<Arc<Program>>,
    pub(super) avoided: smallvec::SmallVec<[Way; 2]>,
    pub(super) reservations: Reservations,
}

impl Gateway {
    /// Avoids each lane that gives no permit now, and those in `rejected`. A half-open lane that does give one is
    /// used as usual, so that it gets its probes.
    pub(super) async fn route(&self, task: Task<'_>, rejected: &[Way]) -> Route {
        let (usual, mut route) = (&task.prepared.usual, Route::default());
        if self.breakers.all_closed() || !self.config.query_planner.avoid_open_subgraphs {
            return route;
        }
        for (index, subgraph) in self.subgraphs.iter().enumerate() {
            for way in subgraph.impaired_lanes().map(|lane| (index, lane)) {
                match (!rejected.contains(&way)).then(|| subgraph.reserve(way.1)).flatten() {
                    Some(reservation) => route.reservations.push((way, reservation)),
                    None => route.avoided.push(way),
                }
            }
        }
        route.detour = self.detour(task, &route.avoided).await;
        let program = route.detour.as_ref().unwrap_or(usual);
        route.reservations.retain(|(way, _)| program.uses(*way));
        if !route.reservations.is_empty() {
            // A permit is worth holding, while other fetches run, only if the plan would be different without it.
            let mut impaired = route.avoided.clone();
            impaired.extend(route.reservations.iter().map(|(way, _)| *way));
            impaired.sort_unstable();
            if self.detour(task, &impaired).await.as_ref().unwrap_or(usual).signature == program.signature {
                route.reservations.clear();
            }
        }
        route
    }

    /// The plan that keeps off these lanes as far as it can, if that is not the usual one.
    pub(super) async fn detour(&self, task: Task<'_>, avoided: &[Way]) -> Option<Arc<Program>> {
        let Prepared { usual, variant, parsed, .. } = task.prepared;
        if !avoided.iter().any(|way| usual.uses(*way)) {
            return None;
        }
        let variant = Variant { avoided: avoided.into(), ..variant.clone() };
        // If no detour can be planned, the usual plan still gives what it can.
        let planned = self.compiler.program(parsed, &variant, task.span, task.deadline).await;
        planned.ok().filter(|detour| detour.signature != usual.signature)
    }

    /// Tells telemetry that an answer came by a detour round these lanes.
    pub(super) fn note_detour(&self, task: Task<'_>, avoided: &[Way]) {
        let avoided = avoided.iter().filter(|way| task.prepared.usual.uses(**way));
        let mut names: Vec<&str> = avoided.map(|way| &**self.subgraphs[way.0].name()).collect();
        names.dedup();
        metrics().inspect(|metrics| names.iter().for_each(|name| metrics.rerouted(name)));
        if task.span.is_recording() {
            for span in [task.span, &task.client.span] {
                span.set("fusegate.rerouted", true);
                span.set("fusegate.rerouted.around", names.join(","));
            }
        }
    }
}
