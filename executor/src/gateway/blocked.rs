//! Keeps a plan off the fields whose breakers are open, and off those that have just failed.
//!
//! Such a field is *blocked*: the planner takes it from another subgraph, or else leaves it out. Only fields that the
//! plan would ask for are blocked, so an open field costs other operations no planning. The new plan may ask for
//! further open fields, so this repeats until it asks for none.
//!
//! A request probes one field at most. If it probed all that are half-open, one that hangs would keep the others open.

use fusegate_planner::OperationType;
use fusegate_subgraph::breakers::Field;

use super::Gateway;
use super::detour::PlanChoice;
use crate::compiled::CompiledPlan;
use crate::fields::FieldKey;
use crate::run::RunContext;

/// The run that a plan is being chosen for.
#[derive(Clone, Copy, Default)]
pub(super) struct FieldContext<'a> {
    /// For a run that follows another, the fields that had faults in that one. Such a run probes nothing.
    pub(super) faulted: Option<&'a [FieldKey]>,
    /// For an event of a subscription, the plan that opened it.
    pub(super) live: Option<&'a CompiledPlan>,
}

impl Gateway {
    /// The plan for the first run of a request or, with the `live` plan of a subscription, of an event.
    pub(super) async fn first_choice(
        &self,
        context: RunContext<'_>,
        live: Option<&CompiledPlan>,
    ) -> PlanChoice {
        let run = FieldContext {
            faulted: None,
            live,
        };
        if self.has_only_normal_plan(context, run) {
            return PlanChoice::default();
        }
        let mut choice = self.choose_plan(context, &[], &[]).await;
        self.block_fields(context, &mut choice, run).await;
        choice
    }

    /// Changes a choice that was made for the breakers of subgraphs, so that it suits those of fields too.
    pub(super) async fn block_fields(
        &self,
        context: RunContext<'_>,
        choice: &mut PlanChoice,
        run: FieldContext<'_>,
    ) {
        if self.may_block_fields(context, run) {
            Box::pin(self.block_until_settled(context, choice, run)).await;
        }
    }

    /// Whether every choice would come out as the normal plan, so that no breaker need be read and no detour planned.
    pub(super) fn has_only_normal_plan(
        &self,
        context: RunContext<'_>,
        run: FieldContext<'_>,
    ) -> bool {
        context.prepared.normal_plan.has_no_way_round && !self.may_block_fields(context, run)
    }

    fn may_block_fields(&self, context: RunContext<'_>, run: FieldContext<'_>) -> bool {
        self.breakers.has_tripped_field()
            || context.client.drill.is_some()
            || run.faulted.is_some_and(|faulted| !faulted.is_empty())
            || run.live.is_some_and(|live| !live.blocked.is_empty())
    }

    async fn block_until_settled(
        &self,
        context: RunContext<'_>,
        choice: &mut PlanChoice,
        run: FieldContext<'_>,
    ) {
        // The upstream goes on sending what it was asked for, whatever has become of the breakers.
        choice.blocked.extend(
            run.live
                .iter()
                .flat_map(|live| live.blocked.iter().cloned()),
        );
        if let Some(faulted) = run.faulted.filter(|faulted| !faulted.is_empty()) {
            let with_faulted = [&choice.blocked[..], faulted].concat();
            let plan = self.detour(context, &choice.avoided, &with_faulted).await;
            // The subgraph's own error is better than a rejection, where no other subgraph is within reach.
            let is_rerouted =
                |key: &&FieldKey| plan.as_ref().is_some_and(|plan| !plan.rejects(key));
            choice
                .blocked
                .extend(faulted.iter().filter(is_rerouted).cloned());
        }
        let mut probe = None;
        loop {
            if !choice.blocked.is_empty() {
                choice.detour = self.detour(context, &choice.avoided, &choice.blocked).await;
            }
            let mut found = self.open_fields(context, choice.plan(context), run);
            let is_probed =
                |key: &FieldKey| probe.as_ref().is_some_and(|(probed, _)| probed == key);
            found.retain(|key| !choice.blocked.contains(key) && !is_probed(key));
            if found.is_empty() {
                break;
            }
            // A field inside a blocked one cannot be probed, so it must not always come first.
            fastrand::shuffle(&mut found);
            for key in found {
                let may_probe = probe.is_none()
                    && run.faulted.is_none()
                    && !is_opening(context, run)
                    && context.client.drill.is_none();
                match may_probe.then(|| key.field.probe()).flatten() {
                    Some(permit) => probe = Some((key, permit)),
                    None => choice.blocked.push(key),
                }
            }
        }
        let plan = choice.plan(context);
        let probe = probe.filter(|(key, _)| plan.asks_for(key));
        choice.field_probe = probe.map(|(_, permit)| permit);
    }

    /// The fields of a plan that their breakers keep from this client, each once.
    fn open_fields(
        &self,
        context: RunContext<'_>,
        plan: &CompiledPlan,
        run: FieldContext<'_>,
    ) -> Vec<FieldKey> {
        // A subscription's first fetch is settled when it opens, and the others for each event.
        let calls = match run.live {
            Some(_) => &plan.calls[1..],
            None if is_opening(context, run) => &plan.calls[..plan.calls.len().min(1)],
            None => &plan.calls[..],
        };
        let mut found = Vec::new();
        for call in calls {
            let subgraph = call.breaker.subgraph;
            let is_drilled = |field: &Field| {
                let (target, scope) = (self.subgraphs[subgraph].subgraph(), call.breaker.scope);
                let drill = context.client.drill.as_deref();
                drill.is_some_and(|drill| target.is_field_blocked_in(drill, scope, field))
            };
            for field in call
                .fields()
                .filter(|field| field.is_tripped() || is_drilled(field))
            {
                // A further run is used only if it loses less, so it need not ask whom the breaker applies to.
                let is_blocked = run.faulted.is_some()
                    || is_drilled(field)
                    || field.is_blocked_for(self.subgraphs[subgraph].caller(context.client));
                let key = FieldKey {
                    subgraph,
                    field: field.clone(),
                };
                if is_blocked && !found.contains(&key) {
                    found.push(key);
                }
            }
        }
        found
    }
}

/// Whether the plan is to open a subscription, whose stream would tell nothing of a probed field.
fn is_opening(context: RunContext<'_>, run: FieldContext<'_>) -> bool {
    run.live.is_none() && context.prepared.operation_type() == OperationType::Subscription
}
