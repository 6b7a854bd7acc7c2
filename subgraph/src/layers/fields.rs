//! Enforces the breakers of single fields and, under the adaptive policy, gathers the evidence that opens them.
//!
//! A fault names its field, but a hang does not, and neither does the bare 500 of a server that lets exceptions
//! escape. Such a loss is put down to every field of the call. The innocent ones are cleared by the answers to other
//! calls that select them, so only the guilty one builds up a streak. This is spectrum-based fault localization.
//!
//! The caller is expected to leave a blocked field out of its document. A call that has one all the same is rejected.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;
use fusegate_breaker::{FieldCall, FieldLoss, Patience};
use http::StatusCode;
use tokio::time::Instant;

use super::Layer;
use super::admission::EndpointPermit;
use crate::answer::Answer;
use crate::breakers::{Field, now};
use crate::error::CallError;
use crate::prepared::PreparedCall;
use crate::reply::Reply;
use crate::timer::timeout;

/// A query stops waiting for a blocked field after this many times its overdue threshold, which leaves a hedge time
/// to answer. Its attempts run on by themselves, and a late answer still closes the breaker.
const GIVE_UP_FACTOR: u32 = 2;
/// A call has hung after this many times that threshold, and no sooner than a pause or a restart would be over.
const HUNG_FACTOR: u32 = 4;
const MIN_HUNG: Duration = Duration::from_secs(3);
/// How often an overdue call looks at the breakers of its fields.
const CHECK_INTERVAL: Duration = Duration::from_millis(50);

pub(crate) struct FieldBreakers<N> {
    /// `None` where no field may open by itself: without a schema, and at a URL that was chosen for some clients,
    /// whose faults are not those of the others.
    patience: Option<Arc<Patience>>,
    avoidance: Avoidance,
    next: Arc<N>,
}

/// What the caller does about a blocked field, and so what opening its breaker can gain.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Avoidance {
    /// Nothing, as a proxy cannot change a document. The whole call is rejected, which helps only if it would have
    /// been lost anyway.
    None,
    /// It leaves the field out.
    LeaveOut,
    /// It takes the field from another subgraph if it can, and otherwise leaves it out.
    Reroute,
}

/// A call that is under way. If it is dropped unsettled, its caller has stopped waiting.
struct Watch<'a> {
    call: &'a PreparedCall,
    patience: &'a Patience,
    avoidance: Avoidance,
    /// Whether the fields have heard how the call went. They hear of it once.
    is_settled: bool,
}

impl<N: Layer<Reply>> Layer<Reply> for FieldBreakers<N> {
    async fn call<'a>(
        &'a self,
        call: &'a PreparedCall,
        reserved: Option<EndpointPermit>,
    ) -> Answer {
        if call.checks_fields
            && let Some(field) = blocked_field(call)
        {
            return reject(call, field);
        }
        let mut calling = pin!(self.next.call(call, reserved));
        let is_learning = !call.scope().policies.is_empty();
        let Some(patience) = self.patience.as_deref().filter(|_| is_learning) else {
            return calling.await;
        };
        let mut watch = Watch {
            call,
            patience,
            avoidance: self.avoidance,
            is_settled: false,
        };
        let mut wait = GIVE_UP_FACTOR * call.overdue_after();
        loop {
            if let Some(answer) = timeout(wait, &mut calling).await {
                watch.settle(&answer);
                return answer;
            }
            wait = CHECK_INTERVAL;
            if let Some(field) = watch.check_overdue() {
                call.span
                    .set("fusegate.stopped_waiting", "field_breaker_open");
                return reject(call, field);
            }
        }
    }
}

impl<N> FieldBreakers<N> {
    pub(crate) fn new(patience: Option<Arc<Patience>>, avoidance: Avoidance, next: Arc<N>) -> Self {
        Self {
            patience,
            avoidance,
            next,
        }
    }
}

