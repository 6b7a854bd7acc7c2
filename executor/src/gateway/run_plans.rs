//! Chooses a plan, runs it, and runs another if that may give the client more.
//!
//! This is the one routine for a plain result, the first part of a deferred one, and an event of a
//! subscription. A mutation has one run, whatever it loses. Anything else may have two more:
//!
//! - Under the adaptive policy, a detour races a run whose fetch is overdue. This is a hedge at the
//!   level of the plan, and it ends the race only with an answer that lacks nothing.
//! - A run that has lost a fetch is followed by one that avoids its breaker. So is a run that has lost
//!   a field to a fault, if another subgraph has that field.
//!
//! A further run starts from the top instead of patching the first, as another plan may want other
//! keys from the very first fetch. That costs little, because it repeats no call that has ended. The
//! client gets the run with the least [loss](fusegate_subgraph::Loss).

use std::future::pending;
use std::sync::{Arc, OnceLock};

use fusegate_planner::OperationType;
use fusegate_planner::plan::DeliverySet;
use fusegate_subgraph::outcome::Cause;
use smallvec::SmallVec;

use super::Gateway;
use super::blocked::FieldContext;
use super::detour::PlanChoice;
use crate::compiled::{BreakerKey, CompiledPlan};
use crate::json::Document;
use crate::run::{CallLog, Fetches, ProbePermits, Role, Run, RunContext};

/// What the runs of one request borrow, and so must outlive them.
#[derive(Default)]
pub(super) struct RunStorage {
    first_detour: OnceLock<Arc<CompiledPlan>>,
    racing_detour: OnceLock<Arc<CompiledPlan>>,
    last_detour: OnceLock<Arc<CompiledPlan>>,
    calls: CallLog,
}

/// What all the runs of one request are given.
#[derive(Clone, Copy)]
pub(super) struct RunInput<'a> {
    pub(super) context: RunContext<'a>,
    pub(super) storage: &'a RunStorage,
    /// For a subscription: an event, and the plan whose first fetch it is the result of.
    pub(super) event: Option<(&'a Arc<Document>, &'a CompiledPlan)>,
}

/// A run, with its fetches and the choice that led to it.
pub(super) struct Candidate<'a> {
    pub(super) run: Box<Run<'a>>,
    pub(super) fetches: Fetches<'a>,
    avoided: SmallVec<[BreakerKey; 2]>,
    is_detour: bool,
}

impl Gateway {
    /// Gives the best run, once its initial result is ready.
    pub(super) async fn run_plans<'a>(&self, input: RunInput<'a>) -> Candidate<'a> {
        let context = input.context;
        let is_mutation = context.prepared.operation_type() == OperationType::Mutation;
        let reroutes = self.config.query_planner.avoid_open_subgraphs;
        let choice = self.first_choice(context, input.live()).await;
        let plan = choice.plan(context);
        let role = if reroutes && !is_mutation && plan.is_adaptive && !plan.has_no_way_round {
            Role::Raced
        } else {
            Role::First
        };
        let mut best = input.start(choice, &input.storage.first_detour, role);

        if role == Role::Raced {
            let overdue = tokio::select! {
                biased;
                () = best.until_ready() => None,
                overdue = input.storage.calls.next_overdue() => Some(overdue),
            };
            if let Some(overdue) = overdue {
                Box::pin(self.race(input, &mut best, overdue)).await;
            }
        } else {
            best.until_ready().await;
        }
        if !is_mutation
            && (reroutes || best.run.setbacks().has_met_blocked_field)
            && let Some(reason) = self.reason_to_rerun(&best.run, &best.avoided, best.is_detour)
            && !self.has_only_normal_plan(context, input.after(&best.run))
            && let Some(choice) =
                Box::pin(self.plan_rerun(context, &best.run, &best.avoided, reason, input.live()))
                    .await
            && input.can_use(&choice)
        {
            let further = input.start(choice, &input.storage.last_detour, Role::Further);
            Box::pin(best.replace_if_better(further)).await;
        }
        if best.is_detour {
            let racing = input.storage.racing_detour.get();
            let has_won_race = racing.is_some_and(|it| it.signature == best.run.signature());
            let cause = if has_won_race {
                Cause::Slow
            } else {
                Cause::BreakerOpen
            };
            self.record_detour(context, best.run.compiled(), &best.avoided, cause);
        }
        best
    }

    /// Finishes the `first` run, whose fetches behind these breakers are `overdue`, or replaces it with
    /// a detour round them.
    async fn race<'a>(
        &self,
        input: RunInput<'a>,
        first: &mut Candidate<'a>,
        overdue: SmallVec<[BreakerKey; 2]>,
    ) {
        let choice = tokio::select! {
            biased;
            () = first.until_ready() => return,
            choice = self.detour_round(input, overdue) => choice,
        };
        input.context.span.set("fusegate.raced", true);
        let mut detour = input.start(choice, &input.storage.racing_detour, Role::Further);
        let detour_is_whole = async {
            detour.until_ready().await;
            if !detour.run.lacks_nothing() {
                pending::<()>().await;
            }
        };
        let has_detour_won = tokio::select! {
            biased;
            () = first.until_ready() => false,
            () = detour_is_whole => true,
        };
        if has_detour_won {
            first.fetches.cancel();
            *first = detour;
        } else if first.run.setbacks().are_none() {
            detour.fetches.cancel();
        } else {
            first.replace_if_better(detour).await;
        }
    }

    /// Waits until there is a plan that needs none of the breakers with an overdue fetch.
    async fn detour_round(
        &self,
        input: RunInput<'_>,
        mut overdue: SmallVec<[BreakerKey; 2]>,
    ) -> PlanChoice {
        loop {
            let mut choice = self.choose_plan(input.context, &[], &overdue).await;
            let run = FieldContext {
                faulted: Some(&[]),
                live: input.live(),
            };
            self.block_fields(input.context, &mut choice, run).await;
            let goes_round =
                |detour: &CompiledPlan| !choice.avoided.iter().any(|it| detour.uses(*it));
            if choice.detour.as_deref().is_some_and(goes_round) && input.can_use(&choice) {
                return choice;
            }
            // Its probe permits go to other requests meanwhile.
            drop(choice);
            overdue = input.storage.calls.next_overdue().await;
        }
    }
}

