//! Gives a call further attempts: a retry after one that failed, and a hedge beside one that is slow.
//!
//! There is one loop, and two policies that tell it when and where. The `configured` one follows a
//! subgraph's `retry` and `hedge`. The `adaptive` one applies to each of those that is unset, where
//! the breaker has that policy. Whichever attempt lost least gives the answer.

mod adaptive;
mod budget;
mod configured;
mod race;

use std::pin::pin;
use std::time::Duration;

use fusegate_config::{SubgraphSettings, Switchable};

#[cfg(test)]
pub(crate) use self::budget::RetryBudget;
use self::configured::Configured;
#[cfg(test)]
pub(crate) use self::configured::backoff;
use super::Layer;
use super::admission::{Admission, Claim, Ended, EndpointPermit};
use crate::answer::{Answer, Received, rescued};
use crate::assess::Repeat;
use crate::attempt::Transport;
use crate::cause::Cause;
use crate::error::CallError;
use crate::future::pin_in_place;
use crate::prepared::PreparedCall;
use crate::rescue::{Rescue, Rescued};
use crate::telemetry::call_metrics;
use crate::timer::timeout;

pub(crate) struct Attempts<N> {
    /// The policy for each, where the adaptive policy acts on the call.
    retries: Option<Policy>,
    hedges: Option<Policy>,
    configured: Configured,
    pub(crate) next: Admission<N>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Policy {
    Configured,
    Adaptive,
}

impl<T: Received, N: Transport<T>> Layer<T> for Attempts<N> {
    /// It is boxed, so that the layers above, which may not call it, stay small.
    fn call<'a>(
        &'a self,
        call: &'a PreparedCall,
        reserved: Option<EndpointPermit>,
    ) -> impl Future<Output = Answer<T>> + Send {
        pin_in_place(async move || {
            self.configured.budget.deposit();
            let mut ended = self.hedged(call, Claim::First(reserved)).await;
            ended.note_fallback(call);
            match Policy::in_force(self.retries, call) {
                Some(policy) if ended.answer.assessment.repeat != Repeat::Never => {
                    Box::pin(self.retry(call, policy, ended)).await
                }
                _ => ended.into_answer(),
            }
        })
    }
}

impl<N> Attempts<N> {
    pub(crate) fn new(settings: &SubgraphSettings, next: Admission<N>) -> Self {
        Self {
            retries: Policy::of(&settings.retry),
            hedges: Policy::of(&settings.hedge),
            configured: Configured::new(settings),
            next,
        }
    }

    #[cfg(test)]
    pub(crate) fn budget(&self) -> &RetryBudget {
        &self.configured.budget
    }

    /// Makes one attempt, with hedges if it turns out to be slow.
    async fn hedged<T>(&self, call: &PreparedCall, claim: Claim) -> Ended<T>
    where
        T: Received,
        N: Transport<T>,
    {
        let mut first = pin!(self.next.attempt(call, claim));
        let Some(policy) = Policy::in_force(self.hedges, call).filter(|_| call.is_query()) else {
            return first.await;
        };
        match timeout(self.hedge_delay(call, policy), &mut first).await {
            Some(ended) => ended,
            None => Box::pin(self.race(call, policy, first)).await,
        }
    }

    fn hedge_delay(&self, call: &PreparedCall, policy: Policy) -> Duration {
        match policy {
            Policy::Configured => self.configured.hedge_after,
            Policy::Adaptive => call.overdue_after(),
        }
    }

    /// Makes further attempts after the one that has `ended`, for as long as the policy allows.
    async fn retry<T>(&self, call: &PreparedCall, policy: Policy, mut ended: Ended<T>) -> Answer<T>
    where
        T: Received,
        N: Transport<T>,
    {
        let (mut best, first_endpoint) = (ended.answer, ended.endpoint);
        let mut latest = best.assessment.clone();
        for made in 1.. {
            let guard = ended.guard.take();
            let claim = match policy {
                Policy::Configured => self.configured.retry(call, &latest, guard, made).await,
                Policy::Adaptive => {
                    // Each attempt is a call of its own, whose outcome may decide where the next goes.
                    drop(guard);
                    adaptive::retry(call, &self.next.endpoints, &latest, ended.endpoint, made).await
                }
            };
            let Some(claim) = claim else { break };
            call.span.set("fusegate.retries", made);
            if let Some(metrics) = call_metrics() {
                metrics.retry(call.subgraph());
            }
            let Ended {
                mut answer,
                guard,
                endpoint,
            } = self.hedged(call, claim).await;
            (ended.guard, ended.endpoint) = (guard, endpoint);
            latest = answer.assessment.clone();
            // Of two equal answers the later is the more current, unless it is only the news that
            // nothing was sent.
            let was_sent = !answer.result.as_ref().is_err_and(CallError::was_held_back);
            if was_sent && latest.loss <= best.assessment.loss {
                if latest.loss < best.assessment.loss {
                    let by = if endpoint == first_endpoint {
                        Rescue::Retry
                    } else {
                        Rescue::OtherEndpoint
                    };
                    answer.assessment.rescue = Some(rescued(&best, by));
                }
                best = answer;
            }
        }
        best
    }
}

impl Policy {
    fn of<T>(setting: &Switchable<T>) -> Option<Self> {
        match setting {
            Switchable::Unset => Some(Self::Adaptive),
            setting => setting.get().map(|_| Self::Configured),
        }
    }

    fn in_force(policy: Option<Self>, call: &PreparedCall) -> Option<Self> {
        policy.filter(|policy| *policy == Self::Configured || call.scope().is_adaptive())
    }
}

impl<T> Ended<T> {
    /// A first attempt goes to a fallback endpoint only while the breakers of the others are open.
    fn note_fallback(&mut self, call: &PreparedCall) {
        let is_fallback = |endpoint| call.scope().role(endpoint).fallback().is_some();
        let assessment = &mut self.answer.assessment;
        if self.endpoint.is_some_and(is_fallback)
            && !assessment.loss.has_failure()
            && assessment.rescue.is_none()
        {
            let rescued = Rescued::without_answer(Rescue::OtherEndpoint, Cause::BreakerOpen);
            assessment.rescue = Some(rescued);
        }
    }

    /// Reports the outcome, before anyone can act on the answer.
    fn into_answer(self) -> Answer<T> {
        drop(self.guard);
        self.answer
    }
}
