//! Chooses a plan that goes round the breakers that are open.
//!
//! A *detour* is the operation planned again, with fetches behind those breakers as the planner's
//! highest cost. It is cached like any plan, under the set that it avoids.
//!
//! If every request went round a half-open breaker, that would get no probes and never close. So a
//! request asks for the permit before it chooses: with one it uses the subgraph, and without one it
//! goes round. The permit is kept for the fetch, so that no other request takes it meanwhile.

use std::sync::Arc;

use fusegate_subgraph::breakers::FieldProbe;
use fusegate_subgraph::outcome::{Cause, Rescue};
use smallvec::SmallVec;

use super::Gateway;
use crate::compiled::{BreakerKey, CompiledPlan};
use crate::fields::FieldKey;
use crate::prepared::{PlanKey, Prepared};
use crate::run::{ProbePermits, RunContext};

/// The plan for one run.
#[derive(Default)]
pub(super) struct PlanChoice {
    /// `None` for the normal plan.
    pub(super) detour: Option<Arc<CompiledPlan>>,
    /// Sorted. The plan may still call these, for fields that no other subgraph has.
    pub(super) avoided: SmallVec<[BreakerKey; 2]>,
    pub(super) permits: ProbePermits,
    /// The fields that are not to be asked for. If the plan has one all the same, its call is rejected.
    pub(super) blocked: Vec<FieldKey>,
    pub(super) field_probe: Option<FieldProbe>,
}

impl PlanChoice {
    pub(super) fn plan<'a>(&'a self, context: RunContext<'a>) -> &'a CompiledPlan {
        self.detour
            .as_ref()
            .unwrap_or(&context.prepared.normal_plan)
    }
}

impl Gateway {
    /// Avoids each breaker that is not closed and either gives no permit now or is in `rejected`.
    /// Those that have `failed` this request are avoided whatever their state.
    pub(super) async fn choose_plan(
        &self,
        context: RunContext<'_>,
        rejected: &[BreakerKey],
        failed: &[BreakerKey],
    ) -> PlanChoice {
        let mut choice = PlanChoice::default();
        let drill = context.client.drill.as_deref();
        if self.breakers.all_closed() && failed.is_empty() && drill.is_none()
            || !self.config.query_planner.avoid_open_subgraphs
        {
            return choice;
        }
        for (index, route) in self.subgraphs.iter().enumerate() {
            // Where the URL's expression fails, so will the fetch, by any plan.
            let Ok(subgraph) = route.subgraph_for(context.client) else {
                continue;
            };
            // A request in a private drill is never a probe, as no breaker would hear how it went.
            if let Some(drill) = drill {
                for scope in subgraph.scopes_open_in(drill) {
                    choice.avoided.push(BreakerKey {
                        subgraph: index,
                        scope,
                    });
                }
                continue;
            }
            for scope in subgraph.impaired_scopes() {
                let breaker = BreakerKey {
                    subgraph: index,
                    scope,
                };
                if !rejected.contains(&breaker)
                    && !failed.contains(&breaker)
                    && let Some(permit) = subgraph.reserve(scope)
                {
                    choice.permits.push((breaker, permit));
                } else {
                    choice.avoided.push(breaker);
                }
            }
        }
        choice.avoided.extend_from_slice(failed);
        choice.avoided.sort_unstable();
        choice.avoided.dedup();
        choice.detour = self.detour(context, &choice.avoided, &[]).await;
        self.release_needless_permits(context, &mut choice).await;
        choice
    }

    /// Probe permits are few, so one is held while other fetches run only if the plan would be
    /// different without it. Otherwise the fetch asks for its own when its turn comes.
    async fn release_needless_permits(&self, context: RunContext<'_>, choice: &mut PlanChoice) {
        let normal_plan = &context.prepared.normal_plan;
        let chosen = choice.detour.as_ref().unwrap_or(normal_plan);
        choice.permits.retain(|(breaker, _)| chosen.uses(*breaker));
        if choice.permits.is_empty() {
            return;
        }
        let mut impaired = choice.avoided.clone();
        impaired.extend(choice.permits.iter().map(|(breaker, _)| *breaker));
        impaired.sort_unstable();
        let without_permits = self.detour(context, &impaired, &[]).await;
        if without_permits.as_ref().unwrap_or(normal_plan).signature == chosen.signature {
            choice.permits.clear();
        }
    }

    /// The plan that keeps off these breakers and fields as far as it can, if that is not the normal one.
    pub(super) async fn detour(
        &self,
        context: RunContext<'_>,
        avoided: &[BreakerKey],
        blocked: &[FieldKey],
    ) -> Option<Arc<CompiledPlan>> {
        let Prepared {
            normal_plan,
            plan_key,
            query,
            ..
        } = context.prepared;
        if blocked.is_empty() && !avoided.iter().any(|breaker| normal_plan.uses(*breaker)) {
            return None;
        }
        let mut blocked = blocked.to_vec();
        blocked.sort_unstable_by(|one, other| one.order().cmp(&other.order()));
        blocked.dedup();
        let key = PlanKey {
            avoided: avoided.into(),
            blocked,
            ..plan_key.clone()
        };
        let planned = self
            .compiler
            .plan(&query.parsed, &key, context.span, context.client.deadline)
            .await;
        // If no detour can be planned, the normal plan still gives what it can.
        planned
            .ok()
            .filter(|detour| detour.signature != normal_plan.signature)
            .filter(|detour| self.can_afford(context.prepared, &detour.plan))
    }

    /// Tells telemetry that an answer came by this `detour` round these breakers, or round its blocked fields.
    /// `cause` is for those subgraphs of which no call has failed.
    pub(super) fn record_detour(
        &self,
        context: RunContext<'_>,
        detour: &CompiledPlan,
        avoided: &[BreakerKey],
        cause: Cause,
    ) {
        let normal_plan = &context.prepared.normal_plan;
        let breakers = avoided.iter().filter(|breaker| normal_plan.uses(**breaker));
        let fields = detour
            .blocked
            .iter()
            .filter(|key| normal_plan.asks_for(key) && !detour.rejects(key));
        let mut names: Vec<Arc<str>> = breakers
            .map(|breaker| breaker.subgraph)
            .chain(fields.map(|key| key.subgraph))
            .map(|subgraph| Arc::clone(self.subgraphs[subgraph].name()))
            .collect();
        names.sort_unstable();
        names.dedup();
        context.client.report.update(|report| {
            for name in &names {
                let disruption = report.disruption_of(name, cause);
                disruption.rescues.insert(Rescue::Detour);
            }
        });
        if let Some(metrics) = context.client.metrics() {
            for name in &names {
                metrics.rerouted(name);
            }
        }
        if context.span.is_recording() && !names.is_empty() {
            for span in [context.span, &context.client.span] {
                span.set("fusegate.rerouted", true);
                span.set("fusegate.rerouted.around", names.join(","));
            }
        }
    }
}