impl<'a> RunInput<'a> {
    fn live(&self) -> Option<&'a CompiledPlan> {
        self.event.map(|(_, live)| live)
    }

    /// For choosing the plan of a run that follows this one.
    fn after<'r>(&'r self, first: &'r Run<'a>) -> FieldContext<'r> {
        FieldContext {
            faulted: Some(&first.setbacks().faulted),
            live: self.live(),
        }
    }

    /// An event can be completed only by a plan that wants the very fields that the upstream sends.
    fn can_use(&self, choice: &PlanChoice) -> bool {
        let plan = choice.plan(self.context);
        self.live()
            .is_none_or(|live| plan.calls[0].hash == live.calls[0].hash)
    }

    /// Begins a run by the chosen plan, which is kept in `slot` if it is a detour.
    fn start(
        &self,
        choice: PlanChoice,
        slot: &'a OnceLock<Arc<CompiledPlan>>,
        role: Role,
    ) -> Candidate<'a> {
        let live = self.live().filter(|_| !self.can_use(&choice));
        let PlanChoice {
            detour,
            avoided,
            permits,
            blocked,
            field_probe,
        } = choice;
        let is_detour = detour.is_some() && live.is_none();
        let plan: &CompiledPlan = match (live, detour) {
            (Some(live), _) => live,
            (None, Some(detour)) => slot.get_or_init(|| detour),
            (None, None) => &self.context.prepared.normal_plan,
        };
        let mut run = Run::new(self.context, plan, permits, &self.storage.calls, role);
        run.heed_fields(&blocked, field_probe);
        let fetches = match self.event {
            Some((event, _)) => {
                run.take_event(event);
                Fetches::after_event(&mut run)
            }
            None => Fetches::new(&run),
        };
        Candidate {
            run,
            fetches,
            avoided,
            is_detour,
        }
    }
}

impl RunStorage {
    /// A run by this plan that no other follows, and whose fetches are not scheduled.
    pub(super) fn single_run<'a>(
        &'a self,
        context: RunContext<'a>,
        plan: &'a CompiledPlan,
    ) -> Box<Run<'a>> {
        Run::new(context, plan, ProbePermits::new(), &self.calls, Role::First)
    }
}

impl Candidate<'_> {
    /// Makes fetches until the initial result is ready. It is safe to cancel.
    async fn until_ready(&mut self) {
        self.fetches
            .until_ready(&mut self.run, DeliverySet::INITIAL)
            .await;
    }

    /// Finishes `other`, and takes its place if it has lost less.
    async fn replace_if_better(&mut self, mut other: Self) {
        other.until_ready().await;
        if other.run.loss() < self.run.loss() {
            std::mem::swap(self, &mut other);
        }
        other.fetches.cancel();
    }
}