impl<'a> Watch<'a> {
    /// Reports a call that has hung, and gives the blocked field for which a query should stop waiting, if any.
    fn check_overdue(&mut self) -> Option<&'a Field> {
        let call = self.call;
        let age = now().saturating_duration_since(self.sent()?.sent);
        let blocked = blocked_field(call)
            .filter(|_| call.is_query() && age >= GIVE_UP_FACTOR * call.overdue_after());
        if blocked.is_some() || age >= MIN_HUNG.max(HUNG_FACTOR * call.overdue_after()) {
            self.blame_all(FieldLoss::Hung, "A call that selects the field has hung");
        }
        blocked
    }

    #[inline]
    fn settle(&mut self, answer: &Answer) {
        if answer.assessment.loss.has_errors() {
            self.settle_loss(answer);
        }
        self.is_settled = true;
    }

    #[cold]
    fn settle_loss(&mut self, answer: &Answer) {
        let faults = &answer.assessment.faults;
        let status = answer
            .result
            .as_ref()
            .map_or_else(CallError::status, |reply| Some(reply.status));
        let is_crash = status == Some(StatusCode::INTERNAL_SERVER_ERROR)
            && answer.assessment.health.is_broken();
        let is_unanswered =
            |error: &CallError| error.is_timeout() || *error == CallError::ClientLeaving;
        if answer.result.as_ref().is_err_and(is_unanswered) && self.is_overdue() {
            let cause = "A call that selects the field was not answered in time";
            self.blame_all(FieldLoss::Abandoned, cause);
        } else if faults.iter().any(|fault| fault.field.is_some()) {
            self.blame_faults(answer);
        } else if is_crash {
            let cause = "A call that selects the field got status 500";
            self.blame_all(FieldLoss::Failed, cause);
        }
    }

    /// A breaker gains nothing for a field that fails alone and has no other source, so it does not open for one.
    fn blame_faults(&mut self, answer: &Answer) {
        let Some(call) = self.sent() else { return };
        let mut blamed = HashSet::default();
        for fault in answer
            .assessment
            .faults
            .iter()
            .filter(|fault| !fault.works_elsewhere)
        {
            let Some(field) = &fault.field else { continue };
            let gains = match self.avoidance {
                Avoidance::None => false,
                Avoidance::LeaveOut => fault.took_neighbours,
                Avoidance::Reroute => fault.took_neighbours || fault.has_other_source,
            };
            if (gains || field.tripped_circuit().is_some()) && blamed.insert(field.coordinate()) {
                let subgraph = &self.call.selection().subgraph;
                subgraph.record_loss(field, call, FieldLoss::Failed, "The field failed");
            }
        }
    }

    fn blame_all(&mut self, loss: FieldLoss, cause: &str) {
        self.blame(loss, cause, false);
    }

    fn blame(&mut self, loss: FieldLoss, cause: &str, only_with_other_source: bool) {
        let Some(call) = self.sent().filter(|_| !self.is_settled) else {
            return;
        };
        self.is_settled = true;
        let selection = self.call.selection();
        selection.subgraph.record_call_loss(call);
        for selected in selection.selected() {
            if selection.subgraph.is_real(&selected.field)
                && (selected.has_other_source || !only_with_other_source)
            {
                selection
                    .subgraph
                    .record_loss(&selected.field, call, loss, cause);
            }
        }
    }

    /// The call's first attempt, unless none has left the router.
    fn sent(&self) -> Option<FieldCall> {
        let (endpoint, sent) = self.call.history().endpoints().first_sent?;
        Some(FieldCall {
            caller: self.call.context.caller,
            endpoint,
            sent: sent.into_std(),
        })
    }

    fn is_overdue(&self) -> bool {
        self.sent()
            .is_some_and(|call| now() >= call.sent + self.call.overdue_after())
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        if self.is_settled || !self.is_overdue() {
            return;
        }
        // A call is also dropped for an impatient few, for stale data or for a detour that has won. A field that is
        // merely slow must not be taken from those who would wait, unless they can have it from elsewhere.
        let waited = Instant::now().saturating_duration_since(self.call.context.started);
        let would_all_leave = self
            .patience
            .limit(now())
            .is_some_and(|limit| waited >= limit);
        if would_all_leave || self.avoidance == Avoidance::Reroute {
            let cause = "A call that selects the field was given up";
            self.blame(FieldLoss::Abandoned, cause, !would_all_leave);
        }
    }
}

#[inline]
fn blocked_field(call: &PreparedCall) -> Option<&Field> {
    let mut fields = call.selection().fields().map(Arc::as_ref);
    fields.find(|field| field.is_blocked_for(call.context.caller))
}

#[cold]
fn reject(call: &PreparedCall, field: &Field) -> Answer {
    if let Some(id) = field.breaker_id() {
        call.span.set("circuit_breaker.id", id);
    }
    call.scope().untested(field.reject())
}
